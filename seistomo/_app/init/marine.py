"""The settings of a marine survey: a towed streamer, an ocean-bottom cable or nodes."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np
from scipy.interpolate import CubicSpline

from seistomo._app.init import body_waves
from seistomo._app.init.bathymetry import Floor, configure_bathymetry, floor_depths, lies_on_floor
from seistomo._app.init.body_waves import BodyWaveSurvey
from seistomo._app.init.common_settings import choose_validation_sources, set_model_extent
from seistomo._app.init.config_writer import ConfigWriter, rounded
from seistomo._app.init.diving_waves import USUAL_GRADIENT, Picks, fit_sediment, under_water
from seistomo._app.init.signal_to_noise import last_reflection_time, signal_band
from seistomo._app.init.trial_runs import TrialRuns, mean_correlation, shared_wavelet
from seistomo._app.init.water_layer import (
    DIRECT_TRACES,
    DirectWave,
    measure_direct_wave,
    near_traces,
    usual_direct_wave,
)
from seistomo._base.errors import InputError
from seistomo._base.signals import Band
from seistomo.misfit.settings import MisfitSettings
from seistomo.processing.reciprocity import reciprocal_gathers
from seistomo.survey.gather import Gather

_log = logging.getLogger(__name__)

_SIGNATURE = "signature.csv"

_POOR_DIRECT_WAVE = 0.7
"""If the water explains less of the direct waves' energy than this, `init` says so."""

_FASTEST_SEDIMENT = 4500.0


@dataclass(frozen=True, eq=False)
class _Sediment:
    """A velocity that grows linearly from the sea floor, and as is usual below the deepest ray."""

    velocity: float
    knots: np.ndarray
    gradients: np.ndarray
    """The gradient in 1/s at each of the knots, which are positions along x."""
    max_offset: float

    def profile(self, gradient: float) -> tuple[np.ndarray, np.ndarray]:
        """Return depths below the floor, between which the velocities are linear, and those."""
        turning = np.hypot(self.velocity / gradient, self.max_offset / 2) - self.velocity / gradient
        turning = min(turning, max(_FASTEST_SEDIMENT - self.velocity, 1) / gradient)
        reached = self.velocity + gradient * turning
        deepest = turning + max(_FASTEST_SEDIMENT - reached, 1) / USUAL_GRADIENT
        velocities = [self.velocity, reached, max(_FASTEST_SEDIMENT, reached)]
        return np.array([0, turning, deepest]), np.array(velocities)

    def depth_at(self, two_way_time: float) -> float:
        """Return the depth below the floor from which a reflection returns after a time."""
        depths = np.linspace(0, _FASTEST_SEDIMENT * max(two_way_time, 1e-3) / 2, 500)
        velocities = np.interp(depths, *self.profile(float(np.median(self.gradients))))
        return float(np.interp(two_way_time, 2 * depths[1] * np.cumsum(1 / velocities), depths))


def has_fewer_nodes(gathers: Sequence[Gather]) -> bool:
    """Return whether hydrophones that stay in place are fewer than the shots that they record."""
    counts = Counter(channel for gather in gathers for channel in gather.channels)
    are_alike = len({each.times for each in gathers}) == 1 and all(c.is_pressure for c in counts)
    return are_alike and len(counts) < 0.8 * len(gathers)


def configure_marine_survey(survey: BodyWaveSurvey, writer: ConfigWriter) -> Band:
    """Set up the inversion of a marine survey, and return the band to be inverted."""
    gathers = survey.gathers
    if survey.is_reciprocal:
        gathers = reciprocal_gathers(gathers)
        writer.set(
            "data.reciprocity",
            True,
            f"The {len(gathers)} stations are simulated as the sources, as they are the fewer.",
        )
        choose_validation_sources([each.source for each in gathers], writer)
    band = writer.given.misfit.band or signal_band(gathers)
    shots = near_traces(gathers, band)
    if not shots:
        raise InputError("No shot has three traces near it, to measure the water from. Add some.")
    if lies_on_floor(survey.traces):
        direct = _set_water(usual_direct_wave(near_traces(gathers, band, DIRECT_TRACES[0])), writer)
    else:
        direct = _set_water(measure_direct_wave(gathers, band), writer)
    bounds = np.transpose([survey.positions.min(axis=0), survey.positions.max(axis=0)])[:-1]
    floor = configure_bathymetry(survey.traces, shots, direct, bounds, writer)

    sediment = _fit_first_breaks(gathers, floor, direct, band)
    wavelength = direct.velocity / band[1]
    water_depths = floor_depths(floor, survey.positions[:, :-1])
    in_rock = (
        last_reflection_time(gathers, band)
        - direct.delay
        - 2 * water_depths.mean() / direct.velocity
    )
    depth = np.clip(sediment.depth_at(in_rock), sediment.max_offset / 3, sediment.max_offset)
    reason = "The model reaches as deep as the last reflections, or as the longest offset."
    set_model_extent(survey.positions, 2 * wavelength, water_depths.max() + depth, reason, writer)
    _set_starting_model(survey, sediment, floor, writer)
    body_waves.set_sampling(wavelength, len(bounds) + 1, writer)
    writer.set(
        "model.aperture",
        rounded(max(sediment.max_offset / 6, 4 * wavelength)),
        "Each shot is simulated only this many metres beyond its source and its stations.",
    )
    if len(bounds) == 1:
        writer.set(
            "data.point_to_line",
            "reflected-wave",
            "The shots are point sources, so the data are converted to a 2-D model's line sources.",
        )
    nearest = np.concatenate([each.gather.offsets for each in shots]).max()
    trials = TrialRuns(gathers, writer)
    _set_density_and_signature(trials, band, max(nearest, water_depths.mean()), survey, writer)
    writer.set(
        "inversion.bounds",
        {"vp": [rounded(0.93 * direct.velocity), 6000.0]},
        "Sediment is seldom slower than water.",
    )
    body_waves.set_stages(trials, band, writer)
    writer.set(
        "migration.smoothing",
        rounded(wavelength),
        "`seistomo migrate` smooths the velocities over this many metres, so that it images every "
        "reflector.",
    )
    return band


def _set_water(direct: DirectWave, writer: ConfigWriter) -> DirectWave:
    """Set the water's velocity and its surface, and return them with any that the user gave."""
    if direct.explained < _POOR_DIRECT_WAVE:
        _log.warning(
            f"A direct wave through water explains only {direct.explained:.0%} of the near traces' "
            "onsets. Check the positions and the depths, and model.water_velocity."
        )
    writer.set("model.water_velocity", direct.velocity, "It fits the direct waves, in m/s.")
    _set_surface(direct.has_ghosts, writer)
    return replace(direct, velocity=writer.given.model.water_velocity or direct.velocity)


def _set_surface(has_ghosts: bool, writer: ConfigWriter) -> None:
    reason = "The data show the sea surface's ghosts, so it reflects."
    if not has_ghosts:
        reason = "The data show no ghosts, or the depths that those need are 0. The top absorbs."
    writer.set("model.free_surface", has_ghosts, reason)


def _fit_first_breaks(
    gathers: Sequence[Gather], floor: Floor, direct: DirectWave, band: Band
) -> _Sediment:
    """Return the sediment whose diving waves best explain the first breaks."""
    picks = Picks.of(gathers, band)
    picks = replace(picks, times=picks.times - direct.delay)
    ends = picks.sources, picks.stations
    heights = np.maximum([floor_depths(floor, e[:, :-1]) - e[:, -1] for e in ends], 0).sum(axis=0)
    max_offset, is_line = float(picks.offsets.max()), picks.sources.shape[1] == 2
    midpoints = (ends[0][:, 0] + ends[1][:, 0]) / 2
    first, last = np.quantile(midpoints[picks.offsets > max_offset / 2], [0.1, 0.9])
    knots = np.linspace(first, last, ceil(3 * (last - first) / max_offset) + 1 if is_line else 1)
    velocity, gradients = fit_sediment(picks, heights, direct.velocity, 1 / band[1], knots)
    local = np.interp(midpoints, knots, gradients)
    times = under_water(picks, heights, direct.velocity, velocity, local)
    if np.mean(picks.distances / direct.velocity - times > 0.5 / band[1]) < 0.05:
        _log.warning(
            "Hardly any wave from below the sea floor arrives before the direct one, so the "
            "starting model is only a usual sediment. Give a better one in model.file."
        )
    return _Sediment(velocity, knots, gradients, max_offset)


def _set_starting_model(
    survey: BodyWaveSurvey, sediment: _Sediment, floor: Floor, writer: ConfigWriter
) -> None:
    """Write a profile for each position along x, which hangs from the sea floor there."""
    x = sediment.knots
    if not isinstance(floor, float) and len(x) > 1:
        x = np.linspace(survey.positions[:, 0].min(), survey.positions[:, 0].max(), 4 * len(x))
    across = np.tile(survey.positions[:, 1:-1].mean(axis=0), (len(x), 1))
    tops = floor_depths(floor, np.c_[x, across] if len(x) > 1 else survey.positions[:, :-1])
    rows = []
    for place, top in zip(x, tops if len(x) > 1 else [np.mean(tops)], strict=True):
        depths, velocities = sediment.profile(np.interp(place, sediment.knots, sediment.gradients))
        rows += [(place, top + z, v) for z, v in zip(depths, velocities, strict=True)]
    body_waves.set_starting_table(
        np.round(rows),
        survey,
        "Below the sea floor, the velocity has the gradients that best fit the first breaks.",
        writer,
    )


def _set_density_and_signature(
    trials: TrialRuns, band: Band, offset: float, survey: BodyWaveSurvey, writer: ConfigWriter
) -> None:
    """Set what the near traces show, which hold little but the water's waves."""
    near = MisfitSettings("correlation", band, (0.0, offset))
    if (
        survey.receivers.physics.is_fluid
        and trials.choose("model.rho", ["gardner", 1000.0], near) == "gardner"
    ):
        reason = "The density follows vp by Gardner's relation, which fits the floor's reflection."
        writer.set("model.rho", "gardner", reason)
    if lies_on_floor(survey.traces):
        _fit_water_by_simulation(trials, replace(near, offsets=(0.0, 2 * offset)), writer)
    if writer.given.survey.wavelet:
        return
    wide = replace(near, band=(0.6 * band[0], 1.6 * band[1]))
    signature = shared_wavelet(trials.fits(wide), band)
    writer.add_table(
        _SIGNATURE, ["time", "amplitude"], np.c_[signature.times.values, signature.samples]
    )
    writer.set(
        "survey.wavelet",
        {"kind": "file", "file": _SIGNATURE},
        "All the shots have this signature, which was estimated from their near traces.",
    )


def _fit_water_by_simulation(trials: TrialRuns, near: MisfitSettings, writer: ConfigWriter) -> None:
    """Set the water's surface and velocity for stations on the floor.

    There the direct wave comes with its own reflection, and the multiples say far more.
    """
    is_submerged = min(each.source.position[-1] for each in trials.gathers) > 0
    has_ghosts = trials.choose("model.free_surface", [True, False][not is_submerged :], near)
    _set_surface(has_ghosts, writer)
    if writer.given.model.water_velocity is None:
        velocities, fine = (np.arange(1440.0, 1561, step) for step in (20, 1))
        fits = [trials.fits(near, {"model.water_velocity": each}) for each in velocities]
        best = fine[CubicSpline(velocities, list(map(mean_correlation, fits)))(fine).argmax()]
        writer.set("model.water_velocity", round(best), "It fits the near traces, in m/s.")
