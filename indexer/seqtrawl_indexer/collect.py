"""The cheap first pass of a build: read every file, and find every fault before any sorting starts."""

import os
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import IO

import numpy as np

from seqtrawl_common.alphabets import ALPHABETS, DNA, NO_CODE, Alphabet, Census
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError, Notice, Report, quoted
from seqtrawl_common.limits import MAX_RECORD_LETTERS
from seqtrawl_common.reading.files import read_file
from seqtrawl_common.reading.records import Records, decoded, place
from seqtrawl_common.reading.streams import Progress, source_name
from seqtrawl_common.reading.twobit import selection
from seqtrawl_indexer.index import Index, Texts
from seqtrawl_indexer.names import sort_names
from seqtrawl_indexer.scanning import Scanned, scan

_LETTERS, _NAME, _DESCRIPTION, _LINE = range(4)


def _in_arrays(records: Records) -> Scanned:
    names, descriptions = ([text.encode() for text in texts] for texts in (records.names, records.descriptions))
    sizes = [list(map(len, column)) for column in (records.sequences, names, descriptions)]
    letters = b"\n".join([*records.sequences, b""])
    return Scanned(letters, b"".join(names), b"".join(descriptions), np.array([*sizes, records.lines], np.int64).T)


class Collection:
    """The records of a database to be. The new ones' letters wait in `spool`, each record followed by a newline."""

    def __init__(self, spool: IO[bytes], report: Report, earlier: Index | None) -> None:
        self.spool, self.report = spool, report
        self._names, self._descriptions, self._sizes = bytearray(), bytearray(), array("q")
        self.circular: list[int] = []
        self.sources: list[tuple[int, str]] = []  # the first record of each file, and its name without its folder
        self._paths: list[str] = []
        self._census, self._first_foreign_letter = Census(), ""
        if earlier:
            columns = [earlier.lengths, np.diff(earlier.names.offsets), np.diff(earlier.descriptions.offsets)]
            sizes = np.stack([*columns, np.zeros_like(earlier.lengths)], axis=1)
            self._add(Scanned(b"", earlier.names.utf8.tobytes(), earlier.descriptions.utf8.tobytes(), sizes))
            self.circular, self.sources = earlier.circular.tolist(), list(earlier.sources)
            self._paths = [f"the index {earlier.name}"] * len(self.sources)

    @property
    def count(self) -> int:
        return len(self._sizes) // 4

    @property
    def lengths(self) -> Array:
        return self._column(_LETTERS)

    @property
    def names(self) -> Texts:
        return Texts(np.frombuffer(self._names, np.uint8), np.append(0, np.cumsum(self._column(_NAME))))

    @property
    def descriptions(self) -> Texts:
        return Texts(np.frombuffer(self._descriptions, np.uint8), np.append(0, np.cumsum(self._column(_DESCRIPTION))))

    def read(self, path: str, progress: Progress) -> None:
        before, file = self.count, source_name(selection(path).file)
        self.sources.append((before, decoded(os.fsencode(os.path.basename(file)))))
        self._paths.append(file)
        for records in read_file(path, self._refuse_or_report, progress, self._take_block):
            self.circular += (self.count + np.flatnonzero(records.circular)).tolist()
            self._add(_in_arrays(records))
        if self.count == before:
            raise InputError(f"{file}: holds no sequences")

    def alphabet(self, stated: str | None) -> Alphabet:
        alphabet = ALPHABETS[stated or ("dna" if self._census.possibly_dna else "protein")]
        if alphabet is DNA and self._census.foreign:
            raise InputError(f"{self._first_foreign_letter}; remove it, or give --type protein")
        return alphabet

    def check_added_type(self, alphabet: Alphabet) -> None:
        if alphabet is not DNA and self._census.plainly_dna and self._census.letters >= 100:
            raise InputError(
                f"{self._paths[-1]} is DNA, and the index holds proteins; if it is not, give --type protein"
            )

    def unique_order(self, rename: bool) -> Array:
        """The records by name, once no two have the same."""
        order, repeats = sort_names(names := self.names)
        if not repeats.any():
            return order
        copies = np.sort(order[repeats]).tolist()
        name = names.get(copies[0])
        if not rename:
            raise InputError(
                f"{self._place(copies[0])}: the name {quoted(name)} is taken already "
                f"({self._place(_find(names, order, name.encode()) or 0)}); rename one, or index "
                "with --rename-duplicates"
            )
        numbers, pieces, done = dict[bytes, int](), list[bytes | bytearray](), 0
        for record in copies:
            old = new = names.raw(record)
            while _find(names, order, new) is not None:
                numbers[old] = numbers.get(old, 1) + 1
                new = b"%s_%d" % (old, numbers[old])
            pieces += [self._names[done : names.offsets[record]], new]
            done, self._sizes[4 * record + _NAME] = names.offsets[record + 1], len(new)
        self._names = bytearray(b"".join([*pieces, self._names[done:]]))
        self.report(
            Notice("warning", f"numbered {len(copies):,} records of a repeated name, {quoted(name)} among them")
        )
        return sort_names(self.names)[0]

    def mark_circular(self, wanted: Sequence[str], order: Array) -> None:
        names = self.names
        for name in wanted:
            if (record := _find(names, order, name.encode(errors="replace"))) is None:
                raise InputError(f"--circular: no record is named {quoted(name)}; the first is {quoted(names.get(0))}")
            self.circular.append(record)

    def _column(self, which: int) -> Array:
        return np.frombuffer(self._sizes, np.int64)[which::4].copy()

    def _refuse_or_report(self, notice: Notice) -> None:
        if notice.kind == "refused":
            raise InputError(notice.message)
        self.report(notice)

    def _place(self, record: int) -> str:
        path = self._paths[bisect_right(self.sources, record, key=lambda source: source[0]) - 1]
        return place(path, self._sizes[4 * record + _LINE])

    def _take_block(self, block: bytes, line: int) -> int:
        if not (scanned := scan(block, line)):
            return 0
        self._add(scanned)
        return len(scanned.sizes)

    def _add(self, records: Scanned) -> None:
        first, lengths = self.count, records.sizes[:, _LETTERS]
        self._names += records.names
        self._descriptions += records.descriptions
        self._sizes.frombytes(records.sizes.tobytes())
        if lengths.max() > MAX_RECORD_LETTERS:
            record = first + int(lengths.argmax())
            name = quoted(self.names.get(record))
            raise InputError(f"{self._place(record)}: record {name} has over {MAX_RECORD_LETTERS:,} letters; split it")
        letters = records.letters.replace(b"\n", b"")
        self._census = self._census.including(letters)
        if self._census.foreign and not self._first_foreign_letter:
            at, ends = DNA.encode(letters).find(NO_CODE), np.cumsum(lengths)
            number = int(np.searchsorted(ends, at, "right"))
            self._first_foreign_letter = (
                f"{self._place(first + number)}: letter {at + 1 - ends[number] + lengths[number]:,} of record "
                f"{quoted(self.names.get(first + number))} is {quoted(chr(letters[at]))}, which is not DNA"
            )
        self.spool.write(records.letters)


def _find(names: Texts, order: Array, name: bytes) -> int | None:
    at = bisect_left(order, name, key=names.raw)
    return int(order[at]) if at < order.size and names.raw(order[at]) == name else None
