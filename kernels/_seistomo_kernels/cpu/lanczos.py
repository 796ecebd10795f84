"""The stability limit from the highest mode itself, which the Lanczos method finds.

The scheme is stable if the largest eigenvalue of B = A / 4 + G / 2 is below one, as stability.py
explains. B is symmetric in the inner product of the cells' masses. From a random start, the error
after n iterations falls as 1 / n^2 at worst (Kuczynski and Wozniakowski, 1992), and a mode that
stands out from the others, as at a sharp contrast, is found far sooner.
"""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import linalg

from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.cpu.propagator import CpuPropagator
from _seistomo_kernels.cpu.tuning import estimated_tiling
from _seistomo_kernels.halos import Halos
from _seistomo_kernels.propagator import Points, Steps

_ITERATIONS = 40

_MARGIN = 1.04
"""The factor by which the eigenvalue is raised. In those iterations, a mode this far above the
others gains 1e13 times their energy, which is more than any grid has cells."""


def lanczos_factor(coefficients: MaterialCoefficients) -> float:
    """Return the factor by which the inverse masses can grow and stay stable.

    If B has the radius r < 1 for a factor f, then f / r is stable, since G does not grow with it.
    """
    operator = _StepOperator(coefficients)
    factor = 0.8 / operator.radius(1.0, _ITERATIONS // 5, damped=False)
    while (radius := _MARGIN * operator.radius(factor, _ITERATIONS, damped=True)) > 1:
        factor *= 0.8 / radius
    return factor / radius


class _StepOperator:
    """The operator B, which one time step applies."""

    def __init__(self, coefficients: MaterialCoefficients):
        domain = coefficients.domain
        layout, no_points = CpuLayout(domain), Points.none(len(domain.shape))
        one_step = replace(estimated_tiling(layout, 1), height=1)
        self._propagator = CpuPropagator(coefficients, no_points, no_points, None, 1, one_step)
        self._step = Steps.idle(1, self._propagator.snapshots(0), domain.scheme.precision)
        self._halos = Halos(domain, self._propagator)
        # A halo has no mass, so that each node counts on one rank alone.
        self._propagator.state[0][...] = _root_masses(coefficients, layout)
        self._halos.clear()
        self._roots = self._propagator.state[0].copy()
        self._inverse_roots = np.divide(1, self._roots, 0 * self._roots, where=self._roots > 0)

    def radius(self, factor: float, iterations: int, damped: bool) -> float:
        """Estimate the largest eigenvalue, with A multiplied by a factor, and with G or without."""
        vector = _random_field(self._propagator.layout)
        vector *= self._roots > 0
        vector /= np.sqrt(self._dot(vector, vector))
        previous, diagonal, beside = np.zeros_like(vector), [], [0.0]
        for _ in range(iterations):
            result = self._apply(vector, factor, damped)
            diagonal.append(self._dot(result, vector))
            previous *= -beside[-1]
            previous += result
            previous -= diagonal[-1] * vector
            beside.append(self._dot(previous, previous) ** 0.5)
            previous /= beside[-1]
            previous, vector = vector, previous
        return float(linalg.eigvalsh_tridiagonal(diagonal, beside[1:-1])[-1])

    def _apply(self, vector: np.ndarray, factor: float, damped: bool) -> np.ndarray:
        """Return M^(1/2) B M^(-1/2) times a vector, in one of the propagator's arrays."""
        now, old, damping = self._propagator.state
        np.multiply(vector, self._inverse_roots, now)
        np.multiply(now, 2, old)
        damping[...] = 0
        self._halos.renew()
        self._propagator.advance(self._step)
        result, _, damping = self._propagator.state  # These are -(A + G) x and G x.
        result *= -factor / 4
        damping *= damped / 2 - factor / 4
        result += damping
        result *= self._roots
        return result

    def _dot(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return an inner product, with a last sum in float64 that keeps its round-off small."""
        own = np.einsum("vsl,vsl->v", first, second).sum(dtype=float)
        return float(self._propagator.layout.domain.ranks.combined(own, "sum"))


def _root_masses(coefficients: MaterialCoefficients, layout: CpuLayout) -> np.ndarray:
    """Return the square root of each unknown's mass, and 0 elsewhere, laid out as a wavefield."""
    domain, equation = coefficients.domain, coefficients.domain.scheme.equation
    roots = layout.zeros(*layout.array_shape("now"))
    for slot, field in enumerate(equation.fields):
        inverse, volumes = coefficients[slot], np.zeros(domain.shape, roots.dtype)
        for level in domain.levels:
            depths, *lateral = (
                axis.lengths(equation.location(field, name)) for name, axis in level.axes.items()
            )
            nodes = slice(level.indices.start, level.indices.stop), *map(slice, level.shape[1:])
            volumes[nodes] = reduce(np.multiply.outer, [depths[nodes[0]], *lateral])
        layout.pack(np.sqrt(volumes / np.where(inverse > 0, inverse, np.inf)), roots[:, slot])
    for ghost in np.setdiff1d(np.arange(layout.shape[0]), domain.slabs):
        roots[layout.slab_starts[ghost] : layout.slab_starts[ghost + 1]] = 0
    return roots


def _random_field(layout: CpuLayout) -> np.ndarray:
    """Return a random wavefield, which is the same however many ranks share the grid."""
    domain, field = layout.domain, layout.zeros(*layout.array_shape("now"))
    random, values = np.random.default_rng(0), np.zeros(domain.shape, field.dtype)
    for slot in range(field.shape[1]):
        for z, level in enumerate(domain.level_at(np.arange(len(values)))):
            slab = random.standard_normal(domain.whole.shape[1:], field.dtype)
            values[z] = domain.held(np.broadcast_to(slab, (len(domain.levels), *slab.shape)))[level]
        layout.pack(values, field[:, slot])
    return field
