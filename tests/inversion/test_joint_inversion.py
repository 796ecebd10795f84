"""Fitting first breaks together with the waveforms. The picks are those of straight rays."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo as st
from in_memory import SOURCES, START, STATIONS, small_solver, small_survey
from seistomo.inversion.first_break_misfit import FirstBreakMisfit
from seistomo.traveltime import FirstBreaks

PAIRS = [(f"S{n}", a, b) for n, a in enumerate(SOURCES, 1) for b in STATIONS]
DISTANCES = np.array([np.linalg.norm(np.subtract(a, b)) for _, a, b in PAIRS])


def picks_at(velocity, uncertainty=0.002, late=None):
    """Return the picks of a uniform model. Those of the source `late` are delayed by 5 ms."""
    names, sources, stations = map(np.array, zip(*PAIRS, strict=True))
    times = DISTANCES / velocity + 0.005 * (names == late)
    labels = [f"R{depth:.0f}" for _, depth in stations]
    return FirstBreaks(names, labels, sources, stations, times, np.full(len(times), uncertainty))


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.fixture(scope="module")
def objective():
    with small_solver(workers=1, time_step=0.002) as solver:
        observed = solver.forward(START.replace(vp=1530))
        yield st.Objective(solver, observed, START, first_breaks=picks_at(1530))


@pytest.mark.parametrize("uncertainty", [0.002, 0.0002])  # The second is in Huber's linear range.
def test_the_joint_gradient_agrees_with_differences(uncertainty, objective, random):
    joint = replace(objective, first_breaks=picks_at(1530, uncertainty), first_break_weight=30)
    offset, direction = random.uniform(-1, 1, (2, *joint.unknowns.initial.shape))
    x, step = 0.003 * offset, 1e-8
    point, alone = joint.evaluate(x), replace(joint, first_breaks=None).evaluate(x)
    assert np.linalg.norm(point.gradient - alone.gradient) > 0.1 * np.linalg.norm(alone.gradient)
    ahead, behind = (joint.evaluate(x + h * direction).value for h in (step, -step))
    found = np.vdot(point.gradient, direction)
    assert found == pytest.approx((ahead - behind) / (2 * step), rel=1e-4, abs=0)


@pytest.mark.parametrize("exact", [False, True])
def test_the_joint_hessian_is_symmetric(exact, objective, random):
    joint = replace(objective, first_break_weight=100)
    offset, u, v = random.uniform(-1, 1, (3, joint.x0.size))
    first, second = (a @ joint.hessp(0.003 * offset, b, exact) for a, b in ((u, v), (v, u)))
    assert first == pytest.approx(second, rel=1e-8)


def test_where_the_picks_are_fitted_their_hessian_is_that_of_differences(random):
    offset, direction = 1500 * random.uniform(-1, 1, (2, *START.shape))
    model, picks = START.replace(vp=1500 + 0.01 * offset), picks_at(1500)
    fitted = replace(picks, times=picks.times + FirstBreakMisfit(picks, START).residuals(model))
    term, step = FirstBreakMisfit(fitted, START), 1e-7
    ahead, behind = (
        term.linearise(model.replace(vp=model["vp"] + h * direction))[1]["vp"]
        for h in (step, -step)
    )
    found = term.linearise(model)[2]({"vp": direction})["vp"]
    np.testing.assert_allclose(found, (ahead - behind) / (2 * step), atol=1e-4 * abs(found).max())


def test_held_out_picks_are_scored_and_validation_picks_enter_only_the_last_stage(objective):
    def run(late):
        each = replace(objective, first_breaks=picks_at(1530, late=late), holdout=["S1"])
        return st.invert(each, iterations=1, validation=["S2"], validation_iterations=1)

    result, held_out_late, validation_late = map(run, (None, "S1", "S2"))
    np.testing.assert_array_equal(held_out_late.model["vp"], result.model["vp"])
    assert held_out_late.first_breaks.held_out_rms > 0.002 > result.first_breaks.held_out_rms
    assert validation_late.history[1].misfit == result.history[1].misfit
    assert validation_late.validation.first_break_rms > 0.002 > result.validation.first_break_rms
    assert not np.array_equal(validation_late.model["vp"], result.model["vp"])

    errors = (DISTANCES / 1500 - DISTANCES / 1530).reshape(3, -1)
    first, fit = result.history[0], result.first_breaks
    found = first.first_break_rms, first.held_out_first_break_rms, fit.start_rms
    assert found == pytest.approx([rms(errors[2]), rms(errors[:2]), rms(errors[1:])], rel=1e-3)
    assert fit.rms == result.history[-1].first_break_rms < fit.start_rms


def test_picks_give_vp_where_the_waveforms_hold_only_s_waves():
    start = st.Model.from_arrays(
        "elastic", 10.0, vp=np.full(START.shape, 2600.0), vs=1000, rho=2000, free_surface=False
    )
    sources = [st.Source(f"S{n}", at, force=(0, 0, 1)) for n, at in enumerate(SOURCES, 1)]
    survey = small_survey(sources, wavelet=st.Wavelet.ricker(15, 0.08), components="Z")
    settings = st.MisfitSettings(window=st.misfit.TimeWindow(start=0.19, taper=0.02))
    with st.Solver(survey, spacing=8.0, workers=1) as solver:
        observed = solver.forward(start.replace(vp=3000, vs=1020))
        alone = st.Objective(solver, observed, start, misfit=settings)
        joint = replace(alone, first_breaks=picks_at(3000, 0.0005))
        stages = [st.Stage(iterations=8, smoothing=60)]
        found = [st.invert(each, stages=stages).model["vp"].mean() for each in (alone, joint)]
    assert found[0] < 2800
    assert found[1] == pytest.approx(3000, rel=0.03)


def test_verify_tests_the_first_breaks_and_finds_a_wrong_gradient(objective, monkeypatch):
    def failures():
        checks = st.verify(replace(objective, first_break_weight=30), sources=1).checks
        return [each.name for each in checks if not each.passed]

    def wrong(term, model):
        value, gradient, product = right(term, model)
        return value, {"vp": 1.1 * gradient["vp"]}, product

    right = FirstBreakMisfit.linearise
    assert failures() == []
    monkeypatch.setattr(FirstBreakMisfit, "linearise", wrong)
    assert "First breaks: adjoint against differences" in failures()


def test_assess_gives_the_picks_the_information_of_their_uncertainties(objective):
    """With one pick and no information in the waveforms, the Hessian has one eigenvalue."""
    pick = picks_at(1500, 0.001).select(np.arange(len(PAIRS)) == 10)
    prior = st.Prior(std=0.1, lengths=1e5)  # The velocity is uncertain, but uniform.
    joint = replace(
        objective,
        first_breaks=pick,
        first_break_weight=1e60,
        noise_variance=1e20,
        regularisation=prior,
    )
    posterior = st.assess(joint, probes=2)
    # Half of a shot's mean residual is put down to its static.
    expected = (0.1 * 0.5 * pick.times[0] / 0.001) ** 2
    assert posterior.spectrum == pytest.approx([expected], rel=0.05)


@pytest.mark.usefixtures("no_report_images")
def test_a_config_reports_the_residuals_of_its_picks(line, capsys, no_report_images):
    rows = [
        f"{name},R{n + 1},{np.hypot(1.1 + 8.2 * n - x, depth) / 210}\n"
        for name, x, depth in (("S1", 5.2, 0), ("S2", 31.4, 1.5), ("S3", 54.3, 0))
        for n in range(8)
    ]
    (line.folder / "own.csv").write_text("source,station,time\n" + "".join(rows))
    settings = (
        "inversion.stages=[{band=[0,12],iterations=2}]",
        *("inversion.first_break_weight=1", "inversion.follow_interfaces=true"),
        *("inversion.holdout=S3", "inversion.validation=S2"),
        *("picks.file=own.csv", "picks.automatic=false", "picks.uncertainty=0.001"),
    )
    assert line.observe().run("invert", *settings) == 0
    fit = line.summary()["first_breaks"]
    assert fit["rms"] < 0.5 * fit["start_rms"]
    assert fit["held_out_rms"] < 0.5 * fit["held_out_start_rms"]
    assert " ms RMS, held out " in capsys.readouterr().err
    assert "fitted first breaks went from" in (line.folder / "out/report.html").read_text()
