"""Rough first breaks, which are good enough for a starting model."""

import numpy as np
from scipy import ndimage

from seistomo._base.signals import Band, band_pass
from seistomo.survey.gather import Gather


def threshold_picks(gather: Gather, band: Band, threshold: float) -> np.ndarray:
    """Return a rough time for each trace's first strong arrival, in seconds.

    That is when the low-passed trace first reaches both `threshold` times its peak and six times
    its noise level. A noisy trace is picked where it reaches 70% of its peak.
    """
    amplitude = abs(band_pass(gather.times, (0, 3 * band[1])).apply(gather.traces))
    samples_per_period = max(round(1 / (band[1] * gather.times.interval)), 1)
    envelope = ndimage.maximum_filter1d(amplitude, samples_per_period)
    noise = np.quantile(envelope, 0.1, axis=1, keepdims=True)
    peak = amplitude.max(axis=1, keepdims=True)
    trigger = np.clip(6 * noise, threshold * peak, 0.7 * peak)
    return gather.times.values[(amplitude >= trigger).argmax(axis=1)]
