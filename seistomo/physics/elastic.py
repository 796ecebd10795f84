"""P and S waves in an isotropic solid, which may lie under water."""

from collections.abc import Iterator, Mapping

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo.physics.averaging import CellAverages, FluidSolidAverages
from seistomo.physics.base import Parameters, Physics, Violation

LEAST_VP_OVER_VS = float(np.sqrt(4 / 3))
"""Below this ratio the bulk modulus is negative."""


class Elastic(Physics):
    """The elastic wave equation, rho u'' = div(stress) + f. In 2-D it gives P-SV waves.

    Samples with vs = 0 are water.
    """

    name = "elastic"
    velocities = ("vp", "vs")
    kernel_family = "elastic"
    surface_wave_velocity = 0.92
    has_water = True
    quantities = (*Physics.quantities, "strain", "strain-rate")
    hammer = "downward", (0.0, 0.0, -1.0)
    source_remedy = "In 2-D, give it a force to the east or up, or a moment with mrr, mpp or mrp."

    def fields(self, dimensions: int) -> Mapping[str, str]:
        return {axis: axis for axis in ("xz" if dimensions == 2 else "xyz")}

    def components(self, dimensions: int) -> str:
        return "EZ" if dimensions == 2 else "ENZ"

    def possible_components(self, dimensions: int, has_water: bool) -> str:
        return self.components(dimensions) + "RT" * (dimensions == 3) + "H" * has_water + "F"

    def lowest_velocity(self, parameters: Parameters) -> float:
        return float(np.where(parameters["vs"] > 0, parameters["vs"], parameters["vp"]).min())

    def resolving_velocities(self, parameters: Parameters) -> np.ndarray:
        vs = parameters["vs"]
        return vs[vs > 0] if vs.any() else parameters["vp"].ravel()

    def water(self, parameters: Parameters) -> np.ndarray:
        return parameters["vs"] == 0

    def violations(self, parameters: Parameters, attenuates: bool) -> Iterator[Violation]:
        vp, vs = parameters["vp"], parameters["vs"]
        remedy = f"vp must be over {LEAST_VP_OVER_VS:.3f} times vs: are the two swapped?"
        yield Violation("vs", vs * LEAST_VP_OVER_VS >= vp, remedy)
        if attenuates:
            gains_energy = parameters["qp"] * vs**2 > 1.01 * parameters["qs"] * vp**2
            remedy = "Beyond qs (vp / vs)^2, compression would gain energy. Lower it."
            yield Violation("qp", gains_energy, remedy)

    def default_order(self, dimensions: int, free_surface: bool) -> int:
        # In 3-D the free surface sets a uniform spacing, so order 8 would only double the cost.
        return 4 if dimensions == 3 and free_surface else 8

    def near_field_cells(self, free_surface: bool) -> float:
        # The one-sided interpolation weights at the surface spread the singularity further.
        return 4 if free_surface else super().near_field_cells(free_surface)

    def cell_coefficients(
        self,
        parameters: Mapping[str, Variable],
        cells: CellAverages,
        interface: FluidSolidAverages | None,
        curvilinear: bool,
    ) -> dict[str, Variable]:
        # The means are harmonic laterally, and are followed by the Backus (1962) average in depth.
        vp, vs, rho = (parameters[name] for name in self.parameters)
        p_modulus, shear = rho * vp**2, rho * vs**2
        lateral = cells.axes[1:]

        def over_depth(values: Variable, staggering: str = "") -> Variable:
            if interface:
                return interface.over_depth(values, staggering)
            return cells.arithmetic(values, "", "z")

        def rigidity(staggering: str, axes: str) -> Variable:
            """Return the harmonic mean of the shear modulus, which is 0 if there is any water."""
            if interface is None:
                return cells.harmonic(shear, staggering, axes)
            nonzero = shear + p_modulus * interface.wet
            return cells.harmonic(nonzero, staggering, axes) * interface.is_dry(staggering, axes)

        found = {a: 1 / over_depth(cells.arithmetic(rho, a, lateral), a) for a in lateral}
        found["z"] = 1 / cells.arithmetic(rho, "z")
        found |= {f"c{a}z": rigidity(a + "z", cells.axes) for a in lateral}

        compliance = cells.arithmetic(1 / p_modulus, "", lateral)
        mu = rigidity("", lateral)
        ratio = 1 - 2 * mu * compliance  # lambda / (lambda + 2 mu)
        plane_stress = over_depth(2 * mu * (1 + ratio))
        coupling = over_depth(ratio)
        c33 = 1 / over_depth(compliance)
        if not curvilinear:
            c33 *= cells.below_surface  # A flat free surface carries no normal traction.
        found |= {"c11": plane_stress + coupling**2 * c33, "c13": coupling * c33, "c33": c33}
        if "y" in lateral:
            found["cxy"] = over_depth(rigidity("xy", "xy"), "xy")
            found["c12"] = found["c11"] - 2 * over_depth(mu)
        return found
