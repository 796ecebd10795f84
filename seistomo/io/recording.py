"""The form in which every seismic file format hands over its traces."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from seistomo.survey.source import Position


@dataclass(frozen=True, eq=False, slots=True)
class Recording:
    """One trace as its file gives it, before it is assigned to a source and a station.

    Whatever the headers do not state is empty or None. The attributes that are not listed here
    serve the processing, and may change between releases.

    Attributes
    ----------
    path : pathlib.Path
        The file that holds the trace.
    number : int
        The trace's number in that file, counted from 1.
    samples : numpy.ndarray, shape (n,)
        The amplitudes, with any descaling factor in the header applied.
    interval : float
        The sample interval, in seconds.
    delay : float or None
        The recording delay: the seconds from the shot to the first sample.
    start : datetime.datetime or None
        The time of the first sample in UTC, for the formats whose clock can be trusted.
    source, station : str
        The names of the source (in SEG-Y, its field record number) and of the station.
    source_position, station_position : tuple of float or None
        (x, depth) or (x, y, depth), in metres.
    channel : int or None
        The seismograph's channel number.
    component : str
        The component, such as "Z", or "H" for a hydrophone.
    code : str
        The SEED identifier, network.station.location.channel.
    """

    path: Path
    number: int
    samples: np.ndarray
    interval: float
    delay: float | None = None
    lag: float | None = None
    """The seconds from the file's own zero of time to the first sample, as for a correlation."""
    start: datetime | None = None
    source: str = ""
    source_position: Position | None = None
    station: str = ""
    station_position: Position | None = None
    elevations: tuple[float, float] | None = None
    """The elevations of the ground at the source and at the station, in metres."""
    water_depths: tuple[float, float] = (0.0, 0.0)
    """The depths of the sea at the source and at the station in metres, or 0 where unknown."""
    no_position_reason: str = "its headers hold no positions"
    """The reason why a position is missing, as a clause for messages."""
    channel: int | None = None
    component: str = ""
    code: str = ""
    tag: str = ""
    """ASDF's name for one version of a trace, such as the raw or the processed one."""
    gain: float = 1.0
    """The factor that has been applied to the stored numbers."""
    is_reversed: bool = False
    """Whether the headers say that upward motion, or a rise in pressure, is negative."""
    from_seismograph: bool = False
    """Whether the format is one that only field instruments write."""
    defect: str = ""
    """The reason why the trace cannot be used, or "" if the headers give none."""
    record: str = ""
    """The field record number."""
    shares_file: bool = False
    """Whether the file holds other shots too."""
    is_listed: bool = False
    """Whether a table by trace has named the source, which then overrides the file's name."""
    source_time: datetime | None = None
    station_number: str = ""
    """The number of the peg at which the receiver stood."""
    offset: tuple[float, float, float] | None = None
    """The station's x less the source's, and the depths of both, if no coordinates place it."""
    is_geographic: bool = False
    """Whether the headers gave the positions as longitude and latitude."""
    north: float = 0.0
    """The direction of true north at the station, in degrees clockwise from y."""
    magnitude: float | None = None
    """The magnitude of the earthquake, if the header gives one."""
    centre: tuple[float, float] | None = None
    """The centre of the spherical model in which the positions lie."""
    orientation: tuple[float, float] | None = None
    """The sensor's azimuth and dip in degrees, where they are not those that its name implies."""
    is_horizontal: bool = False
    """Whether the headers call the sensor horizontal, without saying along which axis."""
    quantity: str = ""
    """What the headers say that the samples measure, in SI units, such as "velocity"."""
    calibration: float = 1.0
    """The part of `gain` that comes from a count of stacked shots, or from a change of unit."""
    has_open_unit: bool = False
    """Whether only its amplitude says if a SAC trace is in metres or in nanometres."""
    skew: float = 0.0
    """The part of `delay` by which this channel is sampled after the start of each scan."""
    convention: str = ""
    """A sentence on how the file's headers were understood."""
    doubt: str = ""
    """A warning that they could be meant otherwise."""

    @property
    def label(self) -> str:
        """The trace's SEED identifier, or else its file's name and its number."""
        return self.code or f"{self.path.name}, trace {self.number}"

    @property
    def origin(self) -> str:
        """The file's path and the trace's number, for messages."""
        return f"{self.path}, trace {self.number}"


def blank_samples(count: int) -> np.ndarray:
    """Return zeros that take no memory, for a recording of which only the header is kept."""
    return np.broadcast_to(0.0, count)
