"""Depth tables, bare arrays and stored models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from seistomo._base.errors import InputError, listed
from seistomo._base.gridded import UNITS, Arrays, read_gridded
from seistomo._data.cells import DENSITY, LENGTH, SPEED, parse_number
from seistomo._data.tables import Columns, read_table
from seistomo._data.text import read_start, read_text

_COLUMNS: Columns = {"depth": LENGTH, "vp": SPEED, "vs": SPEED, "rho": DENSITY, "qp": {}, "qs": {}}


@dataclass(frozen=True, eq=False)
class ModelFile:
    coordinates: Arrays
    """A depth table has only depth."""
    parameters: Arrays
    """Each with an axis for each coordinate."""
    notes: Mapping[str, Any] = field(default_factory=dict)
    is_crustal: bool = False
    """What it lacks may be found from empirical relations."""


def read_model_file(path: Path) -> ModelFile:
    read_start(path, 1)
    if h5py.is_hdf5(path):
        return ModelFile(*read_gridded(path))
    return _read_taup(path) if path.suffix.lower() in (".nd", ".tvel") else _read_depth_table(path)


def read_array(path: Path, axes: Sequence[str]) -> np.ndarray:
    """A NumPy file that holds one parameter."""
    if read_start(path, 6) != b"\x93NUMPY":
        raise InputError(
            f"{path} is not a .npy file. Save the array with numpy.save, or name a table or model "
            "in model.file."
        )
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read ({error}). Save it again as numbers.") from None
    if array.dtype.kind not in "fiu" or array.ndim != len(axes) or min(array.shape) < 2:
        raise InputError(
            f"{path} holds {array.dtype} values of shape {array.shape}. "
            f"Give real numbers, indexed [{listed(axes)}], with two or more along each axis."
        )
    return np.array(array, float)


def _read_taup(path: Path) -> ModelFile:
    """Depth, vp, vs and density, in km, km/s and g/cm3. Any Q after them is not used."""
    rows: list[tuple[float, ...]] = []
    titles = 2 if path.suffix.lower() == ".tvel" else 0
    for number, line in enumerate(read_text(path).split("\n")[titles:], titles + 1):
        words = line.split("#")[0].split()
        if not words or (len(words) == 1 and words[0][0].isalpha()):  # a boundary's name
            continue
        try:
            depth, vp, vs, rho = (1e3 * parse_number(word, ".") for word in words[:4])
        except ValueError:
            raise InputError(
                f"{path}, row {number}: give depth, vp, vs and density as numbers."
            ) from None
        if rows and depth < rows[-1][0]:
            raise InputError(f"{path}, row {number}: list depths from the top down.")
        rows.append((depth, vp, vs, rho))
    if not rows:
        raise InputError(f"{path} has no layers. Add them.")
    depths, *columns = np.transpose(rows)
    return ModelFile({"depth": depths}, dict(zip(("vp", "vs", "rho"), columns, strict=True)))


def _read_depth_table(path: Path) -> ModelFile:
    rows = read_table(path, _COLUMNS, required=("depth",))
    for above, row in pairwise(rows):
        if row.number("depth") < above.number("depth"):
            raise InputError(
                f"{row.origin}: the depth is less than in the row above. List depths from the top "
                "down."
            )
    present = [name for name in _COLUMNS if any(name in row for row in rows)]
    parameters = {
        name: np.array([row.number(name) for row in rows]) for name in present if name in UNITS
    }
    return ModelFile({"depth": np.array([row.number("depth") for row in rows])}, parameters)
