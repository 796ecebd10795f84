"""Horizontally polarised shear waves, Love waves among them."""

from collections.abc import Mapping

import numpy as np

from _seistomo_kernels.equations import voigt_name
from seistomo._base.autodiff import Variable
from seistomo.physics.averaging import CellAverages, FluidSolidAverages, scalar_coefficients
from seistomo.physics.base import Parameters, Physics, VelocityRange
from seistomo.physics.tilting import staggered_moduli, symmetric, symmetry_axis


class SH(Physics):
    """The SH wave equation in 2-D, rho u'' = div(rho vs^2 grad u) + f, for motion along y."""

    name = "sh"
    velocities = ("vs",)
    dimensions = (2,)
    hammer = "horizontal, cross-line", (0.0, 1.0, 0.0)
    virtual_force = (0.0, 1.0, 0.0)
    source_remedy = "Give it a force to the north, or a moment tensor with mrt or mtp."
    highest_plausible_velocity = Physics.highest_plausible_velocity / 1.7

    def fields(self, dimensions: int) -> Mapping[str, str]:
        return {"y": "u"}

    def components(self, dimensions: int) -> str:
        return "N"

    def anisotropy(self, dimensions: int) -> tuple[str, ...]:
        return "gamma", "vsh", "tilt"

    def velocity_range(self, parameters: Parameters) -> VelocityRange:
        if not self.anisotropy_in(parameters):
            return super().velocity_range(parameters)
        vs = parameters["vs"]
        across = vs * np.sqrt(1 + 2 * self.thomsen(parameters).get("gamma", 0.0))
        slowest, fastest = np.minimum(vs, across), np.maximum(vs, across)
        # With a tilt, the staggered moduli are no less than the slowest wave's, or half of that.
        excess = np.sqrt(2) * (fastest / slowest).max() if "tilt" in parameters else 1
        return VelocityRange(slowest, fastest, float(excess))

    def cell_coefficients(
        self,
        parameters: Mapping[str, Variable],
        cells: CellAverages,
        interface: FluidSolidAverages | None,
        curvilinear: bool,
    ) -> dict[str, Variable]:
        vs, rho = parameters["vs"], parameters["rho"]
        c44 = rho * vs**2
        c66 = c44 * (1 + 2 * parameters["gamma"]) if "gamma" in parameters else c44
        if "tilt" not in parameters:
            return scalar_coefficients(cells, rho, {"x": c66, "z": c44})
        axis, direction = symmetry_axis(parameters, cells.axes), {"xy": "x", "yz": "z"}
        matrix = symmetric(
            list(direction),
            lambda i, j: (c44 - c66) * axis[direction[i]] * axis[direction[j]] + c66 * (i == j),
        )
        staggered = staggered_moduli(matrix, list(direction))
        matrix |= {(i, i): matrix[i, i] - staggered[i] for i in staggered}
        mean = cells.harmonic(c44, "")
        found = {voigt_name(*k): mean * cells.arithmetic(matrix[k] / c44, "") for k in matrix}
        return found | scalar_coefficients(
            cells, rho, {direction[i]: staggered[i] for i in staggered}
        )
