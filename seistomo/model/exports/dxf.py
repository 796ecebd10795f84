"""The writer of a model's contours as a DXF drawing, for CAD programs."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from ezdxf import units
from ezdxf.filemanagement import new
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import RegularGridInterpolator

from seistomo._base.errors import InputError
from seistomo._base.files import replacing
from seistomo.model.exports.fields import Field
from seistomo.model.files import BELOW_INVESTIGATION, INVESTIGATION_DEPTH
from seistomo.model.model import Model
from seistomo.model.topography import elevations_at

_MOST_SLICES = 10
"""The most depths at which a 3-D model is contoured."""

_COLOURS = 5, 4, 3, 2, 30, 1, 6
"""AutoCAD's colour indices from blue to magenta, which the contours take from low to high."""
_BLACK = 7


class _Line(NamedTuple):
    """A polyline, whose points are [point, (x, [y,] depth)] in the model's own coordinates."""

    layer: str
    colour: int
    points: np.ndarray


def write_contours(
    path: Path, model: Model, fields: Mapping[str, Field], levels: Sequence[float] | None
) -> None:
    """Write contours as 3-D polylines in easting, northing and elevation, a layer for each value.

    Those of a 2-D model are drawn again in the layout "Section", flat, in x and elevation.
    """
    if levels is not None and not (np.size(levels) and np.isfinite(levels).all()):
        raise InputError(f"`levels` is {levels!r}. Give one or more numbers.")
    lines = [line for name in fields for line in _contours(model, name, fields[name], levels)]
    if not lines and levels is not None:
        ranges = (f"{n} is {f.values.min():.4g} to {f.values.max():.4g}" for n, f in fields.items())
        raise InputError(f"No contour lies at `levels`: {' and '.join(ranges)}. Give SI units.")
    drawing = new(setup=["linetypes"], units=units.M)
    section = drawing.layouts.new("Section") if len(model.shape) == 2 else None
    for layer, colour, points in [*lines, *(_outlines(model) if section is not None else ())]:
        if layer not in drawing.layers:
            is_dashed = layer.endswith((BELOW_INVESTIGATION, INVESTIGATION_DEPTH))
            drawing.layers.add(
                layer, color=colour, linetype="DASHED" if is_dashed else "Continuous"
            )
        on_map = _on_map(model, points)
        drawing.modelspace().add_polyline3d(on_map.tolist(), dxfattribs={"layer": layer})
        if section is not None:
            flat = np.c_[points[:, 0], on_map[:, 2]]
            section.add_lwpolyline(flat.tolist(), dxfattribs={"layer": layer})
    with replacing(path) as temporary:
        drawing.saveas(temporary)


def _contours(
    model: Model, name: str, field: Field, levels: Sequence[float] | None
) -> Iterator[_Line]:
    """Yield a field's contours. Their parts below the depth of investigation have other layers."""
    if levels is None:
        levels = list(MaxNLocator(10).tick_values(field.values.min(), field.values.max()))
    for number, level in enumerate(levels):
        colour = _COLOURS[number * len(_COLOURS) // len(levels)]
        for points in _lines_at(model, field.values, level):
            done = 0
            for is_below, run in groupby(_is_below(model, points)):
                first, done = max(done - 1, 0), done + len(list(run))
                layer = f"{name}_{level:g}" + f"_{BELOW_INVESTIGATION}" * is_below
                if done - first > 1:
                    yield _Line(layer, colour, points[first:done])


def _lines_at(model: Model, values: np.ndarray, level: float) -> Iterator[np.ndarray]:
    """Yield the lines along which a section, or each of some depth slices, has one value."""
    first, second, *_ = model.coordinates.values()
    if len(model.shape) == 2:
        yield from map(np.asarray, contour_generator(first, second, values.T).lines(level))
        return
    depths = model.coordinates["depth"]
    for index in range(0, len(depths), -(-len(depths) // _MOST_SLICES)):
        for line in contour_generator(first, second, values[..., index].T).lines(level):
            yield np.c_[np.asarray(line), np.full(len(line), depths[index])]


def _is_below(model: Model, points: np.ndarray) -> list[bool]:
    """Return whether each point lies below the depth of investigation."""
    if not (reached := model.investigation_depth):
        return [False] * len(points)
    axes = tuple(reached.coordinates.values())
    limits = RegularGridInterpolator(axes, reached.depth, bounds_error=False, fill_value=None)
    return (points[:, -1] > limits(points[:, :-1]) + 1e-6).tolist()


def _outlines(model: Model) -> Iterator[_Line]:
    """Yield the top of a 2-D model, and any depth of investigation."""
    x, depth = model.coordinates.values()
    yield _Line("ground_surface", _BLACK, np.c_[x, np.full(len(x), depth[0])])
    if reached := model.investigation_depth:
        yield _Line(INVESTIGATION_DEPTH, _BLACK, np.c_[x, reached.on(model.coordinates)])


def _on_map(model: Model, points: np.ndarray) -> np.ndarray:
    """Return points in the model's coordinates as [point, (easting, northing, elevation)]."""
    lateral, place = points[:, :-1], model.georeference
    surface = elevations_at(model.topography, lateral) if model.topography else place.elevation
    plan = np.transpose(place.on_map(lateral[:, 0])) if len(model.shape) == 2 else lateral
    return np.c_[plan, surface - points[:, -1]]
