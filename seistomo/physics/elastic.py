"""P and S waves in a solid, which may lie under water."""

from collections.abc import Iterator, Mapping

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo._base.errors import listed
from seistomo.physics.anisotropy import ANGLES, ANISOTROPY, Stiffness, p_and_sv_extremes, stiffness
from seistomo.physics.averaging import CellAverages, FluidSolidAverages
from seistomo.physics.backus import BackusAverage
from seistomo.physics.base import Parameters, Physics, VelocityRange, Violation

LEAST_VP_OVER_VS = float(np.sqrt(4 / 3))
"""Below this ratio the bulk modulus is negative."""


class Elastic(Physics):
    """The elastic wave equation, rho u'' = div(stress) + f. In 2-D it gives P-SV waves.

    Samples with vs = 0 are water.
    """

    name = "elastic"
    velocities = ("vp", "vs")
    kernel_family = anisotropic_family = "elastic"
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

    def anisotropy(self, dimensions: int) -> tuple[str, ...]:
        out_of_plane = ("gamma", "vsh", "azimuth") if dimensions == 2 else ()
        return tuple(name for name in ANISOTROPY if name not in out_of_plane)

    def velocity_range(self, parameters: Parameters) -> VelocityRange:
        vp, vs = parameters["vp"], parameters["vs"]
        if not self.anisotropy_in(parameters):
            return VelocityRange(np.where(vs > 0, vs, vp), vp, 1.0)
        c = self._relative_stiffness(parameters)
        least_sv, _, greatest = p_and_sv_extremes(c)
        least, greatest = np.minimum(least_sv, c.c66), np.maximum(greatest, c.c66)
        on_diagonal = np.maximum(c.c11, c.c33)
        if "tilt" in parameters:  # Any direction may lie along an axis of the grid.
            s = np.linspace(0, 1, 9).reshape(-1, *[1] * vp.ndim)
            mixed = 2 * (c.c13 + 2 * c.c44) * s * (1 - s)
            on_diagonal = np.min(c.c11 * s**2 + c.c33 * (1 - s) ** 2 + mixed, axis=0)
        slowest = vp * np.sqrt(np.where(vs > 0, least, 1))
        excess = float(np.sqrt((greatest / on_diagonal).max()))
        return VelocityRange(slowest, vp * np.sqrt(greatest), excess)

    def _relative_stiffness(self, parameters: Parameters) -> Stiffness:
        """Return the moduli as fractions of c33."""
        shear = (parameters["vs"] / parameters["vp"]) ** 2
        return stiffness(np.ones_like(shear), shear, self.thomsen(parameters))

    def resolving_velocities(self, parameters: Parameters) -> np.ndarray:
        vs = parameters["vs"]
        return vs[vs > 0] if vs.any() else parameters["vp"].ravel()

    def water(self, parameters: Parameters) -> np.ndarray:
        return parameters["vs"] == 0

    def violations(self, parameters: Parameters, attenuates: bool) -> Iterator[Violation]:
        vp, vs = parameters["vp"], parameters["vs"]
        remedy = f"vp must be over {LEAST_VP_OVER_VS:.3f} times vs: are the two swapped?"
        yield Violation("vs", vs * LEAST_VP_OVER_VS >= vp, remedy)
        yield from self._stiffness_violations(parameters)
        if attenuates:
            gains_energy = parameters["qp"] * vs**2 > 1.01 * parameters["qs"] * vp**2
            remedy = "Beyond qs (vp / vs)^2, compression would gain energy. Lower it."
            yield Violation("qp", gains_energy, remedy)

    def _stiffness_violations(self, parameters: Parameters) -> Iterator[Violation]:
        """Yield the rules under which every strain of an anisotropic solid takes energy."""
        if not (given := [n for n in self.anisotropy_in(parameters) if n not in ANGLES]):
            return
        shear, thomsen = (parameters["vs"] / parameters["vp"]) ** 2, self.thomsen(parameters)
        if "delta" in given:
            remedy = "No solid has a delta below ((vs / vp)^2 - 1) / 2, about -0.35. Raise it."
            yield Violation("delta", 1 + 2 * thomsen["delta"] <= shear, remedy)
        elif "delta" in thomsen:
            c11 = 1 + 2 * thomsen.get("epsilon", 0.0)
            sign = parameters.get("eta", 1.0) * (c11 - 2 * shear) + shear
            remedy = "It makes c13 + c44 negative, as in no rock. Check eta, vph and vsv."
            yield Violation("eta" if "eta" in given else "vph", sign <= 0, remedy)
        c = self._relative_stiffness(parameters)
        in_3d, culprit = (
            shear.ndim == 3,
            next((n for n in ("delta", "eta") if n in given), given[0]),
        )
        remedy = (
            f"With the {listed(['vp', 'vs', *(n for n in given if n != culprit)])} there, some "
            "strains would have a negative energy, and no such solid exists. Bring epsilon up or "
            "delta and gamma down, until "
            + ("c13^2 < (c11 - c66) c33." if in_3d else "c13^2 < c11 c33.")
        )
        yield Violation(culprit, (c.c13**2 >= c.c11 - in_3d * c.c66) & (shear > 0), remedy)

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
        average, rho = BackusAverage(cells, interface, curvilinear), parameters["rho"]
        if set(ANISOTROPY) & set(parameters):
            return average.inverse_masses(rho) | average.anisotropic(parameters)
        moduli = (rho * parameters[name] ** 2 for name in self.velocities)
        return average.inverse_masses(rho) | average.isotropic(*moduli)
