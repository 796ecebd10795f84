"""Tests of the line search and the optimisers."""

from typing import ClassVar

import numpy as np
import pytest
from scipy import optimize

import seistomo
from in_memory import START, TRUE, small_solver
from seistomo.optimize import OPTIMISERS
from seistomo.optimize.descent import LBFGS
from seistomo.optimize.line_search import Trial, wolfe_search
from seistomo.optimize.optimiser import Iterate, OptimiserState


def parabola(step):
    return Trial(step, (step - 1) ** 2, 2 * (step - 1))


@pytest.mark.parametrize("first", [1e-3, 0.3, 1, 5, 300])
def test_the_step_meets_both_wolfe_conditions(first):
    found = wolfe_search(parabola, parabola(0), first)
    assert found.value <= 1 - 2e-4 * found.step
    assert found.slope >= -0.9 * 2


def test_a_search_that_runs_out_of_trials_keeps_its_best():
    tried = []
    found = wolfe_search(lambda step: tried.append(step) or parabola(step), parabola(0), 1e-12)
    assert found.slope < -0.9 * 2
    assert found.step == max(tried)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_trial_that_is_not_finite_is_shortened(bad):
    found = wolfe_search(
        lambda step: parabola(step) if step < 0.5 else Trial(step, bad, bad), parabola(0), 4
    )
    assert 0 < found.step < 0.5


def test_a_search_returns_none_if_every_trial_is_higher():
    assert wolfe_search(lambda step: Trial(step, 1 + step, 1), parabola(0), 1) is None


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize(
    ("name", "steps"), [("l-bfgs", 60), ("conjugate-gradient", 300), ("newton", 60)]
)
def test_the_rosenbrock_function_is_minimised_at_any_scale(name, steps, scale):
    def evaluate(x):
        def hessian_product(direction, exact):
            return scale * optimize.rosen_hess_prod(x, direction)

        return Iterate(
            x, scale * optimize.rosen(x), scale * optimize.rosen_der(x), None, hessian_product
        )

    optimiser, here = OPTIMISERS[name](evaluate, lambda v: v), evaluate(np.array([-1.2, 1.0, 0.5]))
    for _ in range(steps):
        here = optimiser.step(here) or here
    np.testing.assert_allclose(here.x, 1, atol=1e-5)


def test_a_damped_step_solves_the_levenberg_marquardt_equation(random):
    jacobian, data, weights = (
        random.standard_normal((9, 5)),
        0.05 * random.random(9),
        random.random(5),
    )
    hessian = jacobian.T @ jacobian

    def evaluate(x):
        r = jacobian @ x - data
        return Iterate(x, r @ r / 2, jacobian.T @ r, None, lambda v, exact: hessian @ v)

    state = OptimiserState(damping=0.6)
    optimiser = OPTIMISERS["levenberg-marquardt"](evaluate, weights.__mul__, state, tolerance=1e-9)
    expected = np.linalg.solve(hessian + 0.6 * np.diag(1 / weights), jacobian.T @ data)
    np.testing.assert_allclose(optimiser.step(evaluate(np.zeros(5))).x, expected)
    assert state.damping == pytest.approx(0.2)  # The quadratic model was exact.


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_levenberg_marquardt_follows_rosenbrocks_valley_and_backs_away_from_a_wall(scale):
    def evaluate(x):
        r, jacobian = (
            np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]),
            np.array([[-20 * x[0], 10], [-1, 0]]),
        )
        if x[1] < -0.01:
            return None
        hessian = scale * jacobian.T @ jacobian
        return Iterate(x, scale * r @ r / 2, scale * jacobian.T @ r, None, lambda v, _: hessian @ v)

    optimiser = OPTIMISERS["levenberg-marquardt"](evaluate, lambda v: v)
    here = evaluate(np.array([-1.2, 1.0]))
    for _ in range(80):
        here = optimiser.step(here) or here
    np.testing.assert_allclose(here.x, 1, atol=1e-5)


@pytest.mark.parametrize("name", OPTIMISERS)
def test_each_optimiser_respects_the_bounds_and_resumes(name, line, no_report):
    def settings(iterations):
        stages = [{"band": [0, 12], "iterations": iterations}]
        bounded = {"inversion.bounds.vs": [150, 208], "model.sampling": 5, "run.order": 4}
        return bounded | {"inversion.optimiser": name, "inversion.stages": stages}

    line.observe().load(settings(2)).invert("out")
    resumed, whole = (line.load(settings(4)).invert(out) for out in ("out", None))
    np.testing.assert_array_equal(resumed.model["vs"], whole.model["vs"])
    assert 204 < whole.model["vs"].max() <= 208
    assert whole.misfit < 0.3 * whole.history[0].misfit


class Counting(LBFGS):
    """It counts its steps in its state, and records each count."""

    counts: ClassVar[list[int]] = []

    def step(self, here):
        self.state.extra["steps"] = self.state.extra.get("steps", 0) + 1
        self.counts.append(self.state.extra["steps"])
        return super().step(here)


def test_a_users_optimiser_keeps_its_state_through_each_stage(monkeypatch):
    monkeypatch.setattr(Counting, "counts", [])
    with small_solver() as solver:
        objective = seistomo.Objective(solver, solver.forward(TRUE), START)
        seistomo.invert(objective, stages=[seistomo.Stage(iterations=2, optimiser=Counting)] * 2)
    assert Counting.counts == [1, 2, 1, 2]


def test_pairs_without_positive_curvature_are_skipped():
    optimiser, s = LBFGS(None, lambda v: v), np.array([1.0, 0.0])
    for y in ([0.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [np.nan, 0.0], [2.0, 0.0]):
        optimiser._store_pair(s, np.array(y))
    assert len(optimiser.state.pairs) == 1
    np.testing.assert_allclose(optimiser.direction(np.array([-2.0, 0.0])), s)
