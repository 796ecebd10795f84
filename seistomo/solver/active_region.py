"""The active region: the cells that have to be updated at each time step.

A cell matters only after the wave can have arrived from the source, and only while a wave from it
can still reach a station before the record ends. The adjoint wavefield matters in the same cells
at the same times. Shortest paths between blocks of cells bound both traveltimes from below.
"""

from collections.abc import Collection, Iterable
from itertools import chain, product
from math import prod
from weakref import WeakKeyDictionary

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.propagator import BLOCK, ActiveRegion, Points
from _seistomo_kernels.scheme import Domain
from seistomo.solver.time_dispersion import TimeDispersionTransform

_PATH_EXCESS = {2: 1.083, 3: 1.129}
"""The largest ratio of a path through neighbouring blocks to a straight line, in 2-D and 3-D."""

_MOST_SHARED = 2**28
"""Ranks skip nothing in a grid of more cells than this, as each would need all its blocks."""

_Graph = tuple[sparse.csr_array, tuple[int, ...]]
_graphs: WeakKeyDictionary[MaterialCoefficients, _Graph] = WeakKeyDictionary()


def active_region(
    coefficients: MaterialCoefficients,
    sources: Points,
    receivers: Points,
    transform: TimeDispersionTransform,
    oblique_excess: float = 1.0,
) -> ActiveRegion | None:
    """Return the first and the last time step at which each block has to be updated.

    A grid with several levels has none, because ghost slabs are filled across its whole width.
    In an anisotropic medium, waves may be `oblique_excess` times faster than the moduli suggest.
    """
    whole = coefficients.domain.whole
    if len(whole.levels) > 1 or (coefficients.domain.part and prod(whole.shape) > _MOST_SHARED):
        return None
    if coefficients not in _graphs:
        _graphs[coefficients] = _traveltime_graph(coefficients)
    (graph, shape), steps = _graphs[coefficients], transform.steps.count

    def fewest_steps_from(points: Points) -> np.ndarray:
        """Return a lower bound on the traveltime from within a block of any of the points."""
        has_point = np.zeros(shape, bool)
        has_point[tuple(each // BLOCK for each in points.cells[1:])] = True
        starts = np.flatnonzero(ndimage.maximum_filter(has_point, 3))
        times = csgraph.dijkstra(graph, directed=False, indices=starts, min_only=True)
        overestimate = _PATH_EXCESS[len(shape)] * transform.group_velocity_factor * oblique_excess
        return np.minimum(times.reshape(shape) / overestimate, steps).astype(int)

    return ActiveRegion(fewest_steps_from(sources), steps - fewest_steps_from(receivers))


def _traveltime_graph(coefficients: MaterialCoefficients) -> _Graph:
    """Return the steps that the fastest wave takes between neighbours, and the blocks' shape."""
    scheme = coefficients.domain.scheme

    def largest(arrays: Iterable[np.ndarray], default: float) -> np.ndarray:
        maxima = [_whole_block_maxima(abs(each), coefficients.domain) for each in arrays]
        return np.max(maxima, axis=0) if maxima else np.array(default)

    def named(names: Collection[str]) -> Iterable[np.ndarray]:
        return (
            coefficients[slot] for slot, name in enumerate(scheme.slots("medium")) if name in names
        )

    # In cells per step, the squared velocity is at most an inverse mass times a modulus.
    invariants = (
        np.sum(
            [weight * values for name, weight in each.items() for values in named([name])], axis=0
        )
        for each in scheme.equation.invariants
    )
    moduli = chain(named(scheme.equation.moduli), invariants)
    squared = largest(named(scheme.equation.fields), 1) * largest(moduli, 1)
    # A curvilinear grid is sheared, and a shear of 2 s stretches a length by up to s + hypot(1, s).
    half_shear = largest(coefficients.held_slopes, 0) * np.sqrt(len(scheme.axes) - 1) / 2
    velocity = np.sqrt(squared, dtype=float) * (half_shear + np.hypot(1, half_shear))
    if scheme.graded:  # A wave crosses thin slabs in fewer steps.
        stretch = _block_maxima(coefficients.domain.axes["z"].stretch["node"]).clip(1)
        velocity *= stretch.reshape(-1, *[1] * (velocity.ndim - 1))
    numbers = np.arange(velocity.size).reshape(velocity.shape)
    edges = []
    # The graph is undirected, so it takes one of each pair of opposite neighbours.
    for offset in list(product((-1, 0, 1), repeat=velocity.ndim))[: 3**velocity.ndim // 2]:
        here, there = (
            numbers[
                tuple(slice(max(sign * k, 0), min(sign * k, 0) or None) for k in offset)
            ].ravel()
            for sign in (1, -1)
        )
        fastest = np.maximum(velocity.flat[here], velocity.flat[there])
        edges.append((BLOCK * np.linalg.norm(offset) / fastest, here, there))
    times, *ends = map(np.concatenate, zip(*edges, strict=True))
    return sparse.csr_array((times, ends), shape=(velocity.size, velocity.size)), velocity.shape


def _whole_block_maxima(values: np.ndarray, domain: Domain) -> np.ndarray:
    """Return the maxima of the whole grid's blocks, from the positive values that each rank has."""
    if not domain.part:
        return _block_maxima(values)
    starts = [0, *(each.held.start for each in domain.part.windows[0])]
    own = _block_maxima(np.pad(values, [(start % BLOCK, 0) for start in starts]))
    whole = np.zeros(
        (len(own), *(-(-size // BLOCK) for size in domain.part.whole_shape)), own.dtype
    )
    whole[*(slice(start // BLOCK, None) for start in starts)][*map(slice, own.shape)] = own
    return domain.ranks.combined(whole, "max")


def _block_maxima(values: np.ndarray) -> np.ndarray:
    """Return the largest value in each block of cells."""
    for axis, size in enumerate(values.shape):
        padded = values.take(np.arange(size + -size % BLOCK), axis, mode="clip")
        blocks = padded.reshape(*values.shape[:axis], -1, BLOCK, *values.shape[axis + 1 :])
        values = blocks.max(axis + 1)
    return values
