"""The trace selection of a config's [data], and its static, polarity and coupling corrections."""

import logging
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from seistomo._app.config.schema import DataSection
from seistomo._base.errors import InputError, listed, suggestion
from seistomo._base.formatting import traveltime_text
from seistomo._base.signals import Band
from seistomo.misfit.bands import usable_band
from seistomo.processing.corrections import COUPLING, STATIC, Correction
from seistomo.processing.estimates import coupling_factors
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.gather import Gather

_log = logging.getLogger(__name__)


def check_exclusions(section: DataSection, known: Collection[str], path: Path) -> None:
    """Refuse entries of data.exclude that are not among those that name a recording."""
    if unknown := set(section.exclude).difference(known):
        raise InputError(
            f"{path}: data.exclude names {listed(sorted(unknown))}, which matches no "
            'recording. Write "source" or "source:channel".'
        )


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
    return match_names(factors, known, f"{path}: data.coupling")


def correct_coupling(gathers: Sequence[Gather], factors: Mapping[str, float]) -> list[Gather]:
    """Divide each trace by the coupling factor of its channel, or else of its station."""

    def divided(gather: Gather) -> Gather:
        gains = [[factors.get(c.name, factors.get(c.station.name, 1.0))] for c in gather.channels]
        return gather.updated(partial(_divided_arrays, np.array(gains)))

    return [divided(each) if factors and each.channels else each for each in gathers]


def _divided_arrays(gains: np.ndarray, gather: Gather) -> dict[str, np.ndarray]:
    return {"traces": gather.traces / gains, "noise": gather.noise / gains**2}


def list_corrections(
    section: DataSection,
    matched: Sequence[AssignedRecording],
    statics: Mapping[str, float],
    coupling: Mapping[str, float],
) -> list[Correction]:
    """Return the corrections that a config's [data] and the headers' polarities ask for."""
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
    if section.causal_filter:
        text = "The delay of an earlier causal band-pass is undone, which shortens the records."
        found.append(Correction("causal filter", "", text))
    if flagged := flipped(matched, section):
        text = f"{len(flagged)} traces are reversed, as their headers ask."
        found.append(Correction("polarity", "", text))
    if any(each.recording.calibration != 1 for each in matched):
        text = "The headers' stack counts or units are applied to the amplitudes."
        found.append(Correction("calibration", "", text))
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
    if section.reciprocity:
        found.append(Correction("reciprocity", "", "The sources and the stations change places."))
    if section.ambient == "correlations":
        text = "Noise correlations are differentiated in time, to give Green's functions."
        found.append(Correction("ambient noise", "", text))
    return found


def flipped(matched: Sequence[AssignedRecording], section: DataSection) -> list[AssignedRecording]:
    """Return the traces whose headers give a reversed polarity, and that have to be negated.

    If all of them do and data.scale is negative, that scale already flips them.
    """
    flagged = [each for each in matched if each.recording.is_reversed]
    return [] if section.scale < 0 and len(flagged) == len(matched) else flagged


def match_names(given: Mapping[str, float], known: Collection[str], where: str) -> dict[str, float]:
    """Return values under the survey's own names, which a config's keys match in any case."""
    names = {name.lower(): name for name in known}
    for key in given:
        if key.lower() not in names:
            remedy = suggestion(key, sorted(known))
            raise InputError(f"{where} names {key}, which has no usable recording. {remedy}")
    return {names[key.lower()]: value for key, value in given.items()}
