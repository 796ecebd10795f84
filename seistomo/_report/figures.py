"""The report's figures."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from seistomo._base.gridded import UNITS
from seistomo._base.model import Model, extents
from seistomo._base.sections import draw_section
from seistomo._data.gather import Gather
from seistomo._misfit.comparison import Fit
from seistomo._workflow.state import Iteration

_WIDTH = 10.0
_FITTED, _HELD_OUT, _SYNTHETIC = "#0072b2", "#d55e00", "#d7191c"
_MOST_WIGGLES = 48


def sections(
    name: str, start: Model, final: Model, truth: Model | None, gathers: Sequence[Gather]
) -> Figure:
    """One parameter on one colour scale, and how it changed."""
    models = {"Start": start, "Final": final} | ({"True": truth} if truth else {})
    length, depth = np.ptp(extents(start), axis=1)
    height = float(np.clip(0.85 * _WIDTH * depth / length, 0.7, 3.5)) + 0.6
    figure = Figure((_WIDTH, height * (len(models) + 1)), layout="constrained")
    *panels, last = figure.subplots(len(models) + 1, sharex=True)

    low, high = np.quantile(
        np.concatenate([model[name].ravel() for model in models.values()]), [0.001, 0.999]
    )
    for axes, (title, model) in zip(panels, models.items(), strict=True):
        draw_section(
            axes, model.coordinates, model[name], f"{name} ({UNITS[name]})", vmin=low, vmax=high
        )
        axes.set(title=title, xlabel="")
    change = 100 * (final[name] - start[name]) / np.where(start[name] > 0, start[name], 1)
    limit = np.quantile(abs(change), 0.995) or 1
    draw_section(
        last, start.coordinates, change, "change (%)", cmap="RdBu", vmin=-limit, vmax=limit
    )
    last.set_title("From start to final")

    stations = np.array(
        list({channel.station.position for gather in gathers for channel in gather.channels})
    )
    panels[0].plot(*stations.T, "v", color="white", mec="black", mew=0.4, ms=4, clip_on=False)
    panels[0].plot(
        *np.transpose([gather.source.position for gather in gathers]),
        "*",
        color=_SYNTHETIC,
        ms=8,
        clip_on=False,
    )
    return figure


def history(lines: Sequence[Iteration], stage_names: Sequence[str]) -> Figure:
    """Each stage has a misfit of its own, so each starts again from 1."""
    figure = Figure((_WIDTH, 5), layout="constrained")
    misfit, correlation = figure.subplots(2, sharex=True)
    done = 0
    for number, grouped in groupby(lines, lambda line: line.stage):
        stage = list(grouped)
        steps = [done + line.iteration for line in stage]
        curves = {("fitted", _FITTED): [(line.misfit, line.correlation) for line in stage]}
        if held := [
            (line.held_out_misfit or 0.0, line.held_out_correlation)
            for line in stage
            if line.held_out_correlation is not None
        ]:
            curves["held out", _HELD_OUT] = held
        for (label, colour), pairs in curves.items():
            values, correlations = np.transpose(pairs)
            misfit.plot(steps, values / (values[0] or 1), ".-", color=colour)
            correlation.plot(
                steps, correlations, ".-", color=colour, label=label if number == 1 else None
            )
        for axes in (misfit, correlation):
            axes.axvline(done, color="0.8", lw=0.8, zorder=0)
        misfit.text(
            np.mean(steps),
            1.02,
            stage_names[number - 1],
            ha="center",
            size=9,
            transform=misfit.get_xaxis_transform(),
        )
        done = steps[-1]
    misfit.set(ylabel="misfit / stage's first", ylim=(0, None))
    correlation.set(xlabel="iteration", ylabel="mean correlation")
    correlation.xaxis.get_major_locator().set_params(integer=True)
    correlation.legend()
    return figure


def gathers(before: Fit, after: Fit) -> Figure:
    """Recorded and synthetic traces, for each component, before and after."""
    components = sorted({channel.component for channel in after.observed.channels})
    figure = Figure((_WIDTH, 3.8 * len(components)), layout="constrained")
    rows = figure.subplots(len(components), 2, sharex=True, sharey=True, squeeze=False)
    for component, row in zip(components, rows, strict=True):
        for axes, title, fit in zip(row, ("Start", "Final"), (before, after), strict=True):
            _wiggles(axes, fit, component)
            axes.set_title(f"{title} model, {component}", size=10)
        row[0].set_ylabel("time (s)")
    return figure


def wavelets(fits: Mapping[str, Fit]) -> Figure:
    """Each at its own scale, with its spectrum."""
    figure = Figure((_WIDTH, 1.6 + 0.22 * max(len(fits), 5)), layout="constrained")
    in_time, in_frequency = figure.subplots(1, 2, sharey=True)
    for row, fit in enumerate(fits.values()):
        samples, (frequencies, amplitude) = fit.wavelet.samples, fit.wavelet.amplitudes()
        in_time.plot(
            fit.wavelet.times.values,
            0.6 * samples / (abs(samples).max() or 1) - row,
            color="black",
            lw=0.8,
        )
        in_frequency.fill_between(
            frequencies, -row, 0.9 * amplitude / (amplitude.max() or 1) - row, color=_FITTED, lw=0
        )
    in_time.set_yticks(-np.arange(len(fits)), list(fits), parse_math=False)
    in_time.set_xlabel("time (s)")
    in_frequency.set(
        xlabel="frequency (Hz)", xlim=(0, 0.7 * max(fit.wavelet.highest for fit in fits.values()))
    )
    return figure


def _wiggles(axes: Axes, fit: Fit, component: str) -> None:
    gather = fit.observed
    rows = np.flatnonzero([channel.component == component for channel in gather.channels])
    rows = rows[:: -(-len(rows) // _MOST_WIGGLES)]
    positions = np.array([channel.station.position for channel in gather.channels])[rows]
    axis = int(np.ptp(positions, axis=0).argmax())
    gaps = np.diff(np.unique(positions[:, axis]))
    width = 0.8 * (np.median(gaps) if len(gaps) else 1)

    times = np.linspace(gather.times.start, gather.times.end, 3 * gather.times.count)
    for traces, colour in ((gather.traces, "black"), (fit.synthetic, _SYNTHETIC)):
        smooth = CubicSpline(gather.times.values, traces[rows], axis=1)(times)
        scaled = smooth / (abs(smooth).max(axis=1, keepdims=True) + np.finfo(float).tiny)
        axes.plot((positions[:, axis, None] + width * scaled).T, times, color=colour, lw=0.7)
    live = times[abs(scaled).max(axis=0) > 1e-3]
    axes.set(
        xlabel=f"station {('x', 'depth')[axis]} (m)", ylim=(live[-1] if len(live) else times[-1], 0)
    )
