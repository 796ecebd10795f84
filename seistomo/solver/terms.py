"""Sources and receivers as sums of point values of the fields and of their derivatives.

These terms do not depend on any grid. points.py turns them into weights on the nodes.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from seistomo._base.errors import InputError
from seistomo.physics import Physics
from seistomo.survey.geometry import Channel
from seistomo.survey.source import Position, Source, SourcePoint


class Term(NamedTuple):
    """A weight times a field, or times the field's derivative, at one point."""

    channel: int
    position: Position
    field: str
    derivative: str
    """The axis of the derivative, or "" for the field itself."""
    weight: float


def receiver_terms(physics: Physics, channels: Sequence[Channel], source: Source) -> list[Term]:
    """Return the terms that each channel records.

    A hydrophone in an elastic model gets none, because hydrophones.py computes its weights.
    """
    fields = physics.fields(len(source.position))
    return [
        Term(number, position, fields[direction], "", weight)
        for number, channel in enumerate(channels)
        for position, weights in _sensing_points(channel, source)
        for direction, weight in weights.items()
        if weight and direction in fields
    ]


def _sensing_points(channel: Channel, source: Source) -> list[tuple[Position, dict[str, float]]]:
    """Return where a channel records, with the weights of the pressure or of the motion there."""
    if channel.is_pressure:
        return [(channel.station.position, {"p": 1.0})]
    if gauge := channel.gauge:
        axes = "xz" if len(source.position) == 2 else "xyz"
        weights = (dict(zip(axes, vector, strict=True)) for vector in gauge.weights)
        return list(zip(gauge.points, weights, strict=True))
    return [(channel.station.position, dict(zip("xyz", channel.direction(source), strict=True)))]


def unit_mechanisms(physics: Physics, source: Source, kind: str) -> dict[int, Source]:
    """Return a unit source for each component of a "force" or a "moment" that excites waves."""
    points = tuple(replace(point, moment=None) for point in source.points)
    bare = replace(source, force=None, moment=None, points=points)
    count = {"force": 3, "moment": 6}[kind]
    parts: list[dict[str, Any]] = [{kind: tuple(row)} for row in np.eye(count).tolist()]
    units = (replace(bare, **part) for part in parts)
    return {number: each for number, each in enumerate(units) if work_terms(physics, each)}


def source_terms(physics: Physics, source: Source) -> list[Term]:
    """Return a source's `work_terms`, and refuse a source that would excite no waves."""
    if terms := work_terms(physics, source):
        return terms
    force = "A table's force is fe, fn and fu" if source.origin else "`force` is (east, north, up)"
    raise InputError(
        f"{source.origin or '`sources`'}: source {source.name} makes no {physics.name} waves. "
        + (physics.source_remedy if physics.is_fluid else f"{physics.source_remedy} {force}.")
    )


def work_terms(physics: Physics, source: Source) -> list[Term]:
    """Return the work that a source does on a field, f . u + M : grad u.

    Each point of a source array has a channel of its own, so that it can have its own wavelet.
    """
    fields = physics.fields(len(source.position))
    points = source.points or [SourcePoint(offset=())]
    return [
        Term(number, position, fields[direction], derivative, point.weight * weight)
        for number, (position, point) in enumerate(zip(source.positions, points, strict=True))
        for (direction, derivative), weight in _work(source, point.moment or source.moment).items()
        if point.weight * weight and direction in fields
    ]


def _work(source: Source, moment: tuple[float, ...] | None) -> dict[tuple[str, str], float]:
    """Return the weight of each direction of the field and axis of its derivative, at one point."""
    work: dict[tuple[str, str], float] = {}
    if source.force is not None:
        east, north, up = source.force
        work |= {("x", ""): east, ("y", ""): north, ("z", ""): -up}
    if moment is not None:
        rr, tt, pp, rt, rp, tp = moment
        upper_triangle = {
            ("x", "x"): pp,
            ("y", "y"): tt,
            ("z", "z"): rr,
            ("x", "y"): -tp,
            ("x", "z"): -rp,
            ("y", "z"): rt,
        }
        work |= upper_triangle | {(j, i): value for (i, j), value in upper_triangle.items()}
    # A source with neither is a pressure source in a fluid, and an explosion in a solid.
    work = work or {("p", ""): 1.0} | {(axis, axis): 1.0 for axis in "xyz"}
    if len(source.position) == 2:  # Nothing varies along y.
        work = {(i, j): value for (i, j), value in work.items() if j != "y"}
    return work
