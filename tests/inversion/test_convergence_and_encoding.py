"""Stages that run until they converge, source encoding, and a density that follows vp."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo as st
from seistomo.inversion.convergence import has_converged
from seistomo.inversion.state import latest_state
from seistomo.model import gardner_density
from surveys import error

DEPTHS = np.arange(10.0, 200, 20)
START = st.Model.from_arrays("acoustic", 10.0, vp=np.full((21, 21), 2000.0), free_surface=False)
X, Z = np.ix_(*START.coordinates.values())
TRUTH = START.replace(vp=2000 + 100 * np.exp(-((X - 100) ** 2 + (Z - 90) ** 2) / 40**2))


@pytest.fixture(scope="module")
def crosshole():
    sources, stations = ([(x, depth) for depth in DEPTHS] for x in (5, 195))
    survey = st.Survey(sources, stations, st.Wavelet.ricker(20), 0.26, 0.004)
    with st.Solver(survey, spacing=10.0) as solver:
        yield st.Objective(solver, solver.forward(TRUTH), START)


def noisy(objective):
    clean = np.asarray(objective.observed)
    noise = 0.03 * clean.std() * np.random.default_rng(0).standard_normal(clean.shape)
    return replace(objective, observed=st.Data.from_array(clean + noise, objective.solver.survey))


def test_convergence_is_a_fall_of_under_one_per_cent_an_iteration():
    steps = np.arange(20)
    assert not has_converged(0.98**steps)
    assert has_converged(0.995**steps)
    assert not has_converged(0.995 ** steps[:5])
    noise = 1 + 0.3 * (-1.0) ** steps
    assert not has_converged(0.98**steps * noise, batches=10)


def test_a_stage_without_a_count_runs_until_it_converges_and_then_stays_finished(
    crosshole, tmp_path
):
    objective = noisy(crosshole)
    result = st.invert(objective, out=tmp_path)
    misfits = [line.misfit for line in result.history]
    assert has_converged(misfits)
    assert not any(has_converged(misfits[:count]) for count in range(1, len(misfits)))
    assert latest_state(tmp_path).is_complete
    assert st.invert(objective, out=tmp_path).history == result.history
    further = st.invert(objective, out=tmp_path, iterations=len(misfits) + 1)
    assert (further.history[:-2], len(further.history)) == (result.history, len(misfits) + 2)


def test_a_run_that_had_the_former_default_of_ten_iterations_goes_on(crosshole, tmp_path):
    objective, bands = noisy(crosshole), [(0, 15), (0, 30)]
    stopped = st.invert(
        objective, stages=[st.Stage(bands[0], 10), st.Stage(bands[1], 2)], out=tmp_path
    )
    resumed = st.invert(objective, stages=[st.Stage(band) for band in bands], out=tmp_path)
    assert resumed.history[: len(stopped.history)] == stopped.history
    assert {line.stage for line in resumed.history[len(stopped.history) :]} == {2}


def test_a_supershot_records_the_sum_of_its_shots(crosshole, measured):
    """In the true model its misfit is nothing. Over many encodings it averages to the whole."""
    misfit = crosshole.data_misfit

    def total(each, model):
        return sum(value.misfit for value in each.values(model).fitted)

    whole = total(misfit, START)
    assert measured(total(misfit.encoded(2, 1), TRUTH) / whole) < 1e-6
    encoded = [total(misfit.encoded(2, seed), START) for seed in range(60)]
    assert np.mean(encoded) == pytest.approx(whole, rel=0.15)
    assert np.std(encoded) > 0.05 * whole


def test_supershots_recover_the_anomaly_in_fewer_solves(crosshole, measured):
    before = crosshole.solver.solves
    model = st.invert(crosshole, stages=[st.Stage(iterations=20, supershots=1)]).model
    assert measured(error(model["vp"] - 2000, TRUTH["vp"] - 2000)) < 0.7
    assert crosshole.solver.solves - before < 20 * 2 * len(DEPTHS) / 2


@pytest.mark.parametrize("misfit", ["correlation", st.MisfitSettings(normalise="trace")])
def test_supershots_refuse_a_misfit_that_is_not_linear_in_the_shots(crosshole, misfit):
    with pytest.raises(st.InputError, match='`supershots` needs the "waveform" misfit'):
        st.invert(crosshole, stages=[st.Stage(misfit=misfit, supershots=2)])


def test_a_tied_density_keeps_gardner_s_relation_and_is_in_the_gradient(
    crosshole, random, measured
):
    survey, start = (
        crosshole.solver.survey.select([3]),
        TRUTH.replace(rho=gardner_density(TRUTH["vp"])),
    )
    tied = st.LogParameterisation(density_exponent=0.25)
    with st.Solver(survey, spacing=10.0, precision="float64", time_step=1e-3) as solver:
        objective = st.Objective(solver, crosshole.observed, start, parameterisation=tied)
        x, step = (size * random.standard_normal(objective.x0.shape) for size in (0.02, 1e-5))
        difference = (objective(x + step)[0] - objective(x - step)[0]) / 2
        assert measured(abs(objective(x)[1] @ step / difference - 1)) < 1e-6
        model = objective.model(x)
    np.testing.assert_allclose(model["rho"], 310 * model["vp"] ** 0.25)
