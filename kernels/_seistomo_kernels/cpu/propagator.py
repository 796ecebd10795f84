"""The propagator of the CPU back end."""

import timeit
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from math import ceil, prod
from typing import NamedTuple, get_args

import numpy as np

from _seistomo_kernels.active_rows import active_spans
from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu import buffer_pool
from _seistomo_kernels.cpu.ghost_exchange import ghost_table, row_buffers
from _seistomo_kernels.cpu.layout import VECTOR_BYTES, CpuLayout
from _seistomo_kernels.cpu.loop import compiled_time_loop
from _seistomo_kernels.cpu.point_weights import InterpolationWeights, interpolation_weights
from _seistomo_kernels.cpu.time_tiling import Schedule, Sweep, Tiling, has_two_sweeps, schedule
from _seistomo_kernels.cpu.tuning import code_options, tiling
from _seistomo_kernels.cpu.zone_table import zone_table
from _seistomo_kernels.expression import Store, swap_time_levels
from _seistomo_kernels.parts import Box
from _seistomo_kernels.propagator import ActiveRegion, PartialPropagator, Points, Steps
from _seistomo_kernels.scheme import Domain
from _seistomo_kernels.tasks import image_stores

_TRIAL_CELLS, _TRIAL_SLABS = 2**23, 64
"""A trial of some tiles has this many cells, which outgrow any cache, and no fewer slabs."""

_TRIAL_UPDATES = 2e7


class _Work(NamedTuple):
    """The work items of one sweep, with the sources and the receivers that each of them has."""

    schedule: Schedule
    sources: InterpolationWeights
    receivers: InterpolationWeights


class CpuPropagator(PartialPropagator):
    """A wavefield that the compiled time loop advances. Its arrays come from the buffer pool."""

    def __init__(
        self,
        coefficients: MaterialCoefficients,
        sources: Points,
        receivers: Points,
        active_region: ActiveRegion | None,
        threads: int,
        tiles: Tiling | None = None,
    ):
        self.layout = layout = CpuLayout(coefficients.domain)
        self.zone_table = zone_table(coefficients)
        self.ghost_table = ghost_table(layout)
        self._threads = threads
        self._tiles = tiles or tuned_tiling(layout, threads)
        self._spans = active_spans(layout.shape, active_region)
        self._points = sources, receivers
        self._work: dict[Sweep, _Work] = {}
        self._stores: dict[Store, np.ndarray] = {"medium": coefficients.packed}
        self._surface_slopes = layout.packed_slopes(coefficients.held_slopes)

    @property
    def state(self) -> list[np.ndarray]:
        return list(map(self._store, self.layout.domain.scheme.state))

    def snapshots(self, count: int) -> np.ndarray:
        shape = count, *self.layout.array_shape("now")
        return buffer_pool.acquire(self, self.layout, "snapshot", *shape)

    def advance(self, steps: Steps) -> None:
        self._sweep(steps, "whole")
        if len(steps.times) % 2:
            swap_time_levels(self._stores)

    def advance_part(self, steps: Steps, receive_halo: Callable[[], None]) -> None:
        if not has_two_sweeps(self.layout):
            super().advance_part(steps, receive_halo)
            return
        self._sweep(steps, "inner")
        receive_halo()
        self._sweep(steps, "outer")
        if len(steps.times) % 2:
            swap_time_levels(self._stores)

    def read_state(self, box: Box, into: np.ndarray) -> None:
        self._copy([(values, view) for view, values in self._paired(box, into)])

    def write_state(self, box: Box, values: np.ndarray) -> None:
        self._copy(list(self._paired(box, values)))

    def image(self, store: Store, slot: int) -> np.ndarray:
        return self.layout.unpacked(self._store(store)[:, slot])

    def _sweep(self, steps: Steps, sweep: Sweep) -> None:
        """Take some steps in the cells of a sweep, and leave the time levels unswapped."""
        if sweep not in self._work:
            items = schedule(self.layout, self._tiles, sweep)
            sources, receivers = (
                interpolation_weights(p, self.layout, items) for p in self._points
            )
            self._work[sweep] = _Work(items, sources, receivers)
        work = self._work[sweep]
        scheme = self.layout.domain.scheme
        used = [each for each in (*scheme.state, *image_stores(steps.tasks)) if scheme.slots(each)]
        # The loop takes an array for every store. The wavefield stands in for those it ignores.
        arrays = tuple(self._store(each if each in used else "now") for each in get_args(Store))
        state, images = arrays[:6], arrays[-4:]
        # Each counter has a cache line to itself.
        time_tiles = len(steps.times) // work.schedule.height + 1
        progress = np.zeros((time_tiles, len(work.schedule.item_starts), 8), np.int64)
        # Stress is needed only as long as `progress`, so the next call reuses these ring buffers.
        shape = _stress_shape(self.layout, work.schedule, self._threads)
        stress_rings = buffer_pool.acquire(progress, self.layout, "stress", *shape)
        time_loop = compiled_time_loop(scheme, code_options(self.layout))

        def run(thread: int) -> None:
            time_loop(
                self.zone_table,
                self.ghost_table,
                work.schedule,
                self._spans,
                steps,
                work.sources,
                work.receivers,
                state,
                self._stores["medium"],
                self._surface_slopes,
                images,
                stress_rings[thread],
                self.layout.slab_starts,
                row_buffers(self.layout),
                progress,
                thread,
                self._threads,
            )

        self._on_threads(run)

    def _on_threads(self, run: Callable[[int], None]) -> None:
        """Call a function with each thread's number."""
        if self._threads == 1:
            run(0)
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                list(pool.map(run, range(self._threads)))

    def _copy(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """Copy each source into its target, with the slabs shared among the threads."""

        def run(thread: int) -> None:
            for target, source in pairs:
                target[thread :: self._threads] = source[thread :: self._threads]

        self._on_threads(run)

    def _paired(self, box: Box, buffer: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the views that cover the state in a box, each with its own part of a flat array."""
        start = 0
        for view in (view for array in self.state for view in self.layout.within(array, box)):
            yield view, buffer[start : start + view.size].reshape(view.shape)
            start += view.size

    def _store(self, store: Store) -> np.ndarray:
        """Return the array of a store, which is acquired when it is first needed."""
        if store not in self._stores:
            shape = self.layout.array_shape(store)
            self._stores[store] = buffer_pool.acquire(self, self.layout, store, *shape)
        return self._stores[store]


def tuned_tiling(layout: CpuLayout, threads: int) -> Tiling:
    """Return the tiles for a grid. The first time, a large grid's are timed on an empty medium."""
    trial = cache(lambda: MaterialCoefficients(_top_of(layout.domain), ()))

    def seconds_per_step(tiles: Tiling) -> float:
        points = Points.none(len(layout.domain.shape))
        propagator = CpuPropagator(trial(), points, points, None, threads, tiles)
        count = tiles.height * threads
        count *= ceil(_TRIAL_UPDATES / prod(trial().domain.shape) / count)
        steps = Steps.idle(count, propagator.state[0][None], layout.domain.scheme.precision)
        return min(timeit.repeat(partial(propagator.advance, steps), number=1, repeat=2)) / count

    tiles, part = tiling(layout, threads, seconds_per_step), layout.domain.part
    if part and has_two_sweeps(layout):  # There is one time tile at a time, for all the threads.
        return replace(tiles, height=part.steps, team=threads)
    return replace(tiles, height=min(tiles.height, ceil(part.steps / threads))) if part else tiles


def _top_of(domain: Domain) -> Domain:
    """Return as many of a uniform grid's slabs as a trial of its tiles needs."""
    slabs = max(_TRIAL_CELLS // prod(domain.shape[1:]), _TRIAL_SLABS)
    if domain.grading or slabs >= domain.shape[0]:
        return domain
    return replace(domain, shape=(slabs, *domain.shape[1:]), layer=min(domain.layer or 14, 14))


def stress_bytes(layout: CpuLayout, threads: int) -> int:
    """Return the memory that the ring buffers of stress take."""
    plan = schedule(layout, tuned_tiling(layout, threads))
    return prod(_stress_shape(layout, plan, threads)[:-1]) * VECTOR_BYTES


def _stress_shape(layout: CpuLayout, plan: Schedule, threads: int) -> tuple[int, ...]:
    """Return the shape of the ring buffers: one for each thread and each step of its time tile."""
    return threads, plan.height, *layout.array_shape("stress", plan.ring_slabs)
