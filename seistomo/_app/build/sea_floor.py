"""Putting the ocean-bottom stations of an inventory on the sea floor of a model."""

import logging

import numpy as np

from seistomo._base.errors import listed
from seistomo.io.inventory import Inventory, with_depths
from seistomo.model.model import Model, physics_of, water
from seistomo.model.topography import elevations_at
from seistomo.survey.geometry import Station
from seistomo.survey.source import Position

_log = logging.getLogger(__name__)

BELOW_ANY_LAND = -500.0
"""A station whose elevation is below this many metres can only be under water."""

_WATER_VELOCITIES = 1400.0, 1600.0


def surface_elevation(model: Model, position: Position) -> float:
    """Return the elevation of a model's top above a position, in metres."""
    if model.topography is None:
        return model.georeference.elevation or 0.0
    return float(elevations_at(model.topography, np.array(position[:-1])).item())


def on_sea_floor(inventory: Inventory, model: Model) -> Inventory:
    """Lower each station that has the model's water above it to the depth of its own elevation."""
    lowered, stranded = [], []

    def depth_of(station: Station, elevation: float) -> float:
        burial = station.position[2]
        water_depth = surface_elevation(model, station.position) - elevation
        if water_depth <= 0 or not _is_under_water(model, station.position):
            if elevation < BELOW_ANY_LAND and water_depth > -BELOW_ANY_LAND > burial:
                stranded.append(station.name)
            return burial
        lowered.append(station.name)
        # Some networks give the water depth twice: as the elevation, and as the sensor's depth.
        return burial if abs(burial - water_depth) < 0.02 * water_depth else burial + water_depth

    inventory = with_depths(inventory, depth_of)
    if lowered:
        _log.info(f"The stations {listed(lowered)} are put on the sea floor, at their elevations.")
    if stranded:
        _log.warning(
            f"The stations {listed(stranded)} lie far below sea level, and the model has no water "
            "above them. They are put on its surface. Give it a water layer, or model.topography."
        )
    return inventory


def _is_under_water(model: Model, position: Position) -> bool:
    """Return whether the top of a model is water, at the column nearest to a position."""
    axes = list(model.coordinates.values())[:-1]
    top = (
        *(int(abs(axis - value).argmin()) for axis, value in zip(axes, position, strict=False)),
        0,
    )
    if physics_of(model).is_fluid:
        return bool(_WATER_VELOCITIES[0] <= model["vp"][top] <= _WATER_VELOCITIES[1])
    return bool(np.broadcast_to(water(model), model.shape)[top])
