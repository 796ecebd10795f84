"""Reverse-time migration puts reflectors in their places, and shows whether the model is right."""

import json
from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray

import seistomo as st
from seistomo._app.cli.main import main
from surveys import slow

FREQUENCY = 15.0
X, Z = np.arange(0, 1201.0, 5), np.arange(0, 601.0, 5)
BED = 300 + 0.15 * (X - 600)
COVERED = (X > 350) & (X < 900)


def models(physics, gradient=0.5):
    """Return a smooth model, and the same with a thin fast bed that dips."""
    vp = np.broadcast_to(2000 + gradient * Z, (len(X), len(Z)))
    values = {"vp": vp} | ({"vs": vp / 1.8, "rho": 2000} if physics == "elastic" else {})
    smooth = st.Model(physics, {"x": X, "depth": Z}, values, free_surface=False)
    factor = 1 + 0.1 * np.exp(-(((Z - BED[:, None]) / 7) ** 2))
    return smooth, smooth.replace(**{n: factor * smooth[n] for n in ("vp", "vs") if n in values})


def survey(shots=9, wavelet=None):
    sources = [(x, 10) for x in np.linspace(100, 1100, shots)]
    stations = [(x, 10) for x in range(0, 1201, 15)]
    return st.Survey(sources, stations, wavelet or st.Wavelet.ricker(FREQUENCY), 0.9, 0.004)


def misplacement(image):
    """Return how far a column's strongest positive value gets from the bed, in wavelengths."""
    deep = Z > 100
    depths = Z[deep][image[COVERED][:, deep].argmax(axis=1)]
    return abs(depths - BED[COVERED]).max() / (2150 / FREQUENCY)


@pytest.mark.parametrize("physics", ["acoustic", *slow("elastic")])
def test_a_thin_fast_bed_is_the_strongest_positive_value(physics, measured):
    smooth, ground = models(physics)
    with st.Solver(survey()) as solver:
        image = st.migrate(solver, solver.forward(ground), smooth)
    assert measured(max(map(misplacement, image.values.values()))) < 0.1


def test_an_unknown_wavelet_is_taken_from_the_direct_waves(measured):
    smooth, ground = models("acoustic")
    pulse = st.Wavelet.ricker(FREQUENCY)
    with st.Solver(
        survey(wavelet=replace(pulse, samples=-7 * np.gradient(pulse.samples)))
    ) as solver:
        image = st.migrate(
            solver.with_survey(survey(wavelet="estimate")),
            solver.forward(ground),
            smooth,
            band=(4, 30),
        )
    assert measured(misplacement(np.asarray(image))) < 0.1


def test_a_sharp_model_s_backscatter_is_removed_and_smoothing_shows_its_reflectors(measured):
    smooth, ground = models("acoustic", gradient=0)
    step = np.where(Z > 480, 1.5, 1.0)
    with st.Solver(survey()) as solver:
        data = solver.forward(ground.replace(vp=step * ground["vp"]))
        sharp = np.asarray(st.migrate(solver, data, smooth.replace(vp=step * smooth["vp"])))
        own = st.migrate(solver, data, ground.replace(vp=step * ground["vp"]), smoothing=50.0)
    assert measured(misplacement(sharp * (Z < 420))) < 0.1
    between = sharp[COVERED][:, (Z > 120) & (Z < 200)]
    assert measured(between.std() / sharp[COVERED].max(axis=1).mean()) < 0.06
    # The step is five times as strong as the bed, and its side lobe reaches up to 400 m.
    assert measured(misplacement(np.asarray(own) * (Z < 380))) < 0.1
    assert abs(Z[np.asarray(own)[COVERED].argmax(axis=1)] - 500).max() < 30


@pytest.mark.slow
def test_least_squares_explains_born_data(measured):
    smooth, ground = models("acoustic")
    with st.Solver(survey(5), spacing=10.0) as solver:
        jacobian, background = solver.jacobian(smooth, ["vp"]), np.asarray(solver.forward(smooth))
        born = jacobian @ (ground["vp"] - smooth["vp"]).ravel()
        data = st.Data.from_array(background + born.reshape(background.shape), solver.survey)
        image = st.migrate(solver, data, smooth, mute=False, iterations=6)
        left = born - jacobian @ (np.asarray(image) * smooth["vp"]).ravel()
    fraction = (left @ left) / (born @ born)
    assert measured(fraction) < 0.2
    assert image.misfits[-1] == pytest.approx(fraction, abs=0.01)


@pytest.mark.slow
def test_gathers_are_flat_in_the_true_model_and_curve_in_a_wrong_one(measured):
    smooth, ground = models("acoustic")
    with st.Solver(survey(21), spacing=10.0) as solver:
        data = solver.forward(ground)
        slow_image, true, fast = (
            st.migrate(
                solver, data, smooth.replace(vp=f * smooth["vp"]), offsets=(0, 600), gathers=4
            )
            for f in (0.9, 1, 1.1)
        )

    def moveout(image):
        depths = Z[Z > 150][image.gathers[120, Z > 150].argmax(axis=0)]
        return depths - depths[0]

    assert measured(abs(moveout(true)).max()) <= 5
    assert moveout(slow_image)[-1] < -10 < 10 < moveout(fast)[-1]
    assert true.semblance > max(slow_image.semblance, fast.semblance)


def test_the_command_writes_the_image_as_hdf5_seg_y_and_pictures(tmp_path, capsys):
    (tmp_path / "sources.csv").write_text("name,x,depth\nS1,200,10\nS2,400,10\n")
    rows = "".join(f"R{x},{x},10\n" for x in range(0, 601, 20))
    (tmp_path / "stations.csv").write_text("name,x,depth\n" + rows)
    (tmp_path / "true.csv").write_text("depth,vp\n0,2000\n245,2000\n250,2300\n255,2000\n400,2000\n")
    (config := tmp_path / "bed.toml").write_text(
        '[model]\nphysics = "acoustic"\nx = [0, 600]\ndepth = [0, 400]\nvp = 2000\n'
        'free_surface = false\n[truth]\nfile = "true.csv"\n[survey]\nsources = "sources.csv"\n'
        'stations = "stations.csv"\nwavelet = { frequency = 20 }\nduration = 0.5\n'
    )
    command, out = ["migrate", str(config), "--out", str(tmp_path / "out")], tmp_path / "out"
    assert main([*command, "--set", "migration.gathers=3"]) == 0
    with xarray.open_dataset(out / "image.h5") as file, segyio.open(out / "image.sgy") as segy:
        column = file["image"].sel(x=300, method="nearest")
        assert float(column.idxmax()) == pytest.approx(250, abs=10)
        assert file["gathers"].dims == ("x", "depth", "offset")
        np.testing.assert_allclose(segy.trace.raw[:], file["image"], atol=1e-6)
    assert 0 < json.loads((out / "summary.json").read_text())["migration"]["semblance"] <= 1
    assert {"image.png", "image-gathers.png"} <= {each.name for each in out.iterdir()}
    assert main([*command, "--set", "migration.gathers=1"]) == 2
    assert "migration.gathers is 1" in capsys.readouterr().err
