"""The sources, stations and wavelets of a config's [survey], before any recording is read."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from seistomo._app.build.sea_floor import on_sea_floor, surface_elevation
from seistomo._app.config.paths import matching_files
from seistomo._app.config.schema import Config, SurveySection
from seistomo._base.errors import InputError, listed
from seistomo._base.signals import Band, spanning_band
from seistomo.io.catalogue import catalogue_format, read_catalogue
from seistomo.io.formats.asdf import is_asdf
from seistomo.io.frame import Frame
from seistomo.io.inventory import Inventory, is_inventory, read_inventory
from seistomo.io.survey_tables import read_sources, read_stations
from seistomo.io.text import files_in
from seistomo.io.wavelets import read_wavelets
from seistomo.model.geography import MapProjection, Projection
from seistomo.model.model import Model, physics_of, projection_of, water
from seistomo.processing.ambient_noise import virtual_sources
from seistomo.solver.placement import check_placement, is_inside
from seistomo.survey.fibre import cable_gauges, check_gauges
from seistomo.survey.geometry import Channel, Gauge, Line, Station
from seistomo.survey.source import Source
from seistomo.survey.source_wavelets import SourceWavelets
from seistomo.survey.survey import check_gauge_length, resolve_components, resolve_quantity
from seistomo.survey.wavelet import Wavelet

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class SurveyConfig:
    """A config's [survey], with each of its files read when it is first needed."""

    config: Config
    path: Path
    model: Model

    @property
    def dimensions(self) -> int:
        """The model's number of dimensions, 2 or 3."""
        return len(self.model.shape)

    @cached_property
    def frame(self) -> Frame:
        """The coordinate frame in which the tables of sources and stations are read."""
        line = self.config.survey.line
        if line and self.dimensions == 3:
            raise InputError(
                f"{self.path}: survey.line is only for 2-D models. Remove either it or model.y."
            )
        axis = Line(line.origin, line.azimuth) if line else None
        crs = self.model.georeference.crs
        on_map = MapProjection(crs) if crs else None
        projection = projection_of(self.model) if self.model.centre else on_map
        return Frame(self.dimensions, bool(self.model.topography), axis, projection)

    @property
    def is_ambient(self) -> bool:
        """Whether the data are ambient-noise correlations, whose sources are virtual."""
        return bool(self.config.data and self.config.data.ambient)

    @property
    def has_earthquakes(self) -> bool:
        """Whether the sources come from an earthquake catalogue."""
        return any(map(catalogue_format, self._metadata_files(self.config.survey.sources)))

    @cached_property
    def sources(self) -> Sequence[Source] | None:
        """The sources that the config lists, or None if the data's headers have to give them."""
        file, force = self.config.survey.sources, self.config.survey.force or None
        if catalogues := [each for each in self._metadata_files(file) if catalogue_format(each)]:
            sources = read_catalogue(catalogues, self._projection(catalogues[0]))
            sources = list(map(self._with_depth_below_surface, sources))
        elif file:
            sources = read_sources(file, self.frame)
            sources = [s if s.force or s.moment else replace(s, force=force) for s in sources]
            if (wavelet := self.config.survey.wavelet) and wavelet.kind == "estimate":
                sources = [replace(source, wavelet=None) for source in sources]
        elif self.is_ambient and self.stations:
            sources = virtual_sources(self.stations, force or physics_of(self.model).virtual_force)
        else:
            return None
        if not self._may_be_spare(sources):
            check_placement(self.model, sources, ())
        return sources

    @cached_property
    def inventory(self) -> Inventory | None:
        """The station metadata (StationXML or ASDF), or None if there are none."""
        files = list(filter(is_inventory, self._metadata_files(self.config.survey.stations)))
        if not files:
            return None
        return on_sea_floor(read_inventory(files, self._projection(files[0])), self.model)

    @cached_property
    def stations(self) -> Sequence[Station] | None:
        """The stations that the config lists, or None if the data's headers have to give them.

        A data centre usually sends more stations than a model holds. Those of an inventory that lie
        outside the model are therefore dropped with a warning, while those of a table are an error
        if they are in use.
        """
        if self.inventory:
            stations = self.inventory.stations
        elif file := self.config.survey.stations:
            stations = read_stations(file, self.frame)
        else:
            return None
        inside = [each for each in stations if is_inside(self.model, each)]
        if self.inventory and 0 < len(inside) < len(stations):
            _log.warning(
                "These stations lie outside the model, and are not used: "
                f"{listed(each.name for each in stations if each not in inside)}."
            )
            stations = inside
        if not self._may_be_spare(stations):
            check_placement(self.model, (), stations)
        return stations

    @cached_property
    def wavelets(self) -> SourceWavelets:
        """The wavelets that the config gives. Those from a file's columns have lower-case names."""
        section, sources = self.config.survey.wavelet, self.sources or ()
        if section is None:
            if any(s.wavelet or any(point.wavelet for point in s.points) for s in sources):
                return SourceWavelets()
            are_earthquakes = bool(sources and sources[0].time_function)
            return SourceWavelets(
                are_estimated=not are_earthquakes, are_time_functions=are_earthquakes
            )
        if section.kind == "estimate":
            return SourceWavelets(are_estimated=True)
        if section.file:
            columns = read_wavelets(section.file)
            if len(columns) == 1:
                return SourceWavelets(columns.popitem()[1])
            return SourceWavelets(by_name={name.lower(): each for name, each in columns.items()})
        assert section.frequency
        shape = Wavelet.ricker if section.kind == "ricker" else Wavelet.gaussian
        return SourceWavelets(shape(section.frequency, section.delay))

    def wavelets_for(self, sources: Sequence[Source]) -> SourceWavelets:
        """Return the wavelets of some sources, and refuse a source that has none."""
        wavelets = self.wavelets
        if wavelets.are_estimated or wavelets.shared:
            return wavelets
        by_name = {}
        for source in sources:
            wavelet = (
                source.wavelet or wavelets.by_name.get(source.name.lower()) or wavelets.of(source)
            )
            if wavelet is None:
                raise InputError(
                    f"{self.path}: source {source.name} has no wavelet. Give it a column in the "
                    "file of survey.wavelet, or a file in the wavelet column of survey.sources."
                )
            by_name[source.name] = wavelet
        return replace(wavelets, by_name=by_name)

    @cached_property
    def quantity(self) -> str:
        """The recorded quantity, such as "velocity" or "strain-rate"."""
        return resolve_quantity(self.model, self.config.survey.quantity, self.components)

    @cached_property
    def components(self) -> list[str]:
        """The components in use. For ambient noise, the default is the last (vertical) alone."""
        survey = self.config.survey
        components = resolve_components(self.model, survey.components, survey.quantity)
        check_gauge_length(survey.gauge_length, survey.quantity)
        if survey.gauge_length and survey.geophone:
            raise InputError(f"{self.path}: fibre has no geophones. Remove survey.geophone.")
        return components[-1:] if self.is_ambient and not survey.components else components

    @property
    def band(self) -> Band | None:
        """The frequency band that spans every band in the config, or None if it gives none."""
        sections = [self.config.misfit, *self.config.inversion.stages]
        return spanning_band([b for s in sections for b in (s.band, *(s.bands or ())) if b])

    def gauges(self, recorded: Iterable[Sequence[Station]]) -> dict[Station, Gauge]:
        """Return the gauges of any fibre through the listed stations, or else the recorded ones."""
        if not (length := self.config.survey.gauge_length):
            return {}
        gauges = cable_gauges([self.stations] if self.stations else recorded, length, self.model)
        check_gauges(gauges, self.model)
        return gauges

    def refuse_ambient_fibre(self) -> None:
        """Refuse to simulate noise correlations on fibre, whose virtual sources are not forces."""
        if self.is_ambient and self.config.survey.gauge_length:
            raise InputError(
                f"{self.path}: noise correlations on fibre cannot be simulated, because a virtual "
                "source there is not a force. Use `seistomo dispersion` on them."
            )

    def with_geophone(self, channel: Channel) -> Channel:
        """Return a channel with the response of survey.geophone, unless it is a hydrophone."""
        if (sensor := self.config.survey.geophone) is None or channel.is_pressure:
            return channel
        return replace(channel, geophone=(sensor.frequency, sensor.damping))

    def _may_be_spare(self, points: Sequence[Source | Station]) -> bool:
        """Return whether a table may list more than the model holds, as data use only a part.

        Those that are in use are then checked once the recordings have been matched.
        """
        inside = [is_inside(self.model, each) for each in points] if self.config.data else []
        return any(inside) and not all(inside) and self._has_data_files

    @property
    def _has_data_files(self) -> bool:
        try:
            return bool(self.config.data and matching_files(self.config.data.files))
        except InputError:
            return False

    def _with_depth_below_surface(self, source: Source) -> Source:
        """Convert a catalogue's depth, which is below sea level, to a depth below the surface."""
        *horizontal, depth = source.position
        if not (elevation := surface_elevation(self.model, source.position)):
            return source
        return replace(source, position=(*horizontal, depth + elevation))

    def _metadata_files(self, named: Path | None) -> list[Path]:
        """Return the named file or folder's files, or else the ASDF files among the data."""
        if named or not self.config.data:
            return files_in([named] if named else [])
        try:
            return list(filter(is_asdf, matching_files(self.config.data.files)))
        except InputError:  # `forward` can run before any data file exists.
            return []

    def _projection(self, file: Path) -> Projection:
        """Return the map projection for a file's latitudes and longitudes."""
        if self.model.centre is None or self.dimensions == 2:
            raise InputError(
                f"{file} gives latitudes and longitudes, which need a 3-D model with a centre. "
                f"In {self.path}, set model.y and model.centre = [latitude, longitude]."
            )
        return projection_of(self.model)


def default_force(section: SurveySection, model: Model) -> tuple[float, ...] | None:
    """Return the force of a shot that only headers describe. One at sea is an explosion."""
    if section.force is not None:
        return section.force or None
    hammer = physics_of(model).hammer
    return hammer[1] if hammer and not water(model)[..., 0].all() else None


def with_mechanisms(sources: Sequence[Source]) -> list[Source]:
    """Return the sources that can be simulated, and warn of the events that cannot."""
    if lacking := [each for each in sources if each.lacks_mechanism]:
        message = (
            f"{lacking[0].origin} has no moment tensor or mechanism, so its waves cannot be "
            f"simulated. That is the case for {len(lacking)} of the {len(sources)} events "
            f"({listed(each.name for each in lacking)}). Add one to each, or invert for them with "
            'inversion.sources = ["moment"].'
        )
        if len(lacking) == len(sources):
            raise InputError(message)
        _log.warning(message)
    return [each for each in sources if not each.lacks_mechanism]
