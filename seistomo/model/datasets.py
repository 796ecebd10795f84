"""Conversion of a model's arrays to and from an xarray dataset."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from seistomo._base.errors import InputError, listed
from seistomo._base.optional import import_extra
from seistomo.model.files import (
    AXES,
    BELOW_INVESTIGATION,
    INPUT_UNITS,
    INVESTIGATION_DEPTH,
    UNITS,
    Arrays,
    investigation_fields,
)
from seistomo.model.investigation import InvestigationDepth
from seistomo.model.topography import Topography

if TYPE_CHECKING:
    import xarray

_log = logging.getLogger(__name__)

_SPELLINGS = {
    "m": ("meter", "meters", "metre", "metres"),
    "m/s": ("ms-1", "m.s-1"),
    "kg/m3": ("kgm-3", "kg.m-3"),
    "1": ("", "count", "dimensionless"),
    "degrees": ("degree", "deg"),
}
"""Other spellings of each SI unit, with any spaces and exponent signs removed."""


def pack(
    coordinates: Arrays,
    parameters: Arrays,
    topography: Topography | None,
    investigation: InvestigationDepth | None,
    attributes: Mapping[str, object],
) -> xarray.Dataset:
    """Return a dataset with the variables, coordinates and attributes of a model file."""
    axes = dict(coordinates)
    variables = {
        name: (tuple(coordinates), np.array(values), {"units": UNITS[name]})
        for name, values in parameters.items()
    }
    for name, values in investigation_fields(investigation, coordinates).items():
        unit = "m" if name == INVESTIGATION_DEPTH else "1"
        variables[name] = tuple(coordinates)[: values.ndim], values, {"units": unit}
    if topography:
        own = {f"topography_{axis}": values for axis, values in topography.coordinates.items()}
        variables["elevation"] = tuple(own), topography.elevation.copy(), {"units": "m"}
        axes |= own
    labelled = {axis: (axis, values, {"units": "m"}) for axis, values in axes.items()}
    return import_extra("xarray").Dataset(variables, labelled, attributes)


def unpack(dataset: xarray.Dataset) -> tuple[Arrays, Arrays, Topography | None]:
    """Return a dataset's coordinates, its parameters as [x, (y), depth], and any topography."""
    axes = [axis for axis in AXES if axis in dataset.dims and axis in dataset.coords]
    if not {"x", "depth"} <= set(axes):
        raise InputError(
            f"The `dataset` has the coordinates {listed(dataset.coords) or 'none'}. It needs x and "
            "depth, and in 3-D y, in metres: rename or assign them."
        )
    dataset = _with_known_names(dataset)
    for name, unit in (INPUT_UNITS | dict.fromkeys([*axes, "elevation"], "m")).items():
        found = str(dataset[name].attrs.get("units", unit)) if name in dataset else unit
        plain = "".join(c for c in found.lower() if c not in " ^*")
        if plain not in (unit, *_SPELLINGS[unit]):
            raise InputError(f"In the `dataset`, {name} is in {found}. Convert it to {unit}.")
    for axis in axes:
        # Sorting alone would swap the two sides of an interface on a descending axis.
        if dataset[axis].values[0] > dataset[axis].values[-1]:
            dataset = dataset.isel({axis: slice(None, None, -1)})
    if any((np.diff(dataset[axis].values) < 0).any() for axis in axes):
        dataset = dataset.sortby(axes)

    parameters = {}
    for name in (each for each in INPUT_UNITS if each in dataset):
        if others := set(dataset[name].dims) - set(axes):
            raise InputError(
                f"In the `dataset`, {name} also varies along {listed(others)}. Select one value."
            )
        lacking = [axis for axis in axes if axis not in dataset[name].dims]
        parameters[name] = dataset[name].expand_dims(lacking).transpose(*axes).values
    return {axis: dataset[axis].values for axis in axes}, parameters, _topography(dataset)


def investigation_in(dataset: xarray.Dataset) -> InvestigationDepth | None:
    """Return a dataset's depth of investigation, or None if it has none."""
    if INVESTIGATION_DEPTH not in dataset:
        return None
    axes = sorted(map(str, dataset[INVESTIGATION_DEPTH].dims))
    depth = dataset[INVESTIGATION_DEPTH].sortby(axes).transpose(*axes)
    return InvestigationDepth({axis: depth[axis].values for axis in axes}, depth.values)


def _with_known_names(dataset: xarray.Dataset) -> xarray.Dataset:
    """Put the names of the parameters in lower case, and warn of any other variable."""
    known, unused = [*INPUT_UNITS, "elevation"], []
    renamed: dict[str, Hashable] = {}
    marks = INVESTIGATION_DEPTH, BELOW_INVESTIGATION
    for variable in (each for each in dataset.data_vars if each not in marks):
        if (name := str(variable).lower()) not in known:
            unused.append(variable)
        elif name in renamed:
            raise InputError(f"The `dataset` has both {renamed[name]} and {variable}. Drop one.")
        else:
            renamed[name] = variable
    if unused:
        _log.warning(
            f"In the `dataset`, {listed(unused)} is not used. Rename it if it is one of "
            f"{listed(known, most=20)}."
        )
    return dataset.rename({variable: name for name, variable in renamed.items()})


def _topography(dataset: xarray.Dataset) -> Topography | None:
    """Return the elevations, which lie on the model's x and y or on coordinates of their own."""
    if "elevation" not in dataset:
        return None
    dimensions = sorted(map(str, dataset["elevation"].dims))
    coordinates = {each.removeprefix("topography_"): dataset[each].values for each in dimensions}
    return Topography(coordinates, dataset["elevation"].transpose(*dimensions).values)
