"""The geometry of a grid that follows the sea floor.

Below the floor, each column is shifted as it is under topography. Above it, every column has the
same number of rows of water, which are thicker where the water is deeper. The grid's own vertical
coordinate is zero on the floor, and a row of water counts as thick as the first row of rock.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from _seistomo_kernels.propagator import SEGMENT
from seistomo.model.bathymetry import SampledFloor, sampled_floor
from seistomo.model.files import Arrays
from seistomo.model.model import Model, extents
from seistomo.model.topography import Topography, elevations_at, elevations_on
from seistomo.solver.interpolation import segment_weights


def floor_to_follow(model: Model) -> SampledFloor | None:
    """Return a model's sea floor, unless a grid cannot follow it or has to follow topography."""
    has_relief = model.topography and np.ptp(model.topography.elevation)
    return None if has_relief or model.earth == "sphere" else sampled_floor(model)


@dataclass(frozen=True, eq=False)
class SeaFloor:
    """A sea floor, and the rows of water above it."""

    relief: Topography
    """Its elevation, which is minus its depth."""
    snapping: float
    """The height in metres above the floor within which a geophone or a force stands on it."""
    top: float
    """The depth of the model's top."""
    has_surface: bool
    """Whether that is the sea's surface. If it absorbs, the rows lie parallel to the floor."""
    rows: int
    """The rows of water between the model's top and the floor."""
    index: int
    """The depth index of the water's last row of nodes. The next is the rock's first."""
    row_height: float
    """The thickness of a row of water in the grid's own coordinate."""

    @classmethod
    def of(cls, model: Model, rows: int, above: int, row_height: float, width: float) -> SeaFloor:
        """Return a model's floor, on a grid that has `above` further rows in an absorbing layer."""
        floor = floor_to_follow(model)
        assert floor
        snapping, top = max(floor.uncertainty, width / 4), extents(model)[-1][0]
        return cls(floor.relief, snapping, top, model.free_surface, rows, rows + above, row_height)

    def depths_on(self, lateral: Arrays) -> np.ndarray:
        """Return the floor's depth on a grid of coordinates, as [x, (y)]."""
        return -elevations_on(self.relief, lateral)

    def thickness_ratio(self, depths: np.ndarray) -> np.ndarray:
        """Return the true thickness of a row of water over `row_height`, for some floor depths."""
        deepest = np.full_like(depths, -self.relief.elevation.min())
        return ((depths if self.has_surface else deepest) - self.top) / self.rows / self.row_height

    def depths_at(self, positions: np.ndarray) -> np.ndarray:
        """Return the floor's depth at points [point, (x, [y,] depth)]."""
        return -elevations_at(self.relief, positions[:, :-1]) if len(positions) else np.zeros(0)

    def to_grid(self, positions: np.ndarray, may_snap: np.ndarray | bool = False) -> np.ndarray:
        """Return the grid's vertical coordinate of points, of which some may snap to the floor."""
        floor = self.depths_at(positions)
        below = positions[:, -1] - floor
        below[may_snap & (below < 0) & (below >= -self.snapping)] = 0
        return np.where(below < 0, below / self.thickness_ratio(floor), below)

    def weights(self, index: np.ndarray, is_staggered: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return `segment_weights` in depth, from the nodes on each point's own side of the floor.

        About the sea's surface the vertical displacement is even, and all else is odd.
        """
        shift, in_rock = 0.5 * is_staggered, (index > self.index + 0.5)[:, None]
        is_near_floor = (index > self.index - SEGMENT // 2 - 1)[:, None]
        below = segment_weights(np.maximum(index - self.index - 1, 0) - shift)
        above = segment_weights(np.maximum(self.index - index, 0) - shift)
        nodes, *mirrored = segment_weights(index - shift + SEGMENT)
        nodes, staggered = nodes - SEGMENT, 1 * is_staggered[:, None]
        signs = np.where((nodes < 0) & (staggered == 0), -1, 1)
        options = (
            (below[0] + self.index + 1, below[1], below[2]),
            (self.index - staggered - above[0], above[1], -above[2]),
            (np.where(nodes < 0, -nodes - staggered, nodes), *(signs * w for w in mirrored)),
        )
        return tuple(
            np.where(in_rock, rock, np.where(is_near_floor, near, far))
            for rock, near, far in zip(*options, strict=True)
        )
