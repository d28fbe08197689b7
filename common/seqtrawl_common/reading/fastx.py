"""FASTA, PIR and FASTQ, cut into entries a block at a time."""

import re
from collections.abc import Iterator
from itertools import accumulate, chain

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.reading.records import Cleaner, Entries, Text, decoded, place, split_headers
from seqtrawl_common.reading.streams import blocks

# It starts with the rare byte, which is found much faster than a pair.
_INDENTED = re.compile(rb">(?<=[ \t]>)")
_LOOK_AHEAD = 4  # rows
_MOST_ROWS_OF_A_READ = 8


def _unindented(chunk: bytes) -> bytes:
    indented = b">" in chunk and _INDENTED.search(chunk)
    return re.sub(rb"(?m)^[ \t]+>", b">", chunk) if indented else chunk


def parse_fasta(text: Text) -> Iterator[Entries]:
    chunks, line, cleaner, _, shortcut = text
    for block in blocks(map(_unindented, chunks), b">"):
        if shortcut and (taken := shortcut(block, line)):
            cleaner.seen, line = cleaner.seen + taken, line + block.count(b"\n")
            continue
        if alike := _alike(block, line):
            yield alike[0]
            line += alike[1]
            continue
        parts = [entry.partition(b"\n") for entry in block[1:-1].split(b"\n>")]
        lines = list(accumulate((len(end) + body.count(b"\n") + 1 for _, end, body in parts), initial=line))
        line = lines.pop()
        yield Entries([part[0] for part in parts], [part[2] for part in parts], lines)


def _alike(block: bytes, line: int) -> tuple[Entries, int] | None:
    """Reads, which all have the same few rows, in bulk. Returns the rows used too."""
    each = block.count(b"\n", 0, block.find(b"\n>") + 1)
    if not 2 <= each <= _MOST_ROWS_OF_A_READ:
        return None
    rows = block.split(b"\n")[:-1]
    headers = _after(b">", rows[::each])
    if not headers or len(rows) != each * len(headers) or block.count(b">") != len(headers):
        return None
    columns = [rows[row::each] for row in range(1, each)]
    bodies = columns[0] if each == 2 else list(map(b"\n".join, zip(*columns, strict=True)))
    return Entries(headers, bodies, range(line, line + len(rows), each)), len(rows)


def _after(opener: bytes, rows: list[bytes]) -> list[bytes] | None:
    """What follows the opener in each row, if all start with it."""
    joined = b"\n".join(rows)
    rests = joined[1:].split(b"\n" + opener)
    return rests if joined.startswith(opener) and len(rests) == len(rows) else None


def parse_pir(text: Text) -> Iterator[Entries]:
    """As FASTA, but with a type before the name, a line for the title, and a `*` that is no stop."""
    text.cleaner.aligned = True
    for entries in parse_fasta(text._replace(shortcut=None)):
        headers, bodies = [], []
        for header, body in zip(entries.headers, entries.bodies, strict=True):
            title, _, body = body.partition(b"\n")
            headers.append(b"%s %s" % (header.split(b";", 1)[-1], title))
            bodies.append(re.sub(rb"(?m)^[A-Z];.*|/", b"", body).rstrip().removesuffix(b"*"))
        yield Entries(headers, bodies, entries.lines, [line + 2 for line in entries.lines])


def parse_fastq(text: Text) -> Iterator[Entries]:
    chunks, line, cleaner, *_ = text
    rows: list[bytes] = []
    awaited = 0
    for chunk in chain(chunks, [None]):
        rows += chunk.split(b"\n")[:-1] if chunk else []
        if chunk is None or len(rows) >= awaited:
            entries, used = _regular(rows, line, chunk is None) or _irregular(rows, line, chunk is None, cleaner)
            rows, line = rows[used:], line + used
            # One wrapped record can span many chunks; waiting for twice as much keeps the time linear.
            awaited = 2 * len(rows)
            yield entries


def _regular(rows: list[bytes], line: int, last: bool) -> tuple[Entries, int] | None:
    """The usual file, four lines a record, in bulk."""
    used = len(rows) // 4 * 4
    opened, bodies, pluses, qualities = (rows[offset:used:4] for offset in range(4))
    headers = _after(b"@", opened)
    if (last and used < len(rows)) or not headers or not (pluses.count(b"+") == len(pluses) or _after(b"+", pluses)):
        return None
    if list(map(len, bodies)) != list(map(len, qualities)):
        return None
    return Entries(headers, bodies, range(line, line + used, 4), qualities=qualities), used


def _irregular(rows: list[bytes], line: int, last: bool, cleaner: Cleaner) -> tuple[Entries, int]:
    """Wrapped lines, blank lines and faults, a record at a time."""
    headers, bodies, lines, kept = [], [], [], []
    rows = [row.strip() for row in rows]
    at = 0
    while at < len(rows):
        if not rows[at]:
            at += 1
            continue
        if not rows[at].startswith(b"@"):
            if at:  # the records above are answered before the error is raised
                break
            found = quoted(decoded(rows[at][:100]))
            raise InputError(f"{place(cleaner.source, line)}: a FASTQ record starts with '@', but here is {found}")
        plus = next((row for row in range(at + 1, len(rows)) if rows[row].startswith((b"+", b"@"))), len(rows))
        bases = sum(map(len, rows[at + 1 : plus]))
        has_plus = plus < len(rows) and rows[plus].startswith(b"+")
        end, qualities = _quality_end(rows, plus + 1, bases) if has_plus else (plus, -1)
        if not last and (end + _LOOK_AHEAD > len(rows) or (qualities < bases and plus + bases >= len(rows))):
            break  # the rows to come may change the verdict
        if qualities == bases:
            headers.append(rows[at][1:])
            bodies.append(b"\n".join(rows[at + 1 : plus]))
            lines.append(line + at)
            kept.append(b"".join(rows[plus + 1 : end]))
        else:
            fault = f"has {bases} letters but {qualities} quality values" if has_plus else "has no '+' line"
            cleaner.refuse(line + at, split_headers([rows[at][1:]])[0][0], f"{fault}; the FASTQ is cut or damaged")
        at = end
    if last and at < len(rows):
        more, used = _irregular(rows[at:], line + at, last, cleaner)
        headers, bodies, at = headers + more.headers, bodies + more.bodies, at + used
        lines, kept = [*lines, *more.lines], [*kept, *more.qualities]
    return Entries(headers, bodies, lines, qualities=kept), at


def _quality_end(rows: list[bytes], first: int, bases: int) -> tuple[int, int]:
    """The row after a record's quality values, and their number.

    A row of them may start with '@' too. It is a header only if the values do not come out even at a next record.
    """
    end, values, at_header = first, 0, None
    while end < len(rows) and values < bases:
        if end > first and not at_header and _starts_record(rows, end):
            at_header = end, values
        values += len(rows[end])
        end += 1
    following = next(filter(None, rows[end : end + _LOOK_AHEAD]), b"@")
    even = values == bases and following.startswith(b"@")
    return (end, values) if even or not at_header else at_header


def _starts_record(rows: list[bytes], at: int) -> bool:
    return rows[at].startswith(b"@") and at + 1 < len(rows) and rows[at + 1].isalpha()
