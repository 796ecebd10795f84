"""Running one task for each source, in this process or on dask workers."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol, TypeVar

from _seistomo_kernels.cpu.stock import release

_Shared = TypeVar("_Shared")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class Pool(Protocol):
    def map(
        self, task: Callable[[_Shared, _Item], _Result], shared: _Shared, items: Sequence[_Item]
    ) -> Iterator[_Result]:
        """`task(shared, item)` for each item, in their order."""


class _InProcess:
    def map(
        self, task: Callable[[_Shared, _Item], _Result], shared: _Shared, items: Sequence[_Item]
    ) -> Iterator[_Result]:
        return (task(shared, item) for item in items)


@contextmanager
def open_pool(workers: int, scheduler: str | None) -> Iterator[Pool]:
    try:
        if workers == 1 and not scheduler:
            yield _InProcess()
        else:
            from seistomo._workflow.cluster import open_cluster  # dask is slow to import

            with open_cluster(workers, scheduler) as cluster:
                yield cluster
    finally:
        release()
