"""What the waves in the water say of it: its velocity, its surface's ghosts and its depth.

The near traces are compared with the exact waves of a point source in water, by the method of
images. The source's own spectrum is unknown, and cancels from each comparison.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, optimize

from seistomo._app.init.first_breaks import threshold_picks
from seistomo._base.signals import Band, band_response, ramp
from seistomo.model.bathymetry import WATER_VELOCITY
from seistomo.survey.gather import Gather

_VELOCITY_RANGE = 1400.0, 1600.0

_MOST_SHOTS = 40

_FIRST_PERIODS = 1.2
"""The length of the direct wave's beginning, which alone is free of the sea floor's waves."""

_STEPS_PER_WAVELENGTH = 40
"""How finely the depth of the sea floor is searched."""

_STRONG_REFLECTION = 0.15
"""A reflection coefficient below which the search for the sea floor goes deeper."""

_LEAST_EXPLAINED = 0.3
"""The energy that the floor's reflection explains at least, relative to the best reflector's."""

DIRECT_TRACES = 24, 16, 12, 8, 6
"""The traces of each shot on which the direct wave is measured, in the order of trying."""

_CLEAN_DIRECT_WAVE = 0.997
"""The explained fraction from which those traces count as free of the sea floor's waves."""


@dataclass(frozen=True, eq=False)
class NearTraces:
    """The traces next to one shot."""

    gather: Gather
    band: Band

    @classmethod
    def of(cls, gather: Gather, band: Band, count: int) -> NearTraces:
        """Take the nearest traces that are at least a quarter of a wavelength away."""
        is_clear = gather.distances > WATER_VELOCITY / band[1] / 4
        limit = np.sort(gather.distances[is_clear])[:count].max(initial=0)
        return cls(gather.select(is_clear & (gather.distances <= limit)), band)

    @cached_property
    def depths(self) -> np.ndarray:
        """The depth of the source, followed by that of each station."""
        stations = (channel.station.position[-1] for channel in self.gather.channels)
        return np.array([self.gather.source.position[-1], *stations])

    @cached_property
    def picks(self) -> np.ndarray:
        return threshold_picks(self.gather, self.band, 0.05)

    @cached_property
    def frequencies(self) -> np.ndarray:
        every = fft.rfftfreq(2 * self.gather.times.count, self.gather.times.interval)[1:]
        return np.asarray(every[every < 2.5 * self.band[1]])

    @cached_property
    def spectra(self) -> np.ndarray:
        """The traces' spectra, each multiplied by its distance."""
        times, frequencies = self.gather.times, self.frequencies
        spectra = fft.rfft(self.gather.traces, 2 * times.count)[:, 1 : len(frequencies) + 1]
        gain = band_response(frequencies, (self.band[0] / 2, 2 * self.band[1]))
        shift = np.exp(-2j * np.pi * frequencies * times.start)
        return np.asarray(spectra * gain * shift * self.gather.distances[:, None])

    def waves(self, velocity: float, has_ghosts: bool, floor: float | None = None) -> np.ndarray:
        """Return the direct wave or, given a depth, its reflection, scaled as `spectra` is."""
        source, stations, sides = self.depths[0], self.depths[1:], (1, -1) if has_ghosts else (1,)
        if floor is None:
            images = [(side, stations - side * source) for side in sides]
        else:
            images = [(a * b, 2 * floor - a * source - b * stations) for a in sides for b in sides]
        offsets, total = (
            self.gather.offsets,
            np.zeros((len(stations), len(self.frequencies)), complex),
        )
        for sign, height in images:
            paths = np.hypot(offsets, height)[:, None]
            total += sign * np.exp(-2j * np.pi * self.frequencies * paths / velocity) / paths
        return np.asarray(total * self.gather.distances[:, None])

    def scatter(self, velocity: float, has_ghosts: bool, end: float) -> float:
        """Return the part of the direct waves' energy that differs from trace to trace.

        Each trace is first made what it would be at the middle distance, and is cut off `end`
        seconds after the direct wave's traveltime.
        """
        waves, distances = self.waves(velocity, has_ghosts), self.gather.distances
        middle, power = np.argsort(distances)[len(distances) // 2], abs(waves) ** 2
        filters = waves[middle] * waves.conj() / (power + 1e-4 * power.max(axis=1, keepdims=True))
        periods = np.arange(0, 4, 0.125)
        times = distances[middle] / velocity + end - periods / self.band[1]
        to_times = np.exp(2j * np.pi * np.outer(self.frequencies, times))
        onsets = ((self.spectra * filters) @ to_times).real * ramp(2 * periods)
        return float(onsets.var(axis=0).sum() / (onsets**2).mean(axis=0).sum())


@dataclass(frozen=True)
class DirectWave:
    """The best fit to the direct waves."""

    velocity: float
    has_ghosts: bool
    explained: float
    """The fraction of their energy that it explains."""
    delay: float
    """The seconds by which a first break is picked after its traveltime."""


def near_traces(gathers: Sequence[Gather], band: Band, count: int = 16) -> list[NearTraces]:
    """Return the near traces of every shot that has enough of them."""
    shots = (NearTraces.of(gather, band, count) for gather in gathers)
    return [each for each in shots if len(each.gather.channels) > 2]


def measure_direct_wave(gathers: Sequence[Gather], band: Band) -> DirectWave:
    """Fit the direct wave on as many near traces as are free of the sea floor's waves.

    In shallow water, the floor's reflection soon catches up with it, and is the stronger.
    """
    fits = []
    for count in DIRECT_TRACES:
        fits.append(fit_direct_wave(near_traces(gathers, band, count)))
        if fits[-1].explained >= _CLEAN_DIRECT_WAVE:
            return fits[-1]
    # Noise alone lowers every fit alike, and then the longest spread is the most precise.
    least = min(1 - each.explained for each in fits)
    return next(each for each in fits if 1 - each.explained <= 2 * least)


def fit_direct_wave(shots: Sequence[NearTraces]) -> DirectWave:
    """Find the water's velocity, and whether its surface reflects, from the direct waves."""
    shots = shots[:: 1 + len(shots) // _MOST_SHOTS]

    def scatter(velocity: float, has_ghosts: bool) -> float:
        end = _delay(shots, velocity) + _FIRST_PERIODS / shots[0].band[1]
        return float(np.mean([each.scatter(velocity, has_ghosts, end) for each in shots]))

    fits = []
    for has_ghosts in (True, False) if all(s.depths.min() > 0 for s in shots) else (False,):
        best = optimize.minimize_scalar(
            scatter, bounds=_VELOCITY_RANGE, args=(has_ghosts,), options={"xatol": 0.3}
        )
        fits.append(DirectWave(round(best.x), has_ghosts, 1 - best.fun, _delay(shots, best.x)))
    return max(fits, key=lambda each: each.explained)


def usual_direct_wave(shots: Sequence[NearTraces]) -> DirectWave:
    """Return that of usual water, where the floor's waves are too close to measure it."""
    has_ghosts = all(each.depths.min() > 0 for each in shots)
    return DirectWave(WATER_VELOCITY, has_ghosts, 1.0, _delay(shots, WATER_VELOCITY))


def reflection_depth(shot: NearTraces, direct: DirectWave) -> float:
    """Return the depth of the first strong reflector under a shot's near traces, in metres."""
    velocity, waves = direct.velocity, shot.waves(direct.velocity, direct.has_ghosts)
    wavelet = _source_spectrum(shot.spectra, waves)
    residual, count = shot.spectra - wavelet * waves, _STEPS_PER_WAVELENGTH
    step, deepest = velocity / shot.band[1] / count, velocity * shot.gather.times.end / 2
    depths = np.arange(shot.depths.max() + count / 4 * step, deepest, step)
    strengths, explained = np.zeros((2, len(depths)))
    for n, depth in enumerate(depths):
        reflected = wavelet * shot.waves(velocity, direct.has_ghosts, depth)
        # The part that looks like the direct wave has gone into the wavelet.
        distinct = reflected - _source_spectrum(reflected, waves) * waves
        energy = np.vdot(distinct, distinct).real + 0.1 * np.vdot(reflected, reflected).real
        strengths[n] = np.vdot(distinct, residual).real / energy
        explained[n] = max(strengths[n], 0) ** 2 * energy
        if strengths[: max(n - 2 * count, 0)].max(initial=0) > _STRONG_REFLECTION:
            break
    # A small error in the direct wave looks like a strong, shallow floor that explains little.
    is_plausible = explained >= _LEAST_EXPLAINED * explained.max()
    first = int(np.argmax(is_plausible & (strengths >= 0.6 * strengths[is_plausible].max())))
    return float(depths[first + strengths[first : first + 3 * count // 4].argmax()])


def _source_spectrum(spectra: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Return the one filter that best turns some waves into some spectra."""
    power = (abs(waves) ** 2).sum(axis=0)
    return np.asarray((waves.conj() * spectra).sum(axis=0) / (power + 1e-30))


def _delay(shots: Sequence[NearTraces], velocity: float) -> float:
    """Return the median time from the direct wave's traveltime to the pick, on the nearer half."""
    distances = np.concatenate([each.gather.distances for each in shots])
    picks = np.concatenate([each.picks for each in shots])
    return float(np.median((picks - distances / velocity)[distances <= np.median(distances)]))
