"""Multitaper delays, windows by phase and band, and the weights of windows."""

from dataclasses import replace

import numpy as np
import obspy.taup
import pytest

import seistomo
from seistomo._base.autodiff import Variable, vector_jacobian_product
from seistomo._base.signals import Times, band_pass, resampling
from seistomo.io import read_windows, write_windows
from seistomo.io.model_files import STANDARD_EARTHS, read_model_file
from seistomo.misfit import MisfitSettings, WindowCriteria, multitaper_delays
from seistomo.misfit.multitaper import _tapered_spectra
from seistomo.misfit.phases import Arrivals, first_arrivals
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.misfit.window_measurements import dominance, measured_windows
from seistomo.misfit.window_picking import pick_windows
from seistomo.misfit.window_weights import balanced, with_limited_norms, without_outliers
from seistomo.model.sphere import EARTH_RADIUS
from seistomo.survey import Gather, MeasurementWindow, MeasurementWindows, Wavelet
from surveys import shot
from theory import ricker

TIMES, WAVELET = Times(0, 1.0, 900), Wavelet.ricker(0.03, 50)


def dispersed(delay, centre=400.0):
    """Return a broad pulse in which each frequency is late by a function of the frequency."""
    f = np.fft.rfftfreq(TIMES.count)
    return np.fft.irfft(np.exp(-((f / 0.1) ** 4) - 2j * np.pi * f * (centre + delay(f))))


def gather(traces):
    layout = shot("sh", (0, 0), [(10 + n, 0) for n in range(len(traces))], WAVELET, TIMES)
    return Gather.from_traces(layout.source, layout.channels, TIMES, np.array(traces))


def test_a_known_dispersion_is_measured(measured):
    def delay(f):
        return 7.3 - 60 * f

    traces = dispersed(np.zeros_like), 3 * dispersed(delay)
    frequencies, found = multitaper_delays(*traces, 1.0, (0.02, 0.06), (100, 700))
    assert measured(abs(found - delay(frequencies)).max()) < 0.1


def test_the_tapered_spectra_have_their_transpose(random):
    tapers, frequencies = random.standard_normal((5, 2, 40)), random.uniform(0, 0.3, (2, 6))
    operator = _tapered_spectra(tapers, np.arange(40.0), frequencies)
    x, y = random.standard_normal((2, 40)), random.standard_normal((2, 5, 6, 2)) @ [1, 1j]
    assert np.vdot(y, operator.apply(x)).real == pytest.approx(np.vdot(operator.transpose(y), x))


@pytest.mark.parametrize("kind", ["multitaper", "waveform"])
def test_the_adjoint_source_of_windows_in_bands_matches_differences(kind, random, measured):
    noise = band_pass(TIMES, (0.01, 0.08)).apply(random.standard_normal((3, 2, TIMES.count)))
    observed = dispersed(lambda f: 4 - 30 * f) + 0.02 * noise[0]
    synthetic = dispersed(np.zeros_like) + 0.02 * noise[1]
    windows = [MeasurementWindow("0", "N", 250, 560), MeasurementWindow("1", "N", 300, 520, 0.5)]
    given, bands = MeasurementWindows({"S": windows}), [(0.01, 0.04), (0.03, 0.08)]
    settings = MisfitSettings(kind, windows=given, bands=bands)
    misfit = ShotMisfit.of(gather(observed), settings, WAVELET, "velocity")
    assert len(misfit.windows) == 4
    synthetic, change = (
        each @ resampling(TIMES, misfit.observed.times).T for each in (synthetic, noise[2])
    )

    def value(step):
        return misfit.fit(synthetic + step * change).value.misfit

    variable = Variable(synthetic)
    total = misfit._measure(misfit.filtered(variable), WAVELET)[0].total
    [source] = vector_jacobian_product([(total, 1.0)], [variable])
    difference = (value(1e-6) - value(-1e-6)) / 2e-6
    assert measured(abs(np.vdot(source, change) / difference - 1)) < 1e-6


def test_each_band_has_its_own_windows_and_measurements(tmp_path):
    """The recording is twice as strong, and is late by 3 s below 0.03 Hz and early by 1 s above."""
    observed = 2 * dispersed(lambda f: np.interp(f, [0.025, 0.035], [3, -1]))
    settings = MisfitSettings("multitaper", bands=[(0.008, 0.018), (0.045, 0.08)])
    whole = ShotMisfit.of(gather([observed]), replace(settings, bands=()), WAVELET, "velocity")
    fit = whole.fit(dispersed(np.zeros_like)[None] @ resampling(TIMES, whole.observed.times).T)
    picked = pick_windows([fit], settings, WindowCriteria())
    shots = [
        ShotMisfit.of(gather([observed]), replace(settings, windows=picked), WAVELET, "velocity")
    ]
    windows = measured_windows(shots, [fit])
    low, high = windows.by_source["S"]
    assert (low.band, high.band) == settings.bands
    assert [low.quality[1], high.quality[1]] == pytest.approx([3, -1], abs=0.15)
    assert [low.misfit, high.misfit] == pytest.approx([4.5, 0.5], rel=0.15)
    assert [low.amplitude, high.amplitude] == pytest.approx([np.log(2)] * 2, abs=0.03)
    write_windows(tmp_path / "windows.csv", windows)
    assert read_windows(tmp_path / "windows.csv").digest == windows.digest


def test_bands_outside_the_band_are_refused():
    with pytest.raises(seistomo.InputError, match="`bands` reaches beyond the `band`"):
        MisfitSettings(band=(0.02, 0.05), bands=[(0.01, 0.03)])


@pytest.mark.parametrize(("name", "phase"), [("vp", "P"), ("vs", "S")])
def test_first_arrivals_on_a_sphere_are_those_of_taup(name, phase):
    table, degrees = read_model_file(STANDARD_EARTHS["ak135"]), np.array([0.5, 3, 12, 25])
    kept = table.coordinates["depth"] < 1.3e6
    axes = {"x": [0, 1e5], "y": [0, 1e5], "depth": table.coordinates["depth"][kept]}
    parameters = {key: values[kept] for key, values in table.parameters.items()}
    model = seistomo.Model("elastic", axes, parameters, centre=(0, 0), earth="sphere")
    taup = obspy.taup.TauPyModel("ak135")
    expected = [taup.get_travel_times(25, d, [phase, phase.lower()])[0].time for d in degrees]
    found = first_arrivals(model, name, 25e3, EARTH_RADIUS * np.radians(degrees))
    assert found == pytest.approx(expected, rel=0.01)


def test_phases_are_named_by_their_times_and_components():
    arrivals, times = Arrivals(p=250, s=450), (100, 260, 460, 600, 1200)
    assert [arrivals.phase(t, "Z", 20) for t in times] == ["", "P", "S", "Rayleigh", ""]
    assert [arrivals.phase(t, "T", 20) for t in times] == ["", "", "S", "Love", ""]


def test_only_the_named_phases_are_picked():
    """P comes at 200 s and S at 400 s, and a Rayleigh wave follows at 650 s."""
    axes = {"x": [0, 2e6], "depth": [0, 1e5]}
    model = seistomo.Model("elastic", axes, {"vp": 8000, "vs": 4000, "rho": 3000})
    layout = shot("elastic", (0, 0), [(1.6e6, 0)], WAVELET, TIMES)
    trace = sum(a * ricker(TIMES.values, 0.05, t) for a, t in [(0.05, 215), (1, 410), (1, 650)])
    recorded = Gather.from_traces(layout.source, layout.channels[-1:], TIMES, trace[None])
    fit = ShotMisfit.of(recorded, MisfitSettings(), WAVELET, "velocity").fit(trace[None])

    def picked(*phases):
        found = pick_windows([fit], MisfitSettings(), WindowCriteria(phases=phases), model)
        return {each.phase: (each.start + each.end) / 2 for each in found.by_source["S"]}

    expected = {"P": 215, "S": 410, "Rayleigh": 650}
    assert picked("P", "S", "Rayleigh") == pytest.approx(expected, abs=15)
    assert list(picked("S", "Love")) == ["S"]


def windows_of(**columns):
    """Return the windows of one source, each at its own station, from columns of fields."""
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    every = [MeasurementWindow(f"A{n}", "Z", 0, 1, **row) for n, row in enumerate(rows)]
    return MeasurementWindows({"S": every})


def weights(windows):
    return [each.weight for each in windows.by_source["S"]]


def test_each_category_gets_the_same_total_weight():
    found = weights(balanced(windows_of(phase=["P", "Rayleigh", "Rayleigh", "Rayleigh"])))
    assert found == pytest.approx([2, 2 / 3, 2 / 3, 2 / 3], rel=1e-3)


def test_a_wild_delay_loses_its_weight():
    delays = [*np.linspace(1, 3, 9), 30]
    *usual, wild = weights(without_outliers(windows_of(quality=[(1, d, 9) for d in delays])))
    assert usual == [1] * 9
    assert wild * 30**2 < 3**2, "it has less misfit than the largest usual delay"


def test_a_dominant_window_is_named_and_can_be_limited():
    windows = windows_of(adjoint_norm=[1.0] * 38 + [62.0])
    assert "from window A38.Z of S, 0 to 1 s (62%)" in dominance(windows)
    assert "from station A38 (62%)" in dominance(windows)
    limited = with_limited_norms(windows)
    assert weights(limited) == pytest.approx([1] * 38 + [3 / 62], rel=1e-3)
    assert not dominance(limited)
