"""Sorting recordings into shot gathers, with a reason for each trace that is left out."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from math import floor, inf
from pathlib import Path

import numpy as np
import scipy

from seistomo._base.arguments import check_positive
from seistomo._base.errors import InputError, listed
from seistomo._base.signals import Times, resampling
from seistomo.io.recording import Recording
from seistomo.processing import screening
from seistomo.processing.matching import AssignedRecording, KnownGeometry, match, recorded_spreads
from seistomo.survey.fibre import cable_gauges, with_gauges
from seistomo.survey.gather import NOISE_BINS, Gather, Rejection
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.source import Position, Source, SourcePoint

_log = logging.getLogger(__name__)

_MIN_NOISE_SAMPLES = 32


@dataclass(frozen=True)
class Selection:
    """Which recordings go into gathers, and how they are prepared."""

    components: Collection[str]
    duration: float = inf
    """The seconds after the origin time that are kept."""
    stack: bool = False
    """Whether to average repeated shots of the same source."""
    remove_dc: bool = False
    """Whether to remove each trace's DC offset, as field data need."""
    screen: bool = False
    """Whether to reject also the traces that only look saturated or unplugged."""


def make_gathers(
    recordings: Iterable[Recording],
    sources: Sequence[Source] | None = None,
    stations: Sequence[Station] | None = None,
    *,
    component: str = "Z",
    gauge_length: float | None = None,
    stack: bool = False,
) -> list[Gather]:
    """Sort recordings into shot gathers, each on one time axis that starts at the shot.

    A recording is assigned to a source by its file's name, its headers or its time, and to a
    station by its name, its channel number or its position. Traces that are dead, clipped or
    unassigned are left out, with a warning in the log. No instrument response is removed.

    Parameters
    ----------
    recordings : iterable of Recording
        The traces of one or more files, from `seistomo.io.read_recordings`.
    sources : sequence of Source, optional
        The sources. By default they are placed by the trace headers, and have no mechanism.
    stations : sequence of Station, optional
        The stations. By default they are placed by the trace headers.
    component : str
        The component of the traces whose headers name none: "E", "N", "Z", or "H" for pressure.
    gauge_length : float, optional
        For fibre (DAS), the gauge length in metres. Traces that name no component are then F, and
        the cable runs through the `stations`, or else through the traces, in their order.
    stack : bool
        Whether to average repeated shots that have the same position, mechanism and wavelet.

    Returns
    -------
    list of Gather
        One gather for each source that has usable traces.

    Raises
    ------
    InputError
        If a position is given by neither the arguments nor the headers, or no trace can be used.

    Examples
    --------
    >>> import numpy, obspy, tempfile
    >>> from seistomo.io import read_recordings
    >>> trace = obspy.Trace(numpy.sin(numpy.arange(100.0)), {"station": "R1", "delta": 0.002})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     trace.write(f"{folder}/S1.mseed")
    ...     recordings = read_recordings(f"{folder}/S1.mseed", dimensions=2)
    >>> [gather] = make_gathers(recordings, [Source("S1", (0, 0))], [Station("R1", (30, 0))])
    >>> gather.source.name, gather.offsets.tolist(), gather.traces.shape
    ('S1', [30.0], (1, 100))
    """
    files = defaultdict(list)
    for recording in recordings:
        if recording.is_reversed:
            recording = replace(recording, samples=-recording.samples, is_reversed=False)
        files[recording.path].append(recording)
    _check_same_dimensions(sources, stations, [each for file in files.values() for each in file])
    check_positive("gauge_length", gauge_length, "metres")
    component = "F" if gauge_length else component
    matched, unmatched = match(list(files.values()), KnownGeometry(sources, stations, component))
    components = {each.channel.component for each in matched}
    gathers, unusable = sort_into_gathers(matched, Selection(components, stack=stack))
    reasons = listed((f"{each.trace}: {each.reason}" for each in unmatched + unusable), most=3)
    if not gathers:
        raise InputError(
            f"None of the `recordings` can be used ({reasons or 'there are none'}). Check them, "
            "and the `sources` and `stations`."
        )
    if reasons:
        _log.warning(f"Traces that are left out: {reasons}.")
    if gauge_length:
        gauges = cable_gauges([stations] if stations else recorded_spreads(matched), gauge_length)
        gathers = [replace(each, channels=with_gauges(each.channels, gauges)) for each in gathers]
    return gathers


def sort_into_gathers(
    matched: Sequence[AssignedRecording], selection: Selection
) -> tuple[list[Gather], list[Rejection]]:
    """Screen, stack and resample matched recordings, and return the gathers and the rejections."""
    usable, rejected = _screen(matched, selection)
    stacked = stack_sources([each.source for each in matched]) if selection.stack else {}
    shots: dict[Source, dict[Channel, list[AssignedRecording]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for each in usable:
        shots[stacked.get(each.source, each.source)][each.channel].append(each)

    gathers = []
    for source, channels in shots.items():
        for channel, repeats in list(channels.items()):
            if reason := _conflict(repeats, selection):
                rejected += [each.rejection(reason) for each in channels.pop(channel)]
        if channels:
            gather = _resampled_gather(source, channels, selection)
            weak = (
                screening.weak_traces(gather) if selection.screen else np.zeros(len(channels), bool)
            )
            rejected += gather.rejections(weak, "it is dead: far weaker than the traces around it")
            gathers.append(gather.select(~weak))
    return gathers, rejected


def stack_sources(sources: Sequence[Source]) -> dict[Source, Source]:
    """Map each source to the first that has its position, mechanism, wavelet and array points."""
    first: dict[object, Source] = {}
    return {
        s: first.setdefault((s.position, s.force, s.moment, s.wavelet, s.points), s)
        for s in sources
    }


def exclusion_key(matched: AssignedRecording) -> str:
    """Return the name that excludes a trace: by its station if it names one, or by its number."""
    recording = matched.recording
    channel = matched.channel.station.name if recording.station else recording.channel
    return f"{matched.source.name}:{channel or recording.number}"


def exclusion_keys(matched: AssignedRecording) -> set[str]:
    """Return the names that exclude a trace: "source", "source:channel", "*:channel"."""
    recording = matched.recording
    source = matched.source.name
    channels = (
        recording.station and matched.channel.station.name,
        recording.station and matched.channel.name,
        recording.channel or recording.number,
    )
    return {source} | {
        f"{shot}:{channel}" for shot in (source, "*") for channel in channels if channel
    }


def _check_same_dimensions(
    sources: Sequence[Source] | None,
    stations: Sequence[Station] | None,
    recordings: Sequence[Recording],
) -> None:
    """Refuse a mixture of 2-D and 3-D positions."""
    positions: list[Position | None] = [each.position for each in sources or ()]
    positions += [each.position for each in stations or ()]
    positions += [p for each in recordings for p in (each.source_position, each.station_position)]
    if len({len(position) for position in positions if position}) > 1:
        raise InputError(
            "The `recordings`, `sources` and `stations` mix 2-D and 3-D positions. Read them all "
            "with the same `dimensions`."
        )


def _screen(
    matched: Sequence[AssignedRecording], selection: Selection
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Split recordings into the usable ones, and rejections of the unwanted or defective ones."""
    full_scale: dict[Path, float] = defaultdict(float)
    for recording in (each.recording for each in matched if selection.screen):
        counts = np.nan_to_num(abs(recording.samples / recording.gain), posinf=0).max(initial=0)
        full_scale[recording.path] = max(full_scale[recording.path], counts)

    def rejection_reason(each: AssignedRecording) -> str:
        if each.channel.component not in selection.components:
            return f"its component is {each.channel.component}, not {listed(selection.components)}"
        samples = _in_use(each, selection.duration)[1]
        if len(samples) < 2:
            return f"it misses the time in use: it runs from {each.delay:g} to {each.end:g} s"
        if reason := screening.defect(samples):
            return reason
        if selection.screen and screening.is_saturated(
            samples, each.recording.gain, full_scale[each.recording.path]
        ):
            return "it is clipped: its peaks are flat"
        return ""

    reasons = [rejection_reason(each) for each in matched]
    rejected = [
        each.rejection(reason) for each, reason in zip(matched, reasons, strict=True) if reason
    ]
    return [each for each, reason in zip(matched, reasons, strict=True) if not reason], rejected


def _conflict(repeats: Sequence[AssignedRecording], selection: Selection) -> str:
    """Return the reason why several recordings of a channel cannot be used together, or ""."""
    if len({(each.recording.path, each.recording.source) for each in repeats}) < len(repeats):
        are_segments = (
            len({each.recording.code for each in repeats}) == 1 and repeats[0].recording.code
        )
        return (
            "it has a gap or an overlap"
            if are_segments
            else "its file has another trace for the same place and component"
        )
    if len(repeats) > 1 and not selection.stack:
        return "its channel is recorded in several files: keep one, or set data.stack"
    return ""


def _in_use(each: AssignedRecording, duration: float) -> tuple[Times, np.ndarray]:
    """Return the times and the samples from the source's onset to `duration`."""
    start = _onset(each.source)
    interval = each.recording.interval
    samples = each.recording.samples
    first = max(0, -floor((each.delay - start) / interval + 1e-3))
    last = floor(min((duration - each.delay) / interval + 1e-3, len(samples) - 1))
    kept = samples[first : max(last + 1, 0)]
    return Times(each.delay + first * interval, interval, len(kept)), kept


def _onset(source: Source) -> float:
    """Return the time at which a source begins to radiate, or 0 if that is not before 0."""
    function = source.time_function
    default = function.centre - function.half_duration if function else 0
    onsets = [
        point.delay + (wavelet.onset if (wavelet := point.wavelet or source.wavelet) else default)
        for point in source.points or [SourcePoint(offset=())]
    ]
    return min(*onsets, 0)


def _noise_spectrum(each: AssignedRecording) -> np.ndarray:
    """Return the mean square in each of NOISE_BINS before the source's onset, or 0 if unknown."""
    interval = each.recording.interval
    before = each.recording.samples[: max(floor((_onset(each.source) - each.delay) / interval), 0)]
    if len(before) < _MIN_NOISE_SAMPLES or not np.isfinite(before).all():
        return np.zeros(len(NOISE_BINS) - 1)
    frequencies, density = scipy.signal.periodogram(
        before, 1 / interval, "hann", 4 * len(before), "linear"
    )
    return np.histogram(frequencies, NOISE_BINS, weights=density * frequencies[1])[0]


def _resampled_gather(
    source: Source, channels: dict[Channel, list[AssignedRecording]], selection: Selection
) -> Gather:
    """Resample a source's recordings onto one time axis, and average the repeats of each channel.

    The axis has the coarsest sample interval, and keeps the sample times of a trace that has it.
    """
    used = {
        each: _in_use(each, selection.duration)[0]
        for repeats in channels.values()
        for each in repeats
    }
    coarsest = max(used.values(), key=lambda times: times.interval)
    interval = coarsest.interval
    start = min(times.start for times in used.values())
    end = max(times.end for times in used.values())
    before = floor((coarsest.start - start) / interval + 1e-3)
    after = floor((end - coarsest.start) / interval + 1e-3)
    times = Times(coarsest.start - before * interval, interval, before + after + 1)

    matrices = {}
    traces, spans = [], []
    for repeats in channels.values():
        resampled = []
        for each in repeats:
            samples = each.recording.samples
            own = each.times
            if own not in matrices:
                matrices[own] = resampling(own, times)
            offset = np.median(_in_use(each, selection.duration)[1]) if selection.remove_dc else 0
            resampled.append(matrices[own] @ np.nan_to_num(samples - offset, posinf=0, neginf=0))
        traces.append(np.mean(resampled, axis=0))
        spans.append(
            (max(used[each].start for each in repeats), min(used[each].end for each in repeats))
        )
    labels = [repeats[0].recording.label for repeats in channels.values()]
    # The mean of n repeats has 1 / n^2 of the sum of their noise powers.
    noise = np.array(
        [sum(map(_noise_spectrum, each)) / len(each) ** 2 for each in channels.values()]
    )
    gather = Gather(source, list(channels), times, np.array(traces), np.array(spans), labels, noise)
    return replace(gather, traces=gather.traces * gather.recorded())
