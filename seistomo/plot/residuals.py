"""Figures of where the misfit lies: by source, by station, by offset and by frequency."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import fft

from seistomo._base.signals import Band
from seistomo.misfit.shot_misfit import Fit
from seistomo.model.files import Arrays
from seistomo.model.sections import length_unit
from seistomo.plot.figures import FITTED, HELD_OUT, SYNTHETIC, WIDTH, sized_figure

_MOST_LABELS = 24
_OFFSET_BINS = 12
_MISFIT = "1 \N{MINUS SIGN} correlation"


def trace_table(before: Sequence[Fit], after: Sequence[Fit]) -> dict[str, np.ndarray]:
    """Return columns with a row for each trace that is compared, or for each of its windows."""
    rows = [
        (
            fit.observed.source.name,
            channel.station.name,
            channel.component,
            channel.station.position[0],
        )
        for fit in after
        for channel in (fit.observed.channels[row] for row in fit.rows)
    ]
    names = "source", "station", "component", "x"
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    return columns | {
        "offset": np.concatenate([each.observed.offsets[each.rows] for each in after]),
        "start_correlation": np.concatenate([each.correlations for each in before]),
        "correlation": np.concatenate([each.correlations for each in after]),
        "delay": np.concatenate([each.delays for each in after]),
    }


def residual_figure(traces: Arrays, holdout: Collection[str]) -> Figure:
    """Draw the misfit by source, by station and by offset, and that of each pair in a matrix."""
    figure = sized_figure(WIDTH, 6.5)
    (by_source, by_station), (by_offset, matrix) = figure.subplots(2, 2)
    start, final = 1 - traces["start_correlation"], 1 - traces["correlation"]
    sources, source_of = _indexed(traces["source"], np.arange(len(final)))
    stations, station_of = _indexed(traces["station"], traces["x"])
    colours = [HELD_OUT if name in holdout else FITTED for name in sources]
    by_source.bar(range(len(sources)), _means(source_of, final), color=colours)
    by_station.bar(range(len(stations)), _means(station_of, final), color=FITTED)
    by_source.set(title="Final misfit by source", xlabel="source", ylabel=_MISFIT)
    by_station.set(title="Final misfit by station", xlabel="station", ylabel=_MISFIT)

    unit, metres = length_unit(traces["offset"].max())
    offsets = traces["offset"] / metres
    edges = np.linspace(offsets.min(), offsets.max(), _OFFSET_BINS + 1)[1:-1]
    bins = np.unique(np.digitize(offsets, edges), return_inverse=True)[1]
    for label, values, colour in ("starting model", start, "0.5"), ("final model", final, FITTED):
        by_offset.plot(_means(bins, offsets), _means(bins, values), "o-", color=colour, label=label)
    by_offset.set(
        title="Misfit by offset", xlabel=f"offset ({unit})", ylabel=_MISFIT, ylim=(0, None)
    )
    by_offset.legend()

    pairs = np.full((len(sources), len(stations)), np.nan)
    np.fmax.at(pairs, (source_of, station_of), final)
    image = matrix.imshow(pairs, aspect="auto", cmap="viridis_r", vmin=0, interpolation="nearest")
    figure.colorbar(image, label=_MISFIT)
    matrix.set(title="Final misfit of each pair", xlabel="station", ylabel="source")
    for axes, names in (by_source, sources), (by_station, stations), (matrix, stations):
        _name_ticks(axes, "x", names)
    _name_ticks(matrix, "y", sources)
    return figure


def spectrum_figure(fits: Sequence[Fit], band: Band | None) -> Figure:
    """Draw the mean amplitude spectra of the recordings, the synthetics and their difference.

    Each trace is first scaled to unit energy, so that near traces do not dominate.
    """
    highest = 1.6 * band[1] if band else 0.7 * max(fit.wavelet.highest_frequency for fit in fits)
    frequencies, total = np.linspace(0, highest, 300), np.zeros((3, 300))
    for fit in fits:
        synthetic, observed = (
            each / (np.linalg.norm(each, axis=1, keepdims=True) + 1e-300) for each in fit.compared
        )
        own = fft.rfftfreq(4 * observed.shape[1], fit.observed.times.interval)
        for row, traces in zip(total, (observed, synthetic, synthetic - observed), strict=True):
            power = (abs(fft.rfft(traces, 4 * traces.shape[1])) ** 2).sum(axis=0)
            row += np.interp(frequencies, own, power)
    figure = sized_figure(WIDTH, 3)
    axes = figure.subplots()
    labels = {"recordings": "black", "final synthetics": SYNTHETIC, "difference": FITTED}
    for power, (label, colour) in zip(total, labels.items(), strict=True):
        axes.plot(
            frequencies, 10 * np.log10(power / total[0].max() + 1e-30), color=colour, label=label
        )
    if band:
        axes.axvspan(*band, color="0.92", zorder=0, label="band of the last stage")
    axes.set(xlabel="frequency (Hz)", ylabel="power (dB)", xlim=(0, highest), ylim=(-50, 6))
    axes.legend(loc="upper right")
    return figure


def _indexed(names: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct names, sorted by their first `order`, and each entry's index in them."""
    distinct, first, index = np.unique(names, return_index=True, return_inverse=True)
    ranking = np.argsort(order[first], kind="stable")
    return distinct[ranking], np.argsort(ranking)[index]


def _means(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values) / np.bincount(groups)


def _name_ticks(axes: Axes, direction: str, names: np.ndarray) -> None:
    """Label as many of the positions 0, 1, 2... along an axis as stay legible."""
    shown = np.arange(0, len(names), -(-len(names) // _MOST_LABELS))
    axis, rotation = (axes.xaxis, 90) if direction == "x" else (axes.yaxis, 0)
    axis.set_ticks(shown, names[shown].tolist(), rotation=rotation, size=7, parse_math=False)
