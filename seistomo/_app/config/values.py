"""The types of a config's values, each with its validation.

A validator's message is advice, which follows the key and its value: "data.scale is 0: give a
number other than zero."
"""

import re
from collections.abc import Callable, Collection
from datetime import date
from functools import partial
from math import isnan
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, WrapValidator

from seistomo._base.errors import listed
from seistomo._base.units import parse_bytes, parse_walltime
from seistomo.inversion.anisotropic_unknowns import PARAMETER_SETS
from seistomo.inversion.plan import SOURCE_PARAMETERS
from seistomo.inversion.regularisation import ISOTROPIC_PARAMETERS, PRIORS
from seistomo.inversion.weight_selection import RULES
from seistomo.misfit.kinds import KINDS, MisfitFunction
from seistomo.misfit.phases import PHASES
from seistomo.model.files import INPUT_UNITS
from seistomo.optimize import OPTIMISERS
from seistomo.parallel.slurm_settings import parse_directive, parse_word
from seistomo.physics.anisotropy import ALIASES


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    """Refuse a pair whose second value is not the greater."""
    if any(map(isnan, pair)) or pair[0] >= pair[1]:
        raise ValueError("give the lower value first, then a higher one")
    return pair


def _not_zero(value: float) -> float:
    """Refuse zero."""
    if not value:
        raise ValueError("give a number other than zero")
    return value


def _not_boolean(value: Any) -> Any:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def _number_or_file(value: Any) -> float | Path:
    """Refuse a model parameter that is neither a number nor a path."""
    if isinstance(value, bool) or not isinstance(value, int | float | Path):
        raise ValueError("give a number or the name of a file")
    return value


def _quality_factor(value: Any) -> Any:
    """Refuse a Q that is not a number, a path or "estimate"."""
    return value if value == "estimate" else _number_or_file(value)


def _density(value: Any) -> Any:
    """Refuse a density that is not a number, a path or "gardner"."""
    return value if value == "gardner" else _number_or_file(value)


def _coupling(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate a table of coupling factors, or return None for "estimate"."""
    if isinstance(value, dict):
        return validate(value)
    if str(value).strip().lower() != "estimate":
        raise ValueError('give "estimate", or a table of each station\'s factor')
    return None


def _force(value: Any, validate: Callable[[Any], Any]) -> Any:
    """Validate a force's three components, or return an empty force for "none"."""
    return () if str(value).strip().lower() == "none" else validate(value)


def _one_of(names: Collection[str], value: Any) -> Any:
    """Return the name that a value spells, in any case and with spaces or _ for its hyphens."""
    if (name := re.sub("[ _]", "-", str(value).strip().lower())) not in names:
        raise ValueError(f"use one of {listed(names)}")
    return name


def _parameter_name(value: Any) -> str:
    """Return the name under which a model holds the parameter that a value spells."""
    if (name := str(value).strip().lower()) not in INPUT_UNITS:
        raise ValueError(f"use one of {listed(INPUT_UNITS, most=20)}")
    return ALIASES.get(name, name)


def _misfit_kind(value: Any) -> Any:
    """Accept the name of a built-in misfit, or a function that was given from Python."""
    return value if callable(value) else _one_of(KINDS, value)


def _prior_weight(value: Any) -> Any:
    """Accept a positive regularisation weight, or the name of a rule that selects one."""
    if type(value) not in (int, float):
        return _one_of(RULES, value)
    if not 0 < value < float("inf"):
        raise ValueError(f"give a positive number, or one of {listed(RULES)}")
    return value


def _for_each_parameter(value: Any) -> Any:
    """Expand a single value into a table that gives it to every isotropic parameter."""
    return value if isinstance(value, dict) else dict.fromkeys(ISOTROPIC_PARAMETERS, value)


def _as_list(value: Any) -> Any:
    """Wrap a single value in a list."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _phase(value: Any) -> str:
    return _one_of([each.lower() for each in PHASES], value).capitalize()


def _as_pair(value: Any) -> Any:
    """Repeat a single value to make a pair."""
    return value if isinstance(value, list | tuple) else [value, value]


LowerCase = BeforeValidator(
    lambda value: value.strip().lower() if isinstance(value, str) else value
)
UpperCase = BeforeValidator(
    lambda value: value.strip().upper() if isinstance(value, str) else value
)
OneOrMore = BeforeValidator(_as_list)

Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
NotZero = Annotated[Number, AfterValidator(_not_zero)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_not_boolean)]
Whole = Annotated[int, Field(gt=-(2**31), lt=2**31), BeforeValidator(_not_boolean)]
Extent = Annotated[tuple[Number, Number], AfterValidator(_ascending)]
Corners = Annotated[tuple[NotNegative, Positive], AfterValidator(_ascending)]
"""The corner frequencies of a band, in Hz."""
PositiveRange = Annotated[tuple[Positive, Positive], AfterValidator(_ascending)]
Range = Annotated[tuple[NotNegative, float], AfterValidator(_ascending)]
"""A range whose upper end may be inf."""
Lengths = Annotated[tuple[NotNegative, NotNegative], BeforeValidator(_as_pair)]
"""A lateral and a vertical length. A single number is used for both."""
PositiveLengths = Annotated[tuple[Positive, Positive], BeforeValidator(_as_pair)]
Smoothing = Annotated[
    tuple[NotNegative, ...], Field(min_length=2, max_length=3), BeforeValidator(_as_pair)
]
"""A lateral and a vertical length, or those along x, y and depth."""
Sampling = Positive | tuple[Positive, Positive]
"""One interval, or a lateral and a vertical one."""
Phase = Annotated[str, BeforeValidator(_phase)]
SourceParameter = Annotated[str, BeforeValidator(partial(_one_of, SOURCE_PARAMETERS))]
ParameterName = Annotated[str, BeforeValidator(_parameter_name)]
ParameterSet = Annotated[str, BeforeValidator(partial(_one_of, PARAMETER_SETS))]
StandardDeviations = Annotated[
    dict[ParameterName, Annotated[Positive, Field(le=3)]], BeforeValidator(_for_each_parameter)
]
"""The prior's standard deviation of the logarithm of each parameter."""
OptimiserName = Annotated[str, BeforeValidator(partial(_one_of, OPTIMISERS))]
PriorKind = Annotated[str, BeforeValidator(partial(_one_of, PRIORS))]
Weight = Annotated[float | str, BeforeValidator(_prior_weight)]
Bytes = Annotated[int, BeforeValidator(parse_bytes)]
NumberOrFile = Annotated[float | Path, BeforeValidator(_number_or_file)]
QualityFactor = Annotated[float | Path | Literal["estimate"], BeforeValidator(_quality_factor)]
Density = Annotated[float | Path | Literal["gardner"], BeforeValidator(_density)]
Force = Annotated[tuple[Number, Number, Number], WrapValidator(_force)]
"""A force, which is empty if the sources are explosions."""
Coupling = Annotated[dict[str, NotZero] | None, WrapValidator(_coupling)]
"""The coupling factor of each station or channel, or None if they are to be estimated."""
MisfitKind = Annotated[str | MisfitFunction, BeforeValidator(_misfit_kind)]
Name = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Text = Annotated[
    str,
    BeforeValidator(lambda value: str(value) if isinstance(value, int | float | date) else value),
]
"""Free text. TOML reads a date or a number as such unless it is in quotes."""
Walltime = Annotated[int, BeforeValidator(parse_walltime)]
"""A time limit, converted to seconds."""
SlurmName = Annotated[Name, AfterValidator(parse_word)]
SlurmDirective = Annotated[str, AfterValidator(parse_directive)]
