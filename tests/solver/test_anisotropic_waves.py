"""Seismograms of transversely isotropic media, against theory and against other codes."""

from dataclasses import replace

import numpy as np
import pytest

import seistomo
from seistomo._base.signals import Times
from seistomo.solver.backend import Backend
from seistomo.solver.simulation import simulate
from seistomo.survey.wavelet import Wavelet
from surveys import (
    discretised,
    error,
    real_ground,
    rough,
    rough_shot,
    samples,
    seismograms,
    shot,
    slow,
    uniform,
)
from theory import full_space, plane_wave_sum

FREQUENCY, DELAY = 15.0, 0.09
WAVELET, TIMES = Wavelet.ricker(FREQUENCY, DELAY), Times.spanning(0, 0.5, 0.001)
SHALE = {"vp": 3000.0, "vs": 1500.0, "rho": 2200.0, "epsilon": 0.25, "delta": 0.1, "gamma": 0.2}
OFFSETS = [(350 * np.sin(a), 350 * np.cos(a)) for a in np.radians([3, 40, 88, 127])]


def forward(model, source, stations, times=TIMES, components=None, **mechanism):
    """Return [station, component, time] at the default spacing."""
    sources = [seistomo.Source("S", source, **mechanism)]
    survey = seistomo.Survey(
        sources, stations, WAVELET, times.end, times.interval, components=components
    )
    with seistomo.Solver(survey, workers=1) as solver:
        return np.asarray(solver.forward(model)).reshape(len(stations), -1, times.count)


def worst(found, expected):
    return max(map(error, found, expected))


def turned(vector, degrees):
    """Turn (x, depth) so that the vertical comes to be tilted toward +x."""
    sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    return np.tensordot([[cosine, sine], [-sine, cosine]], vector, 1)


def moduli(vp, vs, rho, epsilon, delta, gamma):
    c33, c44 = rho * vp**2, rho * vs**2
    c13 = np.sqrt(2 * delta * c33 * (c33 - c44) + (c33 - c44) ** 2) - c44
    return c33 * (1 + 2 * epsilon), c13, c33, c44


@pytest.mark.parametrize(
    ("physics", "tilt", "dimensions"),
    [
        ("sh", None, 2),
        ("sh", 35, 2),
        ("acoustic", None, 2),
        ("acoustic", -60, 2),
        *slow(("acoustic", 50, 3)),
    ],
)
def test_elliptical_media_give_the_isotropic_field_in_stretched_coordinates(
    physics, tilt, dimensions, measured
):
    values = {"vp": 2000, "vs": 2000, "rho": 2000, "epsilon": 0.3, "delta": 0.3, "gamma": 0.3}
    values |= {"tilt": tilt} if tilt else {}
    sine, cosine = np.sin(np.radians(tilt or 0)), np.cos(np.radians(tilt or 0))
    axis, offsets, axes = np.array([sine, cosine]), np.array(OFFSETS), ("x", "depth")
    if dimensions == 3:
        values["azimuth"], axes = 30, ("x", "y", "depth")
        axis, offsets = np.array([sine / 2, sine * 0.75**0.5, cosine]), np.insert(offsets, 1, 90, 1)
    model = seistomo.Model(physics, dict.fromkeys(axes, (-360, 360)), values, False)
    force = {"force": (0, 1, 0)} if physics == "sh" else {}
    found = forward(model, (0,) * dimensions, offsets.tolist(), **force)
    along = np.outer(offsets @ axis, axis)
    scale = 1.6 ** ((1 - dimensions) / 2) / (2000**4 if force else 1)
    expected = [
        scale * full_space(TIMES.values, each, lambda _: [2000], 2000, FREQUENCY, DELAY)
        for each in along + (offsets - along) / np.sqrt(1.6)
    ]
    assert measured(worst(found, expected)) < 0.01


@pytest.mark.parametrize("tilt", [None, 35])
@pytest.mark.parametrize("delta", [0.1, 0.4])
def test_a_solid_matches_a_sum_of_plane_waves(tilt, delta, measured):
    values = SHALE | {"delta": delta}
    (c11, c13, c33, c44), angle = np.divide(moduli(**values), 2200), tilt or 0

    def christoffel(kx, kz):
        mixed = (c13 + c44) * kx * kz
        return np.array([[c11 * kx**2 + c44 * kz**2, mixed], [mixed, c44 * kx**2 + c33 * kz**2]])

    force = np.array([0.6, 0.8])
    level = plane_wave_sum(
        TIMES.values, OFFSETS, christoffel, force / 2200, FREQUENCY, DELAY, 8, 300
    )
    model = uniform(
        "elastic", (-400, 400), (-400, 400), False, **values, **{"tilt": tilt} if tilt else {}
    )
    east, down = turned(force, angle)
    found = forward(
        model, (0, 0), [tuple(turned(each, angle)) for each in OFFSETS], force=(east, 0, -down)
    )
    assert measured(worst(found * [[1], [-1]], [turned(each, angle) for each in level])) < 0.015


@pytest.mark.parametrize("tilt", [None, 35])
def test_p_waves_of_a_fluid_match_a_sum_of_plane_waves(tilt, measured):
    """The equations are those of a solid with vs = 0, for its two normal stresses.

    The record ends before the shear artefact, which the grid does not resolve.
    """
    values = SHALE | {"vs": 0}
    (c11, c13, c33, _), times = np.divide(moduli(**values), 2200), Times.spanning(0, 0.25, 0.001)

    def christoffel(kx, kz):
        return np.array([[c33 * kz**2, c13 * kx**2], [c13 * kz**2, c11 * kx**2]])

    injection = 2200 * np.array([c33, c13])
    expected = plane_wave_sum(
        times.values, OFFSETS, christoffel, injection, FREQUENCY, DELAY, 8, 300
    )
    model = uniform(
        "acoustic", (-400, 400), (-400, 400), False, **values, **{"tilt": tilt} if tilt else {}
    )
    found = forward(model, (0, 0), [tuple(turned(each, tilt or 0)) for each in OFFSETS], times)
    assert measured(worst(found, expected[:, :1])) < 0.015


@pytest.mark.parametrize(("own_tilt", "slope"), [(None, 20), *slow((-20, 20), (35, 15))])
def test_a_turned_half_space_gives_the_turned_seismograms(own_tilt, slope, measured):
    """A level surface and a sloping one take different stencils, as do the two kinds of axis."""
    places = np.array([(0, 20), (250, 0), (-300, 0), (200, 90)], float)
    level = uniform("elastic", (-420, 420), (0, 300), True, **SHALE)
    level = level.replace(tilt=own_tilt) if own_tilt else level
    expected = forward(level, tuple(places[0]), places[1:].tolist(), force=(0, 0, -1))
    rise, tilt = np.tan(np.radians(slope)), (own_tilt or 0) + slope
    surface = seistomo.Topography({"x": [-420, 420]}, [-420 * rise, 420 * rise])
    model = replace(level, topography=surface, parameters=SHALE | ({"tilt": tilt} if tilt else {}))
    source, *stations = [(x, max(z + x * rise, 0)) for x, z in turned(places.T, slope).T]
    east, down = turned([0, 1], slope)
    found = forward(model, source, stations, force=(east, 0, -down))
    expected = [turned(each * [[1], [-1]], slope) for each in expected]
    assert measured(worst(found * [[1], [-1]], expected)) < 0.03


@pytest.mark.slow
def test_a_turned_sea_floor_gives_the_turned_seismograms(measured):
    def under_water(dip, **tilt):
        x, depth = np.arange(-400, 401, 2.0), np.arange(-299, 300, 2.0)
        wet = depth < -np.tan(np.radians(dip)) * x[:, None]
        water = {"vp": 1500, "vs": 0, "rho": 1000}
        values = {name: np.where(wet, water.get(name, each), each) for name, each in SHALE.items()}
        model = seistomo.Model("elastic", {"x": x, "depth": depth}, values | tilt, False)
        source, *stations = (tuple(turned(p, dip)) for p in [(-150, -60), (200, -30), (100, -90)])
        return forward(model, source, stations, components=["H"])

    assert measured(worst(under_water(12, tilt=12), under_water(0))) < 0.03
    assert measured(worst(under_water(12), under_water(0, tilt=-12))) < 0.03


def test_a_finely_layered_stack_matches_its_backus_equivalent(measured):
    """The layers are 2 m thick and are resolved by the grid. The shortest wave is 30 m long."""
    vp, vs, rho = np.array([[2400.0, 3600], [1200, 2100], [2000, 2400]])
    p, mu = rho * vp**2, rho * vs**2
    c33, c44, ratio = 1 / np.mean(1 / p), 1 / np.mean(1 / mu), np.mean(1 - 2 * mu / p)
    c11, c13 = np.mean(4 * mu * (p - mu) / p) + ratio**2 * c33, ratio * c33
    equivalent = {
        "vp": np.sqrt(c33 / rho.mean()),
        "vs": np.sqrt(c44 / rho.mean()),
        "rho": rho.mean(),
    }
    equivalent |= {"vph": np.sqrt(c11 / rho.mean()), "eta": c13 / (c11 - 2 * c44)}
    depth = np.repeat(np.arange(0, 242, 2.0), 2)[1:-1]
    layers = {n: np.tile(np.repeat(v, 2), 60) for n, v in {"vp": vp, "vs": vs, "rho": rho}.items()}
    layers |= {"vph": layers["vp"], "eta": np.ones(len(depth))}
    embedded = {n: np.pad(each, 2, constant_values=equivalent[n]) for n, each in layers.items()}
    axes = {"x": [0, 240], "depth": np.r_[-10, 0, depth, 240, 250]}
    stack = seistomo.Model("elastic", axes, embedded, False)
    stations, times = [(220, 20), (200, 190), (30, 220)], Times.spanning(0, 0.35, 0.001)
    one = shot("elastic", (20, 20), stations, WAVELET, times, force=(1, 0, 1))
    expected = seismograms(stack, one, 0.7)
    found, isotropic = (
        seismograms(uniform("elastic", (0, 240), (0, 240), False, **each), one, 4.0)
        for each in (equivalent, {name: equivalent[name] for name in ("vp", "vs", "rho")})
    )
    assert measured(error(found, expected)) < 0.03
    assert error(isotropic, expected) > 0.3


@pytest.mark.parametrize(
    ("physics", "features"),
    [("sh", ""), ("acoustic", "q"), ("elastic", ""), *slow(("elastic", "q topography water"))],
)
def test_zero_anisotropy_gives_the_isotropic_result(physics, features, random, measured):
    model, one = real_ground(rough(physics, random), features, random), rough_shot(physics, 0.2)
    found, expected = (
        seismograms(each, one, 5.0, 4, "float64", time_step=5e-4)
        for each in (model.replace(epsilon=0, delta=0, gamma=0), model)
    )
    assert measured(error(found, expected)) < (1e-5 if physics == "acoustic" else 1e-11)


@pytest.mark.parametrize("physics", ["sh", "acoustic", "elastic"])
def test_a_tilt_without_anisotropy_changes_only_the_discretisation_error(physics, random, measured):
    model, one = rough(physics, random), rough_shot(physics, 0.2)
    found, expected = (seismograms(each, one, 1.0) for each in (model.replace(tilt=40), model))
    assert measured(error(found, expected)) < 0.005


def test_an_azimuth_of_270_degrees_reverses_the_tilt():
    model, one = uniform("sh", (0, 200), (0, 100), True, **SHALE), rough_shot("sh", 0.15)
    west, negative, east = (
        seismograms(model.replace(**angles), one, 4.0)
        for angles in ({"tilt": 30, "azimuth": 270}, {"tilt": -30}, {"tilt": 30, "azimuth": 90})
    )
    assert error(west, negative) < 1e-6 < 0.1 < error(west, east)


@pytest.mark.parametrize(
    ("physics", "anisotropy"),
    [
        ("elastic", {"epsilon": 0.0, "delta": 0.38}),
        ("elastic", {"epsilon": 0.0, "delta": 0.38, "tilt": 20}),
        ("elastic", {"epsilon": 0.4, "delta": -0.2, "tilt": 45}),
        ("acoustic", {"epsilon": 0.6, "delta": 0.0}),
        ("acoustic", {"epsilon": 0.6, "delta": 0.0, "tilt": 45}),
        ("sh", {"gamma": 0.6, "tilt": 45}),
    ],
)
def test_skipping_inactive_cells_changes_nothing(physics, anisotropy, measured):
    """The fastest wave reaches one of the stations just as the record ends."""
    values = {"vp": 3000, "vs": 3000 if physics == "sh" else 1200, "rho": 2000} | anisotropy
    model = uniform(physics, (-3200, 3200), (0, 3200), False, **values)
    stations = [(3100 * np.sin(a), 3100 * np.cos(a)) for a in np.radians([0, 45, 65, 90, -45])]
    force = {} if physics == "acoustic" else {"force": (1, 1, -1)}
    one = shot(physics, (0, 0), stations, WAVELET, Times.spanning(0, 1.15, 0.002), **force)
    medium = discretised(model, 9.0).medium
    found, expected = (simulate(medium, one, Backend(skip_inactive=s)) for s in (True, False))
    assert measured(error(found, expected)) < 1e-5


def test_a_station_on_an_isotropic_interface_gets_cells_that_resolve_its_kink(measured):
    values = {"vp": [2000] * 2 + [4000] * 2, "vs": [1100] * 2 + [2300] * 2, "rho": 2200}
    model = seistomo.Model("elastic", {"x": [0, 300], "depth": [0, 200, 200, 300]}, values, False)
    one = shot("elastic", (30, 40), [(220, 200)], WAVELET, TIMES, force=(1, 0, 1))
    found = forward(model, (30, 40), [(220, 200)], force=(1, 0, 1))[0]
    assert measured(error(found, seismograms(model, one, 1.0))) < 0.03


@pytest.mark.slow
def test_the_tilted_case_in_3d(shared, measured):
    [stream] = seistomo.load(shared / "cases/tilted/case.toml").forward().values()
    expected = np.load(shared / "cases/tilted/expected.npz")["displacement"]
    assert measured(worst(samples(stream).reshape(expected.shape), expected)) < 0.03


def test_a_layer_of_zinc_matches_specfem2d(shared, measured):
    c11, c13, c33, c44 = np.array([165, 50, 62, 39.6]) * 1e9
    zinc = {"vpv": (c33 / 7100) ** 0.5, "vph": (c11 / 7100) ** 0.5, "vsv": (c44 / 7100) ** 0.5}
    zinc |= {"eta": c13 / (c11 - 2 * c44), "rho": 7100}
    rock = {"vpv": 3000, "vph": 3000, "vsv": 1732.05, "eta": 1, "rho": 2700}
    values = {name: np.repeat([rock[name], zinc[name], rock[name]], 2) for name in rock}
    axes = {"x": [600, 1800], "depth": [200, 800, 800, 1000, 1000, 1400]}
    source = seistomo.Source("S", (1000, 400), force=(0, 0, 1e10))
    survey = seistomo.Survey([source], [(1400, 800)], Wavelet.ricker(8, 0.15), 0.5496, 0.0008)
    with seistomo.Solver(survey) as solver:
        found = np.asarray(solver.forward(seistomo.Model("elastic", axes, values, False)))[0]
    files = (shared / f"data/ref_zinc_layer_2d/AA.S0001.BX{axis}.semd" for axis in "XZ")
    expected = np.array([np.loadtxt(file)[: found.shape[-1], 1] for file in files])
    assert measured(worst(found.reshape(2, -1), expected)) < 0.03
