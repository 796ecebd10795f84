"""The depth of a marine survey's sea floor: from the user, the headers, the nodes or the data."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from seistomo._app.build.topography import build_bathymetry
from seistomo._app.init.config_writer import ConfigWriter
from seistomo._app.init.geometry import average_in_bins
from seistomo._app.init.water_layer import DirectWave, NearTraces, reflection_depth
from seistomo.io.elevations import topography_from_points
from seistomo.model.topography import Topography, elevations_at
from seistomo.processing.known_geometry import AssignedRecording

_log = logging.getLogger(__name__)

_BATHYMETRY = "bathymetry.csv"

_DEEPEST_TOW = 60.0
"""Where no water depth is known, hydrophones below this many metres lie on the sea floor."""

_MOST_POINTS = 400

Floor = Topography | float


def configure_bathymetry(
    traces: Sequence[AssignedRecording],
    shots: Sequence[NearTraces],
    direct: DirectWave,
    bounds: np.ndarray,
    writer: ConfigWriter,
) -> Floor:
    """Set model.bathymetry, and return the floor. `bounds` is the survey's, [(x, [y]), 2]."""
    spans = {
        axis: (first, last) for axis, (first, last) in zip("xy", bounds.tolist(), strict=False)
    }
    if writer.given.model.bathymetry is not None:
        with writer.draft({}) as (config, _):
            given = build_bathymetry(config.model, spans)
        assert given is not None
        return given
    points, reason = header_depths(traces), "The headers give the depth of the water."
    if not len(points) and lies_on_floor(traces):
        points = np.array(sorted({each.channel.station.position for each in traces}))
        reason = "The sea floor passes through the stations."
    if not len(points):
        points = _reflection_depths(shots, direct)
        reason = "The headers give no water depth, so it was found from the sea floor's reflection."
        _log.warning(f"{reason} It is {points[:, -1].min():.0f} to {points[:, -1].max():.0f} m.")
    if len(spans) == 1:
        points = _extended(points, spans["x"])
    return set_bathymetry(points, spans, reason, writer)


def _extended(points: np.ndarray, span: tuple[float, float]) -> np.ndarray:
    """Continue the trend of a line's depths to the survey's ends, as under the first streamer."""
    x, depths = points.T
    for end, last in zip(span, (x.min(), x.max()), strict=True):
        gap, near = abs(end - last), abs(x - last) <= abs(end - last)
        if gap > 0.05 * np.ptp(span) and len(set(x[near])) > 2 and np.ptp(depths) > 1:
            slope, known = np.polyfit(x[near], depths[near], 1)[0], depths[x == last].mean()
            depth = np.clip(known + slope * (end - last), known / 2, 2 * known)
            points = np.r_[points, [[end, depth]]]
            _log.warning(
                f"Nothing gives the water's depth from x = {min(end, last):.0f} to "
                f"{max(end, last):.0f} m, so the floor's slope is continued there. A wrong floor "
                "spoils the model under it. If you know it, give it in model.bathymetry."
            )
    return points


def set_bathymetry(
    points: np.ndarray, spans: dict[str, tuple[float, float]], reason: str, writer: ConfigWriter
) -> Floor:
    """Set a level floor, or else a table of points [point, (x, [y,] depth)], and return it."""
    reason += " The water is kept as it is."
    rows = average_in_bins(points, _MOST_POINTS if len(spans) == 1 else 30).round(2)
    if np.ptp(rows[:, -1]) < 0.5 or len(rows) <= len(spans):
        writer.set("model.bathymetry", depth := round(float(rows[:, -1].mean()), 1), reason)
        return depth
    writer.add_table(_BATHYMETRY, [*spans, "depth"], rows)
    writer.set("model.bathymetry", _BATHYMETRY, reason)
    return topography_from_points(np.c_[rows[:, :-1], -rows[:, -1]], spans, _BATHYMETRY)


def floor_depths(floor: Floor, points: np.ndarray) -> np.ndarray:
    """Return a floor's depth at points [point, (x, [y])]."""
    if isinstance(floor, Topography):
        return -elevations_at(floor, points)
    return np.full(len(points), floor)


def header_depths(traces: Sequence[AssignedRecording]) -> np.ndarray:
    """Return the water depths at the sources and at the stations, as [point, (x, [y,] depth)].

    A streamer's depths are often all copies of the one at its source, and are then left out.
    """
    at_sources = {(*t.source.position[:-1], t.recording.water_depths[0]) for t in traces}
    at_stations = {(*t.channel.station.position[:-1], t.recording.water_depths[1]) for t in traces}
    are_copies = all(len(set(each.recording.water_depths)) == 1 for each in traces)
    points = np.array(sorted(at_sources if are_copies else at_sources | at_stations))
    return np.asarray(points[points[:, -1] > 0])


def lies_on_floor(traces: Sequence[AssignedRecording]) -> bool:
    """Return whether the stations lie on the sea floor, and are not towed."""
    depth = np.median([each.channel.station.position[-1] for each in traces])
    deepest_tow = np.median([each.recording.water_depths[1] for each in traces]) * 0.9
    has_geophones = any(each.channel.component != "H" for each in traces)
    return bool(has_geophones or depth > (deepest_tow or _DEEPEST_TOW))


def _reflection_depths(shots: Sequence[NearTraces], direct: DirectWave) -> np.ndarray:
    """Return the depth of the floor's reflection at each shot's nearest midpoints."""
    rows = []
    for shot in shots[:: 1 + len(shots) // 100]:
        stations = [channel.station.position[:-1] for channel in shot.gather.channels]
        midpoint = (np.mean(stations, axis=0) + shot.gather.source.position[:-1]) / 2
        rows.append([*midpoint, reflection_depth(shot, direct)])
    points = np.array(sorted(rows))
    points[:, -1] = ndimage.median_filter(
        points[:, -1], 3 if len(points[0]) == 2 else 1, mode="nearest"
    )
    return points
