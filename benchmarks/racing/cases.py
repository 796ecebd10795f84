"""The problems on which the solvers are compared: a source in a square or a cube."""

from dataclasses import dataclass

import numpy as np
from scipy import special

SPACING, VP, VS, RHO = 10.0, 3000.0, 1800.0, 2000.0
SPONGE = 20
"""The width in cells of the absorbing layer that the other solvers add on each side."""


@dataclass(frozen=True)
class Case:
    """A uniform model of `size` nodes along each axis, with one source and 32 stations.

    In a solid, the source is a force along the last axis, and the stations record the velocity
    along it. A fluid has a density of 1.
    """

    physics: str
    size: int
    dimensions: int

    def __str__(self) -> str:
        return f"{self.physics} {self.size}^{self.dimensions}"

    @property
    def is_fluid(self) -> bool:
        return self.physics == "acoustic"

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,) * self.dimensions

    @property
    def order(self) -> int:
        return 8 if self.is_fluid else 4

    @property
    def vp(self) -> np.ndarray:
        """The P velocity, at each node or for all of them."""
        return np.array(VP)

    @property
    def frequency(self) -> float:
        return (VP / 12 if self.is_fluid else VS / 16) / SPACING

    @property
    def duration(self) -> float:
        """The wavelet's length plus the traveltime of a P wave across the model, in seconds."""
        return 2 * self.delay + self.size * SPACING / VP

    @property
    def delay(self) -> float:
        return 1.2 / self.frequency

    @property
    def source(self) -> np.ndarray:
        """The indices of the source's node, which is near the middle of the top."""
        return np.array([self.size // 2] * (self.dimensions - 1) + [4])

    @property
    def stations(self) -> np.ndarray:
        """The indices of the stations' nodes, on a horizontal line at a quarter of the depth."""
        along = np.linspace(2, self.size - 3, 32).astype(int)
        return np.column_stack([along] * (self.dimensions - 1) + [0 * along + self.size // 4])

    @property
    def stable_step(self) -> float:
        """The time step at 99% of the Courant limit of the other solvers' stencils."""
        stencil_norm = np.sqrt(6.5016) / 2 if self.is_fluid else 7 / 6
        return 0.99 * SPACING / (VP * stencil_norm * np.sqrt(self.dimensions))

    def wavelet(self, times: np.ndarray) -> np.ndarray:
        """Return the Ricker wavelet at some times."""
        a = (np.pi * self.frequency * (times - self.delay)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    def error(self, times: np.ndarray, traces: np.ndarray) -> float:
        """Return the relative L2 error of traces [station, time] against the analytic solution."""
        interval, count = times[1] - times[0], 8 * len(times)
        omega = 2 * np.pi * np.fft.rfftfreq(count, interval)[1:]
        spectrum = np.fft.rfft(self.wavelet(times[0] + interval * np.arange(count)))[1:]
        exact = np.fft.irfft(np.pad(self._green(omega) * spectrum, ((0, 0), (1, 0))), count)
        exact = exact[:, : len(times)]
        return float(np.linalg.norm(traces - exact) / np.linalg.norm(exact))

    def _green(self, omega: np.ndarray) -> np.ndarray:
        """Return the full-space Green's function, as [station, angular frequency]."""
        offsets = SPACING * (self.stations - self.source)
        r = np.linalg.norm(offsets, axis=1, keepdims=True)
        cosine_squared = (offsets[:, -1:] / r) ** 2

        def scalar(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the scalar Green's function and its second derivative along the last axis."""
            if self.dimensions == 2:
                g, dg_dr = -0.25j * special.hankel2(0, k * r), 0.25j * k * special.hankel2(1, k * r)
            else:
                g = np.exp(-1j * k * r) / (4 * np.pi * r)
                dg_dr = -(1j * k + 1 / r) * g
            return g, -(k**2) * g * cosine_squared + dg_dr / r * (
                1 - self.dimensions * cosine_squared
            )

        (p, p_zz), (s, s_zz) = scalar(omega / VP), scalar(omega / VS)
        motion = (s / VS**2 + (s_zz - p_zz) / omega**2) / RHO
        return p if self.is_fluid else 1j * omega * motion


@dataclass(frozen=True)
class LongCase(Case):
    """A central source of 10 Hz, whose waves cross a random model several times."""

    seconds: float

    @property
    def vp(self) -> np.ndarray:
        return np.random.default_rng(0).uniform(0.9 * VP, VP, self.shape)

    @property
    def frequency(self) -> float:
        return 10.0

    @property
    def duration(self) -> float:
        return self.seconds

    @property
    def source(self) -> np.ndarray:
        return np.full(self.dimensions, self.size // 2)
