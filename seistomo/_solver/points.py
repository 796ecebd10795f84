"""Sources and stations anywhere between nodes.

One set of band-limited weights reads a field at a point. Its transpose injects a force there,
and the transpose of its derivative a moment, so reciprocity holds to round-off.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import linalg

from _seistomo_kernels.run import SEGMENT, Points
from seistomo._base.errors import InputError
from seistomo._base.survey import Channel, Position, Source
from seistomo._solver.grid import Grid
from seistomo._solver.medium import Medium

_FIELDS = {"acoustic": {"p": "u"}, "sh": {"y": "u"}, "elastic": {"x": "x", "y": "y", "z": "z"}}
"""By physics, the field that holds the motion along each direction, or the pressure."""

ONE_SIDED = 4
"""The nodes of a polynomial that ends at the sea floor."""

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
    """None for a hydrophone over a solid, which no such term describes."""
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
            if weight and direction in _FIELDS[physics]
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
    grid, fields = medium.grid, medium.scheme.equation.fields
    terms = [*terms, *_down_the_slope(medium, terms)]
    slots = np.array([list(fields).index(term.field) for term in terms], np.intp)
    coordinates, along = in_cells(grid, [term.position for term in terms]), []
    for name, coordinate in zip(grid.axes, coordinates, strict=True):
        index = coordinate - 0.5 * np.array([name in each for each in fields.values()])[slots]
        nodes, value, slope = nearby(index, mirrored=grid.top == "pressure-free")
        if name == "z" and medium.scheme.slips:
            sliding = [term.field != "z" and not term.slope for term in terms]
            _keep_to_one_side(medium, coordinates, np.flatnonzero(sliding), nodes, value)
        sloped = np.array([term.slope == name for term in terms], bool)[:, None]
        along.append((nodes, np.where(sloped, slope / grid.spacing, value)))
    channels = np.array([term.channel for term in terms], np.intp)
    return products(medium, channels, slots, np.array([term.weight for term in terms]), along)


def injecting(medium: Medium, points: Points) -> Points:
    """The transpose of a reading, divided by each cell's mass."""
    grid, (slots, *nodes) = medium.grid, points.cells
    weights, fields = points.weights * medium.body.at(*points.cells), medium.scheme.equation.fields
    for name, node in zip(grid.axes, nodes, strict=True):
        weights /= np.array([grid.lengths(name, each) for each in fields.values()])[slots, node]
    return points._replace(weights=weights)


def in_cells(grid: Grid, positions: Sequence[Position]) -> np.ndarray:
    """[axis, point], from the first node."""
    backward = np.reshape([each[::-1] for each in positions], (-1, len(grid.axes)))
    return ((backward - grid.origin) / grid.spacing).T


def nearby(index: np.ndarray, mirrored: bool = False) -> tuple[np.ndarray, ...]:
    """The nodes [point, 8] around each index along an axis, with weights for value and slope."""
    first = np.floor(index).astype(np.intp) - (SEGMENT // 2 - 1)
    first = first if mirrored else np.maximum(first, 0)
    nodes = first[:, None] + np.arange(SEGMENT)
    signs = np.where(nodes < 0, -1, 1)
    return abs(nodes), *(signs * each for each in interpolation_weights(index - first))


def products(
    medium: Medium,
    channels: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    along: Sequence[tuple[np.ndarray, np.ndarray]],
) -> Points:
    """Each term's weight times its factors on some nodes of each axis. Along x those are whole
    segments.
    """
    cells = np.zeros(len(weights), np.intp)
    for size, (nodes, factors) in zip(medium.grid.shape, along, strict=True):
        cells = size * cells[..., None] + _spread(nodes, cells.ndim)
        weights = weights[..., None] * _spread(factors, weights.ndim)
    starts = np.array(np.unravel_index(cells[..., ::SEGMENT].ravel(), medium.grid.shape))
    term = np.repeat(np.arange(len(cells)), prod(cells.shape[1:]) // SEGMENT)
    segments = weights.reshape(-1, SEGMENT).astype(medium.scheme.precision)
    return Points(channels[term], slots[term], starts, segments)


def joined(parts: Sequence[Points]) -> Points:
    axes = 0, 0, 1, 0
    return Points(*map(np.concatenate, zip(*parts, strict=True), axes))


def tilt_at(medium: Medium, field: str, axis: str, coordinates: np.ndarray) -> np.ndarray:
    """The surface's slope along an axis, above points that are given in cells."""
    staggering = medium.scheme.equation.fields[field]
    offsets = [[(name in staggering) / 2] for name in medium.grid.axes]
    slot, index = medium.slots(f"tilt_{field}{axis}"), np.maximum(coordinates - offsets, 0)
    first, part = np.divmod(index, 1)
    corners = np.array(list(np.ndindex((2,) * len(index)))).T[:, :, None]
    values = medium.body.at(slot, *(first[:, None] + corners).astype(int))
    return (values * abs(1 - corners - part[:, None]).prod(axis=0)).sum(axis=0)


def sea_floor(medium: Medium, point: np.ndarray) -> int:
    """The last slab that is all water around a point in cells, looking a segment below it."""
    z, *place = point.astype(int)
    around = np.ix_(np.arange(1, z + SEGMENT), *(each + np.arange(-1, 3) for each in place))
    c11, c13, c33 = (medium.body.at(slot, *around) for slot in medium.slots("c11", "c13", "c33"))
    dry = (c11 * c33 > 1.0001 * c13**2).reshape(len(c11), -1).any(axis=1)
    return int(np.r_[dry, True].argmax())


def one_sided(nodes: np.ndarray, index: float) -> tuple[np.ndarray, np.ndarray]:
    """A segment of nodes and weights, for the value of the polynomial through some nodes."""
    weights = linalg.inv((nodes - index) ** np.arange(len(nodes))[:, None])[:, 0]
    return np.resize(nodes, SEGMENT), np.pad(weights, (0, SEGMENT - len(nodes)))


def _keep_to_one_side(
    medium: Medium, points: np.ndarray, rows: np.ndarray, nodes: np.ndarray, weights: np.ndarray
) -> None:
    """Level motion jumps at the sea floor. A point within a cell of that counts as on the rock."""
    for row in rows:
        floor, index = sea_floor(medium, points[:, row]), points[0, row]
        if floor and nodes[row, 0] <= floor < nodes[row, -1]:
            wet, dry = np.arange(floor + 1)[-ONE_SIDED:], floor + 1 + np.arange(ONE_SIDED)
            nodes[row], weights[row] = one_sided(dry if index > floor - 0.5 else wet, index)


def _down_the_slope(medium: Medium, terms: Sequence[Term]) -> Iterator[Term]:
    """What a tilted grid adds to each level derivative."""
    for term in terms if medium.scheme.tilted else ():
        if term.slope not in ("", "z"):
            [tilt] = tilt_at(medium, term.field, term.slope, in_cells(medium.grid, [term.position]))
            yield term._replace(slope="z", weight=term.weight * float(tilt))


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
