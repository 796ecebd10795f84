"""A first guess at the inverse Hessian: divide by the illumination, and smooth."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import ndimage

from seistomo._inverse.lbfgs import Map
from seistomo._inverse.unknowns import Unknowns


@dataclass(frozen=True)
class Smoothing:
    lengths: np.ndarray
    """The standard deviation of a Gaussian along each axis, in metres."""
    reach: float = inf
    """The depth over which the update fades out."""


def preconditioner(
    unknowns: Unknowns, illumination: np.ndarray, darkest: float, scales: Sequence[Smoothing]
) -> Map:
    """A sum over scales, finest first. Places darker than `darkest` times the mean get no boost."""
    coordinates, shape = unknowns.start.coordinates, unknowns.start.shape
    intervals = [np.ptp(values) / (len(values) - 1) for values in coordinates.values()]
    depth = coordinates["depth"] - coordinates["depth"][0]

    def smooth(values: np.ndarray, scale: Smoothing) -> np.ndarray:
        """In two equal passes, which makes it positive even though the Gaussian is cut short."""
        widths = np.minimum(np.divide(scale.lengths, intervals), shape) / np.sqrt(2)
        for _ in range(2):
            values = ndimage.gaussian_filter(
                values, widths, mode="reflect", axes=range(-len(shape), 0)
            )
        return values

    lit = smooth(illumination, scales[0])
    boost = unknowns.free / np.sqrt(lit / (lit[unknowns.free.any(axis=0)].mean() or 1) + darkest)
    weights = [boost * np.exp(-((depth / scale.reach) ** 2) / 2) for scale in scales]
    return lambda gradient: np.sum(
        [w * smooth(w * gradient, scale) for w, scale in zip(weights, scales, strict=True)], axis=0
    )
