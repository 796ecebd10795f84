"""Reading the files of a config's [data], matching them to the survey, and making gathers."""

import logging
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from seistomo._app.build import large_survey, recording_checks, steps
from seistomo._app.build.corrections import (
    check_exclusions,
    correct_coupling,
    find_coupling,
    list_corrections,
    match_names,
)
from seistomo._app.build.large_survey import LargeSurvey
from seistomo._app.build.survey_config import SurveyConfig
from seistomo._app.config.paths import matching_files
from seistomo._app.config.schema import DataSection
from seistomo._base.errors import InputError, listed
from seistomo.io.formats import asdf
from seistomo.io.formats.reading import ReadOptions, read_file
from seistomo.io.text import files_in
from seistomo.processing.cache import Processed
from seistomo.processing.corrections import Correction
from seistomo.processing.gathering import SAME_PLACE, exclusion_keys, stack_sources
from seistomo.processing.known_geometry import AssignedRecording
from seistomo.processing.matching import Matched, match, recorded_spreads
from seistomo.processing.parts import Part, Steps
from seistomo.processing.pipeline import (
    REVERSED,
    Gathering,
    HeaderCorrections,
    Preparation,
    are_in_nanometres,
)
from seistomo.processing.reciprocity import reciprocal_gathers
from seistomo.solver.placement import check_placement
from seistomo.solver.simulator import Simulator
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Gauge, Station
from seistomo.survey.lazy_gather import LazyGather, describe
from seistomo.survey.source import Source

_log = logging.getLogger(__name__)

_EVERY_COMPONENT = tuple("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789")


@dataclass(frozen=True, eq=False)
class Recordings:
    """The recordings that a config names.

    The files are read when they are first needed, so that `forward` can run before they exist.
    Large ones are only indexed, and their gathers then read their own traces.
    """

    section: DataSection
    survey: SurveyConfig
    simulator: Simulator | None = None
    """Its workers read the shots of a large survey."""
    is_sampled: bool = False
    """Whether only a sample of a large survey's shots is to be made into gathers."""
    _coupling: dict[str, float] = field(default_factory=dict, init=False)
    """The coupling factors that `gathers` has applied."""

    @property
    def matched(self) -> Iterable[AssignedRecording]:
        """The recordings that belong to a source and a channel, with static corrections applied."""
        if not self.index:
            return self.sample
        return (r for part in self._parts for r in self._corrections.apply(part.matched()[0]))

    @cached_property
    def sample(self) -> list[AssignedRecording]:
        """All the matched recordings or, of a large survey, those of its first usable shot."""
        return self._corrections.apply(self._assigned[0])

    @cached_property
    def sources(self) -> list[Source]:
        """The sources that have recordings."""
        if self.index:
            return self.index.sources
        return list(dict.fromkeys(each.source for each in self._assigned[0]))

    @cached_property
    def index(self) -> LargeSurvey | None:
        """The index of the files, if they are too large to be read whole."""
        if not large_survey.is_large(self._paths):
            return None
        geometry = steps.known_geometry(self.section, self.survey)
        entries, places = large_survey.index_files(self._paths, self._options, self.section.tag)
        headers = [header for entry in entries for header in entry.headers]
        recording_checks.warn_of_assumptions(headers, self.survey)
        index = LargeSurvey.of(entries, self._options, geometry, self.section.stack, places)
        self._require_recordings(index.shots, index.unassigned)
        return index

    @property
    def parts_in_use(self) -> tuple[Sequence[Part], Sequence[Part]]:
        """The parts of a large survey that are made into gathers, and all that are chosen."""
        return self._parts_read if self.index else (), self._parts if self.index else ()

    @property
    def conventions(self) -> list[str]:
        """A sentence on each way in which headers were understood."""
        headers = [entry.headers[0] for _, entry in self.index.shots] if self.index else []
        headers += [each.recording for each in self._assigned[0]]
        found = [each.convention for each in headers]
        if any(each.has_open_unit for each in headers) and abs(self.section.scale) == 1:
            unit = "nanometres" if are_in_nanometres(self._assigned[0]) else "metres"
            found.append(f"By their size, SAC's samples are in {unit}. data.scale overrides that.")
        if self.survey.sources and not self.survey.is_ambient:
            found.append("The positions of survey.sources take the place of any in the headers.")
        if table := self.section.geometry:
            found.append(f"{table.name} takes the place of the headers, for what it gives.")
        rules = dict.fromkeys(each.rule for each in self._assigned[0] if each.rule)
        found += [f"The traces take the positions of survey.stations, {rule}." for rule in rules]
        return list(dict.fromkeys(filter(None, found)))

    @cached_property
    def gauges(self) -> dict[Station, Gauge]:
        """The gauge of each station of a fibre. No trace that is left out later changes them."""
        needs_spreads = self.survey.config.survey.gauge_length and not self.survey.stations
        return self.survey.gauges(recorded_spreads(self.matched) if needs_spreads else [])

    @cached_property
    def are_counts(self) -> bool:
        """Whether instrument responses have to be removed."""
        return recording_checks.are_counts(self._assigned[0], self.section, self.survey)

    @property
    def files(self) -> list[Path]:
        """All the files from which the recordings and their metadata are read."""
        keys = self.survey.config.survey
        named = keys.sources, keys.stations, keys.wavelet.file if keys.wavelet else None
        return [*self._paths, *files_in(filter(None, (*named, self.section.geometry)))]

    def gathers(self, reversed_channels: Collection[str] = ()) -> Processed:
        """Return the processed gathers, and a rejection for each recording that is left out."""
        survey = self.survey
        survey.refuse_ambient_fibre()
        gathering = replace(self._gathering(survey.components), reversed_labels=reversed_channels)
        gathers, rejected = self._gathers(gathering)
        self._require_recordings(gathers, rejected)
        if not (self.is_sampled and self.index):  # A sample may lack a station that is named.
            self._coupling.update(find_coupling(gathers, self.section, survey.band, survey.path))
        gathers = correct_coupling(gathers, self._coupling)
        return reciprocal_gathers(gathers) if self.section.reciprocity else gathers, rejected

    def corrections(self, rejected: Sequence[Rejection]) -> list[Correction]:
        """Return every correction of the recordings, given the rejections of `gathers`."""
        if self.section.coupling != {} and not self._coupling:  # The gathers came from the cache.
            self.gathers({each.trace for each in rejected if each.reason == REVERSED})
        statics = self._corrections.statics
        found = list_corrections(self.section, self.sample, statics, self._coupling)
        if self.are_counts:
            found.append(Correction("instrument response", "", "It is removed from every trace."))
        if self._preparation.inventory or any(r.recording.orientation for r in self.sample):
            text = "The channels are rotated from their sensors' directions in the metadata."
            found.append(Correction("rotation", "", text))
        return found

    def raw_gathers(self, components: Collection[str], keep_saturated: bool) -> Processed:
        """Return gathers with no correction of scale, coupling or spreading, and the rejections.

        The spreading correction would smooth the onsets. With `keep_saturated`, traces that only
        look saturated or weak are kept, since their first breaks may still be good.
        """
        raw = steps.raw_gathering(
            self.section, self.survey, components, self.gauges, self.are_counts
        )
        if keep_saturated:
            raw = replace(raw, selection=replace(raw.selection, screen=False))
        gathers, rejected = self._gathers(raw)
        self._require_recordings(gathers, rejected)
        return gathers, rejected

    def sensor_gathers(self) -> list[Gather]:
        """Return gathers without rotation, so that each channel lies along its sensor's axis."""
        return self._gathers(replace(self._gathering(_EVERY_COMPONENT), rotation=()))[0]

    def selected_sources(self) -> set[str]:
        """Return the names of the sources that data.sources and data.exclude leave in use."""
        if not self.index:
            return {each.source.name for each in self._usable[0]}
        return {s.name for part in self._parts for s, _ in part.shots} - set(self.section.exclude)

    def source_names(self) -> dict[str, str]:
        """Return the name of each source's gather, which repeated shots share if stacked."""
        stacked = stack_sources(self.sources) if self.section.stack else {}
        return {source.name: stacked.get(source, source).name for source in self.sources}

    @cached_property
    def _paths(self) -> list[Path]:
        return matching_files(self.section.files)

    @cached_property
    def _options(self) -> ReadOptions:
        interval = self.survey.config.survey.sample_interval
        return steps.read_options(self.section, self.survey.frame, interval)

    @cached_property
    def _assigned(self) -> Matched:
        """The recordings of `sample` before any correction, and the rejections of the unmatched."""
        survey = self.survey
        if self.index:
            attempts = (part.matched() for part in self._parts)
            first = next(attempts)
            matched, rejected = first if first[0] else next((a for a in attempts if a[0]), first)
        else:
            geometry = steps.known_geometry(self.section, survey)
            files = [
                asdf.with_one_tag(read_file(path, self._options), self.section.tag)
                for path in self._paths
            ]
            recording_checks.warn_of_assumptions([r for file in files for r in file], survey)
            matched, rejected = match(files, geometry)
        self._require_recordings(matched, rejected)
        recorded = dict.fromkeys(self.index.sources if self.index else (r.source for r in matched))
        chosen = {name.casefold() for name in self.section.sources}
        in_use = {source for source in recorded if not chosen or source.name.casefold() in chosen}
        stations = (each.channel.station for each in matched if each.source in in_use)
        check_placement(survey.model, filter(in_use.__contains__, recorded), stations)
        if unrecorded := [source.name for source in survey.sources or () if source not in recorded]:
            _log.warning(f"No recording belongs to source {listed(unrecorded)}.")
        return matched, rejected

    @cached_property
    def _chosen(self) -> Collection[str] | None:
        """The names of the sources of data.sources, or None if it names none."""
        names, where = [s.name for s in self.sources], f"{self.survey.path}: data.sources"
        return set(match_names(dict.fromkeys(self.section.sources, 1), names, where)) or None

    @cached_property
    def _parts(self) -> list[Part]:
        assert self.index
        return self.index.parts(self._chosen)

    @cached_property
    def _parts_read(self) -> list[Part]:
        return large_survey.sample_of(self._parts) if self.is_sampled else self._parts

    @cached_property
    def _corrections(self) -> HeaderCorrections:
        names = {source.name for source in self.sources}
        return steps.header_corrections(self.section, self.survey, self._assigned[0], names)

    @cached_property
    def _preparation(self) -> Preparation:
        if not self.are_counts:
            recording_checks.check_quantity(self.sample, self.survey)
        chosen = None if self.index else self._chosen
        return steps.preparation(self.section, self.survey, self.sample, chosen, self.are_counts)

    def _gathering(self, components: Collection[str]) -> Gathering:
        """Return the sorting into gathers, with the corrections of scale and spreading."""
        section, survey, sensor = self.section, self.survey, self.survey.config.survey.geophone
        return replace(
            steps.raw_gathering(section, survey, components, self.gauges, self.are_counts),
            scale=section.scale,
            is_rate=self.are_counts and survey.quantity == "displacement",
            geophone=(sensor.frequency, sensor.damping) if sensor else None,
            **steps.spreading_correction(section, survey, self.sample[0]),
        )

    @cached_property
    def _usable(self) -> Matched:
        """The recordings of a small survey as ground motion, and the rejections so far."""
        keys = map(exclusion_keys, self.sample if self.section.exclude else ())
        check_exclusions(self.section, set().union(*keys), self.survey.path)
        usable, rejected = self._preparation.apply(self.sample)
        return usable, self._assigned[1] + rejected

    def _gathers(self, gathering: Gathering) -> Processed:
        """Return the gathers of one way of sorting, and all the rejections."""
        if not self.index:
            gathers, unusable = gathering.apply(self._usable[0])
            return gathers, self._usable[1] + unusable
        # A response takes too long to remove again, and leaves little of a continuous recording.
        pipeline, keeps = Steps(self._corrections, self._preparation, gathering), self.are_counts
        gathers, rejected, named = large_survey.screened_gathers(
            self._parts_read, pipeline, self.simulator, keeps or self.is_sampled
        )
        if self.is_sampled:  # A forecast needs no band-passed traces, so that work is put off.
            gathers = [LazyGather.of(describe(each), each.updated, "") for each in gathers]
        unread = {source.name for source in self.sources} - {p.name for p in self._parts_read}
        unread |= {"*"} if self.is_sampled else set()
        named |= {key for key in self.section.exclude if key.partition(":")[0] in unread}
        check_exclusions(self.section, named, self.survey.path)
        stations = (channel.station for gather in gathers for channel in gather.channels)
        check_placement(self.survey.model, (), stations)
        return gathers, [*self.index.unassigned, *self.index.not_chosen(self._chosen), *rejected]

    def _require_recordings(self, kept: Sequence[object], rejected: Sequence[Rejection]) -> None:
        """Raise an InputError that gives the reasons if no recording has been kept."""
        if not kept:
            examples = {each.reason: each.trace for each in reversed(rejected)}
            reasons = listed((f"{trace}: {reason}" for reason, trace in examples.items()), most=3)
            remedy = "Correct that, or name other files."
            if SAME_PLACE in examples:
                remedy = (
                    "The headers do not tell the traces apart. Say where their positions are in "
                    "data.segy.bytes or data.segy.vertical, or give data.geometry."
                )
            raise InputError(
                f"{self.survey.path}: none of the recordings in data.files can be used "
                f"({reasons}). {remedy}"
            )
