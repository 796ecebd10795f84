"""Trigger delays, geophones, coupling, offset continuation and vp-vs correlation."""

import numpy as np
import pytest
from scipy import signal

import seistomo
from surveys import error, samples


def test_a_time_correction_undoes_a_late_shot(line):
    stream = line.observe("model.vs=200").recorded("S2")
    reference = line.load({"model.vs": 210}).misfit()
    for trace in stream:
        trace.stats.starttime += 0.07
    line.rewrite("S2", stream)
    assert line.load().misfit() > reference
    assert line.load({"data.time_corrections": {"S2": 0.07}}).misfit() < 1e-8 * reference


@pytest.mark.parametrize(("frequency", "damping"), [(4.5, 0.7), (14, 0.3)])
def test_a_geophone_is_a_damped_oscillator(frequency, damping, line, measured):
    settings = {"survey.quantity": "velocity", "survey.sample_interval": 0.0005}
    ground = line.load(settings).forward()["S1"][3]
    sensor = {"survey.geophone": {"frequency": frequency, "damping": damping}}
    omega = 2 * np.pi * frequency
    system = [1, 0, 0], [1, 2 * damping * omega, omega**2]
    expected = signal.lsim(system, ground.data, ground.times())[1]
    assert measured(error(line.load(settings | sensor).forward()["S1"][3].data, expected)) < 1e-3


def test_recordings_through_a_geophone_fit_when_it_is_named(line):
    line.observe("model.vs=200", "survey.geophone={frequency=10}")
    assert line.load({"survey.geophone": {"frequency": 10}}).misfit() < 1e-8 * line.load().misfit()


def test_coupling_is_removed_as_given_or_as_estimated(line, random, measured):
    rows = "".join(f"S{n},{2 + 7 * n},1,1000\n" for n in range(9))
    (line.folder / "sources.csv").write_text("name,x,depth,fn\n" + rows)
    factors = np.exp(random.normal(0, 0.4, 8))
    factors /= np.exp(np.log(factors).mean())
    line.observe("model.vs=200")
    for name in (f"S{n}" for n in range(9)):
        stream = line.recorded(name)
        for trace, row in zip(stream, samples(stream) * factors[:, None], strict=True):
            trace.data = row.astype("f4")
        line.rewrite(name, stream)
    given = {f"R{n + 1}": factor for n, factor in enumerate(factors)}
    misfits = [line.load({"data.coupling": each}).misfit() for each in ({}, given, "estimate")]
    assert misfits[1] < 1e-8 * misfits[0]
    assert measured(misfits[2] / misfits[0]) < 0.02


def test_the_offsets_of_a_stage_grow_in_steps(line):
    stage = {"band": [0, 15], "iterations": 7, "offsets": [10, 40], "offset_steps": 3}
    stages = line.observe().load({"inversion.stages": [stage]})._builder.stages()
    assert [(each.misfit.offsets, each.iterations) for each in stages] == [
        ((10, 20), 2),
        ((10, 30), 2),
        ((10, 40), 3),
    ]


@pytest.mark.usefixtures("no_report")
def test_with_a_correlation_vp_takes_the_structure_that_surface_waves_see_in_vs(
    line, no_report_images
):
    rock = {"model.physics": "elastic", "model.vp": 400, "inversion.stages": [{"iterations": 1}]}
    line.observe("model.physics=elastic", "model.vp=400")

    def change_in_ratio(correlation):
        """Return the relative change in vp / vs, divided by the relative change in vs."""
        model = line.load(rock | {"inversion.vp_vs_correlation": correlation}).invert("out").model
        return np.linalg.norm(model["vp"] / model["vs"] / 2 - 1) / np.linalg.norm(
            model["vs"] / 200 - 1
        )

    assert change_in_ratio(0) > 0.5
    assert change_in_ratio(0.95) < 0.1  # This reuses the folder, so it has to start afresh.
    prior = {"prior": {"kind": "matern", "std": 0.1, "lengths": 5}}
    with pytest.raises(seistomo.InputError, match=r"Leave out inversion\.vp_vs_correlation"):
        line.load(rock | prior | {"inversion.vp_vs_correlation": 0.5}).invert()


@pytest.mark.parametrize("key", ["time_corrections", "coupling"])
def test_a_correction_for_an_unknown_name_is_refused(key, line):
    with pytest.raises(seistomo.InputError, match=rf"data.{key} names s22, which has no usable"):
        line.observe().load({f"data.{key}": {"S22": 0.5}}).misfit()
