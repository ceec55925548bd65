# Start a one-node Slurm that listens on loopback in a namespace of its own, until the check that
# reads this file ends. That check then uses $dir and wait_for_jobs. Needs root on Debian.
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
wait_for_jobs() { for _ in $(seq 600); do [[ -n $(squeue --noheader) ]] || break; sleep 1; done; }
