"""Attenuation, topography and water, each alone and all together, keep the scheme's properties."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo
from _seistomo_kernels.cpu import propagator
from _seistomo_kernels.cpu.time_tiling import Tiling
from properties import channel_weights, forward_and_adjoint, gradient_errors, kinetic_energies
from seistomo._base.signals import Times
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.simulation import differentiate, simulate
from seistomo.survey.wavelet import Wavelet
from surveys import discretised, error, real_ground, rough, rough_shot, shot, slow, with_hydrophones

ALL = "q topography water"
CASES = [
    *(("elastic", each) for each in [*ALL.split(), ALL]),
    ("acoustic", "q"),
    ("acoustic", "q topography"),
    ("sh", "q topography"),
]


def case(physics, features, random, duration=0.2):
    model = real_ground(rough(physics, random, True, features == "q"), features, random)
    one = rough_shot(physics, duration)
    return model, with_hydrophones(one, (140, 3), (171, 41)) if "water" in features else one


def solid_in_3d(random):
    axes = {"x": np.linspace(0, 120, 6), "y": np.linspace(0, 60, 4), "depth": np.linspace(0, 90, 6)}
    typical = {"vp": 2000, "vs": 1000, "rho": 2000}
    noisy = {name: value * random.uniform(1, 1.1, (6, 4, 6)) for name, value in typical.items()}
    times, wavelet = Times.spanning(0, 0.08, 0.004), Wavelet.ricker(30, 0.04)
    one = shot("elastic", (33, 27, 12), [(61, 8, 0)], wavelet, times, moment=(1, 2, 3, 4, 5, 6))
    return real_ground(seistomo.Model("elastic", axes, noisy), ALL, random), with_hydrophones(
        one, (105, 30, 15)
    )


@pytest.mark.parametrize(("physics", "features"), CASES)
def test_central_differences(physics, features, random, measured):
    model, one = case(physics, features, random)
    surface, edges, source = np.zeros((3, *model.shape))
    surface[:, :2] = edges[[0, -1]] = edges[:, -1] = source[5, 1] = 1

    def masks(names):
        return [*(([n], 1) for n in names), *((names, each) for each in (surface, edges, source))]

    errors = list(gradient_errors(model, one, 5.0, masks, random))
    assert measured(max(errors)) < 1e-6, errors


@pytest.mark.slow
def test_central_differences_in_3d(random, measured):
    errors = gradient_errors(*solid_in_3d(random), 12.0, lambda n: [(n[:3], 1), (n[3:], 1)], random)
    assert measured(max(errors)) < 1e-6


@pytest.mark.parametrize(("physics", "features"), [*slow(*CASES[:4]), *CASES[4:]])
def test_tiles_threads_and_checkpoints_equal_numpy(
    physics, features, random, monkeypatch, tmp_path
):
    model, one = case(physics, features, random, 0.06)
    medium = discretised(model, 5.0, 4, "float64").medium
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(3, 4, 7, 2))
    found = forward_and_adjoint(
        medium, one, Backend(threads=2, storage=Storage(10**9, "hdf5", tmp_path))
    )
    assert max(map(error, found, forward_and_adjoint(medium, one, Backend("reference")))) < 1e-9


@pytest.mark.slow
def test_tiles_and_threads_change_nothing_in_3d(random, monkeypatch):
    model, one = solid_in_3d(random)
    medium, found = discretised(model, 12.0, 4, "float64").medium, []
    for tiling, threads in (Tiling(1, 999, 999, 1), 1), (Tiling(2, 9, 8, 1), 2):
        monkeypatch.setattr(propagator, "tiling", lambda *_, tiling=tiling: tiling)
        found.append(forward_and_adjoint(medium, one, Backend(threads=threads)))
    assert max(map(error, *found)) < 1e-13


def test_float32_with_inactive_cells_skipped_agrees_with_float64(random, measured):
    model, one = case("elastic", ALL, random, 0.15)

    def gradient(precision):
        on = discretised(model, 2.5, 8, precision)
        found = differentiate(on.medium, one, Backend(), lambda s: (0, s * channel_weights(one)))[1]
        return on.gradient(found).values()

    assert measured(max(map(error, gradient("float32"), gradient("float64")))) < 1e-3


def test_reciprocity_on_rough_terrain(random, measured):
    medium = discretised(case("elastic", ALL, random)[0], 5.0, 4, "float64").medium
    places, times = [(23.4, 0), (158.1, 62.2)], Times.spanning(0, 0.3, 0.002)
    there, back = (
        simulate(
            medium, shot("elastic", a, [b], Wavelet.ricker(20, 0.07), times, force=f), Backend()
        )
        for (a, b), f in zip((places, places[::-1]), ((1, 0, 0), (0, 0, 1)), strict=True)
    )
    assert measured(error(there[1], back[0])) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize(("features", "remaining"), [(ALL, 1e-6), ("topography water", 1e-2)])
def test_nothing_grows_in_200_000_steps(features, remaining, random, measured):
    """The source is in the water. Without attenuation, eddies keep some of the kinetic energy."""
    model, one = case("elastic", features, random)
    medium = discretised(model, 8.0, 4, "float64").medium
    one = replace(one, source=replace(one.source, position=(150, 20), force=None, moment=None))
    peak, earlier, later = kinetic_energies(medium, one)
    assert measured(later / peak) < remaining
    assert measured(later / earlier) < 1.1
