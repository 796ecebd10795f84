"""The spatial filters of migration, on a model's regular grid."""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import fft, ndimage

from seistomo._base.signals import ramp
from seistomo.model.model import Model, physics_of, water

_WATER_LEVEL = 0.01
"""The illumination, relative to its mean, below which an image is boosted no further."""

_TAPERED_FRACTION = 0.4
"""The part of the wavenumbers, below the highest that a grid holds, over which they fade out."""


def sample_intervals(model: Model) -> np.ndarray:
    """Return the mean distance between a model's samples along each axis, in metres."""
    return np.array([np.ptp(each) / (len(each) - 1) for each in model.coordinates.values()])


def low_pass(values: np.ndarray, model: Model, spacing: float, power: int = 0) -> np.ndarray:
    """Remove the wavenumbers k that a simulation's grid cannot hold, and multiply by |k|^power.

    A gradient is constant over each of that grid's cells, whose edges would otherwise show.
    """
    intervals = sample_intervals(model)
    wavenumbers = [
        np.pi * np.arange(n) / (n * h) for n, h in zip(model.shape, intervals, strict=True)
    ]
    tapers = [ramp((1 - each * spacing / np.pi) / _TAPERED_FRACTION) for each in wavenumbers]
    squared = reduce(np.add.outer, [each**2 for each in wavenumbers])
    gain = reduce(np.multiply.outer, tapers) * squared ** (power / 2)
    return np.asarray(fft.idctn(fft.dctn(values, norm="ortho") * gain, norm="ortho"))


def without_backscatter(kernel: np.ndarray, model: Model, name: str, spacing: float) -> np.ndarray:
    """Apply the Laplacian filter, -v^2 div grad (Zhang and Sun, 2009).

    Two waves that meet at an angle 2a image at the wavenumber 2 w cos(a) / v. So the filter weights
    them by cos(a)^2, which is zero for waves that travel together and smear the image.
    """
    # The samples on the edges also stand for the absorbing layers.
    inner = kernel[tuple(slice(int(n > 2), n - (n > 2)) for n in kernel.shape)]
    padded = np.pad(inner, [(int(n > 2),) * 2 for n in kernel.shape], "edge")
    return np.asarray(model[name] ** 2 * low_pass(padded, model, spacing, 2))


def compensation(illumination: np.ndarray, model: Model, wavelength: float) -> np.ndarray:
    """Return the inverse of the sources' smoothed illumination, with a water level."""
    smooth = ndimage.gaussian_filter(illumination, wavelength / sample_intervals(model))
    return np.asarray(1 / (smooth / (smooth.mean() or 1) + _WATER_LEVEL))


def smoothed(model: Model, length: float, free: np.ndarray) -> Model:
    """Return a model whose free samples are smoothed by a Gaussian, so that they reflect nothing.

    The velocities are averaged as slownesses, which keeps the traveltimes.
    """
    widths, free = length / sample_intervals(model), free & ~water(model)
    weights = np.maximum(ndimage.gaussian_filter(1.0 * free, widths), 1e-9)

    def mean(values: np.ndarray, power: int) -> np.ndarray:
        total = ndimage.gaussian_filter(np.where(free, values, 1) ** power * free, widths)
        return np.where(free, np.maximum(total / weights, 1e-30) ** power, values)

    velocities = physics_of(model).velocities
    means = {n: mean(v, -1 if n in velocities else 1) for n, v in model.parameters.items()}
    return replace(model, parameters=means)
