"""The noise variance, which turns a misfit into a likelihood: exp(-misfit / variance).

Band-limited noise has fewer independent values than samples. With C the covariance of the residual,
the effective variance of each independent value is tr(C^2) / tr(C) (Satterthwaite, 1946). Different
traces are assumed to be independent.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from seistomo._base.linear import padded_length
from seistomo._base.signals import Band, band_response
from seistomo.misfit.shot_misfit import Fit, ShotMisfit
from seistomo.misfit.weights import station_rms
from seistomo.survey.gather import NOISE_BINS, Gather

_MIN_TRACES = 400
"""A smaller survey gets several realisations of the noise, so that the estimate is stable."""


@dataclass(frozen=True)
class Noise:
    """The level of the noise in the residuals."""

    variance: float = 0.0
    """The effective variance, tr(C^2) / tr(C)."""
    misfit: float = 0.0
    """The misfit that the noise alone causes, tr(C) / 2, which the true model would have."""

    @classmethod
    def of_residuals(cls, residuals: Iterable[np.ndarray], realisations: int = 1) -> "Noise":
        """Estimate the noise from each shot's residual, in one or more realisations of a survey."""
        trace_of_square = trace = 0.0
        for residual in residuals:
            rows = residual.reshape(-1, residual.shape[-1])
            # The fourth moment of a Gaussian is three times its squared variance.
            trace_of_square += (abs(rows) ** 4).sum() / 3 * _correlation_length(rows)
            trace += (abs(rows) ** 2).sum()
        return cls(trace_of_square / (trace or 1), trace / 2 / realisations)

    @classmethod
    def of_recordings(
        cls, shots: Sequence[ShotMisfit], modelling_error: float | None = None
    ) -> "Noise":
        """Estimate the noise by adding a random realisation of it to the recordings.

        The realisation has the spectrum of what was recorded before each source fired, plus the
        modelling error. `modelling_error` overrides that of the misfit settings.
        """
        random = np.random.default_rng(0)
        realisations = -(-_MIN_TRACES // sum(len(each.weights) for each in shots))
        residuals = (
            noise_residual(each, random, modelling_error) for each in list(shots) * realisations
        )
        return cls.of_residuals(residuals, realisations)


def noise_residual(
    shot: ShotMisfit, random: np.random.Generator, modelling_error: float | None = None
) -> np.ndarray:
    """Return the residual that one random realisation of the noise and modelling error leaves."""
    return shot.residual_of(shot.observed.traces + _random_noise(shot, modelling_error, random))


def attainable_correlation(fits: Sequence[Fit], band: Band | None) -> float:
    """Return the mean correlation that the true model would have, given the recorded noise.

    For one trace it is sqrt(1 - noise energy / recorded energy).
    """

    def of_shot(gather: Gather) -> float:
        noise = gather.noise_level(band) ** 2 * np.count_nonzero(gather.traces, axis=1)
        return np.sqrt((1 - noise / ((gather.traces**2).sum(axis=1) + 1e-300)).clip(0)).mean()

    return float(np.mean([of_shot(fit.observed) for fit in fits]))


def _correlation_length(rows: np.ndarray) -> float:
    """Return the sum over all lags of the squared autocorrelation, which is at least 1 sample.

    Products of different traces' power spectra estimate it without bias. If one trace has nearly
    all the energy, its own periodogram is squared instead, and the bias of 2 is divided out.
    """
    if rows.shape[1] == 1 or not rows.any():
        return 1.0
    power = abs(fft.fft(rows / abs(rows).max(), padded_length(rows.shape[1]))) ** 2
    energy = power.mean(axis=1)
    if (pairs := energy.sum() ** 2 - energy @ energy) < 1e-6 * energy.sum() ** 2:
        return max(float((power.sum(axis=0) ** 2).mean() / (2 * energy.sum() ** 2)), 1.0)
    return max(float((power.sum(axis=0) ** 2 - (power**2).sum(axis=0)).mean() / pairs), 1.0)


def _random_noise(
    shot: ShotMisfit, modelling_error: float | None, random: np.random.Generator
) -> np.ndarray:
    """Return Gaussian noise [trace, time] like a shot's filtered noise plus its modelling error.

    The modelling error has the mean spectrum of the recordings, scaled to each station's RMS.
    """
    gather, settings = shot.observed, shot.settings
    count, padded = gather.times.count, padded_length(gather.times.count)
    frequencies = fft.rfftfreq(padded, gather.times.interval)
    bins = (np.searchsorted(NOISE_BINS, frequencies) - 1).clip(0, len(NOISE_BINS) - 2)
    gain = band_response(frequencies, settings.band) if settings.band else 1
    gain = gain / np.maximum(2 * np.pi * frequencies, 1e-30) ** gather.is_rate
    noise_power = gather.noise[:, bins] / np.diff(NOISE_BINS)[bins] * frequencies[1] * gain**2

    rms = station_rms(gather)
    signal_power = (abs(fft.rfft(gather.traces / rms[:, None], padded)) ** 2).sum(axis=0)
    error_rms = (modelling_error or settings.modelling_error) * rms
    error_power = np.outer(error_rms**2, signal_power / signal_power.sum())
    white = random.standard_normal((*noise_power.shape, 2)) @ [1, 1j]
    spectra = np.sqrt(noise_power + error_power) * white * padded / 2
    return fft.irfft(spectra, padded)[:, :count] * gather.recorded()
