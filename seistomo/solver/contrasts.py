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
from itertools import pairwise, product
from math import ceil
from typing import NamedTuple

import numpy as np

from seistomo._base.linear import along, cell_average, interpolation
from seistomo.model.model import (
    Model,
    anisotropy,
    flat_sea_floor_depth,
    physics_of,
    velocity_range,
    water,
)

_WINDOW = 1 / 12
"""A change counts as sharp if it takes place within this fraction of its depth, on either side."""

_LOCAL_PHASE = 25.0
"""The phase that stands for a wave's passing a small body, or a wall."""

_LARGEST_RATIO, _WATER_RATIO = 1600.0, 170.0
"""The ratio of moduli beyond which the error grows no further, and that which stands for water."""

_SLABS_IN_LAYER = 5.5
"""The slabs that a flat layer needs, for the grid to be aligned with its top and its bottom."""

_KINK_ERROR, _CELLS_FROM_KINK = 0.15, 1.5
"""The error of a point on an interface, over the radians per cell, and the cells within which it
arises. The first was measured against converged runs."""

_MOST_COLUMNS = {2: 2000, 3: 100}
"""The most samples along a lateral axis that are examined, by the number of dimensions."""


class ContrastLimits(NamedTuple):
    """The largest cells at each depth, in metres."""

    aligned: np.ndarray
    """Their thickness, on a grid that is aligned with the flat interfaces."""
    unaligned: np.ndarray
    """Their thickness on any other grid."""
    lateral: np.ndarray


@dataclass(frozen=True, eq=False)
class Contrasts:
    """A model's sharp contrasts, at some depths below its top."""

    model: Model
    depths: np.ndarray
    thicknesses: np.ndarray
    """The H for each depth: the depth itself, or more where that is small beside a wavelength."""

    def largest_sizes(self, error: float, phase: float) -> ContrastLimits:
        """Return the cell sizes that keep to an error."""
        strengths = np.zeros((3, len(self.depths)))
        for logarithm in self._log_moduli:
            jumps = _jumps(logarithm, -1, self._samples, self.depths, self._windows)
            by_column = self._strength(jumps).reshape(-1, len(self.depths))
            guided = (_along_path(each, phase) for each in (self._aligned(by_column), by_column))
            strengths = np.maximum(strengths, [*guided, _LOCAL_PHASE * self._walls(logarithm)])
        with np.errstate(divide="ignore"):
            aligned, unaligned, lateral = self.thicknesses * np.sqrt(90 * error / strengths)
        for top, bottom in pairwise([0.0, *sorted(self.flat_interfaces)]):
            if bottom - top > bottom / 4:  # A layer that is thin for its depth is only averaged.
                inside = (top <= self.depths) & (self.depths <= bottom)
                # Layers far thinner than the wavelength may do as well without being aligned.
                enough = unaligned[inside] if bottom < self.thicknesses[0] else 0.0
                limit = np.maximum((bottom - top) / _SLABS_IN_LAYER, enough)
                aligned[inside] = np.minimum(aligned[inside], limit)
        return ContrastLimits(aligned, unaligned, lateral)

    @cached_property
    def flat_interfaces(self) -> list[float]:
        """The depths of the contrasts that are level and abrupt, with the strongest first.

        A step between two samples is a ramp, unless they are close or one of them is water.
        """
        changes = [abs(np.diff(each)) for each in self._log_moduli]
        least = np.max(changes, axis=0).reshape(-1, len(self._samples) - 1).min(axis=0)
        middles = (self._samples[1:] + self._samples[:-1]) / 2
        is_abrupt = np.diff(self._samples) <= np.interp(middles, self.depths, self._windows) / 6
        order = np.argsort(-least.round(2), kind="stable")
        found = [float(middles[n]) for n in order if is_abrupt[n] and least[n] > np.log(1.5)]
        floor = flat_sea_floor_depth(self.model)
        return [floor] * bool(floor) + [each for each in found if not np.isclose(each, floor)]

    def near_points(self, depths: np.ndarray, error: float, wavenumbers: np.ndarray) -> np.ndarray:
        """Return the thickness of the cells that sources and stations at some depths need.

        The wavefield has a kink at a flat interface in a solid. Weights that span it have an error
        of first order, so the cells there are either thin or keep the points clear of it.
        """
        sizes, floor = np.full(len(self.depths), np.inf), flat_sea_floor_depth(self.model)
        for interface in (each for each in self.flat_interfaces if each != floor):
            at, where = abs(self.depths - interface).argmin(), np.array([interface])
            jumps = [
                _jumps(m, -1, self._samples, where, self._windows[at]) for m in self._log_moduli
            ]
            kink = _KINK_ERROR * (1 - np.exp(-np.max(jumps) - 1e-9)) * wavenumbers[at]
            clear = abs(depths - interface).min() / _CELLS_FROM_KINK
            sizes[at] = min(sizes[at], max(error / kink, clear))
        return sizes

    def _walls(self, logarithm: np.ndarray) -> np.ndarray:
        """Return the largest G of a lateral contrast at each depth."""
        lateral = [each[::step] for each, step in zip(*self._lateral_samples, strict=True)]
        jumps = np.zeros(len(self.depths))
        varying = [axis for axis in range(len(lateral)) if np.ptp(logarithm, axis).any()]
        for n, axis in product(range(len(self.depths)), varying):
            # The mean over a window of depths takes the steps out of a gently dipping layer.
            window, x = self._windows[n], lateral[axis]
            mean = cell_average(self._samples, self.depths[n] + window * np.array([-1.0, 1.0]))
            level = logarithm[..., mean.indices] @ mean.data
            jumps[n] = max(jumps[n], _jumps(level, axis, x, x, window).max())
        return self._strength(jumps)

    @property
    def _samples(self) -> np.ndarray:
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

    @cached_property
    def _log_moduli(self) -> list[np.ndarray]:
        """The logarithm of each modulus, in the columns that are examined."""
        columns = tuple(slice(None, None, step) for step in self._lateral_samples[1])
        model, found = self.model, []
        velocities = [model[name] for name in physics_of(model).velocities]
        if anisotropy(model):
            velocities += velocity_range(model)[:2]
        for velocity in velocities:
            modulus = model["rho"][columns] * velocity[columns] ** 2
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

    def _aligned(self, strengths: np.ndarray) -> np.ndarray:
        """Return G at each depth, given that the grid is aligned with the flat interfaces.

        Their errors add up along the whole path, but hardly grow with the contrast.
        """
        is_aligned = np.zeros(len(self.depths), bool)
        for depth in self.flat_interfaces:
            is_aligned |= abs(self.depths - depth) < 1.5 * self._windows
        return np.where(is_aligned, np.minimum(2 * strengths, 11 + strengths / 20), strengths)


def _along_path(strengths: np.ndarray, phase: float) -> np.ndarray:
    """Return G times the phase at each depth, from G as [column, depth]."""
    local = np.clip(phase / 3, _LOCAL_PHASE / 2, _LOCAL_PHASE)
    return np.maximum(strengths.mean(axis=0) * phase, strengths.max(axis=0) * local)


def _jumps(
    values: np.ndarray, axis: int, samples: np.ndarray, at: np.ndarray, window: np.ndarray
) -> np.ndarray:
    """Return the change across a window around some places, less that of a steady gradient."""

    def change(width: np.ndarray) -> np.ndarray:
        across = interpolation(samples, at + width) - interpolation(samples, at - width)
        return along(axis, across).apply(values)

    near = change(window)
    return np.minimum(abs(near), abs(2 * near - change(2 * window)))
