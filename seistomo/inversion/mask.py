"""Masks, which say where an inversion may change the model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from seistomo._base.arguments import check_positive
from seistomo._base.errors import InputError
from seistomo.inversion.parameterisation import Parameterisation, parameter_names, tied_parameters
from seistomo.model.bathymetry import above_floor
from seistomo.model.files import Arrays
from seistomo.model.model import Model, water
from seistomo.model.topography import Topography
from seistomo.solver.solver import checked_parameters

Mask = ArrayLike | Callable[[Model], ArrayLike]
"""Weights from 0 (fixed) to 1 (free) in a model's shape, or a function that makes them for one."""


@dataclass(frozen=True)
class FixedAbove:
    """A mask that keeps everything shallower than some depth as it is.

    Parameters
    ----------
    depth : float
        The depth in metres from which the model may change.

    Examples
    --------
    >>> FixedAbove(15.0)(Model.from_arrays("acoustic", 10.0, vp=np.full((2, 4), 1500.0)))
    array([False, False,  True,  True])
    """

    depth: float

    def __call__(self, model: Model) -> np.ndarray:
        return model.coordinates["depth"] >= self.depth


@dataclass(frozen=True)
class FixedWater:
    """A mask that keeps the water of an acoustic model as it is. An elastic model needs none.

    Parameters
    ----------
    bathymetry : Topography or float
        The sea floor's elevation, which is negative, or the depth of a level floor in metres.
    fixed_above : float, optional
        A depth in metres above which nothing changes either.

    Examples
    --------
    >>> FixedWater(15.0)(Model.from_arrays("acoustic", 10.0, vp=np.full((2, 4), 1500.0)))[0]
    array([False, False,  True,  True])
    """

    bathymetry: Topography | float
    fixed_above: float = -np.inf

    def __call__(self, model: Model) -> np.ndarray:
        return ~above_floor(model, self.bathymetry) & FixedAbove(self.fixed_above)(model)


@dataclass(frozen=True, eq=False)
class AroundPoints:
    """A mask that damps the updates around sources or stations, where a kernel is singular.

    At a distance d from the nearest point, its weight is 1 - exp(-(d / radius)^2).

    Parameters
    ----------
    positions : array_like, shape (point, 2) or (point, 3)
        (x, depth) or (x, y, depth) of each point, in metres.
    radius : float
        The radius in metres.
    within : array_like or callable, optional
        Another mask, by which this one is multiplied.

    Examples
    --------
    >>> model = Model.from_arrays("acoustic", 10.0, vp=np.full((2, 4), 1500.0))
    >>> AroundPoints([(0, 0)], 10.0)(model)[0].round(2)
    array([0.  , 0.63, 0.98, 1.  ])
    """

    positions: ArrayLike
    radius: float
    within: Mask | None = None

    def __call__(self, model: Model) -> np.ndarray:
        check_positive("radius", self.radius, "metres")
        positions = np.array(self.positions, float)
        if positions.ndim != 2 or positions.shape[1] != len(model.shape):
            raise InputError(
                f"The mask's `positions` have shape {positions.shape}. Give a row of "
                f"({', '.join(model.coordinates)}) for each point."
            )
        samples = np.stack(np.meshgrid(*model.coordinates.values(), indexing="ij"), axis=-1)
        distances = scipy.spatial.KDTree(positions).query(samples)[0]
        return -np.expm1(-((distances / self.radius) ** 2)) * mask_weights(self.within, model)


def mask_weights(mask: Mask | None, model: Model) -> np.ndarray:
    """Return a mask's weight at each sample of a model. Water has none."""
    given = np.asarray(1.0 if mask is None else mask(model) if callable(mask) else mask, float)
    try:
        weights = np.broadcast_to(given, model.shape) * ~water(model)
    except ValueError:
        raise InputError(
            f"`mask` has shape {given.shape}. Give it the model's, {model.shape}."
        ) from None
    if not 0 <= weights.min() <= weights.max() <= 1:
        raise InputError("`mask` must hold weights from 0 (fixed) to 1 (free), or booleans.")
    return weights


class MaskedParameterisation:
    """A parameterisation applied to one starting model, under a mask.

    With m0 the start, m(x) the parameterisation's model and w the mask's weights, the model is
    m0 + w (m(x) - m0).
    """

    def __init__(self, parameterisation: Parameterisation, start: Model, mask: Mask | None = None):
        self.parameterisation = parameterisation
        self.names = parameter_names(parameterisation, start)
        checked_parameters(start, self.names)
        self.changed = [*self.names, *tied_parameters(parameterisation, start)]
        """The parameters that the unknowns change, whether or not they have unknowns."""
        self.weights = mask_weights(mask, start)
        self.free = self.weights > 0
        """Which samples of the model may change."""
        if self.names and not self.free.any():
            remedy = (
                "Make `FixedAbove` shallower" if isinstance(mask, FixedAbove) else "Widen `mask`"
            )
            raise InputError(f"Nothing in the model is free to change. {remedy}.")
        self.start = parameterisation.project(start, self.free)
        self.initial = np.asarray(parameterisation.initial(self.start), float)

    @property
    def is_gridded(self) -> bool:
        """Whether there is an unknown for each sample of each parameter."""
        return self.initial.shape == (len(self.names), *self.start.shape)

    def model(self, x: np.ndarray) -> Model:
        """Return the model that the unknowns describe."""
        start, weights = self.start, self.weights
        unmasked = self.parameterisation.model(start, x)
        blend = {n: weights * unmasked[n] + (1 - weights) * start[n] for n in self.changed}
        return start.replace(**blend)

    def gradient(self, x: np.ndarray, derivatives: Arrays) -> np.ndarray:
        """Return the derivative by the unknowns, given those by the parameters."""
        found = np.asarray(self.parameterisation.gradient(self.start, x, self._masked(derivatives)))
        if found.size != x.size:
            raise InputError(
                f"The `parameterisation` returned a gradient of shape {found.shape}. Return one "
                f"like the unknowns, {x.shape}."
            )
        return found.reshape(x.shape)

    def perturbation(self, x: np.ndarray, direction: np.ndarray) -> Arrays:
        """Return the perturbation of the parameters for that of the unknowns."""
        return self._masked(self.parameterisation.perturbation(self.start, x, direction))

    def second_order_term(
        self, x: np.ndarray, direction: np.ndarray, derivatives: Arrays
    ) -> np.ndarray:
        """Return what the parameterisation's own curvature adds to a Hessian-vector product."""
        masked = self._masked(derivatives)
        return self.parameterisation.second_order_term(self.start, x, direction, masked)

    def _masked(self, arrays: Arrays) -> Arrays:
        return {name: self.weights * arrays[name] for name in self.changed}
