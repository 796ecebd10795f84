"""Input that is valid and surely wrong is named before any long run."""

import numpy as np
import pytest

import seistomo
from seistomo.processing.screening import defect
from theory import ricker
from writers import write_segy


def changed(line, change):
    stream = line.recorded("S1")
    change(stream)
    line.rewrite("S1", stream)


@pytest.mark.parametrize(("scale", "text"), [(1, None), (1e9, "about 1e9 "), (1e-9, "about 1e-9 ")])
def test_check_compares_the_amplitudes_with_the_sources(
    line, capsys, no_report_images, scale, text
):
    assert line.observe().run("check", f"data.scale={scale}") == 0
    said = capsys.readouterr().err
    assert text in said if text else "amplitudes" not in said


def test_an_inversion_of_absurd_amplitudes_stops_at_once_and_fails(line, no_report):
    line.observe()
    for _ in range(2):  # It is not resumed either.
        assert line.run("invert", "data.scale=1e9") == 1
        assert [each["iteration"] for each in line.summary()["history"]] == [0]
        assert line.summary()["verdict"]["level"] == "failed"


@pytest.mark.parametrize("fill", [-999.25, -12345.0, 9.96921e36, 1e20, -(2.0**31)])
@pytest.mark.parametrize("where", [slice(0, 30), slice(40, 41), slice(70, None)])
def test_a_fill_value_is_found_anywhere_in_a_trace(random, fill, where):
    samples = random.standard_normal(100).astype("f4")
    samples[where] = fill
    assert defect(0.5 * samples.astype(float), gain=0.5) == f"it holds a fill value: {fill:g}"


def test_counts_may_reach_999():
    assert not defect(np.round(999 * ricker(0.001 * np.arange(200), 20.0, 0.1)))


def test_a_channel_with_a_wrong_gain_is_named(line, caplog):
    line.observe().load().data()
    assert "times as strong" not in caplog.text
    changed(line, lambda stream: np.multiply(stream[5].data, 1000, out=stream[5].data))
    line.load().data()
    assert "(station R6.N) is over 100 times as strong" in caplog.text


@pytest.mark.parametrize("frequency", np.arange(9.0, 30.0, 1.7))
def test_sound_floating_point_traces_are_not_taken_as_clipped(tmp_path, frequency):
    from seistomo.processing.gathering import Selection, sort_into_gathers
    from seistomo.processing.known_geometry import KnownGeometry
    from seistomo.processing.matching import match

    times = 0.001 * np.arange(600) - 0.2 - 0.0137 * np.arange(12)[:, None]
    values = ricker(times, frequency, 0.0) + 0.9 * ricker(times, frequency, 0.42 / frequency)
    values[::2] = ricker(times[::2], frequency, 0.0)
    file = write_segy(tmp_path / "a.sgy", values, 0.001, x=10 + np.arange(12))
    matched, _ = match([seistomo.io.read_recordings(file, 2)], KnownGeometry(None, None, "Z"))
    assert sort_into_gathers(matched, Selection("Z", screen=True))[1] == []


@pytest.mark.parametrize("shape", [(25, 49), (30, 30)])
def test_a_transposed_array_is_named_in_python_too(shape, caplog):
    layers = np.linspace(1500, 3000, shape[0])[:, None] * np.ones(shape[1])
    survey = seistomo.Survey([(10, 10)], [(100, 10)], seistomo.Wavelet.ricker(20), 0.2, 0.004)
    for vp, is_transposed in (layers.T, False), (layers, True):
        with seistomo.Solver(survey, spacing=10.0) as solver:
            solver.forward(seistomo.Model.from_arrays("acoustic", 5.0, vp=vp))
        assert ("looks transposed" in caplog.text) == is_transposed


def test_a_model_in_km_per_second_is_refused_in_python(line):
    problem = line.load()
    with pytest.raises(seistomo.InputError, match="looks like km/s"):
        problem.forward(problem.model.replace(vs=0.2))


def test_an_absurd_force_writes_nothing(line, capsys):
    (line.folder / "sources.csv").write_text("name,x,fn\nS1,5,1e60\n")
    assert line.run("forward") == 2
    assert "Check the units of its force" in capsys.readouterr().err
    assert not (line.folder / "out/waveforms").exists()


@pytest.mark.parametrize("setting", ["run.time_step=1", "run.memory=1KB", "data.scale=1e300"])
def test_check_refuses_what_adjoint_would(line, capsys, setting):
    assert line.observe().run("check", setting) == line.run("adjoint", setting) == 2
    assert capsys.readouterr().err.count(setting.partition("=")[0]) >= 2
