"""The driver's side of a pool of dask workers, any of which may fail, die or be replaced.

The driver is the process that hands out the work. It submits each call as a dask task, and retries
it if it raises an error or its worker is lost.
"""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

from distributed import Client, Future, KilledWorker

from seistomo._base.errors import RunError
from seistomo._base.files import replacing
from seistomo.parallel.pool import Call, Pool
from seistomo.parallel.worker import Failure, Payload, run_attempt, with_rank

_log = logging.getLogger(__name__)

_MAX_FAILURES = 3
"""The number of times that one call may raise an error before the run ends."""

_MAX_LOSSES = 8
"""The number of workers that may be lost during one call before the run ends.

It is generous because workers mostly end for reasons of their own, such as a job's time limit.
"""

_RESULT_TIMEOUT = 30
"""Seconds to wait for the result of a finished call, after which its worker counts as lost."""

_IDLE_NOTICE = 30
"""Seconds without any worker, after which the user is told why nothing is happening."""


@dataclass
class _Attempts:
    """The history of the attempts at one call."""

    failures: list[Failure] = field(default_factory=list)
    starts: int = 0
    worker: str = "a worker"
    """The address of the worker that started the latest attempt."""
    started_at: float = field(default_factory=monotonic)

    @property
    def losses(self) -> int:
        """The number of attempts that started and have reported nothing."""
        return self.starts - len(self.failures)


class Dispatcher(Pool):
    """A pool that runs calls on the workers of a dask client.

    `folder` must be visible to all workers, since the calls' inputs pass through it. While calls
    are running, `maintain` is given the number of connected workers about once a second, so that
    it can replace any that are missing.
    """

    def __init__(
        self, client: Client, folder: Path, maintain: Callable[[int], None] = lambda _: None
    ):
        self._client = client
        self._payload_folder = folder / "payloads"
        self._maintain = maintain
        self._payloads: WeakKeyDictionary[object, Payload] = WeakKeyDictionary()
        self._attempts: WeakKeyDictionary[Call, _Attempts] = WeakKeyDictionary()
        self._in_flight: dict[str, tuple[Call, Future[Any]]] = {}

        self._workers: list[str] = []
        self._ranks: dict[str, int] = {}
        """The number of each worker among those on its host, which it keeps while it lives."""
        self._prepare: Callable[[int], object] | None = None
        self._polled_at = 0.0
        self._workers_seen_at = monotonic()

        self._events: SimpleQueue[tuple[str, str | None]] = SimpleQueue()
        """An attempt's id, with its worker's address when it starts and with None when it ends."""
        self._topic = f"seistomo-{uuid4().hex}"
        client.subscribe_topic(self._topic, lambda event: self._events.put(event[1]))

    def completed(self, calls: deque[Call]) -> Iterator[tuple[Call, Any]]:
        try:
            while calls or self._in_flight:
                # Each worker has its next call queued, unless that might leave another idle.
                workers = max(self._poll_workers(), 1)
                while calls and len(self._in_flight) < workers * (1 if len(calls) < workers else 2):
                    self._submit(calls.popleft())
                try:
                    attempt_id, worker = self._events.get(timeout=1)
                except Empty:
                    continue
                if attempt_id not in self._in_flight:
                    continue
                if worker:
                    call, _ = self._in_flight[attempt_id]
                    self._record_start(call, worker)
                else:
                    yield from self._collect(attempt_id, calls)
        finally:
            for attempt_id in self._in_flight:
                self._marker(attempt_id).unlink(missing_ok=True)
            self._in_flight.clear()  # dask cancels the tasks whose futures are dropped

    def workers_per_host(self) -> int:
        hosts = Counter(address.rpartition(":")[0] for address in self._client.nthreads())
        return max(hosts.values(), default=1)

    def prepare_with(self, prepare: Callable[[int], object]) -> None:
        self._prepare = prepare

    def _submit(self, call: Call) -> None:
        """Submit an attempt at a call, preferably to a worker on which it has not yet failed."""
        for value in call.inputs:
            if value not in self._payloads:
                self._payloads[value] = Payload.write(value, self._payload_folder)
        payloads = [self._payloads[value] for value in call.inputs]

        attempts = self._attempts.setdefault(call, _Attempts())
        failed_on = {failure.worker for failure in attempts.failures}
        preferred = [each for each in self._workers if each not in failed_on] if failed_on else []

        attempt_id = uuid4().hex
        with replacing(self._marker(attempt_id), sync=False) as temporary:
            temporary.touch()
        future = self._client.submit(
            run_attempt,
            self._topic,
            self._marker(attempt_id),
            call.function,
            payloads,
            self._prepare and partial(with_rank, self._prepare, self._ranks),
            key=f"seistomo-{attempt_id}",
            workers=preferred or None,
            allow_other_workers=bool(preferred),
        )
        future.add_done_callback(lambda _: self._events.put((attempt_id, None)))
        self._in_flight[attempt_id] = call, future

    def _collect(self, attempt_id: str, calls: deque[Call]) -> Iterator[tuple[Call, Any]]:
        """Yield the result of an attempt that has ended, or else queue its call again."""
        call, future = self._in_flight.pop(attempt_id)
        attempts = self._attempts[call]
        try:
            result = future.result(_RESULT_TIMEOUT)
        except (KilledWorker, TimeoutError, CancelledError):
            self._record_start(call, attempts.worker)
            calls.append(call)
            return
        finally:
            self._marker(attempt_id).unlink(missing_ok=True)
        if isinstance(result, Failure):
            self._record_failure(call, result)
            calls.append(call)
            return
        seconds = monotonic() - attempts.started_at
        _log.debug(f"{attempts.worker} took {seconds:.2f} s for {call.name}.")
        yield call, result

    def _marker(self, attempt_id: str) -> Path:
        """Return the file that tells the workers that an attempt's result is still awaited."""
        return self._payload_folder / attempt_id

    def _record_start(self, call: Call, worker: str) -> None:
        """Count the start of an attempt, and end the run if too many workers have been lost.

        dask itself restarts the task of a lost worker, and does so without limit if the workers
        retire gracefully. Counting the starts is the only way to notice.
        """
        attempts = self._attempts[call]
        if attempts.losses > 0:
            _log.debug(f"{attempts.worker} was lost during {call.name}.")
        if attempts.losses >= _MAX_LOSSES:
            raise RunError(
                f"Workers keep ending during the work on {call.name}, last {attempts.worker}. They "
                "lack memory or time: lower `memory` or `workers`, or raise `Slurm.walltime`."
            )
        attempts.starts += 1
        attempts.worker = worker
        attempts.started_at = monotonic()

    def _record_failure(self, call: Call, failure: Failure) -> None:
        """Log a failed attempt, and end the run if the call has failed too often."""
        failures = self._attempts[call].failures
        failures.append(failure)
        _log.debug(f"The work on {call.name} failed on {failure.worker}:\n{failure.traceback}")
        if len(failures) == _MAX_FAILURES:
            raise RunError(
                f"The work on {call.name} failed {_MAX_FAILURES} times, last on {failure.worker}: "
                f"{failure.message}"
            )
        _log.warning(f"The work on {call.name} is tried again after: {failure.message}")

    def _poll_workers(self) -> int:
        """Return the number of connected workers, asking the scheduler at most once a second."""
        now = monotonic()
        if now - self._polled_at > 1:
            try:
                self._workers = list(self._client.nthreads())
            except OSError:
                raise RunError("The dask scheduler has gone. Start it, and run again.") from None
            self._polled_at = now
            self._ranks = _ranks_on_hosts(self._workers, self._ranks)
            if self._workers:
                self._workers_seen_at = now
            elif now - self._workers_seen_at > _IDLE_NOTICE:
                _log.info("Waiting for workers.")
                self._workers_seen_at = float("inf")  # one notice is enough
            self._maintain(len(self._workers))
        return len(self._workers)


def _ranks_on_hosts(addresses: list[str], earlier: dict[str, int]) -> dict[str, int]:
    """Keep the remaining workers' ranks, and give each new worker its host's lowest free one."""
    ranks = {address: earlier[address] for address in addresses if address in earlier}
    for address in sorted(set(addresses) - set(ranks)):
        host = address.rpartition(":")[0]
        taken = {rank for other, rank in ranks.items() if other.rpartition(":")[0] == host}
        ranks[address] = next(rank for rank in count() if rank not in taken)
    return ranks
