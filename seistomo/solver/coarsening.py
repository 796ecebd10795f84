"""The cheapest grid that keeps within the cell sizes that a model allows at each depth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import prod
from operator import itemgetter

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline, PchipInterpolator

from _seistomo_kernels.axis import SURFACE_CELLS
from _seistomo_kernels.differences import CLOSURE_REACH
from _seistomo_kernels.levels import Grading, allowed_steps, ghost_slabs, thinnest_level
from seistomo.model.model import anisotropy, extents, physics_of, water
from seistomo.solver.averaging import INTERFACE_CELLS
from seistomo.solver.cell_sizes import CellSizes
from seistomo.solver.curvilinear import is_curvilinear
from seistomo.solver.grid import MARGIN, Spacing
from seistomo.solver.spacing import SEA_FLOOR_OFFSET
from seistomo.solver.water_rows import ROW_THICKNESS

_VERTICAL_GROWTH = 0.15
"""The most by which a cell is thicker than its neighbour, as a fraction."""

_LATERAL_GROWTH = 0.4
"""The metres by which cells may widen for each metre of depth. A wave that is too short for a
coarse level has to die away before it gets there."""

_COST_OF_ORDER = {4: 1.0, 8: 2.0}
"""The relative cost of a cell for a given time, with the shorter step that order 8 needs."""

_MOST_LEVELS = 4

_LEAST_GAIN = 1.25
"""A uniform grid that is accurate is kept, unless a graded one is this much cheaper."""

_LEAST_STEP_GAIN = 1.08
"""The same for each further level."""

_ROOF_OFFSET = 0.25
"""The depth below a node, in cells, at which the roof of a cavity has the least error."""

_SLABS_BETWEEN_INTERFACES = 5
"""The fewest slabs between two flat interfaces that the grid is aligned with."""


def cheapest_spacing(options: Sequence[CellSizes], layer: int, has_levels: bool = True) -> Spacing:
    """Return the cheapest spacing within any of the limits, which differ in their order."""
    most = _MOST_LEVELS if has_levels else 1
    return min((_cheapest_for(sizes, layer, most) for sizes in options), key=itemgetter(0))[1]


def _cheapest_for(sizes: CellSizes, layer: int, most_levels: int) -> tuple[float, Spacing]:
    """Return the cost and the spacing of a graded grid, or of a uniform one that does as well."""
    design, weight = _Design(sizes, layer), _COST_OF_ORDER[sizes.order]
    steps: list[int] = []
    while len(steps) + 1 < most_levels:
        best = min(design.with_one_more(steps), key=design.cost, default=steps)
        if _LEAST_STEP_GAIN * design.cost(best) > design.cost(steps):
            break
        steps = best
    is_accurate = sizes.accurate_uniform == sizes.uniform
    if is_accurate and design.uniform_cost < _LEAST_GAIN * design.cost(steps):
        return weight * design.uniform_cost / _LEAST_GAIN, Spacing(sizes.uniform, order=sizes.order)
    top, *below = design.widths(steps)
    grading = Grading(
        tuple((design.depths / top).tolist()),
        tuple((index, width / top) for index, width in zip(steps, below, strict=True)),
    )
    return weight * design.cost(steps), Spacing(top, grading, order=sizes.order)


@dataclass(frozen=True, eq=False)
class _Design:
    """The slabs of a graded grid, and the cost of each way to divide them into levels."""

    sizes: CellSizes
    layer: int

    @cached_property
    def depths(self) -> np.ndarray:
        """The depth of each slab below the model's top, in metres, down to the model's bottom."""
        sizes, found = self.sizes, [0.0]
        fine = np.interp(
            np.arange(0, len(sizes.depths), 0.25), *zip(*enumerate(sizes.depths), strict=True)
        )
        limits = np.interp(fine, sizes.depths, sizes.vertical)
        limits = _gradual(fine, limits, _VERTICAL_GROWTH, level_for=2)
        while found[-1] < sizes.depths[-1] + 8 * limits[-1] or len(found) < 2 * SURFACE_CELLS:
            found.append(found[-1] + np.interp(found[-1], fine, limits))
        # A smooth stretching keeps the order of the differences.
        heights = np.exp(ndimage.gaussian_filter1d(np.log(np.diff(found)), 1.5))
        depths = self._aligned(np.r_[0, np.cumsum(heights)])
        return depths[: max(np.searchsorted(depths, sizes.depths[-1]) + 1, 2)]

    def with_one_more(self, steps: list[int]) -> list[list[int]]:
        """Return each way to add a level to those that begin at these depth indices."""
        # The closures at a sea floor make the slabs that depend on an interface reach further.
        least = 3 * CLOSURE_REACH if self.sizes.water_velocity else thinnest_level(self.sizes.order)
        free = [n for n in self._candidates if all(abs(n - each) >= least for each in steps)]
        options = (sorted([*steps, index]) for index in free)
        return [each for each in options if np.all(np.diff(np.log(self.widths(each))) > 0.1)]

    def widths(self, steps: list[int]) -> list[float]:
        """Return the lateral spacing of each level. None is wider than any level below it."""
        reach = ghost_slabs(self.sizes.order) // 2
        return [float(self._widths[max(index - reach, 0) :].min()) for index in (0, *steps)]

    def cost(self, steps: list[int]) -> float:
        """Estimate the cell updates for each second that is simulated."""
        model, heights, cells, rate = self.sizes.model, np.gradient(self.depths), 0.0, 0.0
        ends, border = [0, *steps, len(self.depths)], self.layer + MARGIN
        for (first, end), width in zip(pairwise(ends), self.widths(steps), strict=True):
            slabs = end - first + border * (first == 0 and not model.free_surface)
            if first == 0 and self.sizes.water_velocity:
                slabs += self._water_rows(width)
            # Filling the ghost slabs costs about as much as three times as many slabs.
            slabs += border if end == ends[-1] else 3 * ghost_slabs(self.sizes.order)
            cells += slabs * self._cells_in_slab(width)
            wavenumbers = np.sqrt((len(model.shape) - 1) / width**2 + 1 / heights[first:end] ** 2)
            rate = max(rate, (self._fastest[first:end] * wavenumbers).max())
        return cells * rate

    @property
    def uniform_cost(self) -> float:
        """The uniform grid's cost, in which a fluid of one density has a cheaper stencil."""
        model, spacing = self.sizes.model, self.sizes.uniform
        slabs = self.sizes.depths[-1] / spacing + (self.layer + MARGIN) * (2 - model.free_surface)
        slabs += self._water_rows(spacing) if self.sizes.water_velocity else 0
        rate = self.sizes.fastest.max() * np.sqrt(len(model.shape)) / spacing
        is_laplacian = physics_of(model).is_fluid and not (
            np.ptp(model["rho"]) or is_curvilinear(model) or anisotropy(model)
        )
        return slabs * self._cells_in_slab(spacing) * rate / (2 if is_laplacian else 1)

    def _water_rows(self, width: float) -> int:
        """Estimate the rows above a sea floor, whose depth is that of the model's top."""
        return int(extents(self.sizes.model)[-1][0] / (ROW_THICKNESS * width))

    def _cells_in_slab(self, width: float) -> float:
        lateral = extents(self.sizes.model)[:-1]
        return prod((last - first) / width + 2 * (self.layer + MARGIN) for first, last in lateral)

    @cached_property
    def _widths(self) -> np.ndarray:
        """The largest lateral spacing of each slab."""
        sizes = self.sizes
        return np.interp(
            self.depths, sizes.depths, _gradual(sizes.depths, sizes.lateral, _LATERAL_GROWTH)
        )

    @cached_property
    def _fastest(self) -> np.ndarray:
        return np.interp(self.depths, self.sizes.depths, self.sizes.fastest)

    @cached_property
    def _candidates(self) -> range:
        """The depth indices at which a level may begin. All water lies in the top level."""
        model, order = self.sizes.model, self.sizes.order
        allowed = allowed_steps(order, len(self.depths), model.free_surface)
        first = allowed.start + CLOSURE_REACH * bool(self.sizes.water_velocity)
        if self._water_depths:
            floor = self._water_depths[1]
            margin = INTERFACE_CELLS + 2 * ghost_slabs(order)
            first = max(first, int(np.searchsorted(self.depths, floor)) + margin)
        return range(first, allowed.stop, 1 + len(self.depths) // 60)

    @cached_property
    def _water_depths(self) -> tuple[float, ...]:
        """The depths between which all water lies, if there is any. A cavity counts as water."""
        model = self.sizes.model
        levels = model.coordinates["depth"] - model.coordinates["depth"][0]
        wet = np.flatnonzero(water(model).reshape(-1, len(levels)).any(axis=0))
        borders = np.r_[0, (levels[1:] + levels[:-1]) / 2, levels[-1]]
        return (float(borders[wet[0]]), float(borders[wet[-1] + 1])) if wet.size else ()

    def _aligned(self, depths: np.ndarray) -> np.ndarray:
        """Shift the slabs smoothly, so that each flat interface lies where it is most accurate."""
        indices, shifts = np.arange(len(depths)), {0.0: 0.0}
        position, index_of = CubicSpline(indices, depths), CubicSpline(depths, indices)
        of_water = zip(self._water_depths, (_ROOF_OFFSET, SEA_FLOOR_OFFSET), strict=False)
        of_solids = (
            (each, self.sizes.offset_of(each)) for each in self.sizes.contrasts.flat_interfaces
        )
        for depth, offset in (*of_water, *of_solids):
            index = float(index_of(depth))
            target = round(index - offset) + offset
            if min(abs(target - each) for each in shifts) >= _SLABS_BETWEEN_INTERFACES - 0.5:
                shifts[target] = index - target
        shifts[len(depths) + 1.0] = shifts[max(shifts)]
        return position(
            indices + PchipInterpolator(*zip(*sorted(shifts.items()), strict=True))(indices)
        )


def _gradual(
    depths: np.ndarray, sizes: np.ndarray, growth: float, level_for: int = 0
) -> np.ndarray:
    """Return the largest sizes within the given ones that grow with distance at a given rate.

    Each limit also holds for `level_for` cells on either side, before the sizes start to grow.
    """
    distances = (abs(depths[:, None] - depths) - level_for * sizes).clip(0)
    return np.min(sizes + growth * distances, axis=1)
