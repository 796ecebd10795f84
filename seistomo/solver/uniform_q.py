"""Attenuation with one Q for the whole model, applied to the seismograms of a lossless run.

If every modulus has the same constant Q, the complex velocities are the lossless ones times one
factor r(w). By the correspondence principle, the Green's function of the attenuating model is

    G(w) = G_lossless(w / r) / r^2.

A lossless seismogram is therefore attenuated by taking its Fourier transform at the complex
frequency w / r. That is exact, and nearly halves the cost, as it needs no memory variables.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil

import numpy as np
from scipy import fft

from seistomo._base.errors import InputError, listed
from seistomo._base.linear import Linear, from_spectrum, padded_length, scaling
from seistomo._base.signals import Times, ramp
from seistomo.model.model import Model, physics_of, water
from seistomo.physics.base import QUALITIES
from seistomo.survey.shot import Shot

_TAPER_PERIODS = 3.0
"""The periods of the highest frequency over which the end of a lossless seismogram is tapered."""

_WATER_LEVEL = 1e-4
"""The amplitude, relative to its peak, below which the wavelet's spectrum is not divided by."""


@dataclass(frozen=True)
class UniformQ:
    """One quality factor for all waves and all depths."""

    q: float
    reference_frequency: float
    """The frequency in Hz at which the model's velocities hold."""

    @classmethod
    def of(cls, model: Model) -> UniformQ:
        """Return a model's Q, and refuse a model whose Q is not one number."""
        physics = physics_of(model)
        values = np.array([model[name] for name in physics.qualities])
        if physics.is_fluid or water(model).any() or np.ptp(values) > 1e-6 * values.max():
            raise InputError(
                '`attenuation` is "filter", which needs a solid with no water and with one Q for '
                'all its waves and depths. Set it to "memory-variables".'
            )
        return cls(float(values.mean()), model.q_frequency)

    def velocity_factor(self, frequencies: np.ndarray) -> np.ndarray:
        """Return r = cos(pi gamma / 2) (i f / f_ref)^gamma, where gamma = arctan(1 / Q) / pi."""
        gamma = np.arctan(1 / self.q) / np.pi
        ratio = np.maximum(frequencies / self.reference_frequency, 1e-6)
        return np.cos(np.pi * gamma / 2) * (1j * ratio) ** gamma

    def lossless_shot(self, shot: Shot) -> Shot:
        """Return a shot with the longer record from which its attenuated seismograms follow.

        The record holds the whole wavelet. It ends later, because attenuation makes the high
        frequencies faster than they are in the lossless model.
        """
        if shot.source.points:
            raise InputError(
                f'`attenuation` is "filter", and source {shot.source.name} is an array. Set it to '
                '"memory-variables".'
            )
        times, highest = shot.times, shot.highest_frequency
        speed_up = max(float(np.abs(self.velocity_factor(np.array(highest)))), 1)
        end = speed_up * times.end + _TAPER_PERIODS / highest
        lead = ceil(max(times.start - shot.start, 0) / times.interval)
        count = lead + ceil((end - times.start) / times.interval) + 1
        return replace(
            shot, times=Times(times.start - lead * times.interval, times.interval, count)
        )

    def filter(self, shot: Shot) -> Linear:
        """Return the operator from the lossless shot's displacements to the shot's spectra.

        The transform also takes the wavelet to the complex frequencies, which is divided out.
        """
        times, frequencies = self.lossless_shot(shot).times, spectrum_frequencies(shot)
        step, count, wavelet = frequencies[1], len(frequencies), shot.wavelet
        frequencies = frequencies[frequencies < shot.highest_frequency]
        factor, used = self.velocity_factor(frequencies), len(frequencies)
        of_wavelet = _transform_kernel(self, wavelet.times, step, used)
        simulated = (wavelet.samples @ of_wavelet).view(complex) * wavelet.interval
        wanted = wavelet.spectrum(frequencies)
        floor = _WATER_LEVEL * abs(wanted).max()
        correction = wanted * simulated.conj() / (abs(simulated) ** 2 + floor**2) / factor**2
        advance = np.exp(2j * np.pi * frequencies * shot.times.start)
        taper = ramp((times.end - times.values) * shot.highest_frequency / _TAPER_PERIODS)
        kernel = _transform_kernel(self, times, step, used)
        transform = Linear(
            lambda x: (x @ kernel).view(complex),
            lambda y: np.ascontiguousarray(y, complex).view(float) @ kernel.T,
        )
        with_zeros = Linear(lambda x: np.pad(x, ((0, 0), (0, count - used))), lambda y: y[:, :used])
        return scaling(taper) >> transform >> scaling(correction * advance) >> with_zeros


def check_q_filter(model: Model, differentiated: Collection[str], are_estimated: bool) -> None:
    """Refuse a model, parameters or wavelets for which attenuation cannot be a filter."""
    UniformQ.of(model)
    if qualities := [name for name in differentiated if name in physics_of(model).qualities]:
        raise InputError(
            f'`attenuation` is "filter", which gives no derivative by {listed(qualities)}. Set it '
            'to "memory-variables", or leave Q out of `parameters`.'
        )
    if not are_estimated:  # Only the reference pulse is known to have no zero to divide by.
        raise InputError(
            '`attenuation` is "filter", which needs estimated wavelets. Set it to '
            '"memory-variables".'
        )


def without_q(model: Model) -> Model:
    """Return the lossless model with the same velocities."""
    kept = {name: model[name] for name in model.parameters if name not in QUALITIES.values()}
    return replace(model, parameters=kept)


def spectrum_frequencies(shot: Shot) -> np.ndarray:
    """Return the frequencies in Hz of the spectra that `UniformQ.filter` gives."""
    return fft.rfftfreq(padded_length(shot.times.count), shot.times.interval)


def to_seismograms(shot: Shot) -> Linear:
    """Return the operator from those spectra to the shot's seismograms."""
    return from_spectrum(shot.times.count, padded_length(shot.times.count))


@lru_cache(maxsize=8)
def _transform_kernel(attenuation: UniformQ, times: Times, step: float, count: int) -> np.ndarray:
    """Return exp(-2 pi i t f / r) as [time, (frequency, real or imaginary part)].

    There are `count` frequencies, which are `step` apart.
    """
    frequencies = step * np.arange(count)
    warped = frequencies / attenuation.velocity_factor(frequencies)
    return np.exp(np.outer(times.values, -2j * np.pi * warped)).view(float)
