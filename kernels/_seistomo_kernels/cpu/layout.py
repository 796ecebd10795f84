"""How a grid lies in memory: as vectors along x, surrounded by zeros.

A store is an array [vector, slot, lane]. All that a cell holds then lies at fixed distances from
one pointer, and a sweep reads a few long streams instead of dozens.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from _seistomo_kernels.cpu.variants import variants
from _seistomo_kernels.expression import Store
from _seistomo_kernels.scheme import Domain

VECTOR_BYTES = 64


@dataclass(frozen=True)
class Layout:
    """Every tuple is (z, y, x), with x counted in vectors. A 2-D grid has one row to a slab."""

    domain: Domain

    @property
    def lanes(self) -> int:
        return VECTOR_BYTES // np.dtype(self.domain.scheme.precision).itemsize

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        slabs, *rows, nodes = self.domain.shape
        return slabs, prod(rows), nodes // self.lanes

    @cached_property
    def halo(self) -> tuple[int, int, int]:
        """The zeros before the first node. Along x they also follow the row above."""
        reach = variants(self.domain.scheme).reach
        return max(reach["z"], 1), reach["y"], 1

    @cached_property
    def padded(self) -> tuple[int, int, int]:
        # Odd counts of rows and of vectors keep neighbours out of each other's cache sets.
        slabs, rows, vectors = self.shape
        return slabs + 2 * self.halo[0], rows + self.halo[1] | 1, vectors + 1 | 1

    @cached_property
    def strides(self) -> tuple[int, int, int]:
        return prod(self.padded[1:]), self.padded[2], 1

    @property
    def origin(self) -> int:
        """The vector that holds the first node."""
        return int(np.dot(self.halo, self.strides))

    def array_shape(self, store: Store, slabs: int | None = None) -> tuple[int, int, int]:
        vectors = ((slabs or self.padded[0]) + 1) * self.strides[0]
        return vectors, len(self.domain.scheme.slots(store)), self.lanes

    def bytes(self, store: Store) -> int:
        return prod(self.array_shape(store)[:2]) * VECTOR_BYTES

    def zeros(self, *shape: int) -> np.ndarray:
        """An array that starts on a cache line."""
        size = prod(shape) * VECTOR_BYTES // self.lanes
        raw = np.zeros(size + VECTOR_BYTES, np.uint8)
        start = -raw.ctypes.data % VECTOR_BYTES
        return raw[start : start + size].view(self.domain.scheme.precision).reshape(shape)

    def packed(self, values: np.ndarray) -> np.ndarray:
        """A store with the values [slot, z, (y), x]."""
        stored = self.zeros(self.array_shape("now")[0], len(values), self.lanes)
        self._nodes(stored)[...] = values.reshape(-1, *self.shape, self.lanes)
        return stored

    def unpacked(self, stored: np.ndarray) -> np.ndarray:
        return np.array(self._nodes(stored), order="C").reshape(-1, *self.domain.shape)

    def _nodes(self, stored: np.ndarray) -> np.ndarray:
        """A view [slot, z, y, vector, lane]."""
        slabs = stored[self.origin : self.origin + self.shape[0] * self.strides[0]]
        whole = slabs.reshape(-1, *self.padded[1:], *stored.shape[1:])
        return np.moveaxis(whole[tuple(map(slice, self.shape))], 3, 0)
