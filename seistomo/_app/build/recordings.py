"""Reading the files of a config's [data], matching them to the survey, and making gathers."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from pathlib import Path

import numpy as np

from seistomo._app.build.corrections import (
    correct_coupling,
    correct_polarity,
    correct_statics,
    find_coupling,
    list_corrections,
    select_recordings,
)
from seistomo._app.build.survey_config import SurveyConfig
from seistomo._app.config.paths import matching_files
from seistomo._app.config.schema import DataSection
from seistomo._base.errors import InputError, listed
from seistomo.io.formats import asdf, read_recordings
from seistomo.io.text import files_in
from seistomo.model.model import lowest_velocity, physics_of
from seistomo.processing.ambient_noise import greens_function
from seistomo.processing.corrections import Correction
from seistomo.processing.gathering import Selection, sort_into_gathers, stack_sources
from seistomo.processing.instruments import (
    orient_sensors,
    remove_responses,
    rotate_components,
    rotate_horizontals,
)
from seistomo.processing.matching import AssignedRecording, KnownGeometry, match, recorded_spreads
from seistomo.processing.spreading import point_to_line
from seistomo.solver.placement import check_placement
from seistomo.survey.fibre import with_gauges
from seistomo.survey.gather import Gather, Rejection
from seistomo.survey.geometry import Gauge, Station

_log = logging.getLogger(__name__)

_REVERSED = "its polarity is reversed"


@dataclass(frozen=True, eq=False)
class Recordings:
    """The recordings that a config names.

    The files are read when they are first needed, so that `forward` can run before they exist.
    """

    section: DataSection
    survey: SurveyConfig
    _coupling: dict[str, float] = field(default_factory=dict, init=False)
    """The coupling factors that `gathers` has applied."""

    @property
    def matched(self) -> list[AssignedRecording]:
        """The recordings that belong to a source and a channel, with static corrections applied."""
        return self._matching[0]

    @cached_property
    def gauges(self) -> dict[Station, Gauge]:
        """The gauge of each station of a fibre. No trace that is left out later changes them."""
        return self.survey.gauges(recorded_spreads(self.matched))

    @cached_property
    def are_counts(self) -> bool:
        """Whether instrument responses have to be removed. Synthetics (network SY) have none."""
        if not (self.survey.inventory and self.survey.inventory.sensors):
            return False
        if self.section.response is not None:
            return self.section.response
        for recording in (each.recording for each in self.matched):
            if recording.tag not in ("", asdf.RAW):
                raise InputError(
                    f"{recording.path}: the tag {recording.tag} does not say whether the traces "
                    "are counts. Set data.response = true if so, or false for ground motion."
                )
        synthetic = all(each.recording.code.startswith("SY.") for each in self.matched)
        return not synthetic and not self.section.ambient

    @property
    def files(self) -> list[Path]:
        """All the files from which the recordings and their metadata are read."""
        keys = self.survey.config.survey
        named = keys.sources, keys.stations, keys.wavelet.file if keys.wavelet else None
        metadata = files_in(filter(None, named))
        return [*matching_files(self.section.files), *metadata]

    def gathers(
        self, reversed_channels: Collection[str] = ()
    ) -> tuple[list[Gather], list[Rejection]]:
        """Return the processed gathers, and a rejection for each recording that is left out."""
        self.survey.refuse_ambient_fibre()
        usable, rejected = self._usable
        rejected = rejected + [
            each.rejection(_REVERSED)
            for each in usable
            if each.recording.label in reversed_channels
        ]
        usable = [each for each in usable if each.recording.label not in reversed_channels]
        unrotated: list[Rejection] = []
        if self._needs_rotation:
            usable, unrotated = rotate_components(usable, self.survey.components)
        gathers, unusable = self._sort_into_gathers(usable, self.survey.components)
        self._require_recordings(gathers, rejected + unrotated + unusable)
        self._coupling.update(
            find_coupling(gathers, self.section, self.survey.band, self.survey.path)
        )
        return correct_coupling(gathers, self._coupling), rejected + unrotated + unusable

    def corrections(self, rejected: Sequence[Rejection]) -> list[Correction]:
        """Return every correction of the recordings, given the rejections of `gathers`."""
        if self.section.coupling != {} and not self._coupling:  # The gathers came from the cache.
            self.gathers({each.trace for each in rejected if each.reason == _REVERSED})
        found = list_corrections(self.section, self.matched, self._coupling, self.survey.path)
        if self.are_counts:
            found.append(Correction("instrument response", "", "It is removed from every trace."))
        if self._needs_rotation:
            text = "The channels are rotated from their sensors' directions in the metadata."
            found.append(Correction("rotation", "", text))
        return found

    def raw_gathers(
        self, components: Collection[str], keep_saturated: bool
    ) -> tuple[list[Gather], list[Rejection]]:
        """Return gathers with no correction of scale, coupling or spreading, and the rejections.

        The spreading correction would smooth the onsets. With `keep_saturated`, traces that only
        look saturated or weak are kept, since their first breaks may still be good.
        """
        usable, rejected = self._usable
        unrotated: list[Rejection] = []
        if self._needs_rotation:
            usable, unrotated = rotate_components(usable, self.survey.components)
        selection = self._selection(components)
        if keep_saturated:
            selection = replace(selection, screen=False)
        gathers, unusable = self._sorted(usable, selection)
        self._require_recordings(gathers, rejected + unrotated + unusable)
        return gathers, rejected + unrotated + unusable

    def selected_sources(self) -> set[str]:
        """Return the names of the sources that data.sources and data.exclude leave in use."""
        return {each.source.name for each in self._usable[0]}

    def sensor_gathers(self) -> list[Gather]:
        """Return gathers without rotation, so that each channel lies along its sensor's axis."""
        usable = self._usable[0]
        return self._sort_into_gathers(usable, [each.channel.component for each in usable])[0]

    def source_names(self) -> dict[str, str]:
        """Return the name of each source's gather, which repeated shots share if stacked."""
        sources = [each.source for each in self.matched]
        stacked = stack_sources(sources) if self.section.stack else {}
        return {source.name: stacked.get(source, source).name for source in sources}

    @cached_property
    def _matching(self) -> tuple[list[AssignedRecording], list[Rejection]]:
        """The recordings that match the survey, and the rejections of those that do not."""
        survey, keys = self.survey, self.survey.config.survey
        if survey.is_ambient and not survey.stations:
            raise InputError(f"{survey.path}: data.ambient needs survey.stations. Add it.")
        files = [
            asdf.with_one_tag(
                read_recordings(path, survey.dimensions, survey.frame.line), self.section.tag
            )
            for path in matching_files(self.section.files)
        ]
        elevations = [each.elevations for file in files for each in file if each.elevations]
        if elevations and np.ptp(elevations) and not (survey.model.topography or survey.stations):
            _log.warning(
                f"The elevations in the headers span {np.ptp(elevations):g} m, but the model is "
                "flat. Give model.topography, or give the stations' depths in survey.stations."
            )
        is_multicomponent = len(survey.components) > 1
        if (
            is_multicomponent
            and not keys.components
            and not all(r.component for file in files for r in file)
        ):
            _log.info("Traces that name no component are taken as Z. See survey.components.")
        direction, force = physics_of(survey.model).hammer or ("", None)
        if force and not keys.force and not survey.sources:
            _log.info(f"Each source is taken as a {direction} force. See survey.force.")

        component = "" if is_multicomponent and keys.components else survey.components[-1]
        geometry = KnownGeometry(
            survey.sources,
            survey.stations,
            component,
            keys.force or force,
            self.section.delay,
            lags=survey.is_ambient,
        )
        if survey.inventory:
            known = {station.name for station in survey.inventory.stations}
            geometry = replace(
                geometry, outside=known, station_list="metadata (so it has no response)"
            )
        matched, rejected = match(files, geometry)
        self._require_recordings(matched, rejected)
        matched = correct_polarity(
            correct_statics(matched, self.section, survey.path), self.section
        )
        if self.section.ambient == "correlations":
            matched = list(map(greens_function, matched))
        sources = dict.fromkeys(each.source for each in matched)
        check_placement(survey.model, sources, (each.channel.station for each in matched))
        if unrecorded := [source.name for source in survey.sources or () if source not in sources]:
            _log.warning(f"No recording belongs to source {listed(unrecorded)}.")
        return matched, rejected

    @cached_property
    def _usable(self) -> tuple[list[AssignedRecording], list[Rejection]]:
        """The recordings that the config selects, as ground motion, and the rejections so far."""
        survey, (usable, rejected) = self.survey, self._matching
        usable, unwanted = select_recordings(usable, self.section, survey.path)
        rejected = rejected + unwanted
        if not (self._needs_rotation and survey.inventory):
            usable, unrotated = self._along_model_axes(usable)
            return usable, rejected + unrotated
        if survey.config.survey.gauge_length:
            raise InputError(
                f"{survey.path}: the response of a fibre's interrogator cannot be removed. Set "
                "data.response = false, and convert the traces to SI units with data.scale."
            )
        if self.section.sensor_azimuth is not None:
            raise InputError(
                f"{survey.path}: the station metadata give the sensors' directions. Remove "
                "data.sensor_azimuth."
            )
        if not self.are_counts:
            usable, faulty = orient_sensors(usable, survey.inventory)
            return usable, rejected + faulty
        if survey.band is None or not survey.band[0]:
            raise InputError(
                f"{survey.path}: removing responses needs a lowest frequency. Give every band a "
                "lower corner above 0, in misfit.band or the stages."
            )
        quantity = "acceleration" if survey.quantity == "acceleration" else "velocity"
        usable, faulty = remove_responses(
            usable, survey.inventory, quantity, survey.band[0], self._duration
        )
        return usable, rejected + faulty

    def _along_model_axes(
        self, usable: list[AssignedRecording]
    ) -> tuple[list[AssignedRecording], list[Rejection]]:
        """Apply data.sensor_azimuth, or warn if E and N may be the map's and not the line's."""
        line = self.survey.frame.line
        x_azimuth = line.azimuth if line else 90.0
        if (azimuth := self.section.sensor_azimuth) is not None:
            return rotate_horizontals(usable, azimuth - x_azimuth)
        horizontals = {"E", "N"}.intersection(self.survey.components)
        codes = (each.recording.code for each in usable if each.recording.component in horizontals)
        if x_azimuth % 360 != 90 and any(code and not code.startswith("SY.") for code in codes):
            _log.warning(
                "The channels E and N are taken as in-line and cross-line. If the sensors point "
                f"east and north, set data.sensor_azimuth = 90, and if not, {x_azimuth:g}."
            )
        return usable, []

    @property
    def _needs_rotation(self) -> bool:
        """Whether the channels have to be rotated from their sensors' axes to the components."""
        axes = physics_of(self.survey.model).components(self.survey.dimensions)
        has_vector_motion = len(axes) > 1 and not self.survey.config.survey.gauge_length
        return self.are_counts or bool(
            self.survey.inventory and has_vector_motion and not self.section.ambient
        )

    @property
    def _duration(self) -> float:
        """The time after the origin, in seconds, at which the recordings are cut."""
        return self.survey.config.survey.duration or inf

    def _selection(self, components: Collection[str]) -> Selection:
        """Return the rules for sorting into gathers. Only field data are screened by default."""
        section, is_raw = self.section, self.survey.wavelets.are_estimated and not self.are_counts
        screen = not self.are_counts and (is_raw if section.screen is None else section.screen)
        return Selection(components, self._duration, section.stack, is_raw, screen)

    def _sorted(
        self, usable: Sequence[AssignedRecording], selection: Selection
    ) -> tuple[list[Gather], list[Rejection]]:
        """Screen and stack recordings into gathers, whose fibre channels have their gauges."""
        gathers, rejected = sort_into_gathers(usable, selection)
        gathers = [replace(g, channels=with_gauges(g.channels, self.gauges)) for g in gathers]
        return gathers, rejected

    def _sort_into_gathers(
        self, usable: Sequence[AssignedRecording], components: Collection[str]
    ) -> tuple[list[Gather], list[Rejection]]:
        """Screen and stack recordings into gathers, then scale them and correct the spreading."""
        gathers, rejected = self._sorted(usable, self._selection(components))
        is_rate = self.are_counts and self.survey.quantity == "displacement"
        scaled = (
            replace(
                each,
                traces=self.section.scale * each.traces,
                noise=self.section.scale**2 * each.noise,
                is_rate=is_rate,
                channels=list(map(self.survey.with_geophone, each.channels)),
            )
            for each in gathers
        )
        return list(map(self._point_to_line, scaled)), rejected

    def _point_to_line(self, gather: Gather) -> Gather:
        """Apply data.point_to_line, or warn if field data in a 2-D model leave it out."""
        kind, survey = self.section.point_to_line, self.survey
        if kind in ("direct-wave", "single-velocity"):
            if survey.dimensions == 3:
                raise InputError(
                    f"{survey.path}: data.point_to_line is only for 2-D models. Remove it."
                )
            velocity = self.section.velocity or lowest_velocity(survey.model)
            return point_to_line(gather, None if kind == "direct-wave" else velocity)
        are_field_data = (
            survey.wavelets.are_estimated
            or survey.is_ambient
            or self.matched[0].recording.from_seismograph
        )
        if kind is None and survey.dimensions == 2 and are_field_data:
            _log.warning(
                "Field data come from point sources, but a 2-D model has line sources. Set "
                'data.point_to_line to "single-velocity" or "direct-wave" to correct for that, '
                'or to "none".'
            )
        return gather

    def _require_recordings(self, kept: Sequence[object], rejected: Sequence[Rejection]) -> None:
        """Raise an InputError that gives the reasons if no recording has been kept."""
        if not kept:
            examples = {each.reason: each.trace for each in reversed(rejected)}
            reasons = listed((f"{trace}: {reason}" for reason, trace in examples.items()), most=3)
            raise InputError(
                f"{self.survey.path}: none of the recordings in data.files can be used "
                f"({reasons}). Correct that, or name other files."
            )
