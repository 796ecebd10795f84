"""Run `init` and `invert` on marine surveys, with no edits, and measure the model's error.

Usage: python benchmarks/marine.py NEW_FOLDER [CASE ...]

A case is "shared", for the streamer case whose data come from Deepwave, or else a kind of survey
with a seed, such as streamer-3 or nodes-4. A survey with an odd seed has no water depths in its
headers. The rules of `init` were developed on the shared case and on seeds 1 and 2.
"""

import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from common import SHARED, init_and_invert
from marine_surveys import ORIGIN, write_survey
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

import seistomo

CASES = "shared", "streamer-7", "streamer-4", "nodes-5", "nodes-6"


def error(vp: np.ndarray, truth: Mapping[str, np.ndarray]) -> float:
    """Return the relative L2 error from the floor to 1,000 m, after a Gaussian of 20 m."""
    x, depth = np.ix_(truth["x"], truth["depth"])
    first, last = truth.get("scored", (1800, 5400))
    is_scored = (first <= x) & (x <= last) & (truth["floor"][:, None] <= depth) & (depth <= 1000)
    found, true = (ndimage.gaussian_filter(1.0 * each, 20 / x[1, 0]) for each in (vp, truth["vp"]))
    return float(np.linalg.norm((found - true)[is_scored]) / np.linalg.norm(true[is_scored]))


def on_true_grid(model: seistomo.Model, truth: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return a model's vp at the truth's samples. Beyond its edges it continues as it ends."""
    x = model.coordinates["x"] + np.linalg.norm(np.subtract(model.georeference.origin, ORIGIN))
    axes = x, model.coordinates["depth"]
    points = np.ix_(
        *(truth[n].clip(*a[[0, -1]]) for n, a in zip(("x", "depth"), axes, strict=True))
    )
    return RegularGridInterpolator(axes, model["vp"])(points)


def best_gradient(truth: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the truth with the one linear gradient under its floor that fits it best."""
    below = truth["depth"] - truth["floor"][:, None]
    first, last = truth.get("scored", (1800, 5400))
    is_fitted = (
        (below >= 0)
        & (truth["depth"] <= 1000)
        & ((first <= truth["x"]) & (truth["x"] <= last))[:, None]
    )
    line = np.polyfit(below[is_fitted], truth["vp"][is_fitted], 1)
    return np.where(below >= 0, np.polyval(line, below), truth["vp"])


def run(folder: Path, case: str) -> None:
    if case == "shared":
        line = SHARED / "cases/streamer/line.sgy"
    elif not (line := folder / f"{case}-data/line.sgy").exists():
        kind, seed = case.split("-")
        write_survey(line.parent, kind, int(seed), has_water_depths=int(seed) % 2 == 0)
    seconds = init_and_invert(out := folder / case, line)
    truth = dict(np.load(line.with_name("truth.npz")))
    start, final = seistomo.load(out / "seistomo.toml").model, seistomo.Model.read(out / "model.h5")
    before, after = (error(on_true_grid(each, truth), truth) for each in (start, final))
    print(
        f"{case}: {before:.1%} to {after:.1%} in {seconds:.0f} s. The best linear gradient has "
        f"{error(best_gradient(truth), truth):.1%}. The water has {final['vp'][0, 0]:.0f} m/s, "
        f"for a true {truth['vp'][0, 0]:.0f}.",
        flush=True,
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[2:] or CASES:
        run(Path(sys.argv[1]), name)
