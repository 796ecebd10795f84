"""The division of a grid's columns among ranks, into parts of equal work."""

from itertools import pairwise, product
from math import prod

import numpy as np

from _seistomo_kernels.ghosts import transfers
from _seistomo_kernels.parts import Part, Ranks, Window, Windows, step_reach
from _seistomo_kernels.propagator import ROW_MULTIPLE
from _seistomo_kernels.scheme import Domain

_LAYER_COST = 1.4
"""The work of a cell in an absorbing layer, relative to that of one in the interior."""

_CUT_COSTS = 8, 24
"""The rows that a cut across y is worth, and the columns for one across x, whose halo is in whole
vectors and is not exchanged during the computation."""

_MOST_STEPS = {2: 16, 3: 2}
"""The most steps between exchanges, by dimensions. In a 3-D solid, more were measured as slower."""

_REACHES_PER_STEP = {2: 20, 3: 6}
"""A halo lasts one more step for each time that a part is this many reaches wide."""


def split(domain: Domain, ranks: Ranks, layout: tuple[int, ...] | None = None) -> Part:
    """Return this rank's part. `layout` gives the parts along each lateral axis, or is chosen."""
    every, steps = all_windows(domain, layout or best_layout(domain.shape, ranks.size))
    own = every[ranks.rank]
    return Part(domain.shape[1:], array_shape(own), own, steps, every, ranks)


def best_layout(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """Return the parts along (y and) x that have the least halo. A few ranks divide y alone."""
    if len(shape) == 2:
        return (count,)

    def overhead(layout: tuple[int, int]) -> float:
        return prod(1 + (layout[n] - 1) * _CUT_COSTS[n] / shape[n + 1] for n in range(2))

    return min(((count // n, n) for n in range(1, count + 1) if count % n == 0), key=overhead)


def all_windows(domain: Domain, layout: tuple[int, ...]) -> tuple[list[Windows], int]:
    """Return every rank's windows, and the number of steps for which their halos last."""
    lateral = domain.scheme.axes[1:]
    cuts = [_cuts(domain, axis, count) for axis, count in zip(lateral, layout, strict=True)]
    steps = _steps_between_exchanges(domain, cuts)
    by_axis = [
        [_with_halos(domain, axis, first, end, steps) for first, end in pairwise(each)]
        for axis, each in zip(lateral, cuts, strict=True)
    ]
    return [tuple(zip(*each, strict=True)) for each in product(*by_axis)], steps


def array_shape(windows: Windows) -> tuple[int, ...]:
    """Return the lateral shape of the arrays that hold every level's windows."""
    *rows, nodes = np.max(
        [[len(each.held) for each in level] for level in windows], axis=0
    ).tolist()
    return *rows, nodes + -nodes % ROW_MULTIPLE


def _cuts(domain: Domain, name: str, count: int) -> np.ndarray:
    """Return the nodes at which an axis is cut, as [cut, level], with its two ends.

    The cuts of all levels lie above each other, and the parts between them have the same work.
    """
    top = domain.axes[name]
    places, work, borders = np.arange(top.size + 1), np.zeros(top.size + 1), []
    for level in domain.levels:
        size, layer = level.axes[name].size, top.layer
        in_layer = (np.arange(size) < layer) | (np.arange(size) >= size - layer)
        costs = np.where(in_layer, _LAYER_COST, 1.0) * prod(level.shape) / size
        # The absorbing layers of all levels begin at the same places.
        at_top, own = ([0, layer, each - layer, each] for each in (top.size, size))
        borders.append(np.interp(places, at_top, own))
        work += np.interp(borders[-1], np.arange(size + 1), np.r_[0, costs.cumsum()])
    chosen = np.interp(np.linspace(0, work[-1], count + 1), work, places).round().astype(int)
    return np.array(borders).T[chosen].round().astype(int)


def _steps_between_exchanges(domain: Domain, cuts: list[np.ndarray]) -> int:
    """Return a number of steps whose halos are small beside the parts.

    It is 1 on a grid with levels, where each step reaches far through the ghost slabs.
    """
    dimensions, reach = len(domain.shape), step_reach(domain.scheme.order)
    if len(domain.levels) > 1:
        return 1
    narrowest = min(int(np.diff(each[:, 0]).min()) for each in cuts)
    fewest = ROW_MULTIPLE // reach if dimensions == 2 else 1
    steps = narrowest // (_REACHES_PER_STEP[dimensions] * reach)
    return min(max(steps, fewest), _MOST_STEPS[dimensions])


def _with_halos(
    domain: Domain, axis: str, first: np.ndarray, end: np.ndarray, steps: int
) -> list[Window]:
    """Return each level's window along an axis, given the ends of the nodes that it owns.

    A step fills the ghost slabs twice, and reaches laterally in between.
    """
    sizes = np.array([level.axes[axis].size for level in domain.levels])
    reach = steps * step_reach(domain.scheme.order)
    low, high = _through_ghosts(domain, axis, first, end)
    low, high = _through_ghosts(
        domain, axis, (low - reach).clip(0), np.minimum(high + reach, sizes)
    )
    if axis == "x":
        low, high = low - low % ROW_MULTIPLE, np.minimum(high + -high % ROW_MULTIPLE, sizes)
    return [
        Window(range(a, b), range(c, d)) for a, b, c, d in np.c_[first, end, low, high].tolist()
    ]


def _through_ghosts(
    domain: Domain, axis: str, first: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Widen each level's nodes to those from which its neighbours' ghost slabs are filled."""
    low, high, level_of = first.copy(), end.copy(), domain.slab_levels
    for transfer, staggering in product(transfers(domain), ("", axis)):
        source, target = level_of[transfer.source.start], level_of[transfer.target.start]
        used = transfer.matrix(axis, staggering)[first[target] : end[target]].indices
        low[source] = used.min(initial=low[source])
        high[source] = used.max(initial=high[source] - 1) + 1
    return low, high
