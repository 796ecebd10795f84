"""The spreading of reflected waves, reciprocity, and the sea floor of a config."""

import numpy as np
import pytest

import seistomo as st
from seistomo.model import with_water
from seistomo.processing import point_to_line, reciprocal_gathers
from surveys import error

LAYERS = {"vp": [1500, 1500, 2100, 2100, 2900, 2900, 3600, 3600]}
DEPTHS = [0, 150, 150, 400, 400, 750, 750, 800]


@pytest.mark.slow
def test_reflections_from_a_point_source_become_those_from_a_line(measured):
    """Each reflection of a 3-D run is compared with that of a 2-D run."""
    pulse, gathers = st.Wavelet.ricker(20, 0.0), []
    for y, lateral in ((0,), {"y": [-100, 100]}), ((), {}):
        model = st.Model("acoustic", {"x": [0, 400], **lateral, "depth": DEPTHS}, LAYERS, False)
        survey = st.Survey([(100, *y, 0)], [(250, *y, 0), (350, *y, 0)], pulse, 0.8, 0.002)
        with st.Solver(survey, spacing=8.0) as solver:
            gathers += solver.forward(model)
    point, line = gathers
    reflected = point_to_line(point, profile=np.c_[DEPTHS, LAYERS["vp"]]).traces
    times = line.times.values
    for arrival in 0.455, 0.69:
        window = abs(times - arrival) < 0.06
        assert measured(error(reflected[:, window], line.traces[:, window])) < 0.1
        assert error(point_to_line(point).traces[:, window], line.traces[:, window]) > 0.5


def test_receiver_gathers_are_what_sources_at_the_nodes_give(measured):
    values = {"vp": [1500, 1500, 2100, 2400], "rho": [1000, 1000, 2000, 2100]}
    model = st.Model("acoustic", {"x": [0, 400], "depth": [0, 100, 100, 200]}, values)
    shots, nodes = [(x, 8) for x in range(20, 400, 70)], [(130, 99), (290, 99)]
    with st.Solver(st.Survey(shots, nodes, st.Wavelet.ricker(15), 0.4, 0.004), 8.0) as solver:
        found = reciprocal_gathers(solver.forward(model).gathers)
        exchanged = st.Survey(nodes, shots, st.Wavelet.ricker(15), 0.4, 0.004)
        expected = np.asarray(solver.with_survey(exchanged).forward(model))[:, :, 0]
    assert [each.source.position for each in found] == nodes
    assert measured(error(np.array([each.traces for each in found]), expected)) < 1e-4


@pytest.mark.parametrize("table", ["x,depth\n0,5\n60,11\n", "x,elevation\n0,-5\n60,-11\n"])
@pytest.mark.parametrize("physics", ["acoustic", "elastic"])
def test_a_bathymetry_puts_water_above_its_floor(line, table, physics):
    (line.folder / "floor.csv").write_text(table)
    keys = {"physics": physics, "bathymetry": line.folder / "floor.csv", "vp": 2500, "vs": 900}
    keys |= {"rho": "gardner", "water_velocity": 1480, "sampling": 0.5}
    model = line.load({f"model.{key}": value for key, value in keys.items()}).model
    x, depth = np.ix_(*model.coordinates.values())
    height = np.broadcast_to(5 + x / 10 - depth, model.shape)
    for name, in_water, in_rock in ("vp", 1480, 2500), ("rho", 1000, 310 * 2500**0.25):
        np.testing.assert_allclose(model[name][height > 0.3], in_water)
        np.testing.assert_allclose(model[name][height < -0.3], in_rock)
    thickness = np.trapezoid((2500 - model["vp"]) / 1020, depth)
    np.testing.assert_allclose(
        thickness, 5 + x.ravel() / 10, atol=1e-6 if physics == "acoustic" else 0.26
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"model.bathymetry": 50},
            "puts the sea floor 50 to 50 m deep, and the model spans 0 to 20",
        ),
        ({"model.bathymetry": -5}, "Check its sign"),
        ({"model.water_velocity": 1500}, "model.water_velocity needs model.bathymetry"),
        ({"model.bathymetry": 5, "model.physics": "sh"}, "Water carries no SH waves"),
    ],
)
def test_an_impossible_sea_is_refused(line, keys, message):
    with pytest.raises(st.InputError, match=message):
        line.load({"model.physics": "acoustic", "model.vp": 2000} | keys)


@pytest.mark.parametrize(("floor", "is_suspect"), [(0.19, True), (190.0, False)])
def test_a_floor_that_looks_like_kilometres_draws_a_warning(floor, is_suspect, caplog):
    rock = st.Model("acoustic", {"x": [0, 5000], "depth": [0, 2000]}, {"vp": 2500.0})
    with_water(rock, floor)
    assert ("kilometres" in caplog.text) == is_suspect
