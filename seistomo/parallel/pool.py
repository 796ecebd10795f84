"""The interface to a pool of workers, and the simplest pool: the calling process itself."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from seistomo._base.errors import InputError, RunError


@dataclass(frozen=True, eq=False)
class Call:
    """One unit of work for a pool: `function(*inputs)`.

    The function must be idempotent, because a call may be retried and may even run on two workers
    at once.
    """

    name: str
    """What messages call it, such as "source S1"."""
    function: Callable[..., Any]
    inputs: tuple[object, ...] = ()
    """The large arguments. A worker caches the first for as long as successive calls share it."""


class Pool(Protocol):
    """Workers that run calls, in any order."""

    def completed(self, calls: deque[Call]) -> Iterator[tuple[Call, Any]]:
        """Take calls from the left of the queue, and yield each with its result as it finishes.

        The caller may add more calls to the queue while it iterates.
        """

    def results(self, calls: Sequence[Call]) -> list[Any]:
        """Run all the calls, and return their results in the same order."""
        result_of = dict(self.completed(deque(calls)))
        return [result_of[call] for call in calls]

    def workers_per_host(self) -> int:
        """Return the largest number of workers that share one host, and hence its memory."""
        return 1

    def prepare_with(self, prepare: Callable[[int], object]) -> None:
        """Have each worker pass its rank on its host, from 0, to a function before every call."""
        prepare(0)


class InProcess(Pool):
    """A pool that runs the calls one after another in this process, and never retries."""

    def completed(self, calls: deque[Call]) -> Iterator[tuple[Call, Any]]:
        while calls:
            call = calls.popleft()
            try:
                result = call.function(*call.inputs)
            except (InputError, RunError, MemoryError):
                raise
            except Exception as error:
                raise RunError(
                    f"The work on {call.name} failed: {describe_error(error)}"
                ) from error
            yield call, result


def describe_error(error: BaseException) -> str:
    """Return an error's message, preceded by its type unless it is one of our own RunErrors."""
    return str(error) if isinstance(error, RunError) else f"{type(error).__name__}: {error}"
