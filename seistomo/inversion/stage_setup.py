"""Making a stage's objective: its sources, grid, measurement windows and regularisation.

Each is chosen for the model with which the stage begins, and is kept for as long as it lasts.
"""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from seistomo._base.formatting import length_text
from seistomo.inversion.fingerprint import stage_identity
from seistomo.inversion.folder import Folder
from seistomo.inversion.mechanism_search import MechanismSearch
from seistomo.inversion.moment_constraints import constraint_in
from seistomo.inversion.objective import Objective
from seistomo.inversion.parameterisation import LogParameterisation
from seistomo.inversion.plan import Plan
from seistomo.inversion.q_fitting import fit_q_factor, with_scaled_q
from seistomo.inversion.source_inversion import SourceInversion, SourceUpdate
from seistomo.inversion.state import State
from seistomo.io.windows import read_windows, write_windows
from seistomo.misfit.kinds import TRAVELTIMES
from seistomo.misfit.settings import WindowCriteria
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.model.model import Model, physics_of
from seistomo.solver.grid import Spacing
from seistomo.survey.moment_tensors import Mechanism
from seistomo.survey.shot import Shot
from seistomo.survey.survey import with_sources

_log = logging.getLogger(__name__)


def set_up_stage(plan: Plan, number: int, state: State, folder: Folder | None) -> Objective:
    """Return the objective of a stage, whose choices are recorded in the state.

    The plan's own objective has the sources and the Q as the stage before left them.
    """
    model = plan.objective.unknowns.model(state.x)
    if plan.fit_sources:
        if str(number) not in state.sources:
            state.sources[str(number)] = _fit_sources(plan, number, model)
        plan = replace(
            plan, objective=_with_updated_sources(plan.objective, state.sources[str(number)])
        )
    objective = objective_in(plan, number, model, _stored_cells(plan, number, state, model))
    if state.grids is not None:
        state.grids[str(number)] = objective.choose_cells(model)
    if plan.stages[number - 1].fit_q:
        if str(number) not in state.q_factors:
            logarithms = objective.parameterisation
            bounds = logarithms.bounds if isinstance(logarithms, LogParameterisation) else {}
            factor = fit_q_factor(objective.unpicked_misfit, model, bounds, number)
            state.q_factors[str(number)] = factor
            q = model[physics_of(model).qualities[-1]]
            median = factor * np.median(q[q > 0])
            _log.info(
                f"Q is multiplied by {factor:.2f} to fit the data, which makes it {median:.3g}."
            )
        objective = _with_scaled_q(objective, state.q_factors[str(number)])
        model = objective.unknowns.model(state.x)
    if number > plan.last_listed and state.weight:
        objective = replace(objective, weight=state.weight)
    if not isinstance(objective.settings.windows, WindowCriteria):
        return objective
    file = folder.windows_file(number) if folder else None
    if file and file.exists():
        windows = read_windows(file, objective.observations.gathers)
    else:
        windows = objective.unpicked_misfit.pick_windows(model)
        if file:
            write_windows(file, windows)
    state.windows[str(number)] = windows.digest
    return replace(objective, misfit=replace(objective.settings, windows=windows))


def objective_in(plan: Plan, number: int, model: Model, cells: Spacing | None = None) -> Objective:
    """Return a stage's objective, on a grid of those cells or else on one that suits a model.

    A prior's default lengths follow the last stage's wavelength, so it is the same in all stages.
    """
    objective = plan.objective_at_start(number)
    if objective.regularisation is not None:
        regularisation = plan.objective_at_start(plan.last_listed).penalty_term
        weight = plan.stages[number - 1].weight or objective.weight
        objective = replace(objective, regularisation=regularisation, weight=weight)
    return objective.with_cells(cells or objective.choose_cells(model))


def final_objective(plan: Plan, folder: Folder | None, state: State | None) -> Objective:
    """Return the last stage's objective, with the sources, Q, windows and weight it had."""
    last = len(plan.stages)
    weight = plan.stages[-1].weight or (state.weight if state else None) or 1.0
    objective = replace(plan.objective_at_start(last), weight=weight, subset=plan.objective.subset)
    if not (folder and state):
        return objective
    if state.stages[-1:] != [stage_identity(plan, last)]:
        _log.warning(
            f"The inversion in {folder.path} did not end with this config's last stage, which is "
            "used all the same. Give the --set options that it had."
        )
    for updates in state.sources.values():
        objective = _with_updated_sources(objective, updates)
    objective = _with_scaled_q(objective, prod(state.q_factors.values()))
    if isinstance(objective.settings.windows, WindowCriteria) and state.windows:
        file = folder.windows_file(max(map(int, state.windows)))
        windows = read_windows(file, objective.observations.gathers)
        objective = replace(objective, misfit=replace(objective.settings, windows=windows))
    return objective


def _stored_cells(plan: Plan, number: int, state: State, model: Model) -> Spacing | None:
    """Return the cells of a stage that has begun. An older run keeps to its uniform grids."""
    spacing = next((line.spacing for line in state.history if line.stage == number), None)
    if state.grids is not None:
        return state.grids.get(str(number)) if spacing else None
    objective = plan.objective_at_start(number)
    return Spacing(spacing or objective.spacing or objective.choose_spacing(model))


def _fit_sources(plan: Plan, number: int, model: Model) -> dict[str, Any]:
    """Invert for each fitted source in a fixed model, and return its update by its name."""
    misfit = objective_in(plan, number, model).unpicked_misfit
    simulate = partial(misfit.simulator.seismograms, misfit.discretise(model))
    updates = {}
    for each in misfit.fitted:
        name = each.observed.source.name
        _log.info(f"Fitting source {name} at {misfit.settings.band_name}.")
        updates[name] = asdict(update := fit_source(simulate, model, each, plan.fit_sources))
        if update.moment and constraint_in(plan.fit_sources) and len(model.shape) == 3:
            _log.info(
                f"It has {Mechanism.of(update.moment)}, at {length_text(update.position[-1], 3)}."
            )
    return updates


def fit_source(
    simulate: Callable[[Sequence[Shot]], list[np.ndarray]],
    model: Model,
    shot: ShotMisfit,
    free: Collection[str],
) -> SourceUpdate:
    """Return the update of one source.

    A delay says nothing of a mechanism. So with a traveltime misfit, that is fitted to waveforms
    that each station may shift in time.
    """
    inversion, source = SourceInversion(simulate, model, shot), shot.observed.source
    is_earthquake = len(model.shape) == 3 and not source.force and not shot.estimates_wavelet
    if not (shot.settings.kind in TRAVELTIMES and constraint_in(free) and is_earthquake):
        return inversion.solve(free)
    search = MechanismSearch(simulate, model, shot).solve(free)
    _log.info(f"With shifts, its variance reduction is {search.variance_reduction:.0%}.")
    found = search.update
    return inversion.solve({"position", "time"} & {*free}, found) if "position" in free else found


def _with_scaled_q(objective: Objective, factor: float) -> Objective:
    return replace(objective, start=with_scaled_q(objective.unknowns.start, factor))


def _with_updated_sources(
    objective: Objective, updates: Mapping[str, Mapping[str, Any]]
) -> Objective:
    gathers = [
        SourceUpdate(**updates[name]).gather(each)
        if (name := each.source.name) in updates
        else each
        for each in objective.observations.gathers
    ]
    survey = with_sources(objective.solver.survey, [each.source for each in gathers])
    observed = replace(objective.observed, gathers=gathers)
    return replace(objective, solver=objective.solver.with_survey(survey), observed=observed)
