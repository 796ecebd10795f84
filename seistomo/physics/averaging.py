"""The cell averages from which a physics makes its coefficients.

The solver provides these operations on its own grid. A `staggering` names the axes along which a
quantity lies half a cell from the nodes, and `axes` those over which the average is taken.
"""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from seistomo._base.autodiff import Variable


class CellAverages(Protocol):
    """Averages over grid cells of values that are given at quadrature points."""

    @property
    def axes(self) -> str:
        """The grid's axes, "zx" or "zyx"."""

    @property
    def below_surface(self) -> np.ndarray:
        """A mask that is 0 on the nodes of a free surface and 1 elsewhere."""

    def arithmetic(self, values: Variable, staggering: str, axes: str = "") -> Variable:
        """Return the arithmetic mean, by default over all axes."""

    def harmonic(self, values: Variable, staggering: str, axes: str = "") -> Variable:
        """Return the harmonic mean, by default over all axes."""


class FluidSolidAverages(Protocol):
    """The averages of cells that a fluid-solid interface cuts."""

    @property
    def wet(self) -> np.ndarray:
        """Whether each quadrature point lies in water."""

    def is_dry(self, staggering: str, axes: str) -> np.ndarray:
        """Return whether each cell is free of water."""

    def over_depth(self, values: Variable, staggering: str) -> Variable:
        """Return the integral over each row's thickness, in cells, of laterally averaged values."""


def scalar_coefficients(
    cells: CellAverages, mass: Variable, moduli: Mapping[str, Variable]
) -> dict[str, Variable]:
    """Return the coefficients of mass u'' = div(modulus grad u), with a modulus for each axis.

    Moduli add in series along their own axis, and in parallel across it.
    """
    coefficients = {"u": 1 / cells.arithmetic(mass, "")}
    for axis in cells.axes:
        in_series = cells.harmonic(moduli[axis], axis, axis)
        coefficients[f"c{axis}"] = cells.arithmetic(in_series, axis, cells.axes.replace(axis, ""))
    return coefficients
