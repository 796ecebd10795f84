"""The stages of an inversion, one after another."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from seistomo._base.model import Model
from seistomo._base.progress import progress_bar
from seistomo._inverse.lbfgs import Lbfgs
from seistomo._misfit.comparison import Fit
from seistomo._misfit.measure import Measure
from seistomo._workflow.conditioning import conditioning
from seistomo._workflow.fingerprint import fingerprint
from seistomo._workflow.folder import Folder
from seistomo._workflow.objective import Found, Objective, mean_correlation, resolved, total_misfit
from seistomo._workflow.plan import Plan
from seistomo._workflow.resources import Resources
from seistomo._workflow.simulator import Simulator, open_simulator
from seistomo._workflow.state import Iteration, State

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Outcome:
    plan: Plan
    model: Model
    history: Sequence[Iteration]
    before: Sequence[Fit]
    after: Sequence[Fit]
    """Of the start and the final model, both by the last stage's measure."""
    solves: int

    @property
    def measures(self) -> list[Measure]:
        """As each stage applied its own."""
        spacings = {line.stage: line.spacing for line in self.history}
        return [
            resolved(stage.measure, self.model, spacings[n])
            for n, stage in enumerate(self.plan.stages, 1)
        ]


def invert(plan: Plan, resources: Resources, folder: Folder | None) -> Outcome:
    """Run a plan, or what is left of it."""
    unknowns, start = plan.unknowns, plan.unknowns.start
    work = [Objective.of(plan, stage.measure, start).work(start) for stage in plan.stages]
    resumed = folder.resume(plan) if folder else None
    state = resumed or State(fingerprint(plan), np.zeros(unknowns.free.shape))
    total = float(np.dot(work, [stage.iterations + 1 for stage in plan.stages]))
    done = sum(work[line.stage - 1] for line in state.history)

    with (
        open_simulator(resources, len(plan.observations.gathers), total - done) as simulator,
        progress_bar("Inverting", total, done) as advance,
    ):
        for number in range(max(len(state.stages), 1), len(plan.stages) + 1):
            for line in _run_stage(plan, number, state, simulator):
                state.history.append(line)
                if folder:
                    folder.keep(state, unknowns.model(state.x))
                _log.info(_describe(line))
                advance(work[number - 1])
        model = unknowns.model(state.x)
        last = Objective.of(plan, plan.stages[-1].measure, model, state.history[-1].spacing)
        before, after = last.fits(simulator, start), last.fits(simulator, model)
        return Outcome(plan, model, state.history, before, after, simulator.solves)


def _run_stage(plan: Plan, number: int, state: State, simulator: Simulator) -> Iterator[Iteration]:
    """Bring the state through a stage, and yield whenever it has changed."""
    stage, unknowns, begun = plan.stages[number - 1], plan.unknowns, number == len(state.stages)
    remaining = range(state.iterations_done(number) + 1, stage.iterations + 1)
    if begun and (not remaining or number in state.stalled):
        return
    model = unknowns.model(state.x)
    objective = Objective.of(
        plan, stage.measure, model, state.history[-1].spacing if begun else None
    )
    _log.info(
        f"Stage {number} of {len(plan.stages)}: {stage.measure.band_name}, on a grid of "
        f"{objective.grid.spacing:.4g} m."
    )

    def line(iteration: int, point: Found) -> Iteration:
        evaluation, held = point.detail, point.detail.held_out
        return Iteration(
            number,
            iteration,
            point.value,
            mean_correlation(evaluation.scores),
            total_misfit(held) if held else None,
            mean_correlation(held) if held else None,
            objective.grid.spacing,
        )

    here = objective.evaluate(simulator, state.x)
    if not begun:
        state.stages.append(stage.identity)
        state.pairs, state.illumination = [], here.detail.illumination
        state.wavelength = objective.wavelength(model)
        yield line(0, here)

    precondition = conditioning(unknowns, state.illumination, state.wavelength, stage.smoothing)
    optimiser = Lbfgs(partial(objective.attempt, simulator), precondition, state.pairs)
    for iteration in remaining:
        if (there := optimiser.step(here)) is None:
            _log.info(f"No step lowers the misfit any further: stage {number} ends here.")
            state.stalled.append(number)
            return
        here, state.x = there, there.x
        yield line(iteration, here)


def _describe(line: Iteration) -> str:
    fitted = f"{line.iteration:4}  misfit {line.misfit:.5g}, correlation {line.correlation:.3f}"
    if line.held_out_correlation is None:
        return fitted
    return f"{fitted}, held out {line.held_out_correlation:.3f}"
