"""SCEC's layer over a half-space, LOH.1, against the semi-analytical solution.

Usage: python benchmarks/loh1.py [SPACING]
"""

import sys
from time import perf_counter

import numpy as np
from common import SHARED, problem_from

FILES = {
    "layers.csv": "depth,vp,vs,rho\n0,4000,2000,2600\n1000,4000,2000,2600\n1000,6000,3464,2700\n",
    # The reference has x north, y east and z down, so its Mxy is minus Mtp.
    "sources.csv": "name,x,y,depth,mtp\nLOH1,0,0,2000,-1e18\n",
    "stations.csv": "name,x,y\nR10,8000,6000\n",
}
SIGMA, DELAY = 0.06, 0.36
"""Of the Gaussian moment rate. Its velocity is the displacement of a Gaussian moment."""

CONFIG = f"""
[model]
physics = "elastic"
x = [-500, 8500]
y = [-500, 6500]
depth = [0, 3000]
file = "layers.csv"
[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = {{ kind = "gaussian", frequency = {1 / (np.sqrt(2) * np.pi * SIGMA)}, delay = {DELAY} }}
components = ["R", "T", "Z"]
duration = 9.0
sample_interval = 0.008
"""

if __name__ == "__main__":
    spacing, started = float(sys.argv[1]) if sys.argv[1:] else 50.0, perf_counter()
    with problem_from(CONFIG, FILES, {"model.spacing": spacing}) as problem:
        stream = problem.forward()["LOH1"]
    found = np.array([trace.data for trace in stream]) / (SIGMA * np.sqrt(2 * np.pi))
    times, radial, transverse, down = np.loadtxt(SHARED / "data/ref_loh/LOH1_sta10_velocity.txt").T
    expected = np.array(
        [np.interp(stream[0].times(), times, each) for each in (radial, transverse, -down)]
    )
    each = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    print(
        f"error at {spacing:g} m: "
        f"{np.linalg.norm(found - expected) / np.linalg.norm(expected):.1%} (R {each[0]:.1%}, T "
        f"{each[1]:.1%}, Z {each[2]:.1%}), in {perf_counter() - started:.0f} s"
    )
