"""Time-averaged shear velocities, such as Vs30, and the depth at which a velocity is reached."""

import numpy as np

from seistomo._base.arguments import check_positive
from seistomo._base.errors import InputError
from seistomo.model.model import Model, physics_of, water

VS30_DEPTH = 30.0

_COARSEST_SAMPLING = 10.0
"""A model whose samples are further apart in depth, in metres, says nothing of Vs30."""


def vs30(model: Model) -> np.ndarray:
    """Return Vs30: 30 m divided by the vertical S-wave traveltime through the top 30 m.

    Slowness is interpolated linearly between samples, and a shallower model continues downward as
    it ends.

    Parameters
    ----------
    model : Model
        A model of dry land that has vs.

    Returns
    -------
    numpy.ndarray, shape (x,) or (x, y)
        Vs30 in m/s.

    Examples
    --------
    >>> layers = {"x": [0, 50], "depth": [0, 10, 10, 40]}
    >>> vs30(Model("sh", layers, {"vs": [150, 150, 600, 600], "rho": 1800})).round()
    array([300., 300.])
    """
    return VS30_DEPTH / traveltimes(model, VS30_DEPTH).sum(axis=-1)


def depth_to_velocity(model: Model, velocity: float) -> np.ndarray:
    """Return the depth at which vs first reaches a velocity, such as that of engineering bedrock.

    Parameters
    ----------
    model : Model
        A model of dry land that has vs.
    velocity : float
        The velocity in m/s.

    Returns
    -------
    numpy.ndarray, shape (x,) or (x, y)
        The depth below the model's top in metres, or NaN where the model never reaches it.

    Examples
    --------
    >>> gradient = Model("sh", {"x": [0, 50], "depth": [0, 40]}, {"vs": [200, 1000], "rho": 1800})
    >>> depth_to_velocity(gradient, 800)
    array([30., 30.])
    """
    check_positive("velocity", velocity, "m/s")
    vs, depths = _shear_velocity(model), _depths(model)
    below = (vs >= velocity).argmax(axis=-1)[..., None]
    above = np.maximum(below - 1, 0)
    slower, faster = (np.take_along_axis(vs, each, -1) for each in (above, below))
    fraction = (velocity - slower) / np.where(faster > slower, faster - slower, np.inf)
    found = depths[above] + fraction * (depths[below] - depths[above])
    return np.where(faster >= velocity, found, np.nan)[..., 0]


def traveltimes(model: Model, depth: np.ndarray | float) -> np.ndarray:
    """Return each sample's part of the vertical S traveltime from the top down to some depth.

    The depth is one number, or an array [x, (y)]. The result has the model's shape.
    """
    depths, limit = _depths(model), np.asarray(depth, float)[..., None]
    intervals = np.diff(depths)
    covered = (limit - depths[:-1]).clip(0, intervals)
    lower = covered**2 / (2 * np.where(intervals > 0, intervals, 1))
    thickness = np.zeros((*limit.shape[:-1], len(depths)))
    thickness[..., :-1] += covered - lower
    thickness[..., 1:] += lower
    thickness[..., -1:] += np.maximum(limit - depths[-1], 0)
    return thickness / _shear_velocity(model)


def is_site(model: Model) -> bool:
    """Return whether a model is of dry land, and is sampled finely enough to give Vs30."""
    if not (model.free_surface and _is_dry_solid(model)):
        return False
    return bool(np.diff(model.coordinates["depth"])[0] <= _COARSEST_SAMPLING)


def _is_dry_solid(model: Model) -> bool:
    return "vs" in physics_of(model).velocities and not water(model).any()


def _shear_velocity(model: Model) -> np.ndarray:
    if not _is_dry_solid(model):
        raise InputError(
            "`model` has no vs, or has water. Give an elastic or SH model of dry land."
        )
    return model["vs"]


def _depths(model: Model) -> np.ndarray:
    return model.coordinates["depth"] - model.coordinates["depth"][0]
