"""The settings of a survey in boreholes: a crosshole survey or a vertical seismic profile (VSP)."""

from collections.abc import Sequence

import numpy as np

from seistomo._app.init import body_waves
from seistomo._app.init.bathymetry import header_depths, set_bathymetry
from seistomo._app.init.body_waves import BodyWaveSurvey
from seistomo._app.init.common_settings import set_model_extent
from seistomo._app.init.config_writer import ConfigWriter, rounded
from seistomo._app.init.diving_waves import Picks, fit_gradient
from seistomo._app.init.signal_to_noise import signal_band
from seistomo._app.init.trial_runs import TrialRuns
from seistomo._base.signals import Band
from seistomo.misfit.settings import MisfitSettings
from seistomo.survey.gather import Gather

_FEWEST_LEVELS = 4

_LEAST_GAIN = 0.002
"""A smaller gain in correlation says nothing of the top, as the wavelet can absorb a ghost."""


def is_in_borehole(gathers: Sequence[Gather]) -> bool:
    """Return whether the stations follow each other more in depth than along the ground."""
    stations = np.array([channel.station.position for channel in gathers[0].channels])
    separations = abs(stations[:, None] - stations[:: 1 + len(stations) // 50])
    distances = np.linalg.norm(separations, axis=2)
    nearest = np.where(distances > 0, distances, np.inf).argmin(axis=0)
    steps = separations[nearest, np.arange(len(nearest))]
    is_steep = np.median(steps[:, -1] - np.linalg.norm(steps[:, :-1], axis=1)) > 0
    return bool(is_steep and len(set(stations[:, -1])) >= _FEWEST_LEVELS)


def configure_borehole_survey(survey: BodyWaveSurvey, writer: ConfigWriter) -> Band:
    """Set up the inversion of a survey in a borehole, and return the band to be inverted."""
    gathers, depths = survey.gathers, survey.positions[:, -1]
    band = writer.given.misfit.band or signal_band(gathers)
    top, bottom, scatter = fit_gradient(Picks.of(gathers, band), 1 / band[1])
    wavelength = min(top, bottom) / band[1]
    reason = "The model spans the boreholes, with a margin."
    set_model_extent(survey.positions, 2 * wavelength, 0.0, reason, writer)
    rows = np.array([[0, depths.min(), round(top)], [0, depths.max(), round(bottom)]])
    reason = (
        f"The velocity is linear in depth, and fits the first breaks to {1e3 * scatter:.2g} ms."
    )
    body_waves.set_starting_table(rows, survey, reason, writer)
    body_waves.set_sampling(wavelength, survey.positions.shape[1], writer)
    if len(points := header_depths(survey.traces)) and writer.given.model.bathymetry is None:
        ends = zip(survey.positions.min(axis=0)[:-1], survey.positions.max(axis=0), strict=False)
        spans = dict(zip("xy", ends, strict=False))
        set_bathymetry(points, spans, "The headers give the depth of the water.", writer)
    if survey.positions.shape[1] == 2:
        writer.set(
            "data.point_to_line",
            "direct-wave",
            "The shots are point sources, so the data are converted to a 2-D model's line sources.",
        )
    is_fluid = survey.receivers.physics.is_fluid
    if not is_fluid and max(each.source.position[-1] for each in gathers) > wavelength / 4:
        writer.set("survey.force", "none", "The shots are buried, and are taken to be explosions.")

    trials = TrialRuns(gathers, writer)
    options = [True, False] if depths.min() < 2 * wavelength else [False, True]
    options = [False] if is_fluid and depths.min() <= 0 else options
    settings = MisfitSettings("correlation", band)
    reflects = trials.choose("model.free_surface", options, settings, _LEAST_GAIN)
    reason = (
        f"A top that {'absorbs' if reflects else 'reflects'} would not fit the data clearly better."
    )
    writer.set("model.free_surface", reflects, reason)
    if not reflects and (upper := depths.min() - 2 * wavelength) > 0 and not len(points):
        extent = [float(f"{upper:.0f}"), float(f"{depths.max() + 2 * wavelength + 1:.0f}")]
        writer.set("model.depth", extent, "The model spans the boreholes, with a margin.")
    writer.set(
        "inversion.bounds",
        {"vp": [rounded(0.5 * min(top, bottom)), rounded(2 * max(top, bottom))]},
        "The bounds leave a margin around the starting model.",
    )
    body_waves.set_stages(trials, band, writer)
    return band
