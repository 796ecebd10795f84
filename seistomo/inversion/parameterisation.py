"""Parameterisations: the maps from an optimiser's unknowns to a model."""

from __future__ import annotations

import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from math import inf

import numpy as np

from seistomo._base.arguments import check_choice
from seistomo._base.autodiff import Variable, second_order_product, vector_jacobian_product
from seistomo._base.errors import InputError, listed, suggestion
from seistomo.inversion.anisotropic_unknowns import (
    PARAMETER_SETS,
    anellipticity_terms,
    clear_of_limits,
    parameter_mixing,
)
from seistomo.model.files import UNITS, Arrays, without_aliases
from seistomo.model.logarithms import after_log_change, is_additive, log_change
from seistomo.model.model import LEAST_Q, Model, physics_of, water
from seistomo.model.validation import MOST_ANISOTROPY, check_physical
from seistomo.physics.anisotropy import ALIASES, ANGLES, THOMSEN
from seistomo.physics.base import QUALITIES
from seistomo.physics.elastic import LEAST_VP_OVER_VS

_log = logging.getLogger(__name__)

_DEFAULT_RANGE = 4.0
"""Without bounds, a parameter may rise or fall by this factor."""

_THOMSEN_RANGE, _ANGLE_RANGE = (-0.25, 1.0), 90.0
"""Without bounds, Thomsen's parameters stay within these, and an angle within this of its start."""

_NARROWEST_ZONE, _WIDEST_ZONE = 1e-4, 0.03
"""The zone inside a bound over which a logarithm saturates. It stops short of the start."""

_Limits = tuple[np.ndarray, np.ndarray]


class Parameterisation(ABC):
    """A map from an array of unknowns to a model. Subclass it to supply your own.

    Every method is given the starting model, so a parameterisation need hold no state. `initial`,
    `model` and `gradient` are enough for the optimisers that use gradients alone.

    Attributes
    ----------
    parameters : sequence of str or None
        The model parameters that the unknowns change. None stands for the physics' velocities.

    Examples
    --------
    One unknown for each depth, which scales vp all along that depth:

    >>> class Layers(Parameterisation):
    ...     parameters = ["vp"]
    ...
    ...     def initial(self, start):
    ...         return np.zeros(start.shape[-1])
    ...
    ...     def model(self, start, x):
    ...         return start.replace(vp=start["vp"] * np.exp(x))
    ...
    ...     def gradient(self, start, x, derivatives):
    ...         return (derivatives["vp"] * start["vp"] * np.exp(x)).sum(axis=0)
    """

    parameters: Sequence[str] | None = None

    @abstractmethod
    def initial(self, start: Model) -> np.ndarray:
        """Return the unknowns from which an inversion starts.

        Parameters
        ----------
        start : Model
            The starting model.

        Returns
        -------
        numpy.ndarray
            The unknowns, in any shape. If it is [parameter, x, (y), depth], `invert` smooths their
            updates, and a `Prior` can be put on them.
        """

    @abstractmethod
    def model(self, start: Model, x: np.ndarray) -> Model:
        """Return the model that some unknowns describe.

        Parameters
        ----------
        start : Model
            The starting model.
        x : numpy.ndarray
            The unknowns, in the shape of `initial`.

        Returns
        -------
        Model
            A model on the starting model's grid.
        """

    @abstractmethod
    def gradient(self, start: Model, x: np.ndarray, derivatives: Arrays) -> np.ndarray:
        """Apply the chain rule: turn derivatives by the parameters into those by the unknowns.

        Parameters
        ----------
        start : Model
            The starting model.
        x : numpy.ndarray
            The unknowns.
        derivatives : mapping of str to numpy.ndarray
            The misfit's derivative by each sample of each of `parameters`.

        Returns
        -------
        numpy.ndarray
            The derivative by each unknown, in the shape of `x`.
        """

    def perturbation(self, start: Model, x: np.ndarray, direction: np.ndarray) -> Arrays:
        """Return the perturbation of the parameters for a perturbation of the unknowns.

        Only Hessian-vector products need this. By default it is a central difference of `model`.

        Parameters
        ----------
        start : Model
            The starting model.
        x, direction : numpy.ndarray
            The unknowns and their perturbation.

        Returns
        -------
        mapping of str to numpy.ndarray
            The first-order change in each of `parameters`.
        """
        step = difference_step(x, direction)
        ahead, behind = (self.model(start, x + sign * step * direction) for sign in (1, -1))
        return {n: (ahead[n] - behind[n]) / (2 * step) for n in parameter_names(self, start)}

    def second_order_term(
        self, start: Model, x: np.ndarray, direction: np.ndarray, derivatives: Arrays
    ) -> np.ndarray:
        """Return the perturbation of `gradient` with the unknowns, at fixed derivatives.

        Only the full Hessian needs this. By default it is a central difference of `gradient`.

        Parameters
        ----------
        start : Model
            The starting model.
        x, direction : numpy.ndarray
            The unknowns and their perturbation.
        derivatives : mapping of str to numpy.ndarray
            The misfit's derivative by each of `parameters`.

        Returns
        -------
        numpy.ndarray
            The term that the map's own curvature adds to a Hessian-vector product.
        """
        step = difference_step(x, direction)
        ahead, behind = (
            self.gradient(start, x + s * step * direction, derivatives) for s in (1, -1)
        )
        return (ahead - behind) / (2 * step)

    def project(self, start: Model, free: np.ndarray) -> Model:
        """Return the nearest starting model that the parameterisation allows.

        Parameters
        ----------
        start : Model
            The starting model.
        free : numpy.ndarray of bool
            The samples that may be changed.

        Returns
        -------
        Model
            By default the starting model itself.
        """
        return start


@dataclass(frozen=True, eq=False)
class LogParameterisation(Parameterisation):
    """The default unknowns: log(value / starting value), as [parameter, x, (y), depth].

    Logarithms give every parameter one scale, whatever its unit. Within 3% of a bound the value
    saturates smoothly, so every array of unknowns is a valid model and the optimiser needs no
    constraints. Holding single samples on a bound would put speckle into smooth updates. Water
    stays as it is. For Thomsen's epsilon the logarithm is log(1 + 2 epsilon) / 2, and likewise for
    delta and gamma. For an angle it is the angle in radians. In a fluid, delta stays below epsilon.

    Parameters
    ----------
    parameters : sequence of str, optional
        The parameters to invert for, from those of the model. The default is its velocities.
    bounds : mapping of str to (float, float), optional
        The lowest and highest value of each parameter, in SI units. The default is a factor of 4
        from the start. A starting model beyond its bounds is clipped to them, with a warning.
    vp_over_vs : (float, float)
        The range of vp / vs in an elastic model.
    density_exponent : float
        The density changes as this power of vp. The default leaves it as it is, and 0.25 is the
        relation of Gardner and others (1974). `parameters` must then name vp, and not rho.
    anisotropy : {"thomsen", "nmo", "horizontal"}
        The three quantities that are independent in the updates and in a `Prior`. "thomsen" is vp,
        epsilon and delta. "nmo" is the NMO velocity, the anellipticity and delta, which suits
        reflections. "horizontal" is the horizontal velocity, epsilon and the anellipticity, which
        suits diving waves.

    Examples
    --------
    >>> start = Model.from_arrays("acoustic", 10.0, vp=np.full((3, 2), 2000.0))
    >>> logarithms = LogParameterisation(["vp"], bounds={"vp": (1500, 2500)})
    >>> x = logarithms.initial(start) + 10
    >>> round(logarithms.model(start, x)["vp"].max())
    2500
    """

    parameters: Sequence[str] | None = None
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    vp_over_vs: tuple[float, float] = (1.25, inf)
    density_exponent: float = 0.0
    anisotropy: str = "thomsen"

    def __post_init__(self) -> None:
        check_choice("anisotropy", self.anisotropy, PARAMETER_SETS)
        object.__setattr__(self, "bounds", without_aliases(self.bounds, "`bounds`"))
        for name, pair in {**self.bounds, "vp_over_vs": self.vp_over_vs}.items():
            least = -inf if is_additive(name) else 0
            if np.shape(pair) != (2,) or not least <= pair[0] < pair[1]:
                raise InputError(f"The `bounds` of {name} are {pair!r}. Give (lowest, highest).")
        for name in (each for each in self.bounds if each not in UNITS):
            raise InputError(f"`bounds` names {name}. {suggestion(name, UNITS)}")
        for name in (
            each for each in THOMSEN if MOST_ANISOTROPY < self.bounds.get(each, (0, 0))[1] < inf
        ):
            raise InputError(f"The `bounds` of {name} look like percentages. Give plain ratios.")
        if not 0 <= self.density_exponent <= 1:
            raise InputError(f"`density_exponent` is {self.density_exponent}. Give from 0 to 1.")
        if self.vp_over_vs[0] <= LEAST_VP_OVER_VS:
            raise InputError(
                f"No solid has a vp/vs of {self.vp_over_vs[0]:g}. Start `vp_over_vs` above "
                f"{LEAST_VP_OVER_VS:.3f}."
            )

    def initial(self, start: Model) -> np.ndarray:
        return np.zeros((len(parameter_names(self, start)), *start.shape))

    def model(self, start: Model, x: np.ndarray) -> Model:
        values = self._values(start, [Variable(row) for row in x])
        return start.replace(**{name: each.value for name, each in values.items()})

    def gradient(self, start: Model, x: np.ndarray, derivatives: Arrays) -> np.ndarray:
        rows = [Variable(row) for row in x]
        seeds = [(each, derivatives[name]) for name, each in self._values(start, rows).items()]
        return np.array(vector_jacobian_product(seeds, rows))

    def perturbation(self, start: Model, x: np.ndarray, direction: np.ndarray) -> Arrays:
        values = self._values(start, _perturbed_rows(x, direction))
        return {name: each.perturbation for name, each in values.items()}

    def second_order_term(
        self, start: Model, x: np.ndarray, direction: np.ndarray, derivatives: Arrays
    ) -> np.ndarray:
        rows = _perturbed_rows(x, direction)
        seeds = [(v, Variable(derivatives[name])) for name, v in self._values(start, rows).items()]
        return np.array([each.perturbation for each in second_order_product(seeds, rows)])

    def project(self, start: Model, free: np.ndarray) -> Model:
        names = parameter_names(self, start)
        if bounded := [name for name in names if name in self.bounds]:
            start = start.replace(**{n: _clip(n, start[n], free, self.bounds[n]) for n in bounded})
        start = clear_of_limits(start, names, self.bounds, free)
        if bounded:
            check_physical(start, dict.fromkeys(UNITS, "Within `bounds`"))
        return start

    def _values(self, start: Model, rows: Sequence[Variable]) -> dict[str, Variable]:
        """Return each parameter. Where vp / vs reaches a bound, vp follows vs if it can."""
        limits, ratio_limits, is_rock = _limits(self, start)
        logarithms = {
            name: _saturate(row, *limits[name]) * is_rock
            for name, row in zip(limits, rows, strict=True)
        }
        if ratio_limits and "vp" in logarithms and "vs" in logarithms:
            ratio = logarithms["vp"] - logarithms["vs"]
            logarithms["vp"] += (_saturate(ratio, *ratio_limits) - ratio) * is_rock
        signs, room = anellipticity_terms(start, list(limits))
        for name in list(signs)[:1]:
            change = sum((logarithms[n] * signs[n] for n in signs), Variable(0.0))
            logarithms[name] += (_saturate(change, -room, room + 20) - change) * signs[name]
        if self.density_exponent:
            logarithms["rho"] = logarithms["vp"] * self.density_exponent
        return {n: after_log_change(n, start[n], each) for n, each in logarithms.items()}


def parameter_names(parameterisation: Parameterisation, start: Model) -> list[str]:
    """Return the names of the parameters that a parameterisation changes in a model."""
    given = parameterisation.parameters
    names = physics_of(start).velocities if given is None else given
    names = [names] if isinstance(names, str) else names
    return list(dict.fromkeys(ALIASES.get(name, name) for name in names))


def mixing_of(parameterisation: Parameterisation, names: Sequence[str]) -> np.ndarray:
    """Return the matrix from the quantities that are independent to the named logarithms."""
    if isinstance(parameterisation, LogParameterisation):
        return parameter_mixing(parameterisation.anisotropy, names)
    return np.eye(len(names))


def tied_parameters(parameterisation: Parameterisation, start: Model) -> list[str]:
    """Return the names of the parameters that have no unknowns, and follow those that do."""
    if not getattr(parameterisation, "density_exponent", 0):
        return []
    if "vp" not in (names := parameter_names(parameterisation, start)) or "rho" in names:
        raise InputError(
            "The density is tied to vp, so `parameters` has to name vp and not rho. Change that, "
            "or give a density of its own."
        )
    return ["rho"]


def bounds_of(logarithms: LogParameterisation, name: str, start: np.ndarray) -> _Limits:
    """Return a parameter's given bounds, or else the default ones around its starting values."""
    default = start / _DEFAULT_RANGE, start * _DEFAULT_RANGE
    if name in ANGLES:
        default = start - _ANGLE_RANGE, start + _ANGLE_RANGE
    elif name in THOMSEN:
        default = np.minimum(start, _THOMSEN_RANGE[0]), np.maximum(start, _THOMSEN_RANGE[1])
    low, high = logarithms.bounds.get(name, default)
    return np.maximum(low, LEAST_Q if name in QUALITIES.values() else -inf), np.asarray(high)


def difference_step(x: np.ndarray, direction: np.ndarray) -> float:
    """Return the step of a central difference that is accurate to about ten digits."""
    return 1e-5 * max(1.0, float(abs(x).max())) / (float(abs(direction).max()) or 1.0)


@lru_cache(maxsize=2)
def _limits(
    logarithms: LogParameterisation, start: Model
) -> tuple[dict[str, _Limits], _Limits | None, np.ndarray]:
    """Return the limits of each logarithm and of log(vp / vs), and where there is no water.

    The limits of vp and vs also leave room for the other to keep their ratio within its own.
    """
    is_rock, limits = ~water(start), {}
    for name in parameter_names(logarithms, start):
        value = np.where(is_rock, start[name], 1)
        low, high = bounds_of(logarithms, name, value)
        down, up = (log_change(name, bound, value) for bound in (low, high))
        limits[name] = down.clip(np.log(1e-3), 0), up.clip(0, np.log(1e3))
    if not {"vp", "vs"} <= set(physics_of(start).velocities):
        return limits, None, is_rock

    # A start that is already beyond a bound on the ratio need not return to it.
    ratio = start["vp"] / np.where(is_rock, start["vs"], 1)
    least, most = (np.log(bound / ratio).clip(-20, 20) for bound in logarithms.vp_over_vs)
    least = np.where(is_rock, np.minimum(least, 0), -20)
    most = np.where(is_rock, np.maximum(most, 0), 20)
    if "vs" in limits:
        low, high = limits.get("vp", (np.zeros(()), np.zeros(())))
        margin = _WIDEST_ZONE if "vp" in limits else 0
        within_ratio = low - np.maximum(most - margin, 0), high - np.minimum(least + margin, 0)
        limits["vs"] = _intersection(limits["vs"], within_ratio)
    elif "vp" in limits:
        limits["vp"] = _intersection(limits["vp"], (least, most))
    return limits, (least, most), is_rock


def _clip(
    name: str, values: np.ndarray, free: np.ndarray, bounds: tuple[float, float]
) -> np.ndarray:
    """Clip the free samples of a starting parameter, and refuse bounds that hold none of them."""
    clipped = np.where(free, values.clip(*bounds), values)
    if (moved := ~np.isclose(clipped, values, rtol=1e-9)[free]).any():
        found = (
            f"The starting {name}, {values[free].min():g} to {values[free].max():g} {UNITS[name]},"
        )
        if moved.all():
            raise InputError(
                f"{found} lies outside `bounds['{name}']`, [{listed(bounds)}]. Give the bounds in "
                f"{UNITS[name]}."
            )
        _log.warning(f"{found} is clipped to `bounds['{name}']`.")
    return clipped


def _perturbed_rows(x: np.ndarray, direction: np.ndarray) -> list[Variable]:
    return [Variable(row, perturbation=each) for row, each in zip(x, direction, strict=True)]


def _intersection(first: _Limits, second: _Limits) -> _Limits:
    return np.maximum(first[0], second[0]), np.minimum(first[1], second[1])


def _saturate(x: Variable, low: np.ndarray, high: np.ndarray) -> Variable:
    """Return x between the limits, curving smoothly towards each and never reaching it."""
    saturated = x
    for sign, limit in ((1.0, high), (-1.0, -low)):
        zone = np.minimum(np.clip(limit, _NARROWEST_ZONE, _WIDEST_ZONE), (high - low) / 2) + 1e-30
        excess = x * sign - (limit - zone)
        excess = excess * (excess.value > 0)
        saturated = saturated - (excess - excess * zone / (excess + zone)) * sign
    return saturated
