"""Sequences without headers: one that is wrapped, or a list with one to a line."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, filterfalse, islice, pairwise
from typing import NamedTuple

from seqtrawl_common.errors import InputError
from seqtrawl_common.reading.cells import BASES, has_long_run, in_even_groups, sequence_in
from seqtrawl_common.reading.headings import is_title, role_of, sequence_rank, titles_sequence
from seqtrawl_common.reading.records import Entries, NoSequencesError, Text, decoded, encoded
from seqtrawl_common.reading.tables import Column, Table

_NARROWEST_WRAP, _NARROWEST_TENS = 50, 40
_USUAL_WRAPS = (60, 70, 80)
_LINE = re.compile(rb"\s*(?:(\d{1,12})\s+|5'-)?([A-Za-z*.-][A-Za-z*. -]*+)\s*(?:3'|(\d{1,12}))?\s*")
_NO_CONTENT = re.compile(rb"\s*(?:;.*|ORIGIN\s*|//\s*|\d[\d\s]*)?")  # the last is a ruler
_BATCH_ROWS, _MOST_TITLES, _FIRST_CHECK = 20_000, 10, 1000


class _Line(NamedTuple):
    """Of a sequence that may be wrapped."""

    width: int
    before: int | None  # the numbers at its two ends
    after: int | None
    grouped: bool  # in tens


def _as_line(text: bytes) -> _Line | None:
    if len(letters := text.removesuffix(b"*")) >= _NARROWEST_WRAP and letters.isalpha():
        return _Line(len(letters), None, None, False)
    if not (found := _LINE.fullmatch(text)) or not sequence_in(cell := found[2].decode().strip()):
        return None
    groups = cell.split()
    if len(groups) > 1 and not in_even_groups(groups):
        return None
    before, after = (int(number) if number else None for number in (found[1], found[3]))
    return _Line(sum(map(len, groups)), before, after, len(groups) > 1 and len(groups[0]) == 10)


def _is_numbered(lines: list[_Line]) -> bool:
    """Whether the numbers are positions. A list's own count up by one."""
    leading = all(one.before is not None and one.before + one.width == two.before for one, two in pairwise(lines))
    inner = lines if lines[-1].after else lines[:-1]
    trailing = all(one.after and one.after + two.width == two.after for one, two in pairwise(inner))
    return leading or (trailing and (lines[0].after == lines[0].width or len(inner) > 1))


def _is_wrapped(lines: list[_Line], ended: bool = True) -> bool:
    if len(lines) < 2:
        return False
    if any(one.before is not None or one.after is not None for one in lines):
        return _is_numbered(lines)
    if len(lines) > 3 and lines[0].width < lines[1].width in _USUAL_WRAPS:  # copied from the middle of a line
        lines = lines[1:]
    width = lines[0].width
    shape = "".join("=" if one.width == width else "<" if one.width < width else ">" for one in lines)
    # What is left of a FASTA file without its headers.
    headless = width in _USUAL_WRAPS and re.fullmatch("(?:==+<)+" if ended else "(?:==+<)*=*", shape)
    return bool(
        headless
        or (width >= (_NARROWEST_TENS if lines[0].grouped else _NARROWEST_WRAP) and re.fullmatch("=+<?", shape))
    )


def _surely_one(lines: list[_Line]) -> bool:
    widths = [one.width for one in lines]
    if lines[0].before is not None or lines[0].after is not None:
        return lines[0].grouped or widths[0] >= _NARROWEST_WRAP
    return widths[0] in _USUAL_WRAPS and widths[-1] < widths[0] and widths.count(widths[0]) == len(widths) - 1 > 2


def _may_be_one(lines: list[_Line]) -> bool:
    """Of lines that are read as a list: whether they look wrapped narrowly, or by hand."""
    widths = [one.width for one in lines if one.before is None and one.after is None]
    if len(widths) < 2:
        return False
    usual, times = Counter(widths[:-1]).most_common(1)[0]
    ragged = min(widths[:-1]) >= _NARROWEST_TENS and max(widths) <= 1.5 * min(widths[:-1])
    return ragged or (
        widths[-1] < usual == max(widths) and times >= 0.8 * (len(widths) - 1) and (times > 2 or usual > 25)
    )


def _has_lost_its_line_ends(content: bytes) -> bool:
    """Whether it is one line of what was a wrapped sequence, or of an oligo with its parts set off."""
    if not re.fullmatch(rb"\s*[A-Za-z\d ]*+\s*", content):
        return False
    groups = [word.decode() for word in content.split() if not word.isdigit()]
    if len(groups) > 1 and not "".join(groups).upper().strip("ACGTU") and 2 < min(map(len, groups)) < 10:
        return True
    if len(groups) < 3 or not all(map(str.isalpha, groups)):
        return False
    return in_even_groups(groups) or _is_wrapped([_Line(len(group), None, None, False) for group in groups])


def parse_bare(text: Text) -> Iterator[Entries]:
    """Text is held only while it may be one sequence, so a list streams through."""
    held, titles, lines, fitting, checked = list[bytes](), 0, list[_Line](), not text.columns, _FIRST_CHECK
    while fitting and (chunk := next(text.chunks, None)):
        held.append(chunk)
        for content in filterfalse(_NO_CONTENT.fullmatch, chunk.split(b"\n")):
            one = _as_line(content)
            if not lines and not has_long_run(title := decoded(content[:1000])) and not (one and one.width >= 20):
                titles += 1
                fitting = titles < _MOST_TITLES and not (is_title(title) and sequence_rank(title) == 0)
            elif one:
                lines.append(one)
            else:
                fitting = False
            if len(lines) > checked:  # as the text doubles, which keeps the time linear
                checked, fitting = 2 * checked, fitting and _is_wrapped(lines, ended=False)
            if not fitting:
                break
    if len(lines) < 2 and (chunk := next(text.chunks, None)):
        held.append(chunk)
    text = text._replace(chunks=chain(held, text.chunks))
    if len(lines) < 2 and not text.columns and _has_lost_its_line_ends(b"".join(held)):
        if all(5 <= len(word) <= 9 for word in b"".join(held).split()):
            text.cleaner.note("its words were read as one sequence; if each is one, give it a line of its own")
        return _joined(text, 0)
    if fitting and _is_wrapped(lines):
        if not _surely_one(lines):
            text.cleaner.note(
                f"its {len(lines):,} lines were read as one wrapped sequence; if each is a sequence of its own, "
                "give --query-format list"
            )
        return _joined(text, titles)
    if fitting and _may_be_one(lines):
        text.cleaner.note(
            f"its {len(lines):,} lines were read as a sequence each; if they are one sequence, put a '>name' line "
            "above them, or give --query-format wrapped"
        )
    return parse_list(text)


def parse_wrapped(text: Text) -> Iterator[Entries]:
    return _joined(text, 0)


def _joined(text: Text, titles: int) -> Iterator[Entries]:
    kept = []
    for line, content in text.lines():
        if _NO_CONTENT.fullmatch(content):
            content = b""
        elif titles:
            text.cleaner.drop("the title", decoded(content.strip()), line)
            titles, content = titles - 1, b""
        kept.append(content)
    if any(kept):
        first = text.line + next(at for at, content in enumerate(kept) if content)
        yield Entries([b""], [b"\n".join(kept)], [first], [text.line])


def parse_list(text: Text) -> Iterator[Entries]:
    table = Table(text, ("name", "sequence"))
    numbers = sequence_columns(table)
    endings = [f"_{role_of(table.title(at)) or at + 1}" if len(numbers) > 1 else "" for at in numbers]
    entries = table.entries(numbers, 1)
    while some := list(islice(entries, _BATCH_ROWS)):
        names, sequences, lines = zip(
            *(
                (one.name and "_".join(one.name.split()) + ending, sequence, one.line)
                for one in some
                for sequence, ending in zip(one.sequences, endings, strict=False)
                if sequence
            ),
            strict=True,
        )
        yield Entries(list(map(encoded, names)), list(map(encoded, sequences)), lines, lines)


def sequence_columns(table: Table) -> list[int]:
    """The one to search; or all, where they are a pair's primers or the table is one line of sequences."""
    if "sequence" in table.named:
        return [table.named["sequence"]]
    columns = [one for one in table.columns if one.number != table.named.get("name")]
    columns = [one for one in columns if one.telling or _is_short_sequence(one, table)]
    if table.is_empty or not columns:
        raise no_sequences(table)
    one_line = len(table.data) == 1 and not table.titles and table.width == len(columns) > 1
    if one_line and (all(one.telling for one in columns) or len({(one.kind, one.length) for one in columns}) == 1):
        table.cleaner.note(
            f"its line was read as {len(columns):,} sequences; if it is one, give --query-format wrapped"
        )
        return [one.number for one in columns]

    def merit(one: Column) -> tuple[object, ...]:
        title, bases = table.title(one.number), one.kind == BASES and one.length >= 6
        titled = (titles_sequence(title) or bool(role_of(title))) and sequence_rank(title) < 3 and one.length >= 5
        sure = titled and one.telling, one.telling and bases, titled, bases, one.telling
        return (
            sure[0],
            sure[0] and not role_of(title),
            *sure[1:],
            -sequence_rank(title),
            0 if one.telling else one.length,
        )

    first = max(columns, key=merit)
    best = [one for one in columns if merit(one) == merit(first)]
    primers = [one for one in columns if role_of(table.title(one.number))]
    if first in primers and len(primers) > 1:
        best = primers
    elif any(one.cells != first.cells for one in best):
        raise InputError(
            f"{table.cleaner.source}: columns {table.described([one.number for one in best])} hold sequences; "
            f"choose one, as with --query-columns sequence={first.number + 1}"
        )
    else:
        best = [first]
    note_others(table, [one.number for one in best])
    return [one.number for one in best]


def note_others(table: Table, taken: list[int]) -> None:
    """Say which further columns have sequences."""
    same = [one.cells for one in table.columns if one.number in taken]
    others = {one.number for one in [*table.columns, *table.unread] if one.telling and one.cells not in same}
    if others := others - {*taken, *table.named.values()}:
        table.cleaner.note(
            f"the sequences are taken from column {table.described(taken)}, and not from "
            f"{table.described(sorted(others))}; --query-columns chooses"
        )


def _is_short_sequence(column: Column, table: Table) -> bool:
    """Beside other columns, a few capitals are more often a gene's name, and a few small letters a word."""
    if table.width == 1 or titles_sequence(table.title(column.number)):
        return True
    if column.length < 6 and not all(map(str.isupper, column.cells)):
        return False
    return column.kind == BASES or table.width == 2


def no_sequences(table: Table) -> InputError:
    remedy = "if it is a table, name its columns with --query-columns"
    if table.has_long_run:
        return InputError(f"{table.cleaner.source}: this is no format that is known, and no list; {remedy}")
    return NoSequencesError(f"{table.cleaner.source}: holds no sequences; {remedy}")
