"""Tables of sources and of stations."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from os.path import isfile
from pathlib import Path
from unicodedata import normalize

import numpy as np

from seistomo._base.errors import InputError, listed
from seistomo.io.frame import NO_PROJECTION, Frame, projection_about
from seistomo.io.sps import read_sps_points, sps_kind
from seistomo.io.table_cells import DEGREES, FORCE, LENGTH, MOMENT, TIME, from_text
from seistomo.io.tables import HEIGHTS, Columns, Row, read_table
from seistomo.io.text import FilePath
from seistomo.io.wavelets import read_wavelets
from seistomo.model.geography import rotate_force, rotate_moment_tensor
from seistomo.survey.geometry import Station
from seistomo.survey.source import Position, Source
from seistomo.survey.wavelet import Wavelet

_log = logging.getLogger(__name__)

FORCES = ("fe", "fn", "fu")
MOMENTS = ("mrr", "mtt", "mpp", "mrt", "mrp", "mtp")
POINT: Columns = {"name": None, "x": LENGTH, "y": LENGTH, "depth": LENGTH}
"""The columns of a stations table."""
SOURCE: Columns = {
    **POINT,
    "file": None,
    "time": None,
    "first_station": None,
    **dict.fromkeys(FORCES, FORCE),
    **dict.fromkeys(MOMENTS, MOMENT),
}
"""The columns that every sources table may have."""
_GEOGRAPHIC: Columns = {"latitude": DEGREES, "longitude": DEGREES}
_ARRAY: Columns = {"array": None, "delay": TIME, "weight": {}}
"""The columns of a sources table in which some row belongs to an array."""

_WAVELET_SUFFIX = re.compile(r"(?i)\.(csv|tsv|txt|dat|asc|m(ini)?seed|sac|se?gy|su|se?g2)$")


def read_stations(
    path: FilePath, dimensions: int | Frame, *, centre: tuple[float, float] | None = None
) -> list[Station]:
    """Read stations from a text table with the columns name, x, y (in 3-D) and depth.

    Depth is measured down from the surface, and is 0 if it is left out. Lengths are in metres,
    unless a heading gives another unit, as "x (km)" does. Commas, semicolons, tabs or spaces may
    separate the columns. A column cable says which fibre-optic cable each station lies on, if there
    are several. An SPS receiver file is read too. For StationXML, use `read_inventory`.

    Parameters
    ----------
    path : str or path-like
        The table.
    dimensions : {2, 3}
        Whether positions are (x, depth) or (x, y, depth).
    centre : (float, float), optional
        The latitude and longitude of x = y = 0, for a table that has those columns for x and y.

    Returns
    -------
    list of Station
        The stations, in the order of the rows.

    Raises
    ------
    InputError
        If a cell is missing or ambiguous, or a name is used twice. The message gives the row.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "stations.csv")
    ...     _ = file.write_text("name,x (km),depth\\nR1,0.5,0\\nR2,1.5,10\\n")
    ...     stations = read_stations(file, dimensions=2)
    >>> [(station.name, station.position) for station in stations]
    [('R1', (500.0, 0.0)), ('R2', (1500.0, 10.0))]
    """
    frame = _frame(dimensions, centre)
    rows = _checked_rows(Path(path), POINT, frame)
    return [
        Station(
            row.text("name"),
            _position(row, frame),
            row.origin,
            north=frame.north(*_geographic(row)) if is_geographic(row) else 0.0,
            centre=frame.spherical_centre,
            cable=row.text("cable") if "cable" in row else "",
        )
        for row in rows
    ]


def read_sources(
    path: FilePath, dimensions: int | Frame, *, centre: tuple[float, float] | None = None
) -> list[Source]:
    """Read point sources and source arrays from a text table.

    The table has the columns name, x, y (in 3-D) and depth, as for `read_stations`. These columns
    are optional:

    - fe, fn, fu: a force, east, north and up, in N.
    - mrr, mtt, mpp, mrt, mrp, mtp: a moment tensor, in N m.
    - time: the origin time, which is in UTC unless it gives a zone.
    - file: the source's recording, after which a source without a name is named.
    - first_station: the station of the first channel, for a spread that rolls along.
    - wavelet: a file for `read_wavelets`, relative to the table. From a file of several wavelets,
      a row takes the one that is headed by its name, or else by its array's.
    - array: rows that share a value here are the points of one source, which has that name. They
      must agree in their time, force and moment tensor, and need no names of their own.
    - delay, weight: a point's firing time after the origin time, in seconds, and the factor on its
      strength. They apply only to rows that have an array.

    Parameters
    ----------
    path : str or path-like
        The table. For QuakeML or CMTSOLUTION, use `read_catalogue`.
    dimensions : {2, 3}
        Whether positions are (x, depth) or (x, y, depth).
    centre : (float, float), optional
        The latitude and longitude of x = y = 0, for a table that has those columns for x and y.

    Returns
    -------
    list of Source
        The sources, in the order of their first rows.

    Raises
    ------
    InputError
        If a cell is missing or ambiguous, a name is used twice, or the rows of an array disagree.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "sources.csv")
    ...     _ = file.write_text("array,x,depth,delay (ms)\\nguns,98,6,0\\nguns,102,6,2\\n")
    ...     [source] = read_sources(file, dimensions=2)
    >>> source.name, source.position, [point.delay for point in source.points]
    ('guns', (100.0, 6.0), [0.0, 0.002])
    """
    path = Path(path)
    frame = _frame(dimensions, centre)
    table = _checked_rows(path, SOURCE, frame)
    _check_array_names(table)
    _warn_of_doubtful_arrays(path, table)
    rows_by_name: dict[str, list[Row]] = defaultdict(list)
    for row in table:
        rows_by_name[_name(row)].append(row)

    read_once = cache(read_wavelets)
    sources = []
    for name, rows in rows_by_name.items():
        points = [_point_source(row, frame, _wavelet(path, row, read_once)) for row in rows]
        sources.append(_array(name, rows, points) if _in_array(rows[0]) else points[0])
    return sources


def read_points(path: Path, columns: Columns, dimensions: int) -> list[Row]:
    """Read the rows of a sources or stations table.

    A source without a name takes that of its recording's file. PyRefra's .geo files have no
    headings, and hold a name, x, y and elevation.
    """
    unheaded = ("name", "x", "y", "elevation") if path.suffix.lower() == ".geo" else ()
    columns = {**columns, **dict.fromkeys(unheaded[3:], LENGTH)}
    is_sources = "file" in columns
    if sps_kind(path) in ("S", "R"):
        return read_sps_points(path)
    name = "name or file or array" if is_sources else "name"
    required = (name, "x or longitude", "y or latitude")[:dimensions]
    rows = read_table(path, {**columns, **_GEOGRAPHIC}, required, unheaded, check_unknown=False)
    if not any("x" in row for row in rows) and any("longitude" in row for row in rows):
        columns = {key: units for key, units in columns.items() if key not in ("x", "y")}
        columns |= _GEOGRAPHIC
    if is_sources:
        every = {**columns, **dict.fromkeys((*_ARRAY, "wavelet"))}
        rows = read_table(path, every, required, unheaded, check_unknown=False)
        columns = {**columns, **_optional_columns(path, rows)}
    else:  # A heading such as "cable_no" is an unused column, and no misspelling of this one.
        every = {**columns, "cable": None}
        rows = read_table(path, every, required, unheaded, check_unknown=False)
        columns = every if any("cable" in row for row in rows) else columns
    return [
        row if "name" in row or "file" not in row else row.named(Path(row.text("file")).stem)
        for row in read_table(path, columns, required, unheaded)
    ]


def read_first_stations(path: Path, frame: Frame) -> dict[str, str]:
    """Return the station of each source's first channel, where a sources table names one."""
    rows = _checked_rows(path, SOURCE, frame)
    return {_name(row): row.text("first_station") for row in rows if "first_station" in row}


def map_position(row: Row, frame: Frame) -> tuple[float, float]:
    """Return a row's x and y on the map. y is NaN if the row gives only a distance along a line."""
    if not is_geographic(row):
        return row.number("x"), row.number("y", None if frame.dimensions == 3 else np.nan)
    if frame.projection is None:
        raise InputError(f"{row.origin} has a latitude and a longitude, and {NO_PROJECTION}.")
    return frame.projection.place(*_geographic(row))


def is_geographic(row: Row) -> bool:
    """Return whether a row gives its position as latitude and longitude."""
    return "longitude" in row.units


def _geographic(row: Row) -> tuple[float, float]:
    latitude, longitude = row.number("latitude"), row.number("longitude")
    if abs(latitude) > 90 or abs(longitude) > 360:
        raise InputError(
            f"{row.origin}: the latitude is {latitude:g} and the longitude {longitude:g}. Give "
            "decimal degrees, and check that the two are not exchanged."
        )
    return latitude, longitude


def _position(row: Row, frame: Frame) -> Position:
    """Return a row's (x, depth) or (x, y, depth), in metres."""
    (x, y), depth = map_position(row, frame), row.number("depth", 0)
    return (x, depth) if np.isnan(y) else frame.position(x, y, depth)


def _frame(dimensions: int | Frame, centre: tuple[float, float] | None) -> Frame:
    """Return the frame that a config describes, or a plain one of so many dimensions."""
    if isinstance(dimensions, Frame):
        return dimensions
    return Frame(dimensions, projection=None if centre is None else projection_about(centre))


def _optional_columns(path: Path, rows: Sequence[Row]) -> Columns:
    """Return the columns for arrays and for wavelets, where a sources table makes use of them.

    A field log may use the same headings for notes, such as a hammer's weight or "Ricker, 25 Hz".
    Those stay unknown columns.
    """
    columns = dict(_ARRAY) if any("array" in row for row in rows) else {}
    named = {row.text("wavelet") for row in rows if "wavelet" in row}
    # Path.is_file would raise on a note that is too long for a file's name.
    exists = any(isfile(_beside(path, name)) for name in named)  # noqa: PTH113
    if exists or any(map(_WAVELET_SUFFIX.search, named)):
        columns["wavelet"] = None
    return columns


def _checked_rows(path: Path, columns: Columns, frame: Frame) -> list[Row]:
    """Read the rows, and check that their names are distinct and that they suit the frame."""
    columns = {**columns, **dict.fromkeys(HEIGHTS if frame.elevations else (), LENGTH)}
    rows = read_points(path, columns, frame.dimensions)
    if not frame.elevations and np.ptp([row.number("elevation", 0) for row in rows]):
        _log.warning(f"{path}: the elevations are not used. Give them in model.topography.")
    seen: dict[str, Row] = {}
    for row in rows:
        name = _name(row)
        first = seen.setdefault(name.casefold(), row)
        if name.casefold() in ("total", "sum"):
            raise InputError(f"{row.origin} looks like a spreadsheet's total. Remove or rename it.")
        same_array = _in_array(row) and _in_array(first) and name == _name(first)
        if first is not row and not same_array:
            raise InputError(
                f"{row.origin}: the name {name} is taken by {first.origin}. Rename one."
            )
    if not frame.holds(*np.nan_to_num([map_position(row, frame) for row in rows]).T):
        raise InputError(
            f"{path}: y varies, and the model is 2-D. Give the distance along the line as x, and "
            "no y, or set survey.line."
        )
    return rows


def _in_array(row: Row) -> bool:
    """Return whether a row is a point of a source array. A station's row never is."""
    return "array" in row and "array" in row.units


def _name(row: Row) -> str:
    """Return the name of the station, the point source or the array that a row belongs to."""
    return row.text("array" if _in_array(row) else "name")


def _point_source(row: Row, frame: Frame, wavelet: Wavelet | None) -> Source:
    """Return a row's source. With a latitude, its mechanism is given about true north."""
    force, moment = _components(row, FORCES), _components(row, MOMENTS)
    if is_geographic(row) and (north := frame.north(*_geographic(row))):
        force = force and rotate_force(force, north)
        moment = moment and rotate_moment_tensor(moment, north)
    return Source(
        _name(row),
        _position(row, frame),
        force=force,
        moment=moment,
        time=row.time("time") if "time" in row else None,
        origin=row.origin,
        wavelet=wavelet,
    )


def _components(row: Row, columns: Sequence[str]) -> tuple[float, ...] | None:
    """Return a force or a moment tensor, with zero in its empty cells, or None if all are empty."""
    if not any(column in row for column in columns):
        return None
    return tuple(row.number(column, 0) for column in columns)


def _array(name: str, rows: Sequence[Row], points: Sequence[Source]) -> Source:
    """Join the point sources of several rows, which must differ only as an array's points can."""
    first = points[0]
    remedies = {
        "time": "Give them one time, and their firing times after it as delay.",
        "force": "Give them one force, and their relative strengths as weight.",
        "moment": "Give them one moment tensor, and their relative strengths as weight.",
    }
    for quantity, remedy in remedies.items():
        for point in points:
            if getattr(point, quantity) != getattr(first, quantity):
                raise InputError(
                    f"{point.origin}: the {quantity} differs from that of {first.origin}, and both "
                    f"are points of the array {name}. {remedy} If they are separate shots, rename "
                    "the column array."
                )
    array = Source.array(
        name,
        [point.position for point in points],
        delays=[row.number("delay", 0.0) for row in rows],
        weights=[row.number("weight", 1.0) for row in rows],
        wavelets=[point.wavelet for point in points],
        force=first.force,
        moment=first.moment,
    )
    return replace(array, time=first.time, origin=first.origin)


def _check_array_names(rows: Sequence[Row]) -> None:
    """Refuse two spellings of an array's name, such as "guns" and "guns.", which would split it."""
    seen: dict[str, Row] = {}
    for row in filter(_in_array, rows):
        words = normalize("NFKC", _name(row)).casefold().strip(".,;:").split()
        first = seen.setdefault(" ".join(words), row)
        if _name(first) != _name(row):
            raise InputError(
                f"{row.origin}: the array {_name(row)!r} is spelt {_name(first)!r} in "
                f"{first.origin}. Spell both alike, or give two arrays clearly different names."
            )


def _warn_of_doubtful_arrays(path: Path, rows: Sequence[Row]) -> None:
    """Warn of delays and weights outside arrays, and of arrays that may be mere labels."""
    in_arrays = [row for row in rows if _in_array(row)]
    timed = [row for row in rows if "delay" in row or "weight" in row]
    if in_arrays and (unused := [row for row in timed if not _in_array(row)]):
        _log.warning(
            f"{path}: delay and weight apply only to the points of an array, so those of "
            f"{listed(map(_name, unused))} are not used."
        )
    if not timed and any("name" in row for row in in_arrays):
        _log.warning(
            f"{path}: rows with the same array are fired together as one source. If they are "
            "separate shots, rename that column. If not, add a column delay."
        )


def _wavelet(
    table: Path, row: Row, read: Callable[[Path], Mapping[str, Wavelet]]
) -> Wavelet | None:
    """Return the wavelet that a row names. From a file of several, its own name picks one."""
    if "wavelet" not in row or "wavelet" not in row.units:
        return None
    file = _beside(table, row.text("wavelet"))
    try:
        wavelets = {name.casefold(): wavelet for name, wavelet in read(file).items()}
    except InputError as error:
        raise InputError(f"{row.origin}: {error}") from None
    for name in ("", from_text(row.cells.get("name", "")), _name(row)):
        if name.casefold() in wavelets:
            return wavelets[name.casefold()]
    raise InputError(
        f"{row.origin}: {file} has wavelets for {listed(read(file))}, and none for {_name(row)}. "
        "Add a column with that heading."
    )


def _beside(table: Path, name: str) -> Path:
    """Return the path of a file that a table names, with either kind of slash."""
    return table.parent / name.replace("\\", "/")
