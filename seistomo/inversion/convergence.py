"""When a stage that was given no count of iterations has converged."""

from collections.abc import Sequence

import numpy as np

MOST_ITERATIONS = 200
"""Such a stage ends here even if its misfit is still falling."""

TYPICAL_ITERATIONS = 40
"""What forecasts and progress bars take it to need."""

_LEAST_DECREASE = 0.01
"""The fraction by which an iteration has to lower the misfit, on average, for a stage to go on."""

_AVERAGED_ITERATIONS = 4

_NEGLIGIBLE = 1e-4
"""The fraction of its first value at which a misfit is below the error of any grid."""


def has_converged(misfits: Sequence[float], batches: int = 1) -> bool:
    """Return whether the mean of a stage's latest misfits is hardly below that of those before.

    The misfit of one of several mini-batches is noisy, so each mean then covers all of them.
    """
    count = max(_AVERAGED_ITERATIONS, batches)
    if batches == 1 and abs(misfits[-1]) <= _NEGLIGIBLE * abs(misfits[0]):
        return True
    if len(misfits) < 2 * count:
        return False
    earlier, latest = np.reshape(misfits[-2 * count :], (2, count)).mean(axis=1)
    return bool(earlier - latest < _LEAST_DECREASE * _AVERAGED_ITERATIONS * abs(earlier))
