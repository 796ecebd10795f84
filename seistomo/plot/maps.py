"""A map of a 3-D survey, with its source-station paths."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from seistomo.model.geography import Projection
from seistomo.model.model import Model, extents, projection_of
from seistomo.model.sections import length_unit
from seistomo.plot.figures import sized_figure
from seistomo.survey.gather import Gather

_MAX_LABELS = 60
"""More sources or stations than this are not named, because the names would overlap."""


def survey_map(model: Model, gathers: Sequence[Gather], holdout: Collection[str]) -> Figure:
    """Draw the sources, the stations and a path for each pair. Held-out sources are orange."""
    figure = sized_figure(8, 7.5)
    axes, (x, y, _) = figure.subplots(), extents(model)
    stations = {c.station.name: c.station.position[:2] for g in gathers for c in g.channels}
    sources = {gather.source.name: gather.source.position[:2] for gather in gathers}
    paths = {(g.source.position[:2], c.station.position[:2]) for g in gathers for c in g.channels}
    opacity = min(0.3, 60 / len(paths) + 0.03)
    axes.add_collection(LineCollection(list(paths), colors="0.3", lw=0.4, alpha=opacity))
    axes.plot(*np.transpose(list(stations.values())), "v", color="white", mec="k", ms=7)
    colours = ["#e69f00" if name in holdout else "#d7191c" for name in sources]
    east, north = np.transpose(list(sources.values()))
    axes.scatter(east, north, 160, colours, marker="*", ec="k", lw=0.4, zorder=3)
    for positions, weight in ((stations, "normal"), (sources, "bold")):
        for name, (u, v) in positions.items() if len(positions) <= _MAX_LABELS else ():
            axes.annotate(
                name,
                (u, v),
                (5, 4),
                textcoords="offset points",
                size=8,
                weight=weight,
                parse_math=False,
            )
    if model.centre:
        _draw_graticule(axes, projection_of(model), np.linspace(*x, 40), np.linspace(*y, 40))
    unit, metres = length_unit(x[1] - x[0])
    axes.set(xlim=x, ylim=y, aspect=1, xlabel=f"x ({unit})", ylabel=f"y ({unit})")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: f"{value / metres:.10g}")
    return figure


def _draw_graticule(axes: Axes, projection: Projection, x: np.ndarray, y: np.ndarray) -> None:
    """Draw and label some parallels and meridians."""
    grids = projection.geographic(*np.meshgrid(x, y))
    for degrees, hemispheres in zip(grids, ("NS", "EW"), strict=True):
        lines = axes.contour(
            x,
            y,
            degrees,
            locator=MaxNLocator(4),
            colors="#56b4e9",
            linewidths=0.6,
            linestyles="solid",
        )
        wrapped = {contour: (contour + 180) % 360 - 180 for contour in lines.levels}
        labels = {key: f"{abs(v):g}°{hemispheres[int(v < 0)]}" for key, v in wrapped.items()}
        axes.clabel(lines, fmt=labels, fontsize=8)
