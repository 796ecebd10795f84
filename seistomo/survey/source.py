"""Sources: single points, and arrays of points that fire together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from seistomo._base.errors import InputError
from seistomo.survey.wavelet import TimeFunction, Wavelet

Position = tuple[float, ...]
"""(x, depth) or (x, y, depth), in metres."""

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
"""The origin time of a source that has none."""

_LAYOUTS = {
    "position": "(x, depth) or (x, y, depth), in metres",
    "force": "(east, north, up) in N, in 2-D too. A hammer is (0, 0, -1)",
    "moment": "(mrr, mtt, mpp, mrt, mrp, mtp) in N m, in 2-D too",
}
"""What the numbers of each kind of vector are, for messages."""


@dataclass(frozen=True)
class SourcePoint:
    """One point of a source array. `Source.array` makes these from positions.

    Parameters
    ----------
    offset : tuple of float
        The point's position less that of its source, in metres.
    delay : float
        The seconds by which the point fires after the source's origin time.
    weight : float
        The factor on the source's force, moment or pressure at this point.
    wavelet : Wavelet, optional
        The point's own wavelet. By default it fires that of its source.
    moment : tuple of float, optional
        The point's own moment tensor, as for a sub-event of a finite fault.
    """

    offset: Position
    delay: float = 0.0
    weight: float = 1.0
    wavelet: Wavelet | None = None
    moment: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Source:
    """A force, a moment tensor or a pressure source, at one point or at several.

    With neither `force` nor `moment` it is a pressure source in a fluid and an explosion in a
    solid. In 2-D, forces and moments are per metre of line.

    Parameters
    ----------
    name : str
        The name by which data, held-out lists and messages refer to it.
    position : tuple of float
        (x, depth) or (x, y, depth), in metres. It need not lie on a grid node.
    force : tuple of float, optional
        East, north and up, in N. A hammer is (0, 0, -1).
    moment : tuple of float, optional
        mrr, mtt, mpp, mrt, mrp, mtp (up, south, east, as in the Global CMT catalogue), in N m.
    time : datetime.datetime, optional
        The origin time, which dates ObsPy traces. The default is 1970-01-01.
    origin : str
        The file and row that define the source, for error messages.
    time_function : TimeFunction, optional
        An earthquake's source time function, which is used if the survey gives no wavelet.
    wavelet : Wavelet, optional
        The source's own wavelet, which takes precedence over the survey's.
    points : tuple of SourcePoint
        The points of an array. Use `Source.array` or `Source.plane_wave` to fill this in.
    magnitude : float, optional
        An earthquake's magnitude in its catalogue, of any kind. No simulation uses it.

    Examples
    --------
    >>> Source("hammer", (12.5, 0.0), force=(0, 0, -1)).force
    (0, 0, -1)
    """

    name: str
    position: Position
    force: tuple[float, ...] | None = None
    moment: tuple[float, ...] | None = None
    time: datetime | None = None
    origin: str = field(default="", compare=False)
    time_function: TimeFunction | None = None
    wavelet: Wavelet | None = None
    points: tuple[SourcePoint, ...] = ()
    magnitude: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        for name, sizes in {"position": (2, 3), "force": (3,), "moment": (6,)}.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_vector(given, sizes, name, f"source {self.name}"))

    @classmethod
    def array(
        cls,
        name: str,
        positions: ArrayLike,
        *,
        delays: ArrayLike = 0.0,
        weights: ArrayLike = 1.0,
        wavelets: Sequence[Wavelet | None] | None = None,
        force: tuple[float, ...] | None = None,
        moment: tuple[float, ...] | None = None,
    ) -> Source:
        """Return a source of several points, which are simulated together in one run.

        This describes an airgun array, a group of vibrators or an encoded simultaneous source.
        Offsets are measured from the mean of the positions.

        Parameters
        ----------
        name : str
            The source's name.
        positions : array_like, shape (points, 2) or (points, 3)
            (x, depth) or (x, y, depth) of each point, in metres.
        delays : float or array_like, shape (points,)
            The seconds by which each point fires after the origin time.
        weights : float or array_like, shape (points,)
            The factor on each point's strength.
        wavelets : sequence of Wavelet, optional
            One for each point. By default, and where one is None, the survey's wavelet is fired.
        force, moment : tuple of float, optional
            The mechanism of every point, as for a `Source`.

        Returns
        -------
        Source
            The array.

        Examples
        --------
        >>> Source.array("guns", [(98, 6), (100, 6), (102, 6)], delays=[0, 0.001, 0.002]).position
        (100.0, 6.0)
        """
        places = np.array(positions, float)
        if places.ndim != 2 or not len(places):
            raise InputError(
                f"Source {name}: `positions` has shape {places.shape}. Give a row of (x, depth) or "
                "(x, y, depth) for each point."
            )
        own = [None] * len(places) if wavelets is None else list(wavelets)
        columns = {"delays": np.array(delays, float), "weights": np.array(weights, float)}
        for argument, values in (columns | {"wavelets": np.zeros(len(own))}).items():
            if values.shape not in ((), (len(places),)) or not np.isfinite(values).all():
                raise InputError(
                    f"Source {name} has {len(places)} points, and `{argument}` has shape "
                    f"{values.shape}. Give one finite value for each point."
                )
        centre = places.mean(axis=0)
        each_delay, each_weight = (np.resize(v, len(places)).tolist() for v in columns.values())
        offsets = map(tuple, (places - centre).tolist())
        points = tuple(map(SourcePoint, offsets, each_delay, each_weight, own))
        return cls(name, tuple(centre.tolist()), force, moment, points=points)

    @classmethod
    def plane_wave(
        cls,
        name: str,
        positions: ArrayLike,
        slowness: ArrayLike,
        *,
        weights: ArrayLike = 1.0,
        force: tuple[float, ...] | None = None,
        moment: tuple[float, ...] | None = None,
    ) -> Source:
        """Return an array whose points are delayed so that they launch a plane wave.

        The delay of a point at r is p . r, less the smallest such delay. Space the points at under
        half the shortest wavelength, and taper `weights` to weaken the waves from the array's ends.

        Parameters
        ----------
        name : str
            The source's name.
        positions : array_like, shape (points, 2) or (points, 3)
            The points, in metres.
        slowness : float or array_like
            The ray parameter along x, or the slowness vector p along each axis, in s/m. A wave that
            leaves a horizontal line at an angle a from the vertical has sin(a) / velocity.
        weights : float or array_like, shape (points,)
            The factor on each point's strength.
        force, moment : tuple of float, optional
            The mechanism of every point, as for a `Source`.

        Returns
        -------
        Source
            The array.

        Examples
        --------
        >>> source = Source.plane_wave("P1", [(0, 10), (100, 10)], slowness=2e-4)
        >>> [point.delay for point in source.points]
        [0.0, 0.02]
        """
        places, vector = np.atleast_2d(np.array(positions, float)), np.ravel(slowness)
        if len(vector) > places.shape[1]:
            raise InputError(
                f"Source {name}: `slowness` has {len(vector)} components. Give at most one for "
                "each axis of the positions."
            )
        delays = places[:, : len(vector)] @ vector
        return cls.array(
            name, places, delays=delays - delays.min(), weights=weights, force=force, moment=moment
        )

    @property
    def positions(self) -> list[Position]:
        """The position of each point of an array, or else the source's one position."""
        offsets = [point.offset for point in self.points] or [(0.0,)]
        return [tuple(np.add(self.position, offset).tolist()) for offset in offsets]

    @property
    def lacks_mechanism(self) -> bool:
        """Whether this is a catalogue's earthquake with no moment tensor, and not an explosion."""
        return bool(self.time_function and not self.force and not self.moment)


def firing_time(source: Source, wavelet: Wavelet) -> float:
    """Return the time at which the first point of a source begins to fire."""
    onsets = ((point.wavelet or wavelet).onset + point.delay for point in source.points)
    return min(onsets, default=wavelet.onset)


def as_vector(given: ArrayLike, sizes: Sequence[int], name: str, owner: str) -> tuple[float, ...]:
    """Return a position, force or moment as a tuple of numbers, if it has one of those sizes."""
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 1 or len(values) not in sizes or not np.isfinite(values).all():
        counts = " or ".join(map(str, sizes))
        raise InputError(
            f"The `{name}` of {owner} is {given!r}. Give {counts} finite numbers: {_LAYOUTS[name]}."
        )
    # A tuple of numbers stays as it is, because stored fingerprints hash 0 and 0.0 differently.
    is_plain = isinstance(given, tuple) and all(isinstance(each, int | float) for each in given)
    return cast(tuple[float, ...], given) if is_plain else tuple(values.tolist())
