"""The model's coordinate frame, into which map and geographic positions are converted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seistomo._base.arguments import check_choice
from seistomo._base.errors import InputError
from seistomo.model.geography import MapProjection, Projection
from seistomo.survey.geometry import Line
from seistomo.survey.source import Position

NO_PROJECTION = "the model has no `centre` or `crs` to project them with"
"""The reason why latitudes and longitudes cannot be used."""


@dataclass(frozen=True)
class Frame:
    """The model's coordinate frame, into which the coordinates of tables and headers go."""

    dimensions: int
    elevations: bool = False
    """Whether a table may give ground elevations, because the model's topography has them."""
    line: Line | None = None
    """The line onto which x and y are projected, for a 2-D model."""
    projection: Projection | MapProjection | None = None
    """The map projection that turns latitudes and longitudes into x and y."""

    def __post_init__(self) -> None:
        if self.dimensions not in (2, 3):
            raise InputError(f"`dimensions` is {self.dimensions!r}. Give 2 or 3.")

    def position(self, x: float, y: float, depth: float) -> Position:
        """Return the model's (x, depth) or (x, y, depth) of a point on the map."""
        if self.dimensions == 3:
            return x, y, depth
        return self.line.along(x, y) if self.line else x, depth

    def holds(self, x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray) -> bool:
        """Return whether points on the map keep their distances in this frame."""
        return self.dimensions == 3 or bool(self.line) or runs_along_x(x, y)

    @property
    def spherical_centre(self) -> tuple[float, float] | None:
        """The centre of the model, if it is spherical."""
        return self.projection.spherical_centre if isinstance(self.projection, Projection) else None

    def north(self, latitude: float, longitude: float) -> float:
        """Return the direction of true north at a point, in degrees clockwise from y in 3-D."""
        if self.projection is None or self.dimensions == 2:
            return 0.0
        return self.projection.north(latitude, longitude)


def projection_about(centre: tuple[float, float] | Projection, earth: str = "flat") -> Projection:
    """Return the map projection about a latitude and longitude, or the one that is given."""
    if isinstance(centre, Projection):
        return centre
    if np.shape(centre) != (2,) or not np.isfinite(centre).all() or abs(centre[0]) > 90:
        raise InputError(f"`centre` is {centre!r}. Give a latitude and a longitude, in degrees.")
    check_choice("earth", earth, ("flat", "sphere"))
    return Projection((float(centre[0]), float(centre[1])), earth)


def runs_along_x(x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray) -> bool:
    """Return whether y can be ignored, which then changes distances by about 0.1% at most."""
    return bool(np.ptp(y) <= 0.05 * np.ptp(x))
