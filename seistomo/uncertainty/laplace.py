"""The Laplace approximation of the posterior, as a low-rank update of the prior covariance.

Let C be the prior covariance, and H the Hessian of the negative log-likelihood. Write H as
D^T diag(lambda) D, with D C D^T = I. The lambda are the eigenvalues of the prior-preconditioned
Hessian, and the posterior covariance is (Flath and others, 2011)

    C - C D^T diag(lambda / (1 + lambda)) D C.

Only the few eigenvalues that are not much smaller than 1 matter.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from seistomo.uncertainty.priors import GaussianPrior

_SMALLEST_EIGENVALUE = 1e-3
"""Smaller eigenvalues are discarded."""


@dataclass(frozen=True, eq=False)
class LaplaceApproximation:
    """A Gaussian posterior of the unknowns [parameter, *grid], around the inverted model."""

    prior: GaussianPrior
    values: np.ndarray
    """The eigenvalues of the prior-preconditioned Hessian, largest first."""
    vectors: np.ndarray
    """The rows of D, as [mode, parameter, *grid]."""
    missing_trace: float
    """An estimate of the sum of all the eigenvalues, minus the sum of those that were found."""

    @cached_property
    def std(self) -> np.ndarray:
        """The posterior standard deviation of each unknown."""
        reduction = sum(mode**2 for mode in self._modes())
        return np.sqrt(np.maximum(self.prior.std**2 - reduction, 0))

    def column_variance(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance [x, (y)] of each column's sum, with weights [parameter, *grid]."""
        reduction = sum((weights * mode).sum(axis=(0, -1)) ** 2 for mode in self._modes())
        return np.maximum(self.prior.column_variance(weights) - reduction, 0)

    def correlation(self, first: int, second: int) -> np.ndarray:
        """Return the correlation between two parameters at each sample."""
        if first == second:
            return np.ones(self.vectors.shape[2:])
        reduction = sum(mode[first] * mode[second] for mode in self._modes())
        covariance = self.prior.cross_covariance(first, second) - reduction
        return covariance / (self.std[first] * self.std[second] + 1e-30)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Return a random sample of the posterior, minus its mean.

        It is a sample of the prior, less what an inversion of its noisy data would recover.
        """
        sample, noise = self.prior.draw(random), random.standard_normal(len(self.values))
        return sample - self.resolved(sample, noise / np.sqrt(self.values))

    def resolved(self, perturbation: np.ndarray, noise: np.ndarray | float = 0.0) -> np.ndarray:
        """Apply the resolution matrix, C D^T diag(lambda / (1 + lambda)) D."""
        data = np.tensordot(self.vectors, perturbation, perturbation.ndim) + noise
        filtered = self.values / (1 + self.values) * data
        return self.prior.covariance(np.tensordot(filtered, self.vectors, 1))

    def _modes(self) -> Iterator[np.ndarray]:
        """Yield the vectors whose outer products the data take off the prior covariance."""
        for value, vector in zip(self.values, self.vectors, strict=True):
            yield np.sqrt(value / (1 + value)) * self.prior.covariance(vector)


class HessianSketch:
    """The products of a Hessian's terms with probes, which are random samples of the prior.

    Each term gets its own randomised Nystrom approximation (Halko and others, 2011), so the rank
    can be many times the number of probes. A Nystrom approximation never exceeds its matrix, so
    too few probes can only make the error bars too wide.
    """

    def __init__(self, prior: GaussianPrior):
        self.prior = prior
        self.probes: list[np.ndarray] = []
        self._products: list[np.ndarray] = []
        """For each probe, the products as [term, unknown]."""
        self._gram: list[np.ndarray] = []
        """For each probe, its products times C times those up to its own: [term, probe, term]."""

    def add(self, probe: np.ndarray, products: Sequence[np.ndarray]) -> None:
        """Keep a probe, and its product with each term."""
        self.probes.append(probe.ravel())
        self._products.append(np.reshape(products, (len(products), -1)))
        weighted = np.array([self.prior.covariance(each).ravel() for each in products])
        self._gram.append(np.stack([weighted @ each.T for each in self._products], axis=1))

    def projections(self) -> np.ndarray:
        """Return P^T H P for each term H, with the probes P as columns: [term, probe, probe]."""
        probes = np.transpose(self.probes)
        return np.stack([each @ probes for each in self._products], axis=1)

    def approximation(self, weights: Sequence[float]) -> LaplaceApproximation:
        """Return the posterior whose Hessian is the weighted sum of the terms."""
        count, terms = len(self.probes), len(weights)
        parts = list(map(_nystrom, self.projections()))
        factors = np.sqrt(weights)[:, None, None] * np.array([factor for factor, _ in parts])
        gram = np.zeros((count, terms, count, terms))
        for number, rows in enumerate(self._gram):
            gram[number, :, : number + 1] = rows
            gram[: number + 1, :, number] = rows.transpose(1, 2, 0)
        # With F the stacked factors of all the terms, the eigenpairs follow from those of F C F^T.
        mixing = linalg.block_diag(*factors)
        by_term = gram.transpose(1, 0, 3, 2).reshape(len(mixing), -1)
        values, left = (each[..., ::-1] for each in linalg.eigh(mixing @ by_term @ mixing.T))
        values = values[values > max(_SMALLEST_EIGENVALUE, 1e-14 * values[0])]
        coefficients = (left[:, : len(values)] / np.sqrt(values)).T @ mixing
        vectors = np.zeros((len(values), self.prior.std.size))
        for number, products in enumerate(self._products):
            vectors += coefficients[:, number::count] @ products
        missing = float(np.dot(weights, [trace for _, trace in parts]))
        shaped = vectors.reshape(-1, *self.prior.std.shape)
        return LaplaceApproximation(self.prior, values, shaped, missing)


def _nystrom(projection: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the matrix T for which F = T (H P)^T gives the Nystrom approximation F^T F of H.

    The trace that it misses comes with it. That is a leave-one-out estimate, from what each probe
    adds to all the others (Epperly and others, 2024).
    """
    values, vectors = linalg.eigh((projection + projection.T) / 2)
    round_off = max(2 * np.linalg.norm(projection - projection.T, 2), 1e-15 * values[-1], 1e-300)
    scaled = vectors / np.sqrt(np.maximum(values, round_off))
    return (scaled * (values > round_off)).T, float(np.mean(1 / (scaled**2).sum(axis=1)))
