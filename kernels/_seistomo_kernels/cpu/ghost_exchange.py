"""The filling of a graded grid's ghost slabs, inside the compiled time loop.

A row of a ghost slab is made in two passes. The first sums rows of the other level into a buffer,
which is the resampling along y, and only a copy in 2-D. The second makes each vector of the row
from a run of the buffer's cells, each of which multiplies a vector of weights. Two slabs go through
both passes together, and share the loads of the weights.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic
from scipy import sparse

from _seistomo_kernels.cpu.layout import VECTOR_BYTES, CpuLayout
from _seistomo_kernels.cpu.primitives import broadcast, multiply_add, vector_at
from _seistomo_kernels.expression import Store
from _seistomo_kernels.ghosts import Transfer, banded_blocks, exchanged_slots, transfers

EXCHANGED: tuple[Store, ...] = ("now", "memory_sum", "snapshot", "stress")
"""The stores that have ghost slabs, in the order in which `GhostTable.job_starts` lists them."""


class GhostTable(NamedTuple):
    """The transfers of a grid. A *job* fills one slot of two ghost slabs."""

    job_starts: np.ndarray
    """[interface, store, (first, end)]: the jobs that fill the ghost slabs of a store."""
    jobs: np.ndarray
    """[job]: its slot, its first source and target slabs, the vectors of a source row, and the
    first and the end of its `runs` along y and then along x."""
    runs: np.ndarray
    """[row or vector of a target]: its first source row or cell, its first weight and their even
    number."""
    row_weights: np.ndarray
    vector_weights: np.ndarray
    """[weight, lane]."""
    row_stride: int
    """It is 0 in 2-D, so that the weight of zero which evens a run reads no other slab."""


@lru_cache(maxsize=8)
def ghost_table(layout: CpuLayout, alternating: bool = False) -> GhostTable:
    """Return a grid's table. With `alternating`, the weights take the signs of a checkerboard."""
    scheme, all_transfers = layout.domain.scheme, transfers(layout.domain)
    runs: list[tuple[int, int, int]] = []
    weights: dict[str, list[np.ndarray]] = {"y": [], "x": []}
    listed: dict[tuple[int, str, bool], tuple[int, int]] = {}

    def runs_of(transfer: Transfer, axis: str, staggering: str) -> tuple[int, int]:
        """List the runs of one matrix unless that is done, and return their first and their end."""
        if (key := (transfer.target.start, axis, axis in staggering)) not in listed:
            matrix, first = transfer.matrix(axis, staggering), len(runs)
            matrix = _with_checkerboard_signs(matrix) if alternating else matrix
            for start, block in banded_blocks(matrix, layout.lanes if axis == "x" else 1):
                even = np.pad(block, ((0, len(block) % 2), (0, 0)))
                runs.append((start, len(weights[axis]), len(even)))
                weights[axis].extend(even)
            listed[key] = first, len(runs)
        return listed[key]

    jobs: list[tuple[int, ...]] = []
    job_starts = np.zeros((len(all_transfers) // 2, len(EXCHANGED), 2), int)
    for interface, number in np.ndindex(job_starts.shape[:2]):
        first = len(jobs)
        for each in all_transfers[2 * interface : 2 * interface + 2]:
            vectors = -(-each.matrix("x", "").shape[1] // layout.lanes)
            for slot, staggering in exchanged_slots(scheme, EXCHANGED[number]).items():
                along = *runs_of(each, "y", staggering), *runs_of(each, "x", staggering)
                pairs = zip(each.source[::2], each.target[::2], strict=True)
                jobs += [(slot, source, target, vectors, *along) for source, target in pairs]
        job_starts[interface, number] = first, len(jobs)

    vector_weights = layout.zeros(len(weights["x"]), layout.lanes)
    vector_weights[...] = np.reshape(weights["x"], vector_weights.shape)
    return GhostTable(
        job_starts,
        np.array(jobs, int).reshape(-1, 8),
        np.array(runs, int).reshape(-1, 3),
        np.array(weights["y"], scheme.precision).ravel(),
        vector_weights,
        layout.strides[1] if "y" in scheme.axes else 0,
    )


def _with_checkerboard_signs(matrix: sparse.sparray) -> sparse.sparray:
    """Return the matrix whose entry [i, j] has the same magnitude, and the sign of (-1)^(i + j)."""
    rows, columns = (sparse.diags_array((-1.0) ** np.arange(size)) for size in matrix.shape)
    return rows @ abs(matrix) @ columns


def row_buffers(layout: CpuLayout) -> np.ndarray:
    """Return the two rows through which one thread resamples, as [row, vector, lane]."""
    return layout.zeros(2, layout.shape[2] + 1, layout.lanes)


@njit(nogil=True, _nrt=False)
def fill_ghosts(
    table: GhostTable,
    interface: int,
    kind: int,
    store: np.ndarray,
    slab_starts: np.ndarray,
    buffers: np.ndarray,
) -> None:
    """Fill a store's ghost slabs at one interface. `kind` is the store's place in EXCHANGED.

    `slab_starts[z]` is the vector at which slab z starts in the store.
    """
    slots, lanes, length = store.shape[1], store.shape[2], buffers.shape[1]
    for n in range(table.job_starts[interface, kind, 0], table.job_starts[interface, kind, 1]):
        slot, source, target, vectors, y0, y1, x0, x1 = table.jobs[n]
        sources = slab_starts[source] * slots + slot, slab_starts[source + 1] * slots + slot
        targets = slab_starts[target] * slots + slot, slab_starts[target + 1] * slots + slot
        row_step = table.row_stride * slots
        for y in range(y1 - y0):
            row, weight, count = table.runs[y0 + y, 0], table.runs[y0 + y, 1], table.runs[y0 + y, 2]
            for x in range(vectors):
                at = row * row_step + x * slots
                _two_sums(
                    (buffers, (x, length + x)),
                    (table.row_weights, (weight, weight)),
                    (store, (sources[0] + at, sources[1] + at)),
                    row_step,
                    count,
                )
            for x in range(x1 - x0):
                cell, weight = table.runs[x0 + x, 0], table.runs[x0 + x, 1]
                at = y * row_step + x * slots
                _two_sums(
                    (store, (targets[0] + at, targets[1] + at)),
                    (buffers, (cell, length * lanes + cell)),
                    (table.vector_weights, (weight, weight)),
                    1,
                    table.runs[x0 + x, 2],
                )


@intrinsic
def _two_sums(_: Any, results: Any, scalars: Any, vectors: Any, step: Any, count: Any) -> Any:
    """Set two vectors, each to the sum over k of scalars[i + k] * vectors[j + k * step].

    The first three arguments are each an array with two indices. The count must be even.
    """

    def emit(context: Any, b: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        lanes = VECTOR_BYTES * 8 // results[0].dtype.bitwidth
        data, starts = [], []
        for kind, value in zip(signature.args[:3], arguments, strict=False):
            array, indices = cgutils.unpack_tuple(b, value)
            data.append(context.make_array(kind[0])(context, b, array).data)
            starts.append(cgutils.unpack_tuple(b, indices))

        def vector(which: int, index: ir.Value) -> ir.Value:
            return vector_at(b, data[which], b.mul(index, cgutils.intp_t(lanes)), lanes)

        # Even and odd terms are summed apart, so that each addition need not wait for the last.
        zero = ir.Constant(ir.VectorType(data[0].type.pointee, lanes), None)
        sums = [[cgutils.alloca_once_value(b, zero) for _ in range(2)] for _ in range(2)]
        with cgutils.for_range_slice(b, cgutils.intp_t(0), arguments[4], cgutils.intp_t(2)) as loop:
            for n, parity in np.ndindex(2, 2):
                k = b.add(loop[0], cgutils.intp_t(parity))
                scalar = broadcast(b, b.load(b.gep(data[1], [b.add(starts[1][n], k)])), lanes)
                index = b.add(starts[2][n], b.mul(k, arguments[3]))
                factor, total = b.load(vector(2, index), align=VECTOR_BYTES), sums[n][parity]
                b.store(multiply_add(b, scalar, factor, b.load(total)), total)
        for start, (even, odd) in zip(starts[0], sums, strict=True):
            b.store(b.fadd(b.load(even), b.load(odd)), vector(0, start), align=VECTOR_BYTES)
        return context.get_dummy_value()

    return types.void(results, scalars, vectors, types.intp, types.intp), emit
