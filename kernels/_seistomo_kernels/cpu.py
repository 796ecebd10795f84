"""The compiled driver: the whole time loop in one call, several steps to a sweep.

A front moves down through the slabs. Stress is computed at the front, into a ring that stays in
cache, and the field is updated `reach` slabs behind it. The next step trails by twice that, so
a *pass* of several steps reads memory once. Threads take alternate passes, each trailing the last.
"""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np
from numba import njit

from _seistomo_kernels.layout import Layout
from _seistomo_kernels.primitives import (
    FLUSH_DENORMALS,
    float_mode,
    give_way,
    publish,
    published,
    segment_add,
    segment_dot,
    set_float_mode,
)
from _seistomo_kernels.run import SEGMENT, Points, Run, Task, Wavefield
from _seistomo_kernels.stencils import Scheme
from _seistomo_kernels.variants import Plan, plan, variants
from _seistomo_kernels.vectorise import sweep

_CACHE_BYTES = 4 << 20
"""What a pass may keep in flight: one core's share of a typical last-level cache."""

_KEEP, _IMAGE_MASS, _IMAGE_MODULI, _ILLUMINATE = map(int, Task)

# The stages, which `_compiled` binds anew for each scheme.
stress: Any = None
update: Any = None
keep: Any = None
image_mass: Any = None
image_moduli: Any = None
illuminate: Any = None


def advance(
    layout: Layout, medium: np.ndarray, wavefield: Wavefield, run: Run, threads: int = 1
) -> None:
    """Take the steps of `run`."""
    grid, loop = plan(layout), _compiled(layout.scheme)
    steps, skew = len(run.forcing), _skew(layout, threads)
    ring = 1 << (2 * grid.reach).bit_length()
    scratch = layout.zeros(
        threads, skew, layout.scheme.scratch_slots, cells=(ring + 1) * grid.slab_stride
    )
    fronts = np.full(steps // skew + 1, -grid.reach, np.int64)
    firsts = _first_segments(grid, run.sources), _first_segments(grid, run.receivers)
    levels = wavefield.now, wavefield.old

    def work(thread: int) -> None:
        loop(grid, medium, levels, run, firsts, scratch[thread], ring, fronts, thread, threads)

    if threads == 1:
        work(0)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(work, range(threads)))
    wavefield.now, wavefield.old = levels[steps % 2], levels[1 - steps % 2]


def _skew(layout: Layout, threads: int) -> int:
    """Steps per pass: as many as fit in cache and leave each thread a part of the grid."""
    grid, scheme = plan(layout), layout.scheme
    arrays = 2 * len(scheme.equation.fields) + len(scheme.coefficients) + scheme.scratch_slots
    slabs_in_cache = _CACHE_BYTES * layout.padded[0] // (arrays * layout.array_bytes)
    if threads == 1 and slabs_in_cache > 4 * grid.slabs:
        return 1
    return int(np.clip(min(slabs_in_cache, grid.slabs // (2 * threads)) // (2 * grid.reach), 1, 8))


def _first_segments(grid: Plan, points: Points) -> np.ndarray:
    """The index of the first segment in each slab, and then their number."""
    return np.searchsorted(points.cell, grid.origin + grid.slab_stride * np.arange(grid.slabs + 1))


def _time_loop(
    grid: Plan,
    medium: np.ndarray,
    levels: tuple[np.ndarray, np.ndarray],
    run: Run,
    firsts: tuple[np.ndarray, np.ndarray],
    scratch: np.ndarray,
    ring: int,
    fronts: np.ndarray,
    thread: int,
    threads: int,
) -> None:
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    steps, skew, cells = len(run.forcing), len(scratch), medium.shape[1]
    sources, receivers = run.sources, run.receivers
    lag = 2 * grid.reach
    end = grid.slabs + grid.reach + lag * (skew - 1)

    for sweep_number in range(thread, (steps + skew - 1) // skew, threads):
        first = sweep_number * skew
        for front in range(-grid.reach, end):
            if threads > 1 and sweep_number > 0:
                while published(fronts, sweep_number - 1) < min(front + lag * skew + 1, end):
                    give_way()
            for step in range(first, min(first + skew, steps)):
                slot = run.slots[step]
                tasks = run.tasks if slot >= 0 else 0
                now, old, snapshot = (
                    levels[step & 1],
                    levels[~step & 1],
                    run.snapshots[max(slot, 0)],
                )
                stores = now, old, medium, scratch[step - first], snapshot, run.image

                z = front - lag * (step - first)
                if -grid.reach <= z < grid.slabs + grid.reach:
                    stress(grid, stores, ring, z)
                z -= grid.reach
                if not 0 <= z < grid.slabs:
                    continue

                if tasks & _KEEP:
                    keep(grid, stores, ring, z)
                if tasks & _IMAGE_MASS:
                    image_mass(grid, stores, ring, z)
                if tasks & _IMAGE_MODULI:
                    image_moduli(grid, stores, ring, z)
                if tasks & _ILLUMINATE:
                    illuminate(grid, stores, ring, z)
                update(grid, stores, ring, z)

                for s in range(firsts[0][z], firsts[0][z + 1]):
                    field, cell = sources.field[s], sources.cell[s]
                    amplitude = run.forcing[step, sources.channel[s]]
                    segment_add(old, field * cells + cell, sources.weights, SEGMENT * s, amplitude)
                    if tasks & _IMAGE_MASS:
                        for k in range(SEGMENT):
                            injected = amplitude * sources.weights[s, k]
                            run.image[field, cell + k] += injected * snapshot[field, cell + k]
                for s in range(firsts[1][z], firsts[1][z + 1]):
                    start = receivers.field[s] * cells + receivers.cell[s]
                    recorded = segment_dot(now, start, receivers.weights, SEGMENT * s)
                    run.traces[step, receivers.channel[s]] += recorded
            publish(fronts, sweep_number, front + 1)
    set_float_mode(mode)


@cache
def _compiled(scheme: Scheme) -> Callable[..., None]:
    """The time loop with one scheme's stages, compiled on first use and cached on disk.

    numba names a cache file after the function and notices edits to this file only, so the name
    carries a hash of the scheme and of the whole package. Each file then holds one kernel, which
    also lets several processes fill an empty cache at once.
    """
    known = variants(scheme)
    stages = {name: sweep(each, known.diagonals) for name, each in known.stages.items()}
    digest = hashlib.sha256(repr(scheme).encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    loop = FunctionType(_time_loop.__code__, globals() | stages)
    loop.__qualname__ = f"{scheme.family}_{digest.hexdigest()[:16]}"
    compiled: Callable[..., None] = njit(cache=True, nogil=True, _nrt=False)(loop)
    return compiled
