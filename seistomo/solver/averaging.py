"""Averaging a model over the grid's cells, a few slabs at a time so that they stay in cache.

The model is first interpolated to quadrature points, and the values there are then averaged over
each cell. A slab is all the cells at one depth.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from math import prod
from operator import rshift

import numpy as np
from scipy import sparse

from seistomo._base.autodiff import Variable
from seistomo._base.linear import Linear, along, blend, cell_average
from seistomo.model.model import Model, water
from seistomo.solver.chunk import from_model
from seistomo.solver.grid import Grid

INTERFACE_CELLS = 3
"""The cells above and below its own that an average needs near a fluid-solid interface."""

_POINTS_AT_ONCE = 300_000

_FINE_PARTS = {2: (12, 4), 3: (8, 1)}
"""The parts of an interval in depth and laterally for a fine average, by the dimensions."""


@dataclass(frozen=True)
class CellAverager:
    """Averages values at quadrature points over the cells of some slabs.

    A `staggering` names the axes along which a quantity lies half a cell from the nodes.
    """

    grid: Grid
    level: int
    """The level of the grid in which the slabs lie."""
    cells: Mapping[str, slice]
    """The cells that it covers along each axis."""
    samples: tuple[slice, ...]
    """The model's samples on which those cells depend, along x, (y) and depth."""
    points: Mapping[str, np.ndarray]
    """The coordinates of the quadrature points along each axis, in metres."""
    to_points: Linear
    """The interpolation from those samples, [x, (y), depth], to the points, [z, (y), x]."""

    @property
    def axes(self) -> str:
        """The grid's axes, "zx" or "zyx"."""
        return self.grid.axes

    @property
    def slabs(self) -> slice:
        """The slabs that it covers, counted from the top of the grid's core."""
        top = self.grid.core[0].start
        return slice(self.cells["z"].start - top, self.cells["z"].stop - top)

    @property
    def below_surface(self) -> np.ndarray:
        """A mask that is 0 on the nodes of a free surface and 1 elsewhere."""
        return self.grid.below_surface()[self.cells["z"]]

    def to_cells(self, staggering: str, axes: str) -> Linear:
        """Return the operator that averages from the points to the cells along some axes."""
        steps = []
        for axis in axes:
            edges = self.grid.edges(axis, staggering, self.level)
            edges = edges[self.cells[axis].start : self.cells[axis].stop + 1]
            steps.append(along(self.grid.axes.index(axis), cell_average(self.points[axis], edges)))
        return reduce(rshift, steps)

    def arithmetic(self, values: Variable, staggering: str, axes: str = "") -> Variable:
        """Return the arithmetic mean, by default over all axes."""
        return values.through(self.to_cells(staggering, axes or self.grid.axes))

    def on_sphere(self, values: Variable, name: str, staggering: str) -> Variable:
        """Multiply one of the kernels' coefficients by the scale factors of the grid's chunk."""
        assert self.grid.chunk
        indices = {a: np.r_[self.cells[a]] + (a in staggering) / 2 for a in "yz"}
        y, depth = (self.grid.position(a, index, self.level) for a, index in indices.items())
        return values * self.grid.chunk.factor(name, y, depth)

    def harmonic(self, values: Variable, staggering: str, axes: str = "") -> Variable:
        """Return the harmonic mean, by default over all axes."""
        return 1 / self.arithmetic(1 / values, staggering, axes)


def cell_averagers(model: Model, grid: Grid, constant_axes: str = "") -> Iterator[CellAverager]:
    """Yield averagers that cover the grid's core, from its top to its bottom.

    The model is taken not to vary along `constant_axes`, so only one cell is computed along those.
    """
    for level, slabs in grid.core_levels():
        top = grid.core[0].start
        core = slice(top + slabs.start, top + slabs.stop)
        yield from _averagers_in_level(model, grid, level, core, constant_axes)


def _averagers_in_level(
    model: Model, grid: Grid, level: int, core: slice, constant_axes: str
) -> Iterator[CellAverager]:
    """Yield the averagers of the slabs that one level has in the core."""
    cells = dict(zip(grid.axes, grid.held_core(level), strict=True))
    columns = dict.fromkeys(grid.axes[1:], slice(None))
    refinements, points, has_water = {}, {}, bool(water(model).any())
    samples_at = grid.chunk.coordinates(model) if grid.chunk else model.coordinates
    for axis, coordinates in zip(grid.axes, [*samples_at.values()][::-1], strict=True):
        lengths = np.diff(grid.index(axis, coordinates, level))
        refinements[axis] = _refinement(_parts(grid, axis, lengths) | has_water)
        if axis in constant_axes:
            refinements[axis], cells[axis] = refinements[axis][:1], slice(0, 1)
        points[axis] = refinements[axis] @ coordinates
        if axis != "z" and axis not in constant_axes and grid.ranks.size > 1:
            needed = _points_for(grid, axis, level, cells[axis], points[axis])
            points[axis], columns[axis] = (
                points[axis][needed],
                _samples_for(refinements[axis][needed]),
            )
            refinements[axis] = refinements[axis][needed, columns[axis]]

    margin = INTERFACE_CELLS * has_water
    lateral = [along(number, refinements[axis]) for number, axis in enumerate(grid.axes) if number]
    if grid.chunk:  # Its lines cross those of the model.
        lateral = [from_model(model.coordinates, points)]
        columns = dict.fromkeys(columns, slice(None))
    at_once = _POINTS_AT_ONCE // (4 if "tilt" in model.parameters else 1)
    slabs = max(4, grid.core_shape[0] * at_once // prod(map(len, points.values())))
    for first in range(core.start, core.stop, slabs):
        part = slice(first, min(first + slabs, core.stop))
        with_margin = slice(max(first - margin, 0), part.stop + margin)
        needed = _points_for(grid, "z", 0, with_margin, points["z"])
        depths = _samples_for(refinements["z"][needed])
        vertical = along(0, refinements["z"][needed, depths])
        to_points = reduce(rshift, [Linear(np.transpose, np.transpose), *lateral, vertical])
        own_points = points | {"z": points["z"][needed]}
        samples = *reversed(columns.values()), depths
        yield CellAverager(grid, level, cells | {"z": part}, samples, own_points, to_points)


def _points_for(grid: Grid, axis: str, level: int, cells: slice, points: np.ndarray) -> slice:
    """Return the quadrature points along an axis that some cells need, in any staggering."""
    span = grid.edges(axis, "", level)[cells.start], grid.edges(axis, axis, level)[cells.stop]
    before, after = np.searchsorted(points, span)
    return slice(max(before - 1, 0), after + 1)


def _samples_for(refinement: sparse.csr_array) -> slice:
    """Return the model's samples that some rows of a refinement use."""
    return slice(refinement.indices.min(), refinement.indices.max() + 1)


def _parts(grid: Grid, axis: str, lengths: np.ndarray) -> np.ndarray:
    """Return the parts into which each interval of a model is divided, given its length in cells.

    A graded grid's cells are often thicker than the intervals, even at a sharp contrast.
    """
    lengths = lengths - 1e-9
    parts = np.where(lengths > 1, np.ceil((2 if axis == "z" else 1) * lengths), 1).astype(int)
    least = 2 if grid.grading and axis == "z" else 1
    if grid.sizes.averages_finely:
        least = _FINE_PARTS[len(grid.shape)][axis != "z"]
    return np.where(lengths > 1 / (2.5 * least), parts.clip(least), parts)


def _refinement(parts: np.ndarray) -> sparse.csr_array:
    """Return the linear interpolation from a model's samples to quadrature points along one axis.

    With an odd number of parts, the middle of an interval, where a sea floor would lie, is the
    border between two points.
    """
    left = np.repeat(np.arange(len(parts)), parts)
    fractions = np.concatenate([np.arange(n) / n for n in parts])
    return blend(np.r_[left, left[-1]], np.r_[fractions, 1], len(parts) + 1)
