"""An open index: its records and its shards."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate, chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import ALPHABETS, CODES, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import I64, U8, Array
from seqtrawl_common.errors import NotFoundError, quoted
from seqtrawl_common.genetic_codes import GENETIC_CODES
from seqtrawl_common.jobs import DatabaseInfo, RecordInfo
from seqtrawl_indexer.packed import PackedText
from seqtrawl_indexer.shard import BLOCK_INTS, NO_BLOCKS, PADDING, SAMPLE_STEP, Shard, block_count, unstored_letters
from seqtrawl_indexer.storage import ArrayReader


class Texts(NamedTuple):
    """Many strings in two arrays."""

    utf8: U8
    offsets: I64

    def raw(self, number: int) -> bytes:
        return self.utf8[self.offsets[number] : self.offsets[number + 1]].tobytes()

    def get(self, number: int) -> str:
        return self.raw(number).decode(errors="replace")


def packed_texts(texts: Sequence[str]) -> Texts:
    joined = "".join(texts)
    sizes = map(len, texts if joined.isascii() else map(str.encode, texts))
    return Texts(np.frombuffer(joined.encode(), np.uint8), np.fromiter(chain([0], sizes), np.int64).cumsum())


class Part(NamedTuple):
    """A shard, and its place in the database."""

    name: str
    shard: Shard
    first_record: int
    translated: bool  # the shard has six records, the frames, for each of the database's
    case_changes: Array  # uint32: the positions at which lower case starts and stops, in turn


class Index:
    """Opening maps the arrays and checks what is cheap; it reads next to nothing."""

    def __init__(self, folder: Path, name: str | None = None, reader: type[ArrayReader] = ArrayReader) -> None:
        self.name = name or folder.absolute().name.removesuffix(".trawl")
        self.files = files = reader(folder)
        try:
            self.alphabet = ALPHABETS[files.parameters["type"]]
            self.record_count: int = self._number(files.parameters, "records", 1)
            self.letters: int = self._number(files.parameters, "letters", 1)
            self.longest_record: int = self._number(files.parameters, "longest_record", 1)
            self.longest_name: int = self._number(files.parameters, "longest_name", 1)
            self.genetic_code: int = self._number(files.parameters, "genetic_code")
            # Each file's first record and name.
            self.sources = [(int(first), str(name)) for first, name in files.parameters.get("sources", [(0, "")])]
            self.names, self.descriptions = self._texts("names"), self._texts("descriptions")
            self.lengths = files.array("lengths", "<i8", self.record_count)
            self.circular = files.array("circular", "<i8")  # record numbers, ascending
            self._name_order = files.array("names.order", "<i8", self.record_count)
            parts = [self._part(entry) for entry in files.parameters["shards"]]
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise files.damaged("its manifest lacks a parameter, or has a wrong one") from None
        self.parts = [part for part in parts if not part.translated]
        self.translated_parts = [part for part in parts if part.translated]
        self._first_records = [part.first_record for part in self.parts]
        self.compact = any(part.shard.blocks.size for part in parts)
        for some, frames in ((self.parts, 1), (self.translated_parts, 6)):
            ends = accumulate(((part.shard.starts.size - 1) // frames for part in some), initial=0)
            records = self.record_count if frames == 1 or self.genetic_code else 0
            if list(ends) != [*(part.first_record for part in some), records]:
                raise files.damaged("its shards do not hold its records")
        if self.genetic_code not in (0, *GENETIC_CODES):
            raise files.damaged(f"there is no genetic code {self.genetic_code}")

    def verify(self, shards: bool = True) -> None:
        """Read every array and compare it with its checksum. That also maps every page."""
        skipped = set() if shards else {part.name for part in self.parts + self.translated_parts}
        self.files.verify(name for name in self.files.mapped if name.partition(".")[0] not in skipped)

    def verify_if_touched(self) -> None:
        self.files.verify_if_touched()

    def info(self) -> DatabaseInfo:
        return DatabaseInfo(
            name=self.name,
            type=self.alphabet.name,
            records=self.record_count,
            letters=self.letters,
            circular_records=self.circular.size,
            genetic_code=self.genetic_code,
            shards=len(self.parts) + len(self.translated_parts),
            size_bytes=sum(array.nbytes for array in self.files.mapped.values()),
            format_version=self.files.format_version,
        )

    def find(self, name: str) -> int:
        wanted = name.encode(errors="replace")
        at = bisect_left(self._name_order, wanted, key=self.names.raw)
        nearest = int(self._name_order[min(at, self.record_count - 1)])
        if self.names.raw(nearest) != wanted:
            hint = quoted(self.names.get(nearest))
            raise NotFoundError(f"{self.name} has no record named {quoted(name)}; the nearest name is {hint}")
        return nearest

    def record(self, number: int) -> RecordInfo:
        at = bisect_left(self.circular, number)
        circular = bool(at < self.circular.size and self.circular[at] == number)
        return RecordInfo(self.names.get(number), self.descriptions.get(number), int(self.lengths[number]), circular)

    def codes(self, record: int, start: int, end: int) -> Array:
        """A stretch of a record. Beyond either end it goes on round the circle."""
        part, first = self._locate(record)
        text, size = part.shard.text, int(self.lengths[record])
        if start >= 0 and end <= size:
            return text[first + start : first + end]
        turns = range(start // size * size, end, size)
        return np.concatenate([text[first + max(start - at, 0) : first + min(end - at, size)] for at in turns])

    def sequence(self, record: int, start: int, end: int) -> bytes:
        """A stretch within a record, as letters in their original case."""
        part, first = self._locate(record)
        letters = self.alphabet.decode(self.codes(record, start, end).tobytes())
        low, high = np.searchsorted(part.case_changes, np.array([first + start, first + end], np.uint32), "right")
        if low == high:
            return letters.lower() if low % 2 else letters
        runs: Array = np.diff(part.case_changes[low:high].astype(np.int64), prepend=first + start, append=first + end)
        lower = np.repeat(np.arange(low, high + 1) % 2 == 1, runs)
        return np.where(lower, np.frombuffer(letters.lower(), np.uint8), np.frombuffer(letters, np.uint8)).tobytes()

    def _locate(self, record: int) -> tuple[Part, int]:
        part = self.parts[bisect_right(self._first_records, record) - 1]
        return part, int(part.shard.starts[record - part.first_record])

    def _texts(self, title: str) -> Texts:
        offsets = self.files.array(f"{title}.offsets", "<i8", self.record_count + 1)
        return Texts(self.files.array(title, "u1", int(offsets[-1])), offsets)

    def _number(self, entry: dict[str, Any], name: str, least: int = 0, most: int = 2**62) -> int:
        if type(entry[name]) is not int or not least <= entry[name] <= most:
            raise ValueError(name)
        return entry[name]

    def _part(self, entry: dict[str, Any]) -> Part:
        name, translated, array = entry["name"], bool(entry["translated"]), self.files.array
        alphabet = PROTEIN if translated else self.alphabet
        core_size, kmer_length = len(alphabet.core), self._number(entry, "word_length", 1, 15)
        starts = array(f"{name}.starts", "<i8", self._number(entry, "records", 1) * (6 if translated else 1) + 1)
        size = int(starts[-1]) + PADDING
        text: Any
        if entry.get("compact") and core_size == 4:
            text = PackedText(array(f"{name}.nibbles", "u1", size // 2 + 2), array(f"{name}.codes", "u1", CODES), size)
            blocks, kept = array(f"{name}.blocks", "<i8", block_count(size) * BLOCK_INTS), -(-size // SAMPLE_STEP)
            kmers = core_size ** (kmer_length - unstored_letters(kmer_length))
        else:
            text, blocks, kept, kmers = array(f"{name}.text", "u1", size), NO_BLOCKS, size, core_size**kmer_length
        suffixes, kmer_table = array(f"{name}.suffixes", "<u4", kept), array(f"{name}.table", "<u4", kmers + 1)
        if kmer_table[-1] != size or (text[:PADDING] != SEPARATOR).any() or (text[-PADDING:] != SEPARATOR).any():
            raise self.files.damaged(f"the arrays of {name} do not fit each other")
        shard = Shard(
            text, suffixes, kmer_table, starts, np.frombuffer(alphabet.ranks, np.uint8), core_size, kmer_length, blocks
        )
        case_changes = suffixes[:0] if translated else array(f"{name}.lower", "<u4")
        return Part(name, shard, self._number(entry, "first_record"), translated, case_changes)
