"""Drawing a vertical section."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes


def new_axes() -> Axes:
    from matplotlib import pyplot  # picks a window system, which reports do without

    return pyplot.subplots(figsize=(10, 4), layout="compressed")[1]


def draw_section(
    axes: Axes, coordinates: Mapping[str, np.ndarray], values: np.ndarray, label: str, **style: Any
) -> None:
    """Values [x, depth] at true aspect, with a colour bar."""
    x, depth = coordinates["x"], coordinates["depth"]
    mesh = axes.pcolormesh(x, depth, values.T, shading="nearest", **{"cmap": "viridis", **style})
    axes.set(xlim=x[[0, -1]], ylim=depth[[-1, 0]], xlabel="x (m)", ylabel="depth (m)", aspect=1)
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.015, 0, 0.015, 1)), label=label)
