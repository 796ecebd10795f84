"""From velocities and density to the masses and moduli of each cell.

A cell takes the average that a long wave would feel, so an interface keeps its place however it
cuts the grid. The results are traced, which gives the gradient its way back to the model.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import rshift

import numpy as np
from scipy import sparse

from seistomo._base.linear import Linear, along, blend, cell_average
from seistomo._base.model import Model
from seistomo._base.traced import Traced
from seistomo._solver.grid import Grid

_FLUID_RIGIDITY = 1e-10
"""The shear modulus of a fluid relative to its P modulus, which keeps harmonic means finite."""


@dataclass(frozen=True)
class Averaging:
    """Averages over the grid's cells, of values given at quadrature points."""

    grid: Grid
    points: Mapping[str, np.ndarray]
    to_points: Linear
    """From an array of the model, [x, (y), depth], to the points, [z, (y), x]."""

    @classmethod
    def between(cls, model: Model, grid: Grid) -> "Averaging":
        points, steps = {}, [Linear(np.transpose, np.transpose)]
        for number, coordinates in enumerate(reversed(list(model.coordinates.values()))):
            refinement = _refinement(coordinates, grid.spacing, per_cell=2 if number == 0 else 1)
            points[grid.axes[number]] = refinement @ coordinates
            steps.append(along(number, refinement))
        return cls(grid, points, reduce(rshift, steps))

    def to_cells(self, staggering: str, axes: str) -> Linear:
        matrices = {a: cell_average(self.points[a], self.grid.edges(a, staggering)) for a in axes}
        return reduce(rshift, [along(self.grid.axes.index(a), m) for a, m in matrices.items()])

    def arithmetic(self, values: Traced, staggering: str, axes: str = "") -> Traced:
        return values.through(self.to_cells(staggering, axes or self.grid.axes))

    def harmonic(self, values: Traced, staggering: str, axes: str = "") -> Traced:
        return 1 / self.arithmetic(1 / values, staggering, axes)


def cell_coefficients(
    physics: str, parameters: Mapping[str, Traced], mean: Averaging
) -> dict[str, Traced]:
    """The reciprocal of mass for each field, and each modulus, named as the equation names them."""
    at_points = {name: values.through(mean.to_points) for name, values in parameters.items()}
    if physics == "elastic":
        return _elastic(mean, **at_points)
    rho = at_points["rho"]
    if physics == "sh":
        return _scalar(mean, mass=rho, modulus=rho * at_points["vs"] ** 2)
    fluid = _scalar(mean, mass=1 / (rho * at_points["vp"] ** 2), modulus=1 / rho)
    return fluid | {"u": fluid["u"] * mean.grid.below_surface()}  # no pressure on a free surface


def _scalar(mean: Averaging, mass: Traced, modulus: Traced) -> dict[str, Traced]:
    """Moduli add in series along their own axis, and in parallel across it."""
    axes = mean.grid.axes
    return {"u": 1 / mean.arithmetic(mass, "")} | {
        f"c{a}": mean.arithmetic(mean.harmonic(modulus, a, a), a, axes.replace(a, "")) for a in axes
    }


def _elastic(mean: Averaging, vp: Traced, vs: Traced, rho: Traced) -> dict[str, Traced]:
    """Harmonic means sideways, then the average of Backus (1962) over depth."""
    p_modulus = rho * vp**2
    rigidity = rho * vs**2 + _FLUID_RIGIDITY * p_modulus
    cells = {a: 1 / mean.arithmetic(rho, a) for a in mean.grid.axes}
    sideways = mean.grid.axes[1:]
    cells |= {f"c{a}z": mean.harmonic(rigidity, a + "z") for a in sideways}
    if "y" in sideways:
        cells["cxy"] = mean.arithmetic(mean.harmonic(rigidity, "xy", "xy"), "", "z")

    p_modulus, rigidity = (mean.harmonic(each, "", sideways) for each in (p_modulus, rigidity))
    ratio = 1 - 2 * rigidity / p_modulus  # lambda / (lambda + 2 mu)
    plane_stress = mean.arithmetic(2 * rigidity * (1 + ratio), "", "z")
    coupling = mean.arithmetic(ratio, "", "z")
    c33 = mean.harmonic(p_modulus, "", "z") * mean.grid.below_surface()  # no normal traction there
    cells |= {"c11": plane_stress + coupling**2 * c33, "c13": coupling * c33, "c33": c33}
    if "y" in sideways:
        cells["c12"] = cells["c11"] - 2 * mean.arithmetic(rigidity, "", "z")
    return cells


def _refinement(coordinates: np.ndarray, spacing: float, per_cell: int) -> sparse.csr_array:
    """Linear interpolation that divides every interval that is longer than the spacing."""
    lengths = np.diff(coordinates) / spacing - 1e-9
    parts = np.where(lengths > 1, np.ceil(per_cell * lengths), 1).astype(int)
    left = np.repeat(np.arange(len(parts)), parts)
    part = np.concatenate([np.arange(n) / n for n in parts])
    return blend(np.r_[left, left[-1]], np.r_[part, 1], len(coordinates))
