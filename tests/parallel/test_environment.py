"""What a cluster's own variables and a user's own workers must not upset."""

import os
import sys
from types import SimpleNamespace

import pytest

from _seistomo_kernels.cuda.device import use_gpu
from seistomo.parallel import Slurm, slurm
from seistomo.parallel.dispatch import _ranks_on_hosts
from seistomo.parallel.worker import with_rank
from seistomo.solver.resources import Resources


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Return a function that puts a shell script on the PATH."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return install


def test_squeue_shows_every_job_whatever_the_user_s_defaults(command, monkeypatch):
    command("squeue", 'case "$*" in *--all*) [ -z "$SQUEUE_STATES" ] && echo 17;; esac; exit 0')
    monkeypatch.setenv("SQUEUE_STATES", "PENDING")
    assert slurm._queued_job_ids() == {"17"}


def test_only_the_sbatch_variables_that_contradict_the_script_are_dropped(monkeypatch):
    for name in "PARTITION", "ACCOUNT", "JOB_NAME":
        monkeypatch.setenv(f"SBATCH_{name}", "mine")
    words = slurm._plain("sbatch", slurm._set_options("#SBATCH -p cpu\n#SBATCH --nodes=1\n"))
    assert set(words) == {"env", "--unset=SBATCH_PARTITION", "--unset=SBATCH_JOB_NAME", "sbatch"}


@pytest.mark.parametrize(("counts", "cores"), [("2,1", 1), ("72(x2),36", 36), ("16(x2)", 16)])
def test_an_allocation_asks_no_node_for_more_than_it_has(command, monkeypatch, counts, cores):
    command("sbatch", "")
    for name, value in {
        "JOB_NUM_NODES": 2,
        "CPUS_ON_NODE": 72,
        "JOB_CPUS_PER_NODE": counts,
    }.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    arguments = None, None, None, "auto", None, None, "cpu", Slurm(allocation=True)
    assert Resources.from_arguments(*arguments).slurm.cores == cores


def test_the_workers_of_each_host_take_different_gpus(monkeypatch):
    used = []
    runtime = SimpleNamespace(getDeviceCount=lambda: 2, setDevice=used.append)
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(cuda=SimpleNamespace(runtime=runtime)))
    ranks = _ranks_on_hosts(workers := ["tcp://a:1", "tcp://a:2", "tcp://b:1", "tcp://b:7"], {})
    for address in workers:
        with_rank(use_gpu, ranks, address)
    assert used == [0, 1, 0, 1]
    assert _ranks_on_hosts(["tcp://a:2", "tcp://a:9"], ranks) == {"tcp://a:2": 1, "tcp://a:9": 0}
