"""The layout of a SEG-Y or SU file: its binary header, and where each of its traces lies."""

import re
import struct
from array import array
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.formats.segy.conventions import SegyConventions
from seistomo.io.formats.segy.fields import (
    EXTENSION_COUNT,
    EXTENSION_SAMPLE_COUNT,
    HEADER_BYTES,
    SAMPLE_COUNT,
)
from seistomo.io.formats.segy.samples import IEEE_FLOAT, SAMPLE_BYTES
from seistomo.io.text import read_start

SNIFFED_BYTES = 2**19
"""How many bytes are read to detect a format: the longest SU trace and the header after it."""

NUMBER, HEADER, DATA, COUNT = range(4)
"""The columns of a trace table: the trace's number in its file, the offsets in bytes of its header
and of its samples, and the number of those.
"""

_BYTE_ORDERS = {"big": ">", "little": "<"}
_FILE_HEADERS, _TEXT_BLOCK = 3600, 3200
_WINDOW = 2**25
"""The most bytes of a file that are mapped into memory at a time."""


@dataclass(frozen=True)
class Layout:
    """What a file's binary header says of all its traces. An SU file has only the defaults."""

    order: str
    """The byte order, ">" or "<"."""
    sample_format: int = IEEE_FLOAT
    revision: int = 0
    is_su: bool = False
    interval: float = 0.0
    """The sample interval, in microseconds."""
    is_in_feet: bool = False
    is_reversed: bool = False
    extensions: int = 0
    """The most extra headers that follow a trace's first."""


def segy_byte_order(start: bytes, size: int) -> str | None:
    """Return the byte order in which a file has a valid SEG-Y sample format code, or None."""
    for name, order in _BYTE_ORDERS.items():
        if size >= 3600 and struct.unpack_from(f"{order}h", start, 3224)[0] in SAMPLE_BYTES:
            return name
    return None


def su_byte_order(start: bytes, size: int) -> str | None:
    """Return the byte order in which a file reads as SU, or None.

    SU has no signature, so the first trace's stated length has to divide the file's size and be
    repeated in the next header. If both orders fit, the one whose sample interval is a multiple of
    5 microseconds is preferred, and then the one with the shorter interval.
    """
    fitting = []
    for name, order in _BYTE_ORDERS.items() if size > 240 else ():
        samples, interval = struct.unpack_from(f"{order}2H", start, 114)
        length = 240 + 4 * samples
        if samples and size % length == 0 and start[114:116] == start[length % size + 114 :][:2]:
            fitting.append((interval % 5 != 0, interval, name))
    return min(fitting)[-1] if fitting else None


def read_layout(path: Path, is_su: bool, given: SegyConventions) -> tuple[Layout, np.ndarray]:
    """Return a file's layout, and its trace table."""
    start, size = read_start(path, SNIFFED_BYTES), path.stat().st_size
    detected = (su_byte_order if is_su else segy_byte_order)(start, size)
    order = _BYTE_ORDERS[given.byte_order or detected or "big"]
    if is_su:
        layout = Layout(order, given.sample_format or IEEE_FLOAT, is_su=True)
        return layout, _trace_table(path, layout, [0], size, given.samples or 0, given)

    def number(byte: int, kind: str) -> Any:
        return struct.unpack_from(order + kind, start, byte - 1)[0]

    # Many programs write the major and the minor revision as one number, in their own byte order.
    revision = start[3500] or start[3501]
    layout = Layout(
        order,
        given.sample_format or number(3225, "h"),
        revision if revision <= 2 else 0,
        interval=number(3217, "H"),
        is_in_feet=number(3255, "h") == 2,
        is_reversed=number(3257, "h") == 1,
    )
    if layout.sample_format not in SAMPLE_BYTES:
        raise InputError(
            f"{path} has the sample format code {layout.sample_format}, which SEG-Y does not "
            "define. Correct `SegyConventions.byte_order`, or give `SegyConventions.sample_format`."
        )
    samples, blocks, end = number(3221, "H"), number(3505, "h"), size
    firsts = [_end_of_text(path) if blocks < 0 else _FILE_HEADERS + _TEXT_BLOCK * blocks]
    firsts += [_FILE_HEADERS] * (layout.revision == 0)  # The count's bytes were then unassigned.
    if layout.revision == 2:
        samples, interval = number(3269, "I") or samples, number(3273, "d")
        # The count of extensions has four bytes in revision 2.0, and the first two of them in 2.1.
        extensions = number(3507, "H") or number(3509, "H") * (start[3501] != 1)
        layout = replace(
            layout,
            interval=interval if 1e-6 < interval < 1e12 else layout.interval,
            extensions=extensions,
        )
        firsts[:0] = filter(None, [number(3521, "Q")])
        end -= _TEXT_BLOCK * max(number(3529, "i"), 0)
    return layout, _trace_table(path, layout, firsts, end, given.samples or samples, given)


def read_headers(path: Path, layout: Layout, table: np.ndarray) -> np.ndarray:
    """Return the headers [trace, byte] of rows of the trace table, with any first extension."""
    width, offsets = HEADER_BYTES * (1 + bool(layout.extensions)), table[:, HEADER]
    headers, first = np.empty((len(table), width), np.uint8), 0
    with path.open("rb") as file:
        while first < len(table):
            last = int(np.searchsorted(offsets, offsets[first] + _WINDOW))
            within = offsets[first:last] - offsets[first]
            mapped = np.memmap(file, np.uint8, "r", int(offsets[first]), int(within[-1]) + width)
            headers[first:last] = np.lib.stride_tricks.sliding_window_view(mapped, width)[within]
            first = last
    return headers


def _end_of_text(path: Path) -> int:
    """Return the offset after extended textual headers whose number is not stated."""
    with path.open("rb") as file:
        file.seek(_FILE_HEADERS)
        while block := file.read(_TEXT_BLOCK):
            texts = (block.decode(encoding) for encoding in ("latin-1", "cp037"))
            if any(re.search(r"(?i)\(\(\s*(SEG\s*:\s*)?End\s*Text", text) for text in texts):
                return file.tell()
    raise InputError(
        f"{path} states no number of extended textual headers, and none of them is "
        "((SEG: EndText)). Write their number into bytes 3505-3506."
    )


def _trace_table(
    path: Path, layout: Layout, firsts: list[int], end: int, samples: int, given: SegyConventions
) -> np.ndarray:
    """Return the table of traces that fill a file exactly, from one of some offsets to `end`.

    The binary header's number of samples holds if the traces then agree on theirs. Otherwise each
    trace's own is tried, and last the binary header's, whatever the traces say.
    """
    header = HEADER_BYTES * (1 + layout.extensions)
    length = header + samples * SAMPLE_BYTES[layout.sample_format]
    for first in (each for each in firsts if each + header <= end):
        count, rest = divmod(end - first, length)
        even = None
        if samples and not rest:
            numbers = np.arange(count)
            offsets = first + length * numbers
            counts = np.full(count, samples)
            even = np.column_stack([numbers + 1, offsets, offsets + header, counts])
            some = read_headers(path, layout, even[:: count // 16 + 1])
            if given.samples or not np.ptp(SAMPLE_COUNT.read(some, layout.order)):
                return even
        with path.open("rb") as file:
            own = None if given.samples else _walk(file, layout, first, end, samples)
        if (found := even if own is None else own) is not None:
            return found
    if firsts[0] == end:
        return np.zeros((0, 4), np.int64)
    count, rest = divmod(max(end - firsts[0], 0), length)
    raise InputError(
        f"{path} ends within trace {count + 1}: it has {rest:,} of the {length:,} bytes that "
        f"{samples} samples of format {layout.sample_format} take. Replace it with a whole copy. "
        "If its headers are wrong, give `SegyConventions.samples` or "
        "`SegyConventions.sample_format`."
    )


def _walk(file: BinaryIO, layout: Layout, offset: int, end: int, usual: int) -> np.ndarray | None:
    """Step from trace to trace by each one's own length, and return None unless that ends well."""
    rows, sample_bytes = array("q"), SAMPLE_BYTES[layout.sample_format]
    width = HEADER_BYTES * (1 + bool(layout.extensions))
    while offset + width <= end:
        file.seek(offset)
        header, extensions = file.read(width), layout.extensions
        [count] = struct.unpack_from(f"{layout.order}H", header, SAMPLE_COUNT.byte - 1)
        if extensions:
            [many] = struct.unpack_from(f"{layout.order}I", header, EXTENSION_SAMPLE_COUNT.byte - 1)
            [own] = struct.unpack_from(f"{layout.order}H", header, EXTENSION_COUNT.byte - 1)
            count, extensions = many or count, own or extensions
        if not (count := count or usual):
            return None
        data = offset + HEADER_BYTES * (1 + extensions)
        rows.extend((len(rows) // 4 + 1, offset, data, count))
        offset = data + count * sample_bytes
    return np.reshape(rows, (-1, 4)) if offset == end else None
