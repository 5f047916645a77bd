"""A vector of floats that lives in registers, for the loops that LLVM does not block by itself.

Offsets count elements from the start of a C-contiguous array, and nothing checks bounds. LLVM
splits a vector into as many registers as it takes, so the code is right on any processor.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, codegen, config, types
from numba.extending import intrinsic, models, register_model


def _has_avx512() -> bool:
    features = config.CPU_FEATURES
    return "+avx512f" in (codegen.get_host_cpu_features() if features is None else features)


#: In place of a count of lanes: as many as suit the registers.
WIDE = 0
#: The side of the squares that `transpose_square` turns.
SIDE = 8 if _has_avx512() else 4


class _Vector(types.Type):
    def __init__(self, lanes: int, dtype: Any = types.float64) -> None:
        self.lanes, self.dtype = lanes, dtype
        super().__init__(f"Vector({lanes}, {dtype})")


def _llvm(lanes: int, dtype: Any = types.float64) -> ir.VectorType:
    return ir.VectorType(ir.FloatType() if dtype == types.float32 else ir.DoubleType(), lanes)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, _llvm(vector.lanes, vector.dtype))


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, lanes: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _llvm(lanes, kind.dtype).as_pointer())


def _spread(builder: Any, value: Any, kind: ir.VectorType) -> Any:
    """Return a vector as it is, and a number in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(kind(ir.Undefined), value, cgutils.int32_t(0))
    return _shuffle(builder, first, first, [0] * kind.count)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _vector_of(array: Any, lanes: Any) -> _Vector:
    """Return the type of `lanes` entries."""
    count = lanes.literal_value
    if count == WIDE:  # four sums and one operand must fit: 20 registers of 32, or 10 of 16
        count = 32 if _has_avx512() else 512 // array.dtype.bitwidth
    return _Vector(count, array.dtype)


@intrinsic(prefer_literal=True)
def width(_: Any, array: Any, lanes: Any) -> Any:
    """Return how many entries of `array` a vector of `lanes` holds."""
    count = _vector_of(array, lanes).lanes
    return types.intp(array, lanes), lambda *_: cgutils.intp_t(count)


@intrinsic(prefer_literal=True)
def zeros(_: Any, array: Any, lanes: Any) -> Any:
    """Return a vector of `lanes` zeros, of the type of `array`."""
    kind = _vector_of(array, lanes)
    zero = ir.Constant(_llvm(kind.lanes, kind.dtype), [0.0] * kind.lanes)
    return kind(array, lanes), lambda *_: zero


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Return ``array.flat[offset:offset + lanes]``."""
    kind = _vector_of(array, lanes)

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        place = _address(context, builder, array, args[0], args[1], kind.lanes)
        return builder.load(place, align=4)

    return kind(array, types.intp, lanes), generate


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """Return ``array.flat[offset]``, without the test for a negative index."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.load(builder.gep(data, [args[1]]))

    return array.dtype(array, types.intp), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to fetch the cache line of ``array.flat[offset]``, which may lie past the end."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        place = _address(context, builder, array, args[0], args[1], 1)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        read_data_to_second_level = map(cgutils.int32_t, (0, 2, 1))
        builder.call(
            function, [builder.bitcast(place, cgutils.voidptr_t), *read_data_to_second_level]
        )
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write `vector` into ``array.flat`` from `offset` on."""

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        place = _address(context, builder, array, args[0], args[1], vector.lanes)
        builder.store(args[2], place, align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, vector), generate


@intrinsic
def fma(_: Any, factor: Any, vector: Any, total: Any) -> Any:
    """Return ``factor * vector + total``, for a `factor` that is a number or a vector."""
    kind = _llvm(vector.lanes, vector.dtype)
    name = f"llvm.fmuladd.v{vector.lanes}f{vector.dtype.bitwidth}"

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        signature = ir.FunctionType(kind, [kind] * 3)
        function = cgutils.get_or_insert_function(builder.module, signature, name)
        return builder.call(function, [_spread(builder, args[0], kind), args[1], args[2]])

    return vector(vector if isinstance(factor, _Vector) else vector.dtype, vector, total), generate


@intrinsic
def at_most(_: Any, vector: Any, limit: Any) -> Any:
    """Return an integer with a bit for each lane that is ≤ `limit`, a number or a vector."""
    kind = _llvm(vector.lanes, vector.dtype)

    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        flags = builder.fcmp_ordered("<=", args[0], _spread(builder, args[1], kind))
        return builder.zext(builder.bitcast(flags, ir.IntType(vector.lanes)), ir.IntType(64))

    return types.int64(vector, vector if isinstance(limit, _Vector) else vector.dtype), generate


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    """Return how many bits are set."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def transpose_square(_: Any, target: Any, to: Any, source: Any, start: Any, stride: Any) -> Any:
    """Copy a square of `SIDE` rows, `stride` apart, from `source` into `target`, transposed."""
    half = SIDE // 2
    low = [lane // 2 + SIDE * (lane % 2) for lane in range(SIDE)]
    high = [lane + half for lane in low]

    def generate(context: Any, builder: Any, _: Any, args: Any) -> Any:
        def row(kind: Any, array: Any, offset: Any, index: int) -> Any:
            offset = builder.add(offset, builder.mul(args[4], cgutils.intp_t(index)))
            return _address(context, builder, kind, array, offset, SIDE)

        rows = [builder.load(row(source, args[2], args[3], r), align=4) for r in range(SIDE)]
        for _round in range(SIDE.bit_length() - 1):  # log2(SIDE) perfect shuffles are a transpose
            rows = [
                _shuffle(builder, rows[r], rows[r + half], order)
                for r in range(half)
                for order in (low, high)
            ]
        for r in range(SIDE):
            builder.store(rows[r], row(target, args[0], args[1], r), align=4)
        return context.get_dummy_value()

    return types.void(target, types.intp, source, types.intp, types.intp), generate
