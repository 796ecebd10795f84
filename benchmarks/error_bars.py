"""Measure how often the 90% intervals hold the truth, over draws of the truth and of the noise.

Usage: python benchmarks/error_bars.py [DRAWS]

Each true model is drawn from the prior. Its seismograms are written as miniSEED, with band-limited
noise that begins before the shot. They are then inverted and assessed as a user's data would be:
the noise's level and spectrum are not given.
"""

import logging
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import obspy
from common import problem_from, write_config
from scipy import signal

import seistomo
from seistomo.inversion.regularisation import Matern
from seistomo.misfit.noise import Noise

STD, LENGTHS = 0.02, [25.0, 8.0]
"""The prior's relative standard deviation, and its lateral and vertical lengths in metres."""
NOISE = 0.15
"""The noise's RMS amplitude, as a fraction of each trace's."""
PRETRIGGER_SAMPLES = 1000
CONFIG = f"""
[model]
physics = "sh"
x = [0, 60]
depth = [0, 20]
vs = 200
rho = 1800
spacing = 2.0
sampling = 2.5
[survey]
sources = "sources.csv"
stations = "stations.csv"
wavelet = {{ frequency = 10 }}
duration = 0.6
sample_interval = 0.004
[data]
files = "*.mseed"
[misfit]
modelling_error = 0.001
[inversion]
stages = [{{ band = [0, 22], iterations = 30 }}]
[prior]
std = {STD}
lengths = {LENGTHS}
[run]
workers = 1
threads = 1
order = 4
"""
FILES = {
    "sources.csv": "name,x,fn\nS1,5,1\nS2,31,1\nS3,54,1\n",
    "stations.csv": "name,x\n" + "".join(f"R{n},{1 + 8.2 * n:.1f}\n" for n in range(8)),
}


def draw_truth(start: seistomo.Model, random: np.random.Generator) -> seistomo.Model:
    """Draw a true model from the prior, on the starting model's grid."""
    prior = Matern(list(start.coordinates.values()), LENGTHS, np.full((1, 1, 1), STD))
    [log_ratio] = prior.sqrt_covariance.apply(random.standard_normal((1, *start.shape)))
    return start.replace(vs=start["vs"] * np.exp(log_ratio))


def add_noise(trace: obspy.Trace, random: np.random.Generator) -> None:
    """Extend a trace to before the shot, and add noise of 3 to 25 Hz to all of it."""
    white = random.standard_normal(PRETRIGGER_SAMPLES + len(trace))
    noise = signal.sosfiltfilt(signal.butter(2, (3, 25), "band", fs=250, output="sos"), white)
    noise *= NOISE * trace.data.std() / noise.std()
    trace.data = np.r_[np.zeros(PRETRIGGER_SAMPLES), trace.data] + noise
    trace.stats.starttime -= PRETRIGGER_SAMPLES * trace.stats.delta


def invert_draw(seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each sample's error / posterior std, and its posterior std / prior std."""
    logging.disable(logging.WARNING)
    random = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        problem = seistomo.load(write_config(Path(folder), CONFIG, FILES))
        truth = draw_truth(problem.model, random)
        for name, stream in problem.forward(truth).items():
            for trace in stream:
                add_noise(trace, random)
            stream.write(Path(folder, f"{name}.mseed"))
        model = problem.invert().model
        posterior = problem.assess(model=model)
    std = posterior.std["vs"]
    return np.log(model["vs"] / truth["vs"]) * model["vs"] / std, std / posterior.prior_std["vs"]


def against_dense(probes: int) -> str:
    """Compare the standard deviations with those from every column of the Hessian."""
    settings = {"misfit.band": [0, 22], "misfit.normalise": "station", "misfit.weights": "noise"}
    settings |= {"misfit.offsets": [3, 99], "assess.probes": probes, "truth.noise": 2 * NOISE}
    with problem_from(CONFIG.replace('[data]\nfiles = "*.mseed"', ""), FILES, settings) as problem:
        posterior = problem.assess()
        model, objective = posterior.model, problem.objective(stage=1)
        identity = np.eye(model["vs"].size)
        hessian = problem.hessian(parameters=["vs"]) @ identity * 200**2  # It is by log(vs).
        residuals = Noise.of_residuals(fit.residual for fit in objective.data_misfit.fits(model))
    variance, prior = max(residuals.variance, objective.noise.variance), objective.penalty_term
    assert prior
    variance *= posterior.shared_error_factor**2
    precision = [prior.penalty(row.reshape(1, *model.shape))[1].ravel() for row in identity]
    dense = 200 * np.sqrt(np.diag(np.linalg.inv(hessian / variance + precision)))
    worst = abs(posterior.std["vs"].ravel() / dense - 1).max()
    return (
        f"{posterior.probes} probes of {len(identity)} unknowns: within {worst:.1%} of the dense "
        "Hessian"
    )


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    with ProcessPoolExecutor() as pool:
        print(*pool.map(against_dense, [30, 200]), sep="\n")
        errors, std_ratios = np.swapaxes(list(pool.map(invert_draw, seeds)), 0, 1)
    covered, informed = abs(errors) < 1.645, std_ratios.mean(axis=0) < 0.5
    print(f"all samples: {covered.mean():.1%}")
    print(f"the {informed.mean():.0%} that are well informed: {covered[:, informed].mean():.1%}")
