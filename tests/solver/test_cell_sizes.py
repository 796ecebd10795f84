"""The grid that is chosen for a model meets the stated accuracy, and follows the settings."""

import logging

import numpy as np
import pytest

import seistomo
from seistomo import Model, Solver, Source, Survey, Wavelet
from seistomo.solver.absorbing import layer_cells
from seistomo.solver.differentiable import DifferentiableSimulation
from seistomo.solver.numerics import Numerics
from seistomo.survey.survey import shots_in
from surveys import error, slow
from theory import lamb, layered_lamb

OFFSETS = np.arange(5.0, 55, 5)
PEAT = [(3.3, 160, 55, 1100), (0, 2600, 1500, 2400)]
SOIL = [(5.0, 350, 130, 1800), (0, 1100, 550, 2100)]
BURIED = [(2.0, 500, 250, 1900), (2.5, 300, 110, 1700), (0, 900, 450, 2000)]


def layered(layers, depth=20.0):
    """Return a model of layers that are each given as (thickness, vp, vs, rho)."""
    thicknesses, *values = np.transpose(layers)
    depths = [0, *np.repeat(np.cumsum(thicknesses[:-1]), 2), depth]
    arrays = (np.tile(np.repeat(each, 2), (2, 1)) for each in values)
    parameters = dict(zip(("vp", "vs", "rho"), arrays, strict=True))
    return Model("elastic", {"x": [0, 60], "depth": depths}, parameters)


def hammer(frequency=10.0, duration=1.0):
    source, stations = Source("S", (5, 0), force=(0, 0, -1)), [(5 + x, 0) for x in OFFSETS]
    wavelet = Wavelet.ricker(frequency, 1.5 / frequency)
    interval = 0.05 / frequency
    return Survey(
        [source], stations, wavelet, duration, interval, components="Z", quantity="velocity"
    )


def simulated(model, survey, **settings):
    with Solver(survey, **settings) as solver:
        return np.asarray(solver.forward(model))[0, :, 0]


def exact(layers, survey):
    return -layered_lamb(survey.times.values, OFFSETS, layers, 10.0, 0.15)


def cells(model, survey=None, **settings):
    survey, numerics = survey or hammer(), Numerics(**settings)
    return numerics.grid(model, numerics.forward_cells(model, shots_in(survey, model), None))


def test_the_layered_solution_is_lambs_on_a_half_space():
    times = 0.002 * np.arange(300)
    found = layered_lamb(times, OFFSETS, [(3.0, 400, 200, 1800), (0, 400, 200, 1800)], 10.0, 0.15)
    expected = np.gradient(lamb(times, OFFSETS, 0, 400, 200, 1800, 10.0, 0.15), times, axis=1)
    assert error(found, expected) < 0.01


@pytest.mark.parametrize("layers", [PEAT, SOIL, BURIED], ids=["peat", "soil", "buried"])
def test_the_default_grid_is_within_three_percent(layers, measured):
    assert measured(error(simulated(layered(layers), hammer()), exact(layers, hammer()))) < 0.03


def test_a_looser_accuracy_is_met_with_less_work(measured):
    model, expected = layered(SOIL), exact(SOIL, hammer())
    accuracies = 0.01, 0.03, 0.1, 0.3
    errors = [error(simulated(model, hammer(), accuracy=each), expected) for each in accuracies]
    assert measured(max(np.divide(errors, accuracies))) < 1
    counts = [cells(model, accuracy=each).cells for each in accuracies[:3]]
    assert counts == sorted(counts, reverse=True)
    assert counts[0] > 2 * counts[-1]


@pytest.mark.parametrize("filling", slow(((340, 0, 1.2),), ((1500, 0, 1000),), ((340, 60, 100),)))
def test_the_default_grid_is_within_three_percent_over_a_void(filling, measured):
    x, depth = np.arange(0, 60.01, 0.1), np.arange(0, 12.01, 0.1)
    inside = (abs(x[:, None] - 32) < 1.51) & (abs(depth - 3.5) < 1.01)
    arrays = (np.where(inside, *pair) for pair in zip(filling, (600, 300, 1800), strict=True))
    parameters = dict(zip(("vp", "vs", "rho"), arrays, strict=True))
    model, survey = Model("elastic", {"x": x, "depth": depth}, parameters), hammer(20, 0.4)
    converged = simulated(model, survey, accuracy=0.006)
    assert measured(error(simulated(model, survey), converged)) < 0.03


def test_a_step_between_two_samples_of_an_array_is_resolved_as_the_ramp_that_it_is(measured):
    depth = np.arange(0, 20.1, 0.5)
    soil, rock = SOIL[0][1:], SOIL[1][1:]
    arrays = (np.tile(np.where(depth < 3, *pair), (2, 1)) for pair in zip(soil, rock, strict=True))
    parameters = dict(zip(("vp", "vs", "rho"), arrays, strict=True))
    model = Model("elastic", {"x": [0, 60], "depth": depth}, parameters)
    fractions = (np.arange(12) + 0.5) / 12
    ramp = [(0.5 / 12, *np.add(soil, each * np.subtract(rock, soil))) for each in fractions]
    expected = exact([(2.5, *soil), *ramp, (0, *rock)], hammer())
    assert measured(error(simulated(model, hammer()), expected)) < 0.03


def test_a_spacing_that_is_too_coarse_for_a_contrast_draws_a_warning(caplog):
    model, survey = layered(PEAT), hammer()
    for spacing, count in (0.02, 0), (0.3, 1):
        Numerics(spacing=spacing).check_contrasts(model, shots_in(survey, model), None)
        assert caplog.text.count("a sharp contrast") == count


def test_a_flat_interface_lies_on_the_border_of_two_cells():
    grid = cells(layered(PEAT))
    assert abs(grid.edges("z", "") - 3.3).min() < 1e-3
    assert len(grid.levels) > 1


def test_a_given_spacing_is_uniform_unless_coarsening_is_asked_for():
    model = layered(SOIL, 60.0)
    uniform, coarsened = cells(model, spacing=0.5), cells(model, spacing=0.5, coarsening=True)
    assert (uniform.spacing, uniform.grading) == (0.5, None)
    assert coarsened.spacing == 0.5
    assert coarsened.cell_size("z", 0.0) == pytest.approx(0.5, rel=0.15)
    assert coarsened.cells < 0.6 * uniform.cells
    assert cells(model, coarsening=False).grading is None


def test_a_given_time_step_keeps_the_uniform_grid_that_it_suits():
    model, survey = layered(SOIL), hammer()
    uniform = Numerics().choose_spacing(model, shots_in(survey, model), None, 0.005)
    grid = cells(model, time_step=1e-4)
    assert (grid.spacing, grid.grading) == (uniform, None)
    assert cells(model, time_step=1e-4, coarsening=True).grading


def test_a_fine_uniform_grid_gets_layers_that_absorb_the_long_waves_of_rock():
    assert cells(layered(SOIL), spacing=0.5).layer == 28
    assert cells(layered(PEAT), spacing=0.15).layer == 42
    assert [layer_cells(3, points) for points in (20, 400, 900)] == [14, 14, 20]


def test_a_model_that_gains_nothing_keeps_a_uniform_grid():
    model = Model("acoustic", {"x": [0, 900], "depth": [0, 500]}, {"vp": 1500})
    survey = Survey([(50, 20)], [(850, 20)], Wavelet.ricker(15), 1.0, 0.004)
    assert cells(model, survey).grading is None


def test_a_small_change_of_the_model_leaves_the_grid_as_it_is():
    model = layered(SOIL)
    assert cells(model) == cells(model.replace(vs=1.00001 * model["vs"]))


@pytest.mark.parametrize("accuracy", [3, 0.0001, float("nan"), "high"])
def test_an_accuracy_out_of_range_is_refused(accuracy):
    with pytest.raises(seistomo.InputError, match=r"`accuracy` is .* 0.03 is 3%"):
        Solver(hammer(), accuracy=accuracy)


def test_the_differentiable_solver_uses_the_grid_of_forward(caplog):
    model, survey = layered(SOIL), hammer(duration=0.3)
    with Solver(survey) as solver:
        expected = np.asarray(solver.forward(model))
        function = DifferentiableSimulation(solver, model, {"vs": model.shape})
        np.testing.assert_array_equal(function.forward({"vs": model["vs"]}), expected)
        function.forward({"vs": np.minimum(model["vs"], 200)})
    assert "go down to 200 m/s, but the grid was chosen for the 550 m/s" in caplog.text


def test_a_config_sets_both_and_the_log_gives_the_cells(line, caplog):
    settings = {"model.spacing": 1.0, "model.coarsening": True, "model.accuracy": 0.1}
    numerics = line.load(settings).solver().numerics
    assert (numerics.accuracy, numerics.coarsening) == (0.1, True)
    with pytest.raises(seistomo.InputError, match=r"model\.accuracy is 5"):
        line.load({"model.accuracy": 5}).forward()
    with caplog.at_level(logging.INFO, "seistomo"):
        simulated(layered(SOIL), hammer(duration=0.2))
    assert "m across and" in caplog.text
