"""How groups of MPI ranks are placed on the cores or the GPUs of some nodes."""

import logging
import os
from dataclasses import dataclass
from math import ceil

from seistomo._base.errors import InputError
from seistomo._base.machine import machine_cores
from seistomo.parallel.rank_group import local_launcher
from seistomo.solver.resources import Resources

_log = logging.getLogger(__name__)

_RANKS_PER_CORE, _RANKS_ANYWHERE = 2, 8
"""One machine takes this many ranks for each core, or this many in all, as a trial may need."""


@dataclass(frozen=True)
class Placement:
    """The groups on this machine, in each SLURM job, or in the whole of an allocation."""

    resources: Resources
    groups: int
    nodes: int
    """The nodes that each group spans."""
    threads: int
    """Those of each rank."""
    ranks_on_node: int
    """The most ranks, of all the groups, that one node has."""

    @classmethod
    def of(cls, resources: Resources, sources: int, gpus: int) -> "Placement":
        """Place as many groups as fit, or as the user asks for. `gpus` are those of a node."""
        slurm, ranks = resources.slurm, resources.ranks
        cores = slurm.cores if slurm else machine_cores()
        places = gpus or max(cores // (resources.threads or 1), 1)
        fewest_nodes = ceil(ranks / places)
        nodes, jobs = (fewest_nodes, slurm.jobs) if slurm else (1, 1)
        if slurm and slurm.allocation:
            nodes, jobs = slurm.jobs, 1
        if fewest_nodes > nodes and (slurm or gpus):
            need = "a GPU for each" if gpus else "a core for each thread"
            raise InputError(
                f"`ranks` is {ranks}, and with {need} there is room for {nodes * places}. Lower "
                "it, or ask for more nodes."
            )
        if fewest_nodes > nodes and ranks > max(_RANKS_PER_CORE * cores, _RANKS_ANYWHERE):
            raise InputError(
                f"`ranks` is {ranks}, and this machine has {cores} cores. Lower it, or run under "
                "SLURM."
            )
        if fewest_nodes > nodes:
            _log.warning(
                f"There are {cores} cores, so {ranks} ranks take turns, and are no faster."
            )
        fitting = nodes * (places // ranks) or max(nodes // fewest_nodes, 1)
        groups = min(ceil(min(resources.workers or sources, sources) / jobs), fitting)
        spanned = min(max(nodes // groups, 1), ranks)
        on_node = ceil(groups / nodes) * ceil(ranks / spanned)
        threads = 1 if gpus else resources.threads or max(cores // on_node, 1)
        return cls(resources, groups, spanned, threads, on_node)

    @property
    def launcher(self) -> tuple[str, ...]:
        """The command that starts one group: mpiexec, or under SLURM a job step."""
        ranks, slurm = self.resources.ranks, self.resources.slurm
        if not slurm:
            return local_launcher(ranks)
        on_node = ceil(ranks / self.nodes)
        sizes = {"nodes": self.nodes, "ntasks": ranks, "ntasks-per-node": on_node}
        sizes |= {"cpus-per-task": self.threads, "mem": 0}  # Steps then share the job's memory.
        options = [f"--{name}={value}" for name, value in sizes.items()]
        options += [f"--gres=gpu:{on_node}"] * bool(slurm.gpus)
        interface = f"--mpi={os.environ.get('SLURM_MPI_TYPE', 'pmi2')}"
        return "srun", interface, *options, "--exact", "--kill-on-bad-exit=1", "--input=0"
