"""Building the surfaces that model.topography and model.bathymetry describe."""

import logging
from pathlib import Path

import numpy as np

from seistomo._app.config.schema import Config, ModelSection
from seistomo._base.errors import InputError
from seistomo.io.elevations import Extents, read_bathymetry, read_topography, topography_from_points
from seistomo.io.frame import Frame
from seistomo.io.inventory import is_inventory, read_inventory
from seistomo.io.sps import sps_kind
from seistomo.io.survey_tables import POINT, is_geographic, map_position, read_points
from seistomo.io.table_cells import LENGTH
from seistomo.io.tables import HEIGHTS
from seistomo.io.text import files_in
from seistomo.model.geography import MapProjection, Projection
from seistomo.model.topography import Topography

_log = logging.getLogger(__name__)


def build_topography(
    config: Config,
    stored: Topography | None,
    spans: Extents,
    region: Projection | None,
    path: Path,
) -> Topography | None:
    """Return the topography that the config names, or else the one stored with the model."""
    named = config.model.topography
    spans = {axis: span for axis, span in spans.items() if axis != "depth"}
    if named is None or named == "none":
        return None if named else stored
    if isinstance(named, Path):
        surface = read_topography(named, spans)
    elif config.survey.line:
        raise InputError(
            f'{path}: model.topography cannot be "stations" together with survey.line. Give it as '
            "a table of the elevation against x along the line."
        )
    else:
        surface = _topography_from_stations(config, region, spans, path)
    check_coverage(named, surface, spans)
    return surface


def build_bathymetry(section: ModelSection, lateral: Extents) -> Topography | float | None:
    """Return the sea floor's elevation, or the depth of a level one, if the config gives either."""
    if not isinstance(named := section.bathymetry, Path):
        return None if named is None else float(named)
    return read_bathymetry(named, lateral)


def _topography_from_stations(
    config: Config, region: Projection | None, spans: Extents, path: Path
) -> Topography:
    """Return the surface through the stations' elevations, from a table or an inventory."""
    if (file := config.survey.stations) is None:
        raise InputError(f'{path}: model.topography is "stations", so give survey.stations too.')
    files = list(filter(is_inventory, files_in([file])))
    if files and region and len(spans) == 2:
        inventory = read_inventory(files, region)
        # The sensors of one station share its ground, whatever their networks say of it.
        places = {s.position[:2]: inventory.elevations[s.name] for s in inventory.stations}
        rows = [(*place, elevation) for place, elevation in places.items()]
    else:
        table = read_points(file, {**POINT, **dict.fromkeys(HEIGHTS, LENGTH)}, 2)
        if not (sps_kind(file) or is_geographic(table[0])):
            return read_topography(file, spans, POINT)
        crs = config.model.crs
        frame = Frame(3, projection=region or (MapProjection(crs) if crs else None))
        height = next((name for name in HEIGHTS if name in table[0]), "elevation")
        rows = [(*map_position(row, frame)[: len(spans)], row.number(height)) for row in table]
    return topography_from_points(np.array(rows), spans, str(file))


def check_coverage(named: object, surface: Topography, spans: Extents) -> None:
    """Refuse a surface that lies beside the model, and warn of one that covers little of it."""
    for axis, values in surface.coordinates.items():
        (first, last), covered = spans[axis], f"{axis} = {values[0]:.10g} to {values[-1]:.10g} m"
        if values[0] >= last or values[-1] <= first:
            raise InputError(
                f"{named} spans {covered}, which is outside the model. Give it in the "
                f"model's {axis} coordinates."
            )
        if max(values[0] - first, last - values[-1]) > 0.25 * (last - first):
            _log.warning(
                f"{named} spans only {covered}. The surface is level beyond that. Check that "
                f"{axis} is in metres."
            )
