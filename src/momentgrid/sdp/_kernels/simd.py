"""Vectors and pointers for kernels, so that their hot loops are vector instructions by construction.

A kernel is written once and takes its number type from its memory. An array of shape (n,) holds doubles and one
of shape (2, n) holds double-doubles. ``pointer(array)[i]`` is one such number, ``lanes(pointer)[i]`` is four,
and + - * mix all of these. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from momentgrid._arrays import Floats
from momentgrid.sdp._kernels import double_double
from momentgrid.sdp._kernels.double_double import Parts

LANES = 4

Pointer = Any
Number = Any
"""Names for annotations: these values exist only in compiled code."""

intrinsic: Callable[[Any], Any] = extending.intrinsic
"""Callers leave out an intrinsic's first argument, which Numba's own annotation does not know."""

_CACHE_LINE = 64
_INDEX = ir.IntType(32)


def aligned_zeros(length: int, parts: int = 1) -> Floats:
    """Memory for at least this many numbers, in which no vector straddles two cache lines."""
    length += -length % (_CACHE_LINE // 8)
    memory = np.zeros(parts * length + _CACHE_LINE // 8)
    aligned = memory[-memory.ctypes.data % _CACHE_LINE // 8 :][: parts * length]
    return aligned if parts == 1 else aligned.reshape(parts, length)


class _NumberType(types.Type):
    def __init__(self, lanes: int, parts: int) -> None:
        self.lanes, self.parts = lanes, parts
        super().__init__(f"Number({lanes}, {parts})")


class PointerType(types.Type):
    def __init__(self, dtype: types.Type, lanes: int, parts: int) -> None:
        self.dtype, self.lanes, self.parts = dtype, lanes, parts
        super().__init__(f"Pointer({dtype}, {lanes}, {parts})")


@register_model(_NumberType)
class _NumberModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _NumberType) -> None:
        super().__init__(manager, kind, ir.ArrayType(_doubles(kind.lanes), kind.parts))


@register_model(PointerType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PointerType) -> None:
        item = manager.lookup(kind.dtype).get_data_type()
        super().__init__(manager, kind, ir.ArrayType(item.as_pointer(), kind.parts))


def _doubles(lanes: int) -> ir.Type:
    return ir.DoubleType() if lanes == 1 else ir.VectorType(ir.DoubleType(), lanes)


def _number(lanes: int, parts: int) -> types.Type:
    return types.float64 if lanes == parts == 1 else _NumberType(lanes, parts)


def _shape(kind: types.Type) -> tuple[int, int]:
    return getattr(kind, "lanes", 1), getattr(kind, "parts", 1)


def _split(context: Any, builder: ir.IRBuilder, kind: types.Type, value: ir.Value, lanes: int) -> Parts:
    """The parts of a number, repeated in each lane if it has only one."""
    if isinstance(kind, _NumberType):
        parts = cgutils.unpack_tuple(builder, value, kind.parts)
    else:
        parts = [context.cast(builder, value, kind, types.float64)]
    if _shape(kind)[0] == lanes:
        return parts
    empty, first = ir.Constant(_doubles(lanes), ir.Undefined), ir.Constant(ir.VectorType(_INDEX, lanes), None)
    return [builder.shuffle_vector(builder.insert_element(empty, part, _INDEX(0)), empty, first) for part in parts]


def _merge(builder: ir.IRBuilder, kind: types.Type, parts: Parts) -> ir.Value:
    parts = double_double.convert(builder, parts, _shape(kind)[1])
    return cgutils.pack_array(builder, parts) if isinstance(kind, _NumberType) else parts[0]


def _arithmetic(emit: Callable[..., Parts]) -> Callable[..., ir.Value]:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        lanes = _shape(signature.return_type)[0]
        operands = [_split(context, builder, *pair, lanes) for pair in zip(signature.args, values, strict=True)]
        return _merge(builder, signature.return_type, emit(builder, *operands))

    return generate


def _type_of_operation(a: Any, b: Any) -> types.Type | None:
    kinds = (a, b)
    if any(isinstance(k, _NumberType) for k in kinds) and all(isinstance(k, _NumberType | types.Float) for k in kinds):
        return _number(*map(max, _shape(a), _shape(b)))
    return None


for _operators, _emit in (
    ((operator.add, operator.iadd), double_double.add),
    ((operator.sub, operator.isub), double_double.subtract),
    ((operator.mul, operator.imul), double_double.multiply),
):
    for _operator in _operators:
        type_callable(_operator)(lambda context: _type_of_operation)
        for _kinds in ((_NumberType, _NumberType), (_NumberType, types.Float), (types.Float, _NumberType)):
            lower_builtin(_operator, *_kinds)(_arithmetic(_emit))

type_callable(operator.neg)(lambda context: lambda a: a if isinstance(a, _NumberType) else None)
lower_builtin(operator.neg, _NumberType)(_arithmetic(double_double.negate))


@intrinsic
def reciprocal(typing: Any, a: Any) -> Any:
    return a(a), _arithmetic(double_double.reciprocal)


@intrinsic
def normalised(typing: Any, a: Any) -> Any:
    return a(a), _arithmetic(double_double.normalise)


@intrinsic
def rounded(typing: Any, a: Any) -> Any:
    """To double precision."""
    return _number(_shape(a)[0], 1)(a), _arithmetic(lambda builder, parts: parts)


@intrinsic
def square_root(typing: Any, a: Any) -> Any:
    """To double precision, of a normalised number."""
    return _number(_shape(a)[0], 1)(a), _arithmetic(lambda builder, a: [double_double.call(builder, "sqrt", a[0])])


@intrinsic
def magnitude(typing: Any, a: Any) -> Any:
    """To double precision, of a normalised number."""
    return _number(_shape(a)[0], 1)(a), _arithmetic(lambda builder, a: [double_double.call(builder, "fabs", a[0])])


@intrinsic
def like(typing: Any, memory: Any, a: Any) -> Any:
    """The number a, in the type that this pointer holds."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return _merge(builder, signature.return_type, _split(context, builder, a, values[1], memory.lanes))

    return _number(memory.lanes, memory.parts)(memory, a), generate


@intrinsic
def join(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Four doubles as a vector."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        vector = ir.Constant(_doubles(LANES), ir.Undefined)
        for index, value in enumerate(values):
            vector = builder.insert_element(vector, value, _INDEX(index))
        return _merge(builder, signature.return_type, [vector])

    return _number(LANES, 1)(*[types.float64] * LANES), generate


@intrinsic
def lane(typing: Any, vector: Any, index: Any) -> Any:
    """One of the four doubles of a vector."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return builder.extract_element(builder.extract_value(values[0], 0), values[1])

    return types.float64(vector, types.intp), generate


def _pointer_type(kind: Any) -> types.Type:
    if isinstance(kind, types.Array) and isinstance(kind.dtype, types.Number):
        return PointerType(kind.dtype, 1, kind.ndim)
    if isinstance(kind, types.BaseNamedTuple):
        named: Any = kind
        return types.BaseTuple.from_types([_pointer_type(field) for field in named], named.instance_class)
    return kind


def _address(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> ir.Value:
    result = _pointer_type(kind)
    if isinstance(result, types.BaseNamedTuple):
        fields = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(builder, result, [_address(context, builder, *field) for field in fields])
    if result == kind:
        if context.enable_nrt:
            context.nrt.incref(builder, kind, value)
        return value
    array = context.make_array(kind)(context, builder, value)
    second = builder.gep(array.data, [builder.extract_value(array.shape, kind.ndim - 1)])
    return cgutils.pack_array(builder, [array.data, second][: kind.ndim])


@intrinsic
def pointer(typing: Any, memory: Any) -> Any:
    """The start of a contiguous array of numbers; or a named tuple with each such array replaced by its start."""
    return _pointer_type(memory)(memory), lambda context, builder, _, values: _address(
        context, builder, memory, *values
    )


@intrinsic
def lanes(typing: Any, memory: Any) -> Any:
    """The same memory, counted and read in vectors."""
    return PointerType(memory.dtype, LANES, memory.parts)(memory), lambda context, builder, _, values: values[0]


@intrinsic
def scalars(typing: Any, memory: Any) -> Any:
    """The same memory, counted and read in single numbers."""
    return PointerType(memory.dtype, 1, memory.parts)(memory), lambda context, builder, _, values: values[0]


@intrinsic
def doubled(typing: Any, leading: Any, trailing: Any) -> Any:
    """Memory for double-doubles, from two pointers to doubles."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        return cgutils.pack_array(builder, [builder.extract_value(value, 0) for value in values])

    return PointerType(leading.dtype, leading.lanes, 2)(leading, trailing), generate


@intrinsic
def is_precise(typing: Any, memory: Any) -> Any:
    """Whether the pointer holds double-doubles."""
    return types.boolean(memory), lambda *_: ir.IntType(1)(memory.parts == 2)


def _advance(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> list[ir.Value]:
    memory, index = signature.args[0], context.cast(builder, values[1], signature.args[1], types.intp)
    offset = builder.mul(index, index.type(memory.lanes))
    return [builder.gep(start, [offset]) for start in cgutils.unpack_tuple(builder, values[0], memory.parts)]


def _is_indexed(memory: Any, index: Any) -> bool:
    return isinstance(memory, PointerType) and isinstance(index, types.Integer)


def _type_of_item(memory: Any, index: Any) -> types.Type | None:
    if not _is_indexed(memory, index):
        return None
    return _number(memory.lanes, memory.parts) if memory.dtype == types.float64 else types.intp


type_callable(operator.add)(lambda context: lambda memory, index: memory if _is_indexed(memory, index) else None)
type_callable(operator.getitem)(lambda context: _type_of_item)
type_callable(operator.setitem)(
    lambda context: lambda memory, index, _: types.none if _is_indexed(memory, index) else None
)


@lower_builtin(operator.add, PointerType, types.Integer)
def _offset(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    return cgutils.pack_array(builder, _advance(context, builder, signature, values))


@lower_builtin(operator.getitem, PointerType, types.Integer)
def _load(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    memory, places = signature.args[0], _advance(context, builder, signature, values)
    if memory.dtype != types.float64:
        return context.cast(builder, builder.load(places[0]), memory.dtype, types.intp)
    item = _doubles(memory.lanes).as_pointer()
    return _merge(builder, signature.return_type, [builder.load(builder.bitcast(at, item), align=8) for at in places])


@lower_builtin(operator.setitem, PointerType, types.Integer, types.Any)
def _store(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
    memory, kind, places = signature.args[0], signature.args[2], _advance(context, builder, signature, values)
    if memory.dtype != types.float64:
        builder.store(context.cast(builder, values[2], kind, memory.dtype), places[0])
    else:
        parts = double_double.convert(builder, _split(context, builder, kind, values[2], memory.lanes), memory.parts)
        for part, at in zip(parts, places, strict=True):
            builder.store(part, builder.bitcast(at, part.type.as_pointer()), align=8)
    return context.get_dummy_value()
