"""What an inversion is asked to do."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from dask.tokenize import tokenize

from seistomo._base.errors import InputError
from seistomo._base.signals import Wavelets
from seistomo._data.gather import Gather
from seistomo._data.windows import Picks
from seistomo._inverse.unknowns import Unknowns
from seistomo._misfit.comparison import Comparison
from seistomo._misfit.measure import Measure
from seistomo._misfit.selection import selected
from seistomo._misfit.weights import density_weights
from seistomo._workflow.numerics import SUFFICIENT, Numerics


@dataclass(frozen=True, eq=False)
class Observations:
    gathers: Sequence[Gather]
    wavelets: Wavelets
    quantity: str
    holdout: Collection[str] = ()

    @property
    def tolerance(self) -> float:
        """An estimated wavelet takes up the part of a grid's error that all traces share.

        In 3-D few paths are anywhere near as long and as slow as the worst.
        """
        is_3d = len(self.gathers[0].source.position) == 3
        return 2 * SUFFICIENT if self.wavelets.estimate or is_3d else SUFFICIENT

    def comparisons(self, measure: Measure, held_out: bool = False) -> list[Comparison]:
        gathers = [
            g
            for g in self.gathers
            if (g.source.name in self.holdout) == held_out and selected(g, measure).any()
        ]
        if not gathers and not held_out:
            raise InputError(
                "No recording is left to fit. Widen the offsets or the window, or hold fewer "
                "sources out."
            )
        weights = np.ones(len(gathers))
        if "density" in measure.weights and gathers:
            weights = density_weights([gather.source.position for gather in gathers])
        return [
            Comparison.of(gather, measure, self.wavelets.of(gather.source), self.quantity, weight)
            for gather, weight in zip(gathers, weights, strict=True)
        ]


@dataclass(frozen=True)
class Stage:
    measure: Measure
    iterations: int
    smoothing: tuple[float, ...] | None = None
    """Metres along each axis, or None to follow the wavelength."""
    batch: int | None = None
    """The most sources in one iteration."""

    @property
    def identity(self) -> str:
        """Equal for stages that differ only in how long they go on."""
        measure, window = self.measure, self.measure.window
        edges = window.start, window.end, window.fastest, window.slowest, window.taper
        kind = measure.kind if isinstance(measure.kind, str) else tokenize(measure.kind)
        windows = measure.windows.digest if isinstance(measure.windows, Picks) else measure.windows
        optional = filter(None, (windows, measure.weights, self.batch))
        return repr(
            (
                kind,
                measure.band,
                measure.offsets,
                edges,
                measure.normalise,
                self.smoothing,
                *optional,
            )
        )


@dataclass(frozen=True, eq=False)
class Plan:
    observations: Observations
    unknowns: Unknowns
    stages: Sequence[Stage]
    numerics: Numerics
