"""Invert acoustic data of the VTI Marmousi model: for vp and epsilon, and for vp in two other ways.

Usage: python benchmarks/marmousi_vti.py FOLDER [RUN ...] [--set ...]

The runs are "both", "known", which is given the true epsilon, and "isotropic". seistomo makes the
data itself, on a finer grid than any stage's. The model is that of Alkhalifah (1997), in the copy
of Yangkang Chen. Its delta is 0. 200 m of water are added, so that no source excites the shear
artefact. The starting models are the true ones, smoothed over 300 m in
depth and 1,000 m laterally.
"""

import sys
from pathlib import Path

import numpy as np
from common import SHARED, run_seistomo, timed_inversion
from scipy import ndimage

import seistomo

INTERVAL, SHOTS, STATIONS, WATER_ROWS = 12.5, 16, 230, 16
CONFIG = """
[model]
physics = "acoustic"
x = [0, 9200]
depth = [0, 3187.5]
vp = "start_vp.npy"
free_surface = false
[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = { frequency = 4.0 }
duration = 5.0
sample_interval = 0.008
[data]
files = "observed/waveforms"
[misfit]
offsets = [200, inf]
[inversion]
fixed_above = 220
bounds = { vp = [1450, 5600], epsilon = [0, 0.4] }
stages = [
    { band = [0, 1.5], iterations = 30 },
    { band = [0, 2.5], iterations = 40 },
    { band = [0, 4], iterations = 40 },
    { band = [0, 6], iterations = 40 },
]
"""
RUNS = {
    "both": ["model.epsilon={folder}/start_epsilon.npy", 'inversion.parameters=["vp", "epsilon"]'],
    "known": ["model.epsilon={folder}/true_epsilon.npy"],
    "isotropic": [],
}
TRUTH = {
    name: np.fromfile(SHARED / f"data/marmousi_vti/{file}.bin", "<f4").reshape(737, 240)
    for name, file in {"vp": "marmvz", "epsilon": "marmeta"}.items()
}
TRUTH = {name: np.pad(each, ((0, 0), (WATER_ROWS, 0)), "edge") for name, each in TRUTH.items()}


def smoothed(values: np.ndarray) -> np.ndarray:
    """Return a smooth start, which keeps the water."""
    water, rock = np.split(values, [WATER_ROWS + 2], axis=1)
    return np.c_[water, ndimage.gaussian_filter(rock, np.divide([1000, 300], INTERVAL))]


def error(values: np.ndarray, name: str) -> float:
    """Return the relative L2 error of one parameter below the water."""
    true = TRUTH[name][:, WATER_ROWS:]
    return float(np.linalg.norm(values[:, WATER_ROWS:] - true) / np.linalg.norm(true))


def write_survey(folder: Path) -> None:
    """Write the models, the tables and the config, and simulate the data."""
    folder.mkdir(exist_ok=True)
    for name, values in TRUTH.items():
        np.save(folder / f"true_{name}", values)
        np.save(folder / f"start_{name}", smoothed(values))
    for table, count in ("sources", SHOTS), ("stations", STATIONS):
        places = enumerate(np.linspace(100, 9100, count))
        rows = "".join(f"{table[:2]}{number},{x:.0f},10\n" for number, x in places)
        (folder / f"{table}.csv").write_text("name,x,depth\n" + rows)
    (config := folder / "marmousi.toml").write_text(CONFIG)
    truth = [f"--set=model.{name}={folder}/true_{name}.npy" for name in TRUTH]
    run_seistomo("forward", config, "--out", folder / "observed", "--set=model.spacing=14", *truth)


if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    options = [each for each in sys.argv[2:] if each not in RUNS]
    if not (folder / "observed").exists():
        write_survey(folder)
    for run in [each for each in sys.argv[2:] if each in RUNS] or RUNS:
        own = [f"--set={each.format(folder=folder)}" for each in RUNS[run]]
        seconds = timed_inversion(folder / "marmousi.toml", folder / run, *own, *options)
        model = seistomo.Model.read(folder / run / "model.h5")
        for name in TRUTH if run == "both" else ["vp"]:
            before, after = error(smoothed(TRUTH[name]), name), error(model[name], name)
            print(f"{run}: {name} from {before:.2%} to {after:.2%}, in {seconds:.0f} s", flush=True)
