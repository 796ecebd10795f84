"""The sea floor: finding it in a model, and putting water above a given one."""

import logging
from dataclasses import replace
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from seistomo._base.arguments import check_positive
from seistomo._base.errors import InputError
from seistomo.model.model import Model, physics_of, water
from seistomo.model.topography import Topography, elevations_on
from seistomo.physics.anisotropy import ANGLES, ANISOTROPY, isotropic_value

_log = logging.getLogger(__name__)

WATER_VELOCITY, WATER_DENSITY = 1500.0, 1000.0

_DEEPEST_SEA_IN_KM = 11.0

_LOSSLESS_Q = 1e4

_STIFFNESSES = 3e7, 1e6, 3e4, 1e3, 30.0
"""The weights on a floor's curvature that are tried, against that of a column beside a step."""

_WEAK_WEIGHT = 1e-4
"""The weight of the other columns, in which the floor may lie anywhere between two samples."""


class SampledFloor(NamedTuple):
    """The sea floor that a model's samples imply."""

    relief: Topography
    """Its elevation, which is minus its depth, at the model's columns."""
    uncertainty: float
    """The widest gap between a column's last sample of water and its first of rock, in metres."""


def sampled_floor(model: Model) -> SampledFloor | None:
    """Return where an elastic model's water ends, if it covers all the rock and nothing else.

    A sloping floor makes a staircase of the samples, whose steps would scatter waves. So the floor
    is taken to be a smooth surface that passes between the samples of water and those of rock.
    """
    wet, (*lateral, depths) = water(model), model.coordinates.values()
    if not wet[..., 0].all() or wet[..., -1].any() or (np.diff(1 * wet) > 0).any():
        return None
    first_rock = wet.argmin(axis=-1)
    if any(np.diff(each).min() == 0 for each in lateral) and np.ptp(first_rock):
        return None
    distinct = [np.unique(each, return_index=True) for each in lateral]
    first_rock = first_rock[np.ix_(*(index for _, index in distinct))]
    arrays = depths[first_rock - 1], depths[first_rock], *(values for values, _ in distinct)
    return _smoothest(*(each.tobytes() for each in arrays))


@lru_cache(maxsize=2)  # An inversion asks again for each of its models.
def _smoothest(highest: bytes, lowest: bytes, *lateral: bytes) -> SampledFloor:
    """Return the stiffest smoothing spline through the steps that stays between its bounds.

    If even the least stiff one leaves them, as at a cliff, it is pulled back at those places.
    """
    axes = [np.frombuffer(each) for each in lateral]
    top, bottom = (np.frombuffer(each).reshape([*map(len, axes)]) for each in (highest, lowest))
    depths, gaps = (middle := (top + bottom) / 2), bottom - top
    if np.ptp(middle) and gaps.any():
        is_at_step = ndimage.maximum_filter(middle, 3) > ndimage.minimum_filter(middle, 3)
        weights, curvature = np.where(is_at_step, 1, _WEAK_WEIGHT), _curvature(axes)
        for stiffness in (*_STIFFNESSES, *_STIFFNESSES[-1:] * 10):
            matrix = (stiffness * curvature + sparse.diags_array(weights.ravel())).tocsc()
            depths = spsolve(matrix, (weights * middle).ravel()).reshape(middle.shape)
            if not (is_outside := abs(depths - middle) > 0.56 * gaps + 1e-3 * gaps.max()).any():
                break
            if stiffness == _STIFFNESSES[-1]:
                weights = np.where(ndimage.maximum_filter(is_outside, 3), 8 * weights, weights)
    relief = Topography(dict(zip("xy", axes, strict=False)), -depths)
    return SampledFloor(relief, float(gaps.max()))


def _curvature(axes: list[np.ndarray]) -> sparse.sparray:
    """Return the matrix of the sum of squared second differences, which is zero for a plane."""

    def difference(size: int) -> sparse.sparray:
        return sparse.eye_array(size - 1, size, k=1) - sparse.eye_array(size - 1, size)

    total = sparse.csr_array((np.prod([*map(len, axes)]),) * 2)
    for axis in (each for each in axes if len(each) > 2):
        slopes = sparse.diags_array(np.diff(axis).mean() / np.diff(axis)) @ difference(len(axis))
        second = difference(len(axis) - 1) @ slopes
        factors = (second.T @ second if a is axis else sparse.eye_array(len(a)) for a in axes)
        total = total + reduce(sparse.kron, factors)
    return total


def above_floor(model: Model, bathymetry: Topography | float) -> np.ndarray:
    """Return which samples of a model lie above a sea floor."""
    depths, floor = model.coordinates["depth"], _depths_at_columns(model, bathymetry)[..., None]
    is_first_of_pair = np.r_[np.diff(depths) == 0, False]
    return np.broadcast_to((depths < floor) | (is_first_of_pair & (depths == floor)), model.shape)


def with_water(
    model: Model, bathymetry: Topography | float, velocity: float = WATER_VELOCITY
) -> Model:
    """Return a model with water above a sea floor.

    Parameters
    ----------
    model : Model
        An acoustic or elastic model, whose depths count from the sea's surface. Its samples have to
        be close enough to follow the floor.
    bathymetry : Topography or float
        The floor's elevation, which is negative, or else the one depth of a level floor in metres.
    velocity : float
        The speed of sound in the water, in m/s.

    Returns
    -------
    Model
        A copy in which each sample above the floor is water, of 1000 kg/m3. In an acoustic model, a
        sample whose cell the floor cuts is a mixture, so that the floor keeps its depth.

    Examples
    --------
    >>> rock = Model.from_arrays("acoustic", 10.0, vp=np.full((2, 4), 2000.0))
    >>> with_water(rock, Topography({"x": [0, 10]}, [-5, -15]))["vp"].tolist()
    [[1500.0, 2000.0, 2000.0, 2000.0], [1500.0, 1500.0, 2000.0, 2000.0]]
    """
    check_positive("velocity", velocity, "m/s")
    physics, depths = physics_of(model), model.coordinates["depth"]
    if not (physics.is_fluid or physics.has_water):
        raise InputError(f"Water carries no {physics.name.upper()} waves. Leave out `bathymetry`.")
    if (floor := _depths_at_columns(model, bathymetry)).max() >= depths[-1] or floor.max() <= 0:
        raise InputError(
            f"The `bathymetry` puts the sea floor {floor.min():g} to {floor.max():g} m deep, and "
            f"the model spans {depths[0]:g} to {depths[-1]:g} m. Check its sign and its unit, or "
            "make the model deeper."
        )
    if floor.max() < min(_DEEPEST_SEA_IN_KM, 0.005 * depths[-1]):
        _log.warning(
            f"The `bathymetry` puts the sea floor only {floor.max():g} m deep, in a model of "
            f"{depths[-1]:g} m. If that is in kilometres, give it in metres."
        )
    values = {"vp": velocity, "vs": 0.0, "rho": WATER_DENSITY}
    values |= {n: isotropic_value(n, values) for n in ANISOTROPY if n not in ANGLES}
    wet = water_fractions(model, bathymetry)
    if all(np.allclose(model[n][wet == 1], values[n]) for n in physics.velocities):
        wet = np.floor(wet)  # The samples that the floor cuts have been mixed before.
    parameters = {
        name: each if name in ANGLES else wet * values.get(name, _LOSSLESS_Q) + (1 - wet) * each
        for name, each in model.parameters.items()
    }
    return replace(model, parameters=parameters)


def water_fractions(model: Model, bathymetry: Topography | float) -> np.ndarray:
    """Return the part of each sample's cell that lies above a sea floor.

    A sample of a solid is either water or rock, since a mixture would have a very low vs.
    """
    is_wet, depths = 1.0 * above_floor(model, bathymetry), model.coordinates["depth"]
    if not physics_of(model).is_fluid:
        return is_wet
    edges = np.r_[depths[0], (depths[1:] + depths[:-1]) / 2, depths[-1]]
    above = (_depths_at_columns(model, bathymetry)[..., None] - edges[:-1]).clip(0, np.diff(edges))
    return np.divide(above, np.diff(edges), out=is_wet, where=np.diff(edges) > 0)


def _depths_at_columns(model: Model, bathymetry: Topography | float) -> np.ndarray:
    if isinstance(bathymetry, Topography):
        return -elevations_on(bathymetry, model.coordinates)
    return np.full(model.shape[:-1], float(bathymetry))
