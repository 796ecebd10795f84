"""The one reader of text tables, in the many forms that people and spreadsheets save them.

It finds the row of headings and the delimiter, passes over titles, comments and empty rows, and
converts numbers to SI from the units in the headings. Whatever is ambiguous is refused.
"""

import csv
import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from difflib import get_close_matches
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple, TypeVar

from seistomo._base.errors import InputError, listed
from seistomo.io.table_cells import (
    decimal_mark,
    from_text,
    looks_numeric,
    parse_number,
    parse_time,
    unit_key,
)
from seistomo.io.text import read_text

_log = logging.getLogger(__name__)
_T = TypeVar("_T")

Columns = Mapping[str, Mapping[str, float] | None]
"""The units that each numeric column may be in, with their values in SI. Text columns have None."""

HEIGHTS = ("z", "elevation", "elev", "height")
"""The headings that a column of elevations may have."""

_DELIMITERS = ",;\t| "
_ALIASES = dict.fromkeys(("station", "source", "shot", "receiver", "geophone"), "name")
_ALIASES |= {"density": "rho", "eps": "epsilon", "easting": "x", "northing": "y"}
_ALIASES |= {"lat": "latitude", "lon": "longitude", "long": "longitude", "ffid": "record"}
_ALIASES |= {"first station": "first_station"}
_PREAMBLE = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|sep=.$|$)")
"""A comment or an empty line. A spreadsheet's "#DIV/0!" is neither."""
_LINES_SEARCHED = 100
"""How many lines at the top of a file are searched for the headings."""


@dataclass(frozen=True)
class Row:
    """One row of a table, whose cells are parsed on request."""

    origin: str
    """The file and the row number, for messages."""
    cells: Mapping[str, str]
    """The text of each cell that is not empty, by column."""
    factors: Mapping[str, float]
    """The factor that converts each numeric column to SI."""
    units: Columns
    mark: str
    """The table's decimal mark, or "" if its numbers do not reveal one."""

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def text(self, column: str) -> str:
        """Return the text of a cell, which must not be empty."""
        if column not in self:
            raise InputError(f"{self.origin}: {column} is empty. Fill it in.")
        return from_text(self.cells[column])

    def number(self, column: str, default: float | None = None) -> float:
        """Return a cell's number in SI units. The cell may carry its own unit, as in "12 km"."""
        if default is not None and column not in self:
            return default
        with_unit = re.fullmatch(r"(.*\d) ?([a-zA-Z].*)", self.text(column))
        factor, units = self.factors[column], self.units[column] or {}
        if not (with_unit and (unit := unit_key(with_unit[2])) in units):
            return self._parsed(column, lambda cell: parse_number(cell, self.mark)) * factor
        if factor not in (1, units[unit]):
            raise InputError(
                f"{self.origin}: {column} has another unit than its heading. Keep one."
            )
        return self._parsed(column, lambda _: parse_number(with_unit[1], self.mark)) * units[unit]

    def time(self, column: str) -> datetime:
        """Return a cell's date and time, in UTC."""
        return self._parsed(column, parse_time)

    def named(self, name: str) -> "Row":
        """Return a copy whose "name" cell holds that name."""
        return replace(self, cells={**self.cells, "name": name})

    def _parsed(self, column: str, parse: Callable[[str], _T]) -> _T:
        try:
            return parse(self.text(column))
        except ValueError as error:
            raise InputError(
                f"{self.origin}: {column} is {self.text(column)!r}, and {error}."
            ) from None


class _Heading(NamedTuple):
    name: str
    unit: str = ""


class _Header(NamedTuple):
    """Where a table's rows begin and how they are laid out."""

    first_row: int
    """The index of the line after the headings."""
    delimiter: str
    headings: list[_Heading]


def read_table(
    path: Path,
    columns: Columns,
    required: Sequence[str],
    unheaded: Sequence[str] = (),
    check_unknown: bool = True,
) -> list[Row]:
    """Read the rows under the first line that names all the `required` columns.

    A required column may be given as "this or that". A file of nothing but numbers is taken to
    have the columns `unheaded`. With `check_unknown`, a column that is not among `columns` draws a
    warning, or an error if it looks like a misspelling of one that is absent.
    """
    lines = read_text(path).split("\n")
    with _splitting(path):
        header = _bare_numbers(lines, unheaded) or _find_header(path, lines, columns, required)
        return _rows(path, lines, header, columns, check_unknown)


def read_series(path: Path, axis_names: Sequence[str], units: Mapping[str, float]) -> list[Row]:
    """Read a table of one known column, the axis, beside numeric columns with any names.

    The axis may be headed by any of `axis_names` or by one of its `units`, and the rows know it by
    the first of those names. The other columns keep their headings as written, less any unit in
    brackets. Two columns with no headings are the axis and "value".
    """
    axis = axis_names[0]
    known = dict.fromkeys((*axis_names, *units), units)
    lines = read_text(path).split("\n")
    with _splitting(path):
        header = _find_series_header(lines, axis, known) or _bare_series(path, lines, axis)
        columns: Columns = {name: {} for name, _ in header.headings if name} | {axis: units}
        return _rows(path, lines, header, columns, check_unknown=False)


@contextmanager
def _splitting(path: Path) -> Iterator[None]:
    """Give the csv module's errors the name of the file."""
    try:
        yield
    except csv.Error as error:
        raise InputError(
            f"{path} is not a well-formed table ({error}). Check its quotes."
        ) from None


def _rows(
    path: Path, lines: list[str], header: _Header, columns: Columns, check_unknown: bool
) -> list[Row]:
    """Return the rows under a header, having checked that each has a cell for every heading."""
    body = list(_records(lines, header.first_row, header.delimiter))
    names = [name for name, _ in header.headings]
    stated = _units_row(names, body[0][1], columns) if body else {}
    headings = [_Heading(name, stated.get(name) or unit) for name, unit in header.headings]
    factors = _factors(path, headings, columns, check_unknown)

    records = {}
    for number, cells in body[bool(stated) :]:
        origin = f"{path}, row {number}"
        if [_heading(cell, columns) for cell in cells] == header.headings:
            continue  # two tables pasted together
        lacks_cells = any(names[len(cells) :])
        padded = zip(names + [""] * len(cells), cells, strict=False)
        if lacks_cells or any(cell for name, cell in padded if not name):
            raise InputError(
                f"{origin}: {len(cells)} cells stand under {sum(map(bool, names))} headings. "
                f"Give each row one cell for each heading, separated by {header.delimiter!r}."
            )
        records[origin] = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
    if not records:
        raise InputError(f"{path} has headings and no rows. Add the rows.")
    mark = decimal_mark(
        cells[name] for cells in records.values() for name in factors if name in cells
    )
    return [Row(origin, cells, factors, columns, mark) for origin, cells in records.items()]


def _bare_numbers(lines: list[str], names: Sequence[str]) -> _Header | None:
    """Return a header of those names, if the lines hold only numbers, in as many columns."""
    if names and not re.search(r"[^\d\s.,;|eE+-]", "".join(lines)):
        for delimiter in ";\t| ,":
            cells = _split(_first_line(lines), delimiter)
            if len(cells) == len(names) and cells[0][-1:] != ",":
                return _Header(0, delimiter, list(map(_Heading, names)))
    return None


def _find_header(
    path: Path, lines: list[str], columns: Columns, required: Sequence[str]
) -> _Header:
    """Find the first line that some delimiter splits into the required headings."""
    for number, delimiter, cells in _candidate_headers(lines):
        headings = [_heading(cell, columns) for cell in cells]
        names = {name for name, _ in headings}
        is_comment = lines[number].startswith("#") and not names <= set(columns)
        if all(names & set(each.split(" or ")) for each in required) and not is_comment:
            return _Header(number + 1, delimiter, headings)
    raise InputError(
        f"{path} has no row of headings with {listed(required)}: it begins "
        f"{_first_line(lines)[:60]!r}. Head the columns from among {listed(columns, most=20)}."
    )


def _find_series_header(lines: list[str], axis: str, known: Columns) -> _Header | None:
    """Find the line that names the axis and has numbers under it, which a title would not."""
    for number, delimiter, cells in _candidate_headers(lines):
        parsed = [_heading(cell, known) for cell in cells]
        names = [name for name, _ in parsed]
        place = next((names.index(name) for name in known if name in names), None)
        if place is None or len(cells) < 2:
            continue
        name, unit = parsed[place]
        units = known[name] or {}
        unit = unit or (name if name in units else "")  # a column that is headed just "ms"
        body = _records(lines, number + 1, delimiter)
        first_row = number + 1
        row_number, below = next(body, (0, []))
        if stated := _units_row(names, below, {name: units}):
            unit = stated[name] or unit
            first_row = row_number
            _, below = next(body, (0, []))
        numeric = list(map(looks_numeric, below))
        fits = not any(cells[len(below) :])
        if below and not (fits and (numeric[place] or numeric.count(False) == 1)):
            continue
        headings = [_Heading(from_text(re.sub(r"[(\[][^(\[]*[)\]]$", "", each))) for each in cells]
        headings[place] = _Heading(axis, unit)
        return _Header(first_row, delimiter, headings)
    return None


def _bare_series(path: Path, lines: list[str], axis: str) -> _Header:
    """Return the header of two columns of numbers that have at most comments above them."""
    comments = list(takewhile(_PREAMBLE.match, lines))
    first = _first_line(lines[len(comments) :])
    plain = first.replace('"', "").replace("\u2212", "-").rstrip(",; \t")
    header = _bare_numbers([plain], (axis, "value"))
    if header is None:
        raise InputError(
            f"{path} has no column of {axis}s beside a column of values: it begins {first[:60]!r}. "
            f'Give two columns of numbers, or head one of the columns "{axis}".'
        )
    if unit := re.search(r"(?i)(?<![a-z])([mu\u00b5]s(ecs?)?\b|(milli|micro)sec)", str(comments)):
        raise InputError(
            f"{path} mentions {unit[0]!r} in a comment, and has no headings. Head the columns "
            f'with their unit, as in "{axis} (ms), value".'
        )
    return header._replace(first_row=len(comments))


def _candidate_headers(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the index, a delimiter and the cells of each way to split each of the first lines."""
    for number, line in enumerate(lines[:_LINES_SEARCHED]):
        units_attached = re.sub(r"\s+(?=[(\[])| +(?=[^,;\t|()\[\]]*[)\]])", "", line.lstrip("# "))
        for delimiter in _DELIMITERS:
            yield number, delimiter, _split(units_attached, delimiter)


def _first_line(lines: list[str]) -> str:
    return next((line for line in lines if line.strip()), "")


def _is_comment(line: str) -> bool:
    """Return whether a line is a comment. A name such as "#12" does not begin one."""
    return bool(re.match(r"\s*#(\s|#|$)", line))


def _split(line: str, delimiter: str) -> list[str]:
    return _trimmed(next(_reader([line], delimiter), []))


def _records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the cells of each row that holds something, with its row number in the file."""
    uncommented = ["" if _is_comment(line) else line for line in lines[start:]]
    for number, cells in enumerate(map(_trimmed, _reader(uncommented, delimiter)), start + 1):
        if any(cells):
            yield number, cells


def _reader(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = [re.sub(r"\s", " ", line).strip() for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.replace("\u200b", "").strip() for cell in cells]


def _heading(cell: str, columns: Columns) -> _Heading:
    """Parse a column's name and its unit from "Depth (km)", "depth [km]" or "depth_km"."""
    text = cell.casefold()
    name, unit = text, ""
    if bracketed := re.fullmatch(r"([^(\[]*?)\s*[(\[]([^(\[]*)[)\]]", text):
        name, unit = bracketed[1], unit_key(bracketed[2])
    elif suffixed := re.fullmatch(r"([a-z]+)[\s_/]+(?:in )?(.+)", text):
        suffix = unit_key(suffixed[2].replace("_", "/"))
        if suffix in (columns.get(_ALIASES.get(suffixed[1], suffixed[1])) or {}):
            name, unit = suffixed[1], suffix
    return _Heading(name if name in columns else _ALIASES.get(name, name), unit)


def _units_row(names: list[str], cells: list[str], columns: Columns) -> dict[str, str]:
    """Return the units by column if a row holds only units or a ruled line, or else nothing."""
    found = {name: unit_key(cell.strip("()[]")) for name, cell in zip(names, cells, strict=False)}
    units = {name: unit for name, unit in found.items() if columns.get(name) is not None}
    is_ruled_line = all(re.fullmatch(r"[-=_:()\[\] ]*", cell) for cell in cells)
    are_units = all(not unit or unit in (columns[name] or ()) for name, unit in units.items())
    return units if is_ruled_line or (are_units and any(units.values())) else {}


def _factors(
    path: Path, headings: list[_Heading], columns: Columns, check_unknown: bool
) -> dict[str, float]:
    """Check the headings, and return the factor that converts each numeric column to SI."""
    names = [name for name, _ in headings if name]
    factors = {}
    for name, unit in headings:
        if names.count(name) > 1:
            raise InputError(f"{path} has two columns for {name}. Remove one.")
        if name and name not in columns and check_unknown:
            _check_unknown(path, name, [column for column in columns if column not in names])
        elif (units := columns.get(name)) is not None:
            if unit and unit not in units:
                remedy = f"Use one of {listed(units)}" if units else "Give it with no unit"
                raise InputError(f"{path}: {name} is in {unit!r}. {remedy}.")
            factors[name] = units.get(unit, 1.0)
    return factors


def _check_unknown(path: Path, name: str, absent: list[str]) -> None:
    """Warn of an unknown column, or refuse it if it seems to be meant as one that is absent."""
    if name in HEIGHTS and "depth" in absent:
        raise InputError(
            f"{path} has a column {name}, which could point up or down. "
            "Give depth below the surface as depth. If it is the ground's elevation, set "
            'model.topography = "stations", or remove it.'
        )
    similar = [column for column in absent if re.match(rf"{column}[\W_]", name)]
    similar = similar or get_close_matches(name, absent, cutoff=0.65)
    if similar and name not in HEIGHTS:  # "height" is no misspelling of "weight"
        raise InputError(f"{path} has an unknown column {name!r}. Did you mean {similar[0]}?")
    _log.warning(f"{path}: the column {name!r} is not used.")
