"""Tests of measurement windows, their table, and the weights of traces and sources."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import seistomo
from seistomo._base.signals import Times
from seistomo.io.windows import read_windows, write_windows
from seistomo.misfit.settings import MisfitSettings, WindowCriteria
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.misfit.weights import density_weights, noise_weights
from seistomo.misfit.window_picking import pick_windows
from seistomo.survey.gather import NOISE_BINS, Gather
from seistomo.survey.wavelet import Wavelet
from seistomo.survey.windows import MeasurementWindow, MeasurementWindows
from surveys import shot
from theory import ricker

TIMES, RICKER = Times(0, 0.002, 700), Wavelet.ricker(15, 0.1)


def pulses(*arrivals):
    return sum(amplitude * ricker(TIMES.values, 15, time) for amplitude, time in arrivals)


def gather(traces, noise=0.0):
    layout = shot("sh", (0, 0), [(10 + n, 0) for n in range(len(traces))], RICKER, TIMES)
    whole = Gather.from_traces(layout.source, layout.channels, TIMES, np.array(traces))
    at_15_hz = np.arange(len(NOISE_BINS) - 1) == np.searchsorted(NOISE_BINS, 15)
    return replace(whole, noise=whole.noise + np.square(noise)[..., None] * at_15_hz)


def test_windows_are_picked_only_where_every_criterion_is_met():
    """Each trace has a first arrival that fits, and a second that fits or fails one criterion."""
    second_arrivals = {
        "similar": (1, 0.906),
        "late": (1, 0.95),
        "reversed": (-1, 0.9),
        "too strong": (5, 0.9),
        "absent": (0, 0.9),
        "noisy": (1, 0.9),
    }
    recorded = gather(
        [pulses((1, 0.3), each) for each in second_arrivals.values()], [0, 0, 0, 0, 0, 0.3]
    )
    fit = ShotMisfit.of(recorded, MisfitSettings(), RICKER, "velocity").fit(
        np.tile(pulses((1, 0.3), (1, 0.9)), (6, 1))
    )
    windows = pick_windows([fit], MisfitSettings(), WindowCriteria()).by_source["S"]

    def containing(time):
        return [
            window for window in windows if window.start < time - 0.05 and time + 0.05 < window.end
        ]

    assert [window.station for window in containing(0.3)] == list("01234")
    (late,) = containing(0.9)
    assert (late.station, late.quality[1]) == ("0", pytest.approx(0.006, abs=3e-4))
    assert len(windows) == 6


def test_each_window_has_its_own_delay_and_weight():
    windows = MeasurementWindows(
        {
            "S": [
                MeasurementWindow("0", "N", 0.1, 0.5),
                MeasurementWindow("0", "N", 0.7, 1.1, weight=3),
            ]
        }
    )
    recorded = gather([pulses((1, 0.304), (1, 0.893))])
    shot_misfit = ShotMisfit.of(
        recorded, MisfitSettings("traveltime", windows=windows), RICKER, "velocity"
    )
    found = shot_misfit.fit(pulses((1, 0.3), (1, 0.9))[None]).value.misfit
    assert found == pytest.approx((0.004**2 + 3 * 0.007**2) / 2, rel=1e-4)


def test_names_are_escaped_for_spreadsheets_and_read_back(tmp_path):
    windows = MeasurementWindows(
        {
            "=1+1": [MeasurementWindow("@A,B", "Z", -1.5, 2.0, 0.5)],
            "'007": [MeasurementWindow("01", "R", 0.0, 1.0)],
        }
    )
    write_windows(tmp_path / "windows.csv", windows)
    _, *rows = csv.reader((tmp_path / "windows.csv").read_text().splitlines())
    assert [row[:2] for row in rows] == [["'=1+1", "'@A,B"], ["''007", "01"]]
    assert read_windows(tmp_path / "windows.csv", []).by_source == windows.by_source


def test_an_edited_table_is_used_and_the_earlier_result_is_kept(line, no_report_images):
    settings = "misfit.windows=auto", "inversion.stages=[{band=[5,20],iterations=1}]"
    assert line.observe().run("invert", *settings) == 0
    first, table = line.summary(), line.folder / "out/windows/stage-01.csv"
    assert line.run("invert", *settings) == 0
    assert line.summary()["history"] == first["history"]
    assert not (line.folder / "out/earlier-1").exists()

    rows = table.read_text().splitlines()
    table.write_text("\n".join(row for row in rows if not row.startswith("S1,R8")))
    assert line.run("invert", *settings) == 0
    assert line.summary()["history"][0]["misfit"] < first["history"][0]["misfit"]
    (new,) = (each for each in line.summary()["rejected"] if each not in first["rejected"])
    assert (new["source"], new["reason"][:9]) == ("S1", "no window")
    assert (line.folder / "out/earlier-1/model.h5").exists()


def test_windows_that_adjoint_wrote_give_the_same_misfit(line):
    assert line.observe().run("adjoint", "misfit.windows=auto") == 0
    again = line.load({"misfit.windows": "out/windows.csv"}).misfit()
    assert again == pytest.approx(line.summary()["misfit"], rel=1e-6)
    with pytest.raises(seistomo.InputError, match="No part of any recording is like"):
        line.load({"misfit.windows": {"correlation": 1}}).misfit()


def test_noise_weights_are_one_over_the_variance():
    noisy = gather(np.ones((3, TIMES.count)), [0, 0.1, 0.3])
    assert noise_weights(noisy, None, 0.1) == pytest.approx([1, 1 / 2, 1 / 10])


def test_density_weights_are_lower_for_clustered_stations():
    weights = density_weights([(0, 0), (1, 0), (0, 1), (1, 1), (100, 0), (0, 100), (100, 100)])
    assert weights.mean() == pytest.approx(1)
    assert 1.5 < weights[4:].min() / weights[:4].max() <= 4
