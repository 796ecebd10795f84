"""Binary files of the Seismic Analysis Code (SAC), in either byte order."""

import logging
import re
import struct
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from seistomo._base.errors import InputError
from seistomo.io.formats.mseed import from_trace
from seistomo.io.recording import Recording
from seistomo.survey.geometry import ORIENTATIONS

_log = logging.getLogger(__name__)

# The byte offsets of the header's NVHDR, NPTS, IFTYPE, LEVEN and LCALDA.
_VERSION = 304
_COUNT = 316
_FILE_TYPE = 340
_IS_EVEN = 420
_FINDS_DISTANCE = 432
_TIME_SERIES = 1
_HEADER_BYTES = 632

FROM_ORIGIN = 11
"""The IZTYPE of a file whose reference time is the event's origin time."""

NANOMETRE = 1e-9

QUANTITIES = {6: "displacement", 7: "velocity", 8: "acceleration"}
"""The quantity of each value of IDEP."""

SI_UNITS = {"displacement": "m", "velocity": "m/s", "acceleration": "m/s2"}
"""The text in KUSER0 by which a file says that it is not in SAC's nanometres."""

_LARGEST_SI = {"displacement": 1.0, "velocity": 1.0, "acceleration": 30.0}
"""Ground motion above these values is not in metres."""

_DEEPEST_KM = 800
"""An event's depth above this is in metres, as it was in older versions of SAC."""

_WORDS = {"EAST": "E", "NORTH": "N", "VERT": "Z", "UP": "Z", "RAD": "R", "TRAN": "T", "TANG": "T"}
"""The component of a KCMPNM that is a word, by its first letters."""


def recognise(start: bytes, size: int) -> bool:
    """Return whether a file has the header of a SAC time series, of version 6 or 7."""
    return size >= _HEADER_BYTES and any(
        struct.unpack_from(f"{order}i", start, _VERSION)[0] in (6, 7)
        and struct.unpack_from(f"{order}i", start, _FILE_TYPE)[0] == _TIME_SERIES
        for order in "<>"
    )


def read(path: Path) -> list[Recording]:
    """Read the file's one trace. Its recording delay is b - o, if the origin marker o is set."""
    trace = _trace(path)
    header, plain = trace.stats.sac, from_trace(path, 1, trace)
    if header.get("iztype") == FROM_ORIGIN:
        header.setdefault("o", 0.0)
    delay = float(header.b) - float(header.o) if "o" in header else None
    component, defect = _component(path, header.get("kcmpnm", "").strip().upper())
    quantity = QUANTITIES.get(header.get("idep"), "")
    peak = np.nan_to_num(abs(plain.samples), posinf=0).max(initial=0)
    is_si = header.get("kuser0", "").strip() in SI_UNITS.values()
    factor = NANOMETRE if quantity and not is_si and peak > _LARGEST_SI[quantity] else 1.0
    event_depth = float(str(header.get("evdp", 0)))
    event_depth *= 1000 if abs(event_depth) < _DEEPEST_KM else 1
    lacks_depth = "evla" in header and "evdp" not in header and delay is not None
    station = _place(header, "st", float(str(header.get("stdp", 0))))
    convention = (
        f"SAC: the headers give {'latitudes and longitudes' if station else 'no positions'}"
    )
    if quantity:
        convention += f", and the samples are {quantity}"
    is_word = component != plain.component and plain.code
    return [
        replace(
            plain,
            samples=plain.samples * factor,
            interval=float(str(header.delta)),  # the shortest decimal that the float32 stands for
            delay=delay,
            lag=float(header.b) - float(header.get("o", 0)),
            source=header.get("kevnm", "").strip(),
            source_position=_place(header, "ev", event_depth),
            source_time=_origin_time(plain, header, delay),
            magnitude=float(str(header.mag)) if "mag" in header else None,
            station_position=station,
            is_geographic=True,
            component=component,
            code=f"{plain.code.rpartition('.')[0]}.{component}" if is_word else plain.code,
            orientation=_orientation(header, component),
            quantity=quantity,
            gain=factor,
            calibration=factor,
            has_open_unit=bool(quantity and not is_si),
            doubt="The header gives no evdp, so the event is put at depth 0." * lacks_depth,
            defect=defect,
            convention=f"{convention}.",
        )
    ]


def _trace(path: Path) -> obspy.Trace:
    """Read a file with ObsPy, once it is known to be whole and evenly sampled."""
    raw = path.read_bytes()
    order = "<" if struct.unpack_from("<i", raw, _VERSION)[0] in (6, 7) else ">"
    if not struct.unpack_from(f"{order}i", raw, _IS_EVEN)[0]:
        raise InputError(f"{path} is not evenly sampled. Interpolate it.")
    [count] = struct.unpack_from(f"{order}i", raw, _COUNT)
    if not 0 <= 4 * count <= len(raw) - _HEADER_BYTES:
        raise InputError(f"{path} ends before its {count} samples. Replace it with a whole copy.")
    # ObsPy reads only version 6, and works out distances that can take it minutes if a longitude
    # is absurd.
    header = bytearray(raw[:_HEADER_BYTES])
    struct.pack_into(f"{order}i", header, _VERSION, 6)
    struct.pack_into(f"{order}i", header, _FINDS_DISTANCE, 0)
    content = BytesIO(header + raw[_HEADER_BYTES : _HEADER_BYTES + 4 * count])
    # Rounding the interval to microseconds, as ObsPy would, turns 48 kHz into 47.6 kHz.
    return obspy.read(content, "SAC", check_compression=False, round_sampling_interval=False)[0]


def _origin_time(
    plain: Recording, header: Mapping[str, Any], delay: float | None
) -> datetime | None:
    """Return the event's origin time to the millisecond, if the header has a date and a marker."""
    if plain.start is None or delay is None or "nzyear" not in header:
        return None
    return datetime.fromtimestamp(round(plain.start.timestamp() - delay, 3), UTC)


def _component(path: Path, name: str) -> tuple[str, str]:
    """Return the component of a KCMPNM, and any reason why the trace cannot be used.

    A noise correlation may name its pair of components only in its file's name, as in A_B_ZZ.SAC.
    """
    if word := next((each for each in _WORDS if name.startswith(each)), None):
        return _WORDS[word], ""
    if name or not (pair := re.search(r"[._]([ENZRT])([ENZRT])$", path.stem)):
        return name[-1:], ""
    return pair[2], "it correlates two different components" * (pair[1] != pair[2])


def _place(header: Mapping[str, Any], prefix: str, depth: float) -> tuple[float, ...] | None:
    """Return the longitude, latitude and depth of the station ("st") or the event ("ev")."""
    place = *(float(str(header.get(prefix + axis, "nan"))) for axis in ("lo", "la")), depth
    return place if np.isfinite(place).all() else None


def _orientation(header: Mapping[str, Any], component: str) -> tuple[float, float] | None:
    """Return the azimuth and the dip of a sensor that does not point as its name implies.

    CMPINC is counted from the upward vertical. Some programs put SEED's dip there, which shows as
    a vertical sensor at 90 degrees, or a horizontal one at 0.
    """
    if component in ("R", "T", "H") or not {"cmpinc", "cmpaz"} & set(header):
        return None
    usual = ORIENTATIONS.get(component)
    is_vertical = component == "Z"
    incidence = float(header.get("cmpinc", 0 if is_vertical else 90))
    if (is_vertical and abs(incidence) == 90) or (component in tuple("EN12") and incidence == 0):
        if incidence == 90:
            _log.warning("SAC's cmpinc is 90 on vertical channels. They are taken to point up.")
        incidence = 0 if is_vertical else 90
    azimuth = 0.0 if incidence % 180 == 0 else header.get("cmpaz", usual and usual[0])
    if azimuth is None or not np.isfinite([azimuth, incidence]).all():
        return None
    found = float(azimuth) % 360, incidence - 90
    return None if found == usual else found
