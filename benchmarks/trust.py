"""Set the verdicts and the error bars of inverted sites against their true ground.

Usage: python benchmarks/trust.py RESULT ... [--sites FOLDER] [--verdicts-only | --table-only]

Each RESULT is a folder that sites.py or known_ground.py has inverted, such as results/site-03 or
results/soft-channel. --sites names the folder of the generated sites. `seistomo invert` is resumed
in each, which takes no iteration, and `seistomo assess` is then run with no options.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import SHARED
from near_surface.score import coverage, model_errors

from seistomo import Model
from seistomo.model.files import read_standard_deviations

LEAST_COVERAGE = {"vs": 0.85, "vp": 0.85, "vs30": 0.8}
LARGEST_STD = {"vs": 0.08, "vp": 0.15, "vs30": 0.07}


def truth_of(name: str, sites: Path) -> tuple[Model, tuple[float, float]]:
    """Return a site's true model, and the x of its first and last geophones."""
    if (shared := SHARED / "cases/sites" / name / "truth.npz").exists():
        arrays = np.load(shared)
        parameters = {key: arrays[key] for key in ("vp", "vs", "rho")}
        return Model("elastic", {key: arrays[key] for key in ("x", "depth")}, parameters), (0, 94)
    notes = json.loads((sites / name / "site.json").read_text())
    return Model.read(sites / name / "truth.h5"), notes["spread"]


def row(out: Path, sites: Path) -> str:
    """Return a site's verdict, its true errors and, if it has error bars, how well they hold."""
    model, (truth, spread) = Model.read(out / "model.h5"), truth_of(out.name, sites)
    summary = json.loads((out / "summary.json").read_text())
    problems = (f for f in summary["verdict"]["findings"] if f["level"] in ("doubtful", "failed"))
    errors = " ".join(f"{each:6.1%}" for each in model_errors(model, truth, spread).values())
    text = f"{out.name:16}{summary['verdict']['level']:9}{errors}"
    if std := read_standard_deviations(out / "uncertainty.h5", model.coordinates):
        found = coverage(model, std, truth, spread)
        holds = all(c >= LEAST_COVERAGE[n] and s <= LARGEST_STD[n] for n, (c, s) in found.items())
        text += "".join(f"  {held:4.0%} {size:5.1%}" for held, size in found.values())
        text += "  hold" if holds else "  miss"
    return f"{text}  {', '.join(each['check'] for each in problems)}".rstrip()


def main() -> None:
    """Run the commands in each folder that the command line names, and print the table."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("results", type=Path, nargs="+", help="the folders of inverted sites")
    parser.add_argument("--sites", type=Path, default=Path(), help="the generated sites' folder")
    parser.add_argument("--verdicts-only", action="store_true", help="do not run assess")
    parser.add_argument("--table-only", action="store_true", help="run nothing")
    arguments = parser.parse_args()
    commands = ["invert"] if arguments.verdicts_only else ["invert", "assess"]
    print("site            verdict  errors: vs, vp, Vs30  coverage and median std of each")
    for out in arguments.results:
        for command in () if arguments.table_only else commands:
            line = [sys.executable, "-m", "seistomo", command, out / "seistomo.toml", "--out", out]
            subprocess.run(line, check=command == "assess")
        print(row(out, arguments.sites), flush=True)


if __name__ == "__main__":
    main()
