"""The modes of horizontal layers, counted and found by the dynamic stiffness method.

At an angular frequency w and a wavenumber k, each layer has an exact, real and symmetric
stiffness matrix, which gives the tractions on its faces from their displacements (Kausel and
Roesset, 1981). A mode is a zero of the determinant of the assembled matrix K. The entries hold
tanh(nu h) and never exp(nu h), so no layer is too thick and no frequency too high.

The number of modes of wavenumber k with a frequency below w is the number of negative
eigenvalues of K, plus the number of such modes that the layers have with their faces clamped
(Wittrick and Williams, 1971). A clamped layer has none while its vertical S-wave phase is below
pi, so thicker layers are divided. Gaussian elimination from the half-space upward then gives the
count, from the signs of its pivots. Each mode is bracketed by that count, so none is missed,
however close two of them come.

Every function takes `layers` as an array [layer, (thickness, vp, vs, rho)], from the top down.
The last row is the half-space, and any rows of water (vs = 0) come first.
"""

import math

import numpy as np

from _seistomo_kernels.compiling import compiled

_Symmetric = tuple[float, float, float]
"""The xx, xz and zz entries of a symmetric 2 by 2 matrix."""

_LARGEST_PHASE = 0.9 * math.pi
"""The vertical phase across a sublayer stays below this, clear of the stiffness's pole at pi."""

_BRACKET_RATIO = 1.1
"""The factor by which the trial velocity rises until the count shows that it has passed a mode."""

_TOLERANCE = 1e-11
"""The relative width of the bracket at which a root is accepted."""

_TINY = 1e-100
"""Stands for a pivot that is exactly zero."""


@compiled(nogil=True)
def modal_velocities(
    layers: np.ndarray, frequencies: np.ndarray, modes: np.ndarray, love: bool
) -> np.ndarray:
    """Return phase velocities [mode, frequency], with NaN where a mode is not trapped.

    Here `layers` has a first axis over `frequencies`, as attenuation makes velocities dispersive.
    """
    velocities = np.empty((len(modes), len(frequencies)))
    for row, column in np.ndindex(velocities.shape):
        omega = 2 * math.pi * frequencies[column]
        velocities[row, column] = _find_mode(layers[column], omega, modes[row], love)
    return velocities


@compiled()
def _find_mode(layers: np.ndarray, omega: float, mode: int, love: bool) -> float:
    """Return the phase velocity at which the count of slower modes first exceeds `mode`."""
    cut_off = layers[-1, 2] * (1 - _TOLERANCE)
    low = cut_off
    for layer in range(len(layers)):
        low = min(low, layers[layer, 2] or layers[layer, 1])
    count, log_low = _count_modes(layers, omega, low, love)
    high, log_high = low, log_low
    while count > mode:
        high, log_high = low, log_low
        low /= _BRACKET_RATIO
        count, log_low = _count_modes(layers, omega, low, love)
    if high == low:
        while count <= mode:
            if high == cut_off:
                return math.nan
            low, log_low = high, log_high
            high = min(high * _BRACKET_RATIO, cut_off)
            count, log_high = _count_modes(layers, omega, high, love)

    # False position on |det K| proposes each trial, and the count decides which end it replaces.
    # An end that is kept again and again has its weight cut, as in the Illinois method.
    repeats = 0
    while high - low > _TOLERANCE * high:
        fraction = 0.5 * (1 + math.tanh(0.5 * (log_low - log_high)))
        if abs(repeats) > 3 or math.isnan(fraction):
            fraction = 0.5
        margin = 0.4 * _TOLERANCE * high
        trial = min(max(low + fraction * (high - low), low + margin), high - margin)
        count, log_trial = _count_modes(layers, omega, trial, love)
        if count > mode:
            high, log_high = trial, log_trial
            repeats = max(repeats, 0) + 1
            log_low -= (repeats - 1) * math.log(2)
        else:
            low, log_low = trial, log_trial
            repeats = min(repeats, 0) - 1
            log_high += (repeats + 1) * math.log(2)
    return 0.5 * (low + high)


@compiled()
def _count_modes(
    layers: np.ndarray, omega: float, velocity: float, love: bool
) -> tuple[int, float]:
    """Return the number of modes slower than `velocity`, and log |det K|."""
    if love:
        return _count_love_modes(layers, omega, omega / velocity)
    return _count_rayleigh_modes(layers, omega, omega / velocity)


@compiled()
def _count_love_modes(layers: np.ndarray, omega: float, k: float) -> tuple[int, float]:
    """Return the Wittrick-Williams count of SH modes, and log |det K|. Water carries none."""
    _, _, vs, rho = layers[-1]
    impedance = rho * vs**2 * math.sqrt(k**2 - (omega / vs) ** 2)
    count, log_determinant = 0, 0.0
    for layer in range(len(layers) - 2, -1, -1):
        thickness, _, vs, rho = layers[layer]
        if vs == 0:
            break
        nu2 = k**2 - (omega / vs) ** 2
        parts = _sublayer_count(nu2, thickness)
        tangent = _tangent(nu2, 0.5 * thickness / parts)
        even = rho * vs**2 * nu2 * tangent
        odd = rho * vs**2 / tangent
        face, coupling = 0.5 * (even + odd), 0.5 * (even - odd)
        for _part in range(parts):
            pivot = (face + impedance) or _TINY
            count += pivot < 0
            log_determinant += math.log(abs(pivot))
            impedance = face - coupling**2 / pivot
    return count + (impedance < 0), log_determinant + math.log(abs(impedance or _TINY))


@compiled()
def _count_rayleigh_modes(layers: np.ndarray, omega: float, k: float) -> tuple[int, float]:
    """Return the Wittrick-Williams count of P-SV modes, and log |det K|."""
    _, vp, vs, rho = layers[-1]
    xx, xz, zz = _half_space_stiffness(vp, vs, rho, omega, k)
    count, log_determinant = 0, 0.0
    water_layers = 0
    for layer in range(len(layers) - 2, -1, -1):
        thickness, vp, vs, rho = layers[layer]
        if vs == 0:
            water_layers = layer + 1
            break
        parts = _sublayer_count(k**2 - (omega / vs) ** 2, thickness)
        face, coupling = _layer_stiffness(thickness / parts, vp, vs, rho, omega, k)
        for _part in range(parts):
            pivot = face[0] + xx, face[1] + xz, face[2] + zz
            negatives, determinant = _inertia(pivot)
            count += negatives
            log_determinant += math.log(abs(determinant))
            # The Schur complement is the impedance at the top face. That face is the mirror
            # image of the bottom one, which changes the sign of xz.
            relief = _inverse_between(coupling, pivot, determinant)
            xx, xz, zz = face[0] - relief[0], relief[1] - face[1], face[2] - relief[2]

    water_modes, pressure, displacement = _water_column(layers[:water_layers], omega, k)
    negatives, determinant = _inertia((xx, xz, zz - pressure / displacement))
    log_determinant += math.log(abs(determinant * displacement))
    return count + negatives + water_modes, log_determinant


@compiled()
def _half_space_stiffness(vp: float, vs: float, rho: float, omega: float, k: float) -> _Symmetric:
    """Return the P-SV stiffness of a half-space in which both waves decay with depth."""
    nu_p = math.sqrt(k**2 - (omega / vp) ** 2)
    nu_s = math.sqrt(k**2 - (omega / vs) ** 2)
    inertia = rho * omega**2 / (k**2 - nu_p * nu_s)
    return nu_p * inertia, k * (inertia - 2 * rho * vs**2), nu_s * inertia


@compiled()
def _layer_stiffness(
    thickness: float, vp: float, vs: float, rho: float, omega: float, k: float
) -> tuple[_Symmetric, _Symmetric]:
    """Return the P-SV stiffness of a layer's bottom face, and its coupling to the mirrored top.

    They are half the sum and half the difference of the stiffnesses for motion that is even and
    odd about the mid-plane, whose denominators are the Rayleigh-Lamb functions of a clamped plate.
    """
    nu2_p = k**2 - (omega / vp) ** 2
    nu2_s = k**2 - (omega / vs) ** 2
    tangent_p = _tangent(nu2_p, 0.5 * thickness)
    tangent_s = _tangent(nu2_s, 0.5 * thickness)
    even = 0.5 * rho * omega**2 / (k**2 * tangent_s - nu2_p * tangent_p)
    odd = 0.5 * rho * omega**2 / (k**2 * tangent_p - nu2_s * tangent_s)
    even_xx = even * nu2_p * tangent_p * tangent_s
    odd_zz = odd * nu2_s * tangent_p * tangent_s
    even_xz = k * (rho * vs**2 - even * tangent_s)
    odd_xz = k * (rho * vs**2 - odd * tangent_p)
    face = even_xx + odd, even_xz + odd_xz, even + odd_zz
    coupling = even_xx - odd, even_xz - odd_xz, even - odd_zz
    return face, coupling


@compiled()
def _water_column(layers: np.ndarray, omega: float, k: float) -> tuple[int, float, float]:
    """Return the water's count of modes over a rigid floor, and its pressure and motion there.

    The pressure p and the vertical displacement u obey p' = rho w^2 u and
    u' = nu^2 p / (rho w^2), with p = 0 at the surface. By Sturm's theorem the count is the number
    of zeros of p, and one more if p and u end with opposite signs.
    """
    count, pressure, displacement = 0, 0.0, 1.0
    for layer in range(len(layers)):
        thickness, vp, _, rho = layers[layer]
        nu2 = k**2 - (omega / vp) ** 2
        # Each step is divided by cos(|nu| h), which is positive in sublayers half as thick.
        parts = _sublayer_count(nu2, 2 * thickness)
        tangent = _tangent(nu2, thickness / parts)
        for _part in range(parts):
            above = pressure
            pressure += rho * omega**2 * tangent * displacement
            displacement += nu2 * tangent * above / (rho * omega**2)
            count += (above < 0) != (pressure < 0)
            norm = math.hypot(displacement, k * pressure / (rho * omega**2))
            pressure, displacement = pressure / norm, displacement / norm
    return count + (pressure * displacement < 0), pressure, displacement or _TINY


@compiled()
def _sublayer_count(nu2: float, thickness: float) -> int:
    """Return the number of equal parts that keeps the vertical phase of each below the limit."""
    return 1 if nu2 >= 0 else 1 + int(math.sqrt(-nu2) * thickness / _LARGEST_PHASE)


@compiled()
def _tangent(nu2: float, distance: float) -> float:
    """Return tanh(nu d) / nu from nu^2, which is negative where the wave propagates vertically."""
    nu = math.sqrt(abs(nu2))
    if nu == 0:
        return distance
    return (math.tanh(nu * distance) if nu2 > 0 else math.tan(nu * distance)) / nu


@compiled()
def _inertia(matrix: _Symmetric) -> tuple[int, float]:
    """Return the number of negative eigenvalues of a matrix, and its determinant."""
    xx, xz, zz = matrix
    determinant = (xx * zz - xz**2) or _TINY
    if determinant < 0:
        return 1, determinant
    return (2 if xx + zz < 0 else 0), determinant


@compiled()
def _inverse_between(outer: _Symmetric, inner: _Symmetric, determinant: float) -> _Symmetric:
    """Return outer inner^-1 outer, given the determinant of `inner`."""
    a, b, c = outer
    xx, xz, zz = inner[2] / determinant, -inner[1] / determinant, inner[0] / determinant
    return (
        a * a * xx + 2 * a * b * xz + b * b * zz,
        a * b * xx + (a * c + b * b) * xz + b * c * zz,
        b * b * xx + 2 * b * c * xz + c * c * zz,
    )
