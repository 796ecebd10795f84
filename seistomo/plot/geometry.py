"""The picture of where a survey's sources and stations have been placed."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from seistomo.model.model import Model, extents
from seistomo.model.sections import length_unit
from seistomo.plot.figures import WIDTH, sized_figure
from seistomo.survey.geometry import Channel
from seistomo.survey.source import Source

_MOST_POINTS = 50_000


def geometry_figure(
    model: Model, spreads: Mapping[Source, Sequence[Channel]], unread: Sequence[Source] = ()
) -> Figure:
    """Draw a section, under a map or, for a line, under a chart of each shot's stations.

    The `unread` sources are drawn without their stations.
    """
    figure = sized_figure(WIDTH, 7)
    top, bottom = figure.subplots(2, sharex=len(model.shape) == 2)
    spans = np.array(extents(model))
    unit, metres = length_unit(np.ptp(spans, axis=1).max())
    sources = np.array([each for source in (*spreads, *unread) for each in source.positions])
    places = {channel.station.position for channels in spreads.values() for channel in channels}
    stations = _thinned(np.array(sorted(places)).reshape(-1, len(spans)))
    views = [(bottom, [0, -1])] + [(top, [0, 1])] * (len(spans) == 3)
    for axes, columns in views:
        _draw_points(axes, *(each[:, columns] / metres for each in (sources, stations)))
        (left, right), (first, last) = spans[columns] / metres
        axes.add_patch(
            Rectangle((left, first), right - left, last - first, fill=False, label="model")
        )
        axes.set_xlabel(f"x ({unit})")
    bottom.set(ylabel=f"depth ({unit})", title="Section")
    bottom.invert_yaxis()
    if len(spans) == 3:
        top.set(ylabel=f"y ({unit})", title="Map")
        top.set_aspect(1, "datalim")
    else:
        pairs = [(c.station.position[0], s.position[0]) for s in spreads for c in spreads[s]]
        chart = _thinned(np.reshape(pairs, (-1, 2)))
        _draw_points(top, sources[:, [0, 0]] / metres, chart / metres)
        top.set(ylabel=f"source x ({unit})", title="The stations in use for each source")
    figure.legend(*bottom.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _draw_points(axes: Axes, sources: np.ndarray, stations: np.ndarray) -> None:
    size = 5 if len(stations) < 300 else 2
    axes.plot(*stations.T, "v", color="tab:blue", ms=size, label="stations")
    axes.plot(*sources.T, "*", color="tab:red", ms=9 if len(sources) < 60 else 3, label="sources")


def _thinned(points: np.ndarray) -> np.ndarray:
    return points[:: len(points) // _MOST_POINTS + 1]
