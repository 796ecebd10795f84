"""Multitaper traveltimes: a window's delay as a function of frequency (Zhou and others, 2004).

The recording is first aligned with its synthetic by their cross-correlation. Both are then
multiplied by each of five Slepian tapers, and the phase of the summed cross-spectra gives the
delay that remains at each frequency. The tapers and the weights are those that Pyadjoint and
SPECFEM's measure_adj have by default, but the adjoint source is the exact derivative.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import fft

from seistomo._base.arguments import check_positive
from seistomo._base.autodiff import Variable
from seistomo._base.errors import InputError
from seistomo._base.linear import Linear, from_spectrum, padded_length, to_spectrum
from seistomo._base.signals import Band, ramp
from seistomo.misfit.residuals import delays

_TAPERS, _TIME_BANDWIDTH = 5, 4.0

_TAPERED_FRACTION = 0.15
"""The part of a window, at each end, that a cosine tapers before the Slepian tapers do."""

_FREQUENCIES = 24
"""The frequencies of a band at which a delay is measured. The tapers smooth over several."""

_WATER_LEVEL = 0.02
"""The amplitude, relative to a window's spectral peak, below which a frequency hardly counts."""


@dataclass(frozen=True, eq=False)
class Windows:
    """Where and at which frequencies each of some traces is measured."""

    edges: np.ndarray
    """[trace, (start, end)], in seconds after the first sample."""
    bands: np.ndarray
    """[trace, (low, high)], in Hz."""

    @classmethod
    def of_whole(cls, observed: np.ndarray, interval: float) -> "Windows":
        """Return each recording's span, and the band that holds 98% of the energy of all."""
        count, is_live = observed.shape[1], observed != 0
        ends = np.c_[is_live.argmax(axis=1), count - 1 - is_live[:, ::-1].argmax(axis=1)]
        power = abs(fft.rfft(observed, padded_length(count))) ** 2
        energy = np.cumsum((power / (power.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0))
        frequencies = fft.rfftfreq(padded_length(count), interval)
        band = np.interp([0.01 * energy[-1], 0.99 * energy[-1]], energy, frequencies)
        return cls(interval * ends, np.tile(band.clip(frequencies[1]), (len(observed), 1)))

    @property
    def frequencies(self) -> np.ndarray:
        """The frequencies [trace, frequency] at which the delays are measured, in Hz."""
        low, high = self.bands.T[:, :, None]
        return low + (high - low) * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES


def multitaper(
    synthetic: Variable, observed: np.ndarray, interval: float, windows: Windows | None = None
) -> Variable:
    """Return sqrt(W(f)) times the delay at each frequency, as [trace, frequency].

    The weights W sum to 1, so a delay that is the same at all frequencies has the misfit of
    "traveltime". The traces are not yet cut to their `windows`.
    """
    windows = windows or Windows.of_whole(observed, interval)
    found, weights = _delays_and_weights(synthetic, observed, interval, windows)
    return found * np.sqrt(weights)


def multitaper_delays(
    synthetic: ArrayLike,
    observed: ArrayLike,
    interval: float,
    band: Band,
    window: tuple[float, float] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Measure the delay of a recording behind its synthetic, as a function of frequency.

    Parameters
    ----------
    synthetic, observed : array_like, shape (time,)
        The two traces, which have been through the same band-pass.
    interval : float
        Their sample interval, in seconds.
    band : (float, float)
        The lowest and the highest frequency to measure, in Hz.
    window : (float, float), optional
        The times between which to measure, in seconds after the first sample. The default is all.

    Returns
    -------
    frequencies : numpy.ndarray
        The frequencies in Hz.
    delays : numpy.ndarray
        The delay at each in seconds, which is positive where the recording is the later.

    Examples
    --------
    >>> t = np.arange(400.0)
    >>> s, d = (np.exp(-(((t - t0) / 20) ** 2)) * np.sin((t - t0) / 5) for t0 in (200, 202.5))
    >>> frequencies, found = multitaper_delays(s, d, 1.0, (0.02, 0.05), (100, 300))
    >>> float(found.mean().round(2))
    2.5
    """
    check_positive("interval", interval, "seconds")
    s, d = np.asarray(synthetic, float), np.asarray(observed, float)
    if s.shape != d.shape or s.ndim != 1:
        raise InputError(
            f"`synthetic` has shape {s.shape}, and `observed` has shape {d.shape}. Give two traces "
            "of the same length."
        )
    end = interval * (len(s) - 1)
    window = window or (0.0, end)
    if not (0 < band[0] < band[1] <= 0.5 / interval and 0 <= window[0] < window[1] <= end):
        raise InputError(
            f"The `band` is {band} and the `window` {window}. Give ascending frequencies from "
            f"above 0 to {0.5 / interval:g} Hz, and ascending times from 0 to {end:g} s."
        )
    windows = Windows(np.array([window], float), np.array([band], float))
    found = _delays_and_weights(Variable(s[None]), d[None], interval, windows)[0]
    return windows.frequencies[0], found.value[0]


def _delays_and_weights(
    synthetic: Variable, observed: np.ndarray, interval: float, windows: Windows
) -> tuple[Variable, np.ndarray]:
    """Return the delays [trace, frequency], and weights that depend on the recordings alone."""
    count = observed.shape[1]
    times, (start, end) = interval * np.arange(count), windows.edges.T[:, :, None]
    fractions = (times - start) / np.maximum(end - start, interval)
    cosine = ramp(fractions / _TAPERED_FRACTION) * ramp((1 - fractions) / _TAPERED_FRACTION)
    observed = observed / (abs(cosine * observed).max(axis=1, keepdims=True) + 1e-300)
    synthetic = synthetic / (abs(cosine * synthetic.value).max(axis=1, keepdims=True) + 1e-300)
    lag = delays(synthetic * cosine, observed * cosine, interval)

    padded = padded_length(count)
    shift = (lag * (2j * np.pi * fft.rfftfreq(padded, interval))).exp()
    aligned = (shift * to_spectrum(count, padded).apply(observed)).through(
        from_spectrum(count, padded)
    )
    transform = _tapered_spectra(cosine * _slepian(fractions), times, windows.frequencies)
    cross = (aligned.through(transform) * synthetic.through(transform).conj()).sum(axis=1)
    z = cross.value + (cross.value == 0)
    phase = (cross.elementwise(np.log(z), 1 / z, -1 / z**2) * np.array(-1j)).real()
    phase = phase.through(Linear(lambda x: x[:, 0], lambda y: y[:, None]))

    power = (abs(transform.apply(observed)) ** 2).sum(axis=1)
    weights = power / (power + _WATER_LEVEL**2 * power.max(axis=1, keepdims=True) + 1e-300)
    weights *= 1 - np.cos(np.pi * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES) ** 10
    weights /= weights.sum(axis=1, keepdims=True) + 1e-300
    return lag - phase / (2 * np.pi * windows.frequencies), weights


def _tapered_spectra(tapers: np.ndarray, times: np.ndarray, frequencies: np.ndarray) -> Linear:
    """Return the map from traces to their spectra [trace, taper, frequency].

    `tapers` is [taper, trace, time].
    """
    by_trace = tapers.swapaxes(0, 1)
    waves = np.exp(-2j * np.pi * times[:, None] * frequencies[:, None, :])
    return Linear(
        lambda x: (by_trace * x[:, None]) @ waves,
        lambda y: (by_trace * (y @ waves.conj().swapaxes(1, 2)).real).sum(axis=1),
    )


def _slepian(fractions: np.ndarray) -> np.ndarray:
    """Return each Slepian taper at fractions of its length."""
    table = _slepian_table()
    return np.array([np.interp(fractions, np.linspace(0, 1, len(each)), each) for each in table])


@cache
def _slepian_table() -> np.ndarray:
    return scipy.signal.windows.dpss(512, _TIME_BANDWIDTH, _TAPERS)
