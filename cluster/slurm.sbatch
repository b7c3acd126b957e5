#!/bin/bash
# Run a study on a Ray cluster that lives for one SLURM job:
#
#     sbatch --nodes 8 --cpus-per-task 32 cluster/slurm.sbatch study.toml --budget 500
#
# Submit it from the environment in which swarmdist is installed, in a folder that outlives the job. A requeued job
# keeps its id, and so continues the same run. To continue from another job, set RUN_DIR. Steer the run from
# a login node, as in: swarmdist set runs/slurm-1234 --budget 800
#
#SBATCH --job-name=swarmdist
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=1
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -uo pipefail

run_dir=${RUN_DIR:-runs/slurm-$SLURM_JOB_ID}
export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled:
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN
export RAY_TMPDIR=/tmp/ray-$SLURM_JOB_ID  # Ray's sockets do not fit below a long TMPDIR

# This node's address on the way to another. Its own name will not do: many systems resolve that to 127.0.1.1.
route='
import socket, sys
with socket.socket(type=socket.SOCK_DGRAM) as way:
    way.connect((sys.argv.pop(1), 1))
    own = way.getsockname()[0]
'
# `ray start`, which by itself would route to a public DNS server, and ask the clouds' metadata services where it is.
ray_start=$route'
import os, shutil
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"  # keeps its agents from routing there too
from ray._private import node, ray_constants, services
from ray.scripts import scripts
ray_constants.ENABLE_RAY_CLUSTER = True
services.node_ip_address_from_perspective = lambda *_: own
node.Node.start_api_server = lambda *_, **__: None
try:
    scripts.cli(["start", "--block", "--node-ip-address", own, "--resources", """{"TPU": 0}""", *sys.argv[1:]])
finally:
    shutil.rmtree(os.environ["RAY_TMPDIR"], ignore_errors=True)
'

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
peer=127.0.0.1
if ((${#nodes[@]} > 1)); then
    peer=$(scontrol show node "${nodes[1]}" | grep -oP 'NodeAddr=\K\S+')
fi
head_ip=$(python3 -c "${route}print(own)" "$peer") || exit 2
port=$((20000 + SLURM_JOB_ID % 10000))  # jobs that share a node must not share a port

# Ray would take the whole machine's memory for the job's.
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * SLURM_CPUS_PER_TASK))}
memory=(--object-store-memory=$((256 << 20)))
if ((megabytes > 512)); then
    memory+=(--memory=$(((megabytes - 256) << 20)))
fi

# Each node is a job step, so SLURM ends it with the job. `ray stop` would also end other jobs' Ray on a shared node.
start_ray() {
    srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --overlap --nodelist="$1" \
        python3 -c "$ray_start" "$2" --num-cpus="$SLURM_CPUS_PER_TASK" --min-worker-port=0 --max-worker-port=0 \
        "${memory[@]}" "${@:3}" &
}
start_ray "${nodes[0]}" "$peer" --head --port="$port" --include-dashboard=false
for _ in $(seq 120); do
    (exec 3<>"/dev/tcp/$head_ip/$port") 2>/dev/null && break
    sleep 1
done
for node in "${nodes[@]:1}"; do
    start_ray "$node" "$head_ip" --address="$head_ip:$port"  # these get work as they join
done

# In an array, one element has the array's own id, which would name all of them.
job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
# With this, the run starts no simulation that is unlikely to finish. SLURM sets it only since version 23.02.
SLURM_JOB_END_TIME=$(SLURM_TIME_FORMAT=%s squeue --noheader --jobs="$job" --format=%e)
export SLURM_JOB_END_TIME

results() { grep -c '"status":"ok"' "$run_dir/journal.jsonl" 2>/dev/null; }
has_new_checkpoint() { [[ $ending == *'"checkpoints":'* ]]; }
before=$(results)
swarmdist run "$@" --address "$head_ip:$port" --run-dir "$run_dir" --wait-for-nodes 600 &
coordinator=$!

# USR1 comes two minutes before the time limit, even if that has been shortened. The run then has one more minute.
cut_short=false
trap 'cut_short=true; kill -USR1 "$coordinator"; (sleep 60; kill -TERM "$coordinator") &' USR1
trap 'kill -TERM "$coordinator"' TERM
while kill -0 "$coordinator" 2>/dev/null; do
    wait "$coordinator"
done
wait "$coordinator"
status=$?

# Pre-emption with a grace time ends the steps, and so Ray, before this script hears of it. Older versions of SLURM do
# not requeue a job that then exits. Code 75 says that work is left. A job that is too short for any simulation or
# checkpoint is not requeued, or it would never end.
ending=$(tail -n 1 "$run_dir/journal.jsonl" 2>/dev/null)
if [[ $ending == *'"reason":"'@(head_lost|interrupted|no_workers|failing)* ]] && scontrol show job "$job" | grep -q ' PreemptTime=[0-9]'; then
    scontrol requeue "$job"
elif ((status == 75)) || { $cut_short && ((status == 130)); }; then
    if (($(results) > ${before:-0})) || has_new_checkpoint; then
        scontrol requeue "$job"
    else
        echo "Nothing was gained in this job. Submit it again with a longer --time, and RUN_DIR=$run_dir." >&2
    fi
fi
exit "$status"
