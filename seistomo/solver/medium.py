"""The map from a model to the kernels' material coefficients, and its derivatives.

The kernels work in scaled units. Lengths are in cells, the moduli are divided by the largest one,
and each inverse mass is (largest modulus) (dt / spacing)^2 / mass. An adjoint run accumulates an
*image* for each coefficient, and the chain rule turns those into the gradient by the model.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from math import floor, log2, sqrt

import numpy as np

from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.stability import stability_factor
from _seistomo_kernels.expression import Store
from _seistomo_kernels.memory_variables import RelaxationMechanisms
from _seistomo_kernels.scheme import Scheme, perturbation_slot
from seistomo._base.autodiff import Operand, Variable, second_order_product, vector_jacobian_product
from seistomo._base.errors import InvalidModelError
from seistomo.model.files import Arrays
from seistomo.model.model import (
    Model,
    active_parameters,
    anisotropy,
    highest_velocity,
    physics_of,
    velocity_range,
    water,
)
from seistomo.model.regridding import interpolating
from seistomo.physics import Physics
from seistomo.physics.anisotropy import ANGLES, as_thomsen
from seistomo.solver.attenuation import Relaxation, complex_velocities, real_coefficients
from seistomo.solver.averaging import CellAverager, cell_averagers
from seistomo.solver.chunk import from_chunk
from seistomo.solver.curvilinear import is_curvilinear, surface_slopes
from seistomo.solver.flattening import AlignedInterface, Flattening, with_true_thickness
from seistomo.solver.fluid_solid import FluidSolidInterface
from seistomo.solver.grid import Grid
from seistomo.solver.uniform_q import UniformQ
from seistomo.survey.shot import Shot

_STEP_FRACTION = 0.99
"""The fraction of its limit at which the time step is chosen."""

_UNRELAXED_VELOCITY = 1.5
"""A bound on the factor by which attenuation makes the highest frequencies faster."""


@dataclass(frozen=True, eq=False)
class Medium:
    """A model on a grid, in the kernels' units. It is all that a worker needs of the model."""

    physics: Physics
    grid: Grid
    coefficients: MaterialCoefficients
    time_step: float
    """The time step in seconds."""
    field_scale: float
    """The factor that turns the kernel's wavefield for a source of 1 into SI units."""
    modulus_scale: float
    """The factor that turns the kernel's moduli into SI units."""
    uniform_q: UniformQ | None = None
    """The attenuation that is applied to the seismograms, because the kernel's medium has none."""
    highest_velocity: float = np.inf
    """A bound on the velocity of any wave, in m/s."""
    aperture: float = np.inf
    """The most metres by which a shot's simulation extends beyond its source and its stations."""
    anisotropy: tuple[str, ...] = ()
    """The model's parameters of anisotropy."""
    oblique_excess: float = 1.0
    """A bound on the ratio of any wave's velocity to the one that the largest modulus gives."""

    def simulated(self, shot: Shot) -> Shot:
        """Return the shot that the kernel has to simulate, to give this one's seismograms."""
        return self.uniform_q.lossless_shot(shot) if self.uniform_q else shot

    @property
    def scheme(self) -> Scheme:
        """The options that select the kernel."""
        return self.coefficients.domain.scheme

    @property
    def parameters(self) -> tuple[str, ...]:
        """The model's parameters that affect the seismograms."""
        qualities = self.physics.qualities * bool(self.scheme.loss)
        return self.physics.parameters + qualities + self.anisotropy

    def imaged_coefficients(self, parameters: Collection[str]) -> dict[Store, Mapping[str, str]]:
        """Return the staggering of each coefficient that depends on the parameters, by image."""
        equation, of_velocities = self.scheme.equation, self.physics.velocity_coefficients
        images: dict[Store, Mapping[str, str]] = {}
        if "rho" in parameters or of_velocities == "masses":
            images["mass_image"] = equation.fields
        if {"rho", "delta", *ANGLES} & set(parameters) or of_velocities == "moduli":
            images["modulus_image"] = equation.moduli
        if self.scheme.loss:
            images["loss_image"] = self.scheme.losses
        return images

    def slots(self, *names: str) -> np.ndarray:
        """Return the index of each named coefficient in `coefficients`."""
        return np.array([self.scheme.slots("medium").index(name) for name in names])


@dataclass(eq=False)
class Sensitivity:
    """The images of one or more adjoint runs, from which the gradient by a model follows.

    The arrays stay in the kernel's precision. Their common factor is kept apart from them, because
    float32 might not hold it.
    """

    parameters: Sequence[str]
    scale: float
    images: np.ndarray
    """[coefficient, z, (y), x] over the grid's core, in the order of `imaged_coefficients`."""
    unscaled_illumination: np.ndarray

    def image(self, slabs: slice = slice(None)) -> np.ndarray:
        """Return some slabs of the images, multiplied by their scale."""
        return np.float64(self.scale) * self.images[:, slabs]

    @property
    def illumination(self) -> np.ndarray:
        """The geometric mean of the squared forward and adjoint wavefields, each summed over time.

        It is empty unless it was asked for.
        """
        return np.float64(self.scale) * self.unscaled_illumination

    def plus(self, other: Sensitivity) -> Sensitivity:
        """Return the sum, which overwrites the one of the two that has the larger scale."""
        larger, smaller = (self, other) if self.scale >= other.scale else (other, self)
        ratio = float(smaller.scale / larger.scale)
        totals, parts = ([*each.images, each.unscaled_illumination] for each in (larger, smaller))
        for total, part in zip(totals, parts, strict=True):
            total += ratio * part
        return larger


class Discretisation:
    """A model averaged onto a grid, with the derivatives of that averaging.

    The default time step is the largest that is both stable and within `longest_step`. A model
    that attenuates needs its `relaxation`. One that does not may have a `uniform_q` instead.
    """

    def __init__(
        self,
        model: Model,
        grid: Grid,
        precision: str,
        longest_step: float = np.inf,
        time_step: float | None = None,
        relaxation: Relaxation | None = None,
        uniform_q: UniformQ | None = None,
        aperture: float = np.inf,
    ):
        self._flattening = grid.floor and Flattening(model, grid.floor)
        model = self._flattening.model if self._flattening else model
        self._model, self._grid, self._relaxation = model, grid, relaxation
        self._core_coordinates = grid.core_coordinates("")
        self._stiffening, self._water = relaxation.unrelaxed if relaxation else 0.0, water(model)
        physics = physics_of(model)
        family = physics.anisotropic_family if anisotropy(model) else physics.kernel_family
        scheme = Scheme(family, grid.axes, grid.order, precision, tilted="tilt" in model.parameters)
        scheme = replace(scheme, curvilinear=is_curvilinear(model), graded=bool(grid.grading))
        is_spherical = bool(grid.chunk) and len(physics.fields(3)) == 3
        scheme = replace(scheme, sea_floor=bool(grid.floor), spherical=is_spherical)
        self._equation = scheme.equation
        cells = self._core_values(scheme)
        moduli = [cells[name] for name in scheme.equation.moduli]
        self._modulus_scale = largest = float(grid.ranks.combined(max(map(np.max, moduli)), "max"))
        least = grid.ranks.combined(min(map(np.min, moduli)), "min")
        round_off = max(1e-13, float(np.finfo(precision).eps))
        allows_laplacian = family == "scalar" and not (
            scheme.curvilinear
            or anisotropy(model)
            or scheme.graded
            or grid.chunk
            or (relaxation and physics.velocity_coefficients == "moduli")
        )
        if allows_laplacian and least >= (1 - round_off) * largest:
            scheme = replace(scheme, unit_moduli=True)

        # The limit is found with the unrelaxed moduli. Neither loss nor free slip can lower it.
        trial_step = grid.spacing / highest_velocity(model)
        coefficients = self._material_coefficients(scheme, cells, trial_step)
        del cells, moduli
        self.stability_limit = trial_step * sqrt(stability_factor(coefficients))
        limit = min(self.stability_limit, longest_step)
        if time_step and time_step > limit:
            raise InvalidModelError(
                f"`time_step` is {time_step:g} s, and the limit for a stable, accurate run on "
                f"this grid is {limit:.4g} s. Lower it, or leave it out to have it chosen."
            )
        time_step = time_step or round_down(_STEP_FRACTION * limit)
        if relaxation:
            del coefficients
            self._stiffening, mechanisms = relaxation.discretised(time_step)
            scheme = replace(scheme, loss=physics.velocity_coefficients)
            coefficients = self._material_coefficients(
                scheme, self._core_values(scheme), time_step, mechanisms
            )
        else:
            coefficients.scale_inverse_masses((time_step / trial_step) ** 2)
        if self._water.any() and not grid.floor:
            coefficients = coefficients.with_free_slip()
        field_scale = grid.spacing ** (2 - len(grid.shape)) / largest
        fastest = highest_velocity(model) * (_UNRELAXED_VELOCITY if relaxation else 1)
        scales = time_step, field_scale, largest
        medium = Medium(physics, grid, coefficients, *scales, uniform_q, fastest, aperture)
        excess = velocity_range(model).oblique_excess
        self.medium = replace(medium, anisotropy=anisotropy(model), oblique_excess=excess)

    def on_grid(self, grid: Grid) -> Discretisation:
        """Return the discretisation on a grid of some of the same cells, with the same step."""
        other, medium, old = copy(self), self.medium, self.medium.coefficients
        other._grid, scheme = grid, replace(medium.scheme, free_slip=False)
        cells = other._core_values(scheme)
        new = other._material_coefficients(scheme, cells, medium.time_step, old.mechanisms)
        new = new.with_free_slip() if medium.scheme.free_slip else new
        other.medium = replace(medium, grid=grid, coefficients=new)
        return other

    def tangent(self, direction: Arrays) -> Medium:
        """Return the tangent (Born) medium for a perturbation of some of the model's parameters.

        It holds the first-order perturbation of each coefficient beside the coefficient itself.
        """
        medium, scheme, background = self.medium, self.medium.scheme, self.medium.coefficients
        direction = self._flattening.apply(direction) if self._flattening else direction
        cells = self._in_kernel_units(
            scheme, self._core_values(scheme, direction), medium.time_step
        )
        perturbs_moduli = any(cells[name].any() for name in scheme.equation.moduli)
        perturbs_moduli = bool(self._grid.ranks.combined(float(perturbs_moduli), "max"))
        unit_moduli = scheme.unit_moduli and not perturbs_moduli
        tangent = replace(scheme, tangent=True, unit_moduli=unit_moduli)
        slots = {name: slot for slot, name in enumerate(scheme.slots("medium"))}
        perturbations = {perturbation_slot(name): values for name, values in cells.items()}
        # What is in neither of the two is a modulus of 1, which `unit_moduli` leaves out.
        arrays = (
            background[slots[name]]
            if name in slots
            else self._grid.extended(perturbations.get(name, np.ones(1)))
            for name in tangent.slots("medium")
        )
        domain = replace(background.domain, scheme=tangent)
        both = MaterialCoefficients(
            domain, arrays, background.surface_slopes, background.mechanisms
        )
        return replace(medium, coefficients=both)

    def gradient(self, sensitivity: Sensitivity) -> dict[str, np.ndarray]:
        """Return the misfit's derivative by each sample of each parameter that was imaged."""
        names = sensitivity.parameters
        gradient = {name: np.zeros(self._model.shape) for name in names}
        for averager in cell_averagers(self._model, self._grid):
            inputs, cells = self._average(averager)
            pairs = self._coefficient_derivatives(cells, names, sensitivity.image(averager.slabs))
            parts = vector_jacobian_product(
                [(coefficient, derivative.value) for coefficient, derivative in pairs],
                [inputs[name] for name in gradient],
            )
            for total, part in zip(gradient.values(), parts, strict=True):
                total[averager.samples] += part
        return self._flattening.transpose(gradient) if self._flattening else gradient

    def hessian_product(
        self, sensitivity: Sensitivity, perturbed: Sensitivity, direction: Arrays
    ) -> dict[str, np.ndarray]:
        """Return the perturbation of that gradient, given the images of the tangent medium too."""
        names = sensitivity.parameters
        direction = self._flattening.apply(direction) if self._flattening else direction
        product = {name: np.zeros(self._model.shape) for name in names}
        for averager in cell_averagers(self._model, self._grid):
            inputs, cells = self._average(averager, direction)
            both = sensitivity.image(averager.slabs), perturbed.image(averager.slabs)
            images = [Variable(value, perturbation=each) for value, each in zip(*both, strict=True)]
            pairs = self._coefficient_derivatives(cells, names, images)
            parts = second_order_product(pairs, [inputs[name] for name in product])
            for total, part in zip(product.values(), parts, strict=True):
                total[averager.samples] += part.perturbation
        return self._flattening.transpose(product) if self._flattening else product

    def illumination(self, squares: np.ndarray) -> np.ndarray:
        """Return the energy density at the model's samples, from a squared field on the core."""
        grid, coordinates = self._grid, self._model.coordinates
        mass = _mass(Variable(grid.on_core(self.medium.coefficients[0]))).value
        energy, finest = (mass * squares).T, grid.held_coordinates("")
        for level, slabs in list(grid.core_levels())[1:]:
            depths = {"depth": finest["depth"][slabs]}
            to_finest = interpolating(grid.held_coordinates("", level) | depths, finest | depths)
            energy[..., slabs] = to_finest.apply(energy[..., slabs])
        energy, finest = _with_zeros_beside(energy, finest, self._core_coordinates)
        if grid.chunk:
            energy = from_chunk(finest, coordinates).apply(energy.T).T
            finest = {**coordinates, "depth": finest["depth"]}
        energy = interpolating(finest, coordinates).apply(energy)
        return self._flattening.restored(energy) if self._flattening else energy

    def _coefficient_derivatives(
        self, cells: Mapping[str, Variable], parameters: Collection[str], images: Iterable[Operand]
    ) -> list[tuple[Variable, Variable]]:
        """Pair each imaged coefficient, in SI units, with the misfit's derivative by it."""
        imaged = self.medium.imaged_coefficients(parameters)
        scale = self._inverse_mass_scale(self.medium.time_step)

        def factor(store: Store, name: str) -> Variable:
            if store == "mass_image":
                return _mass(cells[name]) ** 2 / scale
            if store == "loss_image" and self.medium.scheme.loss == "masses":
                return _mass(cells[name.removeprefix("loss_")]) / -scale
            return Variable((1 if store == "loss_image" else -1) / self._modulus_scale)

        names = [(store, name) for store in imaged for name in imaged[store]]
        pairs = zip(names, images, strict=True)
        return [(cells[name], factor(store, name) * image) for (store, name), image in pairs]

    def _inverse_mass_scale(self, time_step: float) -> float:
        """Return the factor that turns an inverse mass from SI units into the kernels' units."""
        return self._modulus_scale * (time_step / self._grid.spacing) ** 2

    def _in_kernel_units(
        self, scheme: Scheme, cells: dict[str, np.ndarray], time_step: float
    ) -> dict[str, np.ndarray]:
        """Scale the coefficients to the kernels' units in place, and return them."""
        for name in scheme.equation.fields:
            cells[name] *= self._inverse_mass_scale(time_step)
        for name in (*scheme.equation.moduli, *(scheme.losses if scheme.loss == "moduli" else ())):
            cells[name] /= self._modulus_scale
        return cells

    def _material_coefficients(
        self,
        scheme: Scheme,
        cells: dict[str, np.ndarray],
        time_step: float,
        mechanisms: RelaxationMechanisms = (),
    ) -> MaterialCoefficients:
        """Scale the coefficients on the core, and extend them through the absorbing layers."""
        grid = self._grid
        cells = self._in_kernel_units(scheme, cells, time_step)
        extended = (grid.extended(cells[name]) for name in scheme.slots("medium"))
        slopes = surface_slopes(self._model, grid, scheme)
        return MaterialCoefficients(grid.domain(scheme), extended, slopes, mechanisms)

    def _core_values(
        self, scheme: Scheme, direction: Arrays | None = None
    ) -> dict[str, np.ndarray]:
        """Return each coefficient, or its perturbation along `direction`, on the grid's core.

        The arrays are [z, (y), x], with one cell along any horizontal axis where nothing varies.
        """
        arrays = [*self._model.parameters.values(), *(direction or {}).values()]
        if floor := self._grid.floor:  # The thickness of the water's rows varies with its depth.
            arrays.append(floor.relief.elevation)
        constant_axes = "".join(
            axis
            for number, axis in enumerate(self._grid.axes[:0:-1])
            if all((values == values.take([0], number)).all() for values in arrays)
        )
        if self._grid.chunk:  # The scale factors vary along y, and its lines cross the model's.
            constant_axes = "x" * (constant_axes == "xy")
        names, pieces = [*scheme.equation.fields, *scheme.equation.moduli, *scheme.losses], []
        for averager in cell_averagers(self._model, self._grid, constant_axes):
            cells = map(self._average(averager, direction)[1].__getitem__, names)
            values = [
                each.perturbation + 0 * each.value if direction else each.value for each in cells
            ]
            pieces.append(np.array(values, scheme.precision))
        return dict(zip(names, np.concatenate(pieces, axis=1), strict=True))

    def _average(
        self, averager: CellAverager, direction: Arrays | None = None
    ) -> tuple[dict[str, Variable], dict[str, Variable]]:
        """Return the parameters that an averager needs, and the coefficients made from them."""
        model, part = self._model, averager.samples
        perturbations = {name: values[part] for name, values in (direction or {}).items()}
        parameters = inputs = {
            name: Variable(model[name][part], perturbation=perturbations.get(name))
            for name in active_parameters(model)
        }
        if anisotropy(model):
            parameters = as_thomsen(inputs, self._water[part])
        if "tilt" in parameters and "azimuth" in set(model.parameters) - set(inputs):
            parameters["tilt"] *= np.where(model["azimuth"][part] > 180, -1.0, 1.0)
        if self._relaxation:
            parameters = complex_velocities(parameters, self._relaxation.centre / model.q_frequency)
        kind = AlignedInterface if self._flattening else FluidSolidInterface
        interface = kind(averager, 1.0 * self._water[part]) if self._water.any() else None
        at_points = {
            name: interface.to_points(values) if interface else values.through(averager.to_points)
            for name, values in parameters.items()
        }
        has_weak_closure = is_curvilinear(model) or bool(self._flattening) or "tilt" in inputs
        cells = physics_of(model).cell_coefficients(
            at_points, averager, interface, has_weak_closure
        )
        cells = with_true_thickness(cells, averager) if self._flattening else cells
        if self._grid.chunk:
            staggerings = {**self._equation.fields, **self._equation.moduli}
            cells = {n: averager.on_sphere(cells[n], n, each) for n, each in staggerings.items()}
        return inputs, real_coefficients(cells, self._stiffening)


def round_down(value: float, per_octave: int = 32) -> float:
    """Round down to a few values, so that similar models get the same spacing and step."""
    return 2 ** (floor(per_octave * log2(value)) / per_octave)


def _with_zeros_beside(
    values: np.ndarray, coordinates: Arrays, whole: Arrays
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Add a cell of zeros wherever some columns end within the whole core, with its coordinate."""
    widened, padding = {}, []
    for axis, own in coordinates.items():
        first = int(abs(whole[axis] - own[0]).argmin())
        padding.append((int(first > 0), int(first + len(own) < len(whole[axis]))))
        widened[axis] = whole[axis][first - padding[-1][0] : first + len(own) + 1]
    return np.pad(values, padding) if np.any(padding) else values, widened


def _mass(inverse_mass: Variable) -> Variable:
    """Return the mass, or 0 where the inverse mass is 0, as it is on a fluid's free surface."""
    is_nonzero = inverse_mass.value != 0
    return is_nonzero / (inverse_mass + ~is_nonzero)
