"""The logarithm of each parameter, which puts them all on one scale for inversions and priors.

Thomsen's parameters may be zero or negative, so theirs is that of the ratio of velocities which
each one stands for: log(1 + 2 epsilon) / 2 is log(vph / vp), and is close to epsilon. An angle in
radians takes the place of its logarithm.
"""

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo.physics.anisotropy import ANGLES, THOMSEN


def is_additive(name: str) -> bool:
    """Return whether a parameter's changes are given in its own unit, and not in per cent."""
    return name in (*THOMSEN, *ANGLES)


def logarithm(name: str, values: np.ndarray) -> np.ndarray:
    """Return a parameter's logarithm. The vs of water counts as the least of the ground's."""
    if is_additive(name):
        return log_change(name, values, 0.0)
    return np.log(np.maximum(values, values[values > 0].min()))


def log_change(name: str, values: np.ndarray | float, start: np.ndarray | float) -> np.ndarray:
    """Return the change in the logarithm from `start` to `values`. A value may be on its limit."""
    if name in ANGLES:
        return np.radians(np.subtract(values, start))
    with np.errstate(divide="ignore"):
        if name in THOMSEN:
            return np.log(np.maximum(np.add(values, 0.5), 0) / np.add(start, 0.5)) / 2
        return np.log(np.divide(values, start))


def after_log_change(name: str, start: np.ndarray, change: Variable) -> Variable:
    """Return the values whose logarithms differ from those of `start` by `change`."""
    if name in ANGLES:
        return change * np.degrees(1) + start
    if name in THOMSEN:
        return ((change * 2).exp() - 1) * (start + 0.5) + start
    return change.exp() * start


def per_logarithm(name: str, values: np.ndarray) -> np.ndarray:
    """Return the derivative of a parameter by its logarithm."""
    if name in ANGLES:
        return np.full(values.shape, np.degrees(1))
    return 1 + 2 * values if name in THOMSEN else values
