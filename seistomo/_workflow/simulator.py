"""Whole surveys: every source of an evaluation, spread over the workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from seistomo._misfit.comparison import Comparison, Fit, Score
from seistomo._solver.medium import Discretisation
from seistomo._solver.simulation import Engine, Shot, snapshot_plan
from seistomo._workflow import tasks
from seistomo._workflow.pool import Pool, open_pool
from seistomo._workflow.resources import Resources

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
        parameters: Sequence[str],
        held_out: Sequence[Comparison] = (),
    ) -> Evaluation:
        """Summed in the sources' order, so the result does not depend on the number of workers.

        The held-out sources are only scored. They come last, when workers would else be idle.
        """
        for comparison in comparisons:  # refuses a budget before any work
            snapshot_plan(on.medium, comparison.shot, self.engine)
        in_mass_alone = {"acoustic": {"vp"}}.get(on.medium.physics, set())
        job = tasks.Job(on.medium, self.engine, moduli=not set(parameters) <= in_mass_alone)
        scores, image, squares = [], np.zeros(1), np.zeros(1)
        items = [(each, True) for each in comparisons] + [(each, False) for each in held_out]
        for score, sensitivity in self._each(tasks.sensitivity, job, items):
            scores.append(score)
            if sensitivity:
                image, squares = image + sensitivity.image, squares + sensitivity.illumination
                self.solves += 1
        every, fitted = on.gradient(image), len(comparisons)
        gradient = {name: every[name] for name in parameters}
        return Evaluation(scores[:fitted], gradient, on.illumination(squares), scores[fitted:])

    def _each(
        self, task: Callable[[tasks.Job, _Item], _Result], job: tasks.Job, items: Sequence[_Item]
    ) -> Iterator[_Result]:
        for result in self.pool.map(task, job, items):
            self.solves += 1
            self.on_source()
            yield result


@contextmanager
def open_simulator(resources: Resources, sources: int, work: float) -> Iterator[Simulator]:
    """`work` is the number of cell updates in prospect."""
    workers, engine = resources.shared_out(sources, work)
    with open_pool(workers, resources.scheduler) as pool:
        yield Simulator(pool, engine)
