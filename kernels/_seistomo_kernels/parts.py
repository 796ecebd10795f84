"""One rank's part of a grid that several ranks share, and what a rank may ask of the others.

Each node is *owned* by one rank. A rank also *holds* a *halo* of its neighbours' nodes, which it
updates with the same stencils. Errors enter at the halo's outer edge, and move inward by the
stencils' reach in each step. So a halo that is n reaches deep lasts for n steps, which can make one
time tile. halos.py then renews it, and partition.py chooses the parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np

Message = tuple[int, np.ndarray]
"""Another rank's number, and the array that goes to it or comes from it."""


class Ranks(Protocol):
    """The processes that share a grid. All of them have to make the same calls, in one order."""

    rank: int
    size: int

    def combined(self, values: np.ndarray | float, by: Literal["sum", "max", "min"]) -> np.ndarray:
        """Return the sum, the largest or the least of the ranks' values, element by element."""

    def start_exchange(
        self, sent: Sequence[Message], received: Sequence[Message]
    ) -> Callable[[], None]:
        """Start to send and to receive, and return the function that waits for the end."""


class OneRank(Ranks):
    """A process that has a whole grid to itself."""

    rank, size = 0, 1

    def combined(self, values: np.ndarray | float, by: Literal["sum", "max", "min"]) -> np.ndarray:
        return np.asarray(values)

    def start_exchange(
        self, sent: Sequence[Message], received: Sequence[Message]
    ) -> Callable[[], None]:
        return lambda: None


class Box(NamedTuple):
    """Some nodes of a back end's arrays. A 2-D grid has the one row 0."""

    slabs: range
    rows: range
    x: range

    @property
    def slices(self) -> tuple[slice, ...]:
        """The three ranges as slices."""
        return tuple(slice(each.start, each.stop) for each in self)


class Window(NamedTuple):
    """A rank's nodes along one lateral axis of one level, by their indices in the whole grid."""

    owned: range
    held: range
    """Those and the halo. Along x it starts on a multiple of ROW_MULTIPLE."""

    def local(self, nodes: range) -> range:
        """Return the places in the rank's arrays of those among some nodes that it holds."""
        start = self.held.start
        first, end = (
            min(max(each - start, 0), len(self.held)) for each in (nodes.start, nodes.stop)
        )
        return range(first, max(first, end))


Windows = tuple[tuple[Window, ...], ...]
"""[level][lateral axis]."""


@dataclass(frozen=True)
class Part:
    """The columns of a grid that one rank simulates."""

    whole_shape: tuple[int, ...]
    """The whole grid's nodes along each lateral axis."""
    shape: tuple[int, ...]
    """The same for the rank's arrays. Each level fills them from their start."""
    windows: Windows
    steps: int
    """The time steps for which the halo lasts."""
    all_windows: Sequence[Windows] = field(compare=False, repr=False)
    """Those of every rank."""
    ranks: Ranks = field(compare=False, repr=False)

    def owns(self, levels: np.ndarray, *nodes: np.ndarray) -> np.ndarray:
        """Return whether the rank owns each node, which is given by its level and its (y), x."""
        ends = np.array([[(w.owned.start, w.owned.stop) for w in each] for each in self.windows])
        inside = np.ones(np.broadcast(levels, *nodes).shape, bool)
        for axis, indices in enumerate(nodes):
            inside &= (ends[levels, axis, 0] <= indices) & (indices < ends[levels, axis, 1])
        return inside

    def local(self, levels: np.ndarray, *nodes: np.ndarray) -> list[np.ndarray]:
        """Return the same nodes' places in the rank's arrays, which may lie outside them."""
        starts = np.array([[window.held.start for window in each] for each in self.windows])
        return [indices - starts[levels, axis] for axis, indices in enumerate(nodes)]


def step_reach(order: int) -> int:
    """Return the cells by which a time step reaches laterally, which is two first derivatives."""
    return order
