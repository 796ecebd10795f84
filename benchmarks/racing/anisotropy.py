"""The cost of anisotropy: beside seistomo's isotropic step, and beside Devito's acoustic TTI."""

from functools import partial
from math import prod

import numpy as np
from racing.cases import RHO, SPACING, SPONGE, VP, VS
from racing.timing import in_turns, spread

import seistomo
from _seistomo_kernels.cpu.propagator import CpuPropagator
from _seistomo_kernels.propagator import Points, Steps
from seistomo._base.signals import Times
from seistomo.solver.backend import Backend
from seistomo.solver.grid import Grid
from seistomo.solver.medium import Discretisation, Medium
from seistomo.solver.simulation import simulate
from seistomo.survey.geometry import Channel, Station
from seistomo.survey.shot import Shot
from seistomo.survey.source import Source
from seistomo.survey.wavelet import Wavelet

THOMSEN, ANGLES = {"epsilon": 0.2, "delta": 0.1, "gamma": 0.1}, {"tilt": 30.0, "azimuth": 90.0}
FREQUENCY = 15.0


def anisotropy() -> None:
    """Print both comparisons, on one thread."""
    for shape, order in ((1024, 1024), 8), ((1024, 1024), 4), ((128,) * 3, 4):
        _elastic_steps(shape, order)
    for shape, seconds in ((1024, 1024), 3.0), ((128,) * 3, 0.5):
        _against_devito(shape, seconds)


def _random(shape: tuple[int, ...]) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.9, 1, shape)


def _medium(physics: str, shape: tuple[int, ...], order: int, **values: float) -> Medium:
    """Return a medium whose velocities and anisotropy vary from node to node."""
    varying = {name: each * _random(shape) for name, each in values.items() if name != "azimuth"}
    model = seistomo.Model.from_arrays(physics, SPACING, free_surface=False, rho=RHO, **varying)
    return Discretisation(model, Grid.covering(model, SPACING, order), "float32").medium


def _elastic_steps(shape: tuple[int, ...], order: int) -> None:
    runs, count, none = {}, 3e8 // prod(shape), Points.none(len(shape))
    for name, values in {"isotropic": {}, "VTI": THOMSEN, "TTI": THOMSEN | ANGLES}.items():
        medium = _medium("elastic", shape, order, vp=VP, vs=VS, **values)
        propagator = CpuPropagator(medium.coefficients, none, none, None, 1)
        steps = Steps.idle(int(count), propagator.state[0][None], "float32")
        runs[name] = partial(propagator.advance, steps)
        runs[name]()
    seconds, _ = in_turns(runs, 5)
    ratios = (f"{name} {spread(seconds[name] / seconds['isotropic'])}" for name in ("VTI", "TTI"))
    print(f"elastic {shape}, order {order}, in isotropic steps: {', '.join(ratios)}", flush=True)


def _against_devito(shape: tuple[int, ...], duration: float) -> None:
    """Devito's example builds its operators of order 8 from first derivatives of order 4."""
    centre = tuple(SPACING * (each // 2) for each in shape)
    station = Channel(Station("R", tuple(each / 2 for each in centre)), "H")
    times, wavelet = Times.spanning(0, duration, 0.004), Wavelet.ricker(FREQUENCY, 1 / FREQUENCY)
    shot = Shot(Source("S", centre), wavelet, [station], times, "pressure")
    runs = {"Devito": _devito(shape, duration, centre, station.station.position)}
    for order in 4, 8:
        medium = _medium("acoustic", shape, order, vp=VP, **THOMSEN, **ANGLES)
        runs[f"order {order}"] = partial(simulate, medium, shot, Backend())
        runs[f"order {order}, no skipping"] = partial(
            simulate, medium, shot, Backend(skip_inactive=False)
        )
    in_turns(runs, 1)
    seconds, _ = in_turns(runs)
    print(f"acoustic TTI {shape}: Devito takes {spread(seconds['Devito'])} s")
    for name in list(runs)[1:]:
        print(f"    {name}: {spread(seconds['Devito'] / seconds[name])} times as fast", flush=True)


def _devito(shape: tuple[int, ...], duration: float, source: tuple, station: tuple) -> partial:
    """Return a forward run of Devito's own TTI example, whose block sizes it has tuned."""
    import devito
    from examples.seismic import AcquisitionGeometry, SeismicModel
    from examples.seismic.tti import AnisotropicWaveSolver

    devito.configuration["language"], devito.configuration["log-level"] = "openmp", "ERROR"
    values = {"vp": VP / 1e3, "epsilon": THOMSEN["epsilon"], "delta": THOMSEN["delta"]}
    values |= {"theta": np.radians(ANGLES["tilt"])} | ({"phi": 0.5} if len(shape) == 3 else {})
    arrays = {name: (each * _random(shape)).astype("f4") for name, each in values.items()}
    spacing, origin = (SPACING,) * len(shape), (0.0,) * len(shape)
    model = SeismicModel(origin, spacing, shape, 8, nbl=SPONGE, bcs="damp", **arrays)
    places = np.array([station]), np.array([source])
    geometry = AcquisitionGeometry(
        model, *places, 0, 1e3 * duration, f0=FREQUENCY / 1e3, src_type="Ricker"
    )
    solver = AnisotropicWaveSolver(model, geometry, space_order=8)
    return partial(solver.forward, nthreads=1, autotune=("basic", "runtime"))
