"""Tests of Vs30, the site classes, the moduli and velocity logs, against their definitions."""

import csv

import numpy as np
import pytest

import seistomo as st
from seistomo.model import Georeference, InvestigationDepth
from seistomo.site import (
    depth_to_velocity,
    elastic_moduli,
    eurocode8_class,
    nehrp_class,
    read_borehole,
    site_table,
    velocity_log,
    vs30,
)
from seistomo.site.logs import compare


def layers(thicknesses, velocities, base=40, **options):
    """Return a model of horizontal layers over a half-space."""
    depth = np.r_[0, np.repeat(np.cumsum(thicknesses), 2), base]
    parameters = {"vs": np.repeat(velocities, 2), "rho": 1800}
    return st.Model("sh", {"x": [0, 50, 100], "depth": depth}, parameters, **options)


@pytest.mark.parametrize("base", [18, 30, 33, 80])
def test_vs30_is_the_harmonic_mean_wherever_the_model_ends(base):
    model = layers([4, 11], [140, 290, 720], base)
    assert vs30(model) == pytest.approx(30 / (4 / 140 + 11 / 290 + 15 / 720))


def test_vs30_and_the_depth_to_a_velocity_in_a_linear_gradient():
    depth = np.linspace(0, 41, 165)
    model = st.Model("sh", {"x": [0, 1], "depth": depth}, {"vs": 150 + 20 * depth, "rho": 1800})
    assert vs30(model) == pytest.approx(30 * 20 / np.log(750 / 150), rel=2e-4)
    assert depth_to_velocity(model, 761) == pytest.approx(30.55)
    assert depth_to_velocity(model, 100) == pytest.approx(0)
    assert np.isnan(depth_to_velocity(model, 1000)).all()


@pytest.mark.parametrize(
    ("thickness", "velocities", "nehrp", "eurocode"),
    [
        (3, (900, 1900), "A", "A"),
        (2, (300, 1000), "B", "A"),
        (12, (500, 1000), "C", "B"),
        (12, (250, 1000), "C", "E"),
        (25, (250, 1000), "D", "C"),
        (12, (250, 700), "C", "B"),
        (25, (140, 300), "E", "D"),
    ],
)
def test_the_classes_follow_the_codes(thickness, velocities, nehrp, eurocode):
    model = layers([thickness], velocities)
    assert (nehrp_class(vs30(model))[0], eurocode8_class(model)[0]) == (nehrp, eurocode)


def test_the_moduli_are_those_of_a_poisson_solid_and_of_water():
    parameters = {"vp": [1500, 300 * 3**0.5], "vs": [0, 300], "rho": [1000, 2000]}
    found = elastic_moduli(st.Model("elastic", {"x": [0, 1], "depth": [0, 1]}, parameters))
    expected = {
        "poisson_ratio": [0.5, 0.25],
        "shear_modulus": [0, 1.8e8],
        "youngs_modulus": [0, 2.5 * 1.8e8],
        "bulk_modulus": [2.25e9, 5 / 3 * 1.8e8],
    }
    for name, values in expected.items():
        assert found[name][0] == pytest.approx(values)


def test_the_table_says_how_much_of_vs30_the_data_did_not_reach(tmp_path):
    reached = InvestigationDepth({"x": [0, 50, 100]}, [0, 20, 35])
    place = Georeference(origin=(500_000, 6_000_000), azimuth=0, elevation=612)
    model = layers([10], [150, 600], investigation_depth=reached, georeference=place)
    site_table(model, 500).save(tmp_path / "site.csv")
    rows = list(csv.DictReader((tmp_path / "site.csv").read_text().splitlines()))
    assert [float(row["unreached_fraction"]) for row in rows] == pytest.approx(
        [1, 1 / 6, 0], abs=1e-6
    )
    assert [row["vs30_extrapolated"] for row in rows] == ["1", "1", "0"]
    expected = {"easting": "500000", "northing": "6000050", "elevation": "612", "vs30": "300"}
    expected |= {"vs30_std": "", "depth_to_velocity": "10", "investigation_depth": "20"}
    assert rows[1].items() >= expected.items()


def test_a_log_is_taken_at_a_point_of_the_line_or_of_the_map():
    place = Georeference(origin=(1000, 2000), azimuth=180)
    surface = st.Topography({"x": [0, 100]}, [50, 60])
    coordinates, parameters = {"x": [0, 100], "depth": [0, 10]}, {"vs": [[100], [300]], "rho": 1}
    model = st.Model("sh", coordinates, parameters, topography=surface, georeference=place)
    for point in (25,), (1003, 1975):
        log = velocity_log(model, *point)
        assert (log["vs"].tolist(), log["elevation"].tolist()) == ([150, 150], [52.5, 42.5])
    with pytest.raises(st.InputError, match="x = 120 m lies outside"):
        velocity_log(model, 120)
    with pytest.raises(st.InputError, match="from the model's line"):
        velocity_log(model, 25, 3)


@pytest.mark.parametrize(
    "text",
    [
        "depth,vs\n0,165\n10,165\n10,660\n20,660\n",
        "Top (m);Bottom (m);Vs (km/s);Soil\n0;10;0,165;clay\n10;20,0;0,66;gravel\n",
    ],
)
def test_a_borehole_is_read_as_points_or_as_layers(text, tmp_path):
    (tmp_path / "BH1.csv").write_text(text)
    borehole = read_borehole(tmp_path / "BH1.csv", 30)
    assert (borehole.name, borehole.depth.tolist()) == ("BH1", [0, 10, 10, 20])
    assert borehole.velocities["vs"] == pytest.approx([165, 165, 660, 660])
    depth = np.arange(0.5, 40)
    parameters = {"vs": np.where(depth < 10, 150, 600), "rho": 1800}
    model = st.Model("sh", {"x": [0, 50], "depth": depth}, parameters)
    assert compare(model, borehole) == pytest.approx({"vs": np.log(1.1)})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depth,vs\n0,0.2\n5,0.4\n", "km/s"),
        ("depth,vs\n-1,200\n-5,400\n", "row 3: the depth is less"),
        ("depth,vs\n1,-999\n5,400\n", "row 2: a velocity is not positive"),
        ("top,vs\n0,200\n", "bottom is empty"),
        ("depth,n\n0,12\n", "vs or vp"),
    ],
)
def test_a_faulty_borehole_is_refused(text, message, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(st.InputError, match=rf"log\.csv.*{message}"):
        read_borehole(tmp_path / "log.csv", 0)
