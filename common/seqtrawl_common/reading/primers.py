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
_BASES = re.compile("(?i)[ACGTU][ACGTURYSWKMBDHVN]{5,}")
_TITLES = [
    re.compile(f"(?i)(primer[ _-]?)?({words})([ _-]?(primer|seq|sequence))*")
    for words in ("name|id|pair", "f|fw|fwd|forward|left", "r|rv|rev|reverse|right")
]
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
    seen, columns = False, None
    for line, content in enumerate(map(decoded, text.split(b"\n")), 1):
        cells = _cells(content)
        if not any(cells) or next(filter(None, cells)).startswith("#"):
            continue
        if not seen and not any(_BASES.fullmatch("".join(cell.split())) for cell in cells):
            if not (columns := _named_columns(cells)):
                report(Notice("warning", f"{place(source, line)}: dropped the title or heading {quoted(content)}"))
            continue
        row = [cells[at] if at < len(cells) else "" for at in columns] if columns else list(filter(None, cells))
        seen, primers = True, ["".join(cell.split()) for cell in row[-2:]]
        if len(row) in (2, 3) and all(map(_PRIMER.fullmatch, primers)):
            yield line, [*filter(None, row[:-2]), *primers]
        else:
            cause = f"expected a name (optional), a forward and a reverse primer; found {quoted(content)}"
            report(Notice("refused", f"{place(source, line)}: {cause}", row[0]))
    if not seen:
        report(Notice("warning", f"{source} holds no primers"))


def _cells(line: str) -> list[str]:
    unquoted = re.sub('"[^"]*"', "", line)
    delimiter = next((mark for mark in "\t;," if mark in unquoted), " ")
    try:
        cells = next(csv.reader([line.strip(" ").replace("\0", "")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell of over 128 kB
        return [line]
    return [cell.strip() for cell in cells]


def _named_columns(heading: list[str]) -> list[int] | None:
    """Where a heading puts the name, if anywhere, and the two primers. None unless it names each primer once."""
    names, forward, reverse = ([at for at, cell in enumerate(heading) if title.fullmatch(cell)] for title in _TITLES)
    if not len(forward) == len(reverse) == 1:
        return None
    others = [at for at in range(len(heading)) if at not in forward + reverse]
    return (names or others)[:1] + forward + reverse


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
