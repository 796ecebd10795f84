"""The table of a site: Vs30, its classes, and how much of it the data support."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from seistomo._base.errors import InputError
from seistomo.model.exports.fields import column_positions, surface_elevations
from seistomo.model.exports.tables import write_columns
from seistomo.model.model import Model
from seistomo.site.classes import eurocode8_class, nehrp_class
from seistomo.site.velocities import VS30_DEPTH, depth_to_velocity, traveltimes, vs30

BEDROCK_VELOCITY = 800.0
"""The default velocity whose depth is tabulated, in m/s. It is Eurocode 8's limit of rock."""


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of one length, in SI units. ``table["vs30"]`` is one of them.

    Attributes
    ----------
    columns : mapping of str to numpy.ndarray
        The columns, in which NaN is a value that is not known. `pandas.DataFrame` takes them as
        they are.
    """

    columns: Mapping[str, np.ndarray]

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def within(self, positions: ArrayLike) -> "Table":
        """Return the rows that lie within the range of some positions, such as the stations'.

        Parameters
        ----------
        positions : array_like, shape (n, 2) or (n, 3)
            Points (x, depth) or (x, y, depth), in metres.

        Returns
        -------
        Table
            The rows whose x, and any y, lie between the outermost points, or else the nearest row.
        """
        points = np.asarray(positions, float)[:, :-1]
        own = np.transpose([self[axis] for axis in "xy"[: points.shape[1]]])
        distances = np.linalg.norm(own - own.clip(points.min(axis=0), points.max(axis=0)), axis=1)
        return Table(
            {name: each[distances == distances.min()] for name, each in self.columns.items()}
        )

    def save(self, path: str | Path) -> None:
        """Write the table as CSV, with an empty cell for each NaN.

        Parameters
        ----------
        path : str or pathlib.Path
            The file to write.
        """
        write_columns(Path(path), self.columns)


def site_table(
    model: Model, velocity: float = BEDROCK_VELOCITY, vs30_std: np.ndarray | None = None
) -> Table:
    """Return what a site report needs at each position of a model, as site.csv holds it.

    Parameters
    ----------
    model : Model
        A model of dry land that has vs.
    velocity : float
        The shear velocity in m/s whose depth is wanted.
    vs30_std : numpy.ndarray, shape (x,) or (x, y), optional
        The standard deviation of Vs30 in m/s, as `Posterior.vs30_std` gives it.

    Returns
    -------
    Table
        A row for each position. After the coordinates and the ground's `elevation`, it has:

        - `vs30` and `vs30_std`, in m/s.
        - `nehrp_class` and `eurocode8_class`.
        - `velocity`, and `depth_to_velocity` in metres, which is NaN if vs never reaches it.
        - `investigation_depth` in metres, if the model has one.
        - `vs30_extrapolated`, which is true if the data did not reach 30 m. `unreached_fraction` is
          then the part of the traveltime through the top 30 m that rests on the starting model.

    Examples
    --------
    >>> layers = {"x": [0, 50], "depth": [0, 10, 10, 20]}
    >>> table = site_table(Model("sh", layers, {"vs": [150, 150, 600, 600], "rho": 1800}), 500)
    >>> table["nehrp_class"].tolist(), table["depth_to_velocity"], table["unreached_fraction"]
    (['D', 'D'], array([10., 10.]), array([0.1666..., 0.1666...]))
    """
    average, depths = vs30(model), model.coordinates["depth"]
    if vs30_std is not None and np.shape(vs30_std) != average.shape:
        raise InputError(f"`vs30_std` has shape {np.shape(vs30_std)}. Give it {average.shape}.")
    known = model.investigation_depth and model.investigation_depth.on(model.coordinates)
    reached = np.minimum((depths[-1] if known is None else known) - depths[0], VS30_DEPTH)
    supported = traveltimes(model, reached).sum(axis=-1) * average / VS30_DEPTH
    columns = {
        **column_positions(model),
        "elevation": surface_elevations(model) - depths[0],
        "vs30": average,
        "vs30_std": np.nan if vs30_std is None else vs30_std,
        "nehrp_class": nehrp_class(average),
        "eurocode8_class": eurocode8_class(model),
        "velocity": float(velocity),
        "depth_to_velocity": depth_to_velocity(model, velocity),
        "investigation_depth": np.nan if known is None else known - depths[0],
        "vs30_extrapolated": reached < VS30_DEPTH,
        "unreached_fraction": (1 - supported).round(9) + 0.0,
    }
    return Table({n: np.broadcast_to(each, average.shape).ravel() for n, each in columns.items()})
