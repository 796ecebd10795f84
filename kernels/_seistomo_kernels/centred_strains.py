"""The strains of a tilted medium that are taken at the nodes, and the forces of their stresses.

A derivative at a node takes one operator along each of at most two axes. For du_x/dz, say, those
are a centred difference along z and an interpolation along x. The first operator's result is kept
in a slot of "stress", where the second one reads it. The force applies their transposes in the
opposite order, through the same slot. z always comes first and y last, so these stencils reach no
further than the staggered ones do, and fit into the same tiles.
"""

from dataclasses import dataclass

from _seistomo_kernels.axis_stencils import AxisStencils
from _seistomo_kernels.expression import Expression, Field, Store, total
from _seistomo_kernels.scheme import Factor, Scheme, partial_slot


@dataclass(frozen=True)
class CentredStrains:
    """The parts that centred strains add to the stencils of a time step."""

    along: AxisStencils

    def partial_derivatives(self, store: Store) -> dict[Field, Expression]:
        """Return the assignments that apply each first operator to the fields in a store."""
        return {
            self._slot(first, store): self._apply(first, self._scheme.field(store, first.field))
            for first in self._scheme.first_factors
        }

    def strains(self, store: Store) -> dict[str, Expression]:
        """Return each centred strain of the fields in a store."""

        def along_grid(field: str, axis: str) -> Expression:
            *first, last = self._scheme.factors(field, axis)
            values = self._slot(first[0], store) if first else self._scheme.field(store, field)
            return self._apply(last, values)

        def derivative(field: str, axis: str) -> Expression:
            if axis == "z" or not self._scheme.curvilinear:
                return along_grid(field, axis)
            return along_grid(field, axis) + self._slope(axis) * along_grid(field, "z")

        centred = self._scheme.equation.centred
        return {name: total(derivative(*term) for term in centred[name]) for name in centred}

    def slope_stresses(self, stress: dict[str, Expression]) -> dict[str, Expression]:
        """Return the slopes times the stresses, which a curvilinear grid differentiates in z."""
        return {
            slot: total(
                self._slope(axis) * stress[name]
                for name, terms in self._scheme.equation.centred.items()
                for strained, axis in terms
                if strained == field and axis != "z"
            )
            for field, slot in self._scheme.slope_stresses.items()
        }

    def partial_forces(self) -> dict[Field, Expression]:
        """Return the assignments that apply the transposes of the second operators."""
        return {
            self._slot(first, "now"): total(
                self._transposed(factors[1], stress)
                for stress, factors in self._stresses_on(first.field)
                if factors[:-1] == [first]
            )
            for first in self._scheme.first_factors
        }

    def force(self, field: str) -> Expression:
        """Return the force that the stresses at the nodes put on one component of the wavefield."""
        terms = [(f[0], stress) for stress, f in self._stresses_on(field) if len(f) == 1]
        terms += [(f, self._slot(f, "now")) for f in self._scheme.first_factors if f.field == field]
        return total(self._transposed(*term) for term in terms)

    def _stresses_on(self, field: str) -> list[tuple[Field, list[Factor]]]:
        """Return each stress that acts on a field, with the operators of its derivative."""
        scheme = self._scheme
        return [
            (scheme.field("stress", name), scheme.factors(field, axis))
            for name, strained, axis in scheme.centred_terms
            if strained == field
        ]

    def _apply(self, factor: Factor, values: Field) -> Expression:
        """Apply an operator, whose result lies on the nodes along its axis."""
        match factor.kind:
            case "staggered":
                return self.along.derivative(values, factor.axis, "node", weak="node")
            case "centred":
                return self.along.centred(values, factor.axis, "metric_derivative", "node")
        return self.along.interpolated(values, factor.axis, "interpolation", "node")

    def _transposed(self, factor: Factor, values: Field) -> Expression:
        """Apply the transpose of an interpolation, or the negative transpose of a derivative."""
        match factor.kind:
            case "staggered":
                return self.along.derivative(values, factor.axis, "half", weak="half")
            case "centred":
                return self.along.centred(values, factor.axis, "metric_transpose", "node")
        return self.along.interpolated(values, factor.axis, "interpolation_transpose", "half")

    def _slope(self, axis: str) -> Field:
        """Return the surface's slope above the nodes, where the first field lies laterally."""
        field = next(iter(self._scheme.equation.fields))
        return self._scheme.field("surface_slopes", f"slope_{field}{axis}")

    def _slot(self, first: Factor, store: Store) -> Field:
        return self._scheme.field("stress", partial_slot(first, store))

    @property
    def _scheme(self) -> Scheme:
        return self.along.scheme
