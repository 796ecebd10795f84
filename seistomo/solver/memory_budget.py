"""The memory that one source's gradient needs, and the checkpointing schedule that makes it fit."""

import ctypes
import gc
import shutil
import sys
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, prod

import numpy as np
import psutil

from _seistomo_kernels.cpu import buffer_pool
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.cpu.propagator import stress_bytes
from _seistomo_kernels.cuda.layout import CudaLayout
from _seistomo_kernels.cuda.propagator import available_bytes
from _seistomo_kernels.expression import Store
from seistomo._base.errors import InputError
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.checkpointing import RevolveSchedule
from seistomo.solver.medium import Medium
from seistomo.solver.propagation import CHANNELS_AT_A_TIME, trace_type
from seistomo.survey.shot import Shot

_INTERPRETER_BYTES = 250_000_000
"""The memory that Python and its libraries take."""

_FILLED = 0.99
"""The fraction of a tight limit that is planned for, since a forecast can be a little low."""

_BYTES_PER_RESAMPLED_STEP, _BYTES_PER_SAMPLE = 56, 80
"""The memory for a trace's step while it is resampled, and for all the copies of one of its
samples on the way to an adjoint source.
"""

_BYTES_PER_TERM = {2: 4_000, 3: 40_000}
"""The memory for the weights that interpolate one field at one point, in 2-D and in 3-D."""


@dataclass(frozen=True)
class MemoryBudget:
    """The plan by which one source's gradient fits into memory."""

    schedule: RevolveSchedule
    peak: int
    """The forecast peak in bytes, of the whole process or of the arrays on a GPU."""
    is_tight: bool
    """Whether the wavefields have to be freed before the gradient images are unpacked."""


def memory_budget(
    medium: Medium,
    images: Collection[Store],
    blocks: int,
    shot: Shot,
    steps: int,
    backend: Backend,
) -> MemoryBudget:
    """Plan a gradient that fills these images, and refuse one that cannot fit.

    The run has `steps` time steps, and needs a snapshot for each of its `blocks`.
    """
    plan = _gpu_budget if backend.name == "gpu" else _cpu_budget
    own = plan(medium, images, blocks, trace_bytes(shot, steps, medium.scheme.precision), backend)
    # Ranks have to take the same steps, so all follow the schedule of the one with least room.
    sizes = np.array([own.schedule.memory_slots, own.schedule.disk_checkpoints, -own.peak])
    slots, on_disk, peak = medium.grid.ranks.combined(sizes, "min").tolist()
    schedule = replace(own.schedule, memory_slots=slots, disk_checkpoints=on_disk)
    return MemoryBudget(schedule, -peak, own.is_tight)


def trace_bytes(shot: Shot, steps: int, precision: str) -> int:
    """Return the memory of a shot's traces, and of the weights that interpolate its channels.

    A geophone interpolates the wavefield once, and a fibre's gauge several times.
    """
    channels = len(shot.channels)
    terms = sum(np.count_nonzero(c.gauge.weights) if c.gauge else 1 for c in shot.channels)
    recorded = np.dtype(trace_type(precision, channels)).itemsize * channels * steps
    resampled = _BYTES_PER_RESAMPLED_STEP * min(channels, CHANNELS_AT_A_TIME) * steps
    in_misfit = _BYTES_PER_SAMPLE * channels * shot.times.count
    # The misfit's arrays are gone by the time that the adjoint source and its copy are made.
    passing = max(in_misfit, 2 * recorded + resampled + in_misfit // 4)
    return recorded + passing + int(terms) * _BYTES_PER_TERM[len(shot.source.position)]


def _gpu_budget(
    medium: Medium, images: Collection[Store], blocks: int, traces: int, backend: Backend
) -> MemoryBudget:
    """Plan within the GPU's free memory, or within the user's limit if that is lower."""
    layout, storage = CudaLayout(medium.coefficients.domain), backend.storage
    snapshot, checkpoint_slots = layout.bytes("snapshot"), len(medium.scheme.state)
    fixed = (
        2 * checkpoint_slots * snapshot  # the forward and the adjoint wavefield
        + sum(map(layout.bytes, ["medium", "stress", *images]))
        + traces
    )
    free = available_bytes(fixed + blocks * snapshot)
    memory = min(free, storage.gpu_memory or free)
    if memory < fixed + snapshot:
        limit, remedy = (
            ("The GPU has", "Run on the CPU") if memory == free else ("`memory` allows", "Raise it")
        )
        raise InputError(
            f"{limit} {memory / 1e6:.0f} MB, and the gradient of one source needs "
            f"{ceil((fixed + snapshot) / 1e6)} MB. {remedy}, use a coarser grid, or set `ranks` to "
            "spread a source over more GPUs."
        )
    slots = min((memory - fixed) // snapshot, blocks)
    schedule = _choose_schedule(blocks, slots, checkpoint_slots, snapshot, storage)
    return MemoryBudget(schedule, fixed + schedule.memory_slots * snapshot, is_tight=False)


def _cpu_budget(
    medium: Medium, images: Collection[Store], blocks: int, traces: int, backend: Backend
) -> MemoryBudget:
    """Plan within one worker's memory.

    The rest of the process counts against the limit too.
    """
    layout, storage = CpuLayout(medium.coefficients.domain), backend.storage
    snapshot, checkpoint_slots = layout.bytes("snapshot"), len(medium.scheme.state)
    fixed = (
        2 * checkpoint_slots * snapshot  # the forward and the adjoint wavefield
        + sum(map(layout.bytes, ["medium", *images]))
        + stress_bytes(layout, backend.threads)
        + traces
    )
    least = fixed + snapshot + min(_INTERPRETER_BYTES, (fixed + snapshot) // 2)
    if storage.memory < least:
        ranks = medium.grid.ranks.size  # They share the limit.
        raise InputError(
            f"`memory` allows {ranks * storage.memory / 1e6:.4g} MB, and the gradient of one "
            f"source needs {ceil(1.001 * ranks * least / 1e6)} MB. Raise it, or use a coarser "
            "grid. If one node has too little, set `ranks` to spread a source over several."
        )

    core_fraction = prod(medium.grid.held_core_shape) / prod(layout.padded) / layout.lanes
    # The unpacked images exist twice: for this source, and as the sum over sources.
    unpacked = round(2 * core_fraction * sum(map(layout.bytes, images)))
    with_all_snapshots = fixed + blocks * snapshot + unpacked
    is_tight = with_all_snapshots + _counted(_overhead(layout), storage) > storage.memory
    if is_tight:
        _release_freed_memory()
    overhead = _overhead(layout)
    spare = round(_FILLED * storage.memory) - fixed - _counted(overhead, storage)
    slots = min(max(spare // snapshot - 1, 1), blocks) if is_tight else blocks
    schedule = _choose_schedule(blocks, slots, checkpoint_slots, snapshot, storage)
    peak = overhead + fixed + schedule.memory_slots * snapshot + (0 if is_tight else unpacked)
    return MemoryBudget(schedule, peak, is_tight)


def _counted(overhead: int, storage: Storage) -> int:
    """Return the part of the process's own memory that counts against the limit.

    A limit of a few megabytes can only be meant for the arrays. They therefore keep two thirds of
    any limit, up to twice the interpreter's usual size.
    """
    return min(overhead, max(storage.memory // 3, storage.memory - 2 * _INTERPRETER_BYTES))


def _overhead(layout: CpuLayout) -> int:
    """Return the bytes that this process holds, apart from the kernels' arrays."""
    resident = psutil.Process().memory_info().rss
    return max(resident - buffer_pool.idle_bytes() - layout.bytes("medium"), _INTERPRETER_BYTES)


def _release_freed_memory() -> None:
    """Return to the operating system the memory that compiling and averaging have left behind."""
    gc.collect()
    if sys.platform == "linux":
        with suppress(AttributeError):  # Only glibc has this function.
            ctypes.CDLL(None).malloc_trim(0)


def _choose_schedule(
    blocks: int, slots: int, checkpoint_slots: int, snapshot_bytes: int, storage: Storage
) -> RevolveSchedule:
    """Return the schedule for that many memory slots, with checkpoints on disk if they are needed.

    By default the disk is used if memory alone would mean simulating a block more than twice. The
    workers together take at most half of its free space.
    """
    in_memory = RevolveSchedule(blocks, slots, 0, checkpoint_slots)
    if storage.checkpoints == "hdf5":
        slots = min(slots, ceil(blocks / 4))
    elif storage.checkpoints == "memory" or in_memory.repeats <= 2:
        return in_memory
    free = shutil.disk_usage(storage.folder).free if storage.folder.is_dir() else 0
    fitting = free // (2 * storage.workers * checkpoint_slots * snapshot_bytes)
    return RevolveSchedule(blocks, slots, min(blocks // slots, fitting), checkpoint_slots)
