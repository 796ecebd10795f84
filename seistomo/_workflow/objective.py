"""One stage's misfit, as a function of the unknowns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from seistomo._base.errors import BlowUpError, StepTooLongError
from seistomo._base.model import PARAMETERS, Model
from seistomo._inverse.lbfgs import Point
from seistomo._misfit.comparison import Comparison, Fit, Score
from seistomo._misfit.measure import Measure
from seistomo._solver.grid import Grid
from seistomo._solver.medium import Discretisation
from seistomo._solver.simulation import Wanted
from seistomo._solver.spacing import Spectrum
from seistomo._workflow.numerics import cell_updates
from seistomo._workflow.plan import Plan
from seistomo._workflow.simulator import Evaluation, Simulator

Found = Point[Evaluation]


@dataclass(frozen=True, eq=False)
class Objective:
    plan: Plan
    fitted: Sequence[Comparison]
    held_out: Sequence[Comparison]
    grid: Grid
    measure: Measure
    """As it is applied."""
    share: float = 1.0
    """Of the stage's sources, for all of which these stand."""

    @classmethod
    def of(
        cls, plan: Plan, measure: Measure, model: Model, spacing: float | None = None
    ) -> "Objective":
        """On the grid of that spacing, or else on the coarsest that suits the model."""
        if spacing is None:
            shots = [each.shot for each in plan.observations.comparisons(measure)]
            spacing = plan.numerics.choose_spacing(
                model, shots, measure.band, plan.observations.tolerance
            )
        measure = resolved(measure, model, spacing)
        fitted, held_out = (plan.observations.comparisons(measure, held) for held in (False, True))
        return cls(plan, fitted, held_out, plan.numerics.grid(model, spacing), measure)

    def evaluate(self, simulator: Simulator, x: np.ndarray, illumination: bool = False) -> Found:
        unknowns = self.plan.unknowns
        on, wanted = self._discretise(unknowns.model(x)), Wanted(unknowns.names, illumination)
        found = simulator.gradient(on, self.fitted, wanted, self.held_out)
        value, gradient = total_misfit(found.scores), unknowns.gradient(x, found.gradient)
        return Point(x, value / self.share, gradient / self.share, found)

    def batch(self, size: int, iteration: int) -> "Objective":
        """With every so many of the sources, and the next of them at each iteration."""
        batches = ceil(len(self.fitted) / size)
        some = self.fitted[(iteration - 1) % batches :: batches]
        return replace(self, fitted=some, share=len(some) / len(self.fitted))

    def attempt(self, simulator: Simulator, x: np.ndarray) -> Found | None:
        """As `evaluate`, for a trial that may fail."""
        try:
            return self.evaluate(simulator, x)
        except (BlowUpError, StepTooLongError):
            return None

    def fits(self, simulator: Simulator, model: Model) -> list[Fit]:
        return simulator.fits(self._discretise(model), [*self.fitted, *self.held_out])

    def work(self, model: Model) -> float:
        """Cell updates in one iteration."""
        return 3 * cell_updates(model, self.grid, [each.shot for each in self.fitted])

    def wavelength(self, model: Model) -> float:
        """The shortest that matters, in metres."""
        first = self.fitted[0]
        speed = model["vs" if "vs" in PARAMETERS[model.physics] and model["vs"].any() else "vp"]
        return float(
            np.quantile(speed[speed > 0], 0.1) / Spectrum.of(first.wavelet, first.measure.band).top
        )

    def _discretise(self, model: Model) -> Discretisation:
        shots = [each.shot for each in self.fitted]
        return self.plan.numerics.discretise(model, self.grid, shots, self.measure.band)


def resolved(measure: Measure, model: Model, spacing: float) -> Measure:
    """The field is singular at a source. What a grid makes of that would outweigh all else.

    The one-sided weights at a solid's surface spread it further.
    """
    cells = 4 if model.physics == "elastic" and model.free_surface else 1.5
    return replace(measure, nearest=cells * spacing)


def total_misfit(scores: Sequence[Score]) -> float:
    return float(sum(score.misfit for score in scores))


def mean_correlation(scores: Sequence[Score]) -> float:
    return float(np.mean([score.correlation for score in scores]))
