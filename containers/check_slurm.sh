#!/usr/bin/env bash
# Run the launcher on Slurm. One participant fails, is mended and is submitted again. Needs root on
# Debian, and bids-dcm on the PATH. usage: check_slurm.sh DATA_DIR
source "$(dirname "$0")/start_slurm.sh"

study="$dir/a study; with \$odd characters" && mkdir "$study"
cp -r --no-preserve=mode "$1"/lsd/{dataset_description.json,sub-00[1-4]} "$study"
broken=$(ls "$study"/sub-002/ses-LSD/func/*.tsv) && mv "$broken" "$dir/whole.tsv" && echo >"$broken"
submit() {
    "$(dirname "$0")/../singularity/submit.sh" --throttle 2 "$study" "$dir/out" \
        --participant --analyses pdcm --no-reports --group --contrast session LSD PLCB --no-reports | tee "$dir/said"
    wait_for_jobs
    cat "$(sed -n 's/.*Logs: //p' "$dir/said")/group.log" | tee -a "$dir/said"
}
submit
grep -q '4 of 4 participants' "$dir/said"
grep -q 'Left out: sub-002_ses-LSD' "$dir/said"
mv "$dir/whole.tsv" "$broken"
submit
grep -q '1 of 4 participants' "$dir/said"
grep -q 'Included: 8 runs' "$dir/said"
[[ $(grep -c JobState=FAILED "$dir/completed") == 1 && $(grep -c JobState=COMPLETED "$dir/completed") == 6 ]]
echo "The launcher works: one participant failed, and only that one ran again."
