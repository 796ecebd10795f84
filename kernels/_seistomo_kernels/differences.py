"""Staggered first differences, and their summation-by-parts closure at a free surface.

Nodes lie at z = 0, 1, 2, ... and half points at z = 1/2, 3/2, ... One matrix Q and two sets of
quadrature weights give both derivatives,

    to half points:  Q / w_half          to nodes:  -Q^T / w_node,

so the stiffness matrix is symmetric and zero traction is its natural boundary condition.
"""

from collections.abc import Callable
from functools import cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg, sparse

WEIGHTS = {4: (9 / 8, -1 / 24), 8: (1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168)}
"""By order: f'(0) = sum over k of WEIGHTS[k] (f(k + 1/2) - f(-k - 1/2))."""

Top = Literal["absorbing", "traction-free", "pressure-free"]
"""How an axis starts. On a pressure-free surface the field itself is zero."""

CLOSURE_ROWS = 6
CLOSURE_REACH = 5

_Errors = Callable[[np.ndarray], np.ndarray]


class Differences(NamedTuple):
    q: sparse.csr_array
    node_weights: np.ndarray
    half_weights: np.ndarray


def differences(order: int, size: int, top: Top) -> Differences:
    """The operators on `size` nodes. Fields are zero beyond an end that is not a free surface."""
    weights = np.array(WEIGHTS[order])
    shifts = np.arange(1 - len(weights), len(weights) + 1)
    q = sparse.diags_array(np.r_[-weights[::-1], weights], offsets=shifts, shape=(size, size))
    plain = Differences(q.tocsr(), np.ones(size), np.ones(size))
    if top == "pressure-free":  # the field above is the negative mirror image, which is exact
        mirrored = np.pad(linalg.hankel(weights[1:]), ((0, 1), (1, 0)))
        rows, columns = np.nonzero(mirrored)
        images = sparse.csr_array((mirrored[rows, columns], (rows, columns)), shape=q.shape)
        return Differences(plain.q + images, np.r_[0.5, np.ones(size - 1)], plain.half_weights)
    return _corrected(plain, _closure(order)) if top == "traction-free" else plain


def blend_weights(order: int) -> list[float]:
    """From the middle outward, those that make the derivative from neighbours' differences."""
    return [sum(WEIGHTS[order][k:]) for k in range(len(WEIGHTS[order]))]


def blending(order: int, size: int, top: Top) -> sparse.csr_array:
    """Q is this matrix times the differences between neighbours."""
    weights = blend_weights(order)
    shifts = range(1 - len(weights), len(weights))
    matrix = sparse.diags_array(
        weights[:0:-1] + weights, offsets=shifts, shape=(size, size)
    ).tolil()
    if top == "traction-free":
        corner = differences(order, size, top).q[:CLOSURE_ROWS, : 2 * CLOSURE_ROWS].toarray()
        matrix[:CLOSURE_ROWS, : 2 * CLOSURE_ROWS] = -corner.cumsum(axis=1)
    return matrix.tocsr()


def phase_error(order: int, wavenumber: np.ndarray) -> np.ndarray:
    """Relative error in phase velocity along an axis, for a wavenumber in radians per cell."""
    found = sum(
        w * (2 * k + 1) * np.sinc((k + 0.5) * wavenumber / np.pi)
        for k, w in enumerate(WEIGHTS[order])
    )
    return np.asarray(found - 1)


_FREE = np.nonzero(
    [
        [abs(node - half - 0.5) < CLOSURE_REACH for node in range(CLOSURE_ROWS)]
        for half in range(CLOSURE_ROWS)
    ]
)
_UNKNOWNS = len(_FREE[0]) + 2 * CLOSURE_ROWS


def _corrected(plain: Differences, correction: np.ndarray) -> Differences:
    corner, node, half = np.split(correction, [-2 * CLOSURE_ROWS, -CLOSURE_ROWS])
    below = (0, len(plain.node_weights) - CLOSURE_ROWS)
    return Differences(
        plain.q + sparse.csr_array((corner, _FREE), shape=plain.q.shape),
        plain.node_weights + np.pad(node, below),
        plain.half_weights + np.pad(half, below),
    )


@cache
def _closure(order: int) -> np.ndarray:
    """The correction that is exact for quadratics and, among those, best for surface waves.

    The freedom that remains goes to differentiating waves of six or more points per wavelength,
    and to integrating the exponentials with which a surface wave's energy decays. The correction
    is also kept small: a larger one fits those better, but is soft to a sawtooth in depth, which
    then travels along the surface as a false wave.
    """
    plain = differences(order, 64, "absorbing")
    node = np.arange(64.0)[:, None]
    half = node + 0.5
    degree, wavenumber, decay = np.arange(3), np.linspace(0.125, 1.0, 8), np.linspace(0.3, 1.2, 10)

    def slope_errors(
        d: Differences,
        f: Callable[[np.ndarray], np.ndarray],
        slope: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        to_half = d.q @ f(node) - d.half_weights[:, None] * slope(half)
        to_node = -d.q.T @ f(half) - d.node_weights[:, None] * slope(node)
        to_node[0] -= f(node)[0]  # the boundary term of integration by parts
        return np.r_[to_half[:CLOSURE_ROWS].ravel(), to_node[:CLOSURE_ROWS].ravel()]

    def polynomial_errors(correction: np.ndarray) -> np.ndarray:
        d = _corrected(plain, correction)
        return slope_errors(d, lambda z: z**degree, lambda z: degree * z ** abs(degree - 1))

    def wave_errors(correction: np.ndarray) -> np.ndarray:
        d = _corrected(plain, correction)
        waves = slope_errors(
            d,
            lambda z: np.exp(1j * wavenumber * z) / wavenumber,
            lambda z: 1j * np.exp(1j * wavenumber * z),
        )
        integrals = [d.node_weights @ np.exp(-decay * node), d.half_weights @ np.exp(-decay * half)]
        quadrature = (decay * np.array(integrals) - 1).ravel()
        return np.r_[waves.real, waves.imag, 3 * quadrature, 0.03 * correction]

    return best_exact(polynomial_errors, wave_errors, _UNKNOWNS)


def best_exact(vanishing: _Errors, small: _Errors, unknowns: int) -> np.ndarray:
    """Of the x at which one linear function vanishes, that at which another is least."""
    a, b = _linear_system(vanishing, unknowns)
    exact, freedom = linalg.lstsq(a, b, cond=1e-11)[0], linalg.null_space(a, 1e-11)
    a, b = _linear_system(small, unknowns)
    return exact + freedom @ linalg.lstsq(a @ freedom, b - a @ exact)[0]


def _linear_system(errors: _Errors, unknowns: int) -> tuple[np.ndarray, np.ndarray]:
    """A and b such that errors(x) = A x - b."""
    at_zero = errors(np.zeros(unknowns))
    return np.array([errors(unit) - at_zero for unit in np.eye(unknowns)]).T, -at_zero
