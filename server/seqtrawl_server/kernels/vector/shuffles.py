"""Operations that move values between lanes."""

from typing import Any

from llvmlite import ir
from numba import extending, types

from seqtrawl_server.kernels.vector.host import GATHERED
from seqtrawl_server.kernels.vector.reading import read, size_of
from seqtrawl_server.kernels.vector.tables import BYTES_READ_AT_ONCE, TABLE_ENTRIES, look_up_bases_in, look_up_in
from seqtrawl_server.kernels.vector.types import (
    INT64,
    VectorType,
    call,
    element_address,
    intrinsic,
    joined,
    shuffle,
    spread,
    vector_like,
)


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane."""
    kind = vector_like(like)
    return kind(like, value), lambda context, builder, signature, args: spread(context, builder, args[1], value, kind)


@intrinsic
def lane_numbers(_: Any, like: Any) -> Any:
    kind = vector_like(like)
    return kind(like), lambda *_: kind.llvm(list(range(kind.lanes)))


@intrinsic
def reinterpret(_: Any, vector: Any, like: Any) -> Any:
    kind = vector_like(like)
    return kind(vector, like), lambda context, builder, signature, args: builder.bitcast(args[0], kind.llvm)


@intrinsic
def widen(_: Any, vector: Any, like: Any) -> Any:
    """The first lanes of a signed vector, as wider elements."""
    kind = vector_like(like)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.sext(shuffle(builder, args[0], args[0], range(kind.lanes)), kind.llvm)

    return kind(vector, like), emit


@intrinsic
def last_lane(_: Any, vector: Any) -> Any:
    """The last lane's value in every lane."""
    picks = [vector.lanes - 1] * vector.lanes
    return vector(vector), lambda context, builder, signature, args: shuffle(builder, args[0], args[0], picks)


def _define_shift_up(_: Any, vector: Any, below: Any, distance: Any) -> Any:
    """Move lanes up by a constant; the top lanes of `below` come in."""
    if not isinstance(distance, types.IntegerLiteral):
        return None
    first = max(vector.lanes - distance.literal_value, 0)
    picks = range(first, first + vector.lanes)
    return vector(vector, vector, distance), lambda _, builder, signature, args: shuffle(
        builder, args[1], args[0], picks
    )


shift_up = extending.intrinsic(prefer_literal=True)(_define_shift_up)


@intrinsic
def shift_down(_: Any, vector: Any, above: Any) -> Any:
    """Move lanes down by one; the first lane of `above` comes in."""
    picks = range(1, vector.lanes + 1)
    return vector(vector, vector), lambda _, builder, signature, args: shuffle(builder, args[0], args[1], picks)


def _lookup(table: Any, indices: Any, look_up: Any) -> Any:
    if not isinstance(indices, VectorType) or indices.dtype.bitwidth != table.dtype.bitwidth:
        return None
    kind = VectorType(table.dtype, indices.lanes * table.dtype.bitwidth // 8)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        size = BYTES_READ_AT_ONCE if table.dtype.bitwidth == 8 else TABLE_ENTRIES
        starts = [builder.add(args[1], INT64(first)) for first in range(0, TABLE_ENTRIES, size)]
        entries = joined(builder, [read(context, builder, table, args[0], start, size) for start in starts])
        return look_up(builder, entries, args[2])

    return kind(table, types.intp, indices), emit


@intrinsic
def lookup(_: Any, table: Any, at: Any, indices: Any) -> Any:
    """table[at + index % 32] for each lane. Elements are of 8 or 32 bits, as are the indices."""
    return _lookup(table, indices, look_up_in)


@intrinsic
def lookup_bases(_: Any, table: Any, at: Any, indices: Any) -> Any:
    """The same for elements of 32 bits, where each index % 32 is the code of a base: 1, 2, 4 or 8."""
    return _lookup(table, indices, look_up_bases_in)


@intrinsic
def gather_columns(_: Any, text: Any, places: Any, first: Any, offset: Any, tile: Any, at: Any) -> Any:
    """Transpose 16 letters from each of a vector's worth of places, so that each place has a lane.

    Lane n reads from text[places[first + n] + offset]. An element of `tile` holds as many letters as it has bytes,
    the first lowest; the vectors go to tile[at:], in order. A read that would leave the text takes its last
    16 letters instead, which are padding.
    """
    kind = vector_like(tile)
    count = GATHERED * 8 // kind.dtype.bitwidth  # vectors made, and elements in 16 bytes
    piece = ir.VectorType(kind.llvm.element, count)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        last = builder.sub(size_of(context, builder, text, args[0]), INT64(GATHERED))

        def letters(lane: int) -> Any:
            slot = element_address(context, builder, places, args[1], builder.add(args[2], INT64(lane)), INT64, 1)
            start = call(builder, "llvm.umin.i64", INT64, builder.add(builder.load(slot), args[3]), last)
            return builder.bitcast(read(context, builder, text, args[0], start, GATHERED), piece)

        rows = [joined(builder, [letters(lane) for lane in range(row, kind.lanes, count)]) for row in range(count)]
        for number, column in enumerate(_transposed(builder, rows)):
            to = builder.add(args[5], INT64(number * kind.lanes))
            builder.store(column, element_address(context, builder, tile, args[4], to, kind.llvm, kind.lanes), align=1)

    if places.dtype != types.int64:
        return None
    return types.void(text, places, types.intp, types.intp, tile, types.intp), emit


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose within each 16 bytes, by the interleaves that every processor has."""
    count, lanes = len(rows), rows[0].type.count
    half = count // 2
    low = [lane // count * count + lane % count // 2 + lanes * (lane % 2) for lane in range(lanes)]
    high = [pick + half for pick in low]
    for _ in range(count.bit_length() - 1):
        rows = [shuffle(builder, rows[row], rows[row + half], picks) for row in range(half) for picks in (low, high)]
    return rows
