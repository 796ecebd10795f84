"""The table in which measurement windows are stored, and in which a user can edit them."""

import csv
import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from seistomo._base.errors import InputError, listed
from seistomo._base.files import replacing
from seistomo.io.table_cells import TIME, as_text
from seistomo.io.tables import Columns, Row, read_table
from seistomo.io.text import FilePath
from seistomo.survey.gather import Gather
from seistomo.survey.windows import MeasurementWindow, MeasurementWindows

_log = logging.getLogger(__name__)

_COLUMNS: Columns = {
    **dict.fromkeys(("source", "station", "component")),
    **dict.fromkeys(("start", "end"), TIME),
    "weight": {},
    **dict.fromkeys(("correlation", "delay", "snr", "phase")),
    **{corner: {} for corner in ("low", "high")},
    **dict.fromkeys(("amplitude", "misfit", "adjoint_norm")),
}


def write_windows(path: FilePath, windows: MeasurementWindows) -> None:
    """Write measurement windows as a CSV table, which can be edited and read back.

    Parameters
    ----------
    path : str or path-like
        The file to write.
    windows : MeasurementWindows
        The windows. Each row also lists any phase, band and measurements that its window has.
    """
    with (
        replacing(Path(path)) as temporary,
        temporary.open("w", encoding="utf-8", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(_COLUMNS)
        for source, every in windows.by_source.items():
            for window in every:
                quality = [f"{value:.3g}" for value in window.quality] or [""] * 3
                more = [f"{value:.4g}" if window.quality else "" for value in window[-3:]]
                names = as_text(source), as_text(window.station)
                kind = window.phase and as_text(window.phase), *(window.band or ("", ""))
                writer.writerow([*names, *window[1:5], *quality, *kind, *more])


def read_windows(path: FilePath, gathers: Sequence[Gather] | None = None) -> MeasurementWindows:
    """Read measurement windows from a text table.

    The columns are source, station, component, start and end, with times in seconds after the
    origin time. An optional column gives each window's weight, and a weight of 0 turns one off.
    The columns low and high may give it a band of its own, in Hz. Measurements are not read.

    Parameters
    ----------
    path : str or path-like
        The table.
    gathers : sequence of Gather, optional
        The data. If they are given, a warning lists the windows in which nothing was recorded.

    Returns
    -------
    MeasurementWindows
        The windows of each source.

    Raises
    ------
    InputError
        If a window does not end after it starts, or has a negative weight.
    """
    by_source = defaultdict(list)
    unused = []
    named = {gather.source.name: gather for gather in gathers or ()}
    for row in read_table(Path(path), _COLUMNS, required=list(_COLUMNS)[:5]):
        source = row.text("source")
        window = _window(row)
        by_source[source].append(window)
        has_data = source in named and MeasurementWindows({source: [window]}).in_gather(
            named[source]
        )
        if gathers is not None and window.weight and not has_data:
            unused.append(row.origin.split(", ")[-1])
    if unused:
        _log.warning(
            f"{path}: no recording in use lies in the window of {listed(unused)}. Check the "
            "source, the station, the component and the times."
        )
    return MeasurementWindows(dict(by_source))


def _window(row: Row) -> MeasurementWindow:
    """Parse and check the window in one row."""
    names = row.text("station"), row.text("component").upper()
    window = MeasurementWindow(
        *names, row.number("start"), row.number("end"), row.number("weight", 1.0)
    )
    if window.end <= window.start or window.weight < 0:
        raise InputError(f"{row.origin}: give an end after the start, and no negative weight.")
    band = (row.number("low"), row.number("high")) if "low" in row or "high" in row else None
    if band and not 0 <= band[0] < band[1]:
        raise InputError(
            f"{row.origin}: give low and high as ascending frequencies in Hz, or neither."
        )
    return window._replace(phase=row.text("phase") if "phase" in row else "", band=band)
