"""The cell sizes that a model's sharp contrasts need.

Cell averaging keeps an interface in its place, but a contrast still limits the scheme to second
order. Under a layer of thickness H, the seismograms' relative error is close to

    G (size / H)^2 phase / 90,        G = 4 (sqrt(ratio of the moduli) - 1),

where `phase` is the radians for which the wave travels beside the contrast. Most of that error
comes from a node in the soft ground whose cell holds some of the stiff ground. G is thus far
smaller if the interface lies on the border between two nodes' cells. The constants were fitted to
exact solutions for one layer on a half-space, and to converged runs with a buried box.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import ceil

import numpy as np

from seistomo._base.linear import along, cell_average, interpolation
from seistomo.model.model import Model, physics_of, water

_WINDOW = 1 / 12
"""A change counts as sharp if it takes place within this fraction of its depth, on either side."""

_LOCAL_PHASE = 25.0
"""The phase that stands for a wave's passing a small body, or a wall."""

_LARGEST_RATIO, _WATER_RATIO = 1600.0, 170.0
"""The ratio of moduli beyond which the error grows no further, and that which stands for water."""

_SLABS_IN_LAYER = 5.5
"""The slabs that a flat layer needs, for the grid to be aligned with its top and its bottom."""

_MOST_COLUMNS = {2: 2000, 3: 100}
"""The most samples along a lateral axis that are examined, by the number of dimensions."""


@dataclass(frozen=True, eq=False)
class Contrasts:
    """A model's sharp contrasts, at some depths below its top."""

    model: Model
    depths: np.ndarray
    thicknesses: np.ndarray
    """The H for each depth: the depth itself, or more where that is small beside a wavelength."""

    def largest_sizes(self, error: float, phase: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertical and the lateral cell size in metres that keep to an error."""
        vertical, lateral = np.zeros((2, len(self.depths)))
        coordinates = [each[::step] for each, step in zip(*self._lateral_samples, strict=True)]
        for logarithm in self._log_moduli():
            jumps = self._strength(_jumps(logarithm, -1, self._levels, self.depths, self._windows))
            by_column = self._with_alignment(jumps).reshape(-1, len(self.depths))
            guided = np.maximum(
                by_column.mean(axis=0) * phase, by_column.max(axis=0) * _LOCAL_PHASE
            )
            vertical = np.maximum(vertical, guided)
            for n, (depth, window) in enumerate(zip(self.depths, self._windows, strict=True)):
                # The mean over a window of depths takes the steps out of a gently dipping layer.
                mean = cell_average(self._levels, depth + window * np.array([-1.0, 1.0]))
                level = along(-1, mean).apply(logarithm)[..., 0]
                for axis, x in enumerate(coordinates):
                    walls = self._strength(_jumps(level, axis, x, x, window).max())
                    lateral[n] = max(lateral[n], walls * _LOCAL_PHASE)
        with np.errstate(divide="ignore"):
            sizes = self.thicknesses * np.sqrt(90 * error / np.array([vertical, lateral]))
        for top, bottom in pairwise([0.0, *sorted(self.flat_interfaces())]):
            if bottom - top > bottom / 4:  # A layer that is thin for its depth is only averaged.
                inside = (top <= self.depths) & (self.depths <= bottom)
                sizes[0, inside] = sizes[0, inside].clip(max=(bottom - top) / _SLABS_IN_LAYER)
        return sizes[0], sizes[1]

    def flat_interfaces(self) -> list[float]:
        """Return the depths of the sharp contrasts that are level, with the strongest first."""
        changes = [abs(np.diff(each)) for each in self._log_moduli()]
        least = np.max(changes, axis=0).reshape(-1, len(self._levels) - 1).min(axis=0)
        middles = (self._levels[1:] + self._levels[:-1]) / 2
        is_sharp = np.diff(self._levels) <= np.interp(middles, self.depths, self._windows)
        order = np.argsort(-least.round(2), kind="stable")
        return [float(middles[n]) for n in order if is_sharp[n] and least[n] > np.log(1.5)]

    @property
    def _levels(self) -> np.ndarray:
        """The depths of the model's samples below its top."""
        return self.model.coordinates["depth"] - self.model.coordinates["depth"][0]

    @property
    def _windows(self) -> np.ndarray:
        return _WINDOW * self.thicknesses

    @property
    def _lateral_samples(self) -> tuple[list[np.ndarray], list[int]]:
        """The model's lateral coordinates, and the stride with which each is examined."""
        *lateral, _ = self.model.coordinates.values()
        return lateral, [ceil(len(x) / _MOST_COLUMNS[len(self.model.shape)]) for x in lateral]

    def _log_moduli(self) -> list[np.ndarray]:
        """Return the logarithm of each modulus, in the columns that are examined."""
        columns = tuple(slice(None, None, step) for step in self._lateral_samples[1])
        model, found = self.model, []
        for name in physics_of(model).velocities:
            modulus = model["rho"][columns] * model[name][columns] ** 2
            floor = modulus[modulus > 0].min(initial=modulus.max() or 1.0) / _WATER_RATIO
            found.append(np.log(np.maximum(modulus, floor)))
        return found

    def _strength(self, jumps: np.ndarray) -> np.ndarray:
        """Return G for jumps in the logarithm of a modulus."""
        largest = _WATER_RATIO if self._has_water else _LARGEST_RATIO
        return 4 * (np.exp(np.minimum(jumps, np.log(largest)) / 2) - 1)

    @cached_property
    def _has_water(self) -> bool:
        return bool(water(self.model).any())

    def _with_alignment(self, strengths: np.ndarray) -> np.ndarray:
        """Return G at each depth, given that the grid is aligned with the flat interfaces.

        Their errors add up along the whole path, but hardly grow with the contrast.
        """
        is_aligned = np.zeros(len(self.depths), bool)
        for depth in self.flat_interfaces():
            is_aligned |= abs(self.depths - depth) < 1.5 * self._windows
        return np.where(is_aligned, np.minimum(2 * strengths, 11 + strengths / 20), strengths)


def _jumps(
    values: np.ndarray, axis: int, samples: np.ndarray, at: np.ndarray, window: np.ndarray
) -> np.ndarray:
    """Return the change across a window around some places, less that of a steady gradient."""

    def change(width: np.ndarray) -> np.ndarray:
        across = interpolation(samples, at + width) - interpolation(samples, at - width)
        return along(axis, across).apply(values)

    near = change(window)
    return np.minimum(abs(near), abs(2 * near - change(2 * window)))
