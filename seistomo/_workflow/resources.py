"""How the machine's cores and memory are shared among the sources."""

import logging
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psutil

from seistomo._solver.budget import Storage
from seistomo._solver.shot import Engine

_log = logging.getLogger(__name__)

_WORTH_A_CLUSTER = 2e9
"""Cell updates. Less than this is done before the workers would have started."""

_WORTH_THREADS = 2e8

_CGROUP_LIMITS = {"": "memory.max", "memory": "memory.limit_in_bytes"}
"""By controller: the second version's, and the first's."""


@dataclass(frozen=True)
class Resources:
    """What the user asked for. None leaves the choice to `shared_out`."""

    workers: int | None = None
    threads: int | None = None
    memory: int | None = None
    checkpoints: Literal["auto", "memory", "hdf5"] = "auto"
    scratch: Path | None = None
    scheduler: str | None = None

    def shared_out(self, sources: int, work: float) -> tuple[int, Engine]:
        """The number of workers, and what each may use."""
        cores = machine_cores()
        wanted = max(1, cores // (self.threads or 1)) if work > _WORTH_A_CLUSTER else 1
        workers = min(self.workers or wanted, sources)
        threads = self.threads or (cores if work > _WORTH_THREADS and not self.scheduler else 1)
        if not self.scheduler:  # whose workers are on other machines
            asked = min(self.workers or 1, sources) * (self.threads or 1)
            workers = min(workers, cores)
            threads = min(threads, cores // workers)
            if asked > cores:
                _log.warning(f"There are {cores} cores, so {workers} workers get {threads} each.")
        storage = Storage(
            self.memory or machine_memory() // (2 * workers),
            self.checkpoints,
            self.scratch,
            workers,
        )
        return workers, Engine(threads=threads, storage=storage)


def machine_cores() -> int:
    """Those of this process, which a container or a batch system may have limited."""
    from dask.system import cpu_count

    return cpu_count()


def machine_memory() -> int:
    """In bytes, within a container's or a job's limit."""
    limits = [psutil.virtual_memory().total]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if name := _CGROUP_LIMITS.get(controllers):
                own = Path("/sys/fs/cgroup", controllers, group.lstrip("/"))
                files = (file for folder in (own, *own.parents) if (file := folder / name).exists())
                limits += [
                    int(text) for file in files if (text := file.read_text().strip()).isdigit()
                ]
    return min(limits)
