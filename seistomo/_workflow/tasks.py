"""What a worker does with one source. What it finds in the journal, it does not do again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import partial
from typing import Protocol

import numpy as np

from seistomo._misfit.comparison import Comparison, Fit, Score
from seistomo._solver.budget import Budget
from seistomo._solver.medium import Medium
from seistomo._solver.origins import SourceGradient, source_gradient
from seistomo._solver.sensitivity import Sensitivity
from seistomo._solver.shot import Engine, Shot
from seistomo._solver.simulation import Wanted, differentiate, plan_gradient, simulate
from seistomo._workflow.journal import Page


@dataclass(frozen=True, eq=False)
class Job:
    """What all the sources of one evaluation share."""

    medium: Medium
    engine: Engine
    page: Page
    wanted: Wanted
    tangent: Medium | None = None
    """With it, an adjoint run gives the action of the Gauss-Newton Hessian. If the medium itself
    is a tangent one, it gives that of the full Hessian.
    """


class Judge(Protocol):
    """What an adjoint run needs of a comparison."""

    @property
    def shot(self) -> Shot: ...

    def adjoint_source(self, seismograms: np.ndarray) -> tuple[Score, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class Pairing:
    """The sum of the seismograms times some weights, whose gradient is the Jacobian's transpose."""

    shot: Shot
    weights: np.ndarray

    def adjoint_source(self, seismograms: np.ndarray) -> tuple[Score, np.ndarray]:
        return Score(float(np.vdot(self.weights, seismograms)), 0.0), self.weights


@dataclass(frozen=True, eq=False)
class Share:
    """What some sources bring to an evaluation. Those held out bring only their scores."""

    scores: list[Score]
    sensitivity: Sensitivity | None

    def plus(self, other: Share) -> Share:
        ours, theirs = self.sensitivity, other.sensitivity
        total = ours.plus(theirs) if ours and theirs else ours or theirs
        return Share(self.scores + other.scores, total)

    def write(self, page: Page, sources: range) -> None:
        arrays = {"scores": np.array(list(map(astuple, self.scores)))}
        if found := self.sensitivity:
            arrays |= {name: np.asarray(value) for name, value in vars(found).items()}
        page.write(sources, arrays)

    @classmethod
    def read(cls, page: Page, sources: range) -> Share:
        arrays = page.read(sources)
        scores = [Score(*each) for each in arrays.pop("scores").tolist()]
        if not arrays:
            return cls(scores, None)
        names, scale = arrays["parameters"].tolist(), arrays["scale"].item()
        return cls(scores, Sensitivity(names, scale, arrays["images"], arrays["lighting"]))


def seismograms(entry: range, job: Job, shot: Shot) -> np.ndarray:
    if job.page.holds(entry):
        return job.page.read(entry)["traces"]
    traces = simulate(job.medium, shot, job.engine)
    if job.page.lasts:
        job.page.write(entry, {"traces": traces})
    return traces


def fit(entry: range, job: Job, comparison: Comparison) -> Fit:
    return comparison.fit(seismograms(entry, job, comparison.shot))


def score(entry: range, job: Job, comparison: Comparison) -> Score:
    return fit(entry, job, comparison).score


def by_source(initial: bool, entry: range, job: Job, comparison: Comparison) -> SourceGradient:
    run = job.medium, comparison.shot, job.engine
    return source_gradient(*run, comparison.adjoint_source, initial)


def share(entry: range, job: Job, judge: Judge) -> Share:
    driving = judge.adjoint_source
    if job.tangent or job.medium.scheme.tangent:
        assert isinstance(judge, Comparison)
        driving = judge.newton_source
        if job.tangent:
            change = np.split(simulate(job.tangent, judge.shot, job.engine), 2)[1]
            driving = partial(judge.gauss_newton_source, change)
    found, sensitivity = differentiate(job.medium, judge.shot, job.engine, driving, job.wanted)
    return Share([found], sensitivity)


def contribute(entry: range, is_fitted: bool, job: Job, judge: Judge) -> None:
    if job.page.holds(entry):
        return
    if is_fitted:
        share(entry, job, judge).write(job.page, entry)
    else:
        found, _ = judge.adjoint_source(simulate(job.medium, judge.shot, job.engine))
        Share([found], None).write(job.page, entry)


def add(page: Page, whole: range, parts: Sequence[range]) -> None:
    if page.holds(whole):
        return
    total = Share([], None)
    for part in parts:
        total = total.plus(Share.read(page, part))
    total.write(page, whole)


def forecast(job: Job, judge: Judge) -> Budget:
    return plan_gradient(job.medium, judge.shot, job.engine, job.wanted)
