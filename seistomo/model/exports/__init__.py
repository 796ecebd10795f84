"""Writers of a model for other programs. `export` chooses one by the file's suffix."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from seistomo._base.errors import InputError, listed, suggestion
from seistomo.model.exports import netcdf, seismic, tables
from seistomo.model.exports.fields import Field, exported_fields
from seistomo.model.files import Arrays
from seistomo.model.model import Model, physics_of

_log = logging.getLogger(__name__)

GEOTIFF = ".tif", ".tiff"


def export(
    model: Model, path: Path, parameter: str | None, std: Arrays, levels: Sequence[float] | None
) -> None:
    """Write a model in the format of the file's suffix. `Model.export` describes the arguments."""
    suffix, fields = path.suffix.lower(), exported_fields(model, std)
    if levels is not None and suffix != ".dxf":
        raise InputError(f"{path} holds no contours. Leave out `levels`, or name a .dxf file.")
    place = model.georeference
    if place.crs and not place.origin and len(model.shape) == 2:
        _log.warning(
            f"{path}: the line has a coordinate system but no origin on the map, so its x is "
            "written as the easting, with a northing of 0. Give it an origin and an azimuth."
        )
    if suffix == ".csv":
        tables.write_samples(path, model, fields)
    elif suffix == ".nc":
        is_geographic = model.centre and len(model.shape) == 3
        (netcdf.write_emc if is_geographic else netcdf.write_cf)(path, model, fields)
    elif suffix == ".vtk":
        arrays = {name: each.values for name, each in fields.items()}
        seismic.write_vtk(path, model.coordinates, arrays, model.topography)
    elif suffix == ".dxf":
        from seistomo.model.exports.dxf import write_contours  # ezdxf is slow to import.

        names = [parameter] if parameter else physics_of(model).velocities
        write_contours(path, model, {name: _one(path, fields, name) for name in names}, levels)
    elif suffix in GEOTIFF:
        from seistomo.model.exports import geotiff

        if len(model.shape) == 3:
            geotiff.write_depth_slices(path, model, _one(path, fields, parameter))
        else:
            bands = {parameter: _one(path, fields, parameter)} if parameter else fields
            geotiff.write_section(path, model, bands)
    elif suffix in (*seismic.SEGY, *seismic.RAW):
        seismic.write_one_parameter(path, model.coordinates, _one(path, fields, parameter).values)
    else:
        raise InputError(
            f"{path}: the model cannot be exported in this format. Name a .csv, .nc, .tif, .dxf, "
            ".vtk, .sgy or .bin file."
        )


def holds_one_field(model: Model, path: Path) -> bool:
    """Return whether a file's format can hold only one of a model's parameters."""
    suffix = path.suffix.lower()
    return suffix in (*seismic.SEGY, *seismic.RAW) or (suffix in GEOTIFF and len(model.shape) == 3)


def _one(path: Path, fields: Mapping[str, Field], name: str | None) -> Field:
    """Return the field of a name, and refuse a name that is missing or unknown."""
    if name is None:
        raise InputError(
            f"{path} can hold only one parameter. Give one of {listed(fields)} as `parameter`."
        )
    if name not in fields:
        raise InputError(f"{path}: the model has no {name}. {suggestion(name, fields)}")
    return fields[name]
