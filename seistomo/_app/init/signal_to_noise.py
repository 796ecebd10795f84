"""The frequencies and the times at which body waves stand above the noise before them."""

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from seistomo._app.init.config_writer import rounded
from seistomo._app.init.first_breaks import threshold_picks
from seistomo._base.signals import Band, band_pass, ramp
from seistomo.misfit.bands import usable_band
from seistomo.processing.screening import thinned
from seistomo.survey.gather import Gather

_LEAST_SIGNAL_TO_NOISE = 3.0
"""The ratio of powers from which a frequency or a time counts as usable."""

_WEAKEST = 1e-4
"""The power, relative to the peak, below which a signal is not used even if it has no noise."""

_WIDEST_BAND = 6.0
"""The largest ratio of the band's corners. Each further octave would cost eight times as much."""

_MOST_SHOTS = 12


def signal_band(gathers: Sequence[Gather]) -> Band:
    """Return the band from the lowest usable frequency to the recordings' strongest ones."""
    some, usual = _some_of(gathers), usable_band(gathers)
    frequencies = np.linspace(0, usual[1], 200)
    signal, noise = np.mean([_powers(each, usual, frequencies) for each in some], axis=0)
    is_poor = (signal < _LEAST_SIGNAL_TO_NOISE * noise) | (signal < _WEAKEST * signal.max())
    poor = frequencies[is_poor & (frequencies < frequencies[signal.argmax()])]
    low = max(poor.max(initial=0), 4 / min(each.times.end for each in some), usual[1] / 50)
    low = min(low, usual[1] / 2)
    return rounded(low), rounded(min(usual[1], max(_WIDEST_BAND * low, usual[1] / 3)))


def last_reflection_time(gathers: Sequence[Gather], band: Band) -> float:
    """Return the latest time at which the nearer traces still record more than noise."""
    found = []
    for gather in _some_of(gathers):
        times, near = gather.times, gather.offsets <= np.quantile(gather.offsets, 0.25)
        squares = band_pass(times, band).apply(gather.traces[near]) ** 2
        power = np.median(
            ndimage.uniform_filter1d(squares, int(3 / band[1] / times.interval)), axis=0
        )
        noise = max(np.quantile(power, 0.1), _WEAKEST**2 * power.max())
        found.append(times.values[power >= min(_LEAST_SIGNAL_TO_NOISE * noise, power.max())][-1])
    return float(np.quantile(found, 0.75))


def _some_of(gathers: Sequence[Gather]) -> list[Gather]:
    return [thinned(each) for each in gathers[:: 1 + len(gathers) // _MOST_SHOTS]]


def _powers(gather: Gather, band: Band, frequencies: np.ndarray) -> np.ndarray:
    """Return the typical power spectra after the first breaks and before them, in equal windows.

    The traces with the latest first breaks are used, as they have the most noise to measure.
    """
    times, picks = gather.times, threshold_picks(gather, band, 0.05)
    is_late = picks >= np.median(picks)
    traces, onsets = gather.traces[is_late], picks[is_late, None] - 1.5 / band[1]
    lengths = np.maximum(onsets - times.start, 2 / band[1])
    spectra = []
    for start in onsets - lengths / 4, onsets - lengths:
        fraction = (times.values - start) / lengths
        tapered = traces * ramp(4 * fraction) * ramp(4 * (1 - fraction))
        spectra.append(abs(fft.rfft(tapered, 4 * times.count)) ** 2)
    own = fft.rfftfreq(4 * times.count, times.interval)
    typical = np.median(spectra / (spectra[0].sum(axis=1, keepdims=True) + 1e-300), axis=1)
    is_measurable = np.median(onsets - times.start) > 4 / band[1]
    return np.array([np.interp(frequencies, own, each) for each in typical]) * [
        [1],
        [is_measurable],
    ]
