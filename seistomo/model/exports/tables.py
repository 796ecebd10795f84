"""Writers of a model's samples, and of any other columns, as CSV."""

import csv
from collections.abc import Iterable, Mapping
from math import isnan
from pathlib import Path

import numpy as np

from seistomo._base.files import replacing
from seistomo.model.exports.fields import Field, column_positions, surface_elevations
from seistomo.model.files import Arrays
from seistomo.model.model import Model

_DECIMALS = dict.fromkeys(("x", "y", "easting", "northing", "depth", "elevation"), 3)
_DECIMALS |= {"latitude": 8, "longitude": 8}
"""The decimals of each position, which make about a millimetre. Other numbers have six digits."""


def write_samples(path: Path, model: Model, fields: Mapping[str, Field]) -> None:
    """Write a row for each sample of a model, with its position. Depth varies fastest."""
    depth = model.coordinates["depth"]
    columns = {name: each[..., None] for name, each in column_positions(model).items()}
    columns |= {"depth": depth, "elevation": surface_elevations(model)[..., None] - depth}
    columns |= {name: each.values for name, each in fields.items()}
    write_columns(path, {n: np.broadcast_to(each, model.shape) for n, each in columns.items()})


def write_columns(path: Path, columns: Arrays) -> None:
    """Write arrays of one size as the columns of a CSV file. NaN is written as an empty cell."""
    cells = [_cells(name, np.ravel(values)) for name, values in columns.items()]
    with replacing(path) as temporary, temporary.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*cells, strict=True))


def _cells(name: str, values: np.ndarray) -> Iterable[object]:
    if values.dtype.kind != "f":
        return values.astype(int) if values.dtype == bool else values
    digits = 15 if name in _DECIMALS else 6
    rounded = values.round(_DECIMALS[name]) + 0.0 if name in _DECIMALS else values
    return ("" if isnan(each) else f"{each:.{digits}g}" for each in rounded.tolist())
