"""Running every source of an evaluation on the workers, and summing their gradients."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from threading import RLock
from typing import Any, TypeVar

import numpy as np

from seistomo._base.progress import progress_bar
from seistomo.model.files import Arrays
from seistomo.parallel.pool import Call
from seistomo.solver import tasks
from seistomo.solver.adjoint_sources import AdjointSource, FixedAdjointSource, MisfitValue
from seistomo.solver.divided import AnyDiscretisation, Direction, DividedJob
from seistomo.solver.grid import Grid
from seistomo.solver.medium import Discretisation, Sensitivity
from seistomo.solver.plausibility import PlausibilityChecks
from seistomo.solver.resources import Resources
from seistomo.solver.result_cache import CacheEntry, ResultCache
from seistomo.solver.shot_groups import GroupingPool, group_size
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.source_gradients import SourceGradient
from seistomo.solver.summation import subranges, sum_on_workers
from seistomo.solver.tasks import AnyJob, Job, PartialGradient, shot_of
from seistomo.solver.workers import WorkerManager, Workers
from seistomo.survey.shot import Shot

_log = logging.getLogger(__name__)

_Item = TypeVar("_Item", bound=Shot | AdjointSource)
_Source = TypeVar("_Source", bound=AdjointSource)
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The misfit of each source in one model, and the gradient of their sum."""

    fitted: list[MisfitValue]
    held_out: list[MisfitValue]
    gradient: dict[str, np.ndarray] = field(default_factory=dict)
    illumination: np.ndarray = field(default_factory=lambda: np.zeros(0))
    sensitivity: Sensitivity | None = None
    """The gradient by the cells' coefficients, which the full Hessian needs."""
    entry: CacheEntry | None = None
    """Where the result cache holds this evaluation."""


class Simulator:
    """Runs batches of shots on a pool of workers that stays up from one batch to the next.

    Several solvers may share one simulator. Their batches then run one after another.
    """

    def __init__(self, resources: Resources, sources: int = 1):
        self.workers = WorkerManager(resources, sources)
        self.solves = 0
        """The forward, tangent and adjoint runs so far."""
        self.plausibility = PlausibilityChecks()
        self._cache: ResultCache | None = None
        self._is_in_long_job = False
        self._count_source: Callable[[], object] = lambda: None
        self._forecast_grid: Grid | None = None
        self._lock = RLock()

    def close(self) -> None:
        """Stop the workers."""
        with self._lock:
            self.workers.stop()
            self._forecast_grid = None

    @contextmanager
    def long_job(
        self, sources: int, work: float, cache: ResultCache | None = None
    ) -> Iterator[None]:
        """Announce many batches, with `work` cell updates in all, whose progress the caller shows.

        With a `cache`, each finished source outlasts an interruption.
        """
        before = self._is_in_long_job, self._cache
        with self._lock:
            self.workers.ready_for(sources, work)
        self._is_in_long_job, self._cache = True, cache
        try:
            yield
        finally:
            self._is_in_long_job, self._cache = before

    def completed(self, calls: Sequence[Call], work: float) -> Iterator[tuple[Call, Any]]:
        """Run other calls than simulations on the workers, and yield each with its result."""
        with self._lock:
            yield from self.workers.ready_for(len(calls), work).pool.completed(deque(calls))

    def seismograms(
        self, discretisation: AnyDiscretisation, shots: Sequence[Shot]
    ) -> list[np.ndarray]:
        """Return each shot's seismograms, as [channel, time]."""
        return self._map(tasks.seismograms, discretisation, shots)

    def process_seismograms(
        self,
        function: Callable[[_Source, np.ndarray], _Result],
        discretisation: AnyDiscretisation,
        sources: Sequence[_Source],
    ) -> list[_Result]:
        """Simulate each source, and apply a function to its seismograms on the worker."""
        return self._map(partial(tasks.process_seismograms, function), discretisation, sources)

    def born(
        self, discretisation: AnyDiscretisation, shots: Sequence[Shot], direction: Arrays
    ) -> list[np.ndarray]:
        """Return the perturbation of each shot's seismograms, J dm, for that of the model."""
        both = self._map(tasks.seismograms, discretisation, shots, 2, Direction(direction, True))
        return [np.split(each, 2)[1] for each in both]

    def time_step(self, discretisation: AnyDiscretisation, shot: Shot) -> float:
        """Return the time step, which for a divided grid the ranks have to find."""
        with self._batch(discretisation, [shot], runs=0) as workers:
            job = _job(workers, discretisation, GradientParameters(()))
            if isinstance(job, Job):
                return job.medium.time_step
            return float(*workers.pool.results([_call(tasks.time_step, job, shot)]))

    def source_gradients(
        self, discretisation: AnyDiscretisation, sources: Sequence[AdjointSource], initial: bool
    ) -> list[SourceGradient]:
        """Return the derivatives by each source's own parameters and, if asked, initial state."""
        return self._map(partial(tasks.by_source, initial), discretisation, sources, runs=2)

    def wavelet_gradients(
        self, discretisation: AnyDiscretisation, sources: Sequence[FixedAdjointSource]
    ) -> list[np.ndarray]:
        """Return the derivatives by the samples of each source's wavelet."""
        return self._map(tasks.by_wavelet, discretisation, sources)

    def gradient(
        self,
        discretisation: AnyDiscretisation,
        fitted: Sequence[AdjointSource],
        wanted: GradientParameters,
        held_out: Sequence[AdjointSource] = (),
    ) -> Evaluation:
        """Return every source's misfit, and the gradient of the fitted ones' sum.

        The held-out sources come last, when workers would otherwise be idle.
        """
        ordered = [*_longest_first(fitted), *_longest_first(held_out)]
        with self._batch(discretisation, ordered, runs=3) as workers:
            job = self._cached(_job(workers, discretisation, wanted), ordered, len(fitted))
            self._forecast_memory(workers, job, _grid_and_step(discretisation)[0], fitted)
            total = self._sum(workers, job, ordered, len(fitted))
        values, sensitivity = dict(zip(ordered, total.values, strict=True)), total.sensitivity
        assert sensitivity
        illumination = sensitivity.illumination
        return Evaluation(
            [values[each] for each in fitted],
            [values[each] for each in held_out],
            discretisation.gradient(sensitivity),
            discretisation.illumination(illumination) if wanted.illumination else illumination,
            sensitivity,
            job.entry,
        )

    def hessian_product(
        self,
        discretisation: AnyDiscretisation,
        fitted: Sequence[AdjointSource],
        direction: Arrays,
        exact_at: Evaluation | None = None,
    ) -> dict[str, np.ndarray]:
        """Apply the Gauss-Newton Hessian or, given the gradient at this model, the full one."""
        with self._batch(discretisation, fitted, runs=4) as workers:
            wanted = GradientParameters(list(direction))  # These are too many to be cached.
            job = _job(workers, discretisation, wanted, Direction(direction, bool(exact_at)))
            perturbed = self._sum(workers, job, _longest_first(fitted), len(fitted)).sensitivity
        assert perturbed
        if exact_at is None:
            return discretisation.gradient(perturbed)
        assert exact_at.sensitivity
        return discretisation.hessian_product(exact_at.sensitivity, perturbed, direction)

    def hessian_products(
        self,
        discretisation: AnyDiscretisation,
        groups: Sequence[Sequence[AdjointSource]],
        direction: Arrays,
    ) -> list[dict[str, np.ndarray]]:
        """Apply the Gauss-Newton Hessian of each group of sources separately."""
        return self.group_gradients(discretisation, groups, list(direction), direction)

    def group_gradients(
        self,
        discretisation: AnyDiscretisation,
        groups: Sequence[Sequence[AdjointSource]],
        parameters: Sequence[str],
        direction: Arrays | None = None,
    ) -> list[dict[str, np.ndarray]]:
        """Return each group's gradient or, along a `direction`, its Gauss-Newton product."""
        group_of: dict[object, int] = {s: n for n, group in enumerate(groups) for s in group}
        sources, runs = [source for group in groups for source in group], 4 if direction else 2
        totals = [PartialGradient([], None)] * len(groups)
        with self._batch(discretisation, sources, runs) as workers:
            along = Direction(direction, is_exact=False) if direction else None
            job = _job(workers, discretisation, GradientParameters(parameters), along)
            calls = (_call(partial(tasks.partial_gradient, True), job, each) for each in sources)
            for call, part in workers.pool.completed(deque(calls)):
                number = group_of[call.inputs[1]]
                totals[number] = totals[number].plus(part)
                self._finished(call, runs)
        return [discretisation.gradient(each.sensitivity) for each in totals if each.sensitivity]

    @contextmanager
    def _batch(
        self, discretisation: AnyDiscretisation, items: Sequence[_Item], runs: int
    ) -> Iterator[Workers]:
        """Yield workers that suit that many runs of each item, and show the batch's progress."""
        seconds = sum(shot_of(item).times.end - shot_of(item).times.start for item in items)
        grid, step = _grid_and_step(discretisation)
        work = runs * grid.cells * seconds / step
        with self._lock:
            if self._is_in_long_job:
                yield _in_groups(self.workers.ready_for(1, 0), discretisation, items)
                return
            workers = self.workers.ready_for(len(items), work)
            with progress_bar("Simulating", len(items)) as self._count_source:
                yield _in_groups(workers, discretisation, items)
            self._count_source = lambda: None

    def _map(
        self,
        task: Callable[[range, AnyJob, _Item], _Result],
        discretisation: AnyDiscretisation,
        items: Sequence[_Item],
        runs: int = 1,
        direction: Direction | None = None,
    ) -> list[_Result]:
        """Run a task of that many solves on each item, and return the results in their order."""
        nothing, results = GradientParameters(()), {}
        ranges = {item: range(n, n + 1) for n, item in enumerate(items)}
        with self._batch(discretisation, items, runs) as workers:
            job = self._cached(_job(workers, discretisation, nothing, direction), items, 0)
            cached = {item for item in items if job.entry and job.entry.holds(ranges[item])}
            calls = (
                _call(partial(task, ranges[each]), job, each) for each in _longest_first(items)
            )
            for call, result in workers.pool.completed(deque(calls)):
                results[call.inputs[1]] = result
                self._finished(call, 0 if call.inputs[1] in cached else runs)
        return [results[item] for item in items]

    def _sum(
        self, workers: Workers, job: Job | DividedJob, ordered: Sequence[AdjointSource], fitted: int
    ) -> PartialGradient:
        """Sum the partial gradients of the sources, of which the first `fitted` have one."""
        runs = 4 if job.is_second_order else 2
        solves = [runs if number < fitted else 1 for number in range(len(ordered))]
        if job.entry:
            return self._sum_through_files(workers, job, ordered, solves)
        if workers.folder is None:
            return self._sum_in_memory(workers, job, ordered, solves, range(len(ordered)))
        with CacheEntry.temporary(workers.folder) as entry:
            return self._sum_through_files(workers, replace(job, entry=entry), ordered, solves)

    def _sum_in_memory(
        self,
        workers: Workers,
        job: Job | DividedJob,
        ordered: Sequence[AdjointSource],
        solves: Sequence[int],
        sources: range,
    ) -> PartialGradient:
        """Sum in this process, in the workers' order, so that the result has the same bits."""
        total, parts = PartialGradient([], None), subranges(sources)
        if any(len(part) > 1 for part in parts):
            for part in parts:
                total = total.plus(self._sum_in_memory(workers, job, ordered, solves, part))
            return total
        at_once = workers.pool.size if isinstance(workers.pool, GroupingPool) else 1
        for first in range(0, len(sources), at_once):
            numbers = sources[first : first + at_once]
            calls = [
                _call(partial(tasks.partial_gradient, solves[n] > 1), job, ordered[n])
                for n in numbers
            ]
            total = reduce(PartialGradient.plus, workers.pool.results(calls), total)
            for number, call in zip(numbers, calls, strict=True):
                self._finished(call, solves[number])
        return total

    def _sum_through_files(
        self,
        workers: Workers,
        job: Job | DividedJob,
        ordered: Sequence[AdjointSource],
        solves: Sequence[int],
    ) -> PartialGradient:
        """Sum on the workers, which pass their results on through the job's cache entry."""
        entry = job.entry
        assert entry
        calls = [
            _call(partial(tasks.write_partial_gradient, range(n, n + 1), solves[n] > 1), job, each)
            for n, each in enumerate(ordered)
        ]

        def make_sum(whole: range, pieces: list[range]) -> Call:
            name = f"the sum from {calls[whole[0]].name} to {calls[whole[-1]].name}"
            return Call(name, partial(tasks.write_sum, entry, whole, pieces))

        for number in sum_on_workers(workers.pool, entry, calls, make_sum):
            self._finished(calls[number], solves[number])
        return PartialGradient.read(entry, range(len(calls)))

    def _cached(
        self, job: Job | DividedJob, items: Sequence[object], fitted: int
    ) -> Job | DividedJob:
        """Return a job with its entry in the result cache, if there is a cache."""
        if self._cache is None:
            return job
        return replace(job, entry=self._cache.entry([job.identity, fitted], items))

    def _forecast_memory(
        self, workers: Workers, job: AnyJob, grid: Grid, fitted: Sequence[AdjointSource]
    ) -> None:
        """Log the peak memory once for each grid, and refuse a budget that cannot be met."""
        if self._forecast_grid == grid:
            return
        largest = {_longest_first(fitted)[0], max(fitted, key=lambda each: len(each.shot.channels))}
        budgets = workers.pool.results([_call(tasks.memory_forecast, job, s) for s in largest])
        self._forecast_grid = grid
        repeats = max(each.schedule.repeats for each in budgets)
        peak = max(each.peak for each in budgets)
        again = f", and simulate parts of each source {repeats} times" if repeats > 1 else ""
        holder = "rank" if workers.backend.ranks else "worker"
        holder = "GPU" if workers.backend.name == "gpu" else holder
        _log.info(f"Each {holder} should peak at {peak / 1e6:.0f} MB{again}.")

    def _finished(self, call: Call, solves: int) -> None:
        self.solves += solves
        self._count_source()
        _log.debug(f"Finished {call.name}.")


def _in_groups(
    workers: Workers, discretisation: AnyDiscretisation, items: Sequence[_Item]
) -> Workers:
    """Return the workers, with a pool that groups the shots if their GPUs gain from that."""
    if not isinstance(discretisation, Discretisation):
        return workers
    size = group_size(discretisation.medium, list(map(shot_of, items)), workers.backend)
    return replace(workers, pool=GroupingPool(workers.pool, size)) if size > 1 else workers


def _job(
    workers: Workers,
    discretisation: AnyDiscretisation,
    wanted: GradientParameters,
    direction: Direction | None = None,
) -> Job | DividedJob:
    """Return the job of an evaluation, with no entry in the result cache."""
    if not isinstance(discretisation, Discretisation):
        return DividedJob(discretisation, workers.backend, None, wanted, direction)
    if direction:
        return direction.job(discretisation, workers.backend, wanted)
    return Job(discretisation.medium, workers.backend, None, wanted)


def _grid_and_step(discretisation: AnyDiscretisation) -> tuple[Grid, float]:
    """Return the grid, and the time step or an estimate of it."""
    if isinstance(discretisation, Discretisation):
        return discretisation.medium.grid, discretisation.medium.time_step
    return discretisation.grid, discretisation.typical_step


def _call(function: Callable[..., object], job: AnyJob, item: Shot | AdjointSource) -> Call:
    return Call(f"source {shot_of(item).source.name}", function, (job, item))


def _longest_first(items: Sequence[_Item]) -> list[_Item]:
    """Sort by record length, so that no worker is left with a long run at the end."""
    return sorted(items, key=lambda item: -shot_of(item).times.end)
