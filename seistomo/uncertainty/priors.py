"""The Gaussian prior of the error bars: the inversion's own, or the nearest Gaussian to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from seistomo.inversion.objective import Objective
from seistomo.inversion.parameterisation import mixing_of
from seistomo.inversion.regularisation import GaussianField, GridRegularisation, Matern, Prior
from seistomo.model.logarithms import logarithm
from seistomo.model.model import Model, physics_of, reached_samples

_LAYER_LENGTHS = 5.0
"""How many times the prior's lengths the ground within a layer stays correlated over."""

_INTERFACE_STD = 0.15
"""The prior standard deviation of an interface's depth, as a fraction of that depth."""

_FLUID_STD = 0.5
"""The further variation of vp that pore fluids cause, as a fraction of its standard deviation."""

_UNSEEN_HETEROGENEITY = 2.0
"""How many times stronger the ground's lateral changes may be than those an inversion recovers."""

_LEAST_HETEROGENEITY = 0.1
"""The least part of the default standard deviation that is left to lateral changes."""


@dataclass(frozen=True, eq=False)
class _Component:
    """A random field times `loading` [parameter, *grid]. A single field moves every parameter."""

    field: GaussianField
    loading: np.ndarray

    def collect(self, vector: np.ndarray) -> np.ndarray:
        """Apply the transpose of the multiplication by `loading`."""
        loaded = self.loading * vector
        return loaded.sum(axis=0, keepdims=True) if len(self.field.std) == 1 else loaded


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """A sum of independent Gaussian fields, over the logarithms [parameter, *grid] of a model."""

    kind: str
    """The kind of `Prior` that it stands for, or "estimated" if the inversion had none."""
    given: GridRegularisation
    """That prior on the model's grid, with its standard deviations and lengths."""
    components: Sequence[_Component]

    @classmethod
    def of(cls, field: GaussianField, kind: str = "matern") -> "GaussianPrior":
        """Return the prior that is just one field."""
        return cls(kind, field, [_Component(field, np.ones(field.variance.shape))])

    @cached_property
    def std(self) -> np.ndarray:
        """The standard deviation of each unknown."""
        return np.sqrt(sum(each.loading**2 * each.field.variance for each in self.components))

    @property
    def lateral_std(self) -> float:
        """The least standard deviation of the first field, which varies in every direction."""
        return float((self.components[0].loading * self.given.std).min())

    def covariance(self, vector: np.ndarray) -> np.ndarray:
        """Apply the covariance matrix."""
        parts = [c.loading * c.field.covariance(c.collect(vector)) for c in self.components]
        return np.sum(parts, axis=0)

    def cross_covariance(self, first: int, second: int) -> np.ndarray | float:
        """Return the covariance of two different parameters at each sample."""
        shared = (each for each in self.components if len(each.field.std) == 1)
        total = sum(c.loading[first] * c.loading[second] * c.field.variance[0] for c in shared)
        for each in self.components:
            if (ties := each.field.ties) is not None:
                std = each.loading * np.sqrt(each.field.variance)
                total = total + ties[first] @ ties[second] * std[first] * std[second]
        return total

    def column_variance(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance [x, (y)] of each column's sum, with weights [parameter, *grid]."""
        parts = [c.field.column_variance(c.collect(weights)).sum(axis=0) for c in self.components]
        return np.sum(parts, axis=0)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Return a random sample."""
        total = np.zeros(self.std.shape)
        for each in self.components:
            white = random.standard_normal(each.field.variance.shape)
            total += each.loading * each.field.sqrt_covariance.apply(white)
        return total


def prior_of(objective: Objective, model: Model, wavelength: float) -> GaussianPrior:
    """Return the Gaussian of an objective's `Prior` around a model, or one for its update."""
    given, names, weight = objective.regularisation, objective.unknowns.names, objective.weight
    prior = given if isinstance(given, Prior) else Prior()
    penalty = prior.on_grid(model, names, wavelength, mixing_of(objective.parameterisation, names))
    if given is None and (size := _heterogeneity(objective, model)) is not None:
        return GaussianPrior("estimated", penalty, _mostly_horizontal(penalty, size))
    if isinstance(penalty, GaussianField):
        return GaussianPrior.of(replace(penalty, std=penalty.std / np.sqrt(weight)), prior.kind)
    return GaussianPrior(prior.kind, penalty, _layered_ground(penalty, model, names))


def _heterogeneity(objective: Objective, model: Model) -> float | None:
    """Return the RMS of the velocities' lateral changes from the start, or None if there are none.

    It is taken from their 90th percentile, so that poorly covered ground does not lower it.
    """
    unknowns, sizes = objective.unknowns, [0.0]
    reached = reached_samples(model, unknowns.free)
    for name in set(unknowns.names) & set(physics_of(model).velocities):
        ratios = np.divide(model[name], unknowns.start[name], np.ones(model.shape), where=reached)
        change = np.ma.masked_array(np.log(ratios), ~reached).reshape(-1, model.shape[-1])
        sizes.append(np.quantile(abs(np.ma.compressed(change.anom(axis=0))), 0.9) / 1.645)
    return max(sizes) or None


def _mostly_horizontal(penalty: GridRegularisation, heterogeneity: float) -> list[_Component]:
    """Return the default prior, divided between horizontal layers and lateral heterogeneity.

    An inversion without a prior does not say how heterogeneous the ground is, but its result does
    (empirical Bayes). What is left of each standard deviation goes to the horizontal layers.
    """
    axes, (*lateral, vertical), std = penalty.coordinates, penalty.lengths, penalty.std
    fraction = np.clip(_UNSEEN_HETEROGENEITY * heterogeneity / std.min(), _LEAST_HETEROGENEITY, 1)
    layers = Matern(
        axes, [*(1e3 * np.ptp(each) for each in axes[:-1]), vertical], std, penalty.ties
    )
    bodies, one = (
        Matern(axes, [*lateral, vertical], std, penalty.ties),
        np.ones(layers.variance.shape),
    )
    return [_Component(bodies, fraction * one), _Component(layers, np.sqrt(1 - fraction**2) * one)]


def _layered_ground(
    penalty: GridRegularisation, model: Model, names: Sequence[str]
) -> list[_Component]:
    """Return the fields that stand for total variation, which is not Gaussian.

    It describes smooth layers between sharp interfaces, whose depths it leaves free. Moving the
    ground down by w changes a logarithm m by -w dm/dz. The penalty's weight is not used, as it sets
    how many edges the model may have and not how far the ground may be from it.
    """
    axes, lengths, one = penalty.coordinates, np.array(penalty.lengths), penalty.std[:1] ** 0
    layers = Matern(axes, list(_LAYER_LENGTHS * lengths), penalty.std, penalty.ties)
    # An interface moves as a whole, so the shifts are correlated over twice the length in depth.
    shifts = Matern(axes, [*lengths[:-1], 2 * lengths[-1]], one)
    depths = model.coordinates["depth"] - model.coordinates["depth"][0]
    logarithms = np.array([logarithm(name, model[name]) for name in names])
    slopes = np.gradient(logarithms, axis=-1) / np.maximum(np.gradient(depths), 1e-9)
    slopes[..., -2:] = 0  # The base of the model is no interface.
    components = [
        _Component(layers, np.ones(logarithms.shape)),
        _Component(shifts, _INTERFACE_STD * depths * slopes),
    ]
    if "vp" in names:
        is_vp = np.reshape([name == "vp" for name in names], penalty.std.shape)
        loading = np.broadcast_to(_FLUID_STD * is_vp * penalty.std, logarithms.shape)
        components.append(_Component(Matern(axes, list(lengths), one), loading))
    return components
