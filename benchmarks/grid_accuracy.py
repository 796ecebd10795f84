"""Measure the error of the chosen grid, in layered ground with an exact solution and over voids.

Usage: python benchmarks/grid_accuracy.py [FIRST_SEED END_SEED]

Each seed gives one to three layers of soil on stiffer ground. The rules for the grid were chosen on
seeds 0 to 13, so the default is 14 to 43. Errors are relative L2 norms over a gather.
"""

import logging
import sys
from time import perf_counter

import numpy as np
from common import ROOT

from seistomo import Model, Solver, Source, Survey, Wavelet

sys.path.append(str(ROOT / "tests"))
from theory import layered_lamb

OFFSETS = np.arange(5.0, 55, 5)
PEAT = np.array([(3.3, 160, 55, 1100), (0, 2600, 1500, 2400)])
FILLINGS = {"air": (340, 0, 1.2), "water": (1500, 0, 1000), "loose fill": (340, 60, 100)}


def random_layers(seed: int) -> np.ndarray:
    """Return rows of thickness, vp, vs and density. The last is the half-space."""
    random = np.random.default_rng(seed)
    count = random.integers(1, 4)
    thicknesses, vs = np.r_[random.uniform(1.5, 6, count), 0], random.uniform(90, 250, count + 1)
    vs[-1] = vs[:-1].max() * random.uniform(1.5, 5)
    ratios = np.r_[random.uniform(1.8, 3.5, count), 1.8]
    return np.column_stack([thicknesses, ratios * vs, vs, random.uniform(1600, 2200, count + 1)])


def hammer(frequency: float, duration: float) -> Survey:
    """Return a vertical force, with vertical geophones at `OFFSETS` from it."""
    source, stations = Source("S", (5, 0), force=(0, 0, -1)), [(5 + x, 0) for x in OFFSETS]
    wavelet, interval = Wavelet.ricker(frequency, 1.5 / frequency), 0.05 / frequency
    return Survey(
        [source], stations, wavelet, duration, interval, components="Z", quantity="velocity"
    )


def simulate(model: Model, survey: Survey, accuracy: float) -> tuple[np.ndarray, float]:
    """Return the seismograms [station, time] and the seconds that they took."""
    with Solver(survey, accuracy=accuracy, threads=1, backend="cpu") as solver:
        started = perf_counter()
        return np.asarray(solver.forward(model))[0, :, 0], perf_counter() - started


def layered_errors(layers: np.ndarray, duration: float, accuracies: list[float]) -> np.ndarray:
    """Return the error and the seconds at each accuracy."""
    depths = [0, *np.repeat(np.cumsum(layers[:-1, 0]), 2), 25]
    arrays = (np.tile(np.repeat(each, 2), (2, 1)) for each in layers.T[1:])
    parameters = dict(zip(("vp", "vs", "rho"), arrays, strict=True))
    model, survey = (
        Model("elastic", {"x": [0, 60], "depth": depths}, parameters),
        hammer(10, duration),
    )
    exact = -layered_lamb(survey.times.values, OFFSETS, layers, 10.0, 0.15)
    runs = (simulate(model, survey, accuracy) for accuracy in accuracies)
    return np.array([(error(found, exact), seconds) for found, seconds in runs])


def void_error(filling: tuple[float, ...]) -> float:
    """Return the default grid's error over a box of 5 by 2.4 m whose roof is 2 m deep."""
    x, depth = np.arange(0, 60.01, 0.1), np.arange(0, 15.01, 0.1)
    inside = (abs(x[:, None] - 27) < 2.51) & (abs(depth - 3.2) < 1.21)
    arrays = (np.where(inside, *pair) for pair in zip(filling, (550, 260, 1850), strict=True))
    parameters = dict(zip(("vp", "vs", "rho"), arrays, strict=True))
    model, survey = Model("elastic", {"x": x, "depth": depth}, parameters), hammer(20, 0.5)
    return error(*(simulate(model, survey, accuracy)[0] for accuracy in (0.03, 0.01)))


def error(found: np.ndarray, expected: np.ndarray) -> float:
    """Return the relative L2 error."""
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    accuracies, seeds = [0.01, 0.03, 0.1], range(*map(int, sys.argv[1:] or (14, 44)))
    print(f"peat on rock: {layered_errors(PEAT, 1.5, [0.03])[0, 0]:.1%}")
    errors, seconds = np.transpose([layered_errors(random_layers(n), 1, accuracies) for n in seeds])
    for accuracy, own, times in zip(accuracies, errors, seconds, strict=True):
        print(
            f"accuracy {accuracy:.0%}: median {np.median(own):.1%}, worst {own.max():.1%}, met in "
            f"{(own <= accuracy).sum()} of {len(own)}, in {times.sum() / seconds[1].sum():.2f} "
            "of the default's time"
        )
    for name, filling in FILLINGS.items():
        print(f"a void with {name}: {void_error(filling):.1%}", flush=True)
