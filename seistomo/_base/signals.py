"""Time axes, and the tapers, filters, Fourier transforms and resampling that act along them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, sparse

from seistomo._base.linear import Linear, from_spectrum, scaling, to_spectrum

Band = tuple[float, float]
"""A frequency band, as its lower and upper corner frequencies in Hz, such as `(5.0, 25.0)`.

The corners are those of a zero-phase four-pole Butterworth filter. A lower corner of 0 makes it a
low-pass filter.
"""

_SINC_LOBES = 24
"""The number of zero crossings on each side of the resampling kernel."""

_KAISER_BETA = 9.0
"""The shape parameter of the Kaiser window that tapers the resampling kernel."""


@dataclass(frozen=True)
class Times:
    """An evenly sampled time axis, in seconds after a source's origin time.

    Parameters
    ----------
    start : float
        The time of the first sample, in seconds. It is negative if recording began before the shot.
    interval : float
        The sample interval, in seconds.
    count : int
        The number of samples.

    Examples
    --------
    >>> times = Times(start=-0.25, interval=0.25, count=4)
    >>> times.values.tolist()
    [-0.25, 0.0, 0.25, 0.5]
    >>> times.end
    0.5
    """

    start: float
    interval: float
    count: int

    @classmethod
    def spanning(cls, start: float, end: float, interval: float) -> Times:
        """Return the shortest time axis of whole multiples of `interval` that covers a span.

        Parameters
        ----------
        start, end : float
            The times to cover, in seconds.
        interval : float
            The sample interval, in seconds.

        Returns
        -------
        Times
            An axis that begins at or before `start`, and ends at or after `end`.

        Examples
        --------
        >>> Times.spanning(0.1, 0.9, 0.25)
        Times(start=0.0, interval=0.25, count=5)
        """
        # The margins keep round-off from adding a sample at either end.
        first = np.floor(start / interval + 1e-6)
        last = np.ceil(end / interval - 1e-6)
        return cls(float(first * interval), interval, int(last - first) + 1)

    @property
    def end(self) -> float:
        """The time of the last sample, in seconds."""
        return self.start + (self.count - 1) * self.interval

    @property
    def values(self) -> np.ndarray:
        """The times of all the samples, in seconds, with shape (count,)."""
        return self.start + self.interval * np.arange(self.count)


def ramp(fraction: np.ndarray) -> np.ndarray:
    """Return the cosine taper sin^2(pi x / 2), which is 0 for x <= 0 and 1 for x >= 1."""
    return np.sin(np.pi / 2 * np.clip(fraction, 0, 1)) ** 2


def band_response(frequencies: np.ndarray, band: Band) -> np.ndarray:
    """Return the gain of a four-pole Butterworth filter that is run forward and backward.

    It is the product of a low-pass, 1 / (1 + (f / high)^8), and, unless the lower corner is 0, a
    high-pass, 1 - 1 / (1 + (f / low)^8).
    """
    low, high = band
    gain = 1 / (1 + (frequencies / high) ** 8)
    return gain * (1 - 1 / (1 + (frequencies / low) ** 8)) if low else gain


def spanning_band(bands: Sequence[Band]) -> Band | None:
    """Return the narrowest band that holds all of some bands, or None if there are none."""
    return (min(low for low, _ in bands), max(high for _, high in bands)) if bands else None


def narrowing(times: Times, whole: Band | None, part: Band | None) -> Linear:
    """Return the filter that narrows traces from one band to a part of it, or leaves them as is.

    It has only the corners that the first filter lacks.
    """
    if part is None or part == whole:
        return scaling(np.ones(1))
    low, high = whole or (0.0, np.inf)
    return band_pass(times, (part[0] * (part[0] > low), part[1] if part[1] < high else np.inf))


def band_pass(times: Times, band: Band, integrate: bool = False) -> Linear:
    """Return the zero-phase band-pass filter that recordings and synthetics both go through.

    It acts along the last axis, which is padded so that the filter's ringing does not wrap round.
    With `integrate` it also integrates over time, for which the band needs a lower corner.
    """
    ringing_samples = min(4 / (band[0] or band[1]) / times.interval, 8 * times.count)
    padded = fft.next_fast_len(times.count + int(ringing_samples), real=True)
    frequencies = fft.rfftfreq(padded, times.interval)
    gain = band_response(frequencies, band)
    if integrate:
        gain = np.r_[0, gain[1:] / (2j * np.pi * frequencies[1:])]
    return to_spectrum(times.count, padded) >> scaling(gain) >> from_spectrum(times.count, padded)


def fourier(times: Times, frequencies: np.ndarray) -> Linear:
    """Return the Fourier transform W(f) = integral of w(t) exp(-2 pi i f t) dt, as an operator.

    The frequencies need not be evenly spaced, because the sum is evaluated as a polynomial in
    exp(-2 pi i f dt). The result is zero at and above the Nyquist frequency.
    """
    phase_step = np.exp(-2j * np.pi * frequencies * times.interval)
    gain = np.exp(-2j * np.pi * frequencies * times.start) * times.interval
    gain *= frequencies < 0.5 / times.interval
    return Linear(
        lambda x: np.polyval(x[::-1], phase_step) * gain,
        lambda y: np.array([np.vdot(gain * phase_step**n, y).real for n in range(times.count)]),
    )


@lru_cache(maxsize=2)  # Shot after shot asks for the same one.
def resampling(old: Times, new: Times) -> sparse.csr_array:
    """Return the matrix that resamples a trace by Kaiser-windowed sinc interpolation.

    It has zero phase and includes the anti-alias filter. Its response is flat to 1e-4 up to three
    quarters of the lower Nyquist frequency. Beyond its ends a trace counts as zero.
    """
    position = (new.values - old.start) / old.interval
    samples_coincide = abs(position - np.round(position[0]) - np.arange(new.count)).max() < 1e-3
    if samples_coincide:
        return sparse.eye_array(new.count, old.count, k=round(position[0]), format="csr")
    # In decimating, the kernel is widened to cut off at 0.88 of the new Nyquist frequency.
    widening = max(1.0, new.interval / old.interval / 0.88)
    half_width = int(np.ceil(_SINC_LOBES * widening))
    columns = np.floor(position).astype(int)[:, None] + np.arange(1 - half_width, half_width + 1)
    distance = columns - position[:, None]
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / half_width) ** 2)) / np.i0(_KAISER_BETA)
    weights = np.sinc(distance / widening) / widening * window
    inside = (columns >= 0) & (columns < old.count)
    entries = weights[inside], (np.nonzero(inside)[0], columns[inside])
    return sparse.csr_array(entries, shape=(new.count, old.count))
