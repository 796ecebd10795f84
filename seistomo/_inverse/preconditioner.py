"""A first guess at the inverse Hessian: divide by the illumination, and smooth."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from seistomo._inverse.lbfgs import Map
from seistomo._inverse.unknowns import Unknowns

_DARKEST = 1e-2
"""Relative to the mean illumination. Darker places get no further boost."""


def preconditioner(unknowns: Unknowns, illumination: np.ndarray, smoothing: Sequence[float]) -> Map:
    """`smoothing` is the standard deviation of a Gaussian along each axis, in metres."""
    intervals = [np.ptp(values) / (len(values) - 1) for values in unknowns.start.coordinates.values()]
    widths = np.minimum(np.divide(smoothing, intervals), unknowns.start.shape) / np.sqrt(2)

    def half_smooth(values: np.ndarray) -> np.ndarray:
        return ndimage.gaussian_filter(values, widths, mode="reflect", axes=range(-len(widths), 0))

    lit = half_smooth(half_smooth(illumination))
    typical = lit[unknowns.free.any(axis=0)].mean() or 1.0
    scale = unknowns.free / np.sqrt(lit / typical + _DARKEST)
    return lambda gradient: scale * half_smooth(half_smooth(scale * gradient))
