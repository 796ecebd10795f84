"""The ghost slabs, which join the levels of a graded grid.

A derivative in depth reaches a few slabs into the next level. Those slabs are resampled laterally
into *ghost slabs*, so that the usual stencil applies. This is done twice in a time step: for the
wavefield before the strain is taken, and for the stress before its divergence is.

Values go from the coarse level to the fine one by an interpolation P, and back by its transpose
with respect to the cells' lengths L,

    R = L_coarse^-1 P^T L_fine.

The divergence is then still the negative transpose of the strain. So K stays symmetric, energy is
conserved, and the adjoint takes the same step. The mass stays diagonal, and nothing is solved for.
P is a windowed sinc, which makes both P and R accurate for every wave that the coarse level
resolves, at any ratio of the spacings. Such a wave meets the same equations as on a uniform grid.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from _seistomo_kernels.axis import Axis
from _seistomo_kernels.expression import Store
from _seistomo_kernels.levels import ghost_slabs
from _seistomo_kernels.scheme import Domain, Scheme, partial_slot, perturbation_slot

_HALF_WIDTH = 4
"""The coarse nodes on each side of a fine one, from which it is interpolated."""

_KAISER_BETA = 6.9
"""The window's shape. It gives errors of 0.04% for waves of 4.5 or more points per wavelength."""


class Transfer(NamedTuple):
    """The resampling of one level's outermost slabs into the ghost slabs of its neighbour."""

    source: range
    target: range
    matrices: dict[tuple[str, str], sparse.csr_array]
    """By lateral axis and location, the matrix [target node, source node]."""

    def matrix(self, axis: str, staggering: str) -> sparse.csr_array:
        """Return the matrix along an axis, for a quantity that is staggered as given."""
        if (axis, "node") not in self.matrices:  # A 2-D grid has one row along y.
            return sparse.eye_array(1, format="csr")
        return self.matrices[axis, "half" if axis in staggering else "node"]


@lru_cache(maxsize=16)
def transfers(domain: Domain) -> list[Transfer]:
    """Return two transfers for each interface between levels: the upward one, and the downward."""
    if domain.part:
        return [_in_part(each, domain) for each in transfers(domain.whole)]
    count, found = ghost_slabs(domain.scheme.order), []
    for fine, coarse in pairwise(domain.levels):
        upward, downward = {}, {}
        for axis in domain.scheme.axes[1:]:
            for location in "node", "half":
                above, below = fine.axes[axis], coarse.axes[axis]
                upward[axis, location] = p = _interpolation(below, above, location)
                transposed = p.T * above.lengths(location) / below.lengths(location)[:, None]
                downward[axis, location] = transposed.tocsr()
        end, start = fine.slabs.stop, coarse.slabs.start
        found.append(Transfer(coarse.slabs[:count], range(end, end + count), upward))
        found.append(Transfer(fine.slabs[-count:], range(start - count, start), downward))
    return found


def exchanged_slots(scheme: Scheme, store: Store) -> dict[int, str]:
    """Return the staggering of each slot of a store that some stencil differentiates in depth."""
    fields = scheme.equation.fields
    if store == "stress":
        strains = {**scheme.equation.strains, **scheme.equation.remainders}
        terms = [(name, *term) for name, terms in strains.items() for term in terms]
        terms += (each for each in scheme.centred_terms if len(scheme.factors(*each[1:])) == 1)
        terms += ((partial_slot(f, "now"), f.field, f.axis) for f in scheme.first_factors)
        terms += ((slot, field, field) for field, slot in scheme.curvature_stresses.items())
        staggerings = {name: fields[field] for name, field, axis in terms if axis == "z"}
        staggerings |= {f"metric_flux_{field}": fields[field] for field in fields}
    else:
        staggerings = {} if store == "memory_sum" and scheme.loss != "moduli" else dict(fields)
    staggerings |= {perturbation_slot(name): each for name, each in staggerings.items()}
    slots = enumerate(scheme.slots(store))
    return {slot: staggerings[name] for slot, name in slots if name in staggerings}


def banded_blocks(matrix: sparse.sparray, rows: int) -> list[tuple[int, np.ndarray]]:
    """Cut a banded matrix into groups of rows, each as its first column and [column, row]."""
    dense, blocks = np.pad(matrix.toarray(), ((0, -matrix.shape[0] % rows), (0, 0))), []
    for group in dense.reshape(-1, rows, dense.shape[1]):
        used = np.flatnonzero(group.any(axis=0)) if group.any() else np.zeros(1, int)
        blocks.append((int(used[0]), group[:, used[0] : used[-1] + 1].T))
    return blocks


def _in_part(transfer: Transfer, domain: Domain) -> Transfer:
    """Return a transfer between only those nodes that a part holds."""
    assert domain.part
    levels = domain.slab_levels[[transfer.target.start, transfer.source.start]]
    matrices = {}
    for (axis, location), matrix in transfer.matrices.items():
        number = domain.scheme.axes.index(axis) - 1
        rows, columns = (domain.part.windows[level][number].held for level in levels)
        matrices[axis, location] = matrix[rows.start : rows.stop, columns.start : columns.stop]
    return transfer._replace(matrices=matrices)


def _interpolation(coarse: Axis, fine: Axis, location: str) -> sparse.csr_array:
    """Return P. It pairs the points by their true positions, in the absorbing layers too."""
    offset = 0.5 * (location == "half")
    samples = np.arange(-1, coarse.size + 1, 1 / 32)
    positions = fine.stretched_positions(np.arange(fine.size) + offset)
    index = np.interp(positions, coarse.stretched_positions(samples), samples) - offset
    # Deep in a layer the fine level's cells are the longer ones, and the sinc widens to suit them.
    width = np.gradient(index).clip(1)[:, None]
    distance = (index[:, None] - np.arange(-_HALF_WIDTH, coarse.size + _HALF_WIDTH)) / width
    inside = 1 - (distance / _HALF_WIDTH) ** 2
    weights = np.sinc(distance) * special.i0(_KAISER_BETA * np.sqrt(inside.clip(0))) * (inside > 0)
    weights /= weights.sum(axis=1, keepdims=True)
    return sparse.csr_array(weights[:, _HALF_WIDTH:-_HALF_WIDTH])
