"""Measurement windows: the parts of each trace that a misfit compares."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from seistomo._base.signals import Band
from seistomo.survey.gather import Gather


class MeasurementWindow(NamedTuple):
    """A time window on one trace.

    Parameters
    ----------
    station, component : str
        The name of the trace's station, and its component.
    start, end : float
        The window's limits, in seconds after the source's origin time.
    weight : float
        The weight of the window's misfit. A window of weight 0 is not used.
    quality : tuple of float
        For a window that has been measured, the peak of the cross-correlation, the seconds by which
        the recording lags its synthetic, and the signal-to-noise ratio.
    phase : str
        "P", "S", "Rayleigh" or "Love", if the windows were picked by phase.
    band : (float, float), optional
        The band in Hz in which the window is measured, if it is narrower than that of the misfit.
    amplitude, misfit, adjoint_norm : float
        For a window that has been measured: the logarithm of the recording's RMS over that of the
        synthetic, the weighted misfit, and the L2 norm of the adjoint source times the source's
        scalar moment or force. The window's part of the gradient is proportional to the last.
    """

    station: str
    component: str
    start: float
    end: float
    weight: float = 1.0
    quality: tuple[float, ...] = ()
    phase: str = ""
    band: Band | None = None
    amplitude: float = 0.0
    misfit: float = 0.0
    adjoint_norm: float = 0.0


@dataclass(frozen=True, eq=False, repr=False)
class MeasurementWindows:
    """The measurement windows of a survey. A misfit that has them compares nothing outside them.

    `seistomo.io.read_windows` reads them from a table.

    Parameters
    ----------
    by_source : mapping of str to sequence of MeasurementWindow
        Each source's windows, by its name. A trace may have several.

    Examples
    --------
    >>> MeasurementWindows({name: [MeasurementWindow("R1", "Z", 0.1, 0.3)] for name in "AB"})
    <MeasurementWindows: 2 windows of 2 sources>
    """

    by_source: Mapping[str, Sequence[MeasurementWindow]]

    def __repr__(self) -> str:
        count = sum(map(len, self.by_source.values()))
        return f"<MeasurementWindows: {count} windows of {len(self.by_source)} sources>"

    @property
    def digest(self) -> str:
        """A hash of the windows and their weights, by which a resumed inversion recognises them."""
        every = ((name, w) for name, windows in self.by_source.items() for w in windows)
        rows = sorted((name, *w[:5], *(w.band or ())) for name, w in every)
        return hashlib.sha256(repr(rows).encode()).hexdigest()

    def in_gather(self, gather: Gather) -> list[tuple[int, MeasurementWindow]]:
        """Return the windows that apply to a gather.

        A window applies if the gather has its trace, its weight is not 0, and more than one sample
        interval of it was recorded.

        Parameters
        ----------
        gather : Gather
            The traces of one source.

        Returns
        -------
        list of (int, MeasurementWindow)
            Each window, after the row of its trace.
        """
        rows = {(each.station.name, each.component): n for n, each in enumerate(gather.channels)}
        return [
            (row, window)
            for window in self.by_source.get(gather.source.name, ())
            if (row := rows.get(window[:2])) is not None
            and window.weight
            and min(window.end, gather.spans[row, 1]) - max(window.start, gather.spans[row, 0])
            > gather.times.interval
        ]
