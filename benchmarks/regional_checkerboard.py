"""Recover a checkerboard of vs under a network that is 15 degrees wide, on a sphere.

Usage: python benchmarks/regional_checkerboard.py NEW_FOLDER [--set ...]

The data have noise, and are simulated on a finer grid than the inversion's. The misfit is that of
real data: multitaper delays, in windows that are picked by phase.
"""

import json
import sys
from pathlib import Path

import numpy as np
from common import timed_inversion, write_config

from seistomo.survey import double_couple

HALF_WIDTH = 835e3
CONFIG = f"""
[model]
physics = "elastic"
earth = "sphere"
centre = [46, 12]
x = [-{HALF_WIDTH}, {HALF_WIDTH}]
y = [-{HALF_WIDTH}, {HALF_WIDTH}]
depth = [0, 400e3]
file = "ak135"
sampling = [33.4e3, 10e3]
accuracy = 0.1
[survey]
sources = "sources.csv"
stations = "stations.csv"
components = ["Z", "R", "T"]
wavelet = {{ kind = "ricker", frequency = 0.013, delay = 100 }}
duration = 700
sample_interval = 2
[truth]
checkerboard = {{ size = [334e3, 200e3], vs = 0.04 }}
noise = 0.1
[misfit]
kind = "multitaper"
windows = {{ phases = ["P", "S", "Rayleigh", "Love"], balance = true, robust = true }}
weights = ["density"]
[inversion]
parameters = ["vs"]
tolerance = 0.2
smoothing = [60e3, 20e3]
smoothing_depth = 200e3
stages = [{{ bands = [[0.007, 0.014], [0.012, 0.026]], iterations = 10 }}]
"""


def tables() -> dict[str, str]:
    """Return 81 stations and 12 double couples, each set on a jittered grid."""
    random = np.random.default_rng(1)

    def scattered(across: int, along: int, reach: float) -> np.ndarray:
        grid = np.meshgrid(np.linspace(-reach, reach, across), np.linspace(-reach, reach, along))
        return np.reshape(grid, (2, -1)).T + random.uniform(-60e3, 60e3, (across * along, 2))

    stations, places = scattered(9, 9, 720e3), scattered(4, 3, 680e3)
    angles = random.uniform([0, 30, -180], [360, 90, 180], (12, 3))
    moments = [double_couple(*each, magnitude=5.5) for each in angles]
    sources = np.c_[places, random.uniform(10e3, 60e3, 12), moments]

    def table(headings: str, letter: str, rows: np.ndarray) -> str:
        lines = [f"{letter}{n},{','.join(map(str, row))}\n" for n, row in enumerate(rows, 1)]
        return f"name,{headings}\n" + "".join(lines)

    return {
        "stations.csv": table("x,y", "A", stations),
        "sources.csv": table("x,y,depth,mrr,mtt,mpp,mrt,mrp,mtp", "Q", sources),
    }


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(parents=True)
    seconds = timed_inversion(write_config(out, CONFIG, tables()), out, *sys.argv[2:])
    recovery = json.loads((out / "summary.json").read_text())["recovery"]
    print(f"{recovery}, in {seconds:.0f} s")
