"""Finding where a model has ended on a bound, so that the bound set it and not the data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from seistomo._base.formatting import rounded_text
from seistomo.inversion.mask import MaskedParameterisation
from seistomo.inversion.parameterisation import LogParameterisation, bounds_of
from seistomo.model.files import UNITS
from seistomo.model.logarithms import log_change
from seistomo.model.model import LEAST_Q, Model, physics_of
from seistomo.physics.base import QUALITIES

_NEARNESS = 0.02
"""A value saturates and never reaches its bound. It counts as on it within this relative distance,
or within a tenth of the range between the bounds if that is less.
"""

_FEW_ON_BOUND = 0.03
"""The fraction of the free samples on one bound that draws no warning."""

RATIO = "vp_over_vs"


@dataclass(frozen=True)
class BoundFractions:
    """The fractions of a model's free samples at which a parameter has ended on its bounds.

    Attributes
    ----------
    lower, upper : float
        The fraction, from 0 to 1, that is within 2% of each bound.
    """

    lower: float
    upper: float


def fractions_on_bounds(
    unknowns: MaskedParameterisation, x: np.ndarray, where: np.ndarray | None = None
) -> dict[str, BoundFractions]:
    """Return the fractions for each parameter and for vp / vs, if the unknowns have bounds.

    They are fractions of the samples that `where` marks, or else of all the free ones.
    """
    return {
        name: _fractions(name, values, low, high)
        for name, values, low, high in _bounded_values(
            unknowns, x, unknowns.free if where is None else where
        )
    }


def fitted_q_on_bounds(unknowns: MaskedParameterisation, model: Model) -> dict[str, BoundFractions]:
    """Return the fractions for each bounded Q of a model whose Q was fitted by one factor."""
    logarithms = unknowns.parameterisation
    bounds = logarithms.bounds if isinstance(logarithms, LogParameterisation) else {}
    return {
        name: _fractions(name, model[name][model[name] > 0], *bounds[name])
        for name in physics_of(model).qualities
        if name in bounds
    }


def bound_warnings(
    unknowns: MaskedParameterisation,
    fractions: Mapping[str, BoundFractions],
    region: str = "the free samples",
) -> list[str]:
    """Return a message, with its remedy, for each bound that holds more than a few samples."""
    parameterisation = unknowns.parameterisation
    return [
        f"In {fraction:.0%} of {region}, "
        f"{_message(parameterisation, name, side, name in unknowns.names)}"
        for name, each in fractions.items()
        for side, fraction in (("lower", each.lower), ("upper", each.upper))
        if fraction > _FEW_ON_BOUND and isinstance(parameterisation, LogParameterisation)
    ]


def _fractions(
    name: str, values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float
) -> BoundFractions:
    margins = log_change(name, values, low), log_change(name, high, values)
    nearness = np.minimum(np.log1p(_NEARNESS), 0.1 * log_change(name, high, low))
    lower, upper = np.mean([margin <= nearness for margin in margins], axis=1).tolist()
    return BoundFractions(lower, upper)


def _bounded_values(
    unknowns: MaskedParameterisation, x: np.ndarray, free: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray | float, np.ndarray | float]]:
    """Yield each bounded quantity's name, its values at the free samples, and its two bounds."""
    parameterisation, start = unknowns.parameterisation, unknowns.start
    if not isinstance(parameterisation, LogParameterisation):
        return
    model = parameterisation.model(start, x)  # The bounds apply before a mask's weights do.
    for name in unknowns.names:
        yield name, model[name][free], *bounds_of(parameterisation, name, start[name][free])
    if {"vp", "vs"} <= set(physics_of(start).velocities) and {"vp", "vs"} & set(unknowns.names):
        yield RATIO, model["vp"][free] / model["vs"][free], *parameterisation.vp_over_vs


def _message(parameterisation: LogParameterisation, name: str, side: str, is_unknown: bool) -> str:
    is_ratio, is_q = name == RATIO, name in QUALITIES.values()
    pair = parameterisation.vp_over_vs if is_ratio else parameterisation.bounds.get(name)
    bound = "the default one"
    remedy = f"{'Widen' if pair else 'Set'} `{RATIO if is_ratio else f'bounds[{name!r}]'}`"
    if pair:
        value = max(pair[side == "upper"], LEAST_Q if is_q else -np.inf)
        bound = rounded_text(value) + f" {UNITS.get(name, '1')}".removesuffix(" 1")
    if is_q and not is_unknown:
        otherwise = "keep it, because a Q that is free to go further can hide errors in velocity"
    elif is_q:
        otherwise = f"leave {name} out of `parameters`, as it may be absorbing errors in velocity"
    else:
        otherwise = "begin with a better model or a lower band"
    return (
        f"{'vp/vs' if is_ratio else name} has ended on its "
        f"{side} bound ({bound}), so the data did not set it there. {remedy} if the ground can "
        f"lie beyond it, and otherwise {otherwise}."
    )
