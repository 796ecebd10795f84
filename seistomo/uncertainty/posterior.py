"""The posterior around an inverted model: its error bars, samples and resolution."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.ndimage import gaussian_filter

from seistomo._base.arguments import check_choice
from seistomo._base.autodiff import Variable
from seistomo._base.errors import InputError, listed
from seistomo.model.files import UNITS
from seistomo.model.logarithms import after_log_change, log_change, per_logarithm
from seistomo.model.model import Model
from seistomo.physics.anisotropy import ALIASES, ANISOTROPY
from seistomo.site.table import site_table
from seistomo.site.velocities import VS30_DEPTH, is_site, traveltimes, vs30
from seistomo.uncertainty.laplace import LaplaceApproximation
from seistomo.uncertainty.resolution import PointSpreadFunction, point_spread_function_at

_UNREACHED_STD = 0.75
"""The least standard deviation of the mean of unreached ground, as a fraction of the prior's.

A smooth prior would otherwise infer that ground from what lies above it, and so rule out any
interface that the model lacks.
"""

_POOLING = 0.25
"""The part of the prior's lengths over which the variance of an ensemble is averaged."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """The Gaussian posterior around an inverted model, as `assess` returns it.

    It is Gaussian in the logarithms of the parameters. Samples that the inversion's mask kept fixed
    have no uncertainty.

    Attributes
    ----------
    model : Model
        The inverted model, which is the centre of the posterior.
    parameters : sequence of str
        The names of the parameters that were inverted for.
    std, prior_std : dict of str to numpy.ndarray
        The standard deviations of the posterior and of the prior.
    trade_offs : dict of str to numpy.ndarray
        The correlations between the parameters' errors.
    spectrum : numpy.ndarray
        The eigenvalues of the prior-preconditioned Hessian.
    vs30_std : numpy.ndarray or None
        The standard deviation of Vs30.
    probes : int
        The number of Hessian-vector products that were taken.
    has_converged : bool
        Whether more probes would change the standard deviations little. If not, they are too wide.
    shared_error_factor : float
        The factor by which errors that traces share have raised the data's standard deviation.
    velocity_error : float
        The relative error that is added for what the simulation lacks. No data reduce it.
    ensemble : sequence of Model
        The members of any ensemble. Where they stray further from `model` than the linearised
        posterior allows, their RMS difference is the standard deviation.
    """

    model: Model
    parameters: Sequence[str]
    _free: np.ndarray
    _posterior: LaplaceApproximation
    probes: int = 0
    has_converged: bool = True
    shared_error_factor: float = 1.0
    velocity_error: float = 0.0
    ensemble: Sequence[Model] = ()

    @property
    def std(self) -> dict[str, np.ndarray]:
        """Each parameter's posterior standard deviation, in its unit and in the model's shape.

        It is 0 wherever the model was fixed.
        """
        return self._in_units(self._relative_std)

    @property
    def prior_std(self) -> dict[str, np.ndarray]:
        """Each parameter's prior standard deviation, in the same form as `std`."""
        return self._in_units(self._posterior.prior.std)

    @cached_property
    def vs30_std(self) -> np.ndarray | None:
        """The standard deviation of Vs30 in m/s, as [x, (y)]. It allows for correlated errors.

        It is None unless vs was inverted for in a model of a site on land. Ground that lies below
        the depth of investigation, or below the model, keeps most of the prior's uncertainty.
        """
        model, laplace = self.model, self._posterior
        if "vs" not in self.parameters or not is_site(model):
            return None
        row, average = self.parameters.index("vs"), vs30(model)
        weights = np.zeros(self._free.shape)
        weights[row] = (
            self._free[row] * traveltimes(model, VS30_DEPTH) * average[..., None] / VS30_DEPTH
        )
        variance = laplace.column_variance(weights)
        variance += (self.velocity_error * weights[row].sum(axis=-1)) ** 2
        unreached = site_table(model)["unreached_fraction"].reshape(average.shape)
        least = _UNREACHED_STD * laplace.prior.given.std[row].item() * unreached
        variance = np.maximum(variance, least**2)
        if self.ensemble:
            differences = [np.log(vs30(each) / average) for each in self.ensemble]
            variance = np.maximum(variance, self._pooled_variance(differences))
        return average * np.sqrt(variance)

    @property
    def spectrum(self) -> np.ndarray:
        """The eigenvalues of the prior-preconditioned Hessian, largest first.

        Each one above 1 is a direction in model space in which the data outweigh the prior.
        """
        return self._posterior.values

    def samples(self, count: int, seed: int = 0) -> list[Model]:
        """Draw random models from the posterior.

        Parameters
        ----------
        count : int
            The number of models.
        seed : int
            The seed of the random numbers. The same seed gives the same models.

        Returns
        -------
        list of Model
            The models, on the grid of `model`. The inversion's bounds are not applied to them.
        """
        random, models = np.random.default_rng(seed), []
        widening = self._free * self._relative_std / (self._posterior.std + 1e-30)
        for _ in range(count):
            named = zip(self.parameters, widening * self._posterior.draw(random), strict=True)
            drawn = {n: after_log_change(n, self.model[n], Variable(x)).value for n, x in named}
            models.append(self.model.replace(**drawn))
        return models

    def correlation(self, first: str, second: str) -> np.ndarray:
        """Return the correlation between the errors of two parameters, which shows their trade-off.

        Parameters
        ----------
        first, second : str
            Two names from `parameters`. A parameter's correlation with itself is 1.

        Returns
        -------
        numpy.ndarray
            The correlation coefficient at each sample of the model, or 0 where it was fixed.
        """
        rows = self._row("first", first), self._row("second", second)
        return self._free[0] * self._posterior.correlation(*rows)

    @property
    def trade_offs(self) -> dict[str, np.ndarray]:
        """The correlation of vp with vs, and of each parameter of anisotropy with every other.

        Each is under a name such as "vp_epsilon", and is as `correlation` gives it.
        """
        return {
            f"{first}_{second}": self.correlation(first, second)
            for first, second in combinations([n for n in UNITS if n in self.parameters], 2)
            if (first, second) == ("vp", "vs") or second in ANISOTROPY
        }

    def resolved(self, parameter: str, change: np.ndarray) -> np.ndarray:
        """Return what an inversion of noise-free data would recover of a small perturbation.

        This applies the resolution matrix, so it gives a checkerboard test without a simulation.

        Parameters
        ----------
        parameter : str
            The name of the parameter that is perturbed.
        change : numpy.ndarray
            Its relative perturbation, in the model's shape.

        Returns
        -------
        numpy.ndarray
            The relative perturbation that is recovered in the same parameter.
        """
        row = self._row("parameter", parameter)
        perturbation = np.zeros(self._free.shape)
        perturbation[row] = change
        return (self._free * self._posterior.resolved(perturbation * self._free))[row]

    def point_spread_function(self, parameter: str, **position: float) -> PointSpreadFunction:
        """Return the point-spread function: what would be recovered of a spike at one sample.

        Parameters
        ----------
        parameter : str
            The name of the parameter that is perturbed.
        **position : float
            The spike's `x`, `depth` and in 3-D `y`, in metres, as in
            ``point_spread_function("vs", x=30, depth=5)``. The nearest sample is used.

        Returns
        -------
        PointSpreadFunction
            The recovered `image`, and its `widths` along each axis, which are resolution lengths.
        """
        coordinates = self.model.coordinates
        if set(position) != set(coordinates):
            raise InputError(
                f"A point-spread function of this model needs the coordinates {listed(coordinates)}"
                f", and was given {listed(position) or 'none'}. Give each by name, in metres."
            )
        for axis, values in coordinates.items():
            if not values[0] <= position[axis] <= values[-1]:
                raise InputError(
                    f"{axis} = {position[axis]:g} m lies outside the model. Give a position from "
                    f"{values[0]:g} to {values[-1]:g} m."
                )
        index = tuple(int(abs(x - position[axis]).argmin()) for axis, x in coordinates.items())
        return point_spread_function_at(self, parameter, index)

    @cached_property
    def _relative_std(self) -> np.ndarray:
        """The standard deviations of the logarithms, with the modelling error and any ensemble."""
        linear, prior = self._posterior.std, self._posterior.prior.std
        # The modelling error enters only where the data, and not the prior, set the model.
        floor = np.minimum(self.velocity_error, 0.9 * prior)
        variance = linear**2 + floor**2 * (1 - (linear / prior) ** 2)
        for row, name in enumerate(self.parameters if self.ensemble else ()):
            own = np.where(self._free[row], self.model[name], 1)
            members = (np.where(self._free[row], each[name], 1) for each in self.ensemble)
            changes = [log_change(name, each, own) for each in members]
            variance[row] = np.maximum(variance[row], self._pooled_variance(changes))
        return np.sqrt(variance)

    def _pooled_variance(self, differences: Sequence[np.ndarray]) -> np.ndarray:
        """Return the members' mean square, averaged over nearby samples as the members are few."""
        squares = np.mean(np.square(differences), axis=0)
        intervals = [np.ptp(each) / (len(each) - 1) for each in self.model.coordinates.values()]
        widths = _POOLING * np.divide(self._posterior.prior.given.lengths, intervals)
        return gaussian_filter(squares, widths[: squares.ndim], mode="nearest")

    def _row(self, argument: str, name: str) -> int:
        """Return the index of a parameter among the unknowns, or refuse the argument."""
        name = ALIASES.get(name, name)
        check_choice(argument, str(name), self.parameters)
        return self.parameters.index(name)

    def _in_units(self, relative: np.ndarray) -> dict[str, np.ndarray]:
        """Convert standard deviations of the logarithms to each parameter's own unit."""
        rows = zip(self.parameters, self._free * relative, strict=True)
        return {name: per_logarithm(name, self.model[name]) * row for name, row in rows}
