"""Time a gradient in the true ground of dipping-bedrock, against that of an earlier commit.

Usage: python benchmarks/real_ground.py COMMIT [2|3 ...]

The 2-D case is the ground as it is, up to 45 Hz. In the 3-D case it is extruded by 40 m, and the
band ends at 14 Hz. Each version chooses its own grid, and runs on one thread. The working tree is
also run with `model.accuracy = 0.02`. What is timed is
`seistomo.load(config).gradient()`, from reading the files on.

The recordings come from a much finer grid in the same ground. A version's misfit is thus its own
numerical error, which is printed as a relative L2 norm.
"""

import json
import logging
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

import numpy as np
from against_release import unpack
from common import ROOT, SHARED, write_config
from racing.timing import spread

import seistomo

HIGHEST_FREQUENCY = {2: 45, 3: 14}
REFERENCE_ACCURACY = {2: 0.008, 3: 0.015}
SOURCES = {2: (-4, 47), 3: (-4,)}
ROUNDS = {2: 3, 3: 1}

CONFIG = """
[model]
physics = "elastic"
x = [-10, 106]
{across}
depth = [0, 31]
vp = "vp.npy"
vs = "vs.npy"
rho = "rho.npy"
qp = 25
qs = 25
q_frequency = 25
[survey]
sources = "sources.csv"
stations = "stations.csv"
force = [0, 0, -1]
components = ["Z"]
quantity = "velocity"
wavelet = {{ frequency = {peak} }}
duration = 0.8
sample_interval = 0.002
[data]
files = "*.mseed"
[misfit]
band = [5, {highest}]
offsets = [8, 200]
[run]
backend = "cpu"
workers = 1
threads = 1
"""


def write_case(dimensions: int, folder: Path) -> float:
    """Write a config with its recordings, and return the misfit of silent synthetics."""
    folder.mkdir()
    truth, is_3d = np.load(SHARED / "cases/sites/dipping-bedrock/truth.npz"), dimensions == 3
    for name in "vp", "vs", "rho":
        np.save(folder / name, np.stack([truth[name]] * 2, axis=1) if is_3d else truth[name])

    def table(letter: str, positions: tuple[int, ...] | range) -> str:
        rows = (f"{letter}{n},{x},{'20,' * is_3d}0\n" for n, x in enumerate(positions))
        return f"name,x,{'y,' * is_3d}depth\n" + "".join(rows)

    highest = HIGHEST_FREQUENCY[dimensions]
    text = CONFIG.format(across="y = [0, 40]" * is_3d, peak=highest / 2, highest=highest)
    tables = {"sources.csv": table("S", SOURCES[dimensions])}
    config = write_config(folder, text, tables | {"stations.csv": table("R", range(0, 95, 2))})
    finer = {"model.accuracy": REFERENCE_ACCURACY[dimensions]}
    for name, stream in seistomo.load(config, finer).forward().items():
        stream.write(folder / f"{name}.mseed", format="MSEED")
    return seistomo.load(config, {"survey.force": [0, 0, -1e-9], "model.spacing": 2.0}).misfit()


def measure(config: str, text: str) -> None:
    """Print the seconds and the misfit of one gradient, once the kernels are loaded."""
    logging.disable(logging.WARNING)
    settings = json.loads(text)
    seistomo.load(config, settings | {"misfit.band": [2, 4]}).gradient()
    started = perf_counter()
    misfit, _ = seistomo.load(config, settings).gradient()
    print(json.dumps([perf_counter() - started, misfit]))


def run_version(tree: Path, settings: dict[str, float], config: Path) -> list[float]:
    """Call `measure` in a process that imports seistomo from a tree."""
    paths = os.pathsep.join(map(str, (tree, tree / "kernels", Path(__file__).parent)))
    environment = {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", "import sys, real_ground; real_ground.measure(*sys.argv[1:])"]
    command += [str(config), json.dumps(settings)]
    return json.loads(subprocess.check_output(command, cwd=tree, env=os.environ | environment))


def main() -> None:
    """Compare the two versions in the cases that the command line names."""
    if len(sys.argv) < 2 or set(sys.argv[2:]) - {"2", "3"}:
        sys.exit(__doc__)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        versions = {
            sys.argv[1]: (unpack(sys.argv[1], Path(name, "commit").resolve()), {}),
            "the working tree": (ROOT.resolve(), {}),
            "the same at 2%": (ROOT.resolve(), {"model.accuracy": 0.02}),
        }
        for dimensions in map(int, sys.argv[2:] or "23"):
            config = Path(name, str(dimensions), "config.toml").resolve()
            silent = write_case(dimensions, config.parent)
            rounds = range(ROUNDS[dimensions])
            found = [[run_version(*each, config) for each in versions.values()] for _ in rounds]
            seconds, misfits = np.transpose(found)
            for version, own, misfit in zip(versions, seconds, misfits[:, 0], strict=True):
                print(
                    f"{dimensions}-D, {version}: {spread(own)} s, {spread(seconds[0] / own)} times "
                    f"as fast, with an error of {np.sqrt(misfit / silent):.2%}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
