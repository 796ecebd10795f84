"""Figures of a site, and its part of the report: Vs30, and boreholes beside the model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seistomo._base.errors import InputError
from seistomo.model.files import BELOW_INVESTIGATION, Arrays, label
from seistomo.model.model import Model, physics_of
from seistomo.model.sections import UNREACHED_STYLE
from seistomo.plot.figures import FITTED, HELD_OUT, WIDTH, png, sized_figure, user_figure
from seistomo.plot.pages import render, replace_section, write_files
from seistomo.site import Borehole, Table, velocity_log
from seistomo.site.classes import NEHRP_LIMITS
from seistomo.site.logs import compare, locate

_TABLE_ROWS = 12
"""The most positions in the report's table. site.csv has them all."""


def plot_site(table: Table, *, figure: Figure | None = None) -> Figure:
    """Draw Vs30, the depth of investigation and the depth to a velocity: along a line, or as maps.

    Parameters
    ----------
    table : seistomo.site.Table
        What `site_table` returned.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure. Along a line it shows two standard deviations of Vs30, if they are known.
    """
    figure = sized_figure(WIDTH, 3.4 if "y" in table.columns else 4.6, user_figure(figure))
    (_draw_maps if "y" in table.columns else _draw_profiles)(figure, table)
    return figure


def plot_borehole(
    model: Model, borehole: Borehole, *, std: Arrays | None = None, figure: Figure | None = None
) -> Figure:
    """Draw a borehole's velocities beside those of the model at its position.

    Parameters
    ----------
    model : Model
        The model.
    borehole : seistomo.site.Borehole
        The measured log.
    std : mapping of str to numpy.ndarray, optional
        The model's standard deviations, as `Posterior.std` gives them. Two of them are shaded.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with a panel for each velocity that both have.
    """
    names = [name for name in borehole.velocities if name in physics_of(model).velocities]
    if not names:
        raise InputError(f"`borehole` has no velocity of an {model.physics} model. Give it one.")
    log = velocity_log(model, *borehole.position, std=std)
    figure = sized_figure(WIDTH, 4.2, user_figure(figure))
    [row] = figure.subplots(1, len(names), sharey=True, squeeze=False)
    depth = log["depth"] - log["depth"][0]
    for axes, name in zip(row, names, strict=True):
        axes.plot(
            borehole.velocities[name], borehole.depth, ".-", color="black", ms=3, label="borehole"
        )
        axes.plot(log[name], depth, color=FITTED, label="model")
        if f"{name}_std" in log.columns:
            low, high = _interval(log[name], log[f"{name}_std"])
            axes.fill_betweenx(
                depth, low, high, color=FITTED, alpha=0.2, lw=0, label="two standard deviations"
            )
        if (below := log.columns.get(BELOW_INVESTIGATION, np.zeros(0, bool))).any():
            text = "below the depth of investigation"
            axes.axhspan(depth[below][0], depth[-1], label=text, zorder=0, **UNREACHED_STYLE)
        axes.set(xlabel=label(name), ylim=(max(depth[-1], borehole.depth[-1]), 0))
    row[0].set_ylabel("depth (m)")
    figure.suptitle(f"Borehole {borehole.name}", parse_math=False)
    figure.legend(
        *row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    return figure


def write_site_section(
    folder: Path, model: Model, table: Table | None, boreholes: Sequence[Borehole], std: Arrays
) -> None:
    """Put the site's table and any boreholes into a folder's report, and write their pictures."""
    profile = png(plot_site(table, figure=Figure())) if table else None
    logs: list[dict[str, Any]] = [
        {
            "name": each.name,
            "place": locate(model, each.position),
            "errors": compare(model, each),
            "png": png(plot_borehole(model, each, std=std, figure=Figure())),
        }
        for each in boreholes
    ]
    count = len(table["x"]) if table else 0
    rows = np.unique(np.linspace(0, count - 1, min(count, _TABLE_ROWS)).round().astype(int))
    section = render(
        "site.html", table=table and table.columns, rows=rows, profile=profile, logs=logs
    )
    replace_section(folder, "site", section)
    for old in (folder / "boreholes").glob("borehole-*.png"):
        old.unlink()
    pictures = {f"boreholes/borehole-{n:02}.png": each["png"] for n, each in enumerate(logs, 1)}
    write_files(folder, {"site.png": profile, **pictures})


def _interval(values: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of two standard deviations of a quantity whose logarithm is Gaussian."""
    factor = np.exp(2 * std / np.where(values > 0, values, 1))
    return values / factor, values * factor


def _draw_profiles(figure: Figure, table: Table) -> None:
    velocity, depth = figure.subplots(2, sharex=True)
    x, values = table["x"], table["vs30"]
    velocity.plot(x, values, color=FITTED, label="Vs30")
    if (partial := table["vs30_extrapolated"]).any():
        text = "in part from ground that the data did not reach"
        velocity.plot(x, np.where(partial, values, np.nan), color=HELD_OUT, label=text)
    if np.isfinite(table["vs30_std"]).any():
        low, high = _interval(values, table["vs30_std"])
        velocity.fill_between(
            x, low, high, color=FITTED, alpha=0.2, lw=0, label="two standard deviations"
        )
    velocity.margins(x=0, y=0.3)
    _draw_class_limits(velocity)
    velocity.set_ylabel("Vs30 (m/s)")
    depth.plot(x, table["investigation_depth"], "k--", label="depth of investigation")
    if np.isfinite(table["depth_to_velocity"]).any():
        text = f"depth at which vs reaches {table['velocity'][0]:g} m/s"
        depth.plot(x, table["depth_to_velocity"], color="#009e73", label=text)
    depth.set(xlabel="x (m)", ylabel="depth (m)", ylim=(1.1 * depth.get_ylim()[1], 0))
    depth.ticklabel_format(style="plain", useOffset=False)
    for axes in velocity, depth:
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, borderpad=0)


def _draw_class_limits(axes: Axes) -> None:
    """Mark the limits between NEHRP classes that fall within the axes."""
    low, high = axes.get_ylim()
    for faster, slower, limit in zip("ABCD", "BCDE", NEHRP_LIMITS, strict=True):
        if low < limit < high:
            axes.axhline(limit, color="0.5", lw=0.8, ls=":")
            place = axes.get_yaxis_transform()
            axes.text(
                1.005,
                limit,
                f"NEHRP {faster}\nNEHRP {slower}",
                va="center",
                size=8,
                transform=place,
            )


def _draw_maps(figure: Figure, table: Table) -> None:
    x, y = np.unique(table["x"]), np.unique(table["y"])
    titles = {"vs30": "Vs30 (m/s)", "investigation_depth": "depth of investigation (m)"}
    titles["depth_to_velocity"] = f"depth to {table['velocity'][0]:g} m/s (m)"
    titles = {name: text for name, text in titles.items() if np.isfinite(table[name]).any()}
    for axes, name in zip(figure.subplots(1, len(titles), squeeze=False)[0], titles, strict=True):
        mesh = axes.pcolormesh(x, y, table[name].reshape(len(x), len(y)).T)
        figure.colorbar(mesh, label=titles[name], shrink=0.8)
        axes.set(xlabel="x (m)", ylabel="y (m)", aspect=1)
