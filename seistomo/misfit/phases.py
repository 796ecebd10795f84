"""The seismic phase that a part of a trace holds, from traveltimes in a model's mean profile."""

from dataclasses import dataclass

import numpy as np

from seistomo.model.model import Model, physics_of
from seistomo.model.sphere import EARTH_RADIUS
from seistomo.survey.gather import Gather

PHASES = "P", "S", "Rayleigh", "Love"

_SURFACE_WAVE_FACTORS = {"Rayleigh": 0.9, "Love": 0.95}
"""The highest group velocity of each surface wave, over the mean velocity of the first S wave."""

_SLOWEST_FACTOR = 0.5
"""The same for the lowest group velocity. Later waves are coda."""

_LAYERS, _SLOWNESSES = 150, 120


@dataclass(frozen=True)
class Arrivals:
    """The times of the first P and the first S wave at one station, in seconds."""

    p: float
    s: float

    def phase(self, time: float, component: str, period: float) -> str:
        """Name the phase whose energy is centred on a time, or return "" for noise and coda.

        An S wave that is less than a period ahead of the surface waves counts as part of them. On
        E and N, which mix the two, all surface waves are called "Rayleigh".
        """
        surface = "Love" if component == "T" else "Rayleigh"
        onset = self.s / _SURFACE_WAVE_FACTORS[surface]
        if not self.p - period <= time <= self.s / _SLOWEST_FACTOR + 2 * period:
            return ""
        if time < self.s - period / 2:
            return "" if component == "T" else "P"
        return "S" if time < onset and onset - self.s > period / 2 else surface


def arrivals(model: Model, gather: Gather) -> list[Arrivals]:
    """Return the first arrivals at each channel of a gather, as if it lay on the surface."""
    velocities = physics_of(model).velocities
    p, s = (
        first_arrivals(model, name, gather.source.position[-1], gather.offsets)
        for name in (velocities[0], velocities[-1])
    )
    return list(map(Arrivals, p.tolist(), s.tolist()))


def first_arrivals(model: Model, name: str, depth: float, offsets: np.ndarray) -> np.ndarray:
    """Return the traveltimes from a depth to the surface, in the mean profile of one velocity.

    A wave that reaches down to a depth b takes the largest p x + tau(p) of the slownesses p that
    can get there. The first arrival is the least of those over b. A sphere is flattened first.
    """
    levels = model.coordinates["depth"]
    columns = np.where(model[name] > 0, model[name], np.nan).reshape(-1, len(levels))
    is_solid = ~np.isnan(columns).all(axis=0)
    fine = levels[0] + np.ptp(levels) * np.linspace(0, 1, _LAYERS) ** 2
    edges = np.unique(np.r_[fine, levels[:-1][np.diff(levels) == 0], depth])
    middles, thicknesses = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    slowness = np.interp(middles, levels[is_solid], np.nanmean(1 / columns[:, is_solid], axis=0))
    if model.earth == "sphere":
        shrinking = 1 - middles / EARTH_RADIUS
        slowness, thicknesses = slowness * shrinking, thicknesses / shrinking
    legs = np.where(middles < depth, 1.0, 2.0)
    times = np.full(len(offsets), np.inf)
    for count in range(max(int((middles < depth).sum()), 1), len(middles) + 1):
        p = slowness[:count].min() * np.sin(np.linspace(0, np.pi / 2, _SLOWNESSES))[:, None]
        tau = np.sqrt((slowness[:count] ** 2 - p**2).clip(0)) @ (legs * thicknesses)[:count]
        times = np.minimum(times, (p * offsets + tau[:, None]).max(axis=0))
    return times
