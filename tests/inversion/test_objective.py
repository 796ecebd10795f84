"""The Objective: for outside optimisers, and with users' own parts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

import seistomo as st
from in_memory import DEPTH, SOURCES, START, TRUE, X, model_error, small_solver, small_survey
from seistomo.inversion import FixedAbove, Parameterisation
from seistomo.optimize import Optimiser
from surveys import error


@pytest.fixture
def objective():
    with small_solver() as solver:
        yield st.Objective(solver, solver.forward(TRUE), START)


class Bump(Parameterisation):
    """The background velocity and the height of the anomaly, both in m/s."""

    parameters = ("vp",)
    shape = (TRUE["vp"] - 1500) / 80

    def initial(self, start):
        return np.array([1490.0, 0.0])

    def model(self, start, x):
        return start.replace(vp=x[0] + x[1] * self.shape)

    def gradient(self, start, x, derivatives):
        return np.array([derivatives["vp"].sum(), np.vdot(derivatives["vp"], self.shape)])


def damping(x):
    return (x**4).sum() * 1e4, 4e4 * x**3


VARIANTS = {
    "plain": {},
    "soft mask and prior": {"mask": X / 200, "regularisation": st.Prior("total-variation")},
    "own penalty": {"regularisation": damping, "noise_variance": 1.0, "holdout": ["S2"]},
    "own parameterisation": {"parameterisation": Bump(), "mask": FixedAbove(30)},
}


@pytest.mark.parametrize("preconditioned", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
def test_gradient_and_hessian_agree_with_differences(variant, preconditioned, objective, random):
    objective = replace(objective, solver=small_solver(time_step=0.002), **VARIANTS[variant])
    objective = objective.preconditioned() if preconditioned else objective
    size = objective.step_scale * (
        30 if preconditioned and variant != "own parameterisation" else 1
    )
    offset, direction = size * random.uniform(-1, 1, (2, objective.x0.size))
    x, step = objective.x0 + 0.003 * offset, 1e-6
    (ahead, its), (behind, theirs) = (objective(x + h * direction) for h in (step, -step))
    assert objective(x)[1] @ direction == pytest.approx((ahead - behind) / (2 * step), rel=1e-5)
    assert error(objective.hessp(x, direction, exact=True), (its - theirs) / (2 * step)) < 1e-4


def test_the_objective_is_what_a_stage_of_a_config_minimises(line):
    stages = [{"band": [0, 12], "iterations": 2}]
    settings = {"inversion.stages": stages, "inversion.holdout": ["S2"], "prior.kind": "h1"}
    problem = line.observe().load(settings | {"inversion.fixed_above": 3.0})
    result, objective = problem.invert(), replace(problem.objective(stage=1), scale=1)
    last, x = result.history[-1], np.log(result.model["vs"] / problem.model["vs"]).ravel()
    assert objective(objective.x0)[0] == result.history[0].misfit
    penalty = objective.noise.variance * last.penalty
    assert objective(x)[0] == pytest.approx(last.misfit + penalty, rel=1e-4)
    assert penalty > 0.01 * last.misfit
    assert problem.objective().model_misfit() == pytest.approx(problem.misfit(), rel=1e-5)


def test_scipy_reaches_the_model_error_of_invert(objective, measured):
    ours = measured(model_error(st.invert(objective, iterations=15).model))
    assert ours < 0.75
    for each in objective, objective.preconditioned():
        found = optimize.minimize(
            each, each.x0, jac=True, method="L-BFGS-B", options={"maxiter": 15}
        )
        assert measured(model_error(each.model(found.x))) < 1.05 * ours


@pytest.mark.parametrize("optimiser", ["l-bfgs", "gauss-newton"])
def test_a_parameterisation_in_metres_per_second_finds_the_truth(optimiser, objective):
    objective = replace(objective, parameterisation=Bump())
    assert model_error(st.invert(objective, iterations=12, optimiser=optimiser).model) < 1e-3


def test_verify_finds_a_wrong_gradient_in_a_parameterisation(objective):
    class Wrong(Bump):
        def gradient(self, start, x, derivatives):
            return super().gradient(start, x, derivatives) * [1, -1]

    for parameterisation, failures in (Bump(), 0), (Wrong(), 1):
        checks = st.verify(replace(objective, parameterisation=parameterisation), sources=1).checks
        assert ["unknowns" in each.name for each in checks if not each.passed] == [True] * failures


@pytest.mark.parametrize(("factor", "passes"), [(1, True), (-1, False), (0, False)])
def test_verify_finds_a_wrong_gradient_in_a_weak_penalty(factor, passes, objective):
    def damping(x):
        return (x**2).sum() / 2, factor * x

    assert st.verify(replace(objective, regularisation=damping), sources=1).passed == passes


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1e9, 0), (1e20, -1)])
def test_the_noise_is_in_the_unit_of_a_users_misfit(unit, offset, objective):
    def least_squares(synthetic, observed, interval):
        residual = synthetic - observed
        return unit * interval * (residual**2).sum() / 2 + offset, unit * interval * residual

    built_in, own = (replace(objective, misfit=each).noise for each in ("waveform", least_squares))
    found = own.variance / built_in.variance, own.misfit / built_in.misfit
    np.testing.assert_allclose(found, unit, rtol=1e-4)


@pytest.mark.parametrize(
    ("kind", "expected"), [("matern", 0.05), ("total-variation", np.hypot(0.2, 0.1))]
)
def test_the_weight_of_total_variation_does_not_narrow_the_error_bars(kind, expected, objective):
    """With this much noise the data say nothing, so the posterior is the prior.

    That of layered ground lets pore fluids change vp by half its standard deviation again.
    """
    prior = st.Prior(kind, std=0.2)
    noisy = replace(objective, regularisation=prior, weight=16, noise_variance=1e10)
    std = st.assess(noisy, probes=2).std["vp"]
    assert np.median(std / START["vp"]) == pytest.approx(expected, rel=0.1)


def test_own_optimiser_misfit_mask_and_callback(objective):
    class Halving(Optimiser):
        def step(self, here):
            direction = -self.precondition(here.gradient)
            for length in 0.02 * 0.5 ** np.arange(8):
                there = self.evaluate(here.x + length * direction / abs(direction).max())
                if there and there.value < here.value:
                    return there
            return None

    def squares(synthetic, observed, interval):
        return ((synthetic - observed) ** 2).sum() * interval / 2, (synthetic - observed) * interval

    def stop_at_three(iteration, model):
        models.append(model)
        if iteration.iteration == 3:
            raise StopIteration

    models, own = [], replace(objective, misfit=squares, mask=DEPTH > 40)
    result = st.invert(own, optimiser=Halving, callback=stop_at_three)
    assert result.history[0].misfit == pytest.approx(objective.model_misfit(), rel=1e-12)
    assert len(models) == len(result.history) == 4
    np.testing.assert_array_equal(models[-1]["vp"], result.model["vp"])
    np.testing.assert_array_equal(result.model["vp"][DEPTH <= 40], 1500)
    assert model_error(result.model) < 0.85


def test_a_stopped_inversion_resumes_from_python(objective, tmp_path):
    def stop(iteration, model):
        if (iteration.stage, iteration.iteration) == (2, 1):
            raise StopIteration

    stages = [st.Stage((0, 15), 2), st.Stage((0, 30), 3, misfit="correlation")]
    objective = replace(objective, mask=DEPTH > 10, regularisation=damping)
    whole = st.invert(objective, stages=stages)
    assert len(st.invert(objective, stages=stages, callback=stop, out=tmp_path).history) == 5
    seen = []
    st.invert(objective, stages=stages, callback=lambda line, _: seen.append(line), out=tmp_path)
    assert seen == whole.history[5:]
    np.testing.assert_array_equal(st.Model.read(tmp_path / "model.h5")["vp"], whole.model["vp"])


def test_estimated_wavelets_fit_data_of_unknown_sources(objective):
    solver = small_solver(small_survey(wavelet="estimate"))
    estimating = st.Objective(solver, objective.observed, START)
    assert estimating.model_misfit(TRUE) < 0.2 * estimating.model_misfit()


def test_a_misplaced_source_array_is_found(objective):
    def array(shift):
        return st.Source.array("A", np.add([(20, 40), (20, 70)], shift), delays=[0, 0.01])

    stations = [(190, 10), (190, 110), (100, 115), (90, 5)]
    observed = small_solver(small_survey([array([4, -3])], stations)).forward(START)
    solver = small_solver(small_survey([array(0)], stations))
    fixed = st.Objective(solver, observed, START, parameterisation=st.LogParameterisation([]))
    found = st.invert(fixed, fit_sources=["position"]).sources["A"]
    np.testing.assert_allclose(found.position, (24, 52), atol=0.05)


def test_assess_narrows_the_prior_between_the_boreholes(objective):
    posterior = st.assess(replace(objective, mask=FixedAbove(20)), TRUE, probes=5)
    assert not posterior.std["vp"][:, :2].any()
    assert posterior.std["vp"][10, 6] < 0.9 * posterior.prior_std["vp"][10, 6]


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda o: replace(o, observed=np.ones(3)), "Data.from_array"),
        (lambda o: replace(o, start=None).x0, "no starting model"),
        (lambda o: replace(o, misfit="wavform"), "Did you mean waveform"),
        (lambda o: replace(o, mask=np.ones((2, 2))).x0, "`mask` has shape"),
        (lambda o: replace(o, mask=0).x0, "Nothing in the model is free"),
        (lambda o: replace(o, holdout=["S4"]).model_misfit(), "`holdout` names S4"),
        (lambda o: replace(o, regularisation="tikhonov")(o.x0), "Give a Prior"),
        (
            lambda o: replace(o, solver=small_solver(small_survey(SOURCES, SOURCES)))(o.x0),
            "elsewhere",
        ),
        (lambda o: replace(o, parameterisation=st.LogParameterisation(["vs"])).x0, "has no vs"),
        (lambda o: o(np.ones(3)), "Give 273 finite unknowns"),
        (lambda o: st.invert(o, stages=[st.Stage()], iterations=3), "to each Stage"),
        (lambda o: st.invert(o, optimiser="lbfgs"), "Did you mean l-bfgs"),
        (lambda o: st.invert(o, stages=[st.Stage((200, 300))]), "Nyquist"),
        (lambda o: st.LogParameterisation(bounds={"vp": (3, 1)}), "`bounds` of vp"),
    ],
)
def test_mistakes_name_the_argument(run, words, objective):
    with pytest.raises(st.InputError, match=words):
        run(objective)
