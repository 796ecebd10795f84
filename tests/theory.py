"""Exact solutions, written from the textbook formulae and sharing no code with the solver."""

import numpy as np
from scipy import optimize, special


def ricker(t, frequency, delay=0.0):
    a = (np.pi * frequency * (t - delay)) ** 2
    return (1 - 2 * a) * np.exp(-a)


def line_source(t, distance, speed, frequency, delay):
    """u''/c^2 - laplacian(u) = ricker(t) delta(x), in 2-D: the spectrum times -i H0(kr) / 4."""
    dt, count = t[1] - t[0], 32 * len(t)
    omega = 2 * np.pi * np.fft.rfftfreq(count, dt)[1:]
    green = np.r_[0, -0.25j * special.hankel2(0, omega * distance / speed)]
    spectrum = np.fft.rfft(ricker(t[0] + dt * np.arange(count), frequency, delay))
    return np.fft.irfft(green * spectrum, count)[: len(t)]


def rayleigh_speed(vp, vs):
    def secular(c):
        return (2 - (c / vs) ** 2) ** 2 - 4 * np.sqrt((1 - (c / vp) ** 2) * (1 - (c / vs) ** 2))

    return optimize.brentq(secular, 0.5 * vs, vs)


def lamb(t, offsets, depth, vp, vs, rho, frequency, delay):
    """Downward motion [offset, time] from a unit downward line force on a half-space.

    Lamb's integral over wavenumber, at a complex frequency that moves its poles off the axis.
    """
    dt, count = t[1] - t[0], 2 * len(t)
    damping = 6 / (count * dt)
    fading = np.exp(-damping * dt * np.arange(count))
    omega = 2 * np.pi * np.fft.rfftfreq(count, dt)
    used = omega < 8 * np.pi * frequency
    ks, kp = ((omega[used, None] - 1j * damping) / speed for speed in (vs, vp))
    dk, top = np.pi / (vp * count * dt), 30 * np.pi * frequency / vs
    k = np.arange(dk / 2, 2.5 * top, dk)
    a, b, q = np.sqrt(k**2 - kp**2), np.sqrt(k**2 - ks**2), 2 * k**2 - ks**2
    motion = (
        a * (q * np.exp(-a * depth) - 2 * k**2 * np.exp(-b * depth)) / (q**2 - 4 * k**2 * a * b)
    )
    green = np.zeros((len(offsets), len(omega)), complex)
    green[:, used] = (
        np.cos(np.outer(offsets, k))
        * np.exp(-((k / top) ** 8))
        @ motion.T
        * dk
        / (np.pi * rho * vs**2)
    )
    spectrum = np.fft.rfft(ricker(t[0] + dt * np.arange(count), frequency, delay) * fading)
    return (np.fft.irfft(green * spectrum, count) / fading)[:, : len(t)]


def stokes(t, offset, force, vp, vs, rho, frequency, delay):
    """Motion [axis, time] at an offset from a Ricker point force, in a full space."""
    r = np.linalg.norm(offset)
    along = np.outer(offset, offset) / r**2 @ force
    nodes, weights = np.polynomial.legendre.leggauss(60)
    half = (r / vs - r / vp) / 2
    lags = r / vp + half * (nodes + 1)
    near = ricker(t[:, None] - lags, frequency, delay) @ (lags * weights * half)
    p, s = (ricker(t - r / speed, frequency, delay) / (speed**2 * r) for speed in (vp, vs))
    return (
        np.outer(3 * along - force, near / r**3) + np.outer(along, p) + np.outer(force - along, s)
    ) / (4 * np.pi * rho)
