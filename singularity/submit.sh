#!/usr/bin/env bash
set -euo pipefail

usage() {
    cat <<'USAGE'
Submit a study to Slurm: an array over participants, then the group level once they have ended.
Submitting again takes only the participants that have not succeeded with these options.

usage: submit.sh [options] BIDS_DIR OUTPUT_DIR [--participant OPTION...] [--group OPTION...]

  --image FILE.sif   run this container; without it, the bids-dcm on your PATH
  --nv               give the container the GPUs
  --bind PATH        a folder for the container to see, beyond the input, the data sets
                     behind it and the output; can be repeated
  --throttle N       participants at once (default: 20)
  --sbatch OPTION    for sbatch, such as --sbatch --mem=8G; can be repeated
  --all              take every participant, as after the input has changed
USAGE
    exit "$1"
}
fail() { echo "Error: $1" >&2; exit 2; }

# Print the folders on this machine that a data set's description names under DatasetLinks.
linked() {
    local name link
    [[ -r $1/dataset_description.json ]] || return 0
    tr -d '\n\r' <"$1/dataset_description.json" |
        sed -n 's/.*"DatasetLinks"[[:space:]]*:[[:space:]]*{\([^}]*\)}.*/\1/p' |
        { grep -o '"[^"]*"[[:space:]]*:[[:space:]]*"[^"]*"' || true; } |
        while IFS='"' read -r _ name _ link _; do
            link=${link//\\\//\/} link=${link#file:} link=${link#//localhost} link=${link#//}
            [[ $name != templateflow && $link != *://* ]] || continue
            link=$(printf '%b' "${link//%/\\x}")
            [[ $link == /* ]] && echo "$link" || echo "$1/$link"
        done
}

# Add to $sources each data set that this one was made from, where bids-dcm looks for them.
sources=()
add_sources() {
    local places=("$1"/sourcedata{/raw,/rawdata,}) place folder
    while IFS= read -r place; do places+=("$place"); done < <(linked "$1")
    for folder in "$1" "${1%/*}"; do
        [[ $folder != */derivatives ]] || places+=("${folder%/*}" "${folder%/*}/rawdata")
    done
    for place in "${places[@]}"; do
        # Any other folder, such as /data of another container, might hide one of the image's.
        [[ -r $place/dataset_description.json || -r $place/participants.tsv || -n $(compgen -G "$place/sub-*") ]] || continue
        for folder in "$(realpath -s -- "$place")" "$(realpath -- "$place")"; do
            [[ $folder != "$input" && $'\n'$(printf '%s\n' ${sources[@]+"${sources[@]}"})$'\n' != *$'\n'"$folder"$'\n'* ]] || continue
            sources+=("$folder")
            add_sources "$folder"
        done
    done
}

image="" throttle=20 all="" folders=() runtime=() slurm=() participant=() group=() level=""
while (($#)); do
    case "$level:$1" in
        *:--participant | *:--group) level=$1 ;;
        --participant:*) participant+=("$1") ;;
        --group:*) group+=("$1") ;;
        :--image | :--bind | :--throttle | :--sbatch)
            (($# > 1)) || fail "$1 needs a value."
            case $1 in
                --image) image=$(realpath -e -- "$2") || fail "$2 does not exist." ;;
                --bind) runtime+=(--bind "$2") ;;
                --throttle) throttle=$2 ;;
                --sbatch) slurm+=("$2") ;;
            esac
            shift ;;
        :--nv) runtime+=(--nv) ;;
        :--all) all=yes ;;
        :-h | :--help) usage 0 ;;
        :-*) fail "$1 is not an option of submit.sh. Put it after --participant or --group." ;;
        *) folders+=("$1") ;;
    esac
    shift
done
((${#folders[@]} == 2)) || usage 2 >&2
[[ $throttle =~ ^[1-9][0-9]*$ ]] || fail "--throttle must be a positive number."
input=$(realpath -e -- "${folders[0]}") || fail "${folders[0]} does not exist."
output=$(realpath -m -- "${folders[1]}")
[[ $output/ != "$input"/* || $output == "$input"/derivatives/* ]] || fail "$output is part of the input."

if [[ -n $image ]]; then
    engine=$(command -v apptainer || command -v singularity) || fail "apptainer is not on the PATH."
    add_sources "$input"
    app=("$engine" run --cleanenv)
    for folder in ${sources[@]+"${sources[@]}"}; do
        [[ $folder/ == "$input"/* ]] || app+=(--bind "$folder:$folder:ro")
    done
    app+=(--bind "$input:$input:ro" --bind "$output" ${runtime[@]+"${runtime[@]}"} "$image")
else
    app=("$(command -v bids-dcm)") || fail "bids-dcm is not on the PATH. Activate it, or give --image."
fi

shopt -s nullglob
people=("$input"/sub-*/)
# Only bids-dcm knows who is in other layouts. Their series take seconds, so one job has them all.
if ((!${#people[@]})) || [[ " ${participant[*]-} " == *" --series"[-_]"pattern"[\ =]* ]]; then
    people=(everyone)
fi
finished="$output/logs/slurm/finished-$(printf '%q ' "$input" "$image" ${participant[@]+"${participant[@]}"} | cksum | cut -d' ' -f1)"
mkdir -p "$finished"
jobs=$(mktemp -d "$output/logs/slurm/submission-XXXXXX")
waiting=()
for person in "${people[@]}"; do
    person=$(basename "$person")
    [[ -z $all && -e $finished/$person ]] || waiting+=("$person")
done

# Everything that the user typed is quoted into the job, so the shell there reads it as text.
job() {
    echo '#!/usr/bin/env bash'
    echo 'set -euo pipefail'
    printf 'cd %q\n' "$PWD"
    if [[ -n $image ]]; then
        # Slurm names the job's GPUs only once it runs, and --cleanenv would drop that.
        echo 'for name in CUDA_VISIBLE_DEVICES CUDA_DEVICE_ORDER SLURM_JOB_ID; do'
        echo '    [[ -z ${!name+set} ]] || export "APPTAINERENV_$name=${!name}" "SINGULARITYENV_$name=${!name}"'
        echo 'done'
    fi
    printf 'run() { %s--nprocs "${SLURM_CPUS_PER_TASK:-1}" "$@"; }\n' "$(printf '%q ' "${app[@]}" "$input" "$output" "$@")"
}
submit() { (cd "$jobs" && sbatch --parsable "$@") | cut -d';' -f1; }

after=()
if ((${#waiting[@]})); then
    {
        job participant ${participant[@]+"${participant[@]}"}
        printf 'people=(%s) finished=%q\n' "$(printf '%q ' "${waiting[@]}")" "$finished"
        echo 'person=${people[$SLURM_ARRAY_TASK_ID]}'
        echo 'rm -f "$finished/$person"'
        echo 'if [[ $person == everyone ]]; then run; else run --participant-label "$person"; fi'
        echo 'touch "$finished/$person"'
    } >"$jobs/participant.sh"
    array=$(submit --job-name bids_dcm --array "0-$((${#waiting[@]} - 1))%$throttle" \
        --output 'participant-%a.log' ${slurm[@]+"${slurm[@]}"} participant.sh)
    after=(--dependency "afterany:$array")
    [[ $people == everyone ]] && taken="all" || taken="${#waiting[@]} of ${#people[@]}"
    echo "Job $array: $taken participants."
fi
{ job group ${group[@]+"${group[@]}"}; echo run; } >"$jobs/group.sh"
last=$(submit --job-name bids_dcm-group --output group.log ${after[@]+"${after[@]}"} ${slurm[@]+"${slurm[@]}"} group.sh)
echo "Job $last: the group level. Logs: $jobs"
