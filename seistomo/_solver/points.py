"""Sources and stations anywhere between nodes.

One set of band-limited weights reads a field at a point. Its transpose injects a force there,
and the transpose of its derivative a moment, so reciprocity holds to round-off.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from _seistomo_kernels.run import SEGMENT, Points
from seistomo._base.errors import InputError
from seistomo._base.survey import Channel, Position, Source
from seistomo._solver.medium import Medium

_FIELDS = {"acoustic": {"p": "u"}, "sh": {"y": "u"}, "elastic": {"x": "x", "y": "y", "z": "z"}}
"""By physics, the field that holds the motion along each direction, or the pressure."""

_WAVENUMBERS = np.linspace(0, 1.7, 18)[1:]
_DEGREES = np.arange(3)


class Term(NamedTuple):
    """`weight` times a field, or its derivative along the axis `slope`, at a point."""

    channel: int
    position: Position
    field: str
    slope: str
    weight: float


def receiver_terms(physics: str, channels: Sequence[Channel], source: Source) -> list[Term]:
    terms = []
    for number, channel in enumerate(channels):
        parts = (
            {"p": 1.0}
            if channel.is_pressure
            else dict(zip("xyz", channel.direction(source), strict=True))
        )
        terms += [
            Term(number, channel.station.position, _FIELDS[physics][direction], "", weight)
            for direction, weight in parts.items()
            if weight
        ]
    return terms


def source_terms(physics: str, source: Source) -> list[Term]:
    """The work that a source does on a field: f . u + M : grad u."""
    work: dict[tuple[str, str], float] = {}
    if source.force is not None:
        east, north, up = source.force
        work |= {("x", ""): east, ("y", ""): north, ("z", ""): -up}
    if source.moment is not None:
        rr, tt, pp, rt, rp, tp = source.moment
        upper = {
            ("x", "x"): pp,
            ("y", "y"): tt,
            ("z", "z"): rr,
            ("x", "y"): -tp,
            ("x", "z"): -rp,
            ("y", "z"): rt,
        }
        work |= upper | {(j, i): value for (i, j), value in upper.items()}
    work = work or {("p", ""): 1.0} | {(axis, axis): 1.0 for axis in "xyz"}
    if len(source.position) == 2:  # nothing varies along y, and P-SV has no motion along it
        work = {
            (i, j): value
            for (i, j), value in work.items()
            if j != "y" and (i != "y" or physics == "sh")
        }
    terms = [
        Term(0, source.position, _FIELDS[physics][direction], slope, weight)
        for (direction, slope), weight in work.items()
        if weight and direction in _FIELDS[physics]
    ]
    if not terms:
        remedy = {
            "acoustic": "Remove its force and moment tensor: a fluid takes pressure sources.",
            "elastic": "Give it a force or a moment; in 2-D, one of fe, fu, mrr, mpp and mrp.",
            "sh": "Give it fn, mrt or mtp.",
        }
        raise InputError(
            f"{source.origin}: source {source.name} makes no {physics} waves. {remedy[physics]}"
        )
    return terms


def reading(medium: Medium, terms: Sequence[Term]) -> Points:
    """Weights that evaluate the terms."""
    return _points(medium, terms, per_volume=False)


def injecting(medium: Medium, terms: Sequence[Term]) -> Points:
    """The transpose of `reading`, divided by each cell's mass."""
    points = _points(medium, terms, per_volume=True)
    return points._replace(weights=points.weights * medium.body.at(*points.cells))


def _points(medium: Medium, terms: Sequence[Term], per_volume: bool) -> Points:
    grid, fields = medium.grid, medium.scheme.equation.fields
    slots = np.array([list(fields).index(term.field) for term in terms], np.intp)
    positions = np.reshape([term.position[::-1] for term in terms], (-1, len(grid.axes)))

    cells = np.zeros(len(terms), np.intp)
    weights = np.array([term.weight for term in terms])
    coordinates = ((positions - grid.origin) / grid.spacing).T
    for name, size, coordinate in zip(grid.axes, grid.shape, coordinates, strict=True):
        index = coordinate - 0.5 * np.array([name in each for each in fields.values()])[slots]
        first = np.floor(index).astype(np.intp) - (SEGMENT // 2 - 1)
        if grid.top != "pressure-free":
            first = np.maximum(first, 0)
        nodes = first[:, None] + np.arange(SEGMENT)
        sloped = np.array([term.slope == name for term in terms], bool)[:, None]
        value, slope = interpolation_weights(index - first)
        factors = np.where(sloped, slope / grid.spacing, value)
        factors, nodes = np.where(nodes < 0, -factors, factors), abs(nodes)  # the mirror image
        if per_volume:
            lengths = np.array([grid.lengths(name, each) for each in fields.values()])
            factors /= lengths[slots[:, None], nodes]
        cells = size * cells[..., None] + _spread(nodes, cells.ndim)
        weights = weights[..., None] * _spread(factors, weights.ndim)

    starts = np.array(np.unravel_index(cells[..., 0].ravel(), grid.shape))
    term = np.repeat(np.arange(len(terms)), SEGMENT ** (len(grid.axes) - 1))
    channels = np.array([each.channel for each in terms], np.intp)
    segments = weights.reshape(-1, SEGMENT).astype(medium.scheme.precision)
    return Points(channels[term], slots[term], starts, segments)


def _spread(values: np.ndarray, dimensions: int) -> np.ndarray:
    """[term, node] with unit axes between the two, to extend an array by one more axis."""
    return np.expand_dims(values, tuple(range(1, dimensions)))


def interpolation_weights(position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights [point, node] on nodes 0 to 7 for the value and the slope at each position.

    Between nodes 3 and 4 they are exact for quadratics and otherwise best, by least squares, for
    waves of four or more points per wavelength: much like a windowed sinc. Nearer a solid's surface
    they are those of a polynomial through fewer nodes, as eight would magnify grid-scale motion.
    """
    x = position[:, None]
    waves, (powers, power_slopes) = np.exp(1j * _WAVENUMBERS * x), _powers(x, _DEGREES)
    pairs = (waves, powers), (1j * _WAVENUMBERS * waves, power_slopes)
    weights = np.array([np.hstack([w.real, w.imag, p]) @ _fit().T for w, p in pairs])
    for end, count in ((3, 6), (2, 5)):
        near, nodes = position < end, np.arange(count)
        weights[:, near] = 0
        weights[:, near, :count] = _powers(x[near], nodes) @ linalg.inv(nodes[:, None] ** nodes)
    return weights[0], weights[1]


def _powers(x: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Their values and their slopes."""
    return np.array([x**degrees, degrees * x ** abs(degrees - 1)])


@cache
def _fit() -> np.ndarray:
    """The matrix from what weights should give for each test function to the weights."""
    nodes = np.arange(SEGMENT)
    waves = np.exp(1j * np.outer(_WAVENUMBERS, nodes))
    emphasis = np.tile(1 / _WAVENUMBERS, 2)
    waves, powers = np.vstack([waves.real, waves.imag]), nodes ** _DEGREES[:, None]
    exact, freedom = linalg.pinv(powers), linalg.null_space(powers)
    fitted = freedom @ linalg.pinv(emphasis[:, None] * waves @ freedom) * emphasis
    return np.hstack([fitted, exact - fitted @ waves @ exact])
