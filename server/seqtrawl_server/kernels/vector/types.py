"""numba types that are LLVM vectors, and what the intrinsics on them share."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from seqtrawl_server.kernels.vector.host import VECTOR_BYTES

INT32, INT64 = ir.IntType(32), ir.IntType(64)


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, size: int = VECTOR_BYTES) -> None:
        self.dtype, self.lanes = dtype, size * 8 // dtype.bitwidth
        self.llvm = ir.VectorType(ir.IntType(dtype.bitwidth), self.lanes)
        super().__init__(f"{dtype}x{self.lanes}")


class MaskType(types.Type):  # type: ignore[misc]
    def __init__(self, lanes: int) -> None:
        self.lanes, self.llvm = lanes, ir.VectorType(ir.IntType(1), lanes)
        super().__init__(f"mask{lanes}")


class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.llvm)


extending.register_model(VectorType)(_Model)
extending.register_model(MaskType)(_Model)


def intrinsic(define: Callable[..., Any]) -> Callable[..., Any]:
    """`define` takes a typing context and the arguments' types, and returns a signature and an emitter of LLVM IR."""
    return extending.intrinsic(define)


def vector_like(like: Any) -> VectorType:
    """The vector type for the elements of an array or a vector, or for a numpy class such as np.uint8."""
    if isinstance(like, VectorType):
        return like
    return VectorType(like.instance_type if isinstance(like, types.NumberClass) else like.dtype)


def shuffle(builder: Any, low: Any, high: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(low, high, ir.VectorType(INT32, len(picks))(list(picks)))


def joined(builder: Any, pieces: list[Any]) -> Any:
    while len(pieces) > 1:
        picks = range(2 * pieces[0].type.count)
        pieces = [shuffle(builder, *pieces[at : at + 2], picks) for at in range(0, len(pieces), 2)]  # type: ignore[call-arg]
    return pieces[0]


def spread(context: Any, builder: Any, value: Any, given: Any, wanted: VectorType) -> Any:
    """`value` as a vector: itself, or a number in every lane."""
    if given == wanted:
        return value
    first = builder.insert_element(
        wanted.llvm(ir.Undefined), context.cast(builder, value, given, wanted.dtype), INT32(0)
    )
    return shuffle(builder, first, first, [0] * wanted.lanes)


def call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    declared = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, declared, name), args)


def element_address(
    context: Any, builder: Any, array_type: Any, array: Any, at: Any, pointee: Any, elements: int
) -> Any:
    """A pointer to array[at], checked for `elements` elements where NUMBA_BOUNDSCHECK is on."""
    fields = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck and elements:
        for end in (at, builder.add(at, INT64(elements - 1))):
            cgutils.do_boundscheck(context, builder, end, fields.nitems)
    return builder.bitcast(builder.gep(fields.data, [at]), pointee.as_pointer())
