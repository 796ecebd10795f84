"""The three steps from assigned recordings to gathers, each with all of its settings.

No step looks beyond the shots that it is given, so a survey can go through them whole or in parts.
"""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from seistomo._base.errors import InputError, listed
from seistomo.io.formats.sac import NANOMETRE
from seistomo.io.inventory import Inventory
from seistomo.io.recording import Recording
from seistomo.processing.ambient_noise import greens_function
from seistomo.processing.causal_filter import CausalFilter
from seistomo.processing.gathering import Selection, exclusion_keys, sort_into_gathers
from seistomo.processing.instruments import remove_responses
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.processing.matching import Matched
from seistomo.processing.rotation import (
    one_instrument,
    orient_sensors,
    rotate_components,
    rotate_horizontals,
)
from seistomo.processing.screening import strong_traces
from seistomo.processing.spreading import point_to_line
from seistomo.survey.fibre import with_gauges
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Gauge, Station

_log = logging.getLogger(__name__)

REVERSED = "its polarity is reversed"
NOT_CHOSEN = "data.sources does not name its source"

_SMALL_SKEW = 1e-4
"""Channels that are sampled within this many seconds of each other count as simultaneous."""

_LARGEST_AMPLITUDE = 1e30
"""No recording is larger in any unit, and the squares of larger ones could overflow."""


@dataclass(frozen=True)
class HeaderCorrections:
    """The corrections of polarity, scale and time that each recording gets on its own."""

    statics: Mapping[str, float] = field(default_factory=dict)
    """The seconds by which each source's recordings are moved earlier."""
    flips_polarity: bool = True
    """Whether to negate the traces whose headers give a reversed polarity."""
    is_relative: bool = False
    """Whether wavelets are estimated. They take up a scale or a skew that a whole file shares, so
    those are then left out.
    """
    is_scaled_by_user: bool = False
    """Whether the user's own factor takes the place of a change of unit that headers give."""
    has_own_delay: bool = False
    """Whether the user's own delay has taken the place of the headers'."""
    are_correlations: bool = False

    def apply(self, matched: Sequence[AssignedRecording]) -> list[AssignedRecording]:
        """Return the corrected recordings."""
        shots = defaultdict(list)
        for each in matched:
            shots[each.source.name, each.recording.path].append(each.recording)
        shared = {key: self._left_out(recordings) for key, recordings in shots.items()}
        is_in_nm = are_in_nanometres(matched) and not self.is_scaled_by_user
        corrected = []
        for each in matched:
            has_no_scale, has_no_skew = shared[each.source.name, each.recording.path]
            own = uncalibrated(each.recording) if has_no_scale else each.recording
            if is_in_nm and own.has_open_unit and own.calibration == 1:
                scaled = NANOMETRE * own.samples
                own = replace(own, samples=scaled, gain=NANOMETRE, calibration=NANOMETRE)
            if own.is_reversed and self.flips_polarity:
                own = replace(own, samples=-own.samples)
            delay = each.delay - own.skew * has_no_skew - self.statics.get(each.source.name, 0)
            corrected.append(AssignedRecording(each.source, each.channel, own, delay))
        return list(map(greens_function, corrected)) if self.are_correlations else corrected

    def _left_out(self, recordings: Sequence[Recording]) -> tuple[bool, bool]:
        """Return whether one file's calibration, and whether its skew, are to be taken out."""
        is_uniform = len({each.calibration for each in recordings}) == 1
        is_simultaneous = np.ptp([each.skew for each in recordings]) < _SMALL_SKEW
        is_replaced = self.is_scaled_by_user and bool(recordings[0].quantity)
        return (
            is_replaced or (self.is_relative and is_uniform and not recordings[0].quantity),
            self.is_relative and is_simultaneous and not self.has_own_delay,
        )


def are_in_nanometres(matched: Sequence[AssignedRecording]) -> bool:
    """Return whether any SAC trace is too large for metres, which then settles the unit of all."""
    return any(each.recording.has_open_unit and each.recording.calibration != 1 for each in matched)


def uncalibrated(recording: Recording) -> Recording:
    """Return a recording without the calibration that its reader applied."""
    if (factor := recording.calibration) == 1:
        return recording
    return replace(
        recording, samples=recording.samples / factor, gain=recording.gain / factor, calibration=1.0
    )


@dataclass(frozen=True)
class Preparation:
    """The selection of recordings, and their conversion to ground motion along known axes."""

    components: Sequence[str]
    chosen: Collection[str] | None = None
    """The names of the sources in use, or None for all."""
    excluded: Collection[str] = ()
    """The entries of data.exclude."""
    inventory: Inventory | None = None
    """The metadata that orient the sensors, which are then left for `Gathering` to rotate."""
    response: tuple[str, float] | None = None
    """If the recordings are counts, the quantity to recover and the lowest frequency in Hz."""
    duration: float = inf
    highest_frequency: float | None = None
    sensor_angle: float | None = None
    """The degrees clockwise from x to the sensors' E, if the user gives that."""
    turn: float = 0.0
    """The degrees clockwise from east to a 2-D model's x."""
    stack: bool = False
    causal_filter: CausalFilter | None = None
    """An earlier filter of the recordings, whose delay is to be undone."""

    def apply(self, matched: Sequence[AssignedRecording]) -> Matched:
        """Return the recordings that are still usable, and the rejections of the others."""
        usable, rejected = self._selected(matched)
        usable = list(map(self.causal_filter.undone, usable)) if self.causal_filter else usable
        if self.inventory and self.response:
            counts = [replace(each, recording=uncalibrated(each.recording)) for each in usable]
            usable, faulty = remove_responses(counts, self.inventory, *self.response, self.duration)
        elif self.inventory:
            usable, faulty = orient_sensors(usable, self.inventory)
        elif self.sensor_angle is not None:
            usable, faulty = rotate_horizontals(usable, self.sensor_angle)
        else:
            usable, faulty = self._oriented_by_headers(usable)
        if not (self.inventory or self.stack):
            usable, unused = one_instrument(usable, self.highest_frequency)
            faulty += unused
        return usable, rejected + faulty

    def _selected(self, matched: Sequence[AssignedRecording]) -> Matched:
        excluded = set(self.excluded)
        reasons = {
            each: "data.exclude names it"
            for each in (matched if excluded else ())
            if exclusion_keys(each) & excluded
        }
        if self.chosen is not None:
            reasons |= {r: NOT_CHOSEN for r in matched if r.source.name not in self.chosen}
        rejected = [each.rejection(reason) for each, reason in reasons.items()]
        return [each for each in matched if each not in reasons], rejected

    def _oriented_by_headers(self, matched: list[AssignedRecording]) -> Matched:
        """Rotate the stations that have a sensor whose header gives an unusual orientation."""
        turned = {(r.source, r.channel.station) for r in matched if r.recording.orientation}
        if not turned or not set(self.components) & set("ENZRT"):
            return matched, []
        is_turned = [(each.source, each.channel.station) in turned for each in matched]
        own = [each for each, flag in zip(matched, is_turned, strict=True) if flag]
        oriented, faulty = orient_sensors(own, None, self.turn)
        rotated, unused = rotate_components(oriented, self.components, self.highest_frequency)
        others = [each for each, flag in zip(matched, is_turned, strict=True) if not flag]
        return others + rotated, faulty + unused


@dataclass(frozen=True)
class Gathering:
    """The sorting of recordings into gathers, and the corrections of their amplitudes."""

    selection: Selection
    rotation: Sequence[str] = ()
    """The components to which the sensors' axes are rotated first, if they have to be."""
    highest_frequency: float | None = None
    reversed_labels: Collection[str] = ()
    gauges: Mapping[Station, Gauge] = field(default_factory=dict)
    scale: float = 1.0
    is_rate: bool = False
    geophone: tuple[float, float] | None = None
    corrects_spreading: bool = False
    velocity: float | None = None
    """The velocity of `point_to_line`, or None for its direct-wave transformation."""
    profile: np.ndarray | None = None
    """The velocities of its reflected-wave transformation, if that is wanted."""

    def apply(self, usable: Sequence[AssignedRecording]) -> tuple[list[Gather], list[Rejection]]:
        """Return the gathers, and a rejection for each recording that is left out of them."""
        rejected = []
        if labels := self.reversed_labels:
            rejected = [r.rejection(REVERSED) for r in usable if r.recording.label in labels]
            usable = [each for each in usable if each.recording.label not in labels]
        if self.rotation:
            usable, unrotated = rotate_components(usable, self.rotation, self.highest_frequency)
            rejected += unrotated
        gathers, unusable = sort_into_gathers(usable, self.selection)
        return list(map(self._corrected, gathers)), rejected + unusable

    def _corrected(self, gather: Gather) -> Gather:
        _check_amplitudes(gather, self.scale)
        channels = with_gauges(gather.channels, self.gauges)
        if self.geophone:
            channels = [
                c if c.is_pressure else replace(c, geophone=self.geophone) for c in channels
            ]
        gather = replace(gather, channels=channels, is_rate=self.is_rate)
        if self.scale != 1:
            traces, noise = self.scale * gather.traces, self.scale**2 * gather.noise
            gather = replace(gather, traces=traces, noise=noise)
        return (
            point_to_line(gather, self.velocity, self.profile)
            if self.corrects_spreading
            else gather
        )


def _check_amplitudes(gather: Gather, scale: float) -> None:
    """Refuse amplitudes that no unit explains, and name the channels that stand out."""
    if not gather.channels:
        return
    peak = max(float(gather.traces.max()), -float(gather.traces.min()))
    if not 1 / _LARGEST_AMPLITUDE < peak * abs(scale) < _LARGEST_AMPLITUDE:
        remedy = "Correct data.scale" if scale != 1 else "Check the format of the file's samples"
        raise InputError(
            f"The recordings of source {gather.source.name} ({gather.labels[0]}) reach "
            f"{peak * abs(scale):.3g}, which is no amplitude in any unit. {remedy}."
        )
    if strong := np.flatnonzero(strong_traces(gather)).tolist():
        names = listed(f"{gather.labels[n]} (station {gather.channels[n].name})" for n in strong)
        _log.warning(
            f"Source {gather.source.name}: {names} is over 100 times as strong as its neighbours. "
            "Correct its gain in data.coupling, or leave it out with data.exclude."
        )
