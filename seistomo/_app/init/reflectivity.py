"""The reflectivity method: the exact response of horizontal layers over a half-space.

It includes every surface-wave mode and every body wave, and is thousands of times faster than a
finite-difference simulation. The impedance matrix, which maps displacement to traction, is carried
up from the half-space to the surface. Only decaying exponentials appear, so the recursion is
stable however thick a layer is (Kennett, 1983).
"""

import cmath
import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numba import njit

from _seistomo_kernels.compiling import compiled

Motion = Literal["vertical", "radial", "transverse"]

_Matrix = tuple[complex, complex, complex, complex]
"""A 2 x 2 matrix, row by row. An axis runs over (horizontal, vertical) or over (P, S)."""

_OPAQUE = 5.0
"""The decay of S waves with depth, in nepers, below which the layers no longer matter."""


@dataclass(frozen=True, eq=False)
class Layers:
    """Horizontal viscoelastic layers, of which the last is a half-space."""

    tops: np.ndarray
    """The depth of the top of each layer."""
    vp: np.ndarray
    vs: np.ndarray
    q: float
    """The quality factor of P and S waves, in all layers and at all frequencies."""
    reference_frequency: float
    """The frequency at which `vp` and `vs` hold."""

    @property
    def rho(self) -> np.ndarray:
        """The density of each layer."""
        return density(self.vs)

    def first_arrivals(self, offsets: np.ndarray, velocity: str) -> np.ndarray:
        """Return the time of the first wave between points on the surface, at "vp" or at "vs".

        A layer that is faster than all those above it carries a head wave, which arrives at
        t = x / v + 2 sum(h sqrt(1 / v_i^2 - 1 / v^2)).
        """
        slowness = 1 / getattr(self, velocity)
        refractors = np.flatnonzero(slowness <= np.minimum.accumulate(slowness))
        vertical = np.sqrt(np.maximum(slowness[:-1] ** 2 - slowness[refractors, None] ** 2, 0))
        is_above = np.arange(len(slowness) - 1) < refractors[:, None]
        intercepts = 2 * (vertical * is_above) @ np.diff(self.tops)
        return (offsets[:, None] * slowness[refractors] + intercepts).min(axis=1)

    def response(self, motion: Motion, omegas: np.ndarray, wavenumbers: np.ndarray) -> np.ndarray:
        """Return the surface's displacement under a unit traction.

        The traction is transverse for the transverse motion (SH), and otherwise vertical.
        The result has a value for each pair of an angular frequency and a horizontal wavenumber.
        A frequency of 2 pi f - i sigma gives the response to signals damped by exp(-sigma t).
        Constant Q enters through the complex velocities v (i omega / omega_ref)^(1 / (pi Q)).
        """
        omegas, wavenumbers = np.broadcast_arrays(np.asarray(omegas, complex), wavenumbers)
        layers = np.diff(self.tops), self.vs, self.rho
        reference, exponent = 2 * np.pi * self.reference_frequency, 1 / (np.pi * self.q)
        arguments = *layers, reference, exponent, omegas.ravel(), wavenumbers.ravel()
        if motion == "transverse":
            response = _sh_reflectivity(*arguments)
        else:
            response = _reflectivity(self.vp, *arguments, motion == "vertical")
        return response.reshape(omegas.shape)


def density(vs: np.ndarray) -> np.ndarray:
    """Return the density of soil or rock, as a weak power of vs. Waveforms constrain no more."""
    return 1800 * (vs / 200) ** 0.1


@compiled(nogil=True, fastmath=True)
def _reflectivity(
    vp: np.ndarray,
    thickness: np.ndarray,
    vs: np.ndarray,
    rho: np.ndarray,
    reference_omega: float,
    exponent: float,
    omegas: np.ndarray,
    wavenumbers: np.ndarray,
    is_vertical: bool,
) -> np.ndarray:
    """Return the vertical or the radial response at each pair of a frequency and a wavenumber.

    Let U and T be the displacements and tractions of a layer's downgoing (d) and upgoing (u) waves,
    and E = diag(exp(-nu h)) their decay across it. The impedance Z at its base gives

        R = E (T_u - Z U_u)^-1 (T_d - Z U_d) E,

    which is minus the reflection matrix at its top. There Z = (T_d - T_u R) (U_d - U_u R)^-1.
    """
    response = np.empty(len(omegas), np.complex128)
    nu_s = np.empty(len(vs), np.complex128)
    stiffening = omega_squared = 0j
    for point, k in enumerate(wavenumbers):
        if point == 0 or omegas[point] != omegas[point - 1]:
            stiffening = (1j * omegas[point] / reference_omega) ** (2 * exponent)
            omega_squared = omegas[point] ** 2 / stiffening

        # The first layer that no wave comes back through acts as the half-space.
        half_space, decay = 0, 0.0
        for half_space in range(len(vs)):
            nu_s[half_space] = _square_root(k * k - omega_squared / vs[half_space] ** 2)
            if half_space < len(thickness):
                decay += nu_s[half_space].real * thickness[half_space]
            if decay > _OPAQUE and k * vp[half_space] > omegas[point].real:
                break

        impedance = 0j, 0j, 0j, 0j
        for layer in range(half_space, -1, -1):
            nu_p = _square_root(k * k - omega_squared / vp[layer] ** 2)
            mu = rho[layer] * vs[layer] ** 2 * stiffening
            displacement, traction = _plane_waves(k, nu_p, nu_s[layer], mu)
            if layer < half_space:
                up_displacement, up_traction = _plane_waves(k, -nu_p, -nu_s[layer], mu)
                r = _product(
                    _inverse(_difference(up_traction, _product(impedance, up_displacement))),
                    _difference(traction, _product(impedance, displacement)),
                )
                e_p = cmath.exp(-nu_p * thickness[layer])
                e_s = cmath.exp(-nu_s[layer] * thickness[layer])
                r = r[0] * e_p * e_p, r[1] * e_p * e_s, r[2] * e_p * e_s, r[3] * e_s * e_s
                displacement = _difference(displacement, _product(up_displacement, r))
                traction = _difference(traction, _product(up_traction, r))
            impedance = _product(traction, _inverse(displacement))
        compliance = _inverse(impedance)
        response[point] = -(compliance[3] if is_vertical else compliance[1])
    return response


def _sh_reflectivity(
    thickness: np.ndarray,
    vs: np.ndarray,
    rho: np.ndarray,
    reference_omega: float,
    exponent: float,
    omegas: np.ndarray,
    wavenumbers: np.ndarray,
) -> np.ndarray:
    """Return the transverse response at each pair of a frequency and a wavenumber.

    A layer has the impedance z = mu nu. With t = tanh(nu h), an impedance Z at its base gives
    z (Z + z t) / (z + Z t) at its top.
    """
    stiffening = (1j * omegas / reference_omega) ** (2 * exponent)
    nu = np.sqrt(wavenumbers**2 - omegas**2 / stiffening / vs[:, None] ** 2)
    own = (rho * vs**2)[:, None] * stiffening * nu
    impedance = own[-1]
    for z, t in zip(own[-2::-1], np.tanh(nu[:-1] * thickness[:, None])[::-1], strict=True):
        impedance = z * (impedance + z * t) / (z + impedance * t)
    return 1 / impedance


@njit(inline="always")
def _plane_waves(k: float, nu_p: complex, nu_s: complex, mu: complex) -> tuple[_Matrix, _Matrix]:
    """Return the displacements and the tractions of a plane P and a plane S wave.

    Each has the horizontal wavenumber k, and varies with depth as exp(-nu z).
    """
    off_diagonal = -mu * (k * k + nu_s * nu_s)
    displacement = k + 0j, nu_s, nu_p, k + 0j
    traction = -2 * mu * k * nu_p, off_diagonal, off_diagonal, -2 * mu * k * nu_s
    return displacement, traction


@njit(inline="always")
def _square_root(z: complex) -> complex:
    """Return the root with a positive real part, without `cmath.sqrt`'s special cases."""
    larger = math.sqrt((math.sqrt(z.real**2 + z.imag**2) + abs(z.real)) / 2)
    smaller = z.imag / (2 * larger)
    if z.real >= 0:
        return complex(larger, smaller)
    return complex(abs(smaller), math.copysign(larger, z.imag))


@njit(inline="always")
def _product(m: _Matrix, n: _Matrix) -> _Matrix:
    return (
        m[0] * n[0] + m[1] * n[2],
        m[0] * n[1] + m[1] * n[3],
        m[2] * n[0] + m[3] * n[2],
        m[2] * n[1] + m[3] * n[3],
    )


@njit(inline="always")
def _difference(m: _Matrix, n: _Matrix) -> _Matrix:
    return m[0] - n[0], m[1] - n[1], m[2] - n[2], m[3] - n[3]


@njit(inline="always")
def _inverse(m: _Matrix) -> _Matrix:
    determinant = m[0] * m[3] - m[1] * m[2]
    scale = determinant.conjugate() * (1 / (determinant.real**2 + determinant.imag**2))
    return scale * m[3], -scale * m[1], -scale * m[2], scale * m[0]
