#!/usr/bin/env bash
# As an ordinary user, run both levels in a SIF, and then the Slurm launcher with it. Needs root on
# Debian. usage: check_apptainer.sh DATA_DIR FILE.sif
source "$(dirname "$0")/start_slurm.sh"
data=$(realpath "$1") sif=$(realpath "$2")
PATH=$PATH:${SCRATCH:-${TMPDIR:-/tmp}/bids_dcm-image}/apptainer/bin

# A raw data set with the people's table, its derivative inside it, and series in plain files.
work=$dir/work && mkdir -p "$work/raw/derivatives" "$work/texts" "$work/home"
cp "$(dirname "$0")/../singularity/submit.sh" "$work"
cp -r --no-preserve=mode "$data/lsd" "$work/raw/derivatives/series"
cd "$work"
rm -rf raw/derivatives/series/participants.tsv
echo -e 'participant_id\trating' >raw/participants.tsv
for person in raw/derivatives/series/sub-*; do
    person=$(basename "$person")
    echo -e "$person\t$((10#${person#sub-} % 7))" >>raw/participants.tsv
    cp raw/derivatives/series/"$person"/ses-LSD/func/*timeseries.tsv "texts/ts_${person#sub-}.txt"
done
chown -R nobody "$work"
as_user() { setpriv --reuid nobody --regid nogroup --clear-groups env HOME="$work/home" "$@"; }

as_user apptainer test "$sif"
as_user mkdir direct
app() { as_user apptainer run --cleanenv -B raw/derivatives/series:/data:ro -B direct:/out "$sif" /data /out "$@" -w /out/work; }
app participant
app group --contrast session LSD PLCB
test -s direct/group.html
[[ -z $(find direct/work -name '*.nbi') ]] || { echo "The container had to compile." >&2; exit 1; }

# The jobs start elsewhere, since Apptainer binds the working directory by itself.
cd home
submit() { as_user ../submit.sh --image "$sif" "$@"; wait_for_jobs; }
submit ../raw/derivatives/series ../rated --participant --analyses coupling --no-reports \
    --group --covariates rating --no-reports
grep -q '^rating' ../rated/group/*findings_summary.tsv
submit ../texts ../listed --participant --series-pattern 'ts_{subject}.txt' --repetition-time 2 \
    --analyses coupling --no-reports --group --no-reports
grep -q 'Included: 10 runs' ../listed/logs/slurm/*/group.log
echo "Apptainer works: both levels, and the launcher with a raw data set and with plain files."
