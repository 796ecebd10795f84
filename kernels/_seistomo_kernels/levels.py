"""A graded grid: one whose cells grow with depth.

In depth the cells grow smoothly, by a stretching of the coordinate like that of an absorbing layer.
Laterally they grow in steps. Each step begins a new *level*, which has fewer nodes across the same
ground, and absorbing layers of its own. ghosts.py joins the levels.

A back end stores the levels one above the other in a single array, with ghost slabs between them.
A coarse level fills only the start of each row and slab, and the rest stays zero. The ghost slabs
are the back ends' own affair: the solver counts only the true slabs, by their *depth index*.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import ceil

import numpy as np

from _seistomo_kernels.axis import DAMPING_REACH, Axis, build_axis, smallest_axis
from _seistomo_kernels.differences import CLOSURE_ROWS, WEIGHTS, Top


@dataclass(frozen=True)
class Grading:
    """How a grid's cells grow. Lengths are in units of the top level's lateral spacing."""

    depths: tuple[float, ...]
    """The depth of each slab below the first, before the absorbing layers stretch it."""
    steps: tuple[tuple[int, float], ...] = ()
    """The depth index at which each further level begins, and its largest lateral spacing."""


@dataclass(frozen=True, eq=False)
class Level:
    """The slabs of a grid that share one lateral spacing. A uniform grid is a single level."""

    indices: range
    """Their depth indices."""
    slabs: range
    """Their places in a back end's arrays."""
    axes: dict[str, Axis]
    """The lateral axes of this level, and the whole grid's axis in depth."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each axis."""
        return len(self.indices), *(each.size for name, each in self.axes.items() if name != "z")


def ghost_slabs(order: int) -> int:
    """Return the ghost slabs that a level needs beside another: the reach of one derivative."""
    return len(WEIGHTS[order])


def thinnest_level(order: int) -> int:
    """Return the fewest slabs that keep one level's two interfaces apart."""
    return 3 * ghost_slabs(order)


def allowed_steps(order: int, slabs: int, free_surface: bool) -> range:
    """Return the depth indices at which a level may begin, among the slabs between the layers.

    Ghost slabs serve neither a free surface's closure nor an absorbing layer's damping in depth.
    """
    first = CLOSURE_ROWS + 2 if free_surface else DAMPING_REACH
    return range(first + ghost_slabs(order), slabs - DAMPING_REACH)


def lateral_nodes(finest: int, layer: int, spacing: float) -> int:
    """Return a level's nodes along an axis on which the top level has `finest` of them."""
    between_layers = ceil((finest - 1 - 2 * layer) / spacing - 1e-9)
    return max(2 * layer + 1 + between_layers, smallest_axis(False, layer))


@lru_cache(maxsize=32)
def grid_levels(
    order: int,
    shape: tuple[int, ...],
    top: Top,
    layer: int,
    grading: Grading | None,
    curvilinear: bool = False,
    floor: int = 0,
) -> tuple[Level, ...]:
    """Return the levels of a grid, from the top down. `shape` is that of a grid without steps."""
    depths = grading.depths if grading else None
    depth = build_axis(order, shape[0], top, layer, depths, curvilinear, floor)
    starts, spacings = zip((0, 1.0), *(grading.steps if grading else ()), strict=True)

    def lateral(finest: int, spacing: float) -> Axis:
        if spacing == 1:
            return build_axis(order, finest, "absorbing", layer, None, curvilinear)
        # The absorbing layers of all levels begin at the same places.
        size = lateral_nodes(finest, layer, spacing)
        exact = (finest - 1 - 2 * layer) / (size - 1 - 2 * layer)
        nodes = layer + exact * (np.arange(size) - layer)
        return build_axis(order, size, "absorbing", layer, tuple(nodes), curvilinear)

    levels = []
    for number, (first, end) in enumerate(pairwise([*starts, shape[0]])):
        ghosts = 2 * number * ghost_slabs(order)
        across = [lateral(finest, spacings[number]) for finest in shape[1:]]
        axes = dict(zip("zx" if len(shape) == 2 else "zyx", [depth, *across], strict=True))
        levels.append(Level(range(first, end), range(first + ghosts, end + ghosts), axes))
    return tuple(levels)
