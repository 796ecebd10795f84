"""Sources that MPI ranks share: their results, their failures, and what they leave behind."""

import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import psutil
import pytest

import devices
import seistomo as st
from in_memory import START, TRUE, small_solver, small_survey
from seistomo.parallel import Slurm, rank_group
from seistomo.parallel.signed_files import SignedFile
from seistomo.solver.rank_placement import Placement
from seistomo.solver.resources import Resources
from surveys import error, slow
from watching import wait_for

needs_mpi = pytest.mark.usefixtures("mpi")


def rank_processes(parent=None):
    """Return the ranks that this process, or another, has started."""
    found = []
    for each in psutil.Process(parent).children(recursive=True):
        try:
            if each.cmdline()[1:4] == ["-P", "-m", "seistomo.parallel.rank_process"]:
                found.append(each)
        except psutil.Error:
            continue
    return found


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def derivatives(solver):
    """Return the seismograms, and each kind of derivative of a misfit."""
    observed = solver.forward(TRUE)
    objective, direction = st.Objective(solver, observed, START), (TRUE["vp"] - 1500).ravel()
    return [
        np.asarray(observed),
        solver.jacobian(START, ["vp"]) @ direction,
        *objective.model_gradient()[1].values(),
        *(objective.model_hessian(None, ["vp"], exact) @ direction for exact in (False, True)),
        *(each.position for each in objective.source_gradients().values()),
    ]


@needs_mpi
@pytest.mark.parametrize("ranks", [2, *slow(3, 4, 6)])
def test_ranks_give_the_derivatives_of_one_process(ranks, measured):
    survey = small_survey().select([0, 1])
    with small_solver(survey, ranks=ranks, workers=1) as shared, small_solver(survey) as alone:
        assert measured(max(map(error, derivatives(shared), derivatives(alone)))) < 1e-10
        processes = rank_processes()
        assert len(processes) == ranks
        sockets = [each for process in processes for each in process.net_connections()]
        assert {each.laddr.ip for each in sockets} <= {"127.0.0.1", "::1"}
    assert all(map(is_gone, processes))


@needs_mpi
@pytest.mark.slow
def test_an_inversion_within_apertures_on_two_groups_gives_the_local_model(monkeypatch, measured):
    monkeypatch.setattr("seistomo.solver.rank_placement.machine_cores", lambda: 4)
    x, depth = np.mgrid[0:1501:10.0, 0:151:10.0]
    start = st.Model.from_arrays("acoustic", 10.0, vp=1500 + depth, rho=1000 + x / 10)
    true = start.replace(vp=start["vp"] + 40 * np.sin(x / 90) * np.sin(depth / 50))
    sources = [(each, 20.0) for each in (200, 700, 1300)]
    stations = [[(at + offset, 15.0) for offset in (-120, 80, 150)] for at, _ in sources]

    def update(**options):
        with small_solver(small_survey(sources, stations), aperture=60, **options) as solver:
            result = st.invert(st.Objective(solver, solver.forward(true)), start, iterations=2)
            return result.model["vp"] - start["vp"], rank_processes()

    (found, processes), (expected, _) = update(ranks=2, workers=2), update()
    assert measured(error(found, expected)) < 1e-8
    assert len(processes) == 4
    wait_for(lambda: all(map(is_gone, processes)))


@needs_mpi
@pytest.mark.slow
def test_each_rank_takes_an_emulated_gpu(libraries, measured):
    def results(**options):
        with small_solver(small_survey().select([0]), precision="float32", **options) as solver:
            data = np.asarray(solver.forward(TRUE))
            return data, solver.adjoint(TRUE, data, ["vp"])["vp"]

    with devices.emulated(libraries, GPUS=2):
        found = results(ranks=2, backend="gpu", checkpoints="hdf5")
        with pytest.raises(st.InputError, match="with a GPU for each there is room for 2"):
            results(ranks=3, backend="gpu")
    assert measured(max(map(error, found, results(backend="cpu")))) < 1e-4


@needs_mpi
@pytest.mark.parametrize("how", [signal.SIGKILL, *slow(signal.SIGSTOP)], ids=["dies", "hangs"])
def test_a_lost_rank_ends_its_group_and_the_source_is_repeated(how, monkeypatch, caplog):
    monkeypatch.setattr("seistomo.solver.workers.SILENCE", 60 if how == signal.SIGKILL else 10)
    with small_solver(ranks=2, workers=1) as solver:
        expected, first = np.asarray(solver.forward(TRUE)), rank_processes()
        threading.Timer(0.02, first[1].send_signal, [how]).start()
        while "repeats the source" not in caplog.text:
            np.testing.assert_array_equal(np.asarray(solver.forward(TRUE)), expected)
        wait_for(lambda: all(map(is_gone, first)))
        assert len(rank_processes()) == 2


@needs_mpi
@pytest.mark.slow
def test_no_rank_outlives_a_driver_that_is_killed(line):
    arguments = line.observe().arguments("invert", "run.ranks=2", "inversion.iterations=500")
    driver = subprocess.Popen([sys.executable, "-m", "seistomo", *arguments])
    wait_for(lambda: len(rank_processes(driver.pid)) >= 2)
    time.sleep(4)
    left = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    driver.wait()
    wait_for(lambda: all(map(is_gone, left)))


@needs_mpi
@pytest.mark.slow
def test_an_error_on_the_ranks_reaches_the_user_and_spoils_nothing():
    with small_solver(ranks=2, workers=1, time_step=0.0025) as solver:
        with pytest.raises(st.InputError, match=r"`time_step` is 0\.0025 s"):
            solver.forward(START.replace(vp=4000.0))
        assert not rank_processes()
        assert np.asarray(solver.forward(START.replace(vp=1200.0))).any()


def test_ranks_that_cannot_start_are_reported_with_their_output(tmp_path):
    launcher = sys.executable, "-c", "print('libmpi is missing')"
    settings = rank_group.RankSettings(2, launcher, tmp_path)
    with pytest.raises(st.InputError, match=r"(?s)do not start.*libmpi is missing"):
        rank_group.run_on_ranks(settings, print)
    assert not list(tmp_path.iterdir())


def test_without_the_extra_ranks_are_refused(line, monkeypatch, capsys):
    monkeypatch.setattr("seistomo.solver.resources.find_spec", lambda _: None)
    assert line.run("forward", "run.ranks=1") == 0
    assert line.run("forward", "run.ranks=2") == 2
    assert "run.ranks needs MPI" in capsys.readouterr().err


def test_a_file_that_has_been_changed_is_not_loaded(tmp_path):
    file, other = (SignedFile.write(each, tmp_path) for each in ("one", "another"))
    assert file.read() == "one"
    (tmp_path / other.name).replace(tmp_path / file.name)
    with pytest.raises(st.RunError, match="has changed since it was written"):
        file.read()


@pytest.mark.parametrize(
    ("slurm", "asked", "expected"),
    [
        (Slurm(jobs=3, cores=16), {"ranks": 64}, (1, 4, 1)),
        (Slurm(jobs=3, cores=16), {"ranks": 4, "threads": 2}, (2, 1, 2)),
        (Slurm(jobs=8, cores=16, allocation=True), {"ranks": 32}, (4, 2, 1)),
        (Slurm(jobs=8, cores=16, allocation=True), {"ranks": 8, "workers": 1}, (1, 8, 16)),
        (Slurm(jobs=2, cores=16, gpus=4), {"ranks": 8}, (1, 2, 1)),
    ],
)
def test_groups_nodes_and_threads_under_slurm(slurm, asked, expected):
    placement = Placement.of(replace(Resources(slurm=slurm), **asked), 100, slurm.gpus)
    assert (placement.groups, placement.nodes, placement.threads) == expected


@needs_mpi
def test_check_forecasts_a_rank_and_suggests_ranks(line, monkeypatch, capsys):
    assert line.observe().run("check", "run.ranks=2") == 0
    cost = line.summary()["forecast"][-1]
    assert 0 < 2 * cost["rank_memory"] < cost["memory"]
    assert "set run.ranks" not in capsys.readouterr().err
    monkeypatch.setattr("seistomo._app.forecast.machine_memory", lambda: cost["least_memory"] / 4)
    assert line.run("check") == 0
    assert "set run.ranks to 8 or more" in capsys.readouterr().err


def test_far_more_ranks_than_cores_are_refused():
    with pytest.raises(st.InputError, match="`ranks` is 50000, and this machine has"):
        Placement.of(Resources(ranks=50_000), 1, 0)
