"""What an inversion returns."""

from collections.abc import Sequence
from dataclasses import dataclass

from seistomo._base.model import Model
from seistomo._workflow.state import Iteration


@dataclass(frozen=True, eq=False)
class Result:
    model: Model
    history: Sequence[Iteration]

    @property
    def misfit(self) -> float:
        """Of the final model, by the last stage's measure."""
        return self.history[-1].misfit
