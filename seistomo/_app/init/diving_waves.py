"""Velocities that grow linearly with depth, fitted to first breaks in closed form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy import optimize

from seistomo._app.init.first_breaks import threshold_picks
from seistomo._base.signals import Band
from seistomo.survey.gather import Gather

_MOST_PICKS = 3000

_USUAL_RATIO, USUAL_GRADIENT = 1.12, 0.6
"""The velocity under the sea floor over the water's, and its gradient in 1/s, wherever the picks
say nothing."""


@dataclass(frozen=True, eq=False)
class Picks:
    """Rough first breaks, with the positions [pick, (x, [y,] depth)] at both ends."""

    times: np.ndarray
    sources: np.ndarray
    stations: np.ndarray

    @classmethod
    def of(cls, gathers: Sequence[Gather], band: Band) -> "Picks":
        """Pick some thousands of the traces, and leave out those picked at a record's very end."""
        stride = 1 + sum(len(each.channels) for each in gathers) // _MOST_PICKS
        times, sources, stations = [], [], []
        for number, gather in enumerate(gathers):
            some = gather.select((np.arange(len(gather.channels)) + number) % stride == 0)
            picks = threshold_picks(some, band, 0.05) if some.channels else np.zeros(0)
            for pick, channel in zip(picks, some.channels, strict=True):
                if pick < 0.95 * gather.times.end:
                    times.append(pick)
                    sources.append(gather.source.position)
                    stations.append(channel.station.position)
        return cls(np.array(times), np.array(sources), np.array(stations))

    @property
    def offsets(self) -> np.ndarray:
        return np.asarray(np.linalg.norm((self.stations - self.sources)[:, :-1], axis=1))

    @property
    def distances(self) -> np.ndarray:
        return np.asarray(np.linalg.norm(self.stations - self.sources, axis=1))

    def select(self, mask: np.ndarray) -> "Picks":
        return Picks(*(getattr(self, each.name)[mask] for each in fields(self)))


def under_water(
    picks: Picks, heights: np.ndarray, water: float, velocity: float, gradient: np.ndarray | float
) -> np.ndarray:
    """Return the first arrival's time: that of the direct wave, or of one that dives under it.

    `heights` is the sum of the source's and the station's height above the floor. The diving wave's
    time is the least of tau(p) + p x over the ray parameters p.
    """
    sines = 1 - np.linspace(0, 0.93, 40) ** 2  # These are p times the velocity under the floor.
    cosines, slownesses = np.sqrt(1 - sines**2), sines / velocity
    in_rock = np.multiply.outer(2 / np.asarray(gradient), np.arctanh(cosines) - cosines)
    in_water = np.outer(heights, np.sqrt(np.maximum(water**-2 - slownesses**2, 0)))
    times = in_rock + in_water + np.outer(picks.offsets, slownesses)
    critical = heights * water / np.sqrt(max(velocity**2 - water**2, 1.0))
    diving = np.where(picks.offsets > critical, times.min(axis=1), np.inf)
    return np.asarray(np.minimum(diving, picks.distances / water))


def fit_sediment(
    picks: Picks, heights: np.ndarray, water: float, period: float, knots: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the velocity under the sea floor, and its gradient at some positions along x."""
    midpoints = (picks.sources[:, 0] + picks.stations[:, 0]) / 2
    usual = np.log([water * _USUAL_RATIO, USUAL_GRADIENT])

    def residuals(logarithms: np.ndarray) -> np.ndarray:
        velocity, gradients = np.exp(logarithms[0]), np.resize(logarithms[1:], len(knots))
        local = np.exp(np.interp(midpoints, knots, gradients))
        late = (under_water(picks, heights, water, velocity, local) - picks.times) / period
        departures = np.r_[5 * (logarithms[0] - usual[0]), gradients.mean() - usual[1]]
        return np.r_[late, departures, np.sqrt(len(late)) / 8 * np.diff(gradients)]

    trials = [np.log([water * r, g]) for r in (1.05, 1.2, 1.45, 1.8, 2.5) for g in (0.2, 0.6, 1.5)]
    level = _robust_fit(residuals, min(trials, key=lambda each: abs(residuals(each)).sum()))
    found = _robust_fit(residuals, np.r_[level[0], np.full(len(knots), level[1])])
    return max(float(np.exp(found[0])), water), np.exp(found[1:])


def fit_gradient(picks: Picks, period: float) -> tuple[float, float, float]:
    """Return the velocities at the least and the greatest depth, and the picks' scatter in seconds.

    Where the velocity is v1 at one end of a ray, v2 at the other, and has a gradient g, the
    traveltime over a distance r is 2 arsinh(g r / (2 sqrt(v1 v2))) / g.
    """
    depths = np.array([picks.sources[:, -1], picks.stations[:, -1]])
    span = max(float(np.ptp(depths)), 1e-6)

    def residuals(unknowns: np.ndarray) -> np.ndarray:
        top, bottom = np.exp(unknowns[:2])
        ends = top + (bottom - top) * (depths - depths.min()) / span
        gradient = abs(bottom - top) / span + 1e-9
        times = 2 * np.arcsinh(gradient * picks.distances / (2 * np.sqrt(ends.prod(axis=0))))
        return np.asarray((times / gradient - picks.times) / period + unknowns[2])

    slowness, delay = np.polyfit(picks.distances, picks.times, 1)
    if slowness <= 0:
        slowness, delay = np.median(picks.times / picks.distances), 0.0
    found = _robust_fit(residuals, np.array([*[-np.log(slowness)] * 2, delay / period]))
    scatter = period * float(np.median(abs(residuals(found))))
    return float(np.exp(found[0])), float(np.exp(found[1])), scatter


def _robust_fit(residuals: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> np.ndarray:
    """Minimise residuals in periods, giving little weight to those of over half a period."""
    return np.asarray(optimize.least_squares(residuals, start, loss="soft_l1", f_scale=0.25).x)
