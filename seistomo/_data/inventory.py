"""Stations and their sensors, from StationXML or SPECFEM's STATIONS."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from io import BytesIO
from math import dist
from pathlib import Path
from typing import Any

import obspy

from seistomo._base.errors import InputError
from seistomo._base.survey import Station
from seistomo._data.geography import Projection
from seistomo._data.text import parsing, read_start, read_text

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Inventory:
    stations: Sequence[Station]
    sensors: Mapping[str, Sequence[Any]]
    """ObsPy's channels, one for each epoch, by network.station.location.channel."""

    def sensor(self, code: str, time: datetime) -> Any:
        """The epoch of a channel that covers a time, or None."""
        epochs = self.sensors.get(code, ())
        return next((each for each in epochs if each.is_active(obspy.UTCDateTime(time))), None)


def is_inventory(path: Path) -> bool:
    return any(map(_is_station_xml, _files(path))) or _specfem_rows(path) is not None


def read_inventory(path: Path, projection: Projection) -> Inventory:
    """From one file, or from a folder of StationXML files."""
    stations: dict[str, Station] = {}
    sensors = defaultdict(list)

    def add(name: str, latitude: float, longitude: float, depth: float, origin: str) -> None:
        position = *projection.place(latitude, longitude), float(depth)
        if name in stations and (apart := dist(stations[name].position, position)) > 100:
            _log.warning(
                f"{origin}: station {name} has places {apart:.0f} m apart. The last is used."
            )
        stations[name] = Station(name, position, origin, projection.north(latitude, longitude))

    for file in filter(_is_station_xml, _files(path)):
        with parsing(file, "StationXML"):
            networks = obspy.read_inventory(BytesIO(file.read_bytes()), format="STATIONXML")
        for network, station in ((net, each) for net in networks for each in net):
            depth = min((channel.depth or 0 for channel in station), default=0)
            add(station.code, station.latitude, station.longitude, depth, str(file))
            for channel in station:
                sensors[
                    f"{network.code}.{station.code}.{channel.location_code}.{channel.code}"
                ].append(channel)
    for name, latitude, longitude, burial in () if stations else _specfem_rows(path) or ():
        if abs(latitude) > 90:
            raise InputError(f"{path} has Cartesian positions. Give them in a table, with x and y.")
        add(name, latitude, longitude, burial, str(path))
    if not stations:
        raise InputError(f"{path} holds no stations. Name another file in survey.stations.")
    return Inventory(list(stations.values()), dict(sensors))


def _files(path: Path) -> list[Path]:
    return sorted(each for each in path.iterdir() if each.is_file()) if path.is_dir() else [path]


def _is_station_xml(path: Path) -> bool:
    return b"FDSNStationXML" in read_start(path, 4096).replace(b"\0", b"")


def _specfem_rows(path: Path) -> list[tuple[str, float, float, float]] | None:
    """Each line has a station, network, latitude, longitude, elevation and depth of burial."""
    lines = [line.split() for line in read_text(path).split("\n") if line.strip()]
    try:
        return [
            (name, float(north), float(east), float(burial))
            for name, _, north, east, _, burial in lines
        ]
    except ValueError:
        return None
