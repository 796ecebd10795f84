"""What a worker does with one source. It never repeats what it finds in the result cache."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from seistomo.solver.adjoint_sources import (
    AdjointSource,
    FixedAdjointSource,
    MisfitValue,
    SecondOrderSource,
)
from seistomo.solver.backend import Backend
from seistomo.solver.medium import Medium, Sensitivity
from seistomo.solver.memory_budget import MemoryBudget
from seistomo.solver.result_cache import CacheEntry
from seistomo.solver.simulation import GradientParameters, differentiate, plan_gradient, simulate
from seistomo.solver.source_gradients import SourceGradient, source_gradient, wavelet_gradient
from seistomo.survey.shot import Shot

_Source = TypeVar("_Source", bound=AdjointSource)
_Item = TypeVar("_Item", bound=Shot | AdjointSource)
_Result = TypeVar("_Result")


class AnyJob(Protocol):
    """A job that runs in the worker itself, or one that runs on its ranks."""

    @property
    def entry(self) -> CacheEntry | None:
        """Where results are written, if they have to pass between workers or outlast the run."""

    def run(
        self, task: Callable[[Job, _Item], _Result], item: _Item, has_aperture: bool = True
    ) -> _Result:
        """Run a task on one source. With `has_aperture`, it needs only that part of a grid."""


@dataclass(frozen=True, eq=False)
class Job:
    """What all the sources of one evaluation share."""

    medium: Medium
    backend: Backend
    entry: CacheEntry | None
    """Where results are written, if they have to pass between workers or outlast the run."""
    wanted: GradientParameters
    tangent: Medium | None = None
    """With it, an adjoint run gives the Gauss-Newton Hessian-vector product. If `medium` is itself
    a tangent medium, it gives the product with the full Hessian.
    """

    @property
    def is_second_order(self) -> bool:
        """Whether its adjoint runs give products with a Hessian."""
        return bool(self.tangent or self.medium.scheme.tangent)

    @property
    def identity(self) -> list[object]:
        """All that its results depend on, apart from the sources."""
        medium, cells = self.medium, self.medium.coefficients
        scales = medium.time_step, medium.field_scale, medium.modulus_scale, medium.aperture
        arrays = medium.scheme, cells.packed, cells.surface_slopes, cells.mechanisms
        return [medium.physics.name, medium.grid, scales, arrays, self.wanted, self.backend.name]

    def run(
        self, task: Callable[[Job, _Item], _Result], item: _Item, has_aperture: bool = True
    ) -> _Result:
        """Run a task in this process, where it cuts out any aperture itself."""
        return task(self, item)


@dataclass(frozen=True, eq=False)
class PartialGradient:
    """The misfits and the summed gradient of some sources. Held-out ones add no gradient."""

    values: list[MisfitValue]
    sensitivity: Sensitivity | None

    def plus(self, other: PartialGradient) -> PartialGradient:
        """Return the sum, which reuses the arrays of one of the two."""
        ours, theirs = self.sensitivity, other.sensitivity
        total = ours.plus(theirs) if ours and theirs else ours or theirs
        return PartialGradient(self.values + other.values, total)

    def write(self, entry: CacheEntry, sources: range) -> None:
        arrays = {"values": np.array(list(map(astuple, self.values)))}
        if self.sensitivity:
            arrays |= {name: np.asarray(value) for name, value in vars(self.sensitivity).items()}
        entry.write(sources, arrays)

    @classmethod
    def read(cls, entry: CacheEntry, sources: range) -> PartialGradient:
        arrays = entry.read(sources)
        values = [MisfitValue(*each) for each in arrays.pop("values").tolist()]
        if not arrays:
            return cls(values, None)
        names, scale = arrays.pop("parameters").tolist(), arrays.pop("scale").item()
        return cls(values, Sensitivity(names, scale, **arrays))


def seismograms(sources: range, job: AnyJob, shot: Shot) -> np.ndarray:
    """Simulate a shot, which is the one in the range `sources` of its evaluation."""
    if job.entry and job.entry.holds(sources):
        return job.entry.read(sources)["traces"]
    traces = job.run(_seismograms, shot)
    if job.entry:
        job.entry.write(sources, {"traces": traces})
    return traces


def process_seismograms(
    function: Callable[[_Source, np.ndarray], _Result], sources: range, job: AnyJob, source: _Source
) -> _Result:
    """Simulate a shot, and return only what a function makes of its seismograms."""
    return function(source, seismograms(sources, job, source.shot))


def by_source(initial: bool, sources: range, job: AnyJob, source: AdjointSource) -> SourceGradient:
    """Return the misfit's derivatives by a source's own parameters."""
    return job.run(partial(_by_source, initial), source, has_aperture=False)


def by_wavelet(sources: range, job: AnyJob, source: FixedAdjointSource) -> np.ndarray:
    """Return the derivative by the samples of a source's wavelet."""
    return job.run(_by_wavelet, source, has_aperture=False)


def partial_gradient(is_fitted: bool, job: AnyJob, source: AdjointSource) -> PartialGradient:
    """Return one source's misfit and, if it is fitted, its gradient or Hessian-vector product."""
    return job.run(partial(_partial_gradient, is_fitted), source)


def write_partial_gradient(
    sources: range, is_fitted: bool, job: AnyJob, source: AdjointSource
) -> None:
    """Put one source's partial gradient into the job's cache entry."""
    assert job.entry
    if not job.entry.holds(sources):
        partial_gradient(is_fitted, job, source).write(job.entry, sources)


def write_sum(entry: CacheEntry, whole: range, parts: Sequence[range]) -> None:
    """Add the partial gradients of some ranges of sources into that of the whole range."""
    if entry.holds(whole):
        return
    total = PartialGradient([], None)
    for part in parts:
        total = total.plus(PartialGradient.read(entry, part))
    total.write(entry, whole)


def memory_forecast(job: AnyJob, source: AdjointSource) -> MemoryBudget:
    """Return how this worker would fit a source's gradient into its memory."""
    return job.run(_memory_forecast, source)


def time_step(job: AnyJob, shot: Shot) -> float:
    """Return the time step of the job's medium."""
    return job.run(_time_step, shot, has_aperture=False)


def shot_of(item: Shot | AdjointSource) -> Shot:
    """Return a shot itself, or that of an adjoint source."""
    return item if isinstance(item, Shot) else item.shot


def _seismograms(job: Job, shot: Shot) -> np.ndarray:
    return simulate(job.medium, shot, job.backend)


def _by_source(initial: bool, job: Job, source: AdjointSource) -> SourceGradient:
    return source_gradient(job.medium, source.shot, job.backend, source.adjoint_source, initial)


def _by_wavelet(job: Job, source: FixedAdjointSource) -> np.ndarray:
    return wavelet_gradient(job.medium, source.shot, job.backend, source.weights)


def _partial_gradient(is_fitted: bool, job: Job, source: AdjointSource) -> PartialGradient:
    if not is_fitted:
        value, _ = source.adjoint_source(simulate(job.medium, source.shot, job.backend))
        return PartialGradient([value], None)
    evaluate = source.adjoint_source
    if job.is_second_order:
        assert isinstance(source, SecondOrderSource)
        evaluate = source.newton_source
        if job.tangent:
            perturbation = np.split(simulate(job.tangent, source.shot, job.backend), 2)[1]
            evaluate = partial(source.gauss_newton_source, perturbation)
    value, sensitivity = differentiate(job.medium, source.shot, job.backend, evaluate, job.wanted)
    return PartialGradient([value], sensitivity)


def _memory_forecast(job: Job, source: AdjointSource) -> MemoryBudget:
    return plan_gradient(job.medium, source.shot, job.backend, job.wanted)


def _time_step(job: Job, _: Shot) -> float:
    return job.medium.time_step
