"""The choices of unknowns for an anisotropic model, and the limit that an acoustic one has.

With a, e and d the logarithms of vp, epsilon and delta, those of the NMO velocity, the horizontal
velocity and Alkhalifah's anellipticity eta are a + d, a + e and e - d. So each usual set of
parameters is a linear mixture of the unknowns. See Alkhalifah and Plessix (2014) for their
trade-offs.
"""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo.model.logarithms import after_log_change, log_change
from seistomo.model.model import Model, anisotropy, physics_of
from seistomo.physics.anisotropy import THOMSEN

_log = logging.getLogger(__name__)

_CLEARANCE = 0.01

PARAMETER_SETS = {
    "thomsen": {"vp": (1, 0, 0), "epsilon": (0, 1, 0), "delta": (0, 0, 1)},
    "nmo": {"vp": (1, 0, 1), "epsilon": (0, 1, -1), "delta": (0, 0, 1)},
    "horizontal": {"vp": (1, 1, 0), "epsilon": (0, 1, 0), "delta": (0, 1, -1)},
}
"""For each set, the logarithm that takes the place of each parameter's, in terms of a, e and d."""


def parameter_mixing(parameter_set: str, names: Sequence[str]) -> np.ndarray:
    """Return the matrix from a set's independent logarithms to those of the named parameters."""
    rows, to_set = PARAMETER_SETS[parameter_set], np.eye(len(names))
    for first, second in ((a, b) for a in rows for b in rows if {a, b} <= set(names)):
        to_set[names.index(first), names.index(second)] = rows[first][list(rows).index(second)]
    return np.linalg.inv(to_set)


def anellipticity_terms(start: Model, names: Sequence[str]) -> tuple[dict[str, int], np.ndarray]:
    """Return the sign of each unknown in e - d, and the most by which that may fall.

    It cannot be negative in a fluid. The first of the unknowns is the one that gives way.
    """
    physics = physics_of(start)
    if not (physics.is_fluid and anisotropy(start)):
        return {}, np.zeros(())
    signs = {"delta": -1, "epsilon": 1} | (
        {"vph": 1, "vp": -1} if "vph" in start.parameters else {}
    )
    thomsen = physics.thomsen(start.parameters)
    room = log_change("epsilon", thomsen.get("epsilon", 0.0), thomsen.get("delta", 0.0))
    return {name: sign for name, sign in signs.items() if name in names}, room.clip(0)


def clear_of_limits(
    start: Model, names: Sequence[str], bounds: Mapping[str, tuple[float, float]], free: np.ndarray
) -> Model:
    """Move a start's anisotropy a little away from its bounds, and from the limit of a fluid.

    An isotropic start often lies right on one, where an unknown would have next to no effect.
    """
    given = start
    for name in (each for each in THOMSEN if each in names and each in bounds):
        low, high = bounds[name]
        margin = min(_CLEARANCE, (high - low) / 4)
        inside = start[name].clip(low + margin, high - margin)
        start = start.replace(**{name: np.where(free, inside, start[name])})
    signs, room = anellipticity_terms(start, names)
    for name in list(signs)[:1]:
        change = Variable(signs[name] * free * (_CLEARANCE - room).clip(0))
        start = start.replace(**{name: after_log_change(name, start[name], change).value})
    for name in (each for each in names if not np.allclose(start[each], given[each], 1e-9, 1e-9)):
        _log.warning(
            f"The starting {name} lies on or near a limit, and is moved a little "
            "away from it so that it can change. Start further from the limit to avoid that."
        )
    return start
