"""Topography from an elevation profile, a raster or scattered points."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator

from seistomo._base.errors import InputError
from seistomo.io.arrays import read_array
from seistomo.io.table_cells import LENGTH
from seistomo.io.tables import HEIGHTS, Columns, read_table
from seistomo.io.text import FilePath, is_text, read_start, read_text
from seistomo.model.topography import Topography

Extents = Mapping[str, tuple[float, float]]
"""The model's extents in metres, along "x" and in 3-D along "y"."""

_GRID_POINTS = 201
"""The number of points along each axis of the grid onto which scattered points are interpolated."""
_NEIGHBOURS = 32
"""How many of the nearest points are interpolated between, where there are over 2000 in all."""


def read_topography(path: FilePath, extents: Extents, others: Columns | None = None) -> Topography:
    """Read the elevation of the ground from a text table, an ESRI ASCII grid or a NumPy file.

    A table has the columns x, y (in 3-D) and elevation, in the model's own coordinates. Points that
    do not form a grid are interpolated onto one. A .npy file holds elevations [x] or [x, y], evenly
    spaced over the `extents`.

    Parameters
    ----------
    path : str or path-like
        The file.
    extents : mapping of str to (float, float)
        The model's first and last "x", and in 3-D its first and last "y", in metres.
    others : mapping of str to None, optional
        Its keys are columns that the table has for another purpose, which draw no warning.

    Returns
    -------
    Topography
        The elevations, in metres.

    Raises
    ------
    InputError
        If elevations are missing under the model, or if one point has two.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "ground.csv")
    ...     _ = file.write_text("x,elevation\\n0,601.5\\n100,598\\n")
    ...     topography = read_topography(file, {"x": (0, 100)})
    >>> topography.elevation.tolist()
    [601.5, 598.0]
    """
    path = Path(path)
    if set(extents) not in ({"x"}, {"x", "y"}):
        raise InputError(f'`extents` has the keys {list(extents)}. Give "x", and in 3-D "y".')
    spans = dict(sorted(extents.items()))
    if read_start(path, 6) == b"\x93NUMPY":
        values = read_array(path, list(spans))
        sizes = zip(spans, values.shape, strict=True)
        return _checked(path, {axis: np.linspace(*spans[axis], n) for axis, n in sizes}, values)
    if re.match(r"\s*ncols\s", read_text(path), re.IGNORECASE):
        return _read_esri(path, spans)
    columns = {**(others or {}), **dict.fromkeys(("x", "y", *HEIGHTS), LENGTH)}
    rows = read_table(path, columns, list(spans), unheaded=[*spans, "elevation"])
    if len(given := [name for name in HEIGHTS if any(name in row for row in rows)]) != 1:
        raise InputError(f"{path} needs just one column of elevations. Head it elevation.")
    table = np.array([[row.number(name) for name in (*spans, *given)] for row in rows])
    return topography_from_points(table, spans, str(path))


def read_bathymetry(path: FilePath, extents: Extents) -> Topography:
    """Read a sea floor from a table of depths, or from any file that `read_topography` takes.

    Parameters
    ----------
    path : str or path-like
        A table with the columns x, y (in 3-D) and depth, or a file of elevations. Those are
        negative below the sea's surface.
    extents : mapping of str to (float, float)
        The model's first and last "x", and in 3-D its first and last "y", in metres.

    Returns
    -------
    Topography
        The floor's elevations, in metres.
    """
    path, spans = Path(path), dict(sorted(extents.items()))
    if is_text(path) and re.search(r"depth", read_text(path), re.IGNORECASE):
        rows = read_table(path, dict.fromkeys(("x", "y", "depth"), LENGTH), [*spans, "depth"])
        table = [[*(row.number(axis) for axis in spans), -row.number("depth")] for row in rows]
        floor = topography_from_points(np.array(table), spans, str(path))
    else:
        floor = read_topography(path, extents)
    if floor.elevation.min() >= 0:
        raise InputError(
            f"{path} puts the whole sea floor above the sea. Give positive values in a column "
            "headed depth, or else negative elevations."
        )
    return floor


def topography_from_points(table: np.ndarray, spans: Extents, origin: str) -> Topography:
    """Return the topography through rows of x, y (in 3-D) and elevation.

    Rows for the same point must agree to 1 cm. Points that do not form a grid are interpolated with
    linear radial basis functions. `origin` names their file in messages.
    """
    points, first, inverse = np.unique(
        table[:, :-1], axis=0, return_index=True, return_inverse=True
    )
    elevations = table[first, -1]
    if (conflicts := abs(elevations[inverse.ravel()] - table[:, -1]) > 0.01).any():
        raise InputError(
            f"{origin} has two elevations at x = {table[conflicts][0, 0]:g} m. Give the ground's."
        )
    axes = dict(zip(spans, map(np.unique, points.T), strict=True))
    shape = [len(values) for values in axes.values()]
    if len(spans) == 1 or (min(shape) > 1 and np.prod(shape) == len(points)):
        return _checked(origin, axes, elevations.reshape(shape))
    axes = {axis: np.linspace(*span, _GRID_POINTS) for axis, span in spans.items()}
    grid = np.reshape(np.meshgrid(*axes.values(), indexing="ij"), (2, -1)).T
    neighbours = _NEIGHBOURS if len(points) > 2000 else None
    interpolator = RBFInterpolator(points, elevations, neighbours, kernel="linear")
    return _checked(origin, axes, interpolator(grid).reshape(_GRID_POINTS, -1))


def _read_esri(path: Path, spans: Extents) -> Topography:
    """Read the part of an ESRI ASCII grid that lies under the model. Rows run from the north."""
    if len(spans) == 1:
        raise InputError(f"{path} is a raster, and the model is 2-D. Give a table of x, elevation.")
    words = read_text(path).lower().split()
    header: dict[str, float] = {}
    try:
        while words[2 * len(header)][0].isalpha():
            header[words[2 * len(header)]] = float(words[2 * len(header) + 1])
        shape = int(header["nrows"]), int(header["ncols"])
        cell_size = header["cellsize"]
        values = np.array(words[2 * len(header) :], float).reshape(shape)[::-1].T
        first_centres = [
            header.get(f"{a}llcenter", header.get(f"{a}llcorner", np.nan) + cell_size / 2)
            for a in "xy"
        ]
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(
            f"{path} is no whole ESRI ASCII grid ({error}). Export it again."
        ) from None
    values[values == header.get("nodata_value", -9999)] = np.nan
    axes = {
        a: first + cell_size * np.arange(n)
        for a, first, n in zip("xy", first_centres, shape[::-1], strict=True)
    }
    near = {
        a: (axes[a] > spans[a][0] - cell_size) & (axes[a] < spans[a][1] + cell_size) for a in axes
    }
    return _checked(path, {a: axes[a][near[a]] for a in axes}, values[np.ix_(*near.values())])


def _checked(origin: object, axes: Mapping[str, np.ndarray], values: np.ndarray) -> Topography:
    """Return the topography, unless it has too few elevations or lacks some."""
    if min(values.shape) < 2:
        raise InputError(
            f"{origin} has too few elevations under the model. Give two or more along each axis, "
            "in the model's own x and y."
        )
    if not np.isfinite(values).all():
        raise InputError(f"{origin} lacks some elevations under the model. Fill them in.")
    return Topography(axes, values)
