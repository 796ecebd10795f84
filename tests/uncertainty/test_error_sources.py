"""Tests of what widens the error bars: shared errors, layered ground and ensembles."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo as st
from seistomo.site import vs30
from seistomo.uncertainty import Posterior, invert_ensemble
from seistomo.uncertainty.data_errors import DataErrors
from seistomo.uncertainty.laplace import LaplaceApproximation
from seistomo.uncertainty.priors import prior_of
from surveys import error

DEPTH = np.arange(0, 33.0, 2)
LAYERED = st.Model(
    "elastic",
    {"x": np.arange(0, 61.0, 10), "depth": DEPTH},
    {"vs": np.where(DEPTH < 9, 200, 400), "vp": np.where(DEPTH < 9, 500, 900), "rho": 1800},
)


def small_survey():
    sources = [st.Source(f"S{x}", (x, 0), force=(0, 1, 1)) for x in (3, 21, 39, 57)]
    stations = [(x, 0) for x in range(2, 60, 8)]
    return st.Survey(sources, stations, st.Wavelet.ricker(12, 0.12), 0.5, 0.004)


@pytest.mark.parametrize("shared", [0, 1])
def test_the_clustered_variance_counts_an_error_that_a_shots_traces_share(shared, random):
    """Each unknown is measured by 20 traces of each shot, so the design effect is 1 + 20 s^2."""
    errors = random.standard_normal((400, 20, 5)) + shared * random.standard_normal((400, 1, 5))
    probes = random.standard_normal((5, 5))
    found = DataErrors(1.0, 1.0, 0.1, errors.sum(axis=1))
    variance = found.clustered_variance(list(probes), 400 * 20 * probes @ probes.T)
    assert variance == pytest.approx(1 + 20 * shared, rel=0.1)
    expected = 0.1 / (2 * np.pi) * np.sqrt(shared * 20 / 21)
    assert found.velocity_error(variance) == pytest.approx(expected, abs=0.004)


@pytest.fixture
def layered_prior():
    with st.Solver(survey := small_survey()) as solver:
        data = st.Data.from_array(np.ones((4, 8, 2, 126)), survey, components=["E", "Z"])
        prior = st.Prior("total-variation", lengths=(10, 3))
        return prior_of(st.Objective(solver, data, LAYERED, regularisation=prior), LAYERED, 5)


def test_the_layered_priors_covariance_is_that_of_its_samples(layered_prior, random):
    shape = layered_prior.std.shape
    units = np.eye(np.prod(shape)).reshape(-1, *shape)
    covariance = np.array([layered_prior.covariance(each).ravel() for each in units])
    samples = np.array([layered_prior.draw(random).ravel() for _ in range(3000)])
    assert error(covariance, covariance.T) < 1e-12
    assert error(np.cov(samples.T), covariance) < 0.1
    assert error(layered_prior.std.ravel() ** 2, np.diag(covariance)) < 1e-12
    assert error(layered_prior.cross_covariance(0, 1).ravel(), np.diag(covariance, 7 * 17)) < 1e-12
    # An interface at 8 m that moves by 15% of that changes log(vs) by 1.2 m times its slope.
    assert layered_prior.std[1, 0, [0, 4]] == pytest.approx(
        [0.2, np.hypot(0.2, 1.2 * np.log(2) / 4)]
    )


def test_the_error_of_vs30_is_that_of_the_posteriors_samples(layered_prior, random):
    vectors = np.ones((1, *layered_prior.std.shape))
    vectors /= np.sqrt(np.vdot(vectors, layered_prior.covariance(vectors[0])))
    laplace = LaplaceApproximation(layered_prior, np.array([50.0]), vectors, 0)
    posterior = Posterior(LAYERED, ["vp", "vs"], np.ones(vectors.shape[1:], bool), laplace)
    spread = np.std([np.log(vs30(each)) for each in posterior.samples(1500)], axis=0)
    assert posterior.vs30_std / vs30(LAYERED) == pytest.approx(spread, rel=0.07)

    # The ground from 10 to 30 m is at 400 m/s, and its mean stays uncertain by 75% of 20%.
    reached = st.model.InvestigationDepth({"x": [0, 60]}, [10, 10])
    fixed = np.zeros(vectors.shape[1:], bool)  # This leaves no other error.
    shallow = replace(posterior, model=replace(LAYERED, investigation_depth=reached), _free=fixed)
    unreached = 20 / 400 * vs30(LAYERED) / 30
    assert shallow.vs30_std == pytest.approx(0.15 * unreached * vs30(LAYERED))

    members = [LAYERED.replace(vs=LAYERED["vs"] * np.exp(each)) for each in (-0.6, 0.6)]
    widened = replace(posterior, ensemble=members)
    assert widened.std["vs"] == pytest.approx(0.6 * LAYERED["vs"])
    assert widened.vs30_std == pytest.approx(0.6 * vs30(LAYERED))
    np.testing.assert_array_equal(widened.std["vp"], posterior.std["vp"])


START = st.Model.from_arrays("sh", 4.0, vs=np.full((16, 6), 200.0), rho=1800.0)


@pytest.mark.slow
def test_the_default_probes_on_a_coarse_grid_give_nearly_the_exact_error_bars(measured):
    with st.Solver(survey := small_survey(), threads=1) as solver:
        data = st.Data.from_array(np.asarray(solver.forward(START)), survey)
        objective = st.Objective(solver, data, START, regularisation=st.Prior(), tolerance=0.002)
        found = st.assess(objective)
        exact = st.assess(replace(objective, spacing=objective.data_misfit.grid.spacing), probes=96)
    misfit = objective.data_misfit
    assert misfit.coarsened(START).grid.spacing > 1.3 * misfit.grid.spacing
    assert found.has_converged
    assert found.probes < exact.probes
    assert measured(np.median(found.std["vs"] / exact.std["vs"])) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_an_ensemble_agrees_where_the_data_reach_and_not_elsewhere():
    deep = st.Model.from_arrays("sh", 4.0, vs=np.full((16, 16), 200.0), rho=1800.0)
    with st.Solver(small_survey(), spacing=2.0, threads=1) as solver:
        objective = st.Objective(solver, solver.forward(deep), deep)
        members = invert_ensemble(objective, [st.Stage(band=(0, 12), iterations=16)], members=3)
    differences = np.log([each["vs"][2:-2] / 200 for each in members])
    assert np.sqrt(np.mean(differences[..., :2] ** 2)) < 0.05
    # The starts differ by half of the prior's 20%.
    assert np.sqrt(np.mean(differences[..., -4:] ** 2)) == pytest.approx(0.1, rel=0.3)
