"""Between arrays and vectors. Offsets count elements, and need no alignment."""

from typing import Any

from llvmlite import ir
from numba import types

from seqtrawl_indexer.packed_type import PackedTextType
from seqtrawl_server.kernels.vector.reading import address_of, read
from seqtrawl_server.kernels.vector.types import INT32, INT64, VectorType, call, element_address, intrinsic, vector_like


@intrinsic
def lanes(_: Any, like: Any) -> Any:
    """How many elements of this kind a vector holds: a constant."""
    return types.intp(like), lambda *_: INT64(vector_like(like).lanes)


@intrinsic
def is_packed(_: Any, text: Any) -> Any:
    """A constant, so a kernel for one kind of shard has none of the other's code."""
    return types.boolean(text), lambda *_: ir.IntType(1)(isinstance(text, PackedTextType))


def _load(array: Any, kind: VectorType) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return read(context, builder, array, args[0], args[1], kind.lanes)

    return kind(array, types.intp), emit


@intrinsic
def load(_: Any, array: Any, at: Any) -> Any:
    return _load(array, vector_like(array))


@intrinsic
def load_32_bytes(_: Any, array: Any, at: Any) -> Any:
    """A vector of the same size on every host, for a heuristic whose result depends on its lanes."""
    return _load(array, VectorType(array.dtype, 32))


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    kind = vector_like(array)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(
            args[2], element_address(context, builder, array, args[0], args[1], kind.llvm, kind.lanes), align=1
        )

    return types.void(array, types.intp, kind), emit


@intrinsic
def load_widened(_: Any, array: Any, at: Any, like: Any) -> Any:
    """Fill a vector of wider elements from an unsigned array, one element to a lane."""
    kind = vector_like(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.zext(read(context, builder, array, args[0], args[1], kind.lanes), kind.llvm)

    return kind(array, types.intp, like), emit


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start fetching array[at] into the second-level cache, which can await more lines than the first.

    `at` may lie outside the array.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = address_of(context, builder, array, args[0], args[1])
        call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT32(0), INT32(2), INT32(1))

    return types.void(array, types.intp), emit


@intrinsic
def is_set(_: Any, flag: Any) -> Any:
    """Read a one-byte array that another thread may write, anew each time."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = element_address(context, builder, flag, args[0], INT64(0), ir.IntType(8), 1)
        return builder.icmp_unsigned("!=", builder.load_atomic(address, "monotonic", 1), ir.IntType(8)(0))

    return types.boolean(flag), emit
