"""A model in the coordinates of a grid that follows its sea floor, where that floor is level."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo._base.linear import Linear, blend
from seistomo.model.files import Arrays
from seistomo.model.model import Model, water
from seistomo.solver.averaging import CellAverager
from seistomo.solver.fluid_solid import FluidSolidInterface
from seistomo.solver.sea_floor import SeaFloor

_MOST_SAMPLES = {2: 4000, 3: 400}
"""The most depths on either side of a sloping floor, by the number of dimensions."""


@dataclass(frozen=True, eq=False)
class Flattening:
    """The shift of each of a model's columns that brings its sea floor to a depth of zero."""

    original: Model
    floor: SeaFloor

    @cached_property
    def model(self) -> Model:
        """The shifted model. Its topography is the floor."""
        return replace(
            self.original,
            coordinates={**self.original.coordinates, "depth": self._sampling[0]},
            parameters=self.apply(self.original.parameters),
            topography=self.floor.relief,
        )

    def apply(self, arrays: Arrays) -> dict[str, np.ndarray]:
        """Return arrays on the original's samples as arrays on the shifted model's."""
        return {name: self._operator.apply(values) for name, values in arrays.items()}

    def transpose(self, arrays: Arrays) -> dict[str, np.ndarray]:
        """Apply the transpose of `apply`."""
        return {name: self._operator.transpose(values) for name, values in arrays.items()}

    def restored(self, values: np.ndarray) -> np.ndarray:
        """Return a smooth field of the shifted model at the original's samples."""
        total, weights = map(self._operator.transpose, (values, np.ones(values.shape)))
        return total / np.maximum(weights, 1e-9)

    @cached_property
    def _operator(self) -> Linear:
        """The interpolation along each column, which never mixes water with rock."""
        indices, (*columns, count) = self._sampling[1], self.original.shape
        left = np.minimum(indices.astype(int), count - 2)
        starts = count * np.arange(np.prod(columns)).reshape(*columns, 1)
        matrix = blend((starts + left).ravel(), (indices - left).ravel(), starts.size * count)
        return Linear(
            lambda x: (matrix @ x.ravel()).reshape(indices.shape),
            lambda y: (matrix.T @ y.ravel()).reshape(self.original.shape),
        )

    @cached_property
    def _sampling(self) -> tuple[np.ndarray, np.ndarray]:
        """The new depths, and the fractional index that each has in each of the old columns."""
        model, floor, depths = self.original, self.floor, self.original.coordinates["depth"]
        floor_depths = floor.depths_on(model.coordinates)[..., None]
        ratios, samples = floor.thickness_ratio(floor_depths), np.arange(len(depths))
        first_rock = water(model).argmin(axis=-1)[..., None]
        if not np.ptp(floor_depths):  # The samples themselves can be kept, with any interfaces.
            first, below = first_rock.max(), depths - floor_depths.max()
            shifted = np.r_[below[:first] / ratios.max(), 0, 0, below[first:]]
            indices = np.r_[samples[:first], first - 1, first, samples[first:]]
            return shifted, np.broadcast_to(indices, (*model.shape[:-1], len(indices)))

        def spanning(length: float, metres: float) -> np.ndarray:
            """Return depths that, in 2-D, are close enough for two interpolations not to blur."""
            step = np.median(np.diff(np.unique(depths))) / (2 if len(model.shape) == 2 else 1)
            most = _MOST_SAMPLES[len(model.shape)]
            return np.linspace(0, length, np.clip(ceil(metres / step), 32, most) + 1)

        wet = -spanning(floor.rows * floor.row_height, floor_depths.max() - depths[0])[::-1]
        dry = spanning(*[depths[-1] - floor_depths.min()] * 2)
        in_water = np.interp(floor_depths + ratios * wet, depths, samples).clip(max=first_rock - 1)
        in_rock = np.interp(floor_depths + dry, depths, samples).clip(first_rock)
        return np.r_[wet, dry], np.concatenate([in_water, in_rock], axis=-1)


class AlignedInterface(FluidSolidInterface):
    """A fluid-solid interface that lies between the cells, so that none has to pass anything on."""

    def over_depth(self, values: Variable, staggering: str) -> Variable:
        return self.averager.arithmetic(values, "", "z")


def with_true_thickness(
    cells: Mapping[str, Variable], averager: CellAverager
) -> dict[str, Variable]:
    """Return an elastic model's coefficients, with those of the water scaled to its rows.

    Let J be a row's true thickness over that in the grid's coordinate. Water's strain energy per
    cell is then J K (e_xx + e_yy + e_zz / J)^2 / 2, and its mass is J rho.
    """
    grid, floor, scaled = averager.grid, averager.grid.floor, dict(cells)
    assert floor
    rows = np.arange(grid.shape[0])[averager.cells["z"]]
    if rows[0] > floor.index:
        return scaled
    crop = tuple(slice(size) for size in cells["c13"].value.shape[1:])
    in_water = (rows <= floor.index).reshape(-1, *[1] * len(crop))

    def ratio(staggering: str) -> np.ndarray:
        depths = floor.depths_on(grid.held_coordinates(staggering)).T[crop]
        return np.where(in_water, floor.thickness_ratio(depths), 1.0)

    has_pressure, at_nodes = averager.below_surface, ratio("")
    for name, power in {"c11": 1, "c12": 1, "c22": 1, "c13": 0, "c23": 0, "c33": -1}.items():
        if name in cells:
            scaled[name] = cells[name] * (has_pressure * at_nodes**power)
    for axis in grid.axes:
        scaled[axis] = cells[axis] * ((1.0 if axis == "z" else has_pressure) / ratio(axis))
    return scaled
