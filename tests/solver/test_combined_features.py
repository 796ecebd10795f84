"""Attenuation, topography and water, each alone and all together, keep the scheme's properties."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import seistomo
from _seistomo_kernels.cpu import propagator
from _seistomo_kernels.cpu.time_tiling import Tiling
from seistomo._base.signals import Times
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.points import injection_weights, sampling_weights
from seistomo.solver.propagation import Forward, Propagation
from seistomo.solver.simulation import differentiate, simulate
from seistomo.solver.terms import source_terms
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


def channel_weights(one):
    """Return weights that make pressure count about as much as motion."""
    return np.array([[1e-12 if each.is_pressure else 1.0] for each in one.channels])


def forward_and_adjoint(medium, one, backend):
    traces, found = differentiate(medium, one, backend, lambda s: (s, s * channel_weights(one)))
    return traces * np.sqrt(channel_weights(one)), *found.image(), found.illumination


def gradient_errors(model, one, spacing, masks, random):
    def energy(model):
        medium = discretised(model, spacing, 4, "float64", time_step=step).medium
        return (simulate(medium, one, Backend()) ** 2 * channel_weights(one)).sum() / 2

    on = discretised(model, spacing, 4, "float64")
    step = 0.99 * on.medium.time_step
    on = discretised(model, spacing, 4, "float64", time_step=step)
    found = on.gradient(
        differentiate(on.medium, one, Backend(), lambda s: (0, s * channel_weights(one)))[1]
    )
    for names, mask in masks(list(found)):
        changes = {n: 2e-5 * model[n] * mask * random.standard_normal(model.shape) for n in names}
        changes = {n: change * (10 if n[0] == "q" else 1) for n, change in changes.items()}
        ahead, behind = (
            energy(model.replace(**{n: model[n] + sign * changes[n] for n in names}))
            for sign in (1, -1)
        )
        expected = sum(np.vdot(found[n], changes[n]) for n in names)
        yield abs((ahead - behind) / 2 / expected - 1)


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
    short = Forward(medium, one, Backend())
    forcing = np.pad(short.forcing, ((0, 200_000 - len(short.forcing)), (0, 0)))
    sources = injection_weights(
        medium, sampling_weights(medium, source_terms(medium.physics, one.source))
    )
    run, energies = (
        Propagation(medium, Backend(), sources, forcing, sampling_weights(medium, []), None),
        [],
    )
    for steps in pairwise([*range(0, 100, 10), *range(100, 200_000, 1999), 200_000]):
        run.advance(range(*steps))
        now, old, *_ = run.propagator.state
        energies.append(((now - old) ** 2).sum() / 2)
    peak, earlier, later = max(energies), np.mean(energies[-60:-30]), np.mean(energies[-30:])
    assert measured(later / peak) < remaining
    assert measured(later / earlier) < 1.1
