"""Earth models in the netCDF layout of EarthScope's Earth Model Collaboration (EMC)."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy
from scipy import ndimage

from seistomo._base.errors import InputError, listed
from seistomo._base.hdf5 import open_hdf5
from seistomo.io.model_files import ModelFile
from seistomo.io.table_cells import ANGLE, DENSITY, LENGTH, VELOCITY
from seistomo.io.text import parsing, read_start
from seistomo.model.geography import Projection
from seistomo.model.sphere import EARTH_RADIUS
from seistomo.physics.anisotropy import ANGLES, ANISOTROPY, THOMSEN

_log = logging.getLogger(__name__)

FROM_SEA_LEVEL = "depth_from_sea_level"

_AXES = ("longitude", "latitude", "depth")
_ALIASES = {"lon": "longitude", "lat": "latitude", "density": "rho"}
_UNITS = {"depth": LENGTH, "rho": DENSITY} | dict.fromkeys(("vp", "vpv", "vph"), VELOCITY)
_UNITS |= dict.fromkeys(("vs", "vsv", "vsh"), VELOCITY) | dict.fromkeys(ANGLES, ANGLE)
_NO_UNIT = dict.fromkeys(("", "1", "count", "none", "dimensionless", "unitless"), 1.0)
_UNITS |= dict.fromkeys((*THOMSEN, "eta"), _NO_UNIT)
_WORDS = {"kilo": "k", "centi": "c", "met(er|re)s?": "m", "grams?": "g", "sec(ond)?s?": "s"}
_WORDS |= {" per ": "/", r"\s*/\s*": "/"}
"""The symbols of units that are spelt out."""
_VOIGT_WEIGHTS = {"vs": 2 / 3, "vp": 1 / 5}
"""The weight w in the Voigt average of radial anisotropy, v^2 = w vv^2 + (1 - w) vh^2."""
_MAX_CELLS = 400
"""The most cells along each horizontal axis onto which a model is resampled."""


@dataclass(frozen=True)
class _Variable:
    """A netCDF variable, from either the classic format or netCDF-4."""

    dimensions: list[str]
    values: np.ndarray
    attributes: Mapping[str, Any]


def is_emc(path: Path) -> bool:
    """Return whether a file is classic netCDF, or netCDF-4 with a latitude."""
    if not h5py.is_hdf5(path):
        return read_start(path, 3) == b"CDF"
    with parsing(path, "HDF5"), open_hdf5(path) as file:
        return "latitude" in map(_standard_name, file)


def read_emc(
    path: Path,
    projection: Projection,
    spans: Mapping[str, tuple[float, float]],
    anisotropic: bool = False,
) -> ModelFile:
    """Read an EMC model in SI units. Its attributes say whether its depths are from sea level.

    The model is projected onto x and y over the `spans`, and resampled at half its finest
    horizontal spacing. It keeps its own depths. A 2-D model is the section along y = 0. Unless it
    is to be `anisotropic`, radial anisotropy is replaced by its Voigt average.
    """
    with parsing(path, "netCDF"):
        variables = _variables(path)
    if missing := [axis for axis in _AXES if axis not in variables]:
        raise InputError(f"{path} has no {listed(missing)}. Give a 3-D model in EMC's layout.")
    longitude, latitude, depth = (_in_si(path, axis, variables[axis]) for axis in _AXES)
    if _text(variables["depth"].attributes.get("positive", "down")) == "up":
        depth = -depth
    central_meridian = projection.centre[1]
    longitude = (longitude - central_meridian + 180) % 360 - 180 + central_meridian
    axes = longitude, latitude, depth
    orders = [np.unique(each, return_index=True)[1] for each in axes[:2]]
    orders.append(np.argsort(depth, kind="stable"))
    longitude, latitude, depth = (each[order] for each, order in zip(axes, orders, strict=True))
    if min(len(longitude), len(latitude)) < 2:
        raise InputError(f"{path} has a single latitude or longitude. Give it as a depth table.")

    finest = min(
        np.diff(latitude).min(), np.diff(longitude).min() * np.cos(np.radians(projection.centre[0]))
    )
    interval = np.radians(finest) * EARTH_RADIUS / 2
    coordinates = {
        axis: np.linspace(*span, min(ceil(np.ptp(span) / interval), _MAX_CELLS) + 1)
        for axis, span in spans.items()
        if axis != "depth"
    }
    north, east = projection.geographic(
        *np.meshgrid(coordinates["x"], coordinates.get("y", 0.0), indexing="ij")
    )
    clipped = east.clip(*longitude[[0, -1]]), north.clip(*latitude[[0, -1]])
    covered = "latitudes {:g} to {:g} and longitudes {:g} to {:g}".format(
        *latitude[[0, -1]], *longitude[[0, -1]]
    )
    if (outside := np.hypot(clipped[0] - east, clipped[1] - north) > finest).all():
        raise InputError(f"{path} covers {covered}, and none of the model. Check model.centre.")
    if outside.any():
        _log.warning(
            f"{path} covers {covered}. Its edge values fill {outside.mean():.0%} of the model."
        )

    parameters = {}
    for name, values in _parameters(path, variables, anisotropic).items():
        filled = _filled(path, name, values[np.ix_(*orders)])
        columns = scipy.interpolate.RegularGridInterpolator((longitude, latitude), filled)(clipped)
        parameters[name] = columns if "y" in spans else columns[:, 0]
    attributes = {FROM_SEA_LEVEL: _is_from_sea_level(variables["depth"])}
    return ModelFile(coordinates | {"depth": depth}, parameters, attributes, is_crustal=True)


def _is_from_sea_level(depth: _Variable) -> bool:
    """Return whether a depth's description names sea level as its datum, and not the surface."""
    keys = "long_name", "display_name", "standard_name", "units", "description"
    text = " ".join(_text(depth.attributes.get(key, "")) for key in keys)
    # A file that names no datum can have negative depths only if they are from sea level.
    is_unnamed = "surface" not in text and _text(depth.attributes.get("positive")) == "down"
    names_it = re.search(r"sea[ _-]?level|\b[bam]\.?m?s\.?l\b|geoid|ellipsoid", text)
    return bool(names_it or (is_unnamed and depth.values.min() < 0))


def _variables(path: Path) -> dict[str, _Variable]:
    """Read a file's variables, under their standard names."""
    if not h5py.is_hdf5(path):
        with scipy.io.netcdf_file(path, mmap=False) as file:
            return {
                _standard_name(name): _Variable(
                    list(map(_standard_name, v.dimensions)), v.data, v._attributes
                )
                for name, v in file.variables.items()
            }
    with open_hdf5(path) as file:
        return {
            _standard_name(name): _Variable(
                [_standard_name(d[0].name[1:]) for d in v.dims if d], v[()], dict(v.attrs)
            )
            for name, v in file.items()
            if _standard_name(name) in (*_AXES, *_UNITS)
        }


def _parameters(
    path: Path, variables: Mapping[str, _Variable], anisotropic: bool
) -> dict[str, np.ndarray]:
    """Return the parameters in SI units, each as [longitude, latitude, depth]."""
    found = {
        name: _in_si(path, name, each).transpose([each.dimensions.index(axis) for axis in _AXES])
        for name, each in variables.items()
        if name in _UNITS
        and sorted(each.dimensions) == sorted(_AXES)
        and (anisotropic or name not in ANISOTROPY or name in ("vph", "vsh"))
    }
    for name, weight in _VOIGT_WEIGHTS.items():
        if anisotropic and {name + "v", name + "h"} <= set(found):
            found[name] = found.pop(name + "v")
            _log.info(f"{path}: the model keeps the anisotropy of {name}v and {name}h.")
            continue
        pair = [found.pop(name + end) for end in "vh" if name + end in found]
        if pair and name not in found:
            _log.info(f"{path}: {name} is the Voigt average of the anisotropic velocities given.")
            found[name] = np.sqrt(weight * pair[0] ** 2 + (1 - weight) * pair[-1] ** 2)
    if not {"vp", "vs"} & set(found):
        raise InputError(
            f"{path} holds {listed(variables)}, and no vp or vs. If it gives perturbations, add "
            "them to its reference model first."
        )
    return found


def _in_si(path: Path, name: str, variable: _Variable) -> np.ndarray:
    """Return a variable's values unpacked and in SI units, with NaN where they are missing."""
    attributes = variable.attributes
    fill_values = [
        np.ravel(attributes[key])[0] for key in ("_FillValue", "missing_value") if key in attributes
    ]
    values = np.where(np.isin(variable.values, fill_values), np.nan, variable.values.astype(float))
    values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    if name not in _UNITS:
        return values
    stated = _text(attributes.get("units", ""))
    unit = re.sub(r"\s*(\(.*\)|\b(bsl|below .*))$", "", stated).replace("**", "^")
    for word, symbol in _WORDS.items():
        unit = re.sub(word, symbol, unit)
    unit = re.sub(r"[ .*]?(s|c?m)\^?-1?(3?)$", r"/\1\2", unit).replace("^", "")
    if unit not in _UNITS[name]:
        raise InputError(
            f"{path}: the unit of {name} is {stated!r}. Use one of {listed(_UNITS[name])}."
        )
    return values * _UNITS[name][unit]


def _filled(path: Path, name: str, values: np.ndarray) -> np.ndarray:
    """Fill each gap with the nearest value, from the gap's own depth if that has any."""
    if (gaps := np.isnan(values)).all():
        raise InputError(f"{path}: every value of {name} is missing. Remove it.")
    if not gaps.any():
        return values
    _log.warning(f"{path}: {gaps.mean():.0%} of {name} is missing, and takes the nearest value.")
    nearest = ndimage.distance_transform_edt(gaps, (1, 1, 1e4), False, return_indices=True)
    return values[tuple(nearest)]


def _standard_name(name: str) -> str:
    return _ALIASES.get(name.lower(), name.lower())


def _text(value: object) -> str:
    return (value.decode() if isinstance(value, bytes) else str(value)).strip().lower()
