"""Writers of models as netCDF: on the model's own grid, or in latitude and longitude."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import CRS
from scipy.interpolate import RegularGridInterpolator
from scipy.io import netcdf_file

from seistomo._base.files import replacing
from seistomo.model.exports.fields import Field, map_crs, map_positions, surface_elevations
from seistomo.model.files import INVESTIGATION_DEPTH
from seistomo.model.model import Model, projection_of
from seistomo.model.topography import elevations_at
from seistomo.physics.anisotropy import ALIASES, RADIAL

_SI_PER_EMC_UNIT = {"m/s": ("km.s-1", 1e3), "kg/m3": ("g.cm-3", 1e3)}
"""The units that an EMC file has in place of SI units, each with its value in those."""

_MISSING = np.float32(99999)


def write_cf(path: Path, model: Model, fields: Mapping[str, Field]) -> None:
    """Write netCDF-3 in the CF conventions, as [depth, (y), x], with map positions and heights."""
    lateral = tuple(model.coordinates)[-2::-1]
    axes, crs = ("depth", *lateral), map_crs(model)
    easting, northing = map_positions(model)
    heights = surface_elevations(model)[..., None] - model.coordinates["depth"]
    with replacing(path) as temporary, netcdf_file(temporary, "w", version=2) as file:
        file.title, file.Conventions = "seistomo model", "CF-1.8"
        for axis, values in model.coordinates.items():
            file.createDimension(axis, len(values))
            _add(file, axis, (axis,), values, units="m")
        file.variables["depth"].positive = "down"
        _add(file, "easting", lateral, easting.T, units="m")
        _add(file, "northing", lateral, northing.T, units="m")
        _add(file, "elevation", axes, heights.T, units="m", positive="up")
        on_map = ("x", "y") if len(axes) == 3 else ("easting", "northing")
        for axis, name in zip("xy", on_map, strict=True):
            file.variables[name].standard_name = f"projection_{axis}_coordinate"
        shared = {"coordinates": "easting northing elevation", **_add_crs(file, crs)}
        for name, (values, title, unit) in fields.items():
            _add(file, name, axes, values.T, long_name=title, units=unit, **shared)
        if reached := model.investigation_depth:
            _add(file, INVESTIGATION_DEPTH, lateral, reached.on(model.coordinates).T, units="m")


def _add(
    file: netcdf_file, name: str, axes: tuple[str, ...], values: np.ndarray, **attributes: Any
) -> None:
    """Add a variable with its attributes."""
    variable = file.createVariable(name, values.dtype, axes)
    variable.data[...] = values
    for key, value in attributes.items():
        # SciPy would write a plain float in single precision, and text as ASCII.
        setattr(variable, key, value.encode() if isinstance(value, str) else np.asarray(value))


def _add_crs(file: netcdf_file, crs: CRS | None) -> dict[str, str]:
    """Add any coordinate system, and return the attribute by which variables refer to it."""
    if crs is None:
        return {}
    with warnings.catch_warnings():  # CF has no name for some parameters, but crs_wkt keeps them.
        warnings.simplefilter("ignore", UserWarning)
        _add(file, "crs", (), np.zeros((), np.int32), **crs.to_cf())
    return {"grid_mapping": "crs"}


def write_emc(path: Path, model: Model, fields: Mapping[str, Field]) -> None:
    """Write netCDF-3 for EarthScope's Earth Model Collaboration: [depth, latitude, longitude]."""
    assert model.centre
    projection, topography = projection_of(model), model.topography
    x, y, depth = map(_strictly_ascending, model.coordinates.values())
    below_ground = depth
    if topography:  # The file's depths are measured from sea level.
        top = topography.elevation.max()
        step = np.median(np.diff(depth))
        depth = np.arange(depth[0] - top, depth[-1] - topography.elevation.min() + step / 2, step)
    latitudes, longitudes = projection.geographic(*np.meshgrid(x, y))
    axes = {
        "depth": (depth / 1e3, "km"),
        "latitude": (np.linspace(latitudes.min(), latitudes.max(), len(y)), "degrees_north"),
        "longitude": (np.linspace(longitudes.min(), longitudes.max(), len(x)), "degrees_east"),
    }
    geographic = np.meshgrid(axes["latitude"][0], axes["longitude"][0], indexing="ij")
    positions = np.dstack(projection.places(*geographic))
    heights = elevations_at(topography, positions) if topography else np.zeros(positions.shape[:2])
    with replacing(path) as temporary, netcdf_file(temporary, "w", version=2) as file:
        file.title, file.Conventions = "seistomo model", "CF-1.0"
        for (name, (values, unit)), short in zip(
            axes.items(), ("vertical", "lat", "lon"), strict=True
        ):
            file.createDimension(name, len(values))
            variable = file.createVariable(name, "d", (name,))
            variable[:], variable.units = values, unit
            for key, value in {"min": values[0], "max": values[-1], "units": unit}.items():
                setattr(file, f"geospatial_{short}_{key}", value)
        file.variables["depth"].positive = file.geospatial_vertical_positive = "down"
        file.variables[
            "depth"
        ].long_name = f"depth below {'sea level' if topography else 'the surface'}"
        shared = {
            "missing_value": _MISSING,
            "_FillValue": _MISSING,
            **_add_crs(file, CRS("EPSG:4326")),
        }
        is_radial = bool(set(RADIAL) & set(fields))
        renamed = {name: alias for alias, name in ALIASES.items() if is_radial}
        for name, (values, title, si_unit) in fields.items():
            unit, factor = _SI_PER_EMC_UNIT.get(si_unit, (si_unit, 1.0))
            method = "linear" if values.dtype.kind == "f" else "nearest"
            interpolator = RegularGridInterpolator(
                (x, y, below_ground), values / factor, method, False, _MISSING
            )
            slices = [interpolator(np.dstack([positions, heights + each])) for each in depth]
            _add(
                file,
                renamed.get(name, name),
                tuple(axes),
                np.array(slices, np.float32),
                long_name=title,
                units=unit,
                **shared,
            )


def _strictly_ascending(coordinates: np.ndarray) -> np.ndarray:
    """Return coordinates in which the two sides of each interface are a millimetre apart."""
    return coordinates + 1e-3 * (np.diff(coordinates, prepend=-np.inf) == 0)
