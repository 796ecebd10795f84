"""A model's discretisation that MPI ranks build in parts, and the jobs that run on those parts.

The driver and the workers hold only the model. Each rank averages it onto its own columns, and
takes its own images back to the model's grid, where the ranks' gradients are added.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from _seistomo_kernels.parts import Ranks
from seistomo.model.files import Arrays
from seistomo.model.model import Model, highest_velocity
from seistomo.parallel.rank_group import run_on_ranks
from seistomo.solver.adjoint_sources import AdjointSource
from seistomo.solver.aperture import divided_aperture
from seistomo.solver.backend import Backend
from seistomo.solver.grid import Grid
from seistomo.solver.grid_part import GridPart
from seistomo.solver.medium import Discretisation, Medium, Sensitivity
from seistomo.solver.result_cache import CacheEntry
from seistomo.solver.simulation import GradientParameters
from seistomo.solver.tasks import Job, PartialGradient, shot_of
from seistomo.survey.shot import Shot

_Item = TypeVar("_Item", bound=Shot | AdjointSource)
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class DividedDiscretisation:
    """The arguments of a `Discretisation` that only ranks build.

    Its sensitivities are on the model's grid already, with an image for each parameter.
    """

    model: Model
    grid: Grid
    options: tuple[Any, ...]
    """The further arguments."""
    _parts: list[Discretisation] = field(default_factory=list, repr=False)

    @property
    def typical_step(self) -> float:
        """An estimate of the time step, which only the ranks know."""
        return self.grid.spacing / (2 * highest_velocity(self.model))

    def part_for(self, ranks: Ranks) -> Discretisation:
        """Return a rank's part, which is built when the ranks first ask for theirs."""
        if not self._parts:
            self._parts.append(
                Discretisation(self.model, GridPart.of(self.grid, ranks), *self.options)
            )
        return self._parts[0]

    def gradient(self, sensitivity: Sensitivity) -> dict[str, np.ndarray]:
        """Return the misfit's derivative by each sample of each parameter that was imaged."""
        return dict(zip(sensitivity.parameters, sensitivity.images, strict=True))

    def hessian_product(
        self, sensitivity: Sensitivity, perturbed: Sensitivity, direction: Arrays
    ) -> dict[str, np.ndarray]:
        """Return the perturbation of that gradient. The ranks have added all its terms."""
        return self.gradient(perturbed)

    def illumination(self, squares: np.ndarray) -> np.ndarray:
        """Return the energy density at the model's samples."""
        return squares


AnyDiscretisation = Discretisation | DividedDiscretisation


@dataclass(frozen=True, eq=False)
class Direction:
    """A perturbation of the model, for a Born run or for a product with a Hessian."""

    arrays: Arrays
    is_exact: bool
    """Whether all runs are in the tangent medium. Otherwise the product is Gauss-Newton's."""
    _latest: dict[Discretisation, Medium] = field(default_factory=dict, repr=False)

    def job(self, of: Discretisation, backend: Backend, wanted: GradientParameters) -> Job:
        """Return the job that runs along this direction. Its medium is kept for the next one."""
        if of not in self._latest:
            self._latest.clear()
            self._latest[of] = of.tangent(self.arrays)
        if self.is_exact:
            return Job(self._latest[of], backend, None, wanted)
        return Job(of.medium, backend, None, wanted, self._latest[of])


@dataclass(frozen=True, eq=False)
class DividedJob:
    """What all the sources of one evaluation share, if each is simulated by a group of ranks."""

    discretisation: DividedDiscretisation
    backend: Backend
    entry: CacheEntry | None
    wanted: GradientParameters
    direction: Direction | None = None

    @property
    def is_second_order(self) -> bool:
        """Whether its adjoint runs give products with a Hessian."""
        return self.direction is not None

    @property
    def identity(self) -> list[object]:
        """All that its results depend on, apart from the sources."""
        whole, arrays = self.discretisation, self.direction and dict(self.direction.arrays)
        return [whole.model, whole.grid, whole.options, arrays, self.wanted, self.backend.name]

    def run(
        self, task: Callable[[Job, _Item], _Result], item: _Item, has_aperture: bool = True
    ) -> _Result:
        """Run a task on every rank of this worker, each with the job of its own part."""
        assert self.backend.ranks
        function = partial(run_part, task, self.backend, self.wanted, has_aperture)
        inputs = self.discretisation, item, *([self.direction] if self.direction else [])
        result: _Result = run_on_ranks(self.backend.ranks, function, *inputs)
        return result


def run_part(
    task: Callable[[Job, _Item], Any],
    backend: Backend,
    wanted: GradientParameters,
    has_aperture: bool,
    ranks: Ranks,
    whole: DividedDiscretisation,
    item: _Item,
    direction: Direction | None = None,
) -> Any:
    """Run a task on one rank's part. Any gradient in its result is put on the model's grid."""
    part = whole.part_for(ranks)
    part = divided_aperture(part, shot_of(item)) if has_aperture else part
    plain = Job(part.medium, backend, None, wanted)
    result = task(direction.job(part, backend, wanted) if direction else plain, item)
    if not (isinstance(result, PartialGradient) and (images := result.sensitivity)):
        return result
    if direction and direction.is_exact:
        own = part.hessian_product(task(plain, item).sensitivity, images, direction.arrays)
    else:
        own = part.gradient(images)
    energy = part.illumination(images.illumination) if wanted.illumination else np.zeros(0)
    gradient = np.empty((len(own), *whole.model.shape))
    for total, name in zip(gradient, wanted.parameters, strict=True):
        total[...] = ranks.combined(own.pop(name), "sum")
    summed = Sensitivity(wanted.parameters, 1.0, gradient, ranks.combined(energy, "sum"))
    return replace(result, sensitivity=summed)
