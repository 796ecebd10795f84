"""The HDF5 layout of models and gradients, which is also a netCDF-4 layout."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.files import replacing
from seistomo._base.hdf5 import new_hdf5

FORMAT_VERSION = 1
AXES = ("x", "y", "depth")
UNITS = {"vp": "m/s", "vs": "m/s", "rho": "kg/m3"}

Arrays = Mapping[str, np.ndarray]


def write_gridded(
    path: Path,
    coordinates: Arrays,
    values: Arrays,
    units: Mapping[str, str],
    notes: Mapping[str, Any],
) -> None:
    with replacing(path) as draft, new_hdf5(draft, track_order=True) as file:
        file.attrs.update(format_version=FORMAT_VERSION, **notes)
        for axis, positions in coordinates.items():
            file[axis] = positions
            file[axis].make_scale(axis)
            file[axis].attrs["units"] = "m"
        file["depth"].attrs["positive"] = "down"
        for name, array in values.items():
            file[name] = array
            file[name].attrs["units"] = units[name]
            for dimension, axis in zip(file[name].dims, coordinates, strict=True):
                dimension.attach_scale(file[axis])


def read_gridded(path: Path) -> tuple[Arrays, Arrays, dict[str, Any]]:
    """A model file's coordinates, parameters and attributes."""
    try:
        with h5py.File(path, "r", locking=False) as file:
            notes = dict(file.attrs)
            check_version(path, notes, FORMAT_VERSION)
            if notes.get("content", "model") != "model":
                raise InputError(f"{path} holds a {notes['content']}, not a model. Use model.h5.")
            if "x" not in file or "depth" not in file:
                raise InputError(f"{path} has no datasets x and depth. Add them, in metres.")
            for name, unit in (UNITS | dict.fromkeys(AXES, "m")).items():
                found = file[name].attrs.get("units", unit) if name in file else unit
                if (found.decode() if isinstance(found, bytes) else found) != unit:
                    raise InputError(f"{path}: {name} is in {found}. Convert it to {unit}.")
            if "centre" in notes:
                notes["centre"] = tuple(notes["centre"].tolist())
            coordinates = {axis: file[axis][()] for axis in AXES if axis in file}
            return coordinates, {name: file[name][()] for name in UNITS if name in file}, notes
    except OSError as error:
        raise InputError(
            f"{path} cannot be read as HDF5 ({error}). Check that it is whole."
        ) from None


def check_version(path: Path, notes: Mapping[str, Any], known: int) -> None:
    if notes.get("format_version", known) > known:
        raise InputError(
            f"{path} has format version {notes['format_version']} and this seistomo reads up to "
            f"{known}. Upgrade seistomo."
        )
