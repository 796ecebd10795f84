"""The stages of an inversion, and the plan that puts them in order."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np

from seistomo._base.arguments import check_choice, check_count, check_positive
from seistomo._base.errors import InputError, listed, suggestion
from seistomo._base.signals import Band
from seistomo.inversion.convergence import TYPICAL_ITERATIONS
from seistomo.inversion.encoding import check_encodable
from seistomo.inversion.moment_constraints import CONSTRAINTS, FIXED_MAGNITUDE, constraint_in
from seistomo.inversion.objective import Objective
from seistomo.inversion.observations import complete_settings
from seistomo.inversion.preconditioner import smoothing_lengths
from seistomo.inversion.regularisation import Prior
from seistomo.inversion.weight_selection import RULES
from seistomo.misfit.kinds import MisfitFunction
from seistomo.misfit.settings import MisfitSettings
from seistomo.model.model import attenuates, physics_of
from seistomo.optimize import OPTIMISERS
from seistomo.optimize.optimiser import Optimiser
from seistomo.survey.wavelet import checked_band

SOURCE_PARAMETERS = *CONSTRAINTS, "force", "position", "depth", "time", FIXED_MAGNITUDE
DEFAULT_WEIGHTS = 1000.0, 200.0, 40.0, 8.0, 1.6, 0.32, 0.064

_FEWEST_VALIDATION_ITERATIONS = 3


@dataclass(frozen=True)
class Stage:
    """One stage of a multiscale inversion: some iterations on one band with one optimiser.

    Each stage starts from the model that the one before left. Its grid and any automatic windows
    are chosen for that model, so the low bands run on coarse grids unless the solver has a
    `spacing`.

    Parameters
    ----------
    band : (float, float), optional
        The corners in Hz of the band-pass. The default is that of the misfit.
    iterations : int, optional
        The most iterations. The stage ends sooner if no step lowers the objective. Without a count
        it runs until the misfit falls by under 1% an iteration, or for 200 iterations at most.
    misfit : str, callable or MisfitSettings, optional
        A name or a function replaces only the kind of the objective's misfit, and `MisfitSettings`
        replace all of it.
    optimiser : str or subclass of Optimiser
        "l-bfgs", "steepest-descent", "conjugate-gradient", "gauss-newton", "levenberg-marquardt",
        "newton", or your own.
    smoothing : float or sequence of float, optional
        The standard deviations, in metres, of the Gaussian that smooths the updates: one for all
        axes, a lateral and a vertical one, or those along x, y and depth. The default follows the
        shortest wavelength.
    batch : int, optional
        The most sources in one iteration (a mini-batch). The default is all.
    vp_vs_correlation : float
        The correlation, from 0 to under 1, between the updates of vp and vs.
    weight : float, optional
        The weight of the regularisation. The default is the objective's.
    follow_interfaces : bool
        Whether the updates also move the model's interfaces and change its layers as wholes, which
        keeps the interfaces sharp. Q is then updated only as a smooth background.
    max_sources : int, optional
        The most sources whose waveforms this stage fits. Every n-th is taken, and each stage starts
        one source later. Unlike a mini-batch, they stay the same throughout the stage.
    fit_q : bool
        Whether the stage begins by multiplying all of the model's Q by the one factor that fits
        best. Q must not be among the inverted parameters.
    supershots : int, optional
        Source encoding: each iteration fires all the sources in this many simultaneous groups, with
        new random polarities. It needs a fixed spread, given wavelets and the "waveform" misfit.
    smoothing_depth : float, optional
        The depth in metres at which the smoothing lengths have doubled. They grow linearly with
        depth. By default they grow only under surface waves, and as fast as those lose resolution.

    Examples
    --------
    >>> stages = [Stage(band=(0, high), iterations=8) for high in (5, 10, 20)]
    """

    band: Band | None = None
    iterations: int | None = None
    misfit: MisfitSettings | MisfitFunction | str | None = None
    optimiser: str | type[Optimiser[Any]] = "l-bfgs"
    smoothing: float | tuple[float, ...] | None = None
    batch: int | None = None
    vp_vs_correlation: float = 0.0
    weight: float | None = None
    follow_interfaces: bool = False
    max_sources: int | None = None
    fit_q: bool = False
    supershots: int | None = None
    smoothing_depth: float | None = None

    def __post_init__(self) -> None:
        checked_band(self.band)
        smoothing_lengths(self.smoothing)
        check_positive("smoothing_depth", self.smoothing_depth, "metres")
        check_count("iterations", self.iterations, least=0)
        check_count("batch", self.batch)
        check_count("max_sources", self.max_sources)
        check_count("supershots", self.supershots)
        check_positive("weight", self.weight)
        if self.supershots and self.batch:
            raise InputError("A stage has both `supershots` and `batch`. Leave one out.")
        if not (isinstance(self.optimiser, type) and issubclass(self.optimiser, Optimiser)):
            check_choice("optimiser", self.optimiser, OPTIMISERS)
        if not 0 <= self.vp_vs_correlation < 1:
            raise InputError(
                f"`vp_vs_correlation` is {self.vp_vs_correlation}. Give from 0 to under 1."
            )


def expected_iterations(iterations: int | None) -> int:
    """Return a stage's count of iterations or, if it has none, a typical number."""
    return TYPICAL_ITERATIONS if iterations is None else iterations


@dataclass(frozen=True, eq=False)
class Plan:
    """An inversion with every default filled in. Making one takes no simulation."""

    objective: Objective
    """Its `holdout` includes the validation sources."""
    stages: Sequence[Stage]
    """Each has complete `MisfitSettings`. With a regularisation, each has its weight too, but for
    the stages after a weight sweep, which take the weight that the rule selects.
    """
    fit_sources: tuple[str, ...] = ()
    """The parameters of each source that are fitted before each stage."""
    weight_rule: str | None = None
    sweep_length: int = 0
    """The number of stages, just before `last_listed`, that each try one weight."""
    validation: tuple[str, ...] = ()
    """The held-out sources that an added last stage fits. Without any, no stage is added."""

    @property
    def last_listed(self) -> int:
        """The number of the last stage that holds the validation sources out."""
        return len(self.stages) - bool(self.validation)

    def settings(self, number: int) -> MisfitSettings:
        """Return the misfit settings of a stage. Stages are numbered from 1."""
        settings = self.stages[number - 1].misfit
        assert isinstance(settings, MisfitSettings)
        return settings

    def objective_at_start(self, number: int) -> Objective:
        """Return a stage's objective, with its grid chosen for the starting model."""
        holdout = self.objective.holdout
        if number > self.last_listed:
            holdout = [name for name in holdout if name not in self.validation]
        objective = replace(self.objective, misfit=self.settings(number), holdout=holdout)
        if most := self.stages[number - 1].max_sources:
            fitted = objective.observations.fitted_names(self.settings(number))
            stride = ceil(len(fitted) / most)
            objective = replace(objective, subset=fitted[(number - 1) % stride :: stride])
        return objective


def make_plan(
    objective: Objective,
    stages: Sequence[Stage],
    fit_sources: Sequence[str] = (),
    weight_rule: str | None = None,
    weights: Sequence[float] = DEFAULT_WEIGHTS,
    validation: Collection[str] = (),
    validation_iterations: int | None = None,
) -> Plan:
    """Check that the parts of an inversion suit each other, and fill in the stages' defaults."""
    if not stages or not all(isinstance(each, Stage) for each in stages):
        raise InputError("`stages` must be a list of one or more Stage objects.")
    fit_sources = [fit_sources] if isinstance(fit_sources, str) else fit_sources
    _check_sources(objective, fit_sources)
    check_count("validation_iterations", validation_iterations, least=0)
    validation = _checked_validation(objective, validation)
    holdout = [*objective.holdout, *validation]
    objective = replace(
        objective,
        start=replace(objective.unknowns.start, investigation_depth=None),
        holdout=holdout,
    )
    if not objective.unknowns.names:
        objective, weight_rule = replace(objective, regularisation=None), None
    complete = [_complete(stage, objective) for stage in stages]
    plan = Plan(objective, complete, tuple(sorted(set(fit_sources))))
    if weight_rule is not None:
        plan = _with_weight_sweep(plan, weight_rule, weights)
    if validation and validation_iterations != 0:
        count = added_iterations([stage.iterations for stage in complete], validation_iterations)
        plan = _with_validation_stage(plan, validation, count)
    return plan


def added_iterations(iterations: Sequence[int | None], requested: int | None) -> int | None:
    """Return the iterations of the stage that fits the validation sources, given the others'.

    A run without iterations only scores its starting model, which therefore must not change.
    """
    if all(each == 0 for each in iterations):
        return 0
    last = iterations[-1]
    default = None if last is None else max(last // 3, _FEWEST_VALIDATION_ITERATIONS)
    return default if requested is None else requested


def _with_weight_sweep(plan: Plan, weight_rule: str, weights: Sequence[float]) -> Plan:
    """Replace the last stage by one for each weight, and one that only scores the selection."""
    objective = plan.objective
    check_choice("weight_rule", weight_rule, RULES)
    if objective.regularisation is None or len(weights) < 3:
        raise InputError("`weight_rule` needs a `regularisation`, and three or more `weights`.")
    if weight_rule == "held-out" and not objective.holdout:
        raise InputError(
            '`weight_rule` is "held-out". Name some sources in `holdout` or in `validation`.'
        )
    *earlier, last = plan.stages
    last = replace(last, max_sources=None)  # The weights are compared on the same data.
    sweep = [replace(last, weight=float(each)) for each in sorted(weights, reverse=True)]
    sweep[1:] = [replace(each, fit_q=False) for each in sweep[1:]]
    selection = replace(last, iterations=0, weight=None, fit_q=False)
    stages = [*earlier, *sweep, selection]
    return replace(plan, stages=stages, weight_rule=weight_rule, sweep_length=len(sweep))


def _with_validation_stage(plan: Plan, names: Collection[str], iterations: int | None) -> Plan:
    """Add the stage that fits the validation sources too, unless it would change nothing."""
    recorded = {gather.source.name for gather in plan.objective.observations.gathers} & {*names}
    iterations = iterations if plan.objective.unknowns.names else 0
    if not recorded or (iterations == 0 and not plan.fit_sources):
        return plan
    added = replace(plan.stages[-1], iterations=iterations, max_sources=None, fit_q=False)
    return replace(plan, stages=[*plan.stages, added], validation=tuple(sorted(recorded)))


def _checked_validation(objective: Objective, names: Collection[str]) -> list[str]:
    """Return the validation sources, without those that the objective holds out for good."""
    names = [names] if isinstance(names, str) else names
    known = [source.name for source in objective.solver.survey.sources]
    for name in (each for each in names if each not in known):
        raise InputError(
            f"`validation` names {name}, which is no recorded source. "
            f"{suggestion(str(name), known)}"
        )
    return sorted(set(names) - set(objective.holdout))


def _complete(stage: Stage, objective: Objective) -> Stage:
    names, regularisation = objective.unknowns.names, objective.regularisation
    if stage.vp_vs_correlation and not {"vp", "vs"} <= set(names):
        raise InputError(
            "`vp_vs_correlation` needs both vp and vs to be free. Leave it out, or name both in "
            "`parameters` of an elastic model."
        )
    if (
        stage.vp_vs_correlation
        and isinstance(regularisation, Prior)
        and regularisation.kind == "matern"
    ):
        raise InputError(
            "A Matern prior shapes the updates itself. Leave out `vp_vs_correlation`, or choose "
            "another `Prior.kind`."
        )
    start = objective.unknowns.start
    if np.size(stage.smoothing or 0) > len(start.shape):
        raise InputError("`smoothing` has three lengths, and the model is 2-D. Give two.")
    if stage.fit_q and (not attenuates(start) or {*names} & {*physics_of(start).qualities}):
        raise InputError(
            "`fit_q` needs a model that has a Q, which is not among the `parameters`. Give the "
            "model such a Q, or leave `fit_q` out."
        )
    settings = stage.misfit if isinstance(stage.misfit, MisfitSettings) else objective.misfit
    assert isinstance(settings, MisfitSettings)
    if not isinstance(stage.misfit, MisfitSettings | None):
        settings = replace(settings, kind=stage.misfit)
    settings = replace(settings, band=stage.band or settings.band)
    settings = complete_settings(settings, objective.observations)
    if stage.supershots:
        check_encodable(settings, objective.observations.wavelets)
    return replace(
        stage,
        misfit=settings,
        iterations=stage.iterations if names else 0,
        smoothing=smoothing_lengths(stage.smoothing),
        weight=None if regularisation is None else stage.weight or objective.weight,
    )


def _check_sources(objective: Objective, fit_sources: Sequence[str]) -> None:
    for each in fit_sources:
        check_choice("fit_sources", each, SOURCE_PARAMETERS)
    faults = [g.source.name for g in objective.observed if any(p.moment for p in g.source.points)]
    constraint, start = constraint_in(fit_sources), objective.unknowns.start
    if len(named := [each for each in CONSTRAINTS if each in fit_sources]) > 1:
        raise InputError(f"`fit_sources` has both {named[0]} and {named[1]}. Keep one of them.")
    if FIXED_MAGNITUDE in fit_sources and not constraint:
        raise InputError(f"In `fit_sources`, {FIXED_MAGNITUDE} needs one of {listed(CONSTRAINTS)}.")
    if constraint not in (None, "moment") and len(start.shape) == 2:
        raise InputError(
            f"A 2-D model sees too few components of a tensor for {constraint} to constrain them. "
            "In `fit_sources`, name moment instead."
        )
    if faults and constraint:
        raise InputError(
            f"The sub-events of source {faults[0]} each have their own moment tensor, which cannot "
            f"be fitted. Leave {constraint} out of `fit_sources`."
        )
    if not objective.unknowns.names and not fit_sources:
        raise InputError("`parameters` is empty. Name some, or give `fit_sources`.")
    if physics_of(start).is_fluid and (constraint or "force" in fit_sources):
        raise InputError(
            "A fluid's sources have no mechanism. In `fit_sources`, name position or time only."
        )
