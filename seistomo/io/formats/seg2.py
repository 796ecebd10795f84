"""SEG-2 files, as engineering seismographs write them.

ObsPy is not used to read them, because it refuses a file over fields that no job needs, such as a
date with the month first.
"""

import logging
import re
import struct
from collections.abc import Mapping
from decimal import Decimal
from math import isfinite
from pathlib import Path

import numpy as np

from seistomo._base.errors import InputError
from seistomo.io.formats.positions import are_filled_in
from seistomo.io.recording import Recording

_log = logging.getLogger(__name__)

_LOCATIONS = "SOURCE_LOCATION", "RECEIVER_LOCATION"
_LENGTH_UNITS = {"MET": 1.0, "FEE": 0.3048, "FOO": 0.3048, "INC": 0.0254, "CEN": 0.01}
"""Metres per unit, by the first letters of the UNITS keyword, which instruments spell variously."""

_RECEIVERS = {"VERT": "Z", "SH_": "N", "SV_": "E", "HYDRO": "H"}
"""The component of each kind of RECEIVER, by its first letters. SH is cross-line."""

_SAMPLE_TYPES = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}
_PACKED = 3
"""The code of 20-bit floats: one word of four exponents, and then four one's-complement words."""

_TRACE_BLOCK, _FIXED_BYTES = 0x4422, 32


def recognise(start: bytes, size: int) -> bool:
    """Return whether a file begins with SEG-2's block identifier, in either byte order."""
    return start[:2] in (b"\x55\x3a", b"\x3a\x55")


def read(path: Path) -> list[Recording]:
    """Read the traces, with their amplitudes for one shot, recording delays and positions."""
    headers, traces = _blocks(path)
    if not headers:
        return []
    sources, stations = ([_location(each, key) for each in headers] for key in _LOCATIONS)
    has_sources, has_stations = are_filled_in(sources, stations, len(headers))
    if _metres_per_unit(headers[0]) is None and any(stations):
        _log.warning("SEG-2 headers name no unit of length. Positions in them are taken as metres.")
    unit = (_metres_per_unit(headers[0]) and headers[0]["UNITS"].lower()) or "metres"
    convention = f"SEG-2: positions come from the locations, in {unit} and on the surface."
    receivers = [each.get("RECEIVER", "").upper() for each in headers]
    # Seismographs write VERTICAL_GEOPHONE by default, so it counts only beside another kind.
    is_default = all(each.startswith("VERT") or not each for each in receivers)

    recordings = []
    for number, (header, samples) in enumerate(zip(headers, traces, strict=True)):
        where, receiver = f"{path}, trace {number + 1}", "" if is_default else receivers[number]
        calibration = 1 / max(_needed(where, header, "STACK"), 1)
        gain = (_needed(where, header, "DESCALING_FACTOR") or 1.0) * calibration
        kind, skew = header.get("TRACE_TYPE", "").upper(), _number(header.get("SKEW", ""), 0.0)
        auxiliary = kind in ("DEAD", "TEST_DATA", "UPHOLE", "RADAR_DATA")
        channel = header.get("CHANNEL_NUMBER", "")
        with np.errstate(all="ignore"):  # What is not finite is reported later.
            scaled = samples.astype(float) * gain
        recordings.append(
            Recording(
                path,
                number + 1,
                scaled,
                _interval(header.get("SAMPLE_INTERVAL", "")),
                delay=_needed(where, header, "DELAY") + skew,
                source_position=sources[number] if has_sources else None,
                station_position=stations[number] if has_stations else None,
                channel=int(channel) if re.fullmatch("[0-9]{1,9}", channel) else None,
                component=next((c for k, c in _RECEIVERS.items() if receiver.startswith(k)), ""),
                elevations=_elevations(header),
                gain=gain,
                is_reversed=header.get("POLARITY") == "-1",
                from_seismograph=True,
                defect=f"its header marks it as {kind}" if auxiliary else "",
                record=header.get("SHOT_SEQUENCE_NUMBER", ""),
                station_number=header.get("RECEIVER_STATION_NUMBER", ""),
                is_horizontal=receiver.startswith("HORIZ"),
                calibration=calibration,
                skew=skew,
                convention=convention if has_sources else "SEG-2: the headers hold no positions.",
            )
        )
    return recordings


def _blocks(path: Path) -> tuple[list[dict[str, str]], list[np.ndarray]]:
    """Return each trace's keywords, with the file's own among them, and its stored numbers."""
    raw = path.read_bytes()
    order, cut = "<" if raw[0] == 0x55 else ">", "Replace it with a whole copy."
    pointer_bytes, count = struct.unpack_from(f"{order}2H", raw.ljust(8), 4)
    if len(raw) < _FIXED_BYTES + 4 * count:
        raise InputError(f"{path} ends within its list of traces. {cut}")
    pointers = struct.unpack_from(f"{order}{count}L", raw, _FIXED_BYTES)
    terminator = raw[9 : 9 + min(raw[8], 2)] or b"\0"
    own = raw[_FIXED_BYTES + pointer_bytes : min(pointers, default=0)]
    shared, headers, traces, unread = _keywords(own, order, terminator), [], [], len(raw)
    for number, pointer in enumerate(pointers, 1):
        if pointer + _FIXED_BYTES > len(raw):
            raise InputError(f"{path} ends before trace {number}. {cut}")
        block, length, _, samples, code = struct.unpack_from(f"{order}2H2LB", raw, pointer)
        if block != _TRACE_BLOCK or code not in (*_SAMPLE_TYPES, _PACKED):
            raise InputError(f"{path}: the header of trace {number} is damaged. {cut}")
        kind = np.dtype(order + _SAMPLE_TYPES.get(code, "i2"))
        words = 5 * -(-samples // 4) if code == _PACKED else samples
        unread -= length + words * kind.itemsize
        if pointer + length + words * kind.itemsize > len(raw) or unread < 0:
            raise InputError(f"{path} ends within trace {number}. {cut}")
        stored = np.frombuffer(raw, kind, words, pointer + length)
        traces.append(_unpacked(stored)[:samples] if code == _PACKED else stored)
        text = raw[pointer + _FIXED_BYTES : pointer + length]
        headers.append(shared | _keywords(text, order, terminator))
    return headers, traces


def _keywords(block: bytes, order: str, terminator: bytes) -> dict[str, str]:
    """Parse strings that each begin with their own length, and hold a keyword and its value."""
    found, offset = {}, 0
    while offset + 2 < len(block) and (length := struct.unpack_from(f"{order}H", block, offset)[0]):
        text = block[offset + 2 : offset + length].split(terminator)[0].decode("latin-1")
        keyword, value, *_ = *text.replace("\0", " ").split(maxsplit=1), "", ""
        found[keyword.upper()] = value.strip()
        offset += length
    return found


def _unpacked(words: np.ndarray) -> np.ndarray:
    """Decode 20-bit floats."""
    groups = words.reshape(-1, 5).astype(np.int64)
    mantissas, exponents = groups[:, 1:], groups[:, :1] >> np.arange(0, 16, 4) & 0xF
    return ((mantissas + (mantissas < 0)) * 2**exponents).ravel()


def _number(text: str, default: float) -> float:
    """Return the finite number with which a value begins, or else the default."""
    try:
        number = float(text.split()[0].replace(",", "."))
    except (ValueError, IndexError):
        return default
    return number if isfinite(number) else default


def _needed(where: str, header: Mapping[str, str], key: str) -> float:
    """Return a keyword's number, or 0 if it has none, and refuse a value that is no number."""
    if not isfinite(number := _number(header.get(key) or "0", np.nan)) and key != "STACK":
        raise InputError(f"{where}: {key} is {header[key][:20]!r}. Write a number into it.")
    return number if isfinite(number) else 0.0


def _numbers(text: str) -> list[float]:
    """Return the numbers of a location, which may have decimal commas."""
    return [float(word.strip(",").replace(",", ".")) for word in text.split()]


def _metres_per_unit(header: Mapping[str, str]) -> float | None:
    """Return the size of the header's unit of length, or None if it names none that is known."""
    return _LENGTH_UNITS.get(header.get("UNITS", "").strip().upper()[:3])


def _location(header: Mapping[str, str], key: str) -> tuple[float, float, float] | None:
    """Return x, y and a depth of 0. A third number in the header is the surface's elevation."""
    try:
        x, y, *_ = [*_numbers(header[key]), 0.0]
    except (KeyError, ValueError):
        return None
    unit = _metres_per_unit(header) or 1.0
    return x * unit, y * unit, 0.0


def _elevations(header: Mapping[str, str]) -> tuple[float, float] | None:
    """Return the elevations of the source and of the station, if the header gives both."""
    try:
        source, station = (_numbers(header[key])[2] for key in _LOCATIONS)
    except (KeyError, ValueError, IndexError):
        return None
    unit = _metres_per_unit(header) or 1.0
    return (source * unit, station * unit) if isfinite(source + station) else None


def _interval(text: str) -> float:
    """Parse the sample interval, and restore the digits that were lost in writing it as text.

    For example, 1/48000 s arrives as 0.000020833. A round sampling rate is used if it agrees with
    the text to the last digit.
    """
    if not 1e-12 < _number(text, 0.0) < 1e6:
        return 0.0
    written = Decimal(text.split()[0].replace(",", ".")).normalize()
    _, digits, exponent = written.as_tuple()
    if len(digits) < 4 or int(exponent) >= -6:
        return float(written)
    round_rate = float(f"{1 / float(written):.{min(len(digits) - 2, 3)}g}")
    was_truncated = abs(1 / round_rate - float(written)) < 10.0 ** int(exponent)
    return 1 / round_rate if was_truncated else float(written)
