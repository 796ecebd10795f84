"""A self-test: a tiny simulation on the GPU and on the CPU, before a scheme is trusted there."""

import threading
from functools import cache

import numpy as np

from _seistomo_kernels.axis import LAYER_CELLS, smallest_axis
from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.propagator import CpuPropagator
from _seistomo_kernels.cuda.device import DeviceError
from _seistomo_kernels.cuda.groups import alone
from _seistomo_kernels.cuda.propagator import CudaPropagator
from _seistomo_kernels.differences import Top
from _seistomo_kernels.levels import Grading
from _seistomo_kernels.propagator import SEGMENT, Points, Propagator, Steps
from _seistomo_kernels.scheme import Domain, Scheme
from _seistomo_kernels.sea_floor import FEWEST_WATER_ROWS
from _seistomo_kernels.sphere import Sphere
from _seistomo_kernels.tasks import IMAGES, Task, image_stores

_STEPS = 33
_SNAPSHOT_STRIDE = 8
_CHANNELS = 5
_SEGMENTS = 400
_MECHANISMS = (0.9, 0.1), (0.7, 0.2), (0.5, 0.4)
_ROW = 96
"""The cells along x: enough for one thread block to lie between the absorbing layers."""

_TOLERANCE = {"float32": 1e-4, "float64": 1e-10}


_lock = threading.Lock()


def check_device(scheme: Scheme) -> None:
    """Raise DeviceError unless the GPU agrees with the CPU on a scheme.

    The test runs every kernel in every zone, and copies a checkpoint to the host and back. Each
    scheme is tested once in a process.
    """
    with _lock, alone():
        compare_with_cpu(scheme)


@cache
def compare_with_cpu(scheme: Scheme) -> float:
    """Return the largest relative difference from the CPU, or raise DeviceError if it is large."""
    largest = 0.0
    found, expected = (_run(each, scheme) for each in (CudaPropagator, CpuPropagator))
    for name in expected:
        error = np.linalg.norm(found[name] - expected[name]) / np.linalg.norm(expected[name])
        if not error < _TOLERANCE[scheme.precision]:
            raise DeviceError(f"in a small test its {name} differ from the CPU's by {error:.1e}")
        largest = max(largest, float(error))
    return largest


def _run(back_end: type[Propagator], scheme: Scheme) -> dict[str, np.ndarray]:
    """Return the traces, a restored checkpoint and the images of a fixed random problem."""
    random = np.random.default_rng(0)
    coefficients = _random_coefficients(scheme, random)
    *sides, row = coefficients.domain.shape[0], *coefficients.domain.levels[-1].shape[1:]
    points = Points(
        channel=np.arange(_SEGMENTS) % _CHANNELS,
        field=random.integers(len(scheme.slots("now")), size=_SEGMENTS),
        start=random.integers([*sides, row - SEGMENT], size=(_SEGMENTS, len(scheme.axes))).T,
        weights=random.standard_normal((_SEGMENTS, SEGMENT)).astype(scheme.precision),
    )
    propagator = back_end(coefficients, points, points, None, 1)
    times = np.arange(_STEPS)
    forcing = random.standard_normal((_STEPS, _CHANNELS)).astype(scheme.precision)
    traces = np.zeros(forcing.shape)
    indices = np.where(times % _SNAPSHOT_STRIDE, -1, 1)
    snapshots = propagator.snapshots(2)
    for tasks in (Task.SNAPSHOT, sum(IMAGES)):
        propagator.advance(Steps(times, forcing, traces, tasks, indices, snapshots))

    propagator.download()
    now, old, *_ = propagator.host_state() or propagator.state
    now[...] = old
    propagator.upload()
    results = {"traces": traces, "checkpoints": propagator.image("now", 0)}
    for store in filter(scheme.slots, image_stores(sum(IMAGES))):
        images = [propagator.image(store, slot) for slot in range(len(scheme.slots(store)))]
        results[f"images of {store}"] = np.array(images)
    return results


def _random_coefficients(scheme: Scheme, random: np.random.Generator) -> MaterialCoefficients:
    """Return a stable random medium on the smallest grid that has every zone, and any level."""
    layer = LAYER_CELLS[len(scheme.axes)]
    shape = (*(smallest_axis(axis == "z", layer) for axis in scheme.axes[:-1]), _ROW)
    floor = FEWEST_WATER_ROWS * scheme.sea_floor
    shape = shape[0] + 2 * floor, *shape[1:]
    near_one = {*scheme.equation.moduli, *scheme.fluid_masks}
    medium = (
        (1 if name in near_one else 0.03) * random.uniform(0.5, 1, shape)
        for name in scheme.slots("medium")
    )
    surface_slopes = [random.uniform(-0.03, 0.03, shape) for _ in scheme.slots("surface_slopes")]
    depths = tuple((np.arange(shape[0]) * (1 + np.arange(shape[0]) / 200)).tolist())
    grading = Grading(depths, ((12 + 2 * floor, 1.7),)) if scheme.graded else None
    chunk = Sphere(400.0, (0.0, 20.0), (0.0, 30.0), (30.0, 60.0)) if scheme.spherical else None
    top: Top = "pressure-free" if floor else "traction-free"
    domain = Domain(scheme, shape, top, None, grading, floor, chunk)
    return MaterialCoefficients(domain, medium, surface_slopes, _MECHANISMS)
