"""The map projection between latitude and longitude and a model's Cartesian x and y."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS, Proj

EARTH_RADIUS = 6_371_000.0
"""The Earth's mean radius, in metres."""


@dataclass(frozen=True)
class Projection:
    """The azimuthal equidistant projection of the WGS 84 ellipsoid.

    Distances and azimuths from its centre are true. Angles are in degrees, and x and y in metres.
    """

    centre: tuple[float, float]
    """The latitude and longitude of x = y = 0."""

    def place(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Return the x and y of one point."""
        x, y = self._proj(longitude, latitude)
        return float(x), float(y)

    def places(
        self, latitudes: np.ndarray, longitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the x and y of an array of points."""
        return self._proj(longitudes, latitudes)

    def geographic(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return latitudes, and longitudes that are within 180 degrees of the centre's."""
        longitudes, latitudes = self._proj(x, y, inverse=True)
        return latitudes, (longitudes - self.centre[1] + 180) % 360 - 180 + self.centre[1]

    def north(self, latitude: float, longitude: float) -> float:
        """Return the direction of true north at a point, in degrees clockwise from y."""
        return -float(self._proj.get_factors(longitude, latitude).meridian_convergence)

    @property
    def crs(self) -> CRS:
        """The projection as a coordinate reference system."""
        return self._proj.crs

    @cached_property
    def _proj(self) -> Proj:
        return Proj(proj="aeqd", lat_0=self.centre[0], lon_0=self.centre[1], ellps="WGS84")


def rotate_moment_tensor(moment: tuple[float, ...], north: float) -> tuple[float, ...]:
    """Rotate a moment tensor about the vertical, from geographic axes into the model's.

    The components are (mrr, mtt, mpp, mrt, mrp, mtp), with r up, t south and p east. `north` is the
    direction of true north at the source, in degrees clockwise from y.
    """
    rr, tt, pp, rt, rp, tp = moment
    cos, sin = np.cos(np.radians(north)), np.sin(np.radians(north))
    rotation = np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]])
    tensor = rotation @ [[rr, rt, rp], [rt, tt, tp], [rp, tp, pp]] @ rotation.T
    return tuple(tensor[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]].tolist())
