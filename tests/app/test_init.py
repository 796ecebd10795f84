"""`seistomo init` writes a config and a starting model from data files."""

import tomllib

import numpy as np
import pytest
from scipy import special

import seistomo
from seistomo._app.cli.main import main
from seistomo._app.init.config_writer import ConfigWriter
from seistomo._app.init.geometry import configure_geometry
from seistomo._app.init.input_files import InputFiles
from seistomo._app.init.receivers import configure_receivers
from seistomo._app.init.reflectivity import Layers
from seistomo._base.signals import Times
from seistomo.survey.wavelet import Wavelet
from surveys import error, seismograms, shot
from writers import write_seg2, write_segy

VP, VS = np.array([300.0, 620.0]), np.array([150.0, 300.0])
SHOTS = [-3.0, 7.0, 17.0, 27.0, 38.0]
STATIONS = 1.5 * np.arange(24)
AWKWARD_NAMES = [
    'a"\n[run]',
    "é\\",
    "C:\\new # not a comment",
    "'''",
    '"""',
    "a.b = 1",
    "\r\t\x1b\x7f",
    "",
]


def soil_over_half_space(q, reference_frequency):
    return Layers(np.array([0, 3.0]), VP, VS, q, reference_frequency)


def hammer_traces(offsets, times, delay):
    """Return the vertical traces of a point force on 3 m of soil, by the reflectivity method."""
    frequencies = np.fft.rfftfreq(2 * times.count, times.interval)
    used = (frequencies > 0) & (frequencies < 90)
    p = np.linspace(1e-6, 0.016, 1500)
    k = 2 * np.pi * frequencies[used, None] * p
    response = soil_over_half_space(25, 30).response(
        "vertical", 2 * np.pi * frequencies[used, None], k
    )
    taper = np.minimum(4 - p / 0.004, 1)
    integrand = response * k**2 / p * taper  # k dk = (k^2 / p) dp
    spectra = np.zeros((len(offsets), len(frequencies)), complex)
    spectra[:, used] = [(integrand * special.j0(k * r)).sum(axis=1) for r in offsets]
    spectra *= Wavelet.ricker(28, 0.035 + delay - times.start).spectrum(frequencies)
    return np.fft.irfft(spectra)[:, : times.count]


@pytest.mark.parametrize(
    ("physics", "motion", "rows", "transform"),
    [
        ("elastic", "vertical", slice(1, None, 2), np.cos),
        ("elastic", "radial", slice(0, None, 2), lambda x: -np.sin(x)),  # The force is upward.
        ("sh", "transverse", slice(None), np.cos),
    ],
)
def test_the_reflectivity_method_agrees_with_finite_differences(
    physics, motion, rows, transform, measured
):
    """The seismograms of a line source are a Fourier transform of the response over wavenumber."""
    times = Times(0, 0.002, 200)
    wavelet = Wavelet.ricker(25, 0.05)
    offsets = np.array([15, 30])
    layers = soil_over_half_space(20, 25)
    values = {name: np.repeat(getattr(layers, name), 2) for name in ("vp", "vs", "rho")}
    model = seistomo.Model(
        physics,
        {"x": [-4, 34], "depth": [0, 3, 3, 16]},
        values | {"qp": 20, "qs": 20},
        q_frequency=25,
    )
    one = shot(physics, (0, 0), [(x, 0) for x in offsets], wavelet, times, force=(0, 1, 1))

    frequencies = np.fft.rfftfreq(800, times.interval)[1:]
    dp = 1e-5
    p = (np.arange(3000) + 0.5) * dp
    omega = 2 * np.pi * frequencies[:, None]
    taper = np.minimum(3 - 100 * p, 1)
    integrand = layers.response(motion, omega, omega * p) * taper * omega * dp / np.pi
    spectra = np.array([(integrand * transform(omega * p * x)).sum(axis=1) for x in offsets])
    spectra *= wavelet.spectrum(frequencies)
    exact = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))))[:, : times.count] / times.interval
    assert measured(error(seismograms(model, one, 0.25, 4)[rows], exact)) < 0.03


def test_the_first_arrivals_are_the_direct_wave_and_then_the_head_wave():
    offsets = np.array([2.0, 40.0])
    intercept = 2 * 3 * np.sqrt(620**2 - 300**2) / (620 * 300)
    found = soil_over_half_space(20, 25).first_arrivals(offsets, "vp")
    np.testing.assert_allclose(found, [2 / 300, 40 / 620 + intercept])


@pytest.mark.slow
def test_init_on_a_crooked_line_with_a_late_shot(tmp_path, monkeypatch, random, capsys, measured):
    """The line is in map coordinates, its delay has the wrong sign, and one channel is dead."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "données [1]").mkdir()
    (folder / "notes.txt").write_text("windy")
    times = Times(-0.15, 0.002, 330)
    origin = 512000 + 4.2e6j  # Map positions are written as easting + i northing.
    direction = np.exp(1j * np.radians(90 - 30))
    stations = origin + direction * (STATIONS + 0.2j * np.sin(STATIONS))
    for number, x in enumerate(SHOTS, 1):
        source = origin + direction * x
        traces = hammer_traces(abs(stations - source), times, delay=0.09 * (number == 2))
        traces += 0.01 * traces.std(axis=1, keepdims=True) * random.standard_normal(traces.shape)
        traces[5] = 0
        write_seg2(
            folder / f"{number}.dat",
            traces / abs(traces).max(),
            SAMPLE_INTERVAL=0.002,
            DELAY=0.15,
            SOURCE_LOCATION=f"{source.real} {source.imag}",
            RECEIVER_LOCATION=[f"{each.real} {each.imag}" for each in stations],
        )
    assert main(["init", str(folder), "--out", "work"]) == 0
    messages = capsys.readouterr().err
    config = tomllib.loads((tmp_path / "work/seistomo.toml").read_text())
    assert "notes.txt" in messages
    assert "5 traces are left out, each because it is dead" in messages
    assert config["survey"]["line"]["azimuth"] == pytest.approx(30, abs=0.5)
    assert config["data"]["delay"] == -0.15
    assert config["data"]["time_corrections"] == {"2": pytest.approx(0.09, abs=0.008)}
    assert config["inversion"]["validation"] == ["3"]
    assert (tmp_path / "work/survey.png").exists()

    stages = [{"band": [15, 35], "iterations": 0}]
    result = seistomo.load("work/seistomo.toml", {"inversion.stages": stages}).invert()
    depths, vs = result.model.coordinates["depth"], result.model["vs"].mean(axis=0)
    np.testing.assert_allclose(np.interp([1.2, 5], depths, vs), VS, rtol=0.12)
    assert measured(result.history[-1].held_out_correlation) > 0.85


@pytest.mark.slow
def test_init_on_marine_data(shared, tmp_path):
    assert main(["init", str(shared / "cases/marmousi/shots.sgy"), "--out", str(tmp_path)]) == 0
    model = seistomo.load(tmp_path / "seistomo.toml", {"model.sampling": 100}).model
    true = np.load(shared / "cases/marmousi/true_vp.npy")
    found = np.interp([200, 1000, 1600], model.coordinates["depth"], model["vp"][0])
    expected = [1 / np.mean(1 / true[:, row - 10 : row + 10]) for row in (10, 50, 80)]
    np.testing.assert_allclose(found, expected, rtol=0.12)


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ([], ["holds no recordings"]),
        (["fontaines_salees/SOURCE.md"], ["holds no recordings"]),
        (["fontaines_salees"], ["far from the stated shot position", "--sources"]),
        (["formats/sandtank"], ["WL1.sgy", "--sources"]),
        (["quake_byron_2019/waveforms", "quake_byron_2019/quakes.xml"], ["--stations"]),
        (["nowhere"], ["nowhere", "does not exist"]),
    ],
)
def test_init_names_what_it_lacks(shared, tmp_path, capsys, files, words):
    paths = [str(shared / "data" / each) for each in files] or [str(tmp_path)]
    assert main(["init", *paths, "--out", str(tmp_path / "out")]) == 2
    message = capsys.readouterr().err
    assert [word for word in words if word not in message] == []
    assert not (tmp_path / "out").exists()


def receivers_of(folder, amplitudes, settings=None):
    """Return init's choices for a line with these amplitudes, by trace identification code."""
    kinds, x = np.repeat(list(amplitudes), 6), np.tile(np.arange(1, 7), len(amplitudes))
    traces = np.repeat(list(amplitudes.values()), 6)[:, None] * np.sin(np.arange(50))
    write_segy(folder / "a.sgy", traces, 0.001, x=x, kind=kinds, source_x=-1)
    writer = ConfigWriter(folder, settings or {})
    survey = configure_geometry(InputFiles.find([folder], None, None), writer)
    configure_receivers(survey.traces, 2, writer)
    writer.write()
    return tomllib.loads((folder / "seistomo.toml").read_text())


UNNAMED, VERTICAL, CROSS_LINE, IN_LINE = 1, 12, 13, 14


@pytest.mark.parametrize(
    ("amplitudes", "settings", "physics", "components", "force"),
    [
        ({UNNAMED: 1}, {}, "elastic", ["Z"], [0, 0, -1]),
        ({IN_LINE: 1}, {}, "elastic", ["E"], [0, 0, -1]),
        ({CROSS_LINE: 1}, {}, "sh", ["N"], [0, 1, 0]),
        ({UNNAMED: 1}, {"model.physics": "sh"}, "sh", ["N"], [0, 1, 0]),
        ({VERTICAL: 1, CROSS_LINE: 0.5, IN_LINE: 1}, {}, "elastic", ["E", "Z"], [0, 0, -1]),
        ({VERTICAL: 1, CROSS_LINE: 5, IN_LINE: 1}, {}, "sh", ["N"], [0, 1, 0]),
        ({UNNAMED: 1}, {"survey.gauge_length": 2}, "elastic", ["F"], [0, 0, -1]),
    ],
)
def test_the_components_decide_the_physics_and_the_force(
    amplitudes, settings, physics, components, force, tmp_path
):
    config = receivers_of(tmp_path, amplitudes, settings)
    assert (config["model"]["physics"], config["survey"]["components"]) == (physics, components)
    assert np.sign(config["survey"]["force"]).tolist() == force


def test_fibre_without_a_gauge_length_is_refused(tmp_path):
    with pytest.raises(seistomo.InputError, match=r"a\.sgy.*survey\.gauge_length"):
        receivers_of(tmp_path, {UNNAMED: 1}, {"survey.quantity": "strain-rate"})


def test_a_users_settings_replace_those_of_init_and_keep_their_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"inversion.bounds.vs": [90, 900], "data.stack": False, "picks.file": "mine.sgt"}
    writer = ConfigWriter(tmp_path / "work", settings)
    writer.set("data.stack", True)
    writer.set("inversion.bounds", {"vp": [1, 2], "vs": [3, 4]})
    writer.write()
    config = tomllib.loads((tmp_path / "work/seistomo.toml").read_text())
    assert config["data"] == {"stack": False}
    assert config["inversion"]["bounds"] == {"vp": [1, 2], "vs": [90, 900]}
    assert (tmp_path / "work" / config["picks"]["file"]).resolve() == tmp_path / "mine.sgt"


def test_a_mistaken_setting_is_refused_before_any_work(tmp_path):
    with pytest.raises(seistomo.InputError, match="holdout"):
        ConfigWriter(tmp_path, {"inversion.holdoutt": ["1"]})


def test_an_area_is_3d_and_keeps_its_elevations(tmp_path, random):
    x, y = np.indices((4, 4)).reshape(2, -1) * 10
    heights = {"elevation": 500 + x // 5, "source_x": 5, "source_y": 5}
    write_segy(tmp_path / "a.sgy", random.random((16, 50)), 0.001, x=x, y=y, **heights)
    writer = ConfigWriter(tmp_path)
    assert configure_geometry(InputFiles.find([tmp_path], None, None), writer).frame.dimensions == 3
    rows = np.loadtxt(writer.files["topography.csv"].decode().split("\n")[1:], delimiter=",")
    np.testing.assert_allclose(rows[:, 2], 500 + rows[:, 0] / 5)


@pytest.mark.parametrize("names", [AWKWARD_NAMES[:2], [*AWKWARD_NAMES, *map(str, range(40))]])
def test_the_config_writer_keeps_text_as_text(tmp_path, names):
    """No name may escape its string, key or comment, whether its array takes one line or many."""
    writer = ConfigWriter(tmp_path, title=names[0])
    writer.set("inversion.holdout", names, names[0])
    writer.set("data.files", names[0])
    writer.set("data.time_corrections", dict.fromkeys(names, 0.5))
    writer.write()
    assert tomllib.loads((tmp_path / "seistomo.toml").read_bytes().decode()) == {
        "data": {"files": names[0], "time_corrections": dict.fromkeys(names, 0.5)},
        "inversion": {"holdout": names},
    }


def test_the_config_writer_puts_each_reason_above_its_key(tmp_path):
    writer = ConfigWriter(tmp_path, title="A survey.")
    writer.set("data.stack", True, "Shots are repeated.")
    writer.set("model.x", (0.1 + 0.2, np.float64(7)))
    writer.write()
    assert (tmp_path / "seistomo.toml").read_text() == (
        "# A survey.\n\n[model]\nx = [0.3, 7.0]\n\n[data]\n# Shots are repeated.\nstack = true\n"
    )


def test_the_config_writer_moves_a_different_config_aside(tmp_path):
    writer = ConfigWriter(tmp_path)
    writer.set("data.stack", True)
    (tmp_path / "seistomo.toml").write_text("mine")
    (tmp_path / "survey.png").write_text("its picture")
    aside = writer.write()
    assert (aside / "seistomo.toml").read_text() == "mine"
    assert (aside / "survey.png").read_text() == "its picture"
    assert writer.write() is None
