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
