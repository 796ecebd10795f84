"""Hydrophones, which record the pressure in the water of an elastic model.

The pressure is the one that the kernel itself computes: minus the water's bulk modulus times the
divergence of the displacement, at the nodes. Unlike the displacement, it is smooth down to the sea
floor. It is interpolated only from nodes that lie in water.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from _seistomo_kernels.propagator import SEGMENT, Points
from _seistomo_kernels.scheme import perturbation_slot
from seistomo._base.errors import InputError
from seistomo.solver.cut_cell_points import last_water_slabs, weights_from_water
from seistomo.solver.interpolation import segment_weights
from seistomo.solver.medium import Medium
from seistomo.solver.points import concatenated, grid_coordinates
from seistomo.survey.geometry import Station

_MOST_CELLS_BELOW_WATER = 3
"""How far a hydrophone may lie below the last node that is in water."""


@dataclass(frozen=True, eq=False)
class Hydrophones:
    """The pressure channels of one shot."""

    medium: Medium
    channels: np.ndarray
    """The index of each hydrophone among the shot's channels."""
    stations: Sequence[Station]

    def sampling_weights(self) -> Points:
        """Return the weights that give the pressure from the displacement, p = -K div u."""
        medium, scheme = self.medium, self.medium.scheme
        in_depth = medium.coefficients.domain.whole.axes["z"].operators
        factors = -self.moduli.astype(float) * medium.modulus_scale / medium.grid.spacing
        vertical = sparse.diags_array(factors) @ self._vertical
        parts = [self._term("z", *self._vertical_strain(vertical))]
        for axis in medium.grid.axes[1:]:
            parts.append(self._term(axis, vertical, self._lateral(axis, "derivative_node")))
            if scheme.curvilinear:
                slot = scheme.water_slopes.get(name := f"slope_{axis}{axis}", name)
                slopes = medium.coefficients.surface_slopes[
                    scheme.slots("surface_slopes").index(slot)
                ]
                of_rows = vertical @ in_depth["of_water"] if scheme.sea_floor else vertical
                lateral = self._lateral(axis, "interpolation_node") * slopes[0].ravel()
                parts.append(
                    self._term(axis, of_rows @ in_depth["metric_derivative_node"], lateral)
                )
        return concatenated(parts)

    @cached_property
    def nodes(self) -> np.ndarray:
        """The node in water from which each hydrophone takes its modulus, as [axis, hydrophone]."""
        nodes = np.round(self._coordinates).astype(int)
        nodes[0] = nodes[0].clip(1, self._last_water_slabs)
        return nodes

    @cached_property
    def moduli(self) -> np.ndarray:
        """The water's bulk modulus at each hydrophone, in the kernels' units."""
        return self.medium.coefficients.at(self.medium.slots("c13"), *self.nodes)

    @property
    def relative_perturbation(self) -> np.ndarray:
        """The perturbation of each of those moduli divided by the modulus, in a tangent medium."""
        slot = self.medium.slots(perturbation_slot("c13"))
        return self.medium.coefficients.at(slot, *self.nodes) / self.moduli

    @cached_property
    def _coordinates(self) -> np.ndarray:
        return grid_coordinates(self.medium.grid, [station.position for station in self.stations])

    @cached_property
    def _last_water_slabs(self) -> np.ndarray:
        """The deepest slab that is all water around each hydrophone. One in rock is refused."""
        grid, depths = self.medium.grid, self._coordinates[0]
        if grid.floor:  # The rock's rows may be far thinner than a cell is wide.
            slabs = np.full(len(depths), grid.floor.index)
            depths = slabs + grid.position("z", depths) / max(grid.spacing, grid.floor.snapping)
        else:
            slabs = last_water_slabs(self.medium, self._coordinates)
        for station, z, slab in zip(self.stations, depths, slabs, strict=True):
            if not slab or z > slab + _MOST_CELLS_BELOW_WATER:
                raise InputError(
                    f"{station.origin or '`stations`'}: the grid has no water at hydrophone "
                    f"{station.name}. Put it where vs is 0, or set a smaller `spacing`."
                )
        return slabs

    @cached_property
    def _vertical(self) -> sparse.csr_array:
        """The interpolation in depth, as [hydrophone, node]."""
        grid, index, last = self.medium.grid, self._coordinates[0], self._last_water_slabs
        if grid.floor:
            nodes, weights, _ = grid.floor.weights(index.clip(max=last), np.zeros(len(index), bool))
        else:
            nodes, weights, _ = segment_weights(index)
            for n in np.flatnonzero(nodes[:, -1] > last):
                nodes[n], weights[n] = weights_from_water(last[n], index[n])
        return _matrix(nodes, weights * grid.below_surface().ravel()[nodes], grid.shape[0])

    def _lateral(self, axis: str = "", operator: str = "") -> sparse.csr_array:
        """Return the interpolation within a slab, [hydrophone, node], after an axis's operator."""
        axes, factors = self.medium.coefficients.domain.whole.axes, []
        for name, index in zip(self.medium.grid.axes[1:], self._coordinates[1:], strict=True):
            nodes, weights, _ = segment_weights(index)
            matrix = _matrix(nodes, weights, axes[name].size)
            factors.append(matrix @ axes[name].operators[operator] if name == axis else matrix)
        return reduce(_row_products, factors)

    def _vertical_strain(self, vertical: sparse.sparray) -> tuple[sparse.sparray, sparse.sparray]:
        """Return the factors of du/dz in depth and laterally, for the rows' true thickness."""
        medium, scheme, lateral = self.medium, self.medium.scheme, self._lateral()
        if floor := medium.grid.floor:
            ratios = floor.thickness_ratio(floor.depths_on(medium.grid.core_coordinates("")))
            lateral = lateral / medium.grid.extended_laterally(ratios.T[None]).ravel()
        else:  # The last row of water is not exactly one cell thick.
            column = np.arange(medium.grid.shape[0]), *self.nodes[1:, :, None]
            c13, c33 = (medium.coefficients.at(n, *column) for n in medium.slots("c13", "c33"))
            vertical = vertical * np.divide(c33, c13, 0 * c33, where=c13 > 0)
        name = f"{'weak_' * scheme.has_weak_closure}derivative_node"
        return vertical @ medium.coefficients.domain.whole.axes["z"].operators[name], lateral

    def _term(self, field: str, vertical: sparse.sparray, lateral: sparse.sparray) -> Points:
        """Return the weights on a field that are the product of those in depth and laterally."""
        medium, weights = self.medium, _row_products(vertical, lateral).tocoo()
        cells = weights.shape[1]
        keys, segment = np.unique(
            (weights.row.astype(np.int64) * cells + weights.col) // SEGMENT, return_inverse=True
        )
        segments = np.zeros((len(keys), SEGMENT), medium.scheme.precision)
        segments[segment, weights.col % SEGMENT] = weights.data
        rows, starts = np.divmod(SEGMENT * keys, cells)
        first_nodes = np.array(np.unravel_index(starts, medium.grid.shape))
        return Points(
            self.channels[rows], medium.slots(field).repeat(len(rows)), first_nodes, segments
        )


def _matrix(nodes: np.ndarray, weights: np.ndarray, size: int) -> sparse.csr_array:
    """Return weights [point, node] as a matrix [point, any of an axis's nodes]."""
    entries = weights.ravel(), (np.arange(nodes.size) // SEGMENT, nodes.ravel())
    return sparse.csr_array(entries, shape=(len(nodes), size))


def _row_products(first: sparse.sparray, second: sparse.sparray) -> sparse.csr_array:
    """Return the matrix whose every row is the Kronecker product of those of two matrices."""
    outer, inner = sparse.coo_array(first), sparse.csr_array(second)
    repeated = inner[outer.row].tocoo()
    rows, columns = outer.row[repeated.row], outer.col[repeated.row].astype(np.int64)
    entries = outer.data[repeated.row] * repeated.data
    shape = outer.shape[0], outer.shape[1] * inner.shape[1]
    return sparse.csr_array((entries, (rows, columns * inner.shape[1] + repeated.col)), shape)
