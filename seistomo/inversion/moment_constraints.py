"""Constraints on a fitted moment tensor: none, no change of volume, or a pure double couple."""

from collections.abc import Collection
from itertools import product

import numpy as np
from scipy import linalg, optimize

from seistomo.survey.moment_tensors import double_couple, moment_of_magnitude

CONSTRAINTS = "moment", "deviatoric", "double-couple"

FIXED_MAGNITUDE = "fixed-magnitude"
"""The entry of `fit_sources` that keeps each scalar moment, for recordings of unknown units."""

DEVIATORIC_BASIS = linalg.null_space([[1.0, 1.0, 1.0, 0.0, 0.0, 0.0]])
"""Five orthonormal columns that span the tensors without a trace."""

_ORIENTATIONS = np.array(
    [*product(range(0, 360, 20), range(10, 91, 16), range(-90, 90, 20))], float
)
"""The strikes, dips and rakes that are searched. The other rakes have a negative moment."""


def constraint_in(names: Collection[str]) -> str | None:
    """Return the constraint that some names of a source's free parameters hold, if any."""
    return next((each for each in CONSTRAINTS if each in names), None)


def nearest_allowed(constraint: str, moment: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """Return the tensor m that meets a constraint, with the least (m - moment)' H (m - moment)."""
    if constraint == "moment":
        return moment
    size = float(np.linalg.norm(moment))
    target, hessian = moment / size, hessian / np.trace(hessian) + 1e-9 * np.eye(6)
    if constraint == "deviatoric":
        basis = DEVIATORIC_BASIS
        return size * basis @ np.linalg.solve(basis.T @ hessian @ basis, basis.T @ hessian @ target)

    def scaled(angles: np.ndarray) -> np.ndarray:
        strike, dip, rake = angles
        unit = np.array(double_couple(strike, dip, rake, 0.0)) / moment_of_magnitude(0.0)
        return unit * (unit @ hessian @ target) / (unit @ hessian @ unit)

    def residual(angles: np.ndarray) -> np.ndarray:
        return root @ (scaled(angles) - target)

    root = linalg.cholesky(hessian)
    start = min(_ORIENTATIONS, key=lambda angles: float(np.linalg.norm(residual(angles))))
    return size * scaled(optimize.least_squares(residual, start).x)
