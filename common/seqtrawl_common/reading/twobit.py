"""UCSC's 2bit files: both versions, both byte orders, and BLAT's way of naming parts of one."""

import contextlib
import mmap
import os
import re
import struct
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.limits import MAX_RECORD_LETTERS, MAX_TWOBIT_COVERAGE, MAX_TWOBIT_REPEATED_LETTERS
from seqtrawl_common.reading.records import Entries, decoded
from seqtrawl_common.reading.streams import CHUNK_BYTES, Progress

_BYTE_ORDERS = {b"\x43\x27\x41\x1a": "<", b"\x1a\x41\x27\x43": ">"}
# For each of a byte's four bases, a table from the byte to its letter.
_LETTERS = [bytes(b"TCAG"[byte >> shift & 3] for byte in range(256)) for shift in (6, 4, 2, 0)]


class Selection(NamedTuple):
    file: str
    parts: str  # empty for the whole file


class _Part(NamedTuple):
    title: bytes
    name: bytes
    offset: int
    start: int = 0
    end: int | None = None


def selection(path: str) -> Selection:
    """`genome.2bit:chr1,chr2:500-3000` picks records and 0-based, half-open ranges."""
    found = None if ".2bit:" not in path or os.path.exists(path) else re.fullmatch(r"(?s)(.+?\.2bit):(.+)", path)
    return Selection(found[1], found[2]) if found else Selection(path, "")


def is_twobit(head: bytes) -> bool:
    return head[:4] in _BYTE_ORDERS


class _File:
    def __init__(self, content: bytes | mmap.mmap, source: str) -> None:
        self.content, self.source, self.order, self.at = content, source, _BYTE_ORDERS[content[:4]], 4
        version, count, _ = self.numbers(3, "its header")
        if version > 1:
            raise InputError(f"{source}: this is 2bit of version {version}, and only 0 and 1 are known")
        self.records: list[tuple[bytes, int]] = []
        for _ in range(count):
            name = self.take(self.take(1, "its list of names")[0], "its list of names")
            self.records.append((name, self.numbers(1, "its list of names", "IQ"[version])[0]))

    def take(self, size: int, what: str) -> bytes:
        if self.at + size > len(self.content):
            raise InputError(f"{self.source}: the 2bit file is cut short or damaged in {what}; fetch or make it again")
        self.at += size
        return self.content[self.at - size : self.at]

    def numbers(self, count: int, what: str, code: str = "I") -> tuple[int, ...]:
        return struct.unpack(f"{self.order}{count}{code}", self.take(count * struct.calcsize("<" + code), what))

    def letters(self, name: bytes, offset: int, start: int = 0, end: int | None = None) -> bytes:
        self.at, what = offset, f"record {quoted(decoded(name))}"
        length = self.numbers(1, what)[0]
        unknown, lower = self._runs(length, what), self._runs(length, what)
        end = length if end is None else end
        if end > length or length > MAX_RECORD_LETTERS:
            limit = f"so it has no range {start}-{end}" if end > length else f"and the limit is {MAX_RECORD_LETTERS:,}"
            raise InputError(f"{self.source}: {what} has {length:,} bases, {limit}")
        first = start // 4 * 4
        self.at += 4 + start // 4
        packed = self.take((end + 3) // 4 - start // 4, what)
        letters = bytearray(4 * len(packed))
        for base, table in enumerate(_LETTERS):
            letters[base::4] = packed.translate(table)
        for runs in (unknown, lower):
            for low, high in runs:
                low, high = max(low, start) - first, min(high, end) - first
                if low < high:
                    letters[low:high] = b"N" * (high - low) if runs is unknown else letters[low:high].lower()
        return bytes(memoryview(letters)[start - first : end - first])

    def _runs(self, length: int, what: str) -> list[tuple[int, int]]:
        count = self.numbers(1, what)[0]
        runs = [
            (start, start + size)
            for start, size in zip(self.numbers(count, what), self.numbers(count, what), strict=True)
        ]
        if any(end > length for _, end in runs) or sum(end - start for start, end in runs) > length:
            raise InputError(
                f"{self.source}: the 2bit file is damaged: {what} has runs of N or lower case past its end"
            )
        return runs

    def parts(self, chosen: str) -> list[_Part]:
        """Ranges, or the records of a damaged file, may overlap. They are refused before any is unpacked."""
        parts = list(self._chosen(chosen)) if chosen else [_Part(name, name, offset) for name, offset in self.records]
        room = 4 * len(self.content)
        total = sum(min(self._extent(part), room) for part in parts)
        if total > (most := max(MAX_TWOBIT_COVERAGE * room, MAX_TWOBIT_REPEATED_LETTERS)):
            cause = (
                f"the parts picked overlap, and come to {total:,} bases, where {most:,} is the limit for a file of "
                "this size; pick fewer, or merge them"
                if chosen
                else "the 2bit file is cut short or damaged: its records overlap; fetch or make it again"
            )
            raise InputError(f"{self.source}: {cause}")
        return parts

    def _extent(self, part: _Part) -> int:
        """In bases. A whole record's tables of runs count as the bases that would fill their bytes."""
        if part.end is not None:
            return part.end - part.start
        self.at, what = part.offset, f"record {quoted(decoded(part.name))}"
        length, unknown = self.numbers(2, what)
        self.at += 8 * unknown
        return length + 32 * (unknown + self.numbers(1, what)[0])

    def _chosen(self, parts: str) -> Iterator[_Part]:
        offsets = dict(reversed(self.records))
        for part in os.fsencode(parts).split(b","):
            ranged = None if part in offsets else re.fullmatch(rb"(.+):([0-9]{1,10})-([0-9]{1,10})", part)
            name = ranged[1] if ranged else part
            if name not in offsets:
                raise InputError(f"{self.source} has no record named {quoted(decoded(name))}")
            if ranged and int(ranged[2]) >= int(ranged[3]):
                raise InputError(
                    f"{self.source}: the range {quoted(decoded(part))} is empty; it is 0-based and half-open"
                )
            yield _Part(part, name, offsets[name], *map(int, ranged.groups()[1:] if ranged else ()))


def parse_twobit(
    head: bytes, rest: Iterator[bytes], chosen: Selection, source: str, progress: Progress | None
) -> Iterator[Entries]:
    """A plain file is mapped. One that comes through a pipe or a decompressor is held in memory."""
    with contextlib.ExitStack() as stack:
        content: bytes | mmap.mmap = b""
        if os.path.isfile(chosen.file):
            handle = stack.enter_context(open(chosen.file, "rb"))
            content = stack.enter_context(mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ))
        if not is_twobit(content[:4]):
            content, progress = b"".join(chain([head], rest)), None
        file, entries, size = _File(content, source), Entries([], [], ()), 0
        for part in file.parts(chosen.parts):
            letters = file.letters(part.name, part.offset, part.start, part.end)
            entries.headers.append(part.title.replace(b"\n", b" "))
            entries.bodies.append(letters)
            size += len(letters)
            if size >= CHUNK_BYTES:
                yield entries
                entries, size = Entries([], [], ()), 0
            if progress:
                progress(len(letters) // 4)
        yield entries
