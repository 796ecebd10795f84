"""The optimisers by name."""

from typing import Any

from seistomo._inverse.descent import ConjugateGradients, Lbfgs, SteepestDescent
from seistomo._inverse.newton import GaussNewton, Newton
from seistomo._inverse.optimiser import Optimiser

OPTIMISERS: dict[str, type[Optimiser[Any]]] = {
    "l-bfgs": Lbfgs,
    "steepest-descent": SteepestDescent,
    "conjugate-gradient": ConjugateGradients,
    "gauss-newton": GaussNewton,
    "newton": Newton,
}
