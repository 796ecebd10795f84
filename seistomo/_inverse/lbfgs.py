"""Limited-memory BFGS."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from seistomo._inverse.line_search import Trial, wolfe_search

Detail = TypeVar("Detail")
Map = Callable[[np.ndarray], np.ndarray]

_PAIRS = 10
_FIRST_CHANGE = 0.03
_LARGEST_CHANGE = 0.3
"""Of any one unknown in one iteration. The unknowns are logarithms, so these are ratios."""


@dataclass(frozen=True, eq=False)
class Point(Generic[Detail]):
    x: np.ndarray
    value: float
    gradient: np.ndarray
    detail: Detail
    """Whatever else the evaluation found."""


@dataclass
class Lbfgs(Generic[Detail]):
    """It remembers the curvature of one objective: make a new one when the objective changes."""

    evaluate: Callable[[np.ndarray], Point[Detail] | None]
    """None for a point at which the objective cannot be evaluated."""
    precondition: Map
    """Symmetric and positive, at any scale."""
    pairs: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    """Recent changes in the unknowns, each with the change in the gradient."""

    def step(self, here: Point[Detail]) -> Point[Detail] | None:
        """A better point, or None if not even the steepest descent finds one."""
        there = self._search(here)
        if there is None and self.pairs:
            self.pairs.clear()
            there = self._search(here)
        if there is not None:
            self.remember(there.x - here.x, there.gradient - here.gradient)
        return there

    def remember(self, s: np.ndarray, y: np.ndarray) -> None:
        """A pair without positive curvature would make the inverse Hessian indefinite."""
        if np.vdot(s, y) > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y):
            self.pairs[:] = [*self.pairs, (s, y)][-_PAIRS:]

    def inverse_hessian(self, vector: np.ndarray) -> np.ndarray:
        """The two-loop recursion, around the preconditioner scaled to the latest curvature."""
        if not self.pairs:
            return self.precondition(vector)
        shares = []
        for s, y in reversed(self.pairs):
            shares.append(np.vdot(s, vector) / np.vdot(s, y))
            vector = vector - shares[-1] * y
        s, y = self.pairs[-1]
        vector = self.precondition(vector) * (np.vdot(s, y) / np.vdot(y, self.precondition(y)))
        for (s, y), share in zip(self.pairs, reversed(shares), strict=True):
            vector = vector + (share - np.vdot(y, vector) / np.vdot(s, y)) * s
        return vector

    def _search(self, here: Point[Detail]) -> Point[Detail] | None:
        direction = self.inverse_hessian(-here.gradient)
        start = Trial(0.0, here.value, float(np.vdot(here.gradient, direction)))
        if not start.slope < 0:
            return None
        points = {}

        def attempt(step: float) -> Trial:
            points[step] = point = self.evaluate(here.x + step * direction)
            return (
                Trial(step, point.value, float(np.vdot(point.gradient, direction)))
                if point
                else Trial(step)
            )

        size = float(abs(direction).max())
        best = wolfe_search(
            attempt, start, 1.0 if self.pairs else _FIRST_CHANGE / size, _LARGEST_CHANGE / size
        )
        return points[best.step] if best else None
