"""Running an inversion: its stages one after another, and the iterations of each."""

from __future__ import annotations

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seistomo._base.errors import InputError, InstabilityError, InvalidModelError, listed
from seistomo._base.formatting import traveltime_text
from seistomo._base.progress import progress_bar
from seistomo.inversion.convergence import MOST_ITERATIONS, has_converged
from seistomo.inversion.data_misfit import (
    DataMisfit,
    has_absurd_amplitudes,
    mean_correlation,
    misleading_fraction,
    total_misfit,
    warn_of_cycle_skipping,
    warn_of_wrong_amplitudes,
)
from seistomo.inversion.fingerprint import fingerprint, stage_identity
from seistomo.inversion.folder import Folder
from seistomo.inversion.objective import Objective
from seistomo.inversion.plan import DEFAULT_WEIGHTS, Plan, Stage, expected_iterations, make_plan
from seistomo.inversion.preconditioner import choose_preconditioner, smoothing_lengths
from seistomo.inversion.result import Outcome, Result, conclude
from seistomo.inversion.scores import (
    ValidationScore,
    first_break_rms,
    score_validation,
)
from seistomo.inversion.stage_setup import set_up_stage
from seistomo.inversion.state import Iteration, State
from seistomo.inversion.weight_selection import LCurvePoint, WeightSweep, select_weight
from seistomo.misfit.settings import MisfitSettings
from seistomo.model.model import Model
from seistomo.optimize import OPTIMISERS
from seistomo.optimize.optimiser import Iterate, Optimiser, OptimiserState
from seistomo.solver.result_cache import ResultCache
from seistomo.solver.simulator import Evaluation

_log = logging.getLogger(__name__)

_ENCODINGS_AVERAGED = 10
"""The iterations over which the noisy misfit of supershots is averaged to test convergence."""

Callback = Callable[[Iteration, Model], object]


def invert(
    objective: Objective,
    model: Model | None = None,
    *,
    iterations: int | None = None,
    optimiser: str | type[Optimiser[Any]] | None = None,
    stages: Sequence[Stage] | None = None,
    callback: Callback | None = None,
    out: str | Path | None = None,
    fit_sources: Sequence[str] = (),
    weight_rule: str | None = None,
    weights: Sequence[float] = DEFAULT_WEIGHTS,
    validation: Collection[str] = (),
    validation_iterations: int | None = None,
) -> Result:
    """Run a full-waveform inversion.

    Each gradient is divided by the illumination and smoothed over a fraction of the shortest
    wavelength before the optimiser uses it. Progress is logged to the logger "seistomo".

    Parameters
    ----------
    objective : Objective
        The function to minimise.
    model : Model, optional
        The starting model. The default is the objective's `start`.
    iterations : int, optional
        The iterations of an inversion in one stage. By default it runs until it converges.
    optimiser : str or subclass of Optimiser, optional
        The optimiser of an inversion in one stage. The default is "l-bfgs".
    stages : sequence of Stage, optional
        The stages of a multiscale inversion, each with its own band, iterations and optimiser.
    callback : callable, optional
        It is called as ``callback(iteration, model)`` at the start of each stage and after each
        iteration, with that `Iteration` of the history. It may raise `StopIteration` to end the
        inversion there.
    out : str or pathlib.Path, optional
        A folder in which to keep each iteration and the final `model.h5`. The same call then
        resumes an inversion that was stopped. Without it, nothing is written.
    fit_sources : sequence of str
        The parameters of each source to invert for before each stage: "force", "position" or only
        "depth", "time", and the moment tensor. That is "moment" for all six components, or else
        "deviatoric" or "double-couple". With "fixed-magnitude" too, it keeps its size.
    weight_rule : {"discrepancy", "l-curve", "held-out"}, optional
        The last stage is run with each of `weights` on the regularisation, and this rule selects
        one of the models.
    weights : sequence of float
        The weights among which the rule selects.
    validation : collection of str
        The names of sources that are held out and scored in all of `stages`, and are then fitted
        with the others in one added stage, which has the last one's settings. A source that is also
        in the objective's `holdout` is never fitted.
    validation_iterations : int, optional
        The iterations of that stage. The default is a third of the last stage's, and at least 3, or
        until it converges if the last stage has no count. With 0, or if no stage has any
        iterations, the stage is not added.

    Returns
    -------
    Result
        The final model, the verdict on it, and the history.

    Examples
    --------
    >>> from seistomo import Solver, Survey, Wavelet
    >>> start = Model.from_arrays("acoustic", 10.0, vp=np.full((31, 16), 1500.0))
    >>> survey = Survey([(50, 40)], [(250, 20), (250, 100)], Wavelet.ricker(15), 0.4, 0.004)
    >>> with Solver(survey, spacing=10.0) as solver:
    ...     observed = solver.forward(start.replace(vp=1530))
    ...     result = invert(Objective(solver, observed), start, iterations=3)
    >>> result.misfit < 0.1 * result.history[0].misfit
    True
    """
    if not isinstance(objective, Objective):
        raise InputError(f"`objective` is a {type(objective).__name__}. Give an Objective.")
    if stages is None:
        stages = [Stage(iterations=iterations, optimiser=optimiser or Stage.optimiser)]
    elif iterations is not None or optimiser is not None:
        raise InputError("With `stages`, give `iterations` and `optimiser` to each Stage instead.")
    objective = objective if model is None else replace(objective, start=model)
    plan = make_plan(
        objective, stages, fit_sources, weight_rule, weights, validation, validation_iterations
    )
    folder = None if out is None else Folder(Path(out))
    with folder.in_use() if folder else nullcontext():
        result = run_plan(plan, folder, callback).result
        if folder:
            folder.save_final(result.model, result.verdict)
            folder.delete_cache()
    is_good = result.verdict.level == "good"
    _log.log(logging.INFO if is_good else logging.WARNING, f"Verdict: {result.verdict}")
    return result


def run_plan(plan: Plan, folder: Folder | None, callback: Callback | None = None) -> Outcome:
    """Run a plan, or what a folder's stored state leaves of it, and check the result."""
    unknowns = plan.objective.unknowns
    given = {each.source.name: each.source for each in plan.objective.observations.gathers}
    with run_stages(plan, folder, callback) as run:
        objective = run.objective
        if objective.subset is not plan.objective.subset:  # Every source counts in the verdict.
            objective = replace(objective, subset=plan.objective.subset)
        result, before, after = conclude(objective, unknowns, run.state, given)
    return Outcome(
        result,
        run.plan,
        run.applied,
        run.sweep,
        before,
        after,
        objective.holdout,
        run.state.q_factors,
    )


class _Run(NamedTuple):
    """A plan's last objective and final state. The rest is as in an `Outcome`."""

    objective: Objective
    state: State
    plan: Plan
    applied: Sequence[MisfitSettings]
    sweep: WeightSweep | None


@contextmanager
def run_stages(plan: Plan, folder: Folder | None, callback: Callback | None) -> Iterator[_Run]:
    """Run a plan's stages, and keep the workers and the result cache for the block that follows."""
    unknowns, simulator = plan.objective.unknowns, plan.objective.solver.simulator
    numbers = range(1, len(plan.stages) + 1)
    work = [plan.objective_at_start(n).unpicked_misfit.work(unknowns.start) for n in numbers]
    state = (folder and folder.resume(plan)) or State(fingerprint(plan), unknowns.initial)
    state.planned = [stage.iterations for stage in plan.stages]
    total = float(np.dot(work, [expected_iterations(each) + 1 for each in state.planned]))
    done = sum(work[line.stage - 1] for line in state.history)
    sources = len(plan.objective.observations.gathers)
    sources *= 6 if plan.fit_sources else 1  # The parts of a mechanism are simulated side by side.
    cache = ResultCache(folder.result_cache.absolute()) if folder else None
    callbacks = [_log_iteration, *filter(None, [callback])]

    applied, objective, sweep, is_stopped = [], plan.objective, None, False
    with (
        simulator.long_job(sources, total - done, cache),
        progress_bar("Inverting", total, done) as advance,
    ):
        for number in numbers:
            objective = _next_objective(plan, number, objective, state, folder)
            fitted = replace(plan.objective, solver=objective.solver, observed=objective.observed)
            plan = replace(plan, objective=replace(fitted, start=objective.start))
            applied.append(objective.data_misfit.settings)
            for point in _run_stage(plan, number, objective, state):
                model = objective.unknowns.model(state.x)
                if folder and cache:
                    folder.save(state, model)
                    cache.clear(keep=point.detail.entry if point else None)
                if point:
                    advance(work[number - 1])
                    is_stopped = _notify(callbacks, state.history[-1], model)
                    if is_stopped := is_stopped or _is_hopeless(point, objective, state):
                        break
            if number == plan.last_listed and state.weight:
                sweep = WeightSweep(_l_curve(plan, state), state.weight, objective.noise.misfit)
            if is_stopped:
                break
        yield _Run(objective, state, plan, applied, sweep)


def _next_objective(
    plan: Plan, number: int, previous: Objective, state: State, folder: Folder | None
) -> Objective:
    """Return a stage's objective. All the stages of a weight sweep share a grid and windows."""
    if number > plan.last_listed:
        if number > len(state.stages):
            model = previous.unknowns.model(state.x)
            state.validation = score_validation(previous, model, plan.validation, number - 1)
        if state.validation:
            _log_validation(state.validation)
    first_of_sweep = plan.last_listed - plan.sweep_length
    if not first_of_sweep < number <= plan.last_listed:
        return set_up_stage(plan, number, state, folder)
    if number > len(state.stages):
        state.sweep[number - first_of_sweep - 1 :] = [state.x]
        if number == plan.last_listed:
            assert plan.weight_rule
            points = _l_curve(plan, state)
            best = select_weight(plan.weight_rule, points, previous.noise.misfit)
            state.x, state.weight = state.sweep[best], points[best].weight
            _log_selection(plan.weight_rule, points, best)
    return replace(previous, weight=plan.stages[number - 1].weight or state.weight or 1.0)


def _run_stage(
    plan: Plan, number: int, objective: Objective, state: State
) -> Iterator[Iterate[Evaluation] | None]:
    """Bring the state through a stage. Whenever it changes, yield the new iterate, if any."""
    stage, misfit, unknowns = plan.stages[number - 1], objective.data_misfit, objective.unknowns
    has_begun = number <= len(state.stages)
    limit = MOST_ITERATIONS if stage.iterations is None else stage.iterations
    remaining = range(state.iterations_done(number) + 1, limit + 1)
    if state.has_ended(number, stage.iterations):
        return
    if number in state.converged:  # It has since been given a count that takes it further.
        state.converged.remove(number)
    _log.info(
        f"Stage {number} of {len(plan.stages)}: {misfit.settings.band_name}, on a grid of "
        f"{misfit.grid}." + " It fits the validation sources too." * (number > plan.last_listed)
    )
    current = None
    if remaining.start == 1:  # After an interruption, the result cache holds this very evaluation.
        current = objective.evaluate(state.x, illumination=True, held_out=True)
        if not has_begun:
            warn_of_cycle_skipping(current.detail.fitted, misfit.settings)
            warn_of_wrong_amplitudes(current.detail.fitted, misfit)
            if number == 1:
                state.cycle_skipped = misleading_fraction(current.detail.fitted, misfit.settings)
            state.stages.append(stage_identity(plan, number))
            state.optimiser, state.illumination = OptimiserState(), current.detail.illumination
            state.wavelength = misfit.wavelength(unknowns.model(state.x))
            state.history.append(_record(number, 0, objective, misfit, current))
            yield current
        elif has_absurd_amplitudes(current.detail.fitted, misfit):  # It was stopped for that.
            yield current
    if not remaining:
        return

    preconditioner_for = choose_preconditioner(
        unknowns,
        state.illumination,
        state.wavelength,
        smoothing_lengths(stage.smoothing),
        objective.penalty_term,
        stage.vp_vs_correlation,
        stage.follow_interfaces,
        stage.smoothing_depth,
    )
    method = OPTIMISERS[stage.optimiser] if isinstance(stage.optimiser, str) else stage.optimiser
    for iteration in remaining:
        batch = _batch_of(stage, misfit, iteration)
        if batch is not misfit:  # A curvature pair needs two gradients of the same sources.
            current = objective.evaluate(state.x, batch)
        current = current or objective.evaluate(state.x, held_out=True)
        evaluate, precondition = partial(_try, objective, batch), preconditioner_for(current)
        optimiser = method(evaluate, precondition.apply, state.optimiser, objective.step_scale)
        if (current := optimiser.step(current)) is None:
            _log_stall(number, iteration)
            state.stalled.append(number)
            yield None
            return
        state.x = current.x
        state.history.append(_record(number, iteration, objective, batch, current))
        if stage.iterations is None and (iteration == limit or _has_converged(stage, batch, state)):
            state.converged.append(number)
        yield current
        if number in state.converged:
            return


def _batch_of(stage: Stage, misfit: DataMisfit, iteration: int) -> DataMisfit:
    """Return the misfit that one iteration lowers: a mini-batch's, the supershots' or the whole."""
    if not stage.supershots:
        return misfit.mini_batch(stage.batch, iteration) if stage.batch else misfit
    batch = misfit.encoded(stage.supershots, iteration)
    used = sum(
        len(each.observed.channels) * len(each.observed.source.points) for each in batch.fitted
    )
    if iteration == 1 and (lost := sum(len(e.observed.channels) for e in misfit.fitted) - used) > 0:
        _log.info(f"{lost} traces are left out, as other shots of their supershots lack them.")
    return batch


def _has_converged(stage: Stage, batch: DataMisfit, state: State) -> bool:
    number = state.history[-1].stage
    misfits = [line.misfit for line in state.history if line.stage == number]
    batches = _ENCODINGS_AVERAGED if stage.supershots else round(1 / batch.fraction)
    if is_converged := has_converged(misfits, batches):
        _log.info(f"The misfit has stopped falling, so stage {number} ends here.")
    return is_converged


def _try(objective: Objective, misfit: DataMisfit, x: np.ndarray) -> Iterate[Evaluation] | None:
    """Evaluate a trial step, or return None if its model cannot be simulated."""
    try:
        return objective.evaluate(x, misfit, held_out=True)
    except (InstabilityError, InvalidModelError):
        return None


def _record(
    stage: int, iteration: int, objective: Objective, misfit: DataMisfit, point: Iterate[Evaluation]
) -> Iteration:
    fitted, held_out, penalty = point.detail.fitted, point.detail.held_out, objective.penalty_term
    return Iteration(
        stage,
        iteration,
        total_misfit(fitted) / misfit.fraction,
        mean_correlation(fitted),
        total_misfit(held_out) if held_out else None,
        mean_correlation(held_out) if held_out else None,
        misfit.grid.spacing,
        float(penalty.penalty(point.x)[0]) if penalty else None,
        *first_break_rms(objective, objective.unknowns.model(point.x)),
    )


def _is_hopeless(point: Iterate[Evaluation], objective: Objective, state: State) -> bool:
    """Return whether a stage begins with amplitudes so wrong that iterating would be futile."""
    if state.history[-1].iteration or not objective.unknowns.names:
        return False
    if is_absurd := has_absurd_amplitudes(point.detail.fitted, objective.data_misfit):
        _log.warning("No model can make up for such amplitudes, so the inversion stops here.")
    return is_absurd


def _notify(callbacks: Sequence[Callback], line: Iteration, model: Model) -> bool:
    """Call each callback, and return whether one of them asked to stop."""
    try:
        for callback in callbacks:
            callback(line, model)
    except StopIteration:
        return True
    return False


def _log_iteration(line: Iteration, model: Model) -> None:
    text = f"{line.iteration:4}  misfit {line.misfit:.5g}, correlation {line.correlation:.3f}"
    if line.held_out_correlation is not None:
        text += f", held out {line.held_out_correlation:.3f}"
    if line.first_break_rms is not None:
        text += f"; picks {traveltime_text(line.first_break_rms)} RMS"
    if line.held_out_first_break_rms is not None:
        text += f", held out {traveltime_text(line.held_out_first_break_rms)}"
    _log.info(text)


def _log_stall(stage: int, iteration: int) -> None:
    if iteration > 1:
        _log.info(f"No step lowers the misfit any further: stage {stage} ends here.")
    else:
        _log.warning(
            f"Stage {stage} leaves the model as it was, because no step lowers the misfit. Unless "
            "the model fits already, the gradient is probably wrong: check it with `verify`."
        )


def _log_validation(score: ValidationScore) -> None:
    text = (
        f"Before the validation sources ({listed(score.correlations)}) are fitted, the model "
        f"predicts them with a correlation of {score.correlation:.3f}"
    )
    if score.first_break_rms is not None:
        text += f", and their picks to {traveltime_text(score.first_break_rms)} RMS"
    _log.info(f"{text}.")


def _l_curve(plan: Plan, state: State) -> list[LCurvePoint]:
    """Return the point of the L-curve at which each stage of the weight sweep ended."""
    last = {line.stage: line for line in state.history}
    lines = (last[plan.last_listed - n] for n in range(plan.sweep_length, 0, -1))
    return [
        LCurvePoint(
            plan.stages[e.stage - 1].weight or 0, e.misfit, e.penalty or 0, e.held_out_misfit
        )
        for e in lines
    ]


def _log_selection(rule: str, points: Sequence[LCurvePoint], best: int) -> None:
    _log.info(f"The {rule} rule gives the prior a weight of {points[best].weight:g}.")
    if best in (0, len(points) - 1):
        _log.warning(
            "That is the end of those tried. Widen `weights` or, if no model reaches the noise, "
            "raise `modelling_error`."
        )
