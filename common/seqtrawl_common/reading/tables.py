"""Tables of sequences, however they were saved: which cells a line has, and which columns hold what."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from statistics import median
from typing import NamedTuple

from seqtrawl_common.errors import InputError, Notice, quoted
from seqtrawl_common.reading.cells import (
    BASES,
    RESIDUES,
    SPLITTERS,
    WORD,
    Row,
    Splitter,
    has_long_run,
    is_placeholder,
    oligo_run,
    rows_of,
    sequence_in,
)
from seqtrawl_common.reading.headings import is_title, name_rank, role_of, titles_sequence, with_whole_titles
from seqtrawl_common.reading.records import Text, decoded, place

_SAMPLE_ROWS = 500
# Shorter cells may as well be genes' names or PAMs.
_TELLING_LENGTH = {BASES: 10, RESIDUES: 7, WORD: 20}
_COMMENT = re.compile(r"#(?!\d)|;(?=[^;]*$)|//")


class Column(NamedTuple):
    """One that holds sequences."""

    number: int
    kind: int
    length: float  # the median
    cells: list[str]  # of the sample, as plain letters

    @property
    def telling(self) -> bool:
        repetitive = self.kind != BASES and len(self.cells) > 2 * len(set(self.cells))
        return self.length >= _TELLING_LENGTH[self.kind] and not repetitive


class Entry(NamedTuple):
    line: int
    name: str
    sequences: list[str]
    cells: list[str]


class _Split(NamedTuple):
    """The sample as one separator cuts it."""

    splitter: Splitter
    rows: list[Row]
    width: int  # of the usual row
    columns: list[Column]


def _split(splitter: Splitter, sample: list[tuple[int, str]]) -> _Split:
    rows = list(rows_of(iter(sample), splitter))
    data = [row for row in rows if not _COMMENT.match(row.text)]
    found = [[None if is_title(cell) and len(data) > 1 else sequence_in(cell) for cell in row.cells] for row in data]
    weights = Counter[int]()
    for cells in found:
        weights[len(cells)] += sum(min(len(cell[0]), 20) * cell[1] ** 2 for cell in cells if cell)
    width, columns = max(weights, key=weights.__getitem__, default=0), []
    for number in range(width if splitter.spaces or width > 1 else 0):
        filled = [
            cells[number]
            for row, cells in zip(data, found, strict=True)
            if len(cells) == width and not is_placeholder(row.cells[number])
        ]
        sequences = list(filter(None, filled))
        if sequences and 2 * len(sequences) >= len(filled) - filled.index(sequences[0]):
            texts = [letters for letters, _ in sequences]
            column = Column(number, _kind_of(sequences), median(map(len, texts)), texts)
            columns += [column] if column.kind != WORD or column.telling or width == 1 else []
    return _Split(splitter, rows, width, columns)


def _kind_of(sequences: list[tuple[str, int]]) -> int:
    """That of most letters. But a peptide may have only codes for bases, so a few sure ones speak for the rest."""
    kinds = Counter[int]()
    for letters, kind in sequences:
        kinds[kind] += len(letters)
    peptides = sum(kind == RESIDUES and len(letters) >= _TELLING_LENGTH[RESIDUES] for letters, kind in sequences)
    if 5 * peptides >= len(sequences) and all(letters.upper().strip("ACGTUN") for letters, _ in sequences):
        return RESIDUES
    return max(kinds, key=kinds.__getitem__)


def _unread_columns(split: _Split) -> list[Column]:
    """Those with oligos in some cells, yet too few that can be read."""
    rows, read = [row for row in split.rows if len(row.cells) == split.width], {one.number for one in split.columns}
    runs = {
        at: [run for row in rows if (run := oligo_run(row.cells[at]))] for at in range(split.width) if at not in read
    }
    return [Column(at, BASES, median(map(len, found)), found) for at, found in runs.items() if found]


def _merit(wanted: int, split: _Split) -> tuple[object, ...]:
    best = max(((column.telling, column.kind, len(column.cells)) for column in split.columns), default=(False, 0, 0))
    oligos = sum(column.kind == BASES and column.length > 5 for column in split.columns)
    return split.splitter.mark in "\t;,|" and best[0], wanted > 1 and oligos >= wanted, best


class Table:
    """Judged from its first rows, and then read as a stream.

    `roles` are what --query-columns may name, and `wanted` is the number of sequences that a row should have.
    """

    def __init__(self, text: Text, roles: Sequence[str], wanted: int = 1) -> None:
        self.cleaner, named = text.cleaner, _parse_columns(text.columns, roles)
        lines = (line for chunk in text.chunks for line in _decoded_lines(chunk))
        self._lines: Iterator[tuple[int, str]] = (pair for pair in enumerate(lines, text.line) if pair[1].strip())
        sample = list(islice(self._lines, _SAMPLE_ROWS))
        self._lines = chain(sample, self._lines)
        possible = [one for one in SPLITTERS if one.spaces or any(one.mark in text for _, text in sample)]
        split = max((_split(one, sample) for one in possible), key=partial(_merit, wanted))
        self._splitter, self.width, self.columns = split.splitter, split.width, split.columns
        # Oligos in a notation that is not known are refused row by row, and no other column stands in for them.
        self.unread = _unread_columns(split)
        if not any(one.telling and one.kind == BASES for one in self.columns):
            self.columns = sorted([*self.columns, *self.unread])
        self._kind = max(((one.telling, one.kind) for one in self.columns), default=(False, BASES))[1]
        start = next((at for at, row in enumerate(split.rows) if self._starts_data(row, len(split.rows))), None)
        self.data = [row for row in split.rows[start:] if len(row.cells) == self.width]
        self._heading, self.titles = self._find_heading(split.rows[:start], list(named.values()))
        self.named = {role: self._number_of(role, column) for role, column in named.items()}
        self._first_line = (
            self._heading + 1 if start is None or (self.named and self._heading) else split.rows[start].line
        )
        self.is_empty = start is None and not self.named
        self.has_long_run = any(has_long_run(row.text) for row in split.rows)

    def title(self, number: int) -> str:
        return self.titles[number] if number < len(self.titles) else ""

    def described(self, numbers: Sequence[int]) -> str:
        """Columns, for a message."""
        return " and ".join(f"{at + 1} ({quoted(self.title(at))})" if self.title(at) else f"{at + 1}" for at in numbers)

    def entries(self, numbers: Sequence[int], needed: int, no_name: int | None = None) -> Iterator[Entry]:
        """The rows' sequences in these columns. All but the first `needed` may be empty."""
        name_of, started = self._namer(numbers, no_name), False
        kind = max((one.kind for one in self.columns if one.number in numbers), default=WORD)
        oligos = any(one.telling and one.kind == BASES for one in self.columns if one.number in numbers)
        backwards = [bool(re.search(r"3\W+(?:to\W+)?5\b", self.title(at))) for at in numbers]
        for row in rows_of(self._lines, self._splitter):
            if row.line == self._heading or (started and row.cells == self.titles):
                continue
            if _COMMENT.match(row.text):
                if has_long_run(row.text):
                    self.cleaner.drop("the lines that are commented out", row.text, row.line)
                continue
            cells = [row.cells[at] if at < len(row.cells) else "" for at in numbers]
            if oligos:  # a gene's name or a remark, in the place of one
                cells = ["" if len(cell) < 20 and _is_remark(cell) else cell for cell in cells]
            below = row.line >= self._first_line
            sequences = _sequences(cells, needed, kind, started) if below or has_long_run(row.text) else None
            regular = len(row.cells) == self.width or self.named or (self.titles and sequences)
            if not regular and (entry := _by_content(row, kind, needed, len(numbers))):
                started = True
                yield entry
            elif sequences and (regular or (started and self._nothing_else(row, numbers))):
                started = True
                if any(backwards):
                    turning = zip(sequences, cells, backwards, strict=True)
                    sequences = [one[::-1] if back and cell[:1].isalpha() else one for one, cell, back in turning]
                yield Entry(row.line, name_of(row.cells), sequences, row.cells)
            else:
                self._pass_over(row, cells[:needed], name_of(row.cells), started)

    def _nothing_else(self, row: Row, numbers: Sequence[int]) -> bool:
        """Whether a row of an odd width can be trusted to have its sequences in the usual place."""
        others = [cell for at, cell in enumerate(row.cells) if at not in numbers]
        return not any(map(has_long_run, others)) and not (self.width == 1 and self._splitter.spaces)

    def _pass_over(self, row: Row, cells: list[str], name: str, started: bool) -> None:
        if started and row.text.startswith(">") and not has_long_run(row.text):
            where = place(self.cleaner.source, row.line)
            raise InputError(f"{where}: sequences stand above this first header; give each a '>name' line")
        if not started and not has_long_run(row.text):
            self.cleaner.drop("the title or heading", row.text, row.line)
        elif all(map(is_placeholder, cells)) and not has_long_run(row.text):
            self.cleaner.drop("the rows without a sequence", row.text, row.line)
        else:
            wrong = next((cell for cell in cells if (sequence_in(cell) or ("", WORD))[1] == WORD), "")
            wanted = "a sequence" if len(cells) == 1 else "a forward and a reverse primer"
            found = quoted(wrong) if wrong and len(row.cells) == self.width else quoted(row.text, 120)
            message = f"expected {wanted}, and found {found}; mend the line, or choose columns with --query-columns"
            self.cleaner.report(Notice("refused", f"{place(self.cleaner.source, row.line)}: {message}", name))

    def _starts_data(self, row: Row, rows: int) -> bool:
        if len(row.cells) != self.width or _COMMENT.match(row.text):
            return False
        columns = [one for one in self.columns if one.kind == self._kind]
        # A letter or two above long sequences is a title, whatever the letters.
        cells = [row.cells[one.number] for one in columns if len(row.cells[one.number]) > 2 or not one.telling]
        return any(oligo_run(cell) or _sequences([cell], 1, self._kind, rows == 1) for cell in cells)

    def _find_heading(self, above: list[Row], named: list[str]) -> tuple[int, list[str]]:
        """Its line and its titles: of the last row above the data that has the user's titles, or usual ones."""
        wanted = {title.casefold() for title in named if not title.isdecimal()}
        for row in reversed(above):
            if has_long_run(row.text):
                continue
            titles = [cell.lstrip("# ") for cell in row.cells]
            if self._splitter.spaces:
                titles = with_whole_titles(row.text.lstrip("# "), self.width)
            numbers = [one.number for one in self.columns if one.kind == self._kind]
            # R gives its column of row names no title.
            shorter = len(titles) == self.width - 1 and any(row.cells[-1] for row in self.data)
            if shorter and numbers and numbers[0] and _titles_oligos(titles[numbers[0] - 1]):
                titles = ["", *titles]
            fits = len(titles) == self.width or (len(titles) > 1 and not self._splitter.spaces)
            if fits and (wanted <= {title.casefold() for title in titles} if wanted else _is_heading(titles)):
                return row.line, titles
        return 0, []

    def _number_of(self, role: str, column: str) -> int:
        titles = [title.casefold() for title in self.titles]
        if column.casefold() in titles:
            return titles.index(column.casefold())
        if column.isdecimal() and 0 < int(column[:9]) <= max(self.width, len(titles)):
            return int(column[:9]) - 1
        raise InputError(
            f"{self.cleaner.source} has no column {quoted(column)} for the {role}; give --query-columns a title of "
            f"its heading, or a number from 1 to {max(self.width, 1)}"
        )

    def _namer(self, taken: Sequence[int], no_name: int | None) -> Callable[[list[str]], str]:
        """What gives a row's name: a column that is titled so, else the first that tells the rows apart."""
        ranked, first = [], min(taken)
        used = {*taken, no_name, *(one.number for one in self.columns if one.length >= 15)}
        used |= {
            one.number
            for one in self.unread
            if _titles_oligos(self.title(one.number)) and name_rank(self.title(one.number))
        }
        for at in (at for at in range(self.width) if at not in used):
            values = [row.cells[at] for row in self.data]
            wordless = not any(re.search(r"[^\W\d]", re.sub(r"\d[eE][+-]?\d", "", value)) for value in values)
            rank = name_rank(self.title(at))
            if rank is None or (rank == name_rank("") and at > first and (self.titles or wordless)):
                continue
            if rank == 0 or any(re.search(r"\w", value) for value in values):
                ranked.append((rank + wordless * (rank > 0), rank > 0 and len(set(values)) < len(values), at))
        numbers = [self.named["name"]] if "name" in self.named else [min(ranked)[2]] if ranked else []
        words = [row.cells[0] for row in self.data]
        if numbers == [0] and not self.titles and words and all(re.fullmatch("(?i)[ACGTU]{3,}", one) for one in words):
            self.cleaner.note(f"the bases before each sequence, as {quoted(words[0])}, are taken for its name")
        if self._splitter.spaces and not (self.titles or self.named) and first > 1 and len(set(words)) < len(words):
            numbers = [at for at in range(first) if at != no_name]  # as in "guide 1"
        return lambda cells: " ".join([cells[at] for at in numbers if at < len(cells)]).lstrip(">").rstrip(":")


def _is_remark(cell: str) -> bool:
    return (
        2 * len(cell.encode().translate(None, b"ACGTUacgtu")) >= len(cell)
        and (sequence_in(cell) or ("", WORD))[1] != BASES
    )


def _decoded_lines(chunk: bytes) -> list[str]:
    try:
        return chunk.decode().split("\n")[:-1]
    except UnicodeDecodeError:
        return list(map(decoded, chunk.split(b"\n")[:-1]))


def _titles_oligos(title: str) -> bool:
    return titles_sequence(title) or role_of(title) is not None


def _is_heading(titles: list[str]) -> bool:
    return any(_titles_oligos(title) or name_rank(title) == 0 for title in titles)


def _sequences(cells: list[str], needed: int, kind: int, started: bool) -> list[str] | None:
    """Above the first sequence only the table's own kind counts, since a title may be in capitals."""
    sequences, least = [], min(kind, RESIDUES) if started else kind
    for at, cell in enumerate(cells):
        found = sequence_in(cell)
        if found and found[1] >= least and (started or not is_title(cell)):
            sequences.append(found[0])
        elif at >= needed and is_placeholder(cell):
            sequences.append("")
        else:
            return None
    return sequences


def _by_content(row: Row, kind: int, least: int, most: int) -> Entry | None:
    """A row that is unlike the others, if it leaves no doubt."""
    splits = (next(rows_of(iter([(row.line, row.text)]), one), row).cells for one in SPLITTERS if one.mark in row.text)
    for cells in chain([row.cells], splits):
        found = [None if is_title(cell) else sequence_in(cell) for cell in cells]
        shortest = _TELLING_LENGTH[kind] if least == 1 else 6
        numbers = [at for at, one in enumerate(found) if one and one[1] >= kind and len(one[0]) >= shortest]
        others = [cell for at, cell in enumerate(cells) if at not in numbers]
        # Bases next to a sequence may be a part of it.
        doubtful = any(has_long_run(cell) or re.fullmatch("(?i)[ACGTU]{2,}", cell) for cell in others)
        if least <= len(numbers) <= max(most, 3 * (least > 1)) and not doubtful:
            name = " ".join(cells[: numbers[0]]).strip(" >:")
            return Entry(row.line, name, [one[0] for at in numbers if (one := found[at])], cells)
    return None


def _parse_columns(given: str | None, roles: Sequence[str]) -> dict[str, str]:
    """`name=Gene,sequence=3`. A column without a role is the sequence."""
    named = {}
    for part in re.split(r"\s*[, ]\s*(?=\w+=)", given.strip()) if given else ():
        role, _, column = part.partition("=") if "=" in part else ("sequence", "", part)
        if role not in roles or role in named or not column.strip():
            example = ",".join(f"{role}={number}" for number, role in enumerate(roles[:3], 1))
            raise InputError(
                f"--query-columns takes a title or a number for any of {', '.join(roles)}, as in {example}; "
                f"not {quoted(part)}"
            )
        named[role] = column.strip()
    return named
