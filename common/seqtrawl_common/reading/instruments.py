"""Binary files of one sequence: a Sanger trace (AB1) and a SnapGene map."""

import struct
from collections.abc import Iterator
from pathlib import PurePath

from seqtrawl_common.errors import InputError
from seqtrawl_common.reading.records import Cleaner, Entries, encoded

# Of an entry in an AB1 file's directory: its tag and number, its items, its size, and where its data is.
_ENTRY = struct.Struct(">4sI4xIII4x")
_ROOT_AT, _INLINE_AT = 6, 20
_SEQUENCE_PACKETS = (0, 21, 32)  # SnapGene's types for DNA, protein and RNA


def _file_stem(cleaner: Cleaner) -> bytes:
    return b"_".join(encoded(PurePath(cleaner.source).stem).split())


def parse_ab1(chunks: Iterator[bytes], cleaner: Cleaner) -> Iterator[Entries]:
    """The base caller's bases, untrimmed, under the sample's name."""
    content, found = b"".join(chunks), {}
    try:
        _, _, count, _, start = _ENTRY.unpack_from(content, _ROOT_AT)
        for at in range(start, start + count * _ENTRY.size, _ENTRY.size):
            tag, number, _, size, offset = _ENTRY.unpack_from(content, at)
            found[tag, number] = (at + _INLINE_AT if size <= 4 else offset), size
    except struct.error:
        raise InputError(f"{cleaner.source}: this AB1 file is cut short or damaged") from None

    def data(tag: bytes, number: int) -> bytes:
        offset, size = found.get((tag, number), (0, 0))
        if offset + size > len(content):
            raise InputError(f"{cleaner.source}: this AB1 file is cut short or damaged")
        return content[offset : offset + size]

    called = 2 if (b"PBAS", 2) in found else 1
    if not (bases := data(b"PBAS", called)):
        raise InputError(f"{cleaner.source}: this AB1 file has no called bases")
    name = b"_".join(data(b"SMPL", 1)[1:].split()) or _file_stem(cleaner)
    yield Entries([name], [bases], (), qualities=[bytes(min(value + 33, 126) for value in data(b"PCON", called))])


def parse_snapgene(chunks: Iterator[bytes], cleaner: Cleaner) -> Iterator[Entries]:
    """Packets of a type, a size and data. The sequence's starts with a byte whose lowest bit marks a circle."""
    content, at = b"".join(chunks), 0
    while (end := at + 5 + int.from_bytes(content[at + 1 : at + 5])) <= len(content):
        if content[at] in _SEQUENCE_PACKETS and end > at + 6:
            yield Entries([_file_stem(cleaner)], [content[at + 6 : end]], (), circular=[bool(content[at + 5] & 1)])
            return
        at = end
    raise InputError(f"{cleaner.source}: this SnapGene file has no sequence, or is cut short")
