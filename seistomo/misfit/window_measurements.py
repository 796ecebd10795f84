"""What is measured in each window: its correlation, delay, amplitude and part of the gradient."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from seistomo._base.errors import listed
from seistomo._base.linear import padded_length
from seistomo.misfit.settings import window_tapers
from seistomo.misfit.shot_misfit import Fit, ShotMisfit
from seistomo.misfit.window_weights import shares
from seistomo.survey.moment_tensors import scalar_moment
from seistomo.survey.source import Source
from seistomo.survey.windows import MeasurementWindow, MeasurementWindows

_DOMINANT_SHARE, _DOMINANT_RATIO = 0.1, 4.0
"""A window or a station dominates if it has this share, and this many times the median share."""


def peak_correlations(
    synthetic: np.ndarray, observed: np.ndarray, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the peaks of the normalised cross-correlations of traces, and their delays in seconds.

    The cross-correlation is interpolated to an eighth of a sample.
    """
    padded = padded_length(observed.shape[-1])
    s, d = (
        fft.rfft(each / (np.linalg.norm(each, axis=-1, keepdims=True) + 1e-200), padded)
        for each in (synthetic, observed)
    )
    correlation = 8 * fft.irfft(d * s.conj(), 8 * padded)
    lags = fft.fftfreq(8 * padded) * padded * interval
    return correlation.max(axis=-1), lags[correlation.argmax(axis=-1)]


def measured_windows(shots: Sequence[ShotMisfit], fits: Sequence[Fit]) -> MeasurementWindows:
    """Return the windows of some shots, with what each measures on the synthetics of some fits.

    A fit has to hold all the traces of its shot, and may hold more.
    """
    by_name = {fit.observed.source.name: fit for fit in fits}
    named = ((shot.observed.source.name, shot) for shot in shots if shot.windows)
    return MeasurementWindows({name: _measured(shot, by_name[name]) for name, shot in named})


def with_unused(measured: MeasurementWindows, given: MeasurementWindows) -> MeasurementWindows:
    """Add the given windows of weight 0, so that a user can turn them on again."""
    by_source = {name: list(some) for name, some in measured.by_source.items()}
    for name, some in given.by_source.items():
        by_source.setdefault(name, []).extend(each for each in some if not each.weight)
    return MeasurementWindows(by_source)


def dominance(windows: MeasurementWindows) -> str:
    """Return sentences that name each window and station that dominates the gradient, or ""."""
    sentences = []
    for kind, parts in shares(windows).items():
        limit = max(_DOMINANT_SHARE, _DOMINANT_RATIO * float(np.median([*parts.values()] or 0)))
        if names := [f"{name} ({share:.0%})" for name, share in parts.items() if share > limit]:
            sentences.append(f"Much of the gradient comes from {kind} {listed(names)}.")
    return " ".join(sentences)


def _measured(shot: ShotMisfit, fit: Fit) -> list[MeasurementWindow]:
    rows = {channel: row for row, channel in enumerate(fit.observed.channels)}
    synthetic = fit.synthetic[[rows[channel] for channel in shot.observed.channels]]
    (s, d), misfits, norms = shot.by_window(synthetic)
    gather, windows = shot.observed, [window for _, window in shot.windows]
    correlations, delays = peak_correlations(s, d, gather.times.interval)
    amplitudes = np.log((np.vecdot(d, d) + 1e-300) / (np.vecdot(s, s) + 1e-300)) / 2
    edges = np.array([(each.start, each.end) for each in windows])
    samples = (window_tapers(gather.times, edges, shot.taper_length) ** 2).sum(axis=1)
    levels = {
        band: gather.noise_level(band or shot.settings.band) for band in {w.band for w in windows}
    }
    noise = np.array([levels[window.band][row] for row, window in shot.windows])
    rms = np.sqrt(np.vecdot(d, d) / (samples + 1e-300))
    ratios = np.divide(rms, noise, out=np.full(len(rms), np.inf), where=noise > 0)
    columns = correlations, delays, ratios, amplitudes, misfits, _strength(gather.source) * norms
    return [
        window._replace(
            quality=tuple(row[:3]), amplitude=row[3], misfit=row[4], adjoint_norm=row[5]
        )
        for window, row in zip(windows, np.transpose(columns).tolist(), strict=True)
    ]


def _strength(source: Source) -> float:
    """Return the size of a source, to which its forward wavefield is proportional."""
    if source.moment:
        return scalar_moment(source.moment)
    return float(np.linalg.norm(source.force or 1.0))
