"""What is done to recordings once, before any misfit sees them."""

from dataclasses import replace

import numpy as np
from scipy import fft, sparse

from seistomo._base.signals import Times
from seistomo._data.gather import NOISE_BINS, Gather

_LOBES = 24
_KAISER = 9.0


def resampling(old: Times, new: Times) -> sparse.csr_array:
    """Windowed-sinc interpolation, which shifts nothing in time and lets nothing alias.

    It is flat to 1e-4 up to three quarters of the lower Nyquist frequency. Beyond its ends a
    trace counts as zero.
    """
    position = (new.values - old.start) / old.interval
    if abs(position - np.round(position[0]) - np.arange(new.count)).max() < 1e-3:
        return sparse.eye_array(new.count, old.count, k=round(position[0]), format="csr")
    stretch = max(1.0, new.interval / old.interval / 0.88)
    reach = int(np.ceil(_LOBES * stretch))
    columns = np.floor(position).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    distance = columns - position[:, None]
    window = np.i0(_KAISER * np.sqrt(1 - (distance / reach) ** 2)) / np.i0(_KAISER)
    weights = np.sinc(distance / stretch) / stretch * window
    inside = (columns >= 0) & (columns < old.count)
    entries = weights[inside], (np.nonzero(inside)[0], columns[inside])
    return sparse.csr_array(entries, shape=(new.count, old.count))


def point_to_line(gather: Gather, velocity: float | None) -> Gather:
    """What a line source of the same strength per metre would have given, in the far field.

    Each trace is convolved with 1 / sqrt(t) and multiplied by sqrt(2 r v). Without a velocity,
    each sample is taken to have come straight from the source, with v = r / t.
    """
    times, distance = gather.times, gather.distances[:, None]
    padded = fft.next_fast_len(4 * times.count, real=True)
    damping = 3 / (times.count * times.interval)  # keeps the kernel's long tail from wrapping round
    fading = np.exp(-damping * (times.values - times.start))
    kernel = np.sqrt(np.pi / (damping + 2j * np.pi * fft.rfftfreq(padded, times.interval)))
    traces = (
        fft.irfft(fft.rfft(gather.traces * fading, padded) * kernel, padded)[:, : times.count]
        / fading
    )
    speed = velocity or distance / np.maximum(times.values, times.interval)
    traces = gather.recorded() * traces * np.sqrt(2 * distance * speed)
    # The direct-wave gain changes with time, and leaves the noise no single level.
    noise = gather.noise * distance * (velocity or 0) / NOISE_BINS[1:]
    return replace(gather, traces=traces, noise=noise)
