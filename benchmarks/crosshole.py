"""Invert crosshole surveys through smooth random media with the default settings.

Usage: python benchmarks/crosshole.py [SEED ...]

The data are made on a finer grid than any stage's, and have 2% of noise.
"""

import sys
from itertools import product

import numpy as np
from common import problem_from
from scipy import ndimage

import seistomo

BACKGROUND, DEPTH, WIDTHS = 2500.0, 300.0, (100, 150, 200)
CONFIG = f"""
[model]
physics = "acoustic"
depth = [0, {DEPTH}]
vp = {BACKGROUND}
free_surface = false
[truth]
noise = 0.02
[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = {{ frequency = 80 }}
duration = 0.18
sample_interval = 0.001
"""


def table(x: float, step: float) -> str:
    return "name,x,depth\n" + "".join(f"{z:g},{x},{z}\n" for z in np.arange(10, DEPTH - 5, step))


def remaining_anomaly(width: int, seed: int) -> tuple[float, int]:
    """Return the RMS error between the boreholes over that of the start, and the iterations."""
    axes = {"x": np.arange(-20, width + 21, 2), "depth": np.arange(0, DEPTH + 1, 2)}
    noise = np.random.default_rng(seed).standard_normal([*map(len, axes.values())])
    anomaly = ndimage.gaussian_filter(noise, 6, mode="wrap")
    truth = seistomo.Model(
        "acoustic", axes, {"vp": BACKGROUND * (1 + 0.04 * anomaly / anomaly.std())}, False
    )
    with problem_from(
        CONFIG,
        {"sources.csv": table(0, 14), "stations.csv": table(width, 5)},
        {"model.x": [-20, width + 20]},
        truth,
    ) as problem:
        result = problem.invert()
    x, depth = np.arange(0, width + 1, 2), np.arange(10, DEPTH - 9, 2)
    found, true = (
        each.to_xarray()["vp"].interp(x=x, depth=depth) for each in (result.model, truth)
    )
    left = np.linalg.norm(found - true) / np.linalg.norm(true - BACKGROUND)
    return float(left), sum(line.iteration > 0 for line in result.history)


if __name__ == "__main__":
    for separation, seed in product(WIDTHS, map(int, sys.argv[1:] or "345")):
        left, count = remaining_anomaly(separation, seed)
        print(f"{separation} m apart, seed {seed}: {left:.0%} is left after {count} iterations")
