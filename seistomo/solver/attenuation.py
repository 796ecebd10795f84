"""Constant-Q attenuation (Kjartansson, 1979), approximated by three standard linear solids.

If a modulus has the complex value a + i b at the centre of the band, then at the frequency f it is

    a + b (unrelaxed - sum_k weight_k / (1 + i f / f_k)),

where f_k is the relaxation frequency of mechanism k. All cells share the mechanisms, so the memory
variables can be those of the displacement (Petersson and Sjogreen, 2012), which take half as much
storage as those of the stress. The kernels step them in memory_variables.py.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import optimize

from _seistomo_kernels.memory_variables import RelaxationMechanisms
from seistomo._base.autodiff import Variable
from seistomo.model.model import LEAST_Q
from seistomo.physics.base import QUALITIES

_TYPICAL_Q = 15.0
"""The Q whose velocity dispersion is fitted. Where Q is higher, any error matters less."""


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The relaxation mechanisms that make Q constant over a band of frequencies."""

    centre: float
    """The band's central frequency in Hz, at which the complex moduli are computed."""
    frequencies: np.ndarray
    """The relaxation frequency of each mechanism in Hz, in ascending order."""
    weights: np.ndarray
    unrelaxed: float
    """A modulus's rise from the centre to infinite frequency, in units of its imaginary part."""

    @classmethod
    @lru_cache(maxsize=32)
    def fit(cls, low: float, centre: float, high: float, compliance: bool) -> Relaxation:
        """Fit the mechanisms to the constant-Q power law between two frequencies in Hz.

        A modulus rises with frequency, and a `compliance` falls. The weights come from non-negative
        least squares, inside a search over the relaxation frequencies.
        """
        frequencies = np.geomspace(low, high, 24)
        power = (-2 if compliance else 2) * np.arctan(1 / _TYPICAL_Q) / np.pi
        law = -((1j * frequencies / centre) ** power) / np.sin(np.pi * power / 2)
        row_weights = np.tile(1 / (1 + np.log2(frequencies / centre) ** 2), 2)
        target = np.r_[law.real + 1 / np.tan(np.pi * power / 2), law.imag] * row_weights

        def solve(log_frequencies: np.ndarray) -> tuple[np.ndarray, float]:
            mechanisms = 1 / (1 + 1j * frequencies[:, None] / np.exp(log_frequencies))
            columns = np.c_[mechanisms, -np.ones(len(mechanisms))]
            return optimize.nnls(np.r_[columns.real, columns.imag] * row_weights[:, None], target)

        start, bounds = np.log([low, centre, high]), [np.log([low / 2, 2 * high])] * 3
        best = optimize.minimize(lambda x: solve(x)[1], start, method="L-BFGS-B", bounds=bounds).x
        *weights, unrelaxed = solve(np.sort(best))[0]
        return cls(centre, np.exp(np.sort(best)), np.array(weights), unrelaxed)

    def response(self, frequency: float) -> complex:
        """Return the sum over the mechanisms of weight_k / (1 + i f / f_k)."""
        return complex(self.weights @ (1 / (1 + 1j * frequency / self.frequencies)))

    def discretised(self, time_step: float) -> tuple[float, RelaxationMechanisms]:
        """Integrate the memory variables' equations over one step by the trapezoidal rule.

        Return what remains of `unrelaxed` after the relaxation within a step, and the decay and the
        coupling of each mechanism.
        """
        half = np.pi * self.frequencies * time_step
        decay, instantaneous = (1 - half) / (1 + half), self.weights * half / (1 + half)
        # The rule responds as at a slightly higher frequency, which must not shift the velocity.
        warped = self.centre / np.sqrt(1 - (np.pi * self.centre * time_step) ** 2)
        correction = (self.response(warped) - self.response(self.centre)).real
        mechanisms = np.transpose([decay, (1 + decay) * instantaneous]).tolist()
        return self.unrelaxed + correction - instantaneous.sum(), mechanisms


def complex_velocities(parameters: Mapping[str, Variable], ratio: float) -> dict[str, Variable]:
    """Replace each velocity and its Q by a complex velocity, at `ratio` times their frequency.

    With gamma = arctan(1 / Q) / pi, that is v ratio^gamma (1 + exp(i pi gamma)) / 2.
    """
    result = {name: each for name, each in parameters.items() if name not in QUALITIES.values()}
    for velocity in set(QUALITIES) & set(result):
        quality = parameters[QUALITIES[velocity]]
        q = np.where(quality.value > 0, quality.value, LEAST_Q)  # Water has no qs.
        by_q = -1 / (np.pi * (1 + q**2))
        gamma = quality.elementwise(np.arctan(1 / q) / np.pi, by_q, 2 * np.pi * q * by_q**2)
        result[velocity] *= (
            (gamma * np.log(ratio)).exp() * ((gamma * np.array(1j * np.pi)).exp() + 1) / 2
        )
    return result


def real_coefficients(cells: Mapping[str, Variable], stiffening: float) -> dict[str, Variable]:
    """Split each complex coefficient into its instantaneous value and its loss.

    A modulus a + i b has the value a + stiffening b. Its loss, b, multiplies the memory variables.
    """
    result = dict(cells)
    for name, value in cells.items():
        if not np.iscomplexobj(value.value):
            continue
        real, imaginary = value.real(), (value * np.array(-1j)).real()
        if name in ("u", "w"):  # These are inverse compliances of a fluid, or 0 on its surface.
            divisor = real - imaginary * stiffening + (real.value == 0)
            result |= {name: value.abs_squared() / divisor, f"loss_{name}": imaginary / divisor}
        else:
            result |= {name: real + imaginary * stiffening, f"loss_{name}": imaginary}
    return result
