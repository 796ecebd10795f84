"""Which form of the stencils each part of a grid needs, so that edge work stays at the edges."""

from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from _seistomo_kernels.axis import DRAG_REACH, Zone
from _seistomo_kernels.differences import CLOSURE_REACH, WEIGHTS
from _seistomo_kernels.expression import ZERO, Diagonal, Stage, leaves
from _seistomo_kernels.layout import VECTOR_BYTES, Layout
from _seistomo_kernels.stencils import Scheme, Stencils

STAGES = ("stress", "update", "keep", "image_mass", "image_moduli", "illuminate")


@dataclass(frozen=True, eq=False)
class Variants:
    """Every stage of a scheme for every combination of zones."""

    zones: list[tuple[Zone, ...]]
    stages: dict[str, list[Stage]]
    """By stage, a variant for each of `zones`, and a last one for slabs beyond the grid."""
    diagonals: list[Diagonal]


class Plan(NamedTuple):
    """A grid, cut into boxes of one variant each. A slab is all the cells at one z."""

    boxes: np.ndarray
    """[kind of slab, box, (variant, first row, end row, first x, end x)]."""
    kinds: np.ndarray
    """The kind of each slab, from z = -reach."""
    diagonals: np.ndarray
    """[diagonal, position along its axis]."""
    slabs: int
    origin: int
    slab_stride: int
    row_stride: int
    reach: int
    """No stage but the uniform update reads further along z than this; that one, twice as far."""


@cache
def variants(scheme: Scheme) -> Variants:
    lateral = [(Zone.INTERIOR, Zone.LAYER)] * (len(scheme.axes) - 1)
    zones = list(product((Zone.INTERIOR, Zone.LAYER, Zone.SURFACE), *lateral))
    stencils = [Stencils(scheme, dict(zip(scheme.axes, z, strict=True))) for z in zones]
    stages: dict[str, list[Stage]] = {
        name: [getattr(s, name)() for s in stencils] + [{}] for name in STAGES
    }
    # Scratch is reused from slab to slab, so the stress beyond the grid has to be written as zero.
    stages["stress"][-1] = dict.fromkeys(stages["stress"][0], ZERO)
    values = [value for each in stages.values() for stage in each for value in stage.values()]
    diagonals = {leaf for value in values for leaf in leaves(value) if isinstance(leaf, Diagonal)}
    return Variants(zones, stages, sorted(diagonals))


@lru_cache(maxsize=16)
def plan(layout: Layout) -> Plan:
    scheme, known = layout.scheme, variants(layout.scheme)
    reach = (
        CLOSURE_REACH if layout.top != "absorbing" else max(len(WEIGHTS[scheme.order]), DRAG_REACH)
    )
    along_z, *lateral = (_spans(layout, name) for name in scheme.axes)

    boxes = []
    for z_zone, _, _ in along_z:
        slab = []
        for spans in product(*lateral):
            variant = known.zones.index((z_zone, *(zone for zone, _, _ in spans)))
            rows = spans[0][1:] if len(spans) > 1 else (0, 1)
            slab.append((variant, *rows, *spans[-1][1:]))
        boxes.append(slab)
    boxes.append([(len(known.zones), *box[1:]) for box in boxes[0]])
    kinds = np.repeat(range(len(along_z)), [end - first for _, first, end in along_z])

    diagonals = layout.zeros(len(known.diagonals), cells=-(-max(layout.shape) // 16) * 16)
    for row, d in zip(diagonals, known.diagonals, strict=True):
        row[: layout.axes[d.axis].size] = layout.axes[d.axis].diagonal(d.operator, d.shift)
    return Plan(
        boxes=np.array(boxes, np.intp),
        kinds=np.pad(kinds, reach, constant_values=len(along_z)).astype(np.intp),
        diagonals=diagonals,
        slabs=layout.shape[0],
        origin=layout.origin,
        slab_stride=layout.strides["z"],
        row_stride=layout.strides.get("y", 0),
        reach=reach,
    )


def _spans(layout: Layout, name: str) -> list[tuple[Zone, int, int]]:
    """(zone, first, end) for the three parts of an axis."""
    axis = layout.axes[name]
    operators = [op for op in axis.operators if layout.scheme.uniform or op != "curvature"]
    interior = axis.interior(*operators)
    lanes = VECTOR_BYTES // np.dtype(layout.scheme.precision).itemsize if name == "x" else 1
    first = -(-interior.start // lanes) * lanes
    end = max(first, interior.stop // lanes * lanes)
    top = Zone.SURFACE if axis.free_surface else Zone.LAYER
    return [(top, 0, first), (Zone.INTERIOR, first, end), (Zone.LAYER, end, axis.size)]
