"""Trace editing: tests for dead, clipped and corrupt traces."""

from math import isfinite

import numpy as np
import scipy
from scipy import ndimage

from seistomo.survey.gather import Gather

_FLAT_PEAK_RATIO = 0.55
"""The ratio of a peak's widths at 90% and 60% of its height, above which it counts as clipped.

A cosine has 0.49, and a square wave has 1.
"""

_DEAD_TRACE_RATIO = 12.0
"""How many times weaker than the trend with distance a trace must be to count as dead."""

_STRONG_TRACE_RATIO = 100.0
"""How many times stronger than its neighbours a trace must be to count as an outlier."""

_MOST_FITTED = 1000
"""The most traces to which the trend is fitted. Its cost grows with the square of their number."""

_FILL_VALUES = np.array([999.25, 999, 9999, 99999, 999999, 12345, 1e20, 1e30, 9.96921e36, 2.0**31])
"""The sizes of the numbers with which programs mark a missing sample."""


def defect(samples: np.ndarray, gain: float = 1.0) -> str:
    """Return the reason why a trace is certainly corrupt, dead or clipped, or "" if it is not.

    `gain` is the factor that has been applied to the stored numbers.
    """
    if not len(samples):
        return "it holds no samples"
    lowest, highest = float(samples.min()), float(samples.max())
    if not isfinite(highest - lowest):
        return "it holds values that are not finite"
    if lowest == highest:
        return "it is dead: every sample is the same"
    peak = max(highest, -lowest)
    for extreme in highest, lowest:
        if _is_fill_value(samples, extreme, gain):
            return f"it holds a fill value: {extreme / gain:g}"
    for sign, extreme in (1, highest), (-1, lowest):
        at_top = samples == extreme
        if sign * extreme <= 0.5 * peak or np.count_nonzero(at_top) < 3:
            continue
        held = ndimage.binary_opening(at_top, np.ones(3))
        # A smooth peak in whole counts is flat too, but is not entered with a jump.
        steps, is_inside = abs(np.diff(samples)), held.any() and not (held[0] or held[-1])
        if is_inside and _entry_step(steps, held) > 8 * steps[steps > 0].min():
            return f"it is clipped: {held.sum()} samples stay at its extreme value"
    return ""


def _is_fill_value(samples: np.ndarray, extreme: float, gain: float) -> bool:
    """Return whether a trace's extreme is a usual marker, far outside the range of the rest."""
    stored = abs(extreme / gain)
    if stored < 998 or abs(stored / _FILL_VALUES - 1).min() > 1e-6:
        return False
    others = samples[samples != extreme]
    gap = abs(others - extreme).min()
    is_marker = stored == 999.25 and np.count_nonzero(samples == extreme) > 1
    return bool(is_marker or gap > 3 * np.ptp(others))


def is_saturated(samples: np.ndarray, gain: float, full_scale: float) -> bool:
    """Return whether a trace's peaks are flattened near `full_scale`, its file's largest count.

    A seismograph's filters and stacking round off a clipped peak, so that no two samples are equal
    and `defect` does not find it. A ceiling shows only if two or more peaks reach it.
    """
    centred = samples - np.median(samples)
    if (peak := abs(centred).max()) / abs(gain) < 0.7 * full_scale:
        return False
    at_top, at_shoulder = (abs(centred) > height * peak for height in (0.9, 0.6))
    peaks = np.count_nonzero(np.diff(at_top, prepend=False) & at_top)
    if peaks < 2 or at_top.sum() < 5 or at_top.sum() <= _FLAT_PEAK_RATIO * at_shoulder.sum():
        return False
    # Counted in whole samples, the width of a narrow peak can be far off.
    fine = abs(np.interp(np.arange(0, len(samples), 0.1), np.arange(len(samples)), centred))
    top, shoulder = (np.count_nonzero(fine > height * peak) for height in (0.9, 0.6))
    return bool(top > 0.98 * _FLAT_PEAK_RATIO * shoulder)


def strong_traces(gather: Gather) -> np.ndarray:
    """Flag the traces that are far stronger than their neighbours by distance, on either side."""
    flagged, rms = np.zeros(len(gather.channels), bool), gather.traces.std(axis=1)
    components = np.array([channel.component for channel in gather.channels])
    for component in set(components):
        rows = np.flatnonzero((components == component) & (gather.distances > 0))
        rows = rows[np.argsort(gather.distances[rows], kind="stable")]
        if len(rows) < 4:
            continue
        windows = np.lib.stride_tricks.sliding_window_view(np.pad(rms[rows], 3, "reflect"), 7)
        sides = np.maximum(np.median(windows[:, :3], axis=1), np.median(windows[:, 4:], axis=1))
        # Next to the source, amplitudes can rise with the inverse square of the distance.
        distances = gather.distances[rows]
        near_field = (np.r_[distances[2:], distances[-2:]] / distances).clip(1, None) ** 2
        near_field[3:] = 1
        flagged[rows] = rms[rows] > _STRONG_TRACE_RATIO * sides * near_field
    return flagged


def weak_traces(gather: Gather) -> np.ndarray:
    """Flag the traces that are far weaker than their component's decay with distance predicts.

    The decay is a power law, fitted by repeated medians, and needs six or more distances.
    """
    flagged = np.zeros(len(gather.channels), bool)
    components = np.array([channel.component for channel in gather.channels])
    for component in set(components):
        rows = np.flatnonzero((components == component) & (gather.distances > 0))
        near_field = 0.1 * gather.distances.max()  # within which amplitudes stop rising
        distance = np.log(gather.distances[rows] + near_field)
        if len(np.unique(distance)) >= 6:
            log_rms = np.log(gather.traces[rows].std(axis=1) + np.finfo(float).tiny)
            some = _spread_evenly(distance)
            slope, intercept = scipy.stats.siegelslopes(log_rms[some], distance[some])
            flagged[rows] = log_rms < intercept + slope * distance - np.log(_DEAD_TRACE_RATIO)
    return flagged


def thinned(gather: Gather) -> Gather:
    """Return a gather of few enough traces for a fit through all pairs of them."""
    if len(gather.channels) <= _MOST_FITTED:
        return gather
    return gather.select(np.isin(np.arange(len(gather.channels)), _spread_evenly(gather.distances)))


def _spread_evenly(distances: np.ndarray) -> np.ndarray:
    """Return the rows of up to `_MOST_FITTED` traces, at equal steps in the order of distance."""
    return np.argsort(distances, kind="stable")[:: -(-len(distances) // _MOST_FITTED)]


def _entry_step(steps: np.ndarray, held: np.ndarray) -> float:
    """Return the largest step into or out of the samples that are held at the extreme value."""
    return float(steps[held[1:] != held[:-1]].max())
