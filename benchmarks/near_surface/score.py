"""The errors of a 2-D model in vs, vp and Vs30, where the true ground is known."""

import numpy as np
from scipy.ndimage import gaussian_filter

from seistomo import Model
from seistomo.site import vs30

_END_MARGIN = 8.0
"""The metres at each end of the spread that are not scored."""
_CELL = np.array([0.5, 0.25])
_SMOOTHING = np.array([2.0, 0.75])
"""The lateral and vertical standard deviations of the Gaussian that smooths both models, in m."""
_DEPTHS = np.arange(_CELL[1] / 2, 30, _CELL[1])
_IS_SCORED = _DEPTHS < 15
"""The depths at which vs and vp are scored."""


def model_errors(model: Model, truth: Model, spread: tuple[float, float]) -> dict[str, float]:
    """Return the errors in vs, vp and Vs30, each as the RMS of log(found / true).

    `spread` holds the x of the first and last geophones, and depth is below the surface. The
    errors of vs and vp are those of smoothed slownesses, so that a model is not blamed for detail
    that no survey resolves. Vs30 is 30 m over the vertical S traveltime through the top 30 m.
    """
    errors = _log_ratios(model, truth, _positions(spread))
    return {name: float(np.sqrt(np.mean(each**2))) for name, each in errors.items()}


def coverage(
    model: Model, std: dict[str, np.ndarray], truth: Model, spread: tuple[float, float]
) -> dict[str, tuple[float, float]]:
    """Return how often two standard deviations hold the truth, and their median relative size.

    `std` holds those of vs, vp and vs30 in m/s, on the model's grid. They are not smoothed.
    """
    x, own = _positions(spread), model.coordinates["x"]
    relative = {n: _on_grid(model, std[n] / model[n], x)[:, _IS_SCORED] for n in ("vs", "vp")}
    relative["vs30"] = np.interp(x, own, std["vs30"] / vs30(model))
    return {
        name: (float(np.mean(abs(errors) < 2 * relative[name])), float(np.median(relative[name])))
        for name, errors in _log_ratios(model, truth, x).items()
    }


def _positions(spread: tuple[float, float]) -> np.ndarray:
    return np.arange(spread[0] + _END_MARGIN, spread[1] - _END_MARGIN + 1e-6, _CELL[0])


def _log_ratios(model: Model, truth: Model, x: np.ndarray) -> dict[str, np.ndarray]:
    """Return log(true / found) of the smoothed vs and vp in each cell, and of Vs30 at each x."""
    slownesses = {
        name: np.array([_on_grid(each, 1 / each[name], x) for each in (model, truth)])
        for name in ("vs", "vp")
    }
    pairs = {
        name: gaussian_filter(pair, (0, *_SMOOTHING / _CELL), mode="nearest")[..., _IS_SCORED]
        for name, pair in slownesses.items()
    }
    pairs["vs30"] = slownesses["vs"].mean(axis=-1)
    return {name: np.log(found / true) for name, (found, true) in pairs.items()}


def _on_grid(model: Model, values: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Interpolate a model's array onto the scoring grid. Beyond its edges it stays constant."""
    columns = [np.interp(_DEPTHS, model.coordinates["depth"], each) for each in values]
    return np.transpose(
        [np.interp(x, model.coordinates["x"], row) for row in np.transpose(columns)]
    )
