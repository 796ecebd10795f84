"""The banded operators along one axis: derivatives, free surface and absorbing layers.

The absorbing layer is a super-grid layer (Appelo and Colonius, 2009; Petersson and Sjogreen,
2014). The coordinate is stretched, so that a few cells stand for a long distance, and a sixth-order
damping removes each wave as the stretching makes it too short for the grid. Both parts are
symmetric and neither can add energy, in any medium.

Stencils refer to the operators by name. A name that ends in "_node" or "_half" says where the
result lies.

    derivative_*               the staggered first derivative, from the other location
    weak_derivative_*          the same where the traction on a boundary is not a single stress
    stretch_*                  the coordinate stretching, of the layers and of a graded grid
    damping_*                  the damping of the absorbing layers
    second_derivative          two first derivatives in one operator, from nodes to nodes
    narrow_second_derivative   an approximation to it with fewer diagonals
    flux_form                  the derivative at half points, from differences between neighbours
    flux_form_transpose_*      its transpose, for the difference ahead of a node or behind it

A curvilinear grid or a tilted medium has these too:

    interpolation_*            interpolation from the other location
    interpolation_transpose_*  its transpose
    metric_derivative_*        the centred derivative, from the same location
    metric_transpose_*         its negative transpose
    remainder                  the high difference that completes a centred derivative
    remainder_transpose        its negative transpose
    of_rock, of_water          the factors on a sea floor's slope, and on that of the water's rows
"""

from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import integrate, sparse
from scipy.interpolate import CubicSpline

from _seistomo_kernels.curvilinear import (
    boundary_term,
    interpolation_to_nodes,
    metric_derivative,
    midpoint_interpolation,
    remainder_weights,
)
from _seistomo_kernels.differences import (
    CLOSURE_REACH,
    CLOSURE_ROWS,
    WEIGHTS,
    Top,
    differences,
    flux_form_matrix,
    staggered_matrix,
)
from _seistomo_kernels.sea_floor import (
    flux_through_floor,
    joined_differences,
    joined_interpolation,
    joined_metric_derivative,
    slope_fractions,
)

LAYER_CELLS = {2: 28, 3: 14}
"""An absorbing layer's default thickness, by dimensions. In 3-D it is most of a small grid."""

DAMPING_REACH = 3
"""The half-width of the damping's stencil, in cells."""

SURFACE_CELLS = CLOSURE_ROWS + CLOSURE_REACH
"""No operator differs from its interior form this far below a free surface."""

_Nodes = tuple[float, ...] | None


class Zone(Flag):
    """The boundaries that a stencil must allow for along one axis."""

    INTERIOR = 0
    LAYER = auto()
    SURFACE = auto()


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a grid, with its operators and its quadrature."""

    size: int
    free_surface: bool
    layer: int
    """The thickness of each absorbing layer, in cells."""
    operators: dict[str, sparse.csr_array]
    weights: dict[str, np.ndarray]
    """Quadrature weights in cells, for the locations "node" and "half"."""
    stretch: dict[str, np.ndarray]
    """Grid distance over physical distance, for the same locations."""
    nodes: np.ndarray
    """The nodes' positions before the layers stretch them. A uniform axis has 0, 1, 2, ..."""

    @cached_property
    def position(self) -> CubicSpline:
        """That position as a smooth function of a fractional index."""
        return CubicSpline(np.arange(self.size), self.nodes)

    def index(self, positions: np.ndarray) -> np.ndarray:
        """Return the fractional index of each position, which is the inverse of `position`."""
        index = np.interp(positions, self.nodes, np.arange(self.size))
        for _ in range(3):  # Newton's method
            index = index - (self.position(index) - positions) / self.position(index, 1)
        return index

    def stretched_positions(self, indices: np.ndarray) -> np.ndarray:
        """Return the positions that fractional indices stand for, once the layers stretch them."""
        samples = np.arange(-1, self.size + 1, 1 / 32)
        fraction = _fraction_into_layer(samples, self.size, self.layer, self.free_surface)
        extra = self.position(samples, 1) * (1 / _stretch_profile(fraction, self.layer) - 1)
        added = integrate.cumulative_trapezoid(extra, samples, initial=0)
        return self.position(indices) + np.interp(
            indices, samples, added - added[fraction.argmin()]
        )

    def lengths(self, location: str) -> np.ndarray:
        """Return the physical length of each cell, in the units of `nodes`."""
        return self.weights[location] / self.stretch[location]

    def window(self, nodes: range) -> "Axis":
        """Return some of the nodes as an axis, whose operators take all the others to be zero."""
        part = slice(nodes.start, nodes.stop)
        return replace(
            self,
            size=len(nodes),
            operators={name: each.tocsr()[part, part] for name, each in self.operators.items()},
            weights={location: each[part] for location, each in self.weights.items()},
            stretch={location: each[part] for location, each in self.stretch.items()},
            nodes=self.nodes[part],
        )

    def diagonal(self, operator: str, shift: int) -> np.ndarray:
        """Return entry [i, i + shift] of an operator for each row i."""
        padding = (min(max(-shift, 0), self.size), min(max(shift, 0), self.size))
        return np.pad(self.operators[operator].diagonal(shift), padding)

    def interior(self, *operators: str) -> range:
        """Return the rows in which these operators are plain differences, with no damping."""
        middle = (
            (SURFACE_CELLS + self.size - self.layer) // 2 if self.free_surface else self.size // 2
        )
        is_interior = np.ones(self.size, bool)
        for operator in operators:
            for shift in range(-2 * CLOSURE_REACH, 2 * CLOSURE_REACH + 1):
                entries = self.diagonal(operator, shift)
                is_interior &= abs(entries - entries[middle]) < 1e-14
        rows = np.flatnonzero(is_interior)
        return range(rows[0], rows[-1] + 1)


def smallest_axis(free_surface: bool, layer: int) -> int:
    """Return the fewest nodes that keep the boundary zones at the two ends apart."""
    return (SURFACE_CELLS if free_surface else layer) + layer + 4 * len(WEIGHTS[8])


def build_axis(
    order: int,
    size: int,
    top: Top,
    layer: int,
    nodes: _Nodes = None,
    curvilinear: bool = False,
    floor: int = 0,
) -> Axis:
    """Return an axis with nodes at the given positions, or else with a spacing of 1.

    `floor` is the index of the last node in water, if the axis crosses a sea floor.
    """
    build = _curvilinear_axis if curvilinear else _cartesian_axis
    return build(order, size, top, layer, nodes, floor)


@cache
def interior_weights(order: int, operator: str) -> list[float]:
    """Return the interior weights of a symmetric operator, from its main diagonal outward."""
    row = build_axis(order, 64, "absorbing", 2).operators[operator].toarray()[32, 32:]
    return row[abs(row) > 1e-14].tolist()


@lru_cache(maxsize=128)
def _cartesian_axis(order: int, size: int, top: Top, layer: int, nodes: _Nodes, floor: int) -> Axis:
    """Build an axis that ends in an absorbing layer, and starts with one or with a free surface."""
    q, node_weights, half_weights = (
        joined_differences(order, size, top, floor) if floor else differences(order, size, top)
    )
    free_surface, indices = top != "absorbing", np.arange(size, dtype=float)
    weights = {"node": node_weights, "half": half_weights}
    third_difference = sparse.diags_array(
        [-1.0, 3.0, -3.0, 1.0], offsets=range(4), shape=(size, size)
    )

    def fraction_into_layer(offset: float) -> np.ndarray:
        return _fraction_into_layer(indices + offset, size, layer, free_surface)

    def spacing(offset: float) -> np.ndarray:
        return CubicSpline(indices, nodes)(indices + offset, 1) if nodes else np.ones(size)

    operators, stretch = {}, {}
    for location, offset, derivative in (("node", 0.0, -q.T), ("half", 0.5, q)):
        stretch[location] = _stretch_profile(fraction_into_layer(offset), layer) / spacing(offset)
        scale = sparse.diags_array(stretch[location])
        viscosity = sparse.diags_array(
            _viscosity_profile(fraction_into_layer(offset + 1.5)) * spacing(offset + 1.5)
        )
        operators[f"stretch_{location}"] = scale
        operators[f"derivative_{location}"] = (
            scale @ sparse.diags_array(1 / weights[location]) @ derivative
        )
        operators[f"damping_{location}"] = scale @ third_difference.T @ viscosity @ third_difference

    flux_form = flux_form_matrix(order, size, top)
    to_nodes = sparse.diags_array(stretch["node"] / node_weights)
    to_halves = sparse.diags_array(stretch["half"] / half_weights)
    from_behind = sparse.eye_array(size, k=-1)
    operators["flux_form"] = to_halves @ flux_form
    operators["flux_form_transpose_ahead"] = to_nodes @ flux_form.T
    operators["flux_form_transpose_behind"] = to_nodes @ from_behind @ flux_form.T

    second_derivative = operators["derivative_node"] @ operators["derivative_half"]
    lengths = node_weights / stretch["node"]
    boundary = flux_through_floor(size, floor) if floor else -boundary_term(size, top)
    weak = operators["derivative_node"] + to_nodes @ boundary
    operators["weak_derivative_node"] = weak
    operators["weak_derivative_half"] = -to_halves @ weak.T @ sparse.diags_array(lengths)
    symmetric = _narrowed(sparse.diags_array(lengths) @ second_derivative, top)
    operators["second_derivative"] = second_derivative
    operators["narrow_second_derivative"] = sparse.diags_array(1 / lengths) @ symmetric

    compressed = {name: operator.tocsr() for name, operator in operators.items()}
    positions = np.array(nodes) if nodes else indices
    return Axis(size, free_surface, layer, compressed, weights, stretch, positions)


@lru_cache(maxsize=128)
def _curvilinear_axis(
    order: int, size: int, top: Top, layer: int, nodes: _Nodes, floor: int
) -> Axis:
    """Build an axis with the further operators of a curvilinear grid.

    Each comes with its transpose with respect to the cells' lengths, so that K stays symmetric.
    """
    axis = _cartesian_axis(order, size, top, layer, nodes, floor)
    operators = dict(axis.operators)
    lengths = {each: axis.lengths(each) for each in ("node", "half")}

    def transposed(operator: str, start: str, end: str) -> sparse.csr_array:
        return (operators[operator].T * lengths[end] / lengths[start][:, None]).tocsr()

    operators["interpolation_half"] = midpoint_interpolation(order, size)
    operators["interpolation_node"] = (
        joined_interpolation(order, size, floor)
        if floor
        else interpolation_to_nodes(order, size, top)
    )
    remainder = staggered_matrix(remainder_weights(order), size, top)
    operators["remainder"] = operators["stretch_node"] @ remainder
    operators["remainder_transpose"] = -transposed("remainder", "node", "node")
    if floor:
        in_water = np.arange(size) <= floor
        fractions = slope_fractions(np.arange(size), top, floor)
        operators["of_rock"] = sparse.diags_array(1.0 * ~in_water).tocsr()
        operators["of_water"] = sparse.diags_array(fractions * in_water).tocsr()
    for location, other in ("node", "half"), ("half", "node"):
        operators[f"interpolation_transpose_{location}"] = transposed(
            f"interpolation_{other}", location, other
        )
        name = f"metric_derivative_{location}"
        unstretched = (
            joined_metric_derivative(order, size, top, floor, location)
            if floor
            else metric_derivative(order, size, top, location)
        )
        operators[name] = operators[f"stretch_{location}"] @ unstretched
        operators[f"metric_transpose_{location}"] = -transposed(name, location, location)
    return replace(axis, operators=operators)


def _narrowed(matrix: sparse.sparray, top: Top) -> sparse.sparray:
    """Return a symmetric matrix without its sixth and seventh diagonals, which order 8 gives it.

    Each is cancelled by the square of a filter whose zeros lie among the wavenumbers that a grid
    resolves. At 4.5 or more points per wavelength the phase velocity changes by about 1e-6, which
    is round-off in float32.
    """
    for zeros in ((0.0, 0.6, -0.6, 1.0, -1.0, 1.3, -1.3), (0.0, 0.0, 0.75, -0.75, 1.25, -1.25)):
        band = len(zeros)
        kernel = np.poly(np.exp(1j * np.array(zeros))).real
        amounts = matrix.diagonal(band) / kernel[-1]
        if top == "traction-free":
            amounts[:CLOSURE_ROWS] = 0
        shape = len(amounts), matrix.shape[0]
        filters = sparse.diags_array(kernel, offsets=range(band + 1), shape=shape)
        matrix = matrix - filters.T @ sparse.diags_array(amounts) @ filters
    return matrix


def _fraction_into_layer(index: np.ndarray, size: int, layer: int, surface: bool) -> np.ndarray:
    """Return how far fractional indices lie within an absorbing layer, from 0 to 1."""
    into_first, into_last = 0 if surface else layer - index, index - (size - 1 - layer)
    return np.clip(np.maximum(into_first, into_last) / layer, 0, 1)


# The two profiles minimise the reflection of plane waves of 5 to 125 points per wavelength, from
# normal incidence to 85 degrees, for waves up to nine times slower than the fastest in the model.
# That is at the default thickness. A thicker layer stretches further, for longer waves.
def _stretch_profile(fraction: np.ndarray, layer: int) -> np.ndarray:
    return np.exp(-np.interp(layer, [28, 42], [5.8, 8.7]) * fraction**1.83)


def _viscosity_profile(fraction: np.ndarray) -> np.ndarray:
    return 0.36 * fraction**2.46 * np.exp(-2.9 * fraction**1.83)
