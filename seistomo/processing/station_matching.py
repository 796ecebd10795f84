"""Which station each recording of a shot belongs to."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import takewhile
from typing import cast

import numpy as np

from seistomo._base.errors import InputError, listed, suggestion
from seistomo.io.formats.mseed import row_codes, station_codes
from seistomo.io.recording import Recording
from seistomo.processing.known_geometry import KnownGeometry, Neighbours
from seistomo.processing.source_matching import ROUNDED_DEGREES
from seistomo.survey.geometry import Station
from seistomo.survey.source import Position, Source

_log = logging.getLogger(__name__)

_BY_POSITION = "by their headers' positions"

Found = Station | str
"""A recording's station, or else the reason why it has none."""


class StationsFromHeaders:
    """Makes stations of the positions in headers, and each of them only once."""

    rule = ""

    def __init__(self, recordings: Sequence[Recording], dimensions: int):
        self._dimensions = dimensions
        self._stations: dict[object, Station] = {}
        places = defaultdict(set)
        for each in (each for each in recordings if each.station):
            places[each.station].add(each.station_position)
        self._shared_codes = {code for code, found in places.items() if len(found) > 1}

    def of(self, source: Source, recordings: Sequence[Recording]) -> list[Found]:
        """Return the station of each of one shot's recordings."""
        _check_signed_offsets([each for each in recordings if not each.defect])
        return [each.defect or self._station(source, each) for each in recordings]

    def _station(self, source: Source, recording: Recording) -> Station:
        """Return the station at a header's position. Without a name it is called as in "12.5@3"."""
        position, name = recording.station_position, recording.station
        if position is None and recording.offset and self._dimensions == 2:
            position = round(source.position[0] + recording.offset[0], 6), recording.offset[2]
        if position is None:
            reason = recording.no_position_reason
            if recording.offset:
                reason = "its headers give only an offset, and the model is 3-D"
            raise InputError(
                f"{recording.origin}: the station cannot be placed, as {reason}. Give a table in "
                "survey.stations."
            )
        if (name, position) not in self._stations:
            *horizontal, depth = position
            place = ",".join(f"{v:.10g}" for v in horizontal) + (f"@{depth:.10g}" if depth else "")
            label = f"{name} {place}" if name in self._shared_codes else name or place
            self._stations[name, position] = Station(
                label, position, recording.origin, recording.north, centre=recording.centre
            )
        return self._stations[name, position]


def _check_signed_offsets(live: Sequence[Recording]) -> None:
    """Refuse offsets without a sign that fall and then rise, as those of a split spread do."""
    if not live or any(each.station_position or not each.offset for each in live):
        return
    offsets = [
        each.offset[0] for each in live if each.offset and each.component == live[0].component
    ]
    if 0 <= min(offsets) < min(offsets[0], offsets[-1]):
        raise InputError(
            f"{live[0].path}: the offsets fall and then rise, and have no sign to say on which "
            "side of the shot each station lies. Give a table in survey.stations."
        )


class StationTable:
    """A list of stations, in which to look up recordings."""

    def __init__(self, stations: Sequence[Station], geometry: KnownGeometry):
        self._stations, self._geometry = stations, geometry
        self.rule = ""
        """How the latest shot's traces were matched, as a phrase such as "by name"."""
        self._header_positions: dict[int, Position] = {}
        self._rows = {each.name.casefold(): row for row, each in enumerate(stations)}
        self._networks: dict[tuple[Source, str], str] = {}

    def of(self, source: Source, recordings: Sequence[Recording]) -> list[Found]:
        """Return the station of each of one shot's recordings."""
        live = [each for each in recordings if not each.defect]
        found: Sequence[Found]
        if all(each.station for each in live):
            self.rule = "by name"
            found = [self._by_name(source, each) for each in live]
        elif all(each.is_geographic and each.station_position for each in live) and len(live) == 1:
            self.rule = _BY_POSITION
            row = self._neighbours.beside(live[0].station_position, ROUNDED_DEGREES)
            found = [self._absent if row is None else self._stations[row]]
        else:
            rows, self.rule = self._rows_of_unnamed(source, recordings, live)
            found = [self._stations[row] for row in rows]
        of_live = dict(zip(live, found, strict=True))
        return [each.defect or of_live[each] for each in recordings]

    @property
    def _absent(self) -> str:
        return f"its station is not in the {self._geometry.station_list}"

    def _by_name(self, source: Source, recording: Recording) -> Found:
        """Look up a trace by its SEED identifier, its station's name or that name's short code."""
        if self._geometry.sites and recording.code:
            known = self._geometry.sites.stations(recording.code, source.time or recording.start)
            if len(known) > 1:
                return f"its codes and time do not tell {listed(s.name for s in known)} apart"
            if known:
                row = self._rows.get(known[0].name.casefold())
                return "its station is outside the model" if row is None else self._stations[row]
        network, _, location, _ = (recording.code.casefold().split(".") + [""] * 3)[:4]
        name = recording.station.casefold()
        for key in f"{network}.{name}.{location}", f"{network}.{name}", f"{name}.{location}":
            if recording.code and key in self._rows:
                return self._stations[self._rows[key]]
        if (row := self._rows.get(name, self._codes.get(name))) is None:
            row = self._by_row_code(recording)
        if row is None:
            is_known = recording.station in self._geometry.outside
            return "its station is outside the model" if is_known else self._absent
        if (first := self._networks.setdefault((source, name), network)) != network and first:
            self._refuse_two_networks(recording, first)
        return self._stations[row]

    def _refuse_two_networks(self, recording: Recording, first: str) -> None:
        name, second = recording.station, recording.code.partition(".")[0]
        if second and "sy" not in (first, second.casefold()):
            raise InputError(
                f"{recording.path}: the networks {first.upper()} and {second} both have a station "
                f"{name}, and the table has one. Name its rows {first.upper()}.{name} and "
                f"{second}.{name}."
            )

    def _by_row_code(self, recording: Recording) -> int | None:
        """Look up the code that an older file has for a long name."""
        if (row := self._row_codes.get(recording.station.upper())) is not None:
            _log.warning(
                "Codes such as X0001 count the rows of the station table. Keep its rows in the "
                "order that they had when the files were written."
            )
        return row

    def _rows_of_unnamed(
        self, source: Source, recordings: Sequence[Recording], live: Sequence[Recording]
    ) -> tuple[list[int], str]:
        """Return the row of each live trace that names no station, and the rule that gave them."""
        if first := self._geometry.first_stations.get(source.name):
            return self._rolled(source, first, live), "from each source's first station on"
        by_headers = self._by_headers(source, live)
        for counted in (recordings, live):
            if set(Counter(each.component for each in counted).values()) == {len(self._stations)}:
                places = _places_in_channel_order(counted)
                rows = [places[each] for each in live]
                if (by_headers and by_headers[0] != rows) or self._has_moved(rows, live):
                    _log.warning(
                        "The station table has a row for each channel, and is followed in that "
                        "order. But the headers give another order, or a spread that moves. If "
                        "they are right, reorder the table, or list every station in it."
                    )
                return rows, "in channel order"
        if by_headers and by_headers[1] == _BY_POSITION:
            self._warn_of_stale_headers(source, live[0])
        return by_headers or (self._by_channel_number(live), "by channel number")

    def _by_headers(
        self, source: Source, live: Sequence[Recording]
    ) -> tuple[list[int], str] | None:
        """Return the rows that the headers single out and the rule that does so, if any does."""
        pegs = live if self._geometry.has_peg_numbers else ()
        positions = [each.station_position for each in live]
        for rule, rows in (
            ("by station number", (self._rows.get(r.station_number.casefold()) for r in pegs)),
            (_BY_POSITION, (next(iter(self._neighbours.at(each)), None) for each in positions)),
            (_BY_POSITION, map(self._neighbours.beside, positions)),
            ("by offset", (self._by_offset(source, each) for each in live)),
        ):
            found = cast(list[int], list(takewhile(lambda row: row is not None, rows)))
            if len(found) == len(live) and _are_distinct(found, live):
                return found, rule
        return None

    def _has_moved(self, rows: Sequence[int], live: Sequence[Recording]) -> bool:
        """Return whether the headers put a row's channel elsewhere than an earlier shot's did."""
        if not all(positions := [each.station_position or () for each in live]):
            return False
        before = [
            self._header_positions.setdefault(*pair) for pair in zip(rows, positions, strict=True)
        ]
        extent = np.ptp(positions, axis=0).max()
        return bool(extent and np.abs(np.subtract(positions, before)).max() > extent / len(rows))

    def _warn_of_stale_headers(self, source: Source, first: Recording) -> None:
        """Warn if stations go by headers that the sources table has had to correct."""
        if first.source_position and self._neighbours.are_apart(
            first.source_position, source.position
        ):
            _log.warning(
                "The stations are matched by the positions in the headers, although the sources "
                "table contradicts those headers. If they were not updated as the spread moved, "
                "give each source a first_station."
            )

    def _by_offset(self, source: Source, recording: Recording) -> int | None:
        if not recording.offset or len(source.position) == 3:
            return None
        along, _, depth = recording.offset
        return self._neighbours.beside((source.position[0] + along, depth))

    def _rolled(self, source: Source, first: str, live: Sequence[Recording]) -> list[int]:
        """Return the rows from a shot's first station on. A missing channel skips its row."""
        if (start := self._rows.get(first.casefold())) is None:
            raise InputError(
                f"{source.origin or '`first_stations`'}: the first station of {source.name} is "
                f"{first}, which the table lacks. "
                f"{suggestion(first, (each.name for each in self._stations))}"
            )
        places = {each: (each.channel or each.number) - 1 for each in live}
        if len({each.component for each in live}) > 1 or not all(r.channel for r in live):
            places = _places_in_channel_order(live)
        rows = [start + places[each] for each in live]
        if not 0 <= min(rows) <= max(rows) < len(self._stations):
            raise InputError(
                f"{live[0].path}: from station {first} on, its channels need {max(rows) + 1} rows, "
                f"and the station table has {len(self._stations)}. Correct the first station of "
                f"{source.name}, or add the rows."
            )
        return rows

    def _by_channel_number(self, live: Sequence[Recording]) -> list[int]:
        """Take channel n for row n, but only if the channels leave the spread no room to roll."""
        numbers, count = [each.channel or 0 for each in live], len(self._stations)
        fit = len(set(numbers)) == len(numbers) and 1 <= min(numbers) <= max(numbers) <= count
        if not fit or (self._geometry.highest_channel or 0) < count - 1:
            raise InputError(
                f"{live[0].path} has {len(live)} traces to a shot, which name no station, and the "
                f"station table has {count} rows ({listed(s.name for s in self._stations)}). Give "
                "one row for each channel, in order. For a spread that moves, give each source a "
                "first_station in its table, or give a table by trace in data.geometry."
            )
        _log.warning(
            f"{live[0].path} has fewer traces than there are stations. Channel n is taken to be "
            "row n."
        )
        return [number - 1 for number in numbers]

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours([station.position for station in self._stations])

    @cached_property
    def _codes(self) -> dict[str, int]:
        codes = station_codes(station.name for station in self._stations)
        return {code.casefold(): self._rows[name.casefold()] for name, code in codes.items()}

    @cached_property
    def _row_codes(self) -> dict[str, int]:
        codes = row_codes(station.name for station in self._stations)
        return {code: self._rows[name.casefold()] for name, code in codes.items()}


def _places_in_channel_order(recordings: Sequence[Recording]) -> dict[Recording, int]:
    """Return each recording's place, from 0, among those of its component."""
    counts: Counter[str] = Counter()
    places = {}
    for each in sorted(recordings, key=lambda each: each.channel or 0):
        places[each] = counts[each.component]
        counts[each.component] += 1
    return places


def _are_distinct(rows: Sequence[int], live: Sequence[Recording]) -> bool:
    """Return whether traces share a row only where their headers put them in the same place."""
    places = {(row, r.station_position, r.offset) for row, r in zip(rows, live, strict=True)}
    return len(places) == len(set(rows)) and (len(set(rows)) > 1 or len(live) <= 4)
