"""Compare mini-batches and source encoding with the full inversion of a survey of 200 shots.

Usage: python benchmarks/many_shots.py [SEED]

Every solve is counted, those for each stage's illumination and for the verdict too. The survey has
a fixed spread over folded sediments, data from a finer grid, and 3% of noise.
"""

import sys

import numpy as np
from marine_surveys import Sea
from scipy import ndimage

import seistomo
from seistomo import Stage
from seistomo.inversion import FixedWater
from seistomo.model import Topography, with_water

BANDS = (0, 4), (0, 7)
RUNS = {
    "batch = 10": [Stage(band, 26, batch=10) for band in BANDS],
    "supershots = 4": [Stage(band, 55, supershots=4) for band in BANDS],
}


def main(seed: int) -> None:
    sea, random = Sea.folded(seed), np.random.default_rng(seed)
    axes = {name: values[::2] for name, values in sea.model.coordinates.items()}
    axes["x"], vp = axes["x"][:151], sea.model["vp"][:301:2, ::2]
    truth = seistomo.Model("acoustic", axes, {"vp": vp}, free_surface=False)
    floor = Topography({"x": sea.model.coordinates["x"]}, -sea.floor)
    is_rock = FixedWater(floor)(truth)
    trend = np.polyfit(np.broadcast_to(axes["depth"], vp.shape)[is_rock], vp[is_rock], 1)
    start = with_water(truth.replace(vp=np.polyval(trend, axes["depth"])), floor, vp[0, 0])
    is_scored = is_rock & (axes["depth"] < 1000) & (abs(axes["x"] - 1500) < 1200)[:, None]

    def error(model: seistomo.Model) -> float:
        difference = ndimage.gaussian_filter(model["vp"] - vp, 1)
        return float(np.linalg.norm(difference[is_scored]) / np.linalg.norm(vp[is_scored]))

    sources = [(x, 10) for x in np.linspace(20, 2980, 200)]
    stations = [(x, sea.depth_at(x) - 2) for x in np.linspace(20, 2980, 75)]
    survey = seistomo.Survey(sources, stations, seistomo.Wavelet.ricker(5), 2.2, 0.008)
    with seistomo.Solver(survey, spacing=15.0) as solver:
        clean = np.asarray(solver.forward(truth))
    data = seistomo.Data.from_array(
        clean + 0.03 * clean.std() * random.standard_normal(clean.shape), survey
    )
    print(f"the start: {error(start):.2%}")

    def progress(stages: list[Stage]) -> list[tuple[int, float]]:
        """Return the solves so far and the model's error, after each iteration."""
        found = []
        with seistomo.Solver(survey) as solver:
            seistomo.invert(
                seistomo.Objective(solver, data, start, mask=FixedWater(floor)),
                stages=stages,
                callback=lambda _, model: found.append((solver.solves, error(model))),
            )
        return found

    full_solves, full_error = progress([Stage(band) for band in BANDS])[-1]
    print(f"all the shots: {full_error:.2%} in {full_solves:,} solves", flush=True)
    for name, stages in RUNS.items():
        found = progress(stages)
        reached = next((f"{n:,} solves" for n, each in found if each <= full_error), "never")
        print(f"{name}: {found[-1][1]:.2%} in {found[-1][0]:,} solves; the full error: {reached}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 9)
