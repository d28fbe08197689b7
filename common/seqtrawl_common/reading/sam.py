"""The reads of SAM and BAM files, each once and as it was sequenced."""

import struct
from collections.abc import Iterator
from itertools import islice

from seqtrawl_common.alphabets import reverse_complement
from seqtrawl_common.errors import InputError
from seqtrawl_common.reading.records import Cleaner, Entries, Text, decoded

_REVERSED, _MATES, _NOT_PRIMARY = 0x10, 0xC0, 0x900
_MATE_ENDINGS = {0x40: b"/1", 0x80: b"/2"}
_NIBBLES = bytes.maketrans(b"0123456789abcdef", b"=ACMGRSVTWYHKDBN")
_PHRED = bytes(min(value + 33, 126) for value in range(256))
# Of a BAM record: the name's size, the CIGAR's, the flags, the read's length.
_FIXED = struct.Struct("<8xB3xHHI12x")
_BATCH_READS = 5000

_Read = tuple[int, bytes, int, bytes, bytes]  # line, name, flags, bases, qualities


def _batched(reads: Iterator[_Read]) -> Iterator[Entries]:
    primary = (read for read in reads if not read[2] & _NOT_PRIMARY)
    while some := list(islice(primary, _BATCH_READS)):
        names = [name + _MATE_ENDINGS.get(flags & _MATES, b"") for _, name, flags, _, _ in some]
        bodies = [reverse_complement(bases) if flags & _REVERSED else bases for _, _, flags, bases, _ in some]
        qualities = [values[::-1] if flags & _REVERSED else values for _, _, flags, _, values in some]
        lines = [read[0] for read in some]
        yield Entries(names, bodies, lines, lines, qualities=qualities)


def parse_sam(text: Text) -> Iterator[Entries]:
    def reads() -> Iterator[_Read]:
        for line, content in text.lines():
            if not content.strip() or content.startswith(b"@"):
                continue
            cells = content.split(b"\t", 11)
            if len(cells) < 11 or not cells[1].isdigit() or len(cells[1]) > 5:
                text.cleaner.refuse(line, decoded(cells[0]), "is not the 11 fields of SAM; the file is cut or damaged")
                continue
            bases, values = (b"" if cell == b"*" else cell for cell in cells[9:11])
            if values and len(values) != len(bases):
                cause = f"has {len(bases)} letters but {len(values)} quality values; the SAM is cut or damaged"
                text.cleaner.refuse(line, decoded(cells[0]), cause)
            else:
                yield line, cells[0], int(cells[1]), bases, values

    return _batched(reads())


def parse_bam(chunks: Iterator[bytes], cleaner: Cleaner) -> Iterator[Entries]:
    held = bytearray()
    damaged = InputError(f"{cleaner.source}: this BAM file is cut short or damaged; fetch or make it again")

    def has(size: int) -> bool:
        while len(held) < size and (chunk := next(chunks, None)):
            held.extend(chunk)
        return len(held) >= size

    def take(size: int) -> bytes:
        if not has(size):
            raise damaged
        taken = bytes(held[:size])
        del held[:size]
        return taken

    def number() -> int:
        return int.from_bytes(take(4), "little")

    def reads() -> Iterator[_Read]:
        take(4), take(number())
        for _ in range(number()):
            take(number() + 4)
        while has(1):
            if len(record := take(number())) < _FIXED.size:
                raise damaged
            name_size, steps, flags, length = _FIXED.unpack_from(record)
            start = _FIXED.size + name_size + 4 * steps
            end = start + (length + 1) // 2
            if end + length > len(record):
                raise damaged
            name, values = record[_FIXED.size : _FIXED.size + name_size - 1], record[end : end + length]
            bases = record[start:end].hex().encode()[:length].translate(_NIBBLES)
            yield 0, b"_".join(name.split()), flags, bases, b"" if values[:1] == b"\xff" else values.translate(_PHRED)

    return _batched(reads())
