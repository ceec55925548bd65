#!/usr/bin/env bash
# Run the launcher on a one-node Slurm that listens on loopback in a namespace of its own. One
# participant fails, is mended and is submitted again. Needs root on Debian, and bids-dcm on the
# PATH. usage: check_slurm.sh DATA_DIR
set -euo pipefail
if [[ -z ${IN_NAMESPACE:-} ]]; then
    [[ $(command -v slurmctld munged ip | wc -l) == 3 ]] ||
        { apt-get update -q && apt-get install -y -q slurm-wlm munge iproute2; }
    IN_NAMESPACE=yes exec unshare --net --uts bash "$0" "$@"
fi
ip link set lo up && ip addr add 127.0.0.2/8 dev lo && hostname localhost
dir=$(mktemp -d) && chmod 755 "$dir" && mkdir "$dir/state" "$dir/spool"
export SLURM_CONF=$dir/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
JobCompType=jobcomp/filetxt
JobCompLoc=$dir/completed
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2
PartitionName=main Nodes=ALL Default=YES State=UP
CONF
daemons=()
trap 'kill "${daemons[@]}"' EXIT
start() { "$@" >>"$dir/daemons.log" 2>&1 & daemons+=($!); sleep 1; }
mungekey -c -k "$dir/key"
start munged -F --key-file="$dir/key" --socket="$dir/munge.socket" --pid-file="$dir/munge.pid" --seed-file="$dir/seed"
start slurmctld -D
start slurmd -D

study="$dir/a study; with \$odd characters" && mkdir "$study"
cp -r --no-preserve=mode "$1"/lsd/{dataset_description.json,sub-00[1-4]} "$study"
broken=$(ls "$study"/sub-002/ses-LSD/func/*.tsv) && mv "$broken" "$dir/whole.tsv" && echo >"$broken"
submit() {
    "$(dirname "$0")/../singularity/submit.sh" --throttle 2 "$study" "$dir/out" \
        --participant --analyses pdcm --no-reports --group --contrast session LSD PLCB --no-reports | tee "$dir/said"
    for _ in $(seq 300); do [[ -n $(squeue --noheader) ]] || break; sleep 1; done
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
