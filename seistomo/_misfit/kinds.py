"""The misfits. Each takes processed synthetics and recordings, [channel, time], and the interval.

They give a value for each channel. They are traced arithmetic, so each adjoint source is the exact
derivative of what is written here.
"""

from collections.abc import Callable

import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.traced import Traced
from seistomo._misfit import phases

_QUIET = 1e-14
"""A trace with less than this share of its gather's energy is round-off, and is not scaled up."""


def waveform(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """Half the integral of the squared difference."""
    return (synthetic - observed).power().sum(axis=1) * (interval / 2)


def correlation(synthetic: Traced, observed: np.ndarray, interval: float) -> Traced:
    """One minus each trace's normalised zero-lag correlation, which ignores amplitudes."""
    return 1 - correlations(synthetic, observed)


KINDS = {
    "waveform": waveform,
    "correlation": correlation,
    "traveltime": phases.traveltime,
    "envelope": phases.envelope,
    "phase": phases.instantaneous_phase,
    "time-frequency": phases.time_frequency_phase,
}

UsersMisfit = Callable[[np.ndarray, np.ndarray, float], tuple[float, np.ndarray]]
"""Returns the misfit, and its derivative by each sample of the synthetics."""


def misfit_of(
    kind: str | UsersMisfit,
    synthetic: Traced,
    observed: np.ndarray,
    interval: float,
    weights: np.ndarray,
) -> Traced:
    """The sum with weights [channel, 1]. A user's function gets traces times their square roots."""
    if isinstance(kind, str):
        return (KINDS[kind](synthetic, observed, interval) * weights).sum()
    synthetic, observed = synthetic * np.sqrt(weights), observed * np.sqrt(weights)
    value, derivative = kind(synthetic.value.copy(), observed.copy(), interval)
    if np.shape(derivative) != observed.shape:
        raise InputError(
            f"misfit.kind returned a derivative of shape {np.shape(derivative)}. "
            f"Return one like the synthetics, {observed.shape}."
        )
    return Traced(float(value), (synthetic, lambda g: g * derivative))


def correlations(synthetic: Traced, observed: np.ndarray) -> Traced:
    return (unit_traces(synthetic) * unit_traces(Traced(observed)).value).sum(axis=1)


def unit_traces(traces: Traced) -> Traced:
    return traces / trace_norms(traces)


def trace_norms(traces: Traced) -> Traced:
    energy = traces.power().sum(axis=1)
    return (energy + _QUIET * energy.sum() + 1e-200) ** 0.5
