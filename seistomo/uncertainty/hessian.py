"""The Gauss-Newton Hessian of all the data of an inversion, in terms that are probed apart."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from seistomo._base.errors import InputError
from seistomo._base.machine import machine_memory
from seistomo.inversion.data_misfit import in_groups
from seistomo.inversion.first_break_misfit import FirstBreakMisfit
from seistomo.inversion.mask import mask_weights
from seistomo.inversion.objective import Objective
from seistomo.inversion.regularisation import Prior
from seistomo.model.files import Arrays
from seistomo.model.logarithms import per_logarithm
from seistomo.model.model import Model
from seistomo.solver.divided import AnyDiscretisation
from seistomo.uncertainty.data_errors import DataErrors
from seistomo.uncertainty.laplace import HessianSketch
from seistomo.uncertainty.posterior import Posterior

_MAX_GROUPS = 24
"""The most groups of sources whose Hessians are approximated separately."""

_MAX_PROBES, TYPICAL_PROBES = 150, 40
"""The most probes that are taken unasked, and those that the groups must leave memory for."""

_BYTES_PER_VALUE = 48
"""A value of a product is held up to three times in float64, in at most half of the memory."""


class DataHessian:
    """The Hessian of the data's negative log-likelihood, by the logarithms of a model's parameters.

    It is a sum of terms: one for each group of sources, and one for each group of first breaks.
    """

    def __init__(self, objective: Objective, model: Model, probes: int | None):
        self._objective, self._model, self._names = objective, model, objective.unknowns.names
        self.misfit = replace(objective, start=model).data_misfit
        has_spacing = objective.spacing or objective.solver.numerics.spacing
        self.coarse = self.misfit if has_spacing else self.misfit.coarsened(model)
        self.free = np.array([mask_weights(objective.mask, model) > 0] * len(self._names))
        self._sizes = self.free * [per_logarithm(name, model[name]) for name in self._names]
        values = self._sizes.size * (2 if objective.first_break_term else 1)
        products = machine_memory() // (_BYTES_PER_VALUE * values)
        if products < (probes or 1):
            raise InputError(
                f"{probes or 1} probes of {values:,} unknowns do not fit in memory. Lower "
                "`probes`, or invert with a larger `sampling` of the model."
            )
        groups = min(max(products // (probes or TYPICAL_PROBES), 1), _MAX_GROUPS)
        self._groups = in_groups(self.misfit.fitted, groups)
        self.most_probes = min(probes or _MAX_PROBES, products // len(self._groups))

    def products(self, probe: np.ndarray) -> list[np.ndarray]:
        """Return each term's product with a vector. The waveforms' lack the noise variance."""
        size = abs(probe).max()  # Dividing by it keeps float32 in range.
        direction = dict(zip(self._names, self._sizes * probe / size, strict=True))
        found = self.misfit.simulator.hessian_products(self._medium, self._groups, direction)
        terms = [np.array(list(each.values())) for each in found]
        terms += [each(direction) for each in self._first_break_terms]
        return [size * self._sizes * each for each in terms]

    def posterior(self, sketch: HessianSketch) -> Posterior:
        """Return the posterior that the products so far give."""
        variance, groups, velocity_error = self._independent_variance, len(self._groups), 0.0
        if not self._objective.noise_variance:
            projection = sketch.projections()[:groups].sum(axis=0)
            clustered = self._errors.clustered_variance(sketch.probes, projection)
            variance, velocity_error = (
                max(variance, clustered),
                self._errors.velocity_error(clustered),
            )
        laplace = sketch.approximation(
            [1 / variance] * groups + [1.0] * len(self._first_break_terms)
        )
        return Posterior(
            self._model,
            self._names,
            self.free,
            laplace,
            probes=len(sketch.probes),
            shared_error_factor=float(np.sqrt(variance / self._independent_variance)),
            velocity_error=velocity_error,
        )

    @cached_property
    def _medium(self) -> AnyDiscretisation:
        return self.coarse.discretise(self._model)

    @property
    def _independent_variance(self) -> float:
        return self._objective.noise_variance or self._errors.independent_variance

    @cached_property
    def _errors(self) -> DataErrors:
        """The data's errors. They come from the residuals, and so from the inversion's own grid."""
        misfit, model = self.misfit, self._model
        found = misfit.simulator.group_gradients(
            misfit.discretise(model), self._groups, self._names
        )
        gradients = np.array([(self._sizes * list(each.values())).ravel() for each in found])
        has_prior = isinstance(self._objective.regularisation, Prior)
        return DataErrors.of(misfit, misfit.fits(model, held_out=False), gradients, has_prior)

    @cached_property
    def _first_break_terms(self) -> list[Callable[[Arrays], np.ndarray]]:
        groups, variance = len(self._groups), self._independent_variance
        return _first_break_hessians(self._objective, self._model, groups, variance)


def _first_break_hessians(
    objective: Objective, model: Model, groups: int, variance: float
) -> list[Callable[[Arrays], np.ndarray]]:
    """Return the Hessian-vector product of the picks' negative log-likelihood, by groups of shots.

    An inversion may weight the picks far above their likelihood, to hold their own against the
    waveforms. That makes them no more accurate, so they count by their uncertainties, which are
    raised to any larger residuals. They never count for more than they did in the inversion.
    """
    if not (whole := objective.first_break_term):
        return []
    picks, names = whole.picks, objective.unknowns.names
    as_inverted = objective.first_break_weight * objective.noise.misfit / variance / len(picks)
    per_pick = min(0.5 / max(whole.linearise(model)[0], 1), as_inverted)

    def hessian(shots: np.ndarray) -> Callable[[Arrays], np.ndarray]:
        some = picks.select(np.isin(picks.sources, shots))
        product = FirstBreakMisfit(some, model).linearise(model)[2]
        factors = per_pick * len(some) * np.equal(names, whole.parameter)
        return lambda direction: np.multiply.outer(factors, product(direction)[whole.parameter])

    shots = np.unique(picks.sources)
    return list(map(hessian, np.array_split(shots, min(groups, len(shots)))))
