"""Estimates from a survey's gathers: receiver coupling, the ground's Q and group velocity."""

from collections.abc import Sequence

import numpy as np
import scipy
from scipy import fft, sparse
from scipy.sparse import linalg

from seistomo._base.linear import padded_length
from seistomo._base.signals import Band, band_pass
from seistomo.processing.screening import thinned
from seistomo.survey.gather import Gather

_FREQUENCY_COUNT = 8
_NOISE_FLOOR = 0.03
"""The fraction of a trace's peak spectral amplitude below which noise would mimic a slow decay."""


def coupling_factors(gathers: Sequence[Gather], band: Band) -> dict[str, float]:
    """Estimate the coupling of each receiver by a surface-consistent amplitude decomposition.

    The RMS amplitude of source s at receiver r is modelled as A = S(s) R(r) D(distance), after
    Taner and Koehler (1981), where ln D is a cubic in the logarithm of distance. The logarithms are
    fitted by damped least squares. Divide each trace by its receiver's factor to correct it.

    Parameters
    ----------
    gathers : sequence of Gather
        The shot gathers.
    band : (float, float)
        The corners of the frequency band in which to measure, in Hz.

    Returns
    -------
    dict of str to float
        The factor R of each channel, by its name, such as "R01.Z". Their geometric mean is 1.
    """
    rms = np.concatenate([band_pass(g.times, band).apply(g.traces).std(axis=1) for g in gathers])
    channels = [(n, channel) for n, gather in enumerate(gathers) for channel in gather.channels]
    names, by_name = np.unique([channel.name for _, channel in channels], return_inverse=True)
    by_source = np.unique([f"{n}{c.component}" for n, c in channels], return_inverse=True)[1]
    distances = np.concatenate([gather.distances for gather in gathers])
    log_distance = np.log(np.maximum(distances, 0.01 * distances.max()) / distances.max())

    # With these scales the damping falls on the receiver terms, so that they take the least of
    # whatever the source and distance terms could explain as well.
    receiver_scale, other_scale = 0.3, 30
    design = sparse.hstack(
        [
            receiver_scale * _indicators(by_name),
            other_scale * _indicators(by_source),
            other_scale * log_distance[:, None] ** [1, 2, 3],
        ]
    )
    solution = linalg.lsqr(design, np.log(rms), damp=0.1, atol=1e-12, btol=1e-12, iter_lim=9999)[0]
    log_factors = receiver_scale * solution[: len(names)]
    return dict(zip(names.tolist(), np.exp(log_factors - log_factors.mean()).tolist(), strict=True))


def background_q(gathers: Sequence[Gather], band: Band) -> float:
    """Estimate one quality factor for the whole survey by the spectral-ratio method.

    Attenuation makes ln A(f, r) fall as -pi f t / Q, where t is the traveltime to distance r at the
    group velocity of frequency f. Terms that depend only on the trace or only on the frequency are
    projected out, so the estimate owes nothing to geometrical spreading, coupling or the source
    spectrum. Traces within half the longest wavelength of the source are left out (at most the
    nearest 30%), because spreading does depend on frequency there.

    Parameters
    ----------
    gathers : sequence of Gather
        The shot gathers.
    band : (float, float)
        The corners of the frequency band in which to measure, in Hz.

    Returns
    -------
    float
        Q. It is infinite if high frequencies decay no faster than low ones, or if no gather has
        traces at four or more distances.
    """
    frequencies = np.geomspace(max(band[0], band[1] / 5), band[1], _FREQUENCY_COUNT)
    usable = [thinned(each) for each in gathers if len(set(each.distances)) >= 4]
    measured = [(each.distances, *_narrow_bands(each, frequencies)) for each in usable]
    slownesses = [
        [_median_slope(distances, times) for times in arrivals.T]
        for distances, _, arrivals in measured
    ]
    if not slownesses:
        return np.inf
    cycles_per_metre = frequencies * np.median(slownesses, axis=0)
    if cycles_per_metre.max() <= 0:
        return np.inf

    # Least squares for 1 / Q in y = -x / Q, with x = pi f t and y = ln A, over all the gathers.
    sum_xy = sum_xx = 0.0
    half_wavelength = 0.5 / cycles_per_metre[cycles_per_metre > 0].min()
    for distances, amplitudes, _ in measured:
        near_field = min(half_wavelength, np.quantile(distances, 0.3))
        above_noise = amplitudes > _NOISE_FLOOR * amplitudes.max(axis=1, keepdims=True)
        used = above_noise & (distances[:, None] >= near_field)
        x = _two_way_residual(np.pi * np.outer(distances, cycles_per_metre), used)
        y = _two_way_residual(np.log(amplitudes + 1e-300), used)
        sum_xy += x @ y
        sum_xx += x @ x
    return float(-sum_xx / sum_xy) if sum_xy < 0 else np.inf


def _narrow_bands(gather: Gather, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the narrow-band amplitudes and the group arrival times, as [channel, frequency]."""
    axis = fft.fftfreq(2 * gather.times.count, gather.times.interval)
    spectra = fft.fft(gather.traces, len(axis))
    amplitudes, arrivals = [], []
    for frequency in frequencies:
        narrow, wide = (np.exp(-(((axis / frequency - 1) / w) ** 2) / 2) for w in (0.07, 0.2))
        amplitudes.append(np.linalg.norm(spectra * narrow, axis=1) / np.linalg.norm(narrow))
        envelopes = abs(fft.ifft(spectra * wide))[:, : gather.times.count]
        arrivals.append(gather.times.values[envelopes.argmax(axis=1)])
    return np.transpose(amplitudes), np.transpose(arrivals)


def _median_slope(x: np.ndarray, y: np.ndarray) -> float:
    """Return the Theil-Sen slope of y against x, from pairs over a quarter of the range apart."""
    dx, dy = np.subtract.outer(x, x), np.subtract.outer(y, y)
    well_separated = dx > np.ptp(x) / 4
    return float(np.median(dy[well_separated] / dx[well_separated]))


def _two_way_residual(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return the `used` entries, less their best fit by a row term plus a column term."""
    terms = sparse.hstack(list(map(_indicators, np.nonzero(used))))
    return values[used] - terms @ linalg.lsqr(terms, values[used], atol=1e-12, btol=1e-12)[0]


def _indicators(groups: np.ndarray) -> sparse.csr_array:
    """Return the design matrix that has a 1 in each row, in the column of that row's group."""
    return sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))


def group_velocity(gathers: Sequence[Gather], band: Band) -> float:
    """Estimate the group velocity of the strongest arrival from the moveout of its envelope.

    In each gather, a line is fitted by repeated medians to the times of the envelopes' peaks
    against distance. The velocity is the reciprocal of the gathers' median slope.

    Parameters
    ----------
    gathers : sequence of Gather
        The shot gathers.
    band : (float, float)
        The corners of the frequency band in which to measure, in Hz.

    Returns
    -------
    float
        The velocity in m/s, or NaN if the peaks come no later at greater distances.
    """
    slownesses = []
    for gather in (thinned(each) for each in gathers if np.ptp(each.distances)):
        traces = band_pass(gather.times, band).apply(gather.traces)
        count = gather.times.count
        envelopes = abs(scipy.signal.hilbert(traces, padded_length(count)))[:, :count]
        peaks = gather.times.values[envelopes.argmax(axis=1)]
        slownesses.append(scipy.stats.siegelslopes(peaks, gather.distances).slope)
    return float(1 / np.median(slownesses)) if slownesses and np.median(slownesses) > 0 else np.nan
