"""The roofline: one core's memory bandwidth and arithmetic rate, and what a scheme asks of them."""

from functools import cache

import numpy as np
import torch
from racing.timing import in_turns

from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.zone_table import zone_table
from _seistomo_kernels.expression import Expression, Field, Operation, Stencil
from _seistomo_kernels.scheme import Domain
from _seistomo_kernels.variants import variants


@cache
def machine() -> tuple[float, float]:
    """Measure the memory bandwidth in bytes/s, and the float32 FLOP/s of a matrix product."""
    torch.set_num_threads(1)
    long, square = np.ones((2, 2**26), np.float32), torch.rand(2048, 2048)
    seconds, _ = in_turns(
        {"add": lambda: np.add(*long, out=long[0]), "product": lambda: square @ square}
    )
    return 3 * long[0].nbytes / seconds["add"].min(), 2 * 2048**3 / seconds["product"].min()


def per_update(domain: Domain) -> tuple[int, float, float]:
    """Return the bytes, the arithmetic operations, and the loads and stores of one cell's update.

    The bytes are those that would cross to memory without time tiling. The two counts are means
    over the grid, absorbing layers included.
    """
    scheme = domain.scheme
    zones = zone_table(MaterialCoefficients(domain, ()))
    in_layer = np.repeat([1, 0, 1], np.diff(zones.row_parts[0]))
    rows = zones.row_variants[0, : zones.slab_rows[0]]
    numbers = zones.slab_variants[:, None, None] + rows[:, None] + in_layer
    stencils = variants(scheme).stencils
    counts = sum(np.array(list(map(_count, stencils[name]))) for name in ("stress", "update"))
    operations, accesses = counts[numbers.ravel()].mean(axis=0)
    return 4 * (3 * len(scheme.slots("now")) + len(scheme.slots("medium"))), operations, accesses


def _count(stencil: Stencil) -> tuple[int, int]:
    """Count a stencil's distinct operations, and its distinct loads and stores."""
    distinct: set[Expression] = set()
    pending = list(stencil.values())
    while pending:
        distinct.add(each := pending.pop())
        pending += [each.left, each.right] if isinstance(each, Operation) else []
    operations, loads = (
        sum(isinstance(each, kind) for each in distinct) for kind in (Operation, Field)
    )
    return operations, loads + len(stencil)
