"""The weights that sample and inject a wavefield at points between the grid's nodes.

One set of band-limited weights samples a field at a point. Its transpose injects a force there,
and the transpose of its derivative injects a moment, so reciprocity holds to round-off.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from math import prod

import numpy as np
from scipy import ndimage

from _seistomo_kernels.propagator import SEGMENT, Points
from _seistomo_kernels.scheme import perturbation_slot
from _seistomo_kernels.sea_floor import slope_fractions
from seistomo.solver.chunk import to_chunk
from seistomo.solver.cut_cell_points import keep_to_one_side
from seistomo.solver.grid import Grid
from seistomo.solver.interpolation import segment_weights
from seistomo.solver.medium import Medium
from seistomo.solver.spherical_terms import in_chunk
from seistomo.solver.terms import Term
from seistomo.survey.source import Position

_SEGMENT_AXES = 0, 0, 1, 0
"""The axis along which each array of `Points` lists the segments."""


def sampling_weights(medium: Medium, terms: Sequence[Term]) -> Points:
    """Return the weights that evaluate the terms from the wavefield at the nodes."""
    terms = in_chunk(medium.grid.chunk, terms) if medium.grid.chunk else terms
    terms, levels = [*terms, *_metric_terms(medium, terms)], medium.grid.levels
    if len(levels) == 1:
        return _weights_in_level(medium, terms, 0)
    depths, parts = grid_coordinates(medium.grid, [term.position for term in terms])[0], []
    for number, level in enumerate(levels):
        is_near = (level.indices.start - SEGMENT < depths) & (depths < level.indices.stop + SEGMENT)
        parts.append(_weights_in_level(medium, list(compress(terms, is_near)), number))
    points = concatenated(parts)
    kept = points.weights.any(axis=1)
    return Points(*map(np.compress, [kept] * len(points), points, _SEGMENT_AXES))


def _weights_in_level(medium: Medium, terms: Sequence[Term], level: int) -> Points:
    """Return the part of the terms' weights that lies in one level of the grid."""
    grid, fields = medium.grid, medium.scheme.equation.fields
    slots = np.array([list(fields).index(term.field) for term in terms], np.intp)
    positions, factors = [term.position for term in terms], []
    may_snap = np.array([not term.derivative for term in terms], bool)
    coordinates = grid_coordinates(grid, positions, level, may_snap)
    for axis, coordinate in zip(grid.axes, coordinates, strict=True):
        is_staggered = np.array([axis in each for each in fields.values()])[slots]
        if axis == "z" and grid.floor:
            nodes, value, derivative = grid.floor.weights(coordinate, is_staggered)
            depths = grid.floor.depths_at(np.reshape(positions, (-1, len(grid.axes))))
            in_water = coordinate < grid.floor.index + 0.5
            derivative[in_water] /= grid.floor.thickness_ratio(depths[in_water, None])
        else:
            index = coordinate - 0.5 * is_staggered
            nodes, value, derivative = segment_weights(index, grid.top == "pressure-free")
        if axis == "z" and medium.scheme.free_slip:
            is_horizontal = np.array([t.field != "z" and not t.derivative for t in terms], bool)
            keep_to_one_side(medium, grid_coordinates(grid, positions), is_horizontal, nodes, value)
        is_derivative = np.array([term.derivative == axis for term in terms], bool)[:, None]
        derivative /= grid.cell_size(axis, coordinate[:, None], level)
        factor = np.where(is_derivative, derivative, value)
        factors.append((nodes, factor * (grid.level_at(nodes) == level) if axis == "z" else factor))
    channels = np.array([term.channel for term in terms], np.intp)
    weights = np.array([term.weight for term in terms])
    return tensor_product(medium, channels, slots, weights, factors)


def injection_weights(medium: Medium, points: Points, perturbation: bool = False) -> Points:
    """Return the weights that inject a source: the sampling weights divided by each cell's mass.

    With `perturbation`, they have a tangent medium's perturbed inverse masses as their factor.
    """
    grid, (slots, *nodes), fields = medium.grid, points.cells, medium.scheme.equation.fields
    inverse_masses = medium.slots(*(map(perturbation_slot, fields) if perturbation else fields))
    weights = points.weights * medium.coefficients.at(inverse_masses[slots], *nodes)
    levels, level = range(len(grid.levels)), grid.level_at(nodes[0])
    for axis, node in zip(grid.axes, nodes, strict=True):
        lengths = [[grid.lengths(axis, each, n) for each in fields.values()] for n in levels]
        weights /= np.array(lengths)[level, slots, node]
    return points._replace(weights=weights)


@dataclass(frozen=True, eq=False)
class ChannelWeights:
    """The weights of some sources or receivers, in an ordinary or a tangent (Born) medium.

    In a tangent medium the perturbations of the fields follow the fields, and those of the channels
    follow the channels. The weights then hold every term of the product rule.
    """

    medium: Medium
    points: Points
    """The sampling weights in the unperturbed medium."""
    relative_perturbation: np.ndarray
    """The relative perturbation of each channel's own weights, which only a hydrophone has."""

    def sampling(self) -> Points:
        """Return the weights that record the channels, and any perturbations of them."""
        if not self.medium.scheme.tangent:
            return self.points
        of_fields = self._shifted(self.points, channels=True, fields=True)
        of_weights = self._shifted(self._perturbed_points, channels=True, fields=False)
        return concatenated([self.points, of_fields, of_weights])

    def injection(self, has_perturbed_forcing: bool) -> Points:
        """Return the weights that inject the channels, whose forcing may have perturbations too."""
        background = injection_weights(self.medium, self.points)
        if not self.medium.scheme.tangent:
            return background
        of_masses = injection_weights(self.medium, self.points, perturbation=True)
        of_weights = injection_weights(self.medium, self._perturbed_points)
        scattered = background._replace(weights=of_masses.weights + of_weights.weights)
        parts = [background, self._shifted(scattered, channels=False, fields=True)]
        if has_perturbed_forcing:
            parts.append(self._shifted(background, channels=True, fields=True))
        return concatenated(parts)

    @property
    def _perturbed_points(self) -> Points:
        weights = self.points.weights * self.relative_perturbation[self.points.channel, None]
        return self.points._replace(weights=weights.astype(self.points.weights.dtype))

    def _shifted(self, points: Points, channels: bool, fields: bool) -> Points:
        """Make weights refer to the perturbations of their channels, of their fields, or both."""
        return points._replace(
            channel=points.channel + channels * len(self.relative_perturbation),
            field=points.field + fields * len(self.medium.scheme.equation.fields),
        )


def grid_coordinates(
    grid: Grid, positions: Sequence[Position], level: int = 0, may_snap: np.ndarray | bool = False
) -> np.ndarray:
    """Return the positions as fractional indices of a level's nodes, as [axis, point].

    Those that `may_snap` are put on any sea floor that is just below them.
    """
    points = np.array(positions, float).reshape(-1, len(grid.axes))
    points = to_chunk(points) if grid.chunk else points
    if grid.floor:
        points[:, -1] = grid.floor.to_grid(points, may_snap)
    depth_first = points.T[::-1]
    return np.array([grid.index(*each, level) for each in zip(grid.axes, depth_first, strict=True)])


def tensor_product(
    medium: Medium,
    channels: np.ndarray,
    slots: np.ndarray,
    weights: np.ndarray,
    factors: Sequence[tuple[np.ndarray, np.ndarray]],
) -> Points:
    """Return each term's weight times the outer product of its 1-D weights.

    For each axis, `factors` gives the nodes and the weights on them, both as [term, node]. Along x
    the nodes have to make whole segments.
    """
    cells = np.zeros(len(weights), np.intp)
    for size, (nodes, factor) in zip(medium.grid.shape, factors, strict=True):
        cells = size * cells[..., None] + _along_new_axis(nodes, cells.ndim)
        weights = weights[..., None] * _along_new_axis(factor, weights.ndim)
    starts = np.array(np.unravel_index(cells[..., ::SEGMENT].ravel(), medium.grid.shape))
    term = np.repeat(np.arange(len(cells)), prod(cells.shape[1:]) // SEGMENT)
    segments = weights.reshape(-1, SEGMENT).astype(medium.scheme.precision)
    return Points(channels[term], slots[term], starts, segments)


def concatenated(parts: Sequence[Points]) -> Points:
    """Return the segments of several sets of weights as one set."""
    return Points(*map(np.concatenate, zip(*parts, strict=True), _SEGMENT_AXES))


def _surface_slope_at(medium: Medium, field: str, axis: str, coordinates: np.ndarray) -> np.ndarray:
    """Return the surface's slope along an axis, above points that are given in grid coordinates."""
    staggering = medium.scheme.equation.fields[field]
    offsets = [[(name in staggering) / 2] for name in medium.grid.axes[1:]]
    slot = medium.scheme.slots("surface_slopes").index(f"slope_{field}{axis}")
    slope = medium.coefficients.surface_slopes[slot][0]
    return ndimage.map_coordinates(slope, coordinates[1:] - offsets, float, order=1, mode="nearest")


def _metric_terms(medium: Medium, terms: Sequence[Term]) -> Iterator[Term]:
    """Yield the term, slope times d/dz, that a curvilinear grid adds to a horizontal derivative."""
    for term in terms if medium.scheme.curvilinear else ():
        if term.derivative not in ("", "z"):
            coordinates = grid_coordinates(medium.grid, [term.position])
            [slope] = _surface_slope_at(medium, term.field, term.derivative, coordinates)
            if floor := medium.grid.floor_index:
                slope *= slope_fractions(coordinates[0], medium.grid.top, floor)[0]
            yield term._replace(derivative="z", weight=term.weight * float(slope))


def _along_new_axis(values: np.ndarray, dimensions: int) -> np.ndarray:
    """Reshape [term, node] so that it broadcasts as a further axis of an array of that rank."""
    return np.expand_dims(values, tuple(range(1, dimensions)))
