"""The acquisition geometry of a field survey: its positions, its line and its topography."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import cosdg, sindg

from seistomo._app.build.large_survey import evenly_spread, index_files, is_large
from seistomo._app.build.steps import read_options
from seistomo._app.config.schema import DataSection
from seistomo._app.init.config_writer import ConfigWriter
from seistomo._app.init.input_files import InputFiles, config_path
from seistomo._app.init.receivers import UNNAMED
from seistomo._base.errors import InputError
from seistomo.io.formats.index import index_file
from seistomo.io.formats.reading import read_file
from seistomo.io.frame import Frame, runs_along_x
from seistomo.io.recording import Recording
from seistomo.io.survey_tables import (
    SOURCE,
    is_geographic,
    map_position,
    read_first_stations,
    read_points,
    read_sources,
    read_stations,
)
from seistomo.io.table_cells import LENGTH
from seistomo.io.tables import HEIGHTS, Row
from seistomo.model.geography import MapProjection, Projection
from seistomo.processing.known_geometry import AssignedRecording, KnownGeometry
from seistomo.processing.matching import match
from seistomo.processing.pipeline import HeaderCorrections
from seistomo.survey.gather import Rejection
from seistomo.survey.geometry import Line

_MAX_CROOKEDNESS = 0.05
"""The RMS distance from a line's axis, as a fraction of its length, above which a survey is 3-D."""
_TOPOGRAPHY = "topography.csv"

_SAMPLES_OF_LARGE_SURVEY, _FEWEST_SHOTS = 30_000_000, 8
"""Of a large survey, as many shots are read as hold this many samples, and at least this many."""


@dataclass(frozen=True, eq=False)
class FieldSurvey:
    """A survey's traces, matched to their sources and stations, and its coordinate frame."""

    traces: list[AssignedRecording]
    rejected: list[Rejection]
    """The traces that could not be matched, each with the reason."""
    frame: Frame


def configure_geometry(files: InputFiles, writer: ConfigWriter) -> FieldSurvey:
    """Read the recordings, locate their sources and stations, and set the geometry's keys.

    Positions come from the user's tables where there are any, and otherwise from the headers.
    """
    source_table = next(iter(files.sources), None)
    station_table = next(iter(files.stations), None)
    tables = {"source": source_table, "station": station_table}
    on_map = Frame(3, True, projection=_projection(files, writer))
    readable = [r for file in _read(files, on_map, writer)[0] for r in file if not r.defect]
    are_offsets = bool(readable) and not station_table and all(each.offset for each in readable)
    map_points = np.concatenate(
        [
            _table_points(table, on_map) if table else _header_points(readable, kind, are_offsets)
            for kind, table in tables.items()
        ]
    )
    has_y = np.isfinite(map_points[:, 1])
    frame = _choose_frame(np.unique(map_points[has_y, :2], axis=0))
    frame = replace(frame, projection=on_map.projection)

    for kind, table in tables.items():
        if table:
            writer.set(f"survey.{kind}s", config_path(table, writer.folder))
    if frame.line:
        writer.set(
            "survey.line",
            {"origin": frame.line.origin, "azimuth": frame.line.azimuth},
            "The model's x is the distance along this line, which best fits the map positions.",
        )
    geometry = KnownGeometry(
        read_sources(source_table, frame) if source_table else None,
        read_stations(station_table, frame) if station_table else None,
        UNNAMED,
        delay=_data_section(files, writer).delay,
        first_stations=read_first_stations(source_table, frame) if source_table else {},
        dimensions=frame.dimensions,
    )
    del readable
    by_file, is_whole = _read(files, frame, writer)
    traces, rejected = match(by_file, geometry)
    if not traces:
        raise InputError(
            f"{rejected[0].trace} cannot be used, as {rejected[0].reason}, nor can any other "
            "trace. Name each source in --sources after its file, without the extension."
        )
    if not is_whole:
        writer.set(
            "data.sources",
            list(dict.fromkeys(trace.source.name for trace in traces)),
            "The survey is large, so a first inversion uses these shots. Widen the model for more.",
        )
    has_table = any(table and table.suffix.lower() != ".geo" for table in tables.values())
    _set_topography(map_points, frame, writer, even_if_flat=has_table)
    corrections = HeaderCorrections(
        flips_polarity=False, is_relative=True, has_own_delay=geometry.delay is not None
    )
    return FieldSurvey(corrections.apply(traces), rejected, frame)


def _data_section(files: InputFiles, writer: ConfigWriter) -> DataSection:
    """Return the user's own keys of [data], with any relation file that was found."""
    section = writer.given.data or DataSection(files=["*"])
    return section.model_copy(update={"geometry": section.geometry or files.relation})


def _read(
    files: InputFiles, frame: Frame, writer: ConfigWriter
) -> tuple[list[list[Recording]], bool]:
    """Read every file or, of a large survey, evenly spread shots. Also say whether that is all."""
    interval = writer.given.survey.sample_interval
    options = read_options(_data_section(files, writer), frame, interval)
    if not is_large(files.recordings):
        return [read_file(path, options) for path in files.recordings], True
    entries, _ = index_files(files.recordings, options, None)
    typical = int(np.median([entry.samples for entry in entries])) + 1
    count = max(_SAMPLES_OF_LARGE_SURVEY // typical, _FEWEST_SHOTS)
    numbers = evenly_spread(len(entries), count)
    return [entries[number].read(options) for number in numbers], count >= len(entries)


def _projection(files: InputFiles, writer: ConfigWriter) -> Projection | MapProjection | None:
    """Return the user's projection or, for positions in degrees, choose their UTM zone."""
    given = writer.given.model
    if given.centre or given.crs:
        return Projection(given.centre) if given.centre else MapProjection(str(given.crs))
    tables = [*files.sources[:1], *files.stations[:1]]
    rows = [row for table in tables if is_geographic(row := _table_rows(table)[0])]
    places = [(row.number("latitude"), row.number("longitude")) for row in rows]
    if not tables:
        places = _geographic_headers(files, writer)
    if not places:
        return None
    zone = MapProjection.utm(*places[0])
    writer.set("model.crs", zone.name, "Latitudes and longitudes are projected into this UTM zone.")
    return zone


def _geographic_headers(files: InputFiles, writer: ConfigWriter) -> list[tuple[float, float]]:
    """Return the latitude and longitude of a station in the first file, if it has those."""
    origin = Projection((0.0, 0.0))
    interval = writer.given.survey.sample_interval
    options = read_options(_data_section(files, writer), Frame(3, projection=origin), interval)
    first = index_file(files.recordings[0], options)[0][0].headers[0]
    if not (first.is_geographic and first.station_position):
        return []
    latitude, longitude = origin.geographic(*np.array(first.station_position[:2]))
    return [(float(latitude), float(longitude))]


def _table_rows(table: Path) -> list[Row]:
    return read_points(table, {**SOURCE, **dict.fromkeys(HEIGHTS, LENGTH)}, 2)


def _table_points(table: Path, frame: Frame) -> np.ndarray:
    """Return a table's map points, [point, (x, y, elevation)], with NaN for what it omits."""
    rows, frame = _table_rows(table), replace(frame, dimensions=2)
    elevation = next((name for name in HEIGHTS if name in rows[0]), "")
    if elevation == "z" and "depth" not in rows[0] and any(row.number("z") for row in rows):
        raise InputError(
            f"{table}: the column z could point up or down. Rename it elevation or depth."
        )
    return np.array([[*map_position(row, frame), row.number(elevation, np.nan)] for row in rows])


def _header_points(recordings: Sequence[Recording], kind: str, are_offsets: bool) -> np.ndarray:
    """Return the headers' map points, [point, (x, y, elevation)], with NaN for what they omit."""
    is_source = kind == "source"
    points = set()
    for recording in () if are_offsets else recordings:
        position = recording.source_position if is_source else recording.station_position
        if position is None:
            rows = "each file, named after it" if is_source else "each channel"
            raise InputError(
                f"{recording.origin}: the {kind} cannot be located, as "
                f"{recording.no_position_reason}. Give --{kind}s a table with the columns name "
                f"and x, and a row for {rows}."
            )
        source_elevation, station_elevation = recording.elevations or (np.nan, np.nan)
        points.add((*position[:2], source_elevation if is_source else station_elevation))
    return np.array(sorted(points)).reshape(-1, 3)


def _choose_frame(points: np.ndarray) -> Frame:
    """Return a 2-D frame along the principal axis of (x, y) points, or a 3-D one for an area."""
    if len(points) < 2:
        return Frame(2, elevations=True)
    if runs_along_x(*points.T):
        return Frame(2, elevations=True, line=_line_along_x(*points.T))
    centre = points.mean(axis=0)
    centred = points - centre
    principal_axes = np.linalg.svd(centred, full_matrices=False).Vh
    inline, crossline = principal_axes @ centred.T
    if crossline.std() > _MAX_CROOKEDNESS * np.ptp(inline):
        return Frame(3, elevations=True)

    # The sign of a singular vector is arbitrary, so its larger component is made positive.
    direction = principal_axes[0]
    direction = direction * np.sign(direction[abs(direction).argmax()])
    x, y = centre + direction * (centred @ direction).min()
    origin = round(float(x), 2), round(float(y), 2)
    azimuth = round(float(np.degrees(np.arctan2(*direction))) % 360, 2)
    return Frame(2, elevations=True, line=Line(origin, azimuth))


def _line_along_x(x: np.ndarray, y: np.ndarray) -> Line | None:
    """Return the line that keeps a survey's northing, and on which x is still about the easting.

    A survey in local coordinates, which lies near y = 0, needs none.
    """
    if abs(y).max() <= np.ptp(x):
        return None
    slope = np.cov(x, y)[0, 1] / np.var(x, ddof=1)
    azimuth = round(90 - float(np.degrees(np.arctan(slope))), 2)
    easting, northing = x.mean() * (1 - sindg(azimuth)), y.mean() - x.mean() * cosdg(azimuth)
    return Line((round(float(easting), 2), round(float(northing), 2)), azimuth)


def _set_topography(
    map_points: np.ndarray, frame: Frame, writer: ConfigWriter, *, even_if_flat: bool
) -> None:
    """Make a topography from the known elevations, if they vary.

    A table with a column of elevations is accepted only with a topography, even a flat one.
    """
    points = map_points[np.isfinite(map_points[:, 2])]
    non_zero = points[points[:, 2] != 0]
    if len(non_zero) and abs(non_zero[:, 2]).min() > np.ptp(non_zero[:, 2]):
        points = non_zero  # Far from sea level, a zero is a field that was never filled in.
    if not len(points):
        return
    if not (np.ptp(points[:, 2]) or even_if_flat):
        if points[0, 2] and not writer.given.model.topography:
            writer.set("model.elevation", float(points[0, 2]), "The headers give this elevation.")
        return
    if frame.dimensions == 2:
        line = frame.line
        distances = [line.along(x, y) if line and np.isfinite(y) else x for x, y, _ in points]
        points = np.c_[distances, points[:, 2]]
    rows = average_in_bins(points, 100)
    if len(rows) >= frame.dimensions:
        columns = [*"xy"[: frame.dimensions - 1], "elevation"]
        writer.add_table(_TOPOGRAPHY, columns, rows.round(3))
        reason = "The ground is flat, but the tables' elevations still need a topography."
        if relief := np.ptp(rows[:, -1]):
            reason = f"The elevations of the sources and stations span {relief:.3g} m."
        writer.set("model.topography", _TOPOGRAPHY, reason)


def average_in_bins(points: np.ndarray, most: int) -> np.ndarray:
    """Return the mean of the points, [point, (x, [y,] elevation)], in at most `most` bins a side.

    Without this, close neighbours that differ by a surveying error would make a cliff.
    """
    horizontal = points[:, :-1]
    bin_size = np.ptp(horizontal, axis=0).max() / min(len(points), most) or 1
    bins = np.unique(np.floor(horizontal / bin_size), axis=0, return_inverse=True)[1].ravel()
    return np.transpose([np.bincount(bins, column) / np.bincount(bins) for column in points.T])
