"""Compare SCEC's layer-over-half-space problems with their semi-analytical solutions.

Usage: python benchmarks/loh.py 1|3 [SPACING]

LOH.1 is elastic, and LOH.3 has attenuation. Without a spacing, the grid is the default.
"""

import logging
import sys
from time import perf_counter

import numpy as np
from common import SHARED, problem_from

ELASTIC = "depth,vp,vs,rho", "0,4000,2000,2600", "1000,4000,2000,2600", "1000,6000,3464,2700"
Q_COLUMNS = ",qp,qs", ",120,40", ",120,40", ",155.9,69.3"
LAYERS = {"1": ELASTIC, "3": map(str.__add__, ELASTIC, Q_COLUMNS)}
SIGMAS = {"1": 0.06, "3": 0.05}
"""The standard deviation in seconds of each problem's Gaussian moment rate.

The reference's velocity equals the displacement that is simulated here for a Gaussian moment.
"""

FILES = {
    # The reference has x north, y east and z down, so its Mxy is minus Mtp.
    "sources.csv": "name,x,y,depth,mtp\nLOH,0,0,2000,-1e18\n",
    "stations.csv": "name,x,y\nR10,8000,6000\n",
}
CONFIG = """
[model]
physics = "elastic"
x = [-500, 8500]
y = [-500, 6500]
depth = [0, 3000]
file = "layers.csv"
q_frequency = 2.5
[survey]
sources = "sources.csv"
stations = "stations.csv"
components = ["R", "T", "Z"]
duration = 9.0
sample_interval = 0.008
"""

if __name__ == "__main__":
    case, spacing, started = sys.argv[1], [float(each) for each in sys.argv[2:]], perf_counter()
    sigma, files = SIGMAS[case], FILES | {"layers.csv": "\n".join(LAYERS[case])}
    wavelet = {
        "kind": "gaussian",
        "frequency": 1 / (np.sqrt(2) * np.pi * sigma),
        "delay": 6 * sigma,
    }
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    settings = {"survey.wavelet": wavelet} | ({"model.spacing": spacing[0]} if spacing else {})
    with problem_from(CONFIG, files, settings) as problem:
        stream = problem.forward()["LOH"]
    found = np.array([trace.data for trace in stream]) / (sigma * np.sqrt(2 * np.pi))
    reference = SHARED / f"data/ref_loh/LOH{case}_sta10_velocity.txt"
    times, radial, transverse, down = np.loadtxt(reference).T
    expected = np.array(
        [np.interp(stream[0].times(), times, each) for each in (radial, transverse, -down)]
    )
    each = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    print(
        "error: "
        f"{np.linalg.norm(found - expected) / np.linalg.norm(expected):.1%} (R {each[0]:.1%}, T "
        f"{each[1]:.1%}, Z {each[2]:.1%}), in {perf_counter() - started:.0f} s"
    )
