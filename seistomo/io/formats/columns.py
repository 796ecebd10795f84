"""Shot records as text, with a column for each channel, as MASW programs export them."""

import logging
import re
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.recording import Recording
from seistomo.io.table_cells import TIME, decimal_mark, unit_key
from seistomo.io.text import read_text

_log = logging.getLogger(__name__)

_LEAST_ROWS, _MOST_NOTES = 32, 200
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_VALUE = re.compile(rf"{_NUMBER}|(?i:nan)")
_SAMPLING = re.compile(
    r"(?i)\b(?:(?P<rate>(?:sampl\w*|measuring)[ _](?:rate|freq\w*)|fs)|"
    r"sampl\w*[ _](?:interval|period|time)|dt)\b[\s:=]*(?:[(\[](?P<before>\w+)[)\]])?[\s:=;,]*"
    rf"(?P<value>{_NUMBER}) ?(?P<after>[a-z\u00b5\u03bc]*)"
)
_DELAY = re.compile(r"(?i)\b(delay|pre-?trigger)\b[^\n\d]*[0.,]*[1-9].*")
_RATES = {"hz": 1.0, "sps": 1.0, "khz": 1e3}


def recognise(start: bytes, size: int) -> bool:
    """Return whether a file is text that holds many rows of two or more numbers."""
    lines = start.replace(b"\0", b"").decode("latin-1").splitlines()
    rows = (re.fullmatch(r"[-+.,;\s\d]+", re.sub('(?i)nan|[ed"]', "", line)) for line in lines)
    numeric = sum(1 for row in rows if row and re.search(r"\d[,;\s]+\S*\d", row[0]))
    return numeric >= _LEAST_ROWS


def looks_like_a_record(path: Path) -> bool:
    """Return whether columns oscillate about zero as seismograms do, and as no table's would."""
    values = _table(path)[1][:, 1:]
    crossings = (np.diff(np.sign(values), axis=0) < 0).sum(axis=0)
    return values.shape[1] >= 5 and bool(np.median(crossings) >= 2)


def read(path: Path, interval: float | None) -> list[Recording]:
    """Read a trace from each column.

    The sampling comes from a first column of times, or from the notes above the numbers, or else
    from `interval`.
    """
    notes, values = _table(path)
    stated, start = _stated_interval(notes), 0.0
    has_row_numbers = _even_step(values[:, 0]) == 1
    if has_row_numbers and _even_step(values[:, 1:2].ravel()):  # The times follow them.
        values = values[:, 1:]
    if step := _even_step(values[:, 0]):
        unit = _time_unit(path, notes, step, stated or interval)
        stated, start = step * unit, 0.0 if step == values[0, 0] == 1 else values[0, 0] * unit
        values = values[:, 1:]
    if not start and (found := _DELAY.search("\n".join(notes))):
        _log.warning(f"{path}: the note {found[0]!r} is not applied. Give it as data.delay.")
    if not (interval := stated or interval):
        raise InputError(
            f"{path} has no column of times, and its notes state no sampling. Give "
            "`sample_interval`, in seconds."
        )
    convention = f"Text: each column is a channel, sampled every {interval:g} s from {start:g} s."
    return [
        Recording(
            path,
            number,
            samples.copy(),
            interval,
            delay=float(start),
            channel=number,
            no_position_reason="a text file holds no positions",
            from_seismograph=True,
            convention=convention,
        )
        for number, samples in enumerate(values.T, 1)
    ]


def _even_step(values: np.ndarray) -> float:
    """Return the step by which values rise, though they may have been rounded, or else 0."""
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        step = float(f"{steps.mean():.9g}") if len(steps) else 0.0
        return step if 0 < step < np.inf and np.allclose(steps, step, rtol=0.4) else 0.0


def _table(path: Path) -> tuple[list[str], np.ndarray]:
    """Return the lines above the numbers, and the numbers as [row, column]."""
    text = read_text(path).replace('"', "").replace("\N{MINUS SIGN}", "-")
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if re.search(r"[^\s,;]", line)]
    middle = lines[len(lines) // 2][1].strip() if lines else ""
    has_commas = "," in middle and not re.search(r"[;\t]|[^,\s] +[^,\s]", middle)
    separator = r"\s*,\s*" if has_commas else r"\s*;\s*|\s+"
    rows = [re.split(separator, line.strip(" \t;,")) for _, line in lines]
    width = len(re.split(separator, middle.strip(" \t;,")))
    is_numeric = (len(row) == width and all(map(_VALUE.fullmatch, row)) for row in rows)
    first = next((n for n, found in zip(range(_MOST_NOTES), is_numeric, strict=False) if found), 0)
    while first and _is_damaged(rows[first - 1], width):
        first -= 1
    if decimal_mark(cell for row in rows[first : first + 50] for cell in row) != ".":
        rows = [[cell.replace(",", ".") for cell in row] for row in rows]
    values = np.empty((len(rows) - first, width))
    for n, row in enumerate(rows[first:]):
        try:
            if len(row) != width:
                raise ValueError
            values[n] = [float(cell.lower().replace("d", "e")) for cell in row]
        except ValueError:
            raise InputError(
                f"{path}, row {lines[first + n][0]} does not hold {width} numbers, as the others "
                "do. Give each row one sample for each channel."
            ) from None
    if len(values) > 2 and _is_heading(values):
        values, first = values[1:], first + 1
    if len(values) < 2:
        raise InputError(f"{path} holds no rows of samples. Leave it out of data.files.")
    return [line for _, line in lines[:first]], values


def _is_damaged(row: list[str], width: int) -> bool:
    """Return whether a row holds samples of which one is unreadable, and so is not a note."""
    cells = [cell.lower().replace(",", ".") for cell in row if _VALUE.fullmatch(cell)]
    numbers = np.array([float(cell.replace("d", "e")) for cell in cells])
    is_sorted = bool((np.diff(numbers) > 0).all() or (np.diff(numbers) < 0).all())
    return len(numbers) == width - 1 >= 3 and len(row) <= width + 1 and not is_sorted


def _is_heading(values: np.ndarray) -> bool:
    """Return whether the first row counts the channels, or gives their evenly spaced positions."""
    step = _even_step(values[0]) or _even_step(-values[0])
    is_exact = step and np.allclose(abs(np.diff(values[0])), step, rtol=1e-3)
    is_counted = values[0].tolist() == list(range(1, values.shape[1] + 1))
    return bool(is_counted or (is_exact and values.shape[1] >= 5))


def _stated_interval(notes: list[str]) -> float | None:
    """Return the sample interval that the notes state, as an interval or as a rate."""
    if not (found := _SAMPLING.search("\n".join(notes))):
        return None
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", found["value"]):  # Its comma could mark thousands.
        return None
    value = float(found["value"].replace(",", ".").lower().replace("d", "e"))
    unit = unit_key(found["before"] or found["after"])
    if value > 0 and unit in TIME:
        return value * TIME[unit]
    if value > 0 and (unit in _RATES or (found["rate"] and value >= 20 and not unit)):
        return 1 / (value * _RATES.get(unit, 1.0))
    return value if 0 < value < 0.01 and not unit else None


def _time_unit(path: Path, notes: list[str], step: float, known: float | None) -> float:
    """Return the seconds per unit of a first column that rises by `step`, or that counts rows."""
    heading = r"(?i)\b(?:time|t)[\s_]*[(\[]?(\w+)"
    if notes and (found := re.search(heading, notes[-1])) and unit_key(found[1]) in TIME:
        return TIME[unit_key(found[1])]
    if known and (step == 1 or np.isclose(known / step, [1, 1e-3, 1e-6], 1e-3, 0).any()):
        return known / step
    if step < 0.01:  # In milliseconds, that would be a rate above 100 kHz.
        return 1.0
    raise InputError(
        f"{path}: the first column rises by {step:g}, in no stated unit. Head it as in "
        '"time (ms)", or give `sample_interval` in seconds.'
    )
