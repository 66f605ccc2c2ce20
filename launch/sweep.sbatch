#!/bin/bash
# An array over methods and seeds. With M methods, task i runs method i mod M with seed i div M:
#
#   sbatch --ntasks=4 --array=0-5 launch/sweep.sbatch extra,auto --data a9a --out runs/sweep    # 2 methods, 3 seeds
#   mpidec report runs/sweep
#
# PYTHON names the interpreter that has mpidec (python).
#
#SBATCH --job-name=mpidec-sweep
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --no-requeue
set -euo pipefail

if [[ -z "${SLURM_ARRAY_TASK_ID:-}" || -z "${1:-}" || "$1" == -* ]]; then
    echo "usage: sbatch --array=0-N sweep.sbatch METHOD[,METHOD...] [flags of mpidec run]" >&2
    exit 2
fi
IFS=, read -r -a methods <<<"$1"
shift
method=${methods[SLURM_ARRAY_TASK_ID % ${#methods[@]}]}
seed=$((SLURM_ARRAY_TASK_ID / ${#methods[@]}))

out="runs/slurm-$SLURM_ARRAY_JOB_ID"
previous=
for argument in "$@"; do
    if [[ "$previous" == --out ]]; then out=$argument; fi
    if [[ "$argument" == --out=* ]]; then out=${argument#--out=}; fi
    previous=$argument
done

# The launch command picks srun's --mpi plugin or mpirun, and sets the BLAS threads.
# By exec that launcher becomes the batch step, which gets the signal before the time limit and passes it on.
exec "${PYTHON:-python}" -m mpidec.launch run "$@" --algorithm "$method" --seed "$seed" --out "$out/$method-seed-$seed"
