"""The Gauss-Newton method with Levenberg-Marquardt damping.

Each step solves (H + mu P^-1) p = -g, where P is the preconditioner and mu is the damping. The
Krylov space of P H does not depend on mu. Once the Lanczos method has built it, a rejected step is
therefore damped further with no more Hessian-vector products.
"""

from dataclasses import dataclass

import numpy as np

from seistomo.optimize.optimiser import FIRST_STEP, LARGEST_STEP, Detail, Iterate, Optimiser

_MAX_TRIALS = 6


@dataclass(frozen=True)
class _Subspace:
    """A Krylov space, whose basis Q is orthonormal in the inner product of P^-1."""

    basis: list[np.ndarray]
    hessian: np.ndarray
    """Q^T H Q."""
    gradient_norm: float
    """The only element of -Q^T g that is not zero, which is the first."""

    def coefficients(self, damping: float) -> np.ndarray:
        """Return the damped step in the basis."""
        identity = np.eye(len(self.basis))
        return np.linalg.solve(self.hessian + damping * identity, self.gradient_norm * identity[0])

    def step(self, damping: float) -> tuple[np.ndarray, float]:
        """Return the damped step, and the decrease that the undamped quadratic model predicts."""
        y = self.coefficients(damping)
        return np.tensordot(y, self.basis, 1), self.gradient_norm * y[0] - y @ self.hessian @ y / 2


@dataclass
class LevenbergMarquardt(Optimiser[Detail]):
    """The Gauss-Newton method with Levenberg-Marquardt damping, named "levenberg-marquardt".

    Where `GaussNewton` cuts its step off at a trust region, this adds a multiple of the inverse
    preconditioner to the Hessian. Every `Iterate` must have a `hessian_product`. No step changes
    any unknown by more than 30% of `scale`.

    Parameters
    ----------
    evaluate, precondition, state, scale
        As for `Optimiser`.
    max_products : int
        The most Hessian-vector products (inner iterations) in one iteration.
    tolerance : float
        The inner iteration stops once the residual of the damped equation has fallen to this
        fraction of the gradient, both in the preconditioner's norm.

    Examples
    --------
    With a damping of 1, the first step is that of damped least squares, (A^T A + I)^-1 A^T b:

    >>> from seistomo.optimize import OptimiserState
    >>> A, b = np.diag([2.0, 1.0]), np.array([0.05, 0.04])
    >>> def evaluate(x):
    ...     r = A @ x - b
    ...     return Iterate(x, r @ r / 2, A.T @ r, None, lambda v, exact: A.T @ (A @ v))
    >>> optimiser = LevenbergMarquardt(evaluate, lambda v: v, OptimiserState(damping=1.0))
    >>> optimiser.step(evaluate(np.zeros(2))).x.round(6)
    array([0.02, 0.02])
    """

    max_products: int = 8
    tolerance: float = 0.1

    def step(self, here: Iterate[Detail]) -> Iterate[Detail] | None:
        """Take one damped step, and update the damping in `state` by the rule of Nielsen (1999).

        With r the actual decrease over the predicted one, the damping is multiplied by
        max(1/3, 1 - (2 r - 1)^3). After a rejected step it is multiplied by 4, 8, 16 and so on.

        Parameters
        ----------
        here : Iterate
            The current point, with its `hessian_product`.

        Returns
        -------
        Iterate or None
            A point with a lower objective, or None if six ever more damped steps found none.
        """
        if (space := self._krylov_space(here)) is None:
            return None
        state = self.state
        for trial in range(_MAX_TRIALS):
            while abs(space.step(state.damping)[0]).max() > LARGEST_STEP * self.scale:
                state.damping *= 2
            step, predicted = space.step(state.damping)
            if not predicted > 0:
                break
            there = self.evaluate(here.x + step)
            if there and (ratio := (here.value - there.value) / predicted) > 1e-4:
                state.damping *= max(1 / 3, 1 - (2 * min(ratio, 1) - 1) ** 3)
                return there
            # A damping that is far below the Hessian's eigenvalues would leave the step as it is.
            least = np.linalg.eigvalsh(space.hessian)[0] / 4
            state.damping = 2 ** (trial + 2) * max(state.damping, least)
        return None

    def _krylov_space(self, here: Iterate[Detail]) -> _Subspace | None:
        """Run the preconditioned Lanczos method, or return None if the gradient is zero."""
        assert here.hessian_product
        residual, state = -here.gradient, self.state
        direction = self.precondition(residual)
        if not (squared_norm := float(np.vdot(residual, direction))) > 0:
            return None
        # The first damping is the one with which a pure gradient step would have the usual length.
        state.damping = state.damping or float(abs(direction).max()) / (
            10 * FIRST_STEP * self.scale
        )
        first = norm = np.sqrt(squared_norm)
        basis, duals, products = [], [], []
        for _ in range(self.max_products):
            basis.append(direction / norm)
            duals.append(residual / norm)
            products.append(residual := here.hessian_product(basis[-1], False))
            for vector, dual in zip(basis, duals, strict=True):
                residual = residual - np.vdot(vector, residual) * dual
            direction = self.precondition(residual)
            norm = np.sqrt(max(float(np.vdot(residual, direction)), 0))
            projected = np.array([[np.vdot(a, b) for a in basis] for b in products])
            space = _Subspace(basis, (projected + projected.T) / 2, first)
            if norm * abs(space.coefficients(state.damping)[-1]) <= self.tolerance * first:
                break
        return space
