"""Models from depth tables, TauP's 1-D Earth models and stored HDF5 files."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from importlib.resources import files
from itertools import pairwise
from operator import or_
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.linear import interpolation
from seistomo.io.table_cells import ANGLE, DENSITY, LENGTH, VELOCITY, parse_number
from seistomo.io.tables import Columns, Row, read_table
from seistomo.io.text import read_start, read_text
from seistomo.model.files import INPUT_UNITS, Arrays, read_gridded, without_aliases
from seistomo.physics.anisotropy import ANGLES, THOMSEN

STANDARD_EARTHS = {
    name.partition(".")[0].removesuffix("_no_mud"): Path(str(files("obspy") / "taup/data" / name))
    for name in ("ak135.tvel", "ak135f_no_mud.nd", "iasp91.tvel", "prem.nd", "sp6.nd")
}
"""ObsPy's copy of each standard 1-D Earth, by its name. All are isotropic, and have no ocean."""

_COLUMNS: Columns = {
    "depth": LENGTH,
    "vp": VELOCITY,
    "vs": VELOCITY,
    "rho": DENSITY,
    "qp": {},
    "qs": {},
    "x": LENGTH,
    **dict.fromkeys(("vpv", "vph", "vsv", "vsh"), VELOCITY),
    **{name: {} for name in (*THOMSEN, "eta")},
    **dict.fromkeys(ANGLES, ANGLE),
}


@dataclass(frozen=True, eq=False)
class ModelFile:
    """What a model file holds, before it is resampled onto the model's own extents."""

    coordinates: Arrays
    """The coordinates along each axis, in metres. A 1-D model has only depth."""
    parameters: Arrays
    """The parameters in SI units, each with an axis for each coordinate."""
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """The attributes of a stored model."""
    is_crustal: bool = False
    """Whether missing parameters may be derived from empirical relations for crustal rocks."""
    is_table: bool = False
    """Whether the coordinates are only the knots of linear profiles, and no grid to invert on."""


def read_model_file(path: Path) -> ModelFile:
    """Read a stored model, a TauP model (.nd or .tvel) or a table of parameters against depth."""
    read_start(path, 1)
    if h5py.is_hdf5(path):
        return ModelFile(*read_gridded(path))
    return _read_taup(path) if path.suffix.lower() in (".nd", ".tvel") else _read_depth_table(path)


def _read_taup(path: Path) -> ModelFile:
    """Read rows of depth, vp, vs and density, in km, km/s and g/cm3. Any Q is not used."""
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
    """Read a 1-D profile, or one profile for each x if the table has such a column."""
    rows = read_table(path, _COLUMNS, required=("depth",))
    names = [name for name in INPUT_UNITS if any(name in row for row in rows)]
    profiles: dict[float, list[Row]] = defaultdict(list)
    has_x = any("x" in row for row in rows)
    for row in rows:
        profiles[row.number("x") if has_x else 0.0].append(row)
    tables = {x: _profile(profiles[x], names) for x in sorted(profiles)}
    if len(tables) == 1:
        [(depths, *columns)] = tables.values()
        parameters = without_aliases(dict(zip(names, columns, strict=True)), str(path))
        return ModelFile({"depth": depths}, parameters, is_table=True)
    # A depth that any profile repeats is an interface, and stays repeated in the common depths.
    counts = reduce(or_, (Counter(table[0]) for table in tables.values()))
    depths = np.sort(list(counts.elements()))
    values = np.array([interpolation(table[0], depths) @ table[1:].T for table in tables.values()])
    parameters = without_aliases(
        dict(zip(names, values.transpose(2, 0, 1), strict=True)), str(path)
    )
    return ModelFile({"x": np.array(list(tables)), "depth": depths}, parameters, is_table=True)


def _profile(rows: Sequence[Row], names: Sequence[str]) -> np.ndarray:
    """Return one profile as an array whose rows are the depths and then each named parameter."""
    for above, row in pairwise(rows):
        if row.number("depth") < above.number("depth"):
            raise InputError(
                f"{row.origin}: the depth is less than in the row above. List depths from the top "
                "down."
            )
    return np.array([[row.number(name) for row in rows] for name in ("depth", *names)])
