"""The config for earthquakes recorded by a network of stations."""

from collections.abc import Sequence
from importlib.resources import files as package_files
from pathlib import Path

import numpy as np

from seistomo._app.build.sea_floor import BELOW_ANY_LAND
from seistomo._app.init.common_settings import (
    Iterations,
    choose_validation_sources,
    set_model_extent,
    set_stages,
)
from seistomo._app.init.config_writer import STARTING_MODEL, ConfigWriter, rounded
from seistomo._app.init.input_files import InputFiles, config_path
from seistomo._base.errors import InputError, listed
from seistomo._base.signals import Band
from seistomo.io.catalogue import read_catalogue
from seistomo.io.formats.asdf import is_asdf
from seistomo.io.inventory import read_inventory
from seistomo.io.model_files import read_model_file
from seistomo.io.text import files_in
from seistomo.misfit.bands import multiscale_bands
from seistomo.model.geography import Projection
from seistomo.survey.source import Source

_SURFACE_WAVE_VELOCITY = 3000.0
"""A typical value for the crust, in m/s."""
_WAVELENGTHS_ACROSS = 2, 8
"""The number of wavelengths across the network, at the lowest and at the highest frequency."""
_SMALL_RELIEF = 0.25
"""The fraction of the shortest wavelength below which the stations' relief is left out."""
_MIN_EVENTS = 3
"""With fewer events than this, only the sources are inverted for."""


def configure_earthquakes(files: InputFiles, writer: ConfigWriter) -> Band:
    """Choose all the settings for an earthquake survey, and return the band to be inverted."""
    catalogues, inventories = _metadata_files(files)
    projection, sources, positions = _centred_geometry(catalogues, inventories)
    aperture = float(np.ptp(positions[:, :2], axis=0).max())
    if not 100 < aperture < 4e6:
        raise InputError(
            f"The events and stations span {aperture / 1e3:.4g} km, but a flat-earth model suits "
            "0.1 to 4,000 km. Remove the outlying ones from "
            f"{listed([*catalogues, *inventories], most=3)}."
        )
    low, high = (rounded(n * _SURFACE_WAVE_VELOCITY / aperture) for n in _WAVELENGTHS_ACROSS)
    low = rounded(0.75 * low)

    station_count = len(positions) - len(sources)
    events = "1 earthquake" if len(sources) == 1 else f"{len(sources)} earthquakes"
    writer.title = f"{events} recorded at {station_count} stations."
    writer.set("model.physics", "elastic")
    writer.set(
        "model.centre",
        projection.centre,
        "The map projection is centred on this latitude and longitude, in the survey's middle.",
    )
    wavelength = _SURFACE_WAVE_VELOCITY / high
    elevations = np.array(list(read_inventory(inventories, projection).elevations.values()))
    water_depth = _set_datum(elevations, positions[: len(sources), 2], wavelength, writer)
    positions[: len(sources), 2] += max(elevations.max(), 0)
    depth = max(1.4 * positions[:, 2].max(), 0.35 * aperture)
    reason = "The model reaches below the events and the depths that the surface waves sample."
    set_model_extent(positions, 0.06 * aperture, depth, reason, writer)
    _start_from_ak135(1.2 * depth, water_depth, writer)

    for key, paths in ("sources", files.sources), ("stations", files.stations):
        if paths:
            writer.set(f"survey.{key}", _single_path(paths, key, writer))
    longest_path = max(
        np.linalg.norm(positions - source.position, axis=1).max() for source in sources
    )
    writer.set(
        "survey.duration",
        rounded(1.15 * longest_path / _SURFACE_WAVE_VELOCITY + 0.5 / low),
        "Each simulation lasts until the surface waves have passed the furthest station.",
    )
    return _configure_inversion(sources, (low, high), writer)


def _configure_inversion(sources: Sequence[Source], band: Band, writer: ConfigWriter) -> Band:
    """Choose what is inverted for and in which stages, and return the band of the last stage."""
    low = band[0]
    if len(sources) < _MIN_EVENTS:
        writer.set("inversion.parameters", [], "So few events cannot constrain the structure.")
        writer.set(
            "inversion.sources",
            ["moment", "time"],
            "Their moment tensors and origin times are inverted for instead.",
        )
        band = rounded(low / 2), rounded(1.5 * low)
        set_stages([band], Iterations(first=0, middle=0, last=0), writer)
        return band

    if any(source.lacks_mechanism for source in sources):
        writer.set(
            "inversion.sources",
            ["moment", "time"],
            "The catalogue lacks mechanisms, so moment tensors and origin times are inverted for.",
        )
    else:
        choose_validation_sources(sources, writer)
    set_stages(multiscale_bands(band, 1.2 * low), Iterations(first=5, middle=5, last=6), writer)
    return band


def _metadata_files(files: InputFiles) -> tuple[list[Path], list[Path]]:
    """Return the event catalogues and the station inventories. ASDF files can serve as either."""
    asdf_files = list(filter(is_asdf, files.recordings))
    catalogues = files_in(files.sources) or asdf_files
    inventories = files_in(files.stations) or asdf_files
    if not catalogues:
        raise InputError(
            "None of the files describes the events. Give --sources a QuakeML or CMTSOLUTION file."
        )
    if not inventories:
        raise InputError(
            "None of the files describes the stations. Give --stations a StationXML file."
        )
    return catalogues, inventories


def _centred_geometry(
    catalogues: Sequence[Path], inventories: Sequence[Path]
) -> tuple[Projection, Sequence[Source], np.ndarray]:
    """Return a map projection centred on the survey, the events, and all projected positions.

    The positions are those of the events and then of the stations, [point, (x, y, depth)]. A
    projection distorts distances far from its centre, so the centre is found by iteration.
    """
    projection = Projection((0.0, 0.0))
    for _ in range(3):
        sources = read_catalogue(catalogues, projection)
        stations = read_inventory(inventories, projection).stations
        positions = np.array(
            [source.position for source in sources] + [station.position for station in stations]
        )
        horizontal = positions[:, :2]
        middle = (horizontal.min(axis=0) + horizontal.max(axis=0)) / 2
        if np.hypot(*middle) < 0.02 * np.ptp(horizontal, axis=0).max():
            break
        latitude, longitude = map(float, projection.geographic(*middle))
        projection = Projection((round(latitude, 3), round((longitude + 180) % 360 - 180, 3)))
    return projection, sources, positions


def _set_datum(
    elevations: np.ndarray, event_depths: np.ndarray, wavelength: float, writer: ConfigWriter
) -> float:
    """Set the elevation of the model's top from the stations', and return any depth of water.

    A topography doubles the cost, so it is used only where the relief matters to the waves, or
    where an event would lie above a flat top.
    """
    typical = float(np.median(elevations))
    if elevations.max() < BELOW_ANY_LAND:
        return -float(elevations.min())
    if not elevations.any() or writer.given.model.topography:
        return 0.0
    is_rough = np.ptp(elevations) > _SMALL_RELIEF * wavelength or -event_depths.min() >= typical
    if is_rough and len(elevations) >= 3:
        reason = f"The stations' elevations span {np.ptp(elevations):.0f} m."
        writer.set("model.topography", "stations", reason)
    else:
        reason = "The top is at the stations' median elevation. Catalogues count from sea level."
        writer.set("model.elevation", round(typical), reason)
    return 0.0


def _start_from_ak135(depth: float, water_depth: float, writer: ConfigWriter) -> None:
    """Make ak135 (Kennett, Engdahl and Buland, 1995) the starting model, from ObsPy's copy."""
    ak135 = read_model_file(Path(str(package_files("obspy") / "taup/data/ak135.tvel")))
    depths = ak135.coordinates["depth"]
    rows = np.transpose([depths, *ak135.parameters.values()])
    if water_depth:  # The crust begins under a sea as deep as the deepest station.
        sea = {"vp": 1500.0, "vs": 0.0, "rho": 1020.0}
        top = [[z, *(sea.get(name, 1e4) for name in ak135.parameters)] for z in (0, water_depth)]
        rows[:, 0] += water_depth
        rows = np.vstack([top, rows])
    needed = np.searchsorted(rows[:, 0], depth) + 1
    writer.add_table(STARTING_MODEL, ["depth", *ak135.parameters], rows[:needed])
    writer.set(
        "model.file", STARTING_MODEL, "The starting model is ak135. A local model would be better."
    )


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
