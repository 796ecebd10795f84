"""Water over rock, with hydrophones and geophones."""

import numpy as np
import pytest

import seistomo
import theory
from seistomo._base.signals import Times
from seistomo.survey.wavelet import Wavelet
from surveys import error, samples, seismograms, shot, with_hydrophones

WATER, ROCK = (1500, 1020), (3400, 1963, 2500)
MARINE = {
    "model": {"physics": "elastic", "x": [0, 600], "depth": [0, 300], "file": "sea.csv"},
    "survey.wavelet": {"frequency": 8},
    "survey.duration": 0.8,
    "survey.quantity": "velocity",
    "survey.components": ["H", "E", "Z"],
}


def sea(floor, free_surface=False):
    layers = np.repeat([[WATER[0], 0, WATER[1]], ROCK], 2, axis=0).T
    axes = {"x": [0, 900], "depth": [0, floor, floor, floor + 150]}
    return seistomo.Model(
        "elastic", axes, dict(zip(("vp", "vs", "rho"), layers, strict=True)), free_surface
    )


@pytest.mark.parametrize(("within_cell", "tolerance"), [(0.7, 0.02), (0.1, 0.2)])
def test_the_sea_floor_reflects_as_plane_waves_do(within_cell, tolerance, measured):
    """The hydrophones span normal incidence to beyond both critical angles, down to the floor.

    The floor lies at the depth within a cell that the default spacing gives, or at the worst one.
    """
    offsets, heights = [0, 200, 500, 800, 300, 300], [270, 150, 100, 60, 11, 0]
    times = Times.spanning(0, 0.95, 0.004)
    one = shot("elastic", (50, 150), [], Wavelet.ricker(10, 0.12), times)
    one = with_hydrophones(one, *zip(np.add(offsets, 50), 300 - np.array(heights), strict=True))
    expected = theory.sea_floor(times.values, offsets, 150, heights, WATER, ROCK, 10, 0.12)
    coarse, fine = (
        max(map(error, seismograms(sea(300), one, 300 / (cells + within_cell)), expected))
        for cells in (37, 75)
    )
    assert measured(fine) < min(tolerance, coarse / 2.5)


def test_a_geophone_on_the_sea_floor_moves_with_the_rock(measured):
    times, places = Times.spanning(0, 0.7, 0.004), [(400, 300 + z) for z in (0, 2, -8)]
    one = shot("elastic", (50, 150), places, Wavelet.ricker(10, 0.12), times)
    floor = seismograms(sea(300), one, 300 / 45.7)[:2]
    rock, water = seismograms(sea(300), one, 300 / 150.7).reshape(3, 2, -1)[1:]
    assert measured(max(map(error, floor, rock))) < 0.1 < 1 < error(water[0], rock[0])


def test_a_hydrophone_under_the_surface_records_the_ghost(measured):
    model, times = sea(900, free_surface=True), Times.spanning(0, 0.5, 0.004)
    one = shot("elastic", (50, 60), [], Wavelet.ricker(10, 0.12), times)
    found = seismograms(model, with_hydrophones(one, (250, 7), (250, 45)), 5.0)
    direct, ghost = (
        theory.sea_floor(
            times.values, [200, 200], 1e4 - z, [1e4 - 7, 1e4 - 45], WATER, ROCK, 10, 0.12
        )
        for z in (60, -60)
    )
    assert measured(max(map(error, found, direct - ghost))) < 0.02


@pytest.fixture
def marine(line):
    rows = "0,1500,0,1020\n103,1500,0,1020\n103,{0},1100,2100\n300,2400,1300,2200\n"
    for name, vp in ("sea", 2000), ("true", 2100):
        (line.folder / f"{name}.csv").write_text("depth,vp,vs,rho\n" + rows.format(vp))
    (line.folder / "sources.csv").write_text("name,x,depth\nS1,100,20\nS2,500,20\n")
    (line.folder / "stations.csv").write_text(
        "name,x,depth\n" + "".join(f"R{n},{50 + 100 * n},103\n" for n in range(6))
    )
    (line.folder / "observed/waveforms").mkdir(parents=True)
    truth = MARINE | {"model.file": "true.csv", "model.spacing": 10}
    for name, stream in line.load(truth).forward().items():
        line.rewrite(name, stream)
    return line


def test_a_hydrophone_gives_pressure_whatever_the_geophones_give(marine):
    mixed = marine.load(MARINE | {"model.spacing": 10}).forward()["S1"]
    settings = {"survey.quantity": "pressure", "survey.components": "H", "model.spacing": 10}
    alone = marine.load(MARINE | settings).forward()["S1"]
    found, expected = samples(mixed.select(component="H")), samples(alone)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * abs(expected).max())


def test_water_stays_water_while_both_kinds_of_sensor_are_fitted(marine):
    stages = [{"band": [0, 12], "iterations": 6, "normalise": "shot"}]
    problem = marine.load(MARINE | {"inversion.stages": stages, "model.spacing": 10})
    result, start = problem.invert(), problem.model
    wet = start.coordinates["depth"] < 103
    assert (result.model["vs"][:, wet].max(), start["vs"][:, ~wet].min() > 1000) == (0, True)
    np.testing.assert_array_equal(result.model["vp"][:, wet], start["vp"][:, wet])
    assert result.history[-1].misfit < 0.2 * result.history[0].misfit


def test_a_hydrophone_in_rock_is_refused(marine):
    (marine.folder / "stations.csv").write_text("name,x,depth\nR0,50,200\n")
    with pytest.raises(seistomo.InputError, match=r"row 2: the grid has no water at hydrophone R0"):
        marine.load(MARINE).forward()
