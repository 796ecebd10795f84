"""The site classes of the NEHRP provisions, and the ground types of Eurocode 8."""

import numpy as np
from numpy.typing import ArrayLike

from seistomo.model.model import Model
from seistomo.site.velocities import depth_to_velocity, traveltimes, vs30

NEHRP_LIMITS = 1500.0, 760.0, 360.0, 180.0
"""The Vs30 between the classes from A to E, in m/s."""

_EUROCODE_ROCK, _EUROCODE_STIFF_SOIL = 800.0, 360.0


def nehrp_class(vs30: ArrayLike) -> np.ndarray:
    """Return the NEHRP site class, from A to E, that a Vs30 implies.

    The limits are 1500, 760, 360 and 180 m/s, as in the provisions up to 2015. Soft clay can make a
    site class E, and liquefiable or organic soil class F, whatever its Vs30. Seismic data cannot
    show that.

    Parameters
    ----------
    vs30 : array_like
        Vs30 in m/s.

    Returns
    -------
    numpy.ndarray of str
        The class of each value.

    Examples
    --------
    >>> nehrp_class([179, 180, 360, 361, 800, 1600]).tolist()
    ['E', 'D', 'D', 'C', 'B', 'A']
    """
    values, (*upper, lowest) = np.asarray(vs30, float), NEHRP_LIMITS
    return np.select([*(values > each for each in upper), values >= lowest], [*"ABCD"], "E")


def eurocode8_class(model: Model) -> np.ndarray:
    """Return the ground type of EN 1998-1:2004, from A to E, at each position of a model.

    A to D are divided at a Vs30 of 800, 360 and 180 m/s. Type E is 5 to 20 m of soil whose
    time-averaged vs is at most 360 m/s, on ground that is faster than 800 m/s. The special types S1
    and S2 need soil tests.

    Parameters
    ----------
    model : Model
        A model of dry land that has vs.

    Returns
    -------
    numpy.ndarray of str, shape (x,) or (x, y)
        The ground type.

    Examples
    --------
    >>> layers = {"x": [0, 50], "depth": [0, 10, 10, 40]}
    >>> vs = [[200, 200, 700, 700], [200, 200, 900, 900]]
    >>> eurocode8_class(Model("sh", layers, {"vs": vs, "rho": 1800})).tolist()
    ['B', 'E']
    """
    average, cover = vs30(model), np.nan_to_num(depth_to_velocity(model, _EUROCODE_ROCK))
    is_soft = cover <= _EUROCODE_STIFF_SOIL * traveltimes(model, cover).sum(axis=-1)
    conditions = {
        "E": is_soft & (cover >= 5) & (cover <= 20),
        "A": average > _EUROCODE_ROCK,
        "B": average > _EUROCODE_STIFF_SOIL,
        "C": average >= 180,
    }
    return np.select(list(conditions.values()), list(conditions), "D")
