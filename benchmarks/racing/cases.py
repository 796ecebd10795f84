"""The problems on which the solvers race: a source in a uniform square or cube."""

from dataclasses import dataclass

import numpy as np
from scipy import special

SPACING, VP, VS, RHO = 10.0, 3000.0, 1800.0, 2000.0
SPONGE = 20
"""The cells that the other solvers add on each side."""


@dataclass(frozen=True)
class Case:
    """A solid takes a force, and gives velocity, along the last axis. A fluid has density 1."""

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
    def frequency(self) -> float:
        return (VP / 12 if self.is_fluid else VS / 16) / SPACING

    @property
    def duration(self) -> float:
        """The wavelet, and then a P wave's way across the model."""
        return 2 * self.delay + self.size * SPACING / VP

    @property
    def delay(self) -> float:
        return 1.2 / self.frequency

    @property
    def source(self) -> np.ndarray:
        """A node in the middle of the top, as are the stations' along two diagonals."""
        return np.array([self.size // 2] * (self.dimensions - 1) + [4])

    @property
    def stations(self) -> np.ndarray:
        along = np.linspace(2, self.size - 3, 32).astype(int)
        return np.column_stack([along] * (self.dimensions - 1) + [0 * along + self.size // 4])

    @property
    def stable_step(self) -> float:
        """99% of the Courant limit of the other solvers' stencils."""
        reach = np.sqrt(6.5016) / 2 if self.is_fluid else 7 / 6
        return 0.99 * SPACING / (VP * reach * np.sqrt(self.dimensions))

    def wavelet(self, times: np.ndarray) -> np.ndarray:
        a = (np.pi * self.frequency * (times - self.delay)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    def error(self, times: np.ndarray, traces: np.ndarray) -> float:
        """Of traces [station, time] against the solution in a full space."""
        interval, count = times[1] - times[0], 8 * len(times)
        omega = 2 * np.pi * np.fft.rfftfreq(count, interval)[1:]
        spectrum = np.fft.rfft(self.wavelet(times[0] + interval * np.arange(count)))[1:]
        exact = np.fft.irfft(np.pad(self._green(omega) * spectrum, ((0, 0), (1, 0))), count)
        exact = exact[:, : len(times)]
        return float(np.linalg.norm(traces - exact) / np.linalg.norm(exact))

    def _green(self, omega: np.ndarray) -> np.ndarray:
        offsets = SPACING * (self.stations - self.source)
        r = np.linalg.norm(offsets, axis=1, keepdims=True)
        along = (offsets[:, -1:] / r) ** 2

        def scalar(k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The scalar solution, and its second derivative along the last axis."""
            if self.dimensions == 2:
                g, slope = -0.25j * special.hankel2(0, k * r), 0.25j * k * special.hankel2(1, k * r)
            else:
                g = np.exp(-1j * k * r) / (4 * np.pi * r)
                slope = -(1j * k + 1 / r) * g
            return g, -(k**2) * g * along + slope / r * (1 - self.dimensions * along)

        (p, p_curvature), (s, s_curvature) = scalar(omega / VP), scalar(omega / VS)
        motion = (s / VS**2 + (s_curvature - p_curvature) / omega**2) / RHO
        return p if self.is_fluid else 1j * omega * motion
