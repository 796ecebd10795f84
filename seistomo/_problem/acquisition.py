"""The survey that a config describes: its tables, its recordings, and the shots to simulate."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError, listed
from seistomo._base.model import Model, slowest
from seistomo._base.signals import Times, Wavelet
from seistomo._base.survey import COMPONENTS, Channel, Source, Station
from seistomo._config.paths import matching_files
from seistomo._config.schema import Config, DataSection
from seistomo._data.formats import read_recordings
from seistomo._data.gather import Gather
from seistomo._data.gathering import Selection, exclusion_keys, gather_all, stack_sources
from seistomo._data.matching import Geometry, Matched, match
from seistomo._data.processing import point_to_line
from seistomo._data.recording import Rejection
from seistomo._data.survey_tables import read_sources, read_stations
from seistomo._problem.placement import check_placement
from seistomo._solver.simulation import Shot

_log = logging.getLogger(__name__)

_BLOWS = {"elastic": (0.0, 0.0, -1.0), "sh": (0.0, 1.0, 0.0)}
"""The force of a source that only headers describe: 1 N/m, down or sideways."""

_MOST_SAMPLES = 10_000_000


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Files are read when first needed, so `forward` can run before there are any data."""

    config: Config
    path: Path
    model: Model

    @cached_property
    def wavelet(self) -> Wavelet | None:
        """None where it is to be estimated."""
        section = self.config.survey.wavelet
        if section.kind == "estimate" or section.frequency is None:
            return None
        return Wavelet.ricker(
            section.frequency, 1.5 / section.frequency if section.delay is None else section.delay
        )

    @cached_property
    def quantity(self) -> str:
        fluid = self.model.physics == "acoustic"
        quantity = self.config.survey.quantity or ("pressure" if fluid else "displacement")
        if fluid != (quantity == "pressure"):
            remedy = '"pressure"' if fluid else '"displacement", "velocity" or "acceleration"'
            raise InputError(
                f"{self.path}: the {self.model.physics} physics does not give {quantity}. Set "
                f"survey.quantity to {remedy}."
            )
        return quantity

    @cached_property
    def components(self) -> list[str]:
        possible = COMPONENTS[self.model.physics]
        components = list(dict.fromkeys(self.config.survey.components or possible))
        if odd := [each for each in components if each not in possible]:
            raise InputError(
                f"{self.path}: the {self.model.physics} physics has no component {listed(odd)}. "
                f"Choose survey.components from {listed(possible)}."
            )
        return components

    @cached_property
    def spreads(self) -> dict[Source, list[Channel]]:
        """Each source's channels: all those of the station table, else those of its files."""
        sources, stations = self._tables
        spreads: dict[Source, dict[Channel, None]] = defaultdict(dict)
        if sources is None or stations is None:
            if self.config.data is None:
                missing = "sources" if sources is None else "stations"
                raise InputError(
                    f"{self.path}: survey.{missing} is missing. Name a table, or give data.files "
                    "whose headers hold the positions."
                )
            for each in self._matched[0]:
                if each.channel.component in self.components:
                    for component in self.config.survey.components or each.channel.component:
                        spreads[each.source][Channel(each.channel.station, component)] = None
        if stations is None:
            return {source: list(channels) for source, channels in spreads.items()}
        every = [
            Channel(station, component) for station in stations for component in self.components
        ]
        return dict.fromkeys(sources or spreads, every)

    @cached_property
    def times(self) -> Times:
        """Those of synthetics."""
        duration, interval = self.config.survey.duration, self.config.survey.sample_interval
        if duration is None:
            if self.config.data is None:
                raise InputError(
                    f"{self.path}: survey.duration is missing. Give the seconds to simulate."
                )
            duration = max(each.end for each in self._matched[0])
        if interval is None:
            if self.wavelet is None or None in (*self._tables, self.config.survey.duration):
                interval = min(each.recording.interval for each in self._matched[0])
            else:
                interval = 10 ** np.floor(np.log10(0.4 / self.wavelet.highest))
            interval = duration / max(1, ceil(duration / interval - 1e-6))
        times = Times.spanning(0, duration, interval)
        if not 2 <= times.count <= _MOST_SAMPLES or interval > duration:
            raise InputError(
                f"{self.path}: {duration:g} s at {interval:g} s a sample is not 2 to "
                f"{_MOST_SAMPLES:,} samples. Give both in seconds."
            )
        if times.end > duration + 1e-3 * interval:
            _log.warning(
                "survey.duration is no whole number of samples, so the synthetics run to "
                f"{times.end:g} s."
            )
        return times

    @cached_property
    def recorded(self) -> tuple[list[Gather], list[Rejection]]:
        """The recordings that can be used, and those that cannot."""
        data, field = self._data, self.wavelet is None
        matched, unmatched = self._matched
        if unknown := set(data.exclude).difference(
            *(exclusion_keys(each) for each in matched if data.exclude)
        ):
            raise InputError(
                f"{self.path}: data.exclude names {listed(sorted(unknown))}, which is no "
                'recording. Write "source" or "source:channel".'
            )
        screen = field if data.screen is None else data.screen
        selection = Selection(
            self.components,
            self.config.survey.duration or inf,
            data.exclude,
            data.stack,
            field,
            screen,
        )
        gathers, rejected = gather_all(matched, selection)
        _require_some(gathers, rejected, self.path)
        gathers = [
            self._corrected(replace(each, traces=data.scale * each.traces)) for each in gathers
        ]
        silent = [
            s.name for s in self._tables[0] or () if s not in {each.source for each in matched}
        ]
        if silent:
            _log.warning(f"No recording belongs to source {listed(silent)}.")
        return gathers, unmatched + rejected

    def shots(self, wavelets: Mapping[str, Wavelet] | None = None) -> list[Shot]:
        """With the config's wavelet, or else for the sources whose wavelets are given."""
        if wavelets is None:
            if self.wavelet is None:
                raise InputError(
                    f"{self.path}: there are no data to estimate a wavelet from. Give one, as in "
                    'survey.wavelet = { kind = "ricker", frequency = 10 }.'
                )
            wavelets = {source.name: self.wavelet for source in self.spreads}
        return [
            Shot(source, wavelets[source.name], channels, self.times, self.quantity)
            for source, channels in self.spreads.items()
            if source.name in wavelets
        ]

    def source_names(self) -> dict[str, str]:
        """Every name that a source goes by, with the name of the gather that it ends up in."""
        if self.config.data is None:
            return {source.name: source.name for source in self.spreads}
        sources = [each.source for each in self._matched[0]]
        stacked = stack_sources(sources) if self.config.data.stack else {}
        return {source.name: stacked.get(source, source).name for source in sources}

    @property
    def _data(self) -> DataSection:
        if self.config.data is None:
            raise InputError(
                f"{self.path} names no recordings. Give data.files, or a [truth] section and a "
                "Ricker survey.wavelet to make some."
            )
        return self.config.data

    @cached_property
    def _tables(self) -> tuple[Sequence[Source] | None, Sequence[Station] | None]:
        survey = self.config.survey
        sources = read_sources(survey.sources) if survey.sources else None
        stations = read_stations(survey.stations) if survey.stations else None
        if sources and survey.force:
            sources = [
                s if s.force or s.moment else replace(s, force=survey.force) for s in sources
            ]
        check_placement(self.model, sources or (), stations or ())
        return sources, stations

    @cached_property
    def _matched(self) -> tuple[list[Matched], list[Rejection]]:
        data, survey, physics = self._data, self.config.survey, self.model.physics
        files = [read_recordings(path) for path in matching_files(data.files)]
        unnamed = "" if survey.components and len(self.components) > 1 else self.components[-1]
        if (
            not survey.components
            and physics == "elastic"
            and not all(r.component for file in files for r in file)
        ):
            _log.info(
                "Traces that name no component are taken as vertical; survey.components says "
                "otherwise."
            )
        force = survey.force or _BLOWS.get(physics)
        if force and not survey.force and not survey.sources:
            _log.info(
                f"Each source is taken as a {'sideways' if physics == 'sh' else 'downward'} blow; "
                "survey.force says otherwise."
            )
        matched, rejected = match(files, Geometry(*self._tables, unnamed, force, data.delay))
        _require_some(matched, rejected, self.path)
        check_placement(
            self.model,
            dict.fromkeys(each.source for each in matched),
            (each.channel.station for each in matched),
        )
        return matched, rejected

    def _corrected(self, gather: Gather) -> Gather:
        data = self._data
        if data.point_to_line == "direct-wave":
            return point_to_line(gather, None)
        if data.point_to_line == "single-velocity":
            return point_to_line(gather, data.velocity or slowest(self.model))
        if data.point_to_line is None and (self.wavelet is None or self._from_the_field):
            _log.warning(
                "Field data come from point sources, and a 2-D model has line sources. Set "
                'data.point_to_line to "single-velocity" or "direct-wave" to correct for that, or '
                'to "none".'
            )
        return gather

    @cached_property
    def _from_the_field(self) -> bool:
        return any(each.recording.from_seismograph for each in self._matched[0])


def _require_some(kept: Sequence[object], rejected: Sequence[Rejection], path: Path) -> None:
    if not kept:
        examples = {each.reason: each.trace for each in reversed(rejected)}
        reasons = listed((f"{trace}: {reason}" for reason, trace in examples.items()), most=3)
        raise InputError(
            f"{path}: none of the recordings in data.files can be used ({reasons}). Correct that, "
            "or name other files."
        )
