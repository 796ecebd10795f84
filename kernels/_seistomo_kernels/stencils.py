"""One time step of a wave equation, as stencils of plain arithmetic on shifted fields.

    stress   = hooke(moduli, strain(u[n])) - hooke(losses, strain(w[n]))
    u[n + 1] = 2 u[n] - u[n - 1] + dt^2 / rho * div(stress) - G (u[n] - u[n - 1])

u[n + 1] overwrites u[n - 1]. G is the damping of the absorbing layers, and G u[n - 1] is kept from
the step before. The scheme is symmetric, so the adjoint wavefield takes the very same step.

Attenuation. w is the sum of the memory variables. In a fluid the loss goes with the mass instead
of the moduli, and subtracts loss * (w[n + 1] - 2 w[n] + w[n - 1]) from u[n + 1].

Topography. Under a surface of slope s, a horizontal derivative is that along the grid line plus
s d/dz. `metric_terms` prepares this second part for the strain, and `metric_flux` prepares its
transpose for the divergence.

Fluid-solid interface. sea_floor.py describes one that is a line of the grid. Elsewhere, as around a
cavity, the interface cuts the cells. A wide difference is a weighted sum of differences between
neighbours, which is its flux form. For free slip, a fluid mask leaves out of the shear strain those
that cross water.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from _seistomo_kernels.axis import DAMPING_REACH, Zone, interior_weights
from _seistomo_kernels.curvilinear import centred_weights, midpoint_weights
from _seistomo_kernels.differences import CLOSURE_REACH, WEIGHTS, flux_form_weights
from _seistomo_kernels.equations import Equation
from _seistomo_kernels.expression import (
    ONE,
    ZERO,
    Diagonal,
    Expression,
    Field,
    Stencil,
    Store,
    total,
)
from _seistomo_kernels.memory_variables import memory_second_difference, next_slowest_memory
from _seistomo_kernels.scheme import Scheme

_OPPOSITE = {"node": "half", "half": "node"}


@dataclass(frozen=True)
class Stencils:
    """The stencils of a scheme, for cells that lie in the given zone along each axis.

    Each public method returns one stencil, which is empty if the scheme does not need it.
    `tasks.STENCILS` gives their order. Interior weights are constants; in an absorbing layer or
    under the free surface they are diagonals of the operators in axis.py.
    """

    scheme: Scheme
    zones: Mapping[str, Zone]

    # The time step

    def metric_terms(self) -> Stencil:
        """Compute s du/dz, and s dw/dz if the moduli attenuate, on a curvilinear grid."""
        depth_derivatives = {
            scratch: self._grid_derivative("now", field, "z")
            for field, scratch in self._depth_derivative_scratch.items()
        }
        of_memory = self._metric_terms("memory_sum") if self.scheme.loss == "moduli" else {}
        return depth_derivatives | self._metric_terms("now") | of_memory

    def stress(self) -> Stencil:
        """Compute the stress, less the part that has relaxed."""
        if self.scheme.unit_moduli:
            return {}
        stress = self._hooke("", "now")
        if self.scheme.loss == "moduli":
            relaxed = self._hooke("loss_", "memory_sum")
            stress = {name: stress[name] - relaxed[name] for name in relaxed}
        return {self._field("stress", name): value for name, value in stress.items()}

    def metric_flux(self) -> Stencil:
        """Compute the slopes times the stresses, whose derivative in depth joins the divergence.

        The lateral part of the divergence reads the same stresses, so it is computed here too.
        """
        if not self.scheme.curvilinear:
            return {}
        stencil: dict[Field, Expression] = {}
        lateral = self.scheme.axes[1:]
        for field in self._equation.fields:
            stencil[self._field("stress", f"lateral_{field}")] = self._divergence(field, lateral)
            stencil[self._field("stress", f"metric_flux_{field}")] = total(
                self._slope(f"slope_{field}{axis}")
                * self._interpolated(
                    stress, axis, "interpolation_transpose", self._location(field, axis)
                )
                for stress, axis in self._stresses_on(field, lateral)
            )
        return stencil

    def update(self) -> Stencil:
        """Step the wavefield and its memory variables to the next time level."""
        stencil: dict[Field, Expression] = {}
        for field in self._equation.fields:
            now, old = self._field("now", field), self._field("old", field)
            stencil[old] = 2 * now - old + self._acceleration(field)
            if (damping := self._damping(field)) != ZERO:
                old_damping = self._field("damping", field)
                stencil[old] -= damping - old_damping
                stencil[old_damping] = damping
            if self.scheme.loss:
                stencil |= self._memory_update(field)
            if self.scheme.loss == "masses":
                loss = self._field("medium", f"loss_{field}")
                stencil[old] -= loss * self._memory_acceleration(field)
        return stencil

    # Snapshots and imaging conditions. While imaging, the wavefield is the adjoint one.

    def save_snapshot(self) -> Stencil:
        """Copy the wavefield into the snapshot."""
        return {self._field("snapshot", f): self._field("now", f) for f in self._equation.fields}

    def image_masses(self) -> Stencil:
        """Correlate the forward snapshot with the adjoint wavefield's acceleration."""
        forward = {f: self._field("snapshot", f) for f in self._equation.fields}
        products = {f: forward[f] * self._acceleration(f) for f in forward}
        stencil = self._accumulate("mass_image", products)
        if self.scheme.loss == "masses":
            products = {f"loss_{f}": forward[f] * self._memory_acceleration(f) for f in forward}
            stencil |= self._accumulate("loss_image", products)
        return stencil

    def snapshot_metric_terms(self) -> Stencil:
        """Compute s du/dz of the forward snapshot, whose strain `image_moduli` needs."""
        return self._metric_terms("snapshot")

    def image_moduli(self) -> Stencil:
        """Correlate the forward snapshot's strain with the adjoint wavefield's."""
        stencil = self._accumulate("modulus_image", self._strain_products("", "now"))
        if self.scheme.loss == "moduli":
            stencil |= self._accumulate("loss_image", self._strain_products("loss_", "memory_sum"))
        return stencil

    def illumination(self) -> Stencil:
        """Add the squared wavefield to the illumination."""
        fields = [self._field("now", field) for field in self._equation.fields]
        squares = total(field * field for field in fields)
        return self._accumulate("illumination", {"illumination": squares})

    def _strain_products(self, prefix: str, store: Store) -> dict[str, Expression]:
        """Return strain(store) : d(stress)/dc of the snapshot, for each modulus c."""
        forward, adjoint = self._strain("snapshot"), self._strain(store)
        products = {}
        for modulus in self._equation.moduli:
            unit = dict.fromkeys(self._equation.moduli, ZERO) | {modulus: ONE}
            stress = self._equation.stress(unit, forward)
            products[prefix + modulus] = total(stress[name] * adjoint[name] for name in stress)
        return products

    def _accumulate(
        self, store: Store, products: Mapping[str, Expression]
    ) -> dict[Field, Expression]:
        """Return the assignments that add each product to the image of the same name."""
        images = {name: self._field(store, name) for name in products}
        return {images[name]: images[name] + product for name, product in products.items()}

    # Strain, stress and divergence

    def _strain(self, store: Store) -> dict[str, Expression]:
        """Return each component of the strain of the field in a store."""

        def derivative(field: str, axis: str) -> Expression:
            if (store, axis) == ("now", "z") and self._depth_derivative_scratch:
                return self._depth_derivative_scratch[field]
            along_grid = self._grid_derivative(store, field, axis)
            if axis == "z" or not self.scheme.curvilinear:
                return along_grid
            metric_term = self._metric_term_scratch(store, field, axis)
            location = _OPPOSITE[self._location(field, axis)]
            return along_grid + self._interpolated(metric_term, axis, "interpolation", location)

        strains = self._equation.strains
        return {name: total(derivative(*term) for term in strains[name]) for name in strains}

    def _grid_derivative(self, store: Store, field: str, axis: str) -> Expression:
        """Return the derivative along a grid line that goes into a strain."""
        values = self._field(store, field)
        if mask := self._fluid_mask(field, axis):
            return self._free_slip_derivative(values, axis, mask)
        return self._derivative(values, axis, _OPPOSITE[self._location(field, axis)], weak="node")

    def _hooke(self, prefix: str, store: Store) -> Mapping[str, Expression]:
        """Apply the stress law to a store's strain, with the moduli whose names have a prefix."""
        moduli = {name: self._field("medium", prefix + name) for name in self._equation.moduli}
        return self._equation.stress(moduli, self._strain(store))

    def _acceleration(self, field: str) -> Expression:
        """Return dt^2 / rho * div(stress) for one component of the wavefield."""
        if self.scheme.unit_moduli:
            now = self._field("now", field)
            force = total(self._second_derivative(now, axis) for axis in self.scheme.axes)
        elif self.scheme.curvilinear:
            flux = self._field("stress", f"metric_flux_{field}")
            force = self._field("stress", f"lateral_{field}") + self._divergence(field, "z")
            force += self._metric_derivative(flux, "metric_transpose", field)
        else:
            force = self._divergence(field, self.scheme.axes)
        inverse_mass = self._field("medium", field)
        return inverse_mass * force

    def _divergence(self, field: str, axes: str) -> Expression:
        """Return the terms along some axes of the divergence of the stress that drives a field."""
        return total(
            self._derivative(stress, axis, self._location(field, axis), weak="half")
            if (mask := self._fluid_mask(field, axis)) is None
            else self._free_slip_divergence(stress, axis, mask)
            for stress, axis in self._stresses_on(field, axes)
        )

    def _stresses_on(self, field: str, axes: str) -> list[tuple[Field, str]]:
        """Return the (stress, axis) of each term along these axes in a field's divergence."""
        return [
            (self._field("stress", name), axis)
            for name, terms in self._equation.strains.items()
            for strained, axis in terms
            if strained == field and axis in axes
        ]

    # Absorbing layers and attenuation

    def _damping(self, field: str) -> Expression:
        """Return G u[n], which is ZERO outside the absorbing layers."""
        now = self._field("now", field)
        shifts = range(-DAMPING_REACH, DAMPING_REACH + 1)
        return total(
            _banded(now, axis, f"damping_{self._location(field, axis)}", shifts)
            for axis, zone in self.zones.items()
            if Zone.LAYER in zone
        )

    def _memory_update(self, field: str) -> dict[Field, Expression]:
        """Return the assignments that step the memory variables. w[n + 1] overwrites w[n - 1]."""
        slowest = self._field("slowest_memory", field)
        current, old = self._field("memory_sum", field), self._field("old_memory_sum", field)
        return {
            slowest: next_slowest_memory(slowest, self._field("now", field)),
            old: current + ((current - old) + self._memory_acceleration(field)),
        }

    def _memory_acceleration(self, field: str) -> Expression:
        """Return w[n + 1] - 2 w[n] + w[n - 1]."""
        stores: tuple[Store, ...] = "memory_sum", "old_memory_sum", "slowest_memory", "now", "old"
        return memory_second_difference(*(self._field(store, field) for store in stores))

    # Free slip at a fluid-solid interface

    def _fluid_mask(self, field: str, axis: str) -> Field | None:
        """Return the fluid mask of the strain that holds this derivative, if it has one."""
        name = f"fluid_mask_{''.join(sorted(field + axis))}"
        return self._field("medium", name) if name in self.scheme.fluid_masks else None

    def _free_slip_derivative(self, field: Field, axis: str, mask: Field) -> Expression:
        """Return the derivative at half points, without the differences that cross a fluid."""

        def difference(k: int) -> Expression:
            return mask.at(axis, k) * (field.at(axis, k + 1) - field.at(axis, k))

        if Zone.SURFACE in self.zones[axis]:
            shifts = range(1 - CLOSURE_REACH, CLOSURE_REACH)
            return total(Diagonal(axis, "flux_form", k) * difference(k) for k in shifts)
        return self._stretched(self._flux_form(difference), axis, "half")

    def _free_slip_divergence(self, stress: Field, axis: str, mask: Field) -> Expression:
        """Apply the negative transpose of `_free_slip_derivative` to a shear stress."""
        at_surface = Zone.SURFACE in self.zones[axis]

        def flux(shift: int, side: str) -> Expression:
            if not at_surface:
                return self._flux_form(lambda k: stress.at(axis, shift + k))
            shifts = range(shift + 1 - CLOSURE_REACH, shift + CLOSURE_REACH)
            return _banded(stress, axis, f"flux_form_transpose_{side}", shifts)

        net = mask * flux(0, "ahead") - mask.at(axis, -1) * flux(-1, "behind")
        return net if at_surface else self._stretched(net, axis, "node")

    def _flux_form(self, term: Callable[[int], Expression]) -> Expression:
        """Return the sum of term(k) over neighbours k, with the interior's flux-form weights."""
        middle, *sides = flux_form_weights(self.scheme.order)
        return middle * term(0) + total(w * (term(k) + term(-k)) for k, w in enumerate(sides, 1))

    # The curvilinear grid

    def _metric_terms(self, store: Store) -> dict[Field, Expression]:
        """Return the assignments of s d/dz of a store's fields, for each surface slope s."""
        return {
            self._metric_term_scratch(store, field, axis): self._slope(slope)
            * self._metric_derivative(self._field(store, field), "metric_derivative", field)
            for slope, (field, axis) in self.scheme.surface_slopes.items()
        }

    def _slope(self, name: str) -> Expression:
        """Return a slope of the grid's lines, which above a sea floor changes with depth."""
        slope = self._field("surface_slopes", name)
        if (in_water := self.scheme.water_slopes.get(name)) is None:
            return slope
        of_rock, of_water = Diagonal("z", "of_rock"), Diagonal("z", "of_water")
        return of_rock * slope + of_water * self._field("surface_slopes", in_water)

    def _metric_term_scratch(self, store: Store, field: str, axis: str) -> Field:
        """Return the slot that holds a metric term until the strain has been taken.

        Most reuse a slot that a later stencil fills: the snapshot's terms those of `stress`, and
        the wavefield's terms those of `metric_flux`.
        """
        slope = f"slope_{field}{axis}"
        if store == "snapshot":
            return Field("stress", list(self.scheme.surface_slopes).index(slope))
        if store == "now":
            return self._field("stress", f"{'metric_flux' if axis == 'x' else 'lateral'}_{field}")
        return self._field("stress", f"{slope}_{store}")

    @property
    def _depth_derivative_scratch(self) -> dict[str, Field]:
        """The slots that a 2-D curvilinear grid has to spare, for each field's du/dz.

        `metric_terms` fills them, because it reads the same values anyway.
        """
        fields = self._equation.fields if self.scheme.curvilinear and "y" not in self.zones else ()
        return {field: self._field("stress", f"lateral_{field}") for field in fields}

    def _metric_derivative(self, values: Field, operator: str, field: str) -> Expression:
        """Return the centred derivative in depth of values that are staggered as `field` is."""
        if not self.zones["z"]:
            weights = enumerate(centred_weights(self.scheme.order), 1)
            centred = total(w * (values.at("z", k) - values.at("z", -k)) for k, w in weights)
            return self._stretched(centred, "z", self._location(field, "z"))
        at_surface = Zone.SURFACE in self.zones["z"]
        reach = CLOSURE_REACH if at_surface else len(WEIGHTS[self.scheme.order])
        shifts = [k for k in range(-reach, reach + 1) if k or at_surface]
        return _banded(values, "z", f"{operator}_{self._location(field, 'z')}", shifts)

    def _interpolated(self, field: Field, axis: str, operator: str, location: str) -> Expression:
        """Interpolate a field to `location`: to nodes from half points, or the reverse."""
        ahead = int(location == "half")
        reach = len(WEIGHTS[self.scheme.order])
        if self.zones[axis]:
            shifts = range(ahead - reach, ahead + reach)
            return _banded(field, axis, f"{operator}_{location}", shifts)
        return total(
            weight * (field.at(axis, ahead + k) + field.at(axis, ahead - 1 - k))
            for k, weight in enumerate(midpoint_weights(self.scheme.order))
        )

    # Differences along one axis

    def _derivative(self, field: Field, axis: str, location: str, weak: str) -> Expression:
        """Return the staggered derivative at `location`: at nodes from half points, or the reverse.

        The vertical stress is zero on a level free surface, but not on a sloping one or on a sea
        floor. So at the location `weak`, those take the operator that does not assume it.
        """
        ahead = int(location == "half")
        if Zone.SURFACE in self.zones[axis]:
            shifts = range(ahead - CLOSURE_REACH, ahead + CLOSURE_REACH)
            is_weak = (self.scheme.curvilinear or self.scheme.sea_floor) and location == weak
            operator = "weak_derivative" if is_weak else "derivative"
            return _banded(field, axis, f"{operator}_{location}", shifts)
        derivative = total(
            weight * (field.at(axis, ahead + k) - field.at(axis, ahead - 1 - k))
            for k, weight in enumerate(WEIGHTS[self.scheme.order])
        )
        return self._stretched(derivative, axis, location)

    def _second_derivative(self, field: Field, axis: str) -> Expression:
        """Return two staggered derivatives as one operator, which needs no stress between them."""
        operator = self.scheme.second_derivative
        _, *sides = interior_weights(self.scheme.order, operator)
        if self.zones[axis]:
            reach = 2 * CLOSURE_REACH - 1 if Zone.SURFACE in self.zones[axis] else len(sides)
            return _banded(field, axis, operator, range(-reach, reach + 1))
        return -2 * sum(sides) * field + total(
            weight * (field.at(axis, k) + field.at(axis, -k)) for k, weight in enumerate(sides, 1)
        )

    def _stretched(self, derivative: Expression, axis: str, location: str) -> Expression:
        """Apply the coordinate stretching of an absorbing layer or a graded grid."""
        if not (self.zones[axis] or self.scheme.graded):
            return derivative
        return Diagonal(axis, f"stretch_{location}") * derivative

    @property
    def _equation(self) -> Equation:
        return self.scheme.equation

    def _location(self, field: str, axis: str) -> str:
        """Return where a field lies along an axis: "node" or "half"."""
        return "half" if axis in self._equation.fields[field] else "node"

    def _field(self, store: Store, name: str) -> Field:
        return Field(store, self.scheme.slots(store).index(name))


def _banded(field: Field, axis: str, operator: str, shifts: Iterable[int]) -> Expression:
    """Apply the given diagonals of a banded operator to a field."""
    return total(Diagonal(axis, operator, k) * field.at(axis, k) for k in shifts)
