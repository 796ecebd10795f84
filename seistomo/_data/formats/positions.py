"""From coordinates in headers to positions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seistomo._base.survey import Position
from seistomo._data.recording import Recording
from seistomo._data.survey_tables import runs_along_x

Point = tuple[float, float, float]
"""x, y and depth, in metres."""


def placed(
    recordings: Sequence[Recording],
    sources: Sequence[Point | None],
    stations: Sequence[Point | None],
) -> list[Recording]:
    """The recordings of one file with their positions, unless those were never filled in."""
    points = np.array([point for point in (*sources, *stations) if point]).reshape(-1, 3)
    if not np.isfinite(points).all() or len(np.unique(points, axis=0)) < 2:
        return list(recordings)
    if len(stations) > 3 and len(set(stations)) == 1 and len(set(sources)) == 1:
        stations = [None] * len(stations)  # a default that nobody filled in
    return [
        replace(each, source_position=source, station_position=station)
        for each, source, station in zip(recordings, sources, stations, strict=True)
    ]


def on_a_line(recordings: Sequence[Recording]) -> list[Recording]:
    """For a 2-D model: without y, or without positions if y matters."""
    points = [p for each in recordings for p in (each.source_position, each.station_position) if p]
    if points and not runs_along_x(*np.transpose(points)[:2]):
        reason = "its headers' positions do not run along x, and the model is 2-D"
        return [
            replace(each, source_position=None, station_position=None, unplaced=reason)
            for each in recordings
        ]
    return [
        replace(
            each,
            source_position=_no_y(each.source_position),
            station_position=_no_y(each.station_position),
        )
        for each in recordings
    ]


def _no_y(position: Position | None) -> Position | None:
    return position and position[::2]
