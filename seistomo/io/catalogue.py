"""Earthquakes and point forces from QuakeML, CMTSOLUTION, NDK, FORCESOLUTION and ASDF files."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from io import BytesIO
from itertools import chain, cycle
from pathlib import Path
from typing import Any

import numpy as np
import obspy

from seistomo._base.errors import InputError, listed
from seistomo.io.events import finite_fault, with_distinct_names
from seistomo.io.formats import asdf
from seistomo.io.frame import projection_about
from seistomo.io.table_cells import parse_number
from seistomo.io.text import FilePath, named_files, parsing, read_start, read_text
from seistomo.model.geography import Projection, rotate_force, rotate_moment_tensor
from seistomo.survey.moment_tensors import double_couple
from seistomo.survey.source import Source
from seistomo.survey.wavelet import TimeFunction

_log = logging.getLogger(__name__)

_CMT_KEYS = (
    "",
    "event name:",
    "time shift:",
    "half duration:",
    "latitude:",
    "longitude:",
    "depth:",
    "mrr:",
    "mtt:",
    "mpp:",
    "mrt:",
    "mrp:",
    "mtp:",
)
"""The keys of a CMTSOLUTION's lines, in order. The first line, the hypocentre's, has none."""
_FORCE_KEYS = {
    "time shift": "timeshift",
    "hdurorf0": "hdurorf0|halfduration|f0",
    "latorUTM": "latorutm|latitude",
    "longorUTM": "longorutm|longitude",
    "depth": "depth",
    "factor force source": "factorforcesource",
    **{
        f"component dir vect source {end}": f"comp.*source{end.lower()}"
        for end in ("E", "N", "Z_UP")
    },
}
"""The keys of a FORCESOLUTION as SPECFEM's manual names them, and as its versions spell them."""
_SIGNATURES = {
    "QUAKEML": rb"<[^>]*quakeml",
    "CMTSOLUTION": rb"\smrr:",
    "FORCESOLUTION": rb"factor\s+force\s+source",
    "NDK": rb"\ncentroid:\s",
}
"""The pattern by which each format is recognised in the first bytes of a file."""


def catalogue_format(path: Path) -> str | None:
    """Return the name of a catalogue's format, or None if the file is not a catalogue."""
    if asdf.is_asdf(path):
        return "ASDF"
    start = read_start(path, 4096).replace(b"\0", b"").lower()
    return next((kind for kind, sign in _SIGNATURES.items() if re.search(sign, start)), None)


def read_catalogue(
    paths: FilePath | Iterable[FilePath],
    centre: tuple[float, float] | Projection,
    earth: str = "flat",
) -> list[Source]:
    """Read earthquakes or point forces from QuakeML, CMTSOLUTION, NDK, FORCESOLUTION or ASDF.

    An event is placed at its centroid if it has one, or else at its preferred origin. Without a
    moment tensor, it takes the double couple of its nodal plane and its scalar moment or moment
    magnitude. Tensors and forces are rotated from true north to the model's axes. An event that
    several files give identically is returned once. Events that share a label are named after their
    identifiers or their times, and the sub-events of a CMTSOLUTION make one source.

    Parameters
    ----------
    paths : str, path-like or sequence of those
        The files, or folders of them.
    centre : (float, float)
        The latitude and longitude of the model's x = y = 0, in degrees. Positions are projected
        about it (azimuthal equidistant), with x to the east and y to the north.
    earth : {"flat", "sphere"}
        That of the model. On a sphere, directions stay the true ones.

    Returns
    -------
    list of Source
        The events, with positions (x, y, depth) in metres. Depth is the catalogue's, which for an
        earthquake is below sea level.

    Raises
    ------
    InputError
        If no event has a time and a position, or if one event is given in two ways.
    """
    files = named_files(paths)
    projection = projection_about(centre, earth)
    identifiers = dict(each for path in files for each in _read_file(path, projection))
    if not identifiers:
        raise InputError(f"{listed(files)} holds no events. Name another file in survey.sources.")
    return with_distinct_names(identifiers)


def _read_file(path: Path, projection: Projection) -> list[tuple[Source, str]]:
    """Read the events of one file, in whichever format it is, each with any identifier."""
    kind = catalogue_format(path)
    if kind == "FORCESOLUTION":
        return [(each, "") for each in _read_forces(path, projection)]
    if kind == "ASDF":
        kind = "QUAKEML"
        documents = asdf.documents(path, "QuakeML")
    elif kind == "NDK":
        documents = [_normalised_ndk(path)]
    else:
        documents = [path.read_bytes() if kind == "QUAKEML" else _normalised_cmtsolution(path)]
    with parsing(path, str(kind)):
        events = [e for each in documents for e in obspy.read_events(BytesIO(each), format=kind)]
    found, errors = [], []
    for number, event in enumerate(events, 1):
        try:
            found.append((event, _earthquake(event, f"{path}, event {number}", projection)))
        except InputError as error:
            errors.append(error)
    if errors and not found:
        raise errors[0]
    for each in errors:
        _log.warning(f"{each} Until then it is left out.")
    if kind != "CMTSOLUTION":
        return [(source, _identifier(event)) for event, source in found]
    # Sub-events repeat one name and one hypocentre, which is the last of ObsPy's two origins.
    faults = defaultdict(list)
    for event, source in found:
        faults[source.name, event.origins[-1].time.ns].append(source)
    return [(finite_fault(list(dict.fromkeys(parts))), "") for parts in faults.values()]


def _identifier(event: Any) -> str:
    """Return the part of an event's resource identifier that tells it from other events."""
    text = str(event.resource_id)
    found = re.search(r"(?i)[?&;](?:event_?id|evid)=([^&]+)", text)
    return found[1] if found else re.split("[/=]", text)[-1]


def _normalised_ndk(path: Path) -> bytes:
    """Return an NDK file without blank lines, which ObsPy would count among an event's five."""
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    if len(lines) % 5:
        raise InputError(f"{path} ends within an event. Replace it with a whole copy.")
    return "\n".join([*lines, ""]).encode()


def _normalised_cmtsolution(path: Path) -> bytes:
    """Check a CMTSOLUTION's keys, and lay it out for ObsPy, which reads by line and column."""
    lines = [line.strip() for line in read_text(path).split("\n") if line.strip()]
    if "latorutm" in "".join(lines).lower():
        raise InputError(f"{path} has Cartesian positions. Give them in a table, with x and y.")
    for number, (line, key) in enumerate(zip(lines, cycle(_CMT_KEYS))):
        if not "".join(line.lower().split()).startswith(key.replace(" ", "")):
            raise InputError(f'{path}: "{line[:40]}" stands where "{key}" belongs. Correct that.')
        if not key:
            lines[number] = _hypocentre(path, line)
        elif key != _CMT_KEYS[1]:
            try:
                lines[number] = f"{key} {parse_number(line.split(':')[1].strip(), '')!r}"
            except ValueError as error:
                raise InputError(f'{path}: in "{line[:40]}", {error}.') from None
    return "\n".join([*lines, ""]).encode()


def _hypocentre(path: Path, line: str) -> str:
    """Rewrite a hypocentre line with only its time, since the centroid has its own position."""
    time = re.match(r"\D*(\d{4})" + r"\s+(\d\d?)" * 4 + r"\s+(\d\d?\.?\d*)\s", line + " ")
    if not time:
        raise InputError(
            f'{path}: "{line[:40]}" does not begin with a time. Write it as PDE 2024 3 1 12 0 0.0.'
        )
    try:  # Catalogues round 59.996 seconds to 60.00, which ObsPy would date 1970.
        minute = datetime.strptime(" ".join(time.groups()[:5]), "%Y %m %d %H %M")
    except ValueError as error:
        raise InputError(f'{path}: in "{line[:40]}", {error}. Correct the time.') from None
    start = minute + timedelta(seconds=float(time[6]))
    return f" PDE {start:%Y %m %d %H %M %S.%f}"[:28] + "  0 0 0 0 0 -"


def _earthquake(event: Any, where: str, projection: Projection) -> Source:
    """Convert an ObsPy event to a source. `where` names the event in messages."""
    mechanisms = list(filter(None, [event.preferred_focal_mechanism(), *event.focal_mechanisms]))
    solutions = [each.moment_tensor for each in mechanisms if each.moment_tensor]
    solution = next(chain((each for each in solutions if each.tensor), solutions), None)
    derived = [o for o in event.origins if solution and o.resource_id == solution.derived_origin_id]
    origin = next(filter(None, [*derived, event.preferred_origin(), *event.origins]), None)
    if solution and solution.tensor:
        moment = tuple(
            solution.tensor[f"m_{axes}"] for axes in ("rr", "tt", "pp", "rt", "rp", "tp")
        )
    else:
        moment = _double_couple(event, mechanisms, solution and solution.scalar_moment)
    required = [origin[key] for key in ("time", "latitude", "longitude", "depth")] if origin else []
    if not origin or None in (*required, *moment):
        raise InputError(f"{where} lacks its time, place, depth or part of its tensor. Add that.")

    named = [each.text for each in event.event_descriptions if each.type == "earthquake name"]
    north = projection.north(origin.latitude, origin.longitude)
    return Source(
        named[0].strip() if named else _identifier(event),
        (*projection.place(origin.latitude, origin.longitude), float(origin.depth)),
        moment=rotate_moment_tensor(moment, north) if any(moment) else None,
        time=origin.time.datetime.replace(tzinfo=UTC),
        origin=where,
        time_function=_moment_rate(solution and solution.source_time_function),
        magnitude=next(
            (m.mag for m in [event.preferred_magnitude(), *event.magnitudes] if m), None
        ),
    )


def _double_couple(
    event: Any, mechanisms: Sequence[Any], scalar_moment: float | None
) -> tuple[float, ...]:
    """Return the moment tensor of a nodal plane, with the scalar moment or else with Mw.

    The result is empty if the event lacks the plane, or both measures of its size.
    """
    planes = [each.nodal_planes.nodal_plane_1 for each in mechanisms if each.nodal_planes]
    angles = [(each.strike, each.dip, each.rake) for each in planes if each]
    magnitudes = [
        m.mag for m in event.magnitudes if m.mag and str(m.magnitude_type).lower().startswith("mw")
    ]
    if not angles or None in angles[0] or not (scalar_moment or magnitudes):
        return ()
    magnitude = (np.log10(scalar_moment) - 9.1) / 1.5 if scalar_moment else magnitudes[0]
    strike, dip, rake = angles[0]
    return double_couple(strike, dip, rake, magnitude)


def _moment_rate(function: Any) -> TimeFunction:
    """Convert QuakeML's source time function. An event without one has an impulse."""
    if function is None or not function.duration:
        return TimeFunction("triangle", 0.0)
    if function.type not in ("triangle", "box car"):
        _log.warning(f"A source time function of type {function.type} is taken as a triangle.")
    return TimeFunction(
        "box car" if function.type == "box car" else "triangle", function.duration / 2
    )


def _read_forces(path: Path, projection: Projection) -> list[Source]:
    """Read SPECFEM's point forces. They have no date, so recordings are matched to them by name."""
    _, *blocks = re.split(r"(?im)^\s*force\b(?!\s+source)", read_text(path))
    return [_force(block, f"{path}, force {n}", projection) for n, block in enumerate(blocks, 1)]


def _force(block: str, origin: str, projection: Projection) -> Source:
    """Parse one block of a FORCESOLUTION, and rotate its force to the model's axes."""
    name, *lines = (re.split("[!#]", line)[0] for line in block.split("\n"))
    pairs = (line.split(":", 1) for line in lines if ":" in line)
    given = {"".join(key.lower().split()): value.strip() for key, value in pairs}

    def number(key: str, pattern: str) -> float:
        try:
            return parse_number(next(v for k, v in given.items() if re.fullmatch(pattern, k)), ".")
        except (StopIteration, ValueError):
            raise InputError(f'{origin} has no number for "{key}:". Give one.') from None

    numbers = [number(key, pattern) for key, pattern in _FORCE_KEYS.items()]
    shift, width, latitude, longitude, depth, magnitude, *direction = numbers
    if abs(latitude) > 90:
        raise InputError(f"{origin} has a Cartesian position. Give it in a table, with x and y.")
    if not any(direction) or width < 0:
        raise InputError(f"{origin} has no direction, or a negative duration. Correct that.")
    if "sourcetimefunction" in given:
        kind = int(number("source time function", "sourcetimefunction"))
    else:  # such a file describes a Ricker wavelet if it calls the width f0
        kind = int("f0" in given)
    kinds = {
        0: TimeFunction("gaussian", width, is_step=False),
        1: TimeFunction("ricker", 1 / (width or np.nan), is_step=False),
        2: TimeFunction("gaussian", width),
    }
    function = kinds.get(kind)
    if function is None or np.isnan(function.half_duration):
        raise InputError(
            f"{origin}: that source time function is not known here. Use 0 (Gaussian), 1 (Ricker, "
            "with a frequency above zero) or 2 (step)."
        )
    force = tuple(magnitude * np.array(direction) / np.linalg.norm(direction))
    return Source(
        name.strip() or "FORCE",
        (*projection.place(latitude, longitude), 1e3 * depth),
        force=rotate_force(force, projection.north(latitude, longitude)),
        origin=origin,
        time_function=replace(function, centre=shift),
    )
