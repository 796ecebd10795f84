"""The tangent (Born) scheme: every stage, differentiated by the product rule.

Run forward it gives the change in the seismograms. Run backward it is the incremental adjoint, and
its images are the changes in the images. Those of the masses are the sum of two slots.
"""

from collections.abc import Mapping

from _seistomo_kernels.axis import Zone
from _seistomo_kernels.expression import ZERO, Expression, Field, Operation, Stage
from _seistomo_kernels.scheme import Scheme
from _seistomo_kernels.stencils import Stencils

_IMAGES = "masses", "moduli", "losses", "energy"


def stage_of(scheme: Scheme, zones: Mapping[str, Zone], name: str) -> Stage:
    stage: Stage = getattr(Stencils(scheme, zones), name)()
    if not scheme.tangent:
        return stage
    values = {target: value for target, value in stage.items() if target.store not in _IMAGES}
    changes = {_partner(scheme, target): _change(scheme, value) for target, value in stage.items()}
    return values | changes


def _change(scheme: Scheme, expression: Expression) -> Expression:
    match expression:
        case Operation("*", left, right):
            return _change(scheme, left) * right + left * _change(scheme, right)
        case Operation("+", left, right):
            return _change(scheme, left) + _change(scheme, right)
        case Operation("-", left, right):
            return _change(scheme, left) - _change(scheme, right)
        case Field(store, slot) if (
            store != "tilt" and scheme.slots(store)[slot] not in scheme.grips
        ):
            return _partner(scheme, expression)
    return ZERO


def _partner(scheme: Scheme, field: Field) -> Field:
    if field.store in _IMAGES:
        return field
    names = scheme.slots(field.store)
    slot = names.index(f"change_{names[field.slot]}")
    return Field(field.store, slot, field.axis, field.shift)
