"""What an inversion may change, and how far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from seistomo._base.model import Model

_FREEDOM = 4.0
"""Without bounds, a parameter may rise or fall by this factor."""


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns are an array [parameter, x, depth] of log(value / starting value).

    That gives every parameter one scale, whatever its unit, and keeps fluids fluid.
    """

    start: Model
    names: Sequence[str]
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    vp_over_vs: tuple[float, float] = (1.25, inf)
    fixed_above: float = -inf

    @cached_property
    def free(self) -> np.ndarray:
        deep = self.start.coordinates["depth"] >= self.fixed_above
        return np.array([deep & (self.start[name] > 0) for name in self.names])

    def model(self, x: np.ndarray) -> Model:
        changed = {}
        for name, logarithm, free in zip(self.names, x, self.free, strict=True):
            bounded = np.clip(self.start[name] * np.exp(logarithm), *self.bounds.get(name, (0, inf)))
            changed[name] = np.where(free, bounded, self.start[name])
        return self.start.replace(**changed)

    def gradient(self, model: Model, derivatives: Mapping[str, np.ndarray]) -> np.ndarray:
        """By the unknowns, from the derivatives by the parameters."""
        return self.free * np.array([model[name] * derivatives[name] for name in self.names])

    def project(self, x: np.ndarray) -> np.ndarray:
        """A nearby point that keeps to the bounds, and to those on vp / vs above all."""
        rows = {name: self._clip(name, row) for name, row in zip(self.names, x, strict=True)}
        if self.start.physics == "elastic":
            p, s = rows.get("vp", 0.0), rows.get("vs", 0.0)
            least, most = self._ratio_limits
            p = self._clip("vp", p + (np.clip(p - s, least, most) - (p - s)) / 2)
            s = self._clip("vs", np.clip(s, p - most, p - least))
            rows |= {"vp": np.clip(p, s + least, s + most), "vs": s}
        return np.array([rows[name] for name in self.names])

    def _clip(self, name: str, row: np.ndarray) -> np.ndarray:
        return np.clip(row, *self._limits.get(name, (0.0, 0.0)))

    @cached_property
    def _limits(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        limits = {}
        for name, free in zip(self.names, self.free, strict=True):
            start = np.where(free, self.start[name], 1)
            low, high = self.bounds.get(name, (start / _FREEDOM, start * _FREEDOM))
            limits[name] = free * np.log(np.maximum(low / start, 1e-3)), free * np.log(np.minimum(high / start, 1e3))
        return limits

    @cached_property
    def _ratio_limits(self) -> tuple[np.ndarray, np.ndarray]:
        """On the change in log(vp / vs). A start beyond a bound need not return to it."""
        solid = self.start["vs"] > 0
        ratio = self.start["vp"] / np.where(solid, self.start["vs"], 1)
        least, most = (np.log(bound / ratio) for bound in self.vp_over_vs)
        return np.where(solid, np.minimum(least, 0), -inf), np.where(solid, np.maximum(most, 0), inf)
