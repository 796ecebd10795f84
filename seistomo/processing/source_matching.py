"""Which source each recording belongs to."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import cached_property
from itertools import pairwise
from urllib.parse import unquote

from seistomo._base.errors import InputError
from seistomo._base.files import file_stem
from seistomo.io.recording import Recording
from seistomo.processing.known_geometry import KnownGeometry, Neighbours
from seistomo.survey.source import EPOCH, Source

ROUNDED_DEGREES = 20.0
"""The metres by which a latitude or a longitude in a header may differ from a table's."""

_ROUNDED_METRES = 0.05
"""The same for a position on the map."""

NO_SOURCE = "its file's name, headers and time name no source in the table"

ShotRecordings = tuple[Source | None, list[Recording]]
"""The recordings that one file has of a source. Those that belong to none come under None."""


def split_by_source(
    files: Sequence[Sequence[Recording]], geometry: KnownGeometry
) -> list[ShotRecordings]:
    """Split each file's recordings by source. Their headers alone decide this."""
    table = None if geometry.sources is None else _SourceTable(geometry, _continued(files))
    times = defaultdict(set)
    for each in (each for recordings in files for each in recordings if each.source_time):
        times[each.source].add(each.source_time)
    shots: list[ShotRecordings] = []
    for recordings in files:
        by_name = defaultdict(list)
        for each in recordings:
            by_name[_shot_key(each)].append(each)
        is_alone = len(by_name) == 1 and not recordings[0].shares_file
        groups: dict[Source | None, list[Recording]] = defaultdict(list)
        found: dict[object, Sequence[Source | None]] = {}
        for each in recordings:
            is_continued = table and each in table.continued
            if (key := (_shot_key(each), each.start, len(each.samples), is_continued)) not in found:
                shot = by_name[_shot_key(each)]
                found[key] = (
                    table.sources_of(each, _first_live(shot), is_alone)
                    if table
                    else [
                        _source_from_headers(shot, is_alone, len(times[each.source]) > 1, geometry)
                    ]
                )
            for source in found[key] or [None]:
                groups[source].append(each)
        shots += groups.items()
    _check_distinct([source for source, _ in shots if source])
    if table is None:
        _check_placed_by_offsets(shots)
    return shots


def check_one_position(recordings: Sequence[Recording]) -> None:
    """Refuse a shot whose headers put its source in several places."""
    first = _first_live(recordings)
    for other in (each for each in recordings if not each.defect):
        if other.source_position != first.source_position:
            raise InputError(
                f"{other.origin}: the source is at {other.source_position}, but at "
                f"{first.source_position} in trace {first.number} of the same record. If the "
                "record numbers are not those of shots, as in a receiver gather, set "
                "`SegyConventions.bytes` to { record = 0 }. Or give survey.sources."
            )


def _shot_key(recording: Recording) -> object:
    return recording.source, recording.is_listed and recording.source_position


def _first_live(recordings: Sequence[Recording]) -> Recording:
    return next((each for each in recordings if not each.defect), recordings[0])


def _source_from_headers(
    recordings: Sequence[Recording], is_alone: bool, is_name_shared: bool, geometry: KnownGeometry
) -> Source | None:
    """Return the source that one shot's headers describe, named after the file if it is alone."""
    first = _first_live(recordings)
    position = first.source_position
    if position is None and first.offset and geometry.dimensions == 2:
        position = 0.0, first.offset[1]
    if position is None and first.defect and not is_alone:
        return None
    if position is None:
        raise InputError(
            f"{first.path}: the source cannot be placed, as {first.no_position_reason}. Give a "
            "table in survey.sources."
        )
    name = first.source if first.source and (first.is_listed or not is_alone) else first.path.stem
    time = first.source_time
    if first.lag is not None:  # A SAC file holds one trace, so its name is not its event's.
        place = ",".join(f"{value:.0f}" for value in position)
        stamp = f"{time:%Y%m%dT%H%M%S}" if time else place
        name = "-".join(filter(None, [first.source, stamp * (is_name_shared or not first.source)]))
    return Source(
        name, position, geometry.force, time=time, origin=first.origin, magnitude=first.magnitude
    )


def _check_distinct(sources: Sequence[Source]) -> None:
    """Refuse two different sources with the same name."""
    named: dict[str, Source] = {}
    for source in sources:
        if (first := named.setdefault(source.name, source)) != source:
            raise InputError(
                f"{source.origin}: the source's name, {source.name}, is taken by one at another "
                f"place ({first.origin}). Rename a file or renumber its field records."
            )


def _check_placed_by_offsets(shots: Sequence[ShotRecordings]) -> None:
    """Refuse to put several shots at x = 0, as offsets alone would."""
    firsts = [_first_live(recordings) for source, recordings in shots if source]
    if len(firsts) > 1 and (unplaced := [each for each in firsts if not each.source_position]):
        raise InputError(
            f"{unplaced[0].path}: the headers give offsets alone, which do not say where one shot "
            "lies beside another. Give each shot's x in a table, as survey.sources."
        )


def _continued(files: Sequence[Sequence[Recording]]) -> set[Recording]:
    """Return the recordings that run on, without a gap, from or into another file."""
    channels = defaultdict(list)
    for each in (each for file in files for each in file if each.start):
        channels[each.code, each.channel, each.tag].append(each)
    found: set[Recording] = set()
    for pieces in channels.values():
        for first, second in pairwise(sorted(pieces, key=lambda each: each.start or EPOCH)):
            gap = ((second.start or EPOCH) - _end(first)).total_seconds()
            is_later = (second.start or EPOCH) > (first.start or EPOCH) and _end(second) > _end(
                first
            )
            if first.path != second.path and is_later and gap < first.interval / 2:
                found |= {first, second} if -gap < 0.1 * _length(first).total_seconds() else set()
    return found


def _length(recording: Recording) -> timedelta:
    return timedelta(seconds=min(len(recording.samples) * recording.interval, 1e9))


def _end(recording: Recording) -> datetime:
    return (recording.start or EPOCH) + _length(recording)


class _SourceTable:
    """A table of sources, in which to look up recordings."""

    def __init__(self, geometry: KnownGeometry, continued: set[Recording]):
        self.continued = continued
        self._sources, self._geometry = geometry.sources or (), geometry
        self._timed = [source for source in self._sources if source.time]
        self._named = defaultdict(list)
        for source in self._sources:
            for name in {source.name, unquote(file_stem(source.name))}:
                self._named[name.casefold()].append(source)

    def sources_of(self, recording: Recording, first: Recording, is_alone: bool) -> list[Source]:
        """Return the sources of a recording, whose shot has `first` as its first live trace."""
        if first.is_listed and first.source.casefold() in self._named:
            return self._named[first.source.casefold()]
        for candidates in self._by_name_or_position(first, is_alone and not first.is_listed):
            if len(candidates) == 1:
                return candidates
        if timed := self._by_time(recording):
            return timed
        limit = ROUNDED_DEGREES if first.is_geographic else _ROUNDED_METRES
        row = self._neighbours.beside(first.source_position, limit)
        # Sources with an origin time have had their turn, and several may share an epicentre.
        return [] if row is None or self._sources[row].time else [self._sources[row]]

    def _by_name_or_position(self, recording: Recording, is_alone: bool) -> Iterator[list[Source]]:
        """Yield those that the file's name, the header, the folder and the position suggest."""
        path, stem = recording.path, unquote(recording.path.stem).casefold()
        if is_alone:
            yield self._called(stem, path.name.casefold())
            yield self._called(*(stem[: mark.start()] for mark in re.finditer(r"[._\- ]", stem)))
        yield self._called(recording.source.casefold())
        if is_alone:
            folder = path.absolute().parent.name
            called = self._called(folder.casefold(), unquote(folder).casefold())
            yield [each for each in called if folder in (each.name, file_stem(each.name))]
        yield [self._sources[row] for row in self._neighbours.at(recording.source_position)]

    def _by_time(self, recording: Recording) -> list[Source]:
        """Return every source whose origin time a recording covers, or else the last before it.

        A piece of a longer recording belongs to each source for which some of it is needed.
        """
        if (start := recording.start) is None:
            return []
        length = _length(recording).total_seconds()
        delays = {each: (start - (each.time or EPOCH)).total_seconds() for each in self._timed}
        if recording in self.continued:
            first, last = self._geometry.time_in_use
            last = last if last < float("inf") else length
            return [each for each, delay in delays.items() if first - length <= delay <= last]
        near = [each for each, delay in delays.items() if abs(delay) <= length]
        covered = [each for each in near if delays[each] <= 0]
        return covered or sorted(near, key=lambda each: each.time or EPOCH)[-1:]

    def _called(self, *names: str) -> list[Source]:
        return list(dict.fromkeys(each for name in names for each in self._named.get(name, ())))

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours([source.position for source in self._sources])
