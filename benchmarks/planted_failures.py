"""Plant one fault at a time in a small elastic line, and print the verdict that each gets.

Usage: python benchmarks/planted_failures.py [given | estimated] [FAULT ...]

The line has five shots and 24 vertical geophones over soil that stiffens with depth. It is inverted
with its wavelet given and the waveform misfit, or with estimated wavelets and the correlation
misfit. The error is the RMS of log(vs / true vs) in the top 8 m, under the spread.
"""

import logging
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import obspy
from common import write_config

import seistomo
from seistomo.model.regridding import interpolated

CONFIG = """
[model]
physics = "elastic"
x = [-6, 76]
depth = [0, 24]
file = "start.csv"
sampling = 1.0
[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = { frequency = 16, delay = 0.09 }
duration = 0.6
sample_interval = 0.002
components = ["Z"]
[data]
files = "*.mseed"
point_to_line = "none"
[inversion]
tolerance = 0.3
absorbing_cells = 14
stages = [{ band = [5, 12], iterations = 8 }, { band = [5, 22], iterations = 10 }]
[run]
workers = 1
threads = 1
"""
STATIONS, SHOTS = 3.0 * np.arange(24), np.linspace(-2, 71, 5)
NOISE = 0.05


def profile(factor: float = 1.0) -> str:
    """Return the starting model's table, with its velocities multiplied by a factor."""
    rows = [(0, 190), (8, 250), (24, 380)]
    lines = (f"{depth},{2 * factor * vs},{factor * vs},1800\n" for depth, vs in rows)
    return "depth,vp,vs,rho\n" + "".join(lines)


def stations(x: np.ndarray) -> str:
    """Return the table of the stations."""
    return "name,x\n" + "".join(f"G{n},{each}\n" for n, each in enumerate(x, 1))


def sources(x: np.ndarray) -> str:
    """Return the table of the shots."""
    return "name,x,fu\n" + "".join(f"S{n},{each},-1000\n" for n, each in enumerate(x, 1))


@dataclass(frozen=True)
class Fault:
    """Wrong settings, wrong tables or a change to each trace's samples."""

    settings: dict[str, object] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    change: Callable[[np.ndarray], np.ndarray] = np.asarray


RANDOM = np.random.default_rng(1)
FEET = 1 / 0.3048
ONE_BAND = {"inversion.stages": [{"band": [12, 25], "iterations": 15}]}
FAULTS = {
    "none": Fault(),
    "two iterations": Fault({"inversion.stages": [{"band": [5, 22], "iterations": 2}]}),
    "amplitudes in nm": Fault(change=lambda samples: 1e9 * samples),
    "amplitudes in feet": Fault(change=lambda samples: FEET * samples),
    "positions in feet": Fault(
        {"model.x": [-20, 250], "model.sampling": 2.0},
        {"stations.csv": stations(FEET * STATIONS), "sources.csv": sources(FEET * SHOTS)},
    ),
    "velocities in feet": Fault(files={"start.csv": profile(FEET)}),
    "velocities in km/s": Fault(files={"start.csv": profile(1e-3)}),
    "shuffled stations": Fault(files={"stations.csv": stations(RANDOM.permutation(STATIONS))}),
    "reversed stations": Fault(files={"stations.csv": stations(STATIONS[::-1])}),
    "shuffled shots": Fault(files={"sources.csv": sources(SHOTS[[2, 4, 0, 1, 3]])}),
    "one misplaced shot": Fault(files={"sources.csv": sources(SHOTS + 14 * (np.arange(5) == 1))}),
    "delay of 20 ms": Fault(change=lambda samples: np.r_[np.zeros(10), samples[:-10]]),
    "delay of 150 ms": Fault(change=lambda samples: np.r_[np.zeros(75), samples]),
    "reversed polarity": Fault(change=np.negative),
    "cycle-skipped start": Fault(ONE_BAND, {"start.csv": profile(0.75)}),
    "bounds below the truth": Fault({"inversion.bounds.vs": [100, 205]}),
    "model too shallow": Fault({"model.depth": [0, 4]}),
    "pure noise": Fault(
        change=lambda samples: samples.std() * RANDOM.standard_normal(len(samples))
    ),
}
FILES = {"start.csv": profile(), "stations.csv": stations(STATIONS), "sources.csv": sources(SHOTS)}


def true_records() -> tuple[seistomo.Model, dict[str, obspy.Stream]]:
    """Return the truth, which is 6% faster than the start and has a soft body, and its records."""
    with tempfile.TemporaryDirectory() as folder:
        problem = seistomo.load(write_config(Path(folder), CONFIG, FILES), {"model.spacing": 0.6})
        x, depth = np.meshgrid(*problem.model.coordinates.values(), indexing="ij")
        factor = 1.06 - 0.15 * np.exp(-(((x - 40) / 9) ** 2) - ((depth - 4) / 3) ** 2)
        truth = problem.model.replace(**{n: factor * problem.model[n] for n in ("vp", "vs")})
        streams = problem.forward(truth)
    for trace in (trace for stream in streams.values() for trace in stream):
        trace.data = trace.data + NOISE * trace.data.std() * RANDOM.standard_normal(len(trace))
    return truth, streams


def run(fault: Fault, is_estimated: bool, truth: seistomo.Model, streams: dict) -> str:
    """Invert the records with a fault, and describe the outcome."""
    settings = fault.settings | ({"survey.wavelet": {"kind": "estimate"}} if is_estimated else {})
    with tempfile.TemporaryDirectory() as folder:
        for name, original in streams.items():
            for trace in (stream := original.copy()):
                trace.data = fault.change(trace.data)
            stream.write(Path(folder, f"{name}.mseed"), encoding="FLOAT64")
        config = write_config(Path(folder), CONFIG, FILES | fault.files)
        try:
            result = seistomo.load(config, settings).invert()
        except seistomo.InputError as error:
            return f"refused: {str(error).replace(folder, '.')}"
    grid = {"x": STATIONS, "depth": np.arange(9.0)}
    ratios = interpolated(result.model, grid)["vs"] / interpolated(truth, grid)["vs"]
    problems = ", ".join(f"{each.check} ({each.level})" for each in result.verdict.problems)
    fit, error = result.history[-1].correlation, np.sqrt(np.mean(np.log(ratios) ** 2))
    return f"{result.verdict.level:9} error {error:6.1%}, correlation {fit:6.3f}  {problems}"


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    wavelet, *names = sys.argv[1:] or ["given"]
    records = true_records()
    for each in names or FAULTS:
        print(f"{each:23} {run(FAULTS[each], wavelet == 'estimated', *records)}", flush=True)
