"""Elements side by side, from a plain array or from a packed text."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from seqtrawl_indexer.packed_type import PackedTextType
from seqtrawl_server.kernels.vector.tables import TABLE_ENTRIES, look_up_in
from seqtrawl_server.kernels.vector.types import INT64, VectorType, element_address, shuffle

_BYTE = ir.IntType(8)


def _member(context: Any, builder: Any, text_type: Any, text: Any, name: str) -> tuple[Any, Any]:
    member_type = context.data_model_manager[text_type].get_member_fe_type(name)
    return member_type, getattr(cgutils.create_struct_proxy(text_type)(context, builder, value=text), name)


def size_of(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    if isinstance(array_type, PackedTextType):
        return _member(context, builder, array_type, array, "size")[1]
    return context.make_array(array_type)(context, builder, array).nitems


def address_of(context: Any, builder: Any, array_type: Any, array: Any, at: Any) -> Any:
    """Unchecked."""
    if isinstance(array_type, PackedTextType):
        (array_type, array), at = _member(context, builder, array_type, array, "nibbles"), builder.ashr(at, INT64(1))
    return element_address(context, builder, array_type, array, at, _BYTE, 0)


def read(context: Any, builder: Any, array_type: Any, array: Any, at: Any, count: int) -> Any:
    if not isinstance(array_type, PackedTextType):
        whole = ir.VectorType(ir.IntType(array_type.dtype.bitwidth), count)
        return builder.load(element_address(context, builder, array_type, array, at, whole, count), align=1)
    nibbles = _member(context, builder, array_type, array, "nibbles")
    halves = []
    kind = VectorType(array_type.dtype, count // 2)
    for first in (at, builder.add(at, INT64(1))):
        pairs = read(context, builder, *nibbles, builder.ashr(first, INT64(1)), count // 2)
        high = builder.select(
            builder.trunc(first, ir.IntType(1)), builder.lshr(pairs, kind.llvm([4] * kind.lanes)), pairs
        )
        halves.append(builder.and_(high, kind.llvm([15] * kind.lanes)))
    numbers = shuffle(builder, halves[0], halves[1], [lane // 2 + lane % 2 * kind.lanes for lane in range(count)])
    codes = read(context, builder, *_member(context, builder, array_type, array, "codes"), INT64(0), TABLE_ENTRIES)
    return look_up_in(builder, codes, numbers)
