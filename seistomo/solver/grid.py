"""The simulation's grid: the model's extents, with absorbing layers outside them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import ceil, prod
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import CubicSpline

from _seistomo_kernels.axis import LAYER_CELLS, SURFACE_CELLS, Axis, smallest_axis
from _seistomo_kernels.differences import Top
from _seistomo_kernels.levels import Grading, Level, grid_levels
from _seistomo_kernels.parts import OneRank, Ranks
from _seistomo_kernels.propagator import ROW_MULTIPLE
from _seistomo_kernels.scheme import Domain, Scheme
from seistomo._base.linear import along
from seistomo.model.model import Model, extents, physics_of
from seistomo.solver.chunk import Chunk
from seistomo.solver.sea_floor import SeaFloor

MARGIN = 3
"""The cells between the model and an absorbing layer, for the weights of a point on the edge."""


@dataclass(frozen=True)
class Spacing:
    """The sizes of a grid's cells."""

    lateral: float
    """The spacing along x and y at the top, in metres. A uniform grid has it everywhere."""
    grading: Grading | None = None
    """How the cells grow, from the model's top to its bottom, unless the grid is uniform."""
    layer: int | None = None
    """The thickness of the absorbing layers in cells, if it is not the default."""
    order: int | None = None
    """The order of the differences for which the cells were chosen, if it is not the default."""
    averages_finely: bool = False
    """Whether the cell averages take many quadrature points, as a steep ramp in the model needs."""
    water_rows: int = 0
    """The rows of water, if the grid follows a sea floor. Any grading then starts at that floor."""

    def refined(self, factor: float) -> Spacing:
        """Return the spacing whose cells are all smaller by a factor."""
        finer = replace(
            self, lateral=self.lateral / factor, water_rows=ceil(self.water_rows * factor)
        )
        if not self.grading:
            return finer
        depths = self.grading.depths
        indices = np.arange(ceil((len(depths) - 1) * factor) + 1) / factor
        between = factor * CubicSpline(np.arange(len(depths)), depths)(indices)
        steps = tuple((ceil(index * factor), width) for index, width in self.grading.steps)
        return replace(finer, grading=Grading(tuple(between.tolist()), steps))

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Spacing:
        """Return the spacing that `dataclasses.asdict` and JSON have made a dictionary of."""
        grading = stored["grading"]
        if grading:
            grading = Grading(tuple(grading["depths"]), tuple(map(tuple, grading["steps"])))
        return cls(**{**stored, "grading": grading})


@dataclass(frozen=True)
class Grid:
    """A staggered grid, which is uniform or else coarsens with depth.

    Tuples are in the kernels' order, [z, (y), x], which is the reverse of a model's. A `staggering`
    names the axes along which a quantity lies half a cell from the nodes.

    Arrays have the same shape at all depths. In a coarse level the ground takes only the first
    cells of each row, and the others repeat the material of its edge.
    """

    spacing: float
    """The lateral spacing of the top level, in metres. It is the kernels' unit of length."""
    order: int
    top: Top
    """The boundary condition at the top."""
    origin: tuple[float, ...]
    """The position of the first node, in metres."""
    shape: tuple[int, ...]
    core: tuple[slice, ...] = field(hash=False)
    """The cells that hold the model. Beyond them, the material of the model's edge is repeated."""
    layer: int
    """The thickness of each absorbing layer, in cells."""
    grading: Grading | None
    """How the cells grow with depth, through the absorbing layers too."""
    sizes: Spacing = field(compare=False)
    """The spacing from which the grid was made."""
    floor: SeaFloor | None = field(default=None, compare=False)
    """The sea floor that the grid follows, from which its vertical coordinate then counts."""
    chunk: Chunk | None = None
    """The chunk of a sphere whose coordinates the grid has, in place of the model's x and y."""

    @classmethod
    def covering(
        cls, model: Model, spacing: float | Spacing, order: int, layer: int | None = None
    ) -> Grid:
        """Return the grid that covers a model's extents with this spacing."""
        spacing = spacing if isinstance(spacing, Spacing) else Spacing(spacing)
        layer, grading = layer or spacing.layer or LAYER_CELLS[len(model.shape)], spacing.grading
        origin, shape, core, border = [], [], [], layer + MARGIN
        chunk, above, floor = Chunk.of(model), border * (not model.free_surface), None
        spans = list(reversed(chunk.extents if chunk else extents(model)))
        if rows := spacing.water_rows:
            height = spacing.lateral * (grading.depths[1] if grading else 1.0)
            floor = SeaFloor.of(model, rows, above, height, spacing.lateral)
            rock = spans[0][1] + floor.relief.elevation.max()
            spans[0], above = (0.0, rock), floor.index + 1
        for number, (first, last) in enumerate(spans):
            surface = model.free_surface and number == 0
            before, start = (border if number else above), (0 if surface else border - 2)
            within, outermost = ceil((last - first) / spacing.lateral - 1e-9) + 1, 1.0
            if grading and number == 0:
                within, outermost = len(grading.depths), grading.depths[1]
            elif grading and grading.steps:  # The margin is under one cell of a coarse level.
                start = layer - 1
            if floor and number == 0:
                within = max(within, SURFACE_CELLS)
            origin.append(first - before * outermost * spacing.lateral)
            shape.append(max(before + within + border, smallest_axis(surface, layer)))
            core.append(slice(start, max(before + within + MARGIN, SURFACE_CELLS)))
        shape[-1] += -shape[-1] % ROW_MULTIPLE
        top: Top = "pressure-free" if floor else physics_of(model).free_surface
        top = top if model.free_surface else "absorbing"
        grading = grading and _with_borders(grading, above, shape[0])
        layout = tuple(origin), tuple(shape), tuple(core)
        return cls(spacing.lateral, order, top, *layout, layer, grading, spacing, floor, chunk)

    def __str__(self) -> str:
        if not self.grading:
            return f"{self.spacing:.4g} m"
        heights = self.spacing * np.diff(self.grading.depths)
        widest = self.cell_size("x", level=len(self.levels) - 1)
        widths = f"{self.spacing:.3g}" + f" to {widest:.3g}" * (len(self.levels) > 1)
        return f"{widths} m across and {heights.min():.3g} to {heights.max():.3g} m in depth"

    @property
    def axes(self) -> str:
        """The names of the axes, in the order of an array's."""
        return "zx" if len(self.shape) == 2 else "zyx"

    @property
    def levels(self) -> tuple[Level, ...]:
        """The parts of the grid that each have one lateral spacing, from the top down."""
        layout = self.order, self.shape, self.top, self.layer, self.grading
        return grid_levels(*layout, False, self.floor_index)

    @property
    def floor_index(self) -> int:
        """The depth index of the last slab in water if the grid follows a sea floor, or else 0."""
        return self.floor.index if self.floor else 0

    @property
    def cells(self) -> int:
        """The number of cells that a time step updates."""
        return sum(prod(level.shape) for level in self.levels)

    def domain(self, scheme: Scheme) -> Domain:
        """Return this grid as the kernels take it."""
        sphere = self.chunk.sphere(self.spacing, self.origin) if self.chunk else None
        layout = self.shape, self.top, self.layer, self.grading
        return Domain(scheme, *layout, self.floor_index, sphere)

    def axis(self, name: str, level: int = 0) -> Axis:
        """Return the difference operators and the quadrature weights along an axis."""
        return self.levels[level].axes[name]

    def position(self, name: str, index: np.ndarray, level: int = 0) -> np.ndarray:
        """Return the coordinate in metres of each fractional index along an axis."""
        nodes = self.axis(name, level).nodes
        if name == "z" and self.floor:  # Two rows of nodes lie on the floor.
            index = np.maximum(index, np.minimum(index + 1, self.floor.index + 1))
        if name == "z" and self.grading:
            index = self.axis(name).position(index)
        elif level:
            index = nodes[0] + (nodes[1] - nodes[0]) * index
        return self.origin[self.axes.index(name)] + self.spacing * index

    def index(self, name: str, position: np.ndarray, level: int = 0) -> np.ndarray:
        """Return the fractional index of each coordinate, which is the inverse of `position`."""
        nodes = self.axis(name, level).nodes
        cells = (position - self.origin[self.axes.index(name)]) / self.spacing
        if name == "z" and self.grading:
            index = self.axis(name).index(cells)
        else:
            index = (cells - nodes[0]) / (nodes[1] - nodes[0])
        return index - (position < 0) if name == "z" and self.floor else index

    def cell_size(self, name: str, index: np.ndarray | float = 0.0, level: int = 0) -> np.ndarray:
        """Return the spacing in metres along an axis, at each fractional index."""
        axis = self.axis(name, level)
        return self.spacing * axis.position(index if name == "z" else 0 * index, 1)

    def edges(self, name: str, staggering: str, level: int = 0) -> np.ndarray:
        """Return the borders, in metres along an axis, of the cells of a staggered quantity."""
        axis, location = self.axis(name), _location(name, staggering)
        first = -0.5 if location == "node" and not axis.free_surface else 0.0
        borders = first + np.r_[0, np.cumsum(axis.weights[location])]
        if name == "z" and self.floor and location == "node":
            borders[self.floor.index + 1 :] += 1
        elif name == "z" and self.floor:  # The half point that is not used gets a sliver of water.
            borders[self.floor.index] -= 1e-3
        return self.position(name, borders, level)

    def lengths(self, name: str, staggering: str, level: int = 0) -> np.ndarray:
        """Return the lengths of those cells over `spacing`, as the layers stretch them."""
        lengths = self.axis(name, level).lengths(_location(name, staggering))
        return np.pad(lengths, (0, self.axis(name).size - len(lengths)), "edge")

    def level_at(self, index: np.ndarray) -> np.ndarray:
        """Return the number of the level that holds each depth index."""
        return np.searchsorted([level.indices.stop for level in self.levels[:-1]], index, "right")

    @property
    def core_shape(self) -> tuple[int, ...]:
        """The number of cells of the core along each axis."""
        return tuple(part.stop - part.start for part in self.core)

    @property
    def ranks(self) -> Ranks:
        """The processes that share the grid. With more than one, each has a `GridPart`."""
        return OneRank()

    def held_core(self, level: int = 0) -> tuple[slice, ...]:
        """Return the cells of the core that this process holds in a level."""
        return self.core

    @property
    def held_core_shape(self) -> tuple[int, ...]:
        """The number of those cells along each axis, which is the same in every level."""
        return tuple(part.stop - part.start for part in self.held_core())

    def held_coordinates(self, staggering: str, level: int = 0) -> dict[str, np.ndarray]:
        """Return the `core_coordinates` of those cells."""
        whole = self.core_coordinates(staggering, level).items()
        cells = zip(self.held_core(level)[::-1], self.core[::-1], whole, strict=True)
        return {a: v[own.start - core.start : own.stop - core.start] for own, core, (a, v) in cells}

    def on_core(self, values: np.ndarray) -> np.ndarray:
        """Return a back end's array on the held core, with zeros at other ranks' nodes."""
        return values[self.core]

    def owns(self, nodes: np.ndarray) -> np.ndarray:
        """Return whether this process owns each of some nodes, given as [axis, node]."""
        return np.ones(nodes.shape[1], bool)

    def core_levels(self) -> Iterator[tuple[int, slice]]:
        """Yield the number of each level, with the slabs of the core that it holds."""
        top, bottom = self.core[0].start, self.core[0].stop
        for number, level in enumerate(self.levels):
            first, end = np.clip([level.indices.start, level.indices.stop], top, bottom) - top
            yield number, slice(first, end)

    def core_coordinates(self, staggering: str, level: int = 0) -> dict[str, np.ndarray]:
        """Return a staggered quantity's coordinates on the core, named and ordered as a model's."""
        coordinates = {
            axis.replace("z", "depth"): self.position(
                axis, np.arange(core.start, core.stop) + (axis in staggering) / 2, level
            )
            for axis, core in zip(self.axes, self.core, strict=True)
        }
        return dict(reversed(coordinates.items()))

    def extended(self, values: np.ndarray) -> np.ndarray:
        """Extend values on the core, or values that broadcast to it, over the whole grid."""
        padding = [(p.start, n - p.stop) for p, n in zip(self.core, self.shape, strict=True)]
        return np.pad(np.broadcast_to(values, self.core_shape), padding, "edge")

    def extended_laterally(self, values: np.ndarray) -> np.ndarray:
        """Extend some slabs of the core over the whole width of the grid."""
        padding = [(p.start, n - p.stop) for p, n in zip(self.core, self.shape, strict=True)]
        return np.pad(values, [(0, 0), *padding[1:]], "edge")

    def integrated(self, values: np.ndarray, staggering: str) -> np.ndarray:
        """Multiply by each cell's volume, and then apply the transpose of `extended`.

        Each cell beyond the core is added to the cell of the core whose material it repeats.
        """

        def fold(values: np.ndarray, number: int, level: int = 0) -> np.ndarray:
            matrix = self._folding(number, staggering, level).astype(values.dtype)
            return along(number, matrix).apply(values)

        values, parts = fold(values, 0), []
        for level, slabs in self.core_levels():
            parts.append(values[slabs])
            for number in range(1, values.ndim):
                parts[-1] = fold(parts[-1], number, level)
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def below_surface(self) -> np.ndarray:
        """Return a mask along z that is 0 on the nodes of a free surface and 1 elsewhere."""
        mask = np.ones((self.shape[0],) + (1,) * (len(self.shape) - 1))
        mask[0] = self.top == "absorbing"
        return mask

    def _folding(self, number: int, staggering: str, level: int) -> sparse.csr_array:
        """Return the matrix [cell of the core, node] that `integrated` applies along one axis."""
        part, lengths = self.core[number], self.lengths(self.axes[number], staggering, level)
        cells = np.arange(len(lengths))
        repeated = cells.clip(part.start, part.stop - 1) - part.start
        return sparse.csr_array((lengths, (repeated, cells)))


def _with_borders(grading: Grading, above: int, slabs: int) -> Grading:
    """Add slabs as thick as the outermost: some above the model, and the rest below it."""
    heights = np.diff(grading.depths)
    heights = np.pad(heights, (above, slabs - 1 - above - len(heights)), "edge")
    steps = tuple((index + above, spacing) for index, spacing in grading.steps)
    return Grading((0.0, *np.cumsum(heights).tolist()), steps)


def _location(name: str, staggering: str) -> str:
    """Return whether a quantity lies on the nodes or on the half points of an axis."""
    return "half" if name in staggering else "node"
