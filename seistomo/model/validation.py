"""Checks that a model's values are physical, and that they are in SI units."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from seistomo._base.errors import InputError, InvalidModelError
from seistomo.model.files import UNITS
from seistomo.model.model import (
    LEAST_Q,
    Model,
    active_parameters,
    anisotropy,
    attenuates,
    highest_velocity,
    physics_of,
    water,
)
from seistomo.physics.anisotropy import ANGLES
from seistomo.physics.base import Violation

MOST_ANISOTROPY = 7.0
"""The largest of Thomsen's parameters or of eta. A larger one is probably a percentage."""


def check_physical(model: Model, origins: Mapping[str, str] | None = None) -> None:
    """Refuse values in which no wave can travel. `origins` says where each parameter came from."""
    for name, is_broken, remedy in _rules(model):
        if is_broken.any():
            index = tuple(np.argwhere(is_broken)[0])
            position = ", ".join(
                f"{axis} = {values[i]:g} m"
                for (axis, values), i in zip(model.coordinates.items(), index, strict=True)
            )
            origin = origins[name] if origins else "The model"
            raise InvalidModelError(
                f"{origin}: {name} is {model[name][index]:g} at {position}. {remedy}"
            )


def check_units(model: Model, origins: Mapping[str, str] | None = None) -> None:
    """Refuse velocities that look like km/s, and densities that look like g/cm3."""
    physics = physics_of(model)
    origins = origins or dict.fromkeys(UNITS, "The model")
    for name in (each for each in active_parameters(model) if UNITS[each] == "m/s"):
        if 0 < (highest := model[name].max()) < 20:
            raise InputError(
                f"{origins[name]}: {name} is at most {highest:g}, which looks like km/s. Give it "
                "in m/s."
            )
    is_gas = physics.is_fluid and highest_velocity(model) < 500
    if 0 < (densest := model["rho"].max()) < 25 and not is_gas:
        raise InputError(
            f"{origins['rho']}: rho is at most {densest:g}, which looks like g/cm3. Give it in "
            "kg/m3."
        )


def transposition_doubt(values: np.ndarray, spans: Sequence[tuple[float, float]]) -> str:
    """Describe an array [x, (y), depth] that seems to have depth as its first axis, or return "".

    The ground changes mostly with depth. An array that changes mostly along x is suspect if its
    cells would be squarer the other way round, or if it steadily rises, as velocities do downward.
    """
    along_x, along_depth = (
        np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1).mean(axis=1)
        for axis in (0, -1)
    )
    if min(values.shape) < 4 or along_x.std() <= 3 * along_depth.std() + 1e-3 * along_x.mean():
        return ""
    width, height = np.ptp(spans[0]), np.ptp(spans[-1])
    columns, rows = values.shape[0] - 1, values.shape[-1] - 1
    as_read, turned = (
        abs(np.log(width / a / (height / b))) for a, b in ((columns, rows), (rows, columns))
    )
    rises = np.corrcoef(along_x, np.arange(len(along_x)))[0, 1] > 0.8
    if not (turned < as_read - 0.2 or rises):
        return ""
    axes = "x, depth" if values.ndim == 2 else "x, y, depth"
    return (
        f"looks transposed: it changes along x and hardly with depth. Its shape {values.shape} is "
        f"read as [{axes}]. Transpose it, if its first axis is depth."
    )


def _rules(model: Model) -> Iterator[Violation]:
    """Yield each parameter's own range, and then the rules that tie the parameters together."""
    physics, is_water = physics_of(model), water(model)
    for name in physics.parameters:
        allowed = np.isfinite(model[name]) & ((model[name] > 0) | (is_water & (name == "vs")))
        remedy = f"Give a positive, finite value in {UNITS[name]} everywhere."
        yield Violation(name, ~allowed, remedy)
    for name in physics.qualities if attenuates(model) else ():
        allowed = (model[name] >= LEAST_Q) & (model[name] < np.inf)
        allowed |= is_water & (name == "qs") & (model[name] >= 0)
        remedy = f"Give a finite Q of {LEAST_Q:g} or more, such as 10000 for no attenuation."
        yield Violation(name, ~allowed, remedy)
    yield from _anisotropy_rules(model)
    yield from physics.violations(model.parameters, attenuates(model))


def _anisotropy_rules(model: Model) -> Iterator[Violation]:
    """Yield the range of each parameter of anisotropy. Water is isotropic, whatever they are."""
    is_rock = ~water(model)
    for name in anisotropy(model):
        values = model[name]
        yield Violation(name, ~np.isfinite(values), "Give a finite value everywhere.")
        if name in ANGLES:
            yield Violation(name, abs(values) > 360, "Give it in degrees, from -360 to 360.")
        elif UNITS[name] == "m/s":
            yield Violation(name, is_rock & (values <= 0), "Give a positive value in m/s.")
        else:
            least = 0.0 if name == "eta" else -0.5
            limits = f"above {least:g} and up to {MOST_ANISOTROPY:g}"
            remedy = f"Give a plain ratio, not a percentage, {limits}."
            yield Violation(
                name, is_rock & ((values <= least) | (values > MOST_ANISOTROPY)), remedy
            )
    if len(model.shape) == 2 and "azimuth" in model.parameters:
        remedy = "In 2-D the axis lies in the plane. Give 90 or 270, or a tilt of either sign."
        yield Violation("azimuth", ~np.isclose(abs(model["azimuth"] - 180), 90), remedy)
