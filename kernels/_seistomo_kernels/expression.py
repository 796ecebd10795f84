"""Arithmetic on shifted fields: the language in which each stencil is written once."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

Store = Literal[
    "now",
    "old",
    "drag",
    "creep",
    "old_creep",
    "slow",
    "medium",
    "tilt",
    "stress",
    "snapshot",
    "masses",
    "moduli",
    "losses",
    "energy",
]
"""Where a field lives: the state, the material, what one step needs, and four sums over time.

The tilt is the same all the way down, and has one slab.
"""


def swap(stores: dict[Any, Any]) -> None:
    """A step writes the new values over the old, and then the two change names."""
    for new, old in ("now", "old"), ("creep", "old_creep"):
        if new in stores:
            stores[new], stores[old] = stores[old], stores[new]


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
    value: float


@dataclass(frozen=True)
class Field(Expression):
    """A stored array, read `shift` cells away along `axis`."""

    store: Store
    slot: int
    axis: str = "x"
    shift: int = 0

    def at(self, axis: str, shift: int) -> Field:
        return replace(self, axis=axis, shift=shift) if shift else self


@dataclass(frozen=True, order=True)
class Diagonal(Expression):
    """One diagonal of a banded operator along `axis`: a weight that varies along that axis only."""

    axis: str
    operator: str
    shift: int = 0


@dataclass(frozen=True)
class Operation(Expression):
    symbol: Literal["+", "-", "*"]
    left: Expression
    right: Expression


ZERO, ONE = Constant(0.0), Constant(1.0)

Stage = Mapping[Field, Expression]
"""Assignments made together at each cell: every value is computed before any is stored."""


def total(terms: Iterable[Expression]) -> Expression:
    return sum(terms, ZERO)


def leaves(expression: Expression) -> Iterator[Expression]:
    if isinstance(expression, Operation):
        yield from leaves(expression.left)
        yield from leaves(expression.right)
    else:
        yield expression
