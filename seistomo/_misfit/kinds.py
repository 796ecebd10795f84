"""The misfits. Each takes processed synthetics and recordings, [channel, time], and the interval.

They are traced arithmetic, so each adjoint source is the exact derivative of what is written here.
"""

import numpy as np

from seistomo._base.traced import Traced

_QUIET = 1e-14
"""A trace with less than this share of its gather's energy is round-off, and is not scaled up."""


def waveform(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """Half the integral of the squared difference."""
    return (synthetic - observed).power().sum() * (interval / 2)


def correlation(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """One minus each trace's normalised zero-lag correlation, which ignores amplitudes."""
    return (1 - correlations(synthetic, observed)).sum()


KINDS = {"waveform": waveform, "correlation": correlation}


def correlations(synthetic: Traced, observed: np.ndarray) -> Traced:
    return (unit_traces(synthetic) * unit_traces(Traced(observed)).value).sum(axis=1)


def unit_traces(traces: Traced) -> Traced:
    return traces / trace_norms(traces)


def trace_norms(traces: Traced) -> Traced:
    energy = traces.power().sum(axis=1)
    return (energy + _QUIET * energy.sum() + 1e-200) ** 0.5
