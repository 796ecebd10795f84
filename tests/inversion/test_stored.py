"""Files that a release wrote still open, and inversions that it left unfinished still resume.

The samples are described in stored/README.md. They are never written again.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import seistomo
from seistomo.inversion.folder import Folder
from seistomo.model import Georeference, Model
from seistomo.model.files import read_standard_deviations
from surveys import main

STORED = Path(__file__).parents[1] / "stored"
VERSION_1 = STORED / "v1"
VERSION_2 = STORED / "v2"


def test_a_model_of_version_1():
    model = seistomo.Model.read(VERSION_1 / "model.h5")
    assert (model.physics, model.free_surface, model.centre) == ("elastic", False, (46.2, 7.6))
    assert {axis: values.tolist() for axis, values in model.coordinates.items()} == {
        "x": [0, 10],
        "y": [0, 5, 20],
        "depth": [0, 2, 2, 9],
    }
    np.testing.assert_array_equal(model["vs"], 200 + np.arange(24).reshape(2, 3, 4))
    assert (model["vp"].max(), model["rho"].min()) == (500, 1800)


def test_a_state_of_version_1():
    from seistomo.inversion.state import State

    state = State.read(VERSION_1 / "state.h5")
    assert [(line.stage, line.iteration) for line in state.history] == [(1, 0), (1, 1), (1, 2)]
    assert [array.shape for array in (state.x, state.illumination, *state.optimiser.pairs[1])] == [
        (1, 13, 5),
        (13, 5),
        (1, 13, 5),
        (1, 13, 5),
    ]
    np.testing.assert_allclose(sum(s for s, _ in state.optimiser.pairs), state.x, atol=1e-15)


def test_a_gradient_of_version_1():
    with xarray.open_dataset(VERSION_1 / "gradient.h5", engine="h5netcdf") as stored:
        assert (stored.misfit, stored.vs.units) == (1.5, "misfit/(m/s)")
        assert stored.vs.sel(x=10).values.tolist() == [3, 4, 5]
    with pytest.raises(seistomo.InputError, match="holds a gradient, not a model"):
        seistomo.Model.read(VERSION_1 / "gradient.h5")


def test_a_model_of_version_2():
    model = seistomo.Model.read(VERSION_2 / "model.h5")
    assert (model["qs"][1].tolist(), model.q_frequency) == ([10, 20, 30], 25)
    assert model.topography.coordinates["x"].tolist() == [0, 4, 10]
    assert model.topography.elevation.tolist() == [100, 101, 99.5]


def test_the_files_of_version_3():
    model = seistomo.Model.read(STORED / "v3/model.h5")
    assert (model["vsv"][0].tolist(), model["vsh"][0].tolist()) == ([200, 300], [210, 330])
    assert (model["epsilon"].max(), model["tilt"].min()) == (0.1, -20)
    with xarray.open_dataset(STORED / "v3/gradient.h5", engine="h5netcdf") as stored:
        assert (stored.format_version, stored.tilt.units) == (3, "misfit/(degrees)")
    with xarray.open_dataset(STORED / "v3/uncertainty.h5", engine="h5netcdf") as stored:
        assert (stored.gamma_std <= stored.gamma_prior_std).all()
        assert abs(stored.vs_gamma_correlation).max() <= 1


def test_a_model_of_version_4():
    model = seistomo.Model.read(STORED / "v4/model.h5")
    assert (model.earth, model.centre) == ("sphere", (-17.5, 179.5))
    np.testing.assert_array_equal(model["vs"], 4000 + np.arange(24).reshape(2, 3, 4))


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    with h5py.File(shutil.copy(VERSION_1 / "model.h5", tmp_path), "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(seistomo.InputError, match=r"version 99.*Upgrade"):
        seistomo.Model.read(tmp_path / "model.h5")


def test_a_gradient_of_version_2():
    with xarray.open_dataset(VERSION_2 / "gradient.h5", engine="h5netcdf") as stored:
        assert (stored.format_version, stored.vs.units) == (2, "misfit/(m/s)")
        assert stored.misfit == pytest.approx(0.092511, rel=1e-4)
        assert stored.elevation.values.tolist() == [100, 102, 100.5]
        for name in ("vp", "vs", "rho", "qp", "qs"):
            assert stored[name].dims == ("x", "depth")
            assert abs(stored[name]).max() > 0


@pytest.mark.parametrize(("version", "parameters"), [(1, ["vs"]), (2, ["vp", "vs"])])
def test_an_uncertainty_file(version, parameters):
    with xarray.open_dataset(STORED / f"v{version}/uncertainty.h5", engine="h5netcdf") as stored:
        assert stored.format_version == version
        assert ("elevation" in stored) == ("vp_vs_correlation" in stored) == (version == 2)
        assert stored.eigenvalues.max() > 1
        for name in parameters:
            posterior, prior = stored[f"{name}_std"], stored[f"{name}_prior_std"]
            assert (posterior.dims, posterior.units) == (("x", "depth"), "m/s")
            assert ((posterior > 0) & (posterior <= prior)).all()


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("stem", ["model", "gradient", "uncertainty"])
def test_a_stored_file_can_be_plotted(version, stem, tmp_path):
    assert main(["plot", str(STORED / version / f"{stem}.h5"), "--out", str(tmp_path)]) == 0
    assert (tmp_path / f"{stem}.png").read_bytes().startswith(b"\x89PNG")


def test_a_stored_model_keeps_its_place_its_marks_and_its_verdict():
    folder = STORED / "marked"
    model = Model.read(folder / "model.h5")
    assert model.georeference == Georeference("EPSG:32632", (456000, 6712000), 60, 612)
    with h5py.File(folder / "model.h5") as file:
        below = file["below_investigation"][()]
    np.testing.assert_array_equal(model.investigation_depth.below(model.coordinates), below)
    std = read_standard_deviations(folder / "uncertainty.h5", model.coordinates)
    assert {name: each.shape for name, each in std.items()} == {"vs": (13, 5), "vs30": (13,)}
    assert Folder(folder).verdict().level == "good"


@pytest.mark.parametrize("name", ["prior", "windows", "ground", "sources", "headers", "graded"])
def test_an_inversion_that_a_release_stopped_resumes(name, tmp_path, no_report):
    folder = shutil.copytree(STORED / "stopped" / name, tmp_path / name)
    out = folder / "out"
    uninterrupted = json.loads((folder / "uninterrupted.json").read_text())
    with h5py.File(out / "state.h5") as state:
        before = json.loads(state["progress"][()])["history"]
    assert 1 < len(before) < len(uninterrupted["history"])

    assert main(["invert", str(folder / "config.toml"), "--out", str(out)]) == 0

    summary = json.loads((out / "summary.json").read_text())
    assert not (out / "earlier-1").exists(), "the inversion started afresh"
    assert not (out / "iterations/01-000.h5").exists(), "the first stage was run again"
    # The release had no depth of investigation, whose adjoint runs take up to 16 solves here.
    assert 0 < summary["solves"] - 16 < uninterrupted["solves"]

    history = summary["history"]
    for kept, stored in zip(history, before, strict=False):
        assert {key: kept[key] for key in stored} == stored
    for line, (stage, iteration, misfit) in zip(history, uninterrupted["history"], strict=True):
        assert (line["stage"], line["iteration"]) == (stage, iteration)
        assert line["misfit"] == pytest.approx(misfit, rel=1e-2, abs=0)

    # The iterations that were left change the velocities by 0.2% or more, and the round-off of a
    # CPU without fused multiply-add changes them by 2e-6 or less.
    found, expected = (seistomo.Model.read(f) for f in (out / "model.h5", folder / "final.h5"))
    assert set(found.parameters) == set(expected.parameters)
    for parameter, values in expected.parameters.items():
        np.testing.assert_allclose(found[parameter], values, rtol=1e-4)
