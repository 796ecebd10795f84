"""Tests of the verdict, by planted failures, and of the depth of investigation."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo as st
from seistomo.dispersion import DispersionCurve
from seistomo.inversion import FixedWater, check_borehole, check_dispersion, check_first_breaks
from seistomo.inversion.investigation import depth_sensitivity
from seistomo.model import with_water
from seistomo.site import Borehole
from seistomo.traveltime import FirstBreaks

STATIONS = np.arange(2.0, 60, 5)
START = st.Model.from_arrays("sh", 2.0, vs=np.full((31, 11), 200.0), rho=1800.0)
STAGES = [st.Stage(band=(5, 22), iterations=5)]


def survey(x=STATIONS, wavelet=st.Wavelet.ricker(15, 0.1)):  # noqa: B008
    sources = [st.Source(f"S{n}", (x, 0), force=(0, 1, 0)) for n, x in enumerate((4, 31, 56))]
    return st.Survey(sources, [(each, 0) for each in x], wavelet, 0.6, 0.004)


@pytest.fixture(scope="module")
def records():
    """Return the seismograms of ground that is 4% faster than the start."""
    with st.Solver(survey(), spacing=1.6, threads=1) as solver:
        return np.asarray(solver.forward(START.replace(vs=208)))


def inverted(records, start=START, stages=STAGES, **options):
    with st.Solver(survey(), spacing=1.6, threads=1) as solver:
        objective = st.Objective(solver, st.Data.from_array(records, survey()), start, **options)
        return st.invert(objective, stages=stages)


def test_a_small_synthetic_that_fits_is_good_and_its_missing_evidence_is_stated(records):
    verdict = inverted(records, stages=[st.Stage(iterations=3)]).verdict
    levels = {each.check: each.level for each in verdict.findings}
    assert verdict.level == "good"
    assert (levels["held-out sources"], levels["convergence"]) == ("untested", "note")
    assert any("No source was held out" in each for each in verdict.reasons)


def test_a_poor_fit_that_the_limit_on_iterations_leaves_is_not_a_failure(records):
    result = inverted(records, START.replace(vs=186), [st.Stage(iterations=1)])
    assert result.history[-1].correlation < 0.7
    assert result.verdict.level == "doubtful"


SHUFFLE = np.random.default_rng(3).permutation(len(STATIONS))
NOISE = np.random.default_rng(0).standard_normal((3, len(STATIONS), 1, 151))


@pytest.mark.parametrize(
    ("change", "check", "words"),
    [
        (lambda traces: 1e9 * traces, "amplitudes", "unit"),
        (lambda traces: traces / 0.3048, "amplitudes", "unit"),
        (lambda traces: traces[:, SHUFFLE], "geometry", "shuffled"),
        (lambda traces: traces[:, ::-1], "geometry", "reversed"),
        (lambda traces: np.roll(traces, 10, axis=-1), "timing", "ms late"),
        (np.negative, "timing", "polarity"),
        (lambda traces: traces.std() * NOISE, "signal", "noise"),
    ],
    ids=["nanometres", "feet", "shuffled", "reversed", "delay", "polarity", "noise"],
)
def test_faulty_data_fail_for_the_right_reason(change, check, words, records):
    verdict = inverted(change(records)).verdict
    assert (verdict.level, verdict.problems[0].check) == ("failed", check)
    assert words in verdict.reasons[0]


@pytest.mark.parametrize(
    ("options", "check"),
    [
        ({"start": START.replace(vs=200 / 0.3048)}, "moveout"),
        ({"start": START.replace(vs=150)}, "cycle skipping"),
        ({"parameterisation": st.LogParameterisation(bounds={"vs": (150, 201)})}, "bounds"),
    ],
    ids=["velocity in feet", "slow start", "bounds"],
)
def test_a_faulty_start_or_bound_is_found(options, check, records):
    assert check in [each.check for each in inverted(records, **options).verdict.problems]


def test_a_model_that_is_too_shallow_is_found():
    axes = {"x": [0, 60], "depth": [0, 3.5, 3.5, 20]}
    truth = st.Model("sh", axes, {"vs": [190, 190, 320, 320], "rho": 1800})
    with st.Solver(survey(), spacing=1.6, threads=1) as solver:
        records = np.asarray(solver.forward(truth))
    start = st.Model.from_arrays("sh", 2.0, vs=np.full((31, 2), 230.0), rho=1800.0)
    verdict = inverted(records, start, misfit="correlation").verdict
    assert "model depth" in [each.check for each in verdict.problems]


def test_a_held_out_source_that_is_not_predicted_casts_doubt(records):
    late = records.copy()
    late[1] = np.roll(late[1], 4, axis=-1)
    [problem] = inverted(late, holdout=["S1"]).verdict.problems
    assert (problem.check, problem.level) == ("held-out sources", "doubtful")


def test_two_swapped_stations_are_named(records):
    order = [0, 1, 3, 2, *range(4, len(STATIONS))]
    stages = [st.Stage(band=(5, 22), iterations=5, smoothing=10.0)]
    names = [each.name for each in survey().stations]
    verdict = inverted(records[:, order], stages=stages, misfit="correlation").verdict
    [problem] = (each for each in verdict.problems if each.check == "single stations")
    assert names[2] in problem.reason
    assert names[3] in problem.reason


@pytest.mark.parametrize(("velocity", "level"), [(205, "good"), (272, "doubtful")])
def test_first_breaks_dispersion_and_a_borehole_test_a_model(velocity, level):
    """The truth is a Poisson half-space with a vs of 200 m/s. The picks are all 8 ms late."""
    model = st.Model.from_arrays(
        "elastic", 2.0, vs=np.full((31, 11), velocity), vp=velocity * 3**0.5, rho=1800
    )
    x = np.linspace(2, 60, 40)
    times, ends = x / (200 * 3**0.5) + 0.008, (np.zeros((40, 2)), np.c_[x, 0 * x])
    picks = FirstBreaks(["S"] * 40, x.astype(str), *ends, times, np.full(40, 0.001))
    frequencies, ones = np.linspace(10, 40, 20), np.ones(20)
    curve = DispersionCurve(frequencies, 0.9194 * 200 * ones, ones, "rayleigh", (30.0,))
    assert check_first_breaks(model, picks).level == level
    late_when_near = replace(picks, times=times - 0.008 + 0.02 * (x < 9))
    assert check_first_breaks(model, late_when_near).level == level
    assert check_dispersion(model, [curve]).level == level
    borehole = Borehole("B1", (30,), np.array([0, 12]), {"vs": np.array([170, 200])})
    assert check_borehole(model, borehole).level == level


def test_a_failed_inversion_exits_with_1_and_writes_everything(line, capsys, no_report_images):
    settings = "inversion.stages=[{band=[0, 15], iterations=2}]", "data.scale=1e9"
    assert line.observe().run("invert", *settings) == 1
    last = capsys.readouterr().err.splitlines()[-1]
    verdict = line.summary()["verdict"]
    assert verdict["level"] == "failed"
    assert last.startswith(f"Verdict: failed. {verdict['reasons'][0]}")
    assert "misfit.kind" in last
    page = (line.folder / "out/report.html").read_text()
    assert page.index("Verdict: failed") < page.index("<img")
    assert st.Model.read("out/model.h5").investigation_depth
    assert (line.folder / "out/site.csv").read_text().splitlines()[1].endswith(",failed")


@pytest.mark.slow
def test_the_depth_of_investigation_is_where_a_change_of_a_tenth_is_four_deviations():
    """The Hessian gives the standard deviation of a change below each depth, with no sampling."""
    model = st.Model.from_arrays("sh", 2.0, vs=np.full((31, 41), 200.0), rho=1800.0)
    with st.Solver(survey(), spacing=1.6, threads=1) as solver:
        settings = st.MisfitSettings("correlation", (5, 22))
        objective = st.Objective(solver, solver.forward(model), model, misfit=settings)
        misfit = objective.data_misfit
        found = depth_sensitivity(misfit, model, misfit.fits(model)).depth.on({"x": [30.0]}).item()
        hessian = objective.model_hessian(parameters=["vs"])
        x, depth = model.coordinates.values()
        window = 200 * np.exp(-(((x[:, None] - 30) / misfit.wavelength(model)) ** 2) / 2)
        changes = [(window * (depth >= factor * found)).ravel() for factor in (0.7, 1.3)]
        above, below = (np.sqrt(objective.noise.variance / (v @ (hessian @ v))) for v in changes)
    assert found < 60
    assert above < 0.1 / 4 < below


@pytest.mark.slow
@pytest.mark.parametrize(("dip", "level"), [(0.0, "good"), (0.2, "doubtful")])
def test_a_sea_floor_at_the_wrong_depth_is_found(dip, level):
    x, depth = np.arange(0, 601.0, 10), np.arange(0, 301.0, 10)
    rock = st.Model("acoustic", {"x": x, "depth": depth}, {"vp": 2200.0})
    truth = with_water(rock, st.Topography({"x": x}, -(105 + dip * (x - 300)).clip(105)))
    shots, streamer = [(x, 10) for x in range(50, 600, 100)], [(x, 10) for x in range(0, 601, 20)]
    with st.Solver(st.Survey(shots, streamer, st.Wavelet.ricker(10), 0.7, 0.004)) as solver:
        start = with_water(rock.replace(vp=2150.0), 105.0)
        objective = st.Objective(solver, solver.forward(truth), start, mask=FixedWater(105.0))
        verdict = st.invert(objective, iterations=15).verdict
    assert {each.check: each.level for each in verdict.findings}["sea floor"] == level
