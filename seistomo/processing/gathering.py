"""Sorting recordings into shot gathers, with a reason for each trace that is left out."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import floor, inf, isfinite
from pathlib import Path

import numpy as np
import scipy

from seistomo._base.errors import listed
from seistomo._base.signals import Times, resampling
from seistomo.io.recording import Recording
from seistomo.processing import screening
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.gather import NOISE_BINS, Gather, Rejection
from seistomo.survey.geometry import Channel
from seistomo.survey.source import Source, SourcePoint

SAME_PLACE = "its file has another trace for the same place and component"
SATURATED = "it is clipped: its peaks are flat"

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
    full_scales: Mapping[Path, float] = field(default_factory=dict)
    """The largest count in each file, where the recordings are only a part of it."""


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
            gathers.append(gather.select(~weak) if weak.any() else gather)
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


def largest_counts(recordings: Iterable[Recording]) -> dict[Path, float]:
    """Return the size of the largest stored number in each file's recordings."""
    found: dict[Path, float] = {}
    for each in recordings:
        if not isfinite(peak := float(abs(each.samples).max(initial=0))):
            peak = np.nan_to_num(abs(each.samples), posinf=0).max()
        found[each.path] = max(found.get(each.path, 0.0), peak / abs(each.gain))
    return found


def _screen(
    matched: Sequence[AssignedRecording], selection: Selection
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Split recordings into the usable ones, and rejections of the unwanted or defective ones."""
    own = largest_counts(each.recording for each in matched if selection.screen)
    full_scale = {path: max(own[path], selection.full_scales.get(path, 0)) for path in own}

    def rejection_reason(each: AssignedRecording) -> str:
        if each.channel.component not in selection.components:
            return f"its component is {each.channel.component}, not {listed(selection.components)}"
        samples = _in_use(each, selection.duration)[1]
        if len(samples) < 2:
            return f"it misses the time in use: it runs from {each.delay:g} to {each.end:g} s"
        if reason := screening.defect(samples, each.recording.gain):
            return reason
        if selection.screen and screening.is_saturated(
            samples, each.recording.gain, full_scale[each.recording.path]
        ):
            return SATURATED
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
        return "it has a gap or an overlap" if are_segments else SAME_PLACE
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
    if not (function or source.wavelet or source.points):
        return 0.0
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

    matrices = {own: resampling(own, times) for own in {each.times for each in used}}
    traces, spans = np.zeros((len(channels), times.count)), []
    for trace, repeats in zip(traces, channels.values(), strict=True):
        for each in repeats:
            samples = each.recording.samples
            if selection.remove_dc:
                samples = samples - np.median(_in_use(each, selection.duration)[1])
            if not isfinite(samples.sum()):
                samples = np.nan_to_num(samples, posinf=0, neginf=0)
            trace += matrices[each.times] @ samples
        trace /= len(repeats)
        spans.append(
            (max(used[each].start for each in repeats), min(used[each].end for each in repeats))
        )
    labels = [repeats[0].recording.label for repeats in channels.values()]
    # The mean of n repeats has 1 / n^2 of the sum of their noise powers.
    noise = np.zeros((len(channels), len(NOISE_BINS) - 1))
    for row, repeats in zip(noise, channels.values(), strict=True):
        if any(each.delay < _onset(each.source) for each in repeats):
            row += sum(map(_noise_spectrum, repeats)) / len(repeats) ** 2
    gather = Gather(source, list(channels), times, traces, np.array(spans), labels, noise)
    traces *= gather.recorded()
    return gather
