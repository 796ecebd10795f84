"""Model updates that follow the interfaces of the current model, and so keep them sharp.

A smooth update can neither move an interface nor change the ground on one side of it alone. The
two kinds of update here can, as in image-guided or structure-oriented smoothing.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from seistomo.model.logarithms import logarithm
from seistomo.model.model import Model, physics_of

_LAYER_CONTRAST = 0.25
"""Samples whose log velocities differ by about this much belong to different layers."""

_LEAST_CONTRAST = 0.1
"""The change in log velocity, over one smoothing length, from which a gradient is an interface."""


@dataclass(frozen=True, eq=False)
class UpdateShape:
    """A family of updates, weight * (mixing @ smooth fields)."""

    weight: np.ndarray
    """[parameter, x, (y), depth]."""
    widths: np.ndarray
    """The standard deviation along each axis, in samples, by which a gradient is smoothed."""
    mixing: np.ndarray
    """[parameter, field]. Its product with its transpose correlates the parameters' updates."""


def interface_shifts(
    model: Model,
    names: Sequence[str],
    widths: np.ndarray,
    smooth: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> UpdateShape:
    """Return the updates that move the interfaces up or down by a smooth distance.

    Moving the ground by w changes each log velocity m by -w dm/dz.
    """
    velocities, flat = (*physics_of(model).velocities, "vph", "vsh"), np.zeros(model.shape)
    slopes = np.array(
        [np.gradient(logarithm(n, model[n]), axis=-1) if n in velocities else flat for n in names]
    )
    slopes[..., -2:] = 0  # The base of the model is no interface.
    strength = smooth(smooth((slopes**2).sum(axis=0), widths), widths)
    weight = slopes / np.sqrt(strength + (_LEAST_CONTRAST / widths[-1]) ** 2)
    return UpdateShape(weight, widths, np.ones((len(names), 1)))


def layer_updates(
    model: Model, names: Sequence[str], widths: np.ndarray, mixing: np.ndarray
) -> Iterator[UpdateShape]:
    """Yield, for each range of velocity, the updates that are smooth within it and zero elsewhere.

    The ranges overlap, and the squares of their weights sum to one at every sample.
    """
    velocities = physics_of(model).velocities
    level = np.mean([logarithm(name, model[name]) for name in velocities], axis=0) / _LAYER_CONTRAST
    is_velocity = np.reshape([name in velocities for name in names], (-1, *[1] * level.ndim))
    for centre in np.arange(np.floor(level.min()), level.max() + 1):
        membership = np.cos(np.pi / 2 * np.minimum(abs(level - centre), 1))
        if membership.max() > 0.01:
            yield UpdateShape(is_velocity * membership, widths, mixing)
