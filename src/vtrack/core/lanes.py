"""Vectors of neighbouring pixels, for kernels that must run on the processor's vector units.

The compiler vectorises a plain loop only if it is long and has no branches, and it widens bytes to 64 bits.
`load` instead gives LANES pixels of a row as one value, which LLVM maps to the registers of any processor.
Such values have NumPy's operators, and `abs`. Both operands are of one type, which the result keeps, so
integers wrap around. A plain number takes the type of the other operand. A comparison gives flags.

Planes are C-contiguous and two-dimensional. Loads repeat a plane's border and stores end at it, so a kernel
needs no special case there. All of this works in kernels only.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 64

Lanes = NDArray[Any]  # for annotations: they behave as a short array does

_INDEX, _LANE = ir.IntType(64), ir.IntType(32)
# LLVM's instruction for floats, for signed integers, and for unsigned integers and flags.
_INSTRUCTIONS = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "truediv": ("fdiv", None, None),
    "floordiv": (None, None, "udiv"),
    "lshift": (None, "shl", "shl"),
    "rshift": (None, "ashr", "lshr"),
    "and": (None, "and_", "and_"),
    "or": (None, "or_", "or_"),
    "xor": (None, "xor", "xor"),
}
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!=", "ge": ">=", "gt": ">"}


class _Vector(types.Type):
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"lanes({dtype}, {count})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


class _Emitter:
    """Writes the LLVM instructions of one call, whose arguments are `values` of the numba types `kinds`."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values, self.result = signature.args, values, signature.return_type

    def shuffled(self, vector: Any, lanes: Any) -> Any:
        order = [_LANE(lane) for lane in lanes]
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, len(order))(order))

    def spread(self, scalar: Any, count: int) -> Any:
        single = self.builder.insert_element(ir.VectorType(scalar.type, 1)(None), scalar, _LANE(0))
        return self.shuffled(single, [0] * count)

    def scalar(self, position: int, dtype: Any = types.int64) -> Any:
        return self.context.cast(self.builder, self.values[position], self.kinds[position], dtype)

    def operands(self, first: int = 0) -> tuple[Any, Any]:
        """The two arguments from `first` on, as vectors of their common type."""
        kind = _common(*self.kinds[first:])
        left, right = (
            self.values[k] if self.kinds[k] == kind else self.spread(self.scalar(k, kind.dtype), kind.count)
            for k in range(first, len(self.kinds))
        )
        return left, right

    def compared(self, sign: str, left: Any, right: Any, dtype: Any = types.int64) -> Any:
        return getattr(self.builder, ("fcmp_ordered", "icmp_signed", "icmp_unsigned")[_family(dtype)])(
            sign, left, right
        )

    def extreme(self, sign: str, left: Any, right: Any, dtype: Any = types.int64) -> Any:
        return self.builder.select(self.compared(sign, left, right, dtype), left, right)

    def clipped(self, value: Any, low: Any, high: Any, dtype: Any = types.int64) -> Any:
        return self.extreme("<", self.extreme(">", value, low, dtype), high, dtype)

    def converted(self, vector: Any, source: Any, target: Any) -> Any:
        builder, wanted = self.builder, ir.VectorType(self.context.get_data_type(target), vector.type.count)
        if vector.type == wanted:
            return vector
        if isinstance(source, types.Float):
            whole = builder.fptosi(vector, ir.VectorType(_LANE, wanted.count))
            return self.converted(whole, types.int32, target)
        is_signed = _family(source) == 1
        if isinstance(target, types.Float):
            return (builder.sitofp if is_signed else builder.uitofp)(vector, wanted)
        if wanted.element.width < vector.type.element.width:
            return builder.trunc(vector, wanted)
        return (builder.sext if is_signed else builder.zext)(vector, wanted)

    def plane(self) -> tuple[Any, Any, Any]:
        """The first argument's address, height and width."""
        array = self.context.make_array(self.kinds[0])(self.context, self.builder, self.values[0])
        return array.data, *cgutils.unpack_tuple(self.builder, array.shape)

    def load(self, y: Any, x: Any, count: int) -> Any:
        builder, (data, height, width) = self.builder, self.plane()
        y = self.clipped(y, _INDEX(0), builder.sub(height, _INDEX(1)))
        row, kind = builder.gep(data, [builder.mul(y, width)]), ir.VectorType(data.type.pointee, count)
        address, padded = (cgutils.alloca_once(builder, each) for each in (data.type, kind))
        builder.store(builder.gep(row, [x]), address)
        room = builder.sub(builder.sub(width, _INDEX(count)), x)
        with cgutils.if_unlikely(builder, self.compared("<", builder.or_(x, room), _INDEX(0))):
            arguments = [data, height, width, y, x, padded]
            builder.call(self._padding(arguments), arguments)
            builder.store(builder.bitcast(padded, data.type), address)
        return self._vector_at(builder.load(address), kind)

    def store(self, vector: Any) -> None:
        builder, (data, height, width) = self.builder, self.plane()
        y, x, count = self.scalar(1), self.scalar(2), _INDEX(vector.type.count)
        address, room = builder.gep(data, [builder.add(builder.mul(y, width), x)]), builder.sub(width, x)
        inside = builder.and_(builder.icmp_unsigned("<", y, height), builder.icmp_unsigned("<", x, width))
        with (
            builder.if_then(inside),
            builder.if_else(self.compared(">=", room, count), True) as (whole, part),
        ):
            with whole:
                builder.store(vector, builder.bitcast(address, vector.type.as_pointer()), align=1)
            with part:
                builder.store(vector, copy := cgutils.alloca_once(builder, vector.type))
                self._copy(address, copy, room)

    def _copy(self, target: Any, source: Any, count: Any) -> None:
        item_bytes = self.context.get_abi_sizeof(target.type.pointee)
        cgutils.raw_memcpy(self.builder, target, source, count, item_bytes)

    def _vector_at(self, address: Any, kind: Any) -> Any:
        return self.builder.load(self.builder.bitcast(address, kind.as_pointer()), align=1)

    def _padding(self, arguments: list[Any]) -> Any:
        """The module's function for loads past a border. It is seldom needed, so it is not inlined."""
        kind = arguments[-1].type.pointee
        shape = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        name = f"vtrack_pad_{kind.count}_{kind.element}"
        function = cgutils.get_or_insert_function(self.builder.module, shape, name)
        if function.is_declaration:
            function.linkage = "linkonce_odr"
            function.attributes.add("noinline")
            caller, self.builder = self.builder, ir.IRBuilder(function.append_basic_block())
            self._pad(kind, *function.args)
            self.builder.ret_void()
            self.builder = caller
        return function

    def _pad(self, kind: Any, data: Any, height: Any, width: Any, y: Any, x: Any, padded: Any) -> None:
        """Fill `padded` from (y, x) on, with the row's end values for the lanes past its ends."""
        builder, count = self.builder, _INDEX(kind.count)
        row, start = builder.gep(data, [builder.mul(y, width)]), builder.add(builder.mul(y, width), x)
        first, end = (self.clipped(builder.sub(edge, x), _INDEX(0), count) for edge in (_INDEX(0), width))
        room = builder.sub(builder.sub(builder.mul(height, width), count), start)
        with builder.if_else(self.compared("<", builder.or_(start, room), _INDEX(0))) as (outside, inside):
            with outside:
                target = builder.gep(builder.bitcast(padded, data.type), [first])
                self._copy(target, builder.gep(row, [builder.add(x, first)]), builder.sub(end, first))
            with inside:  # this is quicker, but reaches into the rows before and after
                builder.store(self._vector_at(builder.gep(row, [x]), kind), padded)
        vector, lanes = builder.load(padded), ir.VectorType(_LANE, kind.count)(list(range(kind.count)))
        for sign, lane, column in (("<", first, _INDEX(0)), (">=", end, builder.sub(width, _INDEX(1)))):
            is_past = self.compared(sign, lanes, self.spread(builder.trunc(lane, _LANE), kind.count))
            border = self.spread(builder.load(builder.gep(row, [column])), kind.count)
            vector = builder.select(is_past, border, vector)
        builder.store(vector, padded)


def _family(dtype: Any) -> int:
    """The column of _INSTRUCTIONS."""
    return 0 if isinstance(dtype, types.Float) else 1 if getattr(dtype, "signed", False) else 2


def _common(*kinds: Any) -> Any:
    """The vectors' type, if they have one and the other operands are numbers that suit it. Else None."""
    vectors = {kind for kind in kinds if isinstance(kind, _Vector)}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()
    numbers = (types.Integer, types.Float) if isinstance(vector.dtype, types.Float) else types.Integer
    return vector if all(kind == vector or isinstance(kind, numbers) for kind in kinds) else None


def _lowering(emit: Callable[[_Emitter], Any]) -> Callable[..., Any]:
    return lambda *call: emit(_Emitter(*call))


def _call(result: Any, kinds: tuple[Any, ...], emit: Callable[[_Emitter], Any]) -> Any:
    """What an intrinsic returns. numba reports a `result` of None as a wrong use."""
    return None if result is None else (result(*kinds), _lowering(emit))


def _row_of(plane: Any, count: int = LANES) -> _Vector | None:
    is_plane = isinstance(plane, types.Array) and plane.ndim == 2 and plane.layout == "C"
    return _Vector(plane.dtype, count) if is_plane and plane.dtype != types.boolean else None


def _operation(typer: Callable[..., Any]) -> Any:
    """Its first parameter is numba's typing context, which callers leave out. The others are types."""
    return intrinsic(prefer_literal=True)(typer)


@_operation
def load(_: Any, plane: Any, y: Any, x: Any) -> Any:
    """plane[y, x : x + LANES]."""
    return _call(_row_of(plane), (plane, y, x), lambda e: e.load(e.scalar(1), e.scalar(2), LANES))


@_operation
def load_some(_: Any, plane: Any, y: Any, x: Any, count: Any) -> Any:
    """plane[y, x : x + count], for a constant count."""
    result = _row_of(plane, count.literal_value)
    return _call(result, (plane, y, x, count), lambda e: e.load(e.scalar(1), e.scalar(2), e.result.count))


@_operation
def store(_: Any, plane: Any, y: Any, x: Any, values: Any) -> Any:
    """Write from plane[y, x] on. Values are limited to the range of an integer plane, and floats rounded."""

    def emit(e: _Emitter) -> None:
        vector, source, target = e.values[3], values.dtype, plane.dtype
        if isinstance(target, types.Integer) and source not in (target, types.boolean):
            held = source if isinstance(source, types.Integer) else types.int32
            limits = max(target.minval, held.minval), min(target.maxval, held.maxval)
            low, high = (vector.type([limit] * values.count) for limit in limits)
            vector = e.clipped(vector, low, high, source)
            if isinstance(source, types.Float):
                shape, name = ir.FunctionType(vector.type, [vector.type]), f"llvm.rint.v{values.count}f32"
                vector = e.builder.call(
                    cgutils.get_or_insert_function(e.builder.module, shape, name), [vector]
                )
        e.store(e.converted(vector, source, target))

    return _call(types.none if plane.ndim == 2 and plane.layout == "C" else None, (plane, y, x, values), emit)


@_operation
def full(_: Any, value: Any) -> Any:
    """LANES copies of a number, with its type."""
    return _call(_Vector(types.unliteral(value)), (value,), lambda e: e.spread(e.values[0], LANES))


@_operation
def astype(_: Any, values: Any, dtype: Any) -> Any:
    """As in NumPy, to float32 or an integer type."""
    result = _Vector(dtype.dtype, values.count)
    return _call(result, (values, dtype), lambda e: e.converted(e.values[0], values.dtype, dtype.dtype))


@_operation
def where(_: Any, flags: Any, chosen: Any, other: Any) -> Any:
    kinds = flags, chosen, other
    return _call(_common(chosen, other), kinds, lambda e: e.builder.select(e.values[0], *e.operands(1)))


@_operation
def minimum(_: Any, left: Any, right: Any) -> Any:
    return _call(_common(left, right), (left, right), lambda e: e.extreme("<", *e.operands(), e.result.dtype))


@_operation
def maximum(_: Any, left: Any, right: Any) -> Any:
    return _call(_common(left, right), (left, right), lambda e: e.extreme(">", *e.operands(), e.result.dtype))


@_operation
def repeated(_: Any, values: Any, times: Any) -> Any:
    """np.repeat(values, times), for a constant number of times."""
    order = np.arange(values.count).repeat(times.literal_value).tolist()
    return _call(_Vector(values.dtype, len(order)), (values, times), lambda e: e.shuffled(e.values[0], order))


@_operation
def alternate(_: Any, values: Any, first: Any) -> Any:
    """values[first::2], for a constant 0 or 1."""
    order = range(first.literal_value, values.count, 2)
    return _call(_Vector(values.dtype, len(order)), (values, first), lambda e: e.shuffled(e.values[0], order))


@_operation
def to_bits(_: Any, flags: Any) -> Any:
    """Up to 64 flags as a uint64, with the first in its lowest bit."""

    def emit(e: _Emitter) -> Any:
        return e.builder.zext(e.builder.bitcast(e.values[0], ir.IntType(flags.count)), _INDEX)

    return _call(types.uint64 if flags.dtype == types.boolean else None, (flags,), emit)


@_operation
def to_flags(_: Any, bits: Any) -> Any:
    """The LANES flags of a uint64."""
    flags = ir.VectorType(ir.IntType(1), LANES)
    return _call(
        _Vector(types.boolean), (bits,), lambda e: e.builder.bitcast(e.scalar(0, types.uint64), flags)
    )


@_operation
def count_bits(_: Any, bits: Any) -> Any:
    """How many bits of a uint64 are set."""
    return _call(types.int64, (bits,), lambda e: e.builder.ctpop(e.scalar(0, types.uint64)))


def _define_binary(function: Any, result: Callable[[_Vector], Any], emit: Callable[[_Emitter], Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return None if (kind := _common(left, right)) is None else result(kind)

    type_callable(function)(lambda _: typer)
    for kinds in ((_Vector, _Vector), (_Vector, types.Number), (types.Number, _Vector)):
        lower_builtin(function, *kinds)(_lowering(emit))


def _define_arithmetic(name: str, instructions: tuple[str | None, ...]) -> None:
    for function in (getattr(operator, f"__{name}__"), getattr(operator, f"__i{name}__")):
        _define_binary(
            function,
            lambda kind: kind if instructions[_family(kind.dtype)] else None,
            lambda e: getattr(e.builder, str(instructions[_family(e.result.dtype)]))(*e.operands()),
        )


def _define_comparison(name: str, sign: str) -> None:
    _define_binary(
        getattr(operator, name),
        lambda kind: _Vector(types.boolean, kind.count),
        lambda e: e.compared(sign, *e.operands(), _common(*e.kinds).dtype),
    )


def _define_unary(function: Any, families: tuple[int, ...], emit: Callable[[_Emitter], Any]) -> None:
    def typer(kind: Any) -> Any:
        return kind if isinstance(kind, _Vector) and _family(kind.dtype) in families else None

    type_callable(function)(lambda _: typer)
    lower_builtin(function, _Vector)(_lowering(emit))


def _magnitude(e: _Emitter) -> Any:
    vector, dtype = e.values[0], e.result.dtype
    negative = e.builder.fneg(vector) if _family(dtype) == 0 else e.builder.sub(vector.type(None), vector)
    return e.extreme(">", vector, negative, dtype)


for _name, _instructions in _INSTRUCTIONS.items():
    _define_arithmetic(_name, _instructions)
for _name, _sign in _COMPARISONS.items():
    _define_comparison(_name, _sign)
_define_unary(abs, (0, 1), _magnitude)
_define_unary(operator.invert, (1, 2), lambda e: e.builder.not_(e.values[0]))
