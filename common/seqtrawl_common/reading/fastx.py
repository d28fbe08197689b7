"""FASTA and FASTQ, cut into entries a block at a time."""

import re
from collections.abc import Callable, Iterator
from itertools import accumulate, chain

from seqtrawl_common.errors import InputError, quoted
from seqtrawl_common.reading.records import Cleaner, Entries, decoded, place, split_headers
from seqtrawl_common.reading.streams import blocks

# Offered each block of FASTA and its first line. It takes all of its records and says how many, or takes none.
Shortcut = Callable[[bytes, int], int]
# It starts with the rare byte, which is found much faster than a pair.
_INDENTED = re.compile(rb">(?<=[ \t]>)")


def _unindented(chunk: bytes) -> bytes:
    indented = b">" in chunk and _INDENTED.search(chunk)
    return re.sub(rb"(?m)^[ \t]+>", b">", chunk) if indented else chunk


def parse_fasta(chunks: Iterator[bytes], line: int, cleaner: Cleaner, shortcut: Shortcut | None) -> Iterator[Entries]:
    """`chunks` starts at a header, which is on `line`."""
    for block in blocks(map(_unindented, chunks), b">"):
        if shortcut and (taken := shortcut(block, line)):
            cleaner.seen, line = cleaner.seen + taken, line + block.count(b"\n")
            continue
        parts = [entry.partition(b"\n") for entry in block[1:-1].split(b"\n>")]
        lines = list(accumulate((len(end) + body.count(b"\n") + 1 for _, end, body in parts), initial=line))
        line = lines.pop()
        yield Entries([part[0] for part in parts], [part[2] for part in parts], lines)


def parse_fastq(chunks: Iterator[bytes], line: int, cleaner: Cleaner) -> Iterator[Entries]:
    """`chunks` starts at a header, which is on `line`."""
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
    headers, bodies, pluses, qualities = (rows[offset:used:4] for offset in range(4))
    if (last and used < len(rows)) or {row[:1] for row in headers} != {b"@"} or {row[:1] for row in pluses} != {b"+"}:
        return None
    if list(map(len, bodies)) != list(map(len, qualities)):
        return None
    return Entries([header[1:] for header in headers], bodies, range(line, line + used, 4)), used


def _irregular(rows: list[bytes], line: int, last: bool, cleaner: Cleaner) -> tuple[Entries, int]:
    """Wrapped lines, blank lines and faults, a record at a time."""
    headers, bodies, lines = [], [], []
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
        end, qualities = _quality_end(rows, plus + 1, bases, plus - at - 1) if has_plus else (plus, -1)
        if end == len(rows) and qualities < bases and not last:
            break
        if qualities == bases:
            headers.append(rows[at][1:])
            bodies.append(b"\n".join(rows[at + 1 : plus]))
            lines.append(line + at)
        else:
            fault = f"has {bases} letters but {qualities} quality values" if has_plus else "has no '+' line"
            cleaner.refuse(line + at, split_headers([rows[at][1:]])[0][0], f"{fault}; the FASTQ is cut or damaged")
        at = end
    if last and at < len(rows):
        more, used = _irregular(rows[at:], line + at, last, cleaner)
        return Entries(headers + more.headers, bodies + more.bodies, [*lines, *more.lines]), at + used
    return Entries(headers, bodies, lines), at


def _quality_end(rows: list[bytes], first: int, bases: int, base_rows: int) -> tuple[int, int]:
    """The row after a record's quality values, and their number. They too may start with '@'."""
    end, values = first, 0
    while end < len(rows) and values < bases:
        if rows[end].startswith(b"@") and end - first >= base_rows:
            break
        values += len(rows[end])
        end += 1
    return end, values
