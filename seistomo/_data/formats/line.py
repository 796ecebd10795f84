"""From coordinates in headers to positions on a 2-D line."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seistomo._data.recording import Recording
from seistomo._data.survey_tables import runs_along_x

Point = tuple[float, float, float]
"""x, y and depth, in metres."""


def placed(
    recordings: Sequence[Recording],
    sources: Sequence[Point | None],
    stations: Sequence[Point | None],
) -> list[Recording]:
    """The recordings of one file with their positions, or with the reason why they have none."""
    points = np.array([point for point in (*sources, *stations) if point]).reshape(-1, 3)
    if not np.isfinite(points).all() or len(np.unique(points, axis=0)) < 2:
        return list(recordings)
    if not runs_along_x(points[:, 0], points[:, 1]):
        return [
            replace(each, unplaced="its headers' positions do not run along x")
            for each in recordings
        ]
    if len(stations) > 3 and len(set(stations)) == 1 and len(set(sources)) == 1:
        stations = [None] * len(stations)  # a default that nobody filled in
    return [
        replace(
            each, source_position=source and source[::2], station_position=station and station[::2]
        )
        for each, source, station in zip(recordings, sources, stations, strict=True)
    ]
