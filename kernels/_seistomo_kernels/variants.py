"""A scheme's stencils for each combination of zones, so that only boundaries pay for boundaries."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import product

from _seistomo_kernels.axis import Zone, build_axis
from _seistomo_kernels.expression import Diagonal, Expression, Field, Stencil, leaves
from _seistomo_kernels.levels import Level
from _seistomo_kernels.memory_variables import RATES
from _seistomo_kernels.parts import Window
from _seistomo_kernels.scheme import Domain, Scheme
from _seistomo_kernels.stencils import Stencils
from _seistomo_kernels.tangent import linearised
from _seistomo_kernels.tasks import STENCILS

ZONES = (Zone.INTERIOR, Zone.LAYER, Zone.SURFACE)
"""The zones along an axis, in the order in which variants are numbered. Only z has a surface."""


@dataclass(frozen=True, eq=False)
class Variants:
    """All the variants of a scheme's stencils, and what they read."""

    scheme: Scheme
    stencils: dict[str, list[Stencil]]
    """By name, a variant for each combination of ZONES along the axes, with x changing fastest."""
    diagonals: list[Diagonal]
    """The diagonals that any variant reads, in the order in which the back ends store them."""
    reach: dict[str, int]
    """The furthest that any variant reads along each axis, in cells."""
    deep_reach: int
    """The furthest that a variant reads along z, away from the free surface."""


def variant(scheme: Scheme, zones: Mapping[str, Zone], name: str) -> Stencil:
    """Return the named stencil of a scheme, for cells in the given zone along each axis."""
    stencil: Stencil = getattr(Stencils(scheme, zones), name)()
    return linearised(scheme, stencil) if scheme.tangent else stencil


@cache
def variants(scheme: Scheme) -> Variants:
    """Build every variant of every stencil of a scheme."""
    combinations = product(ZONES, *[ZONES[:2]] * (len(scheme.axes) - 1))
    zones = [dict(zip(scheme.axes, each, strict=True)) for each in combinations]
    stencils = {name: [variant(scheme, each, name) for each in zones] for name in STENCILS}

    def read_by_first(count: int) -> set[Expression]:
        first = [stencil for each in stencils.values() for stencil in each[:count]]
        return {leaf for stencil in first for value in stencil.values() for leaf in leaves(value)}

    def reach(axis: str, read: set[Expression]) -> int:
        return max(
            (abs(f.shift) for f in read if isinstance(f, Field) and f.axis == axis), default=0
        )

    read_anywhere = read_by_first(len(zones))
    read_at_depth = read_by_first(len(zones) * 2 // len(ZONES))  # the surface's variants are last
    return Variants(
        scheme,
        stencils,
        diagonals=sorted(each for each in read_anywhere if isinstance(each, Diagonal)),
        reach={axis: reach(axis, read_anywhere) for axis in "zyx"},
        deep_reach=reach("z", read_at_depth),
    )


def interior(domain: Domain, level: Level) -> dict[str, range]:
    """Return the nodes of a level, along each axis, at which the interior's variants are valid.

    The slabs around a sea floor are the exception, and take the variants of a surface.
    """
    if domain.part:
        number, whole = int(domain.slab_levels[level.slabs.start]), domain.whole
        depths, *lateral = interior(whole, whole.levels[number]).values()
        held = map(Window.local, domain.part.windows[number], lateral)
        return dict(zip(domain.scheme.axes, [depths, *held], strict=True))
    scheme, found = domain.scheme, {}
    diagonals = set(variants(scheme).diagonals).difference(RATES)
    for name, axis in level.axes.items():
        top = domain.top if name == "z" else "absorbing"
        uniform = build_axis(
            scheme.order, axis.size, top, axis.layer, None, scheme.has_centred_operators
        )
        operators = {each.operator for each in diagonals if each.axis == name}
        found[name] = uniform.interior(*operators.intersection(uniform.operators))
    return found
