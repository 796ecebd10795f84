"""What a worker does with one source. What it finds in the journal, it does not do again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from seistomo._misfit.comparison import Comparison, Fit, Score
from seistomo._solver.budget import Budget
from seistomo._solver.medium import Medium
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


def contribute(entry: range, is_fitted: bool, job: Job, comparison: Comparison) -> None:
    if job.page.holds(entry):
        return
    run = job.medium, comparison.shot, job.engine
    if is_fitted:
        found, sensitivity = differentiate(*run, comparison.adjoint_source, job.wanted)
    else:
        found, sensitivity = comparison.fit(simulate(*run)).score, None
    Share([found], sensitivity).write(job.page, entry)


def add(page: Page, whole: range, parts: Sequence[range]) -> None:
    if page.holds(whole):
        return
    total = Share([], None)
    for part in parts:
        total = total.plus(Share.read(page, part))
    total.write(page, whole)


def forecast(job: Job, comparison: Comparison) -> Budget:
    return plan_gradient(job.medium, comparison.shot, job.engine, job.wanted)
