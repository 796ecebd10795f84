"""The coarsest spacing at which numerical dispersion is small, for a model and a spectrum."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil, floor, log2

import numpy as np

from _seistomo_kernels.differences import phase_error
from seistomo._base.signals import Band, band_response
from seistomo.model.model import (
    Model,
    attenuates,
    extents,
    flat_sea_floor_depth,
    lowest_velocity,
    physics_of,
    velocity_range,
    with_scaled_velocities,
)
from seistomo.solver.curvilinear import steepest_slope
from seistomo.survey.wavelet import Wavelet

_FEWEST_POINTS = 4.5
"""The points per shortest wavelength that interfaces and off-node points need, at any order."""

SURFACE_ERROR = 0.4
"""The error of a solid's free surface, over the fourth power of the radians per cell.

It is about three times that in Lamb's problem.
"""

SEA_FLOOR_OFFSET = 0.7
"""The depth below a node, in cells, at which a sea floor gives grazing waves the least error.

That error is a fifth of the usual one.
"""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The fraction of a signal's energy at each frequency."""

    frequencies: np.ndarray
    fractions: np.ndarray

    @classmethod
    def of(cls, wavelet: Wavelet, band: Band | None = None, derivative: int = 0) -> "Spectrum":
        """Return the spectrum of a time derivative of a wavelet, filtered to any band."""
        frequencies, amplitude = wavelet.amplitude_spectrum()
        amplitude = amplitude * frequencies**derivative
        energy = (amplitude * band_response(frequencies, band) if band else amplitude) ** 2
        return cls(frequencies, energy / energy.sum())

    @property
    def upper_frequency(self) -> float:
        """The frequency below which 99% of the energy lies. It sets the shortest wavelength."""
        return self.quantile(0.99)

    def quantile(self, fraction: float) -> float:
        """Return the frequency below which that fraction of the energy lies."""
        return float(np.interp(fraction, np.cumsum(self.fractions), self.frequencies))


def with_resolved_velocity(model: Model, velocity: float | None) -> Model:
    """Return a model with its velocities scaled up until none is below the given one, if any."""
    if (factor := (velocity or 0) / lowest_velocity(model)) <= 1:
        return model
    return with_scaled_velocities(model, factor)


def lowest_by_depth(model: Model) -> np.ndarray:
    """Return the velocity of the slowest body wave at each of a model's depths."""
    return velocity_range(model).slowest.reshape(-1, model.shape[-1]).min(axis=0)


def longest_traveltime(model: Model, duration: float) -> float:
    """Return the time for which the slowest wave travels, along the model's diagonal at most."""
    return min(duration, float(np.linalg.norm(np.ptp(extents(model), axis=1))) / _slowest(model))


def dispersion_error(
    model: Model, spectrum: Spectrum, duration: float, order: int, spacing: float
) -> float:
    """Estimate the slowest wave's relative L2 error on a uniform grid, on the longest path."""
    wavenumber = _wavenumbers(model, spectrum, spacing)
    phase = 2 * np.pi * spectrum.frequencies * longest_traveltime(model, duration)
    error = phase * abs(phase_error(order, wavenumber))
    if physics_of(model).surface_wave_velocity and model.free_surface:
        error = np.maximum(error, SURFACE_ERROR * wavenumber**4)
    return float(np.sqrt(spectrum.fractions @ np.minimum(error, 2) ** 2))


def coarsest_lateral_spacing(
    model: Model, spectrum: Spectrum, duration: float, order: int, tolerance: float
) -> float:
    """Return the largest spacing at which dispersion alone is within the tolerance.

    Attenuation takes the highest frequencies from the longest paths, so shorter ones are tried too.
    """
    times = longest_traveltime(model, duration) / 2.0 ** np.arange(5)
    phases = 2 * np.pi * np.outer(times, spectrum.frequencies)
    quality = model[physics_of(model).qualities[-1]].max() if attenuates(model) else np.inf
    fractions = spectrum.fractions * np.exp(-np.minimum(phases / quality, 6))
    fractions /= fractions.sum(axis=1, keepdims=True)

    def error(spacing: float) -> float:
        errors = phases * abs(phase_error(order, _wavenumbers(model, spectrum, spacing)))
        return float(np.sqrt((fractions * np.minimum(errors, 2) ** 2).sum(axis=1).max()))

    return _largest_within(model, spectrum, error, tolerance)


def coarsest_spacing(
    model: Model, spectrum: Spectrum, duration: float, order: int, tolerance: float
) -> float:
    """Return the largest spacing whose `dispersion_error` is within the tolerance.

    It is then reduced, so that any flat sea floor lies at the best depth within its cell.
    """
    error = partial(dispersion_error, model, spectrum, duration, order)
    spacing = _largest_within(model, spectrum, error, tolerance)
    if depth := flat_sea_floor_depth(model):
        return depth / (ceil(depth / spacing - SEA_FLOOR_OFFSET) + SEA_FLOOR_OFFSET)
    return spacing


def _largest_within(
    model: Model, spectrum: Spectrum, error: Callable[[float], float], tolerance: float
) -> float:
    """Return the largest of the rounded spacings whose error is within the tolerance."""
    largest = lowest_velocity(model) / (_FEWEST_POINTS * spectrum.upper_frequency)
    spacings = 2 ** ((floor(32 * log2(largest)) - np.arange(320)) / 32)
    return float(spacings[bisect_left(spacings[:-1], True, key=lambda h: error(h) <= tolerance)])


def _slowest(model: Model) -> float:
    """Return the velocity of the slowest wave, which may be a surface wave, in m/s."""
    rayleigh = physics_of(model).surface_wave_velocity if model.free_surface else None
    return lowest_velocity(model) * (rayleigh or 1)


def _wavenumbers(model: Model, spectrum: Spectrum, spacing: float) -> np.ndarray:
    """Return the slowest wave's radians per cell at each frequency, measured along the surface."""
    spacing *= np.hypot(1, steepest_slope(model, spacing))
    return np.minimum(2 * np.pi * spectrum.frequencies * spacing / _slowest(model), np.pi)
