"""Reverse-time migration of one survey by seistomo and by Devito, on the same grid."""

from math import ceil

import devito as dv
import numpy as np
from racing.cases import SPACING, SPONGE
from racing.timing import in_turns, spread
from scipy import ndimage

import seistomo

_SHAPE, _FREQUENCY, _DURATION, _INTERVAL = (801, 301), 12.0, 3.5, 0.004
_SOURCES = [(x, 20.0) for x in np.linspace(500, 7500, 8)]
_STATIONS = [(x, 20.0) for x in np.arange(0, 8001, 25.0)]
_SNAPSHOT_INTERVAL = 0.0105
"""Devito keeps its snapshots in memory, and takes them about as seldom as seistomo does."""


class _DevitoMigration:
    """The forward and the adjoint operator of RTM, with the zero-lag imaging condition."""

    def __init__(self, vp: np.ndarray):
        step = 0.99 * SPACING / (vp.max() * np.sqrt(6.5016 / 2))
        self.times, stride = (
            step * np.arange(ceil(_DURATION / step)),
            int(_SNAPSHOT_INTERVAL / step),
        )
        padded = np.pad(vp, SPONGE, "edge")
        grid = dv.Grid(padded.shape, SPACING * (np.array(padded.shape) - 1))
        squared, damping = (dv.Function(name=n, grid=grid, space_order=1) for n in ("c", "damp"))
        depths = [
            np.clip(abs(np.arange(n) - (n - 1) / 2) - n / 2 + SPONGE, 0, None) for n in padded.shape
        ]
        rate = (
            6
            * step
            * padded
            / (SPONGE * SPACING)
            * np.add.outer(*[(d / SPONGE) ** 2 for d in depths])
        )
        squared.data[:], damping.data[:] = (padded * step) ** 2, rate / (1 + rate)
        self.source, self.stations = (
            dv.SparseTimeFunction(
                name=name,
                grid=grid,
                npoint=len(at),
                nt=len(self.times),
                coordinates=np.add(at, SPONGE * SPACING),
            )
            for name, at in (("s", _SOURCES[:1]), ("r", _STATIONS))
        )
        phase = (np.pi * (_FREQUENCY * self.times - 1.5)) ** 2
        self.source.data[:, 0] = (1 - 2 * phase) * np.exp(-phase) * 1000 / SPACING**2
        every = dv.ConditionalDimension("every", parent=grid.time_dim, factor=stride)
        self.u = u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
        kept = dv.TimeFunction(
            name="kept",
            grid=grid,
            save=len(self.times) // stride + 1,
            time_dim=every,
            space_order=0,
        )
        self.image, self.illumination = (
            dv.Function(name=n, grid=grid, space_order=0) for n in ("image", "energy")
        )

        def update(ahead: dv.Function, behind: dv.Function) -> dv.Eq:
            new = 2 * u - behind + squared * u.laplace
            return dv.Eq(ahead, new - damping * (new - behind))

        forward = [
            update(u.forward, u.backward),
            self.source.inject(u.forward, squared * self.source),
            self.stations.interpolate(u),
            dv.Eq(kept, u),
        ]
        adjoint = [
            update(u.backward, u.forward),
            self.stations.inject(u.backward, squared * self.stations),
            dv.Inc(self.image, kept * (u.forward - 2 * u + u.backward)),
            dv.Inc(self.illumination, kept * kept),
        ]
        self.operators = [dv.Operator(each, subs=grid.spacing_map) for each in (forward, adjoint)]

    def record(self) -> np.ndarray:
        """Return the data [shot, step, station], with this code's own dispersion and sponge."""
        shots = []
        for position in _SOURCES:
            self.source.coordinates.data[0] = np.add(position, SPONGE * SPACING)
            self.u.data[:] = 0
            self.operators[0].apply(time_m=1, time_M=len(self.times) - 2)
            shots.append(np.array(self.stations.data))
        return np.array(shots)

    def migrate(self, data: np.ndarray, threads: int) -> np.ndarray:
        """Migrate data [shot, step, station], less the synthetics and muted as seistomo's are."""
        self.image.data[:] = self.illumination.data[:] = 0
        for position, recorded in zip(_SOURCES, data, strict=True):
            self.source.coordinates.data[0] = np.add(position, SPONGE * SPACING)
            direct = abs(np.array(_STATIONS)[:, 0] - position[0]) / 2000 + 2.5 / _FREQUENCY
            for operator in self.operators:
                self.u.data[:] = 0
                operator.apply(time_m=1, time_M=len(self.times) - 2, nthreads=threads)
                mute = np.clip((self.times[:, None] - direct) * _FREQUENCY, 0, 1)
                self.stations.data[:] = (recorded - self.stations.data) * mute
        image = self.image.data / (self.illumination.data + 0.01 * self.illumination.data.mean())
        return -ndimage.laplace(image)[SPONGE:-SPONGE, SPONGE:-SPONGE]


def migration() -> None:
    """Time both codes from the data in memory to the filtered image, and find a bed in each."""
    dv.configuration["language"], dv.configuration["log-level"] = "openmp", "ERROR"
    x, z = (SPACING * np.arange(n) for n in _SHAPE)
    vp, bed = np.broadcast_to(2000 + 0.6 * z, _SHAPE), 1500 + 0.1 * (x - 4000)
    model = seistomo.Model.from_arrays("acoustic", SPACING, vp=vp, free_surface=False)
    ground = model.replace(vp=vp * (1 + 0.1 * np.exp(-(((z - bed[:, None]) / 10) ** 2))))
    survey = seistomo.Survey(
        _SOURCES, _STATIONS, seistomo.Wavelet.ricker(_FREQUENCY), _DURATION, _INTERVAL
    )
    with seistomo.Solver(survey) as solver:
        data = solver.forward(ground)
    devito = _DevitoMigration(vp)
    recorded = _DevitoMigration(ground["vp"]).record()
    for threads in 1, 2:
        same, own = (
            seistomo.Solver(survey, each, workers=1, threads=threads) for each in (SPACING, None)
        )
        runs = {
            "Devito": lambda threads=threads: devito.migrate(recorded, threads),
            "on the same grid": lambda solver=same: seistomo.migrate(solver, data, model),
            "on its own grid": lambda solver=own: seistomo.migrate(solver, data, model),
        }
        in_turns(runs, 1)
        seconds, images = in_turns(runs)
        for name, image in images.items():
            peaks = z[50:][np.asarray(image)[150:650, 50:].argmax(axis=1)]
            print(
                f"{threads} thread(s), {name}: {np.median(seconds[name]):.1f} s, "
                f"{spread(seconds['Devito'] / seconds[name])} times Devito; the bed is placed to "
                f"{abs(peaks - bed[150:650]).max():.0f} m"
            )
