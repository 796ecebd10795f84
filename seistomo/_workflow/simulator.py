"""Whole surveys: every source of an evaluation, spread over the workers."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seistomo._misfit.comparison import Comparison, Fit, Score
from seistomo._solver.grid import Grid
from seistomo._solver.medium import Discretisation
from seistomo._solver.sensitivity import Sensitivity
from seistomo._solver.shot import Engine, Shot
from seistomo._solver.simulation import Wanted, plan_gradient
from seistomo._workflow import tasks
from seistomo._workflow.pool import Pool, open_pool
from seistomo._workflow.resources import Resources

_log = logging.getLogger(__name__)

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Evaluation:
    scores: list[Score]
    gradient: dict[str, np.ndarray]
    illumination: np.ndarray
    held_out: list[Score]


@dataclass
class Simulator:
    pool: Pool
    engine: Engine
    solves: int = 0
    """Forward and adjoint runs so far."""
    on_source: Callable[[], object] = lambda: None
    _planned: Grid | None = None

    def seismograms(self, on: Discretisation, shots: Sequence[Shot]) -> Iterator[np.ndarray]:
        return self._each(tasks.seismograms, tasks.Job(on.medium, self.engine), shots)

    def fits(self, on: Discretisation, comparisons: Sequence[Comparison]) -> list[Fit]:
        return list(self._each(tasks.fit, tasks.Job(on.medium, self.engine), comparisons))

    def scores(self, on: Discretisation, comparisons: Sequence[Comparison]) -> list[Score]:
        return list(self._each(tasks.score, tasks.Job(on.medium, self.engine), comparisons))

    def gradient(
        self,
        on: Discretisation,
        comparisons: Sequence[Comparison],
        wanted: Wanted,
        held_out: Sequence[Comparison] = (),
    ) -> Evaluation:
        """Summed in the sources' order, so the result does not depend on the number of workers.

        The held-out sources are only scored. They come last, when workers would else be idle.
        """
        self._forecast(on, [each.shot for each in comparisons], wanted)
        job = tasks.Job(on.medium, self.engine, wanted)
        items = [(each, True) for each in comparisons] + [(each, False) for each in held_out]
        scores, fitted = [], len(comparisons)
        total: Sensitivity | None = None
        for score, sensitivity in self._each(tasks.sensitivity, job, items):
            scores.append(score)
            if sensitivity:
                total = total.plus(sensitivity) if total else sensitivity
                self.solves += 1
            del sensitivity  # before the next source needs its memory
        assert total
        lit = on.illumination(total.illumination) if wanted.illumination else total.illumination
        return Evaluation(scores[:fitted], on.gradient(total), lit, scores[fitted:])

    def _forecast(self, on: Discretisation, shots: Sequence[Shot], wanted: Wanted) -> None:
        """Once for each grid. A budget that cannot be met is refused here, before any work."""
        if self._planned == on.medium.grid:
            return
        self._planned = on.medium.grid
        plans = [plan_gradient(on.medium, shot, self.engine, wanted) for shot in shots]
        repeats = max(plan.reversal.repeats for plan in plans)
        again = f", and simulate parts of each source {repeats} times" if repeats > 1 else ""
        _log.info(f"Each worker should peak at {max(p.peak for p in plans) / 1e6:.0f} MB{again}.")

    def _each(
        self, task: Callable[[tasks.Job, _Item], _Result], job: tasks.Job, items: Sequence[_Item]
    ) -> Iterator[_Result]:
        return map(self._counted, self.pool.map(task, job, items))

    def _counted(self, result: _Result) -> _Result:
        self.solves += 1
        self.on_source()
        return result


@contextmanager
def open_simulator(resources: Resources, sources: int, work: float) -> Iterator[Simulator]:
    """`work` is the number of cell updates in prospect."""
    workers, engine = resources.shared_out(sources, work)
    with open_pool(workers, resources.scheduler) as pool:
        yield Simulator(pool, engine)
