"""Automatic differentiation of array arithmetic, in forward and reverse mode.

Material averaging and the misfits are written as plain arithmetic on a `Variable`, which records
how it was computed. Their exact derivatives follow from that record:

- An input may be given a `perturbation` dx. Every result then holds its own first-order
  perturbation J dx (forward mode).
- `vector_jacobian_product` gives J^T g, which is the gradient if g = 1 (reverse mode).
- `second_order_product` also gives the perturbation of J^T g, which is a Hessian-vector product.

The derivative with respect to a complex number z is defined as d/dRe(z) + i d/dIm(z).
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from seistomo._base.linear import Linear

_serial_numbers = count()
_IDENTITY = Linear(lambda d: d, lambda g: g)


class Link(NamedTuple):
    """The dependence of a result on one of its operands."""

    operand: Variable
    jacobian: Linear
    """The derivative J of the result with respect to the operand."""
    second_order_term: Callable[[np.ndarray], np.ndarray | float] = lambda g: 0.0
    """The map g -> (dJ)^T g, where dJ is the change in J that the perturbations cause."""


class Variable:
    """An array that records the operations on it, so that their results can be differentiated.

    Parameters
    ----------
    value : array_like
        The array, real or complex.
    *links : Link
        How it depends on each operand. An input has none.
    perturbation : numpy.ndarray, optional
        The direction in which an input is perturbed, in the shape of `value`.

    Examples
    --------
    >>> x = Variable(np.array([1.0, 2.0]), perturbation=np.array([1.0, 0.0]))
    >>> y = (x**3).sum()
    >>> y.perturbation
    array([3.])
    >>> vector_jacobian_product([(y, 1.0)], [x])
    [array([ 3., 12.])]
    """

    __array_ufunc__ = None  # NumPy then hands `array * variable` over to `__rmul__`.

    def __init__(
        self, value: np.ndarray | float, *links: Link, perturbation: np.ndarray | None = None
    ):
        self.value, self._links, self._serial = np.asarray(value), links, next(_serial_numbers)
        parts = [] if perturbation is None else [perturbation]
        parts += [
            jacobian.apply(operand.perturbation)
            for operand, jacobian, _ in links
            if operand.is_perturbed
        ]
        self.is_perturbed: bool = bool(parts)
        self.perturbation: np.ndarray = sum(
            parts, np.zeros_like(self.value) if parts else np.zeros(())
        )

    def __add__(self, other: Operand) -> Variable:
        links = (Link(each, _IDENTITY) for each in (self, other) if isinstance(each, Variable))
        return Variable(self.value + _value(other), *links)

    def __sub__(self, other: Operand) -> Variable:
        if isinstance(other, Variable):
            return self + other * -1.0
        return Variable(self.value - other, Link(self, _IDENTITY))

    def __mul__(self, other: Operand) -> Variable:
        if not isinstance(other, Variable):
            if _is_one(other, self.value):  # A copy would stay in memory with the whole graph.
                return self
            return Variable(self.value * other, self._diagonal_link(lambda: np.asarray(other)))
        return Variable(
            self.value * other.value,
            self._diagonal_link(lambda: other.value, lambda: other.perturbation),
            other._diagonal_link(lambda: self.value, lambda: self.perturbation),
        )

    def __pow__(self, power: float) -> Variable:
        base = self.value
        link = self._diagonal_link(
            lambda: power * base ** (power - 1),
            lambda: power * (power - 1) * base ** (power - 2) * self.perturbation,
        )
        return Variable(base**power, link)

    def __truediv__(self, other: Operand) -> Variable:
        return self * (1 / other)

    def __rtruediv__(self, other: np.ndarray | float) -> Variable:
        ratio, divisor = other / self.value, self.value
        link = self._diagonal_link(
            lambda: -ratio / divisor, lambda: 2 * ratio / divisor * (self.perturbation / divisor)
        )
        return Variable(ratio, link)

    def __rsub__(self, other: Operand) -> Variable:
        return self * -1.0 + other

    __radd__ = __add__
    __rmul__ = __mul__

    def conj(self) -> Variable:
        """Return the complex conjugate."""
        return self.through(Linear(np.conj, np.conj))

    def real(self) -> Variable:
        """Return the real part."""
        return self.through(Linear(np.real, lambda g: g + 0j))

    def abs_squared(self) -> Variable:
        """Return |z|^2 for each element z."""
        z = self.value
        jacobian = Linear(lambda d: 2 * (z.conj() * d).real, lambda g: 2 * g * z)
        link = Link(self, jacobian, lambda g: 2 * g * self.perturbation)
        return Variable((z * z.conj()).real, link)

    def exp(self) -> Variable:
        """Return the exponential of each element."""
        value = np.exp(self.value)
        return self.elementwise(value, value, value)

    def sum(self, axis: int | tuple[int, ...] | None = None) -> Variable:
        """Return the sum over some axes, or all. They are kept, with a length of one."""
        shape = self.value.shape
        return self.through(
            Linear(lambda x: x.sum(axis, keepdims=True), lambda g: np.broadcast_to(g, shape))
        )

    def elementwise(self, value: np.ndarray, first: np.ndarray, second: np.ndarray) -> Variable:
        """Return a function of each element, given its value and first and second derivatives."""
        link = self._diagonal_link(lambda: first, lambda: second * self.perturbation)
        return Variable(value, link)

    def through(self, linear: Linear) -> Variable:
        """Return the result of applying a linear operator to this variable."""
        return Variable(linear.apply(self.value), Link(self, linear))

    def _diagonal_link(self, derivative: _Lazy, its_perturbation: _Lazy | None = None) -> Link:
        """Return the link of an elementwise operation. Its derivatives are computed on demand."""
        jacobian = Linear(lambda d: derivative() * d, lambda g: g * derivative().conj())
        return Link(
            self, jacobian, lambda g: g * its_perturbation().conj() if its_perturbation else 0.0
        )


Operand = Variable | np.ndarray | float
_Lazy = Callable[[], np.ndarray]


def vector_jacobian_product(
    results: Iterable[tuple[Variable, np.ndarray | float]], inputs: Sequence[Variable]
) -> list[np.ndarray]:
    """Return the derivative of a scalar f with respect to each input x: sum (dy/dx)^T df/dy.

    `results` pairs each result y with the derivative df/dy.
    """
    return [each[0] for each in _backpropagate([(node, [g]) for node, g in results], inputs)]


def second_order_product(
    results: Iterable[tuple[Variable, Variable]], inputs: Sequence[Variable]
) -> list[Variable]:
    """Return the vector-Jacobian products as variables that also hold their perturbations.

    Each df/dy in `results` holds its own perturbation. The perturbation of a returned derivative
    is the product of the Hessian of f with the inputs' perturbations.
    """
    seeds = [(node, [g.value, g.perturbation]) for node, g in results]
    return [Variable(each[0], perturbation=each[-1]) for each in _backpropagate(seeds, inputs)]


def _backpropagate(
    results: Iterable[tuple[Variable, Sequence[np.ndarray | float]]], inputs: Sequence[Variable]
) -> list[list[np.ndarray]]:
    """Apply the chain rule backward, from the results to the inputs.

    Each node accumulates a list: its derivative, and at second order that one's perturbation.
    """
    adjoints: dict[Variable, list[np.ndarray]] = {}
    queue: list[tuple[int, Variable]] = []

    def accumulate(node: Variable, parts: Sequence[np.ndarray]) -> None:
        shaped = [_unbroadcast(node.value, each) for each in parts]
        if node in adjoints:
            shaped = list(map(np.add, adjoints[node], shaped))
        else:
            heappush(queue, (-node._serial, node))
        adjoints[node] = shaped

    for result, seeds in results:
        accumulate(result, [np.broadcast_to(each, result.value.shape) for each in seeds])
    while queue:
        # The node that was created last goes first, so all that depend on it have been visited.
        _, node = heappop(queue)
        if node._links:
            derivative, *perturbations = adjoints.pop(node)
            for operand, jacobian, second_order_term in node._links:
                second_order = [
                    jacobian.transpose(each) + second_order_term(derivative)
                    for each in perturbations
                ]
                accumulate(operand, [jacobian.transpose(derivative), *second_order])
    return [adjoints.get(node) or [np.zeros_like(node.value)] for node in inputs]


def _is_one(factor: np.ndarray | float, value: np.ndarray) -> bool:
    """Return whether a factor is real ones that broadcast into a far larger array of floats."""
    factor = np.asarray(factor)
    is_small = 8 * factor.size < value.size and factor.dtype.kind in "bf" and value.dtype == float
    return (
        is_small
        and np.broadcast_shapes(factor.shape, value.shape) == value.shape
        and bool((factor == 1).all())
    )


def _value(operand: Operand) -> np.ndarray:
    """Return the array of a variable or of a constant."""
    return operand.value if isinstance(operand, Variable) else np.asarray(operand)


def _unbroadcast(value: np.ndarray, derivative: np.ndarray) -> np.ndarray:
    """Apply the transpose of broadcasting `value`, and of promoting it from real to complex."""
    shape = (1,) * (derivative.ndim - value.ndim) + value.shape
    axes = tuple(i for i, n in enumerate(shape) if n != derivative.shape[i])
    summed = (derivative.sum(axes) if axes else derivative).reshape(value.shape)
    return summed if np.iscomplexobj(value) else summed.real
