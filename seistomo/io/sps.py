"""The SEG's SPS files of revisions 0 and 2.1: source points, receiver points and their relation."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from seistomo._base.errors import InputError
from seistomo.io.table_cells import LENGTH
from seistomo.io.tables import Row
from seistomo.io.text import read_start, read_text

# The first and the last column of each field, counted from 1, by revision.
_POINT_FIELDS = {
    0: {"line": (2, 17), "point": (18, 25), "index": (26, 26), "depth": (33, 36)},
    2: {"line": (2, 11), "point": (12, 21), "index": (24, 24), "depth": (31, 34)},
}
_POSITION_FIELDS = {"x": (47, 55), "y": (56, 65), "elevation": (66, 71)}
_RELATION_FIELDS = {
    "record": {0: (8, 11), 2: (8, 15)},
    "line": {0: (14, 29), 2: (18, 27)},
    "point": {0: (30, 37), 2: (28, 37)},
    "index": {0: (38, 38), 2: (38, 38)},
    "first": {0: (39, 42), 2: (39, 43)},
    "last": {0: (43, 46), 2: (44, 48)},
    "step": {0: (47, 47), 2: (49, 49)},
    "receiver line": {0: (48, 63), 2: (50, 59)},
    "from": {0: (64, 71), 2: (60, 69)},
    "to": {0: (72, 79), 2: (70, 79)},
    "receiver index": {0: (80, 80), 2: (80, 80)},
}


@dataclass(frozen=True)
class Relation:
    """One row of a relation (X) file, which lays a run of channels along a receiver line."""

    record: str
    source: str
    channels: range
    """The first channel of each station. With several components, the others follow it."""
    line: str
    points: tuple[float, float]
    index: str

    def station(self, channel: int) -> str | None:
        """Return the name of a channel's station, or None if the channel is not in this run."""
        number, count = (channel - self.channels.start) // self.channels.step, len(self.channels)
        if not 0 <= number < count:
            return None
        first, last = self.points
        return _name(self.line, first + (last - first) * number / max(count - 1, 1), self.index)


def sps_kind(path: Path) -> str | None:
    """Return "S", "R" or "X" for an SPS file of that kind, and None for any other file."""
    lines = read_start(path, 2**16).replace(b"\0", b"").decode("ascii", "ignore").splitlines()
    first = next((line for line in lines if line.strip() and line[0] not in "HC"), "")
    is_point = re.fullmatch(r"[SR][^,;\t]{45}[ \d.-]{8}\d[ \d.-]{9}\d[^,;\t]{0,20}\s*", first)
    is_relation = re.fullmatch(r"X[^,;\t]{37}[ \d]{9}[^,;\t]{24,40}\s*", first)
    return first[0] if is_point or is_relation else None


def read_sps_points(path: Path) -> list[Row]:
    """Read a source or receiver file as the rows of a table, with names such as "100-1005"."""
    metres, found = _metres_per_unit(path), []
    units = dict.fromkeys(("x", "y", "elevation", "depth"), LENGTH)
    for origin, line, revision in _records(path, "SR"):
        cells = _cells(line, _POINT_FIELDS[revision] | _POSITION_FIELDS)
        name = _name(cells["line"], _number(origin, cells, "point"), cells["index"])
        cells = {"name": name} | {key: cells[key] for key in units if cells[key]}
        found.append(Row(origin, cells, dict.fromkeys(units, metres), units, "."))
    return found


def read_relations(path: Path) -> list[Relation]:
    """Read a relation file."""
    relations = []
    for origin, line, revision in _records(path, "X"):
        cells = _cells(line, {name: each[revision] for name, each in _RELATION_FIELDS.items()})
        cells["step"] = cells["step"].strip("0") or "1"
        record, first, last, step, point, *points = (
            _number(origin, cells, key)
            for key in ("record", "first", "last", "step", "point", "from", "to")
        )
        relations.append(
            Relation(
                str(int(record)),
                _name(cells["line"], point, cells["index"]),
                range(int(first), int(last) + 1, int(step)),
                cells["receiver line"],
                (points[0], points[1]),
                cells["receiver index"],
            )
        )
    return relations


def _records(path: Path, kinds: str) -> Iterator[tuple[str, str, int]]:
    """Yield the origin, the text and the revision of each record of some kinds.

    The header H00 is often absent or wrong, so the revision is told from the columns: in 2.1 the
    point number ends at column 21 and two blanks follow, and a relation's record number, line
    and channels end at columns 15, 27, 43 and 48.
    """
    for number, text in enumerate(read_text(path).split("\n"), 1):
        if (line := text.ljust(80))[0] in kinds:
            if line[0] == "X":
                is_new = bool(re.fullmatch(r" *\d+", line[7:15]) and line[42].isdigit())
                is_new = is_new and line[26] != " " and line[47].isdigit()
            else:
                is_new = line[20] != " " and line[21:23] == "  "
            yield f"{path}, row {number}", line, 2 * is_new


def _cells(line: str, fields: dict[str, tuple[int, int]]) -> dict[str, str]:
    return {name: line[first - 1 : last].strip() for name, (first, last) in fields.items()}


def _number(origin: str, cells: dict[str, str], key: str) -> float:
    if not re.fullmatch(r"-?[0-9]+\.?[0-9]*", cells[key]):
        raise InputError(
            f'{origin}: the field "{key}" holds {cells[key]!r}. Put a number into the columns that '
            "SPS 2.1 gives it."
        )
    return float(cells[key])


def _name(line: str, point: float, index: str) -> str:
    """Join a line and a point number, with the point's index if it was occupied more than once."""
    line = f"{float(line):.10g}" if re.fullmatch(r"[0-9]+\.?[0-9]*", line) else line
    parts = line, f"{round(point, 2):.10g}", index if index not in ("0", "1") else ""
    return "-".join(filter(None, parts))


def _metres_per_unit(path: Path) -> float:
    """Return the size of the grid's unit, from the header's factor or else from its name."""
    text = read_text(path)
    if factor := re.search(r"(?m)^H201.{28}\s*([0-9]*\.?[0-9]*[1-9][0-9]*\.?)", text):
        return float(factor[1].rstrip("."))
    return LENGTH["ft"] if re.search(r"(?im)^H20[ 0].{28}.*f(ee|oo)t", text) else 1.0
