"""The convention of a SEG-Y file's coordinates and elevations, and the positions they give."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seistomo.io.formats.positions import Point, are_filled_in
from seistomo.io.formats.segy.conventions import Coordinates, SegyConventions, Vertical
from seistomo.io.formats.segy.fields import COMPONENTS, SCALARS

Values = Mapping[str, np.ndarray]
"""The header fields of some traces by name, with their scalars applied."""

_FOOT = 0.3048
_HYDROPHONE = 11
_GEOGRAPHIC: dict[float, Coordinates] = {2: "arc-seconds", 3: "degrees", 4: "dms"}
_LEAST_STEP = 1.0
"""The metres between a level row of sources and one of receivers that no flat ground explains."""

_VERTICAL_TEXTS = {
    "ground": "the receivers stand on the ground, whose elevations the headers give",
    "sea-level": "a negative elevation is a depth",
    "depths": "the elevation fields hold depths",
    "sea-floor": "the receivers lie at the water depth",
    "borehole": "a receiver's depth is counted from the ground at the source",
}


@dataclass(frozen=True)
class HeaderGeometry:
    """The convention in which one file's headers give their positions."""

    coordinates: Coordinates
    vertical: Vertical
    metres: float
    """The size of the unit of length."""
    has_sources: bool = True
    has_stations: bool = True
    problem: str = ""
    """The reason why the headers give no positions, as a clause."""
    doubt: str = ""
    """Another way in which the elevations could be meant, as a sentence."""

    @classmethod
    def detect(
        cls, outline: Values, traces: int, is_in_feet: bool, given: SegyConventions
    ) -> "HeaderGeometry":
        """Find the convention of a file from its traces with the most extreme headers."""
        is_in_feet = given.length_unit == "ft" if given.length_unit else is_in_feet
        metres = _FOOT if is_in_feet else 1.0
        units = (_GEOGRAPHIC[code] for code in outline["coordinate_units"] if code in _GEOGRAPHIC)
        coordinates = given.coordinates or next(units, "map")
        vertical = given.vertical or _vertical(outline, metres)
        if coordinates == "none":
            return cls("none", vertical, metres, False, False, "its headers are set aside")
        for name in "coordinate_scalar", "elevation_scalar":
            invalid = set(abs(outline[name]).tolist()) - set(SCALARS)
            if invalid and getattr(given, name) is None:
                problem = (
                    f"its headers hold the scalar {invalid.pop():g}, which SEG-Y does not allow "
                    f"(`SegyConventions.{name}` overrides it)"
                )
                return cls("none", vertical, metres, False, False, problem)

        sources, stations, _ = cls(coordinates, vertical, metres).positions(outline)
        has_sources, has_stations = are_filled_in(sources, stations, traces)
        lacks_x = not (outline["station_x"].any() or outline["station_y"].any())
        if coordinates == "offsets" or (
            lacks_x and not given.coordinates and _offsets_place(outline, has_stations)
        ):
            coordinates, has_stations = "offsets", False
            has_sources = bool(outline["source_x"].any())
        elif not has_sources:
            coordinates = "none"
        doubt = "" if given.vertical else _doubt(outline, vertical)
        return cls(coordinates, vertical, metres, has_sources, has_stations, doubt=doubt)

    @property
    def is_geographic(self) -> bool:
        return self.coordinates in _GEOGRAPHIC.values()

    @property
    def description(self) -> str:
        """The convention in words, with the values of the keys that override it."""
        if self.coordinates == "none":
            return self.problem or "the headers hold no positions"
        unit = "feet" if self.metres != 1 else "metres"
        origin = "the offsets" if self.coordinates == "offsets" else "the coordinates"
        return (
            f'positions come from {origin} ("{self.coordinates}"), lengths are in {unit}, and '
            f'{_VERTICAL_TEXTS[self.vertical]} ("{self.vertical}")'
        )

    def positions(self, values: Values) -> tuple[list[Point], list[Point], list[Any]]:
        """Return the positions of the sources and of the stations, and any ground elevations."""
        names = "source_depth", "source_elevation", "station_depth", "station_elevation"
        depth, surface, burial, elevation = (self.metres * values[name] for name in names)
        ground = [None] * len(depth)
        # Some files give a source's depth twice, the second time as its elevation.
        below_sea = np.where(depth == -surface, depth, depth - surface)
        match self.vertical:
            case "ground":
                ground = _tuples(surface, elevation)
            case "sea-level":
                depth, burial = below_sea, burial - elevation
            case "depths":
                depth, burial = np.where(depth, depth, surface), burial + elevation
            case "sea-floor":
                depth, burial = below_sea, burial + self.metres * abs(values["water_depth"])
            case "borehole":
                burial = burial + surface - elevation
        x, y = (self._horizontal(values[f"source_{axis}"]) for axis in "xy")
        sources = _tuples(x, y, depth)
        x, y = (self._horizontal(values[f"station_{axis}"]) for axis in "xy")
        return sources, _tuples(x, y, burial), ground

    def _horizontal(self, values: np.ndarray) -> np.ndarray:
        """Convert coordinates to metres, or to decimal degrees."""
        match self.coordinates:
            case "arc-seconds":
                return values / 3600
            case "degrees":
                return values
            case "dms":
                degrees, rest = np.divmod(abs(values), 10000)
                return np.sign(values) * (degrees + rest // 100 / 60 + rest % 100 / 3600)
        return values * self.metres


def _tuples(*columns: np.ndarray) -> list[Any]:
    return list(zip(*(each.tolist() for each in columns), strict=True))


def _offsets_place(outline: Values, has_stations: bool) -> bool:
    """Return whether the offsets must place stations whose own coordinates are all zero.

    Receivers down a borehole at x = 0 have such coordinates too, and then the offsets agree.
    """
    offsets = abs(outline["offset"])
    distances = np.hypot(outline["source_x"], outline["source_y"])
    is_borehole = has_stations and np.ptp(outline["station_elevation"]) > np.ptp(offsets) / 2
    return bool(np.ptp(offsets) and abs(offsets - distances).max() > 1 and not is_borehole)


def _vertical(outline: Values, metres: float) -> Vertical:
    """Return the meaning of the elevation fields that their values allow."""
    surface, elevation = outline["source_elevation"], outline["station_elevation"]
    codes, has_water = set(outline["trace_code"].tolist()), outline["water_depth"].any()
    if elevation.max() > 0 or surface.max() > 0:
        return "ground"
    if has_water and not elevation.any() and codes & set(COMPONENTS) - {_HYDROPHONE}:
        return "sea-floor"
    if _HYDROPHONE in codes or not surface.any():
        return "sea-level"
    # Towed sources and receivers each keep a depth of their own, which no ground surface does.
    are_level = not (np.ptp(surface) or np.ptp(elevation)) and elevation.any()
    is_towed = are_level and metres * abs(surface[0] - elevation[0]) >= _LEAST_STEP
    return "sea-level" if is_towed or has_water else "ground"


def _doubt(outline: Values, vertical: Vertical) -> str:
    """Describe receivers that are put on the sea's surface although the water has a depth."""
    if vertical != "sea-level" or outline["station_elevation"].any():
        return ""
    if not outline["water_depth"].any():
        return ""
    return (
        "The receivers have a water depth and no elevation, and are put on the sea's surface. "
        'If they lie on its floor, set `SegyConventions.vertical` to "sea-floor".'
    )
