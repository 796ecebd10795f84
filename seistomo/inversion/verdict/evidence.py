"""All that a finished inversion leaves for the checks to examine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from seistomo.inversion.data_misfit import mean_correlation
from seistomo.inversion.objective import Objective
from seistomo.inversion.state import Iteration, State
from seistomo.misfit.noise import attainable_correlation
from seistomo.misfit.residuals import mean_period
from seistomo.misfit.shot_misfit import Fit
from seistomo.model.model import Model, reached_samples
from seistomo.survey.source import Source
from seistomo.survey.windows import MeasurementWindows

CLOSE_FIT = 0.9
"""A model that fits at least this well rules out gross errors in the geometry or the units."""

EXPLAINED = 0.98
"""A fit so close that the data ask for nothing which the model lacks."""

STILL_IMPROVING = 0.02
"""A run has not converged if its last iterations each lowered the misfit by this fraction."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """An inversion's last objective, its final state and model, and their fits to the data."""

    objective: Objective
    state: State
    model: Model
    before: Sequence[Fit]
    after: Sequence[Fit]
    """The fitted sources' fits in the starting and in the final model, by the last misfit."""
    given_sources: Mapping[str, Source]
    """The sources by name, as they were before any source inversion."""
    base_fraction: float
    """The part of the data's sensitivity that belongs to the ground below the model."""
    windows: MeasurementWindows | None = None
    """Any windows of the fitted sources, with what each measures in the final model."""

    @cached_property
    def correlation(self) -> float:
        """The final model's mean correlation with the fitted recordings."""
        return mean_correlation([each.value for each in self.after])

    @cached_property
    def attainable_correlation(self) -> float:
        """The correlation that the true model would have, given the noise before each source."""
        return attainable_correlation(self.after, self.objective.settings.band)

    @property
    def fit(self) -> float:
        """The correlation as a fraction of the attainable one, with a limit to that allowance."""
        return self.correlation / max(self.attainable_correlation, 0.6)

    @cached_property
    def period(self) -> float:
        """The typical period of the processed recordings, in seconds."""
        gathers = (each.observed for each in self.after)
        return float(np.median([mean_period(g.traces) * g.times.interval for g in gathers]))

    @cached_property
    def reached(self) -> np.ndarray:
        """Which samples of the model were free to change, and lie where the data reach."""
        return reached_samples(self.model, self.objective.unknowns.free)

    @cached_property
    def last_stage(self) -> list[Iteration]:
        """The history of the last stage that took any iteration."""
        history = self.state.history
        number = max((each.stage for each in history if each.iteration), default=0)
        return [each for each in history if each.stage == number]

    @property
    def recent_decrease(self) -> float:
        """The mean fraction by which each of the last three iterations lowered the misfit."""
        misfits = [each.misfit for each in self.last_stage[-4:]]
        if len(misfits) < 2 or min(misfits) <= 0 or self.last_stage[0].stage in self.state.stalled:
            return 0.0
        return 1 - (misfits[-1] / misfits[0]) ** (1 / (len(misfits) - 1))

    @property
    def is_improving(self) -> bool:
        """Whether the limit on the iterations stopped a run whose misfit was still falling."""
        return self.recent_decrease > STILL_IMPROVING
