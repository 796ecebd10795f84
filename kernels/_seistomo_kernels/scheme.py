"""The options that select a kernel, and the grid that it runs on."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from _seistomo_kernels import equations, sphere
from _seistomo_kernels.axis import LAYER_CELLS, SURFACE_CELLS, Axis
from _seistomo_kernels.differences import CLOSURE_REACH, WEIGHTS, Top
from _seistomo_kernels.expression import Diagonal, Field, Store
from _seistomo_kernels.levels import Grading, Level, grid_levels
from _seistomo_kernels.parts import OneRank, Part, Ranks

_MEMORY_STORES: tuple[Store, ...] = ("memory_sum", "old_memory_sum", "slowest_memory")


class Factor(NamedTuple):
    """One of the operators, each along one axis, that give a field's derivative at the nodes."""

    field: str
    axis: str
    kind: Literal["staggered", "centred", "interpolation"]


@dataclass(frozen=True)
class Scheme:
    """A wave equation and its discretisation. Each scheme is compiled once, for all grids."""

    family: str
    """The equation: "scalar", "elastic" or "pseudo_acoustic"."""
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
    tilted: bool = False
    """Whether the medium's symmetry axis may be other than vertical. See centred_strains.py."""
    spherical: bool = False
    """Whether the strains are those of a solid on a sphere. See sphere.py."""

    @property
    def equation(self) -> equations.Equation:
        """The strains and the stress law."""
        return equations.FAMILIES[self.family](self.axes, self.tilted)

    @property
    def has_centred_operators(self) -> bool:
        """Whether the axes need the operators of curvilinear.py."""
        return self.curvilinear or self.tilted or self.spherical

    @property
    def has_weak_closure(self) -> bool:
        """Whether the traction on a boundary is more than one of the staggered stresses."""
        return self.curvilinear or self.tilted or self.sea_floor

    @property
    def is_short(self) -> bool:
        """Whether the stencils are short enough to leave registers to spare."""
        return not (self.loss or self.has_centred_operators or self.free_slip or self.tangent)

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

    @property
    def slope_stresses(self) -> dict[str, str]:
        """The slot of the slopes times the centred stresses on each field, under topography."""
        fields = self.equation.fields if self.curvilinear and self.tilted else {}
        return {field: f"slope_stress_{field}" for field in fields}

    @property
    def curvature_stresses(self) -> dict[str, str]:
        """The slot of the curvature times the normal stresses that act on a field, on a sphere."""
        return {f: f"curvature_stress_{f}" for f in sphere.CURVED_STRAINS if self.spherical}

    @property
    def centred_terms(self) -> list[tuple[str, str, str]]:
        """The (stress, field, axis) of each term that the stresses at the nodes add to a force."""
        terms = [(name, *term) for name, each in self.equation.centred.items() for term in each]
        return terms + [(slot, field, "z") for field, slot in self.slope_stresses.items()]

    @property
    def first_factors(self) -> list[Factor]:
        """The first operator of each derivative at the nodes that takes two."""
        products = (self.factors(field, axis) for _, field, axis in self.centred_terms)
        return list(dict.fromkeys(each[0] for each in products if len(each) > 1))

    def factors(self, field: str, axis: str) -> list[Factor]:
        """Return the operators that give a field's derivative at the nodes, in their order."""
        staggering = self.equation.fields[field]
        found = [Factor(field, each, "interpolation") for each in staggering if each != axis]
        found.append(Factor(field, axis, "staggered" if axis in staggering else "centred"))
        return sorted(found, key=lambda each: "zxy".index(each.axis))

    def field(self, store: Store, name: str) -> Field:
        """Return the field in the named slot of a store."""
        return Field(store, self.slots(store).index(name))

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
            case "stress":
                return () if self.unit_moduli else self._stress_slots
            case "modulus_image":
                return moduli
            case "loss_image":
                return tuple(self.losses)
            case "illumination":
                return ("illumination",)
        return () if store in _MEMORY_STORES and not self.loss else fields

    @property
    def _stress_slots(self) -> tuple[str, ...]:
        """The stresses, and then the intermediate values of a curvilinear or a tilted scheme."""
        equation = self.equation
        slots = [*equation.strains, *equation.centred, *equation.remainders]
        slots += [*self.slope_stresses.values(), *self.curvature_stresses.values()]
        stores: list[Store] = ["memory_sum"] if self.loss == "moduli" else []
        if self.curvilinear and equation.strains:
            too_few = len(slots) < len(self.surface_slopes)
            slots += (f"{part}_{f}" for f in equation.fields for part in ("lateral", "metric_flux"))
            own: list[Store] = [*stores, "snapshot"] if too_few else stores
            slots += (f"{slope}_{store}" for store in own for slope in self.surface_slopes)
        stores = ["now", *stores, "snapshot"]
        return *slots, *(partial_slot(f, store) for store in stores for f in self.first_factors)


def partial_slot(first: Factor, store: Store) -> str:
    """Return the name of the slot that holds a first operator's result for a store's field."""
    return f"{first.kind}_{first.axis}_{first.field}_{store}"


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
    chunk: sphere.Sphere | None = None
    """Where the grid lies, if the scheme is spherical."""
    part: Part | None = None
    """The columns that one rank holds, if the domain is only those. `shape` is then its own."""

    @property
    def whole(self) -> "Domain":
        """The domain that all the ranks share."""
        if not self.part:
            return self
        return replace(self, shape=(self.shape[0], *self.part.whole_shape), part=None)

    @property
    def ranks(self) -> Ranks:
        """The processes that share it."""
        return self.part.ranks if self.part else OneRank()

    @property
    def floor_slabs(self) -> slice:
        """The slabs that the closures at a sea floor reach. There are none without one."""
        reach = SURFACE_CELLS * bool(self.floor)
        return slice(self.floor + 1 - reach, self.floor + 1 + reach)

    @property
    def levels(self) -> tuple[Level, ...]:
        """The grid's levels, from the top down."""
        if self.part:
            return _held_levels(self)
        scheme, layer = self.scheme, self.layer or LAYER_CELLS[len(self.shape)]
        layout = scheme.order, self.shape, self.top, layer, self.grading
        return grid_levels(*layout, scheme.has_centred_operators, self.floor)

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

    def level_at(self, index: np.ndarray) -> np.ndarray:
        """Return the number of the level that holds each depth index."""
        return self.slab_levels[self.slabs[index]]

    def held(self, values: np.ndarray) -> np.ndarray:
        """Return the part that this domain holds of an array [level, (y), x] on the whole one."""
        if not self.part:
            return values
        found = np.zeros((len(values), *self.shape[1:]), values.dtype)
        for target, source, windows in zip(found, values, self.part.windows, strict=True):
            own = source[tuple(slice(each.held.start, each.held.stop) for each in windows)]
            target[tuple(map(slice, own.shape))] = own
        return found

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
            elif self.chunk and which.operator in sphere.OPERATORS:
                row[: axis.size] = self.chunk.diagonal(which, axis)
        return self.stored(values.T).T if which.axis == "z" else values


@lru_cache(maxsize=16)
def _held_levels(domain: Domain) -> tuple[Level, ...]:
    """Return the levels of a part, whose lateral axes have only the nodes that it holds."""
    assert domain.part
    levels = []
    for level, windows in zip(domain.whole.levels, domain.part.windows, strict=True):
        named = zip(domain.scheme.axes[1:], windows, strict=True)
        lateral = {name: level.axes[name].window(each.held) for name, each in named}
        levels.append(replace(level, axes=level.axes | lateral))
    return tuple(levels)
