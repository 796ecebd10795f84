"""Linear operators, each paired with its transpose, and the sparse matrices of 1-D regridding.

A chain of these operators has an exact transpose, which is how a misfit's derivative is carried
back through the processing of the synthetics to become the adjoint source.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse


@dataclass(frozen=True)
class Linear:
    """A linear operator A on arrays, given by its action and that of its transpose.

    The transpose (adjoint) satisfies <A x, y> = <x, A^T y> for the real inner product
    <a, b> = Re(sum(conj(a) b)), so an operator may map between real and complex arrays.
    """

    apply: Callable[[np.ndarray], np.ndarray]
    transpose: Callable[[np.ndarray], np.ndarray]

    def __rshift__(self, then: Linear) -> Linear:
        """Return the operator that applies this one first, and `then` to the result."""
        return Linear(
            lambda x: then.apply(self.apply(x)), lambda y: self.transpose(then.transpose(y))
        )


def scaling(factors: np.ndarray) -> Linear:
    """Return the diagonal operator that multiplies by `factors`, with broadcasting."""
    return Linear(lambda x: factors * x, lambda y: factors.conj() * y)


def along(axis: int, matrix: sparse.sparray) -> Linear:
    """Return the operator that applies a sparse matrix along one axis of an array."""

    def multiply(by: sparse.sparray, values: np.ndarray) -> np.ndarray:
        moved = np.moveaxis(values, axis, 0)
        product = by @ moved.reshape(len(moved), -1)
        return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)

    transposed = matrix.T.conj()
    return Linear(lambda x: multiply(matrix, x), lambda y: multiply(transposed, y))


def by_rows(
    parts: Sequence[tuple[Sequence[int], Linear]], transposed_type: str | None = None
) -> Linear:
    """Return the block-diagonal operator that applies each part's operator to that part's rows.

    Every row must belong to exactly one part. The transpose's result may have a smaller type.
    """
    if len(parts) == 1:
        return parts[0][1]

    def in_turn(x: np.ndarray, is_transposed: bool) -> np.ndarray:
        result = np.empty(0)
        for rows, each in parts:
            part = each.transpose(x[rows]) if is_transposed else each.apply(x[rows])
            if not result.size:
                kind = transposed_type if is_transposed and transposed_type else part.dtype
                result = np.empty((len(x), *part.shape[1:]), kind)
            result[rows] = part
        return result

    return Linear(lambda x: in_turn(x, False), lambda y: in_turn(y, True))


def repeating(rows: np.ndarray, count: int) -> Linear:
    """Return the operator x -> x[rows] on arrays of `count` rows. A row may be taken repeatedly."""
    entries = np.ones(len(rows)), (np.arange(len(rows)), rows)
    return along(0, sparse.csr_array(entries, shape=(len(rows), count)))


def to_spectrum(samples: int, padded: int) -> Linear:
    """Return the real FFT along the last axis, zero-padded from `samples` to `padded` samples."""
    weights = padded / _bin_multiplicity(padded)
    return Linear(
        lambda x: fft.rfft(x, padded), lambda y: fft.irfft(y * weights, padded)[..., :samples]
    )


def from_spectrum(samples: int, padded: int, first: int = 0) -> Linear:
    """Return the inverse real FFT of length `padded`, cut to `samples` samples from `first` on."""
    weights = _bin_multiplicity(padded) / padded

    def transpose(y: np.ndarray) -> np.ndarray:
        return fft.rfft(np.pad(y, [(0, 0)] * (y.ndim - 1) + [(first, 0)]), padded) * weights

    return Linear(lambda x: fft.irfft(x, padded)[..., first : first + samples], transpose)


def padded_length(samples: int) -> int:
    """Return a fast FFT length of at least 2 * samples, so that convolutions do not wrap round."""
    return fft.next_fast_len(2 * samples, real=True)


def _bin_multiplicity(length: int) -> np.ndarray:
    """Return 2 for each bin of a real FFT that also stands for a negative frequency, else 1."""
    bins = np.arange(length // 2 + 1)
    return np.where((bins == 0) | (2 * bins == length), 1.0, 2.0)


def interpolation(old: np.ndarray, new: np.ndarray) -> sparse.csr_array:
    """Return the matrix of linear interpolation from `old` coordinates to `new` ones.

    Both ascend, and the function is constant beyond the ends of `old`.

    A repeated coordinate is an interface. A point on one takes the value beyond it, unless it is
    the first of a repeated pair itself, or the last point of all.
    """
    if len(old) == 1:
        return sparse.csr_array(np.ones((len(new), 1)))
    ends_layer = np.r_[np.diff(new) == 0, True]
    right = np.where(
        ends_layer, np.searchsorted(old, new, side="left"), np.searchsorted(old, new, side="right")
    )
    left = np.clip(right - 1, 0, len(old) - 2)
    width = old[left + 1] - old[left]
    # An interval of zero width is an interface, and the point takes the value on one side of it.
    beyond = (new > old[left]) | ((new == old[left]) & ~ends_layer)
    fraction = np.divide(new - old[left], width, out=beyond.astype(float), where=width > 0)
    return blend(left, np.clip(fraction, 0, 1), len(old))


def blend(left: np.ndarray, fraction: np.ndarray, size: int) -> sparse.csr_array:
    """Return the matrix that interpolates between neighbours among `size` samples.

    It gives y[i] = (1 - fraction[i]) x[left[i]] + fraction[i] x[left[i] + 1].
    """
    rows = np.arange(len(left))
    entries = np.r_[1 - fraction, fraction], (np.r_[rows, rows], np.r_[left, left + 1])
    return sparse.csr_array(entries, shape=(len(left), size))


def cell_average(samples: np.ndarray, edges: np.ndarray) -> sparse.csr_array:
    """Return the matrix that averages a sampled function over the cells between `edges`.

    The function is taken to be piecewise constant, with the value of the nearest of the
    coordinates `samples`.
    """
    borders = (samples[1:] + samples[:-1]) / 2
    cuts = np.union1d(edges, np.clip(borders, edges[0], edges[-1]))
    cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
    sample = np.searchsorted(borders, cuts[:-1], side="right")
    weights = np.diff(cuts) / np.diff(edges)[cell]
    return sparse.csr_array((weights, (cell, sample)), shape=(len(edges) - 1, len(samples)))
