"""From a parser's entries to clean records: the rules on names and letters that every format shares."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import compress
from string import ascii_letters
from typing import NamedTuple

from seqtrawl_common.alphabets import Census
from seqtrawl_common.errors import InputError, Notice, Report, quoted

_LAYOUT = b" \t\n\r\v\f0123456789"
_LETTERS = ascii_letters.encode() + b"*"
_GAPS = b"-.~"
_SPELT_OUT = re.compile(rb"(?:[A-Z][a-z]{2}){3}|(?:[rmd][ACGTU]){3}")  # MetAlaGly, rArCrG
# In a protein a dot is a stop, unless the file is an alignment.
_PADDED = re.compile(rb"^\.\.\.|\.\.\.$|\.{5}|[-~]")
_LONGEST_FIRST_ROW = 1 << 20
_PLAIN = bytes(range(32, 127)) + b"\n"
_AFTER_NAME = re.compile(" .*")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f-\x9f]")
_BREAK = re.compile("[\t\r\v\f\u2028\u2029]")
# What a word processor or a web page puts between groups of letters.
_WIDE_SPACE = re.compile(rb"\xc2?\xa0|\xe2\x80[\x80-\x8b\xaf]")


class Entries(NamedTuple):
    """Records as a parser cut them out of a file."""

    headers: list[bytes]
    bodies: list[bytes]
    lines: Sequence[int]  # where each starts; 0 or absent where the format has no lines
    body_lines: Sequence[int] = ()  # where each body starts, if not on the next line
    circular: Sequence[bool] = ()
    qualities: Sequence[bytes] = ()  # as in FASTQ


class Records(NamedTuple):
    names: list[str]
    descriptions: list[str]
    sequences: list[bytes]  # letters, `*` and `.`; case is kept
    lines: Sequence[int]
    circular: Sequence[bool]
    source: str
    qualities: Sequence[bytes] = ()


class NoSequencesError(InputError):
    """A text has something in it, and no sequence."""


def place(source: str, line: int) -> str:
    return f"{source}, line {line}" if line else source


def decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def split_headers(headers: list[bytes]) -> tuple[list[str], list[str]]:
    """Each header's first word and the rest. Control characters become U+FFFD, so that output stays text."""
    joined = b"\n".join(headers)
    try:
        text = joined.decode()
    except UnicodeDecodeError:
        text = "\n".join(map(decoded, headers))
    if joined.translate(None, _PLAIN):
        text = _CONTROL.sub("\ufffd", _BREAK.sub(" ", text))
    elif headers and " " not in text:
        return (names := text.split("\n")), [""] * len(names)
    elif headers and not text.startswith(" ") and "\n " not in text:
        names = _AFTER_NAME.sub("", text).split("\n")
        return names, list(map(str.strip, map(str.removeprefix, text.split("\n"), names)))
    words = [header.split(None, 1) for header in text.split("\n")] if headers else []
    return [pair[0] if pair else "" for pair in words], [pair[1].rstrip() if pair[1:] else "" for pair in words]


class Cleaner:
    """Cleans the entries of one source. It reports each bad record, and each kind of dropped thing once."""

    def __init__(self, source: str, report: Report) -> None:
        self.source, self.report = source, report
        self.seen, self.aligned, self._first_row = 0, False, b""
        self.dropped: dict[str, list[str]] = {}
        self.drop_counts: dict[str, int] = {}

    def refuse(self, line: int, name: str, cause: str) -> None:
        self.report(Notice("refused", f"{place(self.source, line)}: record {quoted(name)} {cause}", name))

    def drop(self, what: str, name: str, line: int) -> None:
        self.drop_counts[what] = self.drop_counts.get(what, 0) + 1
        if self.drop_counts[what] <= 3:
            self.dropped.setdefault(what, []).append(quoted(name) + (f" (line {line})" if line else ""))

    def finish(self) -> None:
        for what, examples in self.dropped.items():
            more = self.drop_counts[what] - len(examples)
            listed = ", ".join(examples) + (f" and {more:,} more" if more else "")
            self.report(Notice("warning", f"{self.source}: dropped {what}: {listed}"))

    def note(self, message: str) -> None:
        self.report(Notice("warning", f"{self.source}: {message}"))

    def clean(self, entries: Entries) -> Records:
        names, descriptions = split_headers(entries.headers)
        if not all(names):
            names = [name or f"seq{self.seen + number}" for number, name in enumerate(names, 1)]
        sequences, only_letters = _without_layout(entries.bodies)
        if not self.seen and sequences:
            self._first_row = sequences[0][:_LONGEST_FIRST_ROW]
        self.seen += len(names)
        lines, circular = entries.lines or [0] * len(names), entries.circular or [False] * len(names)
        spelt_out = _SPELT_OUT.match(self._first_row)
        if all(sequences) and not spelt_out and only_letters:
            return Records(names, descriptions, sequences, lines, circular, self.source, entries.qualities)
        self.aligned = self.aligned or any(map(_PADDED.search, sequences))
        for number, sequence in enumerate(sequences):
            if not sequence or spelt_out or sequence.translate(None, _LETTERS):
                line, body = lines[number], entries.bodies[number]
                body_line = entries.body_lines[number] if entries.body_lines else line and line + 1
                # In a read a dot is a base that was not called.
                body = body.replace(b".", b"N") if entries.qualities and entries.qualities[number] else body
                sequences[number] = self._mended(names[number], body, line, body_line)
        return Records(
            list(compress(names, sequences)),
            list(compress(descriptions, sequences)),
            list(filter(None, sequences)),
            list(compress(lines, sequences)),
            list(compress(circular, sequences)),
            self.source,
            list(compress(entries.qualities, sequences)),
        )

    def _mended(self, name: str, body: bytes, line: int, body_line: int) -> bytes:
        """The letters of a body that holds something else too; none if the record is dropped or refused."""
        from seqtrawl_common.reading.notation import LONGEST_ANNOTATED, without_notation

        body = _WIDE_SPACE.sub(b"", re.sub(rb";[^\n]*", b"", body))
        if len(body) <= LONGEST_ANNOTATED and (plain := without_notation(decoded(body))):
            return plain.encode()
        if strays := body.translate(None, _LAYOUT + _LETTERS + _GAPS):
            at = body.index(strays[0])
            stray = decoded(body[at : at + 200].partition(b"\n")[0])[0]
            remedy = "start each header on a line of its own" if stray == ">" else "remove it"
            stray_line = body_line and body_line + body.count(b"\n", 0, at)
            self.refuse(stray_line, name, f"has {quoted(stray)}, which is not a letter of DNA or protein; {remedy}")
            return b""
        row = _with_identities(body.translate(None, _LAYOUT), self._first_row)
        sequence = row.translate(None, _GAPS)
        if not self.aligned and b"." in row and not Census().including(sequence).mostly_dna:
            return row
        for gap in _GAPS if len(sequence) < len(row) else ():
            if gap in row:
                self.drop(f"the alignment gaps ({chr(gap)!r}) of", name, line)
        if not sequence:
            self.drop("records without letters", name, line)
        return sequence


def _without_layout(bodies: list[bytes]) -> tuple[list[bytes], bool]:
    """Each one's letters and strays, and whether there are no strays. Reads are many, so they are taken in bulk."""
    joined = b">".join(bodies)
    others = joined.translate(None, _LETTERS)
    if len(others) == len(bodies) - 1:
        return list(bodies), True
    if others.translate(None, _LAYOUT) == b">" * (len(bodies) - 1) and bodies:
        bare = joined.translate(None, _LAYOUT) if others.strip(b">\n") else joined.replace(b"\n", b"")
        return bare.split(b">"), True
    return [body.translate(None, _LAYOUT) for body in bodies], not bodies


def _with_identities(row: bytes, first_row: bytes) -> bytes:
    """Some alignments show only where a row differs from the first, and have dots elsewhere."""
    if len(row) != len(first_row) or b"." in first_row or 2 * row.count(b".") < len(row):
        return row
    if any(
        letter == above for letter, above in zip(row.upper(), first_row.upper(), strict=True) if letter not in _GAPS
    ):
        return row
    return bytes(above if letter == ord(".") else letter for letter, above in zip(row, first_row, strict=True))


# Offered each block of FASTA and its first line. It takes all of its records and says how many, or takes none.
Shortcut = Callable[[bytes, int], int]


class Text(NamedTuple):
    """What a parser is given."""

    chunks: Iterator[bytes]  # of whole lines, from where its format starts
    line: int  # the number of the first
    cleaner: Cleaner
    columns: str | None = None  # as --query-columns names them
    shortcut: Shortcut | None = None

    def lines(self) -> Iterator[tuple[int, bytes]]:
        return enumerate((text for chunk in self.chunks for text in chunk.split(b"\n")[:-1]), self.line)

    def fault(self, line: int, cause: str) -> InputError:
        return InputError(f"{place(self.cleaner.source, line)}: {cause}")


def encoded(text: object) -> bytes:
    return text if isinstance(text, bytes) else str(text).encode(errors="replace")


def plain_names(given: Sequence[object]) -> list[str]:
    """Names from a program or a table, each made one word."""
    return split_headers([b"_".join(encoded(name).split()) for name in given])[0]
