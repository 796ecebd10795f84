"""Starting the workers that the resources call for, keeping them, and stopping them again."""

import logging
import os
import weakref
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from _seistomo_kernels.cpu import buffer_pool
from _seistomo_kernels.cuda.device import use_gpu
from seistomo._base.machine import machine_cores
from seistomo.parallel.pool import Call, InProcess, Pool
from seistomo.parallel.rank_group import SILENCE, RankSettings, set_number_on_host, stop_ranks
from seistomo.solver.backend import Backend
from seistomo.solver.gpu_check import gpu_fault
from seistomo.solver.rank_placement import Placement
from seistomo.solver.resources import WORTH_PROCESSES, WORTH_THREADS, Machine, Resources

_log = logging.getLogger(__name__)

WORK_FOLDERS = ".seistomo-work-*"
"""The pattern of the folders through which workers exchange arrays."""

live_folders: set[Path] = set()
"""The work folders that this process is using, which must not be taken for a killed run's."""


@dataclass(frozen=True)
class Workers:
    """Running workers, and what each of them simulates with."""

    pool: Pool
    backend: Backend
    folder: Path | None = None
    """A temporary folder that they all see. There is none if the only worker is this process."""


class WorkerManager:
    """Starts workers when they are first needed, and keeps them until it is stopped or collected.

    Work on this machine begins in this process. It moves to more threads, and then to more
    processes, once there has been enough of it to repay their start. Remote workers start once.
    """

    def __init__(self, resources: Resources, sources: int):
        self.resources = resources
        self._fewest_sources = self._sources = sources
        self._work = 0.0
        self._running: Workers | None = None
        self._size: object = None
        self._stack = ExitStack()
        weakref.finalize(self, _stop_if_owner, self._stack, os.getpid())

    def ready_for(self, sources: int, work: float) -> Workers:
        """Return workers that suit that many sources, with `work` cell updates in prospect."""
        self._sources = max(self._sources, sources)
        if work > WORTH_THREADS:  # Smaller batches gain nothing from workers, however many.
            self._work += work
        size = min(self._sources, machine_cores()), self._work > 0, self._work > WORTH_PROCESSES
        if self._running is None or (size != self._size and not self.resources.is_remote):
            self._size = size
            self._start()
        assert self._running
        return self._running

    def stop(self) -> None:
        """Stop the workers, and remove their folder."""
        self._running, self._sources, self._work = None, self._fewest_sources, 0.0
        self._stack.close()

    def _start(self) -> None:
        try:
            if self.resources.ranks > 1:
                self._running = self._running or self._with_ranks()
            else:
                self._running = self._remote() if self.resources.is_remote else self._local()
            if self._gpu_fails():
                self.resources, self._running = replace(self.resources, backend="cpu"), None
                self._stack.close()
                self._start()
        except BaseException:
            self.stop()
            raise

    def _gpu_fails(self) -> bool:
        """Return whether a GPU that was found, and not asked for, disagrees with the CPU."""
        assert self._running
        if self.resources.ranks > 1:  # The worker may have no GPU. Each rank tests its own.
            return False
        if self.resources.backend != "auto" or self._running.backend.name != "gpu":
            return False
        [fault] = self._running.pool.results([Call("the check of a GPU", gpu_fault)])
        if fault:
            _log.warning(f"The GPU is not used, because it failed a check: {fault}.")
        return bool(fault)

    def _local(self) -> Workers:
        """Keep the processes that are running, if their number is still the right one."""
        machine = Machine.here(self.resources.backend)
        count, threads = self.resources.allocate(self._sources, self._work, len(machine.gpus))
        backend = self.resources.worker_backend(machine, count, threads)
        if self._running and self._running.backend.storage.workers == count:
            return Workers(self._running.pool, backend, self._running.folder)
        self._stack.close()
        if count == 1:
            self._stack.callback(buffer_pool.release)
            return Workers(InProcess(), backend)
        from seistomo.parallel.local import local_workers  # dask is slow to import

        folder = self._new_folder(self.resources.scratch)
        pool = self._stack.enter_context(local_workers(count, bool(machine.gpus), folder))
        return Workers(pool, backend, folder)

    def _remote(self) -> Workers:
        """Start SLURM jobs or join a scheduler. One worker's machine is taken to be like all."""
        resources, folder = self.resources, self._new_folder(Path.cwd())
        if slurm := resources.slurm:
            from seistomo.parallel.slurm import slurm_workers

            count, threads = resources.allocate(self._sources, self._work, slurm.gpus)
            logs = folder.parent / "slurm-logs"
            pool = self._stack.enter_context(slurm_workers(slurm, count, folder, logs))
        else:
            from seistomo.parallel.local import existing_workers

            assert resources.scheduler
            pool = self._stack.enter_context(existing_workers(resources.scheduler, folder))
        machine = _inspected(pool, resources)
        if not slurm:
            count, threads = pool.workers_per_host(), resources.threads or 1
            if len(machine.gpus) > 1:  # Nobody has given these workers a GPU each.
                pool.prepare_with(use_gpu)
        return Workers(pool, resources.worker_backend(machine, count, threads), folder)

    def _with_ranks(self) -> Workers:
        """Start workers that only hand their sources on, each to its own group of MPI ranks."""
        resources, slurm = self.resources, self.resources.slurm
        folder = self._new_folder(Path.cwd() if resources.is_remote else resources.scratch)
        self._stack.callback(stop_ranks, folder)
        machine = Machine.here("cpu" if resources.is_remote else resources.backend)
        gpus = slurm.gpus if slurm else len(machine.gpus)
        placement = Placement.of(resources, 1 if resources.scheduler else self._sources, gpus)
        pool = self._pool_for(placement, folder)
        if resources.is_remote and not (slurm and slurm.allocation):
            machine = _inspected(pool, resources)
        elif slurm and gpus:
            machine = Machine.here(resources.backend)
        pool.prepare_with(set_number_on_host)
        nodes = f", on {placement.nodes} nodes" * (placement.nodes > 1)
        _log.info(f"Each source is divided among {resources.ranks} ranks{nodes}.")
        count, on_node = resources.ranks, placement.ranks_on_node
        on_node *= pool.workers_per_host() if resources.scheduler else 1
        own = replace(resources, memory=resources.memory and resources.memory // count)
        ranks = RankSettings(count, placement.launcher, folder, bool(machine.gpus), SILENCE)
        backend = replace(own.worker_backend(machine, on_node, placement.threads), ranks=ranks)
        return Workers(pool, backend, None if isinstance(pool, InProcess) else folder)

    def _pool_for(self, placement: Placement, folder: Path) -> Pool:
        """Return a worker for each group. In an allocation, all of them are on this node."""
        slurm, scheduler = self.resources.slurm, self.resources.scheduler
        if slurm and not slurm.allocation:
            from seistomo.parallel.slurm import slurm_workers

            logs = folder.parent / "slurm-logs"
            jobs = slurm_workers(slurm, placement.groups, folder, logs, placement.nodes)
            return self._stack.enter_context(jobs)
        if placement.groups == 1 and not scheduler:
            return InProcess()
        from seistomo.parallel.local import existing_workers, local_workers

        if scheduler:
            return self._stack.enter_context(existing_workers(scheduler, folder))
        return self._stack.enter_context(local_workers(placement.groups, False, folder))

    def _new_folder(self, default_parent: Path | None) -> Path:
        parent = self.resources.folder or default_parent
        temporary = TemporaryDirectory(None, WORK_FOLDERS[:-1], parent, ignore_cleanup_errors=True)
        folder = Path(self._stack.enter_context(temporary)).absolute()
        live_folders.add(folder)
        self._stack.callback(live_folders.discard, folder)
        return folder


def _inspected(pool: Pool, resources: Resources) -> Machine:
    """Return the machine of one of a pool's workers."""
    call = Call("the inspection of a node", partial(Machine.here, resources.backend))
    machine: Machine = pool.results([call])[0]
    return machine


def _stop_if_owner(stack: ExitStack, owner: int) -> None:
    """Stop the workers, unless this is a forked child of the process that started them."""
    if os.getpid() == owner:
        stack.close()
