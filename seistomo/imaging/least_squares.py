"""Least-squares RTM: the perturbation of the velocities whose Born data fit the recordings."""

import logging
from collections.abc import Callable

import numpy as np

_log = logging.getLogger(__name__)

_Map = Callable[[np.ndarray], np.ndarray]


def conjugate_gradients(
    hessian: _Map, migrated: np.ndarray, precondition: _Map, misfit: float, iterations: int
) -> tuple[np.ndarray, list[float]]:
    """Solve J^T J m = J^T d, and return m with the fraction of the misfit left at each iteration.

    `migrated` is J^T d, and `misfit` is |d|^2 / 2. The misfit follows from the step lengths, so no
    seismogram has to leave its worker.
    """
    image, residual, fractions = np.zeros(migrated.shape), migrated, [1.0]
    direction = precondition(residual)
    product = np.vdot(residual, direction)
    for iteration in range(1, iterations + 1):
        applied = hessian(direction) if product > 0 else 0 * direction
        if not (curvature := np.vdot(direction, applied)) > 0:
            break
        step = product / curvature
        image, residual = image + step * direction, residual - step * applied
        fractions.append(float(fractions[-1] - step * product / (2 * misfit)))
        _log.info(f"{iteration:4}  {fractions[-1]:.1%} of the misfit is left")
        preconditioned = precondition(residual)
        previous, product = product, np.vdot(residual, preconditioned)
        direction = preconditioned + product / previous * direction
    return image, fractions
