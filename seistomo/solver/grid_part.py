"""A grid of which one rank holds only some columns."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from math import prod

import numpy as np
from scipy import sparse

from _seistomo_kernels.partition import all_windows, array_shape, best_layout, split
from _seistomo_kernels.parts import Part, Ranks
from _seistomo_kernels.scheme import Domain, Scheme
from seistomo.solver.grid import Grid


@dataclass(frozen=True)
class GridPart(Grid):
    """One rank's view of a grid. Positions and indices are those of the whole grid.

    Its arrays on the core cover only the `held_core`, and those on the grid only the `part`.
    """

    part: Part = field(kw_only=True)

    @classmethod
    def of(cls, grid: Grid, ranks: Ranks, layout: tuple[int, ...] | None = None) -> GridPart:
        """Divide a grid among some ranks, and return this one's view."""
        whole = {each.name: getattr(grid, each.name) for each in fields(Grid)}
        return cls(**whole, part=split(plain_domain(Grid(**whole)), ranks, layout))

    @property
    def ranks(self) -> Ranks:
        return self.part.ranks

    def domain(self, scheme: Scheme) -> Domain:
        shape = self.shape[0], *self.part.shape
        return replace(super().domain(scheme), shape=shape, part=self.part)

    def held_core(self, level: int = 0) -> tuple[slice, ...]:
        cells = []
        for core, size, window in zip(
            self.core[1:], self.part.shape, self.part.windows[level], strict=True
        ):
            length = min(size, core.stop - core.start)
            first = min(max(window.held.start, core.start), core.stop - length)
            cells.append(slice(first, first + length))
        return self.core[0], *cells

    def extended(self, values: np.ndarray) -> np.ndarray:
        values, slabs = np.broadcast_to(values, self.held_core_shape), []
        for number, level in enumerate(self.levels):
            starts = (each.held.start for each in self.part.windows[number])
            lateral = (
                np.arange(size) + at for size, at in zip(self.part.shape, starts, strict=True)
            )
            nearest = (
                nodes.clip(cells.start, cells.stop - 1) - cells.start
                for nodes, cells in zip(
                    (np.array(level.indices), *lateral), self.held_core(number), strict=True
                )
            )
            slabs.append(values[np.ix_(*nearest)])
        return np.concatenate(slabs) if len(slabs) > 1 else slabs[0]

    def on_core(self, values: np.ndarray) -> np.ndarray:
        found, top = np.zeros(self.held_core_shape, values.dtype), self.core[0].start
        for level, slabs in self.core_levels():
            source, target = [slice(slabs.start + top, slabs.stop + top)], [slabs]
            for (owned, held), cells in zip(
                self.part.windows[level], self.held_core(level)[1:], strict=True
            ):
                first = max(owned.start, cells.start)
                count = max(min(owned.stop, cells.stop) - first, 0)
                source.append(slice(first - held.start, first - held.start + count))
                target.append(slice(first - cells.start, first - cells.start + count))
            found[*target] = values[*source]
        return found

    def owns(self, nodes: np.ndarray) -> np.ndarray:
        return self.part.owns(self.level_at(nodes[0]), *nodes[1:])

    def _folding(self, number: int, staggering: str, level: int) -> sparse.csr_array:
        whole = super()._folding(number, staggering, level)
        if number == 0:
            return whole
        (owned, held), cells = self.part.windows[level][number - 1], self.held_core(level)[number]
        nodes, start = np.arange(owned.start, owned.stop), self.core[number].start
        shape = self.shape[number], self.part.shape[number - 1]
        from_part = sparse.csr_array((np.ones(len(nodes)), (nodes, nodes - held.start)), shape)
        return whole[cells.start - start : cells.stop - start] @ from_part


def plain_domain(grid: Grid) -> Domain:
    """Return a grid's domain for the simplest scheme. All schemes divide it alike."""
    return grid.domain(Scheme("scalar", grid.axes, grid.order, "float32"))


def largest_fraction(grid: Grid, ranks: int) -> float:
    """Return the fraction of a grid's columns that the largest of some ranks' parts holds."""
    every, _ = all_windows(plain_domain(grid), best_layout(grid.shape, ranks))
    return max(prod(array_shape(each)) for each in every) / prod(grid.shape[1:])
