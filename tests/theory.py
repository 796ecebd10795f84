"""Exact solutions, written from the textbook formulae and sharing no code with the solver."""

import numpy as np
from scipy import optimize, signal, special


def ricker(t, frequency, delay=0.0):
    """Return the Ricker wavelet (1 - 2a) exp(-a), with a = (pi frequency (t - delay))^2."""
    a = (np.pi * frequency * (t - delay)) ** 2
    return (1 - 2 * a) * np.exp(-a)


def line_source(t, distance, velocity, frequency, delay):
    """Return the solution of u''/c^2 - laplacian(u) = ricker(t) delta(x) in 2-D.

    It is the wavelet's spectrum times the Green's function -i H0(kr) / 4, where H0 is the Hankel
    function of the second kind.
    """
    dt, count = t[1] - t[0], 32 * len(t)
    omega = 2 * np.pi * np.fft.rfftfreq(count, dt)[1:]
    green = np.r_[0, -0.25j * special.hankel2(0, omega * distance / velocity)]
    spectrum = np.fft.rfft(ricker(t[0] + dt * np.arange(count), frequency, delay))
    return np.fft.irfft(green * spectrum, count)[: len(t)]


def rayleigh_velocity(vp, vs):
    """Return the Rayleigh-wave velocity of a half-space, the root of the secular equation."""

    def secular(c):
        return (2 - (c / vs) ** 2) ** 2 - 4 * np.sqrt((1 - (c / vp) ** 2) * (1 - (c / vs) ** 2))

    return optimize.brentq(secular, 0.5 * vs, vs)


def lamb(t, offsets, depth, vp, vs, rho, frequency, delay):
    """Return the downward displacement [offset, time] in Lamb's problem in 2-D.

    The source is a unit downward line force on the surface of a half-space. Lamb's integral over
    wavenumber is taken at a complex frequency, which moves its poles off the real axis.
    """
    dt, count = t[1] - t[0], 2 * len(t)
    damping = 6 / (count * dt)
    decay = np.exp(-damping * dt * np.arange(count))
    omega = 2 * np.pi * np.fft.rfftfreq(count, dt)
    in_band = omega < 8 * np.pi * frequency
    ks, kp = ((omega[in_band, None] - 1j * damping) / velocity for velocity in (vs, vp))
    dk = np.pi / (vp * count * dt)
    cutoff = 30 * np.pi * frequency / vs
    k = np.arange(dk / 2, 2.5 * cutoff, dk)
    a, b = np.sqrt(k**2 - kp**2), np.sqrt(k**2 - ks**2)  # the decay of P and S with depth
    q = 2 * k**2 - ks**2
    motion = (
        a * (q * np.exp(-a * depth) - 2 * k**2 * np.exp(-b * depth)) / (q**2 - 4 * k**2 * a * b)
    )
    green = np.zeros((len(offsets), len(omega)), complex)
    green[:, in_band] = (
        np.cos(np.outer(offsets, k))
        * np.exp(-((k / cutoff) ** 8))
        @ motion.T
        * dk
        / (np.pi * rho * vs**2)
    )
    spectrum = np.fft.rfft(ricker(t[0] + dt * np.arange(count), frequency, delay) * decay)
    return (np.fft.irfft(green * spectrum, count) / decay)[:, : len(t)]


def stokes(t, offset, force, vp, vs, rho, frequency, delay):
    """Return Stokes's displacement [axis, time] at an offset from a point force in a full space.

    It is the sum of the near-field term and the far-field P and S waves, for a Ricker wavelet.
    """
    r = np.linalg.norm(offset)
    radial = np.outer(offset, offset) / r**2 @ force
    nodes, weights = np.polynomial.legendre.leggauss(60)
    half = (r / vs - r / vp) / 2
    lags = r / vp + half * (nodes + 1)
    near = ricker(t[:, None] - lags, frequency, delay) @ (lags * weights * half)
    p, s = (ricker(t - r / velocity, frequency, delay) / (velocity**2 * r) for velocity in (vp, vs))
    return (
        np.outer(3 * radial - force, near / r**3)
        + np.outer(radial, p)
        + np.outer(force - radial, s)
    ) / (4 * np.pi * rho)


def constant_q(velocity, q, frequencies, reference):
    """Return Kjartansson's complex velocity for constant Q, with the convention exp(+i w t).

    Its phase velocity at the frequency `reference` is `velocity`.
    """
    gamma = np.arctan(1 / q) / np.pi
    return velocity * np.cos(np.pi * gamma / 2) * (1j * frequencies / reference) ** gamma


def _helmholtz(k, r, dimensions):
    """Return the Helmholtz Green's function and its first two derivatives by distance."""
    if dimensions == 2:
        return [-0.25j * k**n * special.h2vp(0, k * r, n) for n in range(3)]
    g = np.exp(-1j * k * r) / (4 * np.pi * r)
    rate = -1j * k - 1 / r
    return g, g * rate, g * (rate**2 + 1 / r**2)


def full_space(t, offset, velocities, rho, frequency, delay, force=None):
    """Return the wavefield [axis, time] of a Ricker source in a 2-D or 3-D full space.

    It is the pressure in a fluid or, if a `force` is given, the displacement in a solid. The
    function `velocities` returns vp, and for a solid vs, at any frequencies. They may be complex.
    """
    count, r = 16 * len(t), np.linalg.norm(offset)
    frequencies = np.fft.rfftfreq(count, t[1] - t[0])[1:]
    omega = 2 * np.pi * frequencies
    spectrum = np.fft.rfft(ricker(t, frequency, delay), count)
    ks = [omega / velocity for velocity in velocities(frequencies)]
    waves = [np.array(_helmholtz(k, r, len(offset))) for k in ks]
    green = rho * waves[0][:1]
    if force is not None:
        radial = np.outer(offset, offset) / r**2 @ force
        _, first, second = waves[1] - waves[0]  # the derivatives by distance
        green = np.outer(force, ks[1] ** 2 * waves[1][0] + first / r)
        green = (green + np.outer(radial, second - first / r)) / (rho * omega**2)
    return np.fft.irfft(np.pad(green, ((0, 0), (1, 0))) * spectrum, count)[:, : len(t)]


def sea_floor(t, offsets, source, heights, water, rock, frequency, delay):
    """Return the pressure [offset, time] in water above a flat fluid-solid interface.

    The source is a line explosion of unit moment at the height `source`, and the receivers are at
    `heights`. The field is the direct wave plus an integral over the plane waves that the sea floor
    reflects. `water` is (vp, rho), and `rock` is (vp, vs, rho).
    """
    dt, count = t[1] - t[0], 2 * len(t)
    damping = 6 / (count * dt)
    decay = np.exp(-damping * dt * np.arange(count))
    omega = 2 * np.pi * np.fft.rfftfreq(count, dt)
    in_band = omega < 8 * np.pi * frequency
    kw, kp, ks = ((omega[in_band, None] - 1j * damping) / c for c in (water[0], *rock[:2]))
    dk = np.pi / (2 * rock[0] * count * dt)
    k = np.arange(dk / 2, 24 * np.pi * frequency / min(water[0], rock[1]), dk)
    w, a, b = (np.sqrt(k**2 - each**2) for each in (kw, kp, ks))
    stiffness = rock[2] * w * ((2 * k**2 - ks**2) ** 2 - 4 * k**2 * a * b)
    reflection = (stiffness - water[1] * a * ks**4) / (stiffness + water[1] * a * ks**4)
    green = np.zeros((len(offsets), len(omega)), complex)
    for row, x, z in zip(green, offsets, heights, strict=True):
        reflected = reflection * np.exp(-w * (source + z)) / w @ np.cos(k * x) * dk / (2 * np.pi)
        direct = -0.25j * special.hankel2(0, kw[:, 0] * np.hypot(x, source - z))
        row[in_band] = -(kw[:, 0] ** 2) * (direct + reflected)
    spectrum = np.fft.rfft(ricker(t[0] + dt * np.arange(count), frequency, delay) * decay)
    return (np.fft.irfft(green * spectrum, count) / decay)[:, : len(t)]


def layered_lamb(t, offsets, layers, frequency, delay):
    """Return the downward velocity [offset, time] on layered ground, for a downward line force.

    `layers` has rows of (thickness, vp, vs, rho), of which the last is the half-space. The
    stiffness matrices of the layers (Kausel and Roesset, 1981) are summed over wavenumbers, at
    complex frequencies that keep the poles off the path.
    """
    count, interval = 2 * len(t), t[1] - t[0]
    decay = 5 / (count * interval)
    times, frequencies = interval * np.arange(count), np.fft.rfftfreq(count, interval)
    spectrum = np.fft.rfft(ricker(times, frequency, delay) * np.exp(-decay * times))
    _, fastest, _, _ = np.max(layers, axis=0)
    step = 2 * np.pi / (1.1 * fastest * t[-1] + max(offsets))
    largest = 2 * np.pi * 8 * frequency / np.min(layers, axis=0)[2] + 30 / min(offsets)
    k = np.arange(step / 2, largest, step)
    taper = np.cos(np.pi / 2 * np.clip(2 * k / largest - 1, 0, 1)) ** 2
    result = np.zeros((len(offsets), len(frequencies)), complex)
    for n in np.flatnonzero(frequencies < 3.3 * frequency):
        omega = 2 * np.pi * frequencies[n] - 1j * decay
        stiffness = _layer_stiffness(k, omega, *layers[-1][1:])
        for thickness, *material in layers[-2::-1]:
            own = _layer_stiffness(k, omega, *material, thickness)
            below = np.linalg.solve(own[:, 2:, 2:] + stiffness, own[:, 2:, :2])
            stiffness = own[:, :2, :2] - own[:, :2, 2:] @ below
        compliance = np.linalg.inv(stiffness)[:, 1, 1]
        summed = np.cos(np.outer(offsets, k)) @ (compliance * taper) * step / np.pi
        result[:, n] = 1j * omega * spectrum[n] * summed
    return (np.fft.irfft(result, count) * np.exp(decay * times))[:, : len(t)]


def _layer_stiffness(k, omega, vp, vs, rho, thickness=None):
    """Return the forces on a layer's faces for their displacements, as [k, (x, z) of each face]."""
    mu, displacements, forces = rho * vs**2, [], []
    for sign in (1, -1) if thickness else (1,):  # the waves that decay downward, and upward
        p, s = (np.sqrt(k**2 - (omega / each) ** 2) for each in (vp, vs))
        for rate, (x, z) in ((p, (1j * k, -sign * p)), (s, (sign * s, 1j * k))):
            d_dz = -sign * rate
            normal = (rho * vp**2 - 2 * mu) * (1j * k * x + d_dz * z) + 2 * mu * d_dz * z
            traction = mu * (d_dz * x + 1j * k * z), normal
            top, bottom = (1, np.exp(-rate * (thickness or 0)))[::sign]
            faces = [(top, -1), (bottom, 1)][: 2 if thickness else 1]
            displacements.append([size * each for size, _ in faces for each in (x, z)])
            forces.append([out * size * each for size, out in faces for each in traction])
    return np.transpose(forces) @ np.linalg.inv(np.transpose(displacements))


def plane_wave_sum(t, offsets, christoffel, excitation, frequency, delay, cell, count):
    """Return the field [station, component, time] of a Ricker source in a homogeneous plane.

    The field obeys u'' + christoffel(kx, kz) u = excitation ricker(t) delta(x). Each wavenumber
    of a periodic grid is a set of oscillators, which are solved by their eigenvectors.
    """
    k = 2 * np.pi * np.fft.fftfreq(count, cell)
    kx, kz = (each.ravel() for each in np.meshgrid(k, k))
    squares, vectors = np.linalg.eig(np.moveaxis(christoffel(kx, kz), -1, 0))
    strengths = (vectors * (np.linalg.inv(vectors) @ excitation)[:, None]).real
    taper = np.exp(-((np.hypot(kx, kz) * cell / 2.6) ** 16)) / (count * cell) ** 2
    omega = np.linspace(0, np.sqrt(squares.real.max()) + 1, 8000)
    impulse = t * np.sinc(np.outer(omega, t) / np.pi)
    response = signal.fftconvolve(impulse, ricker(t, frequency, delay)[None], axes=1)[:, : len(t)]
    left, fraction = np.divmod(np.sqrt(squares.real.clip(0)).ravel() / omega[1], 1)
    traces = np.zeros((len(offsets), len(excitation), len(omega)))
    for station, (x, z) in zip(traces, offsets, strict=True):
        for component, row in enumerate(station):
            weights = (strengths[:, component] * (taper * np.cos(kx * x + kz * z))[:, None]).ravel()
            np.add.at(row, left.astype(int), weights * (1 - fraction))
            np.add.at(row, left.astype(int) + 1, weights * fraction)
    return traces @ response * (t[1] - t[0])
