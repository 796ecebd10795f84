"""The choices of unknowns for an anisotropic model, and the limit that an acoustic one has.

With a, e and d the logarithms of vp, epsilon and delta, those of the NMO velocity, the horizontal
velocity and Alkhalifah's anellipticity eta are a + d, a + e and e - d. So each usual set of
parameters is a linear mixture of the unknowns. See Alkhalifah and Plessix (2014) for their
trade-offs.
"""

from collections.abc import Sequence

import numpy as np

from seistomo.model.logarithms import log_change
from seistomo.model.model import Model, anisotropy, physics_of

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
