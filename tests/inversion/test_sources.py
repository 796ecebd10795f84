"""Tests of source inversion, and of the derivatives by the source and the initial state."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from seistomo.io.catalogue import read_catalogue
from seistomo.io.frame import Frame
from seistomo.io.source_files import write_catalogue, write_sources
from seistomo.io.survey_tables import read_sources
from seistomo.model.geography import Projection
from seistomo.solver.backend import Backend
from seistomo.solver.propagation import Forward
from seistomo.solver.simulation import simulate
from seistomo.solver.source_gradients import source_gradient
from seistomo.survey.source import Source
from seistomo.survey.wavelet import TimeFunction
from surveys import SOURCES, discretised, error, real_ground, rough, rough_shot, slow


@pytest.mark.parametrize(
    ("physics", "features"),
    [("elastic", ()), ("acoustic", ()), *slow(("elastic", ("q", "topography", "water")))],
)
def test_source_gradients_match_central_differences(physics, features, random, measured):
    model, one = real_ground(rough(physics, random), features, random), rough_shot(physics, 0.14)
    medium, source = discretised(model, 6.1, 4, "float64").medium, one.source
    found = source_gradient(medium, one, Backend(), lambda s: (None, s), initial=False)

    def central_difference(perturbed, step):
        ahead, behind = (simulate(medium, perturbed(h), Backend()) for h in (step, -step))
        return ((ahead**2).sum() - (behind**2).sum()) / (4 * step)

    for kind in ("position", "force", "moment")[: 1 if physics == "acoustic" else 3]:
        start, direction = (
            np.array(getattr(source, kind)),
            random.standard_normal(len(getattr(source, kind))),
        )

        def moved(h, kind=kind, start=start, direction=direction):
            return replace(one, source=replace(source, **{kind: tuple(start + h * direction)}))

        assert (
            measured(error(getattr(found, kind) @ direction, central_difference(moved, 1e-4)))
            < 1e-6
        )
    by_time = central_difference(lambda h: replace(one, wavelet=one.wavelet.delayed(h)), 1e-6)
    assert measured(error(found.time, by_time)) < 1e-6
    direction = one.wavelet.samples * np.linspace(0, 1, len(found.wavelet))

    def reshaped(h):
        return replace(
            one, wavelet=replace(one.wavelet, samples=one.wavelet.samples + h * direction)
        )

    assert measured(error(found.wavelet @ direction, central_difference(reshaped, 1e-7))) < 1e-6


def test_the_gradient_by_the_initial_state_passes_a_dot_test(random, measured):
    one = rough_shot("elastic", 0.14)
    medium = discretised(rough("elastic", random), 6.1, 4, "float64").medium
    weights = random.standard_normal((len(one.channels), one.times.count))
    found = source_gradient(medium, one, Backend(), lambda s: (None, weights), initial=True).initial

    run = Forward(medium, one, Backend("reference"))
    run.forcing[:], expected = 0, 0.0
    for slot, field in enumerate(found.values()):
        value, rate = np.zeros((2, *field.value.shape))
        value[8:-12, :8], rate[8:-12, :8] = random.standard_normal((2, len(value) - 20, 8))
        rate /= medium.time_step
        expected += np.vdot(field.value, value) + np.vdot(field.rate, rate)
        for store, state in {"now": value, "old": value - medium.time_step * rate}.items():
            run.propagator.image(store, slot)[medium.grid.core] = state.T / (
                run.scale * medium.field_scale
            )
    run.advance(range(run.step_count))
    assert measured(error(np.vdot(weights, run.seismograms()), expected)) < 1e-10


EVENT = "name,x,depth,time,mrr,mpp,mrp\nE,{},{},2024-03-01T12:00:{:06.3f},{},{},{}\n"
ELASTIC = "model.physics=elastic", "model.vp=360", "model.spacing=1.1"


def test_an_event_a_third_of_a_wavelength_away_is_relocated(line, no_report, measured):
    wavelength, truth = 200 / 15, np.array([5e3, -8e3, 6e3])
    (line.folder / "sources.csv").write_text(EVENT.format(31.0, 11.0, 1.0, *truth))
    assert line.run("forward", *ELASTIC, out="observed") == 0
    start = np.array([31, 11]) + wavelength / 3 * np.array([0.8, -0.6])
    (line.folder / "sources.csv").write_text(EVENT.format(*start, 1.004, 4e3, -6e3, 8e3))
    settings = "inversion.parameters=[]", "inversion.sources=[moment, position, time]"
    assert line.run("invert", *ELASTIC, *settings, "inversion.stages=[{band=[0, 30]}]") == 0

    fitted = line.load(
        {"survey.sources": "out/fitted-sources.csv", **dict(s.split("=") for s in ELASTIC)}
    )
    [source] = fitted._builder.survey_config.sources
    assert measured(np.hypot(*np.subtract(source.position, (31, 11))) / wavelength) < 1 / 20
    assert abs(source.time.second + source.time.microsecond / 1e6 - 1) < 5e-4
    assert error(np.array(source.moment)[[0, 2, 4]], truth) < 0.03


def test_source_inversion_alternates_with_model_updates_and_resumes(line, no_report):
    line.observe("model.vs=204")
    table = (line.folder / "sources.csv").read_text()
    (line.folder / "sources.csv").write_text(table.replace("31.4,1.5,1000", "32.4,2.0,700"))
    stages = [{"band": [0, 15], "iterations": 3}, {"band": [0, 15], "iterations": 3}]
    settings = {"inversion.sources": ["force", "position"], "inversion.stages": stages}
    line.load(settings | {"inversion.stages": stages[:1]}).invert("out")
    resumed, whole = line.load(settings).invert("out"), line.load(settings).invert()
    assert resumed.sources == whole.sources
    np.testing.assert_array_equal(resumed.model["vs"], whole.model["vs"])
    assert np.hypot(*np.subtract(whole.sources["S2"].position, (31.4, 1.5))) < 0.25
    assert whole.sources["S2"].force[1] == pytest.approx(1000, rel=0.05)


def test_source_gradients_go_through_the_processing(line):
    settings = {"run.precision": "float64", "misfit.band": [5, 20], "misfit.kind": "correlation"}
    found, table = line.observe().load(settings).source_gradients(), SOURCES.replace("31.4", "{}")
    misfits = []
    for x in 31.4001, 31.3999:
        (line.folder / "sources.csv").write_text(table.format(x))
        misfits.append(line.load(settings).misfit())
    assert found["S2"].position[0] == pytest.approx(-np.diff(misfits)[0] / 2e-4, rel=1e-5)
    assert found["S2"].wavelet.shape == found["S2"].wavelet_times.shape


def test_fitted_earthquakes_read_back(tmp_path):
    projection, time = Projection((46.0, 7.0)), datetime(2024, 3, 1, tzinfo=UTC)
    moment, function = (1e15, 2e15, -3e15, 4e15, 5e15, 6e15), TimeFunction("triangle", 0.5)
    event = Source("=Q 1", (9e4, -5e4, 8e3), None, moment, time, time_function=function)
    write_catalogue(tmp_path / "a.xml", [event], projection)
    write_sources(tmp_path / "a.csv", [event])
    [found] = read_catalogue([tmp_path / "a.xml"], projection)
    assert (found.name, found.time, found.time_function) == (event.name, time, function)
    np.testing.assert_allclose([*found.position, *found.moment], [*event.position, *moment], 1e-7)
    assert read_sources(tmp_path / "a.csv", Frame(3)) == [replace(event, time_function=None)]
    assert "\n'=Q 1," in (tmp_path / "a.csv").read_text()
