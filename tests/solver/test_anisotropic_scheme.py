"""Anisotropy keeps the scheme's properties, beside every other feature and with a random tilt."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo
from _seistomo_kernels.cpu import propagator
from _seistomo_kernels.cpu.time_tiling import Tiling
from properties import channel_weights, forward_and_adjoint, gradient_errors, kinetic_energies
from seistomo._base.signals import Times
from seistomo.model.bathymetry import with_water
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.grid import Spacing
from seistomo.solver.simulation import differentiate, simulate
from seistomo.solver.water_rows import with_water_rows
from seistomo.survey.wavelet import Wavelet
from surveys import (
    discretised,
    error,
    graded,
    real_ground,
    rough,
    rough_shot,
    shot,
    slow,
    with_hydrophones,
)

CASES = [
    ("elastic", "tti"),
    ("acoustic", "vti"),
    ("acoustic", "tti"),
    ("sh", "tti"),
    *slow(
        ("elastic", "vti q topography water"),
        ("elastic", "tti q topography water levels"),
        ("elastic", "tti floor"),
        ("acoustic", "vti q topography levels"),
        ("acoustic", "tti q topography levels"),
        ("sh", "tti q levels"),
    ),
]
CASES_3D = slow(
    ("elastic", "tti"),
    ("elastic", "tti topography levels"),
    ("acoustic", "tti"),
    ("acoustic", "vti topography"),
)


def case(physics, features, random, duration=0.15):
    """Return a model, a shot and the cells. The tilt changes at random from sample to sample."""
    model, one = (
        real_ground(rough(physics, random), features, random),
        rough_shot(physics, duration),
    )
    spacing = graded(model, 5.0, 4.0, 6.0, (80, 7.0)) if "levels" in features else 5.0
    if "floor" in features:
        model = with_water(model, seistomo.Topography({"x": [0, 200]}, [-40, -55]))
        spacing = with_water_rows(model, Spacing(5.0))
        assert spacing.water_rows
    is_wet = "water" in features or "floor" in features
    return model, with_hydrophones(one, (140, 3), (171, 31)) if is_wet else one, spacing


def case_in_3d(physics, features, random):
    axes = {
        "x": np.linspace(0, 120, 6),
        "y": np.linspace(0, 60, 4),
        "depth": np.linspace(0, 150, 6),
    }
    typical = {"vp": 2000, "vs": 1000, "rho": 2000}
    noisy = {name: value * random.uniform(1, 1.1, (6, 4, 6)) for name, value in typical.items()}
    model = real_ground(seistomo.Model(physics, axes, noisy), features, random)
    times, wavelet = Times.spanning(0, 0.08, 0.004), Wavelet.ricker(30, 0.04)
    moment = {"moment": (1, 2, 3, 4, 5, 6)} if physics == "elastic" else {}
    one = shot(physics, (33, 27, 52), [(61, 8, 9), (90, 40, 120)], wavelet, times, **moment)
    return model, one, graded(model, 12.0, 9.0, 12.0, (110, 16.0)) if "levels" in features else 12.0


def each_parameter(names):
    return [([name], 1) for name in names]


@pytest.mark.parametrize(("physics", "features"), CASES)
def test_central_differences(physics, features, random, measured):
    errors = list(gradient_errors(*case(physics, features, random), each_parameter, random))
    assert measured(max(errors)) < 1e-6, errors


@pytest.mark.parametrize(("physics", "features"), CASES_3D)
def test_central_differences_in_3d(physics, features, random, measured):
    errors = list(gradient_errors(*case_in_3d(physics, features, random), each_parameter, random))
    assert measured(max(errors)) < 1e-6, errors


@pytest.mark.parametrize("physics", ["elastic", "sh"])
def test_central_differences_by_radial_anisotropy(physics, random, measured):
    model = rough(physics, random)
    model = model.replace(vph=1.05 * model["vp"], vsh=1.04 * model["vs"], eta=0.9)
    errors = list(gradient_errors(model, rough_shot(physics, 0.15), 5.0, each_parameter, random))
    assert len(errors) == {"elastic": 5, "sh": 3}[physics]
    assert measured(max(errors)) < 1e-6, errors


@pytest.mark.parametrize(("precision", "limit"), [("float64", 1e-4), ("float32", 1e-2)])
def test_an_isotropic_fluid_has_a_one_sided_gradient_by_epsilon(precision, limit, random, measured):
    """The second field is then ten million times weaker than the pressure."""
    model, one = rough("acoustic", random).replace(epsilon=0), rough_shot("acoustic", 0.15)
    direction, step = random.uniform(0, 1, model.shape), 1e-6

    def energy(epsilon):
        medium = discretised(
            model.replace(epsilon=epsilon), 5.0, 4, "float64", time_step=5e-4
        ).medium
        return (simulate(medium, one, Backend()) ** 2).sum() / 2

    on = discretised(model, 5.0, 4, precision, time_step=5e-4)
    gradient = on.gradient(differentiate(on.medium, one, Backend(), lambda s: (0, s))[1])["epsilon"]
    expected = (energy(step * direction) - energy(0)) / step
    assert measured(abs(np.vdot(gradient, direction) / expected - 1)) < limit


@pytest.mark.parametrize(("physics", "features"), CASES)
def test_tiles_threads_and_checkpoints_equal_numpy(
    physics, features, random, monkeypatch, tmp_path
):
    model, one, spacing = case(physics, features, random, 0.04)
    medium = discretised(model, spacing, 4, "float64").medium
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(3, 4, 7, 2))
    backend = Backend(threads=2, storage=Storage(10**9, "hdf5", tmp_path))
    found, expected = (forward_and_adjoint(medium, one, b) for b in (backend, Backend("reference")))
    assert max(error(*pair) for pair in zip(found, expected, strict=True) if pair[1].any()) < 1e-9


@pytest.mark.parametrize(("physics", "features"), CASES_3D)
def test_tiles_and_threads_change_nothing_in_3d(physics, features, random, monkeypatch):
    model, one, spacing = case_in_3d(physics, features, random)
    medium, found = discretised(model, spacing, 4, "float64").medium, []
    for tiling, threads in (Tiling(1, 999, 999, 1), 1), (Tiling(2, 9, 8, 1), 2):
        monkeypatch.setattr(propagator, "tiling", lambda *_, tiling=tiling: tiling)
        found.append(forward_and_adjoint(medium, one, Backend(threads=threads)))
    assert max(map(error, *found)) < 1e-13


@pytest.mark.parametrize(
    ("physics", "features"), [CASES[0], CASES[2], CASES[5], CASES[6], CASES[7]]
)
def test_the_gpu_equals_the_cpu(physics, features, gpu, random, measured):
    model, one, spacing = case(physics, features, random, 0.1)
    on, results = discretised(model, spacing, 4), []
    for backend in Backend("gpu"), Backend():
        traces, found = differentiate(
            on.medium, one, backend, lambda s: (s, s * channel_weights(one))
        )
        results.append([traces * np.sqrt(channel_weights(one)), *on.gradient(found).values()])
    assert measured(max(map(error, *results))) < 1e-3


ZINC = {"epsilon": 0.83, "delta": 2.2}
"""With vp / vs = 1.25, its waves carry energy against their phase, and a plain PML is unstable."""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "features"), [*CASES, ("elastic", "tti zinc"), ("elastic", "tti soil")]
)
def test_nothing_grows_in_200_000_steps(physics, features, random, measured):
    """Slow modes of a fluid, and eddies in water, keep some of the kinetic energy."""
    model, one, spacing = case(physics, features, random)
    if "zinc" in features:
        model = model.replace(vs=model["vp"] / 1.25, **ZINC)
    if "soil" in features:
        model = model.replace(vs=model["vs"] * np.where(random.random(model.shape) < 0.3, 0.05, 1))
    one = (
        replace(one, source=replace(one.source, force=None, moment=None))
        if "floor" in features
        else one
    )
    peak, earlier, later = kinetic_energies(discretised(model, spacing, 4, "float64").medium, one)
    assert measured(later / peak) < 0.1
    assert measured(later / max(earlier, 1e-20 * peak)) < 1.1


@pytest.mark.slow
@pytest.mark.parametrize("physics", ["elastic", "acoustic"])
def test_blocks_of_opposite_tilt_stay_stable_in_float32(physics, measured):
    """Round-off is the same all over a block, so it could make the block's energy negative."""
    axes = {"x": [0, 100, 100, 200], "depth": [0, 50, 50, 100]}
    tilt = np.kron([[37, -61], [-12, 80]], np.ones((2, 2)))
    values = {"vp": 2000, "vs": 1000, "rho": 2000, "epsilon": 0.3, "delta": 0.0, "tilt": tilt}
    medium = discretised(seistomo.Model(physics, axes, values), 5.0).medium
    peak, earlier, later = kinetic_energies(medium, rough_shot(physics, 0.15))
    assert measured(later / peak) < 1e-3
    assert measured(later / max(earlier, 1e-12 * peak)) < 1.5


@pytest.mark.parametrize("physics", ["elastic", "acoustic"])
def test_the_time_step_of_a_tilted_medium_is_just_below_the_true_limit(physics, random):
    model, one, spacing = case(physics, "tti", random, 1.0)
    on = discretised(model, spacing, 4, "float64")
    bounded = abs(simulate(on.medium, one, Backend())).max()
    assert on.medium.time_step > 0.96 * on.stability_limit
    on.medium.coefficients.scale_inverse_masses(1.1**2)
    with pytest.raises((seistomo.RunError, seistomo.InputError), match=r"stay finite|no ground"):
        simulate(on.medium, one, Backend())
    assert bounded < 1e9
