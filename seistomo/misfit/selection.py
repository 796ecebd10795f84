"""Selecting the traces that a misfit uses, and saying why the others are left out."""

from collections.abc import Sequence
from math import dist

import numpy as np

from seistomo.misfit.settings import MisfitSettings
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.windows import MeasurementWindows


def selected_traces(gather: Gather, settings: MisfitSettings) -> np.ndarray:
    """Return a boolean for each trace, which is true if a misfit with these settings uses it."""
    return ~np.any(list(_exclusions(gather, settings).values()), axis=0)


def unused_traces(gather: Gather, all_settings: Sequence[MisfitSettings]) -> list[Rejection]:
    """Return the traces that no stage uses, each with the first reason that the last stage has."""
    unused = ~np.any([selected_traces(gather, settings) for settings in all_settings], axis=0)
    rejections = []
    for reason, applies in _exclusions(gather, all_settings[-1]).items():
        rejections += gather.rejections(unused & applies, reason)
        unused &= ~applies
    return rejections


def _exclusions(gather: Gather, settings: MisfitSettings) -> dict[str, np.ndarray]:
    """Return each reason for leaving out a trace, with a mask of the traces that it applies to."""
    offsets = gather.offsets.round(6)
    first, last = settings.window.edges(offsets)
    overlap = np.minimum(last, gather.spans[:, 1]) - np.maximum(first, gather.spans[:, 0])
    unpicked = np.full(len(offsets), isinstance(settings.windows, MeasurementWindows))
    if isinstance(settings.windows, MeasurementWindows):
        unpicked[[row for row, _ in settings.windows.in_gather(gather)]] = False
    distances = gather.distances if settings.near_field else offsets
    if settings.near_field and any(channel.gauge for channel in gather.channels):
        points = (channel.nearest_point(gather.source) for channel in gather.channels)
        distances = np.array([dist(point, gather.source.position) for point in points])
    return {
        "its offset is outside the range in use": offsets != offsets.clip(*settings.offsets),
        "it was not recording during its time window": overlap <= gather.times.interval,
        "it is nearer its source than the grid resolves": np.less(distances, settings.near_field),
        "no window was picked on it: it is noisy, unlike its synthetic, or turned off": unpicked,
    }
