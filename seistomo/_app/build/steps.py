"""From a config's [data] and [survey] to the settings of each step of the processing pipeline."""

import logging
from collections.abc import Collection, Mapping, Sequence
from math import inf
from typing import Any

import numpy as np

from seistomo._app.build.corrections import flipped, match_names
from seistomo._app.build.recording_checks import warn_of_compass_directions
from seistomo._app.build.survey_config import SurveyConfig, default_force
from seistomo._app.config.schema import DataSection
from seistomo._base.errors import InputError
from seistomo.io.formats.reading import ReadOptions
from seistomo.io.formats.segy import SegyConventions
from seistomo.io.frame import Frame
from seistomo.io.survey_tables import read_first_stations
from seistomo.io.trace_table import read_trace_table
from seistomo.model.model import Model, lowest_velocity, physics_of
from seistomo.processing.causal_filter import CausalFilter
from seistomo.processing.gathering import Selection
from seistomo.processing.known_geometry import AssignedRecording, KnownGeometry
from seistomo.processing.pipeline import Gathering, HeaderCorrections, Preparation
from seistomo.survey.geometry import Gauge, Station

_log = logging.getLogger(__name__)


def read_options(section: DataSection, frame: Frame, interval: float | None) -> ReadOptions:
    """Return how the files are read. `interval` serves text files that state none."""
    table = read_trace_table(section.geometry, frame) if section.geometry else None
    return ReadOptions(frame, SegyConventions(**section.segy.model_dump()), interval, table)


def known_geometry(section: DataSection, survey: SurveyConfig) -> KnownGeometry:
    """Return what the config knows of the sources and the stations."""
    keys, inventory, band = survey.config.survey, survey.inventory, survey.band
    if survey.is_ambient and not survey.stations:
        raise InputError(f"{survey.path}: data.ambient needs survey.stations. Add it.")
    table = None if survey.has_earthquakes else keys.sources
    margin = 3 / band[0] if band and band[0] else 0.0  # The removal of a response needs it.
    return KnownGeometry(
        survey.sources,
        survey.stations,
        "" if len(survey.components) > 1 and keys.components else survey.components[-1],
        default_force(keys, survey.model),
        section.delay,
        outside={station.name for station in inventory.stations} if inventory else (),
        station_list="metadata (so it has no response)" if inventory else "table",
        lags=survey.is_ambient,
        sites=inventory.sites if inventory else None,
        first_stations=read_first_stations(table, survey.frame) if table else {},
        time_in_use=(-margin, (keys.duration or inf) + margin),
        dimensions=survey.dimensions,
    )


def header_corrections(
    section: DataSection,
    survey: SurveyConfig,
    sample: Sequence[AssignedRecording],
    names: Collection[str],
) -> HeaderCorrections:
    """Return the corrections of single recordings, given the names of all their sources."""
    if flagged := flipped(sample, section):
        _log.info(f"The polarity of {len(flagged)} traces is flipped, as their headers ask.")
    return HeaderCorrections(
        match_names(section.time_corrections, names, f"{survey.path}: data.time_corrections"),
        flips_polarity=bool(flagged) or section.scale > 0,
        is_relative=survey.wavelets.are_estimated,
        is_scaled_by_user=abs(section.scale) != 1,
        has_own_delay=section.delay is not None,
        are_correlations=section.ambient == "correlations",
    )


def needs_rotation(section: DataSection, survey: SurveyConfig, are_counts: bool) -> bool:
    """Return whether the channels have to be rotated from the axes that an inventory gives them."""
    axes = physics_of(survey.model).components(survey.dimensions)
    has_vector_motion = len(axes) > 1 and not survey.config.survey.gauge_length
    return are_counts or bool(survey.inventory and has_vector_motion and not section.ambient)


def preparation(
    section: DataSection,
    survey: SurveyConfig,
    sample: Sequence[AssignedRecording],
    chosen: Collection[str] | None,
    are_counts: bool,
) -> Preparation:
    """Return the selection of the recordings, and their conversion to ground motion."""
    line, band, response = survey.frame.line, survey.band, None
    x_azimuth = line.azimuth if line else 90.0
    uses_inventory = needs_rotation(section, survey, are_counts)
    if uses_inventory and survey.config.survey.gauge_length:
        raise InputError(
            f"{survey.path}: the response of a fibre's interrogator cannot be removed. Set "
            "data.response = false, and convert the traces to SI units with data.scale."
        )
    if uses_inventory and section.sensor_azimuth is not None:
        raise InputError(
            f"{survey.path}: the station metadata give the sensors' directions. Remove "
            "data.sensor_azimuth."
        )
    if not uses_inventory and section.sensor_azimuth is None:
        warn_of_compass_directions(sample, survey)
    if are_counts:
        if band is None or not band[0]:
            raise InputError(
                f"{survey.path}: removing responses needs a lowest frequency. Give every band a "
                "lower corner above 0, in misfit.band or the stages."
            )
        response = "acceleration" if survey.quantity == "acceleration" else "velocity", band[0]
    return Preparation(
        survey.components,
        chosen,
        section.exclude,
        survey.inventory if uses_inventory else None,
        response,
        survey.config.survey.duration or inf,
        band and band[1],
        None if section.sensor_azimuth is None else section.sensor_azimuth - x_azimuth,
        x_azimuth - 90,
        section.stack,
        CausalFilter(**section.causal_filter.model_dump()) if section.causal_filter else None,
    )


def raw_gathering(
    section: DataSection,
    survey: SurveyConfig,
    components: Collection[str],
    gauges: Mapping[Station, Gauge],
    are_counts: bool,
) -> Gathering:
    """Return the sorting into gathers, uncorrected. By default, only field data are screened."""
    is_raw = survey.wavelets.are_estimated and not are_counts
    screen = not are_counts and (is_raw if section.screen is None else section.screen)
    duration = survey.config.survey.duration or inf
    return Gathering(
        Selection(components, duration, section.stack, is_raw, screen),
        survey.components if needs_rotation(section, survey, are_counts) else (),
        survey.band and survey.band[1],
        gauges=gauges,
    )


def spreading_correction(
    section: DataSection, survey: SurveyConfig, first: AssignedRecording
) -> dict[str, Any]:
    """Return the settings of `Gathering` for data.point_to_line, and warn if that is missing."""
    if (kind := section.point_to_line) not in (None, "none"):
        if survey.dimensions == 3:
            raise InputError(
                f"{survey.path}: data.point_to_line is only for 2-D models. Remove it."
            )
        return {"corrects_spreading": True, **point_to_line_arguments(section, survey.model)}
    are_field_data = (
        survey.wavelets.are_estimated or survey.is_ambient or first.recording.from_seismograph
    )
    if kind is None and survey.dimensions == 2 and are_field_data:
        _log.warning(
            "Field data come from point sources, but a 2-D model has line sources. Set "
            'data.point_to_line to "single-velocity", "direct-wave" or "reflected-wave" to correct '
            'for that, or to "none".'
        )
    return {}


def point_to_line_arguments(section: DataSection, model: Model) -> dict[str, Any]:
    """Return the arguments of `point_to_line` for the correction that the config names."""
    if section.point_to_line == "direct-wave":
        return {"velocity": None}
    if section.point_to_line == "single-velocity":
        return {"velocity": section.velocity or lowest_velocity(model)}
    if section.velocity:
        return {"profile": np.array([[0, section.velocity]])}
    mean = 1 / (1 / model[physics_of(model).velocities[0]]).mean(axis=0)
    return {"profile": np.c_[model.coordinates["depth"], mean]}
