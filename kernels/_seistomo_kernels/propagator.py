"""The propagator: the one interface between the solver and the back ends."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.expression import Store
from _seistomo_kernels.parts import Box
from _seistomo_kernels.scheme import Domain

SEGMENT = 8
"""The cells along x that one segment of interpolation weights covers."""

BLOCK = 8
"""The side, in cells, of the blocks in which the active region is given."""

ROW_MULTIPLE = 16
"""The number of nodes along x is a multiple of this, so that rows are whole vectors."""


class Points(NamedTuple):
    """The interpolation weights of sources or receivers, in segments of SEGMENT cells along x."""

    channel: np.ndarray
    """[segment]: the column of the forcing, or of the traces, that each segment belongs to."""
    field: np.ndarray
    """[segment]: the slot of the wavefield that it acts on."""
    start: np.ndarray
    """[axis, segment]: the node at which it starts."""
    weights: np.ndarray
    """[segment, SEGMENT]."""

    @classmethod
    def none(cls, dimensions: int) -> "Points":
        """Return the weights of no point at all."""
        empty = np.zeros(0, int)
        return cls(empty, empty, np.zeros((dimensions, 0), int), np.zeros((0, SEGMENT), np.float32))

    @property
    def cells(self) -> tuple[np.ndarray, ...]:
        """An index into [field, z, (y), x] that is shaped like the weights."""
        *outer, x = (each[:, None] for each in (self.field, *self.start))
        return (*outer, x + np.arange(SEGMENT))

    def stored_in(self, domain: Domain) -> "Points":
        """Return the points with each depth index replaced by the slab that stores it."""
        return self._replace(start=np.array([domain.slabs[self.start[0]], *self.start[1:]]))


class ActiveRegion(NamedTuple):
    """For each block of BLOCK cells a side, the time steps outside which it may be skipped."""

    first: np.ndarray
    last: np.ndarray


class Steps(NamedTuple):
    """Consecutive time steps. Step n records u[n], and then computes u[n + 1] with forcing[n]."""

    times: np.ndarray
    """Each step's number in the forward simulation."""
    forcing: np.ndarray
    """[step, channel]: the source time functions."""
    traces: np.ndarray
    """[step, channel] in float64, to which the receivers' samples are added."""
    tasks: int
    """The `Task` flags of the steps that have a snapshot."""
    snapshot_indices: np.ndarray
    """The index of the snapshot that each step writes or reads, or -1 for none."""
    snapshots: np.ndarray

    @classmethod
    def idle(cls, count: int, snapshots: np.ndarray, precision: str) -> "Steps":
        """Return steps with no source, no receiver and no task."""
        forcing, traces = np.zeros((count, 0), precision), np.zeros((count, 0))
        return cls(np.zeros(count, int), forcing, traces, 0, np.full(count, -1), snapshots)

    def taken(self, first: int, count: int) -> "Steps":
        """Return up to `count` of the steps, which share these arrays."""
        part = slice(first, first + count)
        arrays = self.times[part], self.forcing[part], self.traces[part]
        return Steps(*arrays, self.tasks, self.snapshot_indices[part], self.snapshots)


class Propagator(Protocol):
    """A wavefield that starts at rest. Only its back end knows how its arrays are laid out.

    Several threads may each use a propagator of their own at the same time.
    """

    def __init__(
        self,
        coefficients: MaterialCoefficients,
        sources: Points,
        receivers: Points,
        active_region: ActiveRegion | None,
        threads: int,
    ): ...

    @property
    def state(self) -> Sequence[np.ndarray]:
        """The arrays that a checkpoint saves and restores. Each has the shape of a snapshot."""

    def snapshots(self, count: int) -> np.ndarray:
        """Allocate an array for `Steps.snapshots`, which is valid as long as this propagator."""

    def advance(self, steps: Steps) -> None:
        """Take the time steps, with their sources, receivers and tasks."""

    def image(self, store: Store, slot: int) -> np.ndarray:
        """Return one slot of an image or of the wavefield, as [z, (y), x] on the host."""

    def host_state(self) -> Sequence[np.ndarray] | None:
        """Return arrays on the host through which `state` is copied, or None if it lies there."""
        return None

    def download(self) -> None:
        """Copy `state` into `host_state`, if there is one."""
        return

    def upload(self) -> None:
        """Copy `host_state` into `state`, if there is one."""
        return


class PartialPropagator(Propagator, Protocol):
    """A propagator that can take one rank's part of a grid. halos.py joins it to the others."""

    def advance_part(self, steps: Steps, receive_halo: Callable[[], None]) -> None:
        """Take as many steps as the halo lasts, or fewer, and receive it before it is needed."""
        receive_halo()
        self.advance(steps)

    def read_state(self, box: Box, into: np.ndarray) -> None:
        """Copy the state within a box into a flat array on the host, in the back end's order."""

    def write_state(self, box: Box, values: np.ndarray) -> None:
        """Set the state within a box to what `read_state` gave for the same nodes."""
