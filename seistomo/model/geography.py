"""The map projection between latitude and longitude and a model's Cartesian x and y."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pyproj import CRS, Proj, Transformer

from seistomo._base.arguments import check_choice
from seistomo._base.errors import InputError
from seistomo.model.sphere import EARTH_RADIUS, WIDEST_ANGLE

_CORE_DEPTH = 2_891_000.0


@dataclass(frozen=True)
class Projection:
    """The azimuthal equidistant projection of the WGS 84 ellipsoid, or of a spherical Earth.

    Distances and azimuths from its centre are true. Angles are in degrees, and x and y in metres.
    """

    centre: tuple[float, float]
    """The latitude and longitude of x = y = 0."""
    earth: str = "flat"
    """That of the model: "flat" or "sphere"."""

    @property
    def spherical_centre(self) -> tuple[float, float] | None:
        """The centre, if the Earth is a sphere."""
        return self.centre if self.earth == "sphere" else None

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
        """Return the direction of true north at a point, in degrees clockwise from y.

        On a sphere it is 0, because every direction there refers to true north.
        """
        if self.spherical_centre:
            return 0.0
        return -float(self._proj.get_factors(longitude, latitude).meridian_convergence)

    @property
    def crs(self) -> CRS:
        """The projection as a coordinate reference system."""
        return self._proj.crs

    @cached_property
    def _proj(self) -> Proj:
        figure = {"R": EARTH_RADIUS} if self.spherical_centre else {"ellps": "WGS84"}
        return Proj({"proj": "aeqd", "lat_0": self.centre[0], "lon_0": self.centre[1], **figure})


@dataclass(frozen=True)
class MapProjection:
    """A projected coordinate system, such as a UTM zone, as the map of WGS 84 positions."""

    name: str
    """Anything that PROJ knows the system by, such as "EPSG:32632"."""

    @classmethod
    def utm(cls, latitude: float, longitude: float) -> "MapProjection":
        """Return the UTM zone of a point."""
        return cls(f"EPSG:{32601 + 100 * (latitude < 0) + int((longitude + 180) % 360 // 6)}")

    def place(self, latitude: float, longitude: float) -> tuple[float, float]:
        """Return the easting and the northing of one point."""
        x, y = self._transformer.transform(longitude, latitude)
        return float(x), float(y)

    def places(
        self, latitudes: np.ndarray, longitudes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the eastings and the northings of an array of points."""
        return self._transformer.transform(longitudes, latitudes)

    def geographic(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the latitudes and the longitudes of points on the map."""
        longitudes, latitudes = self._transformer.transform(x, y, direction="INVERSE")
        return latitudes, longitudes

    def north(self, latitude: float, longitude: float) -> float:
        """Return the direction of true north at a point, in degrees clockwise from y."""
        x, y = self.places(latitude + np.array([-1e-5, 1e-5]), np.full(2, longitude))
        return float(np.degrees(np.arctan2(x[1] - x[0], y[1] - y[0])))

    @cached_property
    def _transformer(self) -> Transformer:
        return Transformer.from_crs("EPSG:4326", self.name, always_xy=True)


def check_earth(
    earth: str,
    centre: tuple[float, float] | None,
    coordinates: Mapping[str, np.ndarray],
    parameters: Collection[str],
) -> None:
    """Refuse a spherical model that cannot be simulated."""
    check_choice("earth", earth, ("flat", "sphere"))
    if earth == "flat":
        return
    if centre is None or "y" not in coordinates:
        raise InputError(
            'With `earth` = "sphere", a model has to be 3-D and needs its place on the globe. Give '
            "it `y`, and `centre` as a latitude and a longitude."
        )
    corner = np.hypot(*(abs(coordinates[axis]).max() for axis in "xy")) / EARTH_RADIUS
    if corner > WIDEST_ANGLE or coordinates["depth"][-1] > _CORE_DEPTH:
        raise InputError(
            f"The spherical model reaches {np.degrees(corner):.3g} degrees from its `centre` and "
            f"{coordinates['depth'][-1] / 1e3:.5g} km down. The limits are "
            f"{np.degrees(WIDEST_ANGLE):g} degrees and the core, at {_CORE_DEPTH / 1e3:g} km. Give "
            "`x`, `y` and `depth` in metres, about a centre in the middle of the region."
        )
    if "tilt" in parameters:
        raise InputError(
            "On a sphere the symmetry axis has to be radial. Remove `tilt`, or use a flat model."
        )


def rotate_force(force: tuple[float, ...], north: float) -> tuple[float, ...]:
    """Rotate a force (east, north, up) about the vertical, from geographic to model axes."""
    horizontal = complex(*force[:2]) * np.exp(-1j * np.radians(north))
    return float(horizontal.real), float(horizontal.imag), float(force[2])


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
