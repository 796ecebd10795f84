"""A survey: sources, stations, wavelets and the time axis of the records."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seistomo._base.arguments import check_positive
from seistomo._base.errors import InputError, listed, suggestion
from seistomo._base.signals import Band, Times
from seistomo.model.model import Model, physics_of, water
from seistomo.survey.fibre import cable_gauges, check_gauges, with_gauges
from seistomo.survey.geometry import COMPONENTS, QUANTITIES, STRAINS, Channel, Gauge, Station
from seistomo.survey.shot import Shot
from seistomo.survey.source import Source
from seistomo.survey.source_wavelets import SourceWavelets, WaveletChoice
from seistomo.survey.wavelet import checked_band

_log = logging.getLogger(__name__)

_MOST_SAMPLES = 10_000_000

Spread = tuple[Station | Channel, ...]
"""The receivers that record one source."""


class Survey:
    """The sources and stations of an experiment, with its wavelets and its record length.

    A survey is independent of the model and of the simulation's grid. Positions are in metres, as
    (x, depth) or (x, y, depth), and need not lie on grid nodes.

    Parameters
    ----------
    sources : array_like of shape (n, 2) or (n, 3), or sequence of Source
        Plain positions become sources named S1, S2 and so on. Without `force` they are pressure
        sources in a fluid and explosions in a solid.
    stations : array_like of shape (m, 2) or (m, 3), or sequence of Station
        Plain positions become stations named R1, R2 and so on. If the stations move with the
        source, as a streamer does, give one such array or sequence for each source. A `Channel`
        may stand for a station, to record only that component.
    wavelet : Wavelet, sequence or mapping of Wavelet, "estimate" or None
        One wavelet for all the sources, or one for each, in their order or by name. With
        "estimate", an `Objective` fits each source's wavelet to its recordings. With None, each
        source has to bring its own.
    duration : float
        The length of the records in seconds. They have a sample at 0 and one at `duration`.
    sample_interval : float
        The records' sample interval in seconds. The solver chooses its own time step.
    components : str or sequence of str, optional
        What each station records, from E, N, Z (up), R, T and H (pressure). The default follows
        the model: H in a fluid, N for SH waves, E and Z in a 2-D solid, and E, N and Z in 3-D.
    quantity : str, optional
        "displacement", "velocity", "acceleration", "pressure", "strain" or "strain-rate". The
        default is pressure in a fluid and displacement in a solid. Geophones give velocity. With
        strain or strain rate, the stations are the channels of a fibre-optic cable (DAS), in their
        order along it, and have the one component F.
    gauge_length : float, optional
        The length of fibre over which each channel averages the strain, in metres.
    force : (float, float, float), optional
        East, north and up in N, for the sources that have no force or moment of their own.
    band : (float, float), optional
        The band in Hz in which synthetics have to be accurate. Higher frequencies are taken out of
        the wavelets. Earthquakes need it, because their spectra have no upper end.

    Attributes
    ----------
    sources : tuple of Source
        The sources, in the order of the data's first axis.
    stations : tuple of Station
        Every station, once.
    times : Times
        The time axis of the records. `times.values` is the array of times in seconds.

    Examples
    --------
    >>> from seistomo import Wavelet
    >>> stations = [(x, 0.0) for x in range(0, 50, 2)]
    >>> survey = Survey([(-5, 0), (55, 0)], stations, Wavelet.ricker(25), 0.5, 0.002)
    >>> survey
    <Survey: 2 sources, 25 stations, 251 samples of 0.002 s>
    """

    def __init__(
        self,
        sources: ArrayLike | Sequence[Source],
        stations: ArrayLike | Sequence[Station | Channel] | Sequence[Sequence[Station | Channel]],
        wavelet: WaveletChoice,
        duration: float,
        sample_interval: float,
        *,
        components: Sequence[str] | None = None,
        quantity: str | None = None,
        gauge_length: float | None = None,
        force: tuple[float, float, float] | None = None,
        band: Band | None = None,
    ):
        self.sources = _as_sources(sources, force)
        names = [source.name for source in self.sources]
        self._spreads = dict(zip(names, _as_spreads(stations, len(names)), strict=True))
        self.wavelets = SourceWavelets.from_choice(wavelet, self.sources)
        self.times = _time_axis(duration, sample_interval)
        self.components = None if components is None else checked_components(components)
        self.quantity = quantity
        self.band = checked_band(band)
        if quantity is not None and quantity not in QUANTITIES:
            raise InputError(f"`quantity` is {quantity!r}. {suggestion(quantity, QUANTITIES)}")
        check_gauge_length(gauge_length, quantity)
        self.gauge_length = gauge_length
        if gauge_length and components is None:
            self.components = ("F",)
        points: list[Source | Station] = [*self.sources, *self.stations]
        if len({len(each.position) for each in points}) > 1:
            raise InputError(
                "`sources` and `stations` mix 2-D and 3-D positions. Give all as (x, depth), or "
                "all as (x, y, depth)."
            )

    def __repr__(self) -> str:
        return (
            f"<Survey: {len(self.sources)} sources, {len(self.stations)} stations, "
            f"{self.times.count} samples of {self.times.interval:g} s>"
        )

    @property
    def stations(self) -> tuple[Station, ...]:
        """Every station, once."""
        spreads = {id(spread): spread for spread in self._spreads.values()}.values()
        return tuple(dict.fromkeys(_station(each) for spread in spreads for each in spread))

    def select(self, sources: Iterable[int | str]) -> Survey:
        """Return the survey of some of the sources, such as a mini-batch.

        Parameters
        ----------
        sources : iterable of int or str
            The sources, by index or by name.

        Returns
        -------
        Survey
            The same survey with only those sources, in that order.
        """
        subset = copy(self)
        subset.sources = _as_sources([self.source(each) for each in sources], None)
        subset._spreads = {each.name: self._spreads[each.name] for each in subset.sources}
        return subset

    def source(self, key: int | str) -> Source:
        """Return one source.

        Parameters
        ----------
        key : int or str
            Its index or its name.

        Returns
        -------
        Source
            The source.
        """
        return self.sources[index_of(key, list(self._spreads))]


def with_sources(survey: Survey, sources: Iterable[Source]) -> Survey:
    """Return a survey in which some sources have replaced those of the same names."""
    new, updated = {source.name: source for source in sources}, copy(survey)
    updated.sources = tuple(new.get(source.name, source) for source in survey.sources)
    return updated


def stations_of(survey: Survey, source: Source) -> list[Station]:
    """Return the stations that record one source of a survey."""
    return list(dict.fromkeys(map(_station, survey._spreads[source.name])))


def channels_of(survey: Survey, source: Source, components: Sequence[str]) -> list[Channel]:
    """Return the channels that record a source, where each station has those components."""
    channels = []
    for each in survey._spreads[source.name]:
        channels += [each] if isinstance(each, Channel) else [Channel(each, c) for c in components]
    return channels


def gauges_in(survey: Survey, model: Model) -> dict[Station, Gauge]:
    """Return the gauge of each station of a fibre survey. A channel's own takes precedence."""
    if not survey.gauge_length:
        return {}
    spreads = {id(spread): spread for spread in survey._spreads.values()}.values()
    channels = (each for spread in spreads for each in spread if isinstance(each, Channel))
    gauges = {each.station: each.gauge for each in channels if each.gauge}
    if len(gauges) < len(survey.stations):
        cables = (list(map(_station, spread)) for spread in spreads)
        gauges = cable_gauges(cables, survey.gauge_length, model) | gauges
    check_gauges(gauges, model)
    return gauges


def shots_in(survey: Survey, model: Model) -> list[Shot]:
    """Return what has to be simulated for each source, with the defaults of a model's physics."""
    components = resolve_components(model, survey.components, survey.quantity)
    quantity = resolve_quantity(model, survey.quantity, components)
    if survey.wavelets.are_time_functions and not survey.band:
        raise InputError(
            "An earthquake or an impulse holds all frequencies. Say which to simulate, with the "
            "survey's `band`."
        )
    shots, limited, gauges = [], {}, gauges_in(survey, model)
    for source in survey.sources:
        if (wavelet := survey.wavelets.of(source)) is None:
            raise InputError(
                'The survey\'s `wavelet` is "estimate", which only an Objective can do, from its '
                "data. To simulate, give a wavelet such as Wavelet.ricker(10)."
            )
        if wavelet not in limited:
            limited[wavelet] = wavelet.limited_to(survey.band) if survey.band else wavelet
        channels = channels_of(survey, source, components)
        recorded = resolve_components(model, [each.component for each in channels])
        _check_fibre_components(quantity, recorded)
        channels = with_gauges(channels, gauges)
        shots.append(
            Shot(source, limited[wavelet], channels, survey.times, quantity, band=survey.band)
        )
    return shots


def resolve_components(
    model: Model, components: Sequence[str] | None, quantity: str | None = None
) -> list[str]:
    """Return the components that were asked for, if the model gives them, or else its default."""
    physics, dimensions = physics_of(model), len(model.shape)
    needs_water = quantity == "pressure" or "H" in (components or ())
    possible = physics.possible_components(dimensions, needs_water and bool(water(model).any()))
    default = "H" if quantity == "pressure" and "H" in possible else physics.components(dimensions)
    if quantity in STRAINS and "F" not in possible:
        reason = (
            "has only pressure" if physics.is_fluid else "moves across it, without stretching it"
        )
        raise InputError(
            f"Fibre records the strain along its cable, but the {physics.name} physics {reason}. "
            "Use an elastic model, or another `quantity`."
        )
    chosen = list(dict.fromkeys(components or ("F" if quantity in STRAINS else default)))
    if impossible := [each for each in chosen if each not in possible]:
        raise InputError(
            f"The {physics.name} physics has no component {listed(impossible)} in {dimensions}-D. "
            f"Choose `components` from {listed(possible)}."
        )
    if model.earth == "sphere" and not physics.is_fluid and set(chosen) & set("HF"):
        raise InputError(
            "A spherical elastic model has neither hydrophones nor fibre. Choose `components` from "
            "E, N, Z, R and T, or use a flat model."
        )
    return chosen


def resolve_quantity(model: Model, quantity: str | None, components: Sequence[str]) -> str:
    """Return the quantity that was asked for, if the model gives it, or else its default."""
    physics = physics_of(model)
    quantity = quantity or physics.quantities[0]
    if quantity not in physics.quantities and (quantity, set(components)) != ("pressure", {"H"}):
        choices = " or ".join(f'"{each}"' for each in physics.quantities)
        raise InputError(
            f"The {physics.name} physics does not give {quantity}. Set `quantity` to {choices}."
        )
    _check_fibre_components(quantity, components)
    return quantity


def check_gauge_length(gauge_length: float | None, quantity: str | None) -> None:
    """Refuse strain without a gauge length, and a gauge length without strain."""
    check_positive("gauge_length", gauge_length, "metres")
    if quantity in STRAINS and gauge_length is None:
        raise InputError(
            f'`quantity` is "{quantity}", which fibre averages over a gauge. Give the '
            "interrogator's `gauge_length`, in metres."
        )
    if gauge_length and quantity not in STRAINS:
        raise InputError(
            '`gauge_length` is only for fibre. Set `quantity` to "strain" or "strain-rate", or '
            "leave it out."
        )


def checked_components(components: Sequence[str]) -> tuple[str, ...]:
    """Return the components as single capital letters, each once."""
    letters = tuple(dict.fromkeys(str(each).upper() for each in components))
    if not letters or not set(letters) <= set(COMPONENTS):
        raise InputError(f"`components` is {components!r}. Choose from {listed(COMPONENTS)}.")
    return letters


def index_of(key: int | str, names: Sequence[str]) -> int:
    """Return the index of a source that is given by index or by name."""
    if isinstance(key, str):
        if key not in names:
            raise InputError(f"There is no source {key}. {suggestion(key, names)}")
        return names.index(key)
    if not -len(names) <= key < len(names):
        raise InputError(f"There is no source {key}. Give an index from 0 to {len(names) - 1}.")
    return int(key) % len(names)


def _check_fibre_components(quantity: str, components: Sequence[str]) -> None:
    """Refuse strain on any component but F, and any other quantity on F."""
    if quantity in STRAINS and (others := [each for each in components if each != "F"]):
        raise InputError(
            f"Fibre records {quantity} along its cable, as the component F, and has no "
            f"{listed(others)}. Leave out `components`."
        )
    if quantity not in STRAINS and "F" in components:
        raise InputError(
            f"The component F is that of fibre, which does not record {quantity}. Set `quantity` "
            'to "strain" or "strain-rate", and give `gauge_length`.'
        )


def _station(receiver: Station | Channel) -> Station:
    return receiver.station if isinstance(receiver, Channel) else receiver


def _as_sources(given: Any, force: tuple[float, float, float] | None) -> tuple[Source, ...]:
    sources = [
        each if isinstance(each, Source) else Source(f"S{number}", each)
        for number, each in enumerate(_rows(given, "sources"), 1)
    ]
    _refuse_repeats([each.name for each in sources], "sources")
    if force is None:
        return tuple(sources)
    return tuple(s if s.force or s.moment else replace(s, force=force) for s in sources)


def _as_spreads(given: Any, sources: int) -> list[Spread]:
    """Return the receivers of each source. Sources that share them share one tuple."""
    rows = _rows(given, "stations")
    first = rows[0]
    is_one_spread = isinstance(first, Station | Channel) or np.isscalar(next(iter(first), 0))
    if is_one_spread:
        return [_as_spread(rows)] * sources
    if len(rows) != sources:
        raise InputError(
            f"`stations` holds {len(rows)} spreads for {sources} sources. Give one array of "
            "positions for all the sources, or one for each."
        )
    distinct = {id(row): row for row in rows}
    spreads = {key: _as_spread(_rows(row, "stations")) for key, row in distinct.items()}
    return [spreads[id(row)] for row in rows]


def _as_spread(rows: Sequence[Any]) -> Spread:
    spread = tuple(
        each if isinstance(each, Station | Channel) else Station(f"R{number}", each)
        for number, each in enumerate(rows, 1)
    )
    _refuse_repeats([each.name for each in spread if isinstance(each, Station)], "stations")
    return spread


def _rows(given: Any, argument: str) -> list[Any]:
    """Return the items of a list or the rows of an array, none of which may be a bare number."""
    given = np.asarray(given) if hasattr(given, "__array__") else given
    rows = list(given) if np.iterable(given) else []
    if not rows or any(map(np.isscalar, rows)):
        raise InputError(
            f"`{argument}` must list one or more positions, as an array [n, (x, depth)] or "
            "[n, (x, y, depth)]. Write a single one as [(x, depth)]."
        )
    return rows


def _refuse_repeats(names: Sequence[str], argument: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"`{argument}` holds {listed(repeated)} twice. Give each its own name.")


def _time_axis(duration: float, interval: float) -> Times:
    if not (0 < interval <= duration < inf and duration / interval < _MOST_SAMPLES):
        raise InputError(
            f"{duration:g} s at {interval:g} s a sample is not 2 to {_MOST_SAMPLES:,} samples. "
            "Give `duration` and `sample_interval` in seconds."
        )
    times = Times.spanning(0, duration, interval)
    if times.end > duration + 1e-3 * interval:
        _log.warning(f"`duration` falls between samples: synthetics end at {times.end:g} s.")
    return times
