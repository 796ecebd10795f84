"""Preconditioning: a first guess at the inverse Hessian, which smooths and balances an update.

The gradient is divided by the illumination (a pseudo-Hessian) and smoothed with Gaussians whose
lengths follow the wavelength. This shapes the optimiser's path, and adds no penalty.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import inf, prod
from typing import Any

import numpy as np
from scipy import ndimage

from seistomo._base.errors import InputError
from seistomo._base.linear import Linear, scaling
from seistomo.inversion.interface_updates import UpdateShape, interface_shifts, layer_updates
from seistomo.inversion.mask import MaskedParameterisation
from seistomo.inversion.parameterisation import LogParameterisation, mixing_of
from seistomo.inversion.regularisation import Matern, Regularisation
from seistomo.model.logarithms import is_additive
from seistomo.model.model import Model, has_surface_waves
from seistomo.optimize.optimiser import Iterate
from seistomo.physics.base import QUALITIES

_BODY_WAVE_WATER_LEVEL, _SURFACE_WAVE_WATER_LEVEL = 0.003, 0.3
"""The illumination, relative to its mean, below which an update is boosted no further."""

_SHIFT_WEIGHT = 1.6
"""How much more readily an interface moves than the velocities around it change."""

_ANISOTROPY_WIDTH = 4.0
"""The smoothing lengths of an update of anisotropy, relative to a velocity's."""

_SCALE_RATIO = 1.5
"""The ratio of the scales between which a smoothing that grows with depth is interpolated."""

_MATRIX_SPEED_UP = 60
"""A matrix product is faster than a convolution, on an axis of fewer widths than this."""


@dataclass(frozen=True)
class Preconditioner:
    """A symmetric, positive operator P, with a factor L for which P = L L^T."""

    apply: Callable[[np.ndarray], np.ndarray]
    factor: Linear


@dataclass(frozen=True)
class _Scale:
    """One length scale of the smoothing."""

    lengths: np.ndarray
    """The standard deviation of a Gaussian along each axis, in metres."""
    depth_range: float = inf
    """The depth over which this scale's part of the update fades out."""
    profile: np.ndarray | float = 1.0
    """A further weight at each of the model's depths."""

    def weights(self, depth: np.ndarray) -> np.ndarray:
        """Return the scale's weight at the model's depths."""
        return self.profile * np.exp(-((depth / self.depth_range) ** 2) / 2)

    def widths(self, model: Model) -> np.ndarray:
        """Return the lengths in samples of a model."""
        intervals = [np.ptp(values) / (len(values) - 1) for values in model.coordinates.values()]
        return np.minimum(np.divide(self.lengths, intervals), model.shape)


def smoothing_lengths(lengths: float | tuple[float, ...] | None) -> tuple[float, ...] | None:
    """Return a lateral and a vertical length, or else those along x, y and depth."""
    values = np.ravel(np.array(0.0 if lengths is None else lengths, float))
    if len(values) > 3 or not (values.size and 0 <= values.min() <= values.max() < inf):
        raise InputError(f"`smoothing` is {lengths!r}. Give one length in metres, or two or three.")
    return None if lengths is None else tuple(np.resize(values, max(len(values), 2)).tolist())


def choose_preconditioner(
    parameterisation: MaskedParameterisation,
    illumination: np.ndarray,
    wavelength: float,
    lengths: Sequence[float] | None,
    regularisation: Regularisation | None = None,
    vp_vs_correlation: float = 0.0,
    follow_interfaces: bool = False,
    doubling_depth: float | None = None,
) -> Callable[[Iterate[Any]], Preconditioner]:
    """Return the function that gives an iteration's preconditioner at its starting point.

    `wavelength` is the stage's shortest. `lengths` are the user's, as `smoothing_lengths` gives
    them, and `doubling_depth` is the depth at which they are twice as long.
    """
    model, free = parameterisation.start, scaling(1.0 * parameterisation.free)
    if not parameterisation.is_gridded:
        return lambda _: Preconditioner(np.copy, scaling(np.ones(())))
    if isinstance(regularisation, Matern):
        # The prior's covariance makes the Hessian the identity, apart from a few directions.
        factor = regularisation.sqrt_covariance >> free
        return lambda _: Preconditioner(lambda v: factor.apply(factor.transpose(v)), factor)

    per_axis = [len(model.shape) - 1, 1] if len(lengths or ()) < 3 else [1, 1, 1]
    if has_surface_waves(model):
        # Surface waves resolve depth far better than distance, and both less at greater depth.
        finest = np.repeat(lengths or [wavelength, 0.12 * wavelength], per_axis)
        scales = [
            _Scale(finest, wavelength),
            _Scale(2 * finest, 2 * wavelength),
            _Scale(4 * finest),
        ]
        water_level, is_adaptive = _SURFACE_WAVE_WATER_LEVEL, len(model.shape) == 3 and not lengths
    else:
        finest = np.repeat(lengths or [0.2 * wavelength, 0.1 * wavelength], per_axis)
        layering = [] if lengths else [_Scale(finest * np.repeat([4, 1], per_axis))]
        scales, water_level, is_adaptive = (
            [_Scale(finest), *layering],
            _BODY_WAVE_WATER_LEVEL,
            False,
        )
    depth = model.coordinates["depth"] - model.coordinates["depth"][0]
    if doubling_depth:
        scales, is_adaptive = _growing_scales(finest, 1 + depth / doubling_depth), False
    if is_adaptive:
        # Under a network, few paths have to tell horizontal layers from small bodies. Each is
        # weighted by the evidence for it in the gradient.
        scales += [_Scale(finest * [8, 8, 1]), _Scale(np.full(3, 0.25 * wavelength))]
    if follow_interfaces:
        # The deepest samples stand for the half-space, so their gradient is large. Only the updates
        # of whole layers reach them, as any other would leave a thin fast layer there.
        scales = [replace(s, depth_range=min(s.depth_range, 0.45 * depth[-1])) for s in scales]
    boost = _boost(parameterisation, illumination, scales[0], water_level)
    names = parameterisation.names
    mixing = mixing_of(parameterisation.parameterisation, names) @ _mixing(names, vp_vs_correlation)
    shapes = [
        UpdateShape(boost * each.weights(depth), each.widths(model), mixing) for each in scales
    ]
    shapes = _with_smooth_anisotropy(shapes, names)
    if follow_interfaces:
        shapes = _with_smooth_q(shapes, parameterisation)

    def for_iterate(point: Iterate[Any]) -> Preconditioner:
        smoother = _MultiscaleSmoother(shapes, [1.0] * len(shapes))
        if is_adaptive:
            smoother = smoother.weighted_by(point.gradient)
        if follow_interfaces:
            current = parameterisation.model(point.x)
            guided = _guided_shapes(current, parameterisation.names, boost, scales[0], mixing)
            smoother = _MultiscaleSmoother(
                [*shapes, *guided], [*smoother.amplitudes, *[1.0] * len(guided)]
            )
        return Preconditioner(smoother.apply, smoother.factor)

    return for_iterate


@dataclass(frozen=True, eq=False)
class _MultiscaleSmoother:
    """The sum over update shapes of a W G G C W.

    W compensates the illumination, G is a Gaussian, C correlates the parameters' updates and a is
    the shape's amplitude. Two equal passes of G keep the sum positive although G is truncated.
    """

    shapes: Sequence[UpdateShape]
    amplitudes: Sequence[float]

    def apply(self, gradient: np.ndarray) -> np.ndarray:
        parts = zip(self.amplitudes, self._parts(gradient), strict=True)
        return np.sum([amplitude * part for amplitude, part in parts], axis=0)

    @property
    def factor(self) -> Linear:
        """The map from an array [field, x, (y), depth] of all the shapes' fields to an update."""
        shapes = [
            replace(shape, weight=np.sqrt(amplitude) * shape.weight)
            for amplitude, shape in zip(self.amplitudes, self.shapes, strict=True)
        ]
        ends = np.cumsum([shape.mixing.shape[1] for shape in shapes])

        def apply(fields: np.ndarray) -> np.ndarray:
            return np.sum(list(map(_to_update, shapes, np.split(fields, ends[:-1]))), axis=0)

        return Linear(apply, lambda x: np.concatenate([_to_fields(each, x) for each in shapes]))

    def weighted_by(self, gradient: np.ndarray) -> _MultiscaleSmoother:
        """Weight each shape by the gradient's power in it, relative to that of white noise."""
        powers = [
            np.vdot(gradient, part)
            / prod(map(_noise_power, gradient.shape[1:], shape.widths))
            / (shape.weight**2).sum()
            for part, shape in zip(self._parts(gradient), self.shapes, strict=True)
        ]
        return replace(self, amplitudes=[float(power / (max(powers) or 1)) for power in powers])

    def _parts(self, gradient: np.ndarray) -> Iterator[np.ndarray]:
        return (_to_update(shape, _to_fields(shape, gradient)) for shape in self.shapes)


def _growing_scales(finest: np.ndarray, factors: np.ndarray) -> list[_Scale]:
    """Return scales that blend into the lengths `finest` times a factor at each depth."""
    steps = np.log(factors) / np.log(_SCALE_RATIO)
    return [
        _Scale(finest * _SCALE_RATIO**n, profile=np.sqrt((1 - abs(steps - n)).clip(0)))
        for n in range(int(np.ceil(steps.max())) + 1)
    ]


def _to_update(shape: UpdateShape, fields: np.ndarray) -> np.ndarray:
    return shape.weight * np.tensordot(shape.mixing, _gaussian(fields, shape.widths), 1)


def _to_fields(shape: UpdateShape, gradient: np.ndarray) -> np.ndarray:
    """Apply the transpose of `_to_update`."""
    return _gaussian(np.tensordot(shape.mixing.T, shape.weight * gradient, 1), shape.widths)


def _boost(
    parameterisation: MaskedParameterisation,
    illumination: np.ndarray,
    finest: _Scale,
    water_level: float,
) -> np.ndarray:
    """Return the weight of each unknown that compensates the illumination."""
    free, widths = parameterisation.free, finest.widths(parameterisation.start)
    smooth = _gaussian(_gaussian(illumination, widths), widths)
    relative = smooth / (smooth[free].mean() or 1)
    return free * _step_sizes(parameterisation) / np.sqrt(relative + water_level)


def _mixing(names: Sequence[str], vp_vs_correlation: float) -> np.ndarray:
    """Return the Cholesky factor of the correlations between the parameters' updates."""
    are_velocities = np.array([[{a, b} == {"vp", "vs"} for a in names] for b in names])
    return np.linalg.cholesky(np.eye(len(names)) + vp_vs_correlation * are_velocities)


def _guided_shapes(
    model: Model, names: Sequence[str], boost: np.ndarray, finest: _Scale, mixing: np.ndarray
) -> list[UpdateShape]:
    """Return the updates that move a model's interfaces, and those that change its layers."""
    per_axis = [len(model.shape) - 1, 1]
    local, broad = (
        _Scale(finest.lengths * np.repeat(factors, per_axis)).widths(model)
        for factors in ([1.3, 3], [6, 12])
    )
    shifts = interface_shifts(model, names, local, _gaussian)
    shapes = [replace(shifts, weight=_SHIFT_WEIGHT * shifts.weight)]
    shapes += layer_updates(model, names, broad, mixing)
    return [replace(shape, weight=boost * shape.weight) for shape in shapes]


def _with_smooth_anisotropy(
    shapes: Sequence[UpdateShape], names: Sequence[str]
) -> list[UpdateShape]:
    """Make the updates of anisotropy smoother than those of the velocities.

    Waves resolve it only over long paths. At short scales it would absorb errors in velocity.
    """
    is_smooth = np.array([is_additive(name) or name == "eta" for name in names])
    if is_smooth.all() or not is_smooth.any():
        return list(shapes)
    found = [replace(shape, mixing=shape.mixing[:, ~is_smooth]) for shape in shapes]
    return found + [
        UpdateShape(s.weight, _ANISOTROPY_WIDTH * s.widths, s.mixing[:, is_smooth]) for s in shapes
    ]


def _with_smooth_q(
    shapes: Sequence[UpdateShape], parameterisation: MaskedParameterisation
) -> list[UpdateShape]:
    """Replace the updates of Q by nearly uniform ones, which cannot absorb errors in velocity."""
    model, names = parameterisation.start, parameterisation.names
    is_q = np.reshape([name in QUALITIES.values() for name in names], (-1, *[1] * len(model.shape)))
    if not is_q.any():
        return list(shapes)
    weight = is_q * parameterisation.free * _step_sizes(parameterisation)
    background = UpdateShape(weight, np.divide(model.shape, 3), np.eye(len(names)))
    return [*(replace(shape, weight=shape.weight * ~is_q) for shape in shapes), background]


def _step_sizes(parameterisation: MaskedParameterisation) -> np.ndarray:
    """Return how far each unknown has to move to affect a wave as much as a velocity's does."""
    start, names = parameterisation.start, parameterisation.names
    sizes = np.ones((len(names), *start.shape))
    if isinstance(parameterisation.parameterisation, LogParameterisation):
        for row in (n for n, name in enumerate(names) if name in QUALITIES.values()):
            sizes[row] = start[names[row]] / 2
    return sizes


def _gaussian(values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Apply one of the two passes that together smooth the last axes by those widths."""
    for axis, width in enumerate(widths / np.sqrt(2), values.ndim - len(widths)):
        if values.shape[axis] < _MATRIX_SPEED_UP * width:
            matrix = _gaussian_matrix(values.shape[axis], float(width))
            values = np.moveaxis(np.moveaxis(values, axis, -1) @ matrix, -1, axis)
        else:
            values = ndimage.gaussian_filter(values, width, mode="reflect", axes=[axis])
    return values


@lru_cache(maxsize=64)
def _gaussian_matrix(size: int, width: float) -> np.ndarray:
    """Return the symmetric matrix of a Gaussian filter with reflecting ends."""
    return ndimage.gaussian_filter1d(np.eye(size), width, mode="reflect")


def _noise_power(size: int, width: float) -> float:
    """Return the fraction of white noise's power along an axis that smoothing keeps."""
    return float(np.exp(-((np.pi * width * np.arange(size) / size) ** 2) / 2).mean())
