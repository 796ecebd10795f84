"""End-to-end tests of inversions of a small 2-D line."""

import html

import numpy as np
import pytest
import xarray

import seistomo
from seistomo._app.cli.main import main
from seistomo._base.errors import InstabilityError
from seistomo.inversion.objective import Objective
from seistomo.inversion.state import State
from surveys import error, samples

STAGES = [{"band": [0, 12], "iterations": 3}, {"band": [0, 20], "iterations": 3}]
SHORT = {"inversion.stages": STAGES, "run.workers": 1}


def test_defaults_alone_recover_an_anomaly(line):
    """Stages, grids, smoothing and the model's own sampling are all left to seistomo."""
    config = line.folder / "line.toml"
    truth = (
        "[truth]\nanomalies = [{ x = 30, depth = 2, radius = [12, 6], vs = -0.1 }]\nnoise = 0.02"
    )
    config.write_text(config.read_text().split("[data]")[0].replace("spacing = 1.25", "") + truth)
    result = line.load({"inversion.holdout": ["S2"], "run.workers": 1}).invert()

    x, depth = result.model.coordinates.values()
    top = result.model["vs"][:, depth < 4].mean(axis=1)
    assert np.interp([8, 30, 52], x, top) == pytest.approx([200, 180, 200], abs=6)
    assert result.history[-1].held_out_correlation > 0.99
    assert result.history[0].spacing > 1.5 * result.history[-1].spacing


def test_held_out_sources_are_scored_and_do_not_affect_the_model(line):
    settings = SHORT | {"inversion.holdout": ["S2"]}
    first = line.observe().load(settings).invert()
    stream = line.recorded("S2")
    for trace in stream:
        trace.data *= -1
    line.rewrite("S2", stream)
    second = line.load(settings).invert()
    np.testing.assert_array_equal(first.model["vs"], second.model["vs"])
    assert [-each.held_out_correlation for each in first.history] == pytest.approx(
        [each.held_out_correlation for each in second.history]
    )


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaling_source_and_data_together_changes_no_update(line, scale):
    expected = line.observe().load(SHORT).invert().model["vs"] - 200
    sources = line.folder / "sources.csv"
    sources.write_text(sources.read_text().replace(",1000,", f",{1000 * scale},"))
    assert error(line.observe().load(SHORT).invert().model["vs"] - 200, expected) < 1e-3


def test_data_far_beyond_the_bounds_leave_a_physical_model(line):
    """The data would raise vs nearly to vp, and the time step must adapt to every trial model."""
    line.observe("model.physics=elastic", "model.vp=500", "model.vs=260")
    settings = SHORT | {"model.physics": "elastic", "model.vp": 280, "inversion.parameters": ["vs"]}
    result = line.load(settings).invert()
    assert 220 < result.model["vs"].max() <= 280 / 1.25
    assert result.history[3].misfit < result.history[0].misfit


def test_an_unstable_trial_does_not_end_the_run(line, monkeypatch):
    evaluate, calls = Objective.evaluate, []

    def unstable_twice(self, x, *batch, **options):
        calls.append(x)
        if len(calls) in (2, 3):
            raise InstabilityError
        return evaluate(self, x, *batch, **options)

    monkeypatch.setattr(Objective, "evaluate", unstable_twice)
    result = line.observe().load(SHORT).invert()
    assert abs(calls[3]).max() < abs(calls[2]).max() < abs(calls[1]).max()
    assert len(result.history) == 8
    assert result.history[3].misfit < 0.2 * result.history[0].misfit


def test_trials_too_fast_for_a_fixed_time_step_are_shortened(line):
    """The step is stable up to 205 m/s, and the true velocity is 210 m/s."""
    settings = {"run.order": 4, "model.spacing": 1, "model.free_surface": False}
    step = 1 / (205 * (9 / 8 + 1 / 24) * np.sqrt(2))
    line.observe(*(f"{key}={str(value).lower()}" for key, value in settings.items()))
    result = line.load(SHORT | settings | {"run.time_step": step}).invert()
    assert 202 < result.model["vs"].max() < 207


@pytest.mark.usefixtures("no_report")
def test_mini_batches_take_the_sources_in_turn_and_resume(line, no_report_images):
    def problem(iterations):
        stages = [{"band": [0, 15], "iterations": iterations, "batch": 1}]
        return line.load({"inversion.stages": stages, "misfit.band": [0, 15]})

    line.observe()
    whole = problem(6).invert()
    assert problem(6).misfit(whole.model) < 0.05 * problem(6).misfit()
    problem(2).invert("out")
    np.testing.assert_array_equal(problem(6).invert("out").model["vs"], whole.model["vs"])


@pytest.mark.usefixtures("no_report")
def test_an_interrupted_run_resumes_to_the_same_model(line, no_report_images):
    expected = line.observe().load(SHORT).invert()
    for stages in ([STAGES[0] | {"iterations": 2}], [STAGES[0], STAGES[1] | {"iterations": 0}]):
        line.load(SHORT | {"inversion.stages": stages}).invert("out")
    # A new stage discards the correction pairs of the one before.
    assert State.read(line.folder / "out/state.h5").optimiser.pairs == []
    resumed = line.load(SHORT).invert("out")
    np.testing.assert_array_equal(resumed.model["vs"], expected.model["vs"])
    assert resumed.history == expected.history
    assert not list(line.folder.glob("out/earlier-*"))


@pytest.mark.parametrize(
    "change",
    [
        {"model.vs": 201},
        {"data.scale": 2},
        {"misfit.kind": "correlation"},
        {"inversion.holdout": ["S1"]},
    ],
)
@pytest.mark.usefixtures("no_report")
def test_other_inputs_start_afresh_and_keep_the_earlier_results(line, change, no_report_images):
    settings = SHORT | {"inversion.stages": STAGES[:1]}
    first = line.observe().load(settings).invert("out")
    assert (
        line.load(settings | change).invert("out").history
        == line.load(settings | change).invert().history
    )
    np.testing.assert_array_equal(
        seistomo.Model.read("out/earlier-1/model.h5")["vs"], first.model["vs"]
    )


@pytest.mark.usefixtures("no_report")
def test_the_stored_model_is_the_medium_that_was_inverted(line, no_report_images):
    problem = line.observe().load(SHORT | {"model.free_surface": False})
    model = problem.invert("out").model
    with xarray.open_dataset("out/model.h5", engine="h5netcdf") as stored:
        assert (stored.vs.dims, stored.vs.units, stored.depth.units) == (("x", "depth"), "m/s", "m")
        np.testing.assert_array_equal(stored.vs, model["vs"])
    reread = line.load({"model": {"file": "out/model.h5", "spacing": 1.25}})
    np.testing.assert_array_equal(
        samples(reread.forward()["S1"]), samples(problem.forward(model)["S1"])
    )


def test_the_report_is_self_contained_and_escapes_names(line):
    name = "<b>$a_{&/1$"
    sources = line.folder / "sources.csv"
    sources.write_text(sources.read_text().replace("S2", name))
    settings = [
        "survey.wavelet={kind='estimate'}",
        "inversion.stages=[{band=[6,20], iterations=1}]",
        f"inversion.holdout=['{name}']",
        "data.exclude=S1:R3",
    ]
    assert line.observe().run("invert", *settings) == 0
    page = (line.folder / "out/report.html").read_text()
    assert name not in page
    assert f"Source {html.escape(name)}" in page
    assert "data.exclude names it" in page
    assert page.count("src=") == page.count('src="data:image/png') == 12


@pytest.mark.slow
def test_the_demonstration_runs(tmp_path):
    cheap = [
        "--set",
        "inversion.stages=[{band=[0,10], iterations=2}]",
        "--set",
        "model.spacing=1.5",
    ]
    assert main(["demo", "--out", str(tmp_path), *cheap]) == 0
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")
    history = State.read(tmp_path / "state.h5").history
    assert history[-1].held_out_misfit < history[0].held_out_misfit
