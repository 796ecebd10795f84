"""What an earthquake survey's files say of its events, its stations and its units."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from seistomo._app.init.config_writer import ConfigWriter
from seistomo._app.init.input_files import InputFiles, config_path
from seistomo._base.errors import InputError, listed
from seistomo.io.catalogue import catalogue_format, read_catalogue
from seistomo.io.formats import recording_format, sac
from seistomo.io.formats.asdf import is_asdf
from seistomo.io.formats.reading import ReadOptions, read_file
from seistomo.io.frame import Frame
from seistomo.io.inventory import is_inventory, is_specfem_stations, read_inventory
from seistomo.io.source_files import write_catalogue
from seistomo.io.text import files_in
from seistomo.model.geography import Projection
from seistomo.processing.known_geometry import KnownGeometry
from seistomo.processing.matching import match
from seistomo.survey.source import Source

_log = logging.getLogger(__name__)

_EVENTS = "init-events.xml"

_SHALLOWEST_EARTHQUAKE = 500.0
"""The least depth in metres at which a SAC header without a magnitude describes an earthquake."""


@dataclass(frozen=True, eq=False)
class Network:
    """The events and the stations, on one map."""

    projection: Projection
    events: Sequence[Source]
    """Their depths are from sea level."""
    stations: np.ndarray
    """[station, (x, y, depth)]."""
    elevations: np.ndarray
    """Those of the stations, which are 0 if only SAC headers place them."""

    @property
    def positions(self) -> np.ndarray:
        """The positions of the events, and then of the stations."""
        return np.r_[[each.position for each in self.events], self.stations]


def are_earthquakes(files: InputFiles) -> bool:
    """Return whether the files hold a catalogue, station metadata or earthquakes' SAC headers."""
    if any(map(catalogue_format, files_in(files.sources))) or any(map(is_asdf, files.recordings)):
        return True
    if files.sources or files.stations:
        return any(map(is_inventory, files_in(files.stations)))
    if not _is_sac(files.recordings[0]):
        return False
    [first] = sac.read(files.recordings[0])
    if not (first.source_time and first.source_position and first.station_position):
        return False
    return first.magnitude is not None or first.source_position[2] >= _SHALLOWEST_EARTHQUAKE


def without_doubtful_inventories(files: InputFiles) -> InputFiles:
    """Leave out the tables that only resemble SPECFEM's STATIONS, if SAC headers do their job.

    Many programs write six columns without headings, with other things than an elevation and a
    depth in the last two.
    """
    first = files.recordings[0]
    if not (_is_sac(first) and sac.read(first)[0].station_position):
        return files
    doubtful = [p for p in files.stations if is_specfem_stations(p) and "STATIONS" not in p.name]
    if doubtful:
        _log.warning(
            f"The stations' positions come from the SAC headers, and not from "
            f"{listed(p.name for p in doubtful)}. To use a table in SPECFEM's format, give it "
            "with --stations."
        )
    return replace(files, stations=[path for path in files.stations if path not in doubtful])


def without_processed_copies(files: InputFiles) -> InputFiles:
    """Leave out the SAC files that are not in counts, where they lie among raw recordings."""
    others = [path for path in files.recordings if not _is_sac(path)]
    if not (others and files.stations):
        return files
    copies = [p for p in files.recordings if _is_sac(p) and (sac.read(p)[0].samples % 1).any()]
    if copies:
        _log.warning(
            f"{len(copies)} SAC files in {listed(sorted({str(p.parent) for p in copies}), most=3)} "
            "are not in counts, as the other recordings are, and are left out. To use them, give "
            "init those files alone."
        )
    return replace(files, recordings=[path for path in files.recordings if path not in copies])


def centred_network(files: InputFiles, earth: str, centre: tuple[float, float] | None) -> Network:
    """Read the events and the stations onto a map about a centre, or else about their middle.

    A projection distorts distances far from its centre, so the middle is found by iteration.
    """
    network = _network(files, Projection(centre or (0.0, 0.0), earth))
    for attempt in range(0 if centre else 4):
        horizontal = network.positions[:, :2]
        middle = (horizontal.min(axis=0) + horizontal.max(axis=0)) / 2
        if attempt and np.hypot(*middle) < 0.02 * np.ptp(horizontal, axis=0).max():
            break
        # Around the antipode of the first centre, the points may lie on all sides of the map.
        latitude, longitude = network.projection.geographic(*middle if attempt else horizontal[0])
        place = round(float(latitude), 3), round(float(longitude + 180) % 360 - 180, 3)
        network = _network(files, Projection(place, earth))
    return network


def name_metadata(files: InputFiles, network: Network, writer: ConfigWriter) -> None:
    """Name the files of the events and the stations. The events of SAC headers get a new one."""
    for key, paths in ("sources", files.sources), ("stations", files.stations):
        if paths:
            writer.set(f"survey.{key}", _single_path(paths, key, writer))
    if not (files.sources or any(map(is_asdf, files.recordings))):
        set_events(network.events, network.projection, "These are the SAC headers' events.", writer)


def set_events(
    events: Sequence[Source], projection: Projection, reason: str, writer: ConfigWriter
) -> None:
    """Make some events the config's sources, in a QuakeML file beside it."""
    with TemporaryDirectory() as folder:
        write_catalogue(Path(folder, _EVENTS), events, projection)
        writer.files[_EVENTS] = Path(folder, _EVENTS).read_bytes()
    writer.set("survey.sources", _EVENTS, reason)


def _network(files: InputFiles, projection: Projection) -> Network:
    """Read the metadata onto a map. ASDF files hold both kinds, and so may SAC headers."""
    asdf_files = list(filter(is_asdf, files.recordings))
    catalogues, inventories = (
        files_in(each) or asdf_files for each in (files.sources, files.stations)
    )
    events, places = ([], []) if catalogues and inventories else _in_headers(files, projection)
    if not (catalogues or events):
        raise InputError(
            "None of the files describes the events. Give --sources a QuakeML or CMTSOLUTION file."
        )
    if not (inventories or places):
        raise InputError(
            "None of the files describes the stations. Give --stations a StationXML file."
        )
    events = read_catalogue(catalogues, projection) if catalogues else events
    if not inventories:
        return Network(projection, events, np.array(places), np.zeros(len(places)))
    inventory = read_inventory(inventories, projection)
    stations = np.array([each.position for each in inventory.stations])
    return Network(projection, events, stations, np.array([*inventory.elevations.values()]))


def _in_headers(
    files: InputFiles, projection: Projection
) -> tuple[list[Source], list[tuple[float, ...]]]:
    """Return the events and the positions of the stations that SAC headers give."""
    options = ReadOptions(Frame(3, projection=projection))
    read = [read_file(path, options) for path in files.recordings if _is_sac(path)]
    places = {each.station_position for [each] in read if each.station_position}
    located = [[each] for [each] in read if each.source_position and each.station_position]
    matched, _ = match(located, KnownGeometry(None, None, "Z", None, dimensions=3))
    return list(dict.fromkeys(each.source for each in matched)), sorted(places)


def _is_sac(path: Path) -> bool:
    return recording_format(path) == "SAC"


def _single_path(paths: Sequence[Path], key: str, writer: ConfigWriter) -> str:
    """Return one file or folder that holds all the paths, which is what a survey's key takes.

    Files from several folders are copied into a new one, named after the key.
    """
    if len(paths) == 1:
        return config_path(paths[0], writer.folder)
    if len({path.parent for path in paths}) == 1:
        return config_path(paths[0].parent, writer.folder)
    for number, path in enumerate(paths, 1):
        writer.files[f"{key}/{number}-{path.name}"] = path.read_bytes()
    return key
