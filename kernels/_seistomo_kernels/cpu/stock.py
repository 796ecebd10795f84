"""Arrays that pass from one wave to the next: touching fresh memory can cost more than a run."""

import weakref
from collections import defaultdict
from functools import lru_cache

import numpy as np

from _seistomo_kernels.cpu.layout import Layout
from _seistomo_kernels.expression import Store


def borrow(owner: object, layout: Layout, store: Store, *shape: int) -> np.ndarray:
    """Zeros, until the owner is gone. Snapshots are not cleared: they are written before use."""
    shelf = _shelves(layout)[store, shape[1:]]
    if shelf and len(shelf[-1]) >= shape[0]:
        array = shelf.pop()
        if store != "snapshot":
            array.fill(0)
    else:
        shelf.clear()
        array = layout.zeros(*shape)
    weakref.finalize(owner, shelf.append, array)
    return array[: shape[0]]


def release() -> None:
    _shelves.cache_clear()


@lru_cache(maxsize=1)
def _shelves(layout: Layout) -> dict[object, list[np.ndarray]]:
    return defaultdict(list)
