"""The Jacobian and the Hessians at one model, as SciPy linear operators on flat vectors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.sparse.linalg import LinearOperator

from seistomo.model.files import Arrays
from seistomo.model.model import Model
from seistomo.solver.adjoint_sources import AdjointSource, FixedAdjointSource
from seistomo.solver.divided import AnyDiscretisation
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.simulator import Evaluation, Simulator
from seistomo.survey.shot import Shot


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The derivatives of the seismograms by some parameters, at one model.

    A model vector is [parameter, x, (y), depth], and a data vector is [source][channel, time].
    """

    simulator: Simulator
    discretisation: AnyDiscretisation
    model: Model
    names: Sequence[str]

    def jacobian(self, shots: Sequence[Shot]) -> LinearOperator:
        """Return J, whose product is a Born run and whose transpose is an adjoint run."""
        ends = np.cumsum([len(shot.channels) * shot.times.count for shot in shots])

        def born(vector: np.ndarray) -> np.ndarray:
            direction, size = self._normalised(vector)
            perturbations = self.simulator.born(self.discretisation, shots, direction)
            return size * np.concatenate(perturbations, axis=None)

        def adjoint(vector: np.ndarray) -> np.ndarray:
            sources = [
                FixedAdjointSource(shot, part.reshape(len(shot.channels), -1))
                for shot, part in zip(shots, np.split(vector.ravel(), ends[:-1]), strict=True)
            ]
            return self.flatten(self._gradient(sources).gradient)

        return LinearOperator((int(ends[-1]), self._size), born, adjoint, dtype=float)

    def hessian(self, sources: Sequence[AdjointSource], exact: bool) -> LinearOperator:
        """Return the Hessian of the sources' summed misfit: the full one, or Gauss-Newton's."""
        gradient = cache(lambda: self._gradient(sources) if exact else None)

        def product(vector: np.ndarray) -> np.ndarray:
            direction, size = self._normalised(vector)
            found = self.simulator.hessian_product(
                self.discretisation, sources, direction, gradient()
            )
            return size * self.flatten(found)

        return LinearOperator((self._size,) * 2, product, product, dtype=float)

    def flatten(self, arrays: Arrays) -> np.ndarray:
        """Return the model vector of an array for each parameter."""
        return np.ravel([arrays[name] for name in self.names])

    def split(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        """Return the array of each parameter in a model vector."""
        return dict(zip(self.names, vector.reshape(-1, *self.model.shape), strict=True))

    @property
    def _size(self) -> int:
        return len(self.names) * int(np.prod(self.model.shape))

    def _gradient(self, sources: Sequence[AdjointSource]) -> Evaluation:
        return self.simulator.gradient(self.discretisation, sources, GradientParameters(self.names))

    def _normalised(self, vector: np.ndarray) -> tuple[Arrays, float]:
        """Scale a perturbation to the model's size, which float32 holds, and return the factor."""
        parts = self.split(vector)
        size = max(abs(part).max() / (self.model[n].max() or 1) for n, part in parts.items()) or 1
        return {name: part / size for name, part in parts.items()}, float(size)
