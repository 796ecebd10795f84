#!/bin/bash
# Divide each source's grid among all the nodes of one job, with one MPI rank on each node that
# uses all its cores. This needs seistomo[mpi], or mpi4py on the cluster's own MPI.
#
#   sbatch --nodes=8 slurm/ranks.sbatch CONFIG [--out DIR] [--set section.key=VALUE ...]
#
#SBATCH --job-name=seistomo
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --time=02:00:00
exec seistomo invert "$@" --set slurm.allocation=true --set run.workers=1 \
    --set run.ranks="$SLURM_JOB_NUM_NODES"
