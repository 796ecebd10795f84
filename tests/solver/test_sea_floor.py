"""A grid that follows the sea floor: its accuracy at any dip, and the scheme's properties."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import seistomo
import theory
from _seistomo_kernels.cpu import propagator
from _seistomo_kernels.cpu.time_tiling import Tiling
from properties import forward_and_adjoint, gradient_errors, kinetic_energies
from seistomo._base.signals import Times
from seistomo.model.bathymetry import sampled_floor
from seistomo.solver.backend import Backend, Storage
from seistomo.solver.flattening import Flattening
from seistomo.solver.grid import Spacing
from seistomo.solver.simulation import simulate
from seistomo.survey import Channel, Station, Wavelet
from surveys import discretised, error, graded, real_ground, shot, slow, with_hydrophones

WATER, HARD, SOFT = (1500, 1020), (3400, 1963, 2500), (2200, 900, 2000)
PLACES = np.array([(200, -150), (500, -100), (800, -60), (300, -11), (600, 0), (500, 30)])
"""Stations by their distance along the floor and their depth below it. Five are in the water."""


def under_water(axes, wet, rock, free_surface):
    values = zip(("vp", "vs", "rho"), (WATER[0], 0, WATER[1]), rock, strict=True)
    parameters = {name: np.where(wet, fluid, solid) for name, fluid, solid in values}
    return seistomo.Model("elastic", axes, parameters, free_surface)


def dipping(dip, rock, depth=300.0):
    """Return pressure, and motion along and across a plane floor, at the default spacing."""
    x, z, angle = np.arange(0, 1101.0, 4), np.arange(0, 861.0, 4), np.radians(dip)
    wet = z < depth + (x[:, None] - 100) * np.tan(angle)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    source, *places = np.r_[[(0, -30)], PLACES] @ turn + (100, depth)
    kinds = ["HEZ"] * 5 + ["EZ"]
    channels = [
        Channel(Station(str(n), tuple(place)), component)
        for n, place in enumerate(places)
        for component in kinds[n]
    ]
    survey = seistomo.Survey([source], [channels], Wavelet.ricker(10, 0.12), 1.2, 0.004)
    with seistomo.Solver(survey) as solver:
        [gather] = solver.forward(under_water({"x": x, "depth": z}, wet, rock, False))
    is_pressure = np.array([each.is_pressure for each in gather.channels])
    motion = gather.traces[~is_pressure].reshape(-1, 2, gather.times.count) * [[1], [-1]]
    return gather.traces[is_pressure], turn @ motion


@pytest.mark.parametrize(
    ("dip", "rock"),
    [(12, HARD), *slow(*((dip, rock) for dip in (0, 4, 12, 25) for rock in (HARD, SOFT)))],
)
def test_a_dipping_floor_gives_the_level_one_rotated(dip, rock, measured):
    """The pressure is compared with theory, and the motion with that over a level floor."""
    times, (offsets, depths) = 0.004 * np.arange(301), PLACES[:5].T
    expected = theory.sea_floor(times, offsets, 30, -depths, WATER, rock, 10, 0.12)
    (pressure, motion), level = (
        dipping(dip, rock, 302 if dip == 0 else 300.7),
        dipping(0, rock, 282)[1],
    )
    assert measured(max(*map(error, pressure, expected), *map(error, motion, level))) < 0.05


@pytest.mark.parametrize("within_cell", [0.0, 0.1, 0.5, 0.7])
def test_it_does_not_matter_where_the_floor_lies_between_nodes(within_cell, measured):
    floor, offsets, heights = 6.0 * (50 + within_cell), [0, 500, 800, 300], [270, 100, 60, 0]
    model = under_water({"x": [0, 900], "depth": [0, floor, floor, 450]}, [1, 1, 0, 0], HARD, False)
    stations = [(50 + x, floor - height) for x, height in zip(offsets, heights, strict=True)]
    pulse = Wavelet.ricker(10, 0.12)
    survey = seistomo.Survey([(50, floor - 150)], stations, pulse, 0.96, 0.004, components="H")
    with seistomo.Solver(survey, spacing=6.0) as solver:
        [gather] = solver.forward(model)
    expected = theory.sea_floor(gather.times.values, offsets, 150, heights, WATER, HARD, 10, 0.12)
    assert measured(max(map(error, gather.traces, expected))) < 0.01


def test_the_sea_s_surface_stays_level_above_a_sloping_floor(measured):
    """Until the floor's reflection arrives, a hydrophone records the direct wave and its ghost."""
    x, z = np.arange(0, 601.0, 5), np.arange(0, 901.0, 5)
    model = under_water({"x": x, "depth": z}, z < 600 + 0.4 * x[:, None], HARD, True)
    pulse, stations = Wavelet.ricker(10, 0.12), [(450, 7), (450, 45), (250, 120)]
    survey = seistomo.Survey([(250, 60)], stations, pulse, 0.48, 0.004, components="H")
    with seistomo.Solver(survey) as solver:
        [gather] = solver.forward(model)
        snapshots = solver.snapshots(model, [0.2])
    times, heights = gather.times.values, 1e4 - np.array([7, 45, 120])
    direct, ghost = (
        theory.sea_floor(times, [200, 200, 0], 1e4 - depth, heights, WATER, HARD, 10, 0.12)
        for depth in (60, -60)
    )
    assert measured(max(map(error, gather.traces, direct - ghost))) < 0.02
    # The wavefield is symmetric about the source, although the grid is not.
    nodes, vertical = snapshots.coordinates["x"], snapshots["Z"][0]
    mirrored = np.transpose([np.interp(500 - nodes, nodes, row) for row in vertical.T])
    is_far = (abs(nodes - 250) > 60) & (nodes < 500)
    assert measured(error(mirrored[is_far], vertical[is_far])) < 0.1


def rough_sea(random, free_surface=True, features="", dimensions=2):
    """Return rough rock under rough water with a wavy floor, and a shot on both sides of it."""
    axes = {
        "x": np.linspace(0, 200, 21),
        "y": np.linspace(0, 60, 4),
        "depth": np.linspace(0, 160, 21),
    }
    x, y, z = np.ix_(*axes.values())
    wet = z < 75 + 0.1 * x + 8 * np.sin(x / 30) + 0.2 * y * (dimensions == 3)
    if dimensions == 2:
        wet, axes = wet[:, 0], {name: axes[name] for name in ("x", "depth")}
    model = under_water(axes, wet, (2200, 1100, 2000), free_surface)
    noisy = {
        name: each * random.uniform(1, 1.05, model.shape) for name, each in model.parameters.items()
    }

    def at(x, depth):
        return (x, 27.0, depth) if dimensions == 3 else (x, depth)

    times = Times.spanning(0, 0.2 if dimensions == 2 else 0.08, 0.002)
    one = shot("elastic", at(53.3, 47), [at(80, 95), at(160, 120)], Wavelet.ricker(20, 0.06), times)
    return real_ground(model.replace(**noisy), features, random), with_hydrophones(
        one, at(90, 3), at(71, 84)
    )


def following(model, lateral, is_graded=False):
    spacing = graded(model, lateral, 4, 6, (70, 8)) if is_graded else Spacing(lateral)
    return replace(spacing, water_rows=14)


@pytest.mark.parametrize(
    ("free_surface", "features", "dimensions"),
    [(True, "", 2), *slow((False, "q", 2), (True, "", 3))],
)
def test_central_differences(free_surface, features, dimensions, random, measured):
    model, one = rough_sea(random, free_surface, features, dimensions)
    near_floor = abs(model.coordinates["depth"] - 88) < 20

    def masks(names):
        return [*(([n], 1) for n in names if dimensions == 2), (names, near_floor)]

    spacing = following(model, 6.0 if dimensions == 2 else 12.0)
    assert measured(max(gradient_errors(model, one, spacing, masks, random))) < 1e-6


@pytest.mark.parametrize(
    ("free_surface", "is_graded", "order"), [(True, False, 4), *slow((False, True, 8))]
)
def test_tiles_threads_and_checkpoints_equal_numpy(
    free_surface, is_graded, order, random, monkeypatch, tmp_path
):
    model, one = rough_sea(random, free_surface)
    one = replace(one, times=Times.spanning(0, 0.07, 0.002))
    medium = discretised(model, following(model, 6.0, is_graded), order, "float64").medium
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(3, 4, 7, 2))
    backend = Backend(threads=2, storage=Storage(10**9, "hdf5", tmp_path))
    found, expected = (
        forward_and_adjoint(medium, one, each) for each in (backend, Backend("reference"))
    )
    assert max(map(error, found, expected)) < 1e-9


@pytest.mark.slow
def test_tiles_and_threads_change_nothing_in_3d(random, monkeypatch):
    model, one = rough_sea(random, dimensions=3)
    medium, found = discretised(model, following(model, 12.0), 4, "float64").medium, []
    for tiling, threads in (Tiling(1, 999, 999, 1), 1), (Tiling(2, 11, 8, 1), 2):
        monkeypatch.setattr(propagator, "tiling", lambda *_, tiling=tiling: tiling)
        found.append(forward_and_adjoint(medium, one, Backend(threads=threads)))
    assert max(map(error, *found)) < 1e-13


@pytest.mark.slow
def test_born_modelling_is_the_derivative_and_has_its_transpose(random, measured):
    model, one = rough_sea(random)
    survey = seistomo.Survey([one.source], [one.channels[-2:]], one.wavelet, 0.2, 0.002)
    with seistomo.Solver(survey, 6.0, precision="float64", order=4, time_step=3e-4) as solver:
        jacobian, change = solver.jacobian(model, ["vp"]), random.standard_normal(model.shape) / 50
        ahead, behind = (
            np.ravel(solver.forward(model.replace(vp=model["vp"] + s * change))) for s in (1, -1)
        )
        born, weights = jacobian @ change.ravel(), random.standard_normal(len(ahead))
        assert measured(error(born, (ahead - behind) / 2)) < 1e-6
        assert born @ weights == pytest.approx(change.ravel() @ (jacobian.T @ weights), rel=1e-9)


@pytest.mark.slow
def test_a_floor_that_dips_along_y_acts_as_one_that_dips_along_x(measured):
    lateral, z = np.arange(0, 301.0, 5), np.arange(0, 301.0, 5)
    wet, found = z < 120 + 0.25 * lateral[:, None, None] + 0 * lateral[:, None], []
    for axes, order in ((0, 1, 2), [0, 1, 2]), ((1, 0, 2), [1, 0, 2]):
        grid = {"x": lateral, "y": lateral, "depth": z}
        model = under_water(grid, wet.transpose(axes), SOFT, True)
        source, *stations = np.array([(70, 100, 90), (220, 200, 170), (150, 230, 20)])[:, order]
        pulse = Wavelet.ricker(10, 0.12)
        survey = seistomo.Survey([source], stations, pulse, 0.4, 0.004, components="H")
        with seistomo.Solver(survey, spacing=12.0) as solver:
            found.append(np.asarray(solver.forward(model)))
    assert measured(error(*found)) < 0.01


def test_reciprocity_across_the_floor(random, measured):
    model = rough_sea(random)[0]
    medium = discretised(model, following(model, 6.0), 4, "float64").medium
    places, times = [(23.4, 40), (158.1, 112.2)], Times.spanning(0, 0.3, 0.002)
    there, back = (
        simulate(
            medium, shot("elastic", a, [b], Wavelet.ricker(20, 0.07), times, force=f), Backend()
        )
        for (a, b), f in zip((places, places[::-1]), ((1, 0, 0), (0, 0, 1)), strict=True)
    )
    assert measured(error(there[1], back[0])) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize(("free_surface", "is_graded"), [(True, False), (False, True)])
def test_nothing_grows_in_200_000_steps(free_surface, is_graded, random, measured):
    """Eddies in the water keep a little of the kinetic energy."""
    model, one = rough_sea(random, free_surface)
    medium = discretised(model, following(model, 6.0, is_graded), 8, "float64").medium
    peak, earlier, later = kinetic_energies(medium, one)
    assert measured(later / peak) < 1e-3
    assert measured(later / earlier) < 1.1


@pytest.mark.parametrize("dip", [1, 4, 25])
def test_a_plane_floor_is_recovered_from_its_staircase(dip, measured):
    x, z = np.arange(0, 2001.0, 10), np.arange(0, 1201.0, 10)
    depths = 103 + x * np.tan(np.radians(dip))
    floor = sampled_floor(under_water({"x": x, "depth": z}, z < depths[:, None], HARD, True))
    assert measured(abs(floor.relief.elevation + depths).max()) < 0.5


def test_a_cliff_stays_where_its_samples_put_it():
    x, z = np.arange(0, 1001.0, 10), np.arange(0, 301.0, 10)
    depths = np.where(x < 500, 105.0, 155.0)
    floor = sampled_floor(under_water({"x": x, "depth": z}, z < depths[:, None], HARD, True))
    assert abs(floor.relief.elevation + depths).max() < 6


def test_flattening_has_its_transpose(random):
    model = rough_sea(random)[0]
    flattening = Flattening(model, discretised(model, following(model, 6.0), 4).medium.grid.floor)
    x, y = (random.standard_normal(each.shape) for each in (model, flattening.model))
    forward, backward = flattening.apply({"vp": x})["vp"], flattening.transpose({"vp": y})["vp"]
    assert np.vdot(forward, y) == pytest.approx(np.vdot(x, backward))


def test_a_floor_that_rises_to_land_draws_a_warning(caplog):
    x, z = np.arange(0, 401.0, 10), np.arange(0, 201.0, 10)
    model = under_water({"x": x, "depth": z}, z < 0.3 * x[:, None] - 20, HARD, True)
    survey = seistomo.Survey([(300, 20)], [(100, 50)], Wavelet.ricker(10), 0.1, 0.004)
    with caplog.at_level(logging.WARNING), seistomo.Solver(survey, spacing=10.0) as solver:
        solver.forward(model)
    assert "The floor is a staircase" in caplog.text
