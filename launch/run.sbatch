#!/bin/bash
# One run. Options before the script's name are sbatch's, and those after it are mpidec's:
#
#   sbatch --ntasks=49 --time=2:00:00 launch/run.sbatch --data a9a --topology grid8 --out runs/a9a
#
# PYTHON names the interpreter that has mpidec (python).
#
#SBATCH --job-name=mpidec
#SBATCH --time=1:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --no-requeue
set -euo pipefail

# A later --out wins. The launch command picks srun's --mpi plugin or mpirun, and sets the BLAS threads.
# By exec that launcher becomes the batch step, which gets the signal before the time limit and passes it on.
exec "${PYTHON:-python}" -m mpidec.launch run --out "runs/slurm-$SLURM_JOB_ID" "$@"
