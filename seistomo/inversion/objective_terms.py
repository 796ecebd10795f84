"""Summing the terms of an objective, with their gradients and Hessian-vector products."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from seistomo.inversion.data_misfit import DataMisfit, total_misfit
from seistomo.inversion.first_break_misfit import FirstBreakMisfit
from seistomo.inversion.mask import MaskedParameterisation
from seistomo.inversion.regularisation import Regularisation
from seistomo.model.files import Arrays
from seistomo.model.validation import check_physical
from seistomo.optimize.optimiser import Iterate
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.simulator import Evaluation


@dataclass(frozen=True, eq=False)
class ObjectiveTerms:
    """The waveform misfit plus any first-break misfit and any penalty, each times its factor."""

    unknowns: MaskedParameterisation
    step_scale: float
    waveforms: DataMisfit
    first_breaks: FirstBreakMisfit | None
    first_break_factor: float
    penalty: Regularisation | None
    penalty_factor: float

    def evaluate(self, x: np.ndarray, illumination: bool, held_out: bool) -> Iterate[Evaluation]:
        """Return the sum and its derivatives by the unknowns."""
        unknowns, misfit = self.unknowns, self.waveforms
        model = unknowns.model(x)
        check_physical(model)
        if not unknowns.names:
            found = misfit.values(model, held_out)
            return Iterate(x, total_misfit(found.fitted), x, found)
        found = misfit.gradient(model, GradientParameters(unknowns.changed, illumination), held_out)
        value = total_misfit(found.fitted) / misfit.fraction
        gradient = unknowns.gradient(x, found.gradient) / misfit.fraction
        if self.first_breaks:
            chi_squared, derivatives, _ = self.first_breaks.linearise(model)
            value += self.first_break_factor * chi_squared
            gradient = gradient + self.first_break_factor * self._by_unknowns(x, derivatives)
        if self.penalty:
            penalty, its_gradient = self.penalty.penalty(x)
            value += self.penalty_factor * penalty
            gradient = gradient + self.penalty_factor * its_gradient
        return Iterate(x, value, gradient, found, self._hessian_at(x, found))

    def _hessian_at(
        self, x: np.ndarray, found: Evaluation
    ) -> Callable[[np.ndarray, bool], np.ndarray]:
        """Return the Hessian-vector product at an evaluated point, where it is seldom needed."""
        unknowns, misfit, term = self.unknowns, self.waveforms, self.first_breaks
        discretisation = cache(lambda: misfit.discretise(unknowns.model(x)))
        first_breaks = cache(lambda: term and term.linearise(unknowns.model(x)))

        def product(direction: np.ndarray, exact: bool) -> np.ndarray:
            size = abs(direction).max() / self.step_scale or 1.0  # Keeps float32 in range.
            direction = direction / size
            perturbation = unknowns.perturbation(x, direction)
            derivatives = misfit.simulator.hessian_product(
                discretisation(), misfit.fitted, perturbation, found if exact else None
            )
            total = unknowns.gradient(x, derivatives)
            if exact:
                total = total + unknowns.second_order_term(x, direction, found.gradient)
            total = total / misfit.fraction
            if linearised := first_breaks():  # The bending of the rays is left out, even if exact.
                total += self.first_break_factor * self._by_unknowns(x, linearised[2](perturbation))
            if self.penalty:
                total += self.penalty_factor * self.penalty.hessian_product(x, direction, exact)
            return size * total

        return product

    def _by_unknowns(self, x: np.ndarray, derivatives: Arrays) -> np.ndarray:
        """Return the derivative by the unknowns, given those by only some of the parameters."""
        zeros = dict.fromkeys(self.unknowns.changed, np.zeros(self.unknowns.start.shape))
        return self.unknowns.gradient(x, zeros | {**derivatives})
