"""The back end, the threads and the storage with which one worker runs its simulations."""

import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from seistomo.parallel.rank_group import RankSettings


@dataclass(frozen=True)
class Storage:
    """The memory and the disk that one worker may use for snapshots and checkpoints."""

    memory: int = 2**31
    """The bytes that one worker may take."""
    checkpoints: Literal["auto", "memory", "hdf5"] = "auto"
    """Where checkpoints are kept."""
    scratch: Path | None = None
    """The folder for checkpoint files, if it is not the worker's temporary folder."""
    workers: int = 1
    """The number of workers that share that folder."""
    gpu_memory: int | None = None
    """The bytes that may be taken on a GPU. The default is all that are free."""

    @property
    def folder(self) -> Path:
        """The folder in which checkpoint files are written."""
        return self.scratch or Path(tempfile.gettempdir())


@dataclass(frozen=True)
class Backend:
    """The kernels that one worker runs, and the resources that it gives them."""

    name: Literal["cpu", "gpu", "reference"] = "cpu"
    """The back end. "reference" is plain NumPy, against which the others are tested."""
    threads: int = 1
    storage: Storage = field(default_factory=Storage)
    skip_inactive: bool = True
    """Whether float32 runs skip the cells outside the active region. See active_region.py."""
    ranks: RankSettings | None = None
    """Any MPI ranks that simulate for the worker. The threads and the storage are each one's."""
