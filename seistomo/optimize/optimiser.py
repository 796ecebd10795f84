"""The interface that every optimiser implements, whether it is built in or a user's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

Detail = TypeVar("Detail")
Map = Callable[[np.ndarray], np.ndarray]

FIRST_STEP = 0.03
"""The largest change in any unknown at the first trial, as a fraction of `Optimiser.scale`."""

LARGEST_STEP = 0.3
"""The same limit for every later trial.

An inversion's default unknowns are logarithms, so both are relative changes in the model.
"""


@dataclass(frozen=True, eq=False)
class Iterate(Generic[Detail]):
    """A point at which the objective has been evaluated.

    Parameters
    ----------
    x : numpy.ndarray
        The unknowns, in any shape.
    value : float
        The objective at `x`.
    gradient : numpy.ndarray
        Its derivative with respect to each unknown, in the shape of `x`.
    detail : object
        Anything else that the evaluation produced, or None. The optimisers do not read it.
    hessian_product : callable, optional
        ``hessian_product(direction, exact)`` returns the Hessian-vector product at `x`, with the
        full Hessian if `exact` is true and otherwise with the Gauss-Newton approximation. Only
        `GaussNewton`, `LevenbergMarquardt` and `Newton` need it.

    Examples
    --------
    >>> def evaluate(x):
    ...     return Iterate(x, float(x @ x) / 2, x, None, lambda direction, exact: direction)
    >>> evaluate(np.array([3.0, 4.0])).value
    12.5
    """

    x: np.ndarray
    value: float
    gradient: np.ndarray
    detail: Detail
    hessian_product: Callable[[np.ndarray, bool], np.ndarray] | None = None


@dataclass
class OptimiserState:
    """Everything that an optimiser remembers from one iteration to the next.

    A state is valid for one objective only, so `invert` begins each stage with an empty one. It
    makes a new optimiser for each iteration, and hands it the same state.

    Parameters
    ----------
    pairs : list of (numpy.ndarray, numpy.ndarray)
        The correction pairs (s, y) of the latest iterations, oldest first: the step in the
        unknowns, and the change in the gradient. Your own optimiser may keep any arrays of the
        unknowns' shape here, such as Adam's two moments.
    radius : float
        The radius of the trust region, or 0 before the first step.
    extra : dict
        Free-form storage for your own optimiser, which the built-in ones do not use.
    damping : float
        The Levenberg-Marquardt damping, or 0 before the first step.

    Notes
    -----
    `invert` saves `pairs`, `radius` and `damping` in its output folder, and restores them when it
    resumes. It does not save `extra`, which is empty again in a resumed run.
    """

    pairs: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    radius: float = 0.0
    extra: dict[str, Any] = field(default_factory=dict)
    damping: float = 0.0


@dataclass
class Optimiser(Generic[Detail]):
    """The base class of the optimisers. Subclass it and implement `step` to supply your own.

    Give the class, not an instance, to `invert` or to a `Stage`, which supply these arguments.

    Parameters
    ----------
    evaluate : callable
        ``evaluate(x)`` returns the `Iterate` at x, or None if the objective cannot be evaluated
        there, as for a model that is not physical.
    precondition : callable
        ``precondition(vector)`` applies a symmetric, positive approximation of the inverse
        Hessian. Its overall scale does not matter.
    state : OptimiserState, optional
        What earlier iterations left. Keep here whatever must outlast a call of `step`.
    scale : float
        The typical size of the unknowns, against which step lengths are measured.

    Examples
    --------
    Gradient descent with momentum, and a fixed step length:

    >>> class Momentum(Optimiser):
    ...     def step(self, here):
    ...         velocity = 0.5 * self.state.extra.get("velocity", 0)
    ...         velocity = velocity - 0.3 * self.precondition(here.gradient)
    ...         self.state.extra["velocity"] = velocity
    ...         return self.evaluate(here.x + velocity)
    >>> def evaluate(x):
    ...     return Iterate(x, float((x - 1) @ (x - 1)) / 2, x - 1, None)
    >>> optimiser, here = Momentum(evaluate, lambda v: v), evaluate(np.zeros(2))
    >>> for _ in range(30):
    ...     here = optimiser.step(here)
    >>> here.x.round(3)
    array([1., 1.])
    """

    evaluate: Callable[[np.ndarray], Iterate[Detail] | None]
    precondition: Map
    state: OptimiserState = field(default_factory=OptimiserState)
    scale: float = 1.0

    def step(self, here: Iterate[Detail]) -> Iterate[Detail] | None:
        """Take one iteration.

        Parameters
        ----------
        here : Iterate
            The current point.

        Returns
        -------
        Iterate or None
            The next point, as `evaluate` returned it, or None if no step lowers the objective.
            None ends a stage of `invert`.
        """
        raise NotImplementedError(f"{type(self).__name__} must implement step(here).")
