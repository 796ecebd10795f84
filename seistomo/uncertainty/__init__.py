"""Uncertainty quantification: error bars, resolution, and tests of the derivatives.

`assess` approximates the posterior around an inverted model, and gives its standard deviations,
samples and point-spread functions. `invert_ensemble` repeats the inversion from other starts.
`verify` tests the gradient, the Hessians and the grid on your own problem.
"""

from seistomo.optimize.derivative_checks import Check
from seistomo.uncertainty.assessment import assess
from seistomo.uncertainty.ensemble import invert_ensemble
from seistomo.uncertainty.posterior import Posterior
from seistomo.uncertainty.resolution import PointSpreadFunction
from seistomo.uncertainty.verification import Verification, verify

__all__ = [
    "Check",
    "PointSpreadFunction",
    "Posterior",
    "Verification",
    "assess",
    "invert_ensemble",
    "verify",
]
