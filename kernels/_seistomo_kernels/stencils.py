"""One time step of an equation, as stages of plain arithmetic on shifted fields.

    stress = hooke(moduli, strain(now))
    new    = 2 now - old + gain * div(stress) - G (now - old)          gain = dt^2 / mass

`new` overwrites `old`. G is the drag of the absorbing layers, and G old is kept from the step
before. The scheme is symmetric, so the adjoint takes the very same step.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from _seistomo_kernels.axis import DRAG_REACH, Zone, interior_weights
from _seistomo_kernels.differences import CLOSURE_REACH, WEIGHTS
from _seistomo_kernels.equations import Equation
from _seistomo_kernels.expression import ONE, ZERO, Diagonal, Expression, Field, Stage, Store, total
from _seistomo_kernels.scheme import Scheme


@dataclass(frozen=True)
class Stencils:
    """The stages of a scheme in a region whose zone along each axis is given."""

    scheme: Scheme
    zones: Mapping[str, Zone]

    def stress(self) -> Stage:
        if self.scheme.uniform:
            return {}
        moduli = {name: self._field("medium", name) for name in self._equation.moduli}
        stress = self._equation.stress(moduli, self._strain("now"))
        return {self._field("stress", name): value for name, value in stress.items()}

    def update(self) -> Stage:
        stage = {}
        for field in self._equation.fields:
            now, old = self._field("now", field), self._field("old", field)
            stage[old] = 2 * now - old + self._acceleration(field)
            if (drag := self._drag(field)) != ZERO:
                stage[old] -= drag - self._field("drag", field)
                stage[self._field("drag", field)] = drag
        return stage

    def keep(self) -> Stage:
        return {self._field("snapshot", f): self._field("now", f) for f in self._equation.fields}

    def image_masses(self) -> Stage:
        """Correlate the forward snapshot with the adjoint field's acceleration."""
        fields = self._equation.fields
        products = {f: self._field("snapshot", f) * self._acceleration(f) for f in fields}
        return self._accumulate("masses", products)

    def image_moduli(self) -> Stage:
        """Correlate the two fields' strains through the derivative of stress by each modulus."""
        forward, adjoint = self._strain("snapshot"), self._strain("now")
        products = {}
        for modulus in self._equation.moduli:
            unit = dict.fromkeys(self._equation.moduli, ZERO) | {modulus: ONE}
            stress = self._equation.stress(unit, forward)
            products[modulus] = total(stress[name] * adjoint[name] for name in stress)
        return self._accumulate("moduli", products)

    def illuminate(self) -> Stage:
        fields = [self._field("now", field) for field in self._equation.fields]
        return self._accumulate("energy", {"energy": total(field * field for field in fields)})

    def _acceleration(self, field: str) -> Expression:
        """dt^2 times the acceleration that stress gives a field."""
        if self.scheme.uniform:
            force = total(self._curvature(self._field("now", field), a) for a in self.scheme.axes)
        else:
            force = total(
                self._slope(self._field("stress", name), axis, self._place(field, axis))
                for name, terms in self._equation.strains.items()
                for strained, axis in terms
                if strained == field
            )
        return self._field("medium", field) * force

    def _strain(self, store: Store) -> dict[str, Expression]:
        opposite = {"node": "half", "half": "node"}
        return {
            name: total(
                self._slope(self._field(store, field), axis, opposite[self._place(field, axis)])
                for field, axis in terms
            )
            for name, terms in self._equation.strains.items()
        }

    def _drag(self, field: str) -> Expression:
        shifts = range(-DRAG_REACH, DRAG_REACH + 1)
        return total(
            _banded(self._field("now", field), axis, f"drag_{self._place(field, axis)}", shifts)
            for axis, zone in self.zones.items()
            if Zone.LAYER in zone
        )

    def _slope(self, field: Field, axis: str, place: str) -> Expression:
        """The derivative at nodes of a field on half points, or the reverse."""
        ahead = int(place == "half")
        if Zone.SURFACE in self.zones[axis]:
            shifts = range(ahead - CLOSURE_REACH, ahead + CLOSURE_REACH)
            return _banded(field, axis, f"slope_{place}", shifts)
        slope = total(
            weight * (field.at(axis, ahead + k) - field.at(axis, ahead - 1 - k))
            for k, weight in enumerate(WEIGHTS[self.scheme.order])
        )
        return Diagonal(axis, f"stretch_{place}") * slope if self.zones[axis] else slope

    def _curvature(self, field: Field, axis: str) -> Expression:
        """Two slopes in one pass: the same operator as the general path, without the stress."""
        _, *sides = interior_weights(self.scheme.order, self.scheme.curvature)
        if self.zones[axis]:
            reach = 2 * CLOSURE_REACH - 1 if Zone.SURFACE in self.zones[axis] else len(sides)
            return _banded(field, axis, self.scheme.curvature, range(-reach, reach + 1))
        return -2 * sum(sides) * field + total(
            weight * (field.at(axis, k) + field.at(axis, -k)) for k, weight in enumerate(sides, 1)
        )

    def _accumulate(self, store: Store, products: Mapping[str, Expression]) -> Stage:
        images = {name: self._field(store, name) for name in products}
        return {images[name]: images[name] + product for name, product in products.items()}

    @property
    def _equation(self) -> Equation:
        return self.scheme.equation

    def _place(self, field: str, axis: str) -> str:
        return "half" if axis in self._equation.fields[field] else "node"

    def _field(self, store: Store, name: str) -> Field:
        return Field(store, self.scheme.slots(store).index(name))


def _banded(field: Field, axis: str, operator: str, shifts: range) -> Expression:
    return total(Diagonal(axis, operator, k) * field.at(axis, k) for k in shifts)
