"""Figures of migrated images and of their common-image gathers."""

import numpy as np
from matplotlib.figure import Figure

from seistomo._base.errors import InputError
from seistomo.imaging import Image
from seistomo.model.sections import length_unit
from seistomo.plot.figures import WIDTH, sized_figure, user_figure
from seistomo.plot.models import diverging, panel_figure

_GATHERS_SHOWN = 8


def plot_image(image: Image, *, figure: Figure | None = None) -> Figure:
    """Draw the image of each velocity at true aspect. Black is faster than the model.

    Parameters
    ----------
    image : Image
        The result of `seistomo.migrate`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    method, label = (
        ("Least-squares RTM", "relative difference") if image.misfits else ("RTM", "amplitude")
    )
    panels = [
        (f"{method} image of {name}", values, label, diverging(values) | {"cmap": "gray_r"})
        for name, values in image.values.items()
    ]
    return panel_figure(image.model, panels, (), user_figure(figure))


def plot_image_gathers(image: Image, *, figure: Figure | None = None) -> Figure:
    """Draw common-image gathers at even steps along x, in 3-D at the middle y.

    A reflector is flat if the velocities above it are right. It curves down with offset if they are
    too high, and up if they are too low. Each offset is scaled to the same RMS amplitude.

    Parameters
    ----------
    image : Image
        The result of `seistomo.migrate`, with `gathers`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    if not image.offsets.size:
        raise InputError("This image has no common-image gathers. Migrate with `gathers`.")
    x, depth = (image.model.coordinates[axis] for axis in ("x", "depth"))
    gathers = (
        image.gathers if image.gathers.ndim == 3 else image.gathers[:, image.gathers.shape[1] // 2]
    )
    strengths = gathers.std(axis=(0, 1))
    gathers = gathers / (np.maximum(strengths, 0.1 * strengths.max()) + 1e-30)
    nearest = np.cumsum(gathers[..., 0].std(axis=1))  # It is strong only under the shots.
    first, last = np.searchsorted(nearest, nearest[-1] * np.array([0.12, 0.88]))
    columns = np.linspace(first, last, _GATHERS_SHOWN).round().astype(int)
    figure = sized_figure(WIDTH, 5.0, user_figure(figure))
    unit, metres = length_unit(np.ptp(x))
    style = diverging(gathers[columns]) | {"cmap": "gray_r", "shading": "nearest"}
    panels = figure.subplots(1, _GATHERS_SHOWN, sharey=True)
    for axes, column in zip(panels, columns, strict=True):
        axes.pcolormesh(image.offsets / metres, depth / metres, gathers[column], **style)
        axes.set_title(f"x = {x[column] / metres:.4g} {unit}", fontsize="medium")
        axes.set_xlim(image.offsets[[0, -1]] / metres)
    panels[0].set(ylabel=f"depth ({unit})", ylim=depth[[-1, 0]] / metres)
    figure.supxlabel(f"offset ({unit})", fontsize="medium")
    return figure
