"""Building the `Model` of a config's [model], and the true model of its [truth]."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from seistomo._app.build.anisotropy import check_anisotropy_keys, keeps_anisotropy, named_anisotropy
from seistomo._app.build.survey_config import SurveyConfig
from seistomo._app.build.topography import build_bathymetry, build_topography, check_coverage
from seistomo._app.config.schema import (
    Anomaly,
    Config,
    ModelSection,
    ParameterKeys,
    Perturbation,
    TruthSection,
)
from seistomo._base.errors import InputError, listed
from seistomo.inversion.observations import Observations
from seistomo.io.arrays import read_array
from seistomo.io.emc import FROM_SEA_LEVEL, is_emc, read_emc
from seistomo.io.model_files import ModelFile, read_model_file
from seistomo.misfit.bands import usable_band
from seistomo.model.bathymetry import WATER_DENSITY, WATER_VELOCITY, water_fractions, with_water
from seistomo.model.empirical import fill_missing_parameters, gardner_density
from seistomo.model.files import AXES, INPUT_UNITS, UNITS, Arrays, without_aliases
from seistomo.model.geography import Projection
from seistomo.model.georeference import Georeference, from_attributes
from seistomo.model.logarithms import is_additive
from seistomo.model.model import (
    LEAST_Q,
    Model,
    anisotropy,
    attenuates,
    extents,
    lateral_extents,
    projection_of,
)
from seistomo.model.regridding import (
    averaged,
    checkerboard_pattern,
    interpolated,
    interpolating,
    merged,
    regular,
    within,
)
from seistomo.model.topography import Topography, elevations_on
from seistomo.model.validation import check_physical, check_units, transposition_doubt
from seistomo.physics import PHYSICS
from seistomo.physics.anisotropy import ALIASES, isotropic_value
from seistomo.processing import background_q

_log = logging.getLogger(__name__)

_LOSSLESS_Q = 1e4
"""A Q so high that it attenuates nothing. It also stands in for a Q that is to be estimated."""

_MOST_DEPTHS = 400
"""The most evenly spaced depths onto which a model is shifted under a topography."""

_SAMPLES_UNDER_SEA = {2: 200, 3: 50}
"""The default number of depths of a table that is given a sloping sea floor, by the dimensions."""

_HIGHEST_ESTIMATED_Q = 1000
"""An estimated Q above this means that the recordings show no measurable attenuation."""


def build_model(config: Config, path: Path, out: Path | None = None) -> tuple[Model, bool]:
    """Return the model of [model], and whether it came with a grid of its own.

    A model of numbers or of a depth table has no grid. A Q that is to be estimated is still a
    placeholder, which `with_estimated_q` replaces. `out` is the output folder.
    """
    section = config.model
    axes = AXES if section.y else AXES[::2]
    given = {axis: getattr(section, axis) for axis in axes}
    region = Projection(section.centre, section.earth or "flat") if section.centre else None
    stored = _read_model_file(section.file, region, given, path, keeps_anisotropy(section, out))
    physics = section.physics or stored.attributes.get("physics")
    if physics not in PHYSICS:
        raise InputError(f"{path}: model.physics is missing. Set it to one of {listed(PHYSICS)}.")
    axes = AXES if section.y or "y" in stored.coordinates else AXES[::2]
    spans = {axis: _extent(section, stored, axis, path) for axis in axes}
    centre = section.centre or stored.attributes.get("centre")
    if stored.attributes.get("centre", centre) != centre:
        raise InputError(
            f"{section.file} is centred on {stored.attributes['centre']}, which differs from "
            "model.centre. Remove that key."
        )
    earth = section.earth or stored.attributes.get("earth", "flat")
    region = Projection(centre, earth) if centre else None
    topography = build_topography(config, stored.attributes.get("topography"), spans, region, path)
    stored = _from_surface(stored, topography, section.elevation)
    coordinates, parameters, origins, has_grid = _assemble_parameters(
        section, stored, spans, f"{path}, model"
    )
    if stored.is_crustal:
        parameters, methods = fill_missing_parameters(parameters)
        for name, method in methods.items():
            _log.info(f"{section.file} has no {name}: it is found {method}.")
            origins[name] = f"{section.file}, {method}"
    if section.rho == "gardner":
        _set_gardner_density(parameters, section.bathymetry is None, f"{path}, model")
        origins["rho"] = origins["vp"]
    if (density := PHYSICS[physics].default_density) and "rho" not in parameters:
        parameters["rho"], origins["rho"] = np.array(density), str(path)
    if missing := [name for name in PHYSICS[physics].parameters if name not in parameters]:
        raise InputError(
            f"{path}: the {physics} physics needs {listed(missing)}. Set model.{missing[0]}, or "
            "add it to model.file."
        )
    free_surface = (
        stored.attributes.get("free_surface", True)
        if section.free_surface is None
        else section.free_surface
    )
    _fill_missing_q(physics, parameters, origins)
    for name, key in named_anisotropy(config).items():
        if name not in PHYSICS[physics].anisotropy(len(axes)):
            raise InputError(
                f"{path}: {key} names {name}, which the waves of a {len(axes)}-D {physics} model "
                f"ignore. Choose from {listed(PHYSICS[physics].anisotropy(len(axes)), most=20)}."
            )
        if name not in parameters:
            parameters[name], origins[name] = isotropic_value(name, parameters), f"{path}, {key}"
    check_anisotropy_keys(physics, len(axes), parameters, origins)
    model = Model(
        physics,
        coordinates,
        parameters,
        bool(free_surface),
        centre,
        section.q_frequency
        or float(stored.attributes.get("q_frequency", _default_q_frequency(config))),
        topography,
        _georeference(config, stored, path),
        earth=earth,
    )
    if model.topography and section.elevation is not None:
        raise InputError(f"{path}: the topography gives the elevations. Remove model.elevation.")
    if attenuates(model) and not (section.q_frequency or "q_frequency" in stored.attributes):
        _log.info(
            f"The velocities are taken to hold at {model.q_frequency:.3g} Hz. Set "
            "model.q_frequency to change that."
        )
    check_units(model, origins)
    check_physical(model, origins)
    if section.water_velocity and section.bathymetry is None:
        raise InputError(f"{path}: model.water_velocity needs model.bathymetry. Give that too.")
    if (bathymetry := build_bathymetry(section, lateral_extents(model))) is None:
        return model, has_grid
    if isinstance(bathymetry, Topography):
        check_coverage(section.bathymetry, bathymetry, lateral_extents(model))
    return _under_sea(model, has_grid, bathymetry, section)


def _under_sea(
    model: Model, has_grid: bool, bathymetry: Topography | float, section: ModelSection
) -> tuple[Model, bool]:
    """Put water above a sea floor. A table first gets the samples that the floor needs."""
    depths = model.coordinates["depth"]
    if not has_grid and isinstance(bathymetry, Topography):
        finest = np.ptp(depths) / _SAMPLES_UNDER_SEA[len(model.shape)]
        model, has_grid = averaged(model, regular(model, section.sampling or finest)), True
    elif not has_grid and isinstance(bathymetry, float) and depths[0] < bathymetry < depths[-1]:
        with_interface = np.sort(np.r_[depths[depths != bathymetry], bathymetry, bathymetry])
        model = interpolated(model, {**model.coordinates, "depth": with_interface})
    model = with_water(model, bathymetry, section.water_velocity or WATER_VELOCITY)
    if section.rho == "gardner":
        wet, rock = water_fractions(model, bathymetry), gardner_density(model["vp"], False)
        model = model.replace(rho=wet * WATER_DENSITY + (1 - wet) * rock)
    return model, has_grid


def _set_gardner_density(parameters: dict[str, np.ndarray], has_water: bool, where: str) -> None:
    """Give the parameters the density that follows from their vp, in place."""
    if "vp" not in parameters:
        raise InputError(f'{where}.rho is "gardner", which needs vp. Give vp, or a density.')
    vp, vs = parameters["vp"], parameters.get("vs")
    density = gardner_density(vp, has_water and vs is None)
    parameters["rho"] = density if vs is None else np.where(vs == 0, WATER_DENSITY, density)


def _georeference(config: Config, stored: ModelFile, path: Path) -> Georeference:
    """Return the model's place on the map: that of its file, with whatever the config gives."""
    section, line = config.model, config.survey.line or config.model.on_map
    if section.on_map and (section.y or config.survey.line):
        raise InputError(
            f"{path}: model.on_map is for a line whose positions are distances along it. Those of "
            "this survey are on the map already, so remove it."
        )
    if section.crs and section.centre:
        raise InputError(f"{path}: model.centre already sets the projection. Remove model.crs.")
    given = section.model_dump(include={"crs", "elevation"}, exclude_none=True)
    return replace(from_attributes(stored.attributes), **given, **line.model_dump() if line else {})


def build_truth(section: TruthSection, start: Model, path: Path) -> Model:
    """Return the starting model with the parameters, anomalies and checkerboard of [truth]."""
    spans = dict(zip(start.coordinates, extents(start), strict=True))
    region = projection_of(start) if start.centre else None
    stored = _read_model_file(section.file, region, spans, path, bool(anisotropy(start)))
    stored = _from_surface(stored, start.topography, start.georeference.elevation)
    given, parameters, origins, _ = _assemble_parameters(section, stored, spans, f"{path}, truth")
    if section.rho == "gardner":
        _set_gardner_density(parameters, True, f"{path}, truth")
    if not attenuates(start):
        _fill_missing_q(start.physics, parameters, origins)
    coordinates = merged(given, start.coordinates)
    checkerboard = section.checkerboard
    sizes = [anomaly.radius for anomaly in section.anomalies]
    sizes += [checkerboard.size] if checkerboard else []
    if sizes:
        if not (smallest := np.min(sizes)):
            raise InputError(
                f"{path}: the radius of an anomaly, or the size of the checkerboard, is zero. "
                "Give a positive length."
            )
        finest = np.ptp(spans["x"]) / (2000 if len(spans) == 2 else 150)
        coordinates = merged(coordinates, regular(start, max(smallest / 8, finest)))
    replaced = interpolated(interpolated(start, given).replace(**parameters), coordinates)
    truth = interpolated(start, coordinates).replace(
        **{name: replaced[name] for name in parameters}
    )

    shapes: list[tuple[Perturbation, np.ndarray]] = [
        (a, _anomaly_shape(a, coordinates)) for a in section.anomalies
    ]
    if checkerboard:
        shapes.append((checkerboard, checkerboard_pattern(coordinates, checkerboard.size)))
    for perturbation, shape in shapes:
        for name in (each for each in INPUT_UNITS if getattr(perturbation, each)):
            if ALIASES.get(name, name) in truth.parameters:
                change = getattr(perturbation, name) * shape
                changed = truth[name] + change if is_additive(name) else truth[name] * (1 + change)
                truth = truth.replace(**{name: changed})
    origins = dict.fromkeys(UNITS, f"{path}, truth") | origins
    check_units(truth, origins)
    check_physical(truth, origins)
    return truth


def with_estimated_q(survey: SurveyConfig, data: Observations) -> Model:
    """Return the config's model, with the Q estimated from the amplitude decay with offset."""
    fitted = [each for each in data.gathers if each.source.name not in data.holdout]
    estimate = background_q(fitted or data.gathers, survey.band or usable_band(data.gathers))
    if estimate > _HIGHEST_ESTIMATED_Q:
        raise InputError(
            f"{survey.path}: the recordings lose too little amplitude with offset for Q to be "
            "estimated. Give Q as a number."
        )
    quality = max(float(f"{estimate:.2g}"), LEAST_Q)
    _log.info(f"The recordings' decay with offset gives an estimated Q of {quality:g}.")
    given = {"qp": survey.config.model.qp, "qs": survey.config.model.qs}
    return survey.model.replace(**{n: quality for n in given if given[n] in (None, "estimate")})


def _fill_missing_q(
    physics: str, parameters: dict[str, np.ndarray], origins: dict[str, str]
) -> None:
    """If the physics has both qp and qs but only one is given, copy it to the other in place."""
    for known, missing in ("qp", "qs"), ("qs", "qp"):
        if (
            known in parameters
            and missing not in parameters
            and len(PHYSICS[physics].qualities) == 2
        ):
            _log.info(f"{missing} is taken to equal {known}.")
            parameters[missing] = np.where(parameters[known] > 0, parameters[known], _LOSSLESS_Q)
            origins[missing] = origins[known]


def _default_q_frequency(config: Config) -> float:
    """Return the frequency at which the velocities hold if model.q_frequency is left out.

    It is the wavelet's frequency, or else the middle of the first band. For bands below 1 Hz, it is
    the conventional 1 Hz.
    """
    bands = [each.band for each in (config.misfit, *config.inversion.stages) if each.band]
    own = config.survey.wavelet and config.survey.wavelet.frequency
    return own or max(1.0, sum(bands[0]) / 2 if bands else 0)


def _read_model_file(
    file: Path | None,
    region: Projection | None,
    spans: Mapping[str, tuple[float, float]],
    path: Path,
    anisotropic: bool,
) -> ModelFile:
    """Read a model's file, if it has one. A geographic (EMC) model is cut to the extents."""
    if file is None or not is_emc(file):
        return read_model_file(file) if file else ModelFile({}, {})
    if region is None or not spans["x"]:
        raise InputError(
            f"{file} is in latitude and longitude. In {path}, give the region to take from it, "
            "with model.centre, model.x and, for 3-D, model.y."
        )
    return read_emc(file, region, spans, anisotropic)


def _from_surface(
    stored: ModelFile, topography: Topography | None, elevation: float | None
) -> ModelFile:
    """Return a file's model with its depths from the surface, if they were from sea level."""
    if not stored.attributes.get(FROM_SEA_LEVEL) or not (topography or elevation):
        return stored
    old, shape = stored.coordinates["depth"], next(iter(stored.parameters.values())).shape
    heights = np.full(shape[:-1], elevation or 0.0)
    if topography:
        heights = elevations_on(topography, stored.coordinates).reshape(shape[:-1])
    if np.ptp(heights) == 0 or len(old) < 2:
        return replace(stored, coordinates={**stored.coordinates, "depth": old + heights.mean()})
    # The file's own depths would be too coarse to follow its layers under the relief.
    step = max(np.median(np.diff(np.unique(old))) / 2, np.ptp(heights) / 20)
    shallow = np.arange(0, min(old[-1] + heights.max(), _MOST_DEPTHS * step), step)
    depth = np.r_[shallow, (deep := old + heights.mean())[deep > shallow[-1]]]

    def shifted(values: np.ndarray) -> np.ndarray:
        columns = zip(heights.ravel(), values.reshape(heights.size, -1), strict=True)
        return np.reshape([np.interp(depth - h, old, v) for h, v in columns], (*shape[:-1], -1))

    parameters = {name: shifted(values) for name, values in stored.parameters.items()}
    return replace(
        stored, coordinates={**stored.coordinates, "depth": depth}, parameters=parameters
    )


def _anomaly_shape(anomaly: Anomaly, coordinates: Arrays) -> np.ndarray:
    """Return an anomaly's shape, 0.5^((r / radius)^4), which has a flat top of height 1.

    An anomaly that has no y extends through the whole model along y.
    """
    squared = np.zeros(())
    for axis, values in zip(coordinates, np.ix_(*coordinates.values()), strict=True):
        if (centre := getattr(anomaly, axis)) is not None:
            squared = squared + ((values - centre) / anomaly.radius[axis == "depth"]) ** 2
    return 0.5 ** (squared**2)


def _extent(section: ModelSection, stored: ModelFile, axis: str, path: Path) -> tuple[float, float]:
    """Return the model's extent along an axis, from the config or else from its file's grid."""
    given: tuple[float, float] | None = getattr(section, axis)
    if stored.is_table or "x" not in stored.coordinates or axis not in stored.coordinates:
        if given is None:
            raise InputError(
                f"{path}: model.{axis} is missing. Give the extent in metres, as in "
                f"{axis} = [0, 100]."
            )
        return given
    first, last = map(float, stored.coordinates[axis][[0, -1]])
    if given and (given[0] < first or given[1] > last):
        _log.warning(
            f"{section.file} spans {axis} = {first:.10g} to {last:.10g} m. Its edge values fill "
            f"the rest of model.{axis}."
        )
    return given or (first, last)


def _assemble_parameters(
    section: ParameterKeys, stored: ModelFile, spans: Mapping[str, tuple[float, float]], where: str
) -> tuple[Arrays, dict[str, np.ndarray], dict[str, str], bool]:
    """Put the parameters of a file, and those that keys override, on common coordinates.

    The result is the coordinates, the parameters, the file or key that each came from (for error
    messages), and whether the coordinates are a grid that the user gave.
    """
    given = {name: value for name in INPUT_UNITS if (value := getattr(section, name)) is not None}
    given = without_aliases(given, where)
    given = {
        name: _LOSSLESS_Q if v == "estimate" else v for name, v in given.items() if v != "gardner"
    }
    arrays = {
        name: read_array(value, list(spans), section.shape)
        for name, value in given.items()
        if isinstance(value, Path)
    }
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = listed(f"{given[name]} {array.shape}" for name, array in arrays.items())
        raise InputError(f"{where}: the arrays differ in shape: {shapes}. Sample them on one grid.")

    for name in (each for each in arrays if each in ("vp", "vs", "rho")):
        if doubt := transposition_doubt(arrays[name], list(spans.values())):
            _log.warning(f"{given[name]} {doubt}")
    if arrays:
        shape = next(iter(arrays.values())).shape
        coordinates = {
            axis: np.linspace(*spans[axis], size) for axis, size in zip(spans, shape, strict=True)
        }
    else:
        coordinates = {
            axis: within(stored.coordinates.get(axis, np.zeros(0)), span)
            for axis, span in spans.items()
        }
    if not set(stored.coordinates) <= set(spans):
        raise InputError(f"{where}.file holds a 3-D model, and the problem is 2-D. Set model.y.")
    old = {axis: stored.coordinates.get(axis, np.zeros(1)) for axis in spans}
    to_grid, old_shape = interpolating(old, coordinates), list(map(len, old.values()))
    parameters = {
        name: to_grid.apply(values.reshape(old_shape)) for name, values in stored.parameters.items()
    }
    parameters |= {
        name: arrays[name] if name in arrays else np.array(value) for name, value in given.items()
    }

    is_grid = "x" in stored.coordinates and not stored.is_table
    origins = dict.fromkeys(stored.parameters, str(section.file))
    origins |= {
        name: str(value) if name in arrays else f"{where}.{name}" for name, value in given.items()
    }
    return coordinates, parameters, origins, bool(arrays) or is_grid
