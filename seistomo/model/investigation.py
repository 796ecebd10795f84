"""The depth of investigation, which separates the ground that data reached from the rest."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.linear import along, interpolation


@dataclass(frozen=True, eq=False, repr=False)
class InvestigationDepth:
    """The depth of investigation (DOI) at each position of a line or an area.

    Below it, a model holds little but its starting values. `invert` estimates it, and the inverted
    `Model` keeps it. It is interpolated linearly, and is constant beyond its first and last sample.

    Parameters
    ----------
    coordinates : mapping of str to array_like
        The ascending coordinates `x`, and in 3-D `y`, in metres.
    depth : array_like, shape (x,) or (x, y)
        The depth in metres. It is that of the model's top wherever no ground was reached.

    Examples
    --------
    >>> reached = InvestigationDepth({"x": [0, 100]}, [10, 20])
    >>> reached.below({"x": np.array([50.0]), "depth": np.array([0.0, 14.0, 16.0])})
    array([[False, False,  True]])
    """

    coordinates: Mapping[str, np.ndarray]
    depth: np.ndarray

    def __post_init__(self) -> None:
        given, depth = self.coordinates, np.array(self.depth, float)
        coordinates = {axis: np.array(given[axis], float) for axis in "xy" if axis in given}
        if depth.shape != (shape := tuple(map(len, coordinates.values()))):
            raise InputError(
                f"The `depth` of investigation has shape {depth.shape}. Give it the shape of the "
                f"coordinates x and y, {shape}."
            )
        object.__setattr__(self, "coordinates", coordinates)
        object.__setattr__(self, "depth", depth)

    def __repr__(self) -> str:
        return f"<InvestigationDepth: {self.depth.min():.3g} to {self.depth.max():.3g} m>"

    def on(self, grid: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the depth at other positions.

        Parameters
        ----------
        grid : mapping of str to numpy.ndarray
            The coordinates `x`, and in 3-D `y`, in metres. Any others are ignored.

        Returns
        -------
        numpy.ndarray, shape (x,) or (x, y)
            The depth of investigation in metres.
        """
        depth = self.depth
        for number, (axis, own) in enumerate(self.coordinates.items()):
            depth = along(number, interpolation(own, np.asarray(grid[axis], float))).apply(depth)
        return depth

    def below(self, grid: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return which samples of a grid the data did not reach.

        Parameters
        ----------
        grid : mapping of str to numpy.ndarray
            A model's coordinates.

        Returns
        -------
        numpy.ndarray of bool, shape (x, depth) or (x, y, depth)
            Whether each sample lies below the depth of investigation.
        """
        limit, depths = self.on(grid)[..., None], grid["depth"]
        return (depths > limit + 1e-9 * abs(limit)) | (limit <= depths[0])
