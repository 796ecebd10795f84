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


def constant_q(speed, q, frequencies, reference):
    """Kjartansson's complex speed, for exp(+i w t). Its phase speed at `reference` is `speed`."""
    gamma = np.arctan(1 / q) / np.pi
    return speed * np.cos(np.pi * gamma / 2) * (1j * frequencies / reference) ** gamma


def _helmholtz(k, r, dimensions):
    """The Green's function, and its first two derivatives by distance."""
    if dimensions == 2:
        return [-0.25j * k**n * special.h2vp(0, k * r, n) for n in range(3)]
    g, rate = np.exp(-1j * k * r) / (4 * np.pi * r), -1j * k - 1 / r
    return g, g * rate, g * (rate**2 + 1 / r**2)


def full_space(t, offset, speeds, rho, frequency, delay, force=None):
    """From a Ricker source in 2-D or 3-D: a fluid's pressure, or a solid's motion [axis, time].

    `speeds` gives vp, and for a solid vs, at any frequencies.
    """
    count, r = 16 * len(t), np.linalg.norm(offset)
    frequencies = np.fft.rfftfreq(count, t[1] - t[0])[1:]
    omega, spectrum = 2 * np.pi * frequencies, np.fft.rfft(ricker(t, frequency, delay), count)
    ks = [omega / speed for speed in speeds(frequencies)]
    waves = [np.array(_helmholtz(k, r, len(offset))) for k in ks]
    green = rho * waves[0][:1]
    if force is not None:
        along, (_, slope, curvature) = np.outer(offset, offset) / r**2 @ force, waves[1] - waves[0]
        green = np.outer(force, ks[1] ** 2 * waves[1][0] + slope / r)
        green = (green + np.outer(along, curvature - slope / r)) / (rho * omega**2)
    return np.fft.irfft(np.pad(green, ((0, 0), (1, 0))) * spectrum, count)[:, : len(t)]


def sea_floor(t, offsets, source, heights, water, rock, frequency, delay):
    """Pressure [offset, time] at heights over a solid, from a line source of unit moment.

    The direct wave, and plane waves that the floor reflects. `water` is vp and rho, and `rock` vp,
    vs and rho.
    """
    dt, count = t[1] - t[0], 2 * len(t)
    damping = 6 / (count * dt)
    fading = np.exp(-damping * dt * np.arange(count))
    omega = 2 * np.pi * np.fft.rfftfreq(count, dt)
    used = omega < 8 * np.pi * frequency
    kw, kp, ks = ((omega[used, None] - 1j * damping) / c for c in (water[0], *rock[:2]))
    dk = np.pi / (2 * rock[0] * count * dt)
    k = np.arange(dk / 2, 24 * np.pi * frequency / min(water[0], rock[1]), dk)
    w, a, b = (np.sqrt(k**2 - each**2) for each in (kw, kp, ks))
    stiffness = rock[2] * w * ((2 * k**2 - ks**2) ** 2 - 4 * k**2 * a * b)
    reflection = (stiffness - water[1] * a * ks**4) / (stiffness + water[1] * a * ks**4)
    green = np.zeros((len(offsets), len(omega)), complex)
    for row, x, z in zip(green, offsets, heights, strict=True):
        reflected = reflection * np.exp(-w * (source + z)) / w @ np.cos(k * x) * dk / (2 * np.pi)
        direct = -0.25j * special.hankel2(0, kw[:, 0] * np.hypot(x, source - z))
        row[used] = -(kw[:, 0] ** 2) * (direct + reflected)
    spectrum = np.fft.rfft(ricker(t[0] + dt * np.arange(count), frequency, delay) * fading)
    return (np.fft.irfft(green * spectrum, count) / fading)[:, : len(t)]
