"""The depth of investigation, from the data's sensitivity to the ground below each depth.

Let v be a relative change of 1 in a velocity, everywhere below some depth and within about a
wavelength of some position. If all else were known, the data would determine the size of that
change with a standard deviation of sigma / |J v|, where J is the residual's Jacobian and sigma^2
is the noise variance. This is a cumulative sensitivity, as in Christiansen and Auken (2012).

One adjoint run gives |J v| for every v at once. If it is driven by a random realisation w of the
noise, then the mean of (v . J^T w)^2 is the variance of w times |J v|^2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seistomo._base.autodiff import Variable, vector_jacobian_product
from seistomo.inversion.data_misfit import DataMisfit, in_groups
from seistomo.misfit.noise import Noise, noise_residual
from seistomo.misfit.shot_misfit import Fit, ShotMisfit
from seistomo.model.investigation import InvestigationDepth
from seistomo.model.model import Model, physics_of, water
from seistomo.solver.adjoint_sources import MisfitValue
from seistomo.survey.shot import Shot

_LARGEST_STD = 0.025
"""Ground is reached if a change of 10% in its velocity would be four standard deviations."""

_LEAST_SHARE = 0.1
"""It is also reached if it has this part of the greatest |J v|. A few bad traces can make the noise
variance large, but do not stop the others from sensing the ground.
"""

_FEWEST_SAMPLES, _MOST_SAMPLES = 6, 12
"""The numbers of independent adjoint runs, or of groups of them, over which the mean is taken."""


@dataclass(frozen=True)
class DepthSensitivity:
    """How deep the data reach in one model."""

    depth: InvestigationDepth
    base_fraction: float
    """The sensitivity to the model's base and all below it, over that to the whole model."""


@dataclass(frozen=True, eq=False)
class _NoiseSource:
    """An adjoint source that is driven by a fixed vector w in place of the residual."""

    misfit: ShotMisfit
    noise: np.ndarray

    @property
    def shot(self) -> Shot:
        return self.misfit.shot

    def adjoint_source(self, seismograms: np.ndarray) -> tuple[MisfitValue, np.ndarray]:
        variable = Variable(seismograms)
        terms, fit = self.misfit.compare(variable)
        return fit.value, vector_jacobian_product([(terms.residual, self.noise)], [variable])[0]


def depth_sensitivity(misfit: DataMisfit, model: Model, fits: Sequence[Fit]) -> DepthSensitivity:
    """Return how deep the fitted sources constrain vs, or vp in a fluid.

    `fits` begins with those of the fitted sources in this model. Their residuals count as noise.
    """
    shots = list(map(_with_built_in_misfit, misfit.fitted))
    repeats, random = -(-_FEWEST_SAMPLES // len(shots)), np.random.default_rng(0)
    sources = [_NoiseSource(each, noise_residual(each, random)) for each in shots * repeats]
    drawn = Noise.of_residuals(each.noise for each in sources).variance
    left = Noise.of_residuals(
        shot.residual_of(fit.synthetic) for shot, fit in zip(shots, fits, strict=False)
    )
    name = physics_of(model).velocities[-1]
    gradients = misfit.simulator.group_gradients(
        misfit.coarsened(model).discretise(model), in_groups(sources, _MOST_SAMPLES), [name]
    )
    relative = (each[name] * model[name] * ~water(model) for each in gradients)
    windows = _lateral_windows(model, misfit.wavelength(model))
    below = (np.cumsum(each[..., ::-1], axis=-1)[..., ::-1] for each in relative)
    squares = np.sum([_lateral_sums(each, windows) ** 2 for each in below], axis=0)
    # The samples are few, so those of neighbouring positions are averaged too.
    squares = _lateral_sums(squares, [each / each.sum(axis=1, keepdims=True) for each in windows])
    precision = squares / (repeats * drawn * max(drawn, left.variance) or np.inf)
    base_fraction = np.sqrt(precision[..., -1].sum() / (precision.max(axis=-1).sum() or 1))
    least = min(_LARGEST_STD**-2, _LEAST_SHARE**2 * precision.max()) or 1.0
    depth = _deepest(precision / least, model.coordinates["depth"])
    return DepthSensitivity(InvestigationDepth(model.coordinates, depth), float(base_fraction))


def _with_built_in_misfit(shot: ShotMisfit) -> ShotMisfit:
    """Replace a user's misfit function, which has no residual, by the waveform misfit."""
    if not callable(shot.settings.kind):
        return shot
    return replace(shot, settings=replace(shot.settings, kind="waveform"))


def _lateral_windows(model: Model, width: float) -> list[np.ndarray]:
    """Return for x and any y a matrix whose rows are Gaussians with a peak of 1, one a sample."""
    axes = list(model.coordinates.values())[:-1]
    return [np.exp(-((np.subtract.outer(each, each) / width) ** 2) / 2) for each in axes]


def _lateral_sums(values: np.ndarray, windows: Sequence[np.ndarray]) -> np.ndarray:
    for axis, window in enumerate(windows):
        values = np.moveaxis(np.tensordot(window, values, (1, axis)), 0, axis)
    return values


def _deepest(values: np.ndarray, depths: np.ndarray) -> np.ndarray:
    """Return the greatest depth at which each column of positive values is still 1."""
    logarithms = np.log(values + 1e-300)
    last = len(depths) - 1 - (logarithms[..., ::-1] >= 0).argmax(axis=-1, keepdims=True)
    following = np.minimum(last + 1, len(depths) - 1)
    above, below = (np.take_along_axis(logarithms, each, -1) for each in (last, following))
    fraction = above / np.where(above > below, above - below, np.inf)
    found = depths[last] + fraction * (depths[following] - depths[last])
    return np.where(above >= 0, found, depths[0])[..., 0]
