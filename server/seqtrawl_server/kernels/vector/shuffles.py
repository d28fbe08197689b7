"""Operations that move values between lanes."""

from typing import Any

from llvmlite import ir
from numba import extending, types

from seqtrawl_server.kernels.vector.host import FEATURES, VECTOR_BYTES
from seqtrawl_server.kernels.vector.types import (
    INT32,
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

# Letters that gather_columns takes from each lane's place.
GATHERED = 16
_TABLE_ENTRIES = 32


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


@intrinsic
def lookup(_: Any, table: Any, at: Any, indices: Any) -> Any:
    """table[at + index % 32] for each lane. Elements are of 8 or 32 bits, as are the indices."""
    if not isinstance(indices, VectorType) or indices.dtype.bitwidth != table.dtype.bitwidth:
        return None
    kind = VectorType(table.dtype, indices.lanes * table.dtype.bitwidth // 8)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.VectorType(kind.llvm.element, _TABLE_ENTRIES)
        address = element_address(context, builder, table, args[0], args[1], whole, _TABLE_ENTRIES)
        entries = builder.load(address, align=1)
        by_shuffle = (_lookup_bytes if kind.dtype.bitwidth == 8 else _lookup_words)(builder, entries, args[2])
        return by_shuffle or _lookup_each(builder, entries, args[2])

    return kind(table, types.intp, indices), emit


def _masked(builder: Any, indices: Any, mask: int) -> Any:
    return builder.and_(indices, indices.type([mask] * indices.type.count))


def _chosen_by_high_bits(builder: Any, choices: list[Any], indices: Any) -> Any:
    """Each choice is the look-up in one equal part of the table."""
    bit = _TABLE_ENTRIES // len(choices)
    while len(choices) > 1:
        upper = builder.icmp_unsigned("!=", _masked(builder, indices, bit), indices.type(None))
        choices = [builder.select(upper, choices[at + 1], choices[at]) for at in range(0, len(choices), 2)]
        bit *= 2
    return choices[0]


def _lookup_words(builder: Any, entries: Any, indices: Any) -> Any:
    count = indices.type.count
    parts = [shuffle(builder, entries, entries, range(at, at + count)) for at in range(0, _TABLE_ENTRIES, count)]
    if VECTOR_BYTES == 64 and "avx512f" in FEATURES:
        return call(builder, "llvm.x86.avx512.vpermi2var.d.512", indices.type, parts[0], indices, parts[1])
    if VECTOR_BYTES == 32 and "avx2" in FEATURES:
        choices = [call(builder, "llvm.x86.avx2.permd", indices.type, part, indices) for part in parts]
        return _chosen_by_high_bits(builder, choices, indices)
    return None


def _lookup_bytes(builder: Any, entries: Any, indices: Any) -> Any:
    count = indices.type.count
    if count >= 32 and "avx512vbmi" in FEATURES:
        table = joined(builder, [entries] * (count // 32))
        return call(builder, f"llvm.x86.avx512.permvar.qi.{8 * count}", indices.type, table, indices)
    feature, name = {
        16: ("ssse3", "llvm.x86.ssse3.pshuf.b.128"),
        32: ("avx2", "llvm.x86.avx2.pshuf.b"),
        64: ("avx512bw", "llvm.x86.avx512.pshuf.b.512"),
    }[count]
    if feature not in FEATURES:
        return None
    halves = [shuffle(builder, entries, entries, [at + lane % 16 for lane in range(count)]) for at in (0, 16)]
    choices = [call(builder, name, indices.type, half, _masked(builder, indices, 15)) for half in halves]
    return _chosen_by_high_bits(builder, choices, indices)


def _lookup_each(builder: Any, entries: Any, indices: Any) -> Any:
    """For any processor."""
    indices, found = _masked(builder, indices, _TABLE_ENTRIES - 1), indices.type(ir.Undefined)
    for lane in map(INT32, range(indices.type.count)):
        entry = builder.extract_element(entries, builder.extract_element(indices, lane))
        found = builder.insert_element(found, entry, lane)
    return found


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
        last = builder.sub(context.make_array(text)(context, builder, args[0]).nitems, INT64(GATHERED))

        def read(lane: int) -> Any:
            slot = element_address(context, builder, places, args[1], builder.add(args[2], INT64(lane)), INT64, 1)
            start = call(builder, "llvm.umin.i64", INT64, builder.add(builder.load(slot), args[3]), last)
            return builder.load(element_address(context, builder, text, args[0], start, piece, GATHERED), align=1)

        rows = [joined(builder, [read(lane) for lane in range(row, kind.lanes, count)]) for row in range(count)]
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
