#!/bin/bash
# A run that outlasts its time limit: it checkpoints shortly before, requeues itself and goes on.
# It also goes on when SLURM requeues it after pre-emption or a lost node.
#
#   sbatch --ntasks=49 --time=24:00:00 launch/requeue.sbatch --data big.svm --out runs/big
#
# PYTHON names the interpreter that has mpidec (python). MPIDEC_MAX_RESTARTS limits the requeues (100).
#
#SBATCH --job-name=mpidec
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

restarts=${SLURM_RESTART_COUNT:-0}
flags=(--out "runs/slurm-$SLURM_JOB_ID")
start=--resume
for argument in "$@"; do
    if [[ "$argument" != --overwrite ]]; then
        flags+=("$argument")
    elif ((restarts == 0)); then
        start=--overwrite
    fi
done

# The launch command picks srun's --mpi plugin or mpirun, and sets the BLAS threads.
# It runs in the background because bash holds a trap back until a foreground command ends.
warned=0
trap 'warned=1; kill -USR1 "${launcher:-}" 2>/dev/null' USR1
"${PYTHON:-python}" -m mpidec.launch run "${flags[@]}" "$start" &
launcher=$!
wait "$launcher"
status=$?
while ((status > 128)) && kill -0 "$launcher" 2>/dev/null; do
    wait "$launcher"
    status=$?
done

# 75 follows a checkpoint. A job that the signal caught while starting ends in another way, and also goes on.
if ((status == 75 || (warned && status != 0 && status != 2 && status != 3))); then
    if ((restarts < ${MPIDEC_MAX_RESTARTS:-100})); then
        echo "requeueing job $SLURM_JOB_ID"
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "not requeued after $restarts restarts; submit it again with the same --out to go on" >&2
    fi
fi
exit "$status"
