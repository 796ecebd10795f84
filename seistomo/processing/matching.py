"""Geometry assignment: the source, the channel and the time of each recording."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.recording import Recording
from seistomo.processing.known_geometry import AssignedRecording, KnownGeometry
from seistomo.processing.source_matching import (
    NO_SOURCE,
    ShotRecordings,
    check_one_position,
    split_by_source,
)
from seistomo.processing.station_matching import StationsFromHeaders, StationTable
from seistomo.survey.gather import Rejection
from seistomo.survey.geometry import Channel, Station, is_strain_code
from seistomo.survey.source import EPOCH, Source

_log = logging.getLogger(__name__)

Matched = tuple[list[AssignedRecording], list[Rejection]]
"""The recordings that go on, and the rejections of the others."""


def match(files: Sequence[Sequence[Recording]], geometry: KnownGeometry) -> Matched:
    """Assign each file's recordings to sources and channels, and reject those that fit none.

    A continuous recording is assigned to every source whose origin time it covers.
    """
    return match_shots(split_by_source(files, geometry), geometry)


def match_shots(shots: Sequence[ShotRecordings], geometry: KnownGeometry) -> Matched:
    """Assign recordings whose sources are known to channels, and join those that run on."""
    every = [each for _, recordings in shots for each in recordings]
    stations: StationTable | StationsFromHeaders
    if geometry.stations is None:
        stations = StationsFromHeaders(every, geometry.dimensions)
    else:
        is_known = geometry.highest_channel is not None
        stations = StationTable(
            geometry.stations, geometry if is_known else geometry.with_channels_of(every)
        )
    matched, rejected = [], []
    for source, recordings in shots:
        if source is None:
            rejected += [Rejection(r.path.stem, r.label, r.defect or NO_SOURCE) for r in recordings]
            continue
        if geometry.sources is None:
            check_one_position(recordings)
        origin_time = _origin_time(source, recordings, geometry)
        for each, station in zip(recordings, stations.of(source, recordings), strict=True):
            if isinstance(station, str):
                rejected.append(Rejection(source.name, each.label, station))
            else:
                channel = Channel(station, _component(each, geometry))
                delay = _delay(each, source, origin_time, geometry)
                matched.append(AssignedRecording(source, channel, each, delay, stations.rule))
    return _joined(matched), rejected


def recorded_spreads(matched: Iterable[AssignedRecording]) -> list[list[Station]]:
    """Return the stations that recorded each source, in the order of their traces."""
    spreads = defaultdict(list)
    for each in matched:
        spreads[each.source].append(each.channel.station)
    return list(spreads.values())


def _joined(matched: list[AssignedRecording]) -> list[AssignedRecording]:
    """Join the pieces of a dated recording that follow on without a gap, as hourly files do."""
    pieces = defaultdict(list)
    for each in matched:
        if (own := each.recording).start:
            pieces[each.source, each.channel, own.code, own.tag, own.interval].append(each)
    replacements: dict[AssignedRecording, AssignedRecording | None] = {}
    for every in (each for each in pieces.values() if len(each) > 1):
        first, *others = sorted(every, key=lambda each: each.delay)
        whole = first
        for each in others:
            if (samples := _continuation(whole, each)) is None:
                first = whole = each
                continue
            whole = replace(whole, recording=replace(whole.recording, samples=samples))
            replacements |= {first: whole, each: None}
    return [kept for each in matched if (kept := replacements.get(each, each))]


def _continuation(first: AssignedRecording, second: AssignedRecording) -> np.ndarray | None:
    """Return the samples of two pieces as one, or None if they leave a gap or disagree."""
    before, after = first.recording.samples, second.recording.samples
    position = (second.delay - first.delay) / first.recording.interval
    overlap = len(before) - round(position)
    if not 0 <= overlap < min(len(before), len(after)) or abs(position - round(position)) > 0.25:
        return None
    is_repeated = np.array_equal(before[len(before) - overlap :], after[:overlap])
    return np.concatenate([before, after[overlap:]]) if is_repeated else None


def _component(recording: Recording, geometry: KnownGeometry) -> str:
    """Return the component that a recording names, or else the survey's default."""
    if geometry.component == "F" and is_strain_code(recording.code):
        return "F"  # The last letter is then the cable's direction, or only a number.
    if recording.is_horizontal and not recording.component and geometry.component not in ("E", "N"):
        raise InputError(
            f"{recording.origin} is from a horizontal geophone, and does not say along which axis. "
            'Set survey.components to ["E"] for in-line or ["N"] for cross-line, or give each '
            "trace's component in data.geometry."
        )
    if not (component := recording.component or geometry.component):
        raise InputError(
            f"{recording.origin} does not name its component. Give just one, as in "
            'survey.components = ["Z"].'
        )
    return component


def _origin_time(
    source: Source, recordings: Sequence[Recording], geometry: KnownGeometry
) -> datetime:
    """Return a source's origin time, or else the time of the first sample of its recordings."""
    timed = (each for each in recordings if not geometry.lags or each.lag is None)
    starts = [each.start for each in timed if each.start and each.delay is None]
    if source.time or not starts or abs(min(starts) - EPOCH) < timedelta(days=1):
        return source.time or EPOCH
    if geometry.delay is None:
        _log.warning(
            "A source without a time is taken to fire at the first sample of its file. Give its "
            "time, or data.delay."
        )
    return min(starts)


def _delay(
    recording: Recording, source: Source, origin_time: datetime, geometry: KnownGeometry
) -> float:
    """Return the seconds from the origin time to a recording's first sample."""
    if geometry.delay is not None:
        return geometry.delay
    if geometry.lags and recording.lag is not None:
        return recording.lag
    if recording.start and (source.time or recording.delay is None):
        return (recording.start - origin_time).total_seconds()
    return recording.delay or 0.0
