"""Forward runs by Devito: second order in time for a fluid, and velocity-stress for a solid."""

import warnings
from functools import reduce
from itertools import product
from math import ceil, prod
from time import perf_counter

import devito as dv
import numpy as np
from racing.cases import RHO, SPACING, SPONGE, VP, VS, Case

dv.configuration["language"], dv.configuration["log-level"] = "openmp", "ERROR"
warnings.filterwarnings("ignore", message=r"\s*non-Expr objects")


class Devito:
    """The Devito operator of one case, with a damping layer around the model."""

    def __init__(self, case: Case):
        self.case, self.step, size = case, case.stable_step, case.size + 2 * SPONGE
        self.grid = dv.Grid((size,) * case.dimensions, (SPACING * (size - 1),) * case.dimensions)
        self.times = self.step * np.arange(ceil(case.duration / self.step) + 1)
        self.updates = prod(self.grid.shape) * len(self.times)
        self.source, self.stations = (
            self._points("s", [case.source]),
            self._points("r", case.stations),
        )
        self.source.data[:, 0] = case.wavelet(self.times) / SPACING**case.dimensions

        layer_depth = (
            np.clip(abs(np.arange(size) - (size - 1) / 2) - (case.size - 1) / 2, 0, None) / SPONGE
        )
        rate = 6 * VP / (SPONGE * SPACING) * layer_depth**2
        self.damping = self.step * reduce(np.add.outer, [rate] * case.dimensions)
        self.vp = np.pad(np.broadcast_to(case.vp, case.shape), SPONGE, "edge")
        self.fields, equations = self._fluid() if case.is_fluid else self._solid()
        self.operator = dv.Operator(equations, subs=self.grid.spacing_map)
        self.blocks: dict[str, int] = {}

    def tune(self, threads: int) -> None:
        """Choose the fastest block sizes. Devito blocks two loops in 3-D, and none in 2-D."""
        names = sorted(p.name for p in self.operator.parameters if p.name.endswith("blk0_size"))
        trials = [
            {name: sizes[name[0] == "y"] for name in names}
            for sizes in product((4, 8, 16, 32, 64), repeat=2)
        ]

        def seconds(blocks: dict[str, int]) -> float:
            started = perf_counter()
            self.operator.apply(time_M=3, nthreads=threads, **blocks)
            return perf_counter() - started

        seconds({})
        self.blocks = min(sorted(trials, key=seconds)[:5], key=seconds) if names else {}

    def forward(self, threads: int) -> tuple[np.ndarray, np.ndarray]:
        """Simulate from rest, and return the times and the traces [station, time]."""
        for field in self.fields:
            field.data[:] = 0
        self.operator.apply(nthreads=threads, **self.blocks)
        return self.times - (0 if self.case.is_fluid else self.step / 2), self.stations.data.T

    def _fluid(self) -> tuple[list, list]:
        """Return the fields and the equations of the scalar wave equation."""
        u = dv.TimeFunction(name="u", grid=self.grid, time_order=2, space_order=self.case.order)
        vp_dt_squared = self._array("vp_dt_squared", (self.vp * self.step) ** 2)
        damping = self._array("damping", 2 * self.damping / (1 + self.damping))
        new = 2 * u - u.backward + vp_dt_squared * u.laplace
        return [u], [
            dv.Eq(u.forward, new - damping * (new - u.backward) / 2),
            self.source.inject(
                u.forward,
                (self.vp[tuple(self.case.source + SPONGE)] * self.step) ** 2 * self.source,
            ),
            self.stations.interpolate(u),
        ]

    def _solid(self) -> tuple[list, list]:
        """Return the fields and the equations of the staggered velocity-stress scheme."""
        options = {"grid": self.grid, "time_order": 1, "space_order": self.case.order}
        v, stress = (
            dv.VectorTimeFunction(name="v", **options),
            dv.TensorTimeFunction(name="t", **options),
        )
        buoyancy, vs = self.step / RHO, VS / VP * self.vp
        decay = self._array("decay", np.exp(-self.damping))
        lame = self._array("lame", self.step * RHO * (self.vp**2 - 2 * vs**2))
        shear = self._array("shear", self.step * RHO * vs**2)
        grad_v = dv.grad(v.forward)
        rate = lame * dv.diag(dv.div(v.forward)) + shear * (grad_v + grad_v.transpose(inner=False))
        return [*v, *stress], [
            dv.Eq(v.forward, decay * (v + buoyancy * dv.div(stress))),
            self.source.inject(v[-1].forward, self.step / RHO * self.source),
            dv.Eq(stress.forward, decay * (stress + rate)),
            self.stations.interpolate(v[-1]),
        ]

    def _array(self, name: str, values: np.ndarray | float) -> dv.Function:
        """Return a coefficient that is not averaged to staggered points, as that is cheapest."""
        array = dv.Function(name=name, grid=self.grid, space_order=0)
        array.data[:] = values
        return array.indexify()

    def _points(self, name: str, nodes: np.ndarray) -> dv.SparseTimeFunction:
        """Return points at some nodes or, in a solid, half a cell on, where the velocity is."""
        places = SPACING * np.add(nodes, SPONGE)
        places[:, -1] += 0 if self.case.is_fluid else SPACING / 2
        return dv.SparseTimeFunction(
            name=name, grid=self.grid, npoint=len(places), nt=len(self.times), coordinates=places
        )
