"""The few machine operations that the compiled time loop needs and numba does not offer."""

import os
import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from _seistomo_kernels.cpu.layout import VECTOR_BYTES

_MACHINE = platform.machine().lower()
_X86, _ARM = _MACHINE in ("x86_64", "amd64"), _MACHINE in ("aarch64", "arm64")

FLUSH_DENORMALS = 0x8040 if _X86 else 1 << 24
"""Bits of the floating-point mode. Denormals fill the cells ahead of a wavefront, and are slow."""


def vector_at(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, lanes: int) -> ir.Value:
    """Emit a pointer to the vector that starts at data[index]."""
    vector = ir.VectorType(data.type.pointee, lanes)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, lanes: int) -> ir.Value:
    """Emit a vector with the same scalar in every lane."""
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), None)
    first = builder.insert_element(empty, scalar, cgutils.int32_t(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, lanes), None)
    )


def multiply_add(builder: ir.IRBuilder, x: ir.Value, y: ir.Value, term: ir.Value) -> ir.Value:
    """Emit x y + term for vectors, as one instruction on a processor that has it."""
    bits = 8 * VECTOR_BYTES // x.type.count
    return _call(builder, f"llvm.fmuladd.v{x.type.count}f{bits}", x.type, x, y, term)


def prefetch(builder: ir.IRBuilder, pointer: ir.Value) -> None:
    """Emit a hint that data will be read soon. It is harmless beyond the end of an array."""
    reading, first_level, data = map(cgutils.int32_t, (0, 3, 1))
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, reading, first_level, data)


def opaque(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Emit the same integer, hidden from LLVM, which would else step dozens of pointers with it."""
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", "=r,0", [value], False)


def _vector(context: Any, builder: ir.IRBuilder, kind: Any, array: Any, index: Any) -> ir.Value:
    """Emit a pointer to the vector of a numba array that has the given index."""
    lanes = VECTOR_BYTES * 8 // kind.dtype.bitwidth
    data = context.make_array(kind)(context, builder, array).data
    return vector_at(builder, data, builder.mul(index, cgutils.intp_t(lanes)), lanes)


@intrinsic
def vector_dot(_: Any, a: Any, i: Any, b: Any, j: Any) -> Any:
    """Return the dot product of vector i of a and vector j of b."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        pointers = (
            _vector(context, builder, a, *arguments[:2]),
            _vector(context, builder, b, *arguments[2:]),
        )
        sums = builder.fmul(*(builder.load(each, align=VECTOR_BYTES) for each in pointers))
        while half := sums.type.count // 2:
            mask = ir.VectorType(cgutils.int32_t, half)
            halves = (ir.Constant(mask, list(range(n, n + half))) for n in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, each) for each in halves))
        return builder.extract_element(sums, cgutils.int32_t(0))

    return a.dtype(a, types.intp, b, types.intp), emit


@intrinsic
def vector_add(_: Any, a: Any, i: Any, factor: Any, vectors: Any) -> Any:
    """Add to vector i of a `factor` times the product of `vectors`, given as (array, index)."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        target = _vector(context, builder, a, *arguments[:2])
        value = builder.load(target, align=VECTOR_BYTES)
        term = broadcast(builder, arguments[2], value.type.count)
        for (kind, _), pair in zip(
            vectors, cgutils.unpack_tuple(builder, arguments[3]), strict=True
        ):
            pointer = _vector(context, builder, kind, *cgutils.unpack_tuple(builder, pair))
            term = builder.fmul(term, builder.load(pointer, align=VECTOR_BYTES))
        builder.store(builder.fadd(value, term), target, align=VECTOR_BYTES)
        return context.get_dummy_value()

    return types.void(a, types.intp, a.dtype, vectors), emit


def _call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Emit a call to an LLVM intrinsic or a C function."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def float_mode(_: Any) -> Any:
    """Return this thread's floating-point control word, or 0 on an unknown processor."""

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
    """Set this thread's floating-point control word, if the processor is a known one."""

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
def store_release(_: Any, counter: Any, value: Any) -> Any:
    """Set a counter, once every earlier write of this thread is visible to the others."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        builder.store_atomic(arguments[1], data, "release", 8)
        return context.get_dummy_value()

    return types.void(counter, types.int64), emit


@intrinsic
def load_acquire(_: Any, counter: Any) -> Any:
    """Read a counter that another thread sets with `store_release`."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> ir.Value:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.load_atomic(data, "acquire", 8)

    return types.int64(counter), emit


@intrinsic
def yield_thread(_: Any) -> Any:
    """Offer the core to the thread that is being waited for, which may not have one."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        if os.name == "posix":
            _call(builder, "sched_yield", cgutils.int32_t)
        return context.get_dummy_value()

    return types.void(), emit
