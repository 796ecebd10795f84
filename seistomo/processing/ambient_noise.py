"""Ambient-noise correlations, in which each station is a virtual source that the others record."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from seistomo._base.linear import padded_length
from seistomo._base.signals import Times, resampling
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Station
from seistomo.survey.source import Source
from seistomo.survey.wavelet import TimeFunction

_IMPULSE = TimeFunction("gaussian", 0.0, is_step=False)


def virtual_sources(stations: Sequence[Station], force: tuple[float, ...]) -> list[Source]:
    """Return an impulsive point force at each station, with the station's name."""
    return [
        Source(each.name, each.position, force, origin=each.origin, time_function=_IMPULSE)
        for each in stations
    ]


def separate_pairs(
    gathers: Sequence[Gather], holdout: Collection[str]
) -> tuple[list[Gather], list[Rejection]]:
    """Reject autocorrelations, and the traces that would leak held-out data into the fit.

    By reciprocity the two directions of a station pair are one measurement. A station that is held
    out as a virtual source therefore must not record any source that is fitted.
    """
    kept, rejected = [], []
    for gather in gathers:
        names = np.array([channel.station.name for channel in gather.channels])
        autocorrelations = names == gather.source.name
        held_out = np.isin(names, list(holdout)) & (gather.source.name not in holdout)
        rejected += gather.rejections(autocorrelations, "it is an autocorrelation")
        rejected += gather.rejections(held_out, "its station is held out, as a virtual source")
        if not (autocorrelations | held_out).all():
            kept.append(gather.select(~(autocorrelations | held_out)))
    return kept, rejected


def greens_function(correlation: AssignedRecording) -> AssignedRecording:
    """Return the empirical Green's function of a noise correlation (Lobkis and Weaver, 2001).

    It is G(t) = -d/dt [C(t) + C(-t)] / 2, for t >= 0. Where only the causal or the acausal side of
    C was recorded, that side is used alone.
    """
    times = correlation.times
    longest_lag = max(-times.start, times.end)
    lags = Times.spanning(-longest_lag, longest_lag, times.interval)
    known = abs(lags.values - (times.start + times.end) / 2) < (times.count / 2) * times.interval
    two_sided = (resampling(times, lags) @ correlation.recording.samples) * known
    sides_known = known + 1.0 * known[::-1]
    symmetric = (two_sided + two_sided[::-1]) / np.maximum(sides_known, 1)

    padded = padded_length(lags.count)
    frequencies = fft.rfftfreq(padded, lags.interval)
    derivative = fft.irfft(fft.rfft(symmetric, padded) * 2j * np.pi * frequencies, padded)
    causal = replace(correlation.recording, samples=-derivative[lags.count // 2 : lags.count])
    return replace(correlation, recording=causal, delay=0.0)
