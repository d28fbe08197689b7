"""The cheap first pass of a build: read every file, and find every fault before any sorting starts."""

from array import array
from collections.abc import Sequence
from typing import IO

from seqtrawl_common.alphabets import ALPHABETS, DNA, NO_CODE, Alphabet, Census
from seqtrawl_common.errors import InputError, Notice, Report, quoted
from seqtrawl_common.limits import MAX_RECORD_LETTERS
from seqtrawl_common.reading.files import read_file
from seqtrawl_common.reading.records import Records, place
from seqtrawl_common.reading.streams import Progress


class Collection:
    """The records of a database to be. Their letters wait in `spool`, each record followed by a newline."""

    def __init__(self, spool: IO[bytes], report: Report) -> None:
        self.spool, self.report = spool, report
        self.names: list[str] = []
        self.descriptions: list[str] = []
        self.lengths, self.lines, self.circular = array("q"), array("q"), bytearray()
        self.sources: list[tuple[int, str]] = []  # the first record of each file
        self.census = Census()
        self.first_foreign_letter = ""

    def read(self, path: str, progress: Progress) -> None:
        before = len(self.names)
        for records in read_file(path, self._refuse_or_report, progress):
            if len(self.names) == before:
                self.sources.append((before, records.source))
            self._add(records)
        if len(self.names) == before:
            raise InputError(f"{path}: holds no sequences")

    def alphabet(self, stated: str | None) -> Alphabet:
        alphabet = ALPHABETS[stated or ("dna" if self.census.possibly_dna else "protein")]
        if alphabet is DNA and self.census.foreign:
            raise InputError(f"{self.first_foreign_letter}; remove it, or give --type protein")
        return alphabet

    def make_names_unique(self, rename: bool) -> None:
        taken = set(self.names)
        if len(taken) == len(self.names):
            return
        first_use: dict[str, int] = {}
        copies: dict[str, int] = {}
        for record, name in enumerate(self.names):
            if first_use.setdefault(name, record) == record:
                continue
            if not rename:
                raise InputError(
                    f"{self._place(record)}: the name {quoted(name)} is taken already "
                    f"({self._place(first_use[name])}); rename one, or index with --rename-duplicates"
                )
            while self.names[record] in taken:
                copies[name] = copies.get(name, 1) + 1
                self.names[record] = f"{name}_{copies[name]}"
            taken.add(self.names[record])
        renamed = len(self.names) - len(first_use)
        self.report(
            Notice("warning", f"numbered {renamed:,} records of a repeated name, {quoted(min(copies))} among them")
        )

    def mark_circular(self, names: Sequence[str]) -> None:
        numbers = {name: record for record, name in enumerate(self.names)} if names else {}
        for name in names:
            if name not in numbers:
                raise InputError(f"--circular: no record is named {quoted(name)}; the first is {quoted(self.names[0])}")
            self.circular[numbers[name]] = True

    def _refuse_or_report(self, notice: Notice) -> None:
        if notice.kind == "refused":
            raise InputError(notice.message)
        self.report(notice)

    def _place(self, record: int) -> str:
        return place(next(source for first, source in reversed(self.sources) if first <= record), self.lines[record])

    def _add(self, records: Records) -> None:
        lengths = list(map(len, records.sequences))
        if max(lengths) > MAX_RECORD_LETTERS:
            name = records.names[lengths.index(max(lengths))]
            raise InputError(
                f"{records.source}: record {quoted(name)} has over {MAX_RECORD_LETTERS:,} letters; split it"
            )
        self.census = self.census.including(b"".join(records.sequences))
        if self.census.foreign and not self.first_foreign_letter:
            self.first_foreign_letter = _foreign_letter(records)
        self.names += records.names
        self.descriptions += records.descriptions
        self.lengths.extend(lengths)
        self.lines.extend(records.lines)
        self.circular.extend(records.circular)
        self.spool.writelines([b"\n".join(records.sequences), b"\n"])


def _foreign_letter(records: Records) -> str:
    for name, sequence, line in zip(records.names, records.sequences, records.lines, strict=True):
        if at := DNA.encode(sequence).find(NO_CODE) + 1:
            letter = quoted(chr(sequence[at - 1]))
            return (
                f"{place(records.source, line)}: letter {at:,} of record {quoted(name)} is {letter}, which is not DNA"
            )
    return ""
