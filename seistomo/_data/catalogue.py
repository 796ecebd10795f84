"""Earthquakes from QuakeML and CMTSOLUTION files."""

import logging
import re
from datetime import UTC
from io import BytesIO
from pathlib import Path
from typing import Any

import obspy

from seistomo._base.errors import InputError
from seistomo._base.survey import Rise, Source
from seistomo._data.geography import Projection, turned_moment
from seistomo._data.text import parsing, read_start, read_text

_log = logging.getLogger(__name__)


def catalogue_format(path: Path) -> str | None:
    start = read_start(path, 4096).replace(b"\0", b"").lower()
    if b"quakeml" in start and b"<" in start:
        return "QUAKEML"
    return "CMTSOLUTION" if re.search(rb"^\s*mrr:", start, re.MULTILINE) else None


def read_catalogue(path: Path, projection: Projection) -> list[Source]:
    kind = catalogue_format(path)
    content = path.read_bytes() if kind == "QUAKEML" else read_text(path).encode()
    if b"latorUTM" in content:
        raise InputError(f"{path} has Cartesian positions. Give them in a table, with x and y.")
    with parsing(path, str(kind)):
        events = obspy.read_events(BytesIO(content), format=kind)
    if not events:
        raise InputError(f"{path} holds no events. Name another file in survey.sources.")
    sources = [
        _source(event, f"{path}, event {number}", projection)
        for number, event in enumerate(events, 1)
    ]
    names = [source.name for source in sources]
    if twice := [source for source in sources if names.count(source.name) > 1]:
        raise InputError(f"{twice[1].origin}: the name {twice[1].name} is taken. Rename one.")
    return sources


def _source(event: Any, where: str, projection: Projection) -> Source:
    mechanisms = [event.preferred_focal_mechanism(), *event.focal_mechanisms]
    solutions = [each.moment_tensor for each in mechanisms if each and each.moment_tensor]
    if (solution := next((each for each in solutions if each.tensor), None)) is None:
        raise InputError(
            f"{where} has no moment tensor, so its waves cannot be simulated. Add a focal "
            "mechanism with one."
        )
    derived = [each for each in event.origins if each.resource_id == solution.derived_origin_id]
    origin = next(filter(None, [*derived, event.preferred_origin(), *event.origins]), None)
    moment = tuple(solution.tensor[f"m_{axes}"] for axes in ("rr", "tt", "pp", "rt", "rp", "tp"))
    if origin is None or None in (
        origin.time,
        origin.latitude,
        origin.longitude,
        origin.depth,
        *moment,
    ):
        raise InputError(f"{where} lacks its time, place, depth or part of its tensor. Add that.")

    named = [each.text for each in event.event_descriptions if each.type == "earthquake name"]
    return Source(
        named[0].strip() if named else re.split("[/=]", str(event.resource_id))[-1],
        (*projection.place(origin.latitude, origin.longitude), float(origin.depth)),
        moment=turned_moment(moment, projection.north(origin.latitude, origin.longitude)),
        time=origin.time.datetime.replace(tzinfo=UTC),
        origin=where,
        rise=_rise(solution.source_time_function),
    )


def _rise(function: Any) -> Rise:
    if function is None or not function.duration:
        return Rise("triangle", 0.0)
    if function.type not in ("triangle", "box car"):
        _log.warning(f"A source time function of type {function.type} is taken as a triangle.")
    return Rise("box car" if function.type == "box car" else "triangle", function.duration / 2)
