"""How cores, GPUs and memory are divided among the sources."""

from __future__ import annotations

import logging
import os
import re
import shutil
from dataclasses import dataclass, replace
from importlib.util import find_spec
from math import ceil
from pathlib import Path
from typing import Literal, get_args

from _seistomo_kernels.cuda.device import DeviceError, gpu_names
from seistomo._base.arguments import check_choice, check_count
from seistomo._base.errors import InputError, listed
from seistomo._base.machine import machine_cores, machine_memory
from seistomo._base.units import parse_bytes
from seistomo.parallel.slurm_settings import Slurm
from seistomo.solver.backend import Backend, Storage

_log = logging.getLogger(__name__)

WORTH_PROCESSES = 2e9
"""Fewer cell updates than this are done before worker processes would have started."""

WORTH_THREADS = 2e8
"""Fewer cell updates than this gain nothing from threads."""

BackendName = Literal["auto", "cpu", "gpu"]
Checkpoints = Literal["auto", "memory", "hdf5"]


@dataclass(frozen=True)
class Machine:
    """The memory of a machine in bytes, and the names of the GPUs to use on it."""

    memory: int
    gpus: list[str]

    @classmethod
    def here(cls, backend: BackendName) -> Machine:
        """Describe this machine, and refuse the GPU back end if it has no GPU."""
        try:
            return cls(machine_memory(), [] if backend == "cpu" else gpu_names())
        except DeviceError as error:
            if backend == "gpu":
                raise InputError(
                    f'`backend` is "gpu", and there is no GPU to use: {error}. It takes an '
                    'NVIDIA GPU, its driver and the extra cuda12 or cuda13. Or set it to "cpu".'
                ) from None
            _log.debug(f"There is no GPU to use: {error}.")
            return cls(machine_memory(), [])


@dataclass(frozen=True)
class Resources:
    """The computing resources that the user asked for. None leaves the choice to seistomo."""

    workers: int | None = None
    threads: int | None = None
    memory: int | None = None
    checkpoints: Checkpoints = "auto"
    scratch: Path | None = None
    scheduler: str | Path | None = None
    backend: BackendName = "cpu"
    slurm: Slurm | None = None
    folder: Path | None = None
    """The output folder, if there is one. The workers' folder and SLURM's logs go into it."""
    ranks: int = 1

    @classmethod
    def from_arguments(
        cls,
        workers: int | None,
        threads: int | None,
        memory: int | str | None,
        checkpoints: Checkpoints,
        scratch: str | Path | None,
        scheduler: str | Path | None,
        backend: BackendName,
        slurm: Slurm | None,
        ranks: int | None = None,
    ) -> Resources:
        """Check the arguments of a `Solver`, so that a mistake is refused before any work."""
        check_count("workers", workers)
        check_count("threads", threads)
        check_count("ranks", ranks)
        if ranks and ranks > 1 and not find_spec("mpi4py"):
            raise InputError(
                "`ranks` needs MPI, and mpi4py is not installed. Run pip install 'seistomo[mpi]', "
                "or leave it out."
            )
        check_choice("checkpoints", checkpoints, get_args(Checkpoints))
        check_choice("backend", backend, get_args(BackendName))
        try:
            size = None if memory is None else parse_bytes(memory)
        except ValueError as error:
            raise InputError(f"`memory` is {memory!r}: {error}.") from None
        folder = Path(scratch).absolute() if scratch else None
        if isinstance(scheduler, str) and not is_address(scheduler):
            scheduler = Path(scheduler)
        if slurm and scheduler:
            raise InputError("Both `slurm` and `scheduler` are given. Remove one.")
        if slurm:
            slurm = _available(slurm, backend)
            backend = "gpu" if slurm.gpus else "cpu"
        elif not scheduler:
            if folder and not folder.is_dir():
                raise InputError(f"`scratch`, {scratch}, is not a folder. Create it.")
            if backend == "gpu":
                Machine.here(backend)
        return cls(
            workers, threads, size, checkpoints, folder, scheduler, backend, slurm, None, ranks or 1
        )

    @property
    def is_remote(self) -> bool:
        """Whether the workers run under SLURM or behind someone else's scheduler."""
        return bool(self.scheduler or self.slurm)

    def allocate(self, sources: int, work: float, gpus: int = 0) -> tuple[int, int]:
        """Return the number of workers on this machine or in one job, and the threads of each."""
        cores, jobs = (self.slurm.cores, self.slurm.jobs) if self.slurm else (machine_cores(), 1)
        fitting = gpus or max(1, cores // (self.threads or 1))
        is_worthwhile = self.slurm or work > WORTH_PROCESSES
        asked = ceil(min(self.workers or (fitting * jobs if is_worthwhile else 1), sources) / jobs)
        workers = min(asked, gpus or cores)
        if gpus:
            if asked > gpus:
                _log.warning(f"There are {gpus} GPUs, and so as many workers.")
            return workers, 1
        wanted = self.threads or (cores if self.slurm or work > WORTH_THREADS else 1)
        threads = min(wanted, cores // workers)
        if asked * (self.threads or 1) > cores:
            _log.warning(f"There are {cores} cores, so {workers} workers get {threads} each.")
        return workers, threads

    def worker_backend(self, machine: Machine, workers: int, threads: int) -> Backend:
        """Return the back end and the memory of each of the workers that share a machine.

        By default they use half of a machine's memory, and four fifths of a SLURM job's.
        """
        granted = self.slurm.memory if self.slurm else None
        available = granted * 4 // 5 if granted else machine.memory // 2
        memory = self.memory or available // workers
        storage = Storage(memory, self.checkpoints, self.scratch, workers, self.memory)
        where = f"the GPU: {listed(machine.gpus[:workers])}" if machine.gpus else "the CPU"
        _log.info(f"Running on {where}.")
        _log.debug(f"Each machine has {workers} workers, with {threads} threads each.")
        return Backend("gpu" if machine.gpus else "cpu", threads, storage)


def is_address(scheduler: str) -> bool:
    """Return whether text is a scheduler's address, as opposed to the path of a scheduler file."""
    return bool(re.fullmatch(r"\w+://.*|[^/\\]+:\d+", scheduler))


def _available(slurm: Slurm, backend: BackendName) -> Slurm:
    """Return the jobs to use: those asked for, or the nodes of the job that this process is in."""
    if not isinstance(slurm, Slurm):
        raise InputError(f"`slurm` is a {type(slurm).__name__}. Give a seistomo.parallel.Slurm.")
    if not shutil.which("sbatch"):
        raise InputError(
            "`slurm` is given, and this machine has no sbatch. Run this on the cluster, or remove "
            "it."
        )
    if slurm.allocation:
        if "SLURM_JOB_NUM_NODES" not in os.environ:
            raise InputError(
                "`Slurm.allocation` is true, and this is not inside a SLURM job. Submit it with "
                "sbatch, or leave that setting out."
            )
        nodes, cores, gpus = (
            int(os.environ.get(f"SLURM_{name}", 0))
            for name in ("JOB_NUM_NODES", "CPUS_ON_NODE", "GPUS_ON_NODE")
        )
        # The list reads as in "72(x2),36". One job step can ask no more of any node than the least.
        counts = re.findall(r"(?:^|,)(\d+)", os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
        cores = min(map(int, counts), default=cores)
        if len(set(counts)) > 1:
            _log.info(f"The nodes have {listed(counts)} cores. {cores} are used on each.")
        gpus *= bool(Machine.here(backend).gpus)  # A whole node comes with its GPUs, usable or not.
        slurm = replace(slurm, jobs=nodes, cores=cores or slurm.cores, gpus=gpus, memory=None)
    return replace(slurm, gpus={"cpu": 0, "auto": slurm.gpus, "gpu": slurm.gpus or 1}[backend])
