"""An index of the headers of large files, from which single shots are read when they are needed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.formats import segy
from seistomo.io.formats.reading import SEGY, SU, ReadOptions, checked_format, completed, read_file
from seistomo.io.formats.segy.layout import COUNT, NUMBER
from seistomo.io.recording import Recording, blank_samples
from seistomo.io.text import parsing
from seistomo.io.trace_table import TraceTable


@dataclass(frozen=True, eq=False)
class _Ensemble:
    """Where one shot lies in a SEG-Y or SU file."""

    file: segy.SegyFile
    name: str
    table: np.ndarray
    outline: Sequence[Recording]


@dataclass(frozen=True, eq=False)
class Entry:
    """Traces of one file that are read together: a shot of SEG-Y or SU, or some of another file."""

    headers: Sequence[Recording]
    """Recordings without samples: one for each shot of SEG-Y or SU, or else for each trace."""
    stamp: tuple[int, int]
    """The file's size and the time of its last change, when it was indexed."""
    ensemble: _Ensemble | None = None
    is_outermost: bool = False
    """Whether it has a trace that lies at the edge of its file's survey."""

    @property
    def path(self) -> Path:
        return self.headers[0].path

    @property
    def traces(self) -> int:
        return len(self.ensemble.table if self.ensemble else self.headers)

    @property
    def samples(self) -> int:
        """The number of samples in all the traces."""
        if self.ensemble:
            return int(self.ensemble.table[:, COUNT].sum())
        return sum(len(each.samples) for each in self.headers)

    @property
    def outline(self) -> Sequence[Recording]:
        """Headers among which are the file's most extreme ones."""
        return self.ensemble.outline if self.ensemble else self.headers

    @property
    def labels(self) -> list[str]:
        """The name of each trace or, for a shot of SEG-Y or SU, one name for all."""
        if not self.ensemble:
            return [each.label for each in self.headers]
        first, last = self.ensemble.table[[0, -1], NUMBER]
        return [f"{self.path.name}, the {self.traces} traces from {first} to {last}"]

    def read(self, options: ReadOptions) -> list[Recording]:
        """Read the traces, and refuse a file that is no longer the one that was indexed."""
        if not self.path.exists() or _stamp(self.path) != self.stamp:
            raise InputError(
                f"{self.path} has changed since the run began, or a worker cannot see it. Keep the "
                "data unchanged on a file system that all nodes share, and run again."
            )
        if not (shot := self.ensemble):
            kept = {each.number: each.defect for each in self.headers}
            whole = read_file(self.path, options)
            return [replace(r, defect=kept[r.number]) for r in whole if r.number in kept]
        with parsing(self.path, SEGY):
            recordings = shot.file.recordings(shot.table, [shot.name] * len(shot.table))
        return completed(recordings, options, shot.outline)


def index_file(path: Path, options: ReadOptions) -> tuple[list[Entry], np.ndarray]:
    """Return a file's entries, and a number for each place at which its headers have a station.

    Of SEG-Y and SU, only the headers are read.
    """
    name, stamp = checked_format(path, options), _stamp(path)
    if name not in (SU, SEGY):
        whole = read_file(path, options)
        headers = [replace(each, samples=blank_samples(len(each.samples))) for each in whole]
        return [Entry(headers, stamp)], np.unique([hash(r.station_position) for r in whole])
    with parsing(path, name):
        found = segy.scan(path, name == SU, options.segy)
        outline = found.recordings(found.outline, with_samples=False)
        shots = _rows_of_shots(found, options.table)
        groups = dict(sorted((_first_live(found, rows, options.table), rows) for rows in shots))
        firsts = found.recordings(np.array(list(groups)), with_samples=False)
    is_outermost = np.isin(np.arange(len(found.table)), _outermost(outline, found.outline))
    entries = [
        Entry(
            [header],
            stamp,
            _Ensemble(found.file, found.names[found.shots[rows[0]]], found.table[rows], outline),
            bool(is_outermost[rows].any()),
        )
        for header, rows in zip(completed(firsts, options, outline), groups.values(), strict=True)
    ]
    return entries, found.stations


def _rows_of_shots(found: segy.Scan, table: TraceTable | None) -> list[np.ndarray]:
    """Return the rows of each shot. A table by trace can tell shots that the headers do not."""
    shots = found.shots
    if table and not table.is_by_channel:
        numbers: dict[object, int] = {}
        parts = np.array_split(np.arange(len(shots)), len(shots) // 10_000 + 1)
        headers = (r for rows in parts for r in found.recordings(rows, with_samples=False))
        keys = ((r.record, r.source, r.source_position) for r in map(table.applied, headers))
        shots = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    order = np.argsort(shots, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(shots[order])) + 1)


def _first_live(found: segy.Scan, rows: np.ndarray, table: TraceTable | None) -> int:
    """Return the row that stands for a shot: its first seismogram that any table lists."""
    live = rows[found.is_live[rows]]
    for some in (live[:8], live[8:]) if table else ():
        for row, header in zip(some, found.recordings(some, with_samples=False), strict=True):
            if table and not table.applied(header).defect:
                return int(row)
    return int(live[0] if len(live) else rows[0])


def _outermost(outline: Sequence[Recording], rows: np.ndarray) -> list[int]:
    """Return the rows of the traces whose stations lie furthest along each axis."""
    if not all(points := [each.station_position for each in outline]):
        return []
    positions = np.array(points)
    varying = positions[:, np.ptp(positions, axis=0) > 0]
    return [*rows[varying.argmin(axis=0)], *rows[varying.argmax(axis=0)]]


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, int(status.st_mtime)
