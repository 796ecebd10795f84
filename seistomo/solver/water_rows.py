"""Whether a grid follows a model's sea floor, and with how many rows of water."""

import logging
from dataclasses import replace
from functools import lru_cache
from math import ceil

import numpy as np

from _seistomo_kernels.sea_floor import FEWEST_WATER_ROWS
from seistomo.model.bathymetry import SampledFloor
from seistomo.model.model import Model, extents, highest_velocity, water
from seistomo.solver.flattening import Flattening
from seistomo.solver.grid import Spacing
from seistomo.solver.sea_floor import SeaFloor, floor_to_follow

_log = logging.getLogger(__name__)

ROW_THICKNESS = 0.6
"""The largest thickness of a row of water, over a cell's width. The floor's closure is less
accurate than the interior, and a Scholte wave dies away quickly above it."""

_MOST_STEP_REDUCTION = {True: 8.0, False: 3.0}
"""The factor by which thin rows of water may shorten the time step, by whether the floor slopes.

A level floor may cut the cells instead, which is far less wrong than it is for a sloping one.
"""


def with_water_rows(model: Model, spacing: Spacing) -> Spacing:
    """Return a spacing whose grid follows the model's sea floor, if it has one and that can be."""
    floor = floor_to_follow(model)
    if not floor or not can_follow(model, floor, spacing.lateral):
        return spacing
    return replace(spacing, water_rows=_rows(model, floor, spacing.lateral))


def can_follow(model: Model, floor: SampledFloor, width: float) -> bool:
    """Return whether the shallowest water is deep enough for its rows, with cells of that width."""
    depths = -floor.relief.elevation - extents(model)[-1][0]
    thinnest = (depths.min() if model.free_surface else depths.max()) / _rows(model, floor, width)
    reduction = width / highest_velocity(model) * water_velocity(model) / max(thinnest, 1e-9)
    return bool(reduction <= _MOST_STEP_REDUCTION[bool(np.ptp(depths))])


def water_velocity(model: Model) -> float:
    """Return the lowest speed of sound in a model's water, in m/s."""
    return float(model["vp"][water(model)].min())


def rock_under_floor(model: Model) -> Model:
    """Return a model's rock alone, under a free surface whose topography is the sea floor.

    Its depths start at the floor's mean depth, so that sources lie about where they do in it.
    """
    flat = Flattening(model, SeaFloor.of(model, FEWEST_WATER_ROWS, 0, 1.0, 1.0)).model
    assert flat.topography
    is_rock = ~water(flat).reshape(-1, flat.shape[-1])[0]
    depths = flat.coordinates["depth"][is_rock] - flat.topography.elevation.mean()
    return replace(
        flat,
        coordinates={**flat.coordinates, "depth": depths},
        parameters={name: values[..., is_rock] for name, values in flat.parameters.items()},
        free_surface=True,
    )


def warn_of_staircase(model: Model) -> None:
    """Warn if an open sea's floor slopes, for a grid that does not follow it."""
    wet = water(model)
    depths = np.where(wet[..., 0], wet.argmin(axis=-1), 0)
    if np.ptp(depths):
        _warn_once(model.shape, int(depths.sum()))


@lru_cache(maxsize=8)
def _warn_once(*_: object) -> None:
    _log.warning(
        "The grid cannot follow this sea floor, because the model is spherical or also has land, "
        "topography, a cavity or water that is far shallower than a cell. The floor is a staircase "
        "instead, so waves along it may be badly wrong. Leave those parts out of the model, or use "
        "a smaller `spacing`."
    )


def _rows(model: Model, floor: SampledFloor, width: float) -> int:
    """Return the fewest rows of water that are thin enough in the deepest water."""
    deepest = -floor.relief.elevation.min() - extents(model)[-1][0]
    return max(ceil(deepest / (ROW_THICKNESS * width) - 1e-9), FEWEST_WATER_ROWS)
