"""Drawing of one vertical section or depth slice of an array on a model's grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from seistomo._base.errors import InputError, listed
from seistomo._base.linear import along, interpolation
from seistomo.model.files import Arrays
from seistomo.model.investigation import InvestigationDepth
from seistomo.model.topography import Topography, elevations_on

_WHITENING = LinearSegmentedColormap.from_list("whitening", [(1, 1, 1, 0), (1, 1, 1, 1)])

UNREACHED_STYLE: dict[str, Any] = {
    "facecolor": (1, 1, 1, 0.5),
    "edgecolor": "0.45",
    "hatch": "//",
    "linewidth": 0,
}
"""The style of the ground below the depth of investigation."""


def new_axes() -> Axes:
    """Return the axes of a new pyplot figure."""
    from matplotlib import pyplot  # It selects a window system, which reports do not need.

    return pyplot.subplots(figsize=(10, 4), layout="compressed")[1]


def draw_section(
    axes: Axes,
    coordinates: Arrays,
    topography: Topography | None,
    values: np.ndarray,
    label: str,
    at: Mapping[str, float],
    fading: np.ndarray | None = None,
    investigation: InvestigationDepth | None = None,
    **style: Any,
) -> None:
    """Draw an array at true aspect, with a colour bar unless `label` is empty.

    `at` names the plane in which a 3-D array is drawn. Under topography, the vertical axis is
    elevation. `fading` is the opacity, from 0 to 1, of a white layer over each sample. What lies
    below the depth of `investigation` is hatched.
    """
    if len(coordinates) == 3:
        at = at or {"y": float(coordinates["y"][[0, -1]].mean())}
    if len(coordinates) - len(at) != 2 or not set(at) <= set(coordinates):
        raise InputError(
            f"A {len(coordinates)}-D model cannot be sliced at {listed(at)}. Give one of x, y and "
            "depth for a 3-D model, and none for a 2-D model."
        )
    layers = np.array([values] if fading is None else [values, fading])
    for normal, position in at.items():
        index, to_plane = 1 + list(coordinates).index(normal), np.array([position])
        layers = (
            along(index, interpolation(coordinates[normal], to_plane)).apply(layers).squeeze(index)
        )
    (horizontal, u), (vertical, v) = (
        (name, each) for name, each in coordinates.items() if name not in at
    )
    u_edges, v_edges = _cell_edges(u), _cell_edges(v)[:, None]
    bar_width = 0.015 if vertical == "depth" else 0.04
    if topography and vertical == "depth":
        # The cells are split at the topography's own samples, so that the surface keeps its shape.
        u_edges = np.union1d(u_edges, topography.coordinates[horizontal].clip(u[0], u[-1]))
        profile = {horizontal: u_edges} | {axis: np.array([each]) for axis, each in at.items()}
        top, vertical = elevations_on(topography, profile), "elevation"
        layers = layers[:, np.searchsorted(_cell_edges(u)[1:], (u_edges[1:] + u_edges[:-1]) / 2)]
        v_edges = top.ravel() - v_edges
    if np.ptp(layers[0]) < 1e-12 * abs(layers[0]).max():  # Round-off would fill the colour scale.
        layers[0] = layers[0].max()
    corners = np.broadcast_arrays(u_edges, v_edges)
    mesh = axes.pcolormesh(*corners, layers[0].T, **{"cmap": "viridis", **style})
    if fading is not None:
        axes.pcolormesh(*corners, layers[1].T, cmap=_WHITENING, vmin=0, vmax=1)
    if investigation:
        _mark_unreached(axes, coordinates, topography, investigation, at)
    axes.set(xlim=u[[0, -1]], ylim=(v_edges.min(), v_edges.max()), aspect=1)
    axes.yaxis.set_inverted(vertical == "depth")
    unit, metres = length_unit(np.ptp(u))
    for axis, name in ((axes.xaxis, horizontal), (axes.yaxis, vertical)):
        axis.set_major_formatter(lambda value, _: f"{value / metres:.10g}")
        axis.set_label_text(f"{name} ({unit})")
    if label:
        colour_bar = axes.inset_axes((1 + bar_width, 0, bar_width, 1))
        axes.figure.colorbar(mesh, cax=colour_bar, label=label)


def _mark_unreached(
    axes: Axes,
    coordinates: Arrays,
    topography: Topography | None,
    investigation: InvestigationDepth,
    at: Mapping[str, float],
) -> None:
    """Hatch the part of a section or a slice that lies below the depth of investigation."""
    plane = {**coordinates, **{axis: np.array([position]) for axis, position in at.items()}}
    reached = investigation.on(plane)
    if "depth" in at:
        excess = at["depth"] - reached.T
        if excess.max() > 0:
            areas = axes.contourf(plane["x"], plane["y"], excess, [0, excess.max()], colors="none")
            areas.set(**UNREACHED_STYLE)
        return
    u = next(values for axis, values in coordinates.items() if axis not in at)
    limit, base = reached.ravel(), np.full(len(u), coordinates["depth"][-1])
    if topography:
        surface = elevations_on(topography, plane).ravel()
        limit, base = surface - limit, surface - base
    axes.fill_between(u, limit, base, **UNREACHED_STYLE)
    axes.plot(u, np.where(limit == base, np.nan, limit), "--", color="black", lw=1)


def _cell_edges(samples: np.ndarray) -> np.ndarray:
    """Return the midpoints between samples, with the first and the last sample."""
    return np.r_[samples[0], (samples[1:] + samples[:-1]) / 2, samples[-1]]


def length_unit(size: float) -> tuple[str, float]:
    """Return the unit in which to show lengths of this size, and its value in metres."""
    return ("km", 1e3) if size >= 5e3 else ("m", 1.0)
