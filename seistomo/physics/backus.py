"""The moduli of a solid's cells: harmonic means laterally, and Backus's (1962) in depth."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

from _seistomo_kernels.equations import voigt_name
from seistomo._base.autodiff import Variable
from seistomo.physics.anisotropy import stiffness
from seistomo.physics.averaging import CellAverages, FluidSolidAverages
from seistomo.physics.tilting import rotated, staggered_moduli, symmetry_axis, with_free

_VERTICAL = {"x": 0.0, "y": 0.0, "z": 1.0}


@dataclass(frozen=True)
class BackusAverage:
    """The averages of a solid, which may lie beside water."""

    cells: CellAverages
    interface: FluidSolidAverages | None
    curvilinear: bool
    """Whether the free surface has the weak closure, as it has under topography."""

    def inverse_masses(self, rho: Variable) -> dict[str, Variable]:
        """Return the inverse density for the motion along each axis."""
        cells, lateral = self.cells, self.cells.axes[1:]
        found = {a: 1 / self._over_depth(cells.arithmetic(rho, a, lateral), a) for a in lateral}
        return found | {"z": 1 / cells.arithmetic(rho, "z")}

    def isotropic(self, p_modulus: Variable, shear: Variable) -> dict[str, Variable]:
        """Return the VTI moduli of cells of an isotropic solid."""
        cells, lateral = self.cells, self.cells.axes[1:]
        shear = shear + p_modulus * self.interface.wet if self.interface else shear
        compliance = cells.arithmetic(1 / p_modulus, "", lateral)
        mu = self._rigidity(shear, "", lateral)
        ratio = 1 - 2 * mu * compliance  # lambda / (lambda + 2 mu)
        plane_stress = self._over_depth(2 * mu * (1 + ratio))
        coupling, c33 = self._over_depth(ratio), self._vertical_modulus(compliance)
        found = {"c11": plane_stress + coupling**2 * c33, "c13": coupling * c33, "c33": c33}
        if "y" in lateral:
            found["c12"] = found["c11"] - 2 * self._over_depth(mu)
        return found | self._shear_moduli(dict.fromkeys(self._shears, shear))

    def anisotropic(self, parameters: Mapping[str, Variable]) -> dict[str, Variable]:
        """Return the moduli of cells of a transversely isotropic solid, by Thomsen's parameters.

        Laterally, each ratio of moduli takes a mean that is weighted by the shear compliance. In an
        isotropic solid that gives exactly what `isotropic` does.
        """
        cells, lateral, is_tilted = self.cells, self.cells.axes[1:], "tilt" in parameters
        c33, shear = (parameters["rho"] * parameters[name] ** 2 for name in ("vp", "vs"))
        shear = shear + c33 * (self.interface.wet / 4) if self.interface else shear
        moduli = stiffness(c33, shear, parameters)
        strains = [a + a for a in cells.axes] + self._shears * is_tilted
        axis = symmetry_axis(parameters, cells.axes) if is_tilted else _VERTICAL
        matrix = rotated(moduli, axis, strains)
        in_plane = with_free(matrix, "zz")
        staggered = {each: moduli.c44 if "z" in each else moduli.c66 for each in self._shears}
        if is_tilted:
            staggered = staggered_moduli(in_plane, self._shears)
            in_plane |= {(i, i): in_plane[i, i] - staggered[i] for i in staggered}

        mu, weight = self._rigidity(shear, "", lateral), 1 / shear
        # The traction on a horizontal plane is continuous, so its strain is largest in soft layers.
        softness = cells.arithmetic(weight, "", lateral)
        cell_rigidity = self._rigidity(shear, "", cells.axes) if is_tilted else mu

        def mean(ratio: Variable, factor: Variable | float, *of: str) -> Variable:
            """Return the mean of a ratio times a factor, as it acts on the cell's strains."""
            values = factor * mu * cells.arithmetic(ratio * weight, "", lateral)
            count = sum(each in ("xz", "yz") for each in of)
            if not count:
                return self._over_depth(values)
            return self._over_depth(values * softness**count) * cell_rigidity**count

        compliance = 1 / matrix["zz", "zz"]
        vertical = self._vertical_modulus(cells.arithmetic(compliance, "", lateral))
        found, coupling, thickness = {"c33": vertical}, {}, self._over_depth(0 * mu + 1)
        for i in strains[1:]:
            in_water = float(i[0] == i[1])
            coupling[i] = mean(matrix["zz", i] * compliance - in_water, 1.0, i)
            coupling[i] += thickness * in_water
            found[voigt_name("zz", i)] = coupling[i] * vertical
        for i, j in (pair for pair in in_plane if pair[0] <= pair[1]):
            plane_stress = mean(in_plane[i, j] * weight, mu, i, j)
            found[voigt_name(i, j)] = plane_stress + coupling[i] * found[voigt_name("zz", j)]
        return found | self._shear_moduli(staggered)

    @property
    def _shears(self) -> list[str]:
        return [a + b for a, b in combinations(sorted(self.cells.axes), 2)]

    def _shear_moduli(self, moduli: Mapping[str, Variable]) -> dict[str, Variable]:
        """Return the moduli of the staggered shear strains, from those at the points."""
        return {
            f"c{strain}": self._rigidity(values, strain, self.cells.axes)
            if "z" in strain
            else self._over_depth(self._rigidity(values, strain, strain), strain)
            for strain, values in moduli.items()
        }

    def _vertical_modulus(self, compliance: Variable) -> Variable:
        """Return c33. It is 0 on a flat free surface, which carries no normal traction."""
        c33 = 1 / self._over_depth(compliance)
        return c33 if self.curvilinear else c33 * self.cells.below_surface

    def _rigidity(self, shear: Variable, staggering: str, axes: str) -> Variable:
        """Return the harmonic mean of a shear modulus, or 0 if a cell holds any water."""
        mean = self.cells.harmonic(shear, staggering, axes)
        return mean * self.interface.is_dry(staggering, axes) if self.interface else mean

    def _over_depth(self, values: Variable, staggering: str = "") -> Variable:
        if self.interface:
            return self.interface.over_depth(values, staggering)
        return self.cells.arithmetic(values, "", "z")
