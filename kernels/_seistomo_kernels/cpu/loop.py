"""The whole time loop, in one compiled call for each thread."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from _seistomo_kernels.active_rows import ActiveSpans
from _seistomo_kernels.compiling import compiled
from _seistomo_kernels.cpu.ghost_exchange import EXCHANGED, GhostTable, fill_ghosts
from _seistomo_kernels.cpu.point_weights import InterpolationWeights
from _seistomo_kernels.cpu.primitives import (
    FLUSH_DENORMALS,
    float_mode,
    load_acquire,
    set_float_mode,
    store_release,
    vector_add,
    vector_dot,
    yield_thread,
)
from _seistomo_kernels.cpu.row_code import CodeOptions
from _seistomo_kernels.cpu.time_tiling import Schedule
from _seistomo_kernels.cpu.vectorise import stencil_intrinsic
from _seistomo_kernels.cpu.zone_table import ZoneTable
from _seistomo_kernels.differences import CLOSURE_REACH
from _seistomo_kernels.propagator import Steps
from _seistomo_kernels.scheme import Scheme
from _seistomo_kernels.tasks import STENCILS, Task
from _seistomo_kernels.variants import variants

_SNAPSHOT, _IMAGE_MASSES, _IMAGE_MODULI, _ILLUMINATE = map(int, Task)
_NOW, _MEMORY, _FORWARD, _STRESS = range(len(EXCHANGED))

# What `compiled_time_loop` binds anew for each scheme.
IS_GRADED = False
metric_terms: Any = None
snapshot_metric_terms: Any = None
image_moduli: Any = None
stress: Any = None
metric_flux: Any = None
save_snapshot: Any = None
illumination: Any = None
update: Any = None
update_and_image_masses: Any = None


def _time_loop(
    zones: ZoneTable,
    ghosts: GhostTable,
    schedule: Schedule,
    spans: ActiveSpans,
    steps: Steps,
    sources: InterpolationWeights,
    receivers: InterpolationWeights,
    state: tuple[np.ndarray, ...],
    medium: np.ndarray,
    surface_slopes: np.ndarray,
    images: tuple[np.ndarray, ...],
    stress_rings: np.ndarray,
    slab_starts: np.ndarray,
    rows: np.ndarray,
    progress: np.ndarray,
    thread: int,
    threads: int,
) -> None:
    """Run one thread's tiles. `progress` counts the chunks done, as [time tile, tile]."""
    mode = float_mode()
    set_float_mode(mode | FLUSH_DENORMALS)
    even, odd, damping, even_memory, odd_memory, slowest_memory = state
    mass_image, modulus_image, loss_image, illumination_image = images
    count, height = len(steps.times), schedule.height
    ring = schedule.ring[CLOSURE_REACH:]

    tiles, chunks = schedule.item_starts.shape[0], schedule.item_starts.shape[1] - 1
    for number in range((count + height - 1) // height * tiles * chunks):
        time_tile, tile, chunk = (
            number // (tiles * chunks),
            number // chunks % tiles,
            number % chunks,
        )
        if (time_tile * schedule.team + tile % schedule.team) % threads != thread:
            continue
        if threads > 1 and time_tile > 0:
            ahead = progress[time_tile - 1, schedule.awaited_tiles[tile]]
            while load_acquire(ahead) <= schedule.awaited_chunks[chunk]:
                yield_thread()
        if threads > 1 and tile > 0:  # Two tiles must not add to one trace at the same time.
            while load_acquire(progress[time_tile, tile - 1]) < max(chunk + 1, receivers.chunks):
                yield_thread()

        for item in range(schedule.item_starts[tile, chunk], schedule.item_starts[tile, chunk + 1]):
            time_level = schedule.time_levels[item]
            step = time_tile * height + time_level
            if step >= count:
                continue
            index = steps.snapshot_indices[step]
            tasks = steps.tasks if index >= 0 else 0
            now, old = (odd, even) if step & 1 else (even, odd)
            snapshot = steps.snapshots[max(index, 0)]
            memory, old_memory = (
                (odd_memory, even_memory) if step & 1 else (even_memory, odd_memory)
            )
            stores = (
                (now, old, damping, memory, old_memory, slowest_memory),
                (medium, surface_slopes, stress_rings[time_level], snapshot),
                (mass_image, modulus_image, loss_image, illumination_image),
            )
            epoch = spans.epochs[min(steps.times[step], len(spans.epochs) - 1)]
            box = schedule.update_boxes[item]
            updated, with_halo = spans.updated[epoch], spans.with_halo[epoch]

            interface = schedule.interfaces[item]
            if IS_GRADED and interface >= 0:
                fill_ghosts(ghosts, interface, _NOW, now, slab_starts, rows)
                fill_ghosts(ghosts, interface, _MEMORY, memory, slab_starts, rows)
                if tasks & _IMAGE_MODULI:
                    fill_ghosts(ghosts, interface, _FORWARD, snapshot, slab_starts, rows)
            metric_terms(zones, stores, ring, schedule.metric_boxes[item], with_halo)
            if tasks & _IMAGE_MODULI:
                snapshot_metric_terms(zones, stores, ring, schedule.metric_boxes[item], with_halo)
                image_moduli(zones, stores, ring, schedule.strain_boxes[item], updated)
            stress(zones, stores, ring, schedule.stress_boxes[item], with_halo)
            metric_flux(zones, stores, ring, schedule.strain_boxes[item], with_halo)
            if IS_GRADED and interface >= 0:
                fill_ghosts(ghosts, interface, _STRESS, stress_rings[time_level], ring, rows)
            if tasks & _SNAPSHOT:
                save_snapshot(zones, stores, ring, schedule.snapshot_boxes[item], with_halo)
            if tasks & _ILLUMINATE:
                illumination(zones, stores, ring, box, updated)
            if tasks & _IMAGE_MASSES:  # Both need the acceleration.
                update_and_image_masses(zones, stores, ring, box, updated)
            else:
                update(zones, stores, ring, box, updated)

            for k in range(sources.item_starts[item], sources.item_starts[item + 1]):
                n = sources.order[k]
                z, y, x = sources.block[n, 0], sources.block[n, 1], sources.block[n, 2]
                if updated[z, y, 0] <= x < updated[z, y, 1]:
                    at, amplitude = sources.address[n], steps.forcing[step, sources.channel[n]]
                    vector_add(old, at, amplitude, ((sources.weights, n),))
                    if tasks & _IMAGE_MASSES:  # the adjoint source is a part of the acceleration
                        factors = (sources.weights, n), (snapshot, at)
                        vector_add(mass_image, at, amplitude, factors)
            for k in range(receivers.item_starts[item], receivers.item_starts[item + 1]):
                n = receivers.order[k]
                recorded = vector_dot(now, receivers.address[n], receivers.weights, n)
                steps.traces[step, receivers.channel[n]] += recorded
        store_release(progress[time_tile, tile], chunk + 1)
    set_float_mode(mode)


@cache
def compiled_time_loop(scheme: Scheme, options: CodeOptions) -> Callable[..., None]:
    """Return the time loop with one scheme's stencils, compiled on first use and cached on disk.

    numba names a cache file after the function and notices edits to this file only, so the name
    carries a hash of the scheme and of the whole package. Each file then holds one kernel, which
    also lets several processes fill an empty cache at once.
    """
    groups = [[name] for name in STENCILS] + [["update", "image_masses"]]
    stencils = {
        "_and_".join(names): stencil_intrinsic(variants(scheme), names, options) for names in groups
    }
    digest = hashlib.sha256(repr((scheme, options)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    loop = FunctionType(_time_loop.__code__, globals() | stencils | {"IS_GRADED": scheme.graded})
    loop.__qualname__ = f"{scheme.family}_{digest.hexdigest()[:16]}"
    return compiled(nogil=True, _nrt=False)(loop)
