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

Tilted anisotropy. centred_strains.py adds strains at the nodes. Their intermediate values are
prepared along with those of topography.

The sphere. sphere.py gives some derivatives a factor, and the lateral normal strains a curvature
term. The transpose of that term acts on a slot of "stress" that holds the curvature times stresses.

Fluid-solid interface. sea_floor.py describes one that is a line of the grid. Elsewhere, as around a
cavity, the interface cuts the cells. A wide difference is a weighted sum of differences between
neighbours, which is its flux form. For free slip, a fluid mask leaves out of the shear strain those
that cross water.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from _seistomo_kernels.axis import DAMPING_REACH, Zone
from _seistomo_kernels.axis_stencils import AxisStencils, banded
from _seistomo_kernels.centred_strains import CentredStrains
from _seistomo_kernels.differences import CLOSURE_REACH, flux_form_weights
from _seistomo_kernels.equations import Equation, Strains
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
from _seistomo_kernels.sphere import CURVED_STRAINS, DERIVATIVE_FACTORS

_OPPOSITE = {"node": "half", "half": "node"}


@dataclass(frozen=True)
class Stencils:
    """The stencils of a scheme, for cells that lie in the given zone along each axis.

    Each public method returns one stencil, which is empty if the scheme does not need it.
    `tasks.STENCILS` gives their order.
    """

    scheme: Scheme
    zones: Mapping[str, Zone]

    # The time step

    def metric_terms(self) -> Stencil:
        """Compute the intermediate values of the strains of u, and of w if the moduli attenuate."""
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
        stress = dict(self._hooke("", "now"))
        if self.scheme.loss == "moduli":
            relaxed = self._hooke("loss_", "memory_sum")
            stress = {name: stress[name] - relaxed[name] for name in relaxed}
        stress |= self._centred.slope_stresses(stress) | self._curvature_stresses(stress)
        return {self.scheme.field("stress", name): value for name, value in stress.items()}

    def metric_flux(self) -> Stencil:
        """Compute the slopes times the stresses, whose derivative in depth joins the divergence.

        The lateral part of the divergence reads the same stresses, so it is computed here too.
        """
        stencil, lateral = self._centred.partial_forces(), self.scheme.axes[1:]
        for field in self._equation.fields if self._has_metric_terms else ():
            stencil[self.scheme.field("stress", f"lateral_{field}")] = self._divergence(
                field, lateral
            )
            stencil[self.scheme.field("stress", f"metric_flux_{field}")] = total(
                self._slope(f"slope_{field}{axis}")
                * self._factor(field, axis)
                * self._along.interpolated(
                    stress, axis, "interpolation_transpose", self._equation.location(field, axis)
                )
                for stress, axis in self._stresses_on(field, lateral, self._equation.strains)
            )
        return stencil

    def update(self) -> Stencil:
        """Step the wavefield and its memory variables to the next time level."""
        stencil: dict[Field, Expression] = {}
        for field in self._equation.fields:
            now, old = self.scheme.field("now", field), self.scheme.field("old", field)
            stencil[old] = 2 * now - old + self._acceleration(field)
            if (damping := self._damping(field)) != ZERO:
                old_damping = self.scheme.field("damping", field)
                stencil[old] -= damping - old_damping
                stencil[old_damping] = damping
            if self.scheme.loss:
                stencil |= self._memory_update(field)
            if self.scheme.loss == "masses":
                loss = self.scheme.field("medium", f"loss_{field}")
                stencil[old] -= loss * self._memory_acceleration(field)
        return stencil

    # Snapshots and imaging conditions. While imaging, the wavefield is the adjoint one.

    def save_snapshot(self) -> Stencil:
        """Copy the wavefield into the snapshot."""
        return {
            self.scheme.field("snapshot", f): self.scheme.field("now", f)
            for f in self._equation.fields
        }

    def image_masses(self) -> Stencil:
        """Correlate the forward snapshot with the adjoint wavefield's acceleration."""
        forward = {f: self.scheme.field("snapshot", f) for f in self._equation.fields}
        products = {f: forward[f] * self._acceleration(f) for f in forward}
        stencil = self._accumulate("mass_image", products)
        if self.scheme.loss == "masses":
            products = {f"loss_{f}": forward[f] * self._memory_acceleration(f) for f in forward}
            stencil |= self._accumulate("loss_image", products)
        return stencil

    def snapshot_metric_terms(self) -> Stencil:
        """Compute the intermediate values of the snapshot's strain, which `image_moduli` needs."""
        return self._metric_terms("snapshot")

    def image_moduli(self) -> Stencil:
        """Correlate the forward snapshot's strain with the adjoint wavefield's."""
        stencil = self._accumulate("modulus_image", self._strain_products("", "now"))
        if self.scheme.loss == "moduli":
            stencil |= self._accumulate("loss_image", self._strain_products("loss_", "memory_sum"))
        return stencil

    def illumination(self) -> Stencil:
        """Add the squared wavefield to the illumination."""
        fields = [self.scheme.field("now", field) for field in self._equation.fields]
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
        images = {name: self.scheme.field(store, name) for name in products}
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
            location = _OPPOSITE[self._equation.location(field, axis)]
            return along_grid + self._along.interpolated(
                metric_term, axis, "interpolation", location
            )

        def scaled_derivative(field: str, axis: str) -> Expression:
            return self._factor(field, axis) * derivative(field, axis)

        def remainder(field: str, axis: str) -> Expression:
            return self._along.remainder(self.scheme.field(store, field), axis, "remainder")

        kinds = (self._equation.strains, scaled_derivative), (self._equation.remainders, remainder)
        return self._centred.strains(store) | {
            name: total(difference(*term) for term in terms) + self._curvature_terms(name, store)
            for strains, difference in kinds
            for name, terms in strains.items()
        }

    def _grid_derivative(self, store: Store, field: str, axis: str) -> Expression:
        """Return the derivative along a grid line that goes into a strain."""
        values = self.scheme.field(store, field)
        if mask := self._fluid_mask(field, axis):
            return self._free_slip_derivative(values, axis, mask)
        return self._along.derivative(
            values, axis, _OPPOSITE[self._equation.location(field, axis)], weak="node"
        )

    def _hooke(self, prefix: str, store: Store) -> Mapping[str, Expression]:
        """Apply the stress law to a store's strain, with the moduli whose names have a prefix."""
        moduli = {
            name: self.scheme.field("medium", prefix + name) for name in self._equation.moduli
        }
        return self._equation.stress(moduli, self._strain(store))

    def _acceleration(self, field: str) -> Expression:
        """Return dt^2 / rho * div(stress) for one component of the wavefield."""
        if self.scheme.unit_moduli:
            now = self.scheme.field("now", field)
            force = total(self._along.second_derivative(now, axis) for axis in self.scheme.axes)
        elif self._has_metric_terms:
            flux = self.scheme.field("stress", f"metric_flux_{field}")
            force = self.scheme.field("stress", f"lateral_{field}") + self._divergence(field, "z")
            force += self._metric_derivative(flux, "metric_transpose", field)
        else:
            force = self._divergence(field, self.scheme.axes)
        force += self._centred.force(field) + total(
            self._along.remainder(stress, axis, "remainder_transpose")
            for stress, axis in self._stresses_on(field, "zyx", self._equation.remainders)
        )
        inverse_mass = self.scheme.field("medium", field)
        return inverse_mass * force

    def _divergence(self, field: str, axes: str) -> Expression:
        """Return the terms along some axes of the divergence of the stress that drives a field."""

        def derivative(stress: Field, axis: str) -> Expression:
            if mask := self._fluid_mask(field, axis):
                return self._free_slip_divergence(stress, axis, mask)
            location = self._equation.location(field, axis)
            return self._along.derivative(stress, axis, location, weak="half")

        stresses = self._stresses_on(field, axes, self._equation.strains)
        force = total(self._factor(field, axis) * derivative(each, axis) for each, axis in stresses)
        return force + (self._curvature_force(field) if field in axes else ZERO)

    def _stresses_on(self, field: str, axes: str, strains: Strains) -> list[tuple[Field, str]]:
        """Return the (stress, axis) of each term along these axes in a field's divergence."""
        return [
            (self.scheme.field("stress", name), axis)
            for name, terms in strains.items()
            for strained, axis in terms
            if strained == field and axis in axes
        ]

    # Absorbing layers and attenuation

    def _damping(self, field: str) -> Expression:
        """Return G u[n], which is ZERO outside the absorbing layers."""
        now = self.scheme.field("now", field)
        shifts = range(-DAMPING_REACH, DAMPING_REACH + 1)
        return total(
            banded(now, axis, f"damping_{self._equation.location(field, axis)}", shifts)
            for axis, zone in self.zones.items()
            if Zone.LAYER in zone
        )

    def _memory_update(self, field: str) -> dict[Field, Expression]:
        """Return the assignments that step the memory variables. w[n + 1] overwrites w[n - 1]."""
        slowest = self.scheme.field("slowest_memory", field)
        current, old = (
            self.scheme.field("memory_sum", field),
            self.scheme.field("old_memory_sum", field),
        )
        return {
            slowest: next_slowest_memory(slowest, self.scheme.field("now", field)),
            old: current + ((current - old) + self._memory_acceleration(field)),
        }

    def _memory_acceleration(self, field: str) -> Expression:
        """Return w[n + 1] - 2 w[n] + w[n - 1]."""
        stores: tuple[Store, ...] = "memory_sum", "old_memory_sum", "slowest_memory", "now", "old"
        return memory_second_difference(*(self.scheme.field(store, field) for store in stores))

    # Free slip at a fluid-solid interface

    def _fluid_mask(self, field: str, axis: str) -> Field | None:
        """Return the fluid mask of the strain that holds this derivative, if it has one."""
        name = f"fluid_mask_{''.join(sorted(field + axis))}"
        return self.scheme.field("medium", name) if name in self.scheme.fluid_masks else None

    def _free_slip_derivative(self, field: Field, axis: str, mask: Field) -> Expression:
        """Return the derivative at half points, without the differences that cross a fluid."""

        def difference(k: int) -> Expression:
            return mask.at(axis, k) * (field.at(axis, k + 1) - field.at(axis, k))

        if Zone.SURFACE in self.zones[axis]:
            shifts = range(1 - CLOSURE_REACH, CLOSURE_REACH)
            return total(Diagonal(axis, "flux_form", k) * difference(k) for k in shifts)
        return self._along.stretched(self._flux_form(difference), axis, "half")

    def _free_slip_divergence(self, stress: Field, axis: str, mask: Field) -> Expression:
        """Apply the negative transpose of `_free_slip_derivative` to a shear stress."""
        at_surface = Zone.SURFACE in self.zones[axis]

        def flux(shift: int, side: str) -> Expression:
            if not at_surface:
                return self._flux_form(lambda k: stress.at(axis, shift + k))
            shifts = range(shift + 1 - CLOSURE_REACH, shift + CLOSURE_REACH)
            return banded(stress, axis, f"flux_form_transpose_{side}", shifts)

        net = mask * flux(0, "ahead") - mask.at(axis, -1) * flux(-1, "behind")
        return net if at_surface else self._along.stretched(net, axis, "node")

    def _flux_form(self, term: Callable[[int], Expression]) -> Expression:
        """Return the sum of term(k) over neighbours k, with the interior's flux-form weights."""
        middle, *sides = flux_form_weights(self.scheme.order)
        return middle * term(0) + total(w * (term(k) + term(-k)) for k, w in enumerate(sides, 1))

    # The sphere

    def _factor(self, field: str, axis: str) -> Expression:
        """Return the factor on a field's derivative in the strain, and on its transpose."""
        return DERIVATIVE_FACTORS.get((field, axis), ONE) if self.scheme.spherical else ONE

    def _curvature_terms(self, strain: str, store: Store) -> Expression:
        """Return what a strain holds of the field itself. Each field lies between the nodes."""
        return total(
            Diagonal(f, "curvature")
            * self._along.interpolated(self.scheme.field(store, f), f, "interpolation", "node")
            for f in reversed(self.scheme.curvature_stresses)
            if strain in CURVED_STRAINS[f]
        )

    def _curvature_stresses(self, stress: Mapping[str, Expression]) -> dict[str, Expression]:
        """Return the values at the nodes from which `_curvature_force` is interpolated."""
        return {
            slot: Diagonal(f, "negative_curvature") * total(stress[s] for s in CURVED_STRAINS[f])
            for f, slot in self.scheme.curvature_stresses.items()
        }

    def _curvature_force(self, field: str) -> Expression:
        """Return the negative transpose of a field's curvature terms, applied to the stress."""
        if (slot := self.scheme.curvature_stresses.get(field)) is None:
            return ZERO
        stress = self.scheme.field("stress", slot)
        return self._along.interpolated(stress, field, "interpolation_transpose", "half")

    # The curvilinear grid

    def _metric_terms(self, store: Store) -> dict[Field, Expression]:
        """Return the assignments of s d/dz for each slope s, and those of any centred strains."""
        slopes = self.scheme.surface_slopes if self._has_metric_terms else {}
        return self._centred.partial_derivatives(store) | {
            self._metric_term_scratch(store, field, axis): self._slope(slope)
            * self._metric_derivative(self.scheme.field(store, field), "metric_derivative", field)
            for slope, (field, axis) in slopes.items()
        }

    def _slope(self, name: str) -> Expression:
        """Return a slope of the grid's lines, which above a sea floor changes with depth."""
        slope = self.scheme.field("surface_slopes", name)
        if (in_water := self.scheme.water_slopes.get(name)) is None:
            return slope
        of_rock, of_water = Diagonal("z", "of_rock"), Diagonal("z", "of_water")
        return of_rock * slope + of_water * self.scheme.field("surface_slopes", in_water)

    def _metric_term_scratch(self, store: Store, field: str, axis: str) -> Field:
        """Return the slot that holds a metric term until the strain has been taken.

        Most reuse a slot that a later stencil fills: the snapshot's terms those of `stress`, and
        the wavefield's terms those of `metric_flux`.
        """
        slope = f"slope_{field}{axis}"
        if f"{slope}_{store}" in self.scheme.slots("stress"):
            return self.scheme.field("stress", f"{slope}_{store}")
        if store == "snapshot":
            return Field("stress", list(self.scheme.surface_slopes).index(slope))
        return self.scheme.field("stress", f"{'metric_flux' if axis == 'x' else 'lateral'}_{field}")

    @property
    def _depth_derivative_scratch(self) -> dict[str, Field]:
        """The slots that a 2-D curvilinear grid has to spare, for each field's du/dz.

        `metric_terms` fills them, because it reads the same values anyway.
        """
        if "y" in self.zones or not self._has_metric_terms:
            return {}
        fields = [
            f for f in self._equation.fields if self._stresses_on(f, "z", self._equation.strains)
        ]
        return {field: self.scheme.field("stress", f"lateral_{field}") for field in fields}

    def _metric_derivative(self, values: Field, operator: str, field: str) -> Expression:
        """Return the centred derivative in depth of values that are staggered as `field` is."""
        return self._along.centred(values, "z", operator, self._equation.location(field, "z"))

    @property
    def _has_metric_terms(self) -> bool:
        """Whether some staggered strain is taken on a curvilinear grid."""
        return self.scheme.curvilinear and bool(self._equation.strains)

    @property
    def _along(self) -> AxisStencils:
        return AxisStencils(self.scheme, self.zones)

    @property
    def _centred(self) -> CentredStrains:
        return CentredStrains(self._along)

    @property
    def _equation(self) -> Equation:
        return self.scheme.equation
