"""Arithmetic on several numbers at once, with the processor's vector instructions.

`Lanes` acts as a float does, and a float that meets it is repeated in every lane. So a kernel that
has no branch on its values works unchanged on arrays of lanes, which `abreast` makes.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    register_model,
    type_callable,
)

from multiscan.arrays import Array

Lanes: TypeAlias = Any
WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_POSITIONS = ir.VectorType(ir.IntType(32), WIDTH)
_BYTES = 8 * WIDTH


def room_for(shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
    """Zeros for `abreast`, placed so that no vector straddles two lines of the cache."""
    size = WIDTH * math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _BYTES, np.uint8)
    start = -raw.__array_interface__["data"][0] % _BYTES
    return raw[start : start + size].view(dtype).reshape(WIDTH, *shape)


class _LanesType(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float) else None


_lanes = _LanesType("Lanes")


class _RecordOfLanes(types.Record):
    def __init__(self, plain: Any) -> None:
        self._names = plain.dtype.names
        fields: Any = [
            (name, {"type": _lanes, "offset": WIDTH * plain.offset(name)}) for name in self._names
        ]
        super().__init__(fields, WIDTH * plain.size, aligned=False)

    @property
    def dtype(self) -> Any:
        return np.dtype([(name, np.float64, WIDTH) for name in self._names])


register_model(_RecordOfLanes)(models.RecordModel)


@register_model(_LanesType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@lower_cast(types.Float, _LanesType)
def _repeat(context: Any, builder: Any, kind: Any, wanted: Any, value: Any) -> Any:
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _POSITIONS(None))


def _lane_by_lane(instructions: Callable[..., Any]) -> Callable[..., Any]:
    """A lowering that first gives all the arguments the type of the result."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs, wanted = zip(arguments, signature.args), signature.return_type
        return instructions(builder, *(context.cast(builder, *pair, wanted) for pair in pairs))

    return lower


def _teach_pairs(operation: Callable, instructions: Callable[..., Any]) -> None:
    type_callable(operation)(lambda context: lambda a, b: _lanes if _lanes in (a, b) else None)
    for pair in (_LanesType, _LanesType), (_LanesType, types.Float), (types.Float, _LanesType):
        lower_builtin(operation, *pair)(_lane_by_lane(instructions))


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", second, first), second, first)


def _root(builder: Any, value: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{WIDTH}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [value])


for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    for _operation in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _teach_pairs(_operation, getattr(ir.IRBuilder, _instruction))
_teach_pairs(max, _larger)
type_callable(math.sqrt)(lambda context: lambda value: _lanes if value == _lanes else None)
lower_builtin(math.sqrt, _LanesType)(_lane_by_lane(_root))


_primitive: Callable[[Callable[..., Any]], Any] = intrinsic


@_primitive
def if_above(typing_context: Any, value: Any, least: Any, then: Any, otherwise: Any) -> Any:
    """`then if value > least else otherwise`, for floats or for lanes."""

    def choose(builder: Any, value: Any, least: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", value, least), then, otherwise)

    kinds = value, least, then, otherwise
    return (_lanes if _lanes in kinds else types.float64)(*kinds), _lane_by_lane(choose)


@_primitive
def lowest_bits_as_exponent(typing_context: Any, value: Any) -> Any:
    """The number whose biased exponent is the lowest bits of this one's mantissa."""

    def shift(builder: Any, value: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), WIDTH)
        return builder.bitcast(builder.shl(builder.bitcast(value, bits), bits(52)), _VECTOR)

    return _lanes(_lanes), _lane_by_lane(shift)


@_primitive
def lane_numbers(typing_context: Any) -> Any:
    return _lanes(), _lane_by_lane(lambda builder: _VECTOR([float(n) for n in range(WIDTH)]))


def _across(combine: Callable[..., Any]) -> Any:
    def fold(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, apart = arguments[0], WIDTH
        while apart := apart // 2:
            partners = _POSITIONS([lane ^ apart for lane in range(WIDTH)])
            value = combine(builder, value, builder.shuffle_vector(value, value, partners))
        return builder.extract_element(value, ir.IntType(32)(0))

    return types.float64(_lanes), fold


@_primitive
def highest(typing_context: Any, value: Any) -> Any:
    return _across(_larger)


@_primitive
def summed(typing_context: Any, value: Any) -> Any:
    return _across(ir.IRBuilder.fadd)


def _data(context: Any, builder: Any, kind: Any, array: Any, item: Any) -> Any:
    return builder.bitcast(
        context.make_array(kind)(context, builder, array).data, item.as_pointer()
    )


@_primitive
def load(typing_context: Any, array: Any, start: Any, step: Any, count: Any) -> Any:
    """Every `step`th float of an array's memory. Lanes beyond the `count` repeat the last."""

    def gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _data(context, builder, array, arguments[0], ir.DoubleType())
        (start, step, count), found = arguments[1:], _VECTOR(None)
        data, last = builder.gep(data, [start]), builder.sub(count, count.type(1))
        for lane in map(count.type, range(WIDTH)):
            row = builder.select(builder.icmp_signed("<", lane, count), lane, last)
            value = builder.load(builder.gep(data, [builder.mul(row, step)]))
            found = builder.insert_element(found, value, lane)
        return found

    return _lanes(array, types.intp, types.intp, types.intp), gather


def _view(source: Any, target: Any, shape_of: Callable[..., list[Any]]) -> Any:
    """A primitive that sees a contiguous array's memory as another's, whose shape it works out."""

    def reinterpret(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        old = context.make_array(source)(context, builder, arguments[0])
        new, item = (
            context.make_array(target)(context, builder),
            context.get_data_type(target.dtype),
        )
        shape = shape_of(context, builder, cgutils.unpack_tuple(builder, old.shape))
        strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
        for length in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.bitcast(old.data, item.as_pointer())
        context.populate_array(
            new, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return new._getvalue()

    return target(source), reinterpret


@_primitive
def abreast(typing_context: Any, room: Any) -> Any:
    """What `room_for` gave, as one array of that shape in which every float is lanes."""
    item = _RecordOfLanes(room.dtype) if isinstance(room.dtype, types.Record) else _lanes
    target = types.Array(item, room.ndim - 1, "C", aligned=False)
    return _view(room, target, lambda context, builder, shape: shape[1:])


@_primitive
def flat(typing_context: Any, array: Any) -> Any:
    """All the floats of an array in one row, or all the lanes, whatever records they are in."""
    item = _lanes if array.dtype == _lanes or type(array.dtype) is _RecordOfLanes else types.float64
    fields = len(array.dtype.fields) if isinstance(array.dtype, types.Record) else 1

    def shape_of(context: Any, builder: Any, shape: list[Any]) -> list[Any]:
        count = context.get_constant(types.intp, fields)
        for length in shape:
            count = builder.mul(count, length)
        return [count]

    return _view(array, types.Array(item, 1, "C", aligned=False), shape_of)
