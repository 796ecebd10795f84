"""How a grid lies in memory: as vectors along x, surrounded by a halo of zeros.

A store is an array [vector, slot, lane]. All that a cell holds then lies at fixed distances from
one pointer, and a sweep reads a few long streams instead of dozens.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from _seistomo_kernels.expression import Store
from _seistomo_kernels.parts import Box
from _seistomo_kernels.scheme import Domain
from _seistomo_kernels.variants import variants

VECTOR_BYTES = 64
"""The size of a vector, which is also that of a cache line."""


@dataclass(frozen=True)
class CpuLayout:
    """The memory layout of a domain's stores on the CPU.

    Every tuple is (z, y, x), with x counted in vectors. A 2-D grid has one row to a slab.
    """

    domain: Domain

    @property
    def lanes(self) -> int:
        """The number of cells in a vector."""
        return VECTOR_BYTES // np.dtype(self.domain.scheme.precision).itemsize

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The slabs, the rows in a slab and the vectors in a row, without the halo."""
        slabs, *rows, nodes = self.domain.stored_shape
        return slabs, prod(rows), nodes // self.lanes

    @cached_property
    def halo(self) -> tuple[int, int, int]:
        """The zeros before the first node. Those before a row also follow the row above."""
        reach = variants(self.domain.scheme).reach
        return max(reach["z"], 1), reach["y"], 1

    @cached_property
    def padded(self) -> tuple[int, int, int]:
        """The shape with the halo."""
        slabs, rows, vectors = self.shape
        below = variants(self.domain.scheme).deep_reach
        # Rows that are no multiple of eight vectors keep out of each other's cache sets.
        return (
            self.halo[0] + slabs + below,
            (rows + self.halo[1]) | 1,
            vectors + 1 + (vectors % 8 == 7),
        )

    @cached_property
    def strides(self) -> tuple[int, int, int]:
        """The distance between neighbours along each axis, in vectors."""
        return prod(self.padded[1:]), self.padded[2], 1

    @property
    def origin(self) -> int:
        """The vector that holds the first node."""
        return int(np.dot(self.halo, self.strides))

    @cached_property
    def slab_starts(self) -> np.ndarray:
        """The vector that holds the first node of each slab."""
        return self.origin + self.strides[0] * np.arange(self.shape[0])

    def array_shape(self, store: Store, slabs: int | None = None) -> tuple[int, int, int]:
        """Return the shape of a store's array, for the whole grid or for a number of slabs."""
        vectors = (slabs or self.padded[0]) * self.strides[0] + self.origin % self.strides[0]
        return vectors, len(self.domain.scheme.slots(store)), self.lanes

    def bytes(self, store: Store) -> int:
        """Return the size of a store's array."""
        return prod(self.array_shape(store)[:2]) * VECTOR_BYTES

    def zeros(self, *shape: int) -> np.ndarray:
        """Return an array of zeros that starts on a cache line."""
        size = prod(shape) * VECTOR_BYTES // self.lanes
        raw = np.zeros(size + VECTOR_BYTES, np.uint8)
        start = -raw.ctypes.data % VECTOR_BYTES
        return raw[start : start + size].view(self.domain.scheme.precision).reshape(shape)

    def locate(self, *nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vector and the lane of the nodes with indices z, (y), x."""
        vector, lane = np.divmod(nodes[-1], self.lanes)
        outer = self.domain.slabs[nodes[0]], *nodes[1:-1]
        above = sum(n * stride for n, stride in zip(outer, self.strides, strict=False))
        return self.origin + above + vector, lane

    def pack(self, values: np.ndarray, into: np.ndarray) -> None:
        """Copy an array [z, (y), x] into one slot of a store, [vector, lane]."""
        self._nodes(into)[...] = self.domain.stored(values).reshape(*self.shape, self.lanes)

    def packed_slopes(self, slots: Sequence[np.ndarray]) -> np.ndarray:
        """Return the store of surface slopes, with a slab for each level and no halo above."""
        levels = len(self.domain.levels)
        store = self.zeros(*self.array_shape("surface_slopes", levels))
        slabs = store[-levels * self.strides[0] :]
        rows = slabs.reshape(levels, *self.padded[1:], len(slots), self.lanes)
        for slot, values in enumerate(slots):
            vectors = values.reshape(levels, *self.shape[1:], -1)
            rows[:, : self.shape[1], : self.shape[2], slot] = vectors
        return store

    def unpacked(self, slot: np.ndarray) -> np.ndarray:
        """Return a copy of one slot of a store, as [z, (y), x]."""
        nodes = self.domain.without_ghosts(self._nodes(slot))
        return np.array(nodes, order="C").reshape(self.domain.shape)

    def within(self, store: np.ndarray, box: Box) -> list[np.ndarray]:
        """Return views that cover a box of a store: whole vectors, and any lanes beside them."""
        cells = store[self.origin : self.origin + self.shape[0] * self.strides[0]]
        rows = cells.reshape(-1, *self.padded[1:], *store.shape[1:])[box.slices[:2]]
        (first, lane), (last, end) = (divmod(x, self.lanes) for x in (box.x.start, box.x.stop))
        if first == last:
            return [rows[:, :, first, :, lane:end]]
        before = [rows[:, :, first, :, lane:]] if lane else []
        return [*before, rows[:, :, first + bool(lane) : last], rows[:, :, last, :, :end]]

    def _nodes(self, slot: np.ndarray) -> np.ndarray:
        """Return a view [z, y, vector, lane] of one slot of a store, without the halo."""
        slabs = slot[self.origin : self.origin + self.shape[0] * self.strides[0]]
        return slabs.reshape(-1, *self.padded[1:], self.lanes)[tuple(map(slice, self.shape))]
