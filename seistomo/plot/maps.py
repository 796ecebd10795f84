"""Maps of a 3-D survey: its paths, their coverage, and its earthquakes' mechanisms."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from seistomo._base.errors import InputError
from seistomo._base.formatting import length_text
from seistomo.inversion.coverage import along_path, path_counts, paths_of
from seistomo.model.model import Model
from seistomo.plot.base_map import draw_base_map
from seistomo.plot.figures import FITTED, WIDTH, sized_figure, user_figure
from seistomo.survey.data import Data
from seistomo.survey.gather import Gather
from seistomo.survey.moment_tensors import Mechanism, Moment, as_matrix
from seistomo.survey.source import Source

_MAX_LABELS = 60
"""More sources or stations than this are not named, because the names would overlap."""

_BEACHBALLS_IN_ROW = 6


def plot_coverage(model: Model, data: Data, *, figure: Figure | None = None) -> Figure:
    """Draw a map of a survey's paths, beside the number that cross each column of a model.

    Parameters
    ----------
    model : Model
        A 3-D model. If it has a `centre`, the maps are in latitude and longitude.
    data : Data
        The recordings. Each source has a path to each station that recorded it.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if len(model.shape) != 3:
        raise InputError("A map needs a 3-D `model`. Draw a 2-D one with plot_model.")
    return survey_map(model, data.gathers, (), user_figure(figure))


def plot_beachballs(sources: Sequence[Source], *, figure: Figure | None = None) -> Figure:
    """Draw each moment tensor's lower hemisphere, with its magnitude, depth and nodal plane.

    Parameters
    ----------
    sources : sequence of Source
        The sources. Those that have no moment tensor are left out.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Compression is filled, and the projection is of equal area.
    """
    if not any(each.moment for each in sources):
        raise InputError("None of the `sources` has a moment tensor. Give some that do.")
    return beachball_figure(sources, user_figure(figure))


def survey_map(
    model: Model, gathers: Sequence[Gather], holdout: Collection[str], figure: Figure | None = None
) -> Figure:
    """Draw the sources, the stations and their paths, beside the number of paths in each column.

    Held-out sources are orange, and their paths are not counted.
    """
    x, y, _ = model.coordinates.values()
    figure = sized_figure(
        1.2 * WIDTH, 1 + 5.3 * float(np.clip(np.ptp(y) / np.ptp(x), 0.3, 1.5)), figure
    )
    axes, coverage = figure.subplots(1, 2)
    stations = {c.station.name: c.station.position[:2] for g in gathers for c in g.channels}
    sources = {gather.source.name: gather.source.position[:2] for gather in gathers}
    lines = [along_path(model, path, 12) for path in paths_of(gathers)]
    opacity = min(0.3, 60 / len(lines) + 0.03)
    axes.add_collection(LineCollection(lines, colors=FITTED, lw=0.4, alpha=opacity))
    axes.plot(*np.transpose(list(stations.values())), "v", color="white", mec="k", ms=6, zorder=3)
    colours = ["#e69f00" if name in holdout else "#d7191c" for name in sources]
    east, north = np.transpose(list(sources.values()))
    axes.scatter(east, north, 130, colours, marker="*", ec="k", lw=0.4, zorder=4)
    for positions, weight in ((stations, "normal"), (sources, "bold")):
        for name, place in positions.items() if len(positions) <= _MAX_LABELS else ():
            style = {"size": 7, "weight": weight, "parse_math": False, "clip_on": True}
            axes.annotate(name, (place[0], place[1]), (5, 4), textcoords="offset points", **style)
    counts = path_counts(model, paths_of(g for g in gathers if g.source.name not in holdout))
    scale = LogNorm(1, max(counts.max(), 10))
    mesh = coverage.pcolormesh(x, y, np.ma.masked_equal(counts, 0).T, norm=scale, cmap="YlGnBu")
    figure.colorbar(mesh, cax=coverage.inset_axes((1.03, 0, 0.03, 1)), label="paths")
    for each, title in (axes, "Sources, stations and paths"), (coverage, "Path coverage"):
        draw_base_map(each, model)
        each.set_title(title, size=10)
    return figure


def beachball_figure(sources: Sequence[Source], figure: Figure | None = None) -> Figure:
    """Draw the sources that have a moment tensor, in rows."""
    events = [each for each in sources if each.moment]
    rows, columns = -(-len(events) // _BEACHBALLS_IN_ROW), min(len(events), _BEACHBALLS_IN_ROW)
    figure = sized_figure(1.9 * columns, 2.2 * rows, figure)
    for number, event in enumerate(events, 1):
        axes = figure.add_subplot(rows, columns, number)
        mechanism = Mechanism.of(event.moment or ())
        _draw_beachball(axes, event.moment or ())
        angles = "/".join(f"{each:.0f}" for each in mechanism.planes[0])
        caption = f"Mw {mechanism.magnitude:.2f}, {length_text(event.position[-1], 3)}\n{angles}"
        axes.set_title(f"{event.name[-24:]}\n{caption}", size=8, parse_math=False)
    return figure


def _draw_beachball(axes: Axes, moment: Moment) -> None:
    """Fill the part of the lower hemisphere into which the P wave leaves as a compression."""
    radius, azimuth = np.meshgrid(np.linspace(0, 1, 60), np.linspace(0, 2 * np.pi, 181))
    east, north, spread = radius * np.sin(azimuth), radius * np.cos(azimuth), np.sqrt(2 - radius**2)
    rays = np.array([radius**2 - 1, -north * spread, east * spread])  # up, south, east
    amplitudes = np.einsum("i...,ij,j...->...", rays, as_matrix(moment), rays)
    axes.contourf(east, north, amplitudes / abs(amplitudes).max(), [0, 2], colors=["#d7191c"])
    axes.plot(east[:, -1], north[:, -1], color="black", lw=1)
    axes.set(xlim=(-1.05, 1.05), ylim=(-1.05, 1.05), aspect=1)
    axes.set_axis_off()
