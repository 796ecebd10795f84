"""Fitting an earthquake's mechanism, depth and time in a model whose traveltimes are still wrong.

As in the cut-and-paste method (Zhu and Helmberger, 1996), each station's recordings may shift in
time, Love waves apart from the others. The tensor is then linear in the shifted recordings. The two
are found in turn, from one simulation of each of the tensor's components.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import scipy
from scipy import fft

from seistomo._base.autodiff import Variable
from seistomo._base.linear import padded_length
from seistomo.inversion.moment_constraints import (
    DEVIATORIC_BASIS,
    FIXED_MAGNITUDE,
    constraint_in,
    nearest_allowed,
)
from seistomo.inversion.source_inversion import SourceUpdate, with_given_magnitude
from seistomo.misfit.residuals import mean_period
from seistomo.misfit.settings import mute_weights
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.misfit.weights import station_rms
from seistomo.model.model import Model, extents, lowest_velocity
from seistomo.survey.shot import Shot

_LARGEST_SHIFT = 0.22
"""A station's largest shift, in periods. With half a period it could match the opposite sign."""

_TRIAL_DELAYS = 0.0, -0.15, 0.15
"""The common delays from which the search starts, in periods."""

_ROUNDS, _FEWEST_FOR_TREND = 8, 8

_DEPTH_STEP, _MOST_DEPTH_STEPS = 1 / 15, 5
"""The step of the search in depth, in wavelengths, and the most steps that it takes."""


@dataclass(frozen=True, eq=False)
class MechanismFit:
    """A fitted source, with the part of the weighted recordings' energy that it explains."""

    update: SourceUpdate
    variance_reduction: float


@dataclass(frozen=True, eq=False)
class MechanismSearch:
    """The search for one source. `simulate` returns the seismograms of shots in the model."""

    simulate: Callable[[Sequence[Shot]], list[np.ndarray]]
    model: Model
    shot_misfit: ShotMisfit

    def solve(self, free: Collection[str]) -> MechanismFit:
        """Return the best source. `free` names a constraint, and may name "depth" and "time"."""
        source = self.shot_misfit.observed.source
        step = _DEPTH_STEP * lowest_velocity(self.model) * self._period
        top, bottom = extents(self.model)[-1]

        @cache
        def at(steps: float) -> MechanismFit:
            depth = float(np.clip(source.position[-1] + steps * step, top + step / 4, bottom))
            position = (*source.position[:-1], depth) if steps else source.position
            return self._fit(position, free)

        best = at(_peak(lambda n: at(n).variance_reduction) if "depth" in free else 0)
        update = (
            with_given_magnitude(best.update, source) if FIXED_MAGNITUDE in free else best.update
        )
        return replace(best, update=update if "time" in free else replace(update, delay=0.0))

    def _fit(self, position: Sequence[float], free: Collection[str]) -> MechanismFit:
        """Return the best tensor and delay at one position."""
        constraint, shot = constraint_in(free), self.shot_misfit
        assert constraint
        basis = np.eye(6) if constraint == "moment" else DEVIATORIC_BASIS
        units = [SourceUpdate(position, None, each).shot(shot.shot) for each in basis.T.tolist()]
        filtered = [shot.filtered(Variable(each)).value for each in self.simulate(units)]
        greens = np.tensordot(basis, filtered, 1) * self._mute
        trials = (
            self._alternate(greens, constraint, each * self._period) for each in _TRIAL_DELAYS
        )
        reduction, moment, delay = max(trials, key=lambda each: each[0])
        return MechanismFit(SourceUpdate(position, None, moment.tolist(), delay), reduction)

    def _alternate(
        self, greens: np.ndarray, constraint: str, delay: float
    ) -> tuple[float, np.ndarray, float]:
        """Fit the tensor and the shifts in turn, and return the score, the tensor and the delay.

        A station that fits far worse than most, as one with a wrong gain does, loses weight.
        """
        shifts, trust = np.full(len(self._weights), delay), np.ones(len(self._weights))
        trend, products = shifts, np.einsum("int,jnt->nij", greens, greens)
        for remaining in range(_ROUNDS, -1, -1):
            observed, weights = self._shifted(shifts), self._weights * trust
            hessian = np.tensordot(weights, products, 1)
            moment = np.linalg.lstsq(hessian, np.vecdot(greens, observed) @ weights, rcond=1e-9)[0]
            moment = moment if remaining else nearest_allowed(constraint, moment, hessian)
            synthetic = np.tensordot(moment, greens, 1)
            misfits, energies = (
                np.bincount(self._groups, self._weights * np.vecdot(each, each))
                for each in (synthetic - observed, observed)
            )
            relative = misfits / np.bincount(self._groups, self._weights * self._station_energies)
            trust = 1 / np.maximum(relative / (2 * np.median(relative) + 1e-12), 1)[self._groups]
            shifts = self._best_shifts(synthetic, trend)
            delay, trend = self._trend(shifts)
        return float(1 - np.minimum(misfits, 2 * energies).sum() / energies.sum()), moment, delay

    def _trend(self, shifts: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the delay of the origin time, and the shift that is expected of each trace.

        A wrong velocity makes the shifts grow with distance. Where the distances differ enough to
        show that, only the shift at zero distance is put down to the origin time.
        """
        distances, slope = self.shot_misfit.observed.offsets, 0.0
        near, far = np.quantile(distances, [0.15, 0.85])
        if far > 2 * near and len(set(distances)) >= _FEWEST_FOR_TREND:
            slope = scipy.stats.theilslopes(shifts, distances).slope
        delay = float(np.median(shifts - slope * distances))
        return delay, delay + slope * distances

    def _best_shifts(self, synthetic: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Return the lag of each trace's group behind its synthetics, near an expected one."""
        lags = _LARGEST_SHIFT * self._period * np.linspace(-1, 1, 45)
        cross = self._spectra * fft.rfft(synthetic, self._padded).conj()
        cross *= np.exp(1j * np.outer(expected, self._omega))
        correlations = (cross @ np.exp(1j * np.outer(self._omega, lags))).real
        by_group = np.zeros((self._groups.max() + 1, len(lags)))
        np.add.at(by_group, self._groups, self._weights[:, None] * correlations)
        return expected + lags[by_group.argmax(axis=1)][self._groups]

    def _shifted(self, shifts: np.ndarray) -> np.ndarray:
        """Return the recordings, each moved earlier by its shift."""
        spectra = self._spectra * np.exp(1j * np.outer(shifts, self._omega))
        return fft.irfft(spectra, self._padded)[:, : self.shot_misfit.observed.times.count]

    @cached_property
    def _groups(self) -> np.ndarray:
        """For each trace, the number of the group that shares one shift."""
        channels = self.shot_misfit.observed.channels
        keys = [f"{each.component == 'T'} {each.station.name}" for each in channels]
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def _station_energies(self) -> np.ndarray:
        gather = self.shot_misfit.observed
        return station_rms(gather) ** 2 * gather.times.count + 1e-300

    @cached_property
    def _weights(self) -> np.ndarray:
        """The weight of each trace, with which all stations of equal noise count alike."""
        return self.shot_misfit.weights / self._station_energies

    @cached_property
    def _mute(self) -> np.ndarray:
        shot, gather = self.shot_misfit, self.shot_misfit.observed
        return mute_weights(shot.settings.window, gather.times, gather.offsets, shot.taper_length)

    @cached_property
    def _spectra(self) -> np.ndarray:
        return fft.rfft(self.shot_misfit.observed.traces * self._mute, self._padded)

    @cached_property
    def _period(self) -> float:
        gather = self.shot_misfit.observed
        return mean_period(gather.traces * np.sqrt(self._weights)[:, None]) * gather.times.interval

    @property
    def _padded(self) -> int:
        return padded_length(self.shot_misfit.observed.times.count)

    @property
    def _omega(self) -> np.ndarray:
        return 2 * np.pi * fft.rfftfreq(self._padded, self.shot_misfit.observed.times.interval)


def _peak(score: Callable[[int], float]) -> float:
    """Climb from 0 in whole steps, and return the peak of the parabola through the best three."""
    here, step = 0, 1 if score(1) > score(0) else -1
    while abs(here) < _MOST_DEPTH_STEPS and score(here + step) > score(here):
        here += step
    before, middle, after = (score(here + each) for each in (-1, 0, 1))
    is_peak = middle > max(before, after)
    return here + (before - after) / (2 * (before - 2 * middle + after)) if is_peak else here
