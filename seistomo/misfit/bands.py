"""Choosing frequency bands from the spectrum of the recordings."""

from collections.abc import Sequence
from math import ceil, log

import numpy as np
import scipy
from scipy import fft

from seistomo._base.signals import Band
from seistomo.processing.screening import thinned
from seistomo.survey.gather import Gather

_CORNER_RATIO = 1.4
"""The ratio of successive stages' upper corners. It is small enough to avoid cycle skipping."""


def mean_spectrum(gathers: Sequence[Gather]) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies in Hz, and the fraction of a typical trace's energy at each."""
    longest = max(gather.times.count * gather.times.interval for gather in gathers)
    nyquist = min(0.5 / gather.times.interval for gather in gathers)
    frequencies = np.arange(0, nyquist, 0.25 / longest)
    total = np.zeros_like(frequencies)
    for gather in map(thinned, gathers):
        count = gather.times.count
        taper = np.r_[np.ones(count // 2), scipy.signal.windows.tukey(count, 0.2)[count // 2 :]]
        power = abs(fft.rfft(gather.traces * taper, 4 * count)) ** 2
        fractions = power / (power.sum(axis=1, keepdims=True) + np.finfo(float).tiny)
        typical = np.median(fractions, axis=0)  # The median ignores mains hum on a few channels.
        total += np.interp(frequencies, fft.rfftfreq(4 * count, gather.times.interval), typical)
    return frequencies, total / total.sum()


def usable_band(gathers: Sequence[Gather]) -> Band:
    """Return the band that leaves out the lowest 0.5% and the highest 25% of the signal's energy.

    The noise floor is estimated from the upper half of the spectrum, and is subtracted first. The
    band is at least an octave wide.
    """
    frequencies, energy = mean_spectrum(gathers)
    above_noise = np.maximum(energy - 2 * np.median(energy[len(energy) // 2 :]), 0)
    energy = above_noise if above_noise.any() else energy
    low, high = np.interp([0.005, 0.75], np.cumsum(energy) / energy.sum(), frequencies)
    low = max(low, frequencies[4])  # This is one cycle in the longest record.
    return _rounded(low), _rounded(max(high, 2 * low))


def multiscale_bands(band: Band, lowest_signal: float) -> list[Band]:
    """Return the bands of a multiscale inversion, which all have the lower corner of `band`.

    The first holds about an octave above `lowest_signal`, in Hz, and the last is the whole band.
    """
    first = min(1.7 * max(band[0], lowest_signal), band[1])
    steps = ceil(log(band[1] / first, _CORNER_RATIO) - 0.3)
    upper_corners = np.geomspace(first, band[1], steps + 1)[:-1]
    return [*((band[0], _rounded(high)) for high in upper_corners), band]


def _rounded(frequency: float) -> float:
    """Round to two significant digits."""
    return float(f"{frequency:.2g}")
