"""Plausibility checks, for a model and a survey that are valid but probably wrong.

Wrong units, or a record that is too short, would otherwise show only as a zero gradient after hours
of computing.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from seistomo._base.errors import InputError
from seistomo._base.formatting import length_text, rounded_text
from seistomo._base.signals import Band
from seistomo.model.model import (
    Model,
    anisotropy,
    extents,
    highest_velocity,
    lowest_velocity,
    physics_of,
    water,
)
from seistomo.model.sphere import EARTH_RADIUS, FLAT_REACH
from seistomo.model.validation import transposition_doubt
from seistomo.physics.anisotropy import THOMSEN
from seistomo.solver.spacing import Spectrum
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import Channel
from seistomo.survey.source import Source, firing_time
from seistomo.survey.source_wavelets import SourceWavelets
from seistomo.survey.wavelet import Wavelet

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Acquisition:
    """What the checks need to know of a survey, or of its recordings."""

    spreads: Mapping[Source, Sequence[Channel]]
    wavelets: SourceWavelets
    duration: float
    sample_interval: float | None
    band: Band | None = None
    is_fitted: bool = False
    """Whether recordings are to be fitted, or only synthetics made."""

    @classmethod
    def of_recordings(
        cls, gathers: Sequence[Gather], wavelets: SourceWavelets, band: Band | None
    ) -> Acquisition:
        """Describe recordings that are to be fitted in a band."""
        spreads = {gather.source: gather.channels for gather in gathers}
        duration = max(gather.times.end for gather in gathers)
        interval = max(gather.times.interval for gather in gathers)
        return cls(spreads, wavelets, duration, interval, band, is_fitted=True)

    @cached_property
    def distances(self) -> np.ndarray:
        """The distance from each channel to the nearest point of its source, in metres."""
        return np.concatenate(
            [
                cdist([each.station.position for each in channels], source.positions).min(axis=1)
                for source, channels in self.spreads.items()
            ]
        )

    @cached_property
    def firing_times(self) -> np.ndarray:
        """The time at which each channel's source begins to fire, or 0 if that is not known."""
        times = [firing_time(s, w) if (w := self._wavelet_of(s)) else 0 for s in self.spreads]
        return np.repeat(times, [len(channels) for channels in self.spreads.values()])

    @property
    def wavelet(self) -> Wavelet | None:
        """The first source's wavelet, if the wavelets are given."""
        return self._wavelet_of(next(iter(self.spreads)))

    def _wavelet_of(self, source: Source) -> Wavelet | None:
        return self.wavelets.of(source) if self.wavelets.are_given else None


class PlausibilityChecks:
    """The checks of one solver. Each warns only once, so a loop of simulations stays quiet."""

    def __init__(self) -> None:
        self._warned: set[str] = set()

    def run(self, model: Model, acquisition: Acquisition | None, origin: str = "") -> None:
        """Warn of units, record lengths and sampling that suit neither the model nor the wavelet.

        Each message begins with any `origin`, which is the name of a config.
        """
        prefix = f"{origin}: " if origin else ""
        if origin:  # A config has checked its arrays already, and has named their files.
            self._warned.add(_transposed.__name__)
        for check_model in (
            _velocity_unit,
            _density_unit,
            _transposed,
            _unusual_anisotropy,
            _too_wide,
        ):
            if message := check_model(model):
                self.warn_once(check_model.__name__, prefix + message)
        for check in _position_unit, _short_record, _long_record, _coarse_sampling, _shear_artefact:
            if acquisition and (message := check(model, acquisition)):
                self.warn_once(check.__name__, prefix + message)

    def allow_shear_artefact(self) -> None:
        """Suppress the warning of the acoustic shear artefact, for a model that `verify` made."""
        self._warned.add(_shear_artefact.__name__)

    def warn_once(self, topic: str, message: str) -> None:
        """Log a warning, unless there has already been one on that topic."""
        if topic not in self._warned:
            self._warned.add(topic)
            _log.warning(message)


def _velocity_unit(model: Model) -> str | None:
    """Describe velocities that look like feet per second."""
    physics = physics_of(model)
    name = max(physics.velocities, key=lambda each: model[each].max())
    limit = physics.highest_plausible_velocity
    if (fastest := model[name].max()) > limit and 1 < extents(model)[-1][1] < 3e5:
        return (
            f"{name} reaches {fastest:.0f} m/s, which is faster than any rock at these depths. Is "
            "it in feet per second? Give it in m/s."
        )
    return None


def _density_unit(model: Model) -> str | None:
    """Describe densities that look like pounds per cubic foot."""
    if not physics_of(model).is_fluid and (densest := model["rho"].max()) < 250:
        return (
            f"rho is at most {densest:g} kg/m3, which is lighter than any soil or rock. Is it in "
            "pounds per cubic foot? Give it in kg/m3."
        )
    return None


def _transposed(model: Model) -> str | None:
    """Describe velocities that seem to be indexed by depth first."""
    name = physics_of(model).velocities[-1]
    doubt = transposition_doubt(np.broadcast_to(model[name], model.shape), extents(model))
    return f"The model's {name} {doubt}" if doubt else None


def _position_unit(model: Model, acquisition: Acquisition) -> str | None:
    """Describe a survey that is far smaller than a wavelength, or than the model."""
    furthest, wavelet = acquisition.distances.max(), acquisition.wavelet
    finding = f"no station is further than {length_text(furthest)} from a source"
    remedy = "Are the positions in km? Give them in metres"
    if wavelet:
        wavelength = lowest_velocity(model) / Spectrum.of(wavelet).upper_frequency
        if wavelength > 5 * furthest:
            return (
                f"The shortest wavelength is {length_text(wavelength)}, but {finding}. {remedy}, "
                "and the wavelet's frequency in Hz."
            )
    if _diagonal(model) > 500 * furthest:
        return f"The model is {length_text(_diagonal(model))} across, but {finding}. {remedy}."
    return None


def _short_record(model: Model, acquisition: Acquisition) -> str | None:
    """Describe a record that ends before the first arrivals at most stations.

    If no wave reaches any station there is nothing to fit, so that is an error in an inversion.
    """
    fired, distances = acquisition.firing_times, acquisition.distances
    fraction = float(np.mean(fired + distances / highest_velocity(model) > acquisition.duration))
    if fraction <= 0.5:
        return None
    enough = float(np.median(fired + distances / lowest_velocity(model)))
    message = (
        f"The record ends at {acquisition.duration:g} s, before any wave reaches {fraction:.0%} of "
        f"the stations. Make `duration` {rounded_text(enough, 2)} s or more, and check the "
        "wavelet's delay and the units of the positions."
    )
    if acquisition.is_fitted and fraction == 1:
        raise InputError(message)
    return message


def _long_record(model: Model, acquisition: Acquisition) -> str | None:
    """Describe a record that goes on long after the last arrivals."""
    crossing_time = _diagonal(model) / lowest_velocity(model)
    if acquisition.duration - acquisition.firing_times.max() > 100 * crossing_time:
        return (
            f"The record lasts {acquisition.duration:g} s, but the slowest wave crosses the model "
            f"in {rounded_text(crossing_time, 2)} s. Give `duration` in seconds and not in "
            "milliseconds, and the model's coordinates in metres."
        )
    return None


def _coarse_sampling(model: Model, acquisition: Acquisition) -> str | None:
    """Describe a wavelet or a band that reaches above the Nyquist frequency."""
    interval, wavelet, band = acquisition.sample_interval, acquisition.wavelet, acquisition.band
    if not interval:
        return None
    nyquist = 0.5 / interval
    finding = f"`sample_interval` gives a Nyquist frequency of {nyquist:g} Hz"
    if band and band[1] > nyquist:
        return (
            f"{finding}, but the band reaches {band[1]:g} Hz. Lower the band, or reduce the "
            f"interval to {rounded_text(0.25 / band[1], 1)} s."
        )
    if wavelet and (spectrum := Spectrum.of(wavelet, band)).quantile(0.95) > nyquist:
        highest = spectrum.upper_frequency
        return (
            f"{finding}, but the wavelet reaches {rounded_text(highest)} Hz, and what lies above "
            f"it is lost. Reduce the interval to {rounded_text(0.25 / highest, 1)} s."
        )
    return None


def _diagonal(model: Model) -> float:
    return float(np.linalg.norm(np.ptp(extents(model), axis=1)))


def _unusual_anisotropy(model: Model) -> str | None:
    """Describe Thomsen's parameters that look like percentages, or an eta like Alkhalifah's."""
    names, is_rock = anisotropy(model), ~water(model)
    for name in (each for each in THOMSEN if each in names):
        if (largest := model[name][is_rock].max(initial=0)) >= 1:
            return f"{name} reaches {largest:g}, as in few rocks. If it is in per cent, correct it."
    if "eta" in names and (least := model["eta"][is_rock].min(initial=1)) < 0.45:
        return (
            f"eta falls to {least:g}. It is PREM's c13 / (c11 - 2 c44), which is 1 in isotropic "
            "ground. For Alkhalifah's eta, give delta = (epsilon - eta) / (1 + 2 eta) instead."
        )
    return None


def _shear_artefact(model: Model, acquisition: Acquisition) -> str | None:
    """Describe a source that lies where a fluid's epsilon exceeds its delta."""
    if not (physics_of(model).is_fluid and anisotropy(model)):
        return None
    thomsen = physics_of(model).thomsen(model.parameters)
    excess = np.broadcast_to(thomsen.get("epsilon", 0.0) - thomsen.get("delta", 0.0), model.shape)
    for source in acquisition.spreads:
        axes = zip(model.coordinates.values(), source.position, strict=True)
        if (found := excess[tuple(abs(x - at).argmin() for x, at in axes)]) > 0.02:
            return (
                f"At source {source.name}, epsilon exceeds delta by {found:.2g}. An acoustic "
                "source there also sends out a slow wave that no ground has. Set delta equal to "
                'epsilon around the sources, window the P waves, or use the physics "elastic".'
            )
    return None


def _too_wide(model: Model) -> str:
    """Return a message if a model is too wide to be flat."""
    reach = float(np.hypot.reduce(np.abs(extents(model)[:-1]).max(axis=1), initial=0))
    half_width = float(np.hypot.reduce(np.ptp(extents(model)[:-1], axis=1), initial=0)) / 2
    reach = reach if model.centre else half_width
    if model.earth == "sphere" or reach <= FLAT_REACH:
        return ""
    remedy = "" if model.centre and "y" in model.coordinates else ", in a 3-D model with a `centre`"
    return (
        f"The model is flat. At its corners, {reach / 1e3:.0f} km from the centre, the Earth has "
        f"curved away by {reach**2 / (2e3 * EARTH_RADIUS):.1f} km, and paths along its base are "
        f'{extents(model)[-1][1] / EARTH_RADIUS:.1%} too long. Set `earth` to "sphere"{remedy}.'
    )
