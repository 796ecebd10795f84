"""Where a model lies in the survey's own map coordinates and elevations."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from pyproj import CRS
from pyproj.exceptions import CRSError
from scipy.special import cosdg, sindg

from seistomo._base.errors import InputError

_PREFIX = "map_"
"""What precedes the name of each field among a file's attributes."""


@dataclass(frozen=True)
class Georeference:
    """The place of a model on the survey's map. Exports use it, and simulations do not.

    Parameters
    ----------
    crs : str, optional
        The projected coordinate reference system of the map, in any form that pyproj reads, such
        as "EPSG:32632". Its unit has to be the metre.
    origin : (float, float), optional
        The easting and northing of x = 0 of a 2-D model. Without it, x is the easting. The x and y
        of a 3-D model are always its easting and northing.
    azimuth : float
        The direction in which a 2-D model's x runs from `origin`, in degrees clockwise from north.
    elevation : float
        The elevation of depth 0 in metres, for a model that has no topography.

    Examples
    --------
    >>> Georeference("EPSG:32632", (456000, 6712000), azimuth=30).on_map(100.0)
    (np.float64(456050.0), np.float64(6712086.602540378))
    """

    crs: str | None = None
    origin: tuple[float, float] | None = None
    azimuth: float = 90.0
    elevation: float = 0.0

    def __post_init__(self) -> None:
        if self.crs is not None:
            _check_crs(self.crs)
        if self.origin is not None:
            if np.shape(self.origin) != (2,):
                raise InputError(f"`origin` is {self.origin!r}. Give an easting and a northing.")
            object.__setattr__(self, "origin", tuple(map(float, self.origin)))

    def on_map(self, x: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return where positions along a 2-D model lie on the map.

        Parameters
        ----------
        x : array_like
            The positions in metres.

        Returns
        -------
        easting, northing : numpy.ndarray
            Their map coordinates in metres.
        """
        easting, northing = self.origin or (0.0, 0.0)
        return easting + x * sindg(self.azimuth), northing + x * cosdg(self.azimuth)

    def along_line(self, easting: float, northing: float) -> tuple[float, float]:
        """Project a point of the map onto the line of a 2-D model.

        Parameters
        ----------
        easting, northing : float
            The point, in metres.

        Returns
        -------
        x, distance : float
            Its position along the line, and its distance from the line, in metres.
        """
        east, north = np.subtract((easting, northing), self.origin or (0.0, 0.0))
        sine, cosine = sindg(self.azimuth), cosdg(self.azimuth)
        return float(east * sine + north * cosine), float(abs(east * cosine - north * sine))


def to_attributes(georeference: Georeference) -> dict[str, object]:
    """Return the attributes in which a file keeps whatever is not the default."""
    given, default = asdict(georeference), asdict(Georeference())
    return {_PREFIX + name: value for name, value in given.items() if value != default[name]}


def from_attributes(attributes: Mapping[str, Any]) -> Georeference:
    """Return the georeference that a file's attributes hold."""
    names = {each.name: _PREFIX + each.name for each in fields(Georeference)}
    return Georeference(
        **{name: attributes[key] for name, key in names.items() if key in attributes}
    )


def _check_crs(name: str) -> None:
    """Refuse a coordinate system that is unknown, or in which positions are not in metres."""
    try:
        crs = CRS.from_user_input(name)
    except CRSError:
        raise InputError(
            f'`crs` is {name!r}, which is no known coordinate system. Give one like "EPSG:32632".'
        ) from None
    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(
            f"`crs` is {crs.name}, whose unit is the {crs.axis_info[0].unit_name}. Give the "
            "projected system, in metres, in which the survey's positions are written."
        )
