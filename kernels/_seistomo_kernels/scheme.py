"""The options that select a kernel, and the grid that it runs on."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from _seistomo_kernels import equations
from _seistomo_kernels.axis import LAYER_CELLS, SURFACE_CELLS, Axis
from _seistomo_kernels.differences import CLOSURE_REACH, WEIGHTS, Top
from _seistomo_kernels.expression import Diagonal, Store
from _seistomo_kernels.levels import Grading, Level, grid_levels

_MEMORY_STORES: tuple[Store, ...] = ("memory_sum", "old_memory_sum", "slowest_memory")


@dataclass(frozen=True)
class Scheme:
    """A wave equation and its discretisation. Each scheme is compiled once, for all grids."""

    family: str
    """The equation: "scalar" or "elastic"."""
    axes: str
    """The axes, in the order of an array's: "zx" or "zyx"."""
    order: int
    """The order of accuracy in space: 4 or 8."""
    precision: str
    """The type of every array: "float32" or "float64"."""
    unit_moduli: bool = False
    """Whether the equation is scalar with moduli of 1, so that a Laplacian replaces the stress."""
    loss: Literal["moduli", "masses"] | None = None
    """The coefficients that attenuate. A fluid's compressibility stands where a mass would."""
    curvilinear: bool = False
    """Whether the columns of the grid are shifted to follow topography."""
    free_slip: bool = False
    """Whether there is a fluid-solid interface, across which tangential displacement may jump."""
    tangent: bool = False
    """Whether each value comes with its first-order (Born) perturbation. See tangent.py."""
    graded: bool = False
    """Whether the cells vary in size, so that every derivative is stretched. See levels.py."""
    sea_floor: bool = False
    """Whether a line of the grid is a sea floor. See sea_floor.py."""

    @property
    def equation(self) -> equations.Equation:
        """The strains and the stress law."""
        return {"scalar": equations.scalar, "elastic": equations.elastic}[self.family](self.axes)

    @property
    def second_derivative(self) -> str:
        """The name of the operator from which the Laplacian is built if `unit_moduli` is set."""
        return "narrow_second_derivative" if self.precision == "float32" else "second_derivative"

    @property
    def state(self) -> tuple[Store, ...]:
        """The stores that decide all later time steps."""
        return "now", "old", "damping", *(_MEMORY_STORES if self.loss else ())

    @property
    def losses(self) -> dict[str, str]:
        """The staggering of each coefficient that multiplies the memory variables, by its slot."""
        lossy = {"moduli": self.equation.moduli, "masses": self.equation.fields, None: {}}
        return {f"loss_{name}": staggering for name, staggering in lossy[self.loss].items()}

    @property
    def surface_slopes(self) -> dict[str, tuple[str, str]]:
        """The (field, axis) of each slope: one above each field along each horizontal axis."""
        fields = self.equation.fields if self.curvilinear else {}
        return {f"slope_{f}{a}": (f, a) for f in fields for a in self.axes[1:]}

    @property
    def water_slopes(self) -> dict[str, str]:
        """The slots of the slopes in the water's rows, by those of the floor's slopes.

        The metric terms of the vertical displacement are shear, which water does not feel.
        """
        slopes = self.surface_slopes if self.sea_floor else {}
        return {name: f"water_{name}" for name, (field, _) in slopes.items() if field != "z"}

    @property
    def vertical_radius(self) -> int:
        """The cells that a first derivative reaches along z, anywhere below the top's closure."""
        return CLOSURE_REACH if self.sea_floor else len(WEIGHTS[self.order])

    @property
    def fluid_masks(self) -> dict[str, str]:
        """The shear modulus of each fluid mask. A mask is 0 where that is zero, and otherwise 1."""
        shears = [name for name, terms in self.equation.strains.items() if len(terms) > 1]
        return {f"fluid_mask_{name}": f"c{name}" for name in shears if self.free_slip}

    def slots(self, store: Store) -> tuple[str, ...]:
        """Return the names of what a store holds, in order.

        The medium starts with the inverse mass, dt^2 / rho, of each field, under the field's name.
        """
        background = self._background_slots(store)
        unpaired = "surface_slopes", "modulus_image", "loss_image", "illumination"
        if not self.tangent or store in unpaired:
            return background
        perturbations = tuple(
            perturbation_slot(name) for name in background if name not in self.fluid_masks
        )
        # A snapshot has the two halves exchanged, so that an injected source times the snapshot
        # in the same slot is a term of the product rule.
        return perturbations + background if store == "snapshot" else background + perturbations

    def _background_slots(self, store: Store) -> tuple[str, ...]:
        """Return the slots of a store, without the perturbations of a tangent scheme."""
        fields, moduli = tuple(self.equation.fields), tuple(self.equation.moduli)
        match store:
            case "medium":
                varying = () if self.unit_moduli else moduli
                return *fields, *varying, *self.losses, *self.fluid_masks
            case "surface_slopes":
                return *self.surface_slopes, *self.water_slopes.values()
            case "stress" if self.curvilinear:
                parts = (f"{part}_{f}" for f in fields for part in ("lateral", "metric_flux"))
                slopes = self.surface_slopes if self.loss == "moduli" else ()
                return *self.equation.strains, *parts, *(f"{name}_memory_sum" for name in slopes)
            case "stress":
                return () if self.unit_moduli else tuple(self.equation.strains)
            case "modulus_image":
                return moduli
            case "loss_image":
                return tuple(self.losses)
            case "illumination":
                return ("illumination",)
        return () if store in _MEMORY_STORES and not self.loss else fields


def perturbation_slot(name: str) -> str:
    """Return the name of the slot in which a tangent scheme holds a slot's perturbation."""
    return f"perturbation_{name}"


@dataclass(frozen=True)
class Domain:
    """A scheme on a grid of a given shape, absorbing layers included."""

    scheme: Scheme
    shape: tuple[int, ...]
    top: Top
    layer: int | None = None
    """The thickness of each absorbing layer in cells, if it is not the default."""
    grading: Grading | None = None
    """How the cells grow with depth, if the scheme is graded."""
    floor: int = 0
    """The index of the last slab in water, if the scheme has a sea floor."""

    @property
    def floor_slabs(self) -> slice:
        """The slabs that the closures at a sea floor reach. There are none without one."""
        reach = SURFACE_CELLS * bool(self.floor)
        return slice(self.floor + 1 - reach, self.floor + 1 + reach)

    @property
    def levels(self) -> tuple[Level, ...]:
        """The grid's levels, from the top down."""
        scheme, layer = self.scheme, self.layer or LAYER_CELLS[len(self.shape)]
        return grid_levels(
            scheme.order, self.shape, self.top, layer, self.grading, scheme.curvilinear, self.floor
        )

    @property
    def axes(self) -> dict[str, Axis]:
        """The axes of the top level, by name."""
        return self.levels[0].axes

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The shape with any ghost slabs."""
        return self.levels[-1].slabs.stop, *self.shape[1:]

    @property
    def slabs(self) -> np.ndarray:
        """The place in a back end's arrays of each depth index."""
        return np.concatenate([level.slabs for level in self.levels])

    @property
    def slab_levels(self) -> np.ndarray:
        """The number of the level to which each stored slab belongs, ghosts included."""
        borders = [(a.slabs.stop + b.slabs.start) // 2 for a, b in pairwise(self.levels)]
        return np.searchsorted(borders, np.arange(self.stored_shape[0]), "right")

    def stored(self, values: np.ndarray) -> np.ndarray:
        """Return values by depth index as they are stored. A ghost repeats the nearest slab."""
        if len(self.levels) == 1:
            return values
        first, last = np.array([(each.slabs[0], each.slabs[-1]) for each in self.levels]).T
        level = self.slab_levels
        nearest = np.arange(len(level)).clip(first[level], last[level])
        return values[np.searchsorted(self.slabs, nearest)]

    def without_ghosts(self, stored: np.ndarray) -> np.ndarray:
        """Return stored slabs by their depth index."""
        return stored if len(self.levels) == 1 else stored[self.slabs]

    def diagonal(self, which: Diagonal) -> np.ndarray:
        """Return the values of a diagonal, as [level, place along its axis as stored].

        A relaxation rate is zero here, because it comes with the material coefficients.
        """
        size = self.shape[self.scheme.axes.index(which.axis)]
        values = np.zeros((len(self.levels), size))
        for row, level in zip(values, self.levels, strict=True):
            if which.operator in (axis := level.axes[which.axis]).operators:
                row[: axis.size] = axis.diagonal(which.operator, which.shift)
        return self.stored(values.T).T if which.axis == "z" else values
