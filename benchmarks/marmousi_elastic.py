"""Invert elastic Marmousi-II from its 1-D start, with air guns and geophones on the sea floor.

Usage: python benchmarks/marmousi_elastic.py NEW_FOLDER [--set ...]

seistomo makes the data itself, on a finer grid than any stage's. The models are those of Martin,
Wiley and Marfurt (2006), as Daniel Koehn modified them for DENISE-Benchmark. Their vp / vs
is the same in all the rock, which is the best case for `vp_vs_correlation`.
"""

import sys
from pathlib import Path

import numpy as np
from common import SHARED, run_seistomo, timed_inversion

import seistomo

NAMES, SHOTS, STATIONS = ("vp", "vs", "rho"), 10, 400
BELOW_SEA_FLOOR = np.s_[:, 22:]
CONFIG = """
[model]
physics = "elastic"
x = [0, 9980]
depth = [0, 3460]
vp = "start_vp.npy"
vs = "start_vs.npy"
rho = "start_rho.npy"
[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = { frequency = 3.5 }
duration = 6.0
sample_interval = 0.008
quantity = "velocity"
[data]
files = "observed/waveforms"
[misfit]
normalise = "station"
offsets = [200, inf]
[inversion]
vp_vs_correlation = 0.7
bounds = { vp = [1450, 4800], vs = [850, 2800], vp_over_vs = [1.5, 2.2] }
stages = [
    { band = [0, 1.3], iterations = 30 },
    { band = [0, 2], iterations = 40 },
    { band = [0, 3], iterations = 40 },
    { band = [0, 4.5], iterations = 40 },
    { band = [0, 6], iterations = 45 },
]
"""


def published(name: str) -> np.ndarray:
    """Read one of DENISE-Benchmark's models, as [x, depth]."""
    return np.fromfile(SHARED / "data/marmousi2" / name, "<f4").reshape(500, 174)


def error(values: np.ndarray, name: str) -> float:
    """Return the relative L2 error of one parameter below the sea floor."""
    true = published(f"marmousi_II_marine.{name}")[BELOW_SEA_FLOOR]
    return float(np.linalg.norm(values[BELOW_SEA_FLOOR] - true) / np.linalg.norm(true))


def write_survey(folder: Path) -> Path:
    """Write the models, the tables and the config, simulate the data, and return the config."""
    folder.mkdir(exist_ok=True)
    for name in NAMES:
        np.save(folder / f"start_{name}", published(f"marmousi_II_start_1D.{name}"))
        np.save(folder / f"true_{name}", published(f"marmousi_II_marine.{name}"))
    for table, count, last, depth in (
        ("sources", SHOTS, 8720, 40),
        ("stations", STATIONS, 8780, 440),
    ):
        places = enumerate(np.linspace(800, last, count))
        rows = "".join(f"{table[:2]}{number},{x:.0f},{depth}\n" for number, x in places)
        (folder / f"{table}.csv").write_text("name,x,depth\n" + rows)
    (config := folder / "marmousi.toml").write_text(CONFIG)
    truth = [f"--set=model.{name}={folder}/true_{name}.npy" for name in NAMES]
    run_seistomo(
        "forward", config, "--out", folder / "observed", "--set=model.spacing=16.1", *truth
    )
    return config


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    seconds = timed_inversion(write_survey(folder), folder / "out", *sys.argv[2:])
    model = seistomo.Model.read(folder / "out/model.h5")
    for name in NAMES[:2]:
        start, theirs = (
            published(f"marmousi_II_start_1D.{name}"),
            published(f"modelTest_{name}_stage_4.bin"),
        )
        before, after, other = (error(each, name) for each in (start, model[name], theirs))
        print(f"{name}: {before:.2%} to {after:.2%}, and DENISE's {other:.2%}")
    print(f"in {seconds:.0f} s")
