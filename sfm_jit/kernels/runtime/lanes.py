"""Several consecutive floats as one value of a kernel, which stays in vector registers.

LLVM will not vectorise a loop that reads an array just beside where it writes. With these, a kernel says how.
Without the JIT they are NumPy arrays.
"""

import operator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .jit import generated
from .types import Floats, Indices

WIDTH = 64  # bytes
ALIGNED = 16  # float32 entries in a cache line. Lanes that start at a multiple of this are the quickest
_INT = ir.IntType(32)


class _Lanes(numba.types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, 8 * WIDTH // dtype.bitwidth
        super().__init__(f"lanes({dtype})")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


def aligned(size: int, dtype: Any = np.float32) -> Floats:
    """An array, not yet filled, that starts with a cache line."""
    room = np.empty(size + ALIGNED, dtype)
    return room[-room.__array_interface__["data"][0] % 64 // room.itemsize :][:size]


def aligned_copy(values: Floats, dtype: Any = np.float64) -> Floats:
    result = aligned(values.size, dtype)
    result[:] = values
    return result


def _indices(values: Any) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(values)), list(values))


def _shuffled(builder: Any, order: Any, scalar: Any, vector: Any = None) -> Any:
    """Index 0 is the scalar, and those from len(order) on are the vector's."""
    first = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, len(order)), None), scalar, _INT(0))
    return builder.shuffle_vector(first, vector or first, _indices(order))


def _call(builder: Any, name: str, kind: _Lanes, result: Any, *args: Any) -> Any:
    name, signature = (
        f"llvm.{name}.v{kind.count}f{kind.dtype.bitwidth}",
        ir.FunctionType(result, [a.type for a in args]),
    )
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _place(context: Any, builder: Any, kind: Any, args: Any) -> tuple[Any, Any, Any]:
    """For the arguments (array, start, count): a pointer, its alignment, and which lanes count."""
    array, (start, count), lanes = context.make_array(kind)(context, builder, args[0]), args[1:3], _Lanes(kind.dtype)
    for index in (start, builder.add(start, builder.sub(count, count.type(1)))) if context.enable_boundscheck else ():
        cgutils.do_boundscheck(context, builder, index, array.nitems)
    pointer = builder.bitcast(builder.gep(array.data, [start]), context.get_value_type(lanes).as_pointer())
    counts = _shuffled(builder, [0] * lanes.count, builder.trunc(count, _INT))
    return pointer, _INT(4), builder.icmp_signed("<", _indices(range(lanes.count)), counts)


def _lane_count(_: Any, array: Any) -> Any:
    return numba.int64(array), lambda *_: ir.IntType(64)(_Lanes(array.dtype).count)


def _load(_: Any, array: Any, start: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = ir.Constant(context.get_value_type(signature.return_type), None)
        place = _place(context, builder, array, args)
        return _call(builder, "masked.load", signature.return_type, zeros.type, *place, zeros)

    return _Lanes(array.dtype)(array, numba.int64, numba.int64), generate


def _store(_: Any, array: Any, start: Any, count: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _call(builder, "masked.store", values, ir.VoidType(), args[3], *_place(context, builder, array, args))
        return context.get_dummy_value()

    return numba.none(array, numba.int64, numba.int64, values), generate


def _repeated(_: Any, value: Any) -> Any:
    order = [0] * _Lanes(value).count
    return _Lanes(value)(value), lambda context, builder, signature, args: _shuffled(builder, order, *args)


def _shifted(_: Any, first: Any, values: Any) -> Any:
    order = [0, *range(values.count, 2 * values.count - 1)]
    return values(first, values), lambda context, builder, signature, args: _shuffled(builder, order, *args)


def _plus_product(_: Any, base: Any, factor: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, "fmuladd", base, args[0].type, *args[1:], args[0])

    return base(base, factor, other), generate


def _clipped(_: Any, values: Any, below: Any, above: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value, low, high = args[0], builder.fneg(args[1]), args[2]
        value = builder.select(builder.fcmp_ordered(">", value, low), value, low)
        return builder.select(builder.fcmp_ordered("<", value, high), value, high)

    return values(values, below, above), generate


def _smaller(builder: Any, one: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", one, other), one, other)


def _lesser(_: Any, one: Any, other: Any) -> Any:
    return one(one, other), lambda context, builder, signature, args: _smaller(builder, *args)


def _greater(_: Any, one: Any, other: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return one(one, other), generate


def _square_root(_: Any, values: Any) -> Any:
    return values(values), lambda context, builder, signature, args: _call(builder, "sqrt", values, args[0].type, *args)


def _least_lane(_: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        least, distance = args[0], values.count // 2
        while distance:
            partners = _indices([lane ^ distance for lane in range(values.count)])
            least = _smaller(builder, least, builder.shuffle_vector(least, least, partners))
            distance //= 2
        return builder.extract_element(least, _INT(0))

    return values.dtype(values), generate


def _gathered(_: Any, array: Any, indices: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def entry(which: int, index: Any) -> Any:
            source = context.make_array(signature.args[which])(context, builder, args[which])
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, index, source.nitems)
            return builder.load(builder.gep(source.data, [index]))

        values, start = ir.Constant(context.get_value_type(signature.return_type), None), args[2]
        for k in range(signature.return_type.count):
            index = builder.zext(entry(1, builder.add(start, start.type(k))), start.type)
            values = builder.insert_element(values, entry(0, index), _INT(k))
        return values

    return _Lanes(array.dtype)(array, indices, numba.int64), generate


@generated(_lane_count, WIDTH)
def lane_count(array: Floats) -> int:
    return WIDTH // array.itemsize


@generated(_load, WIDTH)
def load(array: Floats, start: int, count: int) -> Floats:
    """`count` entries, at least one, and then zeros. It is quickest where LLVM can see that they fill the lanes."""
    return np.r_[array[start : start + count], np.zeros(lane_count(array) - count, array.dtype)]


@generated(_store, WIDTH)
def store(array: Floats, start: int, count: int, values: Floats) -> None:
    array[start : start + count] = values[:count]


@generated(_repeated, WIDTH)
def repeated(value: Any) -> Floats:
    return np.full(WIDTH // np.asarray(value).itemsize, value)


@generated(_shifted, WIDTH)
def shifted(first: float, values: Floats) -> Floats:
    """`first`, and then all values but the last."""
    return np.r_[first, values[:-1]]


@generated(_plus_product, WIDTH)
def plus_product(base: Floats, factor: Floats, other: Floats) -> Floats:
    """Fused or not, but the same wherever it is used."""
    return base + factor * other


@generated(_clipped, WIDTH)
def clipped(values: Floats, below: Floats, above: Floats) -> Floats:
    return np.clip(values, -below, above)


@generated(_lesser, WIDTH)
def lesser(one: Floats, other: Floats) -> Floats:
    return np.minimum(one, other)


@generated(_greater, WIDTH)
def greater(one: Floats, other: Floats) -> Floats:
    return np.maximum(one, other)


@generated(_square_root, WIDTH)
def square_root(values: Floats) -> Floats:
    return np.sqrt(values)


@generated(_least_lane, WIDTH)
def least_lane(values: Floats) -> float:
    return float(values.min())


@generated(_gathered, WIDTH)
def gathered(array: Floats, indices: Indices, start: int) -> Floats:
    """The entries at as many of `indices` as fill the lanes."""
    return array[indices[start : start + lane_count(array)]]


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda one, other: one if isinstance(one, _Lanes) and one == other else None)
    lower_builtin(operation, _Lanes, _Lanes)(lambda context, builder, _, args: getattr(builder, instruction)(*args))


for _operation, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _operation), _instruction)
