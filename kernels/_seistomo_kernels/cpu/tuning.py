"""The sizes of tiles, from the sizes of the processor's caches."""

from contextlib import suppress
from functools import cache
from math import isqrt
from pathlib import Path

from _seistomo_kernels.cpu.layout import Layout
from _seistomo_kernels.cpu.schedule import Tiling, lag

_MOST_SKEW = {2: 16, 3: 4}
"""By dimensions. Beyond this, memory is no longer what limits the speed."""

_LEAST_SKEW = 6
"""In 2-D. Even where a whole pass outgrows the cache, one step's chunk is there for the next."""

_LARGEST = 32
"""The side of a tile."""


def tiling(layout: Layout, threads: int) -> Tiling:
    """The largest tiles that stay in cache for a pass, and leave each thread a part of the grid."""
    scheme, (slabs, rows, vectors) = layout.domain.scheme, layout.shape
    behind, most = lag(scheme), _MOST_SKEW[len(scheme.axes)]
    whole = len(scheme.state) * layout.bytes("now") + layout.bytes("medium")
    if threads == 1 and whole < cache_sizes()[0] // 2:
        return Tiling(1, max(rows, vectors), slabs, slabs if scheme.uniform else 4)

    rows_in_cache = 3 * cache_sizes()[1] * slabs * rows // (4 * whole)
    if rows == 1:
        side = min(rows_in_cache // 4, slabs // threads // 2)
        least = min(_LEAST_SKEW, slabs // threads // (4 * behind))
    else:
        side = min(isqrt(rows_in_cache), rows // threads)
        least = 1 if scheme.uniform else 2 * side // (3 * behind)  # its chunks are shallow
        most = max(most // threads, 2)  # a thread finds in cache what the one ahead has left
    skew = min(max(side // (2 * behind), least, 1), most)
    size = min(max(side - skew * behind, 2 * behind), _LARGEST)
    if rows == 1:
        return Tiling(skew, vectors, size, size if scheme.uniform else 4)
    wide = max(size, min(rows // threads - skew * behind, _LARGEST))
    if scheme.uniform:
        return Tiling(skew, *3 * [wide if skew == 1 else size])
    return Tiling(skew, wide, behind, 1)  # a tile's border of stress is made twice


@cache
def cache_sizes() -> tuple[int, int]:
    """In bytes, one core's share of the second level and of the last. Typical ones if not known."""
    shares = {2: 1 << 20, 3: 4 << 20}
    with suppress(OSError, ValueError):
        for folder in Path("/sys/devices/system/cpu/cpu0/cache").glob("index*"):
            level, size, cores = (
                (folder / name).read_text().strip() for name in ("level", "size", "shared_cpu_map")
            )
            sharing = int(cores.replace(",", ""), 16).bit_count() or 1
            shares[int(level)] = 1024 * int(size.removesuffix("K")) // sharing
    return shares[2], max(shares[2], shares[3])
