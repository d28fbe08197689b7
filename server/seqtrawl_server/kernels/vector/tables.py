"""Look lanes up in a table of 32 entries, with the best shuffle that the processor has."""

from typing import Any

from llvmlite import ir

from seqtrawl_server.kernels.vector.host import BASES_ARE_QUICKER, FEATURES, VECTOR_BYTES
from seqtrawl_server.kernels.vector.types import INT32, call, joined, shuffle

TABLE_ENTRIES = 32
# A shuffle that stays within 16 bytes needs each half of a table spread over the vector, which a load does for free.
BYTES_READ_AT_ONCE = TABLE_ENTRIES if "avx512vbmi" in FEATURES else 16


def look_up_in(builder: Any, entries: Any, indices: Any) -> Any:
    by_shuffle = (_lookup_bytes if entries.type.element.width == 8 else _lookup_words)(builder, entries, indices)
    return by_shuffle or _lookup_each(builder, entries, indices)


def look_up_bases_in(builder: Any, entries: Any, indices: Any) -> Any:
    """For words, and the indices 1, 2, 4 and 8, which differ in their low three bits."""
    if not BASES_ARE_QUICKER:
        return look_up_in(builder, entries, indices)
    eight = shuffle(builder, entries, entries, [8, *range(1, 8)])
    return call(builder, "llvm.x86.avx2.permd", indices.type, eight, indices)


def _masked(builder: Any, indices: Any, mask: int) -> Any:
    return builder.and_(indices, indices.type([mask] * indices.type.count))


def _chosen_by_high_bits(builder: Any, choices: list[Any], indices: Any) -> Any:
    """Each choice is the look-up in one equal part of the table."""
    bit = TABLE_ENTRIES // len(choices)
    while len(choices) > 1:
        upper = builder.icmp_unsigned("!=", _masked(builder, indices, bit), indices.type(None))
        choices = [builder.select(upper, choices[at + 1], choices[at]) for at in range(0, len(choices), 2)]
        bit *= 2
    return choices[0]


def _lookup_words(builder: Any, entries: Any, indices: Any) -> Any:
    count = indices.type.count
    parts = [shuffle(builder, entries, entries, range(at, at + count)) for at in range(0, TABLE_ENTRIES, count)]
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
    }.get(count, ("", ""))
    if feature not in FEATURES:
        return None
    halves = [shuffle(builder, entries, entries, [at + lane % 16 for lane in range(count)]) for at in (0, 16)]
    choices = [call(builder, name, indices.type, half, _masked(builder, indices, 15)) for half in halves]
    return _chosen_by_high_bits(builder, choices, indices)


def _lookup_each(builder: Any, entries: Any, indices: Any) -> Any:
    """For any processor."""
    indices, found = _masked(builder, indices, TABLE_ENTRIES - 1), indices.type(ir.Undefined)
    for lane in map(INT32, range(indices.type.count)):
        entry = builder.extract_element(entries, builder.extract_element(indices, lane))
        found = builder.insert_element(found, entry, lane)
    return found
