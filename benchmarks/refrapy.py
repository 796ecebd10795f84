"""Invert the Refrapy line, and score every shot by the outside yardstick, on the raw files.

Usage: python benchmarks/refrapy.py NEW_FOLDER [--set ...]
"""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import obspy
from common import ROOT, SHARED, timed_inversion

import seistomo

CONFIG, DATA = ROOT / "configs/refrapy_line2.toml", SHARED / "data/refrapy_line2"
BAND, OFFSETS, DURATION, HELD_OUT = (6, 20), (10, 80), 0.8, ("3", "7")


def scores(model: seistomo.Model | None) -> dict[str, float]:
    fit_score = runpy.run_path(str(SHARED / "tools/fit_score.py"))["fit_score"]
    settings = {
        "data.files": DATA / "*.dat",
        "survey.wavelet": {"kind": "ricker", "frequency": 14.0, "delay": 0.09},
        "survey.duration": DURATION,
    }
    found = {}
    for name, synthetics in seistomo.load(CONFIG, settings).forward(model).items():
        with warnings.catch_warnings(action="ignore"):
            recorded = obspy.read(DATA / f"{name}.dat", format="SEG2")
        headers = [trace.stats.seg2 for trace in recorded]
        offsets = np.abs([float(h.RECEIVER_LOCATION) - float(h.SOURCE_LOCATION) for h in headers])
        used = (offsets >= OFFSETS[0]) & (offsets <= OFFSETS[1])
        observed, synthetic = (
            np.array([t.data[: len(synthetics[0])] for t in each], float)[used]
            for each in (recorded, synthetics)
        )
        found[name] = fit_score(observed, synthetic, recorded[0].stats.delta, BAND)
    return found


if __name__ == "__main__":
    out = Path(sys.argv[1])
    seconds = timed_inversion(CONFIG, out, "--set", f"data.files={DATA}/*.dat", *sys.argv[2:])
    print(f"inversion: {seconds:.0f} s")
    for label, model in (("start", None), ("final", seistomo.Model.read(out / "model.h5"))):
        found = scores(model)
        each = ", ".join(f"{name}: {score:.3f}" for name, score in found.items())
        print(f"{label}: held out {np.mean([found[name] for name in HELD_OUT]):.3f} ({each})")
