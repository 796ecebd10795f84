"""The Born (tangent) simulation, the Gauss-Newton and the full Hessian, and `verify`."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import seistomo
from seistomo._base.autodiff import Variable
from seistomo._base.signals import Times
from seistomo.misfit.kinds import KINDS
from seistomo.misfit.residuals import trace_norms
from seistomo.misfit.settings import MisfitSettings, TimeWindow
from seistomo.misfit.shot_misfit import ShotMisfit
from seistomo.model.model import active_parameters
from seistomo.solver import propagation
from seistomo.solver.averaging import cell_averagers
from seistomo.solver.backend import Backend
from seistomo.solver.medium import Discretisation
from seistomo.solver.resources import Resources
from seistomo.solver.simulation import GradientParameters, differentiate, simulate
from seistomo.solver.simulator import Simulator
from seistomo.survey.gather import Gather
from seistomo.survey.wavelet import Wavelet
from surveys import discretised, error, real_ground, rough, rough_shot, shot, slow, with_hydrophones

EXACT = {"run.precision": "float64", "run.time_step": 0.002, "run.order": 4}


def case(physics, features, dimensions, random):
    """Return a model, a shot and the arguments that discretise them."""
    if dimensions == 2:
        model, one = rough(physics, random), rough_shot(physics, 0.14)
        places, options = [(150, 21.0)], {"spacing": 6.1, "time_step": 6e-4}
    else:
        axes = {"x": [0, 30, 60, 90], "y": [0, 20, 70], "depth": [0, 20, 40, 90]}
        values = {"vp": 2000, "vs": 1000, "rho": 2000}
        noisy = {name: each * random.uniform(1, 1.2, (4, 3, 4)) for name, each in values.items()}
        model, times = seistomo.Model(physics, axes, noisy), Times.spanning(0, 0.03, 0.003)
        one = shot(physics, (33, 27, 12), [(58.5, 31, 2)], Wavelet.ricker(60, 0.012), times)
        places, options = [], {"spacing": 9.5, "time_step": 9e-4}
    one = with_hydrophones(one, *places) if "water" in features else one
    return real_ground(model, features, random), one, options | {"order": 4, "precision": "float64"}


@pytest.mark.parametrize(
    ("physics", "features", "dimensions"),
    [
        ("sh", (), 2),
        ("elastic", (), 2),
        *slow(
            ("acoustic", ("q",), 2),
            ("elastic", ("q", "topography", "water"), 2),
            ("elastic", (), 3),
            ("elastic", ("tti",), 2),
            ("acoustic", ("tti", "q"), 2),
        ),
    ],
)
def test_hessians(physics, features, dimensions, random, measured):
    model, one, options = case(physics, features, dimensions, random)
    names, on = active_parameters(model), discretised(model, **options)
    clean = simulate(on.medium, one, Backend())

    def misfit_against(traces):
        gather = Gather.from_traces(one.source, one.channels, one.times, traces)
        return [ShotMisfit.of(gather, MisfitSettings(normalise="trace"), one.wavelet, one.quantity)]

    def flat(arrays):
        return np.ravel([arrays[name] * model[name] for name in names])

    def moved(step):
        return discretised(model.replace(**{n: model[n] + step * u[n] for n in names}), **options)

    x, y = random.uniform(-1, 1, (2, len(names), *model.shape))
    u, v = ({name: model[name] * row for name, row in zip(names, z, strict=True)} for z in (x, y))
    poor, perfect = misfit_against(1.3 * np.roll(clean, 2, axis=1)), misfit_against(clean)
    with closing(Simulator(Resources(workers=1))) as simulator:
        ahead, behind = (simulator.seismograms(moved(h), [one])[0] for h in (1e-5, -1e-5))
        [perturbation] = simulator.born(on, [one], u)
        assert max(map(error, perturbation, (ahead - behind) / 2e-5)) < 1e-6

        there = simulator.gradient(on, poor, GradientParameters(names))
        for at in None, there:
            hu, hv = (flat(simulator.hessian_product(on, poor, each, at)) for each in (u, v))
            assert measured(error(hu @ y.ravel(), hv @ x.ravel())) < 1e-10
        ahead, behind = (
            flat(simulator.gradient(moved(h), poor, GradientParameters(names)).gradient)
            for h in (1e-5, -1e-5)
        )
        assert measured(error(hu, (ahead - behind) / 2e-5)) < 1e-5

        there = simulator.gradient(on, perfect, GradientParameters(names))
        gauss_newton, full = (
            flat(simulator.hessian_product(on, perfect, u, at)) for at in (None, there)
        )
        assert measured(error(full, gauss_newton)) < 1e-10
        squares = ((perturbation / trace_norms(Variable(clean)).value) ** 2).sum()
        assert gauss_newton @ x.ravel() == pytest.approx(squares, rel=1e-9)


def test_the_tangent_kernel_equals_the_numpy_reference(random):
    model, one, options = case("sh", (), 2, random)
    medium = discretised(model, **options).tangent(
        {"rho": model["rho"] * random.random(model.shape)}
    )
    (fast, images), (plain, expected) = (
        differentiate(medium, one, Backend(back_end), lambda s: (s, s), GradientParameters(["rho"]))
        for back_end in ("cpu", "reference")
    )
    assert error(fast, plain) < 1e-11
    assert error(images.image(), expected.image()) < 1e-10


def absolute(synthetic, observed, interval):
    size = np.sqrt((synthetic - observed) ** 2 + 1)
    return size.sum(), (synthetic - observed) / size


@pytest.mark.parametrize("estimate", [False, True])
@pytest.mark.parametrize("kind", [*KINDS, absolute])
def test_each_misfit_has_its_second_derivative(kind, estimate, random):
    one = rough_shot("sh", 0.3)
    centres = random.uniform(0.12, 0.16, (2, len(one.channels), 1))
    phases = (np.pi * 20 * (one.times.values - centres)) ** 2
    synthetic, observed = (1 - 2 * phases) * np.exp(-phases)
    gather = Gather.from_traces(one.source, one.channels, one.times, observed)
    settings = MisfitSettings(kind, (5, 90), window=TimeWindow(end=0.28))
    misfit = ShotMisfit.of(gather, settings, None if estimate else one.wavelet, "velocity")
    lead = misfit.observed.times.count - one.times.count
    synthetic = np.pad(synthetic, ((0, 0), (lead, 0)))
    perturbation = np.roll(synthetic, 3, axis=1) * random.standard_normal((len(synthetic), 1))
    found = np.split(misfit.newton_source(np.r_[synthetic, perturbation])[1], 2)[1]
    ahead, behind = (misfit.adjoint_source(synthetic + h * perturbation)[1] for h in (1e-7, -1e-7))
    assert error(found, (ahead - behind) / 2e-7) < 1e-5
    assert np.vdot(perturbation, misfit.gauss_newton_source(perturbation, synthetic)[1]) > 0


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_operators(line, random, precision):
    problem = line.observe().load(EXACT | {"run.precision": precision})
    model, tolerance = problem.model, 1e-9 if precision == "float64" else 1e-3
    jacobian, hessian = problem.jacobian(parameters=["vs"]), problem.hessian(parameters=["vs"])
    direction, weights = (1e-20 * random.random(size) for size in jacobian.shape[::-1])
    perturbation = jacobian @ direction
    assert weights @ perturbation == pytest.approx(
        (jacobian.T @ weights) @ direction, rel=tolerance
    )
    assert error(hessian @ direction, 0.002 * (jacobian.T @ perturbation)) < tolerance
    ahead, behind = (
        np.ravel(
            list(
                problem.forward(model.replace(vs=200 + h * direction.reshape(model.shape))).values()
            )
        )
        for h in (2e19, -2e19)
    )
    assert error(4e19 * perturbation, ahead - behind) < 1e-3


def test_the_gradient_equals_the_complex_step(random, measured):
    """The complex step is taken in a second code, which has the scheme in sparse matrices."""
    model, one, options = case("sh", (), 2, random)
    one = replace(one, source=replace(one.source, moment=None))
    on = discretised(model, **options)
    medium, grid = on.medium, on.medium.grid
    _, images = differentiate(medium, one, Backend(), lambda s: (s, s))
    gradient = on.gradient(images)
    direction = {name: model[name] * random.standard_normal(model.shape) for name in gradient}

    [averager] = cell_averagers(model, grid)
    stepped = {name: Variable(model[name] + 1e-30j * direction[name]) for name in gradient}
    at_points = {name: each.through(averager.to_points) for name, each in stepped.items()}
    cells = medium.physics.cell_coefficients(at_points, averager, None, False)
    inverse_mass, cz, cx = (grid.extended(cells[name].value) for name in ("u", "cz", "cx"))
    inverse_mass = inverse_mass * (medium.time_step / grid.spacing) ** 2
    z, x = (grid.axis(name).operators for name in "zx")
    forward = propagation.Forward(medium, one, Backend())
    stations, force = forward.stations.points, np.zeros(grid.shape)
    source = propagation.sampling_weights(
        medium, propagation.source_terms(medium.physics, one.source)
    )
    np.add.at(force, source.cells[1:], source.weights)
    force /= np.outer(grid.lengths("z", ""), grid.lengths("x", ""))
    now, old, traces = *np.zeros((2, *grid.shape), complex), []
    for [amplitude] in forward.transform.forcing(one):
        traces.append(np.zeros(len(one.channels), complex))
        np.add.at(traces[-1], stations.channel, (now[stations.cells[1:]] * stations.weights).sum(1))
        stress = z["derivative_node"] @ (cz * (z["derivative_half"] @ now))
        stress += (cx * (now @ x["derivative_half"].T)) @ x["derivative_node"].T
        damping = z["damping_node"] @ (now - old) + (now - old) @ x["damping_node"].T
        now, old = 2 * now - old + inverse_mass * (stress + amplitude * force) - damping, now
    real, imaginary = (
        forward.to_output.apply(part(np.transpose(traces))) for part in (np.real, np.imag)
    )
    expected = ((real + 1j * imaginary) ** 2).sum().imag / 2e-30
    found = sum(np.vdot(gradient[name], direction[name]) for name in gradient)
    assert measured(error(found, expected)) < 1e-11


VERIFY = "run.order=4", "inversion.stages=[{band=[0, 15]}]"


def failures(line):
    return [each["name"] for each in line.summary()["checks"] if not each["passed"]]


def test_verify_passes(line, capsys):
    assert line.observe().run("verify", *VERIFY) == 0
    assert len(line.summary()["checks"]) == 10
    assert "Taylor test: the slope is 2.0" in capsys.readouterr().err
    assert (line.folder / "out/verify.png").read_bytes().startswith(b"\x89PNG")


def test_verify_finds_a_wrong_sign(line, monkeypatch):
    right = Discretisation.gradient
    monkeypatch.setattr(
        Discretisation, "gradient", lambda *given: {n: -v for n, v in right(*given).items()}
    )
    assert line.observe().run("verify", *VERIFY) == 1
    assert {"Dot test of the Jacobian", "vs: adjoint against differences"} < set(failures(line))
    assert any(name.startswith("Taylor") for name in failures(line))


def test_verify_finds_a_density_gradient_without_the_source_term(line, monkeypatch):
    """The force is divided by the density, which adds its product with the adjoint field."""
    from seistomo.solver import tasks

    def without(medium, one, backend, adjoint_source, wanted):
        seen = []
        misfit, found = differentiate(
            medium, one, backend, lambda s: seen.append(s) or adjoint_source(s), wanted
        )
        if "rho" in wanted.parameters and not medium.scheme.tangent:
            place = propagation.sampling_weights(
                medium, propagation.source_terms(medium.physics, one.source)
            )
            nodes = np.broadcast_arrays(*place.cells[1:])
            core = tuple(n - part.start for n, part in zip(nodes, medium.grid.core, strict=True))
            term = (
                np.vdot(adjoint_source(seen[0])[1], seen[0])
                * medium.coefficients.at(0, *nodes)
                / found.scale
            )
            np.subtract.at(found.images[0], core, term * place.weights / place.weights.sum())
        return misfit, found

    line.observe()
    monkeypatch.setattr(tasks, "differentiate", without)
    assert line.run("verify", *VERIFY) == 1
    assert "rho: adjoint against differences" in failures(line)
    assert not [name for name in failures(line) if name.startswith("vs")]


def test_verify_fails_on_a_grid_that_is_too_coarse(line):
    assert (
        line.observe().run("verify", "run.order=4", "model.spacing=3", "misfit.band=[0, 30]") == 1
    )
    assert [name.split(":")[0] for name in failures(line)] == ["Discretisation error"]
