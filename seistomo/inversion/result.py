"""The result of an inversion: its final model, with the depth of investigation and the verdict."""

from __future__ import annotations

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from seistomo.inversion.active_bounds import (
    BoundFractions,
    bound_warnings,
    fitted_q_on_bounds,
    fractions_on_bounds,
)
from seistomo.inversion.investigation import depth_sensitivity
from seistomo.inversion.mask import MaskedParameterisation
from seistomo.inversion.objective import Objective
from seistomo.inversion.plan import Plan
from seistomo.inversion.scores import (
    FirstBreakFit,
    ValidationScore,
    first_break_fit,
)
from seistomo.inversion.state import Iteration, State
from seistomo.inversion.verdict import run_checks
from seistomo.inversion.verdict.evidence import Evidence
from seistomo.inversion.verdict.findings import Verdict
from seistomo.inversion.weight_selection import WeightSweep
from seistomo.misfit.settings import MisfitSettings
from seistomo.misfit.shot_misfit import Fit
from seistomo.model.model import Model
from seistomo.survey.source import Source
from seistomo.survey.windows import MeasurementWindows

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Result:
    """What an inversion returns.

    Attributes
    ----------
    model : Model
        The final model, with its `investigation_depth`.
    history : sequence of Iteration
        The misfit and the correlation at each iteration of each stage.
    sources : mapping of str to Source
        The sources by name, with whatever was fitted of them.
    validation : ValidationScore or None
        How well the validation sources were predicted before they were fitted, if any were.
    first_breaks : FirstBreakFit or None
        The RMS residuals of the picks in a joint inversion.
    on_bounds : mapping of str to BoundFractions
        For each parameter, and for "vp_over_vs", the fractions of the free samples that have ended
        on its `lower` and `upper` bound. It is empty with a parameterisation of your own.
    verdict : Verdict
        Whether the model is "good", "doubtful" or "failed", and why. Look at it before you use the
        model: `invert` returns a failed one like any other.
    windows : MeasurementWindows or None
        Any windows of the last stage, with what each measures in the final model.
    """

    model: Model
    history: Sequence[Iteration]
    sources: Mapping[str, Source] = field(default_factory=dict)
    validation: ValidationScore | None = None
    first_breaks: FirstBreakFit | None = None
    on_bounds: Mapping[str, BoundFractions] = field(default_factory=dict)
    verdict: Verdict = field(default_factory=lambda: Verdict([]))
    windows: MeasurementWindows | None = None

    @property
    def misfit(self) -> float:
        """The final model's data misfit, as the last stage measures it."""
        return self.history[-1].misfit


@dataclass(frozen=True, eq=False)
class Outcome:
    """A result, with all that a report shows of how it came about."""

    result: Result
    plan: Plan
    """Its objective has the sources and the Q as they were last fitted."""
    applied_settings: Sequence[MisfitSettings]
    """Each stage's misfit settings, with the windows that it picked."""
    sweep: WeightSweep | None
    before: Sequence[Fit]
    after: Sequence[Fit]
    """The fits of the start and of the final model, both by the last stage's misfit."""
    holdout: Collection[str]
    """The sources that no stage fitted."""
    q_factors: Mapping[str, float]
    """The factor that was put on Q, by the number of each stage that fitted one."""


def conclude(
    objective: Objective,
    unknowns: MaskedParameterisation,
    state: State,
    given: Mapping[str, Source],
) -> tuple[Result, list[Fit], list[Fit]]:
    """Return the result with its verdict, and the fits of the starting and of the final model.

    The objective is the last stage's. The unknowns and the sources are those that the user gave.
    """
    model, misfit, base_fraction = objective.unknowns.model(state.x), objective.data_misfit, 0.0
    before, after = (misfit.fits(each) for each in (unknowns.start, model))
    if unknowns.names:
        sensitivity = depth_sensitivity(misfit, model, after)
        model = replace(model, investigation_depth=sensitivity.depth)
        base_fraction = sensitivity.base_fraction
    fitted = before[: len(misfit.fitted)], after[: len(misfit.fitted)]
    windows = misfit.measure_windows(after) if misfit.settings.windows else None
    verdict = run_checks(Evidence(objective, state, model, *fitted, given, base_fraction, windows))
    named = {each.source.name: each.source for each in objective.observations.gathers}
    picks, on_bounds = first_break_fit(objective, model), fractions_on_bounds(unknowns, state.x)
    if state.q_factors:
        on_bounds |= fitted_q_on_bounds(unknowns, model)
    for message in bound_warnings(unknowns, on_bounds):
        _log.warning(message)
    scores = state.validation, picks, on_bounds, verdict
    result = Result(model, state.history, named, *scores, windows)
    return result, before, after
