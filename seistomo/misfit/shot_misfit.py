"""The misfit of one shot, and its adjoint sources.

Synthetics and recordings pass through the same steps: the mask of each channel's recorded span, the
band-pass, the time window, the normalisation, the measurement windows and the weights. Where the
wavelet is estimated, the synthetics also pass through the matching filter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf

import numpy as np

from seistomo._base.autodiff import Variable, second_order_product, vector_jacobian_product
from seistomo._base.linear import Linear, by_rows, repeating
from seistomo._base.signals import Band, Times, band_pass, narrowing, ramp, resampling
from seistomo.misfit.kinds import MisfitTerms, misfit_of
from seistomo.misfit.multitaper import Windows
from seistomo.misfit.residuals import (
    correlations,
    cycle_skipped_fraction,
    delays,
    mean_correlation,
    trace_norms,
    unit_traces,
)
from seistomo.misfit.selection import selected_traces
from seistomo.misfit.settings import MisfitSettings, mute_weights, window_tapers
from seistomo.misfit.wavelet_estimation import (
    apply_filter,
    estimated_wavelet,
    matching_filter,
    reference_pulse,
)
from seistomo.misfit.weights import density_weights, noise_weights
from seistomo.solver.adjoint_sources import MisfitValue
from seistomo.survey.gather import Gather
from seistomo.survey.geometry import QUANTITIES
from seistomo.survey.shot import Shot
from seistomo.survey.source import firing_time
from seistomo.survey.wavelet import Wavelet
from seistomo.survey.windows import MeasurementWindow, MeasurementWindows

_SAMPLES_PER_PERIOD = 6
"""The sampling of filtered traces, at the band's upper corner.

The filter's response at the Nyquist frequency is then below 1e-3.
"""

_MOST_TESTED = 2000
"""The most traces of a shot that are tested for cycle skipping."""


@dataclass(frozen=True, eq=False)
class Fit:
    """One shot's misfit, with the processed traces from which it was measured."""

    value: MisfitValue
    observed: Gather
    """The recordings, after the band-pass and the time window."""
    synthetic: np.ndarray
    """The synthetics [trace, time], after the same processing."""
    wavelet: Wavelet
    """The source wavelet, whether it was given or estimated."""
    windows: Sequence[tuple[int, MeasurementWindow]]
    """Each measurement window, after the row of the trace on which it lies."""
    compared: tuple[np.ndarray, np.ndarray]
    """The normalised synthetics and recordings, with a row for each window, or else each trace."""
    residual: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        """The row of `observed` from which each row of `compared` comes."""
        return np.array([row for row, _ in self.windows] or range(len(self.synthetic)))

    @property
    def distances(self) -> np.ndarray:
        """The distance from the source in metres, for each row of `compared`."""
        return self.observed.distances[self.rows]

    @property
    def correlations(self) -> np.ndarray:
        """The zero-lag correlation of synthetic and recording, in each row of `compared`."""
        return correlations(Variable(self.compared[0]), self.compared[1]).value.ravel()

    @property
    def delays(self) -> np.ndarray:
        """The seconds by which the recording lags the synthetic, in each row of `compared`."""
        synthetic, observed = self.compared
        return delays(Variable(synthetic), observed, self.observed.times.interval).value.ravel()


@dataclass(frozen=True, eq=False)
class ShotMisfit:
    """One shot's processed recordings, against which synthetics are measured."""

    settings: MisfitSettings
    observed: Gather
    """The selected traces after the band-pass, on the time axis of the synthetics."""
    wavelet: Wavelet
    """The wavelet that is simulated, which is a reference pulse if the true one is estimated."""
    quantity: str
    estimates_wavelet: bool
    windows: Sequence[tuple[int, MeasurementWindow]]
    """Each measurement window, after the row of the trace on which it lies."""
    weight: float
    """The factor on the whole shot's misfit."""

    @classmethod
    def of(
        cls,
        gather: Gather,
        settings: MisfitSettings,
        wavelet: Wavelet | None,
        quantity: str,
        weight: float = 1.0,
    ) -> ShotMisfit:
        """Select, filter and weight a gather's traces. `weight` is that of the whole shot.

        If `wavelet` is None it is estimated from the gather, and the settings must have a band.
        """
        band, is_estimated = settings.band, wavelet is None
        if wavelet is None:
            assert band
            wavelet = reference_pulse(band)
        if not (selected := selected_traces(gather, settings)).all():
            gather = gather.select(selected)
        if band:
            onset = 0.0 if is_estimated else firing_time(gather.source, wavelet)
            gather = _band_passed(gather, band, onset)
            wavelet = wavelet.limited_to(band)
        given = settings.windows
        windows = given.in_gather(gather) if isinstance(given, MeasurementWindows) else []
        if settings.bands and given is None:
            whole = (
                MeasurementWindow(c.station.name, c.component, -inf, inf) for c in gather.channels
            )
            windows = list(enumerate(whole))
        windows = [
            (row, window._replace(band=each))
            for row, window in windows
            for each in ([window.band] if window.band else settings.bands or [None])
        ]
        settings = replace(settings, windows=None)
        return cls(settings, gather, wavelet, quantity, is_estimated, windows, weight)

    @cached_property
    def weights(self) -> np.ndarray:
        """The factor on each trace's misfit."""
        gather, settings = self.observed, self.settings
        weights = np.full(len(gather.channels), self.weight)
        if "noise" in settings.weights:
            weights *= noise_weights(gather, settings.band, settings.modelling_error)
        if "density" in settings.weights:
            weights *= density_weights([channel.station.position for channel in gather.channels])
        return weights

    @property
    def shot(self) -> Shot:
        """The simulation that gives the synthetics for these recordings."""
        gather = self.observed
        # A matching filter supplies any time derivative itself.
        quantity = "displacement" if self.estimates_wavelet else self.quantity
        quantity = "velocity" if gather.is_rate else quantity
        return Shot(
            gather.source,
            self.wavelet,
            gather.channels,
            gather.times,
            quantity,
            gather.is_rate,
            self.settings.band,
        )

    def adjoint_source(self, seismograms: np.ndarray) -> tuple[MisfitValue, np.ndarray]:
        """Return the misfit, and its derivative with respect to each sample of the seismograms."""
        variable = Variable(seismograms)
        misfit, fit = self.compare(variable)
        return fit.value, vector_jacobian_product([(misfit.total, 1.0)], [variable])[0]

    def gauss_newton_source(
        self, perturbation: np.ndarray, seismograms: np.ndarray
    ) -> tuple[MisfitValue, np.ndarray]:
        """Return the misfit, and the adjoint source's perturbation if the residual were linear."""
        variable = Variable(seismograms, perturbation=perturbation)
        misfit, fit = self.compare(variable)
        seed = misfit.residual, misfit.hessian_product(misfit.residual.perturbation)
        return fit.value, vector_jacobian_product([seed], [variable])[0]

    def newton_source(self, seismograms: np.ndarray) -> tuple[MisfitValue, np.ndarray]:
        """Return the misfit, and the adjoint source stacked on its exact perturbation.

        `seismograms` holds the traces, stacked on their perturbations in the same way.
        """
        values, perturbation = np.split(seismograms, 2)
        variable = Variable(values, perturbation=perturbation)
        misfit, fit = self.compare(variable)
        [derivative] = second_order_product([(misfit.total, Variable(1.0))], [variable])
        return fit.value, np.r_[derivative.value, derivative.perturbation]

    def fit(self, seismograms: np.ndarray) -> Fit:
        """Return the misfit of simulated seismograms, with the processed traces."""
        return self.compare(Variable(seismograms))[1]

    def residual_of(self, filtered: np.ndarray) -> np.ndarray:
        """Return the residual of synthetics that have already been through every filter.

        Half of its squared norm is their misfit. A user's misfit has no such residual, and may have
        any unit, so the difference from the recordings is scaled to the misfit that it adds.
        """
        misfit = self._measure(Variable(filtered) * self._mute, self.wavelet)[0]
        residual = misfit.residual.value
        if not callable(self.settings.kind) or not residual.any():
            return residual
        least = self._measure(Variable(self.observed.traces) * self._mute, self.wavelet)[0]
        added = abs(misfit.total.value.item() - least.total.value.item())
        return residual * np.sqrt(2 * added) / np.linalg.norm(residual)

    def by_window(
        self, processed: np.ndarray
    ) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """Return each window's synthetic and recording, its misfit and its adjoint source's norm.

        `processed` holds the synthetics as a `Fit` does. The traces are not normalised. The norm is
        the root of the time integral of the squared adjoint source, within the band.
        """
        times, band = self.observed.times, self.settings.band
        rows, observed = Variable(processed[self._rows]), self.observed.traces * self._mute
        misfit, (s, d), _ = self._misfit_of_rows(rows, observed)
        [sources] = vector_jacobian_product([(misfit.total, 1.0)], [rows])
        sources = band_pass(times, band).transpose(sources) if band else sources
        squares = np.moveaxis(abs(misfit.residual.value) ** 2, -2, 0).reshape(len(sources), -1)
        scales = np.broadcast_to(self._normalisation(observed), (len(observed), 1))[self._rows]
        norms = np.linalg.norm(sources, axis=1) / np.sqrt(times.interval)
        return (s / scales, d / scales), squares.sum(axis=1) / 2, norms

    def filtered(self, synthetic: Variable) -> Variable:
        """Mask and band-pass the synthetics as the recordings have been."""
        gather, band = self.observed, self.settings.band
        synthetic = synthetic * _recorded_mask(gather, band)
        return (
            synthetic.through(band_pass(gather.times, band, gather.is_rate)) if band else synthetic
        )

    def compare(self, synthetic: Variable) -> tuple[MisfitTerms, Fit]:
        """Process simulated seismograms, and return their misfit as autodiff variables."""
        gather, band, times = self.observed, self.settings.band, self.observed.times
        synthetic, wavelet, mute = self.filtered(synthetic), self.wavelet, self._mute
        if self.estimates_wavelet and band:
            spectrum = self._matching_filter(synthetic * mute, gather.traces * mute)
            synthetic = apply_filter(synthetic, spectrum)
            wavelet = estimated_wavelet(spectrum.value[0], times, band, QUANTITIES[self.quantity])
        return self._measure(synthetic * mute, wavelet)

    def with_fixed_wavelet(self, synthetic: Variable) -> tuple[Variable, np.ndarray, Wavelet]:
        """Return the processed synthetics and recordings, and the wavelet.

        Any estimate of the wavelet is held fixed, so the processing is linear in the synthetics.
        """
        gather, band = self.observed, self.settings.band
        synthetic, wavelet = self.filtered(synthetic), self.wavelet
        if self.estimates_wavelet and band:
            spectrum = self._matching_filter(Variable(synthetic.value), gather.traces).value
            synthetic = apply_filter(synthetic, Variable(spectrum))
            wavelet = estimated_wavelet(spectrum[0], gather.times, band, QUANTITIES[self.quantity])
        scales = self._normalisation(gather.traces)
        return synthetic * scales, gather.traces * scales, wavelet

    @property
    def taper_length(self) -> float:
        """The default length of a window's taper in seconds, which is about the shortest period."""
        band = self.settings.band
        return 1 / band[1] if band else 4 / self.wavelet.highest_frequency

    @property
    def _mute(self) -> np.ndarray:
        """The factors [trace, time] of the time window, or a single 1 if it has no edges."""
        gather = self.observed
        if np.isinf(self.settings.window.edges(np.zeros(1))).all():
            return np.ones((1, 1))
        return mute_weights(self.settings.window, gather.times, gather.offsets, self.taper_length)

    def _measure(self, synthetic: Variable, wavelet: Wavelet) -> tuple[MisfitTerms, Fit]:
        """Normalise the muted synthetics, cut out any measurement windows, and take the misfit."""
        gather = replace(self.observed, traces=(Variable(self.observed.traces) * self._mute).value)
        repeated = repeating(self._rows, len(gather.channels)) if self.windows else None
        misfit, (s, d), weights = self._misfit_of_rows(
            synthetic.through(repeated) if repeated else synthetic, gather.traces
        )
        value = MisfitValue(
            misfit.total.value.item(),
            mean_correlation(s, d),
            cycle_skipped_fraction(*(each[:: len(d) // _MOST_TESTED + 1] for each in (s, d))),
            _amplitude_ratio(s, d, weights),
        )
        residual = misfit.residual.value
        return misfit, Fit(value, gather, synthetic.value, wavelet, self.windows, (s, d), residual)

    def _misfit_of_rows(
        self, synthetic: Variable, observed: np.ndarray
    ) -> tuple[MisfitTerms, tuple[np.ndarray, np.ndarray], np.ndarray]:
        """Return the misfit, the traces that it compares, and their weights.

        The synthetics have a row for each window if there are any, and the recordings one for
        each trace.
        """
        kind, times = self.settings.kind or "waveform", self.observed.times
        scales, weights, tapers = self._normalisation(observed), self.weights, np.ones(1)
        d = (Variable(observed) * scales).value
        edges = self.observed.spans.clip(times.start, times.end)
        bands: list[Band | None] = [None] * len(d)
        if self.windows:
            rows, windows = self._rows, [window for _, window in self.windows]
            edges = np.array([(each.start, each.end) for each in windows])
            tapers = window_tapers(times, edges, self.taper_length)
            bands = [each.band for each in windows]
            filters = by_rows(
                [
                    ([n for n, each in enumerate(bands) if each == band], self._narrowing(band))
                    for band in dict.fromkeys(bands)
                ]
            )
            synthetic, d = synthetic.through(filters), filters.apply(d[rows])
            scales = np.broadcast_to(scales, (len(observed), 1))[rows]
            weights = weights[rows] * [each.weight for each in windows]
        s = synthetic * scales
        cut = s * tapers, (Variable(d) * tapers).value
        if kind == "multitaper":
            given = self._multitaper_windows(d, edges, bands)
            misfit = misfit_of(kind, s, d, times.interval, weights[:, None], given)
        else:
            misfit = misfit_of(kind, *cut, times.interval, weights[:, None])
        return misfit, (cut[0].value, cut[1]), weights

    def _multitaper_windows(
        self, observed: np.ndarray, edges: np.ndarray, bands: Sequence[Band | None]
    ) -> Windows:
        """Return the limits of each measurement. A band's missing corners come from the data."""
        times = self.observed.times
        usual = Windows.of_whole(observed, times.interval).bands[0]
        corners = np.array([each or self.settings.band or usual for each in bands], float)
        corners[corners[:, 0] == 0, 0] = min(usual[0], corners[:, 1].min() / 2)
        return Windows(edges.clip(times.start, times.end) - times.start, corners)

    def _narrowing(self, band: Band | None) -> Linear:
        return narrowing(self.observed.times, self.settings.band, band)

    @property
    def _rows(self) -> np.ndarray:
        """The row of the trace on which each window lies."""
        return np.array([row for row, _ in self.windows])

    def _normalisation(self, observed: np.ndarray) -> np.ndarray:
        """Return the factors [trace, 1] that give each group of recordings an RMS norm of 1."""
        if self.settings.normalise == "none":
            return np.ones(1)
        norms = trace_norms(Variable(observed)).value * np.sqrt(self.observed.times.interval)
        names = [channel.station.name for channel in self.observed.channels]
        keys = {
            "trace": np.arange(len(names)),
            "station": np.array(names),
            "shot": np.zeros(len(names)),
        }
        group = np.unique(keys[self.settings.normalise], return_inverse=True)[1]
        # Pressure and motion have different units, so they are never in the same group.
        is_pressure = [channel.is_pressure for channel in self.observed.channels]
        group = np.unique(2 * group + is_pressure, return_inverse=True)[1]
        return 1 / np.sqrt(np.bincount(group, norms.ravel() ** 2) / np.bincount(group))[group, None]

    def _matching_filter(self, synthetic: Variable, observed: np.ndarray) -> Variable:
        """Return the matching filter, with the traces normalised as they are in the misfit.

        For every misfit but "waveform", the traces are scaled to unit norm and so count equally.
        """
        if self.settings.kind in ("waveform", None):
            weights = self._normalisation(observed)
            scale = 1 / trace_norms(synthetic * weights).sum()
            return matching_filter(synthetic * weights * scale, observed * weights) * scale
        gain = trace_norms(Variable(observed)).value.sum() / trace_norms(synthetic).sum()
        return matching_filter(unit_traces(synthetic), unit_traces(Variable(observed)).value) * gain


def _amplitude_ratio(synthetic: np.ndarray, observed: np.ndarray, weights: np.ndarray) -> float:
    """Return the weighted RMS of recordings [trace, time] over that of their synthetics."""
    recorded, simulated = (float(weights @ np.vecdot(each, each)) for each in (observed, synthetic))
    return (recorded / simulated) ** 0.5 if recorded and simulated else 1.0


def _recorded_mask(gather: Gather, band: Band | None) -> np.ndarray:
    """Return factors [trace, time] that are 1 where each channel recorded, and 0 elsewhere.

    With a band-pass the ends are tapered, because a sudden end would make the filter ring.
    """
    spans, of_channel = np.unique(gather.spans, axis=0, return_inverse=True)
    rows = of_channel.ravel() if len(spans) > 1 else [0]  # One row is broadcast to them all.
    if band is None:
        return gather.recorded()[slice(None) if len(spans) > 1 else rows]
    (first, last), times = spans.T[:, :, None], gather.times.values
    taper = np.minimum(1.5 / band[1], last / 4)
    return (ramp((times - first) / taper) * ramp((last - times) / taper))[rows]


def _band_passed(gather: Gather, band: Band, onset: float) -> Gather:
    """Return the filtered gather, decimated, and starting early enough for the filter's precursor.

    A channel that was already recording at the source's `onset` is known to have been at rest
    before, so its start is not tapered.
    """
    from_rest = gather.spans[:, :1] <= onset + 1.001 * gather.times.interval
    gather = gather.updated(spans=np.where(from_rest & [True, False], -np.inf, gather.spans))
    step = gather.times.interval
    interval = step * max(1, int(1 / (_SAMPLES_PER_PERIOD * band[1] * step)))
    lead = int(np.ceil((gather.times.start + 1.5 / band[1]) / interval))
    count = lead + int((gather.times.end - gather.times.start) / interval + 1e-6) + 1
    times = Times(gather.times.start - lead * interval, interval, count)
    return gather.updated(partial(_filtered_traces, times, band), times=times)


def _filtered_traces(times: Times, band: Band, gather: Gather) -> dict[str, np.ndarray]:
    traces = (gather.traces * _recorded_mask(gather, band)) @ resampling(gather.times, times).T
    return {"traces": band_pass(times, band, gather.is_rate).apply(traces)}
