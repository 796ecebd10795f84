"""Ranks that are threads of one process, for testing the division of a grid without MPI."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from queue import SimpleQueue

import numpy as np

from seistomo.solver.hydrophones import Hydrophones

TIMEOUT = 120

# Python 3.11 lets one thread at a time into a cached property, and these wait for all the ranks.
for each in vars(Hydrophones).values():
    if hasattr(each, "lock"):
        each.lock = nullcontext()


class ThreadRank:
    def __init__(self, rank, barrier, values, queues):
        self.rank, self.size = rank, barrier.parties
        self._barrier, self._values, self._queues = barrier, values, queues

    def combined(self, values, by):
        self._values[self.rank] = np.array(values)
        self._barrier.wait(TIMEOUT)
        result = getattr(np, by)(self._values, axis=0)
        self._barrier.wait(TIMEOUT)
        return result

    def start_exchange(self, sent, received):
        for rank, array in sent:
            self._queues[self.rank, rank].put(array.copy())

        def wait():
            self._barrier.wait(TIMEOUT)
            for rank, array in received:
                array[...] = self._queues[rank, self.rank].get_nowait()

        return wait


def on_ranks(count, function):
    """Call a function with each of some ranks at once, and return the first one's result."""
    barrier, values, queues = threading.Barrier(count), [None] * count, {}

    def run(rank):
        try:
            return function(ThreadRank(rank, barrier, values, queues))
        except threading.BrokenBarrierError:
            return None  # Another rank has raised the error that matters.
        except BaseException:
            barrier.abort()
            raise

    for pair in np.ndindex(count, count):
        queues[pair] = SimpleQueue()
    with ThreadPoolExecutor(count) as pool:
        return next(iter(list(pool.map(run, range(count)))))
