"""Invert crosshole surveys through smooth random media with the default settings.

Usage: python benchmarks/crosshole.py [SEED ...]

The data are made on a finer grid than any stage's, and have 2% of noise.
"""

import sys
from time import perf_counter

import numpy as np
from common import problem_from
from scipy import ndimage

import seistomo

BACKGROUND, WIDTH, DEPTH = 2500.0, 200.0, 300.0
CONFIG = f"""
[model]
physics = "acoustic"
x = [-20, {WIDTH + 20}]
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


def remaining_anomaly(seed: int) -> tuple[float, int]:
    """Return the RMS error between the boreholes over that of the start, and the iterations."""
    axes = {"x": np.arange(-20, WIDTH + 21, 2), "depth": np.arange(0, DEPTH + 1, 2)}
    noise = np.random.default_rng(seed).standard_normal([*map(len, axes.values())])
    anomaly = ndimage.gaussian_filter(noise, 6, mode="wrap")
    truth = seistomo.Model(
        "acoustic", axes, {"vp": BACKGROUND * (1 + 0.04 * anomaly / anomaly.std())}, False
    )
    with problem_from(
        CONFIG, {"sources.csv": table(0, 14), "stations.csv": table(WIDTH, 5)}, {}, truth
    ) as problem:
        result = problem.invert()
    x, depth = np.arange(0, WIDTH + 1, 2), np.arange(10, DEPTH - 9, 2)
    found, true = (
        each.to_xarray()["vp"].interp(x=x, depth=depth) for each in (result.model, truth)
    )
    left = np.linalg.norm(found - true) / np.linalg.norm(true - BACKGROUND)
    return float(left), sum(line.iteration > 0 for line in result.history)


if __name__ == "__main__":
    for seed in map(int, sys.argv[1:] or "123"):
        started = perf_counter()
        left, iterations = remaining_anomaly(seed)
        seconds = perf_counter() - started
        print(
            f"seed {seed}: {left:.0%} of the anomaly is left, after {iterations} iterations and {seconds:.0f} s"
        )
