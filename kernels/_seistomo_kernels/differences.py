"""Staggered first differences, closed at a free surface by summation by parts (SBP).

Nodes lie at z = 0, 1, 2, ... and half points at z = 1/2, 3/2, ... One matrix Q and two sets of
quadrature weights give both derivatives,

    to half points:  Q / w_half          to nodes:  -Q^T / w_node,

so the stiffness matrix is symmetric and zero traction is its natural boundary condition.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg, sparse

WEIGHTS = {4: (9 / 8, -1 / 24), 8: (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)}
"""By order of accuracy: f'(0) = sum over k of WEIGHTS[k] (f(k + 1/2) - f(-k - 1/2))."""

Top = Literal["absorbing", "traction-free", "pressure-free"]
"""The boundary at the start of an axis. On a pressure-free surface the field itself is zero."""

CLOSURE_ROWS = 6
"""The rows of Q under a traction-free surface that differ from the interior's."""

CLOSURE_REACH = 5
"""The half-width of those rows, in cells."""

_Function = Callable[[np.ndarray], np.ndarray]


class Differences(NamedTuple):
    """The matrix Q of an axis, and the quadrature weights that go with it."""

    q: sparse.csr_array
    node_weights: np.ndarray
    half_weights: np.ndarray


def differences(order: int, size: int, top: Top) -> Differences:
    """Return the differences on `size` nodes. Fields are zero beyond an end that is no surface."""
    q = staggered_matrix(WEIGHTS[order], size, top)
    node_weights = np.r_[0.5 if top == "pressure-free" else 1.0, np.ones(size - 1)]
    interior = Differences(q, node_weights, np.ones(size))
    return _corrected(interior, _closure(order)) if top == "traction-free" else interior


def staggered_matrix(weights: Sequence[float], size: int, top: Top) -> sparse.csr_array:
    """Return weighted differences across each half point, with no closure for zero traction."""
    shifts, ahead = np.arange(1 - len(weights), len(weights) + 1), np.array(weights)
    q = sparse.diags_array(np.r_[-ahead[::-1], ahead], offsets=shifts, shape=(size, size)).tocsr()
    if top == "pressure-free":  # the field above is the negative mirror image, which is exact
        return q + in_corner(np.pad(linalg.hankel(ahead[1:]), ((0, 1), (1, 0))), size)
    return q


def in_corner(block: np.ndarray, size: int) -> sparse.csr_array:
    """Return a square matrix that is zero but for a block in its upper left corner."""
    rows, columns = np.nonzero(block)
    return sparse.csr_array((block[rows, columns], (rows, columns)), shape=(size, size))


def flux_form_weights(order: int) -> list[float]:
    """Return the weights that combine differences between neighbours into the wide derivative.

    They are symmetric, and are given from the middle outward.
    """
    return [sum(WEIGHTS[order][k:]) for k in range(len(WEIGHTS[order]))]


def flux_form_matrix(order: int, size: int, top: Top) -> sparse.csr_array:
    """Return the matrix B of Q f = B (f[i + 1] - f[i])."""
    weights = flux_form_weights(order)
    shifts = range(1 - len(weights), len(weights))
    matrix = sparse.diags_array(
        weights[:0:-1] + weights, offsets=shifts, shape=(size, size)
    ).tolil()
    if top == "traction-free":
        corner = differences(order, size, top).q[:CLOSURE_ROWS, : 2 * CLOSURE_ROWS].toarray()
        matrix[:CLOSURE_ROWS, : 2 * CLOSURE_ROWS] = -corner.cumsum(axis=1)
    return matrix.tocsr()


def phase_error(order: int, wavenumber: np.ndarray) -> np.ndarray:
    """Return the numerical dispersion along an axis, as a relative error in phase velocity.

    The wavenumber is in radians per cell.
    """
    velocity_ratio = sum(
        w * (2 * k + 1) * np.sinc((k + 0.5) * wavenumber / np.pi)
        for k, w in enumerate(WEIGHTS[order])
    )
    return np.asarray(velocity_ratio - 1)


_FREE_ENTRIES = np.nonzero(
    [
        [abs(node - half - 0.5) < CLOSURE_REACH for node in range(CLOSURE_ROWS)]
        for half in range(CLOSURE_ROWS)
    ]
)
"""The entries of Q that the closure may change."""

_UNKNOWNS = len(_FREE_ENTRIES[0]) + 2 * CLOSURE_ROWS


def _corrected(interior: Differences, correction: np.ndarray) -> Differences:
    """Add a correction: that to the free entries of Q, then to the node and half-point weights."""
    corner, node, half = np.split(correction, [-2 * CLOSURE_ROWS, -CLOSURE_ROWS])
    below = (0, len(interior.node_weights) - CLOSURE_ROWS)
    return Differences(
        interior.q + sparse.csr_array((corner, _FREE_ENTRIES), shape=interior.q.shape),
        interior.node_weights + np.pad(node, below),
        interior.half_weights + np.pad(half, below),
    )


@cache
def _closure(order: int) -> np.ndarray:
    """Return the correction that is exact for quadratics and, among those, best for surface waves.

    The freedom that remains goes to differentiating waves of six or more points per wavelength,
    and to integrating the exponentials with which a surface wave's energy decays. The correction
    is also kept small: a larger one fits those better, but has little stiffness against a sawtooth
    in depth, which then travels along the surface as a spurious mode.
    """
    interior = differences(order, 64, "absorbing")
    node = np.arange(64.0)[:, None]
    half = node + 0.5
    degree = np.arange(3)
    wavenumber = np.linspace(0.125, 1.0, 8)
    decay = np.linspace(0.3, 1.2, 10)

    def derivative_errors(d: Differences, f: _Function, derivative: _Function) -> np.ndarray:
        to_half = d.q @ f(node) - d.half_weights[:, None] * derivative(half)
        to_node = -d.q.T @ f(half) - d.node_weights[:, None] * derivative(node)
        to_node[0] -= f(node)[0]  # the boundary term of integration by parts
        return np.r_[to_half[:CLOSURE_ROWS].ravel(), to_node[:CLOSURE_ROWS].ravel()]

    def polynomial_errors(correction: np.ndarray) -> np.ndarray:
        d = _corrected(interior, correction)
        return derivative_errors(d, lambda z: z**degree, lambda z: degree * z ** abs(degree - 1))

    def wave_errors(correction: np.ndarray) -> np.ndarray:
        d = _corrected(interior, correction)
        waves = derivative_errors(
            d,
            lambda z: np.exp(1j * wavenumber * z) / wavenumber,
            lambda z: 1j * np.exp(1j * wavenumber * z),
        )
        integrals = [d.node_weights @ np.exp(-decay * node), d.half_weights @ np.exp(-decay * half)]
        quadrature = (decay * np.array(integrals) - 1).ravel()
        return np.r_[waves.real, waves.imag, 3 * quadrature, 0.03 * correction]

    return constrained_least_squares(polynomial_errors, wave_errors, _UNKNOWNS)


def constrained_least_squares(
    constraints: _Function, residuals: _Function, unknowns: int
) -> np.ndarray:
    """Return the x that minimises |residuals(x)| subject to constraints(x) = 0. Both are affine."""
    a, b = _linear_system(constraints, unknowns)
    feasible = linalg.lstsq(a, b, cond=1e-11)[0]
    null_space = linalg.null_space(a, 1e-11)
    a, b = _linear_system(residuals, unknowns)
    return feasible + null_space @ linalg.lstsq(a @ null_space, b - a @ feasible)[0]


def _linear_system(affine: _Function, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return A and b such that affine(x) = A x - b."""
    at_zero = affine(np.zeros(unknowns))
    return np.array([affine(unit) - at_zero for unit in np.eye(unknowns)]).T, -at_zero
