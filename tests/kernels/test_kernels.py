"""The CPU back end and each of its optimisations, against the NumPy reference or a plain run."""

import numpy as np
import pytest

import seistomo
from _seistomo_kernels.cpu import propagator
from _seistomo_kernels.cpu.time_tiling import Tiling
from _seistomo_kernels.differences import differences
from seistomo._base.signals import Times, band_pass
from seistomo.solver import averaging
from seistomo.solver.backend import Backend
from seistomo.solver.medium import Sensitivity
from seistomo.solver.simulation import differentiate, simulate
from seistomo.survey.wavelet import Wavelet
from surveys import discretised, error, rough, rough_shot, shot, slow, uniform

CASES = [("acoustic", True), ("acoustic", False), ("sh", False), ("elastic", False)]


def forward_and_adjoint(medium, physics, back_end):
    """Return the traces, the gradient images and the illumination of a short shot."""
    traces, sensitivity = differentiate(
        medium, rough_shot(physics, 0.1), back_end, lambda s: (s, s)
    )
    return traces, sensitivity.image(), sensitivity.illumination


@pytest.mark.parametrize("free_surface", [True, False])
@pytest.mark.parametrize("order", [4, 8])
@pytest.mark.parametrize(("physics", "constant_density"), CASES)
def test_compiled_kernel_equals_numpy(physics, constant_density, order, free_surface, random):
    model = rough(physics, random, free_surface, constant_density)
    medium = discretised(model, 8.0, order, "float64").medium
    assert medium.scheme.unit_moduli == constant_density
    compiled, reference = (
        forward_and_adjoint(medium, physics, Backend(name)) for name in ("cpu", "reference")
    )
    assert max(map(error, compiled, reference)) < 1e-11


@pytest.mark.parametrize("threads", [1, 2, 3])
@pytest.mark.parametrize(("physics", "constant_density"), CASES)
def test_time_tiling_and_threads_change_nothing(
    physics, constant_density, threads, random, monkeypatch
):
    medium = discretised(rough(physics, random, True, constant_density), 2.0).medium
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(1, 999, 999, 999))
    step_by_step = forward_and_adjoint(medium, physics, Backend())
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(3, 4, 7, 2))
    traces, *images = forward_and_adjoint(medium, physics, Backend(threads=threads))
    assert error(traces, step_by_step[0]) < 1e-14  # sums in float64, in another order
    for found, expected in zip(images, step_by_step[1:], strict=True):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("dimensions", [2, *slow(3)])
@pytest.mark.parametrize("physics", ["acoustic", "elastic"])
def test_skipping_inactive_cells_changes_only_round_off(physics, dimensions, random, measured):
    """The model is long, with a high-velocity streak. The adjoint source is noisy throughout."""
    extents = {"x": 1500, "y": 60, "depth": 300 if dimensions == 3 else 900}
    axes = {a: np.linspace(0, extents[a], 9) for a in extents if a != "y" or dimensions == 3}
    vp = random.uniform(1500, 2000, [9] * dimensions)
    vp[2:7, ..., 3] = 4000
    medium = discretised(
        seistomo.Model(physics, axes, {"vp": vp, "vs": vp / 1.8, "rho": 2000}), 10.0, 4
    ).medium
    positions = [(x, *[30] * (dimensions - 1)) for x in (20, 400, 1100)]
    one = shot(physics, positions[0], positions[1:], Wavelet.ricker(10, 0.12), Times(0, 0.004, 200))
    noise = band_pass(one.times, (0, 15)).apply(random.standard_normal((len(one.channels), 200)))
    (traces, skipping), (all_traces, reference) = (
        differentiate(medium, one, Backend(skip_inactive=skip), lambda s: (s, s + s.std() * noise))
        for skip in (True, False)
    )
    assert (skipping.illumination < 0.5 * reference.illumination).mean() > 0.02
    assert (
        measured(max(error(traces, all_traces), error(skipping.image(), reference.image()))) < 1e-4
    )


def test_skipping_allows_for_high_frequencies_that_run_ahead_at_the_longest_step(measured):
    """Over 80 wavelengths, along the direction in which the bound on traveltime has no slack."""
    model = uniform("acoustic", [0, 9000], [0, 3800], False, vp=3000, rho=1000)
    one = shot("acoustic", (0, 0), [(9000, 3730)], Wavelet.ricker(25, 0.05), Times(0, 0.004, 840))
    medium = discretised(model, 10.0).medium
    found, expected = (simulate(medium, one, Backend(skip_inactive=skip)) for skip in (True, False))
    assert measured(error(found, expected)) < 1e-4


def test_averaging_in_pieces_changes_nothing(random, monkeypatch):
    model = rough("elastic", random)

    def medium_and_gradient():
        on = discretised(model, 3.0, 4, "float64")
        medium = np.array([on.medium.coefficients[slot] for slot in range(6)])
        found = Sensitivity(["vs", "rho"], 1.0, medium[:, *on.medium.grid.core], np.zeros(0))
        return medium, on.gradient(found)["vs"]

    whole = medium_and_gradient()
    monkeypatch.setattr(averaging, "_POINTS_AT_ONCE", 1)
    assert max(map(error, medium_and_gradient(), whole)) < 1e-13


def test_denormals_work_again_after_a_run(random):
    forward_and_adjoint(discretised(rough("sh", random), 8.0).medium, "sh", Backend())
    assert np.float32(1e-38) * np.float32(0.01) > 0


@pytest.mark.parametrize("order", [4, 8])
def test_the_surface_closure_differentiates_quadratics(order):
    q, node_weights, half_weights = differences(order, 40, "traction-free")
    z = np.arange(40.0)
    np.testing.assert_allclose(
        (q @ (1 + z + z**2) / half_weights)[:20], (1 + 2 * (z + 0.5))[:20], rtol=1e-9
    )
    assert min(node_weights.min(), half_weights.min()) > 0
