"""A model in the formats of other programs."""

from pathlib import Path

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.io import netcdf_file

from seistomo._base.files import replacing
from seistomo._base.geography import Projection
from seistomo._base.gridded import Arrays

_EMC = {
    "vp": ("P-wave velocity", "km.s-1"),
    "vs": ("S-wave velocity", "km.s-1"),
    "rho": ("Density", "g.cm-3"),
}
_MISSING = np.float32(99999)


def write_vtk(path: Path, coordinates: Arrays, parameters: Arrays) -> None:
    """A legacy rectilinear grid in SI units, whose z is up. A 2-D model stands in y = 0."""
    axes = {"X": coordinates["x"], "Y": coordinates.get("y", [0]), "Z": -coordinates["depth"][::-1]}
    shape = [len(values) for values in axes.values()]
    header = "# vtk DataFile Version 3.0\nseistomo model\nBINARY\nDATASET RECTILINEAR_GRID\n"
    with replacing(path) as draft, draft.open("wb") as file:
        file.write(f"{header}DIMENSIONS {' '.join(map(str, shape))}\n".encode())
        for name, values in axes.items():
            file.write(f"{name}_COORDINATES {len(values)} double\n".encode())
            file.write(np.asarray(values, ">f8").tobytes() + b"\n")
        file.write(f"POINT_DATA {np.prod(shape)}\nFIELD parameters {len(parameters)}\n".encode())
        for name, values in parameters.items():
            file.write(f"{name} 1 {values.size} float\n".encode())
            file.write(values[..., ::-1].astype(">f4").tobytes("F") + b"\n")


def write_emc(path: Path, coordinates: Arrays, parameters: Arrays, projection: Projection) -> None:
    """netCDF-3 as EarthScope's Earth Model Collaboration has it: [depth, latitude, longitude]."""
    x, y, depth = map(_distinct, coordinates.values())
    latitudes, longitudes = projection.geographic(*np.meshgrid(x, y))
    axes = {
        "depth": (depth / 1e3, "km"),
        "latitude": (np.linspace(latitudes.min(), latitudes.max(), len(y)), "degrees_north"),
        "longitude": (np.linspace(longitudes.min(), longitudes.max(), len(x)), "degrees_east"),
    }
    places = projection.places(
        *np.meshgrid(axes["latitude"][0], axes["longitude"][0], indexing="ij")
    )
    with replacing(path) as draft, netcdf_file(draft, "w", version=2) as file:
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
        for name, values in parameters.items():
            at = RegularGridInterpolator(
                (x, y), values / 1e3, bounds_error=False, fill_value=_MISSING
            )
            variable = file.createVariable(name, "f", tuple(axes))
            variable[:] = np.moveaxis(at(places), -1, 0)
            variable.long_name, variable.units = _EMC[name]
            variable.missing_value = variable._FillValue = _MISSING


def _distinct(coordinates: np.ndarray) -> np.ndarray:
    """With the two sides of an interface a millimetre apart."""
    return coordinates + 1e-3 * (np.diff(coordinates, prepend=-np.inf) == 0)
