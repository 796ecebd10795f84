"""Arrays that remember how they were computed, so that a result can be differentiated.

Material averaging and misfits are written as plain arithmetic on these, and their exact
transposes follow. The derivative by a complex number z is d/dRe(z) + i d/dIm(z).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from heapq import heappop, heappush
from itertools import count

import numpy as np

from seistomo._base.linear import Linear

_Pull = Callable[[np.ndarray], np.ndarray]
_births = count()


class Traced:
    __array_ufunc__ = None  # so that `array * traced` comes here

    def __init__(self, value: np.ndarray | float, *parents: tuple[Traced, _Pull]):
        self.value = np.asarray(value)
        self._parents = parents
        self._birth = next(_births)

    def __add__(self, other: Operand) -> Traced:
        return self._binary(other, self.value + _value(other), lambda g: g, lambda g: g)

    def __sub__(self, other: Operand) -> Traced:
        return self._binary(other, self.value - _value(other), lambda g: g, lambda g: -g)

    def __mul__(self, other: Operand) -> Traced:
        a, b = self.value, _value(other)
        return self._binary(other, a * b, lambda g: g * b.conj(), lambda g: g * a.conj())

    def __pow__(self, power: float) -> Traced:
        base = self.value
        return Traced(base**power, (self, lambda g: g * power * base.conj() ** (power - 1)))

    def __truediv__(self, other: Operand) -> Traced:
        return self * (1 / other)

    def __rtruediv__(self, other: np.ndarray | float) -> Traced:
        ratio, divisor = other / self.value, self.value
        return Traced(ratio, (self, lambda g: -g * (ratio / divisor).conj()))

    def __rsub__(self, other: Operand) -> Traced:
        return self * -1.0 + other

    __radd__ = __add__
    __rmul__ = __mul__

    def conj(self) -> Traced:
        return Traced(self.value.conj(), (self, np.conj))

    def real(self) -> Traced:
        return Traced(self.value.real, (self, lambda g: g + 0j))

    def power(self) -> Traced:
        """The squared magnitude."""
        z = self.value
        return Traced((z * z.conj()).real, (self, lambda g: 2 * g * z))

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Traced:
        """Summed axes stay, with length one."""
        shape = self.value.shape
        return Traced(
            self.value.sum(axis, keepdims=True), (self, lambda g: np.broadcast_to(g, shape))
        )

    def mapped(self, value: np.ndarray, slope: np.ndarray) -> Traced:
        """Any function of each element, given with its derivative."""
        return Traced(value, (self, lambda g: g * slope.conj()))

    def through(self, linear: Linear) -> Traced:
        return Traced(linear.apply(self.value), (self, linear.transpose))

    def _binary(self, other: Operand, value: np.ndarray, left: _Pull, right: _Pull) -> Traced:
        if isinstance(other, Traced):
            return Traced(value, (self, left), (other, right))
        return Traced(value, (self, left))


Operand = Traced | np.ndarray | float


def pull_back(
    results: Iterable[tuple[Traced, np.ndarray | float]], inputs: Sequence[Traced]
) -> list[np.ndarray]:
    """The derivative by each input, given each result paired with the derivative by it."""
    derivatives: dict[Traced, np.ndarray] = {}
    waiting: list[tuple[int, Traced]] = []

    def receive(node: Traced, derivative: np.ndarray) -> None:
        if node not in derivatives:
            heappush(waiting, (-node._birth, node))
        derivatives[node] = derivatives.get(node, 0) + _shaped_like(node.value, derivative)

    for result, derivative in results:
        receive(result, np.broadcast_to(derivative, result.value.shape))
    while waiting:
        _, node = heappop(waiting)  # the youngest: all that depend on it have been seen
        if node._parents:
            complete = derivatives.pop(node)
            for parent, pull in node._parents:
                receive(parent, pull(complete))
    return [derivatives.get(node, np.zeros_like(node.value)) for node in inputs]


def _value(operand: Operand) -> np.ndarray:
    return operand.value if isinstance(operand, Traced) else np.asarray(operand)


def _shaped_like(value: np.ndarray, derivative: np.ndarray) -> np.ndarray:
    """The transpose of broadcasting, and of the promotion from real to complex."""
    shape = (1,) * (derivative.ndim - value.ndim) + value.shape
    spread = tuple(i for i, n in enumerate(shape) if n != derivative.shape[i])
    summed = (derivative.sum(spread) if spread else derivative).reshape(value.shape)
    return summed if np.iscomplexobj(value) else summed.real
