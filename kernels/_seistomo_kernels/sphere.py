"""The metric of a chunk of a sphere, which has been rotated so that its centre lies on the equator.

x and y are the longitude and the latitude, times the radius R. At a radius r, a cell's sides are
shorter than at the chunk's centre by the scale factors

    h_x = a c,    h_y = a,    h_z = 1,        with  a = r / R  and  c = cos(latitude).

The wavefield holds the contravariant displacement U_i = u_i / h_i. The strains are then

    e_xx = dU_x/dx + (c'/c) U_y + (a'/a) U_z        e_xy = c   (dU_x/dy + dU_y/dx / c^2)
    e_yy = dU_y/dy + (a'/a) U_z                     e_xz = a c (dU_x/dz + dU_z/dx / (a c)^2)
    e_zz = dU_z/dz                                  e_yz = a   (dU_y/dz + dU_z/dy / a^2)

with engineering shear strains. The solver puts each factor that stands before a bracket into the
moduli, and the volume a^2 c into the moduli and the masses. That leaves two changes to the stencils
of a flat Earth. Three derivatives have a factor, which is constant along their own axis, so their
transposes have the same one. And two fields are interpolated to the nodes as *curvature terms*.
A scalar equation needs neither.

Beyond the model the scale factors keep their last values, as the material does.
"""

from dataclasses import dataclass

import numpy as np

from _seistomo_kernels.axis import Axis
from _seistomo_kernels.expression import Diagonal, Expression

CURVED_STRAINS = {"y": ("xx",), "z": ("xx", "yy")}
"""The normal strains to which each field adds a curvature term."""

DERIVATIVE_FACTORS: dict[tuple[str, str], Expression] = {
    ("y", "x"): Diagonal("y", "inverse_square_half"),
    ("z", "x"): Diagonal("y", "inverse_square_node") * Diagonal("z", "inverse_square_half"),
    ("z", "y"): Diagonal("z", "inverse_square_half"),
}
"""The factor on the derivative of a (field, axis), where it is not 1."""

OPERATORS = "inverse_square_node", "inverse_square_half", "curvature", "negative_curvature"
"""The diagonals along y and z: 1 / c^2 or 1 / a^2, and at the nodes c'/c or a'/a with each sign."""


@dataclass(frozen=True)
class Sphere:
    """The place of a grid on a sphere. Lengths are in units of the top level's lateral spacing."""

    radius: float
    origin: tuple[float, float]
    """The depth and the y of the first node. y is 0 on the chunk's equator."""
    depths: tuple[float, float]
    """The model's top and bottom."""
    ys: tuple[float, float]
    """The least and the greatest y within the model."""

    def scale(self, axis: str, positions: np.ndarray) -> np.ndarray:
        """Return a at some depths, or c at some y."""
        if axis == "z":
            return 1 - np.clip(positions, *self.depths) / self.radius
        return np.cos(np.clip(positions, *self.ys) / self.radius)

    def diagonal(self, which: Diagonal, axis: Axis) -> np.ndarray:
        """Return the values of one of OPERATORS along an axis."""

        def scale(offset: np.ndarray | float) -> np.ndarray:
            return self.scale(which.axis, positions(offset))

        def positions(offset: np.ndarray | float) -> np.ndarray:
            indices = np.arange(axis.size) + offset
            return self.origin["zy".index(which.axis)] + axis.position(indices)

        if which.operator.startswith("inverse_square"):
            return scale(0.5 * which.operator.endswith("half")) ** -2
        # Each node takes the mean over its cell, which on a free surface lies below it.
        before = np.where((np.arange(axis.size) == 0) & axis.free_surface, 0.0, -0.5)
        curvature = np.log(scale(0.5) / scale(before)) / (positions(0.5) - positions(before))
        return curvature if which.operator == "curvature" else -curvature
