"""Checks for faults in the data or their description: noise, geometry, units, timing, wavelets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from seistomo._base.formatting import rounded_text, traveltime_text
from seistomo._base.linear import padded_length
from seistomo.inversion.data_misfit import mean_correlation
from seistomo.inversion.verdict.evidence import CLOSE_FIT, Evidence
from seistomo.inversion.verdict.findings import Finding, correlation_text
from seistomo.misfit.kinds import BLIND_TO_AMPLITUDE
from seistomo.misfit.shot_misfit import Fit
from seistomo.model.model import highest_velocity
from seistomo.processing.screening import thinned
from seistomo.survey.gather import Gather

_NOISE_DURATION = 0.3
"""A trace is like noise if 75% of its energy takes this much of it. Gaussian noise takes 0.38."""

_FEWEST_DISTANCES = 4
"""The fewest distances in a gather from which a moveout is measured."""

_IN_ORDER, _OUT_OF_ORDER = 0.8, 0.6
"""Rank correlations of arrival time with distance: at least the first, or under the second."""

_MOVEOUT_FACTORS = 1.7, 2.6
"""The greatest factor between the recorded and the starting moveout, if the final fit is poor and
if it is not. A model can be stretched to fit positions in feet, and is then still wrong.
"""

_DOUBTFUL_AMPLITUDE, _WRONG_AMPLITUDE = 1.5, 2.5
"""The factors between the typical recording and its synthetic that lower the verdict."""

_LARGEST_DELAY = 0.15
"""The delay at zero offset, in periods, from which a model is distorted to make up for it."""

_LEAST_SIMILARITY = 0.7
"""The typical correlation between estimated wavelets, below which they absorb other errors."""

_WAVELET_PEAK = -0.75, 2.5
"""The range, in periods after the origin time, in which an estimated wavelet should peak."""

_MOST_SAMPLES = 400
"""The most traces to which a line is fitted, and the most wavelets that are compared."""


def signal(evidence: Evidence) -> Finding | None:
    """Find recordings that are as strong at any one time as at any other, as noise is."""
    if evidence.correlation > 0.7:
        return None
    durations = np.concatenate([_durations(each) for each in _whole_gathers(evidence)])
    if (fraction := np.mean(durations > _NOISE_DURATION)) < 0.7:
        return None
    explained = evidence.correlation > 0.3 and not _are_wavelets_estimated(evidence)
    return Finding(
        "signal",
        "doubtful" if explained else "failed",
        f"In {evidence.objective.settings.band_name}, {fraction:.0%} of the recordings look like "
        "noise, with no arrival that stands out.",
        "Look at the gathers. Check that these are the right files and that the source fired, and "
        "choose a `band` that holds signal.",
    )


def geometry(evidence: Evidence) -> Finding | None:
    """Find arrivals that do not come later at greater distances, though their synthetics do."""
    has_windows = bool(evidence.objective.data_misfit.settings.windows)
    if evidence.fit > CLOSE_FIT and not has_windows:
        return None
    if has_windows:  # Only the traces that already fit have windows, and so have synthetics.
        reach = evidence.period * highest_velocity(evidence.model)
        gathers = [g.select(_durations(g) < _NOISE_DURATION) for g in _whole_gathers(evidence)]
        gathers = [
            each for each in gathers if _has_moveout(each) and np.ptp(each.distances) > reach
        ]
    else:
        fits = [each for each in evidence.before if _has_moveout(each.observed)]
        is_in_order = _are_wavelets_estimated(evidence) and _spans_a_period(evidence, fits)
        if not (is_in_order or _order(list(map(_synthetic_gather, fits))) >= _IN_ORDER):
            return None
        gathers = [each.observed for each in fits]
    if not gathers or (order := _order(gathers)) >= _OUT_OF_ORDER:
        return None
    cause, remedy = "shuffled, or the sources are mixed up", "each trace has its own station"
    if _order(list(map(_with_reversed_stations, gathers))) >= _IN_ORDER:
        cause, remedy = "in reversed order", "the channels are numbered from the right end"
    return Finding(
        "geometry",
        "failed",
        f"The geometry is wrong: the recorded waves do not arrive later at greater offsets (their "
        f"rank correlation is {order:.2f}). The stations are probably {cause}.",
        f"Check that {remedy}, and each file its own source, in `stations` and `sources`.",
    )


def moveout(evidence: Evidence) -> Finding | None:
    """Find recordings whose strongest waves travel far faster or slower than their synthetics."""
    fits = [each for each in evidence.before if _has_moveout(each.observed)]
    if mean_correlation([each.value for each in evidence.before]) > CLOSE_FIT or not fits:
        return None
    pair = [each.observed for each in fits], list(map(_synthetic_gather, fits))
    if _order(pair[0]) < _IN_ORDER:
        return None
    recorded, simulated = map(_slowness, pair)
    limit = _MOVEOUT_FACTORS[evidence.fit > 0.8]
    if min(recorded, simulated) <= 0 or abs(np.log(recorded / simulated)) < np.log(limit):
        return None
    return Finding(
        "moveout",
        "failed",
        f"The strongest recorded waves travel at about {rounded_text(1 / recorded, 2)} m/s, and "
        f"the starting model's at {rounded_text(1 / simulated, 2)} m/s. A unit is probably wrong.",
        "Check that the positions are in metres and not feet, the velocities in m/s, and the "
        "sample interval in seconds. If they are, begin with a better starting model.",
    )


def amplitudes(evidence: Evidence) -> Finding | None:
    """Find recordings that differ in size from their synthetics, if the wavelets are given."""
    if _are_wavelets_estimated(evidence):
        return None
    start, final = (
        np.median([np.log(each.value.amplitude_ratio) for each in fits])
        for fits in (evidence.before, evidence.after)
    )
    reason = (
        f"The recordings are {np.exp(start):.3g} times as large as the starting model's "
        f"synthetics, and {np.exp(final):.3g} times the final one's."
    )
    # A model can make up for most of a wrong scale, but not for all of it.
    is_wrong = abs(start) > np.log(_WRONG_AMPLITUDE) and final / start > 0.2
    if min(abs(start), abs(final)) < np.log(_DOUBTFUL_AMPLITUDE) and not is_wrong:
        is_close = abs(final) < np.log(_DOUBTFUL_AMPLITUDE)
        return Finding("amplitudes", "good" if is_close else "note", reason)
    if (kind := evidence.objective.settings.kind) in BLIND_TO_AMPLITUDE:
        return Finding("amplitudes", "note", f"{reason} The {kind} misfit ignores that.")
    return Finding(
        "amplitudes",
        "failed" if is_wrong else "doubtful",
        f"{reason} Their unit, their gain or the sources' strength is probably wrong, and the "
        "model is distorted to make up for it.",
        'Convert the recordings to SI units, or set `misfit` to "correlation", which ignores '
        "amplitudes.",
    )


def timing(evidence: Evidence) -> Finding | None:
    """Find a delay that does not vanish at zero offset, or a reversed polarity."""
    if _are_wavelets_estimated(evidence):
        return _wavelet_timing(evidence)
    flipped = np.mean(np.concatenate(list(map(_is_flipped, evidence.before))))
    if flipped > 0.8 and evidence.fit < CLOSE_FIT:
        return Finding(
            "timing",
            "failed",
            f"The polarity is reversed: {flipped:.0%} of the recordings match their synthetics "
            "best when they are turned over.",
            "Multiply the recordings by -1, or reverse the sources.",
        )
    distances = np.concatenate([each.distances for each in evidence.before])
    if len(set(distances)) < _FEWEST_DISTANCES or distances.min() > 0.4 * distances.max():
        return None
    (delay, scatter), (remaining, _) = map(_zero_offset_delay, (evidence.before, evidence.after))
    # Slow ground around the sources also delays every trace, but the inversion then removes that.
    if abs(delay) < max(_LARGEST_DELAY * evidence.period, 3 * scatter) or remaining / delay < 0.1:
        return None
    return Finding(
        "timing",
        "doubtful" if evidence.fit > 0.7 else "failed",
        f"The recordings are {traveltime_text(abs(delay))} {'late' if delay > 0 else 'early'} at "
        "zero offset, which no velocity can explain. A delay or a trigger time is probably wrong.",
        "Correct the delay of the recordings or of the `wavelet`, or have the wavelets estimated.",
    )


def wavelets(evidence: Evidence) -> Finding | None:
    """Measure how alike the estimated wavelets are. Similar shots should have similar ones."""
    if not _are_wavelets_estimated(evidence):
        return None
    if len(evidence.after) < 3:
        reason = "There are too few sources to compare their estimated wavelets."
        return Finding("wavelets", "untested", reason)
    some = [each.wavelet for each in evidence.after[:: len(evidence.after) // 40 + 1]]
    frequencies = np.linspace(0, 2 * some[0].highest_frequency, 4 * len(some[0].samples))
    spectra = np.array([each.spectrum(frequencies) for each in some])
    spectra /= np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-300
    peaks = [
        abs(scipy.fft.fft(each.conj() * spectra, 4 * len(each)).real).max(1) for each in spectra
    ]
    similarity = float(np.median(np.array(peaks)[np.triu_indices(len(some), 1)]))
    reason = f"The estimated wavelets have a typical correlation of {correlation_text(similarity)}."
    if similarity >= _LEAST_SIMILARITY:
        return Finding("wavelets", "good", reason)
    return Finding(
        "wavelets",
        "doubtful",
        f"{reason} Unless the sources differed, the wavelets are absorbing errors of the model.",
        "Look at the wavelets, and check the positions of the shots whose wavelets stand out.",
    )


def _wavelet_timing(evidence: Evidence) -> Finding | None:
    """Find estimated wavelets that peak before the origin time, or long after it."""
    estimates = (each.wavelet for each in evidence.after)
    peak = float(np.median([w.times.values[_power(w.samples[None]).argmax()] for w in estimates]))
    if evidence.fit < 0.7 or _WAVELET_PEAK[0] < peak / evidence.period < _WAVELET_PEAK[1]:
        return None
    return Finding(
        "timing",
        "doubtful",
        f"The estimated wavelets peak {traveltime_text(abs(peak))} "
        f"{'after' if peak > 0 else 'before'} the sources' origin time, so the recordings' delay "
        "is probably wrong. The wavelets make up for that, but time windows and first breaks "
        "cannot.",
        "Correct the delay of the recordings.",
    )


def _are_wavelets_estimated(evidence: Evidence) -> bool:
    return evidence.objective.observations.wavelets.are_estimated


def _whole_gathers(evidence: Evidence) -> list[Gather]:
    """Return the fitted sources' filtered recordings, with or without a window, and not muted."""
    settings = replace(evidence.objective.data_misfit.settings, windows=None)
    return [each.observed for each in evidence.objective.observations.shot_misfits(settings)]


def _synthetic_gather(fit: Fit) -> Gather:
    return replace(fit.observed, traces=fit.synthetic)


def _power(traces: np.ndarray) -> np.ndarray:
    """Return each trace's squared envelope, scaled to a sum of 1."""
    count, peaks = traces.shape[1], abs(traces).max(axis=1, keepdims=True) + 1e-300
    power = abs(scipy.signal.hilbert(traces / peaks, padded_length(count))[:, :count]) ** 2
    return power / (power.sum(axis=1, keepdims=True) + 1e-300)


def _durations(gather: Gather) -> np.ndarray:
    """Return the least fraction of each trace's recorded samples that holds 75% of its energy."""
    cumulative = np.cumsum(-np.sort(-_power(gather.traces)), axis=1)
    return (cumulative < 0.75).sum(axis=1) / np.maximum(gather.recorded().sum(axis=1), 1)


def _arrivals(gather: Gather) -> np.ndarray:
    """Return the time of each trace's strongest waves, as the centroid of its envelope's cube."""
    weights = _power(gather.traces) ** 1.5
    return weights @ gather.times.values / (weights.sum(axis=1) + 1e-300)


def _has_moveout(gather: Gather) -> bool:
    return len(set(gather.distances)) >= _FEWEST_DISTANCES


def _spans_a_period(evidence: Evidence, fits: Sequence[Fit]) -> bool:
    """Return whether even the fastest wave takes half a period to cross a typical spread."""
    lengths = [np.ptp(each.observed.distances) for each in fits]
    return (
        bool(fits) and np.median(lengths) > evidence.period * highest_velocity(evidence.model) / 2
    )


def _order(gathers: Sequence[Gather]) -> float:
    """Return the gathers' mean rank correlation between arrival time and distance."""
    ranks = [scipy.stats.rankdata([each.distances, _arrivals(each)], axis=1) for each in gathers]
    return float(np.mean([np.corrcoef(each)[0, 1] if each[1].std() else 0 for each in ranks] or 0))


def _slowness(gathers: Sequence[Gather]) -> float:
    """Return the gathers' median slope of arrival time against distance, in s/m."""
    lines = (
        scipy.stats.siegelslopes(_arrivals(each), each.distances) for each in map(thinned, gathers)
    )
    return float(np.median([each.slope for each in lines]))


def _with_reversed_stations(gather: Gather) -> Gather:
    """Return a gather in which the stations' positions are mirrored about their middle."""
    positions = np.array([each.station.position for each in gather.channels])
    mirrored = positions.min(axis=0) + positions.max(axis=0) - positions
    channels = [
        replace(each, station=replace(each.station, position=tuple(position)))
        for each, position in zip(gather.channels, mirrored, strict=True)
    ]
    return replace(gather, channels=channels)


def _is_flipped(fit: Fit) -> np.ndarray:
    """Return whether the cross-correlation of each pair of traces has a deeper trough than peak."""
    padded = padded_length(fit.compared[0].shape[1])
    synthetic, observed = (scipy.fft.rfft(each, padded) for each in fit.compared)
    cross_correlation = scipy.fft.irfft(synthetic.conj() * observed, 4 * padded)
    return -cross_correlation.min(axis=1) > cross_correlation.max(axis=1)


def _zero_offset_delay(fits: Sequence[Fit]) -> tuple[float, float]:
    """Return the intercept of a robust line of delay against distance, and the scatter about it."""
    distances, delays = np.concatenate([[each.distances, each.delays] for each in fits], axis=1)
    some = np.argsort(distances)[:: len(distances) // _MOST_SAMPLES + 1]
    line = scipy.stats.siegelslopes(delays[some], distances[some])
    scatter = np.median(abs(delays - line.intercept - line.slope * distances))
    return float(line.intercept), float(scatter)
