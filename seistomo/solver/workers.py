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
from seistomo.solver.backend import Backend
from seistomo.solver.gpu_check import gpu_fault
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
        inspect = Call("the inspection of a node", partial(Machine.here, resources.backend))
        [machine] = pool.results([inspect])
        if not slurm:
            count, threads = pool.workers_per_host(), resources.threads or 1
            if len(machine.gpus) > 1:  # Nobody has given these workers a GPU each.
                pool.prepare_with(use_gpu)
        return Workers(pool, resources.worker_backend(machine, count, threads), folder)

    def _new_folder(self, default_parent: Path | None) -> Path:
        parent = self.resources.folder or default_parent
        temporary = TemporaryDirectory(None, WORK_FOLDERS[:-1], parent, ignore_cleanup_errors=True)
        folder = Path(self._stack.enter_context(temporary)).absolute()
        live_folders.add(folder)
        self._stack.callback(live_folders.discard, folder)
        return folder


def _stop_if_owner(stack: ExitStack, owner: int) -> None:
    """Stop the workers, unless this is a forked child of the process that started them."""
    if os.getpid() == owner:
        stack.close()
