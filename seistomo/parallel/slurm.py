"""Pools of dask workers under SLURM: in jobs of their own, or within the current allocation."""

import logging
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from math import ceil
from pathlib import Path
from time import monotonic, sleep
from typing import Any

import psutil
from distributed import Client
from distributed.core import Status

from seistomo._base.errors import InputError, RunError, suggestion
from seistomo.parallel import worker
from seistomo.parallel.credentials import Credentials
from seistomo.parallel.dispatch import Dispatcher
from seistomo.parallel.local import LOOPBACK, NO_DASHBOARD
from seistomo.parallel.slurm_settings import Slurm

# Importing dask-jobqueue installs a handler that makes Ctrl-C exit with status 0, so undo that.
_on_interrupt = signal.getsignal(signal.SIGINT)
try:
    from dask_jobqueue.slurm import SLURMCluster, SLURMJob
finally:
    with suppress(ValueError):  # only the main thread may set a handler
        signal.signal(signal.SIGINT, _on_interrupt)

_log = logging.getLogger(__name__)

_JOB_NAME = "seistomo-worker"

_OVERRIDES = {
    "PARTITION": "-p|--partition",
    "ACCOUNT": "-A|--account",
    "GRES": "--gres",
    **dict.fromkeys(("MEM_PER_NODE", "MEM_PER_CPU"), "--mem"),
}
"""The SBATCH_ variables that outrank a job script's directives, with the option of each."""

_MAX_FAILED_ROUNDS = 3
"""The number of times that all jobs may end with no worker connected before the run ends."""

_SHUTDOWN_TIMEOUT = 20
"""Seconds to wait for cancelled jobs to end."""


@contextmanager
def slurm_workers(
    slurm: Slurm, per_job: int, folder: Path, logs: Path, rank_nodes: int = 0
) -> Iterator[Dispatcher]:
    """Start `per_job` workers in each SLURM job, and cancel the jobs on leaving.

    The dask scheduler runs in this process, and accepts only connections that hold this run's TLS
    credentials. These are kept in `folder`, which all nodes must see. The jobs' output goes to the
    folder `logs`. If the workers start MPI ranks, each job has `rank_nodes` nodes for those.
    """
    if slurm.interface and slurm.interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f"`Slurm.interface`: this machine has no network {slurm.interface}. "
            f"{suggestion(slurm.interface, known)}"
        )
    credentials = Credentials.create(folder)
    logs.mkdir(parents=True, exist_ok=True)
    host = {} if slurm.interface else {"host": socket.gethostname()}
    with (
        SLURMCluster(
            job_cls=_Job,
            logs=logs,
            protocol="tls://",
            security=credentials.security,
            scheduler_options=NO_DASHBOARD | host,
            silence_logs=logging.CRITICAL,
            **job_options(slurm, per_job, credentials.worker_config, rank_nodes),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        _log.debug(f"The workers' script is:\n{cluster.job_script()}")
        launcher: _JobStep | _BatchJobs
        if slurm.allocation:
            launcher = _JobStep(cluster, slurm, logs)
        else:
            launcher = _BatchJobs(cluster, slurm, per_job, logs)
        with launcher:
            yield Dispatcher(client, folder, launcher.maintain)


def job_options(
    slurm: Slurm, per_job: int, worker_config: Path, rank_nodes: int = 0
) -> dict[str, Any]:
    """Return the arguments of dask-jobqueue's SLURMCluster that describe one job.

    dask-jobqueue writes them into the job script unquoted, so paths are quoted here and `Slurm`
    has checked its own text. Each worker has one dask thread, and so runs one call at a time.
    """
    arguments = ["--memory-limit", "0", "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    if not slurm.allocation:
        # Workers retire gracefully shortly before SLURM would kill them.
        lifetime = slurm.walltime - min(slurm.walltime // 4, 120)
        arguments += ["--lifetime", f"{lifetime}s", "--lifetime-stagger", "0s"]
    directives = [f"--nodes={rank_nodes or 1}", "--no-requeue", *slurm.directives]
    if rank_nodes > 1:
        directives += [f"--ntasks={rank_nodes}", "--ntasks-per-node=1"]
    if slurm.gpus:
        arguments += [] if rank_nodes else ["--preload", worker.__name__]
        directives.append(f"--gres=gpu:{slurm.gpus}")
    return {
        "cores": per_job,
        "processes": per_job,
        "job_cpu": slurm.cores,
        "memory": "1GB",  # required, but overridden by job_mem and --memory-limit
        "job_mem": f"{ceil((slurm.memory or 1) / 2**20)}M",
        "job_directives_skip": [] if slurm.memory else ["--mem="],
        "walltime": str(ceil(slurm.walltime / 60)),
        "queue": slurm.partition,
        "account": slurm.account,
        "interface": slurm.interface,
        "job_name": _JOB_NAME,
        "job_extra_directives": directives,
        "job_script_prologue": [f"export DASK_CONFIG={shlex.quote(str(worker_config))}"],
        "python": f"exec {shlex.quote(sys.executable)}",
        "worker_extra_args": arguments,
        "death_timeout": 60,
    }


class _Job(SLURMJob):  # type: ignore[misc]
    """A job whose log path reaches sbatch as an argument, never as bare text in the script.

    A submission that fails is only a warning, because `_BatchJobs` tries again.
    """

    def __init__(self, scheduler: str, name: str, logs: Path, security: object, **options: Any):
        super().__init__(scheduler, name, **options)
        sbatch = _plain("sbatch", _set_options(self.job_header))
        self.submit_command = shlex.join([*sbatch, _output_option(logs, "%j")])
        self.cancel_command = shlex.join(_plain("scancel"))

    async def start(self) -> None:
        try:
            await super().start()
        except RuntimeError as error:
            _log.warning(f"A job could not be submitted: {str(error).split('stderr:')[-1].strip()}")

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed


class _BatchJobs(AbstractContextManager["_BatchJobs"]):
    """Jobs submitted with sbatch, each of which is replaced when it ends.

    dask's adaptive scaling cannot do this: it replaces a job only if that had exactly one worker,
    which had connected.
    """

    def __init__(self, cluster: SLURMCluster, slurm: Slurm, per_job: int, logs: Path):
        self._cluster = cluster
        self._logs = logs
        self._wanted_jobs = slurm.jobs
        self._wanted_workers = slurm.jobs * per_job
        self._failed_jobs = 0
        """The number of jobs that have ended since a worker was last connected."""
        self._complete_at = self._polled_at = monotonic()
        """When all the workers were last connected, and when squeue was last asked."""

        script = cluster.job_script()
        trial = _run_command(*_plain("sbatch", _set_options(script)), "--test-only", script=script)
        if trial.returncode:
            raise InputError(f"SLURM refuses the jobs of `slurm`: {trial.stderr.strip()}")
        _log.info(f"Submitting {slurm.jobs} SLURM jobs. Their logs go to {logs}.")
        cluster.scale(jobs=slurm.jobs)

    def maintain(self, workers: int) -> None:
        """Replace any jobs that have ended, given the number of workers that are connected.

        To spare SLURM's controller, it is asked only while workers are missing, and less often the
        longer they have been.
        """
        now = monotonic()
        if workers:
            self._failed_jobs = 0
        if workers == self._wanted_workers:
            self._complete_at = now
            return
        poll_interval = min(2 + (now - self._complete_at) / 10, 60)
        if now - self._polled_at < poll_interval:
            return
        self._polled_at = now

        submitted = self._submitted_job_ids()
        if (queued := _queued_job_ids()) is None:
            return
        ended = {name: job for name, job in submitted.items() if job not in queued}
        for job in filter(None, ended.values()):
            _log.info(f"Job {job} has ended, and another takes its place.")
        if not workers:
            self._failed_jobs += len(ended)
        if self._failed_jobs > _MAX_FAILED_ROUNDS * self._wanted_jobs:
            raise RunError(_no_workers_message(self._logs))
        self._cluster.sync(self._cluster.scale_down, list(ended))
        self._cluster.scale(jobs=self._wanted_jobs)

    def __exit__(self, *_: object) -> None:
        """Cancel the jobs, and wait a while for them to leave the queue."""
        jobs = set(self._submitted_job_ids().values())
        deadline = monotonic() + _SHUTDOWN_TIMEOUT
        self._cluster.sync(self._cluster.scale_down, list(self._cluster.worker_spec))
        while jobs & (_queued_job_ids() or set()) and monotonic() < deadline:
            sleep(0.5)

    def _submitted_job_ids(self) -> dict[str, str | None]:
        """Return SLURM's id for each job by dask's name for it, or None if it has no id yet."""
        return {name: job.job_id for name, job in self._cluster.workers.copy().items()}


class _JobStep(AbstractContextManager["_JobStep"]):
    """A job step that runs the workers' script on every node of the current allocation.

    If one node fails, the others carry on.
    """

    def __init__(self, cluster: SLURMCluster, slurm: Slurm, logs: Path):
        self._logs = logs
        script = cluster.job_script().replace("dummy-name", "node-$SLURM_PROCID")
        layout = (
            f"--ntasks={slurm.jobs}",
            "--ntasks-per-node=1",
            f"--cpus-per-task={slurm.cores}",
        )
        options = "--no-kill", "--kill-on-bad-exit=0", "--wait=0", _output_option(logs, "%j-%t")
        command = ["srun", *layout, *options, "bash", "-c", script]
        with (logs / "srun.log").open("a") as log:
            self._srun = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=log)

    def maintain(self, workers: int) -> None:
        """End the run if the step has ended, since its workers cannot be replaced."""
        if self._srun.poll() is not None:
            raise RunError(_no_workers_message(self._logs))

    def __exit__(self, *_: object) -> None:
        self._srun.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._srun.wait(_SHUTDOWN_TIMEOUT)


def _output_option(logs: Path, pattern: str) -> str:
    """Return the --output option for a file name pattern, with any % in the folder escaped."""
    return f"--output={str(logs).replace('%', '%%')}/{pattern}.log"


def _queued_job_ids() -> set[str] | None:
    """Return the ids of the worker jobs that are pending or running, or None if squeue fails."""
    # Without --all, squeue leaves out the jobs in hidden partitions.
    options = "--all", "--noheader", "--format=%A", f"--name={_JOB_NAME}"
    answer = _run_command(*_plain("squeue"), *options)
    return None if answer.returncode else set(answer.stdout.split())


def _plain(command: str, unwanted: Collection[str] | None = None) -> list[str]:
    """Return the words that run one of SLURM's commands without the user's defaults for it.

    Variables such as SQUEUE_STATES would hide jobs. Of the `unwanted` ones, if some are named, only
    the ends are given.
    """
    prefix = f"{command.upper()}_"
    names = [name for name in os.environ if name.startswith(prefix)]
    names = [name for name in names if unwanted is None or name.removeprefix(prefix) in unwanted]
    return ["env", *(f"--unset={name}" for name in names), command] if names else [command]


def _set_options(script: str) -> set[str]:
    """Return the ends of the SBATCH_ variables that would override a job script, or stall it."""
    overriding = {
        name for name, option in _OVERRIDES.items() if re.search(rf"#SBATCH ({option})\b", script)
    }
    return overriding | {"JOB_NAME", "TIMELIMIT", "REQUEUE", "WAIT", "ARRAY_INX"}


def _run_command(*command: str, script: str = "") -> subprocess.CompletedProcess[str]:
    """Run one of SLURM's commands with `script` as its input, and capture what it prints."""
    return subprocess.run(command, input=script, capture_output=True, text=True, check=False)


def _no_workers_message(logs: Path) -> str:
    """Return the error message for workers that never connect, with the end of the latest log."""
    latest = max(logs.glob("*.log"), key=lambda file: file.stat().st_mtime, default=None)
    lines = latest.read_text(errors="replace").strip().splitlines()[-5:] if latest else []
    return "\n  ".join(
        [
            "SLURM's workers end without doing any work. Check that the nodes see this Python and "
            f"this folder, and reach this machine (see `Slurm.interface`). From {latest or logs}:",
            *lines,
        ]
    )
