"""The settings that define a misfit: its kind, band, traces, windows and weights."""

from dataclasses import dataclass
from math import inf

import numpy as np

from seistomo._base.arguments import check_choice, check_positive
from seistomo._base.errors import InputError
from seistomo._base.signals import Band, Times, ramp, spanning_band
from seistomo.misfit.kinds import KINDS, BuiltInMisfit, MisfitFunction
from seistomo.misfit.phases import PHASES
from seistomo.survey.wavelet import checked_band
from seistomo.survey.windows import MeasurementWindows


@dataclass(frozen=True)
class TimeWindow:
    """A mute that keeps the times from ``start + offset / fastest`` to ``end + offset / slowest``.

    It is applied to the synthetics and to the recordings, after the band-pass. The offset is the
    horizontal distance from the source. By default the whole trace is kept.

    Parameters
    ----------
    start, end : float
        The window's edges at zero offset, in seconds after the source's origin time.
    fastest, slowest : float
        The moveout velocities of the first and the last edge, in m/s. They act only on an edge
        whose `start` or `end` is given.
    taper : float, optional
        The length in seconds of the taper at each edge, which lies inside the window. The default
        is one period at the band's upper corner.

    Examples
    --------
    Keep the surface waves that travel at 150 to 400 m/s:

    >>> window = TimeWindow(start=0.0, end=0.1, fastest=400.0, slowest=150.0)
    >>> window.edges(np.array([60.0]))
    (array([0.15]), array([0.5]))
    """

    start: float = -inf
    end: float = inf
    fastest: float = inf
    slowest: float = inf
    taper: float | None = None

    def edges(self, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the times at which the window begins and ends.

        Parameters
        ----------
        offsets : numpy.ndarray
            The horizontal distances from the source, in metres.

        Returns
        -------
        first, last : numpy.ndarray
            The times in seconds, in the shape of `offsets`.
        """
        return self.start + offsets / self.fastest, self.end + offsets / self.slowest


def mute_weights(
    window: TimeWindow, times: Times, offsets: np.ndarray, default_taper: float
) -> np.ndarray:
    """Return the factors [trace, time], from 0 to 1, by which a time window mutes the traces."""
    first, last = window.edges(offsets)
    taper = window.taper or default_taper
    rising, falling = times.values - first[:, None], last[:, None] - times.values
    return ramp(rising / taper) * ramp(falling / taper)


def window_tapers(times: Times, edges: np.ndarray, taper: float) -> np.ndarray:
    """Return the factors [window, time] that cut out windows, from their edges [window, 2].

    Each edge is tapered over `taper` seconds, but over no more than a quarter of its window.
    """
    start, end = edges.T[:, :, None]
    length = np.minimum(taper, (end - start) / 4)
    return ramp((times.values - start) / length) * ramp((end - times.values) / length)


@dataclass(frozen=True)
class WindowCriteria:
    """The criteria by which measurement windows are picked automatically.

    Each trace is cut at the minima of the envelopes, and a segment becomes a window if it meets
    all the criteria, in the manner of FLEXWIN (Maggi and others, 2009). The windows are picked at
    the start of each stage, and stay fixed during it.

    Parameters
    ----------
    snr : float
        The lowest ratio of the recording's RMS in the window to that of its noise.
    correlation : float
        The lowest peak of the normalised cross-correlation of recording and synthetic.
    delay : float, optional
        The largest cross-correlation delay, early or late, in seconds. The default is 0.4 times
        the mean period of the gather's synthetics, which is short of a skipped cycle.
    amplitude_ratio : float, optional
        The largest ratio of the stronger trace's RMS to the weaker one's, after the gather's
        median ratio has been divided out. The default is 3 for the "waveform" and "envelope"
        misfits, which depend on amplitudes, and otherwise there is no limit.
    phases : sequence of {"P", "S", "Rayleigh", "Love"}
        The only phases to keep. They are told apart by their traveltimes in the model's mean
        profile, and by their components. By default, windows are picked whatever they hold.
    balance : bool
        Whether each category, which is a phase on one component in one band, gets the same total
        weight.
    robust : bool
        Whether to lower the weights of outliers: of delays far from those of their category, and
        of adjoint sources that are over three times the median.

    Examples
    --------
    >>> settings = MisfitSettings("traveltime", windows=WindowCriteria(snr=4, correlation=0.8))
    """

    snr: float = 2.5
    correlation: float = 0.7
    delay: float | None = None
    amplitude_ratio: float | None = None
    phases: tuple[str, ...] = ()
    balance: bool = False
    robust: bool = False

    def __post_init__(self) -> None:
        phases = [self.phases] if isinstance(self.phases, str) else self.phases
        for each in phases:
            check_choice("phases", each, PHASES)
        object.__setattr__(self, "phases", tuple(each for each in PHASES if each in phases))


@dataclass(frozen=True)
class MisfitSettings:
    """The definition of a data misfit: what is measured, on which traces, with which weights.

    Synthetics and recordings pass through the same steps: the band-pass, the time window, the
    normalisation and the measurement windows. The misfit is then summed over the traces or windows.

    Parameters
    ----------
    kind : str or callable, optional
        "waveform", "correlation", "agc", "traveltime", "multitaper" or any other that
        `misfit_function` describes. The default is "waveform", or "correlation" if the wavelets
        are estimated. It may also be your own function (see Notes).
    band : (float, float), optional
        The corners in Hz of a zero-phase Butterworth band-pass. A lower corner of 0 makes it a
        low-pass. By default there is no filter if the wavelets are given, and otherwise the band
        is chosen from the spectrum of the recordings.
    offsets : (float, float)
        The nearest and the furthest horizontal offset that is used, in metres.
    window : TimeWindow
        The part of each trace that is kept, by its offset. The default is the whole trace.
    normalise : {"none", "trace", "station", "shot"}
        Synthetics and recordings are both divided by the L2 norm of the recorded trace, or by the
        RMS of those norms over its station or its shot. Pressure is normalised apart from motion.
    windows : WindowCriteria or MeasurementWindows, optional
        The measurement windows within `window`, each of which is measured separately. Give
        `WindowCriteria` to have them picked. Without any, each trace is measured as a whole.
    weights : sequence of {"noise", "density"}
        "noise" weights each trace by the inverse of its variance, from the noise before the source
        fired and the modelling error. "density" lowers the weights of clustered stations and
        sources.
    modelling_error : float
        The part of the data that no model is expected to explain, as a fraction of each station's
        RMS amplitude. It enters the noise weights and the estimate of the noise variance.
    near_field : float
        The distance from the source, in metres, within which no trace is used. An `Objective` sets
        it from the grid spacing, unless its `exclude_near_field` is false.
    bands : sequence of (float, float)
        Narrower bands within `band`, which by default spans them. Each trace is measured in every
        one, with windows of its own, and all come from the same simulation.

    Notes
    -----
    Your own misfit is a function ``f(synthetic, observed, interval)``. It takes one shot's
    processed arrays [trace, time] and their sample interval in seconds, and returns the misfit and
    its derivative with respect to each synthetic sample. The rest of the adjoint chain is supplied,
    and the Hessian comes from central differences. Both arrays have been multiplied by the square
    root of each trace's weight, so weights have no effect on a function that ignores amplitudes.

    Examples
    --------
    >>> settings = MisfitSettings("envelope", band=(5, 30), offsets=(10, 200), normalise="trace")
    >>> def absolute(synthetic, observed, interval):
    ...     residual = synthetic - observed
    ...     return abs(residual).sum() * interval, np.sign(residual) * interval
    >>> MisfitSettings(absolute, band=(5, 30)).kind_name
    'absolute'
    """

    kind: str | MisfitFunction | None = None
    band: Band | None = None
    offsets: tuple[float, float] = (0.0, inf)
    window: TimeWindow = TimeWindow()
    normalise: str = "none"
    windows: MeasurementWindows | WindowCriteria | None = None
    weights: tuple[str, ...] = ()
    modelling_error: float = 0.1
    near_field: float = 0.0
    bands: tuple[Band, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.kind, BuiltInMisfit):  # By name, it keeps its exact Hessians.
            object.__setattr__(self, "kind", self.kind.name)
        if not (self.kind is None or callable(self.kind)):
            check_choice("misfit", self.kind, KINDS)
        check_choice("normalise", self.normalise, ("none", "trace", "station", "shot"))
        check_positive("modelling_error", self.modelling_error)
        weights = [self.weights] if isinstance(self.weights, str) else self.weights
        for each in weights:
            check_choice("MisfitSettings.weights", each, ("noise", "density"))
        if np.shape(self.offsets) != (2,) or not 0 <= self.offsets[0] <= self.offsets[1]:
            raise InputError(f"`offsets` is {self.offsets!r}. Give (nearest, furthest) in metres.")
        if not isinstance(self.window, TimeWindow):
            raise InputError(f"`window` is {self.window!r}. Give a TimeWindow.")
        if not isinstance(self.windows, MeasurementWindows | WindowCriteria | None):
            raise InputError(
                f"`windows` is {self.windows!r}. Give WindowCriteria() to have them picked, or "
                "MeasurementWindows."
            )
        bands = tuple(filter(None, map(checked_band, self.bands)))
        band = checked_band(self.band) or spanning_band(bands)
        if band and any(low < band[0] or high > band[1] for low, high in bands):
            raise InputError(
                f"`bands` reaches beyond the `band`, {list(band)} Hz. Widen that, or leave it out."
            )
        object.__setattr__(self, "band", band)
        object.__setattr__(self, "bands", bands)
        object.__setattr__(self, "weights", tuple(sorted(set(weights))))

    @property
    def kind_name(self) -> str:
        """The name of the misfit, or of your own function, for messages and reports."""
        return self.kind if isinstance(self.kind, str) else getattr(self.kind, "__name__", "own")

    @property
    def band_name(self) -> str:
        """The band as text, for messages and reports."""
        return "{:g}\N{EN DASH}{:g} Hz".format(*self.band) if self.band else "unfiltered"
