"""The identity of catalogued events: which entries are one earthquake, and what each is called."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from math import dist

import numpy as np

from seistomo._base.errors import InputError
from seistomo.survey.source import EPOCH, Source, SourcePoint
from seistomo.survey.wavelet import Wavelet

_SAME_SECONDS, _SAME_METRES = 5.0, 50e3
"""Two entries with one label that lie this close in time and place are versions of one event."""


def with_distinct_names(identifiers: Mapping[Source, str]) -> list[Source]:
    """Rename the events that share a label, after their identifiers or else with their times.

    A name therefore never depends on the order of the events.
    """
    namesakes = defaultdict(list)
    for source in identifiers:
        namesakes[source.name].append(source)
    for first, second in (pair for each in namesakes.values() for pair in combinations(each, 2)):
        apart = abs((first.time or EPOCH) - (second.time or EPOCH)).total_seconds()
        is_close = apart < _SAME_SECONDS and dist(first.position, second.position) < _SAME_METRES
        if (is_close or not apart) and identifiers[first] == identifiers[second]:
            raise InputError(
                f"{second.origin}: the event {second.name} is given otherwise in {first.origin}. "
                "Remove one version, or rename one if they are two events."
            )
    uses = Counter(identifiers.values())

    def name(source: Source) -> str:
        if len(namesakes[source.name]) == 1:
            return source.name
        if (own := identifiers[source]) and uses[own] == 1 and own not in set(namesakes):
            return own
        return f"{source.name}-{source.time or EPOCH:%Y%m%dT%H%M%S}"

    return [replace(source, name=name(source)) for source in identifiers]


def finite_fault(parts: Sequence[Source]) -> Source:
    """Join sub-events into one source, which begins with the earliest of them.

    Each point keeps its own moment tensor and source time function. The source lies at their
    centroid, and has the sum of their tensors.
    """
    first = min(parts, key=lambda part: part.time or EPOCH)
    if len(parts := [part for part in parts if part.moment] or [first]) == 1:
        return parts[0]
    moments = np.array([part.moment for part in parts])
    positions = np.array([part.position for part in parts])
    centroid = np.average(positions, axis=0, weights=np.linalg.norm(moments, axis=1))
    points = (
        SourcePoint(
            tuple((part.position - centroid).tolist()),
            delay=((part.time or EPOCH) - (first.time or EPOCH)).total_seconds(),
            wavelet=Wavelet.from_time_function(part.time_function)
            if part.time_function and part.time_function != first.time_function
            else None,
            moment=part.moment,
        )
        for part in parts
    )
    total = tuple(moments.sum(axis=0).tolist())
    return replace(first, position=tuple(centroid.tolist()), moment=total, points=tuple(points))
