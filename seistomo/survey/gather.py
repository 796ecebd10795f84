"""Shot gathers, and the record of a trace that was left out of one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.signals import Band, Times, band_response
from seistomo.model.sphere import great_circle_distances
from seistomo.survey.geometry import Channel
from seistomo.survey.source import Source

NOISE_BINS = 2.0 ** np.arange(-12, 24, 0.25)
"""The edges in Hz of the quarter-octave bins in which a gather keeps its noise spectrum."""

ArrayUpdate = Callable[["Gather"], Mapping[str, Any]]
"""A function that gives a gather's new traces, its new noise or both, by their names."""


@dataclass(frozen=True, eq=False, repr=False)
class Gather:
    """A shot gather: the traces of one source, on one time axis.

    `Data` holds one for each source. To make one from an array, use `from_traces`.

    Attributes
    ----------
    source : Source
        The source.
    channels : sequence of Channel
        The station and the component of each trace.
    times : Times
        The time axis, in seconds after the source's origin time.
    traces : numpy.ndarray, shape (channel, time)
        The seismograms. They are zero where nothing was recorded.
    spans : numpy.ndarray, shape (channel, 2)
        The first and the last time that each channel recorded, in seconds.
    labels : sequence of str
        The name of each trace in its file, for messages.
    noise : numpy.ndarray, shape (channel, bin)
        The mean square of the noise before the source began, in quarter-octave bins. It is zero
        if it is unknown. `noise_level` gives the noise within a band.
    is_rate : bool
        Whether the traces are velocity that stands for displacement, to which the band-pass filter
        then integrates them. Displacement itself keeps a static offset that no seismometer
        records, and a taper would leak that difference into the band.

    Examples
    --------
    >>> from seistomo.survey import Station
    >>> channels = [Channel(Station(f"R{x}", (x, 0)), "Z") for x in (10, 20, 30)]
    >>> source, times = Source("S1", (0, 0)), Times(0, 0.002, 100)
    >>> gather = Gather.from_traces(source, channels, times, np.zeros((3, 100)))
    >>> gather.select(gather.offsets > 15)
    <Gather: source S1, 2 traces, 100 samples of 0.002 s>
    """

    source: Source
    channels: Sequence[Channel]
    times: Times
    traces: np.ndarray
    spans: np.ndarray
    labels: Sequence[str]
    noise: np.ndarray
    is_rate: bool = False

    def __repr__(self) -> str:
        return (
            f"<Gather: source {self.source.name}, {len(self.channels)} traces, "
            f"{self.times.count} samples of {self.times.interval:g} s>"
        )

    @classmethod
    def from_traces(
        cls,
        source: Source,
        channels: Sequence[Channel],
        times: Times,
        traces: np.ndarray,
        white_noise: np.ndarray | float = 0.0,
    ) -> Gather:
        """Make a gather in which every channel was recorded over the whole time axis.

        Parameters
        ----------
        source : Source
            The source.
        channels : sequence of Channel
            The station and the component of each trace.
        times : Times
            The time axis, in seconds after the source's origin time.
        traces : numpy.ndarray, shape (channel, time)
            The seismograms. They are not copied.
        white_noise : float or numpy.ndarray, shape (channel, 1)
            The RMS amplitude of the white noise that the traces are known to hold.

        Returns
        -------
        Gather
            The gather.
        """
        if np.shape(traces) != (len(channels), times.count):
            raise InputError(
                f"`traces` has shape {np.shape(traces)}. Give a row for each of the "
                f"{len(channels)} channels, and a column for each of the {times.count} times."
            )
        # White noise spreads its power evenly up to the Nyquist frequency.
        fractions = np.diff(np.minimum(2 * times.interval * NOISE_BINS, 1))
        spans = np.tile([times.start, times.end], (len(channels), 1))
        return cls(
            source,
            channels,
            times,
            np.asarray(traces),
            spans,
            [each.name for each in channels],
            np.square(white_noise) * np.tile(fractions, (len(channels), 1)),
        )

    @property
    def offsets(self) -> np.ndarray:
        """Each channel's horizontal distance from the source, in metres.

        On a sphere it is measured along the great circle.
        """
        if self.channels and self.channels[0].station.centre:
            positions = [channel.station.position for channel in self.channels]
            return great_circle_distances(positions, self.source.position)
        return np.linalg.norm(self._separations[:, :-1], axis=1)

    @property
    def distances(self) -> np.ndarray:
        """Each channel's straight-line distance from the source, in metres."""
        return np.linalg.norm(self._separations, axis=1)

    def noise_level(self, band: Band | None) -> np.ndarray:
        """Return the RMS amplitude of each channel's noise within a band.

        Parameters
        ----------
        band : (float, float) or None
            The corners of the band-pass filter in Hz, or None for all frequencies.

        Returns
        -------
        numpy.ndarray, shape (channel,)
            The RMS amplitudes, which are zero where the noise is unknown.
        """
        centres = np.sqrt(NOISE_BINS[1:] * NOISE_BINS[:-1])
        gain = band_response(centres, band) if band else np.ones(len(centres))
        return np.sqrt(self.noise @ (gain / (2 * np.pi * centres) ** self.is_rate) ** 2)

    def recorded(self) -> np.ndarray:
        """Return which samples were recorded.

        Returns
        -------
        numpy.ndarray of bool, shape (channel, time)
            Whether each sample lies within its channel's span.
        """
        times, margin = self.times.values, 1e-3 * self.times.interval
        return (times >= self.spans[:, :1] - margin) & (times <= self.spans[:, 1:] + margin)

    def select(self, mask: np.ndarray) -> Gather:
        """Return a gather with only some of the traces.

        Parameters
        ----------
        mask : numpy.ndarray of bool, shape (channel,)
            Whether to keep each trace.

        Returns
        -------
        Gather
            A copy of the traces that are kept.
        """
        rows = self._rows(mask)
        channels, labels = [self.channels[i] for i in rows], [self.labels[i] for i in rows]
        arrays = partial(_selected_arrays, np.array(rows, int))
        return self.updated(arrays, channels=channels, labels=labels, spans=self.spans[rows])

    def updated(self, arrays: ArrayUpdate | None = None, **changes: Any) -> Gather:
        """Return a changed copy, without reading traces that are still in their file.

        Parameters
        ----------
        arrays : callable, optional
            It takes this gather, and returns a dict of the new `traces`, `noise` or both. For a
            gather of a large survey it is called whenever they are needed, perhaps on a worker.
        **changes
            New values of the other attributes.

        Returns
        -------
        Gather
            The copy.
        """
        return replace(self, **changes, **arrays(self) if arrays else {})

    def rejections(self, mask: np.ndarray, reason: str) -> list[Rejection]:
        """Return the records that say why some traces are left out.

        Parameters
        ----------
        mask : numpy.ndarray of bool, shape (channel,)
            Whether each trace is left out.
        reason : str
            The reason, as a clause such as "it is clipped".

        Returns
        -------
        list of Rejection
            One for each trace that is left out.
        """
        return [Rejection(self.source.name, self.labels[i], reason) for i in self._rows(mask)]

    def _rows(self, mask: np.ndarray) -> list[int]:
        """Return the rows that a mask marks. Row numbers in its place would select wrongly."""
        mask = np.asarray(mask)
        if mask.shape != (len(self.channels),) or (mask.size and mask.dtype != bool):
            raise InputError(
                f"`mask` has shape {mask.shape} and type {mask.dtype}. Give True or False for each "
                f"of the {len(self.channels)} traces."
            )
        return np.flatnonzero(mask).tolist()

    @property
    def _separations(self) -> np.ndarray:
        """The vectors from the source to each channel's station."""
        positions = [channel.station.position for channel in self.channels]
        return np.reshape(positions, (-1, len(self.source.position))) - self.source.position


def _selected_arrays(rows: np.ndarray, gather: Gather) -> dict[str, np.ndarray]:
    return {"traces": gather.traces[rows], "noise": gather.noise[rows]}


@dataclass(frozen=True)
class Rejection:
    """A trace that was left out, with the reason.

    Attributes
    ----------
    source : str
        The name of the trace's source.
    trace : str
        The trace's SEED identifier, its file and number, or its station and component.
    reason : str
        The reason, as a clause such as "it is clipped".
    """

    source: str
    trace: str
    reason: str
