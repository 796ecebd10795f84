"""The HDF5 files of models, gradients and uncertainties, which are also valid netCDF-4."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.files import replacing
from seistomo._base.hdf5 import new_hdf5, open_hdf5
from seistomo.model.investigation import InvestigationDepth
from seistomo.model.topography import Topography
from seistomo.physics.anisotropy import ALIASES, ANISOTROPY, RADIAL
from seistomo.physics.base import QUALITIES

FORMAT_VERSION = 4
"""Version 2 adds Q and topography, 3 anisotropy and 4 the sphere. A file has the first it can."""

AXES = ("x", "y", "depth")
UNITS = {"vp": "m/s", "vs": "m/s", "rho": "kg/m3", "qp": "1", "qs": "1"}
UNITS |= {"epsilon": "1", "delta": "1", "gamma": "1", "vph": "m/s", "vsh": "m/s", "eta": "1"}
UNITS |= {"tilt": "degrees", "azimuth": "degrees"}

INPUT_UNITS = UNITS | {alias: UNITS[name] for alias, name in ALIASES.items()}
"""The unit for each name under which a parameter may be given."""

INVESTIGATION_DEPTH, BELOW_INVESTIGATION = "investigation_depth", "below_investigation"
"""The datasets of the depth of investigation, and of the mark on each sample below it."""

Arrays = Mapping[str, np.ndarray]


def label(parameter: str) -> str:
    """Return a parameter's name with its unit, for an axis or a colour bar."""
    return parameter if UNITS[parameter] == "1" else f"{parameter} ({UNITS[parameter]})"


def without_aliases(parameters: Mapping[str, Any], origin: str) -> dict[str, Any]:
    """Return parameters with vpv and vsv named vp and vs, and refuse one that is given twice."""
    for alias, name in ALIASES.items():
        both = [parameters[each] for each in (alias, name) if each in parameters]
        if len(both) == 2 and not np.array_equal(*both):
            raise InputError(
                f"{origin} gives both {name} and {alias}, and they differ. Both mean the velocity "
                "along the symmetry axis: give one."
            )
    return {ALIASES.get(name, name): values for name, values in parameters.items()}


def write_gridded(
    path: Path,
    coordinates: Arrays,
    values: Arrays,
    units: Mapping[str, str],
    attributes: Mapping[str, Any],
    topography: Topography | None,
    investigation: InvestigationDepth | None = None,
) -> None:
    """Write arrays [x, (y), depth] with their coordinates, units and any topography, atomically.

    With radial anisotropy, vp and vs are also written as vpv and vsv.
    """
    version = 2 if topography or set(values) & set(QUALITIES.values()) else 1
    if {name.partition("_")[0] for name in values} & set(ANISOTROPY):
        version = 3
    if "earth" in attributes:
        version = 4
    with replacing(path) as temporary, new_hdf5(temporary, track_order=True) as file:
        file.attrs.update(format_version=version, **attributes)
        marks = investigation_fields(investigation, coordinates)
        units = {**units, INVESTIGATION_DEPTH: "m", BELOW_INVESTIGATION: "1"}
        aliases = {a: n for a, n in ALIASES.items() if n in values and set(RADIAL) & set(values)}
        copies = {alias: values[name] for alias, name in aliases.items()}
        units |= {alias: units[name] for alias, name in aliases.items()}
        _write_arrays(file, coordinates, {**values, **copies, **marks}, units)
        file["depth"].attrs["positive"] = "down"
        if topography:
            axes = {f"topography_{axis}": each for axis, each in topography.coordinates.items()}
            _write_arrays(file, axes, {"elevation": topography.elevation}, {"elevation": "m"})


def investigation_fields(investigation: InvestigationDepth | None, coordinates: Arrays) -> Arrays:
    """Return any depth of investigation [x, (y)], and a mark that is 1 on the samples below it."""
    if investigation is None:
        return {}
    return {
        INVESTIGATION_DEPTH: investigation.on(coordinates),
        BELOW_INVESTIGATION: investigation.below(coordinates).astype(np.int8),
    }


def _write_arrays(
    file: h5py.File, coordinates: Arrays, values: Arrays, units: Mapping[str, str]
) -> None:
    """Write arrays, with their coordinates attached as HDF5 dimension scales."""
    for axis, positions in coordinates.items():
        file.create_dataset(axis, data=positions, fletcher32=True)
        file[axis].make_scale(axis)
        file[axis].attrs["units"] = "m"
    for name, array in values.items():
        file.create_dataset(name, data=array, fletcher32=True)
        file[name].attrs["units"] = units[name]
        for dimension, axis in zip(file[name].dims, coordinates, strict=False):
            dimension.attach_scale(file[axis])


def read_gridded(path: Path) -> tuple[Arrays, Arrays, dict[str, Any]]:
    """Return a model file's coordinates, parameters and attributes, any topography among them."""
    try:
        with open_hdf5(path) as file:
            attributes = dict(file.attrs)
            check_version(path, attributes, FORMAT_VERSION)
            if attributes.get("content", "model") != "model":
                content = attributes["content"]
                article = "an" if content[:1] in "iu" else "a"
                raise InputError(f"{path} holds {article} {content}, not a model. Use model.h5.")
            if "x" not in file or "depth" not in file:
                raise InputError(f"{path} lacks the dataset x or depth. Add both, in metres.")
            for name, unit in (INPUT_UNITS | dict.fromkeys(AXES, "m")).items():
                found = file[name].attrs.get("units", unit) if name in file else unit
                if (found.decode() if isinstance(found, bytes) else found) != unit:
                    raise InputError(f"{path}: {name} is in {found}. Convert it to {unit}.")
            if "centre" in attributes:
                attributes["centre"] = tuple(attributes["centre"].tolist())
            if topography := _read_topography(file):
                attributes["topography"] = topography
            coordinates = {axis: file[axis][()] for axis in AXES if axis in file}
            if investigation := _read_investigation(file, coordinates):
                attributes[INVESTIGATION_DEPTH] = investigation
            parameters = {name: file[name][()] for name in INPUT_UNITS if name in file}
            parameters = without_aliases(parameters, str(path))
            return coordinates, parameters, attributes
    except OSError as error:
        raise InputError(
            f"{path} cannot be read as HDF5 ({error}). Check that the file exists, and is complete "
            "and undamaged."
        ) from None


def read_standard_deviations(path: Path, coordinates: Arrays) -> dict[str, np.ndarray]:
    """Return those of an uncertainty file by parameter, if it exists and lies on this grid."""
    if not path.exists():
        return {}
    with open_hdf5(path) as file:
        if not all(np.array_equal(file.get(axis, ()), each) for axis, each in coordinates.items()):
            return {}
        return {name: file[f"{name}_std"][()] for name in (*UNITS, "vs30") if f"{name}_std" in file}


def read_labelled(
    path: Path,
) -> tuple[Arrays, Arrays, Topography | None, InvestigationDepth | None]:
    """Return all that any such file holds, with its arrays under labels like "vs (m/s)"."""
    with open_hdf5(path) as file:
        check_version(path, file.attrs, FORMAT_VERSION)
        coordinates = {axis: file[axis][()] for axis in AXES if axis in file}
        shape = tuple(map(len, coordinates.values()))
        arrays = {
            f"{name} ({each.attrs.get('units', '1')})".removesuffix(" (1)"): each[()]
            for name, each in file.items()
            if len(shape) > 1
            and getattr(each, "shape", None) == shape
            and name not in (BELOW_INVESTIGATION, *ALIASES)
        }
        return coordinates, arrays, _read_topography(file), _read_investigation(file, coordinates)


def _read_investigation(file: h5py.File, coordinates: Arrays) -> InvestigationDepth | None:
    """Return a file's depth of investigation, or None if it has none."""
    if INVESTIGATION_DEPTH not in file:
        return None
    return InvestigationDepth(coordinates, file[INVESTIGATION_DEPTH][()])


def _read_topography(file: h5py.File) -> Topography | None:
    """Return a file's topography, or None if it has none."""
    axes = {a: file[f"topography_{a}"][()] for a in "xy" if f"topography_{a}" in file}
    return Topography(axes, file["elevation"][()]) if axes else None


def check_version(path: Path, attributes: Mapping[str, Any], known: int) -> None:
    """Refuse a file whose format is later than the `known` version."""
    if attributes.get("format_version", known) > known:
        raise InputError(
            f"{path} has format version {attributes['format_version']}, and this seistomo reads "
            f"versions up to {known}. Upgrade seistomo."
        )
