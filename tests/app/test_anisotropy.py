"""Anisotropy through configs, files, inversions and error bars."""

import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

import seistomo as st
from in_memory import START, TRUE, small_solver
from pages import examples
from seistomo.inversion.anisotropic_unknowns import parameter_mixing
from seistomo.model.model import highest_velocity, lowest_velocity
from surveys import error, samples, uniform

SHALE = {"vp": 3000.0, "vs": 1500.0, "rho": 2200.0}
STAGE = "inversion.stages=[{band=[0, 25], iterations=6}]"


def test_the_example_of_the_manual_prints_what_it_shows():
    [[example]] = examples("docs/anisotropy.md").values()
    model = example.run({})["model"]
    assert model["vsv"][5:16, 8:13].mean() == pytest.approx(2000, rel=0.01)


@pytest.mark.parametrize(
    ("epsilon", "delta", "gamma"), [(0.3, -0.1, 0.1), (0.0, 0.3, -0.1), (0.1, 0.1, 0.0)]
)
def test_the_extreme_velocities_are_those_of_the_christoffel_matrix(epsilon, delta, gamma):
    c33, c44 = 3000.0**2, 1500.0**2
    c11, c66 = c33 * (1 + 2 * epsilon), c44 * (1 + 2 * gamma)
    coupling = np.sqrt((c33 - c44) * (c33 * (1 + 2 * delta) - c44))
    s, c = np.sin(angle := np.linspace(0, np.pi / 2, 2001)), np.cos(angle)
    matrix = [
        [c11 * s**2 + c44 * c**2, coupling * s * c],
        [coupling * s * c, c44 * s**2 + c33 * c**2],
    ]
    squares = np.r_[np.linalg.eigvalsh(np.transpose(matrix, (2, 0, 1))).ravel(), c66]
    values = SHALE | {"epsilon": epsilon, "delta": delta, "gamma": gamma}
    model = st.Model("elastic", dict.fromkeys(("x", "y", "depth"), (0, 1)), values)
    found = lowest_velocity(model), highest_velocity(model)
    assert found == pytest.approx(np.sqrt([squares.min(), squares.max()]), rel=1e-6)


@pytest.mark.parametrize(
    ("physics", "values", "message"),
    [
        (
            "elastic",
            {"delta": [0, 0.8]},
            r"delta is 0.8 at x = 0 m, depth = 120 m.*negative energy",
        ),
        ("elastic", {"delta": -0.4}, "No solid has a delta"),
        ("elastic", {"epsilon": -0.45}, "epsilon is -0.45.*negative energy"),
        ("elastic", {"epsilon": 20}, "not a percentage"),
        ("elastic", {"epsilon": np.nan}, "finite"),
        ("elastic", {"vph": 3.1}, "km/s"),
        ("elastic", {"vph": 3100, "epsilon": 0.1}, "both vph and epsilon"),
        ("elastic", {"vpv": 3100}, "both vp and vpv"),
        ("elastic", {"tilt": 20, "azimuth": 45}, "90 or 270"),
        ("acoustic", {"epsilon": 0.1, "delta": 0.15}, "Lower delta to epsilon"),
        ("acoustic", {"vph": 2900}, "cannot be below vp"),
        ("sh", {"gamma": -0.5}, "above -0.5"),
    ],
)
def test_impossible_media_are_refused_with_their_place(physics, values, message):
    with small_solver() as solver, pytest.raises(st.InputError, match=message):
        solver.forward(uniform(physics, (0, 200), (0, 120), False, **SHALE | values))


def test_an_acoustic_source_in_an_anelliptic_medium_draws_a_warning(caplog):
    with small_solver() as solver:
        solver.forward(START.replace(epsilon=0.1, delta=0.1))
        assert "slow wave" not in caplog.text
        solver.forward(START.replace(epsilon=0.1))
    assert "slow wave" in caplog.text


@pytest.mark.parametrize(
    ("values", "hint"),
    [({"epsilon": 5}, "per cent"), ({"epsilon": 0.2, "eta": 0.08}, "Alkhalifah")],
)
def test_likely_misreadings_of_the_parameters_draw_a_warning(values, hint, caplog):
    with small_solver() as solver:
        solver.forward(uniform("elastic", (0, 200), (0, 120), False, **SHALE | values))
    assert hint in caplog.text


def test_check_refuses_what_invert_would(line, capsys):
    assert line.observe().run("check", 'inversion.parameters=["epsilon"]') == 2
    assert "inversion.parameters names epsilon" in capsys.readouterr().err


def test_a_table_as_in_prem_gives_the_seismograms_of_thomsens_parameters(line):
    (line.folder / "prem.csv").write_text(
        "depth,VSV (km/s),vsh,tilt (rad)\n0,0.2,220,0.5\n20,0.2,220,0.5\n"
    )
    config = (line.folder / "line.toml").read_text()
    thomsen = samples(
        line.load({"model.gamma": 0.105, "model.tilt": np.degrees(0.5)}).forward()["S1"]
    )
    isotropic = samples(line.load().forward()["S1"])
    (line.folder / "line.toml").write_text(config.replace("vs = 200.0", 'file = "prem.csv"'))
    assert (
        error(samples(line.load().forward()["S1"]), thomsen)
        < 1e-4
        < 0.2
        < error(isotropic, thomsen)
    )


def test_a_stored_model_keeps_its_anisotropy_and_only_then_has_version_3(tmp_path):
    isotropic = uniform("elastic", (0, 200), (0, 120), True, **SHALE)
    model = isotropic.replace(vsh=[1550, 1600], epsilon=0.1, tilt=-20)
    for each, version in (isotropic, 1), (model, 3):
        each.save(tmp_path / "model.h5")
        with h5py.File(tmp_path / "model.h5") as file:
            assert (file.attrs["format_version"], "vsv" in file) == (version, version == 3)
    for copy in st.Model.read(tmp_path / "model.h5"), st.Model.from_xarray(model.to_xarray()):
        np.testing.assert_equal(dict(copy.parameters), dict(model.parameters))
    for suffix in "csv", "nc", "vtk":
        model.export(file := tmp_path / f"model.{suffix}")
        assert all(name in file.read_bytes() for name in (b"vsh", b"epsilon", b"tilt"))


def test_an_emc_file_keeps_its_anisotropy_unless_an_isotropic_inversion_has_to_resume(line):
    axes = {"x": [-500, 0, 500], "y": [-500, 0, 500], "depth": [0, 50]}
    values = {"vp": 400, "vsv": 200, "vsh": 230, "rho": 1800}
    st.Model("elastic", axes, values, centre=(46, 7)).export("emc.nc")
    with netcdf_file("emc.nc", mmap=False) as file:
        assert {"vsv", "vsh"} <= set(file.variables)
    config = (line.observe().folder / "line.toml").read_text()
    (line.folder / "line.toml").write_text(
        config.replace("vs = 200.0", 'file = "emc.nc"\ncentre = [46, 7]')
    )
    assert line.load().model["vsh"] / line.load().model["vsv"] == pytest.approx(1.15)

    average, stages = (
        "model.voigt_average=true",
        "inversion.stages=[{{band=[0, 15], iterations={}}}]",
    )
    assert line.run("invert", average, stages.format(1)) == 0
    assert line.run("invert", stages.format(2)) == 0
    assert not (line.folder / "out/earlier-1").exists()
    assert "vsh" not in st.Model.read("out/model.h5").parameters


def test_an_inversion_for_vsh_starts_from_isotropy_and_is_assessed(line, no_report_images):
    line.observe("model.vs=200", "model.vsh=210")
    settings = 'inversion.parameters=["vsv", "vsh"]', STAGE, "assess.probes=6"
    assert [line.run(each, *settings) for each in ("adjoint", "invert", "assess")] == [0, 0, 0]
    model = st.Model.read("out/model.h5")
    assert model["vsh"][:, :4].mean() == pytest.approx(210, abs=3)
    with h5py.File("out/gradient.h5") as file:
        assert file["vsh"][()].sum() < -abs(file["vsv"][()].sum())
    with h5py.File("out/uncertainty.h5") as file:
        assert file.attrs["format_version"] == 3
        assert 0 < abs(file["vs_vsh_correlation"][()]).max() <= 1
    assert "Trade-offs" in (line.folder / "out/report.html").read_text()


def test_a_truth_adds_its_anomaly_to_thomsens_parameters(line):
    config = (line.folder / "line.toml").read_text().split("[data]")[0]
    anomaly = "anomalies = [{ x = 30, depth = 10, radius = 8, gamma = 0.1 }]"
    (line.folder / "line.toml").write_text(f"{config}[truth]\n{anomaly}")
    _, gradient = line.load().gradient()
    assert gradient["gamma"].sum() < 0
    assert line.run("verify", "model.tilt=20", "model.gamma=0.1") == 0


@pytest.mark.parametrize("names", [["epsilon"], ["delta"], ["vp", "epsilon", "delta"]])
def test_no_unknowns_make_a_fluids_delta_exceed_epsilon(names, random):
    start, unknowns = START.replace(epsilon=0.1, delta=0.05), st.LogParameterisation(names)
    model = unknowns.model(start, random.normal(0, 0.3, unknowns.initial(start).shape))
    assert 0 < (model["epsilon"] - model["delta"]).min() < 0.01


@pytest.mark.parametrize(
    ("name", "changes"),
    [("nmo", [[1, 0, 0], [0, 1, 0], [0, 0, 1]]), ("horizontal", [[1, 0, 0], [0, 0, 1], [0, 1, 0]])],
)
def test_each_unknown_of_a_set_changes_one_of_its_quantities_alone(name, changes):
    names, start = ["vp", "epsilon", "delta"], START.replace(epsilon=0.3, delta=0.05)

    def quantities(model):
        vp, e, d = model["vp"][0, 0], 1 + 2 * model["epsilon"][0, 0], 1 + 2 * model["delta"][0, 0]
        return np.log([vp**2 * d, e / d, d] if name == "nmo" else [vp**2 * e, e / d, e]) / 2

    for column, expected in zip(parameter_mixing(name, names).T, changes, strict=True):
        x = 0.01 * column[:, None, None] * np.ones(START.shape)
        moved = st.LogParameterisation(names).model(start, x)
        assert quantities(moved) - quantities(start) == pytest.approx(
            0.01 * np.array(expected), abs=1e-12
        )


@pytest.mark.parametrize("kind", ["matern", "tikhonov", "h1"])
def test_a_prior_that_ties_parameters_has_that_correlation_and_its_inverse_as_hessian(kind, random):
    prior = st.Prior(kind, {"delta": 0.05}, 20.0, {("epsilon", "delta"): 0.8})
    field = prior.on_grid(START, ["vp", "epsilon", "delta"], 50.0)
    spike = np.zeros((3, *START.shape))
    spike[1, 10, 6] = 1
    found = field.covariance(spike)[:, 10, 6]
    assert found / found[1] == pytest.approx([0, 1, 0.8 * 0.05 / 0.1])
    x = random.standard_normal(spike.shape)
    assert error(field.covariance(field.hessian_product(x, x, True)), x) < 1e-8


def test_correlations_that_contradict_each_other_are_refused():
    pairs = {("vp", "epsilon"): 0.9, ("vp", "delta"): 0.9, ("epsilon", "delta"): -0.9}
    with pytest.raises(st.InputError, match="contradict"):
        st.Prior(correlations=pairs)


def test_crosshole_data_fix_the_horizontal_velocity_and_leave_vp_trading_off_with_epsilon():
    start = START.replace(epsilon=0.1, delta=0.1 - 0.005)
    with small_solver() as solver:
        observed = solver.forward(start.replace(vp=TRUE["vp"]))
        unknowns, prior = st.LogParameterisation(["vp", "epsilon"]), st.Prior(std={"vp": 0.1})
        start = start.replace(delta=0.0)
        objective = st.Objective(
            solver, observed, start, parameterisation=unknowns, regularisation=prior
        )
        posterior = st.assess(objective, start.replace(vp=TRUE["vp"]), probes=20)
    assert posterior.trade_offs["vp_epsilon"][10, 6] < -0.1
    assert (
        0
        < posterior.std["epsilon"][10, 6]
        < posterior.prior_std["epsilon"][10, 6]
        == pytest.approx(0.12)
    )


@pytest.mark.slow
def test_migration_puts_a_bed_at_its_depth_only_with_the_right_anisotropy():
    x, depth = np.mgrid[0:1501:10.0, 0:701:10.0]
    rock = 0.25 * (depth > 40)
    smooth = st.Model.from_arrays(
        "acoustic", 10.0, vp=2000 + 0 * x, epsilon=rock, delta=rock, tilt=40, free_surface=False
    )
    places = [(x, 10.0) for x in range(50, 1500, 20)]
    survey = st.Survey(places[10::13], places, st.Wavelet.ricker(15), 1.1, 0.004)
    with st.Solver(survey) as solver:
        data = solver.forward(smooth.replace(vp=2000 + 200.0 * (depth == 500)))
        found = [
            10
            * (30 + st.migrate(solver, data, each).values["vp"][60:90, 30:].mean(axis=0).argmax())
            for each in (smooth, smooth.replace(epsilon=0, delta=0))
        ]
    assert found[0] == 500
    assert found[1] < 470
