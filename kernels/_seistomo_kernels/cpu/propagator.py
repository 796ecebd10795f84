"""The propagator of the CPU back end."""

import timeit
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial
from math import ceil, prod
from typing import get_args

import numpy as np

from _seistomo_kernels.active_rows import active_spans
from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu import buffer_pool
from _seistomo_kernels.cpu.ghost_exchange import ghost_table, row_buffers
from _seistomo_kernels.cpu.layout import VECTOR_BYTES, CpuLayout
from _seistomo_kernels.cpu.loop import compiled_time_loop
from _seistomo_kernels.cpu.point_weights import interpolation_weights
from _seistomo_kernels.cpu.time_tiling import Schedule, Tiling, schedule
from _seistomo_kernels.cpu.tuning import code_options, tiling
from _seistomo_kernels.cpu.zone_table import zone_table
from _seistomo_kernels.expression import Store, swap_time_levels
from _seistomo_kernels.propagator import ActiveRegion, Points, Propagator, Steps
from _seistomo_kernels.scheme import Domain
from _seistomo_kernels.tasks import image_stores

_TRIAL_CELLS, _TRIAL_SLABS = 2**23, 64
"""A trial of some tiles has this many cells, which outgrow any cache, and no fewer slabs."""

_TRIAL_UPDATES = 2e7


class CpuPropagator(Propagator):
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
        self._schedule = schedule(layout, tiles or tuned_tiling(layout, threads))
        self._spans = active_spans(layout.shape, active_region)
        self._sources = interpolation_weights(sources, layout, self._schedule)
        self._receivers = interpolation_weights(receivers, layout, self._schedule)
        self._stores: dict[Store, np.ndarray] = {"medium": coefficients.packed}
        self._surface_slopes = layout.packed_slopes(coefficients.surface_slopes)

    @property
    def state(self) -> list[np.ndarray]:
        return list(map(self._store, self.layout.domain.scheme.state))

    def snapshots(self, count: int) -> np.ndarray:
        shape = count, *self.layout.array_shape("now")
        return buffer_pool.acquire(self, self.layout, "snapshot", *shape)

    def advance(self, steps: Steps) -> None:
        scheme = self.layout.domain.scheme
        used = [each for each in (*scheme.state, *image_stores(steps.tasks)) if scheme.slots(each)]
        # The loop takes an array for every store. The wavefield stands in for those it ignores.
        arrays = tuple(self._store(each if each in used else "now") for each in get_args(Store))
        state, images = arrays[:6], arrays[-4:]
        # Each counter has a cache line to itself.
        time_tiles = len(steps.times) // self._schedule.height + 1
        progress = np.zeros((time_tiles, len(self._schedule.item_starts), 8), np.int64)
        # Stress is needed only as long as `progress`, so the next call reuses these ring buffers.
        shape = _stress_shape(self.layout, self._schedule, self._threads)
        stress_rings = buffer_pool.acquire(progress, self.layout, "stress", *shape)
        time_loop = compiled_time_loop(scheme, code_options(self.layout))

        def run(thread: int) -> None:
            time_loop(
                self.zone_table,
                self.ghost_table,
                self._schedule,
                self._spans,
                steps,
                self._sources,
                self._receivers,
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

        if self._threads == 1:
            run(0)
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                list(pool.map(run, range(self._threads)))
        if len(steps.times) % 2:
            swap_time_levels(self._stores)

    def image(self, store: Store, slot: int) -> np.ndarray:
        return self.layout.unpacked(self._store(store)[:, slot])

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

    return tiling(layout, threads, seconds_per_step)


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
