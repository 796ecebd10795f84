"""Runs under SLURM. Most of these tests need the private cluster that with_slurm.py starts."""

import fcntl
import logging
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import pytest

import seistomo
from seistomo.parallel import Slurm
from seistomo.parallel.slurm import job_options
from surveys import error
from watching import lines, logging_misfit, wait_for

pytestmark = pytest.mark.usefixtures("no_report")

SCRIPTS = Path(__file__).parents[2] / "slurm"
STAGES = "inversion.stages=[{band=[0,12], iterations=2}, {band=[0,20], iterations=2}]"
LONG = "inversion.stages=[{band=[0,20], iterations=12}]"
ONE_STAGE = {"inversion.stages": [{"band": [0, 15], "iterations": 3}]}
TWO_JOBS = {"slurm.jobs": 2, "slurm.cores": 1}
LOG = Path("out/seistomo.log")


def slurm(*command):
    """Run one of SLURM's commands, and return what it prints."""
    return subprocess.check_output(list(map(str, command)), text=True).strip()


def queue():
    """Return the ids of the jobs that are pending or running."""
    return slurm("squeue", "--noheader", "--format=%A").split()


@pytest.fixture
def cluster(line, monkeypatch):
    """Yield the line with its data. Tests run one at a time, and none may leave a job behind."""
    if "SLURM_RUN" not in os.environ:
        pytest.skip("there is no private SLURM: see tests/with_slurm.py")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    with Path(os.environ["SLURM_RUN"], "turn").open("w") as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        yield line.observe()
        if left := queue():
            slurm("scancel", *left)
            wait_for(lambda: not queue())
    assert not left


def submit(line, script, options, *settings):
    """Submit an inversion through one of the example scripts, and return the job's id."""
    arguments = line.arguments("invert", *settings)[1:]
    return slurm("sbatch", "--parsable", *options, SCRIPTS / f"{script}.sbatch", *arguments)


def outcome(job):
    """Wait for a job to end, and return its final state."""
    wait_for(lambda: time.sleep(0.2) or job not in queue(), 400)
    return re.search(r"JobState=(\w+)", slurm("scontrol", "show", "job", job))[1]


def difference(line, *settings):
    """Return the relative difference between the model update in out/ and that of one process."""
    assert line.run("invert", *settings, "run.workers=1", out="local") == 0
    return error(*(seistomo.Model.read(f"{out}/model.h5")["vs"] - 200 for out in ("out", "local")))


def workers_in(log):
    """Return the addresses of the workers that a log names."""
    return {line.split()[2] for line in lines(log, " s for source")}


@pytest.mark.parametrize(
    ("script", "options", "settings", "protocol"),
    [
        ("one-node", [], ["run.workers=2"], "tcp://127.0.0.1"),
        ("driver", ["--mem=500M"], ["slurm.jobs=2", "slurm.memory=500MB"], "tls://"),
        ("allocation", [], ["run.workers=2"], "tls://"),
    ],
)
def test_a_script_gives_the_local_model(script, options, settings, protocol, cluster, measured):
    job = submit(cluster, script, options, STAGES, *settings)
    assert outcome(job) == "COMPLETED", Path(f"slurm-{job}.out").read_text()
    assert measured(difference(cluster, STAGES)) < 1e-6
    assert {each.startswith(protocol) for each in workers_in(LOG)} == {True}
    assert not list(Path("out").glob(".*"))


def test_the_gpu_script_takes_the_gpus_of_its_job(cluster, emulator, monkeypatch, measured):
    if "gpu:2" not in slurm("sinfo", "--format=%G"):
        pytest.skip("the nodes of this SLURM have no GPUs")
    monkeypatch.setenv("EMULATOR_GPUS", "2")
    job = submit(cluster, "gpu", ["--gres=gpu:2"], STAGES)
    assert outcome(job) == "COMPLETED", Path(f"slurm-{job}.out").read_text()
    assert lines(LOG, "Running on the GPU")
    assert lines(LOG, "Each machine has 2 workers")
    assert measured(difference(cluster, STAGES, "run.backend=gpu")) < 1e-6


def test_a_job_queues_itself_again_at_the_warning_of_its_wall_time(cluster, measured):
    job = submit(cluster, "requeue", [], LONG, "run.workers=2")
    wait_for(lambda: lines(LOG, "2  misfit") or not queue())
    warning = re.search(r"--signal=B:(\w+)@", (SCRIPTS / "requeue.sbatch").read_text())[1]
    slurm("scancel", "--batch", f"--signal={warning}", job)
    assert outcome(job) == "COMPLETED", Path(f"slurm-{job}.out").read_text()
    assert len(lines(LOG, "Stopped by a signal")) == len(lines(LOG, "Resuming after")) == 1
    assert measured(difference(cluster, LONG)) < 1e-6


def updates(line, settings, then):
    """Yield the model update and the misfit's log, first under SLURM and then in one process."""
    for name, extra, action in ("slurm", settings, then), ("local", {"run.workers": 1}, None):
        notes = line.folder / f"{name}.txt"
        problem = line.load(ONE_STAGE | extra | {"misfit.kind": logging_misfit(notes, action)})
        yield problem.invert(name).model["vs"] - 200, [each.split() for each in lines(notes)]


def test_a_job_cancelled_during_a_source_costs_that_source(cluster, caplog, measured):
    once = cluster.folder / "cancelled"

    def cancel(calls):
        if calls >= 5 and not once.exists():
            once.mkdir()
            subprocess.run(["scancel", os.environ["SLURM_JOB_ID"]], check=True)
            time.sleep(600)
        time.sleep(1)  # The run has to last until the driver looks for lost jobs.

    with caplog.at_level(logging.INFO, "seistomo"):
        (found, remote), (expected, local) = updates(cluster, TWO_JOBS, cancel)
    assert measured(error(found, expected)) < 1e-6
    assert {note[0] for note in remote} == {note[0] for note in local}
    assert len(remote) == len(local) + 1
    assert "has ended, and another takes its place" in caplog.text


def test_workers_that_reach_their_wall_time_are_replaced(cluster, measured):
    settings = TWO_JOBS | {"slurm.walltime": "00:00:20"}
    (found, remote), (expected, local) = updates(cluster, settings, lambda _: time.sleep(2.5))
    assert measured(error(found, expected)) < 1e-6
    jobs = len({note[2] for note in remote})
    assert jobs > 2
    assert len(remote) <= len(local) + jobs


def marker_job():
    """Submit and cancel an empty job, and return its id. Later jobs get higher ids."""
    job = slurm("sbatch", "--parsable", "--hold", "--output=/dev/null", "--wrap=true")
    slurm("scancel", job)
    wait_for(lambda: job not in queue())
    return int(job)


def jobs_after(job):
    """Return the ids of the jobs that were submitted after one, whether or not they have ended."""
    every = slurm("squeue", "--noheader", "--states=all", "--format=%A").split()
    return sorted(each for each in every if int(each) > job)


@pytest.mark.parametrize("owner", ["solver", "problem"])
def test_twenty_jacobian_products_submit_their_jobs_once(owner, cluster, random, measured):
    alone = cluster.load({"run.workers": 1})
    model, local = alone.model, alone.jacobian(parameters=["vs"])
    perturbations, residuals = (random.standard_normal((10, size)) for size in local.shape[::-1])
    marker = marker_job()

    with ExitStack() as stack:
        if owner == "solver":
            solver = seistomo.Solver(alone.solver().survey, 1.25, slurm=Slurm(jobs=2, cores=1))
            remote = stack.enter_context(solver).jacobian(model, ["vs"])
        else:
            # This is no `with problem:` block, so the operator alone has to keep the workers up.
            problem = stack.enter_context(closing(cluster.load(TWO_JOBS)))
            remote = problem.jacobian(parameters=["vs"])
        errors = []
        for perturbation, residual in zip(perturbations, residuals, strict=True):
            errors.append(error(remote @ perturbation, local @ perturbation))
            errors.append(error(remote.T @ residual, local.T @ residual))
        submitted = jobs_after(marker)
        assert len(submitted) == 2
        assert sorted(queue()) == submitted

    assert measured(np.max(errors)) < 1e-6
    assert (jobs_after(marker), queue()) == (submitted, [])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_jobs_and_no_credentials(number, cluster):
    out = "o u't; $(touch x) %j"
    command = ["seistomo", *cluster.arguments("invert", LONG, "slurm.jobs=2", out=out)]
    with subprocess.Popen(command) as driver:
        wait_for(lambda: lines(Path(out, LOG.name), "1  misfit") or driver.poll())
        assert len(queue()) == 2
        secrets = [folder := next(Path(out).glob(".*/credentials")), *folder.iterdir()]
        assert [path.stat().st_mode & 0o77 for path in secrets] == [0] * 4
        driver.send_signal(number)
    assert (driver.returncode, queue(), folder.exists()) == (1, [], False)
    assert not list(Path().rglob("x"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("slurm.partition=nowhere", r"SLURM refuses the jobs.*partition"),
        ("slurm.cores=64", r"SLURM refuses the jobs"),
        ("slurm.interface=ib7", r"slurm.interface: this machine has no network ib7"),
        ("slurm.allocation=true", r"not inside a SLURM job"),
    ],
)
def test_jobs_that_cannot_run_are_refused(setting, message, cluster, capsys):
    assert cluster.run("invert", setting) == 2
    assert re.search(message, capsys.readouterr().err)


def test_workers_that_cannot_start_end_the_run_with_their_error(cluster, monkeypatch, capsys):
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    assert cluster.run("invert", "slurm.jobs=1") == 1
    assert re.search(r"(?s)without doing any work.*/no/such/python", capsys.readouterr().err)


@pytest.mark.parametrize("walltime", [60, 61, 3600, 86400])
def test_a_worker_retires_before_its_wall_time(walltime):
    options = job_options(Slurm(walltime=walltime), 1, Path("dask.json"))
    arguments = options["worker_extra_args"]
    lifetime = int(arguments[arguments.index("--lifetime") + 1].removesuffix("s"))
    assert 0.7 * walltime < lifetime < walltime <= 60 * int(options["walltime"])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("slurm.partition='a; reboot'", r"slurm.partition.*one word"),
        ('slurm.account="a\\n#SBATCH -x"', r"slurm.account.*one word"),
        ('slurm.directives=["--qos=a\\nreboot"]', r"slurm.directives.*one option"),
        ("slurm.walltime=soon", r"slurm.walltime.*02:00:00"),
        ("slurm.jobs=2", r"this machine has no sbatch"),
    ],
)
def test_a_bad_slurm_section_is_refused(setting, message, line, monkeypatch, capsys):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    assert line.run("forward", setting) == 2
    assert re.search(message, capsys.readouterr().err)


def test_the_tutorial_of_ranks_gives_the_local_model(cluster, mpi, measured):
    """Its commands run as they stand, but for the sizes of this cluster."""
    section = (SCRIPTS.parent / "docs/cluster.md").read_text().split("## One source")[1]
    check, batch = map(shlex.split, re.search(r"```sh\n(.*?)\n```", section, re.S)[1].split("\n"))
    Path("survey.toml").symlink_to("line.toml")
    Path("slurm").symlink_to(SCRIPTS)
    subprocess.run(check, check=True)
    job = slurm("sbatch", "--parsable", *batch[1:], "--out=out", f"--set={STAGES}")
    assert outcome(job) == "COMPLETED", Path(f"slurm-{job}.out").read_text()
    assert lines(LOG, "Each source is divided among 2 ranks, on 2 nodes")
    assert measured(difference(cluster, STAGES)) < 1e-4


def test_ten_kills_of_a_rank_on_two_nodes_change_nothing(cluster, mpi, random, measured):
    def ranks():
        """Return the ranks of this run, which SLURM has started."""
        every = psutil.process_iter(["cmdline", "cwd"])
        own = (each for each in every if each.info["cwd"] == str(cluster.folder))
        return [p for p in own if p.info["cmdline"][1:2] == ["-P"]]

    settings = LONG, "run.precision=float64"
    arguments = cluster.arguments("invert", *settings, "run.ranks=2", "slurm.jobs=1")
    driver, kills = subprocess.Popen([sys.executable, "-m", "seistomo", *arguments]), 0
    while kills < 10 and driver.poll() is None:
        finished = len(lines(LOG, "Finished source"))
        wait_for(lambda n=finished: len(lines(LOG, "Finished source")) > n or driver.poll())
        time.sleep(random.uniform(0, 0.3))
        if len(running := ranks()) == 2:
            assert {each.environ()["SLURMD_NODENAME"] for each in running} == {"n1", "n2"}
            running[random.integers(2)].kill()
            wait_for(lambda old=running: not set(old) & set(ranks()))
            kills += 1
    assert (driver.wait(600), kills) == (0, 10)
    assert not ranks()
    assert measured(difference(cluster, *settings)) < 1e-6
