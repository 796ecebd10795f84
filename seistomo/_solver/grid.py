"""The simulation's grid: the model's extents, with absorbing layers outside them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce
from math import ceil

import numpy as np

from _seistomo_kernels.axis import LAYER_CELLS, Axis, grid_axes, smallest_axis
from _seistomo_kernels.differences import Top
from _seistomo_kernels.layout import ROW_MULTIPLE
from seistomo._base.model import Model, extents

_MARGIN = 3
"""Cells between the extents and a layer: room for the weights of a point on the very edge."""


@dataclass(frozen=True)
class Grid:
    """Tuples are in the kernels' order, [z, (y), x]: the reverse of a model's."""

    spacing: float
    order: int
    top: Top
    origin: tuple[float, ...]
    """The position of the first node."""
    shape: tuple[int, ...]

    @classmethod
    def covering(cls, model: Model, spacing: float, order: int) -> Grid:
        layer = LAYER_CELLS[len(model.shape)]
        origin, shape, border = [], [], layer + _MARGIN
        for number, (first, last) in enumerate(reversed(extents(model))):
            surface = model.free_surface and number == 0
            before = 0 if surface else border
            origin.append(first - before * spacing)
            nodes = before + ceil((last - first) / spacing - 1e-9) + 1 + border
            shape.append(max(nodes, smallest_axis(surface, layer)))
        shape[-1] += -shape[-1] % ROW_MULTIPLE
        kind: Top = "pressure-free" if model.physics == "acoustic" else "traction-free"
        return cls(
            spacing, order, kind if model.free_surface else "absorbing", tuple(origin), tuple(shape)
        )

    @property
    def axes(self) -> str:
        return "zx" if len(self.shape) == 2 else "zyx"

    def axis(self, name: str) -> Axis:
        return grid_axes(self.order, self.axes, self.shape, self.top)[name]

    def edges(self, name: str, staggering: str) -> np.ndarray:
        """In metres, the borders of the cells for which a staggered quantity stands."""
        along, place = self.axis(name), _place(name, staggering)
        first = -0.5 if place == "node" and not along.free_surface else 0.0
        cells = first + np.r_[0, np.cumsum(along.weights[place])]
        return self.origin[self.axes.index(name)] + self.spacing * cells

    def lengths(self, name: str, staggering: str) -> np.ndarray:
        """In spacings, the size of those cells once the layers have stretched them."""
        along, place = self.axis(name), _place(name, staggering)
        return along.weights[place] / along.stretch[place]

    def volumes(self, staggering: str) -> np.ndarray:
        return reduce(np.multiply.outer, [self.lengths(name, staggering) for name in self.axes])

    def below_surface(self) -> np.ndarray:
        """0 on the nodes of a free surface and 1 on the rest, ready to broadcast."""
        mask = np.ones((self.shape[0],) + (1,) * (len(self.shape) - 1))
        mask[0] = self.top == "absorbing"
        return mask


def _place(name: str, staggering: str) -> str:
    return "half" if name in staggering else "node"
