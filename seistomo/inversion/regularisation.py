"""Regularisation: the interface for any penalty, and the built-in priors on a grid.

A penalty is the negative logarithm of a prior probability density. The built-in ones act on
unknowns [parameter, *grid]. Each is an integral over space, with distances in units of the
correlation lengths, so its value does not depend on the grid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce

import numpy as np
from scipy import linalg, sparse

from seistomo._base.arguments import check_choice, check_positive
from seistomo._base.errors import InputError
from seistomo._base.linear import Linear, along, scaling
from seistomo.inversion.parameterisation import difference_step
from seistomo.model.files import UNITS, without_aliases
from seistomo.model.model import Model, has_surface_waves
from seistomo.physics.anisotropy import ALIASES, ANISOTROPY, THOMSEN
from seistomo.physics.base import QUALITIES

_TV_SMOOTHING = 0.1
"""The gradient, in standard deviations per length, below which total variation is quadratic."""

_DEFAULT_STD = dict.fromkeys(UNITS, 0.2) | dict.fromkeys(QUALITIES.values(), 0.7)
_DEFAULT_STD |= dict.fromkeys((*THOMSEN, "eta"), 0.1)

ISOTROPIC_PARAMETERS = tuple(name for name in UNITS if name not in ANISOTROPY)
"""The parameters to which a single `std` applies."""

PenaltyFunction = Callable[[np.ndarray], tuple[float, np.ndarray]]
"""It maps the unknowns to a penalty and its gradient."""


class Regularisation(ABC):
    """A penalty on the unknowns. Subclass it to supply your own.

    An `Objective` also takes a plain function in place of `penalty`. The penalty is read as a
    negative log-probability, so ``sum(x**2) / (2 * std**2)`` expects unknowns of size `std`.
    A subclass must implement `penalty`, and may replace `hessian_product` with an exact one.

    Examples
    --------
    >>> class Damping(Regularisation):
    ...     def penalty(self, x):
    ...         return (x**2).sum() / (2 * 0.1**2), x / 0.1**2
    >>> Damping().hessian_product(np.zeros(2), np.array([1.0, 0.0]), exact=True).round(6)
    array([100.,   0.])
    """

    @abstractmethod
    def penalty(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the penalty and its gradient.

        Parameters
        ----------
        x : numpy.ndarray
            The unknowns, in the parameterisation's shape.

        Returns
        -------
        value : float
            The penalty.
        gradient : numpy.ndarray
            Its derivative by each unknown, in the shape of `x`.
        """

    def hessian_product(self, x: np.ndarray, direction: np.ndarray, exact: bool) -> np.ndarray:
        """Return the penalty's Hessian-vector product. By default it is a central difference.

        Parameters
        ----------
        x, direction : numpy.ndarray
            The unknowns, and the vector to multiply.
        exact : bool
            If it is false, a positive approximation of the Hessian may be used.

        Returns
        -------
        numpy.ndarray
            The product, in the shape of `x`.
        """
        step = difference_step(x, direction)
        ahead, behind = (self.penalty(x + sign * step * direction)[1] for sign in (1, -1))
        return (ahead - behind) / (2 * step)


@dataclass(frozen=True)
class Prior:
    """A built-in regularisation, which penalises the relative change from the starting model.

    Parameters
    ----------
    kind : {"matern", "tikhonov", "h1", "total-variation"}
        "matern" is a Gaussian prior with a correlation length, "tikhonov" damps each sample, "h1"
        also damps the gradient, and "total-variation" allows sharp interfaces.
    std : float or mapping of str to float, optional
        The relative change that is expected of each parameter. The default is 0.2, or 0.7 for Q.
        For Thomsen's parameters and eta it is 0.1, and for an angle it is in radians. One number
        applies to vp, vs, rho, qp and qs.
    lengths : float or (float, float), optional
        The lateral and vertical correlation lengths in metres. The default is 3 and 0.75 shortest
        wavelengths where there are surface waves, and otherwise 2 and 1.
    correlations : mapping of (str, str) to float, optional
        The correlation between the changes in each of some pairs of parameters, which ties them
        together. With ``{("epsilon", "delta"): 0.9}``, delta follows epsilon wherever the data do
        not say otherwise.

    Notes
    -----
    With u the change in a parameter's logarithm divided by `std`, and distances divided by
    `lengths`, the penalty is the integral over the model of

    - ``u**2 / 2`` for "tikhonov",
    - ``(u**2 + |grad u|**2) / 2`` for "h1",
    - ``sqrt(|grad u|**2 + 0.01) - 0.1`` for "total-variation".

    "matern" is a Gaussian random field of smoothness 1, whose correlation falls to 0.14 over one
    length. `assess` uses the same prior. Total variation is not Gaussian, so it uses a Gaussian for
    layered ground in its place, with the same `std`.

    Examples
    --------
    >>> prior = Prior("total-variation", std={"vs": 0.3}, lengths=(10.0, 2.0))
    """

    kind: str = "matern"
    std: float | Mapping[str, float] | None = None
    lengths: float | tuple[float, float] | None = None
    correlations: Mapping[tuple[str, str], float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, PRIORS)
        if np.linalg.eigvalsh(self._correlation_matrix(list(UNITS)))[0] < 1e-6:
            raise InputError(
                "The `correlations` contradict each other, or tie two parameters completely. Bring "
                "them nearer to 0."
            )
        for name, value in self.given_std.items():
            check_choice("std", name, UNITS)
            check_positive("std", value)
        object.__setattr__(self, "lengths", checked_lengths("lengths", self.lengths))
        check_positive(
            "lengths", None if self.lengths is None else float(np.min(self.lengths)), "metres"
        )

    @property
    def given_std(self) -> Mapping[str, float]:
        """The standard deviation of each parameter for which one was given."""
        if self.std is None:
            return {}
        if isinstance(self.std, Mapping):
            return without_aliases(self.std, "`std`")
        return dict.fromkeys(ISOTROPIC_PARAMETERS, self.std)

    def _correlation_matrix(self, names: Sequence[str]) -> np.ndarray:
        """Return the correlations between some parameters, and refuse any that cannot be one."""
        matrix = np.eye(len(names))
        for given, value in self.correlations.items():
            pair = {ALIASES.get(name, name) for name in given}
            if len(pair) != 2 or not pair <= set(UNITS) or not -1 < value < 1:
                raise InputError(
                    f"`correlations` gives {value!r} for {given!r}. Give a number between -1 and 1 "
                    "for two different parameters."
                )
            if pair <= set(names):
                first, second = map(names.index, pair)
                matrix[first, second] = matrix[second, first] = value
        return matrix

    def on_grid(
        self,
        model: Model,
        names: Sequence[str],
        wavelength: float,
        mixing: np.ndarray | None = None,
    ) -> "GridRegularisation":
        """Return this prior as a penalty on the logarithms of some parameters of a model.

        Parameters
        ----------
        model : Model
            The model whose grid the unknowns lie on.
        names : sequence of str
            The parameters, in the order of the unknowns' first axis.
        wavelength : float
            The shortest wavelength in metres, from which the default `lengths` follow.
        mixing : numpy.ndarray, optional
            The matrix from the quantities that `std` and `correlations` describe to the unknowns.

        Returns
        -------
        Regularisation
            The penalty on unknowns [parameter, x, (y), depth].
        """
        in_wavelengths = (3, 0.75) if has_surface_waves(model) else (2, 1)
        pair = self.lengths or np.multiply(in_wavelengths, wavelength)
        lengths = np.repeat(pair, [len(model.shape) - 1, 1]).tolist()
        std = np.array([self.given_std.get(name, _DEFAULT_STD[name]) for name in names])
        factor = std[:, None] * np.linalg.cholesky(self._correlation_matrix(names))
        factor = factor if mixing is None else mixing @ factor
        std = np.linalg.norm(factor, axis=1)
        ties = factor / std[:, None] if np.count_nonzero(factor) > len(names) else None
        shaped = np.reshape(std, (-1, *[1] * len(model.shape)))
        return PRIORS[self.kind](list(model.coordinates.values()), lengths, shaped, ties)


@dataclass(frozen=True, eq=False)
class _FunctionRegularisation(Regularisation):
    """A user's plain function as a regularisation."""

    function: PenaltyFunction

    def penalty(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        found = self.function(x.copy())
        if not isinstance(found, tuple) or len(found) != 2 or np.size(found[1]) != x.size:
            raise InputError(
                f"`regularisation` must return the penalty and its gradient, of shape {x.shape}."
            )
        return float(found[0]), np.reshape(found[1], x.shape)


def as_regularisation(given: Regularisation | PenaltyFunction | None) -> Regularisation | None:
    """Wrap a plain function as a regularisation."""
    if given is None or isinstance(given, Regularisation):
        return given
    if not callable(given):
        raise InputError(
            f'`regularisation` is {given!r}. Give a Prior, such as Prior("tikhonov"), a '
            "Regularisation or a function."
        )
    return _FunctionRegularisation(given)


def checked_lengths(
    name: str, lengths: float | tuple[float, float] | None
) -> tuple[float, float] | None:
    """Return a lateral and a vertical length, from a pair or from one number for both."""
    if lengths is None:
        return None
    if np.shape(lengths) not in ((), (2,)) or not 0 <= np.min(lengths) <= np.max(lengths) < np.inf:
        raise InputError(f"`{name}` is {lengths!r}. Give one length in metres, or two.")
    lateral, vertical = np.resize(lengths, 2).astype(float).tolist()
    return lateral, vertical


@dataclass(frozen=True, eq=False)
class GridRegularisation(Regularisation):
    """A penalty on unknowns [parameter, *grid], on a grid that may be unevenly spaced."""

    coordinates: Sequence[np.ndarray]
    """The coordinates of the samples along each axis."""
    lengths: Sequence[float]
    """The correlation length along each axis."""
    std: np.ndarray
    """The standard deviation of each parameter, as [parameter, 1, ...]."""
    ties: np.ndarray | None = None
    """A matrix whose product with its transpose holds the correlations between the parameters."""

    def penalty(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the quadratic penalty x . H x / 2, and its gradient H x."""
        gradient = self.hessian_product(x, x, exact=False)
        return float(np.vdot(x, gradient)) / 2, gradient

    @abstractmethod
    def hessian_product(self, x: np.ndarray, direction: np.ndarray, exact: bool) -> np.ndarray:
        """Return the Hessian-vector product, from which a quadratic penalty follows."""

    @cached_property
    def _untying(self) -> Linear:
        """The map that makes correlated fields [parameter, *grid] independent."""
        return _across_parameters(None if self.ties is None else np.linalg.inv(self.ties))

    @cached_property
    def _standardising(self) -> Linear:
        """The map from the unknowns to independent fields of unit variance."""
        return scaling(1 / self.std) >> self._untying

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each axis's sample intervals and cell widths, in units of its correlation length."""
        axes = []
        for values, length in zip(self.coordinates, self.lengths, strict=True):
            intervals = np.diff(values) / length
            # An interface has two samples at one coordinate, so its interval would be zero.
            intervals = np.maximum(intervals, 0.01 * intervals.mean())
            axes.append((intervals, np.convolve(intervals, [0.5, 0.5])))
        return axes

    @cached_property
    def _volumes(self) -> np.ndarray:
        """The volume of each sample's cell, which is its weight in an integral."""
        return reduce(np.multiply.outer, [widths for _, widths in self._axes])

    @cached_property
    def _derivatives(self) -> list[Linear]:
        """The forward difference along each axis.

        It is scaled so that its square times the first sample's cell volume is the integral of the
        squared derivative between the two samples.
        """
        operators = []
        for axis, (intervals, widths) in enumerate(self._axes, 1):
            scales = sparse.diags_array(np.r_[1 / np.sqrt(intervals * widths[:-1]), 0])
            operators.append(along(axis, scales @ _forward_difference(len(widths))))
        return operators


class GaussianField(GridRegularisation):
    """A quadratic penalty, and the Gaussian random field whose negative log-probability it is."""

    def covariance(self, vector: np.ndarray) -> np.ndarray:
        """Apply the covariance matrix, L L^T."""
        return self.sqrt_covariance.apply(self.sqrt_covariance.transpose(vector))

    @cached_property
    def variance(self) -> np.ndarray:
        """The variance of each unknown."""
        modes, spectrum, scale = self._eigenmodes
        return scale**2 * _kronecker_product([each**2 for each in modes], spectrum[None] ** 2)

    def column_variance(self, weights: np.ndarray) -> np.ndarray:
        """Return the variance of the weighted sum of each column, as [parameter, x, (y)]."""
        (*lateral, vertical), spectrum, scale = self._eigenmodes
        squares = [*(each**2 for each in lateral), np.eye(len(vertical))]
        powers = _kronecker_product(squares, spectrum[None] ** 2)
        return (powers * ((scale * weights) @ vertical) ** 2).sum(axis=-1)

    @cached_property
    def sqrt_covariance(self) -> Linear:
        """The factor L of the covariance, which turns white noise into a sample of the prior."""
        modes, spectrum, scale = self._eigenmodes
        return _across_parameters(self.ties) >> Linear(
            lambda w: scale * _kronecker_product(modes, spectrum * w),
            lambda x: spectrum * _kronecker_product([each.T for each in modes], scale * x),
        )

    @cached_property
    def whitening(self) -> Linear:
        """The inverse of L, which turns a sample of the prior into white noise."""
        modes, spectrum, scale = self._eigenmodes
        transposed = [each.T for each in modes]
        untied = Linear(
            lambda x: _kronecker_product(transposed, self._volumes * x / scale) / spectrum,
            lambda w: self._volumes / scale * _kronecker_product(modes, w / spectrum),
        )
        return untied >> self._untying

    @cached_property
    def _eigenmodes(self) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        """The factors of L, which is separable in the eigenvectors of the Laplacian.

        They are the eigenvectors along each axis, the amplitude of each product of eigenvectors,
        and the scale that gives each sample its standard deviation.
        """
        modes, eigenvalues = [], []
        for intervals, widths in self._axes:
            diagonal = np.convolve(1 / intervals, [1, 1]) / widths
            off_diagonal = -1 / (intervals * np.sqrt(widths[1:] * widths[:-1]))
            values, vectors = linalg.eigh_tridiagonal(diagonal, off_diagonal)
            modes.append(vectors / np.sqrt(widths)[:, None])
            eigenvalues.append(values.clip(0))
        spectrum = self._spectrum(reduce(np.add.outer, eigenvalues))
        variance = _kronecker_product([each**2 for each in modes], spectrum[None] ** 2)
        return modes, spectrum, self._scale(variance)

    @abstractmethod
    def _spectrum(self, eigenvalues: np.ndarray) -> np.ndarray:
        """Return the amplitude of each mode, given its eigenvalue of minus the Laplacian."""

    def _scale(self, unscaled_variance: np.ndarray) -> np.ndarray:
        """Return the factor on each sample."""
        return self.std * np.ones_like(unscaled_variance)


class Tikhonov(GaussianField):
    """Zeroth-order Tikhonov regularisation (damping): the integral of u^2 / 2, with u = x / std."""

    def hessian_product(self, x: np.ndarray, direction: np.ndarray, exact: bool) -> np.ndarray:
        return self._standardising.transpose(self._volumes * self._standardising.apply(direction))

    def _spectrum(self, eigenvalues: np.ndarray) -> np.ndarray:
        return np.ones_like(eigenvalues)


class H1(GaussianField):
    """Damping and smoothing: the integral of (u^2 + |grad u|^2) / 2, with u = x / std."""

    def hessian_product(self, x: np.ndarray, direction: np.ndarray, exact: bool) -> np.ndarray:
        u = self._standardising.apply(direction)
        roughness = sum(each.transpose(self._volumes * each.apply(u)) for each in self._derivatives)
        return self._standardising.transpose(self._volumes * u + roughness)

    def _spectrum(self, eigenvalues: np.ndarray) -> np.ndarray:
        return (1 + eigenvalues) ** -0.5


class TotalVariation(GridRegularisation):
    """Smoothed total variation: the integral of sqrt(|grad u|^2 + e^2) - e, with u = x / std.

    Its approximate Hessian is that of the lagged diffusivity method (Vogel and Oman, 1996).
    """

    def penalty(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        value = (self._volumes * (self._spatial_gradient(x)[1] - _TV_SMOOTHING)).sum()
        return float(value), self.hessian_product(x, x, exact=False)

    def hessian_product(self, x: np.ndarray, direction: np.ndarray, exact: bool) -> np.ndarray:
        gradient, norm = self._spatial_gradient(x)
        perturbation, _ = self._spatial_gradient(direction)
        if exact:
            perturbation -= gradient * (gradient * perturbation).sum(axis=0) / norm**2
        fluxes = zip(self._derivatives, self._volumes * perturbation / norm, strict=True)
        return self._standardising.transpose(np.sum([d.transpose(f) for d, f in fluxes], axis=0))

    def _spatial_gradient(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return grad u as [axis, parameter, *grid], and its smoothed norm."""
        u = self._standardising.apply(x)
        gradient = np.array([each.apply(u) for each in self._derivatives])
        return gradient, np.sqrt((gradient**2).sum(axis=0) + _TV_SMOOTHING**2)


class Matern(GaussianField):
    """A Gaussian prior with a Matern covariance of smoothness 1.

    In d dimensions, the field u solves the stochastic differential equation (Lindgren and others,
    2011)

        (1 - Laplacian / 8)^(1/2 + d/4) u = white noise,

    so its correlation falls to 0.14 over one length. It is then rescaled so that every sample has
    exactly the standard deviation `std`, even at an edge.
    """

    def hessian_product(self, x: np.ndarray, direction: np.ndarray, exact: bool) -> np.ndarray:
        return self.whitening.transpose(self.whitening.apply(direction))

    def _spectrum(self, eigenvalues: np.ndarray) -> np.ndarray:
        return (1 + eigenvalues / 8) ** -(0.5 + eigenvalues.ndim / 4)

    def _scale(self, unscaled_variance: np.ndarray) -> np.ndarray:
        return self.std / np.sqrt(unscaled_variance)


PRIORS: dict[str, type[GridRegularisation]] = {
    "matern": Matern,
    "tikhonov": Tikhonov,
    "h1": H1,
    "total-variation": TotalVariation,
}


def _across_parameters(matrix: np.ndarray | None) -> Linear:
    """Return the product with a matrix along the first axis, or else the identity."""
    if matrix is None:
        return Linear(lambda x: x, lambda y: y)
    return Linear(lambda x: np.tensordot(matrix, x, 1), lambda y: np.tensordot(matrix.T, y, 1))


def _forward_difference(size: int) -> sparse.dia_array:
    """Return the square matrix that gives x[i + 1] - x[i]. Its last row is not a difference."""
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size, size))


def _kronecker_product(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Apply one matrix along each spatial axis of an array [parameter, *grid].

    Each product moves its axis to the end, so the axes finish in their original order.
    """
    for matrix in matrices:
        values = np.tensordot(values, matrix, (1, 1))
    return values
