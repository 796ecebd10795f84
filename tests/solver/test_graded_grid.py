"""A grid that coarsens with depth keeps all the properties of the uniform one."""

from dataclasses import replace

import numpy as np
import pytest
from test_combined_features import (
    ALL,
    case,
    channel_weights,
    forward_and_adjoint,
    gradient_errors,
    solid_in_3d,
)

import seistomo
from _seistomo_kernels.cpu import propagator
from _seistomo_kernels.cpu.time_tiling import Tiling
from _seistomo_kernels.ghosts import transfers
from seistomo._base.signals import Times
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.grid import Grid
from seistomo.solver.points import injection_weights, sampling_weights
from seistomo.solver.propagation import Propagation
from seistomo.solver.simulation import differentiate, simulate
from seistomo.solver.terms import source_terms
from seistomo.survey.wavelet import Wavelet
from surveys import discretised, error, graded, seismograms, shot, slow, uniform
from theory import full_space

CASES = [
    ("elastic", ALL),
    ("acoustic", "q"),
    *slow(("elastic", ""), ("acoustic", "topography"), ("sh", "q topography")),
]


def three_levels(model):
    """Return a spacing for the rough models, with a station on each side of either interface."""
    return graded(model, 4.0, 2.0, 3.0, (66, 6.5), (84, 11.0))


def with_deep_stations(one):
    moved = [
        replace(each, station=replace(each.station, position=(each.station.position[0], depth)))
        for each, depth in zip(one.channels, (65.0, 68.0, 83.0, 99.0), strict=False)
    ]
    return replace(one, channels=[*moved, *one.channels[4:]])


@pytest.mark.parametrize("ratio", [1.2, 2.0, 7.3])
@pytest.mark.parametrize("staggering", ["", "x"])
def test_both_transfers_carry_a_resolved_wave_and_are_transposes(ratio, staggering, random):
    model = uniform("elastic", [0, 900], [0, 100], True, vp=2000, vs=1000, rho=2000)
    domain = discretised(model, graded(model, 2, 2, 2, (50, 2 * ratio))).medium.coefficients.domain
    grid = Grid.covering(model, graded(model, 2, 2, 2, (50, 2 * ratio)), 8)
    up, down = (each.matrix("x", staggering) for each in transfers(domain))
    indices = [np.arange(size) + bool(staggering) / 2 for size in up.shape]
    fine, coarse = (grid.position("x", each, level) for level, each in enumerate(indices))
    wavenumber = 2 * np.pi / (4.6 * 2 * ratio)
    for matrix, start, end in (up, coarse, fine), (down, fine, coarse):
        inside = abs(end - 450) < 350
        found = (matrix @ np.exp(1j * wavenumber * start))[inside]
        assert abs(found - np.exp(1j * wavenumber * end[inside])).max() < 2e-3

    lengths = [grid.lengths("x", staggering, n)[: len(each)] for n, each in enumerate(indices)]
    a, b = (random.standard_normal(size) for size in up.shape)
    assert (lengths[0] * a) @ (up @ b) == pytest.approx((lengths[1] * b) @ (down @ a), rel=1e-12)


@pytest.mark.parametrize(("physics", "features"), CASES)
def test_central_differences(physics, features, random, measured):
    model, one = case(physics, features, random)
    deep = np.zeros(model.shape)
    deep[:, -5:] = 1

    def masks(names):
        return [*(([n], 1) for n in names), (names, deep)]

    errors = gradient_errors(model, with_deep_stations(one), three_levels(model), masks, random)
    assert measured(max(errors)) < 1e-6


def two_levels_in_3d(random):
    model, one = solid_in_3d(random)
    return model, one, graded(model, 5.0, 3.0, 3.0, (77, 7.0))


@pytest.mark.slow
def test_central_differences_in_3d(random, measured):
    errors = gradient_errors(*two_levels_in_3d(random), lambda names: [(names, 1)], random)
    assert measured(max(errors)) < 1e-6


@pytest.mark.parametrize(("physics", "features"), CASES)
def test_tiles_threads_and_checkpoints_equal_numpy(
    physics, features, random, monkeypatch, tmp_path
):
    model, one = case(physics, features, random, 0.04)
    one = replace(with_deep_stations(one), source=replace(one.source, position=(53.3, 72.0)))
    medium = discretised(model, three_levels(model), 4, "float64").medium
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(3, 4, 7, 2))
    on_disk = Backend(threads=2, storage=Storage(10**9, "hdf5", tmp_path))
    found = forward_and_adjoint(medium, one, on_disk)
    assert max(map(error, found, forward_and_adjoint(medium, one, Backend("reference")))) < 1e-9


@pytest.mark.parametrize(("physics", "features"), CASES[:2])
def test_the_gpu_equals_the_cpu(physics, features, gpu, random, measured):
    model, one = case(physics, features, random, 0.08)
    medium, one = discretised(model, three_levels(model), 4).medium, with_deep_stations(one)
    found, expected = (forward_and_adjoint(medium, one, Backend(each)) for each in ("gpu", "cpu"))
    assert measured(max(map(error, found, expected))) < 1e-4


@pytest.mark.slow
def test_the_born_operator_is_the_transpose_of_the_gradient(random):
    model, one = case("elastic", ALL, random, 0.12)
    on = discretised(model, three_levels(model), 4, "float64")
    direction = {n: 0.01 * model[n] * random.standard_normal(model.shape) for n in ("vs", "rho")}
    born = np.split(simulate(on.tangent(direction), one, Backend()), 2)[1]
    weights = born * channel_weights(one)
    found = on.gradient(differentiate(on.medium, one, Backend(), lambda _: (0, weights))[1])
    by_model = sum(np.vdot(found[name], each) for name, each in direction.items())
    assert by_model == pytest.approx(np.vdot(born, weights), rel=1e-9)


def test_reciprocity_holds_across_the_levels(random):
    model, _ = case("elastic", "q topography", random)
    a, b, times = (31.0, 2.0), (155.0, 91.0), Times.spanning(0, 0.3, 0.002)
    there, back = (
        seismograms(
            model,
            shot("elastic", source, [station], Wavelet.ricker(20, 0.07), times, force=(0, 0, 1)),
            three_levels(model),
            4,
            "float64",
        )[1]
        for source, station in ((a, b), (b, a))
    )
    assert error(there, back) < 1e-10


@pytest.mark.parametrize("ratio", [2, *slow(1.3, 4, 8)])
def test_a_change_of_spacing_reflects_under_half_a_percent(ratio, measured):
    """The coarse level has 4.5 points per wavelength of S at 2.2 times the peak frequency."""
    model = uniform("elastic", [0, 600], [0, 400], False, vp=2000, vs=1100, rho=2000)
    wavelet, times = Wavelet.ricker(20, 0.07), Times.spanning(0, 0.7, 0.002)
    stations = [(x, 60) for x in (110, 200, 350, 550)] + [(330, 380)]
    one = shot("elastic", (50, 40), stations, wavelet, times, force=(1, 0, 1))
    coarse = 1100 / (4.5 * 2.2 * 20)
    fine = coarse / ratio
    found = seismograms(model, one, graded(model, fine, min(fine, 3), coarse, (180, coarse)))
    expected = seismograms(model, one, graded(model, fine, min(fine, 3), min(fine, 3)))
    peaks = abs(expected).reshape(len(stations), -1).max(axis=1)
    changes = abs(found - expected).reshape(len(stations), -1).max(axis=1) / peaks
    assert measured(changes[:-1].max()) < 0.005
    down = full_space(
        times.values,
        np.array([280, 340]),
        lambda _: (2000, 1100),
        2000,
        20,
        0.07,
        force=np.array([1, -1]),
    )
    assert error(found[-2:], down * [[1], [-1]]) < 0.02


def kinetic_energy(medium, wavefield):
    total = 0.0
    for slot, staggering in enumerate(medium.scheme.equation.fields.values()):
        change = wavefield.image("now", slot).astype(float) - wavefield.image("old", slot)
        total += medium.grid.integrated(change**2 / medium.coefficients[slot], staggering).sum()
    return total


@pytest.mark.parametrize(("physics", "features"), slow(("elastic", "topography water"), ("sh", "")))
def test_nothing_grows_in_200000_steps(physics, features, random, measured):
    """Noise on both sides of each interface excites every mode, at the largest stable step."""
    model, one = case(physics, features, random)
    model = model.replace(rho=model["rho"] * random.uniform(0.3, 3, model.shape))
    on = discretised(model, three_levels(model), 4)
    medium = discretised(model, three_levels(model), 4, time_step=0.999 * on.stability_limit).medium
    sources = (replace(one.source, position=(101.0, depth)) for depth in (3, 64, 68, 82, 87))
    terms = [term for each in sources for term in source_terms(medium.physics, each)]
    points, forcing = sampling_weights(medium, terms), np.zeros((200_000, 1))
    forcing[:202, 0] = np.diff(np.pad(random.standard_normal(200), 2), 2)
    run = Propagation(medium, Backend(), injection_weights(medium, points), forcing, points, None)
    sizes = []
    for first in range(0, 200_000, 20_000):
        run.advance(range(first, first + 19_900))
        energies = []
        for step in range(first + 19_900, first + 20_000):
            run.advance(range(step, step + 1))
            energies.append(kinetic_energy(medium, run.propagator))
        sizes.append(np.mean(energies))
    assert measured(max(sizes[5:]) / max(sizes[:5])) < 1.02  # Trapped modes keep theirs.


def test_a_refined_spacing_has_the_same_levels_with_smaller_cells():
    model = seistomo.Model("sh", {"x": [0, 200], "depth": [0, 100]}, {"vs": 900, "rho": 2000})
    grid, finer = (Grid.covering(model, three_levels(model).refined(n), 4) for n in (1, 1.5))
    for level in 1, 2:
        ratio = grid.cell_size("x", level=level) / finer.cell_size("x", level=level)
        assert ratio == pytest.approx(1.5, rel=0.05)
        tops = (each.position("z", each.levels[level].indices.start) for each in (grid, finer))
        assert next(tops) == pytest.approx(next(tops), abs=2)
