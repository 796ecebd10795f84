"""Tests of the report's contents, of site.csv, and of the page for quality control."""

import html
import json
import re

import numpy as np
import pytest

import seistomo as st

PROJECT = """
[report]
title = "Bridge <3>"
client = "Roads & Rail"
date = 2027-01-05

[site]
velocity = 150
boreholes = [{ name = "BH<1>", file = "log.csv", x = 30 }]
"""
STAGES = "inversion.stages=[{band=[0, 15], iterations=2}]"


def test_the_report_has_its_parts_in_order_and_assess_completes_the_site(line, no_report_images):
    (line.folder / "log.csv").write_text("top,bottom,vs\n0,6,210\n")
    config = line.observe().folder / "line.toml"
    config.write_text(config.read_text() + PROJECT)
    settings = STAGES, "model.sampling=2.5", "assess.probes=2", "model.elevation=612"
    settings += ("model.on_map={origin=[1000, 2000], azimuth=0}",)
    settings += "data.time_corrections={S2=0.0005}", "data.coupling={R3=1.25}"

    def site():
        return np.genfromtxt("out/site.csv", delimiter=",", names=True, dtype=float)

    assert line.run("invert", *settings) == 0
    assert np.isnan(site()["vs30_std"]).all()
    assert site()["vs30"] == pytest.approx(205, abs=6)
    assert set(site()["elevation"]) == {612}
    assert site()["northing"] == pytest.approx(2000 + site()["x"])
    assert {each["value"] for each in line.summary()["corrections"]} == {0.0005, 1.25}
    for command in "assess", "invert":  # A finished inversion that is run again keeps its errors.
        assert line.run(command, *settings) == 0
        assert (site()["vs30_std"] > 0).all()
        assert line.summary()["verdict"]["level"] == "good"
        page = (line.folder / "out/report.html").read_text()
        headings = "Verdict: good, Model, Site, Boreholes, Small-strain moduli, Uncertainty"
        assert re.findall("<h2>(.*)</h2>", page) == [*headings.split(", "), "Evidence", "Method"]
        assert "Standard deviation (m/s)" in page
    for text in (
        "Bridge <3>",
        "Roads & Rail",
        "2027-01-05",
        "BH<1>",
        "S2: 0.5 ms earlier",
        "R3: divided by 1.25",
    ):
        assert html.escape(text) in page


def test_a_borehole_outside_the_model_is_refused_before_the_inversion(line, capsys):
    (line.folder / "log.csv").write_text("depth,vs\n0,210\n")
    assert line.observe().run("invert", "site.boreholes=[{file='log.csv', x=300}]") == 2
    assert "borehole log: x = 300 m lies outside" in capsys.readouterr().err
    assert not (line.folder / "out").exists()


def test_what_is_ticked_on_the_quality_control_page_is_left_out(line, no_report_images):
    assert line.observe().run("invert", STAGES) == 0
    page = (line.folder / "out/qc/index.html").read_text()
    boxes = re.findall(r"""checkbox" data-keys='(.*?)'> (Source \w+|R\d)""", page)
    ticked = [next(keys for keys, label in boxes if label == name) for name in ("R4", "Source S3")]
    problem = line.load({"data.exclude": [key for keys in ticked for key in json.loads(keys)]})
    left = {g.source.name: {c.station.name for c in g.channels} for g in problem.data()}
    assert set(left) == {"S1", "S2"}
    assert left["S2"] - left["S1"] == {"R4"}
    assert len(list((line.folder / "out/qc/gathers").iterdir())) == 3


def test_figures_hatch_what_lies_below_the_depth_of_investigation():
    from matplotlib.figure import Figure

    reached = st.model.InvestigationDepth({"x": [0, 60]}, [6, 12])
    surface = st.Topography({"x": [0, 60]}, [100, 106])
    model = st.Model(
        "sh",
        {"x": [0, 30, 60], "depth": [0, 20]},
        {"vs": 200, "rho": 1800},
        topography=surface,
        investigation_depth=reached,
    )
    for axes in (
        model.plot("vs", Figure().subplots()),
        st.plot.plot_model(model, figure=Figure()).axes[0],
    ):
        [hatched] = (each.get_paths()[0] for each in axes.collections if each.get_hatch())
        assert hatched.contains_points([(30, 93.5), (30, 94.5)]).tolist() == [True, False]
