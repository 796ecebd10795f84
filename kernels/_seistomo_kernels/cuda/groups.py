"""Groups of shots that share their launches.

Each shot of a group is simulated by the usual code, in a thread of its own. When a thread has steps
to take it waits, until every other has steps too or has finished. All are then launched together.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from _seistomo_kernels.cuda.device import device
from _seistomo_kernels.cuda.launcher import Launcher, ShotEntries

_Result = TypeVar("_Result")

_local = threading.local()
"""Its `group` is that of the current thread, if it has one."""


class _Group:
    """The meeting point of some threads."""

    def __init__(self, members: int):
        self._members = members
        self._waiting: list[tuple[Launcher, ShotEntries]] = []
        self._launches = 0
        self._error: BaseException | None = None
        self._changed = threading.Condition()

    def run(self, launcher: Launcher, shot: ShotEntries) -> None:
        """Return once a shot's steps have been taken, together with those of the others."""
        with self._changed:
            self._waiting.append((launcher, shot))
            before = self._launches
            self._launch_if_complete()
            self._changed.wait_for(lambda: self._launches > before)
        if self._error:
            raise self._error

    def leave(self) -> None:
        """Stop the others from waiting for this thread."""
        with self._changed:
            self._members -= 1
            self._launch_if_complete()

    def _launch_if_complete(self) -> None:
        if len(self._waiting) < self._members:
            return
        waiting, self._waiting = self._waiting, []
        try:
            for launcher in dict.fromkeys(each for each, _ in waiting):
                launcher.run([shot for each, shot in waiting if each is launcher])
        except BaseException as error:  # Every thread of the group has to raise it.
            self._error = error
        self._launches += 1
        self._changed.notify_all()


def together(simulations: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """Call functions that each simulate a shot, so that their steps share launches."""
    group, select_gpu = _Group(len(simulations)), device().selector()

    def as_member(simulate: Callable[[], _Result]) -> _Result:
        _local.group = group
        try:
            select_gpu()
            return simulate()
        finally:
            group.leave()

    with ThreadPoolExecutor(len(simulations)) as threads:
        return list(threads.map(as_member, simulations))


def take_steps(launcher: Launcher, shot: ShotEntries) -> None:
    """Take a shot's steps: with those of its group if it has one, and otherwise at once."""
    if group := getattr(_local, "group", None):
        group.run(launcher, shot)
    else:
        launcher.run([shot])


@contextmanager
def alone() -> Iterator[None]:
    """Let this thread take steps without its group, whose other threads may be waiting for it."""
    group, _local.group = getattr(_local, "group", None), None
    try:
        yield
    finally:
        _local.group = group
