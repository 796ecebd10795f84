"""An overview of a survey: its geometry, its spectrum, the starting model and some gathers."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from seistomo._base.signals import Band, band_pass
from seistomo.misfit.bands import mean_spectrum
from seistomo.model.model import Model, physics_of
from seistomo.model.sections import length_unit
from seistomo.plot.figures import FITTED, HELD_OUT, VALIDATION, WIDTH, sized_figure
from seistomo.plot.gathers import component_rows, draw_wiggles, trace_positions
from seistomo.survey.gather import Gather


def survey_figure(
    model: Model,
    gathers: Sequence[Gather],
    holdout: Collection[str],
    band: Band,
    validation: Collection[str] = (),
) -> Figure:
    """Draw the geometry, spectrum and starting model above the first, middle and last gathers."""
    figure = sized_figure(1.2 * WIDTH, 8)
    (geometry, spectrum, profile), bottom_row = figure.subplots(2, 3)
    _draw_geometry(geometry, gathers, holdout, validation)
    _draw_spectrum(spectrum, gathers, band)
    _draw_profiles(profile, model)
    numbers = np.unique(np.linspace(0, len(gathers) - 1, 3).astype(int))
    for axes in bottom_row[len(numbers) :]:
        axes.remove()
    for axes, gather in zip(bottom_row, (gathers[number] for number in numbers), strict=False):
        rows = component_rows(gather, gather.channels[-1].component)
        traces = band_pass(gather.times, band).apply(gather.traces[rows])
        positions, label = trace_positions(gather, rows)
        draw_wiggles(axes, positions, gather.times.values, traces)
        axes.set_xlabel(label)
        axes.set_title(f"Source {gather.source.name}, band-passed", size=10, parse_math=False)
    return figure


def _draw_geometry(
    axes: Axes, gathers: Sequence[Gather], holdout: Collection[str], validation: Collection[str]
) -> None:
    """Draw a map or, for a line, a stacking chart of each source against its usable stations."""
    is_line = len(gathers[0].source.position) == 2
    unit, metres = length_unit(max(gather.offsets.max() for gather in gathers))
    stations, sources = set(), []
    for gather in gathers:
        x, y = gather.source.position[:2]
        sources.append((x, x if is_line else y))
        positions = (channel.station.position for channel in gather.channels)
        stations |= {(position[0], x if is_line else position[1]) for position in positions}
    axes.plot(*np.transpose(list(stations)) / metres, ".", color="0.4", ms=2 if is_line else 6)
    special = dict.fromkeys(validation, VALIDATION) | dict.fromkeys(holdout, HELD_OUT)
    colours = [special.get(gather.source.name, FITTED) for gather in gathers]
    east, north = np.transpose(sources) / metres
    axes.scatter(east, north, 60, colours, marker="*", zorder=3)
    axes.set(xlabel=f"x ({unit})", ylabel=f"{'source x' if is_line else 'y'} ({unit})")
    axes.set_aspect("auto" if is_line else 1, "datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    kinds = {
        FITTED: "fitted (blue)",
        VALIDATION: "validation (green)",
        HELD_OUT: "held out (orange)",
    }
    shown = ", ".join(kind for colour, kind in kinds.items() if colour in colours)
    axes.set_title(f"Stations and sources:\n{shown}", size=10)


def _draw_spectrum(axes: Axes, gathers: Sequence[Gather], band: Band) -> None:
    """Draw the traces' mean amplitude spectrum, with the inversion's band shaded."""
    frequencies, power = mean_spectrum(gathers)
    axes.plot(frequencies, np.sqrt(power / power.max()), color="black", lw=1)
    axes.axvspan(*band, color=FITTED, alpha=0.15, lw=0)
    axes.set(xlim=(0, 2.5 * band[1]), ylim=(0, 1.05))
    axes.set(xlabel="frequency (Hz)", ylabel="relative amplitude")
    axes.set_title("Mean spectrum, and the inversion's band", size=10)


def _draw_profiles(axes: Axes, model: Model) -> None:
    """Draw each velocity's median against depth, with its lateral range shaded."""
    depths = model.coordinates["depth"]
    unit, metres = length_unit(depths[-1])
    for name in physics_of(model).velocities:
        columns = model[name].reshape(-1, len(depths))
        axes.plot(np.median(columns, axis=0), depths / metres, label=name)
        axes.fill_betweenx(depths / metres, columns.min(axis=0), columns.max(axis=0), alpha=0.2)
    axes.set(xlim=(0, None), ylim=depths[[-1, 0]] / metres)
    axes.set(xlabel="velocity (m/s)", ylabel=f"depth ({unit})")
    axes.set_title("Starting model, and its lateral range", size=10)
    axes.legend()
