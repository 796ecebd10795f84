"""The folder qc/, with every gather against its synthetics and the fit of every trace."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from seistomo.io.table_cells import as_text
from seistomo.model.exports.tables import write_columns
from seistomo.model.files import Arrays
from seistomo.plot.context import ReportContext
from seistomo.plot.pages import render, write_files

FOLDER = "qc"

_MOST_STATIONS = 200
"""The most stations that are listed under one gather. Those that fit worst are kept."""


class _Station(NamedTuple):
    name: str
    x: float
    correlation: float


def write_quality_control(
    out: Path,
    context: ReportContext,
    traces: Arrays,
    gathers: Mapping[str, bytes],
    overviews: Mapping[str, bytes],
) -> None:
    """Write the page, its pictures and traces.csv. The pictures are by source, and by title."""
    folder = out / FOLDER
    shutil.rmtree(folder / "gathers", ignore_errors=True)
    files = {name: f"gathers/{number:04}.png" for number, name in enumerate(gathers, 1)}
    stations = {name: _stations(traces, traces["source"] == name) for name in gathers}
    page = render("qc.html", context=context, files=files, stations=stations, overviews=overviews)
    write_files(
        folder, {files[n]: png for n, png in gathers.items()} | {"index.html": page.encode()}
    )
    names = {key: np.array(list(map(as_text, traces[key]))) for key in ("source", "station")}
    pairs = zip(traces["source"], traces["station"], strict=True)
    keys = [" ".join(context.exclusion_keys.get(s, {}).get(r, ())) for s, r in pairs]
    names["exclude"] = np.array([each and as_text(each) for each in keys])
    write_columns(folder / "traces.csv", {**traces, **names})


def _stations(traces: Arrays, rows: np.ndarray) -> list[_Station]:
    """Return some rows' stations in the order of their x, each with its lowest correlation."""
    worst: dict[str, _Station] = {}
    for row in sorted(np.flatnonzero(rows), key=lambda each: traces["correlation"][each]):
        name = str(traces["station"][row])
        worst.setdefault(name, _Station(name, traces["x"][row], traces["correlation"][row]))
    return sorted(list(worst.values())[:_MOST_STATIONS], key=lambda each: each.x)
