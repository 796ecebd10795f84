"""The zone table: what the compiled stencils need to know of one grid.

It says which variant of a stencil each cell takes, and holds the weights of the boundary variants.
Variants are numbered as in `Variants.stencils`, so each axis adds its own part to the number.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from _seistomo_kernels.axis import Zone
from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.levels import Level
from _seistomo_kernels.propagator import BLOCK
from _seistomo_kernels.variants import ZONES, interior, variants


class ZoneTable(NamedTuple):
    """The zones, boundary weights and strides of a grid."""

    slab_levels: np.ndarray
    slab_rows: np.ndarray
    """The rows that are computed in each slab: those of its level, or none if it is a ghost."""
    slabs_alike: np.ndarray
    """The slabs, from each one on, that take the interior's variants in one level and one block."""
    slab_variants: np.ndarray
    row_variants: np.ndarray
    """[level, row]. With `slab_variants`, it adds up to the variant of a row's interior. The ends
    of a row add one."""
    row_parts: np.ndarray
    """[level]: the vectors at which a row, its interior and its far layer start, and its length."""
    diagonals: np.ndarray
    """[level, vector, diagonal, lane], by position along each diagonal's own axis."""
    level_stride: int
    """The vectors of one level's diagonals. It has a row variant for each of their lanes."""
    origin: int
    slab_stride: int
    row_stride: int


def zone_table(coefficients: MaterialCoefficients) -> ZoneTable:
    """Return the table of a grid, with its relaxation rates. Its diagonals may be overwritten."""
    layout = CpuLayout(coefficients.domain)
    shared = _shared_table(layout)
    rates = [
        coefficients.rates.get(each, 0) for each in variants(coefficients.domain.scheme).diagonals
    ]
    diagonals = layout.zeros(*shared.diagonals.shape)
    diagonals[...] = shared.diagonals + np.array(rates, diagonals.dtype)[:, None]
    return shared._replace(diagonals=diagonals)


def without_interior(table: ZoneTable, dimensions: int) -> ZoneTable:
    """Return a table in which every cell takes its weights from the diagonals, as layers do."""
    layer = ZONES.index(Zone.LAYER)
    return table._replace(
        slabs_alike=0 * table.slabs_alike,
        slab_variants=np.maximum(table.slab_variants, layer * 2 ** (dimensions - 1)),
        row_variants=np.full_like(table.row_variants, 2 * layer * (dimensions == 3)),
        row_parts=np.minimum(np.arange(4), 1) * table.row_parts[:, -1:],
    )


@lru_cache(maxsize=16)
def _shared_table(layout: CpuLayout) -> ZoneTable:
    """Build the part of the table that does not depend on the material coefficients."""
    domain, lanes, levels = layout.domain, layout.lanes, layout.domain.levels
    is_3d = len(domain.shape) == 3
    vectors = -(-max(domain.stored_shape) // lanes)

    def zone_numbers(level: Level, name: str) -> np.ndarray:
        axis, inner = level.axes[name], interior(domain, level)[name]
        numbers = np.full(axis.size, ZONES.index(Zone.LAYER))
        numbers[: inner.start] = ZONES.index(Zone.SURFACE if axis.free_surface else Zone.LAYER)
        numbers[inner.start : inner.stop] = ZONES.index(Zone.INTERIOR)
        if name == "z":
            numbers[domain.floor_slabs] = ZONES.index(Zone.SURFACE)
        return numbers

    needed = variants(domain.scheme).diagonals
    diagonals = layout.zeros(len(levels), vectors, len(needed), lanes)
    for number, each in enumerate(needed):
        weights = domain.diagonal(each)
        padded = np.pad(weights, ((0, 0), (0, vectors * lanes - weights.shape[1])))
        diagonals[:, :, number] = padded.reshape(len(levels), -1, lanes)

    slab_rows = np.zeros(layout.shape[0], int)
    row_variants = np.zeros((len(levels), vectors * lanes), int)
    row_parts = np.zeros((len(levels), 4), int)
    for number, level in enumerate(levels):
        slab_rows[level.slabs] = level.shape[1] if is_3d else 1
        if is_3d:
            row_variants[number, : level.shape[1]] = 2 * zone_numbers(level, "y")
        inner = interior(domain, level)["x"]
        start = -(-inner.start // lanes)
        row_parts[number] = 0, start, max(start, inner.stop // lanes), -(-level.shape[-1] // lanes)
    slab_variants = domain.stored(zone_numbers(levels[0], "z")) * (4 if is_3d else 2)
    alike = np.zeros(len(slab_rows) + 1, int)
    for z in np.flatnonzero((slab_rows > 0) & (slab_variants == 0))[::-1]:
        alike[z] = 1 + alike[z + 1] * bool((z + 1) % BLOCK)
    return ZoneTable(
        slab_levels=domain.slab_levels,
        slab_rows=slab_rows,
        slabs_alike=alike,
        slab_variants=slab_variants,
        row_variants=row_variants,
        row_parts=row_parts,
        diagonals=diagonals,
        level_stride=vectors,
        origin=layout.origin,
        slab_stride=layout.strides[0],
        row_stride=layout.strides[1],
    )
