"""Time tiling (time skewing): several time steps for each trip of the grid through memory.

A *time tile* is a run of consecutive time steps, whose number is its *height*. The grid is cut
laterally into *tiles*, and each tile downward into *chunks*. A chunk takes all the steps of a time
tile before the next chunk begins. Each step has its cuts moved back by the stencil's reach, so
that all that it reads is ready. Stress is computed just ahead of the update, a *batch* of slabs at
a time, into a ring buffer that stays in cache.

Threads work as a wavefront. One takes a tile through all its chunks, and trails both the tile
before it and the time tile before it. A *team* of threads shares the tiles of one time tile, and
the teams take the time tiles in turn.

On one rank's part, a time tile comes in two sweeps. The *inner* one needs no halo, and so gives up
some rows at each cut in every step. The *outer* one fills in those rows once the halo has come.

tuning.py chooses the sizes, and `schedule` lists the work.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from _seistomo_kernels.axis import DAMPING_REACH, interior_weights
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.differences import CLOSURE_REACH, CLOSURE_ROWS, WEIGHTS
from _seistomo_kernels.parts import step_reach
from _seistomo_kernels.scheme import Scheme

_UNCUT_SLABS = CLOSURE_ROWS + 2 * CLOSURE_REACH
"""The slabs under a free surface, where stencils reach further, that stay in one chunk."""

_Intervals = list[tuple[int, int]]

Sweep = Literal["whole", "inner", "outer"]


@dataclass(frozen=True)
class Tiling:
    """The sizes of the pieces into which time and the grid are cut."""

    height: int
    """The time steps in a time tile."""
    width: int
    """The rows (in 3-D) or vectors (in 2-D) across a tile."""
    depth: int
    """The slabs in a chunk."""
    batch: int
    """The slabs whose stress is computed at a time."""
    team: int = 1
    """The threads that share a time tile."""


class Schedule(NamedTuple):
    """The work items of one time tile, in order. An item takes one step in one batch of slabs.

    Each stencil of an item covers a box, and boxes are arrays [item, (z, y, x), (first, end)].
    """

    height: int
    team: int
    time_levels: np.ndarray
    """Each item's step within the time tile."""
    metric_boxes: np.ndarray
    """Where the metric terms of a curvilinear grid are computed."""
    stress_boxes: np.ndarray
    strain_boxes: np.ndarray
    """Where a curvilinear or tilted scheme has all that its strains need, or the update's boxes."""
    update_boxes: np.ndarray
    snapshot_boxes: np.ndarray
    """The update's boxes, or in an outer sweep all that it reads, as the adjoint will read that."""
    interfaces: np.ndarray
    """The number of the interface between levels that each item spans, or else -1."""
    item_starts: np.ndarray
    """[tile, chunk]: the first item of each chunk, and then the end of the tile's last."""
    awaited_tiles: np.ndarray
    """For each tile, the one of the time tile before that it trails."""
    awaited_chunks: np.ndarray
    """For each chunk, the one that has to be done in that tile."""
    ring: np.ndarray
    """The vector of the ring buffer at which each slab's stress starts, from z = -CLOSURE_REACH."""
    ring_slabs: int
    """The size of the ring buffer."""


@lru_cache(maxsize=8)
def schedule(layout: CpuLayout, tiling: Tiling, sweep: Sweep = "whole") -> Schedule:
    """Return the work items that take a grid through one time tile."""
    scheme = layout.domain.scheme
    slabs, rows, vectors = layout.shape
    is_3d = len(scheme.axes) == 3
    free_surface = layout.domain.top != "absorbing"
    closure_slabs = CLOSURE_ROWS * free_surface
    radius, lag = scheme.vertical_radius, time_lag(scheme)
    # Tiles are cut along y in 3-D. In 2-D they are cut along x, where one vector spans any stencil.
    breadth, lateral_lag, halo = (
        (rows, lag, len(WEIGHTS[scheme.order])) if is_3d else (vectors, 1, 1)
    )
    # One item takes all the slabs that depend on the ghost slabs between two levels.
    levels = layout.domain.levels
    joints = [(a.slabs.stop - 2 * radius, b.slabs.start + radius) for a, b in pairwise(levels)]
    uncut = [(0, _UNCUT_SLABS * free_surface), *joints]
    tiles = _cuts(breadth, breadth if joints else tiling.width, lateral_lag, tiling.height, [])
    chunks = _cuts(slabs, tiling.depth, lag, tiling.height, uncut)
    spans = _tile_spans(layout, tiles[:-1], sweep)
    margin = step_reach(scheme.order) * (sweep == "outer")

    def stress_front(z: int) -> int:
        """Return the depth to which stress must be known to update the slabs above z."""
        return min(max(z + radius, closure_slabs), slabs) if z else 0

    def box(z: tuple[int, int], first: int, end: int) -> list[tuple[int, int]]:
        lateral = max(first, 0), min(end, breadth)
        return [z, lateral, (0, vectors)] if is_3d else [z, (0, 1), lateral]

    items: list[tuple[object, ...]] = []
    item_starts = np.zeros((spans.shape[1], chunks.shape[1]), int)
    for tile, chunk in np.ndindex(len(item_starts), chunks.shape[1] - 1):
        item_starts[tile, chunk] = len(items)
        for time_level in range(tiling.height):
            first, end = spans[time_level, tile]
            top, bottom = chunks[time_level, chunk : chunk + 2]
            if first >= end:
                continue
            for z0, z1 in _batches(top, bottom, tiling.batch, joints):
                ahead = stress_front(z0), stress_front(z1)
                metric = box(ahead, first - 2 * halo, end + 2 * halo)
                stress = box(ahead, first - halo, end + halo)
                update = box((z0, z1), first, end)
                strain = box(ahead, first, end) if scheme.has_centred_operators else update
                interface = joints.index((z0, z1)) if (z0, z1) in joints else -1
                snapshot = box((z0, z1), first - margin, end + margin)
                items.append((time_level, metric, stress, strain, update, snapshot, interface))
        item_starts[tile, chunk + 1] = len(items)
    work = map(np.array, zip(*items, strict=True))
    # A chunk waits for the tile and the chunk in which the time tile before has passed its ends.
    awaited = [np.searchsorted(cuts[-1, 1:], cuts[0, 1:]) for cuts in (tiles, chunks)]

    # Slab 0 of the ring stays zero, for the slabs beyond the grid. A closure's are never reused.
    # Each level has slabs of its own, because the cells beyond its end have to stay zero.
    z = np.arange(slabs)
    reused = max(tiling.batch, 2 * radius * bool(joints)) + 2 * radius
    below_closure = closure_slabs + reused * layout.domain.slab_levels + z % reused
    in_ring = 1 + np.where(z < closure_slabs, z, below_closure)
    ring = np.pad(in_ring, CLOSURE_REACH) * layout.strides[0] + layout.origin % layout.strides[0]
    ring_slabs = 1 + closure_slabs + reused * len(levels)
    order = item_starts, *awaited
    return Schedule._make((tiling.height, tiling.team, *work, *order, ring, ring_slabs))


def _tile_spans(layout: CpuLayout, cuts: np.ndarray, sweep: Sweep) -> np.ndarray:
    """Return the rows of each tile of a sweep, as [time level, tile, (first, end)]."""
    if sweep != "whole":
        assert layout.domain.part
        window, size = layout.domain.part.windows[0][0], layout.domain.part.whole_shape[0]
        own, reach = window.local(window.owned), step_reach(layout.domain.scheme.order)
        has_cut = window.owned.start > 0, window.owned.stop < size
        lost = reach * np.arange(1, len(cuts) + 1)
        first, end = own.start + lost * has_cut[0], own.stop - lost * has_cut[1]
        if sweep == "outer":
            beyond = lost[-1] - lost
            sides = np.array([[own.start - beyond, first], [end, own.stop + beyond]])
            return sides[list(has_cut)].transpose(2, 0, 1).clip(0, layout.shape[1])
        cuts = cuts.clip(first[:, None], end[:, None])
    return np.stack([cuts[:, :-1], cuts[:, 1:]], axis=-1)


def has_two_sweeps(layout: CpuLayout) -> bool:
    """Return whether a grid is a part that is cut across y, with room for an inner sweep."""
    domain = layout.domain
    if not domain.part or len(domain.shape) == 2 or len(domain.levels) > 1:
        return False
    owned, reach = len(domain.part.windows[0][0].owned), step_reach(domain.scheme.order)
    return 2 * domain.part.steps * reach < owned < domain.part.whole_shape[0]


def _batches(top: int, bottom: int, size: int, whole: _Intervals) -> _Intervals:
    """Cut the slabs from `top` to `bottom` into batches. Each of `whole` is a batch of its own."""
    within = [each for each in whole if top <= each[0] < bottom]
    ends = [top, *(end for each in within for end in each), bottom]
    between = zip(ends[::2], ends[1::2], strict=True)
    regular = [(z, min(z + size, end)) for first, end in between for z in range(first, end, size)]
    return sorted(regular + within)


def time_lag(scheme: Scheme) -> int:
    """Return the cells by which one time step has to trail the one before."""
    if scheme.unit_moduli:
        return max(len(interior_weights(scheme.order, scheme.second_derivative)) - 1, DAMPING_REACH)
    return 2 * scheme.vertical_radius


def _cuts(size: int, spacing: int, lag: int, height: int, uncut: _Intervals) -> np.ndarray:
    """Return the cuts of an axis as [time level, cut], from 0 to `size`, with none inside `uncut`.

    A last row holds the cuts that one more time level would have.
    """
    end = size + lag * (height - 1) if spacing < size else 0
    cuts, rows = np.arange(spacing, end, spacing), []
    for _ in range(height + 1):
        for first, stop in sorted(uncut, reverse=True):
            cuts = np.where((first < cuts) & (cuts < stop), first, cuts)
        rows.append([0, *cuts.clip(0, size), size])
        cuts = cuts - lag
    return np.array(rows)
