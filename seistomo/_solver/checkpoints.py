"""Restart states: in the snapshots' spare room, or in an HDF5 file that is gone afterwards."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from _seistomo_kernels.run import Wave
from seistomo._base.errors import RunError
from seistomo._solver.reversal import STATE, Reversal


@dataclass(frozen=True, eq=False)
class Restarts:
    wave: Wave
    reversal: Reversal
    snapshots: np.ndarray
    file: h5py.File | None

    def save(self, place: int) -> None:
        for number, array in enumerate(self.wave.state):
            if self.file and place <= self.reversal.filed:
                name = f"{place}/{number}"
                dataset = self.file.require_dataset(name, array.shape, array.dtype)
                dataset.write_direct(self.wave.fetch(array))
            else:
                self._in_memory(place)[number] = array

    def restore(self, place: int) -> None:
        for number, array in enumerate(self.wave.state):
            if self.file and 0 < place <= self.reversal.filed:
                self.wave.load(array, self.file[f"{place}/{number}"].read_direct)
            else:
                array[...] = self._in_memory(place)[number] if place else 0

    def _in_memory(self, place: int) -> np.ndarray:
        return self.snapshots[self.reversal.room_with(place) :][:STATE]


@contextmanager
def restarts(
    wave: Wave, reversal: Reversal, snapshots: np.ndarray, scratch: Path
) -> Iterator[Restarts]:
    try:
        with ExitStack() as stack:
            file = None
            if reversal.filed:
                folder = stack.enter_context(
                    tempfile.TemporaryDirectory(None, "seistomo-", scratch)
                )
                file = stack.enter_context(
                    h5py.File(Path(folder, "restarts.h5"), "w", locking=False)
                )
                # The open file lives on without a name, so not even a killed process leaves it.
                shutil.rmtree(folder, ignore_errors=True)
            yield Restarts(wave, reversal, snapshots, file)
    except OSError as error:
        raise RunError(
            f"Checkpoints cannot be kept in {scratch} ({error}). Point run.scratch at a folder "
            "with room, or raise run.memory."
        ) from error
