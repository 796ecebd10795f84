"""The time that one source takes in seistomo, in other solvers, and on a GPU."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial

import numpy as np
from racing import limits
from racing.cases import Case, LongCase
from racing.timing import in_turns, spread
from racing.with_seistomo import Seistomo

from _seistomo_kernels.cuda.device import DeviceError, gpu_names
from seistomo import InputError
from seistomo._base.machine import machine_cores
from seistomo.solver.backend import Backend, Storage


def forward() -> None:
    """Compare forward runs with Devito's where the record ends as the P wave leaves the model."""
    _against_devito(_cases(1024, 200, 128))


def long() -> None:
    """Compare forward runs with Devito's on long records, where few cells can be skipped."""
    sizes = [("acoustic", 1024, 2, 12.0), ("acoustic", 200, 3, 1.2)]
    sizes += [("elastic", 1024, 2, 6.0), ("elastic", 128, 3, 1.2)]
    _against_devito([LongCase(*each) for each in sizes])


def _against_devito(cases: Sequence[Case]) -> None:
    """Print each case's speed beside Devito's, and beside the limits of the machine."""
    from racing.with_devito import Devito

    bandwidth, flops = limits.machine()
    print(f"one core: {bandwidth / 1e9:.1f} GB/s, {flops / 1e9:.0f} GFLOP/s")
    for case in cases:
        ours, theirs = Seistomo(case), Devito(case)
        for threads in (1, 2):
            theirs.tune(threads)
            ours.tune(threads)
            runs = {
                "ours": partial(ours.forward, Backend(threads=threads)),
                "Devito": partial(theirs.forward, threads),
                "all cells": partial(ours.forward, Backend(threads=threads, skip_inactive=False)),
            }
            seconds, results = in_turns(runs)
            rate = ours.updates / np.median(seconds["all cells"])
            their_rate = theirs.updates / np.median(seconds["Devito"])
            print(
                f"{case}, {threads} thread(s): {spread(seconds['Devito'] / seconds['ours'])} times "
                f"Devito, and {spread(seconds['Devito'] / seconds['all cells'])} without skipping; "
                f"{rate / 1e6:.0f} against {their_rate / 1e6:.0f} million updates a second",
                flush=True,
            )
            if threads > 1:
                continue
            size, operations, _ = limits.per_update(ours.medium.coefficients.domain)
            print(
                f"    {size} bytes and {operations:.0f} operations an update: "
                f"{rate * size / bandwidth:.0%} of the bandwidth, "
                f"{rate * operations / flops:.0%} of the FLOP limit"
            )
            if not case.vp.ndim:  # Only a uniform model has an exact solution.
                errors = [case.error(*results[each]) for each in ("ours", "Devito")]
                print(f"    errors {errors[0]:.2%} against {errors[1]:.1%}")


def gradient() -> None:
    """Compare a gradient with Deepwave's, and measure the cost of checkpointing."""
    from racing import with_deepwave

    for case in _cases(512, 96, 64):
        ours = Seistomo(case)
        ample = Backend(storage=Storage(2**33))
        runs = {
            # A run that is short of memory frees the arrays that a worker otherwise reuses.
            "warm-up": partial(ours.gradient, ample),
            "forward": partial(ours.forward, ample),
            "ample": partial(ours.gradient, ample),
            "tenth": partial(ours.gradient, _with_a_tenth(ours, ample)),
            "Deepwave": partial(with_deepwave.gradient, case, ours.snapshot_interval),
        }
        seconds, results = in_turns(runs)
        print(
            f"{case}: {spread(seconds['Deepwave'] / seconds['ample'])} times Deepwave; "
            f"{spread(seconds['ample'] / seconds['forward'])} forward runs, and "
            f"{spread(seconds['tenth'] / seconds['forward'])} with memory for a tenth of the "
            "snapshots; errors "
            f"{case.error(*results['forward']):.2%} against {case.error(*results['Deepwave']):.1%}"
        )


def gpu() -> None:
    """Compare the GPU with all the cores of the CPU."""
    try:
        print(f"on {gpu_names()[0]}, against {machine_cores()} cores")
    except DeviceError as error:
        print(f"There is no GPU: {error}.")
        return
    backends = {
        "GPU": Backend("gpu", storage=Storage(2**33)),
        "CPU": Backend("cpu", machine_cores(), Storage(2**33)),
    }
    for case in _cases(1024, 200, 128):
        ours = Seistomo(case)
        for name, run in {"forward": ours.forward, "gradient": ours.gradient}.items():
            runs = {where: partial(run, backend) for where, backend in backends.items()}
            in_turns(runs, rounds=1)
            seconds, results = in_turns(runs)
            error = f"; error {case.error(*results['GPU']):.2%}" if results["GPU"] else ""
            print(f"{case}, {name}: {spread(seconds['CPU'] / seconds['GPU'])} times the CPU{error}")


def _cases(square: int, fluid_cube: int, solid_cube: int) -> list[Case]:
    return [
        Case("acoustic", square, 2),
        Case("acoustic", fluid_cube, 3),
        Case("elastic", square, 2),
        Case("elastic", solid_cube, 3),
    ]


def _with_a_tenth(ours: Seistomo, ample: Backend) -> Backend:
    """Return a back end with the most memory that holds no more than a tenth of the snapshots."""
    budgets = range(0, ample.storage.memory, 100_000)

    def memory_slots(memory: int) -> int:
        try:
            return ours.plan(Backend(storage=Storage(memory))).schedule.memory_slots
        except InputError:
            return 0

    return Backend(
        storage=Storage(
            budgets[bisect_right(budgets, memory_slots(budgets[-1]) // 10, key=memory_slots) - 1]
        )
    )
