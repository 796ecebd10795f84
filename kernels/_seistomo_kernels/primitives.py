"""The few machine operations that the compiled time loop needs and numba does not offer."""

import os
import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from _seistomo_kernels.run import SEGMENT

_MACHINE = platform.machine().lower()
_X86, _ARM = _MACHINE in ("x86_64", "amd64"), _MACHINE in ("aarch64", "arm64")

FLUSH_DENORMALS = 0x8040 if _X86 else 1 << 24
"""Bits of the floating-point mode. Denormals fill the quiet ahead of a wavefront, and are slow."""


def vector_at(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, lanes: int) -> ir.Value:
    vector = ir.VectorType(data.type.pointee, lanes)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> ir.Value:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), None)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, lanes), None)
    )


def prefetch(builder: ir.IRBuilder, pointer: ir.Value) -> None:
    """A hint that the data will be read soon. It is harmless beyond the end of an array."""
    reading, second_level, data = map(cgutils.int32_t, (0, 2, 1))
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, reading, second_level, data)


def _segments(context: Any, builder: ir.IRBuilder, kinds: Any, arguments: Any) -> list[ir.Value]:
    """Pointers to the segments named by two (array, flat index) pairs."""
    return [
        vector_at(
            builder,
            context.make_array(kinds[i])(context, builder, arguments[i]).data,
            arguments[i + 1],
            SEGMENT,
        )
        for i in (0, 2)
    ]


@intrinsic
def segment_dot(_: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """The dot product of the segments that start at a.flat[i] and b.flat[j]."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        pointers = _segments(context, builder, signature.args, arguments)
        products = builder.fmul(*(builder.load(pointer, align=4) for pointer in pointers))
        for width in (4, 2, 1):
            lanes = [(lane + width) % SEGMENT for lane in range(SEGMENT)]
            mask = ir.Constant(ir.VectorType(cgutils.int32_t, SEGMENT), lanes)
            products = builder.fadd(products, builder.shuffle_vector(products, products, mask))
        return builder.extract_element(products, cgutils.int32_t(0))

    return a.dtype(a, types.intp, b, types.intp), emit


@intrinsic
def segment_add(_: Any, a: Any, i: Any, b: Any, j: Any, factor: Any) -> Any:
    """Add `factor` times the segment at b.flat[j] to the segment at a.flat[i]."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        target, source = _segments(context, builder, signature.args, arguments)
        term = builder.fmul(
            builder.load(source, align=4), broadcast(builder, arguments[4], SEGMENT)
        )
        builder.store(builder.fadd(builder.load(target, align=4), term), target, align=4)
        return context.get_dummy_value()

    return types.void(a, types.intp, b, types.intp, a.dtype), emit


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def float_mode(_: Any) -> Any:
    """This thread's floating-point control word, or 0 on a processor that we do not know."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        if _ARM:
            return _call(builder, "llvm.aarch64.get.fpcr", ir.IntType(64))
        word = cgutils.alloca_once_value(builder, cgutils.int32_t(0))
        if _X86:
            _call(
                builder,
                "llvm.x86.sse.stmxcsr",
                ir.VoidType(),
                builder.bitcast(word, cgutils.voidptr_t),
            )
        return builder.zext(builder.load(word), ir.IntType(64))

    return types.int64(), emit


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        if _ARM:
            _call(builder, "llvm.aarch64.set.fpcr", ir.VoidType(), arguments[0])
        elif _X86:
            word = cgutils.alloca_once_value(builder, builder.trunc(arguments[0], cgutils.int32_t))
            _call(
                builder,
                "llvm.x86.sse.ldmxcsr",
                ir.VoidType(),
                builder.bitcast(word, cgutils.voidptr_t),
            )
        return context.get_dummy_value()

    return types.void(types.int64), emit


@intrinsic
def publish(_: Any, counters: Any, index: Any, value: Any) -> Any:
    """Set a counter, once every earlier write of this thread is visible to the others."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counters)(context, builder, arguments[0]).data
        builder.store_atomic(arguments[2], builder.gep(data, [arguments[1]]), "release", 8)
        return context.get_dummy_value()

    return types.void(counters, types.intp, types.int64), emit


@intrinsic
def published(_: Any, counters: Any, index: Any) -> Any:
    """Read a counter that another thread publishes."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        data = context.make_array(counters)(context, builder, arguments[0]).data
        return builder.load_atomic(builder.gep(data, [arguments[1]]), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def give_way(_: Any) -> Any:
    """Offer the core to the thread that is being waited for, which may not have one."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        if os.name == "posix":
            _call(builder, "sched_yield", cgutils.int32_t)
        return context.get_dummy_value()

    return types.void(), emit
