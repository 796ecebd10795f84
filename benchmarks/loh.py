"""Compare SCEC's layer-over-half-space problems with their semi-analytical solutions.

Usage: python benchmarks/loh.py 1|3 [SPACING]

LOH.1 is elastic, and LOH.3 has attenuation. Without a spacing, the grid is the default. If
pyprop8 is installed, LOH.1 is also compared with its wavenumber integral, which takes minutes.
"""

import logging
import sys
from importlib.util import find_spec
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


def wavenumber_integral(times: np.ndarray) -> np.ndarray:
    """Return LOH.1's radial, transverse and upward seismograms from pyprop8, which works in km."""
    import pyprop8

    layers = pyprop8.LayeredStructureModel([[1.0, 4.0, 2.0, 2.6], [np.inf, 6.0, 3.464, 2.7]])
    moment = 1e3 * np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, 0]])
    source = pyprop8.PointSource(0, 0, 2.0, moment, np.zeros((3, 1)), 0)
    station = pyprop8.ListOfReceivers(np.array([8.0]), np.array([6.0]), depth=0)
    count, interval, sigma = 2048, times[1] - times[0], SIGMAS["1"]
    decay, frequencies = 5 / (count * interval), np.fft.rfftfreq(count, interval)
    omega = 2 * np.pi * frequencies[frequencies < 9.5] - 1j * decay
    wavenumbers = {"kmin": 0, "kmax": 22, "nk": 1100}
    spectra = pyprop8.compute_spectra(
        layers, source, station, omega, stencil_kwargs=wavenumbers, show_progress=False
    )
    pulse = np.exp(-((omega * sigma) ** 2) / 2 - 6j * omega * sigma)
    traces = np.fft.irfft(np.squeeze(spectra) * pulse, count)[:, : len(times)] / interval
    return traces * np.exp(decay * times) * [[1], [-1], [1]]


def error_text(found: np.ndarray, expected: np.ndarray) -> str:
    """Return the relative L2 error of all three components, and that of each."""
    r, t, z = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    whole = np.linalg.norm(found - expected) / np.linalg.norm(expected)
    return f"{whole:.1%} (R {r:.1%}, T {t:.1%}, Z {z:.1%})"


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
    print(f"against SCEC: {error_text(found, expected)}, in {perf_counter() - started:.0f} s")
    if case == "1" and find_spec("pyprop8"):
        integral = wavenumber_integral(stream[0].times())
        print(f"against pyprop8: {error_text(found, integral)}")
        print(f"SCEC against pyprop8: {error_text(expected, integral)}")
