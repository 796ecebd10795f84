"""A worker's group of MPI ranks: starting it, giving it calls, and ending it if a rank fails.

The worker is no rank itself, so it outlives a failure and can run the call again. It writes a
call's inputs to files, and names them on the first rank's standard input. The ranks report on their
standard output, as rank_process.py describes.
"""

from __future__ import annotations

import atexit
import json
import logging
import os
import shutil
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from time import monotonic
from typing import Any
from weakref import WeakKeyDictionary, finalize

import psutil

from seistomo._base.errors import InputError, RunError
from seistomo.parallel.signed_files import SignedFile

_log = logging.getLogger(__name__)

PREFIX = "seistomo-rank "
"""What begins each report, and tells it from anything that a library prints."""

SILENCE = 60.0
"""The seconds without a sign of work after which a group counts as hung."""

_START_FACTOR = 5
"""How many times as long a group may take to start."""

_MAX_LOSSES, _MAX_FAILED_STARTS = 12, 3
"""How often a group may end during one call, and how often in a row before its ranks have met."""

_groups: dict[Path, _Group] = {}
"""The running groups of this process, by their folders."""

_number_on_host = 0


@dataclass(frozen=True)
class RankSettings:
    """How each worker starts its ranks."""

    count: int
    launcher: tuple[str, ...]
    """The command, such as `mpiexec -n 4`, that runs a program on all of them."""
    folder: Path
    """A folder that the worker and all its ranks see."""
    uses_gpus: bool = False
    silence: float = SILENCE


def local_launcher(count: int) -> tuple[str, ...]:
    """Return the command that starts ranks on this machine, with no port open to a network.

    The extra's launcher lies beside Python, and MPICH's gforker only forks. Any other MPI's mpiexec
    may listen on a port of its own.
    """
    beside = shutil.which("mpiexec.gforker", path=Path(sys.executable).parent)
    if not (mpiexec := beside or shutil.which("mpiexec")):
        raise InputError(
            "`ranks` needs mpiexec, and there is none. Install seistomo[mpi], or load your MPI."
        )
    return "env", "UCX_TLS=self,sm", "FI_TCP_IFACE=lo", mpiexec, "-n", str(count)


def set_number_on_host(number: int) -> None:
    """Note which of a host's workers this is, so that its ranks take GPUs of their own."""
    global _number_on_host
    _number_on_host = number


def run_on_ranks(settings: RankSettings, function: Callable[..., Any], *inputs: object) -> Any:
    """Call `function(ranks, *inputs)` on every rank, and return the first rank's result.

    The ranks keep each input for as long as successive calls share it. If one of them dies or
    hangs, the whole group is ended, and a new one takes the call.
    """
    failed_starts, reason = 0, ""
    for _ in range(_MAX_LOSSES):
        if settings.folder not in _groups:
            _groups[settings.folder] = _Group(settings)
        group = _groups[settings.folder]
        try:
            return group.run(function, inputs)
        except _LostRankError as loss:
            stop_ranks(settings.folder)
            reason = "\n  ".join([f"{loss}.", *group.output])
            failed_starts = 0 if group.has_started else failed_starts + 1
            if failed_starts == _MAX_FAILED_STARTS:
                raise InputError(
                    f"The MPI ranks of `ranks` do not start with {' '.join(settings.launcher)}. "
                    f"Check that mpi4py suits that MPI. {reason}"
                ) from None
            _log.warning(f"{loss}, so its group is started again and repeats the source.")
        except BaseException:  # The other ranks may be waiting for the one that failed.
            stop_ranks(settings.folder)
            raise
    raise RunError(f"Ranks keep ending, and may lack memory. Lower `memory`. {reason}")


def stop_ranks(folder: Path) -> None:
    """End the group that this process runs in a folder, if there is one."""
    if group := _groups.pop(folder, None):
        group.stop()


@atexit.register
def _stop_all() -> None:
    for folder in list(_groups):
        stop_ranks(folder)


class _LostRankError(Exception):
    """A rank has died or hangs."""


class _Group:
    """The launcher's process, and the files of the inputs that its ranks have been given."""

    def __init__(self, settings: RankSettings):
        self._settings, self._owner = settings, os.getpid()
        self._files: WeakKeyDictionary[object, SignedFile] = WeakKeyDictionary()
        self._reports: SimpleQueue[list[Any] | None] = SimpleQueue()
        self.output: deque[str] = deque(maxlen=8)
        """The last lines that the launcher and the ranks have printed, apart from reports."""
        self.has_started = False
        first_gpu = _number_on_host * settings.count if settings.uses_gpus else -1
        program = "-P", "-m", "seistomo.parallel.rank_process", str(settings.folder), str(first_gpu)
        self._process = subprocess.Popen(
            [*settings.launcher, sys.executable, *program],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C reaches the worker alone, which then stops the ranks.
        )
        self._reader = Thread(target=self._read, daemon=True)
        self._reader.start()

    def run(self, function: Callable[..., Any], inputs: Sequence[object]) -> Any:
        """Have the ranks make a call, and return its result or raise its error."""
        inputs = partial(function), *inputs
        names = [self._file_of(each).name for each in inputs]
        assert self._process.stdin
        with suppress(OSError):  # If the ranks have gone, their output ends too.
            self._process.stdin.write(f"{json.dumps(names)}\n")
            self._process.stdin.flush()
        kind, name = self._awaited_reply()
        reply = SignedFile(self._settings.folder, name)
        value = reply.read()
        reply.delete()
        if kind == "error":
            raise value
        return value

    def stop(self) -> None:
        """End the launcher and all its processes, even one that has been stopped or is stuck."""
        if os.getpid() != self._owner:  # This is a forked child of the worker.
            return
        descendants: list[psutil.Process] = []
        with suppress(psutil.Error):
            descendants = psutil.Process(self._process.pid).children(recursive=True)
        self._process.terminate()
        for each in descendants[::-1]:
            with suppress(psutil.Error):
                each.kill()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(20)
        self._process.kill()
        self._process.wait()
        self._reader.join(5)
        with suppress(OSError):
            assert self._process.stdin
            self._process.stdin.close()
        for file in self._files.values():
            file.delete()

    def _file_of(self, value: object) -> SignedFile:
        """Return the file of an input, which lasts for as long as the input does."""
        if value not in self._files:
            self._files[value] = file = SignedFile.write(value, self._settings.folder)
            finalize(value, file.delete)
        return self._files[value]

    def _awaited_reply(self) -> tuple[str, str]:
        """Return the kind of a reply and its file, while watching that the ranks make progress."""
        heard_at = dict.fromkeys(range(self._settings.count), monotonic())
        worked_at = monotonic()
        while True:
            with suppress(Empty):
                if (report := self._reports.get(timeout=1)) is None:
                    raise _LostRankError("A rank has died")
                rank, kind, *rest = report
                self.has_started, heard_at[rank] = True, monotonic()
                if kind in ("result", "error"):
                    return kind, rest[0]
                worked_at = monotonic() if kind == "working" else worked_at
            limit = self._settings.silence * (1 if self.has_started else _START_FACTOR)
            if monotonic() - min(worked_at, *heard_at.values()) > limit:
                raise _LostRankError(f"A rank has done no work for {limit:g} s")

    def _read(self) -> None:
        assert self._process.stdout
        with self._process.stdout as stream:
            for line in stream:
                _, is_report, report = line.partition(PREFIX)
                if is_report:
                    with suppress(ValueError):  # Other output has run into it.
                        self._reports.put(json.loads(report))
                elif line.strip():
                    self.output.append(line.strip())
        self._reports.put(None)
