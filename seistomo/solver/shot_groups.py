"""Simulating several shots at once on a GPU, which one shot on a small grid leaves mostly idle."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import ceil, prod
from typing import Any

import numpy as np

from _seistomo_kernels.cuda.groups import together
from _seistomo_kernels.cuda.launcher import MOST_SHOTS
from seistomo._base.errors import InputError
from seistomo.parallel.pool import Call, Pool
from seistomo.solver.aperture import aperture_columns
from seistomo.solver.backend import Backend
from seistomo.solver.medium import Medium
from seistomo.solver.propagation import snapshot_stride
from seistomo.solver.time_dispersion import TimeDispersionTransform
from seistomo.survey.shot import Shot

_CELLS_TO_FILL = 2**21
"""About this many cells give all of a GPU's multiprocessors enough to do."""

_MOST_BYTES = 2**31
"""The memory that a group's shots may take together. Any GPU that CUDA still supports has more."""

_OTHER_ARRAYS = 40
"""A gradient's other arrays, in snapshots."""


def group_size(medium: Medium, shots: Sequence[Shot], backend: Backend) -> int:
    """Return how many shots to simulate at once. It is 1 on a CPU, and with checkpoints."""
    storage = backend.storage
    if backend.name != "gpu" or storage.checkpoints == "hdf5" or not shots:
        return 1
    if any(aperture_columns(medium, shot) for shot in shots):  # A launch has one medium.
        return 1
    longest = medium.simulated(max(shots, key=lambda shot: shot.times.end))
    transform = TimeDispersionTransform.covering(longest, medium.time_step)
    snapshots = transform.steps.count / snapshot_stride(medium, transform) + _OTHER_ARRAYS
    cells, itemsize = prod(medium.grid.shape), np.dtype(medium.scheme.precision).itemsize
    each = 1.5 * snapshots * cells * len(medium.scheme.slots("now")) * itemsize
    fitting = int(min(storage.gpu_memory or _MOST_BYTES, _MOST_BYTES) // each)
    shared_out = ceil(len(shots) / storage.workers)
    return max(1, min(_CELLS_TO_FILL // cells, fitting, shared_out, MOST_SHOTS))


@dataclass(frozen=True, eq=False)
class GroupingPool(Pool):
    """A pool that hands the calls of several sources to one worker at once.

    A source's call has two inputs: the job that all share, and the source.
    """

    pool: Pool
    size: int

    def completed(self, calls: deque[Call]) -> Iterator[tuple[Call, Any]]:
        queue: deque[Call] = deque()
        members: dict[Call, list[Call]] = {}

        def pass_on() -> None:
            sources = [each for each in calls if each.inputs]
            queue.extendleft(each for each in calls if not each.inputs)
            calls.clear()
            for first in range(0, len(sources), self.size):
                group = sources[first : first + self.size]
                function = partial(_call_together, [each.function for each in group])
                inputs = group[0].inputs[0], *(each.inputs[1] for each in group)
                queue.append(Call(f"{group[0].name} and its group", function, inputs))
                members[queue[-1]] = group

        pass_on()
        for call, result in self.pool.completed(queue):
            yield from (
                zip(members.pop(call), result, strict=True) if call in members else [(call, result)]
            )
            pass_on()


def _call_together(
    functions: Sequence[Callable[[Any, Any], Any]], job: object, *sources: object
) -> list[Any]:
    """Call each source's function, all at once or, if the GPU's memory runs out, in turn."""
    calls = [partial(each, job, source) for each, source in zip(functions, sources, strict=True)]
    with suppress(MemoryError, InputError):
        return together(calls)
    return [call() for call in calls]
