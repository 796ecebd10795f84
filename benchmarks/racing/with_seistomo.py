"""A case as one worker of seistomo meets it."""

from math import prod

import numpy as np
from racing.cases import RHO, SPACING, VP, VS, Case

import seistomo
from seistomo._base.signals import Times, Wavelet
from seistomo._base.survey import Channel, Source, Station
from seistomo._solver.budget import Budget
from seistomo._solver.clock import Clock
from seistomo._solver.grid import Grid
from seistomo._solver.medium import Discretisation
from seistomo._solver.shot import Engine, Shot
from seistomo._solver.simulation import Wanted, differentiate, plan_gradient, simulate


class Seistomo:
    def __init__(self, case: Case):
        axes = ("x", "y", "depth") if case.dimensions == 3 else ("x", "depth")
        coordinates = dict.fromkeys(axes, (0, SPACING * (case.size - 1)))
        rock = {"vp": VP, "vs": VS, "rho": 1 if case.is_fluid else RHO}
        model = seistomo.Model(case.physics, coordinates, rock, free_surface=False)
        grid = Grid.covering(model, SPACING, case.order)
        self.medium = Discretisation(model, grid, "float32").medium
        self.wanted = Wanted(("vp",) if case.is_fluid else ("vp", "vs", "rho"))
        component, quantity = ("H", "pressure") if case.is_fluid else ("Z", "velocity")
        self.shot = Shot(
            Source("S", tuple(SPACING * case.source), None if case.is_fluid else (0, 0, 1)),
            Wavelet.ricker(case.frequency, case.delay),
            [Channel(Station("R", tuple(SPACING * each)), component) for each in case.stations],
            Times.spanning(0, case.duration, 0.1 / case.frequency),
            quantity,
        )
        clock = Clock.covering(self.shot.wavelet, self.shot.times, self.medium.time_step)
        self.updates = prod(grid.shape) * clock.steps.count
        self.snapshot_interval = clock.snapshot_stride * self.medium.time_step

    def forward(self, engine: Engine) -> tuple[np.ndarray, np.ndarray]:
        return self.shot.times.values, simulate(self.medium, self.shot, engine)

    def gradient(self, engine: Engine) -> None:
        differentiate(self.medium, self.shot, engine, lambda s: (None, s), self.wanted)

    def plan(self, engine: Engine) -> Budget:
        return plan_gradient(self.medium, self.shot, engine, self.wanted)
