"""A benchmark case, simulated as one of seistomo's workers would simulate it."""

from math import prod

import numpy as np
from racing.cases import RHO, SPACING, VP, VS, Case

import seistomo
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.cpu.propagator import tuned_tiling
from seistomo._base.signals import Times
from seistomo.solver.backend import Backend
from seistomo.solver.grid import Grid
from seistomo.solver.medium import Discretisation
from seistomo.solver.memory_budget import MemoryBudget
from seistomo.solver.simulation import GradientParameters, differentiate, plan_gradient, simulate
from seistomo.solver.time_dispersion import TimeDispersionTransform
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.shot import Shot
from seistomo.survey.source import Source
from seistomo.survey.wavelet import Wavelet


class Seistomo:
    """The forward run and the gradient of one case, without the cost of setting it up."""

    def __init__(self, case: Case):
        axes = ("x", "y", "depth") if case.dimensions == 3 else ("x", "depth")
        nodes = case.size if case.vp.ndim else 2
        coordinates = dict.fromkeys(axes, np.linspace(0, SPACING * (case.size - 1), nodes))
        rock = {"vp": case.vp, "vs": VS / VP * case.vp, "rho": 1 if case.is_fluid else RHO}
        model = seistomo.Model(case.physics, coordinates, rock, free_surface=False)
        grid = Grid.covering(model, SPACING, case.order)
        self.medium = Discretisation(model, grid, "float32").medium
        self.wanted = GradientParameters(("vp",) if case.is_fluid else ("vp", "vs", "rho"))
        component, quantity = ("H", "pressure") if case.is_fluid else ("Z", "velocity")
        self.shot = Shot(
            Source("S", tuple(SPACING * case.source), None if case.is_fluid else (0, 0, 1)),
            Wavelet.ricker(case.frequency, case.delay),
            [Channel(Station("R", tuple(SPACING * each)), component) for each in case.stations],
            Times.spanning(0, case.duration, 0.1 / case.frequency),
            quantity,
        )
        transform = TimeDispersionTransform.covering(self.shot, self.medium.time_step)
        self.updates = prod(grid.shape) * transform.steps.count
        self.snapshot_interval = transform.snapshot_stride * self.medium.time_step

    def tune(self, threads: int) -> None:
        """Tune the kernel's tiles, as the first run on a machine does."""
        tuned_tiling(CpuLayout(self.medium.coefficients.domain), threads)

    def forward(self, backend: Backend) -> tuple[np.ndarray, np.ndarray]:
        return self.shot.times.values, simulate(self.medium, self.shot, backend)

    def gradient(self, backend: Backend) -> None:
        differentiate(self.medium, self.shot, backend, lambda s: (None, s), self.wanted)

    def plan(self, backend: Backend) -> MemoryBudget:
        return plan_gradient(self.medium, self.shot, backend, self.wanted)
