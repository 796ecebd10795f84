"""Dask workers: started here, or found through a scheduler."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar
from uuid import uuid4

import dask.config
from distributed import Client, KilledWorker, LocalCluster

from seistomo._base.errors import InputError, RunError

_Shared = TypeVar("_Shared")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_LOOPBACK = "127.0.0.1"
_SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.worker-ttl": None,  # compiling holds the interpreter for seconds
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.large-graph-warning-threshold": "1TB",
    # With dask's own value, every array of NumPy's is fetched from the system and touched afresh.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@dataclass(frozen=True)
class Cluster:
    client: Client

    def map(
        self, task: Callable[[_Shared, _Item], _Result], shared: _Shared, items: Sequence[_Item]
    ) -> Iterator[_Result]:
        # As a task it reaches each worker once and, unlike scattered data, survives their loss.
        once = self.client.submit(_same, shared, key=f"shared-{uuid4()}")
        futures = [
            self.client.submit(task, once, item, pure=False, priority=-i)
            for i, item in enumerate(items)
        ]
        try:
            while futures:
                yield futures[0].result()
                del futures[0]
        except KilledWorker:
            raise RunError(
                "Workers keep dying, most often for lack of memory. Lower run.workers or "
                "run.memory."
            ) from None
        finally:
            self.client.cancel(futures)


@contextmanager
def open_cluster(workers: int, scheduler: str | None) -> Iterator[Cluster]:
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_SETTINGS))
        address = scheduler or stack.enter_context(_local_cluster(workers))
        try:
            client = stack.enter_context(Client(address, set_as_default=False, timeout=15))
        except (OSError, ValueError) as error:
            raise InputError(
                f"run.scheduler: no dask scheduler answers at {address} ({error}). Start one, or "
                "remove the key."
            ) from None
        yield Cluster(client)


@contextmanager
def _local_cluster(workers: int) -> Iterator[LocalCluster]:
    """It listens on loopback only: a scheduler runs code for whoever reaches it."""
    with (
        _main_hidden(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            processes=True,
            host=_LOOPBACK,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            worker_dashboard_address=f"{_LOOPBACK}:0",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _main_hidden() -> Iterator[None]:
    """A spawned worker would run the user's script again, unless the script guarded against it."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {
        name: main.pop(name) for name in ("__file__", "__spec__") if name in main
    }
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)


def _same(value: Any) -> Any:
    return value
