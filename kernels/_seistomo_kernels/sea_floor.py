"""The differences in depth across a sea floor that is a line of the grid.

The axis has two blocks, which each end at the floor with the closure of a free surface. So the
floor has two rows of nodes: the water's last, whose index is `floor`, and the rock's first. The
half point between those two is not used.

The blocks meet in one term. The water's divergence takes the rock's normal displacement as its
flux through the floor. The transpose of that term loads the rock with the water's pressure. So
normal displacement and pressure are continuous, the two sides slip freely, and K stays symmetric.
"""

import numpy as np
from scipy import sparse

from _seistomo_kernels.curvilinear import boundary_term, interpolation_to_nodes, metric_derivative
from _seistomo_kernels.differences import CLOSURE_ROWS, Differences, Top, differences

FEWEST_WATER_ROWS = 2 * CLOSURE_ROWS
"""The cells of water that keep the floor's closure apart from the top of the grid."""


def joined_differences(order: int, size: int, top: Top, floor: int) -> Differences:
    """Return the differences of the water's block above those of the rock's."""
    water, closed = (differences(order, floor + 1, each) for each in (top, "traction-free"))
    rock = differences(order, size - floor - 1, "traction-free")
    upper = floor - CLOSURE_ROWS
    q = [water.q[:upper], -closed.q[:CLOSURE_ROWS][::-1, ::-1], sparse.csr_array((1, floor + 1))]
    node, half = (each[:CLOSURE_ROWS][::-1] for each in (closed.node_weights, closed.half_weights))
    return Differences(
        sparse.block_diag([sparse.vstack(q), rock.q], "csr"),
        np.r_[water.node_weights[: upper + 1], node, rock.node_weights],
        np.r_[water.half_weights[:upper], half, 1.0, rock.half_weights],
    )


def flux_through_floor(size: int, floor: int) -> sparse.csr_array:
    """Return what turns -Q^T into the divergence's vertical part, before the cells' lengths.

    -Q^T takes the vertical displacement to be zero on the floor. This puts the rock's value there.
    """
    on_rock = boundary_term(size - floor - 1, "traction-free")[:1]
    sides = sparse.csr_array(([1.0, -1.0], ([floor, floor + 1], [0, 0])), shape=(size, 1))
    return (sides @ sparse.hstack([sparse.csr_array((1, floor + 1)), on_rock])).tocsr()


def joined_metric_derivative(
    order: int, size: int, top: Top, floor: int, location: str
) -> sparse.csr_array:
    """Return the centred derivative of both blocks.

    Where the floor slopes, horizontal displacement is a part of the flux through it. So the water's
    last row also takes the jump in that. Only shear needs the half points, so water's have no
    closure.
    """
    rock = metric_derivative(order, size - floor - 1, "traction-free", location)
    water = metric_derivative(order, floor + 1, top, location)
    if location == "half":
        return sparse.block_diag([water[:floor, :floor], sparse.csr_array((1, 1)), rock], "csr")
    upper = water[: floor + 1 - CLOSURE_ROWS]
    closed = metric_derivative(order, floor + 1, "traction-free", location)[:CLOSURE_ROWS]
    blocks = sparse.block_diag([sparse.vstack([upper, -closed[::-1, ::-1]]), rock], "csr")
    jump = np.array([-1.0, 1.0]) / differences(order, size, "traction-free").node_weights[0]
    return blocks + sparse.csr_array((jump, ([floor, floor], [floor, floor + 1])), blocks.shape)


def joined_interpolation(order: int, size: int, floor: int) -> sparse.csr_array:
    """Return the interpolation to the nodes. Only shear needs it, so water's has no closure."""
    rock = interpolation_to_nodes(order, size - floor - 1, "traction-free")
    return sparse.block_diag([interpolation_to_nodes(order, floor + 1, "absorbing"), rock], "csr")


def slope_fractions(indices: np.ndarray, top: Top, floor: int) -> np.ndarray:
    """Return the slope of the grid's lines at some depth indices, as a fraction of the floor's.

    Under a sea surface, the rows of water fan out from that level line to the floor.
    """
    return np.ones(len(indices)) if top == "absorbing" else np.minimum(indices / floor, 1.0)
