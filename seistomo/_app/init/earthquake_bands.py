"""The band in which earthquakes are inverted: from their noise, filtering, sizes and distances."""

import logging
from collections.abc import Sequence
from math import dist, inf

import numpy as np
import scipy
from scipy import ndimage

from seistomo._app.init.config_writer import rounded
from seistomo._base.signals import Band
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.moment_tensors import Mechanism
from seistomo.survey.source import Source

_log = logging.getLogger(__name__)

SURFACE_WAVE_VELOCITY = 3000.0
"""A typical value for the crust, in m/s."""

_P_VELOCITY, _SLOWEST_VELOCITY = 7500.0, 2400.0
"""The velocities in m/s between which a recording is taken to hold signal."""

_WAVELENGTHS_ACROSS = 1.5, 8
"""The number of wavelengths across the network, at the lowest and at the highest frequency."""

_LEAST_SIGNAL_TO_NOISE = 3.0
"""The ratio of RMS amplitudes that half of the traces have to reach."""

_PERIODS_OF_NOISE = 2.5
"""The periods that have to be recorded before the P wave, for the noise at that period to show."""

_STEEP_SLOPE, _LEAST_FALL = 6.0, 100.0
"""A filter's edge is where the power changes faster than this power of the frequency, by at least
this factor in all. No natural spectrum is as steep."""

_STEPS_PER_OCTAVE, _MOST_TRACES = 12, 400


def earthquake_band(
    recordings: Sequence[AssignedRecording], aperture: float, are_counts: bool
) -> tuple[Band, str]:
    """Return the band to invert, and a sentence that says what has decided each corner."""
    some = [each for each in recordings if np.isfinite(each.recording.samples).all()]
    some = some[:: 1 + len(some) // _MOST_TRACES]
    nyquist = min(0.5 / each.recording.interval for each in some)
    longest = max(each.end - each.delay for each in some)
    octaves = np.arange(0, np.log2(0.6 * nyquist * longest), 1 / _STEPS_PER_OCTAVE)
    frequencies = 2**octaves / longest
    filtered = (0.0, inf) if are_counts else _pass_band(some, frequencies)
    magnitudes = [m for m in map(_magnitude, {each.source for each in some}) if m is not None]
    across = [n * SURFACE_WAVE_VELOCITY / aperture for n in _WAVELENGTHS_ACROSS]
    # A source of magnitude M is clear up to about 10^(M / 3) s, and lasts for 10^(M / 2 - 2.4) s.
    lowest = {
        "the size of the network": across[0],
        "the recordings' earlier filtering": filtered[0],
        "the events' magnitudes": 10 ** (-np.median(magnitudes) / 3) if magnitudes else 0.0,
        "the length of the noise before the P waves": _lowest_measurable(some),
    }
    highest = {
        "the recordings' earlier filtering": filtered[1],
        "the events' durations": 10 ** (2.4 - max(magnitudes) / 2) / 2 if magnitudes else inf,
        "the sampling rate": 0.4 * nyquist,
    }
    usable = frequencies[
        (frequencies >= max(lowest.values())) & (frequencies <= min(highest.values()))
    ]
    if clear := _clear_band(some, usable):
        lowest["the signal-to-noise ratio"] = clear[0] * (clear[0] > usable[0])
        highest["the signal-to-noise ratio"] = clear[1] if clear[1] < usable[-1] else inf
    low = max(lowest.values())
    highest["the cost of shorter waves"] = max(across[1], 2 * low)
    high = min(highest.values())
    reason = (
        f"The lowest frequency is set by {max(lowest, key=lowest.__getitem__)}, and the highest by "
        f"{min(highest, key=highest.__getitem__)}."
    )
    if high < 1.2 * low:
        _log.warning(f"No band suits these recordings well. {reason} Check survey.png.")
        low = max(high / 1.5, filtered[0])
        high = max(high, 1.2 * low)
    return (rounded(float(low)), rounded(float(high))), reason


def sub_bands(band: Band) -> list[Band]:
    """Return overlapping bands of about an octave that span a band, unless it is that narrow."""
    count = round(np.log2(band[1] / band[0]))
    borders = np.geomspace(*band, count + 1).tolist()
    lows = [rounded(each / 1.1) for each in borders[1:-1]]
    highs = [rounded(each * 1.1) for each in borders[1:-1]]
    return list(zip([band[0], *lows], [*highs, band[1]], strict=True)) if count > 1 else []


def _magnitude(source: Source) -> float | None:
    return Mechanism.of(source.moment).magnitude if source.moment else source.magnitude


def _first_arrival(each: AssignedRecording) -> float:
    return dist(each.source.position, each.channel.station.position) / _P_VELOCITY


def _with_noise(recordings: Sequence[AssignedRecording]) -> list[AssignedRecording]:
    """Return the recordings that begin before their origin times, if most of them do."""
    early = [each for each in recordings if each.delay < -16 * each.recording.interval]
    return early if 2 * len(early) > len(recordings) else []


def _lowest_measurable(recordings: Sequence[AssignedRecording]) -> float:
    """Return the lowest frequency at which two thirds of the traces show their noise."""
    lengths = [_first_arrival(each) - each.delay for each in _with_noise(recordings)]
    return _PERIODS_OF_NOISE / float(np.quantile(lengths, 1 / 3)) if lengths else 0.0


def _clear_band(recordings: Sequence[AssignedRecording], frequencies: np.ndarray) -> Band | None:
    """Return the lowest run of frequencies at which most traces stand above their noise."""
    ratios = []
    for each in _with_noise(recordings) if frequencies.size else ():
        first, times = _first_arrival(each), each.times.values
        last = first * _P_VELOCITY / _SLOWEST_VELOCITY + 2 / frequencies[0]
        parts = (first - 0.5 / frequencies[0] <= times) & (times <= last), times < first
        if min(part.sum() for part in parts) >= 16:
            signal, noise = (
                _power(each, part, frequencies, _STEPS_PER_OCTAVE / 4) for part in parts
            )
            ratios.append(np.sqrt(signal / (noise + 1e-300)))
    if not ratios:
        return None
    typical = np.median(ratios, axis=0)
    runs = ndimage.find_objects(ndimage.label(typical >= _LEAST_SIGNAL_TO_NOISE)[0])
    wide = [
        run for (run,) in runs if run.stop - run.start >= min(_STEPS_PER_OCTAVE / 2, len(typical))
    ]
    if wide:
        return frequencies[wide[0].start], frequencies[wide[0].stop - 1]
    _log.warning(
        f"Most recordings are under {_LEAST_SIGNAL_TO_NOISE:g} times their noise at all "
        "frequencies. The band begins where they are clearest in the lowest octave."
    )
    best = frequencies[typical[: _STEPS_PER_OCTAVE + 1].argmax()]
    return max(best / 1.4, frequencies[0]), frequencies[-1]


def _pass_band(recordings: Sequence[AssignedRecording], frequencies: np.ndarray) -> Band:
    """Return the corners of any filter that the recordings have been through."""
    spectra = np.array([_power(each, slice(None), frequencies, 1) for each in recordings])
    shares = spectra / ((spectra * frequencies).sum(axis=1, keepdims=True) + 1e-300)
    levels = np.log(np.median(shares, axis=0) + 1e-300)
    slopes, peak, corners = np.gradient(levels, np.log(frequencies)), levels.argmax(), [0.0, inf]
    for (run,) in ndimage.find_objects(ndimage.label(abs(slopes) > _STEEP_SLOPE)[0]):
        if np.ptp(levels[run]) > np.log(_LEAST_FALL) and run.stop <= peak + 1:
            corners[0] = frequencies[run.stop - 1]
        elif np.ptp(levels[run]) > np.log(_LEAST_FALL) and run.start >= peak:
            corners[1] = min(corners[1], frequencies[run.start])
    return corners[0], corners[1]


def _power(
    each: AssignedRecording, part: np.ndarray | slice, frequencies: np.ndarray, smoothing: float
) -> np.ndarray:
    """Return the power spectral density of a part of a recording, smoothed over some steps."""
    samples, rate = each.recording.samples[part], 1 / each.recording.interval
    own, density = scipy.signal.periodogram(
        samples, rate, ("tukey", 0.6), 4 * len(samples), "linear"
    )
    half_width = 2 ** (smoothing / _STEPS_PER_OCTAVE)
    ends = np.interp(np.outer([1 / half_width, half_width], frequencies), own, np.arange(len(own)))
    return np.array([density[int(a) : int(b) + 2].mean() for a, b in ends.T])
