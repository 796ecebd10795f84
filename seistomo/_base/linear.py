"""Linear maps, each paired with its transpose."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, sparse


@dataclass(frozen=True)
class Linear:
    """`transpose` is with respect to the real inner product, Re(sum(conj(a) b))."""

    apply: Callable[[np.ndarray], np.ndarray]
    transpose: Callable[[np.ndarray], np.ndarray]

    def __rshift__(self, then: Linear) -> Linear:
        """This map, followed by another."""
        return Linear(
            lambda x: then.apply(self.apply(x)), lambda y: self.transpose(then.transpose(y))
        )


def scaling(factors: np.ndarray) -> Linear:
    return Linear(lambda x: factors * x, lambda y: factors.conj() * y)


def along(axis: int, matrix: sparse.sparray) -> Linear:
    """A matrix applied along one axis of an array."""

    def multiply(by: sparse.sparray, values: np.ndarray) -> np.ndarray:
        moved = np.moveaxis(values, axis, 0)
        product = by @ moved.reshape(len(moved), -1)
        return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)

    transposed = matrix.T.conj()
    return Linear(lambda x: multiply(matrix, x), lambda y: multiply(transposed, y))


def by_rows(parts: Sequence[tuple[Sequence[int], Linear]]) -> Linear:
    """Each map on its own rows, which between them are all."""
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    return Linear(
        lambda x: np.concatenate([each.apply(x[rows]) for rows, each in parts])[order],
        lambda y: np.concatenate([each.transpose(y[rows]) for rows, each in parts])[order],
    )


def repeating(rows: np.ndarray, count: int) -> Linear:
    """Takes some of `count` rows, any of them more than once."""
    entries = np.ones(len(rows)), (np.arange(len(rows)), rows)
    return along(0, sparse.csr_array(entries, shape=(len(rows), count)))


def to_spectrum(samples: int, padded: int) -> Linear:
    """The real Fourier transform of the last axis, padded with zeros."""
    share = padded / _bins_represented(padded)
    return Linear(
        lambda x: fft.rfft(x, padded), lambda y: fft.irfft(y * share, padded)[..., :samples]
    )


def from_spectrum(samples: int, padded: int, first: int = 0) -> Linear:
    """The inverse of `to_spectrum`, keeping `samples` samples from `first` on."""
    share = _bins_represented(padded) / padded

    def transpose(y: np.ndarray) -> np.ndarray:
        return fft.rfft(np.pad(y, [(0, 0)] * (y.ndim - 1) + [(first, 0)]), padded) * share

    return Linear(lambda x: fft.irfft(x, padded)[..., first : first + samples], transpose)


def doubled(samples: int) -> int:
    """A fast length for a transform in which a convolution does not wrap round."""
    return fft.next_fast_len(2 * samples, real=True)


def _bins_represented(length: int) -> np.ndarray:
    """2 for each bin that also stands for its negative frequency, else 1."""
    bins = np.arange(length // 2 + 1)
    return np.where((bins == 0) | (2 * bins == length), 1.0, 2.0)


def interpolation(old: np.ndarray, new: np.ndarray) -> sparse.csr_array:
    """Linear interpolation between ascending coordinates, constant beyond their ends.

    A repeated coordinate is an interface. A point on one takes the value beyond it, unless it is
    the first of a repeated pair itself, or the last point of all.
    """
    if len(old) == 1:
        return sparse.csr_array(np.ones((len(new), 1)))
    ends_layer = np.r_[np.diff(new) == 0, True]
    left = (
        np.where(ends_layer, *(np.searchsorted(old, new, side) for side in ("left", "right"))) - 1
    )
    left = np.clip(left, 0, len(old) - 2)
    width = old[left + 1] - old[left]
    beyond = (new > old[left]) | ((new == old[left]) & ~ends_layer)
    part = np.divide(new - old[left], width, out=beyond.astype(float), where=width > 0)
    return blend(left, np.clip(part, 0, 1), len(old))


def blend(left: np.ndarray, part: np.ndarray, size: int) -> sparse.csr_array:
    """Row i takes `part[i]` of sample `left[i] + 1` and the rest of sample `left[i]`."""
    rows = np.arange(len(left))
    entries = np.r_[1 - part, part], (np.r_[rows, rows], np.r_[left, left + 1])
    return sparse.csr_array(entries, shape=(len(left), size))


def cell_average(samples: np.ndarray, edges: np.ndarray) -> sparse.csr_array:
    """Averages between `edges` of a function that takes the value of its nearest sample."""
    borders = (samples[1:] + samples[:-1]) / 2
    cuts = np.union1d(edges, np.clip(borders, edges[0], edges[-1]))
    cell = np.searchsorted(edges, cuts[:-1], side="right") - 1
    sample = np.searchsorted(borders, cuts[:-1], side="right")
    weights = np.diff(cuts) / np.diff(edges)[cell]
    return sparse.csr_array((weights, (cell, sample)), shape=(len(edges) - 1, len(samples)))
