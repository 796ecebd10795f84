"""LLVM code for the loop along a row, on explicit SIMD vectors.

Vectors are 64 bytes wide. LLVM splits them for AVX2 and NEON. Every load is aligned: a neighbour
along x is cut out of two vectors. Rows of several slabs may share one loop (unroll and jam), so
that a value which they all need is loaded once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from llvmlite import ir
from numba.core import cgutils

from _seistomo_kernels.cpu.layout import VECTOR_BYTES
from _seistomo_kernels.cpu.primitives import broadcast, multiply_add, opaque, prefetch, vector_at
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
from _seistomo_kernels.variants import Variants

_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul"}

_IN_CACHE = "surface_slopes", "stress"
"""The stores that hold only a few slabs, and so need no prefetch."""

_Row = tuple[Store, int, int]
"""A row of a store, as the slabs and the rows between it and the current one."""


class CodeOptions(NamedTuple):
    """The choices in a kernel's code that change its speed, and none of its results."""

    slabs_at_once: int
    prefetch_distance: int
    """How many vectors ahead data are prefetched, or 0 to leave that to the processor."""
    strides: tuple[int, int] | None
    """The vectors between slabs and between rows, if they are compiled in. That saves a register
    for each row that a stencil reads, and ties the kernel to one shape of grid."""


@dataclass(eq=False)
class RowWriter:
    """A writer of the code for one row, or for the same row of several slabs."""

    builder: ir.IRBuilder
    variants: Variants
    options: CodeOptions
    arguments: Mapping[str, ir.Value]
    position: dict[str, ir.Value]
    """The index of the enclosing loop along each axis."""
    level: ir.Value
    """The level in which the slabs lie."""

    def __post_init__(self) -> None:
        single = self.variants.scheme.precision == "float32"
        self._lanes = VECTOR_BYTES // (4 if single else 8)
        self._vector = ir.VectorType(ir.FloatType() if single else ir.DoubleType(), self._lanes)
        self._slab = 0
        """Which of the slabs the code is being written for."""
        self._starts: dict[_Row, ir.Value] = {}
        """A pointer to the start of each row that the stencil touches."""
        self._offsets: dict[int, ir.Value] = {}
        """The distance from the start of a row to the current vector, by the width of a store."""
        self._loaded: dict[object, ir.Value] = {}

    def write(self, stencil: Stencil, slabs: int, x0: ir.Value, x1: ir.Value) -> None:
        """Emit the loop that applies a stencil to the vectors from x0 to x1."""
        b = self.builder
        touched = [*stencil, *(leaf for value in stencil.values() for leaf in leaves(value))]
        fields = [each for each in touched if isinstance(each, Field)]
        rows = (self._anchor(_row_of(field, slab)) for slab in range(slabs) for field in fields)
        self._starts = {row: self._row_start(*row) for row in dict.fromkeys(rows)}
        with cgutils.for_range(b, x1, x0) as loop:
            self.position["x"] = x = opaque(b, loop.index)
            widths = sorted({self._width(store) for store, _, _ in self._starts})
            self._offsets = {width: opaque(b, b.mul(x, index(width))) for width in widths}
            self._loaded = {}
            for slab in range(slabs):
                self._slab = slab
                self._prefetch(stencil, fields)
                self._assign(stencil)

    def _prefetch(self, stencil: Stencil, fields: Sequence[Field]) -> None:
        """Emit a prefetch for each slot, ahead of the access that meets new memory first."""
        distance = self.options.prefetch_distance
        unshifted = (Field(f.store, f.slot) if f.axis == "x" else f for f in fields)
        leading = {(f.store, f.slot): f for f in sorted(unshifted, key=_row_of)}
        for field in leading.values() if distance else ():
            is_streamed_out = field.store == "snapshot" and field in stencil
            if field.store not in _IN_CACHE and not is_streamed_out:
                ahead = index(distance * self._slots(field.store))
                prefetch(self.builder, self.builder.gep(self._address(field), [ahead]))

    def _assign(self, stencil: Stencil) -> None:
        """Emit a stencil's assignments for one vector.

        Each value is stored once no other needs what it replaces, which frees its registers.
        """
        b, pending = self.builder, dict(stencil)
        emitted: dict[Expression, ir.Value] = {}
        unstored: dict[Field, ir.Value] = {}
        for field in stencil:
            unstored[field] = self._value(pending.pop(field), emitted)
            needed = {leaf for value in pending.values() for leaf in leaves(value)}
            for target in [each for each in unstored if each not in needed]:
                store = b.store(unstored.pop(target), self._address(target), VECTOR_BYTES)
                if target.store == "snapshot":  # not needed again soon: keep it out of the caches
                    store.set_metadata("nontemporal", b.module.add_metadata([cgutils.int32_t(1)]))

    def _value(self, expression: Expression, emitted: dict[Expression, ir.Value]) -> ir.Value:
        """Emit an expression, reusing the subexpressions that have been emitted already."""
        if expression in emitted:
            return emitted[expression]
        b = self.builder
        match expression:
            case Constant(number):
                value = ir.Constant(self._vector, [number] * self._lanes)
            case Field(store, slot, "x", shift) if shift % self._lanes:  # straddles two vectors
                before, lane = divmod(shift, self._lanes)
                pair = (Field(store, slot).at("x", (before + i) * self._lanes) for i in (0, 1))
                mask = list(range(lane, lane + self._lanes))
                bits = b.shuffle_vector(
                    *(self._load_bits(each) for each in pair),
                    ir.Constant(ir.VectorType(cgutils.int32_t, self._lanes), mask),
                )
                value = b.bitcast(bits, self._vector)
            case Field():
                value = b.bitcast(self._load_bits(expression), self._vector)
            case Diagonal():
                value = self._diagonal(expression)
            case Operation():
                value = self._operation(expression, emitted)
        emitted[expression] = value
        return value

    def _operation(self, operation: Operation, emitted: dict[Expression, ir.Value]) -> ir.Value:
        """Emit an operation, fused with a product among its terms.

        Left to itself, LLVM would fuse differently in different loops. A cell's round-off would
        then depend on the tiles, and so on the threads and the checkpoints.
        """
        b, symbol, left, right = self.builder, operation.symbol, operation.left, operation.right

        def values(*parts: Expression) -> list[ir.Value]:
            return [self._value(each, emitted) for each in parts]

        if symbol != "*" and isinstance(right, Operation) and right.symbol == "*":
            term, x, y = values(left, right.left, right.right)
            return multiply_add(b, b.fneg(x) if symbol == "-" else x, y, term)
        if symbol != "*" and isinstance(left, Operation) and left.symbol == "*":
            x, y, term = values(left.left, left.right, right)
            return multiply_add(b, x, y, b.fneg(term) if symbol == "-" else term)
        return getattr(b, _INSTRUCTIONS[symbol])(*values(left, right))

    def _load_bits(self, field: Field) -> ir.Value:
        """Emit the load of a vector as integers, which AVX-512 can shift in one instruction."""
        key = _row_of(field, self._slab), field.slot, field.shift * (field.axis == "x")
        if key not in self._loaded:
            integers = ir.VectorType(ir.IntType(8 * VECTOR_BYTES // self._lanes), self._lanes)
            pointer = self.builder.bitcast(self._address(field), integers.as_pointer())
            self._loaded[key] = self.builder.load(pointer, align=VECTOR_BYTES)
        return self._loaded[key]

    def _diagonal(self, diagonal: Diagonal) -> ir.Value:
        """Emit the load of a diagonal: a vector if it is along x, and else a broadcast scalar."""
        b, lanes, diagonals = self.builder, index(self._lanes), self.variants.diagonals
        shift = self._slab * (diagonal.axis == "z")
        if (key := (diagonal, shift)) in self._loaded:
            return self._loaded[key]
        position = b.add(self.position[diagonal.axis], index(shift))
        vector = position if diagonal.axis == "x" else b.udiv(position, lanes)
        vector = b.add(vector, b.mul(self.level, self.arguments["level_stride"]))
        stride = index(len(diagonals) * self._lanes)
        data = b.gep(self.arguments["diagonals"], [b.mul(vector, stride)])
        offset = index(diagonals.index(diagonal) * self._lanes)
        if diagonal.axis == "x":
            self._loaded[key] = b.load(vector_at(b, data, offset, self._lanes), align=VECTOR_BYTES)
        else:
            lane = b.gep(data, [b.urem(position, lanes)])
            self._loaded[key] = broadcast(b, b.load(b.gep(lane, [offset])), self._lanes)
        return self._loaded[key]

    def _anchor(self, row: _Row) -> _Row:
        """Return the row through whose pointer a row is reached."""
        store, slabs, _ = row
        if store == "surface_slopes":
            row = store, (slabs := 0), row[2]
        return (store, slabs * (store == "stress"), 0) if self.options.strides else row

    def _row_start(self, store: Store, slabs: int, rows: int) -> ir.Value:
        """Emit a pointer to the first vector of a row."""
        b, arguments = self.builder, self.arguments
        z, y = b.add(self.position["z"], index(slabs)), b.add(self.position["y"], index(rows))
        if store == "stress":
            slab = element(b, arguments["ring"], z)
        elif (
            store == "surface_slopes"
        ):  # They start where the slab above the grid does in the ring.
            first = element(b, arguments["ring"], index(-1))
            slab = b.add(first, b.mul(self.level, arguments["slab_stride"]))
        else:
            slab = b.add(arguments["origin"], b.mul(z, arguments["slab_stride"]))
        vector = b.add(slab, b.mul(y, arguments["row_stride"]))
        return b.gep(arguments[store], [b.mul(vector, index(self._width(store)))])

    def _address(self, field: Field) -> ir.Value:
        """Emit a pointer to a field's vector. Its shift along x must be whole vectors."""
        b, store, row = self.builder, field.store, _row_of(field, self._slab)
        here = b.gep(self._starts[self._anchor(row)], [self._offsets[self._width(store)]])
        cells = field.shift * (field.axis == "x")
        if self.options.strides:
            slab_stride, row_stride = self.options.strides
            vectors = row[1] * slab_stride * (store not in _IN_CACHE) + row[2] * row_stride
            cells += vectors * self._lanes
        values = cells * self._slots(store) + field.slot * self._lanes
        return vector_at(b, here, index(values), self._lanes)

    def _slots(self, store: Store) -> int:
        return len(self.variants.scheme.slots(store))

    def _width(self, store: Store) -> int:
        """Return the distance between a store's consecutive vectors of one slot, in values."""
        return self._slots(store) * self._lanes


def index(value: int) -> ir.Constant:
    """Return an integer constant of the size of a pointer."""
    return cgutils.intp_t(value)


def element(builder: ir.IRBuilder, array: ir.Value, at: ir.Value) -> ir.Value:
    """Emit the load of one element of an array."""
    return builder.load(builder.gep(array, [at]))


def _row_of(field: Field, slab: int = 0) -> _Row:
    return field.store, slab + field.shift * (field.axis == "z"), field.shift * (field.axis == "y")
