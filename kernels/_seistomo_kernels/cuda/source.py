"""A scheme's stencils as CUDA C, with a thread for each cell. Nothing here knows a physics."""

from functools import cache
from pathlib import Path
from string import Template
from textwrap import indent
from typing import get_args

from _seistomo_kernels.axis import Zone
from _seistomo_kernels.cuda.passes import passes
from _seistomo_kernels.expression import (
    Constant,
    Diagonal,
    Expression,
    Field,
    Operation,
    Stencil,
    Store,
    leaves,
)
from _seistomo_kernels.propagator import BLOCK, ROW_MULTIPLE, SEGMENT
from _seistomo_kernels.scheme import Scheme
from _seistomo_kernels.tasks import STENCILS, Task
from _seistomo_kernels.variants import variant, variants

THREADS = 256
"""The threads in a block."""

_READ_BY_NEIGHBOURS = (
    "metric_terms",
    "stress",
    "snapshot_metric_terms",
    "metric_flux",
    "save_snapshot",
)
"""The stencils that also cover the halo around the cells that are updated."""

COLUMNS = (
    # The two arrays of a pair that change places at each step are neighbours.
    *("now", "old", "memory_sum", "old_memory_sum", "damping", "slowest_memory"),
    *get_args(Store)[6:],
    *("diagonals", "updated_spans", "halo_spans", "epochs", "steps", "tasks"),
    *("snapshot_indices", "snapshot_size", "forcing", "source_channels", "traces"),
    *("cells", "cell_addresses", "cell_positions", "cell_starts", "term_channels", "term_weights"),
    *("segments", "segment_addresses", "segment_weights", "samples", "channels", "channel_starts"),
)
"""The entries of a shot's row in the table that every kernel reads."""

_PASS = Template("""
KERNEL $name(
    const entry* shots, const int* first_step, int step_offset,
    const int* slab_levels, const int* level_bounds, int slab_blocks,
    int ny, int nz, int width, int rows, int halo, int diagonal_length, int z0, int z1,
    int surface, int floor0, int floor1)
{
    const entry* shot = shots + blockIdx.z / slab_blocks * COLUMNS;
    const int left = blockIdx.x * blockDim.x, x = left + threadIdx.x, right = left + blockDim.x;
    const int y = blockIdx.y * blockDim.y + threadIdx.y;
    const int z = blockIdx.z % slab_blocks * blockDim.z + threadIdx.z;
    const int step = *first_step + step_offset;
    if (step >= shot[STEPS] || z >= nz || slab_levels[z] < 0) return;
    const int level = slab_levels[z], *bounds = level_bounds + 6 * level;
    if (x >= bounds[0] || y >= bounds[1]) return;

    const bool in_layer = z < z0 || z >= z1
        || left < bounds[2] || right > bounds[3] || y < bounds[4] || y >= bounds[5];
    const entry row = (entry)(z + halo) * rows + y;
$stencils}
""")
"""The kernel of one pass. A warp lies along x, so all its threads take the same branches."""

_STENCIL = Template("""
    if (${task}is_active(shot, $spans, step, z, y, x, nz, ny)) {  // $name
        $pointers
        if (z < surface || (z >= floor0 && z < floor1)) {
$surface
        } else if (in_layer) {
$layer
        } else {
$interior
        }
    }
""")


@cache
def source(scheme: Scheme) -> str:
    """Return the CUDA source of all the kernels of a scheme."""
    common = Template(Path(__file__).with_name("common.cu").read_text()).substitute(
        real="float" if scheme.precision == "float32" else "double",
        threads=THREADS,
        blocks=2 if scheme.is_short else 1,
        block=BLOCK,
        vector=ROW_MULTIPLE,
        segment=SEGMENT,
        columns=", ".join(COLUMNS).upper(),
        image_masses=int(Task.IMAGE_MASSES),
        image_moduli=int(Task.IMAGE_MODULI),
    )
    kernels = (
        _PASS.substitute(
            name="_and_".join(names), stencils="".join(_block(scheme, n) for n in names)
        )
        for names in passes(scheme)
    )
    return common + "".join(kernels)


def _block(scheme: Scheme, name: str) -> str:
    """Return the statements that apply the named stencil to a thread's cell."""
    layers = dict.fromkeys(scheme.axes, Zone.LAYER)
    zones = {
        "surface": layers | {"z": Zone.SURFACE},
        "layer": layers,
        "interior": dict.fromkeys(scheme.axes, Zone.INTERIOR),
    }
    stencils = {key: variant(scheme, each, name) for key, each in zones.items()}
    written = {target.store for stencil in stencils.values() for target in stencil}
    values = [value for stencil in stencils.values() for value in stencil.values()]
    used = [leaf for value in values for leaf in leaves(value)]
    read = {leaf.store for leaf in used if isinstance(leaf, Field)}

    def pointer(store: Store) -> str:
        """Return the declaration of a pointer to the thread's own cell in a store."""
        row = "(level * rows + y)" if store == "surface_slopes" else "row"
        kind, slots = "real" if store in written else "const real", len(scheme.slots(store))
        start = f"store_of(shot, {store.upper()}, step)"
        return f"{kind}* __restrict__ {store} = {start} + {row} * {slots} * width + x;"

    pointers = [pointer(store) for store in get_args(Store) if store in read | written]
    if any(isinstance(leaf, Diagonal) for leaf in used):
        per_level = f"{len(variants(scheme).diagonals)} * diagonal_length"
        pointers.append(
            f"const real* diagonals = ARRAY(const real, DIAGONALS) + level * {per_level};"
        )
    return _STENCIL.substitute(
        {key: indent(_assignments(scheme, stencil), 12 * " ") for key, stencil in stencils.items()},
        name=name,
        task=f"(tasks_of(shot, step) & {int(STENCILS[name])}) && " if STENCILS[name] else "",
        spans="HALO_SPANS" if name in _READ_BY_NEIGHBOURS else "UPDATED_SPANS",
        pointers="\n        ".join(pointers),
    )


def _assignments(scheme: Scheme, stencil: Stencil) -> str:
    """Return C statements that compute all the values of a stencil, and then store them."""
    values = [
        f"const real v{n} = {_c_expression(scheme, each)};"
        for n, each in enumerate(stencil.values())
    ]
    stores = [f"{_c_expression(scheme, target)} = v{n};" for n, target in enumerate(stencil)]
    return "\n".join(values + stores)


def _c_expression(scheme: Scheme, expression: Expression) -> str:
    """Return an expression in C, given that each store points at the thread's own cell."""
    match expression:
        case Constant(value):
            return f"real({value!r})"
        case Field(store, slot, "x", shift):
            return f"{store}[{slot} * width + {shift}]"
        case Field(store, slot, axis, shift):
            rows = f"{shift * len(scheme.slots(store))}{' * rows' if axis == 'z' else ''}"
            return f"{store}[({rows} + {slot}) * width]"
        case Diagonal(axis):
            number = variants(scheme).diagonals.index(expression)
            return f"diagonals[{number} * diagonal_length + {axis}]"
        case Operation(symbol, left, right):
            return f"({_c_expression(scheme, left)} {symbol} {_c_expression(scheme, right)})"
    raise TypeError(expression)
