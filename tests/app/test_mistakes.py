"""Bad input ends with status 2 and a message that names the place, the cause and the remedy."""

import numpy as np
import pytest

# Each case has the overrides that make the mistake, and the words that its message must contain.
MISTAKES = [
    (["model.spacng=1"], ["line.toml", "model.spacng", "Did you mean spacing?"]),
    (["modle.x=1"], ["modle", "Did you mean model?"]),
    (["inversion.stages=[{bandd=[1,2]}]"], ["inversion.stages[1].bandd", "Did you mean band?"]),
    (["model.x=[60, 0]"], ["model.x", "lower value first"]),
    (["model.y=[0, 60]"], ["SH", "3-D"]),
    (["model.physics=viscous"], ["model.physics", "'acoustic'"]),
    (["model.physics=elastic"], ["needs vp", "model.vp"]),
    (["model.physics=elastic", "model.vp=210"], ["model.vs", "swapped"]),
    (["model.vs=0.2"], ["model.vs", "km/s"]),
    (["model.physics=acoustic", "model.vp=3.5"], ["model.vp", "km/s"]),
    (["model.rho=2.2"], ["model.rho", "g/cm3"]),
    (["model.vs=-200"], ["model.vs", "positive"]),
    (["model.vs=nan"], ["model.vs", "finite"]),
    (["model.vs=true"], ["model.vs", "give a number"]),
    (["model.vs=absent.npy"], ["absent.npy", "No such file"]),
    (["model.vs=stations.csv"], ["stations.csv", "not a .npy"]),
    (["model.file=stations.csv"], ["stations.csv", "depth"]),
    (["model.spacing=1e-4"], ["cells", "GB"]),
    (["model.x=[0, 50]"], ["sources.csv, row 4", "source S3 at x = 54.3 m", "(0 to 50 m)"]),
    (["survey.quantity=pressure"], ["survey.quantity", "velocity"]),
    (["survey.components=[Z]"], ["no component Z"]),
    (["survey.wavelet={kind='ricker'}"], ["survey.wavelet", "frequency"]),
    (["survey.stations=observed"], ["observed", "directory"]),
    (["data.files=*.sgy"], ["no file matches", "*.sgy"]),
    (["data.files=*.csv"], ["sources.csv", "SEG-2"]),
    (["data.exclude=S1:R99"], ["data.exclude", "S1:R99"]),
    (["data.delay=7"], ["none of the recordings", "7 to 7.5 s"]),
    (["data.scale=0"], ["data.scale"]),
    (["misfit.band=[300, 400]"], ["Nyquist", "250 Hz"]),
    (["misfit.offsets=[500, 900]"], ["No recording is left", "offsets"]),
    (["inversion.holdout=[S22]"], ["S22", "Did you mean S2?"]),
    (["inversion.parameters=[vp]"], ["has no vp"]),
    (["inversion.bounds.vs=[0.1, 0.5]"], ["inversion.bounds.vs", "m/s"]),
    (["inversion.fixed_above=25"], ["fixed_above"]),
    (["run.order=6"], ["run.order", "4 or 8"]),
    (["run.memory=lots"], ["run.memory", "4GB"]),
    (["run.memory=100kB"], ["run.memory", "needs"]),
    (["run.backend=gpu"], ["gpu", "cpu"]),
    (["run.scratch=nowhere"], ["run.scratch", "nowhere"]),
    (["truth.noise=0.1"], ["[data]", "[truth]"]),
    (["model.vs"], ["section.key=VALUE"]),
    (["survey.duration=0.03"], ["before any wave", "survey.duration"]),
    (["misfit.band=[120, 200]"], ["misses the wavelet", "survey.wavelet"]),
    (["inversion.optimiser=adam"], ["inversion.optimiser", "l-bfgs"]),
    (["inversion.parameters=[]"], ["inversion.sources"]),
    (["prior.weight=held-out"], ["inversion.holdout"]),
    (["prior.std=20"], ["prior.std"]),
    (["data.sources=[S11]"], ["data.sources", "Did you mean S1?"]),
    (["inversion.vp_vs_correlation=1"], ["inversion.vp_vs_correlation", "less than 1"]),
    (["inversion.vp_vs_correlation=0.5"], ["vp_vs_correlation", "both vp and vs"]),
]


@pytest.mark.parametrize(
    ("settings", "words"), MISTAKES, ids=[" ".join(each) for each, _ in MISTAKES]
)
def test_a_mistake_in_the_config_is_named_and_leaves_no_output(
    line, capsys, settings, words, no_report_images
):
    assert line.observe().run("invert", *settings) == 2
    message = capsys.readouterr().err.split("seistomo: error: ")[1]
    assert [word for word in words if word not in message] == []
    assert not (line.folder / "out").exists()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("stations.csv", "name,x\nA13,512340\n", ["stations.csv, row 2", "A13", "UTM"]),
        ("stations.csv", "name,x,depth\nA,5,-2\n", ["row 2", "downward"]),
        ("sources.csv", "name,x,fu\nS,5,1\n", ["sources.csv, row 2", "no sh waves", "fn"]),
        ("line.toml", "[model\n", ["line.toml", "TOML", "line 1"]),
        ("line.toml", "[survey]\n", ["line.toml", "model is missing"]),
        ("line.toml", "", ["line.toml", "empty"]),
    ],
)
def test_a_mistake_in_a_file_is_named(line, capsys, name, content, words):
    (line.folder / name).write_text(content)
    assert line.run("forward") == 2
    message = capsys.readouterr().err
    assert [word for word in words if word not in message] == []


def test_a_time_step_above_the_stability_limit_is_refused_with_that_limit(line, capsys):
    settings = ["run.order=4", "model.spacing=1", "model.free_surface=false", "run.time_step=0.004"]
    assert line.run("forward", *settings) == 2
    # The CFL limit is h / (v sqrt(2) sum |c|), for the fourth-order coefficients c.
    limit = 1 / (200 * (9 / 8 + 1 / 24) * np.sqrt(2))
    assert f"{limit:.4g} s" in capsys.readouterr().err


def test_pressure_on_a_free_surface_is_refused(line, capsys):
    assert line.run("forward", "model.physics=acoustic", "model.vp=300") == 2
    assert "pressure is always zero" in capsys.readouterr().err


def test_an_array_of_objects_is_not_unpickled(line, capsys):
    np.save("vs.npy", np.array([[{}, {}], [{}, {}]]))
    assert line.run("forward", "model.vs=vs.npy") == 2
    assert "vs.npy" in capsys.readouterr().err


def test_an_output_folder_that_is_a_file_is_refused(line, capsys):
    assert line.run("forward", out="stations.csv") == 2
    assert "--out" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["model.vs=6500"], "feet per second"),
        (["model.rho=115"], "pounds per cubic foot"),
        (["model.vs=60", "model.spacing=0.4"], "strongest recorded waves travel at about 2"),
        (["model.spacing=3"], "points per shortest wavelength"),
        (["survey.duration=0.08"], "before any wave reaches"),
        (["survey.sample_interval=0.05"], "a Nyquist frequency of 10 Hz"),
        (["survey.wavelet.frequency=0.1", "survey.wavelet.delay=0"], "Are the positions in km?"),
    ],
)
def test_check_warns_without_simulating(line, capsys, settings, words):
    line.observe()
    assert line.run("check", "misfit.band=[0, 30]", *settings) == 0
    assert words in capsys.readouterr().err
    assert line.summary()["solves"] == 0


def test_check_accepts_a_correct_config(line, capsys):
    assert line.observe().run("check") == 0
    assert "warning:" not in capsys.readouterr().err
    assert line.summary()["forecast"][-1]["points_per_wavelength"] > 4.5
