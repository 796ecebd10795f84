"""Maps and sections of a 3-D model in latitude and longitude, as anomalies from a reference."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from scipy.interpolate import RegularGridInterpolator

from seistomo._base.arguments import check_choice
from seistomo._base.errors import InputError
from seistomo._base.formatting import length_text
from seistomo._base.linear import along, interpolation
from seistomo.inversion.coverage import Path, along_path, anomaly
from seistomo.model.logarithms import is_additive
from seistomo.model.model import Model, extents, projection_of
from seistomo.model.sections import UNREACHED_STYLE, length_unit
from seistomo.plot.base_map import degrees_text, draw_base_map
from seistomo.plot.figures import WIDTH, sized_figure, user_figure

_DEPTH_FRACTIONS = 0.07, 0.25, 0.5
"""The default depths of the maps, as fractions of the depth that the data reach."""

_SECTION_POINTS = 200


def plot_map(
    model: Model,
    parameter: str,
    depths: Sequence[float] | None = None,
    *,
    reference: Model | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a parameter's anomaly at some depths, on maps in latitude and longitude.

    The maps have coastlines if the extra `maps` is installed. Slow ground is red.

    Parameters
    ----------
    model : Model
        A 3-D model that has a `centre`.
    parameter : str
        The parameter to draw, such as "vs".
    depths : sequence of float, optional
        The depths in metres. The default is three, above any depth of investigation.
    reference : Model, optional
        The model from which the anomaly is taken, on any grid about the same centre. The default
        is the mean at each depth.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    values = _checked_anomaly(model, parameter, reference)
    chosen = np.ravel(_default_depths(model) if depths is None else depths)
    top, bottom = extents(model)[2]
    if not (chosen.size and top <= chosen.min() and chosen.max() <= bottom):
        raise InputError(f"`depths` is {depths}. Give metres from {top:g} to {bottom:g}.")
    figure = sized_figure(4.2 * len(chosen), _map_height(model), user_figure(figure))
    [row] = figure.subplots(1, len(chosen), squeeze=False)
    _draw_maps(row, model, parameter, values, chosen, values)
    return figure


def plot_section(
    model: Model,
    parameter: str,
    start: tuple[float, float],
    end: tuple[float, float],
    *,
    reference: Model | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a parameter's anomaly in the vertical section between two places.

    Parameters
    ----------
    model : Model
        A 3-D model that has a `centre`.
    parameter : str
        The parameter to draw, such as "vs".
    start, end : (float, float)
        The latitude and longitude of each end, in degrees. What lies outside the model is blank.
    reference : Model, optional
        As for `plot_map`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    values = _checked_anomaly(model, parameter, reference)
    if np.shape([start, end]) != (2, 2) or max(abs(start[0]), abs(end[0])) > 90 or start == end:
        raise InputError(f"`start` is {start} and `end` {end}. Give two latitudes and longitudes.")
    figure = sized_figure(WIDTH, 3.5, user_figure(figure))
    path = projection_of(model).place(*start), projection_of(model).place(*end)
    points, (x, y, _) = along_path(model, path, _SECTION_POINTS), extents(model)
    if not (points == points.clip([x[0], y[0]], [x[1], y[1]])).all(axis=1).any():
        raise InputError(f"The line from {start} to {end} misses the model, about {model.centre}.")
    axes = figure.subplots()
    _colour_bar(axes, _draw_section(axes, model, values, path, values), parameter)
    return figure


def regional_figure(model: Model, name: str, anomalies: Mapping[str, np.ndarray]) -> Figure:
    """Draw a row of maps of each titled anomaly, with two sections through the middle."""
    (x, y, _), depths, height = extents(model), _default_depths(model), _map_height(model)
    east, north, every = sum(x) / 2, sum(y) / 2, np.array(list(anomalies.values()))
    paths = [((x[0], north), (x[1], north)), ((east, y[0]), (east, y[1]))]
    figure = sized_figure(4.2 * len(depths), (height + 2.6) * len(anomalies))
    heights = [height, 2.6] * len(anomalies)
    parts = list(figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0])
    for (title, values), maps, sections in zip(
        anomalies.items(), parts[::2], parts[1::2], strict=True
    ):
        maps.suptitle(title, size=11)
        _draw_maps(maps.subplots(1, len(depths)), model, name, values, depths, every)
        for axes, path in zip(sections.subplots(1, 2), paths, strict=True):
            _draw_section(axes, model, values, path, every)
    return figure


def from_mean(model: Model, name: str) -> np.ndarray:
    """Return a parameter's anomaly from its mean at each depth. Water is left out of the mean."""
    values = model[name]
    counted = (values != 0) | is_additive(name)
    mean = values.sum(axis=(0, 1)) / counted.sum(axis=(0, 1)).clip(1)
    return counted * anomaly(
        name, model, replace(model, parameters={**model.parameters, name: mean})
    )


def _checked_anomaly(model: Model, name: str, reference: Model | None) -> np.ndarray:
    if len(model.shape) != 3 or not model.centre:
        raise InputError("A map needs a 3-D `model` with a `centre`. Draw others with plot_model.")
    check_choice("parameter", name, model.parameters)
    if reference and (len(reference.shape) != 3 or name not in reference.parameters):
        raise InputError(f"`reference` is {reference!r}. Give a 3-D model that has {name}.")
    return anomaly(name, model, reference) if reference else from_mean(model, name)


def _default_depths(model: Model) -> np.ndarray:
    (top, bottom), reached = extents(model)[2], model.investigation_depth
    deepest = np.quantile(reached.on(model.coordinates), 0.75) if reached else bottom
    return np.array(
        [float(f"{top + part * ((deepest or bottom) - top):.2g}") for part in _DEPTH_FRACTIONS]
    )


def _map_height(model: Model) -> float:
    x, y, _ = np.ptp(extents(model), axis=1)
    return 0.9 + 3.5 * float(np.clip(y / x, 0.3, 1.6))


def _draw_maps(
    row: Sequence[Axes],
    model: Model,
    name: str,
    values: np.ndarray,
    depths: np.ndarray,
    scale: np.ndarray,
) -> None:
    """Draw an anomaly at each depth, with the colour limits that suit the values of `scale`."""
    x, y, levels = model.coordinates.values()
    for axes, depth in zip(row, depths.tolist(), strict=True):
        plane = along(2, interpolation(levels, np.array([depth]))).apply(values)[..., 0]
        mesh = axes.pcolormesh(x, y, plane.T, shading="gouraud", **_colours(scale))
        if model.investigation_depth:
            excess = depth - model.investigation_depth.on(model.coordinates).T
            if excess.max() > 0:
                axes.contourf(x, y, excess, [0, excess.max()], colors="none").set(**UNREACHED_STYLE)
        draw_base_map(axes, model)
        axes.set_title(f"Depth {length_text(depth, 3)}", size=10)
    _colour_bar(row[-1], mesh, name)


def _draw_section(
    axes: Axes, model: Model, values: np.ndarray, path: Path, scale: np.ndarray
) -> QuadMesh:
    """Draw an anomaly under a path, whose ticks give the latitude and the longitude."""
    x, y, depths = model.coordinates.values()
    points, steps = along_path(model, path, _SECTION_POINTS), np.arange(_SECTION_POINTS)
    inside = points.clip([x[0], y[0]], [x[-1], y[-1]])
    is_outside = np.linalg.norm(points - inside, axis=1) > 0.01 * np.ptp(x)
    indices = [np.interp(inside[:, n], each, np.arange(len(each))) for n, each in enumerate((x, y))]

    def under_path(array: np.ndarray) -> np.ndarray:
        return RegularGridInterpolator([np.arange(len(x)), np.arange(len(y))], array)(
            tuple(indices)
        )

    unit, metres = length_unit(np.ptp(depths))
    section = np.where(is_outside[:, None], np.nan, under_path(values))
    mesh = axes.pcolormesh(steps, depths / metres, section.T, shading="gouraud", **_colours(scale))
    if model.investigation_depth:
        reached = under_path(model.investigation_depth.on(model.coordinates))
        axes.fill_between(steps, reached / metres, depths[-1] / metres, **UNREACHED_STYLE)
    ticks = np.linspace(0, _SECTION_POINTS - 1, 5).astype(int)
    places = zip(*projection_of(model).geographic(*points[ticks].T), strict=True)
    axes.set_xticks(
        ticks, [f"{degrees_text(a, 'NS')}\n{degrees_text(b, 'EW')}" for a, b in places], size=8
    )
    axes.set(xlim=steps[[0, -1]], ylim=depths[[-1, 0]] / metres, ylabel=f"depth ({unit})")
    return mesh


def _colour_bar(axes: Axes, mesh: QuadMesh, name: str) -> None:
    factor, unit = (1, "") if is_additive(name) else (100, " (%)")
    bar = axes.figure.colorbar(
        mesh, cax=axes.inset_axes((1.03, 0, 0.03, 1)), label=f"{name} anomaly{unit}"
    )
    bar.ax.yaxis.set_major_formatter(lambda value, _: f"{factor * value:.3g}")


def _colours(anomalies: np.ndarray) -> dict[str, Any]:
    """Return a colour scale that holds every value, and does not magnify round-off."""
    limit = max(float(abs(anomalies).max()), 1e-6)
    return {"cmap": "RdBu", "vmin": -limit, "vmax": limit}
