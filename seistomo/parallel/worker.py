"""The worker's side of a call: how its inputs arrive, how it is run, and on which GPU."""

import os
import pickle
import threading
import traceback
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import uuid4

import cloudpickle
import numpy as np
from distributed import Worker, get_worker

from seistomo._base.errors import DiskFullError, InputError, InstabilityError
from seistomo._base.files import replacing
from seistomo.parallel.pool import describe_error

DASK_SETTINGS = {
    "distributed.worker.multiprocessing-method": "spawn",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.limit": "1h",  # compiling a kernel holds the GIL for seconds
    # With dask's own threshold, malloc returns each freed NumPy array to the operating system, and
    # the next array pays for its page faults again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
"""The dask configuration of every worker that seistomo starts."""


@dataclass(frozen=True)
class Payload:
    """A serialised input of a call, whose arrays travel through the shared file system.

    Pickle's protocol 5 separates an object's array buffers from the rest of it. Only the rest,
    which is small, passes through the scheduler. The file holds raw numbers and no pickle.
    """

    path: Path
    """The file that holds the buffers, one after another."""
    buffer_sizes: list[int] = field(compare=False)
    pickled: bytes = field(compare=False)
    """The object without its buffers."""

    @classmethod
    def write(cls, value: object, folder: Path) -> "Payload":
        """Serialise a value into a new file, which is deleted when the value is collected."""
        buffers: list[pickle.PickleBuffer] = []
        pickled = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        path = folder / uuid4().hex
        with replacing(path, sync=False) as temporary, temporary.open("wb") as file:
            buffer_sizes = [file.write(buffer.raw()) for buffer in buffers]
        weakref.finalize(value, path.unlink, missing_ok=True)
        return cls(path, buffer_sizes, pickled)

    def read(self) -> Any:
        """Rebuild the value, on a worker."""
        if not self.path.parent.is_dir():
            raise InputError(
                f"A worker cannot see {self.path.parents[1]}. Put the output folder, or without "
                "one the working directory, on a file system that all nodes share."
            )
        with self.path.open("rb") as file:
            buffers = [np.fromfile(file, np.uint8, size) for size in self.buffer_sizes]
        return pickle.loads(self.pickled, buffers=buffers)


@dataclass(frozen=True)
class Failure:
    """The report of a failed attempt at a call, which may yet succeed on another worker."""

    worker: str
    message: str
    traceback: str


_one_call_at_a_time = threading.Lock()
"""A user's own dask workers may have several threads, but each call is sized for a whole worker."""

_cached_input: dict[Payload, Any] = {}
"""The first input of the latest call, which is usually a model that many shots have in common."""


def run_attempt(
    topic: str,
    marker: Path,
    function: Callable[..., Any],
    payloads: Sequence[Payload],
    prepare: Callable[[str], object] | None = None,
) -> Any:
    """Run one attempt at a call, and return its result or a `Failure`.

    The start of the attempt is announced to the driver as a dask event under `topic`. Errors that
    every worker would meet are raised instead, so that the call is not retried. `prepare` is first
    called with the worker's address.

    `marker` is a file that is named after the attempt, and exists while the driver awaits it. dask
    repeats a finished task if its worker dies, even though the driver may have the result by then.
    """
    worker = get_worker()
    with _one_call_at_a_time:
        worker.log_event(topic, [marker.name, worker.address])
        try:
            if prepare:
                prepare(worker.address)
            inputs = [_read_cached(payload) for payload in payloads[:1]]
            inputs += [payload.read() for payload in payloads[1:]]
            if not marker.exists():
                return Failure(worker.address, f"The worker cannot see {marker}.", "")
            return function(*inputs)
        except (InputError, InstabilityError, DiskFullError):
            raise
        except Exception as error:
            return Failure(worker.address, describe_error(error), traceback.format_exc())


def with_rank(prepare: Callable[[int], object], ranks: Mapping[str, int], address: str) -> None:
    """Call a function with a worker's rank on its host. A newcomer has none until the next call."""
    prepare(ranks.get(address, len(ranks)))


def _read_cached(payload: Payload) -> Any:
    """Read a payload, unless the previous call has already done so."""
    if payload not in _cached_input:
        _cached_input.clear()
        _cached_input[payload] = payload.read()
    return _cached_input[payload]


def dask_setup(worker: Worker) -> None:
    """Restrict a worker to one GPU, chosen by the number at the end of its name.

    dask calls this in each worker that has this module as a preload.
    """
    number = int(str(worker.name).rpartition("-")[2])
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    devices = [str(number)] if visible is None else visible.split(",")
    os.environ["CUDA_VISIBLE_DEVICES"] = devices[number % len(devices)].strip()
