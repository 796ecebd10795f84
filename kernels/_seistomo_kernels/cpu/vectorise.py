"""Stencils as numba intrinsics, so that nothing rests on the auto-vectoriser.

This file writes the loops over a box's slabs and rows, and the choice of each row's variant.
row_code.py writes the loop along a row.
"""

from collections import ChainMap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, get_args

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from _seistomo_kernels.cpu.layout import VECTOR_BYTES
from _seistomo_kernels.cpu.primitives import opaque
from _seistomo_kernels.cpu.row_code import CodeOptions, RowWriter, element, index
from _seistomo_kernels.cpu.zone_table import ZoneTable
from _seistomo_kernels.expression import Stencil, Store
from _seistomo_kernels.propagator import BLOCK
from _seistomo_kernels.tasks import STENCILS
from _seistomo_kernels.variants import ZONES, Variants

_ARGUMENTS = (*ZoneTable._fields, *get_args(Store), "ring", "box", "spans", "span_rows")


def stencil_intrinsic(variants: Variants, names: Sequence[str], options: CodeOptions) -> Any:
    """Return an intrinsic `(zones, stores, ring, box, spans)` that applies the named stencils.

    Several stencils are applied as one, and share the work that they have in common.

    `stores` holds an array for each kind of Store, in order. `ring[z]` is the vector at which
    slab z starts in the ring buffer of stress. The stencil is applied to the vectors that lie both
    in `box`, which is [axis, (first, end)], and in the active `spans`, which are
    [block along z, block along y, (first, end)].
    """
    by_name = (variants.stencils[name] for name in names)
    stencils: list[Stencil] = [
        dict(ChainMap(*map(dict, each))) for each in zip(*by_name, strict=True)
    ]
    if all(
        STENCILS[name] for name in names
    ):  # An optional task runs too seldom to repay a longer compilation.
        options = options._replace(slabs_at_once=1)

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        if any(stencils):
            values = list(_flattened(context, builder, signature.args, arguments))
            spans = context.make_array(signature.args[-1])(context, builder, arguments[-1])
            values.append(builder.extract_value(spans.shape, 1))
            # A function of its own, whose loops have all the registers to themselves.
            kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
            function = ir.Function(builder.module, kind, builder.module.get_unique_name(names[0]))
            function.linkage = "internal"
            function.attributes.add("noinline")
            _BoxWriter(function, variants, options).write(stencils)
            builder.call(function, values)
        return context.get_dummy_value()

    def apply(_: Any, zones: Any, stores: Any, ring: Any, box: Any, spans: Any) -> Any:
        return types.void(zones, stores, ring, box, spans), emit

    return intrinsic(apply)


def _flattened(context: Any, builder: ir.IRBuilder, kinds: Any, values: Any) -> Iterator[ir.Value]:
    """Yield the members of nested tuples one by one, with arrays as pointers."""
    for kind, value in zip(kinds, values, strict=True):
        if isinstance(kind, types.BaseTuple):
            yield from _flattened(context, builder, kind, cgutils.unpack_tuple(builder, value))
        elif isinstance(kind, types.Array):
            yield context.make_array(kind)(context, builder, value).data
        else:
            yield value


class _BoxWriter:
    """A writer of LLVM code for the loops over a box."""

    def __init__(self, function: ir.Function, variants: Variants, options: CodeOptions):
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.variants, self.options = variants, options
        self.arguments = dict(zip(_ARGUMENTS, function.args, strict=True))

    def write(self, stencils: list[Stencil]) -> None:
        """Emit the body of the function, given each variant of a stencil."""
        b, scheme = self.builder, self.variants.scheme
        z0, z1, y0, y1, x0, x1 = (self._load("box", index(i)) for i in range(6))
        with self._slabs(z0, z1) as (z, is_several):
            level = self._load("slab_levels", z) if scheme.graded else index(0)
            end_row = self._extreme("<", y1, self._load("slab_rows", z)) if scheme.graded else y1
            cases = b.select(is_several, index(len(stencils)), index(0))
            cases = b.add(cases, self._load("slab_variants", z))
            with cgutils.for_range(b, end_row, y0) as loop:
                position = {"z": z, "y": opaque(b, loop.index)}
                row = RowWriter(b, self.variants, self.options, self.arguments, position, level)
                self._row(row, stencils, cases, x0, x1)
        b.ret_void()

    @contextmanager
    def _slabs(self, first: ir.Value, end: ir.Value) -> Iterator[tuple[ir.Value, ir.Value]]:
        """Emit the loop over slabs. Yield the slab, and whether the next ones are taken with it."""
        b, several = self.builder, index(self.options.slabs_at_once)
        counter = cgutils.alloca_once_value(b, first)
        test, body, done = (b.append_basic_block(name) for name in ("test", "slab", "done"))
        b.branch(test)
        b.position_at_end(test)
        z = opaque(b, b.load(counter))
        b.cbranch(b.icmp_signed("<", z, end), body, done)
        b.position_at_end(body)
        is_several = cgutils.false_bit
        if self.options.slabs_at_once > 1:
            alike = self._extreme("<", self._load("slabs_alike", z), b.sub(end, z))
            is_several = b.icmp_signed(">=", alike, several)
        yield z, is_several
        b.store(b.add(z, b.select(is_several, several, index(1))), counter)
        b.branch(test)
        b.position_at_end(done)

    def _row(
        self, row: RowWriter, stencils: list[Stencil], case: ir.Value, x0: ir.Value, x1: ir.Value
    ) -> None:
        """Emit the work on a row's three parts: an absorbing layer, the interior, and a layer."""
        b, z, y = self.builder, row.position["z"], row.position["y"]
        slab, across = (b.udiv(each, index(BLOCK)) for each in (z, y))
        block = b.mul(b.add(b.mul(slab, self.arguments["span_rows"]), across), index(2))
        first = self._extreme(">", x0, self._load("spans", block))
        end = self._extreme("<", x1, self._load("spans", b.add(block, index(1))))
        lanes = VECTOR_BYTES // (4 if self.variants.scheme.precision == "float32" else 8)
        rows_before = b.mul(b.mul(row.level, self.arguments["level_stride"]), index(lanes))
        case = b.add(case, self._load("row_variants", b.add(rows_before, y)))
        with b.if_then(b.icmp_signed("<", first, end)), cgutils.for_range(b, index(3)) as part:
            number = b.add(b.mul(row.level, index(4)), part.index)
            start, stop = (self._load("row_parts", b.add(number, index(i))) for i in (0, 1))
            start, stop = self._extreme(">", first, start), self._extreme("<", end, stop)
            in_layer = b.zext(b.icmp_signed("!=", part.index, index(1)), z.type)
            with b.if_then(b.icmp_signed("<", start, stop)):
                self._switch(row, stencils, b.add(case, in_layer), start, stop)

    def _switch(
        self, row: RowWriter, stencils: list[Stencil], case: ir.Value, x0: ir.Value, x1: ir.Value
    ) -> None:
        """Emit a branch to the code of a case. Equal cases share their code.

        The cases are the variants for one slab, and then those of the interior for several slabs.
        """
        cases = [(each, 1) for each in stencils]
        if (several := self.options.slabs_at_once) > 1:
            cases += [(each, several) for each in stencils[: len(stencils) // len(ZONES)]]
        b, done = self.builder, self.builder.append_basic_block("done")
        switch = b.switch(case, done)
        written: dict[Any, ir.Block] = {}
        for number, (stencil, slabs) in enumerate(cases):
            if (key := (*stencil.items(), slabs)) not in written:
                written[key] = b.append_basic_block("variant")
                b.position_at_end(written[key])
                row.write(stencil, slabs, x0, x1)
                b.branch(done)
            switch.add_case(index(number), written[key])
        b.position_at_end(done)

    def _load(self, array: str, at: ir.Value) -> ir.Value:
        """Emit the load of one element of the named argument."""
        return element(self.builder, self.arguments[array], at)

    def _extreme(self, comparison: str, a: ir.Value, b: ir.Value) -> ir.Value:
        """Emit the larger (">") or the smaller ("<") of two integers."""
        return self.builder.select(self.builder.icmp_signed(comparison, a, b), a, b)
