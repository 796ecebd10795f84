"""The stability limit: the largest time step at which no mode of a given medium can grow."""

from dataclasses import replace
from functools import reduce

import numpy as np

from _seistomo_kernels.coefficients import MaterialCoefficients
from _seistomo_kernels.cpu.ghost_exchange import ghost_table
from _seistomo_kernels.cpu.lanczos import lanczos_factor
from _seistomo_kernels.cpu.layout import CpuLayout
from _seistomo_kernels.cpu.propagator import CpuPropagator
from _seistomo_kernels.cpu.tuning import estimated_tiling
from _seistomo_kernels.cpu.zone_table import without_interior
from _seistomo_kernels.ghosts import transfers
from _seistomo_kernels.halos import Halos
from _seistomo_kernels.propagator import Points, Steps
from _seistomo_kernels.scheme import Domain
from _seistomo_kernels.variants import variants

_POWER_ITERATIONS = 8
_PIECE = 1 << 16
"""The values that NumPy takes at a time, so that its temporary arrays stay in cache."""


def stability_factor(coefficients: MaterialCoefficients) -> float:
    """Return the factor by which the inverse masses, dt^2 / rho, can grow and stay stable.

    The medium must not attenuate. One that does is stable if its unrelaxed state is.

    With A the operator that gives dt^2 times the acceleration and G the damping, the discrete
    energy is positive, and so the scheme stable, if the spectral radius of A / 4 + G / 2 is below
    one. For any positive x that radius is at most the largest ratio of (|A| / 4 + |G| / 2) x to x
    (Collatz and Wielandt). The bound is the usual Courant (CFL) limit in a uniform medium, and also
    holds across contrasts in density, where that limit does not. Power iteration tightens it.

    Weights that alternate in sign act on a checkerboard as their magnitudes would. So one step
    from x times a checkerboard gives |G| x as the damping, and (2 - |A| - |G|) x as the wavefield.

    A tilted medium's weights cancel too much for that bound, so its radius is computed instead.
    """
    if coefficients.domain.scheme.tilted:
        return lanczos_factor(coefficients)
    propagator, one_step = _alternating_propagator(coefficients)
    layout, checkerboard = propagator.layout, _checkerboard(coefficients.domain)
    for field in propagator.state[0].swapaxes(0, 1):
        layout.pack(checkerboard, field)

    factor, halos = 0.0, Halos(layout.domain, propagator)
    for _ in range(_POWER_ITERATIONS):
        halos.renew()
        propagator.advance(one_step)
        halos.clear()
        for ghosts in (each.target for each in transfers(layout.domain)):  # These are no unknowns.
            first, end = layout.slab_starts[[ghosts.start, ghosts.stop]]
            propagator.state[1][first:end] = 0
        pieces = [np.array_split(each, each.size // _PIECE + 1) for each in propagator.state]
        ratio = 0.0
        for wavefield, x, damping in zip(*pieces, strict=True):
            damping /= 2
            margin = x - damping
            wavefield[...] = margin / 2 - wavefield / 4  # |A| x / 4
            ratio = max(ratio, float(np.max(wavefield * margin / (margin * margin + 1e-30))))
        ratio = float(layout.domain.ranks.combined(ratio, "max"))
        if factor < 1 / ratio < 1.002 * factor or np.isclose(factor * ratio, 1):
            return 1 / ratio
        factor = max(factor, 1 / ratio)
        # The next x is (factor |A| / 4 + |G| / 2) x, with some of the last x to keep it positive.
        for wavefield, x, damping in zip(*pieces, strict=True):
            wavefield[...] = (factor * wavefield + damping + 0.25 * x) / 1.25
            x[...] = damping[...] = 0
    return factor


def _checkerboard(domain: Domain) -> np.ndarray:
    """Return 1 and -1 on alternate nodes, and 0 beyond the end of a coarse level."""
    signs = reduce(
        np.multiply.outer, [np.resize(np.array([1, -1], np.int8), n) for n in domain.shape]
    )
    values = np.zeros_like(signs)
    for number, level in enumerate(domain.levels):
        nodes = slice(level.indices.start, level.indices.stop), *map(slice, level.shape[1:])
        offset = sum(each.held.start for each in domain.part.windows[number]) if domain.part else 0
        values[nodes] = (-1) ** offset * signs[nodes]
    return values


def _alternating_propagator(coefficients: MaterialCoefficients) -> tuple[CpuPropagator, Steps]:
    """Return a propagator whose weights all alternate in sign, and one step without sources."""
    scheme = coefficients.domain.scheme
    if any(each.min() < 0 for each in (coefficients.packed, *coefficients.surface_slopes)):
        coefficients = _magnitudes(coefficients)
    no_points, layout = Points.none(len(scheme.axes)), CpuLayout(coefficients.domain)
    one_step = replace(estimated_tiling(layout, 1), height=1)
    propagator = CpuPropagator(coefficients, no_points, no_points, None, 1, one_step)
    propagator.ghost_table = ghost_table(layout, alternating=True)
    if scheme.has_centred_operators:  # their interior weights do not alternate, and are compiled in
        propagator.zone_table = without_interior(propagator.zone_table, len(scheme.axes))

    # An interpolation takes the signs of the derivative to which it is added.
    negative_on_main_diagonal = (
        "derivative_half",
        "weak_derivative_half",
        "interpolation_half",
        "interpolation_transpose_half",
        scheme.second_derivative,
    )
    signs = [
        (-1) ** (each.shift + (each.operator in negative_on_main_diagonal))
        for each in variants(scheme).diagonals
    ]
    diagonals = propagator.zone_table.diagonals
    diagonals[...] = abs(diagonals) * np.array(signs)[:, None]
    return propagator, Steps.idle(1, propagator.snapshots(0), scheme.precision)


def _magnitudes(coefficients: MaterialCoefficients) -> MaterialCoefficients:
    """Return a copy with the absolute value of every coefficient and surface slope."""
    medium = (abs(coefficients[slot]) for slot in range(len(coefficients)))
    return MaterialCoefficients(coefficients.domain, medium, map(abs, coefficients.surface_slopes))
