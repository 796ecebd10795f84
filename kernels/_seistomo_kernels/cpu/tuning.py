"""The choices that set the CPU kernel's speed: the form of its code, and the sizes of its tiles.

A rule gives the tiles from the sizes of the processor's caches. For a large grid they are then
tuned, by timing a few others on this machine. The result is kept in a file, for all later runs with
that scheme on a grid of about that size. No choice changes a simulation's result.
"""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import astuple, replace
from functools import cache
from math import ceil, isqrt, log2, prod
from pathlib import Path

from llvmlite import binding
from numba.core import config

from _seistomo_kernels.compiling import cache_folder
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.cpu.row_code import CodeOptions
from _seistomo_kernels.cpu.time_tiling import Tiling, time_lag

LARGE_CELLS = 2**20
"""A grid of this many cells repays the seconds that tuning, and a kernel of its own, take."""

_MAX_HEIGHT = {2: 16, 3: 4}
"""The time-tile height, by dimensions, beyond which memory bandwidth is seldom the limit."""

_MIN_HEIGHT_2D = 6
"""Even where a whole time tile outgrows the cache, one step's chunk is there for the next step."""

_MAX_SIDE = 32
"""The largest width of a tile in 3-D, and the largest depth of a chunk."""

_MAX_TEAMS = 4
"""The most time tiles that are worked on at once. Further threads share their space."""

_MAX_TUNED_HEIGHT = 8
"""It bounds the memory of the ring buffers, of which there is one for each step of a time tile."""

_LEAST_GAIN = 1.03
"""Other tiles have to be this much faster, so that the noise of a timing does not choose them."""

_tuned: dict[str, Tiling] = {}


def code_options(layout: CpuLayout) -> CodeOptions:
    """Return the form of the kernel's code for a grid."""
    scheme, is_3d = layout.domain.scheme, len(layout.domain.shape) == 3
    slabs = 1
    # Only AVX-512 has the registers for several slabs, and only in the shorter stencils.
    if scheme.is_short and scheme.precision == "float32" and _has_avx512():
        in_2d = 4 if scheme.family == "scalar" else 2
        slabs = (2 if scheme.unit_moduli else 1) if is_3d else in_2d
    has_own_kernel = scheme.unit_moduli and prod(layout.domain.shape) >= LARGE_CELLS
    distance = 24 if is_3d else 10 * (slabs == 1)
    return CodeOptions(slabs, distance, layout.strides[:2] if has_own_kernel else None)


def tiling(layout: CpuLayout, threads: int, timer: Callable[[Tiling], float]) -> Tiling:
    """Return the tiles for a grid. `timer` gives the seconds that a step takes with some tiles."""
    best = estimated_tiling(layout, threads)
    if prod(layout.domain.shape) < LARGE_CELLS:
        return best
    size = [round(2 * log2(each)) for each in layout.shape[1:]], len(layout.domain.levels)
    identity = binding.get_host_cpu_name(), _cache_sizes(), layout.domain.scheme, size, threads
    name = f"tiles-{hashlib.sha256(repr((identity, best.team)).encode()).hexdigest()[:16]}.json"
    if name not in _tuned:
        _tuned[name] = _stored(name) or _store(name, _fastest(layout, best, timer))
    return _tuned[name]


def estimated_tiling(layout: CpuLayout, threads: int) -> Tiling:
    """Return the largest tiles that stay in cache, and leave each thread a part of the grid."""
    scheme = layout.domain.scheme
    slabs, rows, vectors = layout.shape
    second_level, last_level = _cache_sizes()
    grid_bytes = len(scheme.state) * layout.bytes("now") + layout.bytes("medium")
    if threads == 1 and grid_bytes < second_level // 2:
        return Tiling(1, max(rows, vectors), slabs, slabs if scheme.unit_moduli else 8)
    rows_in_cache = 3 * last_level * slabs * rows // (4 * grid_bytes)
    team = ceil(threads / _MAX_TEAMS) if len(layout.domain.levels) == 1 else 1
    found = (_tiling_2d if rows == 1 else _tiling_3d)(layout, ceil(threads / team), rows_in_cache)
    if team == 1:
        return found
    # Each thread of a team gets the same number of tiles.
    breadth, lag = (vectors, 1) if rows == 1 else (rows, time_lag(scheme))
    breadth += lag * (found.height - 1)
    tiles = team * ceil(breadth / (team * found.width))
    return replace(found, width=max(ceil(breadth / tiles), 2 * lag), team=team)


def _tiling_2d(layout: CpuLayout, teams: int, rows_in_cache: int) -> Tiling:
    """Return a tiling with one tile, which spans the grid."""
    scheme = layout.domain.scheme
    slabs, _, vectors = layout.shape
    lag = time_lag(scheme)
    side = min(rows_in_cache // 4, slabs // teams // 2)
    min_height = min(_MIN_HEIGHT_2D, slabs // teams // (4 * lag))
    height = min(max(side // (2 * lag), min_height, 1), _MAX_HEIGHT[2])
    depth = min(max(side - height * lag, 2 * lag), _MAX_SIDE)
    return Tiling(height, vectors, depth, depth if scheme.unit_moduli else 4)


def _tiling_3d(layout: CpuLayout, teams: int, rows_in_cache: int) -> Tiling:
    """Return a tiling with wide, shallow chunks, as stress in a tile's halo is computed twice."""
    scheme = layout.domain.scheme
    rows, lag = layout.shape[1] // teams, time_lag(scheme)
    side = min(isqrt(rows_in_cache), rows)
    # A thread finds in cache what the one ahead of it has left, so they share the height.
    max_height = max(_MAX_HEIGHT[3] // teams, 2)
    fitting_height = side // (2 * lag) if scheme.unit_moduli else 2 * side // (3 * lag)
    height = min(max(fitting_height, 1), max_height)
    available = side if scheme.unit_moduli and height > 1 else rows
    width = min(max(available - height * lag, 2 * lag), _MAX_SIDE)
    if scheme.unit_moduli:
        return Tiling(height, width, 2 * lag, 2 * lag)
    return Tiling(height, width, lag, 1)


def _fastest(layout: CpuLayout, best: Tiling, timer: Callable[[Tiling], float]) -> Tiling:
    """Change one size after another, for as long as that makes the tiles faster.

    A higher time tile pays only if it is also wider, so those two are first doubled together.
    """
    larger = next(_scaled(layout, best, "height", 2), best)
    larger = next(_scaled(layout, larger, "width", 2), larger)
    seconds = {each: timer(each) for each in dict.fromkeys((best, larger))}
    best = larger if _LEAST_GAIN * seconds[larger] < seconds[best] else best
    for name in "height", "width", "depth", "height":
        for factor in 1.5, 1 / 1.5:
            for other in _scaled(layout, best, name, factor):
                if other not in seconds:
                    seconds[other] = timer(other)
                if _LEAST_GAIN * seconds[other] > seconds[best]:
                    break
                best = other
    return best


def _scaled(layout: CpuLayout, tiles: Tiling, name: str, factor: float) -> Iterator[Tiling]:
    """Yield the tiles with one size multiplied by a factor, and by its square and its cube."""
    scheme, (slabs, rows, vectors) = layout.domain.scheme, layout.shape
    limits = {
        "height": (1, _MAX_TUNED_HEIGHT if rows > 1 and not scheme.unit_moduli else 32),
        "width": (8, rows if rows > 1 else vectors),
        "depth": (4, slabs),
    }
    for power in 1, 2, 3:
        size = round(getattr(tiles, name) * factor**power)
        size += size % 2 * (name == "depth")  # Slabs may be taken two at a time.
        if limits[name][0] <= size <= limits[name][1]:
            other = replace(tiles, **{name: size})
            yield replace(other, batch=other.depth) if scheme.unit_moduli else other


def _stored(name: str) -> Tiling | None:
    """Return the tiles that an earlier run has tuned, unless their file is missing or damaged."""
    with suppress(OSError, ValueError, TypeError):
        sizes = json.loads((cache_folder() / name).read_text())
        if all(isinstance(each, int) and 0 < each < 2**16 for each in sizes):
            return Tiling(*sizes)
    return None


def _store(name: str, tiles: Tiling) -> Tiling:
    """Keep tuned tiles for later runs if the cache can be written, and return them."""
    with suppress(OSError):
        partial = cache_folder() / f"{name}.{os.getpid()}"
        partial.write_text(json.dumps(astuple(tiles)))
        partial.replace(partial.with_name(name))
    return tiles


@cache
def _has_avx512() -> bool:
    features = config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
    return "+avx512f" in (features or "")


@cache
def _cache_sizes() -> tuple[int, int]:
    """Return the bytes per core of the second-level and last-level caches, or typical ones."""
    per_core = {2: 1 << 20, 3: 4 << 20}
    with suppress(OSError, ValueError):
        for folder in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"):
            level, size, cores = (
                (folder / name).read_text().strip() for name in ("level", "size", "shared_cpu_map")
            )
            sharing = int(cores.replace(",", ""), 16).bit_count() or 1
            per_core[int(level)] = 1024 * int(size.removesuffix("K")) // sharing
    return per_core[2], max(per_core[2], per_core[3])
