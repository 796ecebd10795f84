"""The config for earthquakes recorded by a network of stations."""

import logging
from collections import Counter
from collections.abc import Sequence
from math import dist

import numpy as np

from seistomo._app.build.builder import Builder
from seistomo._app.build.recording_checks import hold_counts
from seistomo._app.build.sea_floor import BELOW_ANY_LAND
from seistomo._app.config.schema import ModelSection
from seistomo._app.init.common_settings import choose_validation_sources, set_model_extent
from seistomo._app.init.config_writer import STARTING_MODEL, ConfigWriter, rounded
from seistomo._app.init.earlier_filter import set_earlier_filter
from seistomo._app.init.earthquake_bands import SURFACE_WAVE_VELOCITY, earthquake_band, sub_bands
from seistomo._app.init.earthquake_files import Network, centred_network, name_metadata
from seistomo._app.init.earthquake_mechanisms import find_mechanisms, likelier_quantity
from seistomo._app.init.input_files import InputFiles
from seistomo._base.errors import InputError
from seistomo._base.signals import Band
from seistomo.inversion.moment_constraints import FIXED_MAGNITUDE
from seistomo.io.model_files import STANDARD_EARTHS, read_model_file
from seistomo.misfit.bands import multiscale_bands
from seistomo.misfit.phases import PHASES
from seistomo.model.sphere import FLAT_REACH
from seistomo.processing.known_geometry import AssignedRecording

_log = logging.getLogger(__name__)

_SMALL_RELIEF = 0.25
"""The fraction of the shortest wavelength below which the stations' relief is left out."""

_MIN_EVENTS = 3
"""With fewer events than this, only the sources are inverted for."""

_MARGIN = 0.06
"""The margin around the events and the stations, as a fraction of the distance that they span."""

_WIDEST, _DEEPEST = 5e6, 1.5e6
"""The most metres that a survey may span, and the greatest depth of its model."""

_ROOMY_MODEL = ModelSection(
    physics="elastic",
    x=(-3.4e6, 3.4e6),
    y=(-3.4e6, 3.4e6),
    depth=(-1e4, 1e6),
    vp=6e3,
    vs=3e3,
    rho=3e3,
)
"""A model that holds any survey, in which the recordings are read before there is a real one."""

_NARROW_BAND = 1.8
"""The ratio of corners below which a time derivative cannot be told from a delay."""


def configure_earthquakes(files: InputFiles, writer: ConfigWriter) -> Band:
    """Choose all the settings for an earthquake survey, and return the band to be inverted."""
    network = _set_earth(files, writer)
    aperture = float(np.ptp(network.positions[:, :2], axis=0).max())
    count = len(network.events)
    events = "1 earthquake" if count == 1 else f"{count} earthquakes"
    writer.title = f"{events} recorded at {len(network.stations)} stations."
    name_metadata(files, network, writer)
    writer.set(
        "survey.components", ["Z", "R", "T"], "Rotated, Love waves are apart from the others."
    )

    with writer.draft({}) as (config, path):
        model = _ROOMY_MODEL.model_copy(update=config.model.model_dump(include={"centre", "earth"}))
        recordings = Builder(config.model_copy(update={"model": model}), path, dry=True).recordings
        assert recordings
        sample = recordings.sample
        are_counts = hold_counts(sample, recordings.section, recordings.survey)
    band, reason = earthquake_band(sample, aperture, are_counts)
    band = writer.given.misfit.band or band
    if not are_counts:
        set_earlier_filter(sample, band, writer)
    _set_model(network, aperture, band, writer)
    longest_path = max(dist(r.source.position, r.channel.station.position) for r in sample)
    needed = 1.15 * longest_path / SURFACE_WAVE_VELOCITY + 2 / (band[0] or band[1])
    writer.set(
        "survey.duration",
        rounded(min(needed, max(each.end for each in sample))),
        "Each simulation lasts until the surface waves have passed, or the recordings end.",
    )
    _set_misfit(writer)
    _set_stages(network, band, reason, writer)
    has_units = _set_units(sample, are_counts, bool(recordings.survey.inventory), band, writer)
    _set_sources(network, has_units, writer)
    if not writer.given.survey.sources:
        find_mechanisms(network, has_units, writer)
    return band


def _set_earth(files: InputFiles, writer: ConfigWriter) -> Network:
    """Choose between a flat and a spherical Earth, and return the network on its map."""
    given = writer.given.model
    network = centred_network(files, given.earth or "flat", given.centre)
    spans = np.ptp(network.positions[:, :2], axis=0)
    if not 100 < spans.max() < _WIDEST:
        raise InputError(
            f"The events and stations span {spans.max() / 1e3:.4g} km, but a model can span 0.1 to "
            f"{_WIDEST / 1e3:,.0f} km. Remove the outlying ones from the files."
        )
    writer.set("model.physics", "elastic")
    if not given.earth and np.hypot(*spans / 2 + 2 * _MARGIN * spans.max()) > FLAT_REACH:
        network = centred_network(files, "sphere", given.centre)
        writer.set("model.earth", "sphere", "The region is too wide for a flat model.")
    writer.set(
        "model.centre",
        network.projection.centre,
        "The map projection is centred on this latitude and longitude, in the survey's middle.",
    )
    return network


def _set_model(network: Network, aperture: float, band: Band, writer: ConfigWriter) -> None:
    """Set the extents, the datum, the sampling and the starting model that suit a band."""
    longest, shortest = (SURFACE_WAVE_VELOCITY / (each or band[1]) for each in band)
    positions, count = network.positions, len(network.events)
    water_depth = _set_datum(network.elevations, positions[:count, 2], shortest, writer)
    positions[:count, 2] += max(network.elevations.max(), 0)
    sampled = min(0.35 * aperture, max(1.6 * longest, 0.2 * aperture), _DEEPEST)
    depth = max(1.4 * positions[:, 2].max(), sampled)
    reason = "The model reaches below the events, and below the waves that cross the region."
    set_model_extent(positions, _MARGIN * aperture, depth, reason, writer)
    writer.set(
        "model.sampling",
        [rounded(shortest / 4), rounded(shortest / 12)],
        "The lateral and the vertical interval of the model's own grid, in metres.",
    )
    writer.set(
        "model.accuracy",
        0.18,
        "This bounds the error of the worst synthetic. A typical one is far better.",
    )
    reason = (
        f"The starting model. It may be {', '.join(STANDARD_EARTHS)}, a depth table, or a netCDF "
        "file from EarthScope's Earth Model Collaboration. A regional model is best."
    )
    writer.set(
        "model.file", _ak135_under_sea(water_depth, writer) if water_depth else "ak135", reason
    )


def _set_misfit(writer: ConfigWriter) -> None:
    writer.set("misfit.kind", "multitaper", "Delays by frequency are measured, and no amplitudes.")
    writer.set(
        "misfit.windows",
        {"phases": list(PHASES), "balance": True, "robust": True},
        "They are measured where a recording is clear and like its synthetic. Each phase, "
        "component and band gets the same weight, and outliers get less.",
    )
    writer.set("misfit.weights", ["noise", "density"], "Noisy and clustered stations count less.")


def _set_stages(network: Network, band: Band, reason: str, writer: ConfigWriter) -> None:
    """Set stages that widen the band, or one that only fits the sources if there are few."""
    if len(network.events) < _MIN_EVENTS:
        writer.set("inversion.parameters", [], "So few events cannot constrain the structure.")
        first = band[0], min(band[1], rounded(2 * band[0] or band[1]))
        stages = [{"band": first, "iterations": 0}]
    else:
        stages = [
            {
                "band": each,
                **({"bands": sub_bands(each)} if sub_bands(each) else {}),
                "iterations": 6,
            }
            for each in multiscale_bands(band, 1.2 * band[0])
        ]
    writer.set("inversion.stages", stages, f"Bands are in Hz. {reason}")


def _set_units(
    sample: Sequence[AssignedRecording],
    are_counts: bool,
    has_inventory: bool,
    band: Band,
    writer: ConfigWriter,
) -> bool:
    """Set the recordings' quantity, and return whether their unit is known."""
    given = writer.given
    if are_counts or all(each.recording.code.startswith("SY.") for each in sample):
        if are_counts:
            writer.set("data.response", True, "The recordings are counts.")
        return True
    if has_inventory:
        writer.set("data.response", False, "The recordings have been processed already.")
    stated = {each.recording.quantity for each in sample}
    if len(stated) == 1 and (quantity := stated.pop()):
        writer.set("survey.quantity", quantity, "The headers say so.")
        return True
    if not given.survey.quantity:
        quantity, reason = "displacement", "Their band is too narrow to test that."
        if band[1] >= _NARROW_BAND * band[0]:
            [(event, _)] = Counter(each.source.name for each in sample).most_common(1)
            quantity, reason = likelier_quantity(event, writer)
        reason = f"The files do not name their quantity, which is taken to be {quantity}. {reason}"
        writer.set("survey.quantity", quantity, reason)
        _log.warning(f"{reason} If that is wrong, set survey.quantity.")
    if "data.scale" in map(str.lower, writer.settings):
        return True
    _log.warning(
        "The units of the recordings are unknown. The misfit therefore ignores amplitudes, and the "
        "events keep their magnitudes. If you know the factor to SI units, give it as data.scale."
    )
    return False


def _set_sources(network: Network, has_units: bool, writer: ConfigWriter) -> None:
    """Say what is fitted of each event, or else hold some out for validation."""
    free, reason = (
        ["deviatoric"],
        "Each stage begins by fitting the tensors, with no change of volume.",
    )
    if len(network.events) < _MIN_EVENTS:
        free += ["depth", "time"]
        reason = "Their tensors, with no change of volume, depths and times are fitted instead."
    elif all(each.moment or each.force for each in network.events):
        choose_validation_sources(network.events, writer)
        return
    if not has_units:
        free.append(FIXED_MAGNITUDE)
        reason += " Recordings of unknown units cannot tell their sizes."
    writer.set("inversion.sources", free, reason)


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


def _ak135_under_sea(water_depth: float, writer: ConfigWriter) -> str:
    """Add a table of ak135 under a sea as deep as the deepest station, and return its name."""
    ak135 = read_model_file(STANDARD_EARTHS["ak135"])
    rows = np.transpose([ak135.coordinates["depth"] + water_depth, *ak135.parameters.values()])
    sea = {"vp": 1500.0, "vs": 0.0, "rho": 1020.0}
    top = [[depth, *map(sea.__getitem__, ak135.parameters)] for depth in (0, water_depth)]
    table = np.vstack([top, rows[rows[:, 0] < 1.2 * _DEEPEST]])
    writer.add_table(STARTING_MODEL, ["depth", *ak135.parameters], table)
    return STARTING_MODEL
