"""Measurement windows, and the table in which a user can edit them."""

import csv
import hashlib
import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from seistomo._base.errors import InputError, listed
from seistomo._base.files import replacing
from seistomo._data.cells import as_text
from seistomo._data.gather import Gather
from seistomo._data.tables import Columns, Row, read_table

_log = logging.getLogger(__name__)

_SECONDS = {"s": 1.0, "ms": 1e-3}
_COLUMNS: Columns = {
    **dict.fromkeys(("source", "station", "component")),
    **dict.fromkeys(("start", "end"), _SECONDS),
    "weight": {},
    **dict.fromkeys(("correlation", "delay", "snr")),
}


class Pick(NamedTuple):
    """A window on one trace, in seconds after the origin time."""

    station: str
    component: str
    start: float
    end: float
    weight: float = 1.0
    quality: tuple[float, ...] = ()
    """The correlation, delay and signal-to-noise ratio for which it was chosen."""


@dataclass(frozen=True, eq=False)
class Picks:
    by_source: Mapping[str, Sequence[Pick]]

    @property
    def digest(self) -> str:
        rows = sorted((name, *pick[:5]) for name, each in self.by_source.items() for pick in each)
        return hashlib.sha256(repr(rows).encode()).hexdigest()

    def on(self, gather: Gather) -> list[tuple[int, Pick]]:
        """Those that count in a gather, each with the row of its trace."""
        rows = {(each.station.name, each.component): n for n, each in enumerate(gather.channels)}
        return [
            (row, pick)
            for pick in self.by_source.get(gather.source.name, ())
            if (row := rows.get(pick[:2])) is not None
            and pick.weight
            and min(pick.end, gather.spans[row, 1]) - max(pick.start, gather.spans[row, 0])
            > gather.times.interval
        ]


def write_windows(path: Path, picks: Picks) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(_COLUMNS)
        for source, every in picks.by_source.items():
            for pick in every:
                quality = [f"{value:.3g}" for value in pick.quality] or [""] * 3
                writer.writerow([as_text(source), as_text(pick.station), *pick[1:5], *quality])


def read_windows(path: Path, gathers: Sequence[Gather]) -> Picks:
    by_source, idle = defaultdict(list), []
    named = {gather.source.name: gather for gather in gathers}
    for row in read_table(path, _COLUMNS, required=list(_COLUMNS)[:5]):
        source, pick = row.text("source"), _pick(row)
        by_source[source].append(pick)
        if pick.weight and not (source in named and Picks({source: [pick]}).on(named[source])):
            idle.append(row.origin.split(", ")[-1])
    if idle:
        _log.warning(f"{path}: no recording in use lies in the window of {listed(idle)}.")
    return Picks(dict(by_source))


def _pick(row: Row) -> Pick:
    names = row.text("station"), row.text("component").upper()
    pick = Pick(*names, row.number("start"), row.number("end"), row.number("weight", 1.0))
    if pick.end <= pick.start or pick.weight < 0:
        raise InputError(f"{row.origin}: give an end after the start, and no negative weight.")
    return pick
