"""Moving a model to other coordinates."""

from dataclasses import replace
from functools import reduce
from math import ceil
from operator import rshift

import numpy as np
from scipy import sparse

from seistomo._base.gridded import Arrays
from seistomo._base.linear import Linear, along, interpolation
from seistomo._base.model import LEAST_VP_OVER_VS, Model, extents, in_use, level_floor, water

_SUBSAMPLES = 16


def interpolating(old: Arrays, new: Arrays) -> Linear:
    """Linear interpolation that keeps each interface which both grids have."""
    return reduce(
        rshift, [along(i, interpolation(old[axis], new[axis])) for i, axis in enumerate(old)]
    )


def interpolated(model: Model, coordinates: Arrays) -> Model:
    return _mapped(model, coordinates, interpolating(model.coordinates, coordinates))


def averaged(model: Model, coordinates: Arrays) -> Model:
    """Each sample of a regular grid takes the mean over its cell, so no interface moves."""
    steps = []
    for i, (old, new) in enumerate(
        zip(model.coordinates.values(), coordinates.values(), strict=True)
    ):
        across = (np.arange(_SUBSAMPLES) + 0.5) / _SUBSAMPLES - 0.5
        points = (new[:, None] + across * (new[1] - new[0])).ravel()
        mean = sparse.kron(sparse.eye_array(len(new)), np.full((1, _SUBSAMPLES), 1 / _SUBSAMPLES))
        steps.append(along(i, sparse.csr_array(mean @ interpolation(old, points))))
    mean_of = reduce(rshift, steps)
    found = _mapped(model, coordinates, mean_of)
    if not water(model).any():
        return found
    # A sample is water or rock. A blend would be slower than either, and ask for a finer grid.
    rock = mean_of.apply(1.0 * ~water(model))
    of_rock = {name: mean_of.apply(model[name] * ~water(model)) for name in in_use(model)}
    shear = {name: each / np.maximum(rock, 0.5) for name, each in of_rock.items() if name[1] == "s"}
    found = found.replace(**{name: each * (rock >= 0.5) for name, each in shear.items()})
    return found.replace(vs=np.minimum(found["vs"], found["vp"] / (1.01 * LEAST_VP_OVER_VS)))


def regular(model: Model, interval: float) -> dict[str, np.ndarray]:
    """Evenly spaced coordinates over a model's extents, no further apart than `interval`.

    A level sea floor falls half-way between two of them, as nearly as a few more allow.
    """
    spans = dict(zip(model.coordinates, extents(model), strict=True))
    counts = {axis: ceil(np.ptp(span) / interval - 1e-9) for axis, span in spans.items()}
    if share := level_floor(model) / np.ptp(spans["depth"]):
        choices = np.arange(counts["depth"], ceil(1.3 * counts["depth"]))
        counts["depth"] = choices[abs(share * choices % 1 - 0.5).argmin()]
    return {axis: np.linspace(*span, counts[axis] + 1) for axis, span in spans.items()}


def merged(first: Arrays, second: Arrays) -> dict[str, np.ndarray]:
    """The first coordinates, with those of the second that they lack."""
    return {
        axis: np.sort(np.r_[first[axis], np.setdiff1d(second[axis], first[axis])]) for axis in first
    }


def within(coordinates: np.ndarray, extent: tuple[float, float]) -> np.ndarray:
    """The coordinates inside an extent, and its two ends."""
    margin = 1e-9 * (extent[1] - extent[0])
    inside = (coordinates > extent[0] + margin) & (coordinates < extent[1] - margin)
    return np.r_[extent[0], coordinates[inside], extent[1]]


def _mapped(model: Model, coordinates: Arrays, linear: Linear) -> Model:
    parameters = {name: linear.apply(values) for name, values in model.parameters.items()}
    return replace(model, coordinates=coordinates, parameters=parameters)
