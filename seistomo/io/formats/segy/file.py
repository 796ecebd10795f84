"""A SEG-Y or SU file whose headers have been scanned, so that any of its traces can be read."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.formats.segy import fields
from seistomo.io.formats.segy.conventions import SegyConventions, moved_fields
from seistomo.io.formats.segy.geometry import HeaderGeometry, Values
from seistomo.io.formats.segy.layout import (
    COUNT,
    DATA,
    NUMBER,
    Layout,
    read_headers,
    read_layout,
)
from seistomo.io.formats.segy.samples import FLOATS, SAMPLE_BYTES, decode
from seistomo.io.recording import Recording, blank_samples

_log = logging.getLogger(__name__)

_TRACES_AT_A_TIME = 50_000
_CODES = "trace_code", "coordinate_units", "coordinate_scalar", "elevation_scalar"
_SHOT_FIELDS = "record", "source_x", "source_y", "source_depth"


@dataclass(frozen=True, eq=False)
class Scan:
    """What one pass over a file's trace headers finds."""

    file: SegyFile
    table: np.ndarray
    """The trace table, whose columns `layout` names."""
    shots: np.ndarray
    """For each trace, the index of its shot among `names`."""
    names: list[str]
    is_live: np.ndarray
    outline: np.ndarray
    """The rows of the traces that have the least or the greatest value of some header field."""
    stations: np.ndarray
    """A number for each distinct place of a receiver, by which they can be counted."""

    def recordings(self, rows: np.ndarray, with_samples: bool = True) -> list[Recording]:
        """Read the traces of some ascending rows."""
        names = [self.names[shot] for shot in self.shots[rows].tolist()]
        return self.file.recordings(self.table[rows], names, with_samples)


@dataclass(frozen=True, eq=False)
class SegyFile:
    """A file, with all that has to be decided for the whole of it. It holds no traces."""

    path: Path
    layout: Layout
    given: SegyConventions
    geometry: HeaderGeometry
    has_several_shots: bool

    def recordings(
        self, table: np.ndarray, shots: list[str], with_samples: bool = True
    ) -> list[Recording]:
        """Read the traces of some rows of the trace table, given the name of each one's shot."""
        layout, geometry = self.layout, self.geometry
        values = header_values(self.path, layout, self.given, table)
        sources, stations, ground = geometry.positions(values)
        has_offsets = geometry.coordinates == "offsets"
        # A weighting factor N means that one count of an integer format is 2^-N volts.
        weights = 0.5 ** (
            values["weighting_factor"].clip(0, 64) * (layout.sample_format not in FLOATS)
        )
        factors, units = _transduction(values)
        components = fields.COMPONENTS | dict(self.given.components)
        not_seismic = _not_seismic(layout, self.given)
        is_reversed = self.given.polarity == -1 if self.given.polarity else layout.is_reversed
        convention = f"{'SU' if layout.is_su else 'SEG-Y'}: {geometry.description}."
        columns = {name: each.tolist() for name, each in values.items()}
        columns |= {"gain": (weights * factors).tolist(), "factor": factors.tolist()}
        seas = (geometry.metres * abs(values[n]) for n in ("source_water_depth", "water_depth"))
        water_depths = list(zip(*(each.tolist() for each in seas), strict=True))
        traces = read_samples(self.path, layout, table) if with_samples else None
        found = []
        for n, (number, count) in enumerate(table[:, [NUMBER, COUNT]].tolist()):
            code, quantity = columns["trace_code"][n], fields.QUANTITIES.get(units[n], "")
            component = components.get(code, "H" if quantity == "pressure" else "")
            kind, station = not_seismic.get(code), columns["station_number"][n]
            recording = Recording(
                self.path,
                number,
                next(traces) * columns["gain"][n] if traces else blank_samples(count),
                self.given.sample_interval or columns["sample_interval"][n] / 1e6,
                delay=columns["delay"][n] / 1e3,
                source=shots[n],
                source_position=sources[n] if geometry.has_sources else None,
                station_position=stations[n] if geometry.has_stations else None,
                elevations=ground[n] if not geometry.problem else None,
                water_depths=water_depths[n],
                no_position_reason=geometry.problem or "its headers hold no positions",
                channel=int(columns["channel"][n]) or None,
                component=component,
                gain=columns["gain"][n],
                is_reversed=is_reversed and component in ("", "Z", "H"),
                defect=f"its header marks it as {kind}" if kind else "",
                record=f"{columns['record'][n]:.0f}",
                shares_file=self.has_several_shots,
                station_number=f"{station:.10g}" if station else "",
                offset=(geometry.metres * columns["offset"][n], sources[n][2], stations[n][2])
                if has_offsets
                else None,
                is_geographic=geometry.is_geographic,
                quantity=quantity,
                calibration=columns["factor"][n],
                convention=convention,
                doubt=geometry.doubt,
            )
            found.append(recording)
        return found


def scan(path: Path, is_su: bool, given: SegyConventions) -> Scan:
    """Read all of a file's trace headers once, and keep about 50 bytes for each trace."""
    layout, table = read_layout(path, is_su, given)
    if not len(table):
        raise InputError(f"{path} holds no traces. Leave it out of data.files.")
    is_live, extremes = np.empty(len(table), bool), []
    run_starts, run_keys, places = [], [], []
    for first in range(0, len(table), _TRACES_AT_A_TIME):
        part = slice(first, first + _TRACES_AT_A_TIME)
        values = header_values(path, layout, given, table[part])
        is_live[part] = ~np.isin(values["trace_code"], list(_not_seismic(layout, given)))
        extremes.append(first + _extreme_rows(values))
        keys = np.column_stack([values[name] for name in _SHOT_FIELDS])
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        run_starts.append(first + starts)
        run_keys.append(keys[starts])
        x, y, z = (values[f"station_{axis}"] for axis in ("x", "y", "elevation"))
        places.append(np.unique(x + np.pi * y + np.sqrt(7) * z + np.sqrt(2) * values["trace_code"]))
    outline = np.concatenate(extremes)
    outline = outline[_extreme_rows(header_values(path, layout, given, table[outline]))]
    values = header_values(path, layout, given, table[outline])
    geometry = HeaderGeometry.detect(values, len(table), layout.is_in_feet, given)
    stated = values["sample_interval"]
    if (
        layout.interval
        and not given.sample_interval
        and not np.isclose(stated, layout.interval).any()
    ):
        _log.warning(
            f"{path}: the binary header gives {layout.interval:g} microseconds between samples, "
            f"and the traces give {stated[0]:g}, which is used. See "
            "`SegyConventions.sample_interval`."
        )
    of_run, names = _shot_names(path, np.concatenate(run_keys))
    shots = np.repeat(of_run, np.diff(np.r_[*run_starts, len(table)]).astype(int))
    file = SegyFile(path, layout, given, geometry, len(names) > 1)
    return Scan(file, table, shots, names, is_live, outline, np.unique(np.concatenate(places)))


def header_values(path: Path, layout: Layout, given: SegyConventions, table: np.ndarray) -> Values:
    """Return the header fields of some traces, with their scalars and any overrides applied."""
    headers, moved = read_headers(path, layout, table), moved_fields(given)
    unread = fields.SINCE_REVISION_1 * (layout.revision == 0) + ("time_scalar",) * layout.is_su
    places = {n: f if f.byte and n not in unread else None for n, f in fields.FIELDS.items()}
    values = {
        name: field.read(headers, layout.order) if field else np.zeros(len(table))
        for name, field in (places | moved).items()
    }
    # Before revision 1 the time scalar's bytes were free for any use.
    values["time_scalar"] *= np.isin(abs(values["time_scalar"]), fields.SCALARS)
    for name in set(fields.SCALED_BY.values()):
        if (scalar := getattr(given, name)) is not None:
            values[name] = np.full(len(table), float(scalar))
    for name, scalar in fields.SCALED_BY.items():
        values[name] = values[name] * np.maximum(values[scalar], 1) / np.maximum(-values[scalar], 1)
    # The binary header's interval serves the traces that state none, or state it rounded.
    stated = values["sample_interval"]
    is_rounded = (abs(stated - layout.interval) < 1) | ((layout.interval > 2**16) & (stated > 0))
    values["sample_interval"] = np.where((stated == 0) | is_rounded, layout.interval, stated)
    if layout.extensions:
        # Writers of revision 2 name each header. Another in this place is a maker's own.
        names = np.ascontiguousarray(headers[:, -8:]).view("S8").ravel()
        is_standard = np.isin(names, [b"SEG00001", "SEG00001".encode("cp037"), b""])
        for name, field in fields.EXTENSION_FIELDS.items():
            precise = field.read(headers, layout.order) * (is_standard & (name not in moved))
            values[name] = np.where(precise, precise, values[name])
    return values


def read_samples(path: Path, layout: Layout, table: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the stored numbers of each of some traces, as float64."""
    with path.open("rb") as file:
        for offset, count in table[:, [DATA, COUNT]].tolist():
            file.seek(offset)
            raw = file.read(count * SAMPLE_BYTES[layout.sample_format])
            yield decode(raw, layout.sample_format, layout.order)


def _not_seismic(layout: Layout, given: SegyConventions) -> dict[int, str]:
    """Return what the traces of each identification code are, if they are no seismograms."""
    kinds = fields.NOT_SEISMIC | (
        fields.NOT_SEISMIC_SINCE_REVISION_2 if layout.revision == 2 else {}
    )
    return {code: kind for code, kind in kinds.items() if code not in given.components}


def _transduction(values: Values) -> tuple[np.ndarray, list[int]]:
    """Return the factor that turns each trace into an SI unit, if any, and its unit's code."""
    mantissa, exponent = values["transduction_mantissa"], values["transduction_exponent"]
    converts = np.isin(values["transduction_unit"], list(fields.QUANTITIES)) & (mantissa != 0)
    converts &= abs(exponent) <= 30
    factors = np.where(converts, mantissa * 10 ** exponent.clip(-30, 30), 1.0)
    return factors, np.where(converts, values["transduction_unit"], values["value_unit"]).tolist()


def _extreme_rows(values: Values) -> np.ndarray:
    """Return the rows with each field's least and greatest values, and with each distinct code."""
    rows = [find(each) for each in values.values() for find in (np.argmin, np.argmax)]
    for name in _CODES:
        if np.ptp(values[name]):
            rows += np.unique(values[name], return_index=True)[1][:50].tolist()
    return np.unique(rows)


def _shot_names(path: Path, keys: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Number the shots of some rows of `_SHOT_FIELDS` in the order first seen, and name them.

    A shot is a field record or, if that number never changes, a source position.
    """
    is_by_record = np.ptp(keys[:, 0]) > 0
    telling = keys[:, :1] if is_by_record else keys
    _, firsts, inverse = np.unique(telling, axis=0, return_index=True, return_inverse=True)
    shots = np.argsort(np.argsort(firsts))[inverse.ravel()]
    if is_by_record or len(firsts) == 1:
        return shots, [f"{record:.0f}" for record in keys[np.sort(firsts), 0]]
    return shots, [f"{path.stem}-{number}" for number in range(1, len(firsts) + 1)]
