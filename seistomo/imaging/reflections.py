"""The reflections of one shot: what is left of its recordings without the model's own waves."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from seistomo._base.autodiff import Variable, vector_jacobian_product
from seistomo._base.linear import padded_length
from seistomo._base.signals import band_pass, ramp
from seistomo.misfit.residuals import mean_period
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.model.model import Model, physics_of
from seistomo.solver.adjoint_sources import MisfitValue
from seistomo.solver.spacing import Spectrum
from seistomo.survey.gather import Gather
from seistomo.survey.shot import Shot
from seistomo.survey.wavelet import Wavelet

_POINTS_ON_PATH = 32

_SURFACE_WAVE_DELAY = 1.15
"""A surface wave takes up to this many times as long as the direct S wave."""


@dataclass(frozen=True, eq=False)
class Reflections:
    """The adjoint source whose gradient is J^T (d - s), for recordings d and synthetics s.

    Subtracting the synthetics removes the direct waves as far as the model and the wavelet are
    right. What is left of them can still outweigh the reflections, so they are muted too.
    """

    misfit: ShotMisfit
    direct_times: np.ndarray | None
    """The traveltime of each kind of direct wave, [wave, trace], if they are to be muted."""
    is_integrated: bool = False
    """Whether to integrate twice over time, which offsets a Laplacian filter of the image."""
    weights: np.ndarray | float = 1.0
    """The factor on each trace, as [trace, 1]."""

    @property
    def shot(self) -> Shot:
        return self.misfit.shot

    def adjoint_source(self, seismograms: np.ndarray) -> tuple[MisfitValue, np.ndarray]:
        """Return half the reflections' energy, and the reflections as an adjoint source."""
        variable = Variable(seismograms)
        synthetic, observed = self._processed(variable)
        residual = observed - synthetic.value
        value = MisfitValue(float(np.vdot(residual, residual)) / 2, 0.0)
        if self.is_integrated:
            residual = self._twice_integrated(residual)
        return value, vector_jacobian_product([(synthetic, residual * self.weights)], [variable])[0]

    def gauss_newton_source(
        self, perturbation: np.ndarray, seismograms: np.ndarray
    ) -> tuple[MisfitValue, np.ndarray]:
        """Return the adjoint source that migrates Born seismograms, processed as the data are."""
        variable = Variable(seismograms, perturbation=perturbation)
        synthetic, _ = self._processed(variable)
        [source] = vector_jacobian_product([(synthetic, synthetic.perturbation)], [variable])
        return MisfitValue(0.0, 0.0), source

    def newton_source(self, seismograms: np.ndarray) -> tuple[MisfitValue, np.ndarray]:
        raise TypeError("Migration is linear, and has no second derivative.")

    def in_offset_range(self, centre: float, half_width: float) -> Reflections:
        """Return the reflections with weights that fall from 1 at one offset to 0 on each side."""
        distances = abs(self.misfit.observed.offsets - centre)
        return replace(self, weights=np.maximum(1 - distances / half_width, 0)[:, None])

    def _processed(self, seismograms: Variable) -> tuple[Variable, np.ndarray]:
        synthetic, observed, wavelet = self.misfit.with_fixed_wavelet(seismograms)
        if self.direct_times is None:
            return synthetic, observed
        mute = _mute(self.misfit, self.direct_times, wavelet)
        return synthetic * mute, observed * mute

    def _twice_integrated(self, traces: np.ndarray) -> np.ndarray:
        """Divide by the squared frequency, but not below a third of the wavelet's median one."""
        times, band = self.misfit.observed.times, self.misfit.settings.band
        lowest = Spectrum.of(self.misfit.wavelet, band).quantile(0.5) / 3
        padded = padded_length(times.count)
        gain = 1 / (1 + (fft.rfftfreq(padded, times.interval) / lowest) ** 2)
        return np.asarray(fft.irfft(fft.rfft(traces, padded) * gain, padded)[:, : times.count])


def direct_traveltimes(model: Model, gather: Gather) -> np.ndarray:
    """Return each velocity's time along the straight path to each station, as [velocity, trace].

    That of an S wave is far longer than any record if the path crosses water.
    """
    source = np.array(gather.source.position)
    stations = np.array([channel.station.position for channel in gather.channels])
    fractions = (np.arange(_POINTS_ON_PATH)[:, None, None] + 0.5) / _POINTS_ON_PATH
    points = np.moveaxis(source + fractions * (stations - source), -1, 0)
    axes = model.coordinates.values()
    indices = [np.interp(p, a, np.arange(len(a))) for p, a in zip(points, axes, strict=True)]
    on_paths = [
        ndimage.map_coordinates(model[name], indices, order=0, mode="nearest")
        for name in physics_of(model).velocities
    ]
    return gather.distances * (1 / np.maximum(on_paths, 1e-9)).mean(axis=1)


def _mute(misfit: ShotMisfit, direct_times: np.ndarray, wavelet: Wavelet) -> np.ndarray:
    """Return factors [trace, time] that remove all before the first wave's end, and any S wave."""
    band, samples = misfit.settings.band, wavelet.samples
    samples = band_pass(wavelet.times, band).apply(samples) if band else samples
    energy = np.cumsum(samples**2)
    start, end = np.interp([0.01, 0.99], energy / energy[-1], wavelet.times.values)
    period, times = wavelet.interval * mean_period(samples[None]), misfit.observed.times.values
    first, *later = direct_times[:, :, None]
    mute = ramp((times - first - end) / period)
    for arrival in later:
        before, after = arrival + start - times, times - _SURFACE_WAVE_DELAY * arrival - end
        mute *= ramp(np.maximum(before, after) / period)
    return mute
