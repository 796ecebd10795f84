"""Masks around sources and stations, smoothing by direction and depth, and each event's kernel."""

import h5py
import numpy as np
import pytest

import seistomo as st
from in_memory import SOURCES, START, TRUE, small_solver
from seistomo.inversion import AroundPoints, FixedAbove
from seistomo.inversion.mask import MaskedParameterisation
from seistomo.inversion.preconditioner import choose_preconditioner
from surveys import main


def test_a_mask_around_points_multiplies_another():
    weights = AroundPoints([(100, 60), (0, 0)], 20, FixedAbove(30))(START)
    assert weights[10, 6] == weights[15, 1] == 0
    assert weights[12, 6] == pytest.approx(1 - 1 / np.e)
    with pytest.raises(st.InputError, match=r"Give a row of \(x, depth\)"):
        AroundPoints([(0, 0, 0)], 20)(START)


def test_the_masks_of_a_config_hold_the_model_at_the_sources_and_stations(line):
    problem = st.load(line.observe().folder / "line.toml", {"inversion.source_mask": 3})
    [source, *_], start = problem.solver().survey.sources, problem.model
    weights = problem.objective(1).mask(start)
    x, depth = np.meshgrid(*start.coordinates.values(), indexing="ij")
    distances = np.hypot(x - source.position[0], depth - source.position[1])
    near = distances < 4
    assert weights[near] == pytest.approx(1 - np.exp(-((distances[near] / 3) ** 2)))


def test_smoothing_has_a_length_for_each_axis_that_grows_with_depth():
    shape, lengths = (91, 51, 121), np.array([40.0, 20.0, 15.0])
    model = st.Model.from_arrays("acoustic", 10.0, vp=np.full(shape, 2000.0))
    unknowns = MaskedParameterisation(st.LogParameterisation(["vp"]), model, None)
    smooth = choose_preconditioner(
        unknowns, np.ones(shape), 100.0, tuple(lengths), doubling_depth=500.0
    )(None).apply
    for level, factor in (25, 1.5), (75, 2.5):
        spike = np.zeros((1, *shape))
        spike[0, 45, 25, level] = 1
        spread = smooth(spike)[0]
        offsets = 10 * (np.indices(shape) - np.reshape([45, 25, level], (3, 1, 1, 1)))
        widths = np.sqrt((spread * offsets**2).sum(axis=(1, 2, 3)) / spread.sum())
        assert widths == pytest.approx(factor * lengths, rel=0.15)


def test_each_event_has_the_kernel_that_it_would_have_alone():
    with small_solver() as solver:
        observed = solver.forward(TRUE)
        objective = st.Objective(solver, observed, start=START)
        kernels = dict(objective.event_kernels(parameters=["vp"]))
        alone = st.Objective(solver, observed, start=START, holdout=list(kernels)[1:])
        expected = [each.model_gradient()[1]["vp"] for each in (alone, objective)]
    assert len(kernels) == len(SOURCES)
    first, *others = (each["vp"] for each in kernels.values())
    assert first == pytest.approx(expected[0], abs=1e-9 * abs(first).max())
    assert first + sum(others) == pytest.approx(expected[1], abs=1e-9 * abs(first).max())


def test_adjoint_writes_the_kernels_unsmoothed_and_takes_its_table_back(line, no_report_images):
    def gradient(name):
        with h5py.File(line.folder / name) as file:
            return file["vs"][()]

    settings = "misfit.kind=multitaper", "misfit.band=[5,20]"
    picking = "misfit.windows={balance=true,robust=true}"
    arguments = [f"--set={each}" for each in (*settings, picking)]
    line.observe()
    assert main(["adjoint", "line.toml", "--out", "out", "--events", *arguments]) == 0
    whole, tolerance = gradient("out/gradient.h5"), 1e-5 * abs(gradient("out/gradient.h5")).max()
    parts = [gradient(each) for each in (line.folder / "out/kernels").iterdir()]
    assert len(parts) > 1
    assert sum(parts) == pytest.approx(whole, abs=tolerance)

    table = (line.folder / "out/windows.csv").read_text()
    further = "misfit.windows=out/windows.csv", "inversion.smoothing=9", "inversion.source_mask=9"
    assert line.run("adjoint", *settings, *further) == 0
    assert gradient("out/gradient.h5") == pytest.approx(whole, abs=tolerance)
    assert (line.folder / "out/windows.csv").read_text() == table
    assert (line.folder / "out/windows-measured.csv").exists()
