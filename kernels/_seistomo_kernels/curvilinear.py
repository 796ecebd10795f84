"""The further differences of a curvilinear grid, whose columns are shifted to follow topography.

Under a surface of slope s, a horizontal derivative is that along the grid line plus s d/dz. This
second part, the *metric derivative*, is taken where the field lies and interpolated to where the
strain does. Zero traction stays the natural boundary condition of the free surface, as long as
every derivative in depth and its transpose are accurate and leave the same boundary term.

The strains of a tilted medium use the same centred derivatives and interpolations.
"""

from functools import cache
from math import comb, prod

import numpy as np
from scipy import linalg, sparse

from _seistomo_kernels.differences import (
    CLOSURE_ROWS,
    WEIGHTS,
    Top,
    constrained_least_squares,
    differences,
    in_corner,
)

_TO_SURFACE = {"node": (1.0,), "half": (35 / 16, -35 / 16, 21 / 16, -5 / 16)}
"""Weights that extrapolate a field to the surface.

A cubic has a quarter of the error of a quadratic. It shortens the stable time step, by a third,
only where the highest velocity is at the surface.
"""


def midpoint_weights(order: int) -> list[float]:
    """Return the Lagrange weights of the nodes beside a half point, from the nearest outward."""
    shifts = range(1 - order // 2, order // 2 + 1)
    return [prod((0.5 - j) / (k - j) for j in shifts if j != k) for k in shifts if k > 0]


def midpoint_interpolation(order: int, size: int) -> sparse.csr_array:
    """Return the matrix that interpolates from nodes to half points."""
    weights = midpoint_weights(order)
    shifts = range(1 - order // 2, order // 2 + 1)
    return sparse.diags_array(weights[::-1] + weights, offsets=shifts, shape=(size, size)).tocsr()


def interpolation_to_nodes(order: int, size: int, top: Top) -> sparse.csr_array:
    """Return the matrix that interpolates from half points to nodes."""
    interior = midpoint_interpolation(order, size).T.tocsr()
    if top != "traction-free":  # No field on half points meets a pressure-free surface.
        return interior
    return interior + in_corner(_interpolation_closure(order), size)


@cache
def _interpolation_closure(order: int) -> np.ndarray:
    """Return the correction to that interpolation in the rows under a free surface.

    The interpolation and its transpose are both exact for straight lines, and otherwise best for
    waves.
    """
    size, rows = 64, CLOSURE_ROWS
    _, node_weights, half_weights = differences(order, size, "traction-free")
    interior = midpoint_interpolation(order, size).T.toarray()
    node = np.arange(size)[:, None]

    def errors(correction: np.ndarray, at_nodes: np.ndarray, at_halves: np.ndarray) -> np.ndarray:
        matrix = interior + np.pad(correction.reshape(rows, rows), (0, size - rows))
        transposed = matrix.T * node_weights / half_weights[:, None]
        both = matrix @ at_halves - at_nodes, transposed @ at_nodes - at_halves
        return np.ravel([each[:rows] for each in both])

    def line_errors(correction: np.ndarray) -> np.ndarray:
        return errors(correction, node ** np.arange(2), (node + 0.5) ** np.arange(2))

    def wave_errors(correction: np.ndarray) -> np.ndarray:
        wavenumber = np.linspace(0.125, 1.0, 8)
        found = errors(correction, *(np.exp(1j * wavenumber * z) for z in (node, node + 0.5)))
        return np.r_[found.real, found.imag, 0.03 * correction]

    return constrained_least_squares(line_errors, wave_errors, rows * rows).reshape(rows, rows)


@cache
def remainder_weights(order: int) -> list[float]:
    """Return the weights of a high staggered difference H, from the nearest pair of nodes outward.

    With the centred derivative C, the operator C^T C + H^T H has the dispersion of two staggered
    derivatives, for waves of five or more points per wavelength. Unlike C^T C, it does not vanish
    on a checkerboard. Mattsson (2012) splits a narrow second derivative in this way.
    """
    degree, k = order // 2 + 1, np.linspace(0, 2 * np.pi / 5, 33)
    staggered = sum(2 * w * np.sin((n + 0.5) * k) for n, w in enumerate(WEIGHTS[order]))
    centred = sum(2 * w * np.sin(n * k) for n, w in enumerate(centred_weights(order), 1))
    squared = (2 * np.sin(k / 2)) ** (2 * degree)
    factor = np.sqrt(squared @ (staggered**2 - centred**2) / (squared @ squared))
    return [
        (-1) ** n * float(factor) * comb(degree, degree // 2 - n) for n in range(degree // 2 + 1)
    ]


def boundary_term(size: int, top: Top) -> sparse.csr_array:
    """Return what -Q^T holds beyond the derivative at nodes: the field's value on the surface."""
    weights = np.array([_TO_SURFACE["half"]]) * (top == "traction-free")
    return in_corner(weights, size)


def centred_weights(order: int) -> list[float]:
    """Return the weights w of f'(0) = sum over k of w[k] (f(k + 1) - f(-k - 1))."""
    shifts = range(1, len(WEIGHTS[order]) + 1)
    return [prod(j**2 / (j**2 - k**2) for j in shifts if j != k) / (2 * k) for k in shifts]


def metric_derivative(order: int, size: int, top: Top, location: str) -> sparse.csr_array:
    """Return the centred derivative, at nodes or half points, of a field that lies there too."""
    interior = _centred_difference(order, size)
    if top == "pressure-free":  # only fields on nodes meet such a surface, and they are mirrored
        mirrored = np.pad(linalg.hankel(centred_weights(order)), ((0, 0), (1, 0)))
        return interior + in_corner(mirrored, size)
    if top == "traction-free":
        return interior + in_corner(_closure(order, location), size)
    return interior


@cache
def _closure(order: int, location: str) -> np.ndarray:
    """Return the correction to the centred derivative in the rows under a free surface.

    It is exact for quadratics and, among such corrections, best for waves, in the derivative and
    in its transpose under summation by parts.
    """
    size, rows = 64, CLOSURE_ROWS
    staggered = differences(order, size, "traction-free")
    weights = (staggered.half_weights if location == "half" else staggered.node_weights)[:, None]
    z = np.arange(size)[:, None] + (0.5 if location == "half" else 0.0)
    to_surface = np.pad(_TO_SURFACE[location], (0, size - len(_TO_SURFACE[location])))[:, None]
    interior = _centred_difference(order, size).toarray()
    degree = np.arange(3)
    wavenumber = np.linspace(0.125, 1.0, 8)
    wave = np.exp(1j * wavenumber * z) / wavenumber

    def corrected(correction: np.ndarray) -> np.ndarray:
        return interior + np.pad(correction.reshape(rows, rows), (0, size - rows))

    def polynomial_errors(correction: np.ndarray) -> np.ndarray:
        return (corrected(correction) @ z**degree - degree * z ** abs(degree - 1))[:rows].ravel()

    def wave_errors(correction: np.ndarray) -> np.ndarray:
        q = weights * corrected(correction)
        exact = weights * 1j * wavenumber * wave
        by_parts = -q.T @ wave - to_surface / wavenumber
        errors = np.r_[(q @ wave - exact)[:rows], (by_parts - exact)[:rows]].ravel()
        return np.r_[errors.real, errors.imag, 0.03 * correction]

    correction = constrained_least_squares(polynomial_errors, wave_errors, rows * rows)
    return correction.reshape(rows, rows)


def _centred_difference(order: int, size: int) -> sparse.csr_array:
    weights = centred_weights(order)
    ahead = sparse.diags_array(weights, offsets=range(1, len(weights) + 1), shape=(size, size))
    return (ahead - ahead.T).tocsr()
