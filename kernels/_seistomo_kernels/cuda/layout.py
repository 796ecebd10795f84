"""How a grid, its sources and its receivers lie in a GPU's memory.

A store is an array [z, y, slot, x]: rows along x, surrounded by a halo of zeros. A warp reads
consecutive values of a row. A cell's neighbours lie within a 32-bit offset of it however large the
grid, so only the cell's own offset needs 64 bits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any

import numpy as np
from scipy import sparse

from _seistomo_kernels.expression import Store
from _seistomo_kernels.ghosts import banded_blocks, exchanged_slots, transfers
from _seistomo_kernels.parts import Box
from _seistomo_kernels.propagator import Points
from _seistomo_kernels.scheme import Domain
from _seistomo_kernels.variants import interior, variants

Arguments = dict[str, np.ndarray | np.generic]
"""Arguments of the kernels, by the name of the parameter."""

_SECTOR = 8
"""Rows start on a multiple of this many values, the size of the smallest memory transaction."""


@dataclass(frozen=True)
class CudaLayout:
    """The memory layout of a domain's stores on the GPU.

    Every tuple is (z, y, x). A 2-D grid has one row to a slab.
    """

    domain: Domain

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """The slabs, the rows in a slab and the nodes in a row, without the halo."""
        slabs, *rows, nodes = self.domain.stored_shape
        return slabs, prod(rows), nodes

    @cached_property
    def padded(self) -> tuple[int, int, int]:
        """The shape with the halo. The zeros after a row or a slab also precede the next."""
        reach = variants(self.domain.scheme).reach
        slabs, rows, nodes = self.shape
        gap = reach["x"] + -reach["x"] % _SECTOR
        return slabs + 2 * self._halo, rows + reach["y"], nodes + gap

    def array_shape(self, store: Store) -> tuple[int, int, int, int]:
        """Return the shape of a store's array."""
        slabs, rows, width = self.padded
        return slabs, rows, len(self.domain.scheme.slots(store)), width

    def bytes(self, store: Store) -> int:
        """Return the size of a store's array."""
        return prod(self.array_shape(store)) * np.dtype(self.domain.scheme.precision).itemsize

    def nodes(self, slot: np.ndarray) -> np.ndarray:
        """Return a view [slab, (y), x] of one slot of a store, without the halo."""
        slabs, rows, nodes = self.shape
        y = slice(rows) if len(self.domain.shape) == 3 else 0
        return slot[self._halo : self._halo + slabs, y, :nodes]

    def within(self, store: Any, box: Box) -> Any:
        """Return a view [slab, y, slot, x] of a store within a box."""
        slabs, rows, x = box.slices
        return store[self._halo :][slabs, rows, :, x]

    def address(self, field: np.ndarray, z: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the offsets of some cells in a store that is shaped like the wavefield."""
        found = np.ravel_multi_index((z + self._halo, y, field, x), self.array_shape("now"))
        return np.asarray(found, np.int64)

    @property
    def sizes(self) -> Arguments:
        """The kernels' arguments that describe the grid."""
        domain, bounds = self.domain, []
        slab_levels = np.full(self.shape[0], -1, np.int32)
        for number, level in enumerate(domain.levels):
            slab_levels[level.slabs] = number
            inner = {"y": range(1)} | interior(domain, level)
            x, y = inner["x"], inner["y"]
            bounds.append(
                [level.shape[-1], prod(level.shape[1:-1]), x.start, x.stop, y.start, y.stop]
            )
        z0, z1 = domain.slabs[[inner["z"].start, inner["z"].stop]]
        sizes = {
            "halo": self._halo,
            "rows": self.padded[1],
            "width": self.padded[2],
            "diagonal_length": max(self.shape),
            "surface": z0 if domain.top != "absorbing" else 0,
            "floor0": domain.floor_slabs.start,
            "floor1": domain.floor_slabs.stop,
            "z0": z0,
            "z1": z1,
            "nz": self.shape[0],
            "ny": self.shape[1],
        }
        tables: Arguments = {"slab_levels": slab_levels, "level_bounds": np.array(bounds, np.int32)}
        return tables | {name: np.int32(size) for name, size in sizes.items()}

    @property
    def _halo(self) -> int:
        """The slabs of zeros above the grid, and below it."""
        return variants(self.domain.scheme).reach["z"]


def source_arguments(points: Points, layout: CudaLayout) -> Arguments:
    """Return the interpolation weights of sources for the kernel `points`, grouped by cell."""
    points = points.stored_in(layout.domain)
    field, *nodes = (each.ravel() for each in np.broadcast_arrays(*points.cells))
    positions = _in_3d(np.array(nodes))
    addresses = layout.address(field, *positions)
    order = np.argsort(addresses, kind="stable")
    cells, starts = np.unique(addresses[order], return_index=True)
    return {
        "cells": np.int32(len(cells)),
        "cell_addresses": cells,
        "cell_positions": positions[:, order[starts]].astype(np.int32),
        "cell_starts": np.r_[starts, len(order)].astype(np.int32),
        "term_channels": points.channel[order // points.weights.shape[1]].astype(np.int32),
        "term_weights": points.weights.ravel()[order],
    }


def receiver_arguments(points: Points, layout: CudaLayout) -> Arguments:
    """Return the interpolation weights of receivers for the kernel `points`, by channel."""
    points = points.stored_in(layout.domain)
    order = np.argsort(points.channel, kind="stable")
    channels = points.channel.max(initial=-1) + 1
    starts = np.searchsorted(points.channel[order], np.arange(channels + 1))
    return {
        "segments": np.int32(len(order)),
        "segment_addresses": layout.address(points.field, *_in_3d(points.start))[order],
        "segment_weights": points.weights[order].T,
        "samples": np.zeros((2, len(order)), points.weights.dtype),
        "channels": np.int32(channels),
        "channel_starts": starts.astype(np.int32),
    }


def ghost_arguments(
    layout: CudaLayout, stores: Sequence[Store], columns: Sequence[str]
) -> Arguments:
    """Return the jobs with which the kernel `fill_ghosts` fills the ghost slabs of some stores."""
    scheme, runs, jobs = layout.domain.scheme, [], []
    weights: list[float] = []

    def runs_of(matrix: sparse.sparray) -> tuple[int, int]:
        for first, block in banded_blocks(matrix, 1):
            runs.append((first, len(weights), len(block)))
            weights.extend(block.ravel())
        return len(runs) - matrix.shape[0], len(runs)

    for transfer, store in product(transfers(layout.domain), stores):
        for slot, staggering in exchanged_slots(scheme, store).items():
            along = [end for axis in "yx" for end in runs_of(transfer.matrix(axis, staggering))]
            where = columns.index(store), len(scheme.slots(store)), slot
            pairs = zip(transfer.source, transfer.target, strict=True)
            jobs += [(*where, source, target, *along) for source, target in pairs]
    return {
        "ghost_jobs": np.array(jobs, np.int32),
        "job_count": np.int32(len(jobs)),
        "ghost_runs": np.array(runs, np.int32),
        "ghost_weights": np.array(weights, scheme.precision),
    }


def _in_3d(nodes: np.ndarray) -> np.ndarray:
    """Return indices [axis, node] as z, y, x, with y = 0 on a 2-D grid."""
    return nodes if len(nodes) == 3 else np.insert(nodes, 1, 0, axis=0)
