"""The 3-D to 2-D correction of geometrical spreading."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from seistomo._base.errors import InputError
from seistomo.survey.gather import NOISE_BINS, Gather


def point_to_line(
    gather: Gather, velocity: float | None = None, profile: ArrayLike | None = None
) -> Gather:
    """Convert a gather from a point source to what a line source would have given.

    A 2-D simulation has line sources, whose waves spread differently from those of a shot in the
    field. In the far field, each trace is corrected by convolving it with 1 / sqrt(t) and
    multiplying it by sqrt(2 r v), where r is its distance from the source (Forbriger and others,
    2014). The line source has the point source's strength per metre.

    Parameters
    ----------
    gather : Gather
        The recordings of a point source.
    velocity : float, optional
        The phase velocity v in m/s, for the single-velocity transformation. By default the
        direct-wave transformation is used, which takes v = r / t at each sample.
    profile : array_like, shape (n, 2), optional
        Rows of depth and velocity, in SI units, for the reflected-wave transformation. That takes
        r = v t, with v the RMS velocity down to the reflector that gives each sample. One row makes
        it a constant velocity.

    Returns
    -------
    Gather
        A copy with the corrected traces.
    """
    if velocity is not None and not 0 < velocity < np.inf:
        raise InputError(f"`velocity` is {velocity}. Give a positive one in m/s, or None.")
    times = gather.times
    distance = gather.distances[:, None]
    padded = fft.next_fast_len(4 * times.count, real=True)
    damping = 3 / (times.count * times.interval)  # keeps the kernel's long tail from wrapping round
    decay = np.exp(-damping * (times.values - times.start))
    kernel = np.sqrt(np.pi / (damping + 2j * np.pi * fft.rfftfreq(padded, times.interval)))
    spectra = fft.rfft(gather.traces * decay, padded) * kernel
    traces = fft.irfft(spectra, padded)[:, : times.count] / decay
    wave_velocity = velocity or distance / np.maximum(times.values, times.interval)
    spreading = distance * wave_velocity if profile is None else _of_reflections(gather, profile)
    traces = gather.recorded() * traces * np.sqrt(2 * spreading)
    # A gain that changes with time makes the noise level unknown, which is 0.
    noise = gather.noise * distance * (velocity or 0) * (profile is None) / NOISE_BINS[1:]
    return replace(gather, traces=traces, noise=noise)


def _of_reflections(gather: Gather, profile: ArrayLike) -> np.ndarray:
    """Return the integral of the velocity along each sample's ray, as [trace, time].

    In horizontal layers that is v_rms^2 t, at the zero-offset time that normal moveout gives. A
    sample that is earlier than any reflection belongs to a diving wave, for which it is r^2 / t.
    """
    rows = np.array(profile, float, ndmin=2)
    if rows.shape[1:] != (2,) or not (rows[:, 1] > 0).all() or (np.diff(rows[:, 0]) < 0).any():
        raise InputError("`profile` cannot be used. Give rows of ascending depth and of velocity.")
    times = np.maximum(gather.times.values, gather.times.interval)
    depths = np.linspace(0, rows[:, 1].max() * times[-1] / 2, 1000)
    velocities = np.interp(depths, *rows.T)
    vertical = 2 * depths[1] * np.cumsum(1 / velocities)
    mean_squares = 2 * depths[1] * np.cumsum(velocities) / vertical
    found = []
    for distance in gather.distances:
        # Where reflections cross, each time belongs to the deepest.
        arrivals = np.minimum.accumulate(np.sqrt(vertical**2 + distance**2 / mean_squares)[::-1])
        reflected = np.interp(times, arrivals[::-1], mean_squares) * times
        found.append(
            np.where(
                times < arrivals[-1],
                np.minimum(distance**2 / times, mean_squares[-1] * times),
                reflected,
            )
        )
    return np.reshape(found, (-1, len(times)))
