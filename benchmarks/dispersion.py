"""The Rayleigh-wave speeds that a model of WGHS predicts, against the published curve.

Usage: python benchmarks/dispersion.py MODEL.h5

A shot is simulated off each end of the spread, and its phases are stacked as a field record's are.
"""

import sys

import numpy as np
from common import SHARED, problem_from

import seistomo

CONFIG = """
[model]
[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = { frequency = 25 }
duration = 0.7
components = "Z"
"""
SHOTS, STATIONS = np.array([-10, 56]), np.arange(0, 47, 2)
FILES = {
    "sources.csv": "name,x,fu\n" + "".join(f"S{x},{x},-1\n" for x in SHOTS),
    "stations.csv": "name,x\n" + "".join(f"R{x},{x}\n" for x in STATIONS),
}

if __name__ == "__main__":
    published = np.loadtxt(SHARED / "data/wghs/nz_wghs_rayleigh_0.txt")
    frequencies, slownesses = published[(published[:, 0] > 12) & (published[:, 0] < 51.1), :2].T
    trials, stack = np.arange(120, 300, 0.2), 0
    with problem_from(CONFIG, FILES, {"model.file": sys.argv[1], "model.spacing": 0.35}) as problem:
        streams = problem.forward(seistomo.Model.read(sys.argv[1])).values()
    for x, stream in zip(SHOTS, streams, strict=True):
        spectra = np.array(stream) @ np.exp(-2j * np.pi * np.outer(stream[0].times(), frequencies))
        cycles = frequencies[:, None] * abs(STATIONS - x)[:, None, None] / trials
        stack += abs(np.exp(1j * np.angle(spectra)[:, :, None] + 2j * np.pi * cycles).sum(axis=0))
    for frequency, ours, theirs in zip(
        frequencies, trials[stack.argmax(axis=1)], 1 / slownesses, strict=True
    ):
        print(
            f"{frequency:4.1f} Hz: {ours:.0f} m/s against {theirs:.0f} ({ours / theirs - 1:+.1%})"
        )
