"""Reciprocity: making the stations of a survey its sources, where they are the fewer."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from seistomo._base.errors import InputError
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.source import Source


def reciprocal_gathers(gathers: Sequence[Gather]) -> list[Gather]:
    """Sort shot gathers of pressure into receiver gathers, and exchange sources with stations.

    The pressure is the same if a source and a hydrophone change places. A survey of many shots into
    few nodes then takes one simulation for each node. All the shots must have one wavelet.

    Parameters
    ----------
    gathers : sequence of Gather
        The hydrophones' recordings of pressure sources, all on one time axis.

    Returns
    -------
    list of Gather
        One for each station, whose source has that station's name and position. Its channels have
        those of the shots.

    Examples
    --------
    >>> from seistomo._base.signals import Times
    >>> node, times = [Channel(Station("N1", (50, 200)), "H")], Times(0, 0.004, 10)
    >>> shots = [Source(f"S{x}", (x, 8)) for x in (0, 25, 50)]
    >>> reciprocal_gathers([Gather.from_traces(s, node, times, np.ones((1, 10))) for s in shots])
    [<Gather: source N1, 3 traces, 10 samples of 0.004 s>]
    """
    recorded = [each for each in gathers if each.channels]
    by_station: dict[Station, list[tuple[Any, ...]]] = defaultdict(list)
    for gather in recorded:
        _check_reciprocal(gather, recorded[0])
        shot = Channel(Station(gather.source.name, gather.source.position), "H")
        rows = gather.channels, gather.traces, gather.spans, gather.labels, gather.noise
        for channel, *row in zip(*rows, strict=True):
            by_station[channel.station].append((shot, *row))
    if len({station.name for station in by_station}) < len(by_station):
        raise InputError(
            "Reciprocity needs stations that stay in place, and some of these have one name at "
            "several positions. Leave it out."
        )
    found = []
    for station, entries in by_station.items():
        channels, traces, spans, labels, noise = zip(*entries, strict=True)
        source = Source(station.name, station.position, origin=station.origin)
        arrays = np.array(traces), np.array(spans), labels, np.array(noise)
        found.append(Gather(source, channels, recorded[0].times, *arrays))
    return found


def _check_reciprocal(gather: Gather, first: Gather) -> None:
    source = gather.source
    if source.force or source.moment or source.points or source.wavelet:
        raise InputError(
            f"Reciprocity needs pressure sources at single points with one wavelet, which source "
            f"{source.name} is not. Leave it out."
        )
    if not all(channel.is_pressure for channel in gather.channels):
        raise InputError('Reciprocity needs hydrophones alone. Set `components` to "H".')
    if gather.times != first.times:
        raise InputError(
            f"Reciprocity needs one time axis, and those of sources {first.source.name} and "
            f"{source.name} differ. Set `duration` to the shorter record."
        )
