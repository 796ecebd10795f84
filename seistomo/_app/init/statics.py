"""Static corrections for shots that did not fire at the time that their headers give."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy

from seistomo._app.init.config_writer import ConfigWriter
from seistomo._app.init.first_breaks import threshold_picks
from seistomo._base.signals import Band
from seistomo.misfit.bands import usable_band
from seistomo.processing.gathering import Selection, sort_into_gathers
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.gather import Gather
from seistomo.traveltime.picking import pick_first_breaks
from seistomo.traveltime.picks import concatenate_picks
from seistomo.traveltime.statics import shot_statics

_NEAR_TRACES = 6
"""The number of near-offset first breaks from which a shot's time is found."""
_MIN_SHOTS, _MAX_SHOTS = 3, 40
"""The least and the most sound shots against whose first breaks a static is checked."""


def apply_static_corrections(
    traces: Sequence[AssignedRecording], components: Sequence[str], writer: ConfigWriter
) -> list[AssignedRecording]:
    """Return the traces with their timing corrected, and record the corrections in the config.

    An error that all the shots have in common goes into `data.delay`, and the static corrections
    of single shots into `data.time_corrections`. Gross errors are found from the strong arrivals
    next to each shot, and are then checked and refined with the first breaks.
    """
    given = writer.given.data
    if given and "time_corrections" in given.model_fields_set:
        return _corrected(traces, given.time_corrections)
    # A gather begins at time zero, so the traces are shifted to keep all their samples.
    earliest_delay = min(trace.delay for trace in traces)
    shifted = [replace(trace, delay=trace.delay - earliest_delay) for trace in traces]
    gathers = sort_into_gathers(shifted, Selection(components, remove_dc=True))[0]
    if not gathers:
        return list(traces)
    band = usable_band(gathers)
    period = 1 / band[1]
    shot_times = _shot_times(gathers, band) + earliest_delay
    common_error, statics = _separate_statics(gathers, shot_times, period)

    common_static = 0.0
    if abs(common_error) > 3 * period and not (given and given.delay is not None):
        if len({trace.delay for trace in traces}) == 1:
            delay = _correct_delay(earliest_delay, common_error, period, writer)
            traces = [replace(trace, delay=delay) for trace in traces]
        else:  # No single delay can replace those of the headers, so every shot is corrected.
            common_static = _round_time(common_error - period, period)

    rough = _corrected(traces, {name: each + common_static for name, each in statics.items()})
    gathers = sort_into_gathers(rough, Selection(components, remove_dc=True))[0]
    statics = _refined_statics(gathers, statics)
    statics = {name: round(each + common_static, 6) for name, each in statics.items()}
    statics = {name: static for name, static in statics.items() if static}
    if statics:
        writer.set(
            "data.time_corrections",
            statics,
            "Static corrections: these shots' first breaks are this many seconds late.",
        )
    return _corrected(traces, statics)


def _corrected(
    traces: Sequence[AssignedRecording], statics: Mapping[str, float]
) -> list[AssignedRecording]:
    return [
        replace(trace, delay=trace.delay - statics.get(trace.source.name, 0)) for trace in traces
    ]


def _refined_statics(gathers: Sequence[Gather], rough: Mapping[str, float]) -> dict[str, float]:
    """Return the rough statics, corrected by the first breaks of gathers that they were applied to.

    A rough static is dropped if the first breaks show that the shot was on time. For a shot off the
    end of the spread, that includes any error that the unknown ground on the way could explain.
    """
    suspects = [gather for gather in gathers if rough.get(gather.source.name)]
    sound = [gather for gather in gathers if not rough.get(gather.source.name)]
    if not suspects or len(sound) < _MIN_SHOTS:
        return dict(rough)
    # Each suspect is picked alone, because the picker rejects a shot that is out of time.
    groups = [sound[:: len(sound) // _MAX_SHOTS + 1], *([gather] for gather in suspects)]
    picks = concatenate_picks([pick_first_breaks(group) for group in groups])
    names, counts = np.unique(picks.sources, return_counts=True)
    picks = picks.select(np.isin(picks.sources, names[counts >= _NEAR_TRACES]))
    statics = dict(rough)
    for name, residual in shot_statics(picks).items() if len(picks) else ():
        if rough.get(name):
            earliest = picks.times[picks.sources == name].min() - residual
            tolerance = max(4 * np.median(picks.uncertainties), 0.4 * earliest)
            total = rough[name] + residual
            statics[name] = round(total, 4) if abs(total) > tolerance else 0.0
    return statics


def _shot_times(gathers: Sequence[Gather], band: Band) -> np.ndarray:
    """Return when each shot fired, on the time axis of its own gather.

    Its nearest first breaks are extrapolated to zero offset, with one slowness for all shots.
    """
    picks = []
    for gather in gathers:
        nearest = np.argsort(gather.distances)[:_NEAR_TRACES]
        picks.append((gather.distances[nearest], threshold_picks(gather, band, 0.3)[nearest]))
    slopes = [scipy.stats.siegelslopes(t, x).slope for x, t in picks if np.ptp(x)]
    slowness = max(np.median(slopes), 0) if slopes else 0
    return np.array([np.median(t - slowness * x) for x, t in picks])


def _separate_statics(
    gathers: Sequence[Gather], shot_times: np.ndarray, period: float
) -> tuple[float, dict[str, float]]:
    """Split the shot times into their median and a static correction for each shot, by name.

    A static is zero unless it exceeds both a period and four times the scatter of the times. The
    time of a shot with no station nearby is uncertain, so its static has to exceed four periods.
    """
    has_near_offsets = np.array(
        [gather.distances.min() < 0.15 * gather.distances.max() for gather in gathers]
    )
    reliable_times = shot_times[has_near_offsets] if has_near_offsets.any() else shot_times
    common_error = float(np.median(reliable_times))
    residuals = shot_times - common_error
    scatter = 1.5 * np.median(abs(residuals))  # a robust standard deviation
    tolerances = np.maximum(np.where(has_near_offsets, period, 4 * period), 4 * scatter)
    statics = {
        gather.source.name: _round_time(residual, period) if abs(residual) > tolerance else 0.0
        for gather, residual, tolerance in zip(gathers, residuals, tolerances, strict=True)
    }
    return common_error, statics


def _correct_delay(header_delay: float, error: float, period: float, writer: ConfigWriter) -> float:
    """Set and return the recording delay that removes a timing error common to all shots."""
    if abs(error - 2 * header_delay) < 2 * period:
        delay = -header_delay
        reason = "The recording delay in the headers has the wrong sign."
    else:
        delay = _round_time(header_delay - error + period, period)
        reason = "This recording delay fits the first breaks, and the one in the headers does not."
    writer.set("data.delay", delay, reason)
    return delay


def _round_time(seconds: float, period: float) -> float:
    """Round a time to the decimal place of the period's second significant digit."""
    return round(float(seconds), 1 - int(np.floor(np.log10(period))))
