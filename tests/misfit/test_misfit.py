"""Tests of the misfits, wavelet estimation and band selection, on gathers of shifted wavelets."""

import pickle

import numpy as np
import obspy
import pytest
from scipy import signal

from seistomo._base.autodiff import Variable
from seistomo._base.errors import InputError
from seistomo._base.signals import Times, band_pass
from seistomo.misfit import misfit_function
from seistomo.misfit.bands import multiscale_bands, usable_band
from seistomo.misfit.kinds import KINDS
from seistomo.misfit.residuals import delays
from seistomo.misfit.settings import MisfitSettings, TimeWindow
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.survey.gather import Gather
from seistomo.survey.wavelet import Wavelet
from surveys import error, samples, shot
from theory import ricker

TIMES, RICKER, OFFSETS = Times(0, 0.002, 400), Wavelet.ricker(15, 0.1), np.arange(10.0, 70, 10)


def arrivals(times, velocity):
    return ricker(times.values, 15, 0.1 + OFFSETS[:, None] / velocity) / np.sqrt(OFFSETS[:, None])


def gather(traces):
    layout = shot("sh", (0, 0), [(x, 0) for x in OFFSETS], RICKER, TIMES)
    return Gather.from_traces(layout.source, layout.channels, TIMES, traces)


def misfit(settings, synthetic):
    shot_misfit = ShotMisfit.of(gather(arrivals(TIMES, 200)), settings, RICKER, "velocity")
    return shot_misfit.fit(synthetic).value.misfit


@pytest.mark.parametrize("wavelet", [RICKER, None])
@pytest.mark.parametrize(
    ("kind", "normalise"),
    [("waveform", "none"), ("waveform", "trace"), ("waveform", "shot"), ("waveform", "station")]
    + [(kind, "none") for kind in list(KINDS)[1:]],
)
def test_adjoint_sources_match_differences_through_all_the_processing(
    kind, normalise, wavelet, random
):
    settings = MisfitSettings(
        kind, (5, 25), window=TimeWindow(0.02, 0.2, 400, 180), normalise=normalise
    )
    shot_misfit = ShotMisfit.of(gather(arrivals(TIMES, 200)), settings, wavelet, "velocity")
    synthetic = arrivals(shot_misfit.shot.times, 215)
    perturbation = 1e-7 * random.standard_normal(synthetic.shape)
    ahead, behind = (
        shot_misfit.fit(synthetic + c).value.misfit for c in (perturbation, -perturbation)
    )
    assert (ahead - behind) / 2 == pytest.approx(
        np.vdot(shot_misfit.adjoint_source(synthetic)[1], perturbation), rel=1e-6
    )


def test_values_of_the_misfits():
    observed = arrivals(TIMES, 200)
    assert misfit(MisfitSettings("correlation"), observed * OFFSETS[:, None]) == pytest.approx(
        0, abs=1e-9
    )
    assert misfit(MisfitSettings("correlation"), -observed) == pytest.approx(2 * len(OFFSETS))
    for normalise in ("trace", "shot"):
        assert misfit(MisfitSettings(normalise=normalise), 3 * observed) == pytest.approx(
            2**2 / 2 * len(OFFSETS)
        )


def test_a_time_window_mutes_what_lies_outside_it():
    late = arrivals(TIMES, 200) + ricker(TIMES.values, 15, 0.35 + OFFSETS[:, None] / 200)
    assert misfit(MisfitSettings(window=TimeWindow(end=0.25, slowest=200)), late) < 1e-12 * misfit(
        MisfitSettings(), late
    )


def test_the_filter_is_a_zero_phase_butterworth():
    times = Times(0, 0.0005, 8000)
    pulse = expected = ricker(times.values, 15, 2.0)
    for corner, kind in ((6, "highpass"), (20, "lowpass")):
        expected = signal.sosfiltfilt(
            signal.butter(4, corner, kind, fs=2000, output="sos"), expected
        )
    assert error(band_pass(times, (6, 20)).apply(pulse), expected) < 1e-3


@pytest.mark.parametrize("kind", ["waveform", "correlation"])
@pytest.mark.parametrize("quantity", ["displacement", "velocity"])
def test_wavelet_estimation_recovers_the_wavelet(line, kind, quantity):
    """In the true model, the synthetics then match in polarity, amplitude and time."""
    settings = {"survey.quantity": quantity, "model.vs": 210, "survey.duration": 0.7}
    line.observe(*(f"{key}={value}" for key, value in settings.items()))
    estimating = {
        "survey.wavelet": {"kind": "estimate"},
        "misfit": {"kind": kind, "band": [0, 45]},
        "data.point_to_line": "none",
    }
    found = line.load(settings | estimating).forward()["S2"]
    assert error(samples(found), samples(line.recorded("S2"))) < 0.02


def test_bands_follow_the_spectrum_and_ignore_mains_hum():
    """A Ricker wavelet has 0.5% of its energy below 0.32 of its peak frequency, 75% below 1.29."""
    traces = arrivals(TIMES, 200)
    traces[2] += 10 * np.sin(2 * np.pi * 50 * TIMES.values)
    low, high = usable_band([gather(traces)])
    assert (low, high) == pytest.approx((0.32 * 15, 1.29 * 15), rel=0.1)
    assert multiscale_bands((5, 20), 5) == [(5, 8.5), (5, 11), (5, 15), (5, 20)]
    assert multiscale_bands((10, 15), 5) == [(10, 15)]


@pytest.mark.parametrize("interval", [0.002, 0.005])
@pytest.mark.parametrize("shift", [-0.3, 0.3, 3.7])
def test_delays_are_found_between_samples_and_in_seconds(shift, interval):
    t = interval * np.arange(300)[None]
    found = delays(
        Variable(ricker(t, 15, 0.3)), 7 * ricker(t, 15, 0.3 + shift * interval), interval
    )
    assert found.value.item() == pytest.approx(shift * interval, rel=1e-6)


@pytest.mark.parametrize(
    ("component", "expected"), [("Z", [1, 0, 92]), ("R", [1, 2, 353]), ("T", [11, 2, -129])]
)
def test_delays_agree_with_pyadjoint(shared, component, expected, measured):
    """pyadjoint 0.2.3 finds these delays in whole samples, with a Hann taper on each end."""
    observed, synthetic = (
        obspy.read(shared / f"data/pyadjoint_example/{name}_processed.mseed")
        .select(component=component)[0]
        .data
        for name in ("observed", "synthetic")
    )
    found = []
    for first, last in ((750, 950), (1450, 1700), (2100, 2800)):
        part, taper = np.s_[None, first : last + 1], signal.windows.tukey(last + 1 - first, 0.5)
        found.append(
            delays(Variable(synthetic[part] * taper), observed[part] * taper, 1.0).value.item()
        )
    assert measured(abs(np.subtract(found, expected)).max()) <= 0.5


def test_the_envelope_misfit_ignores_phase_and_the_phase_misfits_ignore_amplitude():
    """A wave packet has its phase rotated by 0.2 radians, or its amplitude tripled."""
    gaussian = np.exp(-(((TIMES.values[None] - 0.4) / 0.1) ** 2))
    packet, rotated = (gaussian * np.cos(150 * TIMES.values + phase) for phase in (0, 0.2))

    def value(kind, synthetic):
        return misfit_function(kind)(synthetic, packet, TIMES.interval)[0]

    assert value("envelope", rotated) < 1e-12
    assert value("envelope", 3 * packet) == pytest.approx(2 * 0.1 * np.sqrt(np.pi / 2), rel=0.01)
    for kind in ("phase", "time-frequency"):
        assert value(kind, 3 * packet) < 1e-20
        assert value(kind, 3 * rotated) == pytest.approx(1 - np.cos(0.2), rel=0.01)


@pytest.mark.parametrize("kind", [each for each in KINDS if each != "multitaper"])
def test_a_built_in_misfit_gives_the_same_adjoint_source_as_a_users_function(kind):
    """A function is not told the band, which the multitaper misfit uses."""

    def wrapped(*arguments):
        return misfit_function(kind)(*arguments)

    results = []
    for each in kind, wrapped:
        settings = MisfitSettings(each, (5, 25), normalise="trace")
        shot_misfit = ShotMisfit.of(gather(arrivals(TIMES, 200)), settings, RICKER, "velocity")
        results.append(shot_misfit.adjoint_source(arrivals(shot_misfit.shot.times, 215)))
    (expected, expected_source), (found, source) = results
    assert found.misfit == pytest.approx(expected.misfit, rel=1e-12)
    assert error(source, expected_source) < 1e-12


def test_the_waveform_function_is_least_squares_and_takes_a_single_trace(random):
    synthetic, observed = random.standard_normal((2, 50))
    value, derivative = misfit_function("waveform")(synthetic, observed, 0.01)
    assert value == pytest.approx(((synthetic - observed) ** 2).sum() * 0.01 / 2)
    np.testing.assert_allclose(derivative, (synthetic - observed) * 0.01)


def test_a_misfit_function_can_be_pickled_and_stands_for_its_name():
    function = pickle.loads(pickle.dumps(misfit_function("envelope")))
    assert MisfitSettings(function) == MisfitSettings("envelope")


def test_misfit_functions_refuse_bad_input():
    with pytest.raises(InputError, match="Did you mean traveltime"):
        misfit_function("travel-time")
    with pytest.raises(InputError, match=r"shape \(2, 5\), and `observed` has shape \(5,\)"):
        misfit_function("waveform")(np.ones((2, 5)), np.ones(5), 0.01)
    with pytest.raises(InputError, match="`interval` is 0"):
        misfit_function("waveform")(np.ones(5), np.ones(5), 0)
    with pytest.raises(InputError, match="must return two things"):
        misfit(MisfitSettings(lambda s, d, interval: 1.0), arrivals(TIMES, 215))


def test_a_users_misfit_goes_through_the_same_chain(line):
    def squares(synthetic, observed, interval):
        return ((synthetic - observed) ** 2).sum() * interval / 2, (synthetic - observed) * interval

    settings = {"misfit.band": [5, 20], "misfit.normalise": "trace"}
    expected = line.observe().load(settings).gradient()
    found = line.load(settings | {"misfit.kind": squares}).gradient()
    assert found[0] == pytest.approx(expected[0], rel=1e-12)
    assert error(found[1]["vs"], expected[1]["vs"]) < 1e-5


def test_agc_weighs_a_weak_arrival_far_more_than_correlation_does():
    def record(weak_delay=0.0, strong_delay=0.0):
        weak, strong = (
            ricker(TIMES.values, 30, t) for t in (0.15 + weak_delay, 0.6 + strong_delay)
        )
        return (0.1 * weak + strong)[None]

    def weak_over_strong(kind):
        weak, strong = (
            misfit_function(kind)(each, record(), TIMES.interval)[0]
            for each in (record(weak_delay=0.002), record(strong_delay=0.002))
        )
        return weak / strong

    assert weak_over_strong("correlation") == pytest.approx(0.1**2, rel=0.05)
    assert weak_over_strong("agc") > 0.1
    assert misfit_function("agc")(7 * record(), record(), TIMES.interval)[0] < 1e-12


def test_the_matching_filter_grows_with_a_delay_of_many_cycles(random):
    """Its mean lag tends to the delay itself, whatever arrives later or however noisy the data."""
    times = 0.004 * np.arange(600)

    def trace(delay):
        phase = (np.pi * 10 * (times - 0.9 - delay)) ** 2
        return (1 - 2 * phase) * np.exp(-phase)

    observed, delays = trace(0) + 2 * trace(1.1), np.linspace(0, 0.6, 31)
    function = misfit_function("matching-filter")
    for sign in 1, -1:
        values = [function(trace(sign * each), observed, 0.004)[0] for each in delays]
        assert (np.diff(values) > 0).all()
        assert 2 * values[-1] == pytest.approx(0.6, rel=0.03)
    noisy = observed + 0.01 * random.standard_normal(600)
    assert (np.diff([function(trace(each), noisy, 0.004)[0] for each in delays[::3]]) > 0).all()
