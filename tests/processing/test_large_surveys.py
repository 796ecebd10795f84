"""A survey that is read a shot at a time gives what it gives when it is read whole."""

import pickle
import tracemalloc

import numpy as np
import obspy
import pytest

import seistomo
from networks import ORIGIN, Network, cmtsolution, pulse, station, traces
from seistomo._app.build import large_survey
from seistomo.inversion.fingerprint import fingerprint
from seistomo.io.formats.segy import file as segy_file
from seistomo.processing.screening import weak_traces
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.lazy_gather import LazyGather
from surveys import CONFIG
from theory import ricker
from writers import write_segy

SHOTS, CHANNELS = 12, 8


@pytest.fixture
def survey(line, random):
    """Return a line whose one file is sorted by channel, with a dead and a corrupt trace."""
    shots, channels = np.tile(np.arange(SHOTS), CHANNELS), np.repeat(np.arange(CHANNELS), SHOTS)
    source_x, x = 2 + 2 * (shots // 2), 20 + 2 * shots + 2 * channels
    delays = 0.1 + (x - source_x)[:, None] / 210
    values = 1e-6 * ricker(0.002 * np.arange(251) - delays, 15.0, 0.0)
    values += 1e-9 * random.standard_normal(values.shape)
    values[5], values[30, 7] = 0, np.nan
    fields = {"record": shots + 1, "channel": channels + 1, "source_x": source_x, "x": x}
    write_segy(line.folder / "line.sgy", values, 0.002, **fields)
    kept = (each for each in CONFIG.splitlines() if not each.startswith(("sources", "stations")))
    (line.folder / "line.toml").write_text(
        "\n".join(kept).replace("observed/waveforms/*.mseed", "line.sgy")
    )
    return line


@pytest.fixture
def as_large(monkeypatch):
    """Return a function after which every survey counts as large."""
    return lambda: monkeypatch.setattr(large_survey, "LARGE_BYTES", 0)


def assert_same(whole, lazy):
    assert [each.source for each in whole] == [each.source for each in lazy]
    for ours, theirs in zip(whole, lazy, strict=True):
        assert (ours.channels, ours.times, ours.labels) == (
            theirs.channels,
            theirs.times,
            theirs.labels,
        )
        np.testing.assert_array_equal(ours.traces, theirs.traces)
        np.testing.assert_array_equal(ours.noise, theirs.noise)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"data.stack": True, "data.exclude": ["3:2", "*:8"], "misfit.offsets": [22, 99]},
        {
            "survey.wavelet": {"kind": "estimate"},
            "misfit.band": [5, 25],
            "data.coupling": "estimate",
        },
        {
            "data.time_corrections": {"4": 0.01},
            "data.point_to_line": "direct-wave",
            "data.scale": -2,
        },
    ],
)
def test_the_gathers_the_gradient_and_the_fingerprint_are_the_same(survey, as_large, settings):
    whole = survey.load(settings)
    misfit, gradient = whole.gradient()
    as_large()
    lazy = survey.load(settings)
    assert all("traces" not in vars(each) for each in lazy.data())
    assert_same(whole.data(), lazy.data())
    found, slope = lazy.gradient()
    assert found == misfit
    np.testing.assert_array_equal(slope["vs"], gradient["vs"])
    assert sorted(map(repr, lazy.rejected)) == sorted(map(repr, whole.rejected))
    assert fingerprint(lazy._builder.plan()) == fingerprint(whole._builder.plan())


def test_a_shot_travels_to_its_worker_without_samples(survey, as_large):
    as_large()
    shot = survey.load({"misfit.band": [5, 25]}).objective().data_misfit.fitted[3]
    sent = pickle.loads(pickle.dumps(shot)).observed
    assert isinstance(sent, LazyGather)
    assert "traces" not in vars(sent)
    np.testing.assert_array_equal(sent.traces, shot.observed.traces)


def test_only_the_chosen_shots_are_read(survey, as_large, monkeypatch):
    as_large()
    read, original = set(), segy_file.read_samples
    monkeypatch.setattr(
        segy_file, "read_samples", lambda *a: read.update(a[2][:, 0]) or original(*a)
    )
    data = survey.load({"data.sources": ["2"]}).data()
    assert read == set(range(2, SHOTS * CHANNELS, SHOTS))
    assert (data.rejected[0].source, len(data.rejected)) == ("1", SHOTS - 1)


def test_check_reads_a_sample_and_still_places_every_trace(
    survey, as_large, capsys, no_report_images
):
    as_large()
    assert survey.run("check") == 0
    assert "sample of 8 of its 12 shots" in capsys.readouterr().err
    assert survey.run("check", "model.x=[0, 55]") == 2
    assert "x = 56 m lies outside the model" in capsys.readouterr().err


def test_a_file_that_changes_during_a_run_is_noticed(survey, as_large):
    as_large()
    data = survey.load().data()
    file = survey.folder / "line.sgy"
    file.write_bytes(file.read_bytes()[:-1244])
    with pytest.raises(seistomo.InputError, match="has changed since the run began"):
        np.asarray(data[2].traces)


def test_continuous_files_of_several_events(tmp_path, as_large):
    network = Network(tmp_path).write(XX=[station("AAA", (4000, 1000, 0))])
    (tmp_path / "events").write_text(cmtsolution() + cmtsolution("Q2", "12 00 10.00"))
    stream = traces("XX.AAA..HH", motion=lambda t: pulse(t) + pulse(t - 13))
    stream.slice(None, ORIGIN + 2.95).write(tmp_path / "data/11.ms", "MSEED")
    (stream.slice(ORIGIN + 3) + obspy.read()[:1]).write(tmp_path / "data/12.ms", "MSEED")
    whole = network.data()
    as_large()
    assert_same(whole, lazy := network.data())
    assert lazy.rejected == whole.rejected != []


@pytest.mark.slow
def test_workers_read_their_own_shots_in_an_inversion(survey, as_large, monkeypatch, no_report):
    settings = {"inversion.stages": [{"band": [0, 20], "iterations": 2}]}
    expected = survey.load(settings).invert().model["vs"]
    as_large()
    monkeypatch.setattr("seistomo.solver.resources.WORTH_PROCESSES", 0)
    monkeypatch.setattr("seistomo.solver.workers.WORTH_THREADS", 0)
    found = survey.load(settings | {"run.workers": 2}).invert(survey.folder / "out").model["vs"]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_the_screening_of_many_channels_takes_memory_in_proportion(random):
    count = 20_000
    channels = [Channel(Station(str(n), (n + 1.0, 0.0)), "Z") for n in range(count)]
    values = random.standard_normal((count, 50)) / np.sqrt(1 + np.arange(count))[:, None]
    values[12_345] /= 100
    gather = Gather.from_traces(
        seistomo.Source("S", (0, 0)), channels, seistomo.survey.Times(0, 1, 50), values
    )
    tracemalloc.start()
    weak = weak_traces(gather)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.flatnonzero(weak).tolist() == [12_345]
    assert peak < 100e6


def test_thousands_of_channels_give_the_sum_of_their_parts_gradients():
    model = seistomo.Model.from_arrays("acoustic", 10.0, vp=np.full((31, 16), 1500.0))
    places = np.c_[np.linspace(100, 280, 2100), np.full(2100, 50)]

    def gradient(stations):
        survey = seistomo.Survey([(50, 40)], stations, seistomo.Wavelet.ricker(15), 0.3, 0.004)
        with seistomo.Solver(survey, spacing=10.0) as solver:
            observed = solver.forward(model.replace(vp=1560))
            return seistomo.Objective(
                solver, observed, model, exclude_near_field=False
            ).model_gradient()[1]["vp"]

    parts = sum(map(gradient, np.split(places, 5)))
    assert np.linalg.norm(gradient(places) - parts) < 1e-4 * np.linalg.norm(parts)
