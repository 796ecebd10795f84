"""The Adaptable Seismic Data Format (Krischer and others, 2016): waveforms and their metadata."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import h5py
import obspy

from seistomo._base.hdf5 import open_hdf5
from seistomo.io.formats.mseed import from_trace
from seistomo.io.recording import Recording
from seistomo.io.text import parsing

RAW = "raw_recording"
"""The one tag whose meaning the format defines."""


def is_asdf(path: Path) -> bool:
    """Return whether a file is HDF5 with ASDF's group of waveforms."""
    if not h5py.is_hdf5(path):
        return False
    with parsing(path, "HDF5"), open_hdf5(path) as file:
        return "Waveforms" in file


def read(path: Path) -> list[Recording]:
    """Read every waveform. Each is a dataset named NET.STA.LOC.CHA__start__end__tag."""
    recordings: list[Recording] = []
    with open_hdf5(path) as file:
        for station in file.get("Waveforms", {}).values():
            for name in sorted(set(station) - {"StationXML"}):
                code, _, _, tag = name.split("__", 3)
                header = station[name].attrs
                trace = obspy.Trace(station[name][()], {"sampling_rate": header["sampling_rate"]})
                trace.id = code
                trace.stats.starttime = obspy.UTCDateTime(ns=int(header["starttime"]))
                recordings.append(replace(from_trace(path, len(recordings) + 1, trace), tag=tag))
    return recordings


def documents(path: Path, kind: str) -> list[bytes]:
    """Return the embedded XML of one kind: the file's "QuakeML" or each station's "StationXML"."""
    with parsing(path, "ASDF"), open_hdf5(path) as file:
        groups = [file, *file["Waveforms"].values()]
        found = [group[kind][()].tobytes().strip(b"\0 \n") for group in groups if kind in group]
    return list(filter(None, found))


def with_one_tag(recordings: Sequence[Recording], wanted: str | None) -> list[Recording]:
    """Mark as unusable every version of a file's traces but the one with the `wanted` tag.

    Without a wanted tag, the raw recording is kept, or else "observed", or else the only version.
    """
    tags = {each.tag for each in recordings}
    usual = [tag for tag in (RAW, "observed") if tag in tags]
    only = min(tags) if len(tags) == 1 else None
    chosen = wanted or (usual[0] if usual else only)
    return [
        each
        if each.tag in (chosen, "")
        else replace(each, defect=f"its tag is {each.tag}, which data.tag does not name")
        for each in recordings
    ]
