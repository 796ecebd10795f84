"""Measure the memory and the speed of MPI ranks, and project them to a large cluster.

Usage: python benchmarks/ranks.py [memory] [capped] [speed]

`speed` needs the peers that benchmarks/speed.py says how to install, and two idle cores.
"""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from math import prod
from pathlib import Path
from time import perf_counter, sleep

import numpy as np
import psutil
from racing.timing import spread

import seistomo as st
from _seistomo_kernels.halos import Halos
from _seistomo_kernels.partition import all_windows, array_shape, best_layout
from _seistomo_kernels.parts import OneRank, Ranks, step_reach
from _seistomo_kernels.propagator import Points
from seistomo.parallel.rank_group import RankSettings, local_launcher, run_on_ranks, stop_ranks
from seistomo.solver.backend import Backend
from seistomo.solver.grid import Grid
from seistomo.solver.grid_part import GridPart, plain_domain
from seistomo.solver.medium import Discretisation
from seistomo.solver.propagation import Propagation

SPACING, CAP, TIMED_SIZE, TIMED_STEPS = 10.0, 1.3e9, 352, 12
NODES, CORES, BANDWIDTH, LATENCY = 64, 16, 12.5e9, 5e-6
"""The projection's cluster: its nodes' cores, and their network in bytes a second and seconds."""


def solid(size: int, samples: int) -> st.Model:
    """Return a cube of `size` nodes whose velocities vary along every axis."""
    random = np.random.default_rng(0).uniform(0.9, 1, (samples,) * 3)
    spacing = SPACING * (size - 1) / (samples - 1)
    return st.Model.from_arrays("elastic", spacing, vp=3000 * random, vs=1800 * random, rho=2000.0)


def gradient(ranks: str, memory: str) -> None:
    """Take an elastic gradient on 160^3 nodes, in a model that has as many samples."""
    stations = [(x, y, 0) for x in (500, 800, 1100) for y in (500, 800, 1100)]
    survey = st.Survey([(800, 790, 200)], stations, st.Wavelet.ricker(12), 0.3, 0.004)
    options = {"ranks": int(ranks), "threads": 1, "memory": memory, "order": 4}
    with st.Solver(survey, SPACING, **options) as solver:
        found = solver.adjoint(solid(160, 160), np.ones((1, 9, 3, survey.times.count)))
    print(f"    The gradient by vs has the norm {np.linalg.norm(found['vs']):.7g}.", flush=True)


def largest_process(ranks: int, memory: str, cap: float | None = None) -> float:
    """Run `gradient`, and return the largest peak of any of its processes, in bytes."""
    limit = partial(resource.setrlimit, resource.RLIMIT_DATA, (int(cap),) * 2) if cap else None
    command = [sys.executable, __file__, "gradient", str(ranks), memory]
    child, peak = psutil.Popen(command, preexec_fn=limit, stderr=subprocess.PIPE, text=True), 0
    while child.poll() is None:
        with suppress(psutil.Error, OSError, IndexError):
            for each in child, *child.children(recursive=True):
                status = Path(f"/proc/{each.pid}/status").read_text()
                peak = max(peak, 1024 * int(status.split("VmHWM:")[1].split()[0]))
        sleep(0.1)
    outcome = child.stderr.read().splitlines()[-1] if child.returncode else "finished"
    print(f"{ranks} ranks, memory={memory}: {outcome}; peak {peak / 1e6:.0f} MB", flush=True)
    return peak


def memory() -> None:
    """Print the peak of two ranks over that of one process, when both keep every snapshot."""
    one, two = (largest_process(ranks, "10GB") for ranks in (1, 2))
    print(f"The largest process of two ranks has {two / one:.0%} of one's peak.")


def capped() -> None:
    """Run one process and then eight ranks, with a limit on every process's data segment."""
    print(f"Each process is capped at {CAP / 1e9:g} GB.")
    for ranks, allowed in (1, "1.3GB"), (1, "10GB"), (8, "7GB"):
        largest_process(ranks, allowed, CAP)


@cache
def _propagation(ranks: Ranks | None) -> Propagation:
    model, none = solid(TIMED_SIZE, 57), Points.none(3)
    grid = Grid.covering(model, SPACING, 4)
    medium = Discretisation(model, GridPart.of(grid, ranks) if ranks else grid, "float32").medium
    source = Points(*np.zeros((2, 1), int), np.full((3, 1), 60), np.ones((1, 8), "f4"))
    return Propagation(medium, Backend(), source, np.ones((TIMED_STEPS, 1)), none, None)


def timed_steps(ranks: Ranks | None) -> tuple[float, float]:
    """Return the seconds of a step in every cell, and those to pack and unpack a byte of halo."""
    run = _propagation(ranks)
    (ranks or OneRank()).combined(0.0, "sum")
    started = perf_counter()
    run.advance(range(TIMED_STEPS))
    step = (perf_counter() - started) / TIMED_STEPS
    if not ranks:
        return step, 0.0
    halos = Halos(run.medium.coefficients.domain, run.propagator._propagator)
    halos.renew()
    started = perf_counter()
    halos.renew()
    return step, (perf_counter() - started) / (sum(b.nbytes for b in halos._buffers.values()) / 2)


def devito() -> None:
    """Print the seconds for each cell of Devito's step, on the ranks that run this."""
    from mpi4py import MPI
    from racing.cases import Case
    from racing.with_devito import Devito

    solver, world = Devito(Case("elastic", TIMED_SIZE, 3)), MPI.COMM_WORLD
    names = [p.name for p in solver.operator.parameters if p.name.endswith("blk0_size")]

    def seconds(size: int, steps: int) -> float:
        started = perf_counter()
        solver.operator.apply(time_M=steps - 1, nthreads=1, **dict.fromkeys(names, size))
        return world.allreduce((perf_counter() - started) / steps, MPI.MAX)

    seconds(8, 1)
    size = min((4, 8, 16, 32), key=partial(seconds, steps=3))
    for _ in range(2):
        step = seconds(size, TIMED_STEPS)
        if world.rank == 0:
            print(step / prod(solver.grid.shape), flush=True)


def speed() -> None:
    """Time one process and two ranks in turns, then Devito's two ranks, and make the projection."""
    with tempfile.TemporaryDirectory() as folder:
        settings = RankSettings(2, local_launcher(2), Path(folder))
        from ranks import timed_steps as importable  # The ranks keep what this module has built.

        runs: list[Callable] = [
            partial(importable, None),
            partial(run_on_ranks, settings, importable),
        ]
        seconds = np.array([[run() for run in runs] for _ in range(8)])[1:]
        stop_ranks(settings.folder)
    cells = Grid.covering(solid(TIMED_SIZE, 57), SPACING, 4).cells
    one, two = seconds[:, :, 0].T
    print(f"One process takes {spread(one)} s a step. Two ranks are {spread(one / two)} as fast.")
    for mode in "basic", "diag2":
        command = [*local_launcher(2), sys.executable, __file__, "devito"]
        output = subprocess.check_output(command, env=os.environ | {"DEVITO_MPI": mode}, text=True)
        theirs = min(map(float, output.split()[-2:])) * cells
        print(f"Two ranks are {theirs / np.median(two):.2f} times as fast as Devito's ({mode}).")
    project(float(np.median(one)) / cells, float(np.median(seconds[:, 1, 1])))


def project(per_cell: float, per_byte: float) -> None:
    """Print the efficiency of 1,000^3 nodes on a cluster whose ranks' threads scale fully."""
    grid = Grid.covering(solid(1000, 3), SPACING, 4)
    layout = best_layout(grid.shape, NODES)
    every, steps = all_windows(plain_domain(grid), layout)
    worst = max(every, key=lambda each: prod(array_shape(each)))
    [(y, x)], slabs = worst, grid.shape[0]
    rows = len(y.owned) + step_reach(4) * (steps - 1)
    computing = slabs * rows * len(x.held) * per_cell / CORES
    across_y = 36 * slabs * (len(y.held) - len(y.owned)) * len(x.held) / steps
    across_x = 36 * slabs * (len(x.held) - len(x.owned)) * len(y.owned) / steps
    copying = (across_x + across_y) * per_byte / CORES
    inner = computing * (len(y.owned) - step_reach(4) * (steps + 1)) / rows
    exposed = (across_x / BANDWIDTH + 2 * LATENCY / steps) + max(across_y / BANDWIDTH - inner, 0)
    ideal = grid.cells * per_cell / (NODES * CORES)
    print(
        f"Projection from {1e9 * per_cell:.1f} ns a cell and {1e9 * per_byte:.2f} ns a byte: parts "
        f"{layout}, {steps} steps a halo, {(across_x + across_y) / 1e6:.0f} MB a step. A step "
        f"computes for {1e3 * computing:.1f} ms, copies for {1e3 * copying:.1f} and waits for "
        f"{1e3 * exposed:.1f}, against an ideal {1e3 * ideal:.1f}: "
        f"{ideal / (computing + copying + exposed):.0%}."
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["gradient"]:
        gradient(*sys.argv[2:])
    else:
        parts = {each.__name__: each for each in (memory, capped, speed, devito)}
        for part in sys.argv[1:] or ["memory", "capped", "speed"]:
            parts[part]()
