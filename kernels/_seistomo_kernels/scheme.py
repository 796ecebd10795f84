"""What selects a kernel, and the grid that it runs on."""

from dataclasses import dataclass

from _seistomo_kernels import equations
from _seistomo_kernels.axis import Axis, grid_axes
from _seistomo_kernels.differences import Top
from _seistomo_kernels.expression import Store


@dataclass(frozen=True)
class Scheme:
    family: str
    """"scalar" or "elastic"."""
    axes: str
    order: int
    precision: str
    uniform: bool = False
    """A scalar equation whose moduli are all 1, which needs no stress stage."""

    @property
    def equation(self) -> equations.Equation:
        return {"scalar": equations.scalar, "elastic": equations.elastic}[self.family](self.axes)

    @property
    def curvature(self) -> str:
        """The operator that takes a uniform scheme's second derivatives."""
        return "narrow_curvature" if self.precision == "float32" else "curvature"

    def slots(self, store: Store) -> tuple[str, ...]:
        """What a store holds. The medium has a gain for each field, then the moduli."""
        fields, moduli = tuple(self.equation.fields), tuple(self.equation.moduli)
        return {
            "medium": fields if self.uniform else fields + moduli,
            "stress": () if self.uniform else tuple(self.equation.strains),
            "moduli": moduli,
            "energy": ("energy",),
        }.get(store, fields)


@dataclass(frozen=True)
class Domain:
    scheme: Scheme
    shape: tuple[int, ...]
    top: Top

    @property
    def axes(self) -> dict[str, Axis]:
        return grid_axes(self.scheme.order, self.scheme.axes, self.shape, self.top)
