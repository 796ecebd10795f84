"""Figures of how well the data are explained."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from seistomo._base.sections import length_unit
from seistomo._base.traced import Traced
from seistomo._misfit.comparison import Fit
from seistomo._misfit.phases import delays
from seistomo._report.models import WIDTH
from seistomo._workflow.state import Iteration

_FITTED, _HELD_OUT, _SYNTHETIC = "#0072b2", "#d55e00", "#d7191c"
_MOST_WIGGLES = 48


def history(lines: Sequence[Iteration], stage_names: Sequence[str]) -> Figure:
    """Each stage has a misfit of its own, so each starts again from 1."""
    figure = Figure((WIDTH, 5), layout="constrained")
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
    figure = Figure((WIDTH, 3.8 * len(components)), layout="constrained")
    rows = figure.subplots(len(components), 2, sharex=True, sharey=True, squeeze=False)
    for component, row in zip(components, rows, strict=True):
        for axes, title, fit in zip(row, ("Start", "Final"), (before, after), strict=True):
            _wiggles(axes, fit, component)
            axes.set_title(f"{title} model, {component}", size=10)
        row[0].set_ylabel("time (s)")
    return figure


def delay_histograms(before: Sequence[Fit], after: Sequence[Fit]) -> Figure:
    figure = Figure((WIDTH, 2.8), layout="constrained")
    axes, found = figure.subplots(), {}
    for label, fits in (("start", before), ("final", after)):
        found[label] = np.concatenate(
            [
                delays(
                    Traced(fit.synthetic), fit.observed.traces, fit.observed.times.interval
                ).value.ravel()
                for fit in fits
            ]
        )
    limit = 1.5 * np.quantile(abs(found["start"]), 0.9) or 1
    for (label, values), colour in zip(found.items(), ("0.5", _FITTED), strict=True):
        label += f" model: half are within {np.median(abs(values)):.2g} s"
        axes.hist(
            values.clip(-limit, limit),
            41,
            range=(-limit, limit),
            color=colour,
            alpha=0.6,
            label=label,
        )
    axes.set(xlabel="delay (s); the end bins hold all beyond them", ylabel="traces")
    axes.legend()
    return figure


def wavelets(fits: Mapping[str, Fit]) -> Figure:
    """Each at its own scale, with its spectrum."""
    figure = Figure((WIDTH, 1.6 + 0.22 * max(len(fits), 5)), layout="constrained")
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
    if positions.shape[1] == 3:
        name, places = "offset", gather.offsets[rows]
    else:
        axis = int(np.ptp(positions, axis=0).argmax())
        name, places = f"station {('x', 'depth')[axis]}", positions[:, axis]
    unit, metres = length_unit(max(gather.offsets))
    places = places / metres
    width = 0.8 * np.ptp(places) / len(places) or 1

    times = np.linspace(gather.times.start, gather.times.end, 3 * gather.times.count)
    for traces, colour in ((gather.traces, "black"), (fit.synthetic, _SYNTHETIC)):
        smooth = CubicSpline(gather.times.values, traces[rows], axis=1)(times)
        scaled = smooth / (abs(smooth).max(axis=1, keepdims=True) + np.finfo(float).tiny)
        axes.plot((places[:, None] + width * scaled).T, times, color=colour, lw=0.7)
    live = times[abs(scaled).max(axis=0) > 1e-3]
    axes.set(xlabel=f"{name} ({unit})", ylim=(live[-1] if len(live) else times[-1], 0))
