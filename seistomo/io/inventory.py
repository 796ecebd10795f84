"""Station metadata from StationXML, ASDF or SPECFEM's STATIONS files."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from io import BytesIO
from math import dist
from pathlib import Path
from typing import Any

import obspy

from seistomo._base.errors import InputError, listed
from seistomo.io.formats import asdf
from seistomo.io.frame import projection_about
from seistomo.io.sites import Site, SiteIndex, name_sites
from seistomo.io.table_cells import parse_number
from seistomo.io.text import FilePath, named_files, parsing, read_start, read_text
from seistomo.model.geography import Projection
from seistomo.survey.geometry import Station

_SEISMIC_SENSORS = tuple("HLNPGDS")
"""SEED's letters for the instruments that record motion, pressure or strain."""


@dataclass(frozen=True, eq=False)
class Inventory:
    """The stations that metadata files describe, with their sensors and elevations.

    Attributes
    ----------
    stations : sequence of Station
        The stations, with positions (x, y, depth) in metres. Depth is that of burial.
    sensors : mapping of str to sequence of obspy.core.inventory.Channel
        The epochs of each channel, by network.station.location.channel. They hold the instrument
        responses and orientations.
    elevations : mapping of str to float
        The elevation of the ground at each station, in metres.
    sites : object
        Which station each channel is at, at each time. It serves the processing, and may change.
    """

    stations: Sequence[Station]
    sensors: Mapping[str, Sequence[Any]]
    elevations: Mapping[str, float]
    sites: SiteIndex = field(default_factory=lambda: SiteIndex([]))

    def sensor(self, code: str, time: datetime) -> Any:
        """Return the epoch of a channel that covers a time.

        Parameters
        ----------
        code : str
            The channel's network.station.location.channel.
        time : datetime.datetime
            The time of the recording.

        Returns
        -------
        obspy.core.inventory.Channel or None
            The epoch, or None if the metadata have none for that channel and time.
        """
        epochs = self.sensors.get(code, ())
        return next((each for each in epochs if each.is_active(obspy.UTCDateTime(time))), None)


def is_inventory(path: Path) -> bool:
    """Return whether a file is StationXML, ASDF or SPECFEM's STATIONS."""
    return asdf.is_asdf(path) or _is_station_xml(path) or is_specfem_stations(path)


def is_specfem_stations(path: Path) -> bool:
    """Return whether a file has the six columns of SPECFEM's STATIONS."""
    return _specfem_rows(path) is not None


def read_inventory(
    paths: FilePath | Iterable[FilePath],
    centre: tuple[float, float] | Projection,
    earth: str = "flat",
) -> Inventory:
    """Read station metadata from StationXML, ASDF or SPECFEM's STATIONS files.

    Parameters
    ----------
    paths : str, path-like or sequence of those
        The files, or folders of them.
    centre : (float, float)
        The latitude and longitude of the model's x = y = 0, in degrees. Positions are projected
        about it (azimuthal equidistant), with x to the east and y to the north.
    earth : {"flat", "sphere"}
        That of the model. On a sphere, directions stay the true ones.

    Returns
    -------
    Inventory
        The stations, their sensors and their elevations. Sensors that share a station code and
        lie in different places make different stations, such as "XX.AAA" and "YY.AAA", or "AAA"
        and "AAA.11".

    Raises
    ------
    InputError
        If the files hold no stations, or give Cartesian positions.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "STATIONS")
    ...     _ = file.write_text("ANMO IU 34.946 -106.457 1850.0 100.0")
    ...     inventory = read_inventory(file, centre=(34.946, -106.457))
    >>> inventory.stations[0].position, inventory.elevations
    ((0.0, 0.0, 100.0), {'ANMO': 1850.0})
    """
    files = named_files(paths)
    projection = projection_about(centre, earth)
    sensors = defaultdict(list)
    sites: list[Site] = []
    for file in files:
        for network, station in _xml_stations(file):
            sites += _sites_of(file, network, station, projection)
            for channel in station:
                code = f"{network}.{station.code}.{channel.location_code}.{channel.code}"
                sensors[code].append(channel)
        for name, network, latitude, longitude, elevation, burial in _specfem_rows(file) or ():
            if abs(latitude) > 90:
                raise InputError(
                    f"{file} has Cartesian positions. Give them in a table, with x and y."
                )
            place = _station(file, name, latitude, longitude, burial, projection)
            sites.append(Site(network, place, elevation))
    if not sites:
        raise InputError(
            f"{listed(files)} holds no stations. Name another file in survey.stations."
        )
    return _inventory(name_sites(sites), dict(sensors))


def with_depths(inventory: Inventory, depth_of: Callable[[Station, float], float]) -> Inventory:
    """Return an inventory with the depths that a function gives each station and its elevation."""
    moved = {
        each: replace(
            each, position=(*each.position[:2], depth_of(each, inventory.elevations[each.name]))
        )
        for each in inventory.stations
    }
    sites = [replace(site, station=moved[site.station]) for site in inventory.sites.every]
    return _inventory(sites, inventory.sensors)


def _inventory(sites: Sequence[Site], sensors: Mapping[str, Sequence[Any]]) -> Inventory:
    stations = list(dict.fromkeys(site.station for site in sites))
    elevations = {site.station.name: site.elevation for site in sites}
    return Inventory(stations, sensors, elevations, SiteIndex(sites))


def _sites_of(file: Path, network: str, station: Any, projection: Projection) -> Iterator[Site]:
    """Yield the place of each epoch of a station's sensors, or the station's own if it has none."""
    own = _station(file, station.code, station.latitude, station.longitude, 0.0, projection)
    channels = [each for each in station if each.code[1:2] in _SEISMIC_SENSORS] or list(station)
    if not channels:
        yield Site(network, own, float(station.elevation), "", station.start_date, station.end_date)
    for channel in channels:
        depth, elevation = float(channel.depth or 0), float(station.elevation)
        place = _station(file, station.code, channel.latitude, channel.longitude, depth, projection)
        # Zeros are coordinates that nobody filled in, and a metre is a matter of rounding.
        is_blank = not (channel.latitude or channel.longitude)
        if is_blank or dist(place.position[:2], own.position[:2]) < 1:
            place = replace(own, position=(*own.position[:2], depth))
        elif channel.elevation:
            elevation = float(channel.elevation) + depth
        code = f"{channel.location_code}.{channel.code}"
        start, end = channel.start_date or station.start_date, channel.end_date or station.end_date
        yield Site(network, place, elevation, code, start, end)


def _station(
    file: Path, name: str, latitude: float, longitude: float, depth: float, projection: Projection
) -> Station:
    position = *projection.place(latitude, longitude), float(depth)
    north = projection.north(latitude, longitude)
    return Station(name, position, str(file), north, centre=projection.spherical_centre)


def _xml_stations(path: Path) -> list[tuple[str, Any]]:
    """Return the network code and ObsPy's station for each station in StationXML or ASDF."""
    if asdf.is_asdf(path):
        documents = asdf.documents(path, "StationXML")
    else:
        documents = [path.read_bytes()] if _is_station_xml(path) else []
    with parsing(path, "StationXML"):
        return [
            (network.code, station)
            for document in documents
            for network in obspy.read_inventory(BytesIO(document), format="STATIONXML")
            for station in network
        ]


def _is_station_xml(path: Path) -> bool:
    return b"FDSNStationXML" in read_start(path, 4096).replace(b"\0", b"")


def _specfem_rows(path: Path) -> list[tuple[Any, ...]] | None:
    """Parse a STATIONS file, or return None if the file is not one.

    Each line has a station, a network, a latitude, a longitude, an elevation and a depth of burial.
    """
    if asdf.is_asdf(path) or _is_station_xml(path):
        return None
    lines = (line.split("#")[0].split() for line in read_text(path).split("\n"))
    try:
        return [
            (name, network, *(parse_number(each, "") for each in (north, east, elevation, burial)))
            for name, network, north, east, elevation, burial in filter(None, lines)
        ] or None
    except ValueError:
        return None
