"""One-sided interpolation for sources and stations near a fluid-solid interface that cuts cells.

Horizontal displacement jumps at a fluid-solid interface, so it must not be interpolated across one.
"""

import numpy as np

from _seistomo_kernels.propagator import SEGMENT
from seistomo.solver.interpolation import one_sided_weights
from seistomo.solver.medium import Medium

_NODES = 4
"""The number of nodes on one side of the sea floor through which a polynomial is laid."""


def last_water_slabs(medium: Medium, coordinates: np.ndarray) -> np.ndarray:
    """Return the deepest slab that is all water around each point, or 0 if there is none.

    The points are in grid coordinates. The search ends one segment of nodes below each.
    """
    z, *horizontal = coordinates.astype(int)
    slabs = np.arange(1, z.max(initial=0) + SEGMENT)
    is_solid = slabs >= z[:, None] + SEGMENT
    for offsets in np.ndindex((4,) * len(horizontal)):
        columns = [
            (each + offset - 1)[:, None] for each, offset in zip(horizontal, offsets, strict=True)
        ]
        c11, c13, c33 = (
            medium.coefficients.at(slot, slabs, *columns)
            for slot in medium.slots("c11", "c13", "c33")
        )
        is_solid |= c11 * c33 > 1.0001 * c13**2  # In a fluid, c11 c33 = c13^2.
    return np.pad(is_solid, ((0, 0), (0, 1)), constant_values=True).argmax(axis=1)


def weights_from_water(last_slab: int, index: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights that interpolate to a depth index from the deepest water."""
    return one_sided_weights(np.arange(last_slab + 1)[-_NODES:], index)


def keep_to_one_side(
    medium: Medium,
    coordinates: np.ndarray,
    is_horizontal: np.ndarray,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Replace, in place, any vertical weights for horizontal motion that straddle the sea floor.

    A point within a cell of the sea floor counts as standing on the rock.
    """
    rows = np.flatnonzero(is_horizontal)
    for row, slab in zip(rows, last_water_slabs(medium, coordinates[:, rows]), strict=True):
        if slab and nodes[row, 0] <= slab < nodes[row, -1]:
            index = coordinates[0, row]
            if index > slab - 0.5:
                nodes[row], weights[row] = one_sided_weights(slab + 1 + np.arange(_NODES), index)
            else:
                nodes[row], weights[row] = weights_from_water(slab, index)
