"""Full-waveform inversion: the objective function, and the stages that minimise it.

An `Objective` is the data misfit plus any regularisation, as a function of a vector of unknowns
that a `Parameterisation` turns into a model. `invert` minimises it in one or more `Stage`s, and
any outside optimiser can do the same. Subclass `Parameterisation` or `Regularisation` to supply
your own. The `Result` comes with a `Verdict` on whether to trust it.
"""

from seistomo.inversion.active_bounds import BoundFractions
from seistomo.inversion.mask import AroundPoints, FixedAbove, FixedWater
from seistomo.inversion.objective import Objective
from seistomo.inversion.parameterisation import LogParameterisation, Parameterisation
from seistomo.inversion.plan import Stage
from seistomo.inversion.regularisation import Prior, Regularisation
from seistomo.inversion.result import Result
from seistomo.inversion.scores import FirstBreakFit, ValidationScore
from seistomo.inversion.state import Iteration
from seistomo.inversion.verdict.findings import Finding, Verdict
from seistomo.inversion.verdict.independent_data import (
    check_borehole,
    check_dispersion,
    check_first_breaks,
)
from seistomo.inversion.workflow import invert

__all__ = [
    "AroundPoints",
    "BoundFractions",
    "Finding",
    "FirstBreakFit",
    "FixedAbove",
    "FixedWater",
    "Iteration",
    "LogParameterisation",
    "Objective",
    "Parameterisation",
    "Prior",
    "Regularisation",
    "Result",
    "Stage",
    "ValidationScore",
    "Verdict",
    "check_borehole",
    "check_dispersion",
    "check_first_breaks",
    "invert",
]
