"""Empirical relations between vp, vs and density in the crust and in sediments.

The references are Brocher (2005), Bull. Seismol. Soc. Am. 95, 2081, and Gardner, Gardner and
Gregory (1974), Geophysics 39, 770.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

GARDNER_EXPONENT = 0.25

_FASTEST_WATER = 1560.0


class _Relation(NamedTuple):
    """A polynomial in one parameter, in km/s and g/cm3, with its constant coefficient first."""

    argument: str
    name: str
    valid_range: tuple[float, float]
    coefficients: tuple[float, ...]


_RELATIONS = {
    "vp": _Relation(
        "vs", "Brocher's regression", (0.3, 4.5), (0.9409, 2.0947, -0.8206, 0.2683, -0.0251)
    ),
    "vs": _Relation(
        "vp", "Brocher's regression", (1.5, 8.0), (0.7858, -1.2344, 0.7949, -0.1238, 0.0064)
    ),
    "rho": _Relation(
        "vp", "the Nafe-Drake curve", (1.5, 8.5), (0, 1.6612, -0.4721, 0.0671, -0.0043, 1.06e-4)
    ),
}


def fill_missing_parameters(
    known: Mapping[str, np.ndarray],
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return vp, vs and rho in SI units, and a phrase that says how each missing one was found.

    Above a relation's valid range, vp / vs and the density keep their values at its upper limit.
    Below the range, the result is that at its lower limit.
    """
    values, methods = dict(known), {}
    for name, (argument, method, limits, coefficients) in _RELATIONS.items():
        if name not in values:
            given = values[argument] / 1e3
            scale = 1 if name == "rho" else np.maximum(given / limits[1], 1)
            values[name] = 1e3 * scale * np.polyval(coefficients[::-1], given.clip(*limits))
            methods[name] = f"from {argument} by {method} (Brocher, 2005)"
    return values, methods


def gardner_density(vp: np.ndarray, has_water: bool = True) -> np.ndarray:
    """Return the density of sedimentary rock, 310 vp^0.25 in SI units.

    Parameters
    ----------
    vp : numpy.ndarray
        The P velocity in m/s, with depth along the last axis.
    has_water : bool
        Whether each column is water, of 1000 kg/m3, from its top until vp exceeds 1560 m/s.

    Returns
    -------
    numpy.ndarray
        The density in kg/m3.

    Examples
    --------
    >>> gardner_density(np.array([1500.0, 2500.0])).round()
    array([1000., 2192.])
    """
    vp = np.atleast_1d(vp)
    is_water = np.logical_and.accumulate((vp > 1400) & (vp <= _FASTEST_WATER), axis=-1) & has_water
    return np.where(is_water, 1000.0, 310 * vp**GARDNER_EXPONENT)
