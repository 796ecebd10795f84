"""miniSEED files of versions 2 and 3, and the short station codes that version 2 allows."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC
from itertools import count
from pathlib import Path

import numpy as np
import obspy

from seistomo._base.errors import InputError
from seistomo.io.recording import Recording


def recognise(start: bytes, size: int) -> bool:
    """Return whether a file begins with a record's sequence number and data quality code."""
    return bool(re.match(rb"[\d \0]{6}[DRQMV][ \0*]", start)) and start[:8] != b"\0" * 8


def recognise_version_3(start: bytes, size: int) -> bool:
    """Return whether a file begins with the signature of miniSEED 3."""
    return start.startswith(b"MS\x03")


def read_version_3(path: Path) -> list[Recording]:
    """Read each run of samples without a gap. ObsPy does not know this version."""
    import pymseed  # It is slow to import.

    recordings: list[Recording] = []
    for channel in pymseed.MS3TraceList.from_file(path, unpack_data=True):
        for segment in channel:
            is_text = segment.sampletype == "t" or segment.samprate <= 0
            trace = obspy.Trace(np.zeros(0, "S1") if is_text else np.array(segment.np_datasamples))
            trace.id = ".".join(pymseed.sourceid2nslc(channel.sourceid))
            trace.stats.sampling_rate = 1.0 if is_text else segment.samprate
            trace.stats.starttime = obspy.UTCDateTime(ns=segment.starttime)
            recordings.append(from_trace(path, len(recordings) + 1, trace))
    return recordings


def read(path: Path) -> list[Recording]:
    """Read the traces, and join the segments of a channel that follow on without a gap.

    Segments with a gap between them stay apart, since only the source's origin time tells whether
    the gap matters.
    """
    with path.open("rb") as file:
        stream = obspy.read(file, format="MSEED", check_compression=False)
    if stream and path.stat().st_size % min(trace.stats.mseed.record_length for trace in stream):
        raise InputError(f"{path} ends within a record. Replace it with a whole copy.")
    segments: dict[object, obspy.Stream] = defaultdict(obspy.Stream)
    for trace in stream:
        segments[trace.id, trace.stats.delta, trace.data.dtype].append(trace)
    joined = [trace for each in segments.values() for trace in each.merge(method=-1)]
    return [from_trace(path, number, trace) for number, trace in enumerate(joined, 1)]


def from_trace(path: Path, number: int, trace: obspy.Trace) -> Recording:
    """Convert an ObsPy trace, which is trace `number` of its file, to a recording."""
    stats = trace.stats
    numeric = trace.data.dtype.kind in "fiu"
    return Recording(
        path,
        number,
        trace.data.astype(float) if numeric else np.zeros(0),
        stats.delta,
        start=stats.starttime.datetime.replace(tzinfo=UTC),
        station=stats.station,
        component=stats.channel[-1:].upper(),
        code=trace.id if stats.station else "",
        defect="" if numeric else "it is a log, not a seismogram",
    )


def station_codes(names: Iterable[str]) -> dict[str, str]:
    """Map each name to itself if it fits in five ASCII characters, or else to an unused code.

    A code comes from a hash of its name, so it does not depend on the order of the stations.
    """
    every = list(dict.fromkeys(names))
    codes = {name: name for name in every if _fits(name)}
    taken = {code.upper() for code in codes}
    for name in sorted(set(every) - set(codes)):
        tries = (_hashed(f"{name.casefold()} {attempt}") for attempt in count())
        codes[name] = next(code for code in tries if code not in taken)
        taken.add(codes[name])
    return {name: codes[name] for name in every}


def row_codes(names: Iterable[str]) -> dict[str, str]:
    """Map each long name to the code that older files have for it, which counts the rows."""
    every = list(dict.fromkeys(names))
    taken = {name.upper() for name in every if _fits(name)}
    free = (
        code for number in count(1) if (code := f"X{np.base_repr(number, 36):0>4}") not in taken
    )
    return {name: next(free) for name in every if not _fits(name)}


def _fits(name: str) -> bool:
    return bool(re.fullmatch("[!-~]{1,5}", name))


def _hashed(text: str) -> str:
    """Return five letters and digits. The first is a letter before the X of `row_codes`."""
    number = int.from_bytes(hashlib.sha256(text.encode(errors="replace")).digest()[:8])
    return np.base_repr(10 * 36**4 + number % (23 * 36**4), 36)
