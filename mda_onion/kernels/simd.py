"""Vectors of 16 float32 lanes for numba. LLVM maps them to the registers that the CPU has.

A kernel calls the operations below without their first argument, as in `simd.load(array, offset)`,
and can use +, -, * and / on vectors. Each operation here only writes its LLVM instructions.

Offsets count elements from the start of a contiguous array, whatever its shape. Nothing is
bounds-checked: an array needs LANES spare elements after the last one in use.
"""

# What this module buys: numba has no vector type, and its compiler does not vectorize a loop that
# keeps only some of its elements, as a neighbor search does. On these vectors, LENS is 470 times as
# fast as in dynsight, and tSOAP 30 times as fast as dscribe's spectra (docs/performance.md).

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from .numba_internals import (
    array_pointer,
    get_or_insert_function,
    global_constant,
    intp_t,
    make_bytearray,
    none_value,
    target_processor,
)

LANES = 16
HALF_LANES = LANES // 2
# In this order AVX2 zips without moving a lane across a register's halves. It is its own inverse.
ZIP_ORDER = (0, 1, 4, 5, 2, 3, 6, 7)

# A vector exists only within a kernel. It has no counterpart in Python.
Vector: TypeAlias = Any
# A function that writes the instructions of an operation.
Emitter = Callable[..., "ir.Value | None"]

_INT = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(_INT, LANES)


def has_feature(name: str) -> bool:
    """Return whether the processor that numba compiles for has a feature, such as "avx2"."""
    _, _, features = target_processor()
    return f"+{name}" in features.split(",")


# Teaching numba the vector type and its operations


class VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="float32x16")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: VectorType) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_VECTOR = VectorType()
# In place of a parameter's type: any array. The emitter gets the address of its first element.
_ARRAY = None


def _operation(
    return_type: types.Type, *parameter_types: types.Type | None
) -> Callable[[Emitter], Callable[..., Any]]:
    """Return a decorator that makes `emit(builder, *values)` callable from a kernel."""

    def decorate(emit: Emitter) -> Callable[..., Any]:
        def generate(
            context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[ir.Value]
        ) -> ir.Value:
            values = list(arguments)
            for i, parameter_type in enumerate(parameter_types):
                if parameter_type is _ARRAY:
                    values[i] = array_pointer(context, builder, signature.args[i], values[i])
            output = emit(builder, *values)
            return none_value(context) if output is None else output

        def resolve(*argument_types: types.Type) -> tuple[Any, Emitter]:
            resolved_types = [
                actual if declared is _ARRAY else declared
                for declared, actual in zip(parameter_types, argument_types, strict=True)
            ]
            return return_type(*resolved_types), generate

        # numba wants a fixed number of named parameters.
        resolvers: dict[int, Callable[..., object]] = {
            1: lambda context, a: resolve(a),
            2: lambda context, a, b: resolve(a, b),
            3: lambda context, a, b, c: resolve(a, b, c),
            4: lambda context, a, b, c, d: resolve(a, b, c, d),
            5: lambda context, a, b, c, d, e: resolve(a, b, c, d, e),
        }
        return intrinsic(resolvers[len(parameter_types)])

    return decorate


def _define_operator(python_operator: Callable[..., Any], instruction: str) -> None:
    """Make an operator between two vectors stand for an LLVM instruction."""

    @_operation(_VECTOR, _VECTOR, _VECTOR)
    def apply(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
        return getattr(builder, instruction)(a, b)

    # numba wants the same parameters in both functions, so neither has annotations.
    @overload(python_operator)
    def choose_implementation(a, b):  # type: ignore[no-untyped-def]
        if a == _VECTOR and b == _VECTOR:
            return lambda a, b: apply(a, b)
        return None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _address(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, element: ir.Type, lanes: int = LANES
) -> ir.Value:
    """Return a pointer to the vector that starts at `data[offset]`."""
    pointer_type = ir.VectorType(element, lanes).as_pointer()
    return builder.bitcast(builder.gep(data, [offset]), pointer_type)


def _shuffle(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: list[int]) -> ir.Value:
    """Return a vector of these lanes. Those of `b` are numbered on from those of `a`."""
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(lanes)), lanes))


def _splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    zeros = ir.Constant(ir.VectorType(value.type, LANES), None)
    in_first_lane = builder.insert_element(zeros, value, _INT(0))
    return _shuffle(builder, in_first_lane, zeros, [0] * LANES)


def _call_llvm(builder: ir.IRBuilder, name: str, *values: ir.Value) -> ir.Value:
    """Call one of LLVM's built-in functions that returns a vector."""
    function_type = ir.FunctionType(_FLOATS, [value.type for value in values])
    function = get_or_insert_function(builder.module, function_type, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values)


# Loading and storing


@_operation(_VECTOR, types.float32)
def splat(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """Return a vector with `value` in every lane."""
    return _splat(builder, value)


@_operation(_VECTOR, _ARRAY, types.intp)
def splat_from(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    """Return a vector with one element of an array in every lane."""
    element = builder.load(builder.gep(data, [offset]))
    return _splat(builder, element)


@_operation(types.int32, _ARRAY, types.intp)
def int_from(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    """Return the bits of one element of an array, as an int32."""
    element = builder.load(builder.gep(data, [offset]))
    return builder.bitcast(element, _INT)


@_operation(_VECTOR, _ARRAY, types.intp)
def load(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    return builder.load(_address(builder, data, offset, ir.FloatType()), align=4)


@_operation(_VECTOR, _ARRAY, types.intp)
def load_two(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    """Return two elements of an array, repeated across the lanes."""
    pair = builder.load(_address(builder, data, offset, ir.DoubleType(), 1), align=4)
    repeated = _shuffle(builder, pair, pair, [0] * HALF_LANES)
    return builder.bitcast(repeated, _FLOATS)


@_operation(types.none, _ARRAY, types.intp, _VECTOR)
def store(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, value: ir.Value) -> None:
    builder.store(value, _address(builder, data, offset, ir.FloatType()), align=4)


@_operation(types.none, _ARRAY, types.intp, _ARRAY, types.intp, types.int32)
def copy_half(
    builder: ir.IRBuilder,
    source: ir.Value,
    source_offset: ir.Value,
    target: ir.Value,
    target_offset: ir.Value,
    flipped_bits: ir.Value,
) -> None:
    """Copy half a vector of ints, and invert the bits that are set in `flipped_bits`."""
    values = builder.load(_address(builder, source, source_offset, _INT, HALF_LANES), align=4)
    flips = _splat(builder, flipped_bits)
    flips = _shuffle(builder, flips, flips, list(range(HALF_LANES)))
    values = builder.xor(values, flips)
    builder.store(values, _address(builder, target, target_offset, _INT, HALF_LANES), align=4)


@_operation(_VECTOR, _ARRAY, types.intp, types.int32)
def wrapped_difference(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, origin: ir.Value
) -> ir.Value:
    """Return int32 elements less `origin`, as floats. The overflow gives the minimum image."""
    values = builder.load(_address(builder, data, offset, _INT), align=4)
    differences = builder.sub(values, _splat(builder, origin))
    return builder.sitofp(differences, _FLOATS)


@_operation(types.intp, _ARRAY, types.intp, _VECTOR, types.uint16)
def pack(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, value: ir.Value, bits: ir.Value
) -> ir.Value:
    """Store the lanes whose bit is set side by side, and return their number.

    The elements after them, up to a whole vector, are overwritten with anything.
    """
    if has_feature("avx512f"):
        mask = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
        packed = _call_llvm(builder, "x86.avx512.mask.compress", value, value, mask)
        builder.store(packed, _address(builder, data, offset, ir.FloatType()), align=4)
    elif has_feature("avx2"):
        _pack_by_table(builder, data, offset, value, bits)
    else:
        _pack_lane_by_lane(builder, data, offset, value, bits)
    return builder.zext(builder.ctpop(bits), intp_t)


def _pack_by_table(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, value: ir.Value, bits: ir.Value
) -> None:
    """Permute each half of the vector in the way that a table lists for its eight bits."""
    byte = ir.IntType(8)
    floats = ir.VectorType(ir.FloatType(), HALF_LANES)
    ints = ir.VectorType(_INT, HALF_LANES)
    table = builder.module.globals.get("packing_orders")
    if table is None:
        table = global_constant(builder.module, "packing_orders", make_bytearray(_packing_orders()))
    permute_type = ir.FunctionType(floats, [floats, ints])
    permute = get_or_insert_function(builder.module, permute_type, "llvm.x86.avx2.permps")
    for first in (0, HALF_LANES):
        eight_bits = builder.trunc(builder.lshr(bits, bits.type(first)), byte)
        mask = builder.zext(eight_bits, intp_t)
        orders = builder.bitcast(table, ir.VectorType(byte, HALF_LANES).as_pointer())
        order_in_bytes = builder.load(builder.gep(orders, [mask]), align=1)
        order = builder.zext(order_in_bytes, ints)
        half = _shuffle(builder, value, value, list(range(first, first + HALF_LANES)))
        target = _address(builder, data, offset, ir.FloatType(), HALF_LANES)
        builder.store(builder.call(permute, [half, order]), target, align=4)
        offset = builder.add(offset, builder.ctpop(mask))


def _packing_orders() -> bytes:
    """Return, for each mask of eight bits, the lanes whose bit is set and then the others."""
    orders = []
    for mask in range(1 << HALF_LANES):
        orders += [lane for lane in range(HALF_LANES) if mask & (1 << lane)]
        orders += [lane for lane in range(HALF_LANES) if not mask & (1 << lane)]
    return bytes(orders)


def _pack_lane_by_lane(
    builder: ir.IRBuilder, data: ir.Value, offset: ir.Value, value: ir.Value, bits: ir.Value
) -> None:
    wide_bits = builder.zext(bits, intp_t)
    for lane in range(LANES):
        target = builder.bitcast(builder.gep(data, [offset]), ir.FloatType().as_pointer())
        builder.store(builder.extract_element(value, _INT(lane)), target)
        bit = builder.and_(builder.lshr(wide_bits, intp_t(lane)), intp_t(1))
        offset = builder.add(offset, bit)


# Arithmetic and comparisons, lane by lane


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def fma(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    """Return a * b + c, in one instruction if the processor has it."""
    return _call_llvm(builder, "fmuladd", a, b, c)


@_operation(_VECTOR, _VECTOR)
def sqrt(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    return _call_llvm(builder, "sqrt", a)


@_operation(_VECTOR, _VECTOR)
def floor(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    return _call_llvm(builder, "floor", a)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def minimum(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    is_below = builder.fcmp_ordered("<", a, b)
    return builder.select(is_below, a, b)


@_operation(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
def if_below(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, value: ir.Value) -> ir.Value:
    """Return `value` where a < b, and 0 elsewhere."""
    is_below = builder.fcmp_ordered("<", a, b)
    return builder.select(is_below, value, ir.Constant(_FLOATS, None))


@_operation(types.intp, _VECTOR, _VECTOR)
def lanes_below(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Return an int with a bit set for each lane where a < b."""
    is_below = builder.fcmp_ordered("<", a, b)
    bits = builder.bitcast(is_below, ir.IntType(LANES))
    return builder.zext(bits, intp_t)


# Operations across the lanes


@_operation(_VECTOR, _VECTOR, _VECTOR)
def zip_low(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Return the first eight lanes of a and of b in turn, in the order ZIP_ORDER."""
    return _shuffle(builder, a, b, _zipped_lanes(0))


@_operation(_VECTOR, _VECTOR, _VECTOR)
def zip_high(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Return the last eight lanes of a and of b in turn, in the order ZIP_ORDER."""
    return _shuffle(builder, a, b, _zipped_lanes(HALF_LANES))


def _zipped_lanes(first: int) -> list[int]:
    lanes = []
    for lane in ZIP_ORDER:
        lanes += [first + lane, LANES + first + lane]
    return lanes


@_operation(_VECTOR, _VECTOR)
def add_adjacent(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """Return a0 + a1, a2 + a3, ... in the first eight lanes, and zeros after them."""
    zeros = ir.Constant(_FLOATS, None)
    evens = _shuffle(builder, a, zeros, list(range(0, 2 * LANES, 2)))
    odds = _shuffle(builder, a, zeros, list(range(1, 2 * LANES, 2)))
    return builder.fadd(evens, odds)


@_operation(types.float32, _VECTOR)
def total(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """Return the sum of the lanes."""
    return _sum_lanes(builder, a, builder.fadd)


def _sum_lanes(builder: ir.IRBuilder, sums: ir.Value, add: Callable[..., ir.Value]) -> ir.Value:
    for distance in (8, 4, 2, 1):
        partners = _shuffle(builder, sums, sums, [lane ^ distance for lane in range(LANES)])
        sums = add(sums, partners)
    return builder.extract_element(sums, _INT(0))


# Lanes that hold the bits of an int32. Only these operations may calculate with them.


@_operation(_VECTOR, types.int32)
def splat_int(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return builder.bitcast(_splat(builder, value), _FLOATS)


@_operation(_VECTOR, _VECTOR)
def to_ints(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """Return the floats as ints, rounded toward zero."""
    return builder.bitcast(builder.fptosi(a, _INTS), _FLOATS)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def add_ints(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    sums = builder.add(builder.bitcast(a, _INTS), builder.bitcast(b, _INTS))
    return builder.bitcast(sums, _FLOATS)


@_operation(types.int32, _VECTOR)
def total_of_ints(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    return _sum_lanes(builder, builder.bitcast(a, _INTS), builder.add)


@_operation(_VECTOR, _VECTOR)
def sign_bits(builder: ir.IRBuilder, a: ir.Value) -> ir.Value:
    """Return ints: 1 where the float is negative, and 0 elsewhere."""
    signs = builder.lshr(builder.bitcast(a, _INTS), _INTS([31] * LANES))
    return builder.bitcast(signs, _FLOATS)


@_operation(_VECTOR, _VECTOR, _VECTOR)
def least_positive(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    """Return the lesser of two floats, but a wherever b is negative. a must not be negative."""
    # As unsigned ints, the positive floats keep their order, and the negative ones come after them.
    a_bits = builder.bitcast(a, _INTS)
    b_bits = builder.bitcast(b, _INTS)
    is_below = builder.icmp_unsigned("<", a_bits, b_bits)
    return builder.bitcast(builder.select(is_below, a_bits, b_bits), _FLOATS)


# Bits and bytes of single numbers


@_operation(types.intp, types.intp)
def count_bits(builder: ir.IRBuilder, bits: ir.Value) -> ir.Value:
    return builder.ctpop(bits)


@_operation(types.uint64, _ARRAY, types.intp)
def load_big_endian(builder: ir.IRBuilder, data: ir.Value, offset: ir.Value) -> ir.Value:
    """Return eight bytes of an array as one number, of which the first is the highest."""
    address = builder.bitcast(builder.gep(data, [offset]), ir.IntType(64).as_pointer())
    return builder.bswap(builder.load(address, align=1))


@_operation(types.uint64, types.uint64)
def swap_bytes(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return builder.bswap(value)
