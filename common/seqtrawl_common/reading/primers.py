"""Pairs of primers, from a table or from FASTA."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from seqtrawl_common.errors import InputError, Notice, Report, quoted
from seqtrawl_common.jobs import Queries
from seqtrawl_common.reading.files import read_text
from seqtrawl_common.reading.records import decoded, encoded, place, plain_names
from seqtrawl_common.reading.streams import text_chunks

# A line's number, and (forward, reverse) or (name, forward, reverse).
Row = tuple[int, Sequence[Any]]
_PRIMER = re.compile("[A-Za-z]+")
_BATCH_PAIRS = 1000


def batched_primers(rows: Iterator[Row], source: str) -> Iterator[Queries]:
    seen = 0
    while some := list(islice(rows, _BATCH_PAIRS)):
        if bad := [row for _, row in some if isinstance(row, str) or len(row) not in (2, 3)]:
            raise InputError(f"primers are (forward, reverse) or (name, forward, reverse), not {quoted(repr(bad[0]))}")
        names = [row[0] if len(row) == 3 else f"pair{number}" for number, (_, row) in enumerate(some, seen + 1)]
        forward, reverse = ([b"".join(encoded(row[side]).split()) for _, row in some] for side in (-2, -1))
        yield Queries(plain_names(names), forward, source, [line for line, _ in some], reverse)
        seen += len(some)


def primer_rows(chunks: Iterator[bytes], source: str, report: Report) -> Iterator[Row]:
    """A table of `name forward reverse` or `forward reverse`, or FASTA with each pair's primers in turn."""
    text = b"".join(text_chunks(next(chunks, b""), chunks, source))
    if text.lstrip().startswith(b">"):
        yield from _fasta_primers(text, source)
        return
    first = True
    for line, content in enumerate(map(decoded, text.split(b"\n")), 1):
        delimiter = next((mark for mark in "\t;," if mark in content), " ")
        cells = next(csv.reader([content.strip().replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
        row = [cell.strip() for cell in cells if cell.strip()]
        row[1:] = ["".join(cell.split()) for cell in row[1:]]
        if not row or row[0].startswith("#"):
            continue
        if first and not any(re.fullmatch("(?i)[ACGTU][ACGTURYSWKMBDHVN]{5,}", cell) for cell in row):
            report(Notice("warning", f"{place(source, line)}: dropped the title or heading {quoted(content)}"))
        elif len(row) in (2, 3) and all(map(_PRIMER.fullmatch, row[-2:])):
            first = False
            yield line, row
        else:
            cause = f"expected a name (optional), a forward and a reverse primer; found {quoted(content)}"
            report(Notice("refused", f"{place(source, line)}: {cause}", row[0]))


def _fasta_primers(text: bytes, source: str) -> Iterator[Row]:
    def refuse(notice: Notice) -> None:
        raise InputError(f"{notice.message} (in a file of primers that would shift the pairs)")

    primers = [
        entry
        for records in read_text(text, source, refuse)
        for entry in zip(records.lines, records.names, records.sequences, strict=True)
    ]
    if len(primers) % 2:
        raise InputError(f"{place(source, primers[-1][0])}: primer {quoted(primers[-1][1])} has no partner after it")
    for (line, name, forward), (_, _, reverse) in zip(primers[::2], primers[1::2], strict=True):
        yield line, (name, forward, reverse)
