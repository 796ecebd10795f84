"""Revolve checkpointing, which supplies the forward wavefield to an adjoint run in reverse order.

A run is divided into *blocks* of time steps, and the imaging condition needs one *snapshot* of the
forward wavefield from each. If memory cannot hold them all, parts of the run are simulated again
from *checkpoints*. A checkpoint is a whole state, and so takes the memory slots of several
snapshots. Further checkpoints can be kept on disk.

The schedule is that of Revolve (Griewank and Walther, 2000). With c checkpoints, and with no block
simulated more than r times, the number of blocks that can be reversed is

    capacity(r, c) = capacity(r - 1, c) + capacity(r, c - 1).

This gives binomial coefficients, and no other schedule achieves a smaller r.
"""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import h5py
import numpy as np

from _seistomo_kernels.propagator import Propagator
from seistomo._base.errors import RunError
from seistomo._base.hdf5 import DeferredErrorFile


class Action(NamedTuple):
    """One instruction of a Revolve schedule."""

    kind: Literal["advance", "reverse", "save", "restore"]
    """To reverse blocks is to simulate them with snapshots, and then run the adjoint over them."""
    blocks: range
    checkpoint: int = 0
    """The checkpoint's number: 0 is the state at rest, then come those on disk, then the others."""


@dataclass(frozen=True)
class RevolveSchedule:
    """The order in which to simulate, save and restore a run, so as to traverse it backward."""

    blocks: int
    memory_slots: int
    """The number of snapshots that fit into memory."""
    disk_checkpoints: int = 0
    """The number of checkpoints that are kept on disk."""
    slots_per_checkpoint: int = 3
    """The memory slots that one checkpoint takes."""

    @property
    def repeats(self) -> int:
        """The largest number of times that any block is simulated."""
        return len(self._capacity) - 1

    def free_slots(self, checkpoint: int) -> int:
        """Return the memory slots left for snapshots while checkpoints up to this one are held."""
        in_memory = max(checkpoint - self.disk_checkpoints, 0)
        return self.memory_slots - self.slots_per_checkpoint * in_memory

    def actions(self) -> Iterator[Action]:
        """Yield the actions that reverse every block, from the last to the first."""
        saved_at, current, end = [0], 0, self.blocks
        while end:
            if saved_at[-1] == end:
                saved_at.pop()
            checkpoint, first = len(saved_at) - 1, saved_at[-1]
            if current != first:
                yield Action("restore", range(first, first), checkpoint)
            current = first + self._blocks_to_advance(end - first, checkpoint)
            if current > first:
                yield Action("advance", range(first, current))
            if end - current > self.free_slots(checkpoint):
                saved_at.append(current)
                yield Action("save", range(current, current), checkpoint + 1)
            else:
                yield Action("reverse", range(current, end))
                current, end = end, current

    def _blocks_to_advance(self, remaining: int, checkpoint: int) -> int:
        """Return how far to advance from a checkpoint, with `remaining` blocks left to reverse."""
        if remaining <= self.free_slots(checkpoint):
            return 0
        # This is the capacity with one repeat fewer than the remaining blocks need.
        capacity = [row for row in self._capacity if row[checkpoint] < remaining][-1]
        later = max(self.free_slots(checkpoint), capacity[checkpoint + 1])
        return min(capacity[checkpoint], remaining - later)

    @cached_property
    def _capacity(self) -> list[list[int]]:
        """The blocks that can be reversed, as [repeats, last checkpoint held], padded with 0."""
        count = 1 + self.disk_checkpoints + (self.memory_slots - 1) // self.slots_per_checkpoint
        table = [[0] * (count + 1)]
        while table[-1][0] < self.blocks:
            row = [0] * (count + 1)
            for number in reversed(range(count)):
                row[number] = table[-1][number] + max(self.free_slots(number), row[number + 1])
            table.append(row)
        return table


class _CheckpointFile:
    """Numbered checkpoints in an HDF5 file."""

    def __init__(self, stream: DeferredErrorFile, file: h5py.File):
        self._stream, self._file = stream, file

    def write(self, checkpoint: int, arrays: Sequence[np.ndarray]) -> None:
        for number, array in enumerate(arrays):
            dataset = self._file.require_dataset(f"{checkpoint}/{number}", array.shape, array.dtype)
            dataset.write_direct(array)
            self._file.flush()
            self._stream.check()

    def read(self, checkpoint: int, into: Sequence[np.ndarray]) -> None:
        for number, array in enumerate(into):
            self._file[f"{checkpoint}/{number}"].read_direct(array)


@dataclass(eq=False)
class CheckpointStore:
    """Keeps a propagator's checkpoints in the last slots of its snapshot array, or in a file.

    A GPU's state passes to and from the file through a copy on the host. A thread writes and reads
    that copy while the GPU goes on computing.
    """

    propagator: Propagator
    schedule: RevolveSchedule
    snapshots: np.ndarray
    file: _CheckpointFile | None
    thread: ThreadPoolExecutor
    _pending: Future[None] | None = None
    _on_host: int = 0
    """The checkpoint that the copy on the host holds, or will once the thread has finished."""

    def save(self, checkpoint: int) -> None:
        """Save the propagator's state as this checkpoint."""
        if not (self.file and checkpoint <= self.schedule.disk_checkpoints):
            for number, array in enumerate(self.propagator.state):
                self._slots_of(checkpoint)[number] = array
        elif (copy := self.propagator.host_state()) is None:
            self.file.write(checkpoint, self.propagator.state)
        else:
            self.wait()
            self.propagator.download()
            self._pending = self.thread.submit(self.file.write, checkpoint, copy)
            self._on_host = checkpoint

    def prefetch(self, checkpoint: int) -> None:
        """Start to read a checkpoint that will be restored next, if a GPU has it on disk."""
        is_on_disk = 0 < checkpoint <= self.schedule.disk_checkpoints
        is_wanted = is_on_disk and checkpoint != self._on_host
        if self.file and is_wanted and (copy := self.propagator.host_state()) is not None:
            self.wait()
            self._pending = self.thread.submit(self.file.read, checkpoint, copy)
            self._on_host = checkpoint

    def restore(self, checkpoint: int) -> None:
        """Set the propagator's state to this checkpoint. Checkpoint 0 is the state at rest."""
        if not (self.file and 0 < checkpoint <= self.schedule.disk_checkpoints):
            for number, array in enumerate(self.propagator.state):
                array[...] = self._slots_of(checkpoint)[number] if checkpoint else 0
        elif self.propagator.host_state() is None:
            self.file.read(checkpoint, self.propagator.state)
        else:
            self.prefetch(checkpoint)
            self.wait()
            self.propagator.upload()

    def wait(self) -> None:
        """Wait for the thread, and raise any error that it has met."""
        if self._pending:
            self._pending.result()

    def _slots_of(self, checkpoint: int) -> np.ndarray:
        first = self.schedule.free_slots(checkpoint)
        return self.snapshots[first : first + self.schedule.slots_per_checkpoint]


@contextmanager
def checkpoint_store(
    propagator: Propagator, schedule: RevolveSchedule, snapshots: np.ndarray, scratch: Path
) -> Iterator[CheckpointStore]:
    """Yield the store for a schedule's checkpoints. It leaves no file behind."""
    with (
        _temporary_file(scratch) if schedule.disk_checkpoints else nullcontext() as file,
        ThreadPoolExecutor(1) as thread,
    ):
        yield CheckpointStore(propagator, schedule, snapshots, file, thread)


@contextmanager
def _temporary_file(scratch: Path) -> Iterator[_CheckpointFile]:
    try:
        with (
            tempfile.TemporaryDirectory(None, "seistomo-", scratch) as folder,
            DeferredErrorFile(Path(folder, "checkpoints.h5")) as stream,
            h5py.File(stream, "w") as file,
        ):
            # An open file stays usable once it is unlinked, so not even a killed process leaves it.
            shutil.rmtree(folder, ignore_errors=True)
            yield _CheckpointFile(stream, file)
    except OSError as error:
        raise RunError(
            f"Checkpoints cannot be kept in {scratch} ({error}). Point `scratch` at a folder "
            "with enough free space, or raise `memory`."
        ) from error
