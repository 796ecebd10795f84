"""From velocities and density to the masses and moduli of each cell.

A cell takes the average that a long wave would feel, so an interface keeps its place however it
cuts the grid. The results are traced, which gives the gradient its way back to the model.
"""

from collections.abc import Mapping

from seistomo._base.traced import Traced
from seistomo._solver.averaging import Averaging

_FLUID_RIGIDITY = 1e-10
"""The shear modulus of a fluid relative to its P modulus, which keeps harmonic means finite."""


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
    return fluid | {"u": fluid["u"] * mean.below_surface}  # no pressure on a free surface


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
    c33 = mean.harmonic(p_modulus, "", "z") * mean.below_surface  # no normal traction there
    cells |= {"c11": plane_stress + coupling**2 * c33, "c13": coupling * c33, "c33": c33}
    if "y" in sideways:
        cells["c12"] = cells["c11"] - 2 * mean.arithmetic(rigidity, "", "z")
    return cells
