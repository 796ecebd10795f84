"""The interpolation weights of sources and receivers, as whole vectors listed by work item."""

from typing import NamedTuple

import numpy as np

from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.cpu.time_tiling import Schedule
from _seistomo_kernels.propagator import BLOCK, SEGMENT, Points


class InterpolationWeights(NamedTuple):
    """Vectors of weights, each of which links a channel to one aligned vector of the wavefield."""

    channel: np.ndarray
    address: np.ndarray
    """[entry]: the wavefield's vector, as vector * fields + field."""
    block: np.ndarray
    """[entry, 3]: its block along z and y, and its vector along x."""
    weights: np.ndarray
    """[entry, lane]."""
    order: np.ndarray
    item_starts: np.ndarray
    """The entries of work item i are order[item_starts[i] : item_starts[i + 1]]."""
    chunks: int
    """The number of chunks, from the top, that hold all the entries."""


def interpolation_weights(
    points: Points, layout: CpuLayout, schedule: Schedule
) -> InterpolationWeights:
    """Spread the segments of some points over aligned vectors, and sort those by work item."""
    lanes = layout.lanes
    fields = len(layout.domain.scheme.slots("now"))
    z, x = layout.domain.slabs[points.start[0]], points.start[-1]
    y = points.start[1] if len(points.start) == 3 else 0 * z

    # A segment may straddle two vectors.
    pairs = np.zeros((len(x), 2 * lanes), points.weights.dtype)
    np.put_along_axis(pairs, x[:, None] % lanes + np.arange(SEGMENT), points.weights, axis=1)
    pairs = pairs.reshape(-1, 2, lanes)
    segment, is_second = np.nonzero(pairs.any(axis=2))
    weights = layout.zeros(len(segment), lanes)
    weights[...] = pairs[segment, is_second]

    positions = np.array([z[segment], y[segment], x[segment] // lanes + is_second])
    items = np.concatenate(
        [_updating_items(layout, schedule, n, positions) for n in range(schedule.height)]
    )
    order = np.argsort(items, kind="stable")[np.count_nonzero(items < 0) :]
    return InterpolationWeights(
        channel=points.channel[segment],
        address=(layout.origin + layout.strides @ positions) * fields + points.field[segment],
        block=np.ascontiguousarray(positions.T // [BLOCK, BLOCK, 1]),
        weights=weights,
        order=order % max(len(segment), 1),
        item_starts=np.searchsorted(items[order], np.arange(len(schedule.time_levels) + 1)),
        chunks=int(_chunk_numbers(schedule)[items[order]].max(initial=-1)) + 1,
    )


def _chunk_numbers(schedule: Schedule) -> np.ndarray:
    """Return the chunk to which each work item belongs."""
    counts = np.diff(schedule.item_starts)
    return np.repeat(np.indices(counts.shape)[1].ravel(), counts.ravel())


def _updating_items(
    layout: CpuLayout, schedule: Schedule, time_level: int, positions: np.ndarray
) -> np.ndarray:
    """Return the work item of one time level that updates each position, given as (z, y, vector).

    It is -1 where none does. The items of a time level are sorted by tile, and then by slab.
    """
    tiled_axis = 1 if len(layout.domain.shape) == 3 else 2
    slabs, across = layout.shape[0], positions[tiled_axis]
    items = np.flatnonzero(schedule.time_levels == time_level)
    corners = schedule.update_boxes[items, :, 0].T
    tile_starts = np.unique(corners[tiled_axis])
    tile_start = tile_starts[np.searchsorted(tile_starts, across, "right") - 1]
    keys = corners[tiled_axis] * slabs + corners[0]
    found = items[np.searchsorted(keys, tile_start * slabs + positions[0], "right") - 1]
    first, end = schedule.update_boxes[found, tiled_axis].T
    return np.where((first <= across) & (across < end), found, -1)
