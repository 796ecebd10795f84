"""A grid that ranks share gives what one process gives. The ranks here are threads."""

from dataclasses import replace

import numpy as np
import pytest
from test_sea_floor import following, rough_sea
from test_sphere import case as on_sphere

import seistomo
from _seistomo_kernels.partition import all_windows, best_layout
from properties import channel_weights
from rank_threads import on_ranks
from seistomo._base.signals import Times
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.grid import Grid
from seistomo.solver.grid_part import GridPart, plain_domain
from seistomo.solver.medium import Discretisation
from seistomo.solver.numerics import fit_relaxation
from seistomo.solver.simulation import differentiate
from seistomo.solver.spacing import Spectrum
from seistomo.survey.wavelet import Wavelet
from surveys import error, graded, real_ground, rough, rough_shot, shot, slow, with_hydrophones


def line(physics, features, random):
    model = rough(physics, random, "absorbing" not in features, "plain" in features)
    one = rough_shot(physics, 0.12)
    cells = graded(model, 3.0, 3.0, 5.0, (50, 4.5)) if "levels" in features else 4.0
    one = with_hydrophones(one, (140, 3), (171, 41)) if "water" in features else one
    return real_ground(model, features, random), one, cells


def volume(physics, features, random):
    axes = {
        "x": np.linspace(0, 200, 7),
        "y": np.linspace(0, 900, 11),
        "depth": np.linspace(0, 240, 6),
    }
    typical = {"vp": 2000, "vs": 1000, "rho": 2000}
    noisy = {name: value * random.uniform(1, 1.1, (7, 11, 6)) for name, value in typical.items()}
    model = real_ground(seistomo.Model(physics, axes, noisy), features, random)
    times, wavelet = Times.spanning(0, 0.2, 0.008), Wavelet.ricker(15, 0.05)
    moment = {"moment": (1, 2, 3, 4, 5, 6)} if physics == "elastic" else {}
    one = shot(physics, (90, 450, 150), [(30, 300, 5), (60, 590, 200)], wavelet, times, **moment)
    cells = graded(model, 10.0, 10.0, 12.0, (140, 14)) if "levels" in features else 10.0
    return model, with_hydrophones(one, (170, 455, 30)) if "water" in features else one, cells


def sea(dimensions, features, random):
    model, one = rough_sea(random, True, features, dimensions)
    return model, one, following(model, 5.0 if dimensions == 2 else 12.0)


def on_the_cuts(one, grid, layout):
    """Add a station on every cut, and move the source onto the middle one."""
    every, _ = all_windows(plain_domain(grid), layout)
    inside, places = np.array(one.source.position), []
    for number, axis in enumerate(grid.axes[1:]):
        cuts = sorted({windows[0][number].owned.start for windows in every})[1:]
        core, along = grid.core[number + 1], len(inside) - 2 - number
        cuts = [each for each in cuts if core.start + 6 < each < core.stop - 8]
        for position in grid.position(axis, np.array(cuts) - 0.5):
            places.append(np.r_[inside[:along], position, inside[along + 1 :]])
    if grid.chunk or grid.floor or not places:
        return one
    first = one.channels[0]
    stations = [replace(first.station, position=(*each[:-1], inside[-1] + 23)) for each in places]
    source = replace(one.source, position=tuple(places[len(places) // 2]))
    channels = [*one.channels, *(replace(first, station=each) for each in stations)]
    return replace(one, source=source, channels=channels)


def results(model, one, grid, precision, backend, ranks=None):
    """Return the time step, the seismograms, each gradient and the illumination."""
    relaxation = None
    if "qp" in model.parameters:
        relaxation = fit_relaxation(model, Spectrum.of(Wavelet.ricker(model.q_frequency, 0)))
    on = Discretisation(model, grid, precision, relaxation=relaxation)
    weights = channel_weights(one)
    traces, images = differentiate(on.medium, one, backend, lambda s: (s, s * weights))
    arrays = [*on.gradient(images).values(), on.illumination(images.illumination)]
    arrays = [ranks.combined(each, "sum") for each in arrays] if ranks else arrays
    return np.array(on.medium.time_step), traces * np.sqrt(weights), *arrays


def difference(model, one, cells, layout, precision="float64", order=4, backend=None):
    grid, backend = Grid.covering(model, cells, order, 8), backend or Backend()
    one = on_the_cuts(one, grid, layout)

    def on_part(ranks):
        return results(model, one, GridPart.of(grid, ranks, layout), precision, backend, ranks)

    expected = results(model, one, grid, precision, Backend())
    if precision == "float32":  # The illumination depends on which cells are skipped.
        expected = expected[:-1]
    return max(map(error, on_ranks(np.prod(layout), on_part), expected))


ALL = "q topography water"


@pytest.mark.parametrize("count", [3, *slow(2, 4, 6)])
@pytest.mark.parametrize(
    ("physics", "features"),
    [
        ("elastic", ALL),
        ("acoustic", "plain absorbing"),
        *slow(("elastic", "levels q topography"), ("elastic", "tti"), ("sh", "q topography")),
    ],
)
def test_a_line(physics, features, count, random, measured):
    assert measured(difference(*line(physics, features, random), (count,))) < 1e-11


@pytest.mark.parametrize(
    ("features", "layout"), [("", (2, 1)), *slow(("", (3, 1)), ("", (3, 2)), (ALL, (2, 2)))]
)
def test_a_volume(features, layout, random, measured):
    assert measured(difference(*volume("elastic", features, random), layout)) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("layout", [(2, 1), (3, 2)])
def test_a_sphere_with_levels_anisotropy_attenuation_and_topography(layout, random, measured):
    case = on_sphere("elastic", "vti q topography levels", random)
    assert measured(difference(*case, layout)) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize(("dimensions", "layout"), [(2, (4,)), (3, (2, 2))])
def test_a_grid_that_follows_the_sea_floor(dimensions, layout, random, measured):
    assert measured(difference(*sea(dimensions, "", random), layout)) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize(("physics", "order"), [("elastic", 4), ("acoustic", 8)])
def test_skipped_cells_threads_and_checkpoints_in_float32(
    physics, order, random, tmp_path, measured
):
    backend = Backend(threads=2, storage=Storage(10**9, "hdf5", tmp_path))
    case = volume(physics, "", random)
    assert measured(difference(*case, (2, 1), "float32", order, backend)) < 2e-5


def test_many_ranks_divide_two_axes():
    assert best_layout((200, 200, 208), 2) == (2, 1)
    assert best_layout((1000, 1000, 1008), 64) == (16, 4)


def test_parts_have_equal_work_and_hold_a_part_of_the_grid(random):
    model, _, cells = volume("elastic", "levels", random)
    domain = plain_domain(Grid.covering(model, cells.refined(3), 4))
    every, _ = all_windows(domain, (4, 1))
    work = np.zeros(len(every))
    for number, level in enumerate(domain.levels):
        rows = np.arange(level.shape[1])
        costs = np.where((rows < 14) | (rows >= len(rows) - 14), 1.4, 1.0)
        own = [windows[number][0] for windows in every]
        assert [n for each in own for n in each.owned] == rows.tolist()
        assert max(len(each.held) for each in own) < len(rows) / 2
        work += [costs[each.owned].sum() * level.shape[0] * level.shape[2] for each in own]
    assert work.max() < 1.02 * work.mean()
