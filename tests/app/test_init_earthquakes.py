"""What `init` chooses for earthquakes: the Earth, the band, the units and the files to use."""

import tomllib
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import obspy
import pytest
from pyproj import Geod

import seistomo
from seistomo._base.signals import Times, band_pass
from seistomo.io import write_catalogue
from seistomo.io.formats.mseed import from_trace
from seistomo.processing.causal_filter import CausalFilter
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey import Source, double_couple
from surveys import main

TIMES, ORIGIN = Times(-300, 1.0, 1300), datetime(2020, 1, 2, tzinfo=UTC)


def initialised(folder, place, distance, clear=(0.004, 0.3), filtered=None, magnitude=6.5):
    """Run init on SAC files that are noise but for a burst within a band, and return its config."""
    random, data = np.random.default_rng(2), folder / "data"
    data.mkdir()
    event = Source("Q", (0, 0, 20e3), moment=double_couple(10, 50, 80, magnitude), time=ORIGIN)
    write_catalogue(data / "events.xml", [event], place, "sphere")
    burst = np.exp(-(((TIMES.values - distance / 3500) / (distance / 9000)) ** 4))
    for number in range(8):
        longitude, latitude, _ = Geod(ellps="WGS84").fwd(*place[::-1], 45 * number, distance)
        for component in "ZRT":
            noise, signal = random.standard_normal((2, TIMES.count))
            samples = noise + 30 * band_pass(TIMES, clear).apply(burst * signal)
            for _ in range(2 if filtered else 0):
                samples = band_pass(TIMES, filtered).apply(samples * np.hanning(TIMES.count) ** 0.2)
            header = {"starttime": obspy.UTCDateTime(ORIGIN) + TIMES.start, "station": f"A{number}"}
            header["sac"] = {"stla": latitude, "stlo": longitude}
            trace = obspy.Trace(1e-6 * samples, header | {"channel": f"LH{component}"})
            trace.write(str(data / f"A{number}.{component}"), "SAC")
    (data / "stations.dat").write_text("A0 XX 61.2 -149.5 25.7 154.9\n")
    quantity = "--set=survey.quantity=displacement"
    assert main(["init", str(data), "--out", str(folder), quantity]) == 0
    return tomllib.loads((folder / "seistomo.toml").read_text())


@pytest.mark.usefixtures("no_report_images")
class TestChoices:
    @pytest.mark.parametrize("place", [(-17.0, 179.5), (89.0, 30.0)])
    def test_a_wide_network_gets_a_sphere_anywhere(self, tmp_path, place, capsys):
        config = initialised(tmp_path, place, 1000e3)
        assert config["model"]["earth"] == "sphere"
        [gather] = seistomo.load(tmp_path / "seistomo.toml").data().gathers
        assert gather.offsets == pytest.approx(1000e3, rel=0.006)
        assert config["misfit"]["kind"] == "multitaper"
        assert {"deviatoric", "fixed-magnitude"} <= set(config["inversion"]["sources"])
        messages = capsys.readouterr().err
        assert "The units of the recordings are unknown" in messages
        assert "come from the SAC headers, and not from stations.dat" in messages

    def test_a_small_network_stays_flat(self, tmp_path):
        assert "earth" not in initialised(tmp_path, (46.0, 8.0), 120e3)["model"]

    @pytest.mark.parametrize(
        ("options", "lowest"),
        [
            ({"clear": (0.04, 0.3)}, (0.022, 0.04)),
            ({"filtered": (0.025, 0.05)}, (0.02, 0.03)),
            ({"magnitude": 4.5}, (0.03, 0.034)),
        ],
        ids=["noise", "filtering", "magnitude"],
    )
    def test_the_band_begins_where_the_data_are_good(self, tmp_path, options, lowest):
        [stage] = initialised(tmp_path, (46.0, 8.0), 1000e3, **options)["inversion"]["stages"]
        low, high = stage["band"]
        assert lowest[0] <= low <= lowest[1]
        assert 1.2 * low < high <= (0.055 if "filtered" in options else 0.1)


@pytest.mark.slow
def test_a_real_event_without_a_mechanism_gets_one_and_balanced_windows(shared, tmp_path):
    """MTtime's authors give 234/71/-5 in a regional model, to which ak135 is only a rough guide."""
    assert main(["init", str(shared / "data/quake_byron_2019"), "--out", str(tmp_path)]) == 0
    stages = tomllib.loads((tmp_path / "seistomo.toml").read_text())["inversion"]["stages"]
    assert all(0.02 <= corner <= 0.1 for each in stages for corner in each["band"])
    problem = seistomo.load(tmp_path / "seistomo.toml")
    [gather], [windows] = problem.data().gathers, problem.windows().by_source.values()
    assert seistomo.survey.kagan_angle(gather.source.moment, double_couple(234, 71, -5, 4)) < 35
    assert len({each[:2] for each in windows}) > len(gather.channels) / 2
    norms = [each.adjoint_norm for each in windows]
    assert max(norms) < 4 * np.median(norms)


def test_the_delay_of_a_causal_filter_is_undone():
    """A filter that has run forward twice then equals one that has run forward and backward."""
    pulse = obspy.Trace(np.exp(-(((np.arange(3000) - 1000) / 20) ** 2)), {"delta": 0.5})
    options = {"freqmin": 0.02, "freqmax": 0.035, "corners": 3}
    expected = pulse.copy().filter("bandpass", zerophase=True, **options).data
    late = from_trace(Path(), 1, pulse.filter("bandpass", **options).filter("bandpass", **options))
    causal = CausalFilter((0.02, 0.035), 3, 2)
    found = causal.undone(AssignedRecording(None, None, late, 0.0)).recording.samples
    assert causal.delay == pytest.approx(2 * 2 / (np.pi * 0.015), rel=1e-3)
    assert len(found) == 3000 - round(causal.delay / 0.5)
    assert found == pytest.approx(expected[: len(found)], abs=0.005 * expected.max())


@pytest.mark.slow
def test_the_causal_filter_of_lasif_is_recognised(shared, tmp_path, no_report_images):
    assert main(["init", str(shared / "data/quakes_turkey_asdf"), "--out", str(tmp_path)]) == 0
    for gather in seistomo.load(tmp_path / "seistomo.toml").data():
        vertical = [each.component == "Z" for each in gather.channels]
        peaks = gather.times.values[abs(gather.traces[vertical]).argmax(axis=1)]
        assert gather.offsets[vertical] / peaks == pytest.approx(3400, rel=0.15)  # at about 36 s
