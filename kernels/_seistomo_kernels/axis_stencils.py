"""Differences and interpolations along one axis, from which the stencils are put together.

Interior weights are constants. In an absorbing layer or under the free surface they are diagonals
of the operators in axis.py.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from _seistomo_kernels.axis import Zone, interior_weights
from _seistomo_kernels.curvilinear import centred_weights, midpoint_weights, remainder_weights
from _seistomo_kernels.differences import CLOSURE_REACH, WEIGHTS
from _seistomo_kernels.expression import Diagonal, Expression, Field, total
from _seistomo_kernels.scheme import Scheme


@dataclass(frozen=True)
class AxisStencils:
    """The one-dimensional stencils of a scheme, for cells in the given zone along each axis.

    A `location` says where the result lies along the axis: "node" or "half".
    """

    scheme: Scheme
    zones: Mapping[str, Zone]

    def derivative(self, field: Field, axis: str, location: str, weak: str) -> Expression:
        """Return the staggered derivative: at nodes from half points, or the reverse.

        The vertical stress is zero on a level free surface, but not on a sloping one or on a sea
        floor. So at the location `weak`, those take the operator that does not assume it.
        """
        if Zone.SURFACE in self.zones[axis]:
            is_weak = self.scheme.has_weak_closure and location == weak
            operator = "weak_derivative" if is_weak else "derivative"
            return banded(field, axis, f"{operator}_{location}", _shifts(location, CLOSURE_REACH))
        difference = _staggered(field, axis, location, WEIGHTS[self.scheme.order])
        return self.stretched(difference, axis, location)

    def remainder(self, field: Field, axis: str, operator: str) -> Expression:
        """Apply "remainder" or "remainder_transpose".

        The difference across each half point counts as lying on the node before it.
        """
        weights = remainder_weights(self.scheme.order)
        side = "half" if operator == "remainder" else "node"
        if Zone.SURFACE in self.zones[axis]:
            return banded(field, axis, operator, _shifts(side, len(weights)))
        return self.stretched(_staggered(field, axis, side, weights), axis, "node")

    def second_derivative(self, field: Field, axis: str) -> Expression:
        """Return two staggered derivatives as one operator, which needs no stress between them."""
        operator = self.scheme.second_derivative
        _, *sides = interior_weights(self.scheme.order, operator)
        if self.zones[axis]:
            reach = 2 * CLOSURE_REACH - 1 if Zone.SURFACE in self.zones[axis] else len(sides)
            return banded(field, axis, operator, range(-reach, reach + 1))
        return -2 * sum(sides) * field + total(
            weight * (field.at(axis, k) + field.at(axis, -k)) for k, weight in enumerate(sides, 1)
        )

    def centred(self, field: Field, axis: str, operator: str, location: str) -> Expression:
        """Return the centred derivative of a field where it lies, or its negative transpose."""
        if Zone.SURFACE in self.zones[axis]:
            shifts = range(-CLOSURE_REACH, CLOSURE_REACH + 1)
            return banded(field, axis, f"{operator}_{location}", shifts)
        weights = list(enumerate(centred_weights(self.scheme.order), 1))
        if self.zones[axis] and not self.scheme.tilted:  # The stability bound sets their signs.
            shifts = range(-len(weights), len(weights) + 1)
            return banded(field, axis, f"{operator}_{location}", filter(None, shifts))
        difference = total(w * (field.at(axis, k) - field.at(axis, -k)) for k, w in weights)
        return self.stretched(difference, axis, location)

    def interpolated(self, field: Field, axis: str, operator: str, location: str) -> Expression:
        """Interpolate a field to nodes from half points or the reverse, or apply the transpose."""
        weights, ahead = midpoint_weights(self.scheme.order), int(location == "half")
        if axis == "z" and Zone.SURFACE in self.zones[axis]:
            shifts = range(-CLOSURE_REACH, CLOSURE_REACH + 1)
            return banded(field, axis, f"{operator}_{location}", shifts)
        if self.zones[axis] or (axis == "z" and self.scheme.graded):
            return banded(field, axis, f"{operator}_{location}", _shifts(location, len(weights)))
        return total(
            weight * (field.at(axis, ahead + k) + field.at(axis, ahead - 1 - k))
            for k, weight in enumerate(weights)
        )

    def stretched(self, derivative: Expression, axis: str, location: str) -> Expression:
        """Apply the coordinate stretching of an absorbing layer or a graded grid."""
        if not (self.zones[axis] or self.scheme.graded):
            return derivative
        return Diagonal(axis, f"stretch_{location}") * derivative


def banded(field: Field, axis: str, operator: str, shifts: Iterable[int]) -> Expression:
    """Apply the given diagonals of a banded operator to a field."""
    return total(Diagonal(axis, operator, k) * field.at(axis, k) for k in shifts)


def _shifts(location: str, reach: int) -> range:
    """Return the shifts of the values of the other location that lie within a reach."""
    ahead = int(location == "half")
    return range(ahead - reach, ahead + reach)


def _staggered(field: Field, axis: str, location: str, weights: Sequence[float]) -> Expression:
    """Return a weighted sum of the differences across a point, from the nearest pair outward."""
    ahead = int(location == "half")
    return total(
        weight * (field.at(axis, ahead + k) - field.at(axis, ahead - 1 - k))
        for k, weight in enumerate(weights)
    )
