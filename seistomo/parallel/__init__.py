"""Parallel execution of shots: in this process, on local dask workers, or under SLURM.

Shots are independent, so each is one call that any worker can run. This package hands out such
calls, retries those that fail, and replaces workers that are lost. A worker may pass each call
on to a group of MPI ranks, which share it. The package knows nothing about waves.

Workers on the local machine, and those of an existing dask scheduler, need no object from here.
To run on a cluster, describe its jobs with `Slurm` and pass that as a solver's `slurm` argument.
"""

from seistomo.parallel.slurm_settings import Slurm

__all__ = ["Slurm"]
