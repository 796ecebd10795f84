"""Symbolic arithmetic on shifted fields: the language in which each stencil is written once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

Store = Literal[
    # The state, which decides all later steps.
    "now",  # the wavefield u[n]
    "old",  # u[n - 1], which a step overwrites with u[n + 1]
    "damping",  # the absorbing layers' damping of u[n - 1]
    "memory_sum",  # the sum of the memory variables at step n
    "old_memory_sum",  # that sum at step n - 1
    "slowest_memory",  # the memory variable with the longest relaxation time
    # The model.
    "medium",  # the material coefficients
    "surface_slopes",  # which are the same at every depth, and so have a slab for each level
    # What a single step needs.
    "stress",  # the stress, and the intermediate values of a curvilinear grid
    "snapshot",  # the forward wavefield, for the imaging condition
    # The images, which are sums over time.
    "mass_image",  # for the gradient by the masses
    "modulus_image",  # for the gradient by the moduli
    "loss_image",  # for the gradient by the losses
    "illumination",  # the squared wavefield
]
"""The arrays of a propagator. The CPU's time loop passes them to its stencils in this order."""


def swap_time_levels(stores: dict[Any, Any]) -> None:
    """Exchange the current and the old arrays, once a step has overwritten the old ones."""
    for current, old in ("now", "old"), ("memory_sum", "old_memory_sum"):
        if current in stores:
            stores[current], stores[old] = stores[old], stores[current]


class Expression:
    """A value at every cell. Products with 0 or 1 and sums with 0 simplify as they are built."""

    def __add__(self, other: Expression) -> Expression:
        if ZERO in (self, other):
            return other if self == ZERO else self
        return Operation("+", self, other)

    def __sub__(self, other: Expression) -> Expression:
        return self if other == ZERO else Operation("-", self, other)

    def __mul__(self, other: Expression) -> Expression:
        if ZERO in (self, other):
            return ZERO
        if ONE in (self, other):
            return other if self == ONE else self
        return Operation("*", self, other)

    def __rmul__(self, factor: float) -> Expression:
        return Constant(float(factor)) * self


@dataclass(frozen=True)
class Constant(Expression):
    """A number that is compiled into the kernel."""

    value: float


@dataclass(frozen=True)
class Field(Expression):
    """One slot of a store, read `shift` cells away along `axis`."""

    store: Store
    slot: int
    axis: str = "x"
    shift: int = 0

    def at(self, axis: str, shift: int) -> Field:
        """Return the field as it is `shift` cells away along an axis."""
        return replace(self, axis=axis, shift=shift) if shift else self


@dataclass(frozen=True, order=True)
class Diagonal(Expression):
    """One diagonal of a banded operator along `axis`: a weight that varies along that axis only."""

    axis: str
    operator: str
    shift: int = 0


@dataclass(frozen=True)
class Operation(Expression):
    """The sum, difference or product of two expressions."""

    symbol: Literal["+", "-", "*"]
    left: Expression
    right: Expression


ZERO, ONE = Constant(0.0), Constant(1.0)

Stencil = Mapping[Field, Expression]
"""Assignments made together at each cell: every value is computed before any is stored."""


def total(terms: Iterable[Expression]) -> Expression:
    """Return the sum of the terms, which is ZERO if there are none."""
    return sum(terms, ZERO)


def leaves(expression: Expression) -> Iterator[Expression]:
    """Yield the constants, fields and diagonals of an expression, from left to right."""
    if isinstance(expression, Operation):
        yield from leaves(expression.left)
        yield from leaves(expression.right)
    else:
        yield expression
