"""Giving the adjoint run the forward field, last part first, within a memory budget.

Snapshots stay in memory when they fit. Otherwise the run is cut into segments whose snapshots
do fit, the state at the start of each goes to HDF5, and each is simulated a second time.
"""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Literal

import h5py

from _seistomo_kernels.cpu.layout import Layout
from _seistomo_kernels.run import Wave
from seistomo._base.errors import InputError, RunError


@dataclass(frozen=True)
class Storage:
    memory: int = 2**31
    """Bytes for one source's fields, traces and snapshots."""
    checkpoints: Literal["auto", "memory", "hdf5"] = "auto"
    scratch: Path | None = None
    """Where restart files go; the system's temporary folder by default."""


def segments(
    layout: Layout, steps: int, stride: int, channels: int, storage: Storage
) -> list[range]:
    """Consecutive ranges of steps, each with no more snapshots than the budget holds."""
    working = (
        9 * layout.bytes("now")
        + 2 * layout.bytes("medium")
        + 2 * layout.bytes("moduli")
        + 80 * channels * steps
    )
    snapshot, wanted = layout.bytes("snapshot"), ceil(steps / stride)
    room = (storage.memory - working) // snapshot
    least = wanted if storage.checkpoints == "memory" else 1
    if room < least:
        remedy = ' or set run.checkpoints = "auto"' if storage.checkpoints == "memory" else ""
        raise InputError(
            f"run.memory allows {storage.memory / 1e6:.4g} MB, and the gradient of one source "
            f"needs {(working + least * snapshot) / 1e6:.4g} MB. Raise it{remedy}."
        )
    if storage.checkpoints == "hdf5":
        room = min(room, ceil(wanted / 4))
    # Counted from the end: the last segment is the one that is not simulated twice.
    starts = [max(first, 0) * stride for first in range(wanted - room, -room, -room)][::-1]
    return [range(a, b) for a, b in zip(starts, [*starts[1:], steps], strict=True)]


class Restarts:
    """Wavefields by step, in an HDF5 file that is created on first use."""

    def __init__(self, folder: Path):
        self._path = folder / "restarts.h5"

    def save(self, step: int, wave: Wave) -> None:
        with h5py.File(self._path, "a", locking=False) as file:
            for number, array in enumerate(wave.state):
                file[f"{step}/{number}"] = array

    def load(self, step: int, into: Wave) -> None:
        with h5py.File(self._path, "r", locking=False) as file:
            for number, array in enumerate(into.state):
                file[f"{step}/{number}"].read_direct(array)


@contextmanager
def restarts(storage: Storage) -> Iterator[Restarts]:
    try:
        with tempfile.TemporaryDirectory(prefix="seistomo-", dir=storage.scratch) as folder:
            yield Restarts(Path(folder))
    except OSError as error:
        folder = str(storage.scratch or tempfile.gettempdir())
        raise RunError(
            f"Checkpoints cannot be kept in {folder} ({error}). Point run.scratch at a folder "
            "with room, or raise run.memory."
        ) from error
