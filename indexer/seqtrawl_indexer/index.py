"""An open index: its records and its shards."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import ALPHABETS, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.errors import NotFoundError, quoted
from seqtrawl_common.jobs import DatabaseInfo, RecordInfo
from seqtrawl_indexer.shard import PADDING, Shard
from seqtrawl_indexer.storage import ArrayReader


class Texts(NamedTuple):
    """Many strings in two arrays."""

    utf8: Array
    offsets: Array

    def raw(self, number: int) -> bytes:
        return self.utf8[self.offsets[number] : self.offsets[number + 1]].tobytes()

    def get(self, number: int) -> str:
        return self.raw(number).decode(errors="replace")


def packed_texts(texts: Sequence[str]) -> Texts:
    encoded = [text.encode() for text in texts]
    return Texts(np.frombuffer(b"".join(encoded), np.uint8), frozen(np.cumsum([0, *map(len, encoded)])))


class Part(NamedTuple):
    """A shard, and its place in the database."""

    shard: Shard
    first_record: int
    translated: bool  # six segments a record, not one
    case_changes: Array  # uint32: the positions at which lower case starts and stops, in turn


class Index:
    """Opening maps the arrays and checks what is cheap; it reads next to nothing."""

    def __init__(self, folder: Path, name: str | None = None) -> None:
        self.name = name or folder.absolute().name.removesuffix(".trawl")
        self._files = files = ArrayReader(folder)
        try:
            self.alphabet = ALPHABETS[files.parameters["type"]]
            self.record_count: int = files.parameters["records"]
            self.letters: int = files.parameters["letters"]
            self.longest_record: int = files.parameters["longest_record"]
            self.longest_name: int = files.parameters["longest_name"]
            self.genetic_code: int = files.parameters["genetic_code"]
            # Each file's first record and name.
            self.sources: list[tuple[int, str]] = files.parameters.get("sources", [(0, "")])
            self.names, self.descriptions = self._texts("names"), self._texts("descriptions")
            self.lengths = files.array("lengths", "<i8", self.record_count)
            self.circular = files.array("circular", "<i8")  # record numbers, ascending
            self._name_order = files.array("names.order", "<i8", self.record_count)
            parts = [self._part(entry) for entry in files.parameters["shards"]]
        except (KeyError, TypeError, IndexError):
            raise files.damaged("its manifest lacks a parameter") from None
        self.parts = [part for part in parts if not part.translated]
        self.translated_parts = [part for part in parts if part.translated]
        self._first_records = [part.first_record for part in self.parts]

    def verify(self) -> None:
        """Read every array and compare it with its checksum. That also maps every page."""
        self._files.verify()

    def info(self) -> DatabaseInfo:
        return DatabaseInfo(
            name=self.name,
            type=self.alphabet.name,
            records=self.record_count,
            letters=self.letters,
            circular_records=self.circular.size,
            genetic_code=self.genetic_code,
            shards=len(self.parts) + len(self.translated_parts),
            size_bytes=sum(array.nbytes for array in self._files.mapped.values()),
            format_version=self._files.format_version,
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
        whole = part.shard.text[first : first + self.lengths[record]]
        return whole[start:end] if start >= 0 and end <= whole.size else whole[np.arange(start, end) % whole.size]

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
        offsets = self._files.array(f"{title}.offsets", "<i8", self.record_count + 1)
        return Texts(self._files.array(title, "u1", int(offsets[-1])), offsets)

    def _part(self, entry: dict[str, Any]) -> Part:
        name, translated, array = entry["name"], entry["translated"], self._files.array
        alphabet = PROTEIN if translated else self.alphabet
        core_size, word_length = len(alphabet.core), entry["word_length"]
        starts = array(f"{name}.starts", "<i8", entry["records"] * (6 if translated else 1) + 1)
        text = array(f"{name}.text", "u1", int(starts[-1]) + PADDING)
        suffixes = array(f"{name}.suffixes", "<u4", text.size)
        table = array(f"{name}.table", "<u4", core_size**word_length + 1)
        if table[-1] != text.size or (text[:PADDING] != SEPARATOR).any() or (text[-PADDING:] != SEPARATOR).any():
            raise self._files.damaged(f"the arrays of {name} do not fit each other")
        shard = Shard(text, suffixes, table, starts, np.frombuffer(alphabet.ranks, np.uint8), core_size, word_length)
        return Part(
            shard, entry["first_record"], translated, suffixes[:0] if translated else array(f"{name}.lower", "<u4")
        )
