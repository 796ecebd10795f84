"""The ranks of one group, as mpi4py connects them. Importing this module starts MPI."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Literal

import numpy as np
from mpi4py import MPI

_OPERATIONS = {"sum": MPI.SUM, "max": MPI.MAX, "min": MPI.MIN}

_SPIN_SECONDS = 0.05
"""A rank that has waited for longer than this sleeps between its tests, and frees its core."""

_PIECE = 2**24
"""The most values in one reduction, for which MPI takes a buffer of its own."""


class MpiRanks:
    """Reductions and exchanges that never block inside MPI, so that waiting can be observed."""

    def __init__(self) -> None:
        self._world = MPI.COMM_WORLD
        self.rank, self.size = self._world.rank, self._world.size
        self.rank_on_host = self._world.Split_type(MPI.COMM_TYPE_SHARED).rank
        self.waiting_since: float | None = None
        """The monotonic time at which the present wait for other ranks began."""

    def combined(self, values: np.ndarray | float, by: Literal["sum", "max", "min"]) -> np.ndarray:
        """Return the sum, the largest or the least of the ranks' values, element by element."""
        result = np.array(values, order="C")
        for piece in np.array_split(result.reshape(-1), result.size // _PIECE + 1):
            self._wait([self._world.Iallreduce(MPI.IN_PLACE, piece, _OPERATIONS[by])])
        return result

    def start_exchange(
        self, sent: Sequence[tuple[int, np.ndarray]], received: Sequence[tuple[int, np.ndarray]]
    ) -> Callable[[], None]:
        """Start to send and to receive, and return the function that waits for the end."""
        requests = [self._world.Irecv(array, rank) for rank, array in received]
        requests += [self._world.Isend(array, rank) for rank, array in sent]
        return partial(self._wait, requests)

    def broadcast(self, text: str) -> str:
        """Return the first rank's text."""
        own = np.frombuffer(text.encode() if self.rank == 0 else b"", np.uint8)
        length = int(self.combined(len(own), "max"))
        return self.combined(np.pad(own, (0, length - len(own))), "max").tobytes().decode()

    def _wait(self, requests: list[MPI.Request]) -> None:
        self.waiting_since = began = time.monotonic()
        while not MPI.Request.Testall(requests):
            if (waited := time.monotonic() - began) > _SPIN_SECONDS:
                time.sleep(min(waited / 500, 0.01))
            else:
                os.sched_yield()
        self.waiting_since = None
