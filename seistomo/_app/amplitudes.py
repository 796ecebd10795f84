"""A test of the recordings' scale against their sources' strength, which takes no simulation."""

import logging
from collections.abc import Sequence

import numpy as np

from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.model.model import Model, lowest_velocity, physics_of
from seistomo.solver.spacing import Spectrum
from seistomo.survey.geometry import QUANTITIES, STRAINS

_log = logging.getLogger(__name__)

_TOLERANCE = 1e4
"""The factor by which the estimate could be off, through radiation patterns and attenuation."""


def warn_of_wrong_scale(model: Model, shots: Sequence[ShotMisfit], origin: object) -> None:
    """Warn if recordings are far larger or smaller than their sources could make them."""
    if not (shots := [each for each in shots if _strength(each) and each.observed.channels]):
        return
    ratio = float(np.median([_ratio(model, each) for each in shots]))
    if ratio and not 1 / _TOLERANCE < ratio < _TOLERANCE:
        _log.warning(
            f"{origin}: the recordings' amplitudes are about 1e{np.log10(ratio):.0f} times what "
            "their sources would give. Correct their unit with data.scale, or the strength of the "
            'sources, or set misfit.kind = "correlation", which ignores amplitudes.'
        )


def _strength(shot: ShotMisfit) -> float:
    """Return the size of a source's moment or force, or 1 if it has neither."""
    source = shot.observed.source
    size = float(np.linalg.norm(source.moment or source.force or 1.0))
    return (
        0.0 if source.lacks_mechanism else size * (sum(abs(p.weight) for p in source.points) or 1)
    )


def _ratio(model: Model, shot: ShotMisfit) -> float:
    """Return the median of the recorded peaks over the far field in a uniform medium.

    That is 1 / (4 pi r) in 3-D and 1 / sqrt(8 pi k r) in 2-D, times the density for pressure, or
    over the modulus for displacement. A derivative multiplies by the frequency or the wavenumber.
    """
    gather, wavelet = shot.observed, shot.wavelet
    frequency = 2 * np.pi * Spectrum.of(wavelet, shot.settings.band).quantile(0.5)
    velocity = np.sqrt(lowest_velocity(model) * np.median(model[physics_of(model).velocities[0]]))
    density, wavenumber = float(np.median(model["rho"])), frequency / velocity
    distances = np.maximum(gather.distances, 1 / wavenumber)
    if len(model.shape) == 3:
        expected = 1 / (4 * np.pi * distances)
    else:
        expected = 1 / np.sqrt(8 * np.pi * wavenumber * distances)
    expected *= _strength(shot) * abs(wavelet.samples).max() / frequency**wavelet.is_rate
    if physics_of(model).is_fluid:
        expected *= density
    else:
        expected *= wavenumber ** (not gather.source.force) / (density * velocity**2)
        motion = frequency ** QUANTITIES[shot.quantity] * wavenumber ** (shot.quantity in STRAINS)
        is_pressure = [channel.is_pressure for channel in gather.channels]
        expected *= np.where(is_pressure, density * velocity * frequency, motion)
    return float(np.median(abs(gather.traces).max(axis=1) / expected))
