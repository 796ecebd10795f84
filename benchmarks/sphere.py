"""Compare the spherical Earth with normal modes and with AxiSEM, and time its step.

Usage: python benchmarks/sphere.py [modes] [axisem] [moved] [step]
"""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import obspy
from common import SHARED, problem_from, run_seistomo
from pyproj import Geod
from racing.timing import in_turns, spread

import seistomo
from _seistomo_kernels.cpu.propagator import CpuPropagator
from _seistomo_kernels.propagator import Points, Steps
from seistomo._base.signals import ramp
from seistomo.model.sphere import EARTH_RADIUS
from seistomo.solver.grid import Grid
from seistomo.solver.medium import Discretisation

AXISEM = SHARED / "data/ref_axisem_prem"
STATIONS = {"RS02": (6.507, -10.213), "RS09": (15.836, 151.851), "RS20": (16.869, -179.434)}
"""Each station's distance from the north pole and its longitude, in degrees."""

METRES_PER_DEGREE = np.radians(EARTH_RADIUS)
FREQUENCY, DELAY, INTERVAL = 0.011, 120.0, 4.0
CONFIG = f"""
[model]
physics = "elastic"
earth = "sphere"
file = "prem.csv"
x = [-500e3, 1200e3]
y = [-1000e3, 2200e3]
depth = [0, 1200e3]
[survey]
sources = "sources.csv"
stations = "stations.csv"
components = ["Z", "R", "T"]
wavelet = {{ kind = "ricker", frequency = {FREQUENCY}, delay = {DELAY} }}
duration = 1000
sample_interval = {INTERVAL}
"""


def error(found: np.ndarray, expected: np.ndarray) -> float:
    """Return the relative L2 difference."""
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def modes() -> None:
    """Run the command on the shared case, as it stands, and print each station's error."""
    case = SHARED / "cases/sphere"
    with tempfile.TemporaryDirectory() as out:
        seconds = run_seistomo("forward", case / "case.toml", "--out", out)
        stream = obspy.read(Path(out, "waveforms/E1.mseed"))
    expected = np.load(case / "expected.npz")
    errors = [
        error(np.array([stream.select(station=name, component=c)[0].data for c in "ENZ"]), traces)
        for name, traces in zip(expected["stations"], expected["displacement"], strict=True)
    ]
    print(f"Normal modes: {min(errors):.1%} to {max(errors):.1%} by station, in {seconds:.0f} s")


def simulated(
    latitude: float, longitude: float, tensors: list[str], accuracy: float | None = None
) -> np.ndarray:
    """Return AxiSEM's problem as [source, station, (Z, R, T), time], with its source at a place."""
    table = np.loadtxt(AXISEM / "prem_ani_yspec.txt", skiprows=3)[::-1, [0, 1, 2, 3, 6, 7, 8]]
    table[:, 0] = EARTH_RADIUS - table[:, 0]
    rows = (",".join(map(str, row)) for row in table[table[:, 0] < 2e6])
    globe, stations = Geod(a=EARTH_RADIUS, b=EARTH_RADIUS), ["name,longitude,latitude"]
    for name, (degrees, meridian) in STATIONS.items():
        place = globe.fwd(longitude, latitude, 180 - meridian, degrees * METRES_PER_DEGREE)
        stations.append(f"{name},{place[0]},{place[1]}")
    components, sources = ["mrr", "mtt", "mpp", "mrt", "mrp", "mtp"], []
    for name in tensors:
        moment = ",".join(str(1e20 * (each == name)) for each in components)
        sources.append(f"{name},{latitude},{longitude},100e3,{moment}")
    tables = {
        "prem.csv": ["depth,rho,vpv,vsv,vph,vsh,eta", *rows],
        "stations.csv": stations,
        "sources.csv": [f"name,latitude,longitude,depth,{','.join(components)}", *sources],
    }
    settings = {"model.centre": [latitude, longitude]}
    settings |= {"model.accuracy": accuracy} if accuracy else {}
    files = {name: "\n".join(lines) for name, lines in tables.items()}
    with problem_from(CONFIG, files, settings) as problem:
        streams = problem.forward().values()
    return np.array(
        [
            [[s.select(station=n, component=c)[0].data for c in "ZRT"] for n in STATIONS]
            for s in streams
        ]
    )


def filtered(traces: np.ndarray, interval: float, wavelet: str, times: np.ndarray) -> np.ndarray:
    """Remove our wavelet or AxiSEM's, apply the reference's filter, and sample at some times."""
    count = traces.shape[-1]
    f = np.fft.rfftfreq(4 * count, interval)[1:]
    f = f[f < 0.022]
    if wavelet == "ours":
        source = 2 * f**2 / (np.sqrt(np.pi) * FREQUENCY**3) * np.exp(-((f / FREQUENCY) ** 2))
        start = -DELAY
    else:
        source, start = np.exp(-((2 * np.pi * f * 2.2) ** 2) / 2), -7.734
    tapered = traces * ramp((count - np.arange(count)) * interval / 100)
    spectra = np.fft.rfft(tapered, 4 * count)[..., 1 : len(f) + 1] / source
    spectra *= ramp((f - 0.004) / 0.004) * ramp((0.022 - f) / 0.006)
    return (spectra @ np.exp(2j * np.pi * np.outer(f, times - start))).real / (2 * count)


def axisem() -> None:
    """Print the difference from AxiSEM of each shear source at each station."""
    tensors = ["mrt", "mtp"]
    for tensor, ours in zip(tensors, simulated(90, 0, tensors), strict=True):
        stream = obspy.read(AXISEM / f"{tensor}.mseed")
        for (name, (degrees, _)), found in zip(STATIONS.items(), ours, strict=True):
            z, north, east = (stream.select(station=name, component=c)[0].data for c in "ZNE")
            times = np.arange(0, degrees * METRES_PER_DEGREE / 3300 + 100)
            # North points to the source, so the radial is south and the transverse is west.
            expected = filtered(np.array([z, -north, -east]), 0.85929, "AxiSEM's", times)
            difference = error(filtered(found, INTERVAL, "ours", times), expected)
            print(f"AxiSEM, {tensor} at {name}: {difference:.1%}", flush=True)


def moved() -> None:
    """Print how the seismograms change when the problem is moved, on a coarse grid."""
    first = simulated(45, 12, ["mtp"], 0.2)
    for place in (90, 0), (-90, 0), (-20, 180):
        print(f"Moved to {place}: {error(simulated(*place, ['mtp'], 0.2), first):.1e}", flush=True)


def step() -> None:
    """Print the time of a step on a sphere, in flat steps of as many cells, on one thread."""
    shape, spacing, none = (128,) * 3, 10e3, Points.none(3)
    random = np.random.default_rng(0).uniform(0.9, 1, shape)
    plain = {"vp": 8000 * random, "vs": 4400 * random, "rho": 3300.0}
    along = spacing * np.arange(shape[0])
    extras = {
        "isotropic": {},
        "radial anisotropy": {"epsilon": 0.05, "delta": 0.02, "gamma": 0.05},
        "attenuation": {"qp": 300.0, "qs": 100.0},
    }
    for name, extra in extras.items():
        axes = {"x": along - along.mean(), "y": along - along.mean(), "depth": along}
        flat = seistomo.Model("elastic", axes, plain | extra, centre=(0, 0))
        for order in 4, 8:
            runs, cells = {}, {}
            for earth in "flat", "sphere":
                model = replace(flat, earth=earth)
                grid = Grid.covering(model, spacing, order)
                cells[earth] = grid.cells
                medium = Discretisation(model, grid, "float32").medium
                propagator = CpuPropagator(medium.coefficients, none, none, None, 1)
                steps = Steps.idle(12, propagator.state[0][None], "float32")
                runs[earth] = partial(propagator.advance, steps)
                runs[earth]()
            seconds, _ = in_turns(runs, 5)
            on_flat, on_sphere = (seconds[each] / cells[each] for each in runs)
            print(f"{name}, order {order}: {spread(on_sphere / on_flat)} steps", flush=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (modes, axisem, moved, step)}
    for part in sys.argv[1:] or parts:
        parts[part]()
