"""The trace selection of a config's [data], and its static, polarity and coupling corrections."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from seistomo._app.config.schema import DataSection
from seistomo._base.errors import InputError, listed, suggestion
from seistomo._base.formatting import traveltime_text
from seistomo._base.signals import Band
from seistomo.misfit.bands import usable_band
from seistomo.processing.corrections import COUPLING, STATIC, Correction
from seistomo.processing.estimates import coupling_factors
from seistomo.processing.gathering import exclusion_keys
from seistomo.processing.matching import AssignedRecording
from seistomo.survey.gather import Gather, Rejection

_log = logging.getLogger(__name__)


def select_recordings(
    matched: Sequence[AssignedRecording], section: DataSection, path: Path
) -> tuple[list[AssignedRecording], list[Rejection]]:
    """Apply data.sources and data.exclude, and return the recordings kept and those rejected."""
    keys, excluded = {each: exclusion_keys(each) for each in matched}, set(section.exclude)
    if unknown := excluded.difference(*keys.values()):
        raise InputError(
            f"{path}: data.exclude names {listed(sorted(unknown))}, which matches no "
            'recording. Write "source" or "source:channel".'
        )
    names = {each.source.name for each in matched}
    chosen = (
        _match_names(dict.fromkeys(section.sources, 1), names, f"{path}: data.sources") or names
    )
    reasons = {each: "data.exclude names it" for each in matched if keys[each] & excluded}
    others = (each for each in matched if each.source.name not in chosen)
    reasons |= dict.fromkeys(others, "data.sources does not name its source")
    rejected = [each.rejection(reason) for each, reason in reasons.items()]
    return [each for each in matched if each not in reasons], rejected


def correct_statics(
    matched: Sequence[AssignedRecording], section: DataSection, path: Path
) -> list[AssignedRecording]:
    """Apply data.time_corrections, which moves each listed shot's recordings earlier."""
    names = {each.source.name for each in matched}
    corrections = _match_names(section.time_corrections, names, f"{path}: data.time_corrections")
    return [
        replace(each, delay=each.delay - corrections.get(each.source.name, 0)) for each in matched
    ]


def correct_polarity(
    matched: Sequence[AssignedRecording], section: DataSection
) -> list[AssignedRecording]:
    """Flip the traces whose headers give a reversed polarity.

    If all of them do and data.scale is negative, that scale already flips them, and none is
    changed.
    """
    if not (flagged := _flipped(matched, section)):
        return list(matched)
    _log.info(f"The polarity of {len(flagged)} traces is flipped, as their headers ask.")
    return [
        replace(each, recording=replace(each.recording, samples=-each.recording.samples))
        if each.recording.is_reversed
        else each
        for each in matched
    ]


def find_coupling(
    gathers: Sequence[Gather], section: DataSection, band: Band | None, path: Path
) -> dict[str, float]:
    """Return the given or estimated coupling factors, by the names of channels or stations."""
    factors, channels = section.coupling, [c for gather in gathers for c in gather.channels]
    if factors is None:
        factors = coupling_factors(gathers, band or usable_band(gathers))
        lowest, highest = min(factors.values()), max(factors.values())
        _log.info(f"The estimated coupling factors range from {lowest:.2g} to {highest:.2g}.")
        _log.debug(f"The coupling factors are {factors}.")
    known = {name for each in channels for name in (each.name, each.station.name)}
    return _match_names(factors, known, f"{path}: data.coupling")


def correct_coupling(gathers: Sequence[Gather], factors: Mapping[str, float]) -> list[Gather]:
    """Divide each trace by the coupling factor of its channel, or else of its station."""

    def divided(gather: Gather) -> Gather:
        """Return a gather with its traces and its noise corrected."""
        gains = [[factors.get(c.name, factors.get(c.station.name, 1.0))] for c in gather.channels]
        return replace(gather, traces=gather.traces / gains, noise=gather.noise / np.square(gains))

    return [divided(each) if factors and each.channels else each for each in gathers]


def list_corrections(
    section: DataSection,
    matched: Sequence[AssignedRecording],
    coupling: Mapping[str, float],
    path: Path,
) -> list[Correction]:
    """Return the corrections that a config's [data] and the headers' polarities ask for."""
    names = {each.source.name for each in matched}
    statics = _match_names(section.time_corrections, names, f"{path}: data.time_corrections")
    found = [
        Correction(
            STATIC, name, f"{traveltime_text(abs(time))} {'earlier' if time > 0 else 'later'}", time
        )
        for name, time in statics.items()
    ]
    found += [
        Correction(COUPLING, name, f"divided by {gain:.3g}", gain)
        for name, gain in coupling.items()
    ]
    if (delay := section.delay) is not None:
        found.append(
            Correction("delay", "", f"The first sample is at {traveltime_text(delay)}.", delay)
        )
    if (scale := section.scale) != 1:
        found.append(Correction("scale", "", f"Every trace is multiplied by {scale:g}.", scale))
    if flipped := _flipped(matched, section):
        text = f"{len(flipped)} traces are reversed, as their headers ask."
        found.append(Correction("polarity", "", text))
    if (azimuth := section.sensor_azimuth) is not None:
        text = f"The horizontals are rotated from an azimuth of {azimuth:g} degrees."
        found.append(Correction("rotation", "", text, azimuth))
    if section.stack:
        found.append(Correction("stacking", "", "Repeated shots at one position are averaged."))
    if section.point_to_line not in (None, "none"):
        text = (
            f"Point sources are converted to line sources, by the {section.point_to_line} method."
        )
        found.append(Correction("spreading", "", text))
    if section.ambient == "correlations":
        text = "Noise correlations are differentiated in time, to give Green's functions."
        found.append(Correction("ambient noise", "", text))
    return found


def _flipped(matched: Sequence[AssignedRecording], section: DataSection) -> list[AssignedRecording]:
    """Return the traces whose polarity has to be reversed."""
    flagged = [each for each in matched if each.recording.is_reversed]
    return [] if section.scale < 0 and len(flagged) == len(matched) else flagged


def _match_names(
    given: Mapping[str, float], known: Collection[str], where: str
) -> dict[str, float]:
    """Return values under the survey's own names, which a config's keys match in any case."""
    names = {name.lower(): name for name in known}
    for key in given:
        if key.lower() not in names:
            remedy = suggestion(key, sorted(known))
            raise InputError(f"{where} names {key}, which has no usable recording. {remedy}")
    return {names[key.lower()]: value for key, value in given.items()}
