"""Launching the time steps of several shots together, as a CUDA graph that is captured once.

On a small grid, launching a kernel from Python takes longer than running it, and one shot leaves
most of a GPU idle. So a graph holds many steps, and each launch in it covers many shots.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np

from _seistomo_kernels.cuda.device import Dimensions, device
from _seistomo_kernels.cuda.layout import CudaLayout, ghost_arguments
from _seistomo_kernels.cuda.passes import passes
from _seistomo_kernels.cuda.source import COLUMNS, THREADS, source
from _seistomo_kernels.scheme import Domain

MOST_SHOTS = 16
"""The most shots in one launch."""

_BLOCK_SHAPES = {2: (32, 1, THREADS // 32), 3: (32, 4, THREADS // 128)}
"""The threads of a block along x, y and z, by the number of dimensions."""

_GRAPH_STEPS = 32
"""The steps in a graph. Those beyond the end of a shot do nothing."""

_POINT_BLOCKS = 16
"""The thread blocks that share the sources and the receivers of one shot."""

ShotEntries = Mapping[str, Any]
"""What the kernels need of one shot, by column: device arrays, and integers."""


class Launcher:
    """The kernels and the graphs of one grid, which serve every shot in every model on it."""

    def __init__(self, domain: Domain):
        self._layout = layout = CudaLayout(domain)
        self._kernels = device().kernels(source(domain.scheme))
        self._block_shape = _BLOCK_SHAPES[len(domain.shape)]
        self._blocks = _blocks_covering(layout.shape[::-1], self._block_shape)
        self._arguments = device().upload(
            {
                **layout.sizes,
                "shots": np.zeros((MOST_SHOTS, len(COLUMNS)), np.int64),
                "first_step": np.zeros(1, np.int32),
                "slab_blocks": np.int32(self._blocks[2]),
                "point_threads": np.int32(_POINT_BLOCKS * THREADS),
            }
        )
        self._ghosts = [
            device().upload(ghost_arguments(layout, stores, COLUMNS)) if domain.levels[1:] else {}
            for stores in (("now", "memory_sum", "snapshot"), ("stress",))
        ]
        self._graphs: dict[int, Callable[[], None]] = {}
        self._lock = threading.Lock()

    def run(self, shots: Sequence[ShotEntries]) -> None:
        """Take each shot through its steps, and wait until the GPU has done so."""
        table = np.zeros((MOST_SHOTS, len(COLUMNS)), np.int64)
        for row, shot in zip(table, shots, strict=False):
            row[:] = [entry(shot.get(name, 0)) for name in COLUMNS]
        with self._lock:
            if len(shots) not in self._graphs:
                self._graphs[len(shots)] = device().capture_graph(partial(self._launch, len(shots)))
            self._arguments["shots"].set(table)
            self._arguments["first_step"][...] = 0
            # A step's samples are summed into the traces during the next one.
            for _ in range(0, max(shot["steps"] for shot in shots) + 1, _GRAPH_STEPS):
                self._graphs[len(shots)]()
            device().synchronise()

    def _launch(self, shots: int) -> None:
        """Launch the kernels of one graph's steps."""
        arguments, line = dict(self._arguments), (THREADS, 1, 1)
        groups = passes(self._layout.domain.scheme)
        for offset in range(_GRAPH_STEPS):
            arguments["step_offset"] = np.int32(offset)
            for names in groups:
                for ghosts, is_due in zip(self._ghosts, (groups[0], groups[-1]), strict=True):
                    if ghosts and names == is_due:
                        _, rows, nodes = self._layout.shape
                        blocks = -(-nodes // 64), rows, shots * int(ghosts["job_count"])
                        self._kernels["fill_ghosts"].launch(blocks, (64, 1, 1), arguments | ghosts)
                blocks = *self._blocks[:2], shots * self._blocks[2]
                self._kernels["_and_".join(names)].launch(blocks, self._block_shape, arguments)
            self._kernels["points"].launch((_POINT_BLOCKS, 1, shots), line, arguments)
        arguments["step_offset"] = np.int32(_GRAPH_STEPS)
        self._kernels["count_steps"].launch((1, 1, 1), line, arguments)


@lru_cache(maxsize=4)
def launcher(domain: Domain) -> Launcher:
    """Return the launcher of a grid."""
    return Launcher(domain)


def entry(value: Any) -> int:
    """Return a value as the table of shots holds it, which for an array is its address."""
    return int(value) if isinstance(value, int | np.integer) else value.data.ptr


def _blocks_covering(size: tuple[int, ...], block_shape: Dimensions) -> Dimensions:
    """Return the number of thread blocks along x, y and z that cover a grid of that size."""
    x, y, z = (-(-cells // each) for cells, each in zip(size, block_shape, strict=True))
    return x, y, z
