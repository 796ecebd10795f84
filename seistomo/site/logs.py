"""Velocity logs: the model under one point, and those that were measured in boreholes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.formatting import length_text
from seistomo.io.table_cells import LENGTH, VELOCITY
from seistomo.io.tables import Columns, Row, read_table
from seistomo.model.exports.fields import exported_fields
from seistomo.model.files import BELOW_INVESTIGATION, Arrays
from seistomo.model.model import Model, physics_of
from seistomo.model.regridding import interpolating
from seistomo.model.topography import elevations_at
from seistomo.site.table import Table

_COLUMNS: Columns = {"depth": LENGTH, "top": LENGTH, "bottom": LENGTH}
_COLUMNS = {**_COLUMNS, "vs": VELOCITY, "vp": VELOCITY}

_LOWEST_VELOCITY = 20.0
"""A log whose velocities are all lower than this, in m/s, must be in another unit."""


@dataclass(frozen=True, eq=False)
class Borehole:
    """The velocities that were measured in a borehole. `read_borehole` makes one from a file.

    Parameters
    ----------
    name : str
        The borehole's name.
    position : tuple of float
        Its place in metres, as the `x` and any `y` of `velocity_log`.
    depth : numpy.ndarray
        The ascending depths below the ground, in metres. A repeated depth is an interface.
    velocities : mapping of str to numpy.ndarray
        "vs", "vp" or both at those depths, in m/s. NaN is a missing value.
    """

    name: str
    position: tuple[float, ...]
    depth: np.ndarray
    velocities: Mapping[str, np.ndarray]


def velocity_log(
    model: Model, x: float, y: float | None = None, *, std: Arrays | None = None
) -> Table:
    """Return the model under one point, as a borehole there would log it.

    Parameters
    ----------
    model : Model
        The model.
    x, y : float
        The point in metres. In a 2-D model, `x` alone is the position along the line, and the two
        together are an easting and a northing, which are projected onto the line.
    std : mapping of str to numpy.ndarray, optional
        The standard deviations of some parameters, as `Posterior.std` gives them.

    Returns
    -------
    Table
        A row for each depth of the model, with the `depth`, the `elevation`, the parameters, any
        standard deviations, the moduli and, for an inverted model, `below_investigation`.

    Examples
    --------
    >>> model = Model("sh", {"x": [0, 50], "depth": [0, 9]}, {"vs": [[200], [300]], "rho": 1800})
    >>> velocity_log(model, 10)["vs"]
    array([220., 220.])
    """
    point, depth = locate(model, (x,) if y is None else (x, y))[0], model.coordinates["depth"]
    grid = dict(zip(model.coordinates, [*np.reshape(point, (-1, 1)), depth], strict=True))
    surface = model.georeference.elevation
    if model.topography:
        surface = elevations_at(model.topography, np.array(point)).item()
    to_point = interpolating(model.coordinates, grid)
    columns = {"depth": depth, "elevation": surface - depth}
    for name, field in exported_fields(model, std or {}).items():
        columns[name] = to_point.apply(field.values.astype(float)).ravel()
    if model.investigation_depth:
        columns[BELOW_INVESTIGATION] = model.investigation_depth.below(grid).ravel()
    return Table(columns)


def compare(model: Model, borehole: Borehole) -> dict[str, float]:
    """Return the RMS of log(model / borehole) for each velocity, over the depths that both cover.

    Those below the depth of investigation are left out.
    """
    log, errors = velocity_log(model, *borehole.position), {}
    depth, below = log["depth"] - log["depth"][0], log.columns.get(BELOW_INVESTIGATION, False)
    for name in (each for each in borehole.velocities if each in physics_of(model).velocities):
        is_known = np.isfinite(borehole.velocities[name])
        samples = borehole.depth[is_known], borehole.velocities[name][is_known]
        ratios = log[name] / np.interp(depth, *samples, left=np.nan, right=np.nan)
        if (used := (ratios > 0) & np.logical_not(below)).any():
            errors[name] = float(np.sqrt(np.mean(np.log(ratios[used]) ** 2)))
    return errors


def locate(model: Model, position: tuple[float, ...]) -> tuple[tuple[float, ...], float]:
    """Return a point's x and any y in a model, and its distance in metres from a 2-D one's line."""
    axes, point, distance = list(model.coordinates)[:-1], position, 0.0
    if len(position) < len(axes):
        raise InputError("The model is 3-D, so a point needs both x and y. Give them in metres.")
    if len(position) > len(axes):
        x, distance = model.georeference.along_line(*position)
        point = (x,)
        if distance > np.ptp(model.coordinates["x"]):
            raise InputError(
                f"The point at {position[0]:.10g}, {position[1]:.10g} is {length_text(distance)} "
                "from the model's line. Give its easting and northing on the survey's map, or only "
                "its x along the line."
            )
    for axis, value in zip(axes, point, strict=True):
        first, last = model.coordinates[axis][[0, -1]]
        if not first <= value <= last:
            raise InputError(
                f"{axis} = {value:.10g} m lies outside the model. Give a position from "
                f"{first:.10g} to {last:.10g} m."
            )
    return point, distance


def read_borehole(
    path: str | Path, x: float, y: float | None = None, *, name: str | None = None
) -> Borehole:
    """Read a borehole's velocity log from a table.

    The table has the column `vs`, `vp` or both. It also has `depth`, or for layers `top` and
    `bottom`. A heading may give a unit, as in "depth (ft)". Other columns are ignored.

    Parameters
    ----------
    path : str or pathlib.Path
        The table.
    x, y : float
        The borehole's place in metres, as for `velocity_log`.
    name : str, optional
        The borehole's name. The default is the file's stem.

    Returns
    -------
    Borehole
        The log.
    """
    path = Path(path)
    rows = read_table(path, _COLUMNS, required=("depth or top", "vs or vp"), check_unknown=False)
    names = [each for each in ("vs", "vp") if any(each in row for row in rows)]
    if not names:
        raise InputError(f"{path} has no velocities. Fill in its column vs or vp.")
    edges = ["depth"] if any("depth" in row for row in rows) else ["top", "bottom"]
    table = np.array([_sample(row, edge, names) for row in rows for edge in edges])
    if (steps := np.flatnonzero(np.diff(table[:, 0]) < 0)).size:
        raise InputError(
            f"{rows[(steps[0] + 1) // len(edges)].origin}: the depth is less than the one before. "
            "List depths from the top down, as positive numbers, and let no layers overlap."
        )
    if (highest := np.nanmax(table[:, 1:])) < _LOWEST_VELOCITY:
        raise InputError(
            f'{path}: the highest velocity is {highest:g} m/s. If it is in km/s, head the column "'
            f'{names[0]} (km/s)".'
        )
    velocities = dict(zip(names, table[:, 1:].T, strict=True))
    return Borehole(name or path.stem, (x,) if y is None else (x, y), table[:, 0], velocities)


def _sample(row: Row, edge: str, names: list[str]) -> list[float]:
    """Return the depth in one column of a row, and the row's velocities."""
    row.text(edge)  # This refuses an empty cell, or a missing column.
    velocities = [row.number(name, np.nan) for name in names]
    if any(each <= 0 for each in velocities):
        raise InputError(f"{row.origin}: a velocity is not positive. Leave a missing one empty.")
    return [row.number(edge), *velocities]
