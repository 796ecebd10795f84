"""How the machine's cores and memory are shared among the sources."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from seistomo._solver.checkpoints import Storage
from seistomo._solver.simulation import Engine

_WORTH_A_CLUSTER = 2e9
"""Cell updates. Less than this is done before the workers would have started."""

_WORTH_THREADS = 2e8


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
        spare = 1 if self.scheduler or work < _WORTH_THREADS else max(1, cores // workers)
        storage = Storage(
            self.memory or machine_memory() // (2 * workers), self.checkpoints, self.scratch
        )
        return workers, Engine(threads=min(self.threads or spare, cores), storage=storage)


def machine_cores() -> int:
    """Those of this process, which a container or a batch system may have limited."""
    from dask.system import cpu_count

    return cpu_count()


def machine_memory() -> int:
    from distributed.system import memory_limit

    return memory_limit()
