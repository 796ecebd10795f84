"""Tables of sources and of stations."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.survey import Position, Source, Station
from seistomo._data.cells import FORCE, LENGTH, MOMENT
from seistomo._data.tables import HEIGHTS, Columns, Row, read_table

_FORCE = ("fe", "fn", "fu")
_MOMENT = ("mrr", "mtt", "mpp", "mrt", "mrp", "mtp")
POINT: Columns = {"name": None, "x": LENGTH, "y": LENGTH, "depth": LENGTH}
_SOURCE: Columns = {
    **POINT,
    "time": None,
    **dict.fromkeys(_FORCE, FORCE),
    **dict.fromkeys(_MOMENT, MOMENT),
}


def read_stations(path: Path, dimensions: int, elevations: bool = False) -> list[Station]:
    return [
        Station(row.text("name"), _position(row, dimensions), row.origin)
        for row in _points(path, POINT, dimensions, elevations)
    ]


def read_sources(path: Path, dimensions: int, elevations: bool = False) -> list[Source]:
    return [
        Source(
            row.text("name"),
            _position(row, dimensions),
            force=_components(row, _FORCE),
            moment=_components(row, _MOMENT),
            time=row.time("time") if "time" in row else None,
            origin=row.origin,
        )
        for row in _points(path, _SOURCE, dimensions, elevations)
    ]


def runs_along_x(x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray) -> bool:
    """Whether y can be ignored: distances then change by about 0.1% at most."""
    return bool(np.ptp(y) <= 0.05 * np.ptp(x))


def _points(path: Path, columns: Columns, dimensions: int, elevations: bool) -> list[Row]:
    """With `elevations`, the table may give the ground's, which the topography accounts for."""
    columns = {**columns, **dict.fromkeys(HEIGHTS if elevations else (), LENGTH)}
    rows = read_table(path, columns, required=("name", "x", "y")[:dimensions])
    seen: dict[str, Row] = {}
    for row in rows:
        first = seen.setdefault(row.text("name").casefold(), row)
        if row.text("name").casefold() in ("total", "sum"):
            raise InputError(f"{row.origin} looks like a spreadsheet's total. Remove or rename it.")
        if first is not row:
            raise InputError(
                f"{row.origin}: the name {row.text('name')} is taken by {first.origin}. Rename one."
            )
    x, y = ([row.number(axis, 0) for row in rows] for axis in "xy")
    if dimensions == 2 and not runs_along_x(x, y):
        raise InputError(
            f"{path}: y varies, and the model is 2-D. Give the distance along the line as x, and "
            "no y."
        )
    return rows


def _position(row: Row, dimensions: int) -> Position:
    return *map(row.number, "xy"[: dimensions - 1]), row.number("depth", 0)


def _components(row: Row, columns: Sequence[str]) -> tuple[float, ...] | None:
    if not any(column in row for column in columns):
        return None
    return tuple(row.number(column, 0) for column in columns)
