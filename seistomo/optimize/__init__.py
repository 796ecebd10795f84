"""Optimisers for any smooth function. They know nothing of waves.

`LBFGS`, `ConjugateGradients` and `SteepestDescent` need only gradients, and use a Wolfe line
search. `GaussNewton` and `Newton` also need Hessian-vector products, and use a trust region.
`LevenbergMarquardt` damps the Gauss-Newton step instead. An inversion's `Stage` takes any of them
by name or by class. Subclass `Optimiser` to supply your own.
"""

from typing import Any

from seistomo.optimize.descent import LBFGS, ConjugateGradients, SteepestDescent
from seistomo.optimize.levenberg_marquardt import LevenbergMarquardt
from seistomo.optimize.newton import GaussNewton, Newton
from seistomo.optimize.optimiser import Iterate, Optimiser, OptimiserState

__all__ = [
    "LBFGS",
    "ConjugateGradients",
    "GaussNewton",
    "Iterate",
    "LevenbergMarquardt",
    "Newton",
    "Optimiser",
    "OptimiserState",
    "SteepestDescent",
]

OPTIMISERS: dict[str, type[Optimiser[Any]]] = {
    "l-bfgs": LBFGS,
    "steepest-descent": SteepestDescent,
    "conjugate-gradient": ConjugateGradients,
    "gauss-newton": GaussNewton,
    "levenberg-marquardt": LevenbergMarquardt,
    "newton": Newton,
}
"""The built-in optimisers, by the names that a stage or a config gives them."""
