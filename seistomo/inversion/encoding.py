"""Source encoding: several shots fired at once with random polarities (Krebs and others, 2009).

The wave equation is linear, so such a *supershot* records the sum of its shots' recordings with the
same polarities. The crosstalk between the shots changes sign at random, and averages out over the
iterations.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seistomo._base.errors import InputError
from seistomo.misfit.settings import MisfitSettings, TimeWindow
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.survey.gather import Gather
from seistomo.survey.source import Source, SourcePoint
from seistomo.survey.source_wavelets import SourceWavelets

_LEAST_SHARED = 0.5
"""The fraction of a supershot's traces that have to lie on channels which all its shots have."""


def check_encodable(settings: MisfitSettings, wavelets: SourceWavelets) -> None:
    """Refuse a misfit that treats the shots differently, and so is not that of their sum."""
    if wavelets.are_estimated:
        raise InputError("`supershots` needs known wavelets. Give `wavelet`, or use `batch`.")
    is_plain = settings.kind == "waveform" and settings.normalise == "none"
    is_cut = settings.windows or settings.bands or settings.window != TimeWindow()
    if not is_plain or is_cut or settings.weights:
        raise InputError(
            '`supershots` needs the "waveform" misfit, without normalisation, windows or weights. '
            "Leave those out, or use `batch`."
        )


def supershots(
    shots: Sequence[ShotMisfit], wavelets: SourceWavelets, count: int, seed: int
) -> list[ShotMisfit]:
    """Return that many supershots, each of every n-th shot, with polarities drawn from a seed."""
    polarities = np.random.default_rng(seed).choice([-1.0, 1.0], len(shots))
    return [
        _supershot(f"supershot {n + 1}", shots[n::count], polarities[n::count], wavelets)
        for n in range(min(count, len(shots)))
    ]


def _supershot(
    name: str, shots: Sequence[ShotMisfit], polarities: np.ndarray, wavelets: SourceWavelets
) -> ShotMisfit:
    """Sum some shots on the channels that they all have."""
    gathers = [each.observed for each in shots]
    shared = set.intersection(*(set(each.channels) for each in gathers))
    if len(shared) * len(gathers) < _LEAST_SHARED * sum(len(each.channels) for each in gathers):
        raise InputError(
            f"`supershots` needs a fixed spread, and sources {gathers[0].source.name} to "
            f"{gathers[-1].source.name} have only {len(shared)} channels in common. Make more "
            "supershots, widen `offsets`, or use `batch`."
        )
    if len({(each.times, each.source.force, each.source.moment is None) for each in gathers}) > 1:
        raise InputError(
            "`supershots` needs shots with one time axis and one kind of source. Use `batch`."
        )
    first = gathers[0].select(np.array([each in shared for each in gathers[0].channels]))
    traces, spans = np.zeros(first.traces.shape), first.spans.copy()
    for gather, polarity in zip(gathers, polarities, strict=True):
        row_of = {channel: row for row, channel in enumerate(gather.channels)}
        rows = [row_of[channel] for channel in first.channels]
        traces += polarity * gather.traces[rows]
        spans[:, 0] = np.maximum(spans[:, 0], gather.spans[rows, 0])
        spans[:, 1] = np.minimum(spans[:, 1], gather.spans[rows, 1])
    source = _simultaneous(name, gathers, polarities, wavelets)
    return replace(shots[0], observed=replace(first, source=source, traces=traces, spans=spans))


def _simultaneous(
    name: str, gathers: Sequence[Gather], polarities: np.ndarray, wavelets: SourceWavelets
) -> Source:
    """Return the source that has every point of some gathers' sources, each with its polarity."""
    first, points = gathers[0].source, []
    for source, polarity in zip((each.source for each in gathers), polarities, strict=True):
        own = None if wavelets.of(source) is wavelets.of(first) else wavelets.of(source)
        parts = source.points or [SourcePoint(offset=())]
        for position, point in zip(source.positions, parts, strict=True):
            offset = tuple(np.subtract(position, first.position).tolist())
            weight, moment = float(polarity * point.weight), point.moment or source.moment
            points.append(SourcePoint(offset, point.delay, weight, point.wavelet or own, moment))
    return replace(first, name=name, points=tuple(points))
