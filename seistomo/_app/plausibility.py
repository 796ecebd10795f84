"""The plausibility checks of a config: the solver's own, and the recordings' moveout and scale."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from seistomo._app.amplitudes import warn_of_wrong_scale
from seistomo._app.build.builder import Builder
from seistomo._base.formatting import rounded_text
from seistomo._base.signals import Band
from seistomo.misfit.bands import usable_band
from seistomo.misfit.kinds import BLIND_TO_AMPLITUDE
from seistomo.misfit.settings import MisfitSettings
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.model.model import Model, highest_velocity, lowest_velocity
from seistomo.processing.estimates import group_velocity
from seistomo.solver.plausibility import Acquisition
from seistomo.survey.gather import Gather

_log = logging.getLogger(__name__)

_MOST_GATHERS = 8
"""The number of gathers in which the moveout is measured."""


def check_plausibility(builder: Builder, fitting: bool) -> None:
    """Warn of units, record lengths and wavelets that do not suit the model.

    `fitting` says whether recordings are to be fitted, or only synthetics made.
    """
    survey, section = builder.survey_config, builder.config.survey
    acquisition = None
    if fitting:
        builder.boreholes()  # A faulty log is refused now, and not after the inversion.
    if fitting and builder.recordings:
        gathers = builder.data().gathers
        some = gathers[:: len(gathers) // _MOST_GATHERS + 1]
        _check_moveout(survey.model, some, survey.band, builder.path)
        wavelets = survey.wavelets_for([gather.source for gather in gathers])
        kinds = {
            stage.kind or builder.config.misfit.kind for stage in builder.config.inversion.stages
        }
        kinds = kinds or {builder.config.misfit.kind}
        has_band = wavelets.are_given or (wavelets.are_time_functions and survey.band)
        if has_band and not survey.is_ambient and not kinds <= set(BLIND_TO_AMPLITUDE):
            settings = MisfitSettings(band=survey.band)
            shots = [
                ShotMisfit.of(g, settings, wavelets.of(g.source), survey.quantity) for g in some
            ]
            warn_of_wrong_scale(survey.model, shots, builder.path)
        acquisition = Acquisition.of_recordings(gathers, wavelets, survey.band)
        if section.sample_interval:
            acquisition = replace(acquisition, sample_interval=section.sample_interval)
    elif section.duration and survey.sources and survey.stations:
        spreads = builder.spreads()
        wavelets = survey.wavelets_for(list(spreads))
        acquisition = Acquisition(
            spreads, wavelets, section.duration, section.sample_interval, is_fitted=fitting
        )
    builder.simulator.plausibility.run(survey.model, acquisition, str(builder.path))


def _check_moveout(model: Model, gathers: Sequence[Gather], band: Band | None, path: Path) -> None:
    """Warn if the strongest recorded arrival is much slower or faster than the model allows."""
    gathers = [each for each in gathers if len(set(each.distances)) >= 8]
    if not gathers or np.isnan(velocity := group_velocity(gathers, band or usable_band(gathers))):
        return
    low, high = lowest_velocity(model), highest_velocity(model)
    if not 0.3 * low < velocity < 1.5 * high:
        _log.warning(
            f"{path}: the strongest recorded waves travel at about {rounded_text(velocity)} m/s, "
            f"but the model's velocities are {rounded_text(low)} to {rounded_text(high)} m/s. "
            "Check whether the positions or the velocities are in feet, or let `seistomo init` "
            "find a starting model."
        )
