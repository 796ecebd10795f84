"""Figures of how well an inversion fits the data: its history, synthetics, delays and wavelets."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from matplotlib.figure import Figure

from seistomo._base.errors import InputError
from seistomo._base.formatting import length_text, rounded_text
from seistomo.inversion.result import Result
from seistomo.inversion.state import Iteration
from seistomo.misfit.shot_misfit import Fit
from seistomo.plot.figures import FITTED, HELD_OUT, SYNTHETIC, WIDTH, sized_figure, user_figure
from seistomo.plot.gathers import (
    MAX_TRACE_PAIRS,
    component_rows,
    draw_comparison,
    every_nth,
    trace_positions,
    upsampled,
)


def plot_history(result: Result | Sequence[Iteration], *, figure: Figure | None = None) -> Figure:
    """Draw an inversion's misfit and mean correlation against the iteration.

    Each stage has a misfit function of its own, so its misfit is divided by its first value. The
    fitted sources are blue, and any held-out sources are orange.

    Parameters
    ----------
    result : Result or sequence of Iteration
        What `invert` returned, or its `history`.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw in. The default is a new pyplot figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, with the misfit in its first axes and the correlation in its second.
    """
    history = result.history if isinstance(result, Result) else result
    if not history:
        raise InputError("`result` has no iterations. Give what `invert` returned.")
    names = [f"stage {number}" for number in range(1, history[-1].stage + 1)]
    return history_figure(history, names, user_figure(figure))


def history_figure(
    history: Sequence[Iteration], stage_names: Sequence[str], figure: Figure | None = None
) -> Figure:
    """Draw the misfit and the correlation of each stage in turn, under the stage's name."""
    figure = sized_figure(WIDTH, 5, figure)
    misfit_axes, correlation_axes = figure.subplots(2, sharex=True)
    done = 0
    for number, grouped in groupby(history, lambda each: each.stage):
        stage = list(grouped)
        iterations = [done + each.iteration for each in stage]
        curves = {("fitted sources", FITTED): [(each.misfit, each.correlation) for each in stage]}
        if held_out := [
            (each.held_out_misfit or 0.0, each.held_out_correlation)
            for each in stage
            if each.held_out_correlation is not None
        ]:
            curves["held-out sources", HELD_OUT] = held_out
        for (label, colour), pairs in curves.items():
            misfits, correlations = np.transpose(pairs)
            misfit_axes.plot(iterations, misfits / (misfits[0] or 1), ".-", color=colour)
            legend = label if number == history[0].stage else None
            correlation_axes.plot(iterations, correlations, ".-", color=colour, label=legend)
        for axes in (misfit_axes, correlation_axes):
            axes.axvline(done, color="0.8", lw=0.8, zorder=0)
        misfit_axes.text(
            np.mean(iterations),
            1.02,
            stage_names[number - 1],
            ha="center",
            size=9,
            transform=misfit_axes.get_xaxis_transform(),
        )
        done = iterations[-1]
    misfit_axes.set(ylabel="misfit, relative to the\nstart of the stage", ylim=(0, None))
    correlation_axes.set(xlabel="iteration", ylabel="mean correlation")
    correlation_axes.xaxis.get_major_locator().set_params(integer=True)
    correlation_axes.legend()
    return figure


def gather_figure(before: Fit, after: Fit, picks: Mapping[str, float]) -> Figure:
    """Draw observed and synthetic gathers of each component, in the starting and final models.

    `picks` holds the time of the first break at each station that has one.
    """
    components = sorted({channel.component for channel in after.observed.channels})
    figure = sized_figure(WIDTH, 3.4 * len(components))
    grid = figure.subplots(len(components), 2, sharex=True, sharey=True, squeeze=False)
    for component, row in zip(components, grid, strict=True):
        for axes, title, fit in zip(row, ("Starting", "Final"), (before, after), strict=True):
            gather = fit.observed
            pair = (gather.times, gather.traces), (gather.times, fit.synthetic)
            draw_comparison(axes, gather, component, pair)
            rows = component_rows(gather, component)
            times = [picks.get(gather.channels[n].station.name, np.nan) for n in rows]
            axes.plot(trace_positions(gather, rows)[0], times, "_", color=FITTED, ms=5, mew=1.5)
            axes.set_title(f"{title} model, component {component}", size=10)
        row[0].set_ylabel("time (s)")
    return figure


def record_section_figure(before: Fit, after: Fit, picks: Mapping[str, float]) -> Figure:
    """Draw stations in order of offset, with the measurement windows shaded.

    A station's components share one scale, so their relative amplitudes are true.
    """
    gather = after.observed
    components = sorted({channel.component for channel in gather.channels})
    stations = [channel.station.name for channel in gather.channels]
    offsets = dict(zip(stations, gather.offsets, strict=True))
    names = every_nth(np.array(sorted(offsets, key=offsets.__getitem__)), MAX_TRACE_PAIRS).tolist()
    figure = sized_figure(WIDTH, 1.2 + 0.3 * len(names))
    [panels] = figure.subplots(1, len(components), sharex=True, sharey=True, squeeze=False)
    columns = dict(zip(components, panels, strict=True))
    layers = (before.synthetic, "0.7"), (gather.traces, "black"), (after.synthetic, SYNTHETIC)
    for baseline, name in enumerate(names):
        rows = [row for row, station in enumerate(stations) if station == name]
        for traces, colour in layers:
            times, curves = upsampled(gather.times, traces[rows])
            for row, curve in zip(rows, curves / (abs(curves).max() or 1), strict=True):
                axes = columns[gather.channels[row].component]
                axes.plot(times, baseline + 0.6 * curve, color=colour, lw=0.7)
        for axes in panels if name in picks else ():
            axes.plot(picks[name], baseline, "|", color=FITTED, ms=10, mew=1.5)
        for window in (window for row, window in after.windows if row in rows):
            box = [(window.start, window.end - window.start)], (baseline - 0.42, 0.84)
            columns[window.component].broken_barh(*box, color=FITTED, alpha=0.13, lw=0)
    for component, axes in columns.items():
        axes.set(title=f"Component {component}", xlabel="time (s)")
        axes.set(xlim=(0, gather.times.end), ylim=(-1, len(names)))
    labels = [f"{name}  {length_text(offsets[name])}" for name in names]
    panels[0].set_yticks(range(len(names)), labels, parse_math=False, size=8)
    return figure


def delay_figure(groups: Mapping[str, Sequence[tuple[Fit, Fit]]]) -> Figure:
    """Draw histograms of the cross-correlation delays, with a panel for each group of sources.

    Each source has a pair of fits, in the starting and in the final model.
    """
    figure = sized_figure(WIDTH, 2.8)
    [panels] = figure.subplots(1, len(groups), squeeze=False)
    for axes, (title, pairs) in zip(panels, groups.items(), strict=True):
        start, final = (np.concatenate([pair[n].delays for pair in pairs]) for n in (0, 1))
        limit = 1.5 * np.quantile(abs(start), 0.9) or 1
        unit, per_second = ("ms", 1e3) if limit < 0.1 else ("s", 1.0)
        bins = (per_second * np.linspace(-limit, limit, 42)).tolist()
        for name, delays, colour in (("starting", start, "0.5"), ("final", final, FITTED)):
            median = rounded_text(per_second * np.median(abs(delays)), 2)
            label = f"{name} model: half are within {median} {unit}"
            values = per_second * delays.clip(-limit, limit)
            axes.hist(values, bins, color=colour, alpha=0.6, label=label)
        axes.set(title=title, xlabel=f"delay ({unit})")
        axes.margins(y=0.35)
        axes.legend(fontsize=9, loc="upper right")
    panels[0].set_ylabel("number of measurements")
    return figure


def wavelet_figure(fits: Mapping[str, Fit]) -> Figure:
    """Draw each source's wavelet beside its amplitude spectrum, each scaled to its own peak."""
    figure = sized_figure(WIDTH, 1.6 + 0.22 * max(len(fits), 5))
    time_axes, frequency_axes = figure.subplots(1, 2, sharey=True)
    wavelets = [fit.wavelet for fit in fits.values()]
    for row, wavelet in enumerate(wavelets):
        curve = 0.6 * wavelet.samples / (abs(wavelet.samples).max() or 1)
        time_axes.plot(wavelet.times.values, curve - row, color="black", lw=0.8)
        frequencies, amplitudes = wavelet.amplitude_spectrum()
        heights = 0.9 * amplitudes / (amplitudes.max() or 1)
        frequency_axes.fill_between(frequencies, -row, heights - row, color=FITTED, lw=0)
    time_axes.set_yticks(-np.arange(len(fits)), list(fits), parse_math=False)
    time_axes.set(title="Wavelet", xlabel="time (s)")
    highest = max(wavelet.highest_frequency for wavelet in wavelets)
    frequency_axes.set(title="Amplitude spectrum", xlabel="frequency (Hz)", xlim=(0, 0.7 * highest))
    return figure
