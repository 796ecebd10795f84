"""The reference back end: the most general stencil at every cell, one step at a time, in NumPy."""

import operator
from dataclasses import replace
from functools import cache
from itertools import product
from typing import get_args

import numpy as np

from _seistomo_kernels.axis import Zone
from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.differences import CLOSURE_REACH
from _seistomo_kernels.expression import (
    Constant,
    Diagonal,
    Expression,
    Field,
    Operation,
    Stencil,
    Store,
    swap_time_levels,
)
from _seistomo_kernels.ghosts import exchanged_slots, transfers
from _seistomo_kernels.propagator import ActiveRegion, Points, Propagator, Steps
from _seistomo_kernels.tasks import GHOSTS_BEFORE, STENCILS, Task
from _seistomo_kernels.variants import variant

_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul}


class NumpyPropagator(Propagator):
    """A propagator that skips no cell, and runs on one thread however many are offered."""

    def __init__(
        self,
        coefficients: MaterialCoefficients,
        sources: Points,
        receivers: Points,
        active_region: ActiveRegion | None,
        threads: int,
    ):
        scheme = replace(coefficients.domain.scheme, unit_moduli=False)
        self._domain = domain = coefficients.domain
        self._sources, self._receivers = (each.stored_in(domain) for each in (sources, receivers))
        self._diagonal = cache(coefficients.diagonal)
        zones = dict.fromkeys(scheme.axes, Zone.LAYER | Zone.SURFACE)
        self._stencils = {name: variant(scheme, zones, name) for name in STENCILS}
        padded = [size + 2 * CLOSURE_REACH for size in domain.stored_shape]
        self._stores = {
            store: np.zeros((len(scheme.slots(store)), *padded), scheme.precision)
            for store in get_args(Store)
        }
        # With `unit_moduli`, the coefficients leave out the moduli, which are 1.
        for slot, name in enumerate(scheme.slots("medium")):
            self._view("medium")[slot] = name in scheme.equation.moduli
        for slot, name in enumerate(domain.scheme.slots("medium")):
            self._view("medium")[scheme.slots("medium").index(name)] = domain.stored(
                coefficients[slot]
            )
        for slot, slope in enumerate(coefficients.surface_slopes):
            self._view("surface_slopes")[slot] = slope[domain.slab_levels]

    @property
    def state(self) -> list[np.ndarray]:
        return [self._stores[store] for store in self._domain.scheme.state]

    def snapshots(self, count: int) -> np.ndarray:
        return np.repeat(0 * self._stores["now"][None], count, axis=0)

    def advance(self, steps: Steps) -> None:
        stores, sources, receivers = self._stores, self._sources, self._receivers
        indices = steps.snapshot_indices
        for forcing, trace, index in zip(steps.forcing, steps.traces, indices, strict=True):
            recorded = (self._view("now")[receivers.cells] * receivers.weights).sum(axis=1)
            np.add.at(trace, receivers.channel, recorded)
            injected = forcing[sources.channel, None] * sources.weights
            due = Task(steps.tasks if index >= 0 else 0)
            if due:
                stores["snapshot"] = steps.snapshots[index]
            for name, task in STENCILS.items():
                if task in due:
                    self._fill_ghosts(*GHOSTS_BEFORE.get(name, ()))
                    self._apply(self._stencils[name])
            if Task.IMAGE_MASSES in due:  # the adjoint source is a part of the acceleration
                forward = self._view("snapshot")[sources.cells]
                np.add.at(self._view("mass_image"), sources.cells, injected * forward)
            np.add.at(self._view("old"), sources.cells, injected)
            swap_time_levels(stores)

    def image(self, store: Store, slot: int) -> np.ndarray:
        return self._domain.without_ghosts(self._view(store)[slot])

    def _view(self, store: Store, axis: str = "x", shift: int = 0) -> np.ndarray:
        """Return a store without its halo, as seen from `shift` cells away along `axis`."""
        view = [slice(None)]
        for name, size in zip(self._domain.scheme.axes, self._domain.stored_shape, strict=True):
            first = CLOSURE_REACH + shift * (name == axis)
            view.append(slice(first, first + size))
        return self._stores[store][tuple(view)]

    def _apply(self, stencil: Stencil) -> None:
        """Make a stencil's assignments at every cell but those of the ghost slabs."""
        values = [self._evaluate(expression) for expression in stencil.values()]
        for target, value in zip(stencil, values, strict=True):
            view, slabs = self._evaluate(target), self._domain.slabs
            view[slabs] = np.broadcast_to(value, view.shape)[slabs]

    def _fill_ghosts(self, *stores: Store) -> None:
        """Resample each level of a graded grid into the ghost slabs of its neighbours."""
        scheme = self._domain.scheme
        for store, transfer in product(stores, transfers(self._domain)):
            for slot, staggering in exchanged_slots(scheme, store).items():
                values = self._view(store)[slot][transfer.source]
                for axis in scheme.axes[1:]:  # Each product moves its axis to the end.
                    matrix = transfer.matrix(axis, staggering).toarray()
                    values = np.tensordot(values[:, : matrix.shape[1]], matrix, (1, 1))
                self._view(store)[slot][transfer.target, *map(slice, values.shape[1:])] = values

    def _evaluate(self, expression: Expression) -> np.ndarray:
        """Return an expression's value at every cell. That of a field is a view of its store."""
        axes, precision = self._domain.scheme.axes, self._domain.scheme.precision
        match expression:
            case Field(store, slot, axis, shift):
                return self._view(store, axis, shift)[slot]
            case Diagonal(axis):
                by_level = self._diagonal(expression).astype(precision)
                values = by_level[0] if axis == "z" else by_level[self._domain.slab_levels]
                lateral = [-1 if other == axis else 1 for other in axes[1:]]
                return values.reshape(len(values), *lateral)
            case Operation(symbol, left, right):
                return _OPERATORS[symbol](self._evaluate(left), self._evaluate(right))
            case Constant(value):
                return np.asarray(value, precision)
        raise TypeError(expression)
