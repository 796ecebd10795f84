"""Transverse isotropy: its parameters, the stiffness that they give, and its extreme velocities.

`vp` and `vs` hold along the symmetry axis. Each of Thomsen's (1986) three parameters may instead be
given as in PREM, and one that is not given is 0.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

THOMSEN, ANGLES = ("epsilon", "delta", "gamma"), ("tilt", "azimuth")

RADIAL = {"vph": "epsilon", "vsh": "gamma", "eta": "delta"}
"""PREM's parameters, with the one of Thomsen's that each replaces."""

ALIASES = {"vpv": "vp", "vsv": "vs"}
"""PREM's names for the velocities along the axis."""

ANISOTROPY = (*THOMSEN, *RADIAL, *ANGLES)
"""The parameters that make a model anisotropic."""

DEFAULT_AZIMUTH = 90.0

Values = Any
"""An array, a number or an autodiff variable. The formulas here serve all three."""


class Stiffness(NamedTuple):
    """The moduli in the frame of the symmetry axis, which is axis 3."""

    c11: Values
    c13: Values
    c33: Values
    c44: Values
    c66: Values


def as_thomsen(parameters: Mapping[str, Values], water: np.ndarray) -> dict[str, Values]:
    """Return the parameters with PREM's replaced by Thomsen's, which are made 0 in water.

    If `vph` is given for a solid, with neither `eta` nor `delta`, then eta is 1.
    """
    found = {name: each for name, each in parameters.items() if name not in RADIAL}
    if "vph" in parameters:
        found["epsilon"] = ((parameters["vph"] / found["vp"]) ** 2 - 1) / 2
    if "vsh" in parameters:
        found["gamma"] = ((parameters["vsh"] / (found["vs"] + water)) ** 2 - 1) / 2
    if "eta" in parameters or ({"vph", "vs"} <= set(parameters) and "delta" not in found):
        shear = (found["vs"] / found["vp"]) ** 2
        c13 = parameters.get("eta", 1.0) * (1 + 2 * found.get("epsilon", 0.0) - 2 * shear)
        found["delta"] = ((c13 + shear) ** 2 / (1 - shear) - (1 - shear)) / 2
    return found | {name: found[name] * ~water for name in THOMSEN if name in found}


def isotropic_value(name: str, parameters: Mapping[str, Values]) -> Values:
    """Return the value that a parameter of anisotropy has in an isotropic medium."""
    if name in ("vph", "vsh"):
        return parameters[name[:2]]
    return {"eta": 1.0, "azimuth": DEFAULT_AZIMUTH}.get(name, 0.0)


def stiffness(c33: Values, c44: Values, thomsen: Mapping[str, Values]) -> Stiffness:
    """Return the moduli, from those along the axis and Thomsen's parameters."""
    epsilon, delta, gamma = (thomsen.get(name, 0.0) for name in THOMSEN)
    c13 = ((c33 - c44) * (c33 * (1 + 2 * delta) - c44)) ** 0.5 - c44
    return Stiffness(c33 * (1 + 2 * epsilon), c13, c33, c44, c44 * (1 + 2 * gamma))


def p_and_sv_extremes(c: Stiffness) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the least qSV, the least qP and the greatest qP modulus rho v^2 in any direction.

    With s the squared sine of the angle from the axis, it is stationary at the roots of a quadratic
    in s, because 2 rho v^2 = a + b s +- sqrt(p s^2 + q s + r).
    """
    along, across, coupling = c.c33 - c.c44, c.c11 - c.c44, 4 * (c.c13 + c.c44) ** 2
    a, b = c.c33 + c.c44, c.c11 - c.c33
    p, q, r = (along + across) ** 2 - coupling, coupling - 2 * along * (along + across), along**2
    least_sv, least_p, greatest_p = np.inf, np.inf, 0.0
    for s in 0.0, 1.0, *_roots(p * (p - b**2), q * (p - b**2), q**2 / 4 - b**2 * r):
        mean, half_split = (a + b * s) / 2, np.sqrt(np.maximum((p * s + q) * s + r, 0)) / 2
        least_sv = np.minimum(least_sv, mean - half_split)
        least_p = np.minimum(least_p, mean + half_split)
        greatest_p = np.maximum(greatest_p, mean + half_split)
    return np.asarray(least_sv), np.asarray(least_p), np.asarray(greatest_p)


def _roots(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the real roots of a s^2 + b s + c, clipped to [0, 1]. Any value stands for none."""
    with np.errstate(all="ignore"):
        half = -(b + np.copysign(np.sqrt(np.maximum(b**2 - 4 * a * c, 0)), b)) / 2
        roots = np.divide(half, a), np.divide(c, half)
    return (np.nan_to_num(root, nan=0.5).clip(0, 1) for root in roots)
