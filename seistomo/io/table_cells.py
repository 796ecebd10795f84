"""Numbers, units and times as people write them in a table's cells.

A cell that could mean two things raises ValueError, with a clause that says how to write it.
"""

import re
import warnings
from collections.abc import Iterable
from datetime import UTC, datetime
from math import degrees, isfinite
from unicodedata import normalize

from dateutil import parser

LENGTH = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
LENGTH |= dict.fromkeys(("metre", "metres", "meter", "meters"), 1.0)
VELOCITY = {f"{unit}/s": factor for unit, factor in LENGTH.items()}
DENSITY = {"kg/m3": 1.0, "g/cm3": 1e3, "g/cc": 1e3, "t/m3": 1e3}
ANGLE = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "rad": degrees(1)}
FORCE = {"n": 1.0, "n/m": 1.0, "kn": 1e3, "kn/m": 1e3, "dyne": 1e-5}
TIME = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0)
TIME |= dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3)
TIME |= dict.fromkeys(("us", "\u03bcs", "usec", "microseconds"), 1e-6)
DEGREES = dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0)
MOMENT = {"nm": 1.0, "nm/m": 1.0, "dynecm": 1e-7, "dyncm": 1e-7}
"""Each kind of quantity's units, spelt as `unit_key` leaves them, with their values in SI."""

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""A number such as 1,250, whose mark could separate decimals or thousands."""
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)


def unit_key(unit: str) -> str:
    """Return a unit in the spelling of the unit tables: "N m" as "nm", and "g/cm^3" as "g/cm3"."""
    return re.sub(r"[\s^*·.-]", "", unit.casefold().replace("³", "3"))


def as_text(name: str) -> str:
    """Return a name with an apostrophe before it, if a spreadsheet could run it as a formula."""
    return name if name[:1].isalnum() else f"'{name}"


def from_text(cell: str) -> str:
    """Return a cell without the apostrophe that `as_text` adds."""
    return re.sub(r"^'(?=[\W_])", "", cell)


def decimal_mark(cells: Iterable[str]) -> str:
    """Return the decimal mark that a table's numbers reveal, or "" if none or both appear."""
    marks = set()
    for cell in map(_normalised, cells):
        found = re.findall("[.,]", cell)
        if found and found.count(found[-1]) == 1 and not _AMBIGUOUS.fullmatch(cell):
            marks.add(found[-1])
    return marks.pop() if len(marks) == 1 else ""


def looks_numeric(cell: str) -> bool:
    """Return whether a cell begins as a number does, as opposed to a heading or a note."""
    return bool(re.match(r"\W{0,2}\d", cell))


def parse_number(cell: str, mark: str) -> float:
    """Parse a finite number, given the table's decimal mark, or "" if that is not known."""
    text = _normalised(cell)
    if not mark and "," in text and _AMBIGUOUS.fullmatch(text):
        raise ValueError("its comma could mark decimals or thousands. Write it without a comma")
    mark = mark or decimal_mark([text]) or "."
    grouping = "," if mark == "." else "."
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([{grouping}]\d{{3}})+([{mark}]\d*)?", text):
        text = text.replace(grouping, "")
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or not isfinite(float(text)):
        raise ValueError("that is not a number. Write one such as 12.5, with units in the heading")
    return float(text)


def parse_time(cell: str) -> datetime:
    """Parse a date and time, and return it in UTC. A time without a zone is taken to be in UTC."""
    try:
        time = datetime.fromisoformat(cell)
    except ValueError:
        time = _parse_other_spelling(cell)
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _parse_other_spelling(cell: str) -> datetime:
    """Parse a date that is not ISO 8601, if no guess at day order or a missing part changes it."""
    if re.match(r"\d{4}", cell):  # year, month, day
        day_first = [False]
    elif re.match(r"\d+\.\d+\.\d{4}", cell):  # day.month.year
        day_first = [True]
    else:
        day_first = [False, True]
    try:
        with warnings.catch_warnings(action="error"):  # an unknown zone is only a warning
            readings = {
                parser.parse(cell, dayfirst=order, default=default)
                for order in day_first
                for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
            }
    except (ValueError, OverflowError, Warning):
        readings = set()
    if len(readings) != 1:
        raise ValueError("that names no single time. Write it as 2024-03-01T12:00:00.25Z")
    return readings.pop()


def _normalised(cell: str) -> str:
    """Return a number in ASCII, without spaces between thousands, and with e for Fortran's d."""
    ungrouped = re.sub(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))", "", normalize("NFKC", cell))
    return re.sub(r"(?<=[\d.])d", "e", ungrouped.replace("\u2212", "-").lower())
