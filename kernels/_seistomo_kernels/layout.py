"""How a grid lies in memory: flat, aligned, and surrounded by zeros."""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from _seistomo_kernels.axis import Axis, grid_axes
from _seistomo_kernels.differences import CLOSURE_REACH, Top
from _seistomo_kernels.stencils import Scheme

VECTOR_BYTES = 64
ROW_MULTIPLE = 16
"""The number of nodes along x is a multiple of this, so that rows are whole vectors."""


@dataclass(frozen=True)
class Layout:
    scheme: Scheme
    shape: tuple[int, ...]
    top: Top

    @property
    def axes(self) -> dict[str, Axis]:
        return grid_axes(self.scheme.order, self.scheme.axes, self.shape, self.top)

    @cached_property
    def halo(self) -> tuple[int, ...]:
        """Zeros before the first node along each axis. Along x they also follow the row above."""
        widest = 2 * CLOSURE_REACH
        return (
            widest,
            *[widest if self.scheme.uniform else CLOSURE_REACH] * (len(self.shape) - 2),
            ROW_MULTIPLE,
        )

    @cached_property
    def padded(self) -> tuple[int, ...]:
        # Odd counts of rows and of vectors keep neighbours out of each other's cache sets.
        outer = [
            (size + 2 * halo) | 1 for size, halo in zip(self.shape[:-1], self.halo, strict=False)
        ]
        return (*outer, (self.shape[-1] // ROW_MULTIPLE + 1 | 1) * ROW_MULTIPLE)

    @cached_property
    def strides(self) -> dict[str, int]:
        return {name: prod(self.padded[i + 1 :]) for i, name in enumerate(self.scheme.axes)}

    @property
    def origin(self) -> int:
        """The flat index of the first node."""
        return int(np.dot(self.halo, list(self.strides.values())))

    @property
    def cells(self) -> int:
        return prod(self.padded)

    @property
    def array_bytes(self) -> int:
        return self.cells * np.dtype(self.scheme.precision).itemsize

    def zeros(self, *slots: int, cells: int | None = None) -> np.ndarray:
        """Aligned storage, shaped [*slots, cell]."""
        shape = (*slots, self.cells if cells is None else cells)
        size = prod(shape) * np.dtype(self.scheme.precision).itemsize
        raw = np.zeros(size + VECTOR_BYTES, np.uint8)
        start = -raw.ctypes.data % VECTOR_BYTES
        return raw[start : start + size].view(self.scheme.precision).reshape(shape)

    def nodes(self, flat: np.ndarray, axis: str = "x", shift: int = 0) -> np.ndarray:
        """A view [z, (y), x] of one stored array, moved `shift` cells along `axis`."""
        start = self.origin + shift * self.strides[axis]
        slabs = flat[start : start + self.shape[0] * self.strides["z"]]
        return slabs.reshape(-1, *self.padded[1:])[tuple(map(slice, self.shape))]
