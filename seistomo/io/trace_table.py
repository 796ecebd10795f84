"""A table that says of each trace which source and which station it belongs to."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from seistomo._base.errors import InputError, listed
from seistomo.io.frame import Frame
from seistomo.io.recording import Recording
from seistomo.io.sps import Relation, read_relations, sps_kind
from seistomo.io.table_cells import LENGTH
from seistomo.io.tables import Columns, Row, read_table
from seistomo.survey.geometry import COMPONENTS

_COLUMNS: Columns = {
    **dict.fromkeys(("file", "source", "station", "component")),
    **{name: {} for name in ("record", "channel", "trace")},
    **{f"{end}_{axis}": LENGTH for end in ("source", "station") for axis in ("x", "y", "depth")},
}

_Shot = tuple[str, str]
"""The name of a file and a field record number, either of which may be empty to match all."""

_Entries = Mapping[int, Mapping[str, Any]] | Sequence[Relation]


@dataclass(frozen=True, eq=False)
class TraceTable:
    """The header values of traces, as a CSV table or an SPS relation file gives them."""

    path: Path
    shots: Mapping[_Shot, _Entries]
    is_by_channel: bool
    """Whether the traces are known by their channel numbers, or by their places in their files."""

    def applied(self, recording: Recording) -> Recording:
        """Return a recording with the table's values in place of its header's."""
        number = recording.channel or recording.number if self.is_by_channel else recording.number
        for shot in _keys(recording):
            if values := _values(self.shots.get(shot, ()), number):
                return replace(recording, **values)
        return replace(recording, defect=recording.defect or f"{self.path.name} has no row for it")

    def only_for(self, recordings: Iterable[Recording]) -> "TraceTable":
        """Return the part of the table that concerns the shots of some recordings."""
        keys = {key for each in recordings for key in _keys(each)}
        return replace(self, shots={key: self.shots[key] for key in keys if key in self.shots})


def read_trace_table(path: Path, frame: Frame) -> TraceTable:
    """Read a table by trace, or an SPS relation file."""
    if sps_kind(path) == "X":
        relations = defaultdict(list)
        for each in read_relations(path):
            relations["", each.record].append(each)
        return TraceTable(path, dict(relations), is_by_channel=True)
    rows = read_table(path, _COLUMNS, ["channel or trace", "station or station_x"])
    column = "trace" if any("trace" in row for row in rows) else "channel"
    x, y = ([row.number(f"station_{axis}", 0) for row in rows] for axis in "xy")
    if not frame.holds(x, y):
        raise InputError(f"{path}: station_y varies, and the model is 2-D. Set survey.line.")
    shots: dict[_Shot, dict[int, dict[str, Any]]] = defaultdict(dict)
    for row in rows:
        file = Path(row.text("file").replace("\\", "/")).name.casefold() if "file" in row else ""
        entries = shots[file, str(_whole(row, "record")) if "record" in row else ""]
        if (number := _whole(row, column)) in entries:
            raise InputError(
                f"{row.origin}: {column} {number} is listed twice. Remove one, or tell them apart "
                "by their file or their record."
            )
        entries[number] = _row_values(row, frame)
    return TraceTable(path, dict(shots), column == "channel")


def _whole(row: Row, column: str) -> int:
    if (number := row.number(column)) % 1:
        raise InputError(f"{row.origin}: {column} is {number:g}. Give a whole number.")
    return int(number)


def _row_values(row: Row, frame: Frame) -> dict[str, Any]:
    """Return the attributes of a `Recording` that a row gives."""
    values: dict[str, Any] = {"is_listed": "source" in row or "source_x" in row}
    for end in "source", "station":
        if end in row:
            values[end] = row.text(end)
        if f"{end}_x" in row:
            y = row.number(f"{end}_y", None if frame.dimensions == 3 or frame.line else 0)
            x, depth = row.number(f"{end}_x"), row.number(f"{end}_depth", 0)
            values[f"{end}_position"] = frame.position(x, y, depth)
    if "station" not in values and "station_position" not in values:
        raise InputError(f"{row.origin} has neither station nor station_x. Fill one in.")
    if "component" in row:
        values["component"] = row.text("component").upper()
        if values["component"] not in tuple(COMPONENTS):
            raise InputError(
                f"{row.origin}: the component is {row.text('component')!r}. Use one of "
                f"{listed(COMPONENTS)}."
            )
    return values


def _keys(recording: Recording) -> list[_Shot]:
    """Return the shots of a table that could hold a recording, the most specific first.

    A seismograph that writes a file for each shot numbers its records by the files' names.
    """
    path = recording.path
    is_numbered = recording.from_seismograph and path.stem.isdecimal()
    records = [path.stem.lstrip("0") or "0"] * is_numbered + [recording.record, ""]
    return [(file, r) for file in (path.name.casefold(), path.stem.casefold(), "") for r in records]


def _values(entries: _Entries, number: int) -> Mapping[str, Any] | None:
    if isinstance(entries, Mapping):
        return entries.get(number)
    for relation in entries:
        if station := relation.station(number):
            return {"source": relation.source, "station": station, "is_listed": True}
    return None
