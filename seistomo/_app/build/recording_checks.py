"""Checks of a config against what the headers of its recordings say."""

import logging
from collections.abc import Sequence

import numpy as np

from seistomo._app.build.survey_config import SurveyConfig, default_force
from seistomo._app.config.schema import DataSection
from seistomo._base.errors import InputError, listed
from seistomo.io.formats import asdf
from seistomo.io.recording import Recording
from seistomo.model.model import physics_of
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.survey.geometry import QUANTITIES

_log = logging.getLogger(__name__)

_FEW_WEAK = 0.2
"""The fraction of the traces that may stay below one count, in a set that does hold counts."""

_LEAST_SENSITIVITY = 1e3
"""With a lower gain in counts per SI unit, amplitudes cannot tell counts from ground motion."""


def warn_of_assumptions(headers: Sequence[Recording], survey: SurveyConfig) -> None:
    """Say what is assumed where the headers are silent, or can be read in two ways."""
    keys, model = survey.config.survey, survey.model
    if not (survey.stations and survey.sources):
        for each in {each.doubt: each for each in headers if each.doubt}.values():
            _log.warning(f"{each.path}: {each.doubt}")
    if not survey.stations:
        _warn_of_unused_elevations([each for each in headers if each.elevations], survey)
    if len(survey.components) > 1 and not keys.components and not all(r.component for r in headers):
        _log.info("Traces that name no component are taken as Z. See survey.components.")
    direction, _ = physics_of(model).hammer or ("", None)
    if default_force(keys, model) and not keys.force and not survey.sources:
        _log.info(f"Each source is taken as a {direction} force. See survey.force.")


def _warn_of_unused_elevations(headers: Sequence[Recording], survey: SurveyConfig) -> None:
    """Warn of elevations that a flat model ignores, or that may be depths."""
    model, data = survey.model, survey.config.data
    elevations = np.array([each.elevations for each in headers], float)
    if model.topography or not elevations.any():
        return
    is_open = headers[0].convention.startswith(("SEG-Y", "SU")) and data and not data.segy.vertical
    remedy = (
        'If they are not the ground\'s, set data.segy.vertical: to "borehole" for receivers down a '
        'well, to "sea-level" if a negative one is a depth, or to "depths".'
    )
    if span := np.ptp(elevations):
        _log.warning(
            f"The elevations in the headers span {span:g} m, but the model is flat. Give "
            "model.topography, or give the stations' depths in survey.stations."
            + f" {remedy}"
            * bool(is_open)
        )
    elif is_open and (physics_of(model).is_fluid or not model.free_surface):
        _log.warning(
            f"{headers[0].path}: the headers' elevation of {elevations[0, 0]:g} m is taken as the "
            f"ground's, so the receivers are put on the surface. {remedy}"
        )


def check_quantity(sample: Sequence[AssignedRecording], survey: SurveyConfig) -> None:
    """Refuse recordings whose headers say that they hold another quantity than the survey's."""
    for each in sample:
        stated, is_pressure = each.recording.quantity, each.channel.is_pressure
        if stated in ("", "pressure" if is_pressure else survey.quantity):
            continue
        if each.channel.component not in survey.components or survey.is_ambient:
            continue
        remedy = f'Set survey.quantity = "{stated}".' if stated in QUANTITIES else "Convert it."
        message = (
            f"{each.recording.origin}: the header says that it holds {stated}, and the survey's "
            f"quantity is {survey.quantity}. {remedy}"
        )
        # An estimated wavelet takes up a time derivative, and the config outranks a header.
        if not (survey.wavelets.are_estimated or survey.config.survey.quantity):
            raise InputError(message)
        _log.warning(message)
        return


def are_counts(
    sample: Sequence[AssignedRecording], section: DataSection, survey: SurveyConfig
) -> bool:
    """Return whether instrument responses have to be removed. Synthetics (network SY) have none."""
    if not (survey.inventory and survey.inventory.sensors):
        return False
    if section.response is not None:
        return section.response
    remedy = "Set data.response = true if they are counts, or false for ground motion."
    recordings = [each.recording for each in sample]
    for recording in recordings:
        if recording.tag not in ("", asdf.RAW):
            raise InputError(
                f"{recording.path}: the tag {recording.tag} does not say what the traces hold. "
                f"{remedy}"
            )
    if section.ambient or all(each.code.startswith("SY.") for each in recordings):
        return False
    if all(each.quantity for each in recordings) and not all(map(_is_whole, recordings)):
        _log.info("The headers say that the traces are ground motion, so no response is removed.")
        return False
    weak = [each.recording for each in sample if _is_below_one_count(each, survey)]
    if len(weak) > _FEW_WEAK * len(sample):
        raise InputError(
            f"{weak[0].origin}: no sample reaches one count, so the response seems to have been "
            f"removed already. {remedy}"
        )
    if weak:
        _log.warning(
            f"No sample of {listed(each.label for each in weak)} reaches one count. If their "
            "responses have been removed already, leave them out with data.exclude."
        )
    return True


def hold_counts(
    sample: Sequence[AssignedRecording], section: DataSection, survey: SurveyConfig
) -> bool:
    """Return what `are_counts` does or, where that is in doubt, whether all samples are whole."""
    try:
        return are_counts(sample, section, survey)
    except InputError:
        return all(_is_whole(each.recording) for each in sample)


def _is_whole(recording: Recording) -> bool:
    """Return whether a trace was stored as whole numbers, as counts are."""
    stored = np.nan_to_num(recording.samples / recording.gain)
    return bool(np.allclose(stored, stored.round(), rtol=1e-9, atol=0))


def _is_below_one_count(each: AssignedRecording, survey: SurveyConfig) -> bool:
    """Return whether a trace is too weak for the counts that its sensor's response ends in."""
    recording = each.recording
    if not 0 < np.nan_to_num(abs(recording.samples)).max(initial=0) / abs(recording.gain) < 0.5:
        return False
    assert survey.inventory
    time = each.source.time or recording.start
    sensor = survey.inventory.sensor(recording.code, time) if time else None
    gain = sensor and sensor.response and sensor.response.instrument_sensitivity
    if not gain or "COUNT" not in str(gain.output_units).upper():
        return False
    return bool(abs(gain.value or 0) > _LEAST_SENSITIVITY)


def warn_of_compass_directions(sample: Sequence[AssignedRecording], survey: SurveyConfig) -> None:
    """Warn if E and N may be the map's, and not the line's."""
    horizontals, line = {"E", "N"}.intersection(survey.components), survey.frame.line
    codes = (r.recording.code for r in sample if r.recording.component in horizontals)
    if line and line.azimuth % 360 != 90 and any(c and not c.startswith("SY.") for c in codes):
        _log.warning(
            "The channels E and N are taken as in-line and cross-line. If the sensors point "
            f"east and north, set data.sensor_azimuth = 90, and if not, {line.azimuth:g}."
        )
