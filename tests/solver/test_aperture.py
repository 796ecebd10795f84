"""Each shot is simulated only within its own aperture."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo
from seistomo.solver.aperture import within_aperture
from seistomo.solver.backend import Backend
from seistomo.solver.simulation import differentiate, simulate
from seistomo.survey import Times, Wavelet
from surveys import discretised, error, real_ground, shot


def long_line(physics, random, features=""):
    axes = {"x": np.linspace(0, 4000, 201), "depth": np.linspace(0, 200, 11)}
    typical = {"vp": 2000, "vs": 1000, "rho": 2000}
    noisy = {name: value * random.uniform(1, 1.1, (201, 11)) for name, value in typical.items()}
    stations, times = [(1500, 10), (1800, 30)], Times.spanning(0, 0.4, 0.004)
    one = shot(physics, (1650, 20), stations, Wavelet.ricker(12, 0.1), times)
    return real_ground(seistomo.Model(physics, axes, noisy), features, random), one


@pytest.mark.parametrize(("physics", "features"), [("acoustic", ""), ("elastic", "topography")])
def test_by_default_it_holds_all_that_can_return_in_time(physics, features, random, measured):
    model, one = long_line(physics, random, features)
    on = discretised(model, 10.0, 4, "float64")
    whole = replace(on.medium, highest_velocity=np.inf)
    assert within_aperture(on.medium, one)[0].grid.cells < 0.5 * whole.grid.cells
    found, expected = (
        differentiate(m, one, Backend(), lambda s: (s, s)) for m in (on.medium, whole)
    )
    gradients = [on.gradient(each[1])["vp"] for each in (found, expected)]
    assert measured(max(error(found[0], expected[0]), error(*gradients))) < 1e-6


def test_a_narrow_aperture_has_the_exact_gradient_of_its_own_seismograms(random, measured):
    model, one = long_line("acoustic", random)
    change = 0.02 * random.standard_normal(model.shape)
    on, ahead, behind = (
        discretised(
            model.replace(vp=model["vp"] + sign * change),
            10.0,
            4,
            "float64",
            time_step=1e-3,
            aperture=1.0,
        )
        for sign in (0, 1, -1)
    )
    gradient = on.gradient(differentiate(on.medium, one, Backend(), lambda s: (0, s))[1])["vp"]
    energies = [(simulate(each.medium, one, Backend()) ** 2).sum() / 2 for each in (ahead, behind)]
    assert measured(abs(-np.diff(energies)[0] / 2 / np.vdot(gradient, change) - 1)) < 1e-6
    x = model.coordinates["x"][abs(gradient).max(axis=1) > 0]
    assert 1380 <= x.min() < 1500 < 1800 < x.max() <= 1920
