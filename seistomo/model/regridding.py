"""Resampling of a model onto other coordinates, and the making of those coordinates."""

from collections import Counter
from dataclasses import replace
from functools import reduce
from math import ceil
from operator import rshift

import numpy as np
from scipy import sparse

from seistomo._base.linear import Linear, along, interpolation
from seistomo.model.files import Arrays
from seistomo.model.model import Model, flat_sea_floor_depth, water

_SUBSAMPLES = 16
"""The number of quadrature points along each axis of a cell."""


def interpolating(old: Arrays, new: Arrays) -> Linear:
    """Return the linear interpolation between two grids, which keeps any interface they share."""
    return reduce(
        rshift, [along(i, interpolation(old[axis], new[axis])) for i, axis in enumerate(old)]
    )


def interpolated(model: Model, coordinates: Arrays) -> Model:
    """Return a model interpolated linearly onto other coordinates."""
    return _resampled(model, coordinates, interpolating(model.coordinates, coordinates))


def averaged(model: Model, coordinates: Arrays) -> Model:
    """Return a model averaged over each cell of a regular grid, so that no interface moves."""
    steps = []
    for i, (old, new) in enumerate(
        zip(model.coordinates.values(), coordinates.values(), strict=True)
    ):
        across = (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5
        points = (new[:, None] + across * (new[1] - new[0])).ravel()
        mean = sparse.kron(sparse.eye_array(len(new)), np.full((1, _SUBSAMPLES), 1 / _SUBSAMPLES))
        steps.append(along(i, sparse.csr_array(mean @ interpolation(old, points))))
    mean_of, wet = reduce(rshift, steps), water(model)
    if not wet.any():
        return _resampled(model, coordinates, mean_of)
    # Each sample stays either water or rock. A mixture would have a very low vs, which would call
    # for a finer simulation grid.
    rock_fraction, water_fraction = (mean_of.apply(1.0 * kind) for kind in (~wet, wet))
    is_rock = rock_fraction >= 0.5
    fraction = np.maximum(np.where(is_rock, rock_fraction, water_fraction), 0.5)
    parameters = {
        name: np.where(is_rock, mean_of.apply(values * ~wet), mean_of.apply(values * wet))
        / fraction
        for name, values in model.parameters.items()
    }
    return replace(model, coordinates=coordinates, parameters=parameters)


def regular(model: Model, interval: float | tuple[float, float]) -> dict[str, np.ndarray]:
    """Return evenly spaced coordinates over a model's extents, at most `interval` apart.

    That may be a lateral and a vertical interval. The depths are stretched a little, so that a flat
    sea floor lies half-way between two samples.
    """
    intervals = np.resize(interval, 2).tolist()
    grid = {
        axis: np.linspace(v[0], v[-1], ceil(np.ptp(v) / intervals[axis == "depth"] - 1e-9) + 1)
        for axis, v in model.coordinates.items()
    }
    depths, floor = grid["depth"], grid["depth"][0] + flat_sea_floor_depth(model)
    if depths[1] < floor < depths[-2]:
        around = depths[np.searchsorted(depths, floor) - 1 :][:2]
        moved = around + floor - around.mean()
        grid["depth"] = np.interp(
            depths, *(np.r_[depths[0], z, depths[-1]] for z in (around, moved))
        )
    return grid


def merged(first: Arrays, second: Arrays) -> dict[str, np.ndarray]:
    """Return the union of two grids' coordinates, which keeps the interfaces of both."""
    counts = {
        axis: Counter(first[axis].tolist()) | Counter(second[axis].tolist()) for axis in first
    }
    return {axis: np.array(sorted(each.elements()), float) for axis, each in counts.items()}


def within(coordinates: np.ndarray, extent: tuple[float, float]) -> np.ndarray:
    """Return the coordinates that lie inside an extent, together with its two ends."""
    margin = 1e-9 * (extent[1] - extent[0])
    inside = (coordinates > extent[0] + margin) & (coordinates < extent[1] - margin)
    return np.r_[extent[0], coordinates[inside], extent[1]]


def checkerboard_pattern(coordinates: Arrays, size: tuple[float, float]) -> np.ndarray:
    """Return a checkerboard between -1 and 1, as a product of sines from the grid's first corner.

    `size` is the lateral and the vertical size of one checker, in metres.
    """
    waves = (
        np.sin(np.pi * (values - values[0]) / size[axis == "depth"])
        for axis, values in coordinates.items()
    )
    return reduce(np.multiply.outer, waves)


def _resampled(model: Model, coordinates: Arrays, linear: Linear) -> Model:
    """Return the model on other coordinates that a linear operator makes of each parameter."""
    parameters = {name: linear.apply(values) for name, values in model.parameters.items()}
    return replace(model, coordinates=coordinates, parameters=parameters)
