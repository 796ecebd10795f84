"""A config's first breaks, the user's own merged with automatic ones, and their tomogram."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from seistomo._app.build.recordings import Recordings
from seistomo._app.build.survey_config import SurveyConfig
from seistomo._app.config.argument_names import in_section
from seistomo._base.errors import InputError, listed
from seistomo.model.model import physics_of
from seistomo.model.topography import Topography
from seistomo.survey.data import Data
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Gauge, Station
from seistomo.survey.source import Source
from seistomo.traveltime import (
    FirstBreaks,
    Tomogram,
    merge_picks,
    pick_first_breaks,
    read_picks,
    read_sgt_topography,
    tomography,
)

_log = logging.getLogger(__name__)

_TOMOGRAPHY_KEYS = {
    "spacing",
    "depth",
    "anisotropy",
    "norm",
    "target_chi_squared",
    "max_iterations",
}
"""The keys of [picks] that are passed to `tomography` under their own names."""

_FEWEST_PICKS = 3


@dataclass(frozen=True, eq=False)
class Picking:
    """A config's first breaks, with the records that they belong to."""

    picks: FirstBreaks
    """The picks of every shot, held-out ones included, under the names of their gathers."""
    is_automatic: np.ndarray
    """For each pick, whether the picker made it. The others come from picks.file."""
    gathers: Sequence[Gather]
    """The unfiltered records, with times counted from the onset of the source."""
    rejected: Sequence[Rejection]
    """The recordings that are defective, are not selected, or have no pick."""


def build_first_breaks(
    survey: SurveyConfig,
    recordings: Recordings | None,
    data: Data | None,
    withheld: Sequence[Collection[str]],
) -> Picking:
    """Return the picks of picks.file, and automatic picks wherever that file has none.

    `data` are the records to pick, or None if the config has only a file of picks. `withheld`
    holds groups of gathers' names, such as the validation shots and then the held-out ones. No
    group influences the picks of an earlier group, or of the gathers that are in none.
    `Builder.picking` caches the result.
    """
    section, gathers, rejected = survey.config.picks, [], []
    if data is not None:
        gathers, rejected = _from_source_onset(survey, data.gathers), list(data.rejected)
    if section.automatic and gathers:
        picks = _pick(gathers, section.rise_time, withheld, rejected)
        is_automatic = np.ones(len(picks), bool)
        if section.file:
            own = _read_own_picks(survey, recordings, gathers)
            picks = merge_picks(own, picks) if len(picks) else own
            is_automatic = np.arange(len(picks)) >= len(own)
    else:
        picks = _read_own_picks(survey, recordings, gathers)
        is_automatic = np.zeros(len(picks), bool)

    nearest, furthest = section.offsets or (0.0, np.inf)
    in_range = (picks.offsets >= nearest) & (picks.offsets <= furthest)
    rejected = _rejections(picks, in_range, gathers, rejected)
    return Picking(picks.select(in_range), is_automatic[in_range], gathers, rejected)


def build_tomogram(survey: SurveyConfig, picking: Picking, holdout: Collection[str]) -> Tomogram:
    """Return the traveltime tomogram of the picks of all the shots that are not held out."""
    section, picks = survey.config.picks, picking.picks
    fitted = picks.select(~np.isin(picks.sources, list(holdout)))
    if len(fitted) < _FEWEST_PICKS:
        reasons = listed(dict.fromkeys(each.reason for each in picking.rejected), most=3)
        raise InputError(
            f"{survey.path}: a tomogram needs {_FEWEST_PICKS} picks of shots that are not held "
            f"out, and there are {len(fitted)}. "
            + (f"Traces have no pick for these reasons: {reasons}. " if reasons else "")
            + "Check the positions and data.delay, or give your own picks in picks.file."
        )
    start = survey.model if section.start == "model" else None
    with in_section("picks", _TOMOGRAPHY_KEYS):
        return tomography(
            fitted,
            start,
            topography=tomogram_topography(survey),
            parameter=picked_velocity(survey),
            **section.model_dump(include=_TOMOGRAPHY_KEYS, exclude_none=True),
        )


def picked_velocity(survey: SurveyConfig) -> str:
    """Return the name of the velocity at which first arrivals travel: "vp", or "vs" for SH."""
    return physics_of(survey.model).velocities[0]


def tomogram_topography(survey: SurveyConfig) -> Topography | None:
    """Return the model's topography or, if the config names none, that of a .sgt file of picks."""
    file, is_given = survey.config.picks.file, survey.config.model.topography
    if is_given or survey.model.topography or not (file and file.suffix.lower() == ".sgt"):
        return survey.model.topography
    return read_sgt_topography(file, survey.dimensions)


def require_active_sources(survey: SurveyConfig) -> None:
    """Refuse a survey of earthquakes or of ambient noise, which has no first breaks to pick."""
    if survey.is_ambient:
        raise InputError(
            f"{survey.path}: first breaks need shots, but the data are ambient-noise correlations, "
            "which hold mostly surface waves. Use `seistomo dispersion` on them."
        )
    if survey.has_earthquakes:
        raise InputError(
            f"{survey.path}: first breaks need shots whose times and positions are known, but the "
            "sources are earthquakes. To fit their arrival times, run `seistomo invert` with "
            'misfit.kind = "traveltime".'
        )


def source_onset(survey: SurveyConfig, source: Source) -> float:
    """Return the time from which picks are counted: picks.delay, or else the wavelet's onset."""
    if (delay := survey.config.picks.delay) is not None:
        return delay
    wavelets = survey.wavelets_for([source])
    wavelet = wavelets.of(source) if wavelets.are_given else None
    return wavelet.onset if wavelet else 0.0


def _from_source_onset(survey: SurveyConfig, gathers: Sequence[Gather]) -> list[Gather]:
    """Count each gather's times from its source's onset."""
    shifted = []
    for gather in gathers:
        delay = source_onset(survey, gather.source)
        times = replace(gather.times, start=gather.times.start - delay)
        shifted.append(replace(gather, times=times, spans=gather.spans - delay))
    return shifted


def _pick(
    gathers: Sequence[Gather],
    rise_time: float | None,
    withheld: Sequence[Collection[str]],
    rejected: list[Rejection],
) -> FirstBreaks:
    """Pick gathers automatically, and add the traces that get no pick to `rejected`.

    The picker lets shots guide each other. The fitted shots are therefore picked on their own, and
    each withheld group with only the shots before it, so that a shot cannot reach the model through
    the picks of others.
    """

    def pick(some: Sequence[Gather], names: Collection[str]) -> FirstBreaks:
        unpicked: list[Rejection] = []
        with in_section("picks", ["rise_time"]):
            picks = pick_first_breaks(some, rise_time=rise_time, on_rejection=unpicked.append)
        rejected.extend(each for each in unpicked if each.source in names)
        return picks.select(np.isin(picks.sources, list(names)))

    names = {gather.source.name for gather in gathers}
    groups = [names.difference(*withheld), *map(names.intersection, withheld)]
    parts, so_far = [], set[str]()
    for group in filter(None, groups):
        so_far |= group
        parts.append(pick([gather for gather in gathers if gather.source.name in so_far], group))
    # `merge_picks` would drop a held-out shot that repeats a fitted one's position.
    return FirstBreaks(
        **{key: np.concatenate([vars(each)[key] for each in parts]) for key in vars(parts[0])}
    )


def _read_own_picks(
    survey: SurveyConfig, recordings: Recordings | None, gathers: Sequence[Gather]
) -> FirstBreaks:
    """Read picks.file with the survey's geometry, without the shots that [data] leaves out."""
    section, matched = survey.config.picks, recordings.matched if recordings else []
    assert section.file
    every_source = [*(survey.sources or ()), *(recordings.sources if recordings else ())]
    every_station = survey.stations or dict.fromkeys(each.channel.station for each in matched)
    sources = {source.name: source.position for source in every_source}
    stations = {station.name: station.position for station in every_station}
    with in_section("picks", ["uncertainty"]):
        picks = read_picks(
            section.file,
            sources,
            stations,
            uncertainty=section.uncertainty,
            dimensions=survey.dimensions,
        )
    if section.file.suffix.lower() != ".sgt":  # That holds positions, and a table names channels.
        picks = _at_gauge_ends(picks, recordings.gauges if recordings else survey.gauges([]))
    if recordings is None:
        return picks

    names = recordings.source_names()
    picks = replace(picks, sources=np.array([names.get(name, name) for name in picks.sources]))
    _warn_of_time_corrections(picks, recordings.section.time_corrections, survey)
    # A .sgt file has no names, so its shot may have been given that of a repeat which is left out.
    in_use = {gather.source.position: gather.source.name for gather in gathers}
    left_out = set(names.values()) - {names[name] for name in recordings.selected_sources()}
    renamed = [
        in_use.get(tuple(position), name) if name in left_out else name
        for name, position in zip(picks.sources, picks.source_positions, strict=True)
    ]
    picks = replace(picks, sources=np.array(renamed))
    return picks.select(~np.isin(picks.sources, list(left_out)))


def _at_gauge_ends(picks: FirstBreaks, gauges: Mapping[Station, Gauge]) -> FirstBreaks:
    """Place the picks of fibre channels as the picker does, where the gauge is nearest the shot."""
    named = {station.name: gauge for station, gauge in gauges.items()}
    positions = picks.station_positions.copy()
    for row in np.flatnonzero(np.isin(picks.stations, list(named))):
        positions[row] = named[picks.stations[row]].nearest_point(picks.source_positions[row])
    return replace(picks, station_positions=positions)


def _warn_of_time_corrections(
    picks: FirstBreaks, corrections: Mapping[str, float], survey: SurveyConfig
) -> None:
    """Warn that static corrections move the recordings, but not the picks in a file."""
    corrected = {name.lower() for name, seconds in corrections.items() if seconds}
    if shots := [name for name in dict.fromkeys(picks.sources) if name.lower() in corrected]:
        _log.warning(
            f"{survey.config.picks.file}: its times are used as they stand, but "
            f"data.time_corrections moves the recordings of shot {listed(shots)}. If the picks "
            "were made on uncorrected records, subtract the same corrections from them."
        )


def _rejections(
    picks: FirstBreaks,
    in_range: np.ndarray,
    gathers: Sequence[Gather],
    unpicked: Sequence[Rejection],
) -> list[Rejection]:
    """Return the rejections that no pick from the file makes good, and those of picks.offsets."""
    kept = dict(zip(zip(picks.sources, picks.stations, strict=True), in_range, strict=True))
    picked, out_of_range = set(), []
    for gather in gathers:
        for channel, label in zip(gather.channels, gather.labels, strict=True):
            if (pair := (gather.source.name, channel.station.name)) in kept:
                picked.add((gather.source.name, label))
                if not kept[pair]:
                    reason = "its offset is outside picks.offsets"
                    out_of_range.append(Rejection(gather.source.name, label, reason))
    return [each for each in unpicked if (each.source, each.trace) not in picked] + out_of_range
