"""From the coordinates in headers to positions in the model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seistomo.io.frame import NO_PROJECTION, Frame
from seistomo.io.recording import Recording
from seistomo.survey.source import Position

Point = tuple[float, float, float]
"""x, y and depth in metres, or longitude, latitude and depth."""


def are_filled_in(
    sources: Sequence[Point | None], stations: Sequence[Point | None], traces: int
) -> tuple[bool, bool]:
    """Return whether a file's headers place its sources, and whether they place its stations.

    A position that all the traces share is a default that nobody filled in.
    """
    points = np.array([point for point in (*sources, *stations) if point]).reshape(-1, 3)
    if not np.isfinite(points).all() or len(np.unique(points, axis=0)) < 2:
        return False, False
    return True, traces <= 3 or len(set(stations)) > 1 or len(set(sources)) > 1


def in_frame(
    recordings: Sequence[Recording], frame: Frame, outline: Sequence[Recording] = ()
) -> list[Recording]:
    """Return one file's recordings with their positions in the model's frame.

    They lose their positions if the frame cannot hold them. Where they are only a part of the
    file, its `outline` has the traces that lie furthest out.
    """
    if not (placed := [r for r in (*recordings, *outline) if any(_positions(r))]):
        return list(recordings)
    points = list({point for each in placed for point in _positions(each) if point})
    x, y, depth = np.transpose(points)
    if is_geographic := placed[0].is_geographic:
        if abs(y).max() > 90 or abs(x).max() > 360:
            return _unplaced(recordings, "its headers' longitudes and latitudes are out of range")
        if frame.projection is None:
            reason = f"its headers give positions as longitude and latitude, and {NO_PROJECTION}"
            return _unplaced(recordings, reason)
        x, y = frame.projection.places(y, x)
    elif frame.dimensions == 3:
        return list(recordings)
    if not (np.isfinite([x, y]).all() and frame.holds(x, y)):
        reason = "its headers' positions do not run along x, and there is no survey.line"
        return _unplaced(recordings, reason)
    converted: dict[Position | None, Position | None] = {None: None}
    converted |= zip(points, map(frame.position, *np.array([x, y, depth]).tolist()), strict=True)
    return [
        replace(
            each,
            source_position=converted[each.source_position],
            station_position=converted[point := each.station_position],
            north=frame.north(point[1], point[0]) if is_geographic and point else 0.0,
            centre=frame.spherical_centre,
        )
        for each in recordings
    ]


def _positions(recording: Recording) -> tuple[Position | None, Position | None]:
    return recording.source_position, recording.station_position


def _unplaced(recordings: Sequence[Recording], reason: str) -> list[Recording]:
    return [
        replace(each, source_position=None, station_position=None, no_position_reason=reason)
        for each in recordings
    ]
