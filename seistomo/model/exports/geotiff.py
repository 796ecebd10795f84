"""Writers of a model as GeoTIFF: a vertical section, or a stack of depth slices."""

from collections.abc import Mapping, Sequence
from math import ceil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile
from pyproj import CRS

from seistomo._base.files import replacing
from seistomo.model.exports.fields import Field, map_crs, surface_elevations
from seistomo.model.georeference import to_attributes
from seistomo.model.model import Model
from seistomo.model.regridding import interpolated, interpolating

_PIXEL_SCALE, _TIE_POINT, _KEY_DIRECTORY, _KEY_TEXT = 33550, 33922, 34735, 34737
"""The TIFF tags of the GeoTIFF standard."""
_GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113

_MODEL_TYPE, _RASTER_TYPE, _PROJECTED_CRS, _PROJECTED_CITATION = 1024, 1025, 3072, 3073
"""The keys in the directory."""
_PROJECTED, _PIXEL_IS_AREA, _USER_DEFINED = 1, 1, 32767
"""The values of those keys."""


def write_section(path: Path, model: Model, fields: Mapping[str, Field]) -> None:
    """Write a 2-D model with x to the right and elevation upward, and a band for each field.

    A vertical plane has no coordinate system on a map, so the line's place is kept as metadata.
    Pixels above the ground or below the model are NaN.
    """
    depth = model.coordinates["depth"]
    grid = {"x": _evenly_spaced(model.coordinates["x"]), "depth": depth}
    surface = surface_elevations(interpolated(model, grid))
    step, top = np.diff(_evenly_spaced(depth))[0], surface.max() - depth[0]
    heights = top - step * np.arange(ceil((np.ptp(surface) + np.ptp(depth)) / step - 1e-9) + 1)
    wanted = surface[:, None] - heights
    is_outside = (wanted < depth[0] - step / 2) | (wanted > depth[-1] + step / 2)
    bands = []
    for field in fields.values():
        columns = interpolating(model.coordinates, grid).apply(field.values.astype(float))
        band = np.array(
            [np.interp(z, depth, each) for z, each in zip(wanted, columns, strict=True)]
        )
        band = band if field.values.dtype.kind == "f" else band.round()
        bands.append(np.where(is_outside, np.nan, band).T)
    notes = {"axes": "x along the line and elevation, in metres"} | to_attributes(
        model.georeference
    )
    labels = [(name, each.unit) for name, each in fields.items()]
    _write(path, np.array(bands), grid["x"], heights, labels, None, notes)


def write_depth_slices(path: Path, model: Model, field: Field) -> None:
    """Write one field of a 3-D model as a map with north upward, and a band for each depth."""
    grid = {**model.coordinates, **{a: _evenly_spaced(model.coordinates[a]) for a in "xy"}}
    values = interpolating(model.coordinates, grid).apply(field.values.astype(float))
    labels = [(f"depth {each:.6g} m", field.unit) for each in grid["depth"]]
    notes = {"quantity": field.title}
    _write(path, values.T[:, ::-1], grid["x"], grid["y"][::-1], labels, map_crs(model), notes)


def _evenly_spaced(coordinates: np.ndarray) -> np.ndarray:
    """Return even coordinates over the same range. Uneven ones are sampled four times as finely."""
    intervals = np.diff(coordinates)
    factor = 1 if np.allclose(intervals, intervals[0]) else 4
    return np.linspace(coordinates[0], coordinates[-1], factor * len(intervals) + 1)


def _write(
    path: Path,
    bands: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    labels: Sequence[tuple[str, str]],
    crs: CRS | None,
    notes: Mapping[str, object],
) -> None:
    """Write [band, row, column], given the centres of the pixels and each band's name and unit."""
    width, height = across[1] - across[0], down[0] - down[1]
    directory, citation = _keys(crs)
    tags = [
        (_PIXEL_SCALE, "d", 3, (width, height, 0), True),
        (_TIE_POINT, "d", 6, (0, 0, 0, across[0] - width / 2, down[0] + height / 2, 0), True),
        (_GDAL_METADATA, "s", 0, _metadata(labels, notes), True),
        (_GDAL_NO_DATA, "s", 0, "nan", True),
    ]
    tags += [(_KEY_DIRECTORY, "H", len(directory), directory, True)] if crs else []
    tags += [(_KEY_TEXT, "s", 0, citation, True)] if citation else []
    with replacing(path) as temporary:
        tifffile.imwrite(
            temporary,
            bands.astype(np.float32),
            photometric="minisblack",
            planarconfig="separate" if len(bands) > 1 else None,
            metadata=None,
            extratags=tags,
        )


def _keys(crs: CRS | None) -> tuple[list[int], str]:
    """Return the key directory of a coordinate system, and the text that it refers to.

    A system without an EPSG code is written as ESRI's well-known text, which GDAL and ArcGIS read.
    """
    if crs is None:
        return [], ""
    code = crs.to_epsg(min_confidence=100)
    citation = "" if code else f"ESRI PE String = {crs.to_wkt('WKT1_ESRI')}|"
    keys = [
        (_MODEL_TYPE, 0, 1, _PROJECTED if code else _USER_DEFINED),
        (_RASTER_TYPE, 0, 1, _PIXEL_IS_AREA),
        (_PROJECTED_CRS, 0, 1, code)
        if code
        else (_PROJECTED_CITATION, _KEY_TEXT, len(citation), 0),
    ]
    return [1, 1, 0, len(keys), *(value for key in keys for value in key)], citation


def _metadata(labels: Sequence[tuple[str, str]], notes: Mapping[str, object]) -> str:
    """Return the XML in which GDAL keeps a file's notes, and its bands' names and units."""
    root = ElementTree.Element("GDALMetadata")
    for name, value in notes.items():
        ElementTree.SubElement(root, "Item", name=name).text = str(value)
    for band, label in enumerate(labels):
        for role, text in zip(("description", "unittype"), label, strict=True):
            attributes = {"name": role.upper(), "sample": str(band), "role": role}
            ElementTree.SubElement(root, "Item", attributes).text = text
    return ElementTree.tostring(root).decode()
