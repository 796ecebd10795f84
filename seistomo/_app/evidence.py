"""The evidence that a config adds to a verdict: picks, dispersion, boreholes and corrections."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo._app.config.argument_names import with_config_keys
from seistomo._base.errors import InputError, listed
from seistomo._base.formatting import traveltime_text
from seistomo.inversion import (
    Finding,
    Verdict,
    check_borehole,
    check_dispersion,
    check_first_breaks,
)
from seistomo.inversion.result import Outcome
from seistomo.model.model import Model, has_surface_waves
from seistomo.processing.corrections import COUPLING, STATIC, Correction
from seistomo.traveltime import FirstBreaks

_log = logging.getLogger(__name__)

_LARGE_COUPLING = 5.0
"""A station whose gain is off by this factor is more likely faulty than badly planted."""

_FEW_CORRECTIONS = 0.34
"""The fraction of the sources or stations whose large corrections cast no doubt."""


def first_breaks_for_checking(builder: Builder) -> FirstBreaks | None:
    """Return the config's picks if it fits or names any, or if they are usual for its data."""
    config = builder.config
    if not (config.inversion.first_break_weight or config.picks.file or _is_land_survey(builder)):
        return None
    try:
        return builder.first_breaks()
    except InputError as error:
        _log.debug(f"The verdict goes without first breaks: {error}")
        return None


def complete_verdict(builder: Builder, outcome: Outcome, picks: FirstBreaks | None) -> Verdict:
    """Return an inversion's verdict with the config's evidence, and with its remedies' keys."""
    model, band = outcome.result.model, outcome.applied_settings[-1].band
    stations = {channel.station for gather in builder.data() for channel in gather.channels}
    counts = {STATIC: len(builder.gather_names()), COUPLING: len(stations)}
    verdict = outcome.result.verdict.including(
        None if builder.config.inversion.first_break_weight else check_first_breaks(model, picks),
        _dispersion(builder, model),
        *(check_borehole(model, each) for each in builder.boreholes()),
        _corrections(builder.corrections(), counts, 1 / band[1] if band else np.inf),
    )
    return Verdict(
        [
            replace(
                each, reason=with_config_keys(each.reason), remedy=with_config_keys(each.remedy)
            )
            for each in verdict.findings
        ]
    )


def _is_land_survey(builder: Builder) -> bool:
    """Return whether the data are shots from the field, on ground that carries surface waves."""
    survey = builder.survey_config
    are_field_shots = survey.wavelets.are_estimated and not survey.has_earthquakes
    return are_field_shots and not survey.is_ambient and has_surface_waves(survey.model)


def _dispersion(builder: Builder, model: Model) -> Finding | None:
    if not (_is_land_survey(builder) or "dispersion" in builder.config.model_fields_set):
        return None
    try:
        return check_dispersion(model, [curve for _, curve in builder.dispersion()[0]])
    except InputError as error:
        _log.debug(f"The verdict goes without dispersion curves: {error}")
        return None


def _corrections(
    corrections: Sequence[Correction], counts: dict[str, int], period: float
) -> Finding | None:
    """Check the static and coupling corrections. A static of over the shortest period is large."""
    statics, gains = (
        {c.target: abs(c.value or 0) for c in corrections if c.kind == k} for k in counts
    )
    sentences = []
    if statics:
        sentences.append(f"Static corrections reach {traveltime_text(max(statics.values()))}.")
    if gains:
        sentences.append(
            f"Coupling factors are {min(gains.values()):.2g} to {max(gains.values()):.2g}."
        )
    if not sentences:
        return None
    large = {
        STATIC: [name for name, each in statics.items() if each > period],
        COUPLING: [name for name, each in gains.items() if max(each, 1 / each) > _LARGE_COUPLING],
    }
    if not (names := [*large[STATIC], *large[COUPLING]]):
        return Finding("corrections", "good", " ".join(sentences))
    are_many = any(len(large[kind]) > _FEW_CORRECTIONS * counts[kind] for kind in large)
    return Finding(
        "corrections",
        "doubtful" if are_many else "note",
        " ".join([*sentences, f"Those of {listed(names)} are large."]),
        "Check them against the field notes.",
    )
