"""Stations, their channels, and the line on the map along which a 2-D survey runs."""

from dataclasses import dataclass, field
from math import atan2, degrees

import numpy as np
from scipy.special import cosdg, sindg

from seistomo.model.sphere import true_azimuths
from seistomo.survey.source import Position, Source, as_vector

STRAINS = {"strain": 0, "strain-rate": 1}
"""The quantities that fibre records."""

QUANTITIES = {"displacement": 0, "velocity": 1, "acceleration": 2, "pressure": 0} | STRAINS
"""How many times the simulated field is differentiated in time to give each quantity."""

COMPONENTS = "ENZRTHF"
"""The components: east, north, up, radial, transverse, pressure, and along a fibre."""

ORIENTATIONS = {"E": (90.0, 0.0), "N": (0.0, 0.0), "Z": (0.0, -90.0)}
"""The azimuth and dip of each fixed component, in degrees, as SEED defines them."""


def is_strain_code(code: str) -> bool:
    """Return whether a SEED channel code or identifier has the source code of linear strain, S."""
    return code[-2:-1].upper() == "S"


@dataclass(frozen=True)
class Line:
    """The axis on the map along which a 2-D model's x runs."""

    origin: tuple[float, float]
    azimuth: float
    """The line's direction, in degrees clockwise from y."""

    def along(self, x: float, y: float) -> float:
        """Return the distance along the line of a point's projection onto it, in metres."""
        east, north = x - self.origin[0], y - self.origin[1]
        return round(float(east * sindg(self.azimuth) + north * cosdg(self.azimuth)), 6)


@dataclass(frozen=True, repr=False)
class Station:
    """A receiver's name and position.

    Parameters
    ----------
    name : str
        The name, by which recordings are matched to it.
    position : tuple of float
        (x, depth) or (x, y, depth), in metres. Depth is measured down from the surface.
    origin : str
        Where the station was defined, such as a file and its row. Only messages use it.
    north : float
        The direction of north at the station, in degrees clockwise from the model's y.
    cable : str
        The name of the fibre-optic cable that the station lies on, if a survey has several.
    centre : (float, float), optional
        The `centre` of the spherical model in which it lies. Its offsets and its radial direction
        then follow great circles, and its other directions are the true ones.

    Examples
    --------
    >>> Station("R1", (25.0, 0.0))
    Station('R1', (25.0, 0.0))
    """

    name: str
    position: Position
    origin: str = field(default="", compare=False)
    north: float = 0.0
    cable: str = ""
    centre: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        position = as_vector(self.position, (2, 3), "position", f"station {self.name}")
        object.__setattr__(self, "position", position)

    def __repr__(self) -> str:
        north = f", north={self.north}" if self.north else ""
        cable = f", cable={self.cable!r}" if self.cable else ""
        centre = f", centre={self.centre}" if self.centre else ""
        return f"Station({self.name!r}, {self.position}{north}{cable}{centre})"


@dataclass(frozen=True)
class Gauge:
    """The stretch of fibre over which a channel averages the axial strain.

    That mean strain is the sum over the points of weight . displacement.
    """

    points: tuple[Position, ...]
    """The gauge's two ends, with its bends between them."""
    weights: tuple[tuple[float, ...], ...]
    """A vector for each point, along x, (y) and down, in 1 / m."""

    def nearest_point(self, position: Position) -> Position:
        """Return the point of the gauge that is nearest to a position."""
        starts, steps = np.array(self.points[:-1]), np.diff(self.points, axis=0)
        fractions = np.vecdot(position - starts, steps) / np.vecdot(steps, steps)
        nearest = starts + fractions.clip(0, 1)[:, None] * steps
        return tuple(nearest[np.linalg.norm(nearest - position, axis=1).argmin()].round(6).tolist())


@dataclass(frozen=True, repr=False)
class Channel:
    """One component of one station.

    Parameters
    ----------
    station : Station
        The station.
    component : {"E", "N", "Z", "R", "T", "H", "F"}
        East (along x), north (along y), up, radial (away from the source), transverse (90 degrees
        clockwise from radial), the pressure at a hydrophone, or the strain along a fibre.
    orientation : (float, float), optional
        The sensor's azimuth clockwise from north and its dip below the horizontal, in degrees. The
        default is the component's own direction.
    geophone : (float, float), optional
        The natural frequency in Hz and the damping ratio of a geophone whose response has not been
        removed from the recordings. The synthetics are given the same response.
    gauge : Gauge, optional
        The stretch of cable of a fibre channel. seistomo fills it in, from the survey's stations
        and its `gauge_length`.

    Examples
    --------
    >>> Channel(Station("R1", (25, 0)), "Z").name
    'R1.Z'
    """

    station: Station
    component: str
    orientation: tuple[float, float] | None = None
    geophone: tuple[float, float] | None = None
    gauge: Gauge | None = None

    def __repr__(self) -> str:
        optional = {"orientation": self.orientation, "geophone": self.geophone}
        given = "".join(f", {name}={value}" for name, value in optional.items() if value)
        return f"Channel({self.station!r}, {self.component!r}{given})"

    @property
    def name(self) -> str:
        """The station's name and the component, such as "R1.Z"."""
        return f"{self.station.name}.{self.component}"

    @property
    def is_pressure(self) -> bool:
        """Whether the channel records pressure, and not motion."""
        return self.component == "H"

    @property
    def is_fibre(self) -> bool:
        """Whether the channel records the strain along a fibre (DAS), and not motion."""
        return self.component == "F"

    def nearest_point(self, source: Source) -> Position:
        """Return where the channel is nearest to a source: at its station, or on its gauge.

        Parameters
        ----------
        source : Source
            The source.

        Returns
        -------
        tuple of float
            (x, depth) or (x, y, depth), in metres.
        """
        return self.gauge.nearest_point(source.position) if self.gauge else self.station.position

    def direction(self, source: Source) -> tuple[float, float, float]:
        """Return the direction of the motion that the channel records as positive.

        Parameters
        ----------
        source : Source
            The source, which defines the radial and transverse directions.

        Returns
        -------
        tuple of float
            The unit vector along x, y and depth. On a sphere it is along the true east, north and
            down. A pressure or fibre channel has none.
        """
        if self.component in "RT" and not self.orientation:
            azimuth, dip = _radial_azimuth(self.station, source) + 90 * (self.component == "T"), 0.0
        else:
            azimuth, dip = self.orientation or ORIENTATIONS[self.component]
            azimuth += self.station.north
        return sindg(azimuth) * cosdg(dip), cosdg(azimuth) * cosdg(dip), sindg(dip)


def _radial_azimuth(station: Station, source: Source) -> float:
    """Return the direction at a station that leads away from a source, in degrees."""
    if station.centre:
        return 180 + degrees(true_azimuths(station.centre[0], station.position, source.position))
    return degrees(atan2(*(station.position[i] - source.position[i] for i in (0, 1))))
