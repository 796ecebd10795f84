"""One time step of an equation, as stages of plain arithmetic on shifted fields.

    stress = hooke(moduli, strain(now))
    drag   = G (now - old)                                   in the absorbing layers
    new    = 2 now - old - drag + gain * div(stress)         gain = dt^2 / mass

`new` overwrites `old`. The scheme is symmetric, so the adjoint takes the very same step.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from _seistomo_kernels import equations
from _seistomo_kernels.axis import DRAG_REACH, Zone
from _seistomo_kernels.differences import CLOSURE_REACH, WEIGHTS
from _seistomo_kernels.expression import ONE, ZERO, Diagonal, Expression, Field, Stage, Store, total


@dataclass(frozen=True)
class Scheme:
    """Everything that selects a compiled kernel."""

    family: str
    """"scalar" or "elastic"."""
    axes: str
    order: int
    precision: str
    uniform: bool = False
    """A scalar equation whose moduli are all 1, which needs no stress stage."""

    @property
    def equation(self) -> equations.Equation:
        return {"scalar": equations.scalar, "elastic": equations.elastic}[self.family](self.axes)

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The slots of the medium: a gain for each field, then the moduli."""
        return (*self.equation.fields, *self.equation.moduli)

    @property
    def scratch_slots(self) -> int:
        return len(self.equation.strains) + len(self.equation.fields)


@dataclass(frozen=True)
class Stencils:
    """The stages of a scheme in a region whose zone along each axis is given."""

    scheme: Scheme
    zones: Mapping[str, Zone]

    def stress(self) -> Stage:
        """Stress and drag, into scratch."""
        stage = dict[Field, Expression]()
        if not self.scheme.uniform:
            moduli = {name: self._coefficient("medium", name) for name in self._equation.moduli}
            stress = self._equation.stress(moduli, self._strain("now"))
            stage |= {self._scratch(name): value for name, value in stress.items()}
        if self._damped:
            stage |= {self._drag_of(field): self._drag(field) for field in self._equation.fields}
        return stage

    def update(self) -> Stage:
        stage = {}
        for field in self._equation.fields:
            now, old = self._field("now", field), self._field("old", field)
            drag = self._drag_of(field) if self._damped else ZERO
            stage[old] = 2 * now - old - drag + self.acceleration(field)
        return stage

    def keep(self) -> Stage:
        return {self._field("snapshot", f): self._field("now", f) for f in self._equation.fields}

    def image_mass(self) -> Stage:
        """Correlate the forward snapshot with the adjoint field's acceleration."""
        return self._accumulate(
            {f: self._field("snapshot", f) * self.acceleration(f) for f in self._equation.fields}
        )

    def image_moduli(self) -> Stage:
        """Correlate the two fields' strains through the derivative of stress by each modulus."""
        forward, adjoint = self._strain("snapshot"), self._strain("now")
        products = {}
        for modulus in self._equation.moduli:
            unit = dict.fromkeys(self._equation.moduli, ZERO) | {modulus: ONE}
            stress = self._equation.stress(unit, forward)
            products[modulus] = total(stress[name] * adjoint[name] for name in stress)
        return self._accumulate(products)

    def illuminate(self) -> Stage:
        """Sum the squared field into the last slot of the image."""
        energy = Field("image", len(self.scheme.coefficients))
        fields = [self._field("now", field) for field in self._equation.fields]
        return {energy: energy + total(field * field for field in fields)}

    def acceleration(self, field: str) -> Expression:
        """dt^2 times the acceleration that stress gives a field."""
        if self.scheme.uniform:
            force = total(self._curvature(self._field("now", field), a) for a in self.scheme.axes)
        else:
            force = total(
                self._slope(self._scratch(name), axis, self._place(field, axis))
                for name, terms in self._equation.strains.items()
                for strained, axis in terms
                if strained == field
            )
        return self._coefficient("medium", field) * force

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
        now, old = self._field("now", field), self._field("old", field)
        return total(
            Diagonal(axis, f"drag_{self._place(field, axis)}", k)
            * (now.at(axis, k) - old.at(axis, k))
            for axis in self._damped
            for k in range(-DRAG_REACH, DRAG_REACH + 1)
        )

    def _slope(self, field: Field, axis: str, place: str) -> Expression:
        """The derivative at nodes of a field on half points, or the reverse."""
        ahead = int(place == "half")
        if Zone.SURFACE in self.zones[axis]:
            shifts = range(ahead - CLOSURE_REACH, ahead + CLOSURE_REACH)
            return total(Diagonal(axis, f"slope_{place}", k) * field.at(axis, k) for k in shifts)
        slope = total(
            weight * (field.at(axis, ahead + k) - field.at(axis, ahead - 1 - k))
            for k, weight in enumerate(WEIGHTS[self.scheme.order])
        )
        return Diagonal(axis, f"stretch_{place}") * slope if self.zones[axis] else slope

    def _curvature(self, field: Field, axis: str) -> Expression:
        """Two slopes in one pass: the same operator as the general path, without the stress."""
        weights = np.array(WEIGHTS[self.scheme.order])
        radius = CLOSURE_REACH if Zone.SURFACE in self.zones[axis] else len(weights)
        if self.zones[axis]:
            shifts = range(1 - 2 * radius, 2 * radius)
            return total(Diagonal(axis, "curvature", k) * field.at(axis, k) for k in shifts)
        slope = np.r_[-weights[::-1], weights]
        _, *sides = np.convolve(slope, slope)[2 * radius - 1 :].tolist()
        # The centre weight is minus the sum of the others.
        centre = -2 * sum(sides) * field
        return centre + total(
            weight * (field.at(axis, k) + field.at(axis, -k)) for k, weight in enumerate(sides, 1)
        )

    def _accumulate(self, products: Mapping[str, Expression]) -> Stage:
        images = {name: self._coefficient("image", name) for name in products}
        return {images[name]: images[name] + product for name, product in products.items()}

    @property
    def _equation(self) -> equations.Equation:
        return self.scheme.equation

    @property
    def _damped(self) -> list[str]:
        return [axis for axis, zone in self.zones.items() if Zone.LAYER in zone]

    def _place(self, field: str, axis: str) -> str:
        return "half" if axis in self._equation.fields[field] else "node"

    def _field(self, store: Store, field: str) -> Field:
        return Field(store, list(self._equation.fields).index(field))

    def _coefficient(self, store: Store, name: str) -> Field:
        return Field(store, self.scheme.coefficients.index(name))

    def _scratch(self, stress: str) -> Field:
        return Field("scratch", list(self._equation.strains).index(stress))

    def _drag_of(self, field: str) -> Field:
        return Field("scratch", len(self._equation.strains) + self._field("now", field).slot)
