"""The spherical Earth: its geometry, its seismograms, and the properties of its scheme."""

from dataclasses import replace

import numpy as np
import obspy
import pytest
from pyproj import Geod

import seistomo
from _seistomo_kernels.cpu import propagator
from _seistomo_kernels.cpu.time_tiling import Tiling
from properties import forward_and_adjoint, gradient_errors, kinetic_energies
from seistomo._app.cli.main import main
from seistomo._base.signals import Times
from seistomo.model.geography import Projection
from seistomo.model.sphere import EARTH_RADIUS, great_circle, great_circle_distances, true_azimuths
from seistomo.solver.backend import Backend
from seistomo.solver.chunk import from_model, to_chunk, to_model
from seistomo.solver.grid import Spacing
from seistomo.solver.simulation import simulate
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.wavelet import Wavelet
from surveys import discretised, error, graded, real_ground, shot, slow

GLOBE = Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)
CENTRES = [(45.0, 12.0), (-20.0, 180.0), (88.0, -70.0), (-90.0, 0.0)]


def case(physics, features, random):
    """Return a rough chunk that is 20 degrees long and far off its centre, a shot and the cells."""
    axes = {
        "x": np.linspace(-400e3, 1800e3, 6),
        "y": np.linspace(900e3, 2000e3, 4),
        "depth": np.linspace(0, 1500e3, 6),
    }
    typical = {"vp": 8000, "vs": 4400, "rho": 3400}
    noisy = {name: value * random.uniform(1, 1.1, (6, 4, 6)) for name, value in typical.items()}
    model = seistomo.Model(physics, axes, noisy, centre=(60, 10), earth="sphere")
    model = replace(real_ground(model, features, random), q_frequency=0.008)
    moment = {"moment": (1, 2, 3, 4, 5, 6)} if physics == "elastic" else {}
    stations = [(700e3, 1050e3, 90e3), (1100e3, 1800e3, 900e3)]
    times, wavelet = Times.spanning(0, 300, 15), Wavelet.ricker(0.008, 150)
    one = shot(physics, (330e3, 1400e3, 320e3), stations, wavelet, times, **moment)
    cells = graded(model, 150e3, 80e3, 100e3, (950e3, 200e3)) if "levels" in features else 150e3
    return model, one, cells


EVERYTHING = "vti q topography levels"
CASES = [("elastic", ""), *slow(("elastic", EVERYTHING), ("elastic", "water"), ("acoustic", "q"))]


@pytest.mark.parametrize("centre", CENTRES)
def test_distances_and_azimuths_are_those_of_pyproj(centre, random):
    start, end = random.uniform(-2e6, 2e6, (2, 20, 2))
    (lat1, lon1), (lat2, lon2) = (
        Projection(centre, "sphere").geographic(*p.T) for p in (start, end)
    )
    azimuths, _, distances = GLOBE.inv(lon1, lat1, lon2, lat2)
    assert great_circle_distances(start, end) == pytest.approx(distances)
    turn = np.exp(1j * (true_azimuths(centre[0], start, end) - np.radians(azimuths)))
    assert turn == pytest.approx(1)
    path = great_circle(start[0], end[0], 5)
    assert great_circle_distances(path[1:], path[:-1]) == pytest.approx(distances[0] / 4)


def test_the_chunk_is_the_globe_turned_to_the_equator(random):
    points = random.uniform(-2e6, 2e6, (20, 2))
    latitudes, longitudes = Projection((0, 0), "sphere").geographic(*points.T)
    expected = EARTH_RADIUS * np.radians([longitudes, latitudes]).T
    assert to_chunk(points) == pytest.approx(expected)
    assert to_model(expected) == pytest.approx(points)


def test_the_interpolation_to_a_chunk_is_exact_for_a_plane_and_has_its_transpose(random):
    model = {"x": np.linspace(-2e6, 2e6, 7), "y": np.array([-2e6, 0.3e6, 0.5e6, 2e6])}
    chunk = {"x": np.linspace(-1e6, 1.5e6, 5), "y": np.linspace(-1.5e6, 1e6, 9)}
    operator = from_model(model, chunk)
    x, y = to_model(np.stack(np.meshgrid(chunk["x"], chunk["y"]), -1)).transpose(2, 0, 1)
    assert operator.apply((model["x"] + 3 * model["y"][:, None])[None])[0] == pytest.approx(
        x + 3 * y
    )
    before, after = random.standard_normal((2, 4, 7)), random.standard_normal((2, 9, 5))
    products = np.vdot(operator.apply(before), after), np.vdot(before, operator.transpose(after))
    assert products[0] == pytest.approx(products[1], rel=1e-12)


def in_space(centre, position):
    """Return a point in Cartesian axes through the Earth's centre, and its east, north and up."""
    latitude, longitude = np.radians(Projection(centre, "sphere").geographic(*position[:2]))
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    up = np.r_[np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude)]
    return (EARTH_RADIUS - position[2]) * up, np.array([east, np.cross(up, east), up])


def stokes(separation, force, vp, vs, rho, wavelet, times):
    """Return the displacement [axis, time] of a force in a full space (Aki and Richards, 4.23)."""
    r = np.linalg.norm(separation)
    radial = separation * (separation @ force) / r**2
    lags = np.linspace(r / vp, r / vs, 400)
    near = np.trapezoid(lags * wavelet(times[:, None] - lags), lags)
    terms = (
        (3 * radial - force, near / r**3),
        (radial, wavelet(times - r / vp) / (vp**2 * r)),
        (force - radial, wavelet(times - r / vs) / (vs**2 * r)),
    )
    return sum(np.outer(*each) for each in terms) / (4 * np.pi * rho)


@pytest.mark.parametrize("kind", ["moment", *slow("force", "pressure")])
def test_waves_in_a_uniform_chunk_follow_the_chords_of_a_full_space(kind, measured):
    """The chunk lies across the pole and far off its centre, and its top absorbs."""
    centre, (vp, vs, rho) = (75.0, 175.0), (8000.0, 4600.0, 3300.0)
    axes = {"x": [-300e3, 900e3], "y": [800e3, 2700e3], "depth": [0, 1700e3]}
    physics = "acoustic" if kind == "pressure" else "elastic"
    parameters = {"vp": vp, "vs": vs, "rho": rho}
    model = seistomo.Model(physics, axes, parameters, False, centre, earth="sphere")
    source, stations = (-100e3, 1500e3, 950e3), [(700e3, 2000e3, 500e3), (600e3, 1450e3, 1e6)]
    times, tensor = Times.spanning(0, 440, 4), np.array([[1, 4, 5], [4, 2, 6], [5, 6, -3.0]])
    mechanism = {"moment": {"moment": (1, 2, -3, 4, 5, 6)}, "force": {"force": (1, -2, 3)}}
    wavelet = Wavelet.ricker(0.01, 120)
    one = shot(physics, source, stations, wavelet, times, **mechanism.get(kind, {}))
    found = simulate(discretised(model, 45e3).medium, one, Backend())

    def ricker(t):
        a = (np.pi * 0.01 * (t - 120)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    start, frame = in_space(centre, source)
    expected = []
    for end, at_station in (in_space(centre, each) for each in stations):

        def of_force(force, shift=0, end=end):
            return stokes(end - start - shift, force, vp, vs, rho, ricker, times.values)

        if kind == "pressure":
            r = np.linalg.norm(end - start)
            expected.append(rho * ricker(times.values - r / vp) / (4 * np.pi * r))
        elif kind == "force":
            expected += list(at_station @ of_force(np.array([1, -2, 3]) @ frame))
        else:
            up_south_east = np.array([frame[2], -frame[1], frame[0]])
            couples = zip(tensor @ up_south_east, 50 * up_south_east, strict=True)
            motion = sum(of_force(f, arm) - of_force(f, -arm) for f, arm in couples) / 100
            expected += list(at_station @ motion)
    assert measured(error(found, np.array(expected))) < 0.01


def test_a_problem_gives_the_same_seismograms_anywhere_on_the_globe(random, measured):
    model, one, cells = case("elastic", "", random)
    channels = [Channel(Station("A", (1500e3, 1900e3, 0)), each) for each in "RTZ"]
    one = replace(one, channels=channels, source=replace(one.source, moment=(3, 1, 1, 0, 0, 0)))
    first, *others = (
        simulate(discretised(replace(model, centre=each), cells, 4).medium, one, Backend())
        for each in [*CENTRES, (72.0, -160.0)]
    )
    assert measured(max(error(each, first) for each in others)) < 1e-5


@pytest.mark.parametrize(("physics", "features"), CASES)
def test_central_differences(physics, features, random, measured):
    def each_parameter(names):
        return [([name], 1) for name in names]

    errors = list(gradient_errors(*case(physics, features, random), each_parameter, random))
    assert measured(max(errors)) < 1e-6, errors


@pytest.mark.parametrize("features", ["", *slow(EVERYTHING)])
def test_tiles_and_threads_equal_numpy(features, random, monkeypatch):
    model, one, cells = case("elastic", features, random)
    one = replace(one, wavelet=Wavelet.ricker(0.02, 10), times=Times.spanning(0, 20, 5))
    medium = discretised(model, cells, 4, "float64").medium
    monkeypatch.setattr(propagator, "tiling", lambda *_: Tiling(2, 9, 8, 1))
    backends = Backend(threads=2), Backend("reference")
    found, expected = (forward_and_adjoint(medium, one, each) for each in backends)
    assert max(map(error, found, expected)) < 1e-9


@pytest.mark.parametrize("features", slow("", EVERYTHING))
def test_the_gpu_equals_the_cpu(features, gpu, random, measured):
    model, one, cells = case("elastic", features, random)
    medium = discretised(model, cells, 4).medium
    found, expected = (forward_and_adjoint(medium, one, Backend(name)) for name in ("gpu", "cpu"))
    assert measured(max(map(error, found, expected))) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("features", ["", "vti topography levels"])
def test_nothing_grows_in_200_000_steps(features, random, measured):
    model, one, cells = case("elastic", features, random)
    cells = replace(cells if "levels" in features else Spacing(cells), layer=8)
    peak, earlier, later = kinetic_energies(discretised(model, cells, 4).medium, one)
    assert measured(later / peak) < 1e-3
    assert measured(later / max(earlier, 1e-10 * peak)) < 1.5


def test_the_time_step_is_near_the_true_limit(random):
    model, one, cells = case("elastic", "", random)
    medium = discretised(model, cells, 4, "float64").medium
    medium.coefficients.scale_inverse_masses(1.15**2)
    with pytest.raises((seistomo.RunError, seistomo.InputError), match=r"stay finite|no ground"):
        simulate(medium, replace(one, times=Times.spanning(0, 3000, 15)), Backend())


@pytest.mark.slow
def test_a_snapshot_holds_what_a_station_records(random):
    model, one, _ = case("elastic", "", random)
    station = (-400e3 + 14 * 80e3, 900e3 + 10 * 80e3, 0.0)
    survey = seistomo.Survey([one.source], [station], one.wavelet, 300, 15)
    with seistomo.Solver(survey, 80e3) as solver:
        recorded = np.asarray(solver.forward(model))[0, 0]
        frames = solver.snapshots(model, survey.times.values)
    assert error(np.array([frames[each][:, 14, 10, 0] for each in "ENZ"]), recorded) < 0.05


@pytest.mark.slow
def test_the_normal_modes_of_prem(shared, tmp_path, measured):
    """benchmarks/sphere.py runs this case at the default accuracy, and compares with AxiSEM."""
    config, expected = (
        shared / "cases/sphere/case.toml",
        np.load(shared / "cases/sphere/expected.npz"),
    )
    assert (
        main(["forward", str(config), "--out", str(tmp_path), "--set", "model.accuracy=0.08"]) == 0
    )
    stream = obspy.read(tmp_path / "waveforms/E1.mseed")
    errors = [
        error(np.array([stream.select(station=name, component=c)[0].data for c in "ENZ"]), traces)
        for name, traces in zip(expected["stations"], expected["displacement"], strict=True)
    ]
    assert measured(max(errors)) < 0.08


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"centre": None}, "needs its place on the globe"),
        ({"coordinates": {"x": [0, 1e5], "depth": [0, 1e5]}}, "has to be 3-D"),
        ({"coordinates": {"x": [0, 6e6], "y": [0, 1e5], "depth": [0, 1e5]}}, "reaches 54 degrees"),
        ({"parameters": {"vp": 8000, "tilt": 10}}, "has to be radial"),
        ({"earth": "round"}, "`earth` is"),
    ],
)
def test_a_sphere_that_cannot_be_simulated_is_refused(change, message):
    given = {"coordinates": {a: [0, 1e5] for a in ("x", "y", "depth")}, "parameters": {"vp": 8000}}
    with pytest.raises(seistomo.InputError, match=message):
        seistomo.Model("acoustic", **given | {"centre": (0, 0), "earth": "sphere"} | change)


def test_stations_that_were_read_for_a_flat_model_are_refused(random):
    model, one, _ = case("elastic", "", random)
    station = Station("A", (700e3, 1050e3, 0), north=4.0)
    solver = seistomo.Solver(seistomo.Survey([one.source], [station], one.wavelet, 300, 15))
    with pytest.raises(seistomo.InputError, match="placed on another Earth"):
        solver.forward(model)


def test_a_spherical_model_is_stored_whole(random, tmp_path):
    model = case("elastic", "", random)[0]
    model.save(tmp_path / "model.h5")
    for copy in seistomo.Model.read(tmp_path / "model.h5"), model.from_xarray(model.to_xarray()):
        assert (copy.earth, copy.centre) == ("sphere", (60, 10))


@pytest.mark.parametrize("earth", ["flat", "sphere"])
def test_check_warns_of_a_flat_model_that_is_too_wide(earth, shared, tmp_path, capsys):
    arguments = str(shared / "cases/sphere/case.toml"), "--out", str(tmp_path)
    assert main(["check", *arguments, "--set", f"model.earth={earth}"]) == 0
    warning = "1131 km from the centre, the Earth has curved away by 100.5 km"
    assert (warning in capsys.readouterr().err) == (earth == "flat")
