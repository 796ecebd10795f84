"""The formulas of the built-in misfits, each as a residual r whose misfit is |r|^2 / 2.

Each residual function takes the processed synthetics s and recordings d, as [trace, time], and the
sample interval dt in seconds. The synthetics are autodiff variables, so the adjoint sources and the
Hessians are the exact derivatives of what is written here.
"""

import numpy as np
from scipy import fft, optimize

from seistomo._base.autodiff import Variable
from seistomo._base.errors import InputError
from seistomo._base.linear import (
    Linear,
    from_spectrum,
    padded_length,
    scaling,
    to_spectrum,
)

_WATER_LEVEL = 1e-4
"""What is added to a squared envelope, as a fraction of its peak or typical value in the trace."""

_ROUND_OFF_ENERGY = 1e-14
"""A trace with less than this fraction of its gather's energy is round-off, so is not scaled up."""

_TINY = 1e-200

_AGC_PERIODS = 0.7
"""The standard deviation of the AGC's window, in mean periods."""

_AGC_LEVEL = 0.1
"""The energy, relative to its trace's mean, below which the AGC amplifies no further."""

_WHITENING_LEVEL = 0.02
"""The power, relative to the spectrum's peak, below which a low frequency is lifted no further."""

_TRANSPORT_PERIODS = 6.0
"""The time shift, in mean periods, that costs as much as a recording's peak-to-peak amplitude."""

_MAX_TRANSPORT_SAMPLES = 4000

_FILTER_LEVEL = 0.01
"""What is added to a recording's power spectrum to divide by it, as a fraction of its peak."""

_ONSET_ENERGY = 1e-4
"""The fraction of a trace's energy that counts as its first waves, unless its noise has more."""

_NOISE_MARGIN = 20.0
"""Twice the ratio of the mean power of noise to the power that a tenth of it stays below."""

_CUMULATIVE_SUM = Linear(
    lambda x: np.cumsum(x, axis=1), lambda y: np.cumsum(y[:, ::-1], axis=1)[:, ::-1]
)


def waveform(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return (s - d) sqrt(dt), the residual of the least-squares (L2) waveform misfit."""
    return (synthetic - observed) * np.sqrt(interval)


def correlation(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return s / |s| - d / |d|.

    Its misfit is one minus the normalised zero-lag correlation, which ignores amplitudes.
    """
    return unit_traces(synthetic) - unit_traces(Variable(observed)).value


def agc_correlation(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return the residual of `correlation`, after automatic gain control (AGC) of both sides.

    Each trace u becomes u / sqrt(G u^2 + e mean(u^2)), where G is a Gaussian average over about a
    period. Weak body waves then count nearly as much as ground roll. Each side has its own gain,
    so errors in attenuation and spreading matter little. Before that, both are filtered to lift
    the recordings' weak low frequencies, which reach deepest.
    """
    count = observed.shape[1]
    padded = padded_length(count)
    transform, inverse = to_spectrum(count, padded), from_spectrum(count, padded)
    power = (abs(transform.apply(unit_traces(Variable(observed)).value)) ** 2).sum(axis=0)
    rising = np.maximum.accumulate(power) / (power.max() + _TINY)
    whitening = transform >> scaling(1 / np.sqrt(rising + _WHITENING_LEVEL)) >> inverse

    cycles = np.arange(len(power))
    mean_cycles = (cycles @ power + _TINY) / (power.sum() + _TINY)
    gaussian = np.exp(-((2 * np.pi * _AGC_PERIODS * cycles / mean_cycles) ** 2) / 2)
    averaging = transform >> scaling(gaussian) >> inverse

    def balanced(traces: Variable) -> Variable:
        traces = unit_traces(traces.through(whitening))
        energy = traces.abs_squared().through(averaging)
        return unit_traces(traces * (energy + _AGC_LEVEL / count) ** -0.5)

    return balanced(synthetic) - balanced(Variable(observed)).value


def delays(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return the cross-correlation traveltime delays in seconds, as [trace, 1].

    A delay is positive where the recording arrives after its synthetic. Newton's method locates
    the peak of the cross-correlation between samples. Only its last two steps are differentiated:
    they have converged to zero, and their first and second derivatives are those of the peak's lag.
    """
    count = observed.shape[1]
    padded = padded_length(count)
    transform, omega = to_spectrum(count, padded), 2 * np.pi * fft.rfftfreq(padded, interval)
    cross = synthetic.through(transform).conj() * transform.apply(observed)
    cross = cross / (abs(cross.value).max(axis=1, keepdims=True) + _TINY)
    lags = fft.fftfreq(4 * padded) * padded * interval
    lag = Variable(lags[fft.irfft(cross.value, 4 * padded).argmax(axis=1), None])
    for remaining in range(6, 0, -1):
        lag = lag if remaining == 1 else Variable(lag.value)
        shifted = cross * (lag * (1j * omega)).exp()
        # With C the cross-correlation, the denominator is -C'' and the step is -C' / C''.
        denominator = (shifted.real() * omega**2).sum(axis=1) + 1e-30 / interval**2
        lag = (shifted * (1j * omega)).real().sum(axis=1) / denominator + lag
    return lag


def envelope(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return (E(s) - E(d)) sqrt(dt), where the envelope E is the analytic signal's modulus."""
    s, d = _analytic_signal(synthetic), _analytic_signal(Variable(observed)).value
    water_level = _WATER_LEVEL * ((abs(d) ** 2).max(axis=1, keepdims=True) + _TINY)
    difference = (s.abs_squared() + water_level) ** 0.5 - np.sqrt(abs(d) ** 2 + water_level)
    return difference * np.sqrt(interval)


def instantaneous_phase(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return the phase difference of the analytic signals, which ignores amplitudes."""
    return _phase_difference(
        _analytic_signal(synthetic), _analytic_signal(Variable(observed)).value
    )


def time_frequency_phase(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return the phase difference of the Gabor transforms, as [window, trace, frequency].

    Overlapping and dispersed waves are then measured separately. The Gaussian windows are one mean
    period apart, and that is also their standard deviation.
    """
    count, period = observed.shape[1], mean_period(observed)
    distance = (np.arange(count) - np.arange(0, count, period)[:, None, None]) / period
    gaussians, transform = np.exp(-(distance**2) / 2), to_spectrum(count, count)
    return _phase_difference(
        (synthetic * gaussians).through(transform), transform.apply(observed * gaussians)
    )


def optimal_transport(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return the residual of graph-space optimal transport (Metivier and others, 2019).

    Each sample is a point in time and amplitude. Synthetic points are assigned to recorded ones so
    that the sum of their squared distances is least. A late wave is then matched with its recorded
    counterpart, however many cycles away that is. Near a good fit each sample is assigned to the
    one at its own time, and this is the waveform misfit.

    The residual's real part is the difference in amplitude, and its imaginary part that in time.
    """
    if (count := observed.shape[1]) > _MAX_TRANSPORT_SAMPLES:
        raise InputError(
            f'The `misfit` is "transport", which allows {_MAX_TRANSPORT_SAMPLES} samples in a '
            f"trace, and a trace has {count}. Give `band`, or a shorter `duration`."
        )
    samples, assigned = np.arange(count), np.empty(observed.shape, int)
    amplitudes = np.ptp(observed, axis=1, keepdims=True)
    time_scales = amplitudes / (_TRANSPORT_PERIODS * mean_period(observed))
    for row, (s, d) in enumerate(zip(synthetic.value, observed, strict=True)):
        costs = (s[:, None] - d) ** 2 + (time_scales[row] * (samples[:, None] - samples)) ** 2
        assigned[row] = optimize.linear_sum_assignment(costs)[1]
    shifts = 1j * time_scales * (assigned - samples)
    matched = np.take_along_axis(observed, assigned, axis=1) + shifts
    return (synthetic - matched) * np.sqrt(interval)


def matching_filter(synthetic: Variable, observed: np.ndarray, interval: float) -> Variable:
    """Return the residual of adaptive waveform inversion (Warner and Guasch, 2016).

    w is the Wiener filter that turns a recording into its synthetic, scaled to unit energy. The
    misfit is half its mean absolute lag, sum(|lag| w^2) / 2, which grows steadily with a delay of
    any number of cycles. A band-limited filter has some width, so a perfect fit does not give zero.

    Later arrivals would each pair with the wrong ones. So both traces are first weighted by
    1 / (1 + C / e), where C is the energy that has arrived so far, which keeps their first waves.
    """
    count, recorded = observed.shape[1], unit_traces(Variable(observed))
    powers = abs(_analytic_signal(recorded).value) ** 2 / 2
    noise = _NOISE_MARGIN * count * np.quantile(powers, 0.1, axis=1, keepdims=True)
    onset_energy = np.maximum(noise, _ONSET_ENERGY)

    def first_waves(traces: Variable) -> Variable:
        arrived = _analytic_signal(traces).abs_squared().through(_CUMULATIVE_SUM) / 2
        return unit_traces(traces / (arrived / onset_energy + 1.0))

    padded = padded_length(count)
    transform = to_spectrum(count, padded)
    spectra = transform.apply(first_waves(recorded).value)
    power = abs(spectra) ** 2
    inverse = spectra.conj() / (power + _FILTER_LEVEL * power.max(axis=1, keepdims=True) + _TINY)
    to_filters = transform >> scaling(inverse) >> from_spectrum(padded, padded)
    lags = abs(fft.fftfreq(padded)) * padded * interval
    return unit_traces(first_waves(unit_traces(synthetic)).through(to_filters)) * np.sqrt(lags)


def correlations(synthetic: Variable, observed: np.ndarray) -> Variable:
    """Return the normalised zero-lag correlation of each pair of traces, as [trace, 1]."""
    return (unit_traces(synthetic) * unit_traces(Variable(observed)).value).sum(axis=1)


def mean_correlation(synthetic: np.ndarray, observed: np.ndarray) -> float:
    """Return the mean of `correlations`, with none of the arrays that its derivative would need."""
    norms = trace_norms(Variable(synthetic)).value * trace_norms(Variable(observed)).value
    return float(np.mean(np.vecdot(synthetic, observed) / norms.ravel()))


def cycle_skipped_fraction(synthetic: np.ndarray, observed: np.ndarray) -> float:
    """Return the fraction of the traces that are cycle-skipped.

    These are the synthetics that resemble their recordings (a correlation above 0.6), but that do
    so clearly best when they are shifted by more than half the mean period.
    """
    padded = padded_length(observed.shape[1])
    s, d = (
        each / (np.linalg.norm(each, axis=1, keepdims=True) + _TINY)
        for each in (synthetic, observed)
    )
    cross_correlation = fft.irfft(fft.rfft(s, padded).conj() * fft.rfft(d, padded), padded)
    is_near = abs(fft.fftfreq(padded) * padded) <= mean_period(d) / 2
    best, best_near = cross_correlation.max(axis=1), cross_correlation[:, is_near].max(axis=1)
    return float(np.mean((best > 0.6) & (best > best_near + 0.05)))


def mean_period(traces: np.ndarray) -> float:
    """Return the period of the power spectrum's centroid in samples, at most a trace's length."""
    count = traces.shape[1]
    power = (abs(fft.rfft(traces)) ** 2).sum(axis=0) + _TINY
    return float(min(power.sum() / (power @ fft.rfftfreq(count)), count))


def unit_traces(traces: Variable) -> Variable:
    """Return each trace divided by its L2 norm."""
    return traces / trace_norms(traces)


def trace_norms(traces: Variable) -> Variable:
    """Return each trace's L2 norm as [trace, 1], with a floor that makes it safe to divide by."""
    energy = traces.abs_squared().sum(axis=1)
    return (energy + _ROUND_OFF_ENERGY * energy.sum() + _TINY) ** 0.5


def _phase_difference(synthetic: Variable, observed: np.ndarray) -> Variable:
    """Return (s / |s| - d / |d|) sqrt(w) for complex signals whose axis -2 is the trace.

    The difference is taken between points on the unit circle, so no phase has to be unwrapped. The
    weight w is the fraction of the recorded trace's energy that lies in each sample.
    """
    axes = (*range(observed.ndim - 2), -1)
    observed_energy = abs(observed) ** 2
    weights = observed_energy / (observed_energy.sum(axes, keepdims=True) + _TINY)

    def phasor(values: Variable) -> Variable:
        energy = values.abs_squared()
        return values / (energy + _WATER_LEVEL * (energy * weights).sum(axes) + _TINY) ** 0.5

    return (phasor(synthetic) - phasor(Variable(observed)).value) * np.sqrt(weights)


def _analytic_signal(traces: Variable) -> Variable:
    """Return s + i H(s), where H is the Hilbert transform."""
    count = traces.value.shape[1]
    padded = padded_length(count)
    hilbert = to_spectrum(count, padded) >> scaling(np.array(-1j)) >> from_spectrum(count, padded)
    return traces + traces.through(hilbert) * np.array(1j)
