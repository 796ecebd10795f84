"""Pressure waves in a fluid."""

from collections.abc import Iterator, Mapping
from itertools import combinations_with_replacement

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo.physics.anisotropy import ANISOTROPY, p_and_sv_extremes, stiffness
from seistomo.physics.averaging import CellAverages, FluidSolidAverages, scalar_coefficients
from seistomo.physics.base import Parameters, Physics, VelocityRange, Violation
from seistomo.physics.tilting import symmetry_axis

_LEAST_ANELLIPTICITY = 1e-7
"""What is added to (epsilon - delta) / (1 + 2 delta), so that it has a derivative where it is 0."""

_MARGIN = 3e-7
"""The least eigenvalue of a tilted tensor, so that it stays positive in float32."""

_ROUND_OFF = 1e-5
"""The most by which delta may exceed epsilon, as it does in files of float32."""


class Acoustic(Physics):
    """The acoustic wave equation, p'' / (rho vp^2) - div(grad p / rho) = w(t) delta(x - xs).

    The field is the pressure, so compressibility stands where a solid has its mass, and buoyancy
    where a solid has its modulus.

    An anisotropic model takes the pseudo-acoustic approximation of Alkhalifah (2000), in which vs
    is 0 along the symmetry axis. The pressure is then minus the normal stress along that axis.
    """

    name = "acoustic"
    velocities = ("vp",)
    anisotropic_family = "pseudo_acoustic"
    free_surface = "pressure-free"
    velocity_coefficients = "masses"
    is_fluid = True
    quantities = ("pressure",)
    default_density = 1000.0
    source_remedy = "Remove its force and moment tensor: a fluid takes pressure sources."

    def fields(self, dimensions: int) -> Mapping[str, str]:
        return {"p": "u"}

    def components(self, dimensions: int) -> str:
        return "H"

    def carries_surface_waves(self, parameters: Parameters) -> bool:
        return False

    def anisotropy(self, dimensions: int) -> tuple[str, ...]:
        return ("epsilon", "delta", "vph", "tilt", "azimuth")[: dimensions + 2]

    def velocity_range(self, parameters: Parameters) -> VelocityRange:
        if not self.anisotropy_in(parameters):
            return super().velocity_range(parameters)
        vp, thomsen = parameters["vp"], self.thomsen(parameters)
        _, least, greatest = p_and_sv_extremes(stiffness(1.0, 0.0, thomsen))
        excess = np.sqrt(np.max(greatest / np.maximum(1, 1 + 2 * thomsen.get("delta", 0.0))))
        return VelocityRange(vp * np.sqrt(least), vp * np.sqrt(greatest), float(excess))

    def violations(self, parameters: Parameters, attenuates: bool) -> Iterator[Violation]:
        thomsen = self.thomsen(parameters)
        excess = thomsen.get("delta", 0.0) - thomsen.get("epsilon", 0.0)
        remedy = (
            "With no shear stiffness, a medium is unstable where delta exceeds epsilon. Lower "
            "delta to epsilon there, which keeps the vertical and the horizontal velocity, or give "
            'vs and use the physics "elastic".'
        )
        if "vph" in parameters and "delta" not in parameters:
            remedy = 'In a fluid it cannot be below vp. Raise it, or use the physics "elastic".'
        for name in [each for each in ("delta", "epsilon", "vph") if each in parameters][:1]:
            yield Violation(name, excess > _ROUND_OFF, remedy)

    def cell_coefficients(
        self,
        parameters: Mapping[str, Variable],
        cells: CellAverages,
        interface: FluidSolidAverages | None,
        curvilinear: bool,
    ) -> dict[str, Variable]:
        vp, rho = parameters["vp"], parameters["rho"]
        mass, along = 1 / (rho * vp**2), 1 / rho
        across = along * (1 + 2 * parameters["delta"]) if "delta" in parameters else along
        if "tilt" in parameters:
            found = _tilted_moduli(cells, along, across, symmetry_axis(parameters, cells.axes))
            found["u"] = 1 / cells.arithmetic(mass, "")
        else:
            moduli = dict.fromkeys(cells.axes, across) | {"z": along}
            found = scalar_coefficients(cells, mass, moduli)
        found["u"] *= cells.below_surface  # The pressure stays zero on a free surface.
        if set(ANISOTROPY) & set(parameters):
            delta = parameters.get("delta", 0 * rho)
            eta = (parameters.get("epsilon", 0.0) - delta) / (1 + 2 * delta)
            eta = eta.elementwise(eta.value.clip(0) + _LEAST_ANELLIPTICITY, np.ones(1), np.zeros(1))
            found["w"] = cells.arithmetic(2 * eta / mass, "") * cells.below_surface
        return found


def _tilted_moduli(
    cells: CellAverages, along: Variable, across: Variable, axis: Mapping[str, Variable]
) -> dict[str, Variable]:
    """Return the buoyancy tensors along and across the symmetry axis, at the nodes."""
    along, across = cells.harmonic(along, ""), cells.harmonic(across, "")
    found: dict[str, Variable] = {}
    for a, b in combinations_with_replacement(sorted(axis), 2):
        outer = cells.arithmetic(axis[a] * axis[b], "") * (1 - 3 * _MARGIN) + _MARGIN * (a == b)
        found |= {f"along_{a}{b}": along * outer, f"across_{a}{b}": across * ((a == b) - outer)}
    return found
