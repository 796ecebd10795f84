"""Automatic picking of measurement windows, where a recording is clear and like its synthetic.

Each trace is cut at the minima of the envelopes, and each segment is accepted or rejected by
itself, in the manner of FLEXWIN (Maggi and others, 2009).
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from scipy import ndimage

from seistomo._base.errors import InputError
from seistomo._base.linear import padded_length
from seistomo._base.signals import Band, Times, narrowing
from seistomo.misfit.phases import Arrivals, arrivals
from seistomo.misfit.residuals import mean_period
from seistomo.misfit.settings import MisfitSettings, WindowCriteria, window_tapers
from seistomo.misfit.shot_misfit import Fit
from seistomo.misfit.window_measurements import peak_correlations
from seistomo.model.model import Model
from seistomo.survey.windows import MeasurementWindow, MeasurementWindows

_log = logging.getLogger(__name__)

_MIN_PERIODS = 2.0
"""The shortest segment that a cut may leave, in mean periods."""

_ENVELOPE_THRESHOLD = 0.1
"""No window is picked where the synthetic's envelope is below this fraction of its peak."""

_P_WAVE_THRESHOLD = 0.02
"""The same between the first P and S waves, which are weak beside the surface waves."""

_Segment = tuple[int, int]
"""The indices of the first and the last sample."""


def pick_windows(
    fits: Sequence[Fit],
    settings: MisfitSettings,
    criteria: WindowCriteria,
    model: Model | None = None,
) -> MeasurementWindows:
    """Return the windows that meet the criteria, on every trace of some shots, in every band.

    Picking by phase needs the `model` of the synthetics.
    """
    by_source = {}
    for fit in fits:
        times = arrivals(model, fit.observed) if criteria.phases and model else None
        bands: Sequence[Band | None] = settings.bands or [None]
        picked = (_pick_shot(fit, settings, criteria, band, times) for band in bands)
        by_source[fit.observed.source.name] = [window for each in picked for window in each]
    trace_of_window = [
        (name, window.station, window.component)
        for name, windows in by_source.items()
        for window in windows
    ]
    if not trace_of_window:
        raise InputError(
            f"No part of any recording is like its synthetic at {settings.band_name}. Start from "
            "a lower band or a better model, or relax `windows`."
        )
    used, traces = len(set(trace_of_window)), sum(len(fit.synthetic) for fit in fits)
    _log.info(f"Picked {len(trace_of_window)} windows, on {used} of {traces} traces.")
    return MeasurementWindows(by_source)


def _pick_shot(
    fit: Fit,
    settings: MisfitSettings,
    criteria: WindowCriteria,
    band: Band | None,
    times: Sequence[Arrivals] | None,
) -> list[MeasurementWindow]:
    """Return the windows of one shot in one band."""
    gather = fit.observed
    narrowed = narrowing(gather.times, settings.band, band).apply
    observed, synthetic = narrowed(gather.traces), narrowed(fit.synthetic)
    observed_norms, synthetic_norms = (
        np.linalg.norm(each, axis=1) + 1e-200 for each in (observed, synthetic)
    )
    period = mean_period(synthetic / synthetic_norms[:, None]) * gather.times.interval
    # The source's strength may be wrong, and that should not count against every window.
    scaled = synthetic * np.median(observed_norms / synthetic_norms)
    noise, windows = gather.noise_level(band or settings.band), []
    for row, channel in enumerate(gather.channels):
        traces, first = (observed[row], scaled[row], noise[row]), times[row] if times else None
        pair = _TracePair(
            *traces, gather.times, period, settings, criteria, channel.component, first
        )
        for segment in pair.windows():
            start, end = (float(f"{gather.times.values[n]:.7g}") for n in segment)
            found = start, end, 1.0, pair.quality(segment)[:3], pair.phase(segment), band
            windows.append(MeasurementWindow(channel.station.name, channel.component, *found))
    return windows


class _Quality(NamedTuple):
    """The measurements in one segment to which `WindowCriteria` sets limits."""

    correlation: float
    delay: float
    snr: float
    amplitude_ratio: float


@dataclass(frozen=True, eq=False)
class _TracePair:
    """One recording and its synthetic, with the RMS noise and the mean period in seconds."""

    observed: np.ndarray
    synthetic: np.ndarray
    noise: float
    times: Times
    period: float
    settings: MisfitSettings
    criteria: WindowCriteria
    component: str
    arrivals: Arrivals | None
    """The times of the first P and S waves, if the windows are picked by phase."""

    def windows(self) -> list[_Segment]:
        """Return the segments that meet the criteria, with neighbours of equal delay merged."""
        kept: list[_Segment] = []
        for segment in filter(self._meets_criteria, self._segments()):
            if kept and kept[-1][1] == segment[0] and self._can_merge(kept[-1], segment):
                segment = kept.pop()[0], segment[1]
            kept.append(segment)
        return kept

    def quality(self, segment: _Segment) -> _Quality:
        """Measure a segment."""
        (taper,) = window_tapers(self.times, self.times.values[[segment]], self.period)
        observed, synthetic = self.observed * taper, self.synthetic * taper
        norms = [float(np.linalg.norm(each)) + 1e-200 for each in (observed, synthetic)]
        correlation, lag = map(float, peak_correlations(synthetic, observed, self.times.interval))
        snr = norms[0] / np.linalg.norm(taper) / self.noise if self.noise else np.inf
        return _Quality(correlation, lag, snr, max(norms) / min(norms))

    def phase(self, segment: _Segment) -> str:
        """Return the phase in which the synthetic's energy within a segment is centred."""
        if self.arrivals is None:
            return ""
        part = slice(segment[0], segment[1] + 1)
        centre = np.average(self.times.values[part], weights=self.synthetic[part] ** 2 + 1e-300)
        return self.arrivals.phase(float(centre), self.component, self.period)

    def _meets_criteria(self, segment: _Segment) -> bool:
        """Return whether a segment is good enough to be a window."""
        quality, criteria = self.quality(segment), self.criteria
        uses_amplitudes = self.settings.kind in ("waveform", "envelope", None)
        max_ratio = criteria.amplitude_ratio or (3 if uses_amplitudes else np.inf)
        return (
            quality.correlation >= criteria.correlation
            and abs(quality.delay) <= (criteria.delay or 0.4 * self.period)
            and quality.snr >= criteria.snr
            and quality.amplitude_ratio <= max_ratio
            and (self.arrivals is None or self.phase(segment) in criteria.phases)
        )

    def _can_merge(self, first: _Segment, second: _Segment) -> bool:
        """Return whether two segments' phases and delays agree, and their union is a window."""
        difference = abs(self.quality(first).delay - self.quality(second).delay)
        is_alike = difference < self.period / 8 and self.phase(first) == self.phase(second)
        return is_alike and self._meets_criteria((first[0], second[1]))

    def _segments(self) -> list[_Segment]:
        """Cut the parts where the synthetic has signal at the minima of the summed envelopes."""
        period = self.period / self.times.interval
        synthetic, observed = self._envelopes
        threshold = np.full(len(synthetic), _ENVELOPE_THRESHOLD)
        if self.arrivals:
            times, (p, s) = self.times.values, (self.arrivals.p, self.arrivals.s)
            threshold[(p < times) & (times < s - self.period)] = _P_WAVE_THRESHOLD
        has_signal = ndimage.maximum_filter1d(synthetic > threshold, 2 * round(period / 2) + 1)
        summed, segments = synthetic + observed, []
        for (part,) in ndimage.find_objects(ndimage.label(has_signal)[0]):
            minima = part.start + scipy.signal.find_peaks(-summed[part])[0]
            cuts = [part.start, part.stop - 1]
            for minimum in sorted(minima, key=lambda n: summed[n]):  # The deepest is cut first.
                if min(abs(minimum - cut) for cut in cuts) >= _MIN_PERIODS * period:
                    cuts.append(minimum)
            segments += [(a, b) for a, b in pairwise(sorted(cuts)) if b - a >= period]
        return segments

    @cached_property
    def _envelopes(self) -> np.ndarray:
        """The smoothed envelopes of the synthetic and of the recording, each with a peak of 1."""
        count = self.times.count
        analytic = scipy.signal.hilbert([self.synthetic, self.observed], padded_length(count))
        width = self.period / self.times.interval / 8
        smooth = ndimage.gaussian_filter1d(abs(analytic[:, :count]), width)
        return smooth / (smooth.max(axis=1, keepdims=True) + 1e-200)
