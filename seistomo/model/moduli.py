"""Poisson's ratio and the small-strain elastic moduli of a model."""

import numpy as np

from seistomo.model.model import Model, physics_of

MODULI = {
    "poisson_ratio": ("Poisson's ratio", "1"),
    "shear_modulus": ("Shear modulus", "Pa"),
    "youngs_modulus": ("Young's modulus", "Pa"),
    "bulk_modulus": ("Bulk modulus", "Pa"),
}
"""The title and the unit of each quantity."""


def elastic_moduli(model: Model) -> dict[str, np.ndarray]:
    """Return Poisson's ratio and the small-strain (dynamic) moduli that a model's waves define.

    The moduli are proportional to the density, which is usually assumed and not inverted for.

    Parameters
    ----------
    model : Model
        The model. An SH model gives only the shear modulus, and an acoustic one only the bulk
        modulus.

    Returns
    -------
    dict of str to numpy.ndarray
        In the model's shape, with the moduli in Pa:

        - "poisson_ratio": nu = (vp^2 - 2 vs^2) / (2 (vp^2 - vs^2)).
        - "shear_modulus": G = rho vs^2, which engineers call G0 or Gmax.
        - "youngs_modulus": E = 2 G (1 + nu).
        - "bulk_modulus": K = rho vp^2 - 4 G / 3.

    Examples
    --------
    >>> soil = Model("elastic", {"x": [0, 1], "depth": [0, 1]}, dict(vp=400, vs=200, rho=1800))
    >>> {name: round(each.max().item(), 3) for name, each in elastic_moduli(soil).items()}
    {'poisson_ratio': 0.333, 'shear_modulus': 72000000.0, 'youngs_modulus': 192000000.0, ...}
    """
    moduli = {name: model["rho"] * model[name] ** 2 for name in physics_of(model).velocities}
    if "vp" not in moduli:
        return {"shear_modulus": moduli["vs"]}
    if "vs" not in moduli:
        return {"bulk_modulus": moduli["vp"]}
    p_wave, shear = moduli["vp"], moduli["vs"]
    ratio = (p_wave - 2 * shear) / (2 * (p_wave - shear))
    return dict(
        zip(MODULI, (ratio, shear, 2 * shear * (1 + ratio), p_wave - 4 * shear / 3), strict=True)
    )
