"""The stiffness matrix of a medium with a tilted axis, and its division between two sets of cells.

The kernels keep most of each shear modulus on the staggered grid, where it is most accurate, and
the rest of the matrix at the nodes. Both parts are positive semi-definite, which keeps the scheme
stable. Matrices are symmetric mappings from pairs of strains, such as ("xx", "xz").
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, combinations_with_replacement

import numpy as np

from seistomo._base.autodiff import Variable
from seistomo.physics.anisotropy import DEFAULT_AZIMUTH, Stiffness, Values

Matrix = dict[tuple[str, str], Values]

_SMOOTHING = 1e-3
"""The correlation below which the division's dependence on it is rounded off."""


def symmetry_axis(parameters: Mapping[str, Values], axes: str) -> dict[str, Values]:
    """Return the axis's components along x, z and in 3-D y. In 2-D the tilt is toward +x."""
    sine, cosine = _sine_and_cosine(parameters["tilt"])
    if "y" not in axes:
        return {"x": sine, "z": cosine}
    east, north = _sine_and_cosine(parameters.get("azimuth", DEFAULT_AZIMUTH))
    return {"x": sine * east, "y": sine * north, "z": cosine}


def symmetric(strains: Sequence[str], entry: Callable[[str, str], Values]) -> Matrix:
    """Return the symmetric matrix with these entries, each of which is computed once."""
    upper = {pair: entry(*pair) for pair in combinations_with_replacement(strains, 2)}
    return upper | {(j, i): value for (i, j), value in upper.items()}


def rotated(c: Stiffness, axis: Mapping[str, Values], strains: Sequence[str]) -> Matrix:
    """Return the stiffness matrix of a transversely isotropic solid with a given symmetry axis."""
    lame, outer = c.c11 - 2 * c.c66, symmetric(list(axis), lambda i, j: axis[i] * axis[j])
    with_trace, with_shear = c.c13 - lame, c.c44 - c.c66
    along_axis = c.c11 + c.c33 - 2 * c.c13 - 4 * c.c44

    def entry(first: str, second: str) -> Values:
        (i, j), (k, m) = tuple(first), tuple(second)
        value = along_axis * outer[i, j] * outer[k, m]
        pairings = (
            (lame, with_trace, (i, j), (k, m)),
            (c.c66, with_shear, (i, k), (j, m)),
            (c.c66, with_shear, (i, m), (j, k)),
        )
        for isotropic, mixed, one, other in pairings:
            products = [outer[b] for a, b in ((one, other), (other, one)) if a[0] == a[1]]
            if products:
                value = value + mixed * sum(products[1:], products[0])
            if len(products) == 2:
                value = value + isotropic
        return value

    return symmetric(strains, entry)


def with_free(matrix: Matrix, strain: str) -> Matrix:
    """Return the stiffness of the other strains if one stress is zero: the Schur complement."""
    others = [i for i, j in matrix if i == j != strain]
    compliance = 1 / matrix[strain, strain]
    ratios = {i: matrix[i, strain] * compliance for i in others}
    return symmetric(others, lambda i, j: matrix[i, j] - ratios[i] * matrix[strain, j])


def staggered_moduli(matrix: Matrix, shears: Sequence[str]) -> dict[str, Values]:
    """Return shear moduli that can be taken from a matrix's diagonal, and leave it semi-definite.

    With S the compliance of the shear strains, they are 1 / ((1 + r) S_ii). Here r bounds the
    eigenvalues of the correlations between those strains, by their Frobenius norm.
    """
    for normal in [i for i, j in matrix if i == j and i not in shears]:
        matrix = with_free(matrix, normal)
    if len(shears) == 1:
        return {shears[0]: matrix[shears[0], shears[0]]}
    adjugate = _adjugate(matrix, shears)
    determinant = sum(matrix[shears[0], j] * adjugate[shears[0], j] for j in shears)
    pairs = combinations(shears, 2)
    squares = sum(adjugate[i, j] ** 2 / (adjugate[i, i] * adjugate[j, j]) for i, j in pairs)
    bound = (squares * (2 - 2 / len(shears)) + _SMOOTHING**2) ** 0.5
    return {i: determinant / ((1 + bound) * adjugate[i, i]) for i in shears}


def _adjugate(matrix: Matrix, strains: Sequence[str]) -> Matrix:
    """Return the inverse times the determinant, for a symmetric matrix of two or three rows."""
    if len(strains) == 2:
        other = dict(zip(strains, strains[::-1], strict=True))
        return symmetric(strains, lambda i, j: matrix[other[i], other[j]] * (1 if i == j else -1))
    following = {each: (strains[n - 2], strains[n - 1]) for n, each in enumerate(strains)}

    def cofactor(i: str, j: str) -> Values:
        (a, b), (c, d) = following[i], following[j]
        return matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]

    return symmetric(strains, cofactor)


def _sine_and_cosine(degrees: Values) -> tuple[Values, Values]:
    if not isinstance(degrees, Variable):
        return np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
    angle = degrees * (np.pi / 180)
    sine, cosine = np.sin(angle.value), np.cos(angle.value)
    return angle.elementwise(sine, cosine, -sine), angle.elementwise(cosine, -sine, -cosine)
