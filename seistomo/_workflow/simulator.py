"""Whole surveys: every source of an evaluation, spread over the workers."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from seistomo._cluster.pool import Call
from seistomo._misfit.comparison import Comparison, Fit, Score
from seistomo._solver.grid import Grid
from seistomo._solver.medium import Discretisation
from seistomo._solver.shot import Shot
from seistomo._solver.simulation import Wanted
from seistomo._workflow import tasks
from seistomo._workflow.journal import Journal, Page
from seistomo._workflow.resources import Resources
from seistomo._workflow.summation import summed
from seistomo._workflow.workers import Workers, open_workers

_log = logging.getLogger(__name__)

_Item = TypeVar("_Item", Shot, Comparison)
_Result = TypeVar("_Result")

_NOTHING = Wanted(())


@dataclass(frozen=True, eq=False)
class Evaluation:
    scores: list[Score]
    gradient: dict[str, np.ndarray]
    illumination: np.ndarray
    held_out: list[Score]
    page: Page


@dataclass
class Simulator:
    workers: Workers
    journal: Journal
    solves: int = 0
    """Forward and adjoint runs so far."""
    on_source: Callable[[], object] = lambda: None
    _planned: Grid | None = None

    def seismograms(self, on: Discretisation, shots: Sequence[Shot]) -> list[np.ndarray]:
        return self._each(tasks.seismograms, on, shots)

    def fits(self, on: Discretisation, comparisons: Sequence[Comparison]) -> list[Fit]:
        return self._each(tasks.fit, on, comparisons)

    def scores(self, on: Discretisation, comparisons: Sequence[Comparison]) -> list[Score]:
        return self._each(tasks.score, on, comparisons)

    def gradient(
        self,
        on: Discretisation,
        fitted: Sequence[Comparison],
        wanted: Wanted,
        held_out: Sequence[Comparison] = (),
    ) -> Evaluation:
        """The held-out sources are only scored. They come last, when workers would else be idle."""
        ordered = [*_longest_first(fitted), *_longest_first(held_out)]
        job = self._job(on, ordered, wanted, len(fitted))
        self._forecast(job, fitted)
        calls = [
            _call(partial(tasks.contribute, range(n, n + 1), n < len(fitted)), job, each)
            for n, each in enumerate(ordered)
        ]

        def adding(whole: range, parts: list[range]) -> Call:
            name = f"the sum from {calls[whole[0]].name} to {calls[whole[-1]].name}"
            return Call(name, partial(tasks.add, job.page, whole, parts))

        for number in summed(self.workers.pool, job.page, calls, adding):
            self._count(calls[number], 2 if number < len(fitted) else 1)
        total = tasks.Share.read(job.page, range(len(calls)))
        if not self.journal.lasts:
            self.journal.clear()

        scores, found = dict(zip(ordered, total.scores, strict=True)), total.sensitivity
        assert found
        lit = on.illumination(found.illumination) if wanted.illumination else found.illumination
        ours, others = ([scores[each] for each in some] for some in (fitted, held_out))
        return Evaluation(ours, on.gradient(found), lit, others, job.page)

    def _each(
        self,
        task: Callable[[range, tasks.Job, _Item], _Result],
        on: Discretisation,
        items: Sequence[_Item],
    ) -> list[_Result]:
        job, results = self._job(on, items, _NOTHING, 0), {}
        entries = {item: range(n, n + 1) for n, item in enumerate(items)}
        known = {item for item in items if job.page.holds(entries[item])}
        calls = (_call(partial(task, entries[each]), job, each) for each in _longest_first(items))
        for call, result in self.workers.pool.completed(deque(calls)):
            results[call.inputs[1]] = result
            self._count(call, call.inputs[1] not in known)
        return [results[item] for item in items]

    def _job(
        self, on: Discretisation, items: Sequence[object], wanted: Wanted, fitted: int
    ) -> tasks.Job:
        medium, engine = on.medium, self.workers.engine
        shared = vars(medium) | {"body": [medium.scheme, medium.body.packed, medium.body.rates]}
        page = self.journal.page([*shared.values(), wanted, fitted, engine.driver], items)
        return tasks.Job(medium, engine, page, wanted)

    def _forecast(self, job: tasks.Job, fitted: Sequence[Comparison]) -> None:
        """Once for each grid. A budget that cannot be met is refused here, before any work."""
        if self._planned == job.medium.grid:
            return
        self._planned = job.medium.grid
        hardest = {_longest_first(fitted)[0], max(fitted, key=lambda c: c.observed.traces.size)}
        plans = self.workers.pool.results([_call(tasks.forecast, job, each) for each in hardest])
        repeats, peak = max(p.reversal.repeats for p in plans), max(p.peak for p in plans)
        again = f", and simulate parts of each source {repeats} times" if repeats > 1 else ""
        holder = "GPU" if job.engine.driver == "gpu" else "worker"
        _log.info(f"Each {holder} should peak at {peak / 1e6:.0f} MB{again}.")

    def _count(self, call: Call, solves: int) -> None:
        self.solves += solves
        self.on_source()
        _log.debug(f"Finished {call.name}.")


@contextmanager
def open_simulator(
    resources: Resources, sources: int, work: float, journal: Path | None = None
) -> Iterator[Simulator]:
    """With a `journal`, what has been simulated outlasts an interruption."""
    with open_workers(resources, sources, work) as workers:
        folder = journal.absolute() if journal else workers.folder / "sums"
        yield Simulator(workers, Journal(folder, lasts=bool(journal)))


def _call(function: Callable[..., object], job: tasks.Job, item: Shot | Comparison) -> Call:
    return Call(f"source {_shot(item).source.name}", function, (job, item))


def _longest_first(items: Sequence[_Item]) -> list[_Item]:
    return sorted(items, key=lambda item: -_shot(item).times.end)


def _shot(item: Shot | Comparison) -> Shot:
    return item if isinstance(item, Shot) else item.shot
