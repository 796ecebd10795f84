"""A model as the kernels see it, and the way back from their images to the model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from math import floor, log2, prod, sqrt

import numpy as np

from _seistomo_kernels.body import Body
from _seistomo_kernels.cpu.stability import stable_gain
from _seistomo_kernels.expression import Store
from _seistomo_kernels.scheme import Domain, Scheme
from seistomo._base.errors import InputError, StepTooLongError
from seistomo._base.model import PARAMETERS, Model
from seistomo._base.regridding import interpolating
from seistomo._base.traced import Traced, pull_back
from seistomo._solver.averaging import Averaging, averagings
from seistomo._solver.grid import Grid
from seistomo._solver.materials import cell_coefficients
from seistomo._solver.sensitivity import Sensitivity

_SAFETY = 0.99


@dataclass(frozen=True, eq=False)
class Medium:
    """All that a worker needs of a model. Lengths are in cells and moduli at most 1."""

    physics: str
    grid: Grid
    body: Body
    time_step: float
    """Seconds."""
    unit: float
    """The SI value of a kernel's field of 1, for a source of 1."""

    @property
    def scheme(self) -> Scheme:
        return self.body.domain.scheme

    def imaged(self, parameters: Collection[str]) -> dict[Store, Mapping[str, str]]:
        """The coefficients that depend on those parameters, each with its staggering."""
        equation, is_fluid = self.scheme.equation, self.physics == "acoustic"
        both: dict[Store, Mapping[str, str]] = {
            "masses": equation.fields,
            "moduli": equation.moduli,
        }
        if "rho" not in parameters:
            del both["moduli" if is_fluid else "masses"]
        return both


class Discretisation:
    """A model sampled onto a grid, with the largest time step that is stable in it."""

    def __init__(
        self,
        model: Model,
        grid: Grid,
        precision: str,
        longest_step: float = np.inf,
        time_step: float | None = None,
    ):
        self._model, self._grid = model, grid
        family = "elastic" if model.physics == "elastic" else "scalar"
        scheme = Scheme(family, grid.axes, grid.order, precision)
        fields, cells = len(scheme.equation.fields), self._core(scheme)
        stiffest = float(cells[fields:].max())
        round_off = max(1e-13, float(np.finfo(precision).eps))
        if family == "scalar" and cells[fields:].min() >= (1 - round_off) * stiffest:
            scheme, cells = replace(scheme, uniform=True), cells[:fields]
        cells[fields:] /= stiffest
        domain = Domain(scheme, grid.shape, grid.top)

        guess = grid.spacing / float(model[PARAMETERS[model.physics][0]].max())
        cells[:fields] *= stiffest * (guess / grid.spacing) ** 2
        body = Body(domain, map(grid.extended, cells))
        self.stability_limit = guess * sqrt(stable_gain(body))
        limit = min(self.stability_limit, longest_step)
        if time_step and time_step > limit:
            raise StepTooLongError(
                f"run.time_step is {time_step:g} s, and the limit for a stable, accurate run on "
                f"this grid is {limit:.4g} s. Lower it, or leave it out to have it chosen."
            )
        time_step = time_step or round_down(_SAFETY * limit)
        body.scale_gains((time_step / guess) ** 2)
        self._stiffest, self._gain = stiffest, stiffest * (time_step / grid.spacing) ** 2
        unit = grid.spacing ** (2 - len(grid.shape)) / stiffest
        self.medium = Medium(model.physics, grid, body, time_step, unit)

    def gradient(self, found: Sensitivity) -> dict[str, np.ndarray]:
        """The misfit's derivative by each parameter that was asked for."""
        equation, top = self.medium.scheme.equation, self._grid.core[0].start
        names = [name for each in self.medium.imaged(found.parameters).values() for name in each]
        gradient = {name: np.zeros(self._model.shape) for name in found.parameters}
        for mean in averagings(self._model, self._grid):
            inputs, cells = self._coefficients(mean)
            slabs, derivatives = slice(mean.cells["z"].start - top, mean.cells["z"].stop - top), []
            for name, correlation in zip(names, found.image(slabs), strict=True):
                if name in equation.moduli:
                    derivatives.append((cells[name], -correlation / self._stiffest))
                else:
                    mass = _reciprocal(cells[name].value)
                    derivatives.append((cells[name], correlation * mass**2 / self._gain))
            parts = pull_back(derivatives, [inputs[name] for name in gradient])
            for total, part in zip(gradient.values(), parts, strict=True):
                total[..., mean.depths] += part
        return gradient

    def illumination(self, squares: np.ndarray) -> np.ndarray:
        """The energy density at each sample of the model, from a squared field on the core."""
        grid, coordinates = self._grid, self._model.coordinates
        mass = _reciprocal(self.medium.body[0][grid.core])
        nodes = [
            first + grid.spacing * np.arange(part.start, part.stop)
            for first, part in zip(grid.origin, grid.core, strict=True)
        ]
        on_grid = dict(zip(coordinates, reversed(nodes), strict=True))
        return interpolating(on_grid, coordinates).apply((mass * squares).T)

    def _core(self, scheme: Scheme) -> np.ndarray:
        """[coefficient, z, (y), x], with a single cell along an axis where nothing varies."""
        arrays, names = self._model.parameters.values(), scheme.slots("medium")
        level = "".join(
            axis
            for number, axis in enumerate(self._grid.axes[:0:-1])
            if all((values == values.take([0], number)).all() for values in arrays)
        )
        pieces = []
        for mean in averagings(self._model, self._grid, level):
            cells = self._coefficients(mean)[1]
            pieces.append(np.array([cells[name].value for name in names], scheme.precision))
        return np.concatenate(pieces, axis=1)

    def _coefficients(self, mean: Averaging) -> tuple[dict[str, Traced], dict[str, Traced]]:
        physics = self._model.physics
        inputs = {name: Traced(self._model[name][..., mean.depths]) for name in PARAMETERS[physics]}
        return inputs, cell_coefficients(physics, inputs, mean)


def round_down(value: float) -> float:
    """To one of 32 rungs per octave, so that a slightly different model gets the same numerics."""
    return 2 ** (floor(32 * log2(value)) / 32)


def check_size(grid: Grid, memory: int) -> None:
    """Refuse, before anything is allocated, a grid that could not even be set up."""
    needed = 70 * len(grid.shape) * prod(grid.shape)
    if needed > memory:
        raise InputError(
            f"A spacing of {grid.spacing:.3g} m makes a grid of "
            f"{' x '.join(map(str, grid.shape[::-1]))} cells, which needs about "
            f"{needed / 1e9:.3g} GB of the {memory / 1e9:.3g} GB here. Check the units of the "
            "extents, velocities and frequencies, or lower the frequencies or set a larger "
            "model.spacing."
        )


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)
