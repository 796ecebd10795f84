"""The grouping of a time step's stencils into as few passes through memory as possible.

A pass is one kernel, in which a thread applies several stencils to its cell in turn. They can share
a pass unless one of them reads, in a neighbouring cell, what another writes.
"""

from functools import cache

from _seistomo_kernels.expression import Field, Store, leaves
from _seistomo_kernels.scheme import Scheme
from _seistomo_kernels.tasks import STENCILS
from _seistomo_kernels.variants import variants

_Slots = set[tuple[Store, int]]


@cache
def passes(scheme: Scheme) -> list[tuple[str, ...]]:
    """Return the names of the stencils of each pass, in order. `update` is in the last one."""
    found: list[tuple[str, ...]] = []
    for name in STENCILS:
        if not _written(scheme, name):
            continue
        if found and not any(_conflict(scheme, name, other) for other in found[-1]):
            found[-1] += (name,)
        else:
            found.append((name,))
    return found


def _conflict(scheme: Scheme, one: str, other: str) -> bool:
    """Return whether either stencil has to finish in every cell before the other may begin."""
    pairs = (one, other), (other, one)
    return any(_written(scheme, a) & _read_nearby(scheme, b) for a, b in pairs)


@cache
def _written(scheme: Scheme, name: str) -> _Slots:
    return {
        (each.store, each.slot) for stencil in variants(scheme).stencils[name] for each in stencil
    }


@cache
def _read_nearby(scheme: Scheme, name: str) -> _Slots:
    values = [value for stencil in variants(scheme).stencils[name] for value in stencil.values()]
    read = (leaf for value in values for leaf in leaves(value))
    return {(each.store, each.slot) for each in read if isinstance(each, Field) and each.shift}
