"""The elevation of the ground's surface, and its interpolation."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import rshift

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from seistomo._base.errors import InputError, listed
from seistomo._base.linear import along, interpolation


@dataclass(frozen=True, eq=False, repr=False)
class Topography:
    """The elevation of the ground's surface, from which a `Model` measures its depths.

    It is interpolated linearly between its samples, and is constant beyond the first and the last.
    Its coordinates need not be those of the model.

    Parameters
    ----------
    coordinates : mapping of str to array_like
        The strictly ascending coordinates `x`, and in 3-D `y`, in metres.
    elevation : array_like, shape (x,) or (x, y)
        The height above sea level or any other datum, in metres.

    Examples
    --------
    >>> Topography({"x": [0, 40, 100]}, [612.0, 618.5, 615.0])
    <Topography: 3 samples; x 0 to 100 m, elevation 612 to 618.5 m>
    """

    coordinates: Mapping[str, np.ndarray]
    elevation: np.ndarray

    def __post_init__(self) -> None:
        given, elevation = self.coordinates, np.array(self.elevation, float)
        if not isinstance(given, Mapping):
            raise InputError('A topography\'s `coordinates` must name their axes, as in {"x": x}.')
        coordinates = {axis: np.array(given[axis], float) for axis in "xy" if axis in given}
        if set(given) | {"y"} != {"x", "y"}:
            raise InputError(
                f"A topography's `coordinates` has {listed(given) or 'no axes'}. Give x, and in "
                "3-D y."
            )
        for axis, values in coordinates.items():
            if not (values.ndim == 1 and len(values) > 1 and np.diff(values).min() > 0):
                raise InputError(
                    f"A topography's coordinates along {axis} cannot be used. Give two or more "
                    "strictly ascending values."
                )
        if elevation.shape != (shape := tuple(map(len, coordinates.values()))):
            raise InputError(
                f"A topography's `elevation` has shape {elevation.shape}. Give it the shape of the "
                f"coordinates, {shape}."
            )
        if not np.isfinite(elevation).all():
            raise InputError("A topography's `elevation` is not finite everywhere. Fill its gaps.")
        object.__setattr__(self, "coordinates", coordinates)
        object.__setattr__(self, "elevation", elevation)

    def __repr__(self) -> str:
        ranges = describe_axes({**self.coordinates, "elevation": self.elevation})
        return f"<Topography: {' x '.join(map(str, self.elevation.shape))} samples; {ranges}>"


def describe_axes(axes: Mapping[str, np.ndarray]) -> str:
    """Return the range of each of some arrays of lengths, as in "x 0 to 100 m"."""
    return ", ".join(f"{name} {v.min():.8g} to {v.max():.8g} m" for name, v in axes.items())


def elevations_on(topography: Topography, grid: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the elevations [x, (y)] on a grid of coordinates."""
    known = enumerate(topography.coordinates.items())
    steps = [along(n, interpolation(old, np.asarray(grid[axis]))) for n, (axis, old) in known]
    return reduce(rshift, steps).apply(topography.elevation)


def elevations_at(topography: Topography, points: np.ndarray) -> np.ndarray:
    """Return the elevations at points, whose last axis holds x and, in 3-D, y."""
    axes = tuple(topography.coordinates.values())
    first, last = np.transpose([values[[0, -1]] for values in axes])
    return RegularGridInterpolator(axes, topography.elevation)(np.clip(points, first, last))


def slopes_on(
    topography: Topography, grid: Mapping[str, np.ndarray], axis: str, length: float
) -> np.ndarray:
    """Return the slope along an axis, averaged over `length` metres around each point of a grid."""
    behind, ahead = (
        elevations_on(topography, {**grid, axis: grid[axis] + side * length / 2})
        for side in (-1, 1)
    )
    return (ahead - behind) / length
