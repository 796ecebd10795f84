"""Time axes, filters, tapers and wavelets."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import fft, special

from seistomo._base.linear import Linear, from_spectrum, scaling, to_spectrum
from seistomo._base.survey import Source, TimeFunction

Band = tuple[float, float]
"""Corner frequencies in Hz. A lower corner of 0 makes a low-pass."""

_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Times:
    """Evenly spaced times in seconds after a source's origin time."""

    start: float
    interval: float
    count: int

    @classmethod
    def spanning(cls, start: float, end: float, interval: float) -> Times:
        """Whole multiples of `interval` that cover `start` to `end`."""
        first, last = np.floor(start / interval + 1e-6), np.ceil(end / interval - 1e-6)
        return cls(float(first * interval), interval, int(last - first) + 1)

    @property
    def end(self) -> float:
        return self.start + (self.count - 1) * self.interval

    @property
    def values(self) -> np.ndarray:
        return self.start + self.interval * np.arange(self.count)


def ramp(fraction: np.ndarray) -> np.ndarray:
    """Half a cosine from 0, at and below 0, to 1, at and above 1."""
    return np.sin(np.pi / 2 * np.clip(fraction, 0, 1)) ** 2


def band_response(frequencies: np.ndarray, band: Band) -> np.ndarray:
    """The gain of a four-pole Butterworth filter run forward and backward."""
    low, high = band
    gain = 1 / (1 + (frequencies / high) ** 8)
    return gain * (1 - 1 / (1 + (frequencies / low) ** 8)) if low else gain


def band_pass(times: Times, band: Band, integrate: bool = False) -> Linear:
    """The zero-phase filter that recordings and synthetics both go through.

    It can integrate over time as well, if the band has a lower corner.
    """
    ringing = min(4 / (band[0] or band[1]) / times.interval, 8 * times.count)
    padded = fft.next_fast_len(times.count + int(ringing), real=True)
    frequencies = fft.rfftfreq(padded, times.interval)
    gain = band_response(frequencies, band)
    if integrate:
        gain = np.r_[0, gain[1:] / (2j * np.pi * frequencies[1:])]
    return to_spectrum(times.count, padded) >> scaling(gain) >> from_spectrum(times.count, padded)


def fourier(times: Times, frequencies: np.ndarray) -> Linear:
    """The integral of w(t) exp(-2 pi i f t) dt, at any frequencies."""
    turn = np.exp(-2j * np.pi * frequencies * times.interval)
    gain = np.exp(-2j * np.pi * frequencies * times.start) * times.interval
    gain *= frequencies < 0.5 / times.interval
    return Linear(
        lambda x: np.polyval(x[::-1], turn) * gain,
        lambda y: np.array([np.vdot(gain * turn**n, y).real for n in range(times.count)]),
    )


@dataclass(frozen=True, eq=False)
class Wavelet:
    """A band-limited function of time that multiplies a force, a moment or a pressure source."""

    times: Times
    samples: np.ndarray
    is_rate: bool = False
    """The samples are the time derivative: an earthquake's moment never returns to zero."""

    @classmethod
    @cache
    def of(cls, function: TimeFunction) -> Wavelet:
        half = max(function.half_duration, 1e-6)
        if function.shape == "ricker":
            return cls.ricker(1 / half, function.centre)
        if function.shape == "gaussian":  # SPECFEM's, with the decay that mimics a triangle
            pulse = cls.gaussian(1.628 / (np.pi * half), function.centre)
            times, shape = pulse.times, pulse.samples
        else:
            times, inside = (
                Times(function.centre - half, half / 32, 65),
                32 - abs(np.arange(-32, 33)),
            )
            shape = inside if function.shape == "triangle" else np.minimum(inside + 0.5, 1)
        return cls(times, shape / (shape.sum() * times.interval), function.is_step)

    @classmethod
    def gaussian(cls, frequency: float, delay: float) -> Wavelet:
        times = Times(delay - 1.25 / frequency, 1 / (16 * frequency), 41)
        return cls(times, np.exp(-((np.pi * frequency * (times.values - delay)) ** 2)))

    @classmethod
    def ricker(cls, frequency: float, delay: float) -> Wavelet:
        """The whole wavelet, also where it begins before the origin time."""
        bell = cls.gaussian(frequency, delay)
        return cls(bell.times, (1 + 2 * np.log(bell.samples)) * bell.samples)

    def spectrum(self, frequencies: np.ndarray) -> np.ndarray:
        return fourier(self.times, frequencies).apply(self.samples)

    def delayed(self, seconds: float) -> Wavelet:
        return replace(self, times=replace(self.times, start=self.times.start + seconds))

    def amplitudes(self) -> tuple[np.ndarray, np.ndarray]:
        """Finely spaced frequencies up to Nyquist, and the amplitude spectrum at them."""
        padded = fft.next_fast_len(max(4 * self.times.count, 2048))
        return fft.rfftfreq(padded, self.times.interval), abs(fft.rfft(self.samples, padded))

    @cached_property
    def highest(self) -> float:
        """The frequency above which the wavelet holds nothing that matters."""
        frequencies, amplitude = self.amplitudes()
        return float(frequencies[amplitude >= _NEGLIGIBLE * amplitude.max()][-1])

    @property
    def onset(self) -> float:
        """The time at which the wavelet first reaches 1% of its peak."""
        return float(self.times.values[abs(self.samples) >= 0.01 * abs(self.samples).max()][0])

    def limited_to(self, band: Band) -> Wavelet:
        """This wavelet without the frequencies that `band_pass` would remove in any case."""
        middle, width = 2.6 * band[1], 0.4 * band[1]
        if self.highest <= middle + 2.6 * width:
            return self
        times = Times.spanning(
            self.times.start - 1.2 / width, self.times.end + 1.2 / width, 0.1 / middle
        )
        frequencies = fft.rfftfreq(times.count, times.interval)
        gain = special.erfc((frequencies - middle) / width) / 2
        advance = np.exp(2j * np.pi * frequencies * times.start)
        samples = fft.irfft(self.spectrum(frequencies) * gain * advance, times.count)
        first, last = np.flatnonzero(abs(samples) > 0.1 * _NEGLIGIBLE * abs(samples).max())[[0, -1]]
        kept = Times(float(times.values[first]), times.interval, int(last - first) + 1)
        return Wavelet(kept, samples[first : last + 1] / times.interval, self.is_rate)


@dataclass(frozen=True, eq=False)
class Wavelets:
    """One given for all the sources, or an estimate for each, or else each source's own."""

    given: Wavelet | None = None
    estimate: bool = False

    @property
    def are_sources_own(self) -> bool:
        return self.given is None and not self.estimate

    def of(self, source: Source) -> Wavelet | None:
        """None where it is to be estimated."""
        return (
            Wavelet.of(source.time_function)
            if self.are_sources_own and source.time_function
            else self.given
        )
