"""Every fast path against the plain NumPy one."""

import numpy as np
import pytest

from _seistomo_kernels import cpu
from _seistomo_kernels.differences import differences
from seistomo._solver.simulation import Engine, differentiate
from surveys import discretised, error, rough, rough_shot

CASES = [("acoustic", True), ("acoustic", False), ("sh", False), ("elastic", False)]


def both_ways(medium, physics, engine):
    traces, sensitivity = differentiate(medium, rough_shot(physics, 0.1), engine, lambda s: (s, s))
    return traces, sensitivity.image, sensitivity.illumination


@pytest.mark.parametrize("free_surface", [True, False])
@pytest.mark.parametrize("order", [4, 8])
@pytest.mark.parametrize(("physics", "constant_density"), CASES)
def test_compiled_kernel_equals_numpy(physics, constant_density, order, free_surface, random):
    model = rough(physics, random, free_surface, constant_density)
    medium = discretised(model, 8.0, order, "float64").medium
    assert medium.layout.scheme.uniform == constant_density
    compiled, plain = (
        both_ways(medium, physics, Engine(driver)) for driver in ("cpu", "reference")
    )
    assert max(map(error, compiled, plain)) < 1e-11


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize(("physics", "constant_density"), CASES)
def test_skewing_and_threads_change_no_bit(physics, constant_density, threads, random, monkeypatch):
    medium = discretised(rough(physics, random, True, constant_density), 2.0).medium
    monkeypatch.setattr(cpu, "_skew", lambda layout, threads: 1)
    step_by_step = both_ways(medium, physics, Engine())
    monkeypatch.setattr(cpu, "_skew", lambda layout, threads: 3)
    for found, expected in zip(
        both_ways(medium, physics, Engine(threads=threads)), step_by_step, strict=True
    ):
        np.testing.assert_array_equal(found, expected)


def test_denormals_work_again_after_a_run(random):
    both_ways(discretised(rough("sh", random), 8.0).medium, "sh", Engine())
    assert np.float32(1e-38) * np.float32(0.01) > 0


@pytest.mark.parametrize("order", [4, 8])
def test_the_surface_closure_differentiates_quadratics(order):
    q, node_weights, half_weights = differences(order, 40, "traction-free")
    z = np.arange(40.0)
    np.testing.assert_allclose(
        (q @ (1 + z + z**2) / half_weights)[:20], (1 + 2 * (z + 0.5))[:20], rtol=1e-9
    )
    assert min(node_weights.min(), half_weights.min()) > 0
