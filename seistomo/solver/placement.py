"""Checks that sources and stations lie where a model can simulate them."""

from collections.abc import Iterable, Sequence

import numpy as np

from seistomo._base.errors import InputError
from seistomo.model.model import Model, extents, physics_of
from seistomo.solver.terms import source_terms
from seistomo.survey.geometry import Station
from seistomo.survey.source import Position, Source
from seistomo.survey.survey import Survey


def check_survey(model: Model, survey: Survey) -> None:
    """Refuse a survey that does not fit a model."""
    if (dimensions := len(survey.sources[0].position)) != len(model.shape):
        raise InputError(
            f"The survey's positions are {dimensions}-D, and the model is {len(model.shape)}-D. "
            f"Give them as ({', '.join(model.coordinates)})."
        )
    check_placement(model, survey.sources, survey.stations)
    _check_directions(model, survey.stations)


def _check_directions(model: Model, stations: Iterable[Station]) -> None:
    """Refuse stations that were read for another kind of Earth, and would point the wrong way."""
    centre = tuple(model.centre or ()) if model.earth == "sphere" else None
    for station in stations:
        if (station.north and centre) or station.centre not in (None, centre):
            raise InputError(
                f"{station.origin or '`stations`'}: station {station.name} was placed on another "
                "Earth than the model's. Read the stations and the events with the model's "
                f'`centre`, and with `earth` = "{model.earth}".'
            )


def check_placement(model: Model, sources: Iterable[Source], stations: Iterable[Station]) -> None:
    """Refuse a point outside the model or on a fluid's free surface, and a source without waves."""
    sources = list(sources)
    points: list[tuple[Position, Source | Station]] = [
        (position, source) for source in sources for position in source.positions
    ]
    points += [(station.position, station) for station in {id(s): s for s in stations}.values()]
    positions = [position for position, _ in points]
    first, last = np.transpose(extents(model))
    coordinates = np.reshape(positions, (-1, len(first)))
    for number in np.flatnonzero(((coordinates <= first) | (coordinates > last)).any(axis=1)):
        position, owner = points[number]
        kind = "source" if isinstance(owner, Source) else "station"
        label = f"{owner.origin or f'`{kind}s`'}: {kind} {owner.name}"
        _check_point(model, position, label, positions)
    for source in sources:
        source_terms(physics_of(model), source)


def is_inside(model: Model, point: Source | Station) -> bool:
    """Return whether a point lies within a model's extents."""
    pairs = zip(point.position, extents(model), strict=True)
    return all(_is_between(value, *extent) for value, extent in pairs)


def _check_point(model: Model, position: Position, label: str, survey: Sequence[Position]) -> None:
    spans = extents(model)
    for axis, value, (first, last) in zip(model.coordinates, position, spans, strict=True):
        if not _is_between(value, first, last):
            raise InputError(
                f"{label} at {axis} = {value:.10g} m lies outside the model ({first:.10g} to "
                f"{last:.10g} m). {_remedy(model, axis, value, survey)}"
            )
    is_pressure_free = model.free_surface and physics_of(model).free_surface == "pressure-free"
    if is_pressure_free and position[-1] <= spans[-1][0]:
        raise InputError(
            f"{label} is on the free surface, where pressure is always zero. Give its depth, or "
            "set the model's `free_surface=False`."
        )


def _is_between(value: float, first: float, last: float) -> bool:
    return first - 1e-6 * (last - first) <= value <= last + 1e-6 * (last - first)


def _remedy(model: Model, axis: str, value: float, positions: Sequence[Position]) -> str:
    """Name the likeliest mistake, given a coordinate outside the model and all the positions."""
    spans, points = np.array(extents(model)), np.array(positions)
    first, last = spans[list(model.coordinates).index(axis)]
    reach = max(abs(first), abs(last))

    def would_fit(moved: np.ndarray) -> bool:
        return bool(((spans[:, 0] <= moved) & (moved <= spans[:, 1])).all())

    if would_fit(1000 * points):
        return "The positions look like km: give them in metres."
    if axis == "depth" and value < first:
        return "Depth counts downward from the surface: check its sign."
    if axis != "depth" and abs(value) > max(1e5, 10 * reach):
        return (
            f"The coordinates look like UTM, or lack a scalar: set the model's `{axis}` to match "
            "them."
        )
    if abs(value) > 10 * reach and would_fit(points / 1000):
        return "The model's coordinates look like km: give them in metres."
    remedy = f"Widen the model's `{axis}`, or check the position's unit."
    if would_fit(points[:, ::-1]):
        axes = ", ".join(model.coordinates)
        return f"{remedy} Or is the model transposed? Arrays and positions are both [{axes}]."
    return remedy
