"""The recordings of a survey that is too large to hold: an index here, and the traces in files."""

import logging
from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from seistomo._base.progress import progress_bar
from seistomo.io.formats import asdf
from seistomo.io.formats.index import Entry, index_file
from seistomo.io.formats.reading import ReadOptions
from seistomo.parallel.pool import Call, InProcess
from seistomo.processing import parts
from seistomo.processing.gathering import SATURATED, stack_sources
from seistomo.processing.known_geometry import KnownGeometry
from seistomo.processing.parts import Part, Screened, Steps
from seistomo.processing.pipeline import NOT_CHOSEN
from seistomo.solver.simulator import Simulator
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Channel
from seistomo.survey.lazy_gather import LazyGather
from seistomo.survey.source import Source

_log = logging.getLogger(__name__)

LARGE_BYTES = 50_000_000
"""Files that hold more than this in all are indexed, and read a shot at a time."""

_SAMPLE_SHOTS, _SAMPLE_SAMPLES = 8, 4_000_000
"""The most shots in a sample of the survey, and the samples at which it is cut short."""

_WORK_PER_SAMPLE = 10
"""The cell updates that take as long as reading and processing one sample."""


def is_large(paths: Sequence[Path]) -> bool:
    """Return whether files are too large to be read whole."""
    return sum(path.stat().st_size for path in paths) > LARGE_BYTES


def index_files(
    paths: Sequence[Path], options: ReadOptions, tag: str | None
) -> tuple[list[Entry], int]:
    """Return the entries of all the files, and the number of places that have a station."""
    entries, places = [], []
    with progress_bar("Indexing", len(paths)) as advance:
        for path in paths:
            found, own = index_file(path, options)
            entries += [replace(e, headers=asdf.with_one_tag(e.headers, tag)) for e in found]
            places.append(own)
            advance()
    return entries, len(np.unique(np.concatenate(places)))


def evenly_spread(count: int, most: int) -> list[int]:
    """Return up to `most` of the numbers below `count`, with the first and the last among them."""
    return np.unique(np.linspace(0, count - 1, min(most, count)).round()).astype(int).tolist()


@dataclass(frozen=True, eq=False)
class LargeSurvey:
    """The index of a large survey, with its entries assigned to sources."""

    shots: parts.Shots
    unassigned: Sequence[Rejection]
    options: ReadOptions
    geometry: KnownGeometry
    stack: bool
    stations: int
    """The number of stations that the headers or the table give."""

    @classmethod
    def of(
        cls,
        entries: Sequence[Entry],
        options: ReadOptions,
        geometry: KnownGeometry,
        stack: bool,
        places: int,
    ) -> "LargeSurvey":
        """Assign the entries of an index to sources."""
        by_file = {entry.path: entry for entry in entries}.values()
        geometry = geometry.with_channels_of([each for entry in by_file for each in entry.outline])
        return cls(
            *parts.shots_of(entries, geometry),
            options,
            geometry,
            stack,
            len(geometry.stations or range(places)),
        )

    @cached_property
    def sources(self) -> list[Source]:
        """The sources that have recordings."""
        return list(dict.fromkeys(source for source, _ in self.shots))

    def parts(self, chosen: Collection[str] | None) -> list[Part]:
        """Return a part for each gather of the chosen sources, or else of all."""
        shots = [each for each in self.shots if chosen is None or each[0].name in chosen]
        stacked = stack_sources([source for source, _ in shots]) if self.stack else {}
        return [
            Part.of(each, self.options, self.geometry) for each in parts.grouped(shots, stacked)
        ]

    def not_chosen(self, chosen: Collection[str] | None) -> list[Rejection]:
        """Return the rejections of the shots that are not chosen, without reading them."""
        others = (each for each in self.shots if chosen is not None and each[0].name not in chosen)
        return [
            Rejection(s.name, label, NOT_CHOSEN) for s, entry in others for label in entry.labels
        ]


def sample_of(every: Sequence[Part]) -> list[Part]:
    """Return a few evenly spread parts, and those with the largest file's outermost stations."""
    typical = max(int(np.median(list(map(samples_in, every)))), 1)
    numbers = evenly_spread(len(every), min(_SAMPLE_SHOTS, _SAMPLE_SAMPLES // typical + 1))
    outermost = [n for n, part in enumerate(every) if any(e.is_outermost for _, e in part.shots)]
    numbers += [outermost[n] for n in evenly_spread(len(outermost), len(numbers) // 2 + 1)]
    return [every[number] for number in sorted(set(numbers))]


def samples_in(part: Part) -> int:
    """Return the number of samples in all of a part's traces."""
    return sum(entry.samples for _, entry in part.shots)


def screened_gathers(
    every: Sequence[Part], steps: Steps, simulator: Simulator | None, keeps_traces: bool
) -> tuple[list[Gather], list[Rejection], set[str]]:
    """Return the gathers of some parts, the rejections, and the exclusions that named a trace.

    Unless `keeps_traces`, the gathers hold no samples, and read them again when they are needed.
    """
    found = _screen(every, steps, simulator, keeps_traces)
    # Whether a peak is saturated depends on the largest count in its whole file.
    full_scales: dict[Path, float] = {}
    for path, count in (item for each in found.values() for item in each.largest_counts.items()):
        full_scales[path] = max(count, full_scales.get(path, 0.0))

    def steps_for(part: Part) -> Steps:
        own = {path: full_scales[path] for path in found[part].largest_counts}
        selection = replace(steps.gathering.selection, full_scales=own)
        return replace(steps, gathering=replace(steps.gathering, selection=selection))

    gathers, rejected, exclusions = [], [], set()
    for part in every:
        own, screened = steps_for(part), found[part]
        if any(each.reason == SATURATED for each in screened.rejected):
            screened = parts.screen(keeps_traces, own, part)
        rejected += screened.rejected
        exclusions |= screened.exclusions
        if screened.description:
            read = partial(parts.read_gather, own, part)
            gathers.append(
                screened.gather or LazyGather.of(screened.description, read, screened.checksum)
            )
    for level, message in dict.fromkeys(m for part in every for m in found[part].messages):
        _log.log(level, message)
    return gathers, rejected, exclusions


def _screen(
    every: Sequence[Part], steps: Steps, simulator: Simulator | None, keeps_traces: bool
) -> dict[Part, Screened]:
    """Screen each part, on the workers if there are any, and keep one copy of each channel."""
    task = partial(parts.screen, keeps_traces)
    calls = [Call(f"the recordings of {part.name}", task, (steps, part)) for part in every]
    work = _WORK_PER_SAMPLE * sum(map(samples_in, every))
    results = simulator.completed(calls, work) if simulator else InProcess().completed(deque(calls))
    channels: dict[Channel, Channel] = {}
    found, part_of = {}, dict(zip(calls, every, strict=True))
    with progress_bar("Reading", len(calls)) as advance:
        for call, screened in results:
            if own := screened.description:
                own["channels"] = [channels.setdefault(each, each) for each in own["channels"]]
            found[part_of[call]] = screened
            advance()
    return found
