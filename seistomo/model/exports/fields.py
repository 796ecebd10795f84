"""The quantities that an export holds, and their positions on the survey's map."""

from typing import NamedTuple

import numpy as np
from pyproj import CRS

from seistomo._base.errors import InputError
from seistomo.model.files import BELOW_INVESTIGATION, UNITS, Arrays
from seistomo.model.model import Model, projection_of
from seistomo.model.moduli import MODULI, elastic_moduli
from seistomo.model.topography import elevations_on

_TITLES = {
    "vp": "P-wave velocity",
    "vs": "S-wave velocity",
    "rho": "Density",
    "qp": "P-wave quality factor",
    "qs": "S-wave quality factor",
    "epsilon": "Thomsen's epsilon",
    "delta": "Thomsen's delta",
    "gamma": "Thomsen's gamma",
    "vph": "P-wave velocity across the symmetry axis",
    "vsh": "SH-wave velocity across the symmetry axis",
    "eta": "Anisotropy parameter F / (A - 2L)",
    "tilt": "Tilt of the symmetry axis",
    "azimuth": "Azimuth of the symmetry axis",
}


class Field(NamedTuple):
    """An array in a model's shape, with what it is and its SI unit."""

    values: np.ndarray
    title: str
    unit: str


def exported_fields(model: Model, std: Arrays) -> dict[str, Field]:
    """Return the parameters, their errors, the moduli and the mark of unreached ground."""
    fields = {
        name: Field(each, _TITLES[name], UNITS[name]) for name, each in model.parameters.items()
    }
    for name, values in std.items():
        if name not in model.parameters or np.shape(values) != model.shape:
            raise InputError(
                f"`std` has an array of shape {np.shape(values)} for {name}. Give arrays of shape "
                f"{model.shape}, for parameters of the model."
            )
        title = f"{_TITLES[name]}, standard deviation"
        fields[f"{name}_std"] = Field(np.asarray(values, float), title, UNITS[name])
    fields |= {name: Field(each, *MODULI[name]) for name, each in elastic_moduli(model).items()}
    if model.investigation_depth:
        below = model.investigation_depth.below(model.coordinates).astype(np.int8)
        fields[BELOW_INVESTIGATION] = Field(below, "1 below the depth of investigation", "1")
    return fields


def map_crs(model: Model) -> CRS | None:
    """Return the coordinate system of a model's eastings and northings, if it is known."""
    if model.centre:
        return projection_of(model).crs
    return CRS.from_user_input(model.georeference.crs) if model.georeference.crs else None


def map_positions(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return the easting and the northing of each column of a model, as [x, (y)]."""
    if len(model.shape) == 2:
        return model.georeference.on_map(model.coordinates["x"])
    easting, northing = np.meshgrid(model.coordinates["x"], model.coordinates["y"], indexing="ij")
    return easting, northing


def surface_elevations(model: Model) -> np.ndarray:
    """Return the elevation of depth 0 in each column of a model, as [x, (y)]."""
    if model.topography:
        return elevations_on(model.topography, model.coordinates)
    return np.full(model.shape[:-1], model.georeference.elevation)


def column_positions(model: Model) -> dict[str, np.ndarray]:
    """Return the position of each column as [x, (y)], in every system that the model knows."""
    axes = list(model.coordinates)[:-1]
    grids = np.meshgrid(*(model.coordinates[axis] for axis in axes), indexing="ij")
    positions = dict(zip(axes, grids, strict=True))
    if len(axes) == 1 and model.georeference.origin:
        positions["easting"], positions["northing"] = map_positions(model)
    if model.centre:
        geographic = projection_of(model).geographic(*map_positions(model))
        positions["latitude"], positions["longitude"] = geographic
    return positions
