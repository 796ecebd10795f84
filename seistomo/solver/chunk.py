"""The chunk of a sphere on which a spherical model is simulated.

The globe is turned until the model's centre lies on the equator, where cells of equal longitude and
latitude are nearly square (Fichtner and others, 2009). The chunk's x and y are those two angles
times the Earth's radius. The kernels' sphere.py gives the equations in these coordinates.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

import numpy as np
from scipy import sparse

from _seistomo_kernels.sphere import Sphere
from seistomo._base.linear import Linear, blend
from seistomo.model.files import Arrays
from seistomo.model.model import Model, extents
from seistomo.model.sphere import EARTH_RADIUS, map_positions, true_north, unit_vectors
from seistomo.model.topography import Topography, elevations_at

_Extents = tuple[tuple[float, float], ...]

_POWERS = {
    # The inverse masses of a solid, and its shear moduli.
    "x": (-4, -3),
    "y": (-4, -1),
    "z": (-2, -1),
    "cxy": (2, 3),
    "cxz": (4, 3),
    "cyz": (4, 1),
    # A fluid's inverse masses, and the moduli that multiply its lateral derivatives.
    "u": (-2, -1),
    "w": (-2, -1),
    "cx": (0, -1),
    "cy": (0, 1),
}
"""The powers of a = r / R and c = cos(latitude) that scale a coefficient. Any other has a^2 c."""

_MOST_RELIEF_SAMPLES = 1500


@dataclass(frozen=True)
class Chunk:
    """The coordinates in which a spherical model is simulated."""

    centre: tuple[float, float]
    """The model's centre in degrees, whose latitude decides where true north lies."""
    extents: _Extents
    """The least and the greatest x, y and depth of the model in these coordinates, in metres."""

    @classmethod
    def of(cls, model: Model) -> Chunk | None:
        """Return a model's chunk, or None if the model is flat."""
        if model.earth == "flat":
            return None
        assert model.centre
        (x0, x1), (y0, y1), depths = extents(model)
        # Each coordinate is extreme at a corner, or where an edge crosses an axis.
        x, y = [x0, x1, np.clip(0, x0, x1)], [y0, y1, np.clip(0, y0, y1)]
        lateral = to_chunk(np.stack(np.meshgrid(x, y), -1).reshape(-1, 2)).T
        return cls(model.centre, (*((float(v.min()), float(v.max())) for v in lateral), depths))

    def sphere(self, spacing: float, origin: tuple[float, ...]) -> Sphere:
        """Return the chunk as the kernels take it, for a grid whose first node is at (z, y, x)."""
        _, (y0, y1), (z0, z1) = np.divide(self.extents, spacing).tolist()
        first = origin[0] / spacing, origin[1] / spacing
        return Sphere(EARTH_RADIUS / spacing, first, (z0, z1), (y0, y1))

    def scales(self, y: np.ndarray, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a = r / R at some depths, and c = cos(latitude) at some y of the chunk."""
        sphere = self.sphere(1.0, (0.0, 0.0))
        return sphere.scale("z", depth), sphere.scale("y", y)

    def factor(self, name: str, y: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Return the factor [z, y, 1] on one of the kernels' coefficients."""
        (a, c), (of_a, of_c) = self.scales(y, depth), _POWERS.get(name, (2, 1))
        return np.multiply.outer(a**of_a, c**of_c)[..., None]

    def north(self, positions: np.ndarray) -> np.ndarray:
        """Return true north at a model's points, in radians clockwise from the chunk's y."""
        return true_north(self.centre[0], unit_vectors(positions[..., 0], positions[..., 1]))

    def coordinates(self, model: Model) -> dict[str, np.ndarray]:
        """Return a model's coordinates, with x and y stretched to the chunk's extents."""
        ends = zip(model.coordinates.items(), self.extents, strict=True)
        lateral = {axis: np.interp(v, v[[0, -1]], new) for (axis, v), new in ends}
        return lateral | {"depth": model.coordinates["depth"]}

    def topography(self, surface: Topography) -> Topography:
        """Return a topography in the chunk's coordinates, sampled about twice as finely."""
        coordinates = {}
        for (axis, old), ends in zip(surface.coordinates.items(), self.extents, strict=False):
            count = 2 * np.ptp(ends) / np.median(np.diff(old))
            coordinates[axis] = np.linspace(*ends, int(np.clip(count, 128, _MOST_RELIEF_SAMPLES)))
        return Topography(coordinates, elevations_at(surface, to_model(_mesh(coordinates))))


def to_chunk(positions: np.ndarray) -> np.ndarray:
    """Return a model's points [..., (x, y, ...)] in the chunk's coordinates."""
    toward, east, north = np.moveaxis(unit_vectors(positions[..., 0], positions[..., 1]), -1, 0)
    angles = np.stack([np.arctan2(east, toward), np.arcsin(north)], axis=-1)
    return np.concatenate([EARTH_RADIUS * angles, positions[..., 2:]], axis=-1)


def to_model(positions: np.ndarray) -> np.ndarray:
    """Return the model's x and y of points [..., (x, y)] of the chunk."""
    longitude, latitude = np.moveaxis(positions / EARTH_RADIUS, -1, 0)
    across = np.cos(latitude)
    vectors = [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
    return np.stack(map_positions(np.stack(vectors, axis=-1)), axis=-1)


def from_model(model: Arrays, chunk: Mapping[str, np.ndarray]) -> Linear:
    """Return the interpolation of arrays [z, y, x] from a model's columns to those of a chunk."""
    return _bilinear(model, to_model(_mesh(chunk)))


def from_chunk(chunk: Arrays, model: Arrays) -> Linear:
    """Return the interpolation of arrays [z, y, x] from a chunk's columns to those of a model."""
    return _bilinear(chunk, to_chunk(_mesh(model)))


def _mesh(coordinates: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the points [x, y, (x, y)] of a lateral grid."""
    return np.stack(np.meshgrid(coordinates["x"], coordinates["y"], indexing="ij"), axis=-1)


def _bilinear(grid: Arrays, points: np.ndarray) -> Linear:
    """Return the interpolation of arrays [z, y, x] from a grid to points [x, y, (x, y)]."""
    old, new = (len(grid["y"]), len(grid["x"])), points.shape[1::-1]
    (i, s), (j, t) = (_intervals(grid[a], points[..., n].T.ravel()) for n, a in enumerate("xy"))
    below, above = (blend(row * old[1] + i, s, prod(old)) for row in (j, j + 1))
    matrix = sparse.csr_array(below * (1 - t[:, None]) + above * t[:, None])
    return Linear(
        lambda values: (values.reshape(len(values), -1) @ matrix.T).reshape(-1, *new),
        lambda values: (values.reshape(len(values), -1) @ matrix).reshape(-1, *old),
    )


def _intervals(samples: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sample before each position, and the fraction of the way to the next."""
    indices = np.interp(positions, samples, np.arange(len(samples)))
    before = np.minimum(indices.astype(int), len(samples) - 2)
    return before, indices - before
