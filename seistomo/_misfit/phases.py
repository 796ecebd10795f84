"""Misfits that take arrival time, envelope and phase apart, and so skip cycles less easily."""

import numpy as np
from scipy import fft

from seistomo._base.linear import doubled, from_spectrum, scaling, to_spectrum
from seistomo._base.traced import Traced

_WATER_LEVEL = 1e-4
"""On a squared envelope, relative to the recorded trace's largest."""

_TINY = 1e-200


def traveltime(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """Half the squared delay."""
    return delays(synthetic, observed, interval).power() / 2


def delays(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """The seconds by which each recording lags its synthetic, where their correlation peaks.

    Newton's method finds the peak between samples. Its last step is traced: the step is zero, and
    its derivative is that of the peak's place.
    """
    count = observed.shape[1]
    padded = doubled(count)
    transform, omega = to_spectrum(count, padded), 2 * np.pi * fft.rfftfreq(padded, interval)
    cross = synthetic.through(transform).conj() * transform.apply(observed)
    lags = fft.fftfreq(4 * padded) * padded * interval
    lag = lags[fft.irfft(cross.value, 4 * padded).argmax(axis=1), None]
    for _ in range(6):
        shifted = cross * np.exp(1j * omega * lag)
        sharpness = (omega**2 * shifted.value.real).sum(axis=1, keepdims=True)
        found = (shifted * (1j * omega)).real().sum(axis=1) / np.maximum(sharpness, _TINY) + lag
        lag = found.value
    return found


def envelope(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """Half the integral of the squared difference between the envelopes."""
    ours, theirs = _analytic(synthetic), _analytic(Traced(observed)).value
    floor = _WATER_LEVEL * _peak(theirs)
    difference = (ours.power() + floor) ** 0.5 - np.sqrt(abs(theirs) ** 2 + floor)
    return difference.power().sum(axis=1) * (interval / 2)


def instantaneous_phase(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    return _phase_difference(_analytic(synthetic), _analytic(Traced(observed)).value)


def time_frequency_phase(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """The phase difference of Gabor transforms, so overlapping and dispersed waves count apart."""
    count = observed.shape[1]
    power = (abs(fft.rfft(observed)) ** 2).sum(axis=0) + _TINY
    period = min(power.sum() / (power @ fft.rfftfreq(count)), count)  # in samples
    away = (np.arange(count) - np.arange(0, count, period)[:, None, None]) / period
    bells, transform = np.exp(-(away**2) / 2), to_spectrum(count, count)
    return _phase_difference(
        (synthetic * bells).through(transform), transform.apply(observed * bells)
    )


def _phase_difference(ours: Traced, theirs: np.ndarray) -> Traced:
    """For each trace, half the mean squared difference, weighted by the recording's energy.

    It is taken between points on the unit circle, so no phase has to be unwrapped. The channels
    are the second axis from the end.
    """
    over = (*range(theirs.ndim - 2), -1)
    recorded = abs(theirs) ** 2
    weights = recorded / (recorded.sum(over, keepdims=True) + _TINY)

    def phasor(values: Traced) -> Traced:
        energy = values.power()
        return values / (energy + _WATER_LEVEL * (energy * weights).sum(over) + _TINY) ** 0.5

    return ((phasor(ours) - phasor(Traced(theirs)).value).power() * weights).sum(over) / 2


def _analytic(traces: Traced) -> Traced:
    count = traces.value.shape[1]
    padded = doubled(count)
    hilbert = to_spectrum(count, padded) >> scaling(np.array(-1j)) >> from_spectrum(count, padded)
    return traces + traces.through(hilbert) * np.array(1j)


def _peak(signal: np.ndarray) -> np.ndarray:
    return (abs(signal) ** 2).max(axis=1, keepdims=True) + _TINY
