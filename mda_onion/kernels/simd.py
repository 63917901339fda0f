"""Vectors of 16 float32 lanes for numba. LLVM maps them to the registers that the CPU has.

Offsets count elements from the start of a contiguous array, whatever its shape. Nothing is
bounds-checked: an array needs LANES spare elements after the last one in use.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.registry import cpu_target
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
# In this order AVX2 zips without moving a lane across a register's halves. It is its own inverse.
ZIPPED = (0, 1, 4, 5, 2, 3, 6, 7)
# Within a kernel. It has no counterpart in Python.
Vector: TypeAlias = Any
Emitter = Callable[..., "ir.Value | None"]
_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT, LANES)


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_vector = VectorType()


def _operation(
    result: types.Type, *kinds: types.Type | None
) -> Callable[[Emitter], Callable[..., Any]]:
    """Make `emit(builder, *values)` callable from a kernel. A kind of None is an array."""

    def decorate(emit: Emitter) -> Callable[..., Any]:
        def typed(*given: types.Type) -> tuple[Signature, Emitter]:
            def generate(
                context: BaseContext, builder: ir.IRBuilder, _: Signature, arguments: list[ir.Value]
            ) -> ir.Value:
                values = [
                    value if kind else context.make_array(actual)(context, builder, value).data
                    for kind, actual, value in zip(kinds, given, arguments, strict=True)
                ]
                return emit(builder, *values) or context.get_dummy_value()

            wanted = [kind or actual for kind, actual in zip(kinds, given, strict=True)]
            return result(*wanted), generate

        typers: dict[
            int, Callable[..., object]
        ] = {  # numba wants a fixed number of named parameters
            1: lambda context, a: typed(a),
            2: lambda context, a, b: typed(a, b),
            3: lambda context, a, b, c: typed(a, b, c),
            4: lambda context, a, b, c, d: typed(a, b, c, d),
            5: lambda context, a, b, c, d, e: typed(a, b, c, d, e),
        }
        return intrinsic(typers[len(kinds)])

    return decorate


def _address(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, element: ir.Type, lanes: int = LANES
) -> ir.Value:
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(element, lanes).as_pointer())


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    return _shuffle(builder, builder.insert_element(empty, value, _INT(0)), empty, [0] * LANES)


def _call(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    kind = ir.FunctionType(_FLOATS, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values)


@_operation(_vector, types.float32)
def splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return _splat(builder, value)


@_operation(_vector, None, types.intp)
def splat_from(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    return _splat(builder, builder.load(builder.gep(data, [offset])))


@_operation(types.int32, None, types.intp)
def int_from(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    """The bits of one element."""
    return builder.bitcast(builder.load(builder.gep(data, [offset])), _INT)


@_operation(_vector, None, types.intp)
def load(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    return builder.load(_address(builder, data, offset, ir.FloatType()), align=4)


@_operation(_vector, None, types.intp)
def load_two(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    """Two values, repeated across the lanes."""
    two = builder.load(_address(builder, data, offset, ir.DoubleType(), 1), align=4)
    return builder.bitcast(_shuffle(builder, two, two, [0] * (LANES // 2)), _FLOATS)


@_operation(types.none, None, types.intp, _vector)
def store(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, value: ir.Value) -> None:
    builder.store(value, _address(builder, data, offset, ir.FloatType()), align=4)


@_operation(types.none, None, types.intp, None, types.intp, types.int32)
def copy_half(
    builder: ir.IRBuilder,
    source: ir.Value,
    start: ir.Value,
    target: ir.Value,
    offset: ir.Value,
    flipped: ir.Value,
) -> None:
    """Half a vector of ints, with the bits that are set in `flipped` inverted."""
    half = builder.load(_address(builder, source, start, _INT, LANES // 2), align=4)
    flips = _splat(builder, flipped)
    half = builder.xor(half, _shuffle(builder, flips, flips, list(range(LANES // 2))))
    builder.store(half, _address(builder, target, offset, _INT, LANES // 2), align=4)


@_operation(_vector, None, types.intp, types.int32)
def wrapped_difference(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, origin: ir.Value
) -> ir.Value:
    """int32 values less `origin`, as floats. The overflow is the minimum image."""
    values = builder.load(_address(builder, data, offset, _INT), align=4)
    return builder.sitofp(builder.sub(values, _splat(builder, origin)), _FLOATS)


@_operation(_vector, _vector, _vector, _vector)
def fma(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    return _call(builder, "fmuladd", a, b, c)


@_operation(_vector, _vector)
def sqrt(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    return _call(builder, "sqrt", a)


@_operation(_vector, _vector, _vector)
def minimum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_operation(_vector, _vector, _vector, _vector)
def if_below(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, value: ir.Value) -> ir.Value:
    """`value` where a < b, and 0 elsewhere."""
    return builder.select(builder.fcmp_ordered("<", a, b), value, ir.Constant(_FLOATS, None))


@_operation(types.intp, _vector, _vector)
def lanes_below(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """A bit for each lane where a < b."""
    bits = builder.bitcast(builder.fcmp_ordered(">", b, a), ir.IntType(LANES))
    return builder.zext(bits, cgutils.intp_t)


@_operation(types.intp, types.intp)
def count_bits(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    return builder.ctpop(bits)


@_operation(types.intp, None, types.intp, _vector, types.uint16)
def pack(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, value: ir.Value, bits: ir.Value
) -> ir.Value:
    """Store the lanes whose bit is set side by side, and count them. Later slots are spoiled."""
    if has_feature("avx512f"):
        mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
        packed = _call(builder, "x86.avx512.mask.compress", value, value, mask)
        builder.store(packed, _address(builder, data, offset, ir.FloatType()), align=4)
    elif has_feature("avx2"):
        _pack_by_table(builder, data, offset, value, bits)
    else:
        wide = builder.zext(bits, cgutils.intp_t)
        for lane in range(LANES):
            target = builder.bitcast(builder.gep(data, [offset]), ir.FloatType().as_pointer())
            builder.store(builder.extract_element(value, _INT(lane)), target)
            bit = builder.and_(builder.lshr(wide, cgutils.intp_t(lane)), cgutils.intp_t(1))
            offset = builder.add(offset, bit)
    return builder.zext(builder.ctpop(bits), cgutils.intp_t)


def _pack_by_table(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, value: ir.Value, bits: ir.Value
) -> None:
    """Each half is permuted in the way that a table lists for its eight bits."""
    half, byte = LANES // 2, ir.IntType(8)
    floats, ints = ir.VectorType(ir.FloatType(), half), ir.VectorType(_INT, half)
    if (table := builder.module.globals.get("packing_orders")) is None:
        orders = (sorted(range(half), key=lambda i: not mask >> i & 1) for mask in range(1 << half))
        constant = cgutils.make_bytearray(bytes(lane for order in orders for lane in order))
        table = cgutils.global_constant(builder.module, "packing_orders", constant)
    permute = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(floats, [floats, ints]), "llvm.x86.avx2.permps"
    )
    for first in (0, half):
        mask = builder.zext(
            builder.trunc(builder.lshr(bits, bits.type(first)), byte), cgutils.intp_t
        )
        rows = builder.bitcast(table, ir.VectorType(byte, half).as_pointer())
        order = builder.zext(builder.load(builder.gep(rows, [mask]), align=1), ints)
        lanes = _shuffle(builder, value, value, list(range(first, first + half)))
        target = _address(builder, data, offset, ir.FloatType(), half)
        builder.store(builder.call(permute, [lanes, order]), target, align=4)
        offset = builder.add(offset, builder.ctpop(mask))


def has_feature(name: str) -> bool:
    """Of the processor that numba compiles for, which NUMBA_CPU_FEATURES can set."""
    return f"+{name}" in cpu_target.target_context.codegen().magic_tuple()[2].split(",")


@_operation(_vector, _vector, _vector)
def zip_low(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The first eight lanes of a and of b in turn, in the order ZIPPED."""
    return _shuffle(builder, a, b, [lane + side for lane in ZIPPED for side in (0, LANES)])


@_operation(_vector, _vector, _vector)
def zip_high(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The same for the last eight."""
    return _shuffle(builder, a, b, [8 + lane + side for lane in ZIPPED for side in (0, LANES)])


@_operation(_vector, _vector)
def add_twos(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """a0 + a1, a2 + a3, ... in the first eight lanes, and zeros after them."""
    zero, evens = ir.Constant(_FLOATS, None), list(range(0, 2 * LANES, 2))
    odds = [lane + 1 for lane in evens]
    return builder.fadd(_shuffle(builder, a, zero, evens), _shuffle(builder, a, zero, odds))


@_operation(types.float32, _vector)
def total(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    for half in (8, 4, 2, 1):
        a = builder.fadd(a, _shuffle(builder, a, a, [lane ^ half for lane in range(LANES)]))
    return builder.extract_element(a, _INT(0))


@_operation(_vector, types.int32)
def splat_int(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Lanes that hold an int32's bits. Only the operations for ints may calculate with them."""
    return builder.bitcast(_splat(builder, value), _FLOATS)


@_operation(_vector, _vector, _vector)
def add_ints(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.bitcast(builder.add(*(builder.bitcast(one, _INTS) for one in (a, b))), _FLOATS)


@_operation(_vector, _vector)
def sign_bits(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """As ints: 1 where `a` is negative, and 0 elsewhere."""
    return builder.bitcast(builder.lshr(builder.bitcast(a, _INTS), _INTS([31] * LANES)), _FLOATS)


@_operation(_vector, _vector, _vector)
def least_positive(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """The lesser of a and b, but a wherever b is negative. a must not be."""
    is_less = builder.icmp_unsigned("<", *(builder.bitcast(one, _INTS) for one in (a, b)))
    least = builder.select(is_less, *(builder.bitcast(one, _INTS) for one in (a, b)))
    return builder.bitcast(least, _FLOATS)


@_operation(types.int32, _vector)
def total_of_ints(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    a = builder.bitcast(a, _INTS)
    for half in (8, 4, 2, 1):
        a = builder.add(a, _shuffle(builder, a, a, [lane ^ half for lane in range(LANES)]))
    return builder.extract_element(a, _INT(0))


@_operation(_vector, _vector)
def floor(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    return _call(builder, "floor", a)


@_operation(_vector, _vector)
def to_ints(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    return builder.bitcast(builder.fptosi(a, _INTS), _FLOATS)


@_operation(types.uint64, None, types.intp)
def big_endian(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    """Eight bytes as one number, of which the first is the highest."""
    address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(64).as_pointer())
    return builder.bswap(builder.load(address, align=1))


@_operation(types.uint64, types.uint64)
def swap_bytes(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return builder.bswap(value)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    apply = _operation(_vector, _vector, _vector)(
        lambda builder, a, b: getattr(builder, instruction)(a, b)
    )
    overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _vector else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
