#!/bin/bash
# As allocation.sbatch, but the job stops two minutes before its wall time and queues itself again,
# until the inversion is done. A run that fails is not queued again.
#
#   sbatch --nodes=8 slurm/requeue.sbatch CONFIG [--out DIR] [--set section.key=VALUE ...]
#
#SBATCH --job-name=seistomo
#SBATCH --nodes=2
#SBATCH --exclusive
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append

go_on_later() {
    kill -TERM "$driver"
    wait "$driver" || scontrol requeue "$SLURM_JOB_ID"
    exit
}

seistomo invert "$@" --set slurm.allocation=true &
driver=$!
trap go_on_later USR1
wait "$driver"
