"""`seistomo init` on marine and borehole surveys, and the measurements that it makes of them."""

import tomllib

import numpy as np
import pytest
import segyio

import seistomo as st
from seistomo._app.cli.main import main
from seistomo._app.init.diving_waves import Picks, fit_gradient, fit_sediment
from seistomo._app.init.signal_to_noise import signal_band
from seistomo._app.init.water_layer import measure_direct_wave, near_traces, reflection_depth
from seistomo.model import gardner_density, with_water
from seistomo.survey import Channel, Gather, Source, Station, Times
from surveys import error

TIMES, BAND, OFFSETS = Times(0, 0.004, 400), (4.0, 20.0), np.arange(80.0, 1000, 20)
PULSE = st.Wavelet.ricker(15, 0.1)


def in_water(velocity, floor, has_ghosts):
    """Return a streamer's gather of the direct wave, the floor's reflection and their ghosts."""
    heights = [(1, 2), (0.3, 2 * floor - 16)]
    if has_ghosts:
        heights += [(-1, 16), (-0.3, 2 * floor - 2), (-0.3, 2 * floor + 2), (0.3, 2 * floor + 16)]
    traces = 0
    for strength, height in heights:
        paths = np.hypot(OFFSETS, height)[:, None]
        phase = (np.pi * 15 * (TIMES.values - 0.1 - paths / velocity)) ** 2
        traces = traces + strength * (1 - 2 * phase) * np.exp(-phase) / paths
    channels = [Channel(Station(f"{x}", (x, 9)), "H") for x in OFFSETS]
    return Gather.from_traces(Source("S", (0, 7)), channels, TIMES, traces)


@pytest.mark.parametrize(
    ("velocity", "floor", "has_ghosts"), [(1470, 130, True), (1530, 420, False), (1500, 105, True)]
)
def test_the_water_s_velocity_ghosts_and_depth_are_found(velocity, floor, has_ghosts):
    gathers = [in_water(velocity, floor, has_ghosts)]
    [shot], direct = near_traces(gathers, BAND), measure_direct_wave(gathers, BAND)
    assert (direct.velocity, direct.has_ghosts) == (pytest.approx(velocity, abs=8), has_ghosts)
    assert reflection_depth(shot, direct) == pytest.approx(floor, abs=3)


def test_the_lowest_usable_frequency_rises_with_the_noise(random):
    gather, lows = in_water(1500, 200, False), []
    for size in 1e-8, 3e-5:
        noise = size * random.standard_normal(gather.traces.shape).cumsum(axis=1)
        noise -= noise.mean(axis=1, keepdims=True)
        lows.append(signal_band([gather.updated(traces=gather.traces + noise)])[0])
    assert lows[0] < 3 < lows[1] < 10


def test_a_gradient_under_water_is_recovered_despite_bad_picks(random):
    """The times come from tracing circular rays under straight ones."""
    p = np.linspace(1 / 1850, 1 / 3200, 300)
    in_water, in_rock = np.sqrt(1 - (1500 * p) ** 2), np.sqrt(1 - (1800 * p) ** 2)
    offsets = 380 * 1500 * p / in_water + 2 * in_rock / (0.8 * p)
    times = np.minimum(
        380 / (1500 * in_water) + 2 * np.arccosh(1 / (1800 * p)) / 0.8, offsets / 1500
    )
    times[::15] += 0.5
    picks = Picks(times, np.tile([0, 10.0], (300, 1)), np.c_[offsets, np.full(300, 10)])
    velocity, [gradient] = fit_sediment(picks, np.full(300, 380), 1500, 0.05, np.zeros(1))
    assert (velocity, gradient) == pytest.approx((1800, 0.8), rel=0.03)


def test_a_gradient_between_boreholes_is_recovered():
    sources, stations = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 300, 20)] * 2))
    squared = 150**2 + (sources - stations) ** 2
    times = (
        0.02 + np.arccosh(1 + 4 * squared / (2 * (2000 + 2 * sources) * (2000 + 2 * stations))) / 2
    )
    picks = Picks(times, np.c_[0 * sources, sources], np.c_[150 + 0 * stations, stations])
    assert fit_gradient(picks, 0.01)[:2] == pytest.approx((2000, 2600), rel=0.002)


def write_line(path, data, water_depth=0.0):
    """Write 2-D synthetics as SEG-Y, with the spreading of point sources to a first order."""
    field, codes = segyio.TraceField, {"H": 11, "Z": 12, "E": 14}
    spec, times = segyio.spec(), data.gathers[0].times
    spec.format, spec.samples = 5, 1000 * times.values
    rows = [
        (n, g, c, t)
        for n, g in enumerate(data, 1)
        for c, t in zip(g.channels, g.traces, strict=True)
    ]
    spec.tracecount = len(rows)
    derivative = np.sqrt(2j * np.pi * np.fft.rfftfreq(2 * times.count))
    with segyio.create(path, spec) as file:
        for number, (record, gather, channel, trace) in enumerate(rows):
            trace = np.fft.irfft(np.fft.rfft(trace, 2 * times.count) * derivative)[: times.count]
            file.trace[number] = (trace / np.sqrt(times.values + times.interval)).astype(np.float32)
            (xs, zs), (xr, zr) = gather.source.position, channel.station.position
            tenths = {
                field.SourceX: xs,
                field.GroupX: xr,
                field.SourceDepth: zs,
                field.ReceiverGroupElevation: -zr,
                field.SourceWaterDepth: water_depth,
                field.GroupWaterDepth: water_depth,
            }
            file.header[number] = {key: round(10 * value) for key, value in tenths.items()} | {
                field.FieldRecord: record,
                field.TraceIdentificationCode: codes[channel.component],
                field.SourceGroupScalar: -10,
                field.ElevationScalar: -10,
                field.TRACE_SAMPLE_INTERVAL: round(1e6 * times.interval),
            }


def initialised(folder, model, survey, water_depth=0.0):
    with st.Solver(survey) as solver:
        write_line(folder / "line.sgy", solver.forward(model), water_depth)
    assert main(["init", str(folder / "line.sgy"), "--out", str(folder)]) == 0
    return tomllib.loads((folder / "seistomo.toml").read_text())


def sea(physics="acoustic"):
    x, z = np.arange(0, 1601.0, 10), np.arange(0, 601.0, 10)
    lens = 150 * np.exp(-((x[:, None] - 800) ** 2) / 200**2 - (z - 300) ** 2 / 60**2)
    vp = 1750 + 1.2 * np.maximum(z - 145, 0) + lens
    values = {"vp": vp, "rho": gardner_density(vp)} | (
        {"vs": vp / 2} if physics == "elastic" else {}
    )
    return with_water(st.Model(physics, {"x": x, "depth": z}, values), 145.0, 1490.0)


@pytest.mark.slow
def test_nodes_are_inverted_by_reciprocity_under_fixed_water_and_then_migrated(tmp_path, measured):
    truth, shots = sea(), [(x, 8) for x in range(20, 1581, 30)]
    nodes = [(x, 144) for x in range(200, 1401, 150)]
    config = initialised(tmp_path, truth, st.Survey(shots, nodes, st.Wavelet.ricker(8), 1.4, 0.004))
    assert config["data"]["reciprocity"]
    found = [
        config["model"][key] for key in ("bathymetry", "water_velocity", "free_surface", "rho")
    ]
    assert found == [144, pytest.approx(1490, abs=10), True, "gardner"]
    command = [str(tmp_path / "seistomo.toml"), "--out", str(tmp_path)]
    assert main(["invert", *command]) == 0
    start, final = st.load(command[0]).model, st.Model.read(tmp_path / "model.h5")
    region = {"x": np.arange(400, 1200, 10), "depth": np.arange(170, 400, 10)}
    true, before, after = (each.to_xarray()["vp"].interp(region) for each in (truth, start, final))
    assert measured(error(after, true)) < 0.6 * error(before, true)
    assert np.ptp(final["vp"][:, final.coordinates["depth"] < 125]) < 1e-9
    stored = st.load(command[0], {"model.file": tmp_path / "model.h5"}).model
    np.testing.assert_allclose(stored["vp"], final["vp"])
    assert main(["migrate", *command, "--set", f"model.file={tmp_path / 'model.h5'}"]) == 0


@pytest.mark.slow
@pytest.mark.parametrize(("components", "physics"), [("HZ", "acoustic"), ("EZ", "elastic")])
def test_an_ocean_bottom_cable_uses_its_hydrophones_if_it_has_any(components, physics, tmp_path):
    shots, cable = [(x, 8) for x in range(200, 1401, 400)], [(x, 145) for x in range(50, 1551, 25)]
    survey = st.Survey(shots, cable, st.Wavelet.ricker(6), 1.4, 0.004, components=list(components))
    config = initialised(tmp_path, sea("elastic"), survey, 145.0)
    assert (config["model"]["physics"], config["model"]["bathymetry"]) == (physics, 145)
    assert config["model"]["water_velocity"] == pytest.approx(1490, abs=10)
    assert {each.source.force for each in st.load(tmp_path / "seistomo.toml").data()} == {None}


@pytest.mark.slow
@pytest.mark.parametrize("is_crosshole", [True, False])
def test_a_survey_in_a_borehole_starts_from_its_first_breaks(is_crosshole, tmp_path, measured):
    truth = st.Model(
        "acoustic", {"x": [0, 400], "depth": [0, 500]}, {"vp": [2000, 2750]}, not is_crosshole
    )
    levels = range(200, 451, 10)
    shots = (
        [(150, z) for z in levels[::5]] if is_crosshole else [(x, 6) for x in range(20, 251, 45)]
    )
    survey = st.Survey(shots, [(300, z) for z in levels], st.Wavelet.ricker(40), 0.4, 0.001)
    config = initialised(tmp_path, truth, survey)
    start = (
        st.load(tmp_path / "seistomo.toml").model.to_xarray()["vp"].isel(x=0).interp(depth=levels)
    )
    assert measured(error(start, 2000 + 1.5 * np.array(levels))) < 0.04
    assert "bathymetry" not in config["model"]
    assert is_crosshole or config["model"]["free_surface"]
