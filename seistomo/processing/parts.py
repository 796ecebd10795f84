"""A large survey in parts, each of which one process reads and turns into gathers on its own."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from seistomo._base.hashing import digest
from seistomo._base.logs import Message, held_back
from seistomo.io.formats.index import Entry
from seistomo.io.formats.reading import ReadOptions
from seistomo.processing.gathering import exclusion_keys, largest_counts
from seistomo.processing.known_geometry import KnownGeometry
from seistomo.processing.matching import Matched, match_shots
from seistomo.processing.pipeline import Gathering, HeaderCorrections, Preparation
from seistomo.processing.source_matching import NO_SOURCE, split_by_source
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.lazy_gather import describe
from seistomo.survey.source import Source

_LOGGERS = "seistomo.io", "seistomo.processing"

Shots = Sequence[tuple[Source, Entry]]


def shots_of(entries: Sequence[Entry], geometry: KnownGeometry) -> tuple[Shots, list[Rejection]]:
    """Return the entries that each source needs, and a rejection for those that none does."""
    of_header = {header: entry for entry in entries for header in entry.headers}
    shots, rejected = [], []
    for source, headers in split_by_source([entry.headers for entry in entries], geometry):
        entry = replace(of_header[headers[0]], headers=headers)
        if source:
            shots.append((source, entry))
        else:
            rejected += [Rejection(entry.path.stem, label, NO_SOURCE) for label in entry.labels]
    return shots, rejected


def grouped(shots: Shots, stacked: Mapping[Source, Source]) -> list[Shots]:
    """Return the entries of each gather, in which some sources may be stacked."""
    groups = defaultdict(list)
    for source, entry in shots:
        groups[stacked.get(source, source)].append((source, entry))
    return list(groups.values())


@dataclass(frozen=True, eq=False)
class Part:
    """The entries of one gather, with what it takes to read them and to place their traces."""

    shots: Shots
    options: ReadOptions
    geometry: KnownGeometry

    @classmethod
    def of(cls, shots: Shots, options: ReadOptions, geometry: KnownGeometry) -> "Part":
        """Return a part that carries nothing of the other shots, so that it is quick to send."""
        if options.table:
            headers = (header for _, entry in shots for header in entry.headers)
            options = replace(options, table=options.table.only_for(headers))
        names = {source.name for source, _ in shots}
        firsts = {n: geometry.first_stations[n] for n in names if n in geometry.first_stations}
        sources = None if geometry.sources is None else ()
        return cls(shots, options, replace(geometry, sources=sources, first_stations=firsts))

    @property
    def name(self) -> str:
        return self.shots[0][0].name

    def matched(self) -> Matched:
        """Read the traces, and assign them to their channels."""
        shots = [(source, entry.read(self.options)) for source, entry in self.shots]
        return match_shots(shots, self.geometry)


@dataclass(frozen=True, eq=False)
class Steps:
    """The whole pipeline."""

    corrections: HeaderCorrections
    preparation: Preparation
    gathering: Gathering


@dataclass(frozen=True, eq=False)
class Screened:
    """What the driver learns of a part from one pass through the pipeline."""

    gather: Gather | None
    """The gather, if it was asked for and has any traces."""
    description: dict[str, Any]
    """Its attributes other than its large arrays. There are none if it has no traces."""
    checksum: str
    rejected: list[Rejection]
    largest_counts: dict[Path, float]
    exclusions: set[str]
    """The entries of data.exclude that name some of its traces."""
    messages: list[Message]


def screen(keeps_traces: bool, steps: Steps, part: Part) -> Screened:
    """Take a part through the pipeline, to find which of its traces can be used."""
    with held_back(*_LOGGERS) as messages:
        matched, rejected = part.matched()
        excluded = set(steps.preparation.excluded)
        used = set().union(*(exclusion_keys(each) & excluded for each in matched if excluded))
        usable, unprepared = steps.preparation.apply(steps.corrections.apply(matched))
        del matched
        counts = largest_counts(r.recording for r in usable if steps.gathering.selection.screen)
        gathers, unusable = steps.gathering.apply(usable)
    rejected += unprepared + unusable
    if not gathers:
        return Screened(None, {}, "", rejected, counts, used, messages)
    [gather] = gathers
    kept, checksum = (gather, "") if keeps_traces else (None, digest(gather.traces, gather.noise))
    return Screened(kept, describe(gather), checksum, rejected, counts, used, messages)


def read_gather(steps: Steps, part: Part) -> Gather:
    """Return the gather of a part that has been screened. Its messages have been shown by then."""
    with held_back(*_LOGGERS):
        usable = steps.preparation.apply(steps.corrections.apply(part.matched()[0]))[0]
        return steps.gathering.apply(usable)[0][0]
