"""Tests of the priors, the noise estimate, the posterior, weight selection and cycle skipping."""

import h5py
import numpy as np
import pytest
from scipy import special

import seistomo
from seistomo._base.signals import Times, band_pass, band_response
from seistomo.inversion.regularisation import PRIORS, Matern
from seistomo.inversion.weight_selection import LCurvePoint, select_weight
from seistomo.misfit.noise import Noise
from seistomo.uncertainty import Posterior
from seistomo.uncertainty.laplace import HessianSketch
from seistomo.uncertainty.priors import GaussianPrior
from surveys import error

AXES = np.linspace(0, 60, 31), np.r_[0, 0.5, 1.5, 1.5, np.arange(3, 21.0)]


@pytest.mark.parametrize("kind", PRIORS)
def test_each_priors_derivatives_match_central_differences(kind, random):
    prior = PRIORS[kind](AXES, [15, 4], np.array([0.1, 0.3])[:, None, None])
    x, direction = 0.1 * random.standard_normal((2, 2, 31, 22))
    (ahead, g_ahead), (behind, g_behind) = (prior.penalty(x + h * direction) for h in (1e-6, -1e-6))
    assert np.vdot(prior.penalty(x)[1], direction) == pytest.approx(
        (ahead - behind) / 2e-6, rel=1e-6
    )
    assert (
        error(prior.hessian_product(x, direction, exact=True), (g_ahead - g_behind) / 2e-6) < 1e-6
    )


@pytest.mark.parametrize(
    ("kind", "integral"),
    [("tikhonov", 1 / 4), ("h1", (1 + np.pi**2 / 4) / 4), ("total-variation", 1 - 0.1 * 4 / 4)],
)
def test_penalties_are_integrals_in_units_of_the_lengths(kind, integral):
    """The unknowns are a half cosine that is two lengths long and ten standard deviations high."""
    x, depth = np.linspace(0, 30, 401), np.linspace(0, 4, 3)
    wave = np.cos(np.pi * x / 30)[None, :, None] * np.ones(3)
    found = PRIORS[kind]([x, depth], [15, 4], np.full((1, 1, 1), 0.1)).penalty(wave)[0]
    expected = 20 - 2 * 0.1 if kind == "total-variation" else 200 * integral
    assert found == pytest.approx(expected, rel=0.003)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_matern_correlation_matches_the_bessel_function(dimensions):
    size = {2: 161, 3: 81}[dimensions]
    axes = [np.linspace(-2, 2, size) * length for length in (10, 3, 7)[:dimensions]]
    prior = Matern(axes, (10, 3, 7)[:dimensions], np.full((1,) * (dimensions + 1), 0.2))
    spike, middle = np.zeros((1, *[size] * dimensions)), (0, *[size // 2] * dimensions)
    spike[middle] = 1
    found, r = prior.covariance(spike)[middle[:-1]], np.sqrt(8) * abs(np.linspace(-2, 2, size))
    near = (r > 0) & (r < np.sqrt(8))
    np.testing.assert_allclose(found[near] / 0.04, r[near] * special.k1(r[near]), atol=0.02)
    corner = np.roll(spike, size // 2 + 1, range(1, dimensions + 1))
    assert np.vdot(corner, prior.covariance(corner)) == pytest.approx(0.04)


def test_the_noise_variance_allows_for_correlated_samples(random):
    """A wave's fitted amplitude has a variance of the noise variance over the wave's energy."""
    times = Times(0, 0.001, 1000)
    noise = band_pass(times, (20, 80)).apply(random.standard_normal((4000, 1000)))
    wave = np.sin(2 * np.pi * 45 * times.values) * np.exp(-(((times.values - 0.5) / 0.02) ** 2))
    variance = Noise.of_residuals(np.split(noise, 200)).variance
    assert variance / (wave @ wave) == pytest.approx(np.var(noise @ wave / (wave @ wave)), rel=0.2)
    gain = band_response(np.arange(500.0), (20, 80))
    assert variance == pytest.approx((gain**4).sum() / (gain**2).sum(), rel=0.03)


def sketched(prior, hessians, probes):
    """Return the Laplace approximation from some probes of a function that gives each term."""
    sketch, random = HessianSketch(GaussianPrior.of(prior)), np.random.default_rng(0)
    for _ in range(probes):
        sketch.add(probe := sketch.prior.draw(random), terms := hessians(probe))
    return sketch.approximation([1.0] * len(terms))


@pytest.mark.parametrize("kind", ["matern", "tikhonov", "h1"])
def test_the_posterior_equals_the_dense_one(kind, random):
    prior = PRIORS[kind]([np.arange(12.0), np.arange(6.0)], [5, 3], np.full((2, 1, 1), 0.2))
    shape, rows = (2, 12, 6), 5 * random.standard_normal((4, 8, 144))

    def hessians(x):
        return [(each.T @ (each @ x.ravel())).reshape(shape) for each in rows]

    found = sketched(prior, hessians, 20)
    precision = np.array(
        [prior.hessian_product(e, e, True).ravel() for e in np.eye(144).reshape(-1, *shape)]
    )
    data = np.einsum("sij,sik->jk", rows, rows)
    covariance = np.linalg.inv(precision + data)
    std = np.sqrt(np.diag(covariance))
    assert len(found.values) == 32
    assert found.missing_trace < 1e-6
    assert error(found.std.ravel(), std) < 1e-6
    assert (
        error(found.correlation(0, 1).ravel(), np.diag(covariance, 72) / std[:72] / std[72:]) < 1e-6
    )
    np.testing.assert_array_equal(found.correlation(1, 1), np.ones(shape[1:]), strict=True)
    truth = random.standard_normal(shape)
    assert error(found.resolved(truth).ravel(), covariance @ data @ truth.ravel()) < 1e-6
    assert error(np.std([found.draw(random) for _ in range(1000)], axis=0).ravel(), std) < 0.04
    weights = random.random(shape)
    columns = (weights * np.eye(12)[:, None, :, None]).reshape(12, -1)
    assert error(found.column_variance(weights), np.diag(columns @ covariance @ columns.T)) < 1e-6
    few = sketched(prior, hessians, 4)
    assert few.missing_trace > 1
    assert (few.std >= found.std - 1e-9).all()


def test_a_point_spread_function_is_a_column_of_the_resolution_matrix():
    """With a Hessian of h C^-1 the resolution matrix is h / (1 + h) I, and with h I it blurs."""
    axes = {"x": 2.0 * np.arange(12), "depth": np.arange(6.0)}
    model, shape = seistomo.Model("sh", axes, {"vs": 200, "rho": 1800}), (1, 12, 6)
    prior = Matern(list(axes.values()), [10, 3], np.full((1, 1, 1), 0.2))

    def posterior(hessian):
        laplace = sketched(prior, lambda x: [hessian(x)], 80)
        return Posterior(model, ["vs"], np.ones(shape, bool), laplace)

    sharp = posterior(lambda x: 3 * prior.hessian_product(x, x, True))
    found = sharp.point_spread_function("vs", x=10.4, depth=1.8)
    assert found.position == {"x": 10, "depth": 2}
    assert found.image[5, 2] == pytest.approx(3 / 4)
    assert found.widths == pytest.approx({"x": 2, "depth": 1})

    covariance = np.array([prior.covariance(e).ravel() for e in np.eye(72).reshape(-1, *shape)])
    resolution = np.linalg.solve(np.linalg.inv(covariance) + 50 * np.eye(72), 50 * np.eye(72))
    blurred = posterior(lambda x: 50 * x).point_spread_function("vs", x=10, depth=2)
    assert error(blurred.image.ravel(), resolution[:, 5 * 6 + 2]) < 1e-6

    for parameter, position, message in [
        ("vp", {"x": 10, "depth": 2}, "`parameter` is 'vp'"),
        ("vs", {"x": 10}, "needs the coordinates x, depth"),
        ("vs", {"x": 10, "depth": 7}, "depth = 7 m lies outside the model"),
    ]:
        with pytest.raises(seistomo.InputError, match=message):
            sharp.point_spread_function(parameter, **position)


def test_each_rule_selects_its_point_of_the_l_curve():
    points = [
        LCurvePoint(weight=100, misfit=90, penalty=1, held_out=95),
        LCurvePoint(weight=10, misfit=30, penalty=2, held_out=40),
        LCurvePoint(weight=1, misfit=11, penalty=4, held_out=20),
        LCurvePoint(weight=0.1, misfit=10, penalty=40, held_out=19),
        LCurvePoint(weight=0.01, misfit=9, penalty=900, held_out=30),
    ]
    assert select_weight("discrepancy", points, noise_misfit=30) == 1
    assert select_weight("l-curve", points, noise_misfit=30) == 2
    assert select_weight("held-out", points, noise_misfit=30) == 3
    assert select_weight("discrepancy", points, noise_misfit=1) == 4


COARSE = {
    "model.sampling": 5.0,
    "run.order": 4,
    "inversion.stages": [{"band": [0, 20], "iterations": 2}],
}


@pytest.mark.slow
def test_error_bars_equal_those_of_the_dense_hessian(line, measured):
    settings = COARSE | {"prior.lengths": [20, 8], "assess.probes": 100, "misfit.band": [0, 20]}
    settings |= {"run.threads": 1, "run.workers": 1, "run.precision": "float64"}
    settings |= {
        "misfit.normalise": "station",
        "misfit.weights": ["noise"],
        "misfit.offsets": [3, 99],
    }
    problem = line.observe("model.vs=200.1").load(settings)
    found, jacobian = problem.assess(), problem.jacobian(parameters=["vs"])
    shots, prior = problem.objective().data_misfit.fitted, found._posterior.prior.given
    hessian = problem.hessian(parameters=["vs"]) @ np.eye(jacobian.shape[1]) * 200**2
    units = np.eye(len(hessian)).reshape(-1, 1, *problem.model.shape)
    precision = np.array([prior.hessian_product(each, each, True).ravel() for each in units])
    variance = Noise.of_recordings(shots).variance * found.shared_error_factor**2
    linearised = np.diag(np.linalg.inv(hessian / variance + precision))
    ratios = found.std["vs"].ravel() / (200 * np.sqrt(linearised + found.velocity_error**2))
    assert measured(abs(ratios - 1).max()) < 0.01
    assert found.has_converged
    assert found.std["vs"][:, 0].max() < found.std["vs"][:, -1].min() < 0.2 * 200


def test_assess_adds_to_an_inversion(line, capsys, no_report_images):
    settings = "model.sampling=2.5", "inversion.stages=[{band=[0, 15], iterations=2}]"
    settings += "assess.probes=3", "inversion.fixed_above=1"
    assert line.observe().run("assess", *settings) == 2
    assert "seistomo invert" in capsys.readouterr().err
    assert line.run("invert", *settings) == 0
    misfit = line.summary()["misfit"]
    assert line.run("assess", *settings) == 0
    assert "with 3 probes, and are too wide. Set assess.probes = 6" in capsys.readouterr().err
    assert line.summary()["misfit"] == misfit
    model = seistomo.Model.read("out/model.h5")
    with h5py.File("out/uncertainty.h5") as file:
        std, prior = file["vs_std"][()], file["vs_prior_std"][()]
    np.testing.assert_allclose(prior[:, 1:], 0.2 * model["vs"][:, 1:])
    assert (std[:, 1:] < prior[:, 1:]).all()
    assert not std[:, 0].any()
    assert (seistomo.Model.read("out/samples/sample-004.h5")["vs"] != model["vs"])[:, 1:].all()
    page = (line.folder / "out/report.html").read_text()
    assert "assess.probes = 6" in page
    assert page.count("What the error bars assume") == page.count("Recorded and synthetic") == 1

    assert line.run("invert", *settings, "inversion.stages=[{band=[0, 15], iterations=3}]") == 0
    assert (line.folder / "out/earlier-1/uncertainty.h5").exists()
    assert "error bars assume" not in (line.folder / "out/report.html").read_text()


@pytest.mark.parametrize("kind", ["matern", "total-variation"])
def test_a_rule_chooses_among_weights_and_resumes(line, kind, no_report):
    settings = COARSE | {
        "prior.kind": kind,
        "prior.weight": "held-out",
        "inversion.holdout": ["S2"],
    }
    settings |= {
        "prior.weights": [1, 1e6, 1e3],
        "inversion.stages": [{"band": [0, 12], "iterations": 4}],
    }
    result = line.observe().load(settings).invert("out")
    *ends, final = {each.stage: each for each in result.history}.values()
    assert kind != "matern" or ends[0].penalty < ends[1].penalty < ends[2].penalty
    assert ends[0].misfit > ends[1].misfit > ends[2].misfit
    assert final.held_out_misfit == pytest.approx(min(each.held_out_misfit for each in ends))
    assert line.load(settings).invert("out").history == result.history


@pytest.mark.slow
def test_cycle_skipping_draws_a_warning_and_optimal_transport_overcomes_it(line, caplog, measured):
    """The start is 26% too slow. A cycle-skipped inversion stays more than 10% from the truth."""
    line.observe("model.vs=270")

    def inverted(*kinds):
        caplog.clear()
        stages = [
            {"kind": kind, "band": [10, 25], "iterations": iterations}
            for kind, iterations in zip(kinds, (12, 18), strict=True)
        ]
        settings = {"inversion.stages": stages, "misfit.offsets": [30, 60], "model.sampling": 2.5}
        model = (
            line.load(settings | {"misfit.normalise": "trace", "inversion.smoothing": 20})
            .invert()
            .model
        )
        return measured(abs(model["vs"][2:-2, :2] / 270 - 1).mean())

    assert inverted("waveform", "waveform") > 0.1
    assert "Cycle skipping at 10" in caplog.text
    assert inverted("transport", "waveform") < 0.01
    assert "Cycle skipping" not in caplog.text


def test_the_report_shows_the_weights_and_the_sources(line, no_report_images):
    settings = COARSE | {"prior.weight": "l-curve", "prior.weights": [1, 1e3, 1e6]}
    line.observe().load(settings | {"inversion.sources": "time", "data.sources": "S2"}).invert(
        "out"
    )
    page = (line.folder / "out/report.html").read_text()
    assert "The l-curve rule chose" in page
    assert "with <code>inversion.sources</code> as time." in page
    assert (line.folder / "out/weights.png").exists()
