"""A model as the kernels see it, and the way back from their images to the model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import floor, log2, prod, sqrt

import numpy as np

from _seistomo_kernels.layout import Layout
from _seistomo_kernels.stability import stable_gain
from _seistomo_kernels.stencils import Scheme
from seistomo._base.errors import InputError, StepTooLongError
from seistomo._base.model import PARAMETERS, Model
from seistomo._base.regridding import interpolating
from seistomo._base.traced import Traced, pull_back
from seistomo._solver.grid import Grid
from seistomo._solver.materials import Averaging, cell_coefficients

_SAFETY = 0.99


@dataclass(frozen=True, eq=False)
class Medium:
    """All that a worker needs of a model. Lengths are in cells and moduli at most 1."""

    physics: str
    grid: Grid
    layout: Layout
    coefficients: np.ndarray
    time_step: float
    """Seconds."""
    unit: float
    """The SI value of a kernel's field of 1, for a source of 1."""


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
        self._inputs = {name: Traced(model[name]) for name in PARAMETERS[model.physics]}
        self._coordinates = model.coordinates
        cells = cell_coefficients(model.physics, self._inputs, Averaging.between(model, grid))

        family = "elastic" if model.physics == "elastic" else "scalar"
        scheme = Scheme(family, grid.axes, grid.order, precision)
        equation = scheme.equation
        stiffest = max(float(cells[name].value.max()) for name in equation.moduli)
        uniform = family == "scalar" and all(
            cells[name].value.min() > (1 - 1e-13) * stiffest for name in equation.moduli
        )
        layout = Layout(replace(scheme, uniform=uniform), grid.shape, grid.top)

        def scaled(time_step: float) -> dict[str, Traced]:
            gain = stiffest * (time_step / grid.spacing) ** 2
            return {
                name: cells[name] * (gain if name in equation.fields else 1 / stiffest)
                for name in layout.scheme.coefficients
            }

        guess = grid.spacing / float(model[PARAMETERS[model.physics][0]].max())
        self.stability_limit = guess * sqrt(stable_gain(layout, _pack(layout, scaled(guess))))
        limit = min(self.stability_limit, longest_step)
        if time_step and time_step > limit:
            raise StepTooLongError(
                f"run.time_step is {time_step:g} s, and the limit for a stable, accurate run on "
                f"this grid is {limit:.4g} s. Lower it, or leave it out to have it chosen."
            )
        time_step = time_step or round_down(_SAFETY * limit)
        self._coefficients = scaled(time_step)
        unit = grid.spacing ** (2 - len(grid.shape)) / stiffest
        self.medium = Medium(
            model.physics, grid, layout, _pack(layout, self._coefficients), time_step, unit
        )

    def gradient(self, image: np.ndarray) -> dict[str, np.ndarray]:
        """The misfit's derivative by each parameter, from the sum of `differentiate`'s images."""
        grid, equation = self.medium.grid, self.medium.layout.scheme.equation
        derivatives = []
        for (name, coefficient), correlation in zip(self._coefficients.items(), image, strict=True):
            if name in equation.moduli:
                derivative = -grid.volumes(equation.moduli[name]) * correlation
            else:
                mass = _reciprocal(coefficient.value)
                derivative = grid.volumes(equation.fields[name]) * correlation * mass**2
            derivatives.append((coefficient, derivative))
        by_input = pull_back(derivatives, list(self._inputs.values()))
        return dict(zip(self._inputs, by_input, strict=True))

    def illumination(self, squares: np.ndarray) -> np.ndarray:
        """The energy density at each sample of the model, from a squared field on the grid."""
        grid, fields = self.medium.grid, self.medium.layout.scheme.equation.fields
        mass = _reciprocal(self._coefficients[next(iter(fields))].value)
        nodes = [
            first + grid.spacing * np.arange(n)
            for first, n in zip(grid.origin, grid.shape, strict=True)
        ]
        on_grid = dict(zip(self._coordinates, reversed(nodes), strict=True))
        return interpolating(on_grid, self._coordinates).apply((mass * squares).T)


def round_down(value: float) -> float:
    """To one of 32 rungs per octave, so that a slightly different model gets the same numerics."""
    return 2 ** (floor(32 * log2(value)) / 32)


def check_size(grid: Grid, memory: int) -> None:
    """Refuse, before anything is allocated, a grid that could not even be set up."""
    needed = 150 * len(grid.shape) * prod(grid.shape)
    if needed > memory:
        raise InputError(
            f"A spacing of {grid.spacing:.3g} m makes a grid of "
            f"{' x '.join(map(str, grid.shape[::-1]))} cells, which needs about "
            f"{needed / 1e9:.3g} GB of the {memory / 1e9:.3g} GB here. Check the units of the "
            "extents, velocities and frequencies, or lower the frequencies or set a larger "
            "model.spacing."
        )


def _pack(layout: Layout, coefficients: Mapping[str, Traced]) -> np.ndarray:
    packed = layout.zeros(len(coefficients))
    for stored, coefficient in zip(packed, coefficients.values(), strict=True):
        layout.nodes(stored)[...] = coefficient.value
    return packed


def _reciprocal(values: np.ndarray) -> np.ndarray:
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)
