"""A check of this machine's GPU against its CPU: whether they agree, and how fast each is."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.propagator import CpuPropagator
from _seistomo_kernels.cuda.device import DeviceError, gpu_names
from _seistomo_kernels.cuda.propagator import CudaPropagator
from _seistomo_kernels.cuda.self_test import compare_with_cpu
from _seistomo_kernels.propagator import Points, Propagator, Steps
from _seistomo_kernels.scheme import Domain, Scheme
from seistomo._base.errors import InputError, RunError
from seistomo._base.machine import machine_cores

_ACOUSTIC = Scheme("scalar", "zx", 8, "float32", unit_moduli=True)
_ELASTIC = Scheme("elastic", "zx", 8, "float32")

_CASES = {
    "acoustic 2-D": (_ACOUSTIC, (256, 1024, 2048)),
    "elastic 2-D": (_ELASTIC, (256, 1024, 2048)),
    "acoustic 3-D": (replace(_ACOUSTIC, axes="zyx"), (48, 128, 256)),
    "elastic 3-D": (replace(_ELASTIC, axes="zyx", order=4), (48, 96, 192)),
}
"""The scheme of each case, and the sides of the grids on which it may be timed."""

_STEPS = 127

_LONG_ENOUGH = 0.05
"""The seconds that a run has to take, for the next larger grid not to be tried."""


@dataclass(frozen=True)
class GpuComparison:
    """How the GPU compares with the CPU in one kind of simulation, from `check_gpu`.

    Attributes
    ----------
    case : str
        The physics and the number of dimensions.
    difference : float
        The largest relative difference between their traces, wavefields and gradient images.
    shape : tuple of int
        The grid on which both were timed.
    gpu_rate, cpu_rate : float
        The cell updates in a second of a forward run. The CPU uses all its cores.
    """

    case: str
    difference: float
    shape: tuple[int, ...]
    gpu_rate: float
    cpu_rate: float


def check_gpu() -> list[GpuComparison]:
    """Compare the first visible GPU with the CPU, as `seistomo check-gpu` does.

    Returns
    -------
    list of GpuComparison
        One for each of acoustic and elastic waves, in 2-D and in 3-D.

    Raises
    ------
    InputError
        If there is no GPU to use.
    RunError
        If the GPU's results differ from the CPU's, or it cannot run the kernels.
    """
    try:
        gpu_names()
    except DeviceError as error:
        raise InputError(
            f"There is no GPU to check: {error}. It takes an NVIDIA GPU, its driver and the extra "
            "cuda12 or cuda13."
        ) from None
    return [_compare(case, scheme, sides) for case, (scheme, sides) in _CASES.items()]


def gpu_fault() -> str | None:
    """Return what is wrong with this process's GPU in the smallest of those tests, if anything."""
    try:
        compare_with_cpu(_ACOUSTIC)
    except Exception as error:  # CuPy's errors have no common base class.
        return str(error)
    return None


def _compare(case: str, scheme: Scheme, sides: tuple[int, ...]) -> GpuComparison:
    try:
        difference = compare_with_cpu(scheme)
        for side in sides:
            domain = Domain(scheme, (side,) * len(scheme.axes), "absorbing")
            medium = MaterialCoefficients(domain, ())
            if (on_gpu := _seconds(CudaPropagator, medium)) > _LONG_ENOUGH:
                break
    except Exception as error:
        raise RunError(
            f'The GPU failed in the {case} case: {error}. Set `backend` to "cpu" to avoid it.'
        ) from error
    updates = _STEPS * float(np.prod(domain.shape))
    on_cpu = _seconds(CpuPropagator, medium)
    return GpuComparison(case, difference, domain.shape, updates / on_gpu, updates / on_cpu)


def _seconds(back_end: type[Propagator], medium: MaterialCoefficients) -> float:
    """Return the time of some steps, once the kernels are ready. It is the same in any medium."""
    points = Points.none(len(medium.domain.shape))
    propagator = back_end(medium, points, points, None, machine_cores())
    snapshots = propagator.snapshots(0)
    propagator.advance(Steps.idle(2, snapshots, "float32"))
    started = perf_counter()
    propagator.advance(Steps.idle(_STEPS, snapshots, "float32"))
    return perf_counter() - started
