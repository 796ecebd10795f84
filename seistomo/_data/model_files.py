"""Depth tables, bare arrays and stored models."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.gridded import UNITS, Arrays, read_gridded
from seistomo._data.cells import DENSITY, LENGTH, SPEED
from seistomo._data.tables import Columns, read_table
from seistomo._data.text import read_start

_COLUMNS: Columns = {"depth": LENGTH, "vp": SPEED, "vs": SPEED, "rho": DENSITY, "qp": {}, "qs": {}}


@dataclass(frozen=True, eq=False)
class ModelFile:
    coordinates: Arrays
    """A depth table has no x."""
    parameters: Arrays
    """Each [x, depth]. A depth table's have one row."""
    notes: Mapping[str, Any] = field(default_factory=dict)


def read_model_file(path: Path) -> ModelFile:
    read_start(path, 1)
    return ModelFile(*read_gridded(path)) if h5py.is_hdf5(path) else _read_depth_table(path)


def read_array(path: Path) -> np.ndarray:
    """A NumPy file that holds one parameter, [x, depth]."""
    if read_start(path, 6) != b"\x93NUMPY":
        raise InputError(
            f"{path} is not a .npy file. Save the array with numpy.save, or name a table or model "
            "in model.file."
        )
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read ({error}). Save it again as numbers.") from None
    if array.dtype.kind not in "fiu" or array.ndim != 2 or min(array.shape) < 2:
        raise InputError(
            f"{path} holds {array.dtype} values of shape {array.shape}. "
            "Give real numbers, indexed [x, depth], with two or more along each axis."
        )
    return np.array(array, float)


def _read_depth_table(path: Path) -> ModelFile:
    rows = read_table(path, _COLUMNS, required=("depth",))
    for above, row in pairwise(rows):
        if row.number("depth") < above.number("depth"):
            raise InputError(
                f"{row.origin}: the depth is less than in the row above. List depths from the top "
                "down."
            )
    present = [name for name in _COLUMNS if any(name in row for row in rows)]
    if "qp" in present or "qs" in present:
        raise InputError(
            f"{path} gives Q, and this version has no attenuation. Remove the columns qp and qs."
        )
    parameters = {
        name: np.array([[row.number(name) for row in rows]]) for name in present if name in UNITS
    }
    return ModelFile({"depth": np.array([row.number("depth") for row in rows])}, parameters)
