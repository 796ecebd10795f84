"""Published Earth models are read, and models are exported for other programs."""

import numpy as np
import pytest
import xarray

import seistomo
from seistomo.model.empirical import fill_missing_parameters
from seistomo.model.geography import Projection
from seistomo.model.topography import Topography

BOX = {"physics": "elastic", "x": [-6e4, 6e4], "y": [-4e4, 4e4], "depth": [0, 4e4]}


@pytest.mark.parametrize(
    ("name", "crust", "mantle"), [("ak135.tvel", 3460, 4480), ("prem.nd", 3200, 4484)]
)
def test_taup_models_are_read_in_si_units(shared, line, name, crust, mantle):
    section = {
        "physics": "sh",
        "x": [0, 1e5],
        "depth": [0, 6e4],
        "sampling": 2e3,
        "file": shared / "data/emc_and_1d_models" / name,
    }
    assert line.load({"model": section}).model["vs"][0, [2, 19]] == pytest.approx(
        [crust, mantle], abs=5
    )


def test_an_emc_model_is_interpolated_as_xarray_does_it(shared, line, caplog):
    caplog.set_level("INFO")
    file = shared / "data/emc_and_1d_models/emc-jnp-PNW10-S_kmps.nc"
    model = line.load({"model": BOX | {"file": file, "centre": [45, -122]}}).model
    x, y, depth = model.coordinates.values()
    latitude, longitude = Projection((45, -122)).geographic(x[3], y[-2])
    with xarray.open_dataset(file) as theirs:
        column = theirs.vs.interp(latitude=latitude, longitude=longitude, depth=depth / 1e3)
    assert model["vs"][3, -2] == pytest.approx(1e3 * column.values, rel=1e-6)
    assert "has no rho: it is found from vp by the Nafe-Drake curve" in caplog.text
    with pytest.raises(seistomo.InputError, match=r"none of the model\. Check model\.centre"):
        line.load({"model": BOX | {"file": file, "centre": [45, 122]}})


def test_brochers_relations_give_the_rocks_of_ak135():
    """They give its upper and lower crust, to the few per cent by which rocks scatter."""
    vp, vs, rho = np.array([[5800.0, 6500], [3460, 3850], [2720, 2920]])
    assert fill_missing_parameters({"vs": vs})[0]["vp"] == pytest.approx(vp, rel=0.03)
    assert fill_missing_parameters({"vp": vp})[0]["vs"] == pytest.approx(vs, rel=0.03)
    assert fill_missing_parameters({"vp": vp})[0]["rho"] == pytest.approx(rho, rel=0.04)


def linear_velocity(x, y, depth):
    """Return a velocity that is linear along each axis, so that interpolation is exact."""
    return 3000 + 0.002 * x[:, None, None] - 0.005 * y[:, None] + 0.02 * depth


@pytest.fixture
def model():
    axes = {a: np.linspace(*BOX[a], n) for a, n in (("x", 13), ("y", 9), ("depth", 5))}
    vs = linear_velocity(*axes.values())
    return seistomo.Model("elastic", axes, {"vp": 2 * vs, "vs": vs, "rho": 2700}, centre=(-40, 180))


def test_an_export_to_emc_opens_in_xarray_and_is_read_back(model, line):
    """The model straddles the date line."""
    model.export("model.nc")
    with xarray.open_dataset("model.nc") as file:
        assert file.vs.dims == ("depth", "latitude", "longitude")
        at_the_centre = file.vs.interp(latitude=-40, longitude=180, depth=10).item()
        assert (at_the_centre, file.vs.units) == (pytest.approx(3.2, rel=1e-4), "km.s-1")
    inner = {"x": [-4e4, 4e4], "y": [-2e4, 2e4], "file": "model.nc", "centre": [-40, -180]}
    back = line.load({"model": BOX | inner}).model
    np.testing.assert_allclose(back["vs"], linear_velocity(*back.coordinates.values()), rtol=1e-4)


def test_an_export_to_vtk_runs_along_x_first_and_upward(model, tmp_path):
    model.export(tmp_path / "model.vtk")
    content = (tmp_path / "model.vtk").read_bytes()
    assert b"DATASET RECTILINEAR_GRID\nDIMENSIONS 13 9 5\n" in content
    x, y, z = (
        np.frombuffer(content.split(f"{axis}_COORDINATES {n} double\n".encode())[1], ">f8", n)
        for axis, n in zip("XYZ", (13, 9, 5), strict=True)
    )
    vs = np.frombuffer(content.split(b"vs 1 585 float\n")[1], ">f4", 585).reshape(5, 9, 13)
    assert z[0] == -4e4
    np.testing.assert_allclose(vs.T, linear_velocity(x, y, -z), rtol=1e-6)


def test_an_export_with_topography_reads_back_at_the_same_depths(model, line):
    x, y = model.coordinates["x"], model.coordinates["y"]
    heights = 2000 + 0.02 * x[:, None] + 0 * y
    depth = np.linspace(0, 4e4, 81)
    vs = linear_velocity(x, y, depth)
    arrays, surface = {"vp": 2 * vs, "vs": vs, "rho": 2700}, Topography({"x": x, "y": y}, heights)
    axes = {"x": x, "y": y, "depth": depth}
    seistomo.Model("elastic", axes, arrays, centre=(10, 20), topography=surface).export("model.nc")
    rows = np.c_[np.repeat(x, len(y)), np.tile(y, len(x)), heights.ravel()]
    np.savetxt("ground.csv", rows, delimiter=",", header="x,y,elevation", comments="")
    inner = {"x": [-4e4, 4e4], "y": [-2e4, 2e4], "depth": [0, 3e4], "centre": [10, 20]}
    back = line.load(
        {"model": BOX | inner | {"file": "model.nc", "topography": "ground.csv"}}
    ).model
    error = abs(back["vs"] - linear_velocity(*back.coordinates.values()))
    assert np.quantile(error, 0.95) < 1  # Unshifted, it would be 40 m/s.


@pytest.mark.parametrize(
    ("unit", "title", "shift"),
    [
        ("kilometer", "depth below Earth surface", 0),
        ("km (bsl)", "depth", 1000),
        ("km", "depth below sea level", 1000),
    ],
)
def test_emc_s_depths_count_from_the_datum_that_they_name(line, unit, title, shift):
    depth, degrees = np.linspace(0, 50, 11), np.array([-1.0, 1.0])
    vs = np.broadcast_to((3 + 0.02 * depth)[:, None, None], (11, 2, 2))
    xarray.Dataset(
        {"vs": (("depth", "latitude", "longitude"), vs, {"units": "kilometers per second"})},
        {
            "depth": ("depth", depth, {"units": unit, "long_name": title}),
            "latitude": degrees,
            "longitude": degrees,
        },
    ).to_netcdf("emc.nc", engine="h5netcdf")
    model = line.load(
        {"model": BOX | {"file": "emc.nc", "centre": [0, 0], "elevation": 1000}}
    ).model
    found = np.interp(11_000, model.coordinates["depth"], model["vs"][0, 0])
    assert found == pytest.approx(3000 + 0.02 * (11_000 - shift))
