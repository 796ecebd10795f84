"""Tests of the exports for GIS and CAD. Other libraries read them, and find a known point."""

import csv
from dataclasses import replace

import ezdxf
import numpy as np
import pytest
import rasterio
import xarray
from pyproj import CRS, Geod, Transformer

import seistomo as st
from seistomo._app.cli.main import main
from seistomo.model import Georeference, InvestigationDepth

X, DEPTH = np.arange(0, 101.0, 2), np.arange(0, 21.0)
LINE = st.Model(
    "elastic",
    {"x": X, "depth": DEPTH},
    {"vs": 200 + X[:, None] + 10 * DEPTH, "vp": 1000, "rho": 1800},
    topography=st.Topography({"x": [0, 100]}, [600, 610]),
    georeference=Georeference("EPSG:32632", (456_000, 6_712_000), 30),
    investigation_depth=InvestigationDepth({"x": [0, 100]}, [12, 12]),
)
EASTING, NORTHING = 456_020, 6_712_000 + 20 * 3**0.5
"""The place of x = 40 m. The ground is at 604 m there, and vs is 290 m/s at a depth of 5 m."""


def volume(**options):
    """Return a 3-D model whose vs tells x, y and depth apart."""
    axes = {"x": np.arange(-5, 6.0) * 1000, "y": np.arange(-4, 5.0) * 1000, "depth": [0, 500, 1000]}
    x, y, depth = np.meshgrid(*axes.values(), indexing="ij")
    reached = InvestigationDepth({"x": [0, 1], "y": [0, 1]}, np.full((2, 2), 700))
    parameters = {"vs": 2000 + x / 100 + y / 10 + depth / 2, "vp": 6000, "rho": 2500}
    return st.Model("elastic", axes, parameters, investigation_depth=reached, **options)


def test_a_stored_model_keeps_its_place_and_its_mark(tmp_path, caplog):
    LINE.save(tmp_path / "model.h5")
    with xarray.open_dataset(tmp_path / "model.h5", engine="h5netcdf") as dataset:
        assert dataset["below_investigation"].sel(x=40, depth=[12, 13]).values.tolist() == [0, 1]
        copies = [st.Model.from_xarray(each) for each in (dataset, LINE.to_xarray())]
    for copy in *copies, st.Model.read(tmp_path / "model.h5"):
        assert copy.georeference == LINE.georeference
        np.testing.assert_allclose(copy.investigation_depth.depth, 12)
    assert not caplog.text


def test_csv_has_every_sample_on_the_map(tmp_path):
    LINE.export(tmp_path / "a.csv", std={"vs": 0.1 * LINE["vs"]})
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    [row] = (each for each in rows if (each["x"], each["depth"]) == ("40", "5"))
    expected = {"easting": EASTING, "northing": NORTHING, "elevation": 599, "vs": 290, "vs_std": 29}
    assert {key: float(row[key]) for key in expected} == pytest.approx(expected, abs=1e-3)
    assert len(rows) == 51 * 21
    assert sum(int(each["below_investigation"]) for each in rows) == 51 * 8


def test_netcdf_has_its_coordinate_system(tmp_path):
    LINE.export(tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as dataset:
        point = dataset["vs"].sel(x=40, depth=5)
        found = [point, point.easting, point.northing, point.elevation]
        assert [each.item() for each in found] == pytest.approx(
            [290, EASTING, NORTHING, 599], abs=1e-6
        )
        assert CRS.from_cf(dataset[point.grid_mapping].attrs).to_epsg() == 32632
        assert dataset["below_investigation"].sum() == 51 * 8


def test_a_geotiff_section_lies_in_x_and_elevation(tmp_path):
    LINE.export(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        samples = file.sample([(40, 599), (40, 589), (40, 607)])
        point, deep, air = (dict(zip(file.descriptions, each, strict=True)) for each in samples)
        assert file.tags()["map_crs"] == "EPSG:32632"
    assert (point["vs"], point["below_investigation"]) == (290, 0)
    assert (deep["vs"], deep["below_investigation"]) == (390, 1)
    assert np.isnan(air["vs"])


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
def test_gdal_places_a_volume_in_its_projected_system(suffix, tmp_path):
    volume(georeference=Georeference("EPSG:2056")).export(file := tmp_path / f"a{suffix}", "vs")
    with rasterio.open(file if suffix == ".tif" else f"netcdf:{file}:vs") as raster:
        assert raster.crs.to_epsg() == 2056
        assert next(raster.sample([(3000, -2000)])).tolist() == [1830, 2080, 2330]


def test_gdal_places_a_geographic_volume_by_latitude_and_longitude(tmp_path):
    model = volume(centre=(46.2, 7.6))
    longitude, latitude, _ = Geod(ellps="WGS84").fwd(7.6, 46.2, np.degrees(np.arctan2(4, 3)), 5000)
    model.export(tmp_path / "a.tif", "vs")
    with rasterio.open(tmp_path / "a.tif") as file:
        point = Transformer.from_crs(4326, file.crs.to_wkt()).transform(latitude, longitude)
        assert point == pytest.approx((4000, 3000), abs=0.01)
        assert next(file.sample([point]))[0] == 2340
    model.export(tmp_path / "a.nc")
    with xarray.open_dataset(tmp_path / "a.nc") as dataset:
        column = dataset.interp(latitude=latitude, longitude=longitude - 0.02)
        assert column["below_investigation"].values.tolist() == [0, 0, 1]
        assert CRS.from_cf(dataset["crs"].attrs).to_epsg() == 4326


def test_dxf_contours_pass_through_the_known_point(tmp_path):
    LINE.export(tmp_path / "a.dxf", "vs", levels=[290, 380])
    drawing = ezdxf.readfile(tmp_path / "a.dxf")
    assert not drawing.audit().has_errors
    lines = {each.dxf.layer: np.array(list(each.points())) for each in drawing.modelspace()}
    assert np.linalg.norm(lines["vs_290"] - [EASTING, NORTHING, 599], axis=1).min() < 1e-6
    # vs is 380 m/s at a depth of 12 m where x is 60 m, and deeper before that.
    assert lines["vs_380_below_investigation"][:, 0].max() == pytest.approx(456_030, abs=1.01)
    assert lines["vs_380"][:, 0].min() == pytest.approx(456_030, abs=1.01)
    [flat] = drawing.layout("Section").query('LWPOLYLINE[layer=="vs_290"]')
    assert np.linalg.norm(np.array(flat.get_points("xy")) - [40, 599], axis=1).min() < 1e-6


def test_the_command_writes_logs_and_a_file_for_each_field(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    LINE.save("line.h5")
    assert main(["export", "line.h5", "log.csv", "--at", str(EASTING), str(NORTHING)]) == 0
    log = np.genfromtxt("log.csv", delimiter=",", names=True)
    assert (log["elevation"][5], log["vs"][5], log["below_investigation"].sum()) == (599, 290, 8)
    assert main(["export", "line.h5", "a.dxf", "--parameter", "vs", "--levels", "0.3"]) == 2
    assert "vs is 200 to 500" in capsys.readouterr().err
    volume().save("volume.h5")
    assert main(["export", "volume.h5", "a.tif"]) == main(["export", "volume.h5", "a.dxf"]) == 0
    names = {each.stem for each in tmp_path.glob("*.tif")}
    assert names == {"a_vs", "a_vp", "a_rho", "a_below_investigation"}


@pytest.mark.parametrize(
    ("crs", "cause"), [("EPSG:4326", "degree"), ("EPSG:2227", "foot"), ("UTM", "no known")]
)
def test_a_coordinate_system_that_is_not_in_metres_is_refused(crs, cause):
    with pytest.raises(st.InputError, match=cause):
        replace(LINE.georeference, crs=crs)
