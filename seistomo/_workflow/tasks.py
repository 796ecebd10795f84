"""What a worker does with one source."""

from dataclasses import dataclass

import numpy as np

from seistomo._misfit.comparison import Comparison, Fit, Score
from seistomo._solver.medium import Medium
from seistomo._solver.sensitivity import Sensitivity
from seistomo._solver.shot import Engine, Shot
from seistomo._solver.simulation import Wanted, differentiate, simulate


@dataclass(frozen=True, eq=False)
class Job:
    """What all the sources of one evaluation share."""

    medium: Medium
    engine: Engine
    wanted: Wanted | None = None


def seismograms(job: Job, shot: Shot) -> np.ndarray:
    return simulate(job.medium, shot, job.engine)


def fit(job: Job, comparison: Comparison) -> Fit:
    return comparison.fit(seismograms(job, comparison.shot))


def score(job: Job, comparison: Comparison) -> Score:
    return fit(job, comparison).score


def sensitivity(job: Job, item: tuple[Comparison, bool]) -> tuple[Score, Sensitivity | None]:
    """The flag says whether the source is fitted, or else only scored."""
    comparison, is_fitted = item
    if not is_fitted:
        return score(job, comparison), None
    return differentiate(
        job.medium, comparison.shot, job.engine, comparison.adjoint_source, job.wanted
    )
