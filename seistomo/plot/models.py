"""Figures of models and gradients: vertical sections, and in 3-D depth slices as well."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from seistomo._base.arguments import check_choice
from seistomo._base.errors import InputError
from seistomo.model.files import Arrays, label
from seistomo.model.logarithms import is_additive, per_logarithm
from seistomo.model.model import Model, active_parameters, extents
from seistomo.model.moduli import MODULI, elastic_moduli
from seistomo.model.regridding import averaged
from seistomo.model.sections import UNREACHED_STYLE, draw_section, length_unit
from seistomo.model.topography import Topography, elevations_at, elevations_on
from seistomo.plot.figures import SYNTHETIC, WIDTH, sized_figure, user_figure
from seistomo.survey.gather import Gather
from seistomo.survey.source import Position
from seistomo.survey.survey import Survey

Panel = tuple[str, np.ndarray, str, Mapping[str, Any]]
"""A panel's title, its values, the label of its colour bar, and options such as its colour map."""

Geometry = Survey | Sequence[Gather]
"""Anything that has sources and stations to mark on a figure."""


def plot_model(
    model: Model,
    parameters: str | Sequence[str] | None = None,
    *,
    survey: Survey | None = None,
    reference: Model | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a model's parameters at true aspect, or their change from a reference model.

    A 2-D model has one section for each parameter. A 3-D model has three depth slices, and two
    vertical sections through the middle of the survey. `Model.plot` draws any other plane.

    Parameters
    ----------
    model : Model
        The model.
    parameters : str or sequence of str, optional
        The parameters to draw, or names from `seistomo.site.elastic_moduli`. The default is all
        that affect the seismograms.
    survey : Survey, optional
        A survey whose sources are marked by stars, and whose stations by triangles.
    reference : Model, optional
        A model on the same grid, such as an inversion's starting model. If it is given, the figure
        shows 100 (model - reference) / reference, in per cent. For Thomsen's parameters and the
        angles it shows the plain difference.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> model = Model.from_arrays("sh", 1.0, vs=np.full((61, 21), 200.0), rho=1800.0)
    >>> [axes.get_title() for axes in plot_model(model).axes]
    ['vs', 'rho']
    """
    names = [parameters] if isinstance(parameters, str) else parameters or active_parameters(model)
    for name in names:
        check_choice(
            "parameters", name, [*model.parameters, *(() if reference else elastic_moduli(model))]
        )
    panels = [_panel(model, name) for name in names]
    if reference:
        _check_reference(reference, model, names)
        changes = {name: _change(name, model[name], reference[name]) for name in names}
        panels = [(n, each, _change_label(n), diverging(each)) for n, each in changes.items()]
    geometry = _checked_geometry(survey, model)
    return panel_figure(model, panels, geometry, user_figure(figure))


def plot_gradient(
    model: Model,
    gradient: Mapping[str, np.ndarray],
    *,
    survey: Survey | None = None,
    figure: Figure | None = None,
) -> Figure:
    """Draw a gradient as sensitivity kernels, one for each parameter.

    The kernel of a parameter m is K = m g / V, where g is the gradient and V is the area or volume
    of a sample. A small change in the misfit is then the integral of K d(ln m) over the model. The
    colour scale is clipped at the 99.5th percentile of abs(K).

    Parameters
    ----------
    model : Model
        The model at which the gradient was taken.
    gradient : mapping of str to numpy.ndarray
        The partial derivatives by each parameter's samples, as `Solver.adjoint` and
        `Problem.gradient` return them. Each has the model's shape.
    survey : Survey, optional
        A survey whose sources are marked by stars, and whose stations by triangles.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, laid out as that of `plot_model` is.
    """
    if not (isinstance(gradient, Mapping) and gradient):
        raise InputError("`gradient` has to be a dict with an array for one or more parameters.")
    for name, values in gradient.items():
        check_choice("gradient", name, model.parameters)
        if np.shape(values) != model.shape:
            raise InputError(
                f"In `gradient`, {name} has shape {np.shape(values)}. Give it the model's shape, "
                f"{model.shape}."
            )
    geometry = _checked_geometry(survey, model)
    return kernel_figure(model, gradient, geometry, user_figure(figure))


def parameter_figure(
    name: str, start: Model, final: Model, truth: Model | None, geometry: Geometry
) -> Figure:
    """Draw a parameter of the starting, final and any true model, and its change from the start."""
    models = {"Starting": start[name], "Final": final[name]}
    if truth:
        models["True"] = averaged(truth, start.coordinates)[name]
    low, high = np.quantile(list(models.values()), [0.001, 0.999])
    absolute: list[Panel] = [
        (f"{title} model", values, label(name), {"vmin": low, "vmax": high})
        for title, values in models.items()
    ]
    changes = {title: _change(name, models[title], start[name]) for title in list(models)[1:]}
    scale = diverging(changes["Final"])
    relative: list[Panel] = [
        (f"{title} minus starting model", values, _change_label(name), scale)
        for title, values in changes.items()
    ]
    if len(start.shape) == 2:
        return panel_figure(final, absolute + relative[:1], geometry)
    return panel_figure(final, [("Final model", final[name], label(name), {}), *relative], geometry)


def model_figure(model: Model, names: Sequence[str], geometry: Geometry) -> Figure:
    """Draw some of a model's parameters or moduli."""
    return panel_figure(model, [_panel(model, name) for name in names], geometry)


def kernel_figure(
    model: Model, gradient: Arrays, geometry: Geometry, figure: Figure | None = None
) -> Figure:
    """Draw the misfit's derivative by each parameter's logarithm, per unit of area or volume."""
    widths = np.meshgrid(*map(np.gradient, model.coordinates.values()), indexing="ij")
    volumes = np.maximum(np.prod(widths, axis=0), 1e-30)
    kernels = {n: per_logarithm(n, model[n]) * values / volumes for n, values in gradient.items()}
    unit = f"misfit / m{'²' if len(model.shape) == 2 else '³'}"
    panels: list[Panel] = [
        (f"{name} kernel", values, unit, diverging(values)) for name, values in kernels.items()
    ]
    return panel_figure(model, panels, geometry, figure)


def panel_figure(
    model: Model, panels: Sequence[Panel], geometry: Geometry = (), figure: Figure | None = None
) -> Figure:
    """Draw arrays on a model's grid and under its topography. Its parameters are not used."""
    figure = (_sections if len(model.shape) == 2 else _slices)(model, panels, geometry, figure)
    if (reached := model.investigation_depth) and reached.below(model.coordinates).any():
        key = Patch(**UNREACHED_STYLE, label="below the depth of investigation")
        figure.legend(handles=[key], loc="outside lower center", frameon=False)
    return figure


def diverging(values: np.ndarray) -> dict[str, Any]:
    """Return a colour scale that is symmetric about zero, and clips the largest 0.5% of values."""
    limit = np.quantile(abs(values), 0.995) or abs(values).max() or 1
    return {"cmap": "RdBu", "vmin": -limit, "vmax": limit}


def _panel(model: Model, name: str) -> Panel:
    """Return the panel of a parameter, or of one of the quantities of `elastic_moduli`."""
    if name in model.parameters:
        return name, model[name], label(name), {}
    values, (title, unit) = elastic_moduli(model)[name], MODULI[name]
    if unit == "1":
        return title, values, "no unit", {"cmap": "cividis"}
    return title, values / 1e6, "MPa", {"cmap": "plasma", "norm": PowerNorm(0.5)}


def _change_label(name: str) -> str:
    return f"change in {label(name)}" if is_additive(name) else f"change in {name} (%)"


def _change(name: str, values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Return a change, which for most parameters is in per cent. Water's vs has none."""
    if is_additive(name):
        return values - reference
    return 100 * (values - reference) / np.where(reference > 0, reference, 1)


def _check_reference(reference: Model, model: Model, names: Sequence[str]) -> None:
    """Refuse a reference model that has another grid, or lacks a parameter."""
    axes = zip(reference.coordinates.values(), model.coordinates.values(), strict=True)
    if reference.shape != model.shape or not all(np.allclose(*pair) for pair in axes):
        raise InputError(
            f"`reference` is {reference!r}, which is not on the grid of {model!r}. Give both the "
            "same coordinates."
        )
    if missing := [name for name in names if name not in reference.parameters]:
        raise InputError(f"`reference` has no {missing[0]}. Leave that out of `parameters`.")


def _checked_geometry(survey: Survey | None, model: Model) -> Geometry:
    """Return a survey to mark on a model, provided that they have the same dimensions."""
    if survey and (dimensions := len(survey.sources[0].position)) != len(model.shape):
        raise InputError(
            f"`survey` is {dimensions}-D and the model is {len(model.shape)}-D. Leave it out, or "
            "give the model's own survey."
        )
    return survey or ()


def _sections(
    model: Model, panels: Sequence[Panel], geometry: Geometry, figure: Figure | None
) -> Figure:
    """Draw the panels of a 2-D model one above the other."""
    coordinates, topography = model.coordinates, model.topography
    length, depth = map(np.ptp, coordinates.values())
    depth += np.ptp(elevations_on(topography, coordinates)) if topography else 0
    height = float(np.clip(0.85 * WIDTH * depth / length, 0.7, 3.5)) + 0.6
    figure = sized_figure(WIDTH, height * len(panels) + 0.7, figure)
    column = figure.subplots(len(panels), squeeze=False)[:, 0]
    for axes, (title, values, text, options) in zip(column, panels, strict=True):
        draw_section(
            axes,
            coordinates,
            topography,
            values,
            text,
            {},
            investigation=model.investigation_depth,
            **options,
        )
        axes.set_title(title, pad=9)
        axes.label_outer()
    _mark_survey(column[0], geometry, topography)
    return figure


def _slices(
    model: Model, panels: Sequence[Panel], geometry: Geometry, figure: Figure | None
) -> Figure:
    """Draw a column for each panel: three depth slices, and two sections through the survey."""
    coordinates, topography = model.coordinates, model.topography
    length, breadth, depth = map(np.ptp, coordinates.values())
    sources, stations = _positions(geometry)
    middle = np.mean(stations + sources or np.transpose(extents(model)), axis=0)
    planes = [("depth", coordinates["depth"][0] + part * depth) for part in (0.1, 0.25, 0.5)]
    planes += [("y", middle[1]), ("x", middle[0])]
    heights = np.clip([breadth / length] * 3 + [depth / length, depth / breadth], 0.25, 1.5) + 0.25
    figure = sized_figure(4.2 * len(panels), 2.4 * heights.sum(), figure)
    grid = figure.subplots(len(planes), len(panels), squeeze=False, height_ratios=heights)
    unit, metres = length_unit(length)
    for row, (axis, position) in zip(grid, planes, strict=True):
        for axes, (title, values, text, options) in zip(row, panels, strict=True):
            draw_section(
                axes,
                coordinates,
                topography,
                values,
                text,
                {axis: position},
                investigation=model.investigation_depth,
                **options,
            )
            axes.set_title(f"{title}, {axis} = {position / metres:.4g} {unit}", size=9)
    _mark_survey(grid[0, 0], geometry)
    return figure


def _positions(geometry: Geometry) -> tuple[list[Position], list[Position]]:
    """Return the positions of the sources and of the stations. Stations may be repeated."""
    if isinstance(geometry, Survey):
        return [s.position for s in geometry.sources], [s.position for s in geometry.stations]
    stations = [channel.station.position for gather in geometry for channel in gather.channels]
    return [gather.source.position for gather in geometry], stations


def _mark_survey(axes: Axes, geometry: Geometry, profile: Topography | None = None) -> None:
    """Mark stations and sources on a map or a section, by elevation if it has a `profile`."""

    def plotted(positions: Sequence[Position]) -> tuple[np.ndarray, np.ndarray]:
        x, second = np.transpose(list(set(positions)))[:2]
        return x, elevations_at(profile, x[:, None]) - second if profile else second

    sources, stations = _positions(geometry)
    if sources:
        axes.plot(*plotted(stations), "v", color="white", mec="k", mew=0.4, ms=5, clip_on=False)
        axes.plot(*plotted(sources), "*", color=SYNTHETIC, ms=8, clip_on=False)
