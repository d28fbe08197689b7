"""Lane-by-lane operations, all in portable LLVM IR."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from seqtrawl_server.kernels.vector.types import INT64, MaskType, VectorType, call, intrinsic, shuffle, spread

Emitter = Callable[[Any, Any, Any, Any], Any]  # builder, the vector type, left, right


def _binary(operation: Emitter) -> Callable[..., Any]:
    @intrinsic
    def lanewise(_: Any, left: Any, right: Any) -> Any:
        if right != left and not isinstance(right, types.Integer):
            return None

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return operation(builder, left, args[0], spread(context, builder, args[1], right, left))

        return left(left, right), emit

    return lanewise


def _by_sign(name: str) -> Callable[..., Any]:
    def operation(builder: Any, kind: Any, left: Any, right: Any) -> Any:
        sign = "s" if kind.dtype.signed else "u"
        return call(builder, f"llvm.{sign}{name}.v{kind.lanes}i{kind.dtype.bitwidth}", kind.llvm, left, right)

    return _binary(operation)


add_saturated, subtract_saturated = _by_sign("add.sat"), _by_sign("sub.sat")
maximum, minimum = _by_sign("max"), _by_sign("min")


def _overload(python_operators: tuple[Any, ...], operation: Emitter, gives_mask: bool = False) -> None:
    def result(left: Any, right: Any) -> Any:
        if isinstance(left, VectorType | MaskType) and (right == left or isinstance(right, types.Integer)):
            return MaskType(left.lanes) if gives_mask else left
        return None

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        return operation(builder, left, args[0], spread(context, builder, args[1], right, left))

    for python_operator in python_operators:
        extending.type_callable(python_operator)(lambda _: result)
        for kind in (VectorType, MaskType):
            extending.lower_builtin(python_operator, kind, types.Any)(emit)


def _instruction(name: str, signed_name: str | None = None) -> Emitter:
    return lambda builder, kind, *args: getattr(builder, signed_name if signed_name and kind.dtype.signed else name)(
        *args
    )


def _comparison(sign: str) -> Emitter:
    return lambda builder, kind, *args: (builder.icmp_signed if kind.dtype.signed else builder.icmp_unsigned)(
        sign, *args
    )


_overload((operator.add, operator.iadd), _instruction("add"))
_overload((operator.sub, operator.isub), _instruction("sub"))
_overload((operator.mul,), _instruction("mul"))
_overload((operator.and_, operator.iand), _instruction("and_"))
_overload((operator.or_, operator.ior), _instruction("or_"))
_overload((operator.xor,), _instruction("xor"))
_overload((operator.lshift,), _instruction("shl"))
_overload((operator.rshift,), _instruction("lshr", "ashr"))
for _name, _sign in {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _overload((getattr(operator, _name),), _comparison(_sign), gives_mask=True)


extending.type_callable(operator.invert)(lambda _: lambda vector: vector if isinstance(vector, VectorType) else None)
extending.lower_builtin(operator.invert, VectorType)(lambda context, builder, signature, args: builder.not_(args[0]))


@intrinsic
def select(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` where the mask is set. Either of the two may be a number."""
    kind = chosen if isinstance(chosen, VectorType) else otherwise

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second = (spread(context, builder, args[at], signature.args[at], kind) for at in (1, 2))
        return builder.select(args[0], first, second)

    return kind(mask, chosen, otherwise), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an int64, lane 0 in the lowest bit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), INT64)

    return types.int64(mask), emit


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The highest lane's value, as an int64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        name = f"llvm.vector.reduce.{'s' if vector.dtype.signed else 'u'}max.v{vector.lanes}i{vector.dtype.bitwidth}"
        return context.cast(builder, call(builder, name, vector.llvm.element, args[0]), vector.dtype, types.int64)

    return types.int64(vector), emit


@intrinsic
def running_maximum(_: Any, vector: Any) -> Any:
    """Each lane's highest of itself and all below it, for signed lanes.

    The upper half of ever larger blocks takes the last lane of the lower half (Sklansky 1960), so that few steps
    cross from one 16 bytes to another, which is slow.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        peaks, name = args[0], f"llvm.smax.v{vector.lanes}i{vector.dtype.bitwidth}"
        lowest = vector.llvm([vector.dtype.minval] * vector.lanes)
        for half in (1 << power for power in range(vector.lanes.bit_length() - 1)):
            idle = vector.lanes if half * vector.dtype.bitwidth >= 128 else 0  # a constant is quicker to join
            picks = [lane // half * half - 1 if lane & half else lane + idle for lane in range(vector.lanes)]
            peaks = call(builder, name, vector.llvm, peaks, shuffle(builder, peaks, lowest, picks))
        return peaks

    return (vector(vector), emit) if vector.dtype.signed else None


@intrinsic
def count_ones(_: Any, value: Any) -> Any:
    """Of each lane, or of an int64."""
    kind = value if isinstance(value, VectorType) else types.int64
    suffix = f"v{kind.lanes}i{kind.dtype.bitwidth}" if isinstance(value, VectorType) else "i64"
    return kind(kind), lambda _, builder, signature, args: call(builder, f"llvm.ctpop.{suffix}", args[0].type, args[0])


@intrinsic
def bit_length(_: Any, value: Any) -> Any:
    """Of an int64 that is not negative."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sub(INT64(64), call(builder, "llvm.ctlz.i64", INT64, args[0], ir.IntType(1)(0)))

    return types.int64(types.int64), emit


@intrinsic
def trailing_zeros(_: Any, value: Any) -> Any:
    """Of an int64; 64 for zero."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call(builder, "llvm.cttz.i64", INT64, args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit
