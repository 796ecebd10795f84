"""Run `init` and then `adjoint` on each set of real earthquakes, and describe the measurements.

Usage: python benchmarks/real_earthquakes.py FOLDER [SET ...]

Commands whose results are in the folder already are not run again.
"""

import csv
import sys
import tomllib
from pathlib import Path

import numpy as np
from common import SHARED, run_seistomo

import seistomo
from seistomo.survey.moment_tensors import scalar_moment

USABLE_BANDS = {
    "quake_byron_2019": (0.02, 0.1),
    "quakes_turkey_asdf": (1 / 50, 1 / 30),
    "quakes_germany_5": (0.05, 0.3),
    "quakes_alaska_2": (1 / 40, 1 / 10),
}
"""The band in Hz that each set's description gives."""


def describe(name: str, out: Path) -> str:
    """Return the stages' bands, the share of traces with a window, and the largest window."""
    with seistomo.load(out / "seistomo.toml") as problem:
        gathers = problem.data().gathers
    stages = tomllib.loads((out / "seistomo.toml").read_text())["inversion"]["stages"]
    bands = [each["band"] for each in stages]
    with (out / "adjoint/windows.csv").open() as file:
        rows = list(csv.DictReader(file))
    kept = {(row["source"], row["station"], row["component"]) for row in rows}
    count = sum(len(each.channels) for each in gathers)
    moments = {each.source.name: scalar_moment(each.source.moment) for each in gathers}
    norms = np.array([float(row["adjoint_norm"]) for row in rows])
    plain = norms / [moments[row["source"]] for row in rows]
    return (
        f"{name}: bands {bands} of {np.round(USABLE_BANDS[name], 3)}; {len(rows)} windows on "
        f"{len(kept)} of {count} traces; the largest adjoint source is "
        f"{norms.max() / np.median(norms):.2f} medians, or {plain.max() / np.median(plain):.2f} "
        "without the events' moments"
    )


if __name__ == "__main__":
    for name in sys.argv[2:] or USABLE_BANDS:
        out, seconds = Path(sys.argv[1], name), [0.0, 0.0]
        if not (out / "seistomo.toml").exists():
            seconds[0] = run_seistomo("init", SHARED / "data" / name, "--out", out)
        if not (out / "adjoint/gradient.h5").exists():
            seconds[1] = run_seistomo("adjoint", out / "seistomo.toml", "--out", out / "adjoint")
        print(f"{describe(name, out)}; {seconds[0]:.0f} and {seconds[1]:.0f} s", flush=True)
