"""Testing the derivatives and the grid on a user's own problem, through their own processing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from seistomo._base.arguments import check_count
from seistomo._base.autodiff import Variable
from seistomo._base.formatting import length_text
from seistomo._base.progress import progress_bar
from seistomo.inversion.first_break_misfit import FirstBreakMisfit
from seistomo.inversion.objective import Objective
from seistomo.inversion.parameterisation import LogParameterisation
from seistomo.inversion.regularisation import Prior
from seistomo.model.logarithms import per_logarithm
from seistomo.model.model import Model, active_parameters, anisotropy, physics_of, water
from seistomo.optimize import derivative_checks
from seistomo.optimize.derivative_checks import Check, relative_difference
from seistomo.solver.solver import assemble_solver

_STEP = 1e-5
"""The relative step of a central difference."""

_SHORT_STEP = 1e-8
"""The same for first breaks, which are only piecewise smooth. It seldom crosses a kink."""

_OFFSET = 1e-3
"""The relative distance from the start of the tests that cannot be made at the start itself."""

_ANELLIPTICITY = 0.05

_REFINEMENT = 1.5
"""The factor by which the grid is refined to estimate its error."""


@dataclass(frozen=True, eq=False)
class Verification:
    """What `verify` returns.

    Attributes
    ----------
    checks : sequence of Check
        Each has a `name`, a `value`, a `limit`, and whether it `passed`.
    steps, remainders : numpy.ndarray
        The steps of the Taylor test, and its remainders relative to the misfit.
    """

    checks: Sequence[Check]
    steps: np.ndarray
    remainders: np.ndarray

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(each.passed for each in self.checks)


def verify(objective: Objective, sources: int = 2, finest: Objective | None = None) -> Verification:
    """Test an objective's derivatives and its grid, at its starting model.

    The derivatives are taken in float64. The checks are a dot test of the Jacobian, the adjoint
    gradient against the Born perturbation and against central differences for each parameter, a
    Taylor test, the symmetry of both Hessians, and the seismograms against those on a finer grid.
    If the parameterisation or the regularisation is your own, its gradient is tested too. In a
    joint inversion, so are the first breaks' derivatives and the gradient of the whole sum.

    Parameters
    ----------
    objective : Objective
        The objective to test.
    sources : int
        The number of sources to use, spread evenly over the survey.
    finest : Objective, optional
        The objective whose grid is tested, such as that of the highest band. The default is
        `objective` itself.

    Returns
    -------
    Verification
        The checks, and whether all of them passed.
    """
    check_count("sources", sources)
    model, finest = objective.unknowns.start, finest or objective
    first, last = objective.unpicked_misfit, finest.unpicked_misfit
    objective.solver.simulator.plausibility.allow_shear_artefact()
    work = (40 * first.work(model) + 2 * last.work(model)) * sources / len(first.fitted)
    names = active_parameters(objective.numerics.simulated(_away_from_elliptical(model)))
    checks, count = [], 2 * len(names) + (9 if objective.first_break_term else 6)
    with (
        objective.solver.simulator.long_job(sources, work),
        progress_bar("Verifying", count) as advance,
    ):
        derivatives = _DerivativeChecks(_in_float64(_with_few_sources(objective, sources)))
        for check in derivatives.run():
            checks.append(check)
            advance()
        checks.append(_check_grid(_with_few_sources(finest, sources)))
    return Verification(checks, derivative_checks.TAYLOR_STEPS, derivatives.remainders)


def _with_few_sources(objective: Objective, count: int) -> Objective:
    """Return the objective of a few evenly spread sources, on its grid, with windows picked."""
    misfit = objective.unpicked_misfit
    every = [shot.source.name for shot in misfit.shots]
    chosen = dict.fromkeys(every[(2 * n + 1) * len(every) // (2 * count)] for n in range(count))
    few = replace(
        objective,
        solver=objective.solver.with_survey(objective.solver.survey.select(chosen)),
        start=_away_from_elliptical(objective.unknowns.start),
        misfit=objective.settings,
        first_breaks=term.picks if (term := objective.first_break_term) else None,
        holdout=(),
        subset=None,
    ).with_cells(misfit.grid.sizes)
    return replace(few, misfit=few.data_misfit.settings)


def _away_from_elliptical(model: Model) -> Model:
    """Return a model in which a fluid's delta is far enough below epsilon for both to be varied."""
    if not (physics_of(model).is_fluid and anisotropy(model)):
        return model
    thomsen = physics_of(model).thomsen(model.parameters)
    highest = thomsen.get("epsilon", 0.0) - _ANELLIPTICITY
    return model.replace(delta=np.minimum(thomsen.get("delta", 0.0), highest))


def _with_numerics(objective: Objective, precision: str, time_step: float | None) -> Objective:
    solver = objective.solver
    numerics = replace(solver.numerics, precision=precision, time_step=time_step)
    return replace(objective, solver=assemble_solver(solver.survey, numerics, solver.simulator))


def _in_float64(objective: Objective) -> Objective:
    """Return the objective in float64, with one time step for every trial model."""
    misfit = objective.data_misfit
    step = misfit.simulator.time_step(misfit.discretise(objective.unknowns.start), misfit.shots[0])
    return _with_numerics(objective, "float64", 0.95 * step)


def _check_grid(objective: Objective) -> Check:
    """Compare the processed synthetics with those of the same traces on a finer grid."""
    misfit, model = objective.data_misfit, objective.unknowns.start
    # The settings already leave out the coarser grid's near field.
    with_any_step = _with_numerics(objective, objective.solver.numerics.precision, None)
    refined = with_any_step.with_cells(misfit.grid.sizes.refined(_REFINEMENT))
    finer = replace(refined, exclude_near_field=False).data_misfit
    coarse, fine = (
        np.concatenate([fit.compared[0] for fit in each.fits(model)], axis=None)
        for each in (misfit, finer)
    )
    spacings = " against ".join(length_text(each.grid.spacing) for each in (misfit, finer))
    return Check(f"Discretisation error: {spacings}", relative_difference(coarse, fine), 0.2)


class _DerivativeChecks:
    """The directions are random at every sample, the surface, edges and sources among them."""

    def __init__(self, objective: Objective):
        self._objective, self._misfit = objective, objective.data_misfit
        self._model = model = objective.unknowns.start
        self._names = active_parameters(objective.numerics.simulated(model))
        self._random = np.random.default_rng(0)
        self._linearisation = self._misfit.linearisation(model, self._names)
        self._sizes = self._linearisation.flatten(
            {n: per_logarithm(n, model[n]) * ~water(model) for n in self._names}
        )
        self.remainders = np.zeros(0)

    def run(self) -> Iterator[Check]:
        direction = self._random_direction()
        yield self._dot_test(direction)
        misfit, gradient = self._gradient(0 * direction)
        yield from self._gradient_checks(direction, misfit, gradient)
        yield self._taylor_test(direction, misfit, gradient)
        yield from self._hessian_checks(direction)
        objective = self._objective
        is_built_in = type(objective.parameterisation) is LogParameterisation
        if term := objective.first_break_term:
            yield from self._first_break_checks(term)
        if term or not (is_built_in and isinstance(objective.regularisation, Prior | None)):
            yield self._check_by_unknowns("Gradient by the unknowns", self._whole_objective)
        if objective.penalty_term and not isinstance(objective.regularisation, Prior):
            # It is tested alone too, because a larger misfit would hide an error in it.
            yield self._check_by_unknowns("Penalty's gradient", objective.penalty_term.penalty)

    def _dot_test(self, direction: np.ndarray) -> Check:
        jacobian = self._linearisation.jacobian(self._misfit.shots)
        perturbation = jacobian @ direction
        weights = self._random.standard_normal(len(perturbation))
        products = np.vdot(weights, perturbation), np.vdot(jacobian.T @ weights, direction)
        found = relative_difference(*products, float(np.linalg.norm(perturbation)))
        return Check("Dot test of the Jacobian", found, 1e-9)

    def _gradient_checks(
        self, direction: np.ndarray, misfit: float, gradient: np.ndarray
    ) -> Iterator[Check]:
        """Compare each parameter's gradient with a Born run and with a central difference."""
        simulator, discretisation = (
            self._linearisation.simulator,
            self._linearisation.discretisation,
        )
        fitted, shots = self._misfit.fitted, self._misfit.shots
        seismograms = simulator.seismograms(discretisation, shots)
        parameter_of = np.repeat(self._names, len(direction) // len(self._names))
        for name in self._names:
            part = direction * (parameter_of == name)
            typical = max(float(np.linalg.norm(gradient * part)), 1e-6 * misfit)
            born = simulator.born(discretisation, shots, self._linearisation.split(part))
            tangent = sum(
                each.compare(Variable(traces, perturbation=change))[0].total.perturbation.item()
                for each, traces, change in zip(fitted, seismograms, born, strict=True)
            )
            difference = derivative_checks.central_difference(
                partial(self._misfit_along, part), _STEP
            )
            for other, value, limit in (
                ("tangent", tangent, 1e-8),
                ("differences", difference, 1e-4),
            ):
                found = relative_difference(gradient @ part, value, typical)
                yield Check(f"{name}: adjoint against {other}", found, limit)

    def _taylor_test(self, direction: np.ndarray, misfit: float, gradient: np.ndarray) -> Check:
        along = partial(self._misfit_along, direction)
        remainders = derivative_checks.taylor_remainders(along, misfit, gradient @ direction)
        self.remainders = remainders / (misfit or 1)
        order = derivative_checks.taylor_order(self.remainders)
        return Check(
            f"Taylor test: the slope is {order:.2f}, short of 2 by", max(2 - order, 0), 0.2
        )

    def _hessian_checks(self, direction: np.ndarray) -> Iterator[Check]:
        limit = 1e-8 if isinstance(self._misfit.settings.kind, str) else 1e-4
        for name, exact in ("Gauss-Newton", False), ("Full", True):
            hessian = self._objective.model_hessian(self._model, self._names, exact)
            product = hessian @ direction
            other = self._random_direction()
            found = derivative_checks.asymmetry(direction, product, other, hessian.matvec)
            yield Check(f"{name} Hessian: asymmetry", found, limit)
        difference = derivative_checks.central_difference(
            lambda step: self._gradient(step * direction)[1], _STEP
        )
        found = relative_difference(self._sizes * product, self._sizes * difference)
        yield Check("Full Hessian against differences of gradients", found, 1e-3)

    def _first_break_checks(self, term: FirstBreakMisfit) -> Iterator[Check]:
        """Test the picks' term alone, so that a larger waveform misfit cannot hide an error in it.

        A first arrival has a kink wherever two paths tie, as many do in a uniform or layered
        model. The test is therefore made a little way from the start, with a short step.
        """
        name = term.parameter
        offset, direction, other = (
            self._linearisation.split(self._random_direction())[name] for _ in range(3)
        )

        def moved(step: float) -> Model:
            velocity = self._model[name] + _OFFSET * offset + step * direction
            return self._model.replace(**{name: velocity})

        def hessian(perturbation: np.ndarray) -> np.ndarray:
            return product({name: perturbation})[name]

        _, gradient, product = term.linearise(moved(0))
        difference = derivative_checks.central_difference(
            lambda step: term.linearise(moved(step))[0], _SHORT_STEP
        )
        parts = gradient[name] * direction
        found = relative_difference(parts.sum(), difference, float(np.linalg.norm(parts)))
        yield Check("First breaks: adjoint against differences", found, 1e-3)
        found = derivative_checks.asymmetry(direction, hessian(direction), other, hessian)
        yield Check("First breaks' Hessian: asymmetry", found, 1e-8)

    def _whole_objective(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        point = self._objective.evaluate(x)
        return point.value, point.gradient

    def _check_by_unknowns(
        self, name: str, function: Callable[[np.ndarray], tuple[float, np.ndarray]]
    ) -> Check:
        """Test a value and gradient a little way from the start, where a penalty has a slope."""
        objective = self._objective
        x0 = objective.unknowns.initial
        offset, direction = objective.step_scale * self._random.uniform(-1, 1, (2, *x0.shape))
        x = x0 + _OFFSET * offset
        gradient = function(x)[1]
        difference = derivative_checks.central_difference(
            lambda step: function(x + step * direction)[0],
            _SHORT_STEP if objective.first_break_term else _STEP / 10,
        )
        typical = float(np.linalg.norm(gradient * direction))
        found = relative_difference(np.vdot(gradient, direction), difference, typical)
        return Check(f"{name} against differences", found, 1e-3)

    def _random_direction(self) -> np.ndarray:
        return self._sizes * self._random.uniform(-1, 1, len(self._sizes))

    def _perturbed(self, by: np.ndarray) -> Model:
        parts = self._linearisation.split(by)
        return self._model.replace(**{name: self._model[name] + parts[name] for name in parts})

    def _misfit_along(self, direction: np.ndarray, step: float) -> float:
        return self._objective.model_misfit(self._perturbed(step * direction))

    def _gradient(self, by: np.ndarray) -> tuple[float, np.ndarray]:
        misfit, gradient = self._objective.model_gradient(self._perturbed(by), self._names)
        return misfit, self._linearisation.flatten(gradient)
