"""Resolution analysis: point-spread functions and their widths."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from seistomo.model.model import reached_samples

if TYPE_CHECKING:
    from seistomo.uncertainty.posterior import Posterior

_CONSTRAINED = 0.8
"""The data constrain a sample if its standard deviation is below this fraction of the prior's."""


@dataclass(frozen=True, eq=False)
class PointSpreadFunction:
    """The image that an inversion would recover of a perturbation at a single sample.

    It is one column of the resolution matrix. `Posterior.point_spread_function` returns it.

    Attributes
    ----------
    position : mapping of str to float
        The coordinates of the perturbed sample in metres, by axis.
    image : numpy.ndarray
        The relative change that is recovered at each sample of the model, for a unit relative
        change at `position`.
    widths : mapping of str to float
        The resolution length along each axis in metres: the image's full width at half maximum,
        on the line through `position`. It is cut off at the edge of the model, and is NaN if the
        image at `position` is under half of that line's maximum.
    """

    position: Mapping[str, float]
    image: np.ndarray
    widths: Mapping[str, float]


def point_spread_function_at(
    posterior: Posterior, parameter: str, index: tuple[int, ...]
) -> PointSpreadFunction:
    """Return the point-spread function of the model's sample with this index."""
    spike = np.zeros(posterior.model.shape)
    spike[index] = 1
    image, position, widths = posterior.resolved(parameter, spike), {}, {}
    for n, (axis, coordinates) in enumerate(posterior.model.coordinates.items()):
        profile = np.moveaxis(image, n, -1)[index[:n] + index[n + 1 :]]
        position[axis] = float(coordinates[index[n]])
        widths[axis] = _full_width_at_half_maximum(coordinates, profile, index[n])
    return PointSpreadFunction(position, image, widths)


def point_spread_functions(posterior: Posterior, parameter: str) -> list[PointSpreadFunction]:
    """Return the functions at three x and three depths, in the region that the data constrain."""
    std = posterior.std[parameter]
    constrained = np.argwhere(
        reached_samples(posterior.model, std < _CONSTRAINED * posterior.prior_std[parameter])
    )
    if not len(constrained):
        return []
    functions = []
    for column, row in np.ndindex(3, 3):
        quantiles = [0.2 + 0.3 * column, *[0.5] * (std.ndim - 2), 0.15 + 0.3 * row]
        index = tuple(int(np.quantile(i, q)) for i, q in zip(constrained.T, quantiles, strict=True))
        functions.append(point_spread_function_at(posterior, parameter, index))
    return functions


def _full_width_at_half_maximum(coordinates: np.ndarray, values: np.ndarray, centre: int) -> float:
    """Return the width of the peak around the index `centre`, or NaN if no peak is there."""
    half = values.max() / 2
    if not values[centre] > half > 0:
        return np.nan
    ends = []
    for sign in -1, 1:
        outward, x = values[centre::sign], coordinates[centre::sign]
        n = int(np.argmax(outward <= half))
        ends.append(np.interp(half, outward[[n, n - 1]], x[[n, n - 1]]) if n else x[-1])
    return float(ends[1] - ends[0])
