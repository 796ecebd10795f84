"""Stages as numba intrinsics on explicit vectors, so nothing rests on the auto-vectoriser.

Vectors are 64 bytes wide. LLVM splits them for AVX2 and NEON.
"""

from collections.abc import Sequence
from typing import Any, get_args

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from _seistomo_kernels.expression import (
    Constant,
    Diagonal,
    Expression,
    Field,
    Operation,
    Stage,
    Store,
    leaves,
)
from _seistomo_kernels.layout import VECTOR_BYTES
from _seistomo_kernels.primitives import broadcast, prefetch, vector_at
from _seistomo_kernels.variants import Plan

_ROWS_AHEAD = 4
_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul"}


def sweep(variants: Sequence[Stage], diagonals: Sequence[Diagonal]) -> Any:
    """An intrinsic `(plan, stores, ring, z)` that applies a stage to slab z.

    `stores` holds an array for each kind of Store, in order. Scratch is a ring of `ring` slabs.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        _Slab(context, builder, signature.args, arguments, diagonals).apply(variants)
        return context.get_dummy_value()

    def apply(_: Any, plan: Any, stores: Any, ring: Any, z: Any) -> Any:
        return types.void(plan, stores, types.intp, types.intp), emit

    return intrinsic(apply)


class _Slab:
    """Writes the loops over one slab's boxes, and the arithmetic inside them."""

    def __init__(
        self,
        context: Any,
        builder: ir.IRBuilder,
        kinds: Any,
        arguments: Any,
        diagonals: Sequence[Diagonal],
    ):
        plan, stores, self.ring, self.z = arguments

        def members(names: Sequence[str], kind: Any, value: ir.Value) -> dict[str, Any]:
            values = cgutils.unpack_tuple(builder, value)
            return {
                name: context.make_array(t)(context, builder, v)
                if isinstance(t, types.Array)
                else v
                for name, t, v in zip(names, kind, values, strict=True)
            }

        self.builder, self.diagonals = builder, diagonals
        self.plan = members(Plan._fields, kinds[0], plan)
        self.stores = members(get_args(Store), kinds[1], stores)
        real = kinds[1][0].dtype
        self.vector = ir.VectorType(context.get_value_type(real), VECTOR_BYTES * 8 // real.bitwidth)

    def apply(self, variants: Sequence[Stage]) -> None:
        b, boxes = self.builder, self.plan["boxes"]
        kind = b.load(b.gep(self.plan["kinds"].data, [b.add(self.z, self.plan["reach"])]))
        count = b.extract_value(boxes.shape, 1)
        with cgutils.for_range(b, count) as loop:
            box = b.gep(boxes.data, [b.mul(b.add(b.mul(kind, count), loop.index), _index(5))])
            variant, *bounds = (b.load(b.gep(box, [_index(i)])) for i in range(5))
            done = b.append_basic_block("done")
            switch = b.switch(variant, done)
            written: dict[Any, ir.Block] = {}
            for number, stage in enumerate(variants):
                key = tuple(stage.items())
                if stage and key not in written:
                    written[key] = b.append_basic_block("variant")
                    b.position_at_end(written[key])
                    self._box(stage, *bounds)
                    b.branch(done)
                switch.add_case(_index(number), written.get(key, done))
            b.position_at_end(done)

    def _box(self, stage: Stage, y0: ir.Value, y1: ir.Value, x0: ir.Value, x1: ir.Value) -> None:
        """One loop over all the rows: a row in a layer is too short to repay a loop's set-up."""
        b, lanes = self.builder, _index(self.vector.count)
        ahead = b.mul(self.plan["row_stride"], _index(_ROWS_AHEAD))
        next_y, next_x = (cgutils.alloca_once_value(b, first) for first in (y0, x0))
        with cgutils.for_range(b, b.mul(b.sub(y1, y0), b.udiv(b.sub(x1, x0), lanes))):
            y, x = b.load(next_y), b.load(next_x)
            position = {
                "y": y,
                "x": x,
                "z": self.z,
                "cell": b.add(b.mul(y, self.plan["row_stride"]), x),
            }
            known: dict[Expression, ir.Value] = {}
            values = [self._value(expression, position, known) for expression in stage.values()]
            for target, value in zip(stage, values, strict=True):
                b.store(value, self._address(target, position), align=4)
            for field in self._streams(stage):
                prefetch(
                    b, self._address(field, position | {"cell": b.add(position["cell"], ahead)})
                )
            row_done = b.icmp_signed("==", b.add(x, lanes), x1)
            b.store(b.select(row_done, x0, b.add(x, lanes)), next_x)
            b.store(b.add(y, b.zext(row_done, y.type)), next_y)

    def _streams(self, stage: Stage) -> list[Field]:
        """In 3-D, the planes that a stage touches: too many for the processor to follow alone."""
        if not any(diagonal.axis == "y" for diagonal in self.diagonals):
            return []
        touched = [*stage, *(leaf for value in stage.values() for leaf in leaves(value))]
        fields = (each for each in touched if isinstance(each, Field))
        return list(
            dict.fromkeys(
                each if each.axis == "z" else Field(each.store, each.slot) for each in fields
            )
        )

    def _value(
        self,
        expression: Expression,
        position: dict[str, ir.Value],
        known: dict[Expression, ir.Value],
    ) -> ir.Value:
        if expression in known:
            return known[expression]
        b = self.builder
        match expression:
            case Constant(number):
                value = ir.Constant(self.vector, [number] * self.vector.count)
            case Field():
                value = b.load(self._address(expression, position), align=4)
            case Diagonal(axis):
                row = self._row(self.plan["diagonals"], self.diagonals.index(expression))
                if axis == "x":
                    value = b.load(vector_at(b, row, position["x"], self.vector.count), align=4)
                else:
                    value = broadcast(b, b.load(b.gep(row, [position[axis]])), self.vector.count)
            case Operation(symbol, left, right):
                operands = (self._value(side, position, known) for side in (left, right))
                value = getattr(b, _INSTRUCTIONS[symbol])(*operands, flags=("contract",))
        known[expression] = value
        return value

    def _address(self, field: Field, position: dict[str, ir.Value]) -> ir.Value:
        b, plan = self.builder, self.plan
        z, y, x = (_index(field.shift if axis == field.axis else 0) for axis in "zyx")
        z, origin = b.add(self.z, z), plan["origin"]
        if field.store == "scratch":
            z = b.and_(z, b.sub(self.ring, _index(1)))
            origin = b.urem(origin, plan["slab_stride"])
        start = b.add(origin, b.add(b.mul(z, plan["slab_stride"]), b.mul(y, plan["row_stride"])))
        shifted = b.gep(self._row(self.stores[field.store], field.slot), [start])
        return vector_at(b, b.gep(shifted, [position["cell"]]), x, self.vector.count)

    def _row(self, array: Any, slot: int) -> ir.Value:
        length = self.builder.extract_value(array.shape, 1)
        return self.builder.gep(array.data, [self.builder.mul(length, _index(slot))])


def _index(value: int) -> ir.Constant:
    return cgutils.intp_t(value)
