"""What is known of a survey apart from the headers, and a recording that has been placed in it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import dist, inf

import numpy as np
from scipy.spatial import KDTree

from seistomo._base.signals import Times
from seistomo.io.recording import Recording
from seistomo.io.sites import SiteIndex
from seistomo.survey.gather import Rejection
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.source import Position, Source

_SAME_POSITION = 1e-3
"""The difference in metres, along each axis, within which two positions are the same."""


@dataclass(frozen=True)
class KnownGeometry:
    """What is known of the survey apart from the trace headers.

    Sources and stations that are given override the headers. Where they are None, the headers place
    them.
    """

    sources: Sequence[Source] | None
    stations: Sequence[Station] | None
    component: str
    """The component of the traces that name none, or "" if they must name one."""
    force: tuple[float, ...] | None = None
    """The force of the sources that are placed by headers."""
    delay: float | None = None
    """The recording delay in seconds, which overrides that of the headers."""
    outside: Collection[str] = ()
    """The names in the station file. One that `stations` lacks is outside the model."""
    station_list: str = "table"
    """What messages call the list of stations."""
    lags: bool = False
    """Whether the traces' times are correlation lags, and not times of day."""
    sites: SiteIndex | None = None
    """The station of each channel at each time, if the stations come from an inventory."""
    first_stations: Mapping[str, str] = field(default_factory=dict)
    """The station of each source's first channel, for a spread that rolls along."""
    highest_channel: int | None = None
    """The highest channel number of any shot, once `with_channels_of` has found it."""
    has_peg_numbers: bool = False
    """Whether the headers' station numbers are more than a copy of the channel numbers."""
    time_in_use: tuple[float, float] = (0.0, inf)
    """The seconds after an origin time between which a continuous recording is needed."""
    dimensions: int = 2

    def with_channels_of(self, headers: Sequence[Recording]) -> "KnownGeometry":
        """Return a copy that knows how the channels of the whole survey are numbered."""
        return replace(
            self,
            highest_channel=max((each.channel or 0 for each in headers), default=0),
            has_peg_numbers=any(
                each.station_number not in ("", str(each.channel or each.number))
                for each in headers
            ),
        )


@dataclass(frozen=True, eq=False, slots=True)
class AssignedRecording:
    """A recording that has been assigned to a source and a channel."""

    source: Source
    channel: Channel
    recording: Recording
    delay: float
    """The seconds from the source's origin time to the first sample."""
    rule: str = ""
    """How it was matched to a row of the station table, if there is one."""

    @property
    def times(self) -> Times:
        """The recording's time axis, in seconds after the source's origin time."""
        return Times(self.delay, self.recording.interval, len(self.recording.samples))

    @property
    def end(self) -> float:
        """The time of the last sample, in seconds after the source's origin time."""
        return self.delay + (len(self.recording.samples) - 1) * self.recording.interval

    def rejection(self, reason: str) -> Rejection:
        """Return the note that this recording is left out for a reason."""
        return Rejection(self.source.name, self.recording.label, reason)


class Neighbours:
    """The positions of a table, in which to look up those of headers."""

    def __init__(self, positions: Sequence[Position]):
        self._points = np.array(positions, float)
        self._tree = KDTree(self._points)
        self._horizontal = KDTree(self._points[:, :-1])

    def at(self, position: Position | None) -> list[int]:
        """Return the rows that lie at a position."""
        if position is None:
            return []
        return sorted(self._tree.query_ball_point(position, _SAME_POSITION, np.inf))

    def are_apart(self, first: Position, second: Position) -> bool:
        """Return whether two positions differ by more than the table's rows typically do."""
        spacings = self._tree.query(self._points[:100], 2)[0][:, 1]
        return bool(dist(first[:-1], second[:-1]) > np.median(spacings))

    def beside(self, position: Position | None, limit: float = inf) -> int | None:
        """Return the row that a taped or rounded position stands for, or None if that is unclear.

        It is the nearest on the map, if that is within `limit` and the next is four times as far.
        """
        if position is None or (len(self._points) == 1 and limit == inf):
            return None
        (nearest, following), (row, _) = self._horizontal.query(position[:-1], 2)
        if nearest == following:  # The rows lie one above another, so their depths tell them apart.
            (nearest, following), (row, _) = self._tree.query(position, 2)
        spacing = self._tree.query(self._points[row], 2)[0][1]
        return int(row) if nearest <= min(limit, spacing / 4) and 4 * nearest < following else None
