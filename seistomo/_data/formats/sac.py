"""SAC, in binary."""

import struct
from dataclasses import replace
from pathlib import Path

import obspy

from seistomo._data.formats.mseed import from_trace
from seistomo._data.recording import Recording

_TIME_SERIES = 1


def recognise(start: bytes, size: int) -> bool:
    """By the header's version and the kind of file."""
    return size >= 632 and any(
        struct.unpack_from(f"{order}i", start, 304)[0] in (6, 7)
        and struct.unpack_from(f"{order}i", start, 340)[0] == _TIME_SERIES
        for order in "<>"
    )


def read(path: Path) -> list[Recording]:
    # Rounding the interval to microseconds, as ObsPy would, turns 48 kHz into 47.6 kHz.
    with path.open("rb") as file:
        (trace,) = obspy.read(
            file, format="SAC", check_compression=False, round_sampling_interval=False
        )
    header = trace.stats.sac
    return [
        replace(
            from_trace(path, 1, trace),
            interval=float(str(header.delta)),  # the shortest decimal that the float32 stands for
            delay=float(header.b) - float(header.o) if "o" in header else None,
            lag=float(header.b) - float(header.get("o", 0)),
            source=header.get("kevnm", "").strip(),
        )
    ]
