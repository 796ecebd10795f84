#!/bin/bash
# An inversion on all the cores of one node. Submit it again to resume after the wall time.
#
#   sbatch slurm/one-node.sbatch CONFIG [--out DIR] [--set section.key=VALUE ...]
#
#SBATCH --job-name=seistomo
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --time=02:00:00
exec seistomo invert "$@"
