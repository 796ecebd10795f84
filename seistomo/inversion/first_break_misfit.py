"""The first-break term of a joint inversion of traveltimes and waveforms."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from seistomo._base.errors import InputError
from seistomo.model.files import Arrays
from seistomo.model.model import Model, anisotropy, physics_of
from seistomo.traveltime.eikonal import EikonalSolver
from seistomo.traveltime.misfit import HUBER_THRESHOLD, huber_loss
from seistomo.traveltime.picks import FirstBreaks

_FORGIVEN_STATIC = 0.5
"""The fraction of a shot's mean residual that is put down to its trigger and to its picking."""


class FirstBreakMisfit:
    """The picks' mean chi-squared in a model, made robust by Huber's loss.

    It is about 1 where the picks are fitted to their uncertainties. The picks of one shot share
    part of their error, so half of each shot's mean residual is subtracted first.
    """

    def __init__(self, picks: FirstBreaks, start: Model):
        if anisotropy(start):
            raise InputError(
                "The eikonal solver is isotropic, and the model is not. Invert the waveforms "
                "alone: set `first_break_weight` to 0."
            )
        self.picks = picks
        self._solver = EikonalSolver(start, picks.source_positions, picks.station_positions)
        self.parameter = physics_of(start).velocities[0]
        """The velocity at which the first arrivals travel."""
        shots = np.unique(picks.sources, return_inverse=True)[1]
        self._shots = sparse.csr_array((np.ones(len(picks)), (shots, np.arange(len(picks)))))
        self._latest = np.zeros(0), np.zeros(0)
        """The velocity that was last linearised about, and its traveltimes."""

    def residuals(self, model: Model) -> np.ndarray:
        """Return the predicted minus the picked times, in seconds."""
        velocity, times = self._latest
        if not np.array_equal(velocity, model[self.parameter]):
            times = self._solver.traveltimes(model[self.parameter])
        return times - self.picks.times

    def linearise(self, model: Model) -> tuple[float, Arrays, Callable[[Arrays], Arrays]]:
        """Return the misfit, its gradient, and the product with its Gauss-Newton Hessian."""
        picks, name = self.picks, self.parameter
        predicted, jacobian = self._solver.linearise(model[name])
        self._latest = model[name], predicted
        scaled = self._without_statics(predicted - picks.times) / picks.uncertainties

        def back_project(values: np.ndarray) -> Arrays:
            weights = self._without_statics(2 * values / picks.uncertainties / len(picks))
            return {name: (jacobian.T @ weights).reshape(model.shape)}

        def hessian_product(perturbation: Arrays) -> Arrays:
            change = self._without_statics(jacobian @ perturbation[name].ravel())
            return back_project((abs(scaled) < HUBER_THRESHOLD) * change / picks.uncertainties)

        value = 2 * huber_loss(scaled, HUBER_THRESHOLD) / len(picks)
        return value, back_project(scaled.clip(-HUBER_THRESHOLD, HUBER_THRESHOLD)), hessian_product

    def _without_statics(self, times: np.ndarray) -> np.ndarray:
        """Subtract part of each shot's mean. This operator is its own transpose."""
        means = self._shots @ times / self._shots.sum(axis=1)
        return times - _FORGIVEN_STATIC * (means @ self._shots)
