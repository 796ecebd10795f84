"""Write the stored samples with the release that is on PYTHONPATH. See README.md before running.

Usage: python write.py NAME..., where a name is a folder under stopped/, "files" or "gradient".
"""

import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

import seistomo

HERE = Path(__file__).absolute().parent

STOPS = {"prior": (2, 1), "windows": (2, 1), "ground": (2, 1), "sources": (1, 1), "headers": (1, 1)}
STOPS |= {"graded": (1, 2)}
"""The stage and iteration after which each inversion is interrupted."""

RICKER = {"kind": "ricker", "frequency": 10.0, "delay": 0.15}


class Interrupt(logging.Handler):
    """Act as Ctrl-C at the first message that is logged once `file` exists."""

    def __init__(self, file):
        super().__init__()
        self.file = file

    def emit(self, record):
        if self.file.exists():
            raise KeyboardInterrupt


def run_command(*arguments):
    subprocess.run([sys.executable, "-m", "seistomo", *arguments], check=True)


def write_recordings(folder):
    """Simulate the survey in a model whose velocities are 5% higher than at the start."""
    problem = seistomo.load(
        folder / "config.toml", {"survey.wavelet": RICKER} if folder.name == "ground" else {}
    )
    start = problem.model
    faster = {name: 1.05 * start[name] for name in ("vp", "vs") if name in start.parameters}
    (folder / "observed").mkdir()
    for name, stream in problem.forward(start.replace(**faster)).items():
        for trace in stream:
            trace.data = trace.data.astype("float32")
        stream.write(folder / "observed" / f"{name}.mseed", format="MSEED", reclen=512)


def write_segy_recordings(folder):
    """Simulate the survey of `prior` likewise, into SEG-Y files whose headers hold the geometry."""
    config = HERE / "stopped/prior/config.toml"
    run_command("forward", config, "--set", "model.vs=210", "--format", "segy", "--out", "segy")
    shutil.copytree("segy/waveforms", folder / "observed")


def write_stopped(name):
    """Store a state from part-way, and the result of the same inversion run without a stop."""
    folder = HERE / "stopped" / name
    (write_segy_recordings if name == "headers" else write_recordings)(folder)
    problem = seistomo.load(folder / "config.toml")
    result = problem.invert()
    result.model.save(folder / "final.h5")
    history = [[line.stage, line.iteration, line.misfit] for line in result.history]
    whole = {"stopped_after": STOPS[name], "solves": problem.solves, "history": history}
    (folder / "uninterrupted.json").write_text(json.dumps(whole) + "\n")

    out, log = Path(f"{name}.out"), logging.getLogger("seistomo")
    interrupt = Interrupt(out / "iterations" / "{:02}-{:03}.h5".format(*STOPS[name]))
    log.setLevel(logging.INFO)
    log.addHandler(interrupt)
    with suppress(KeyboardInterrupt):
        seistomo.load(folder / "config.toml").invert(out)
    log.removeHandler(interrupt)
    (folder / "out").mkdir()
    shutil.copy(out / "state.h5", folder / "out")
    if (out / "windows").exists():
        shutil.copytree(out / "windows", folder / "out/windows")


def write_files():
    """Store the outputs of `assess` and `adjoint` for two of the inversions' configs."""
    for name, version in (("prior", "v1"), ("ground", "v2")):
        settings = {"assess.probes": 4, "assess.samples": 1}
        problem = seistomo.load(HERE / "stopped" / name / "config.toml", settings)
        problem.assess(version, seistomo.Model.read(HERE / "stopped" / name / "final.h5"))
        shutil.copy(Path(version, "uncertainty.h5"), HERE / version)
    run_command("adjoint", HERE / "stopped/ground/config.toml", "--out", ".")
    shutil.copy("gradient.h5", HERE / "v2")


def write_gradient():
    """Store the misfit and gradient of the config's model, and of one that needs a finer grid."""
    problem, values = seistomo.load(HERE / "gradient/config.toml"), {}
    slower = problem.model.replace(vs=0.8 * problem.model["vs"])
    for case, model in {"config": None, "slower": slower}.items():
        values[f"{case}_misfit"] = problem.misfit(model)
        values[f"{case}_misfit_with_gradient"], gradient = problem.gradient(model)
        values |= {f"{case}_{name}": each.astype("float32") for name, each in gradient.items()}
    np.savez_compressed(HERE / "gradient/released.npz", **values)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for name in sys.argv[1:]:
            if name == "files":
                write_files()
            elif name == "gradient":
                write_gradient()
            else:
                write_stopped(name)
