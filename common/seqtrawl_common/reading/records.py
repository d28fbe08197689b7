"""From a parser's entries to clean records: the rules on names and letters that every format shares."""

import re
from collections.abc import Sequence
from itertools import compress
from string import ascii_letters
from typing import NamedTuple

from seqtrawl_common.errors import Notice, Report, quoted

_LAYOUT = b" \t\n\r\v\f0123456789"
_LETTERS = ascii_letters.encode() + b"*."
_PLAIN = bytes(range(32, 127)) + b"\n"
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


class Records(NamedTuple):
    names: list[str]
    descriptions: list[str]
    sequences: list[bytes]  # letters, `*` and `.`; case is kept
    lines: Sequence[int]
    circular: Sequence[bool]
    source: str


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
    words = [header.split(None, 1) for header in text.split("\n")] if headers else []
    return [pair[0] if pair else "" for pair in words], [pair[1].rstrip() if pair[1:] else "" for pair in words]


class Cleaner:
    """Cleans the entries of one source. It reports each bad record, and each kind of dropped thing once."""

    def __init__(self, source: str, report: Report) -> None:
        self.source, self.report = source, report
        self.seen = 0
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

    def clean(self, entries: Entries) -> Records:
        names, descriptions = split_headers(entries.headers)
        if not all(names):
            names = [name or f"seq{self.seen + number}" for number, name in enumerate(names, 1)]
        self.seen += len(names)
        sequences = [body.translate(None, _LAYOUT) for body in entries.bodies]
        lines, circular = entries.lines or [0] * len(names), entries.circular or [False] * len(names)
        if all(sequences) and not b"".join(sequences).translate(None, _LETTERS):
            return Records(names, descriptions, sequences, lines, circular, self.source)
        for number, sequence in enumerate(sequences):
            if not sequence or sequence.translate(None, _LETTERS):
                line = lines[number]
                body_line = entries.body_lines[number] if entries.body_lines else line and line + 1
                sequences[number] = self._mended(names[number], entries.bodies[number], line, body_line)
        return Records(
            list(compress(names, sequences)),
            list(compress(descriptions, sequences)),
            list(filter(None, sequences)),
            list(compress(lines, sequences)),
            list(compress(circular, sequences)),
            self.source,
        )

    def _mended(self, name: str, body: bytes, line: int, body_line: int) -> bytes:
        """The letters of a body that holds something else too; none if the record is dropped or refused."""
        body = _WIDE_SPACE.sub(b"", re.sub(rb";[^\n]*", b"", body))
        if strays := body.translate(None, _LAYOUT + _LETTERS + b"-"):
            at = body.index(strays[0])
            stray = decoded(body[at : at + 200].partition(b"\n")[0])[0]
            remedy = "start each header on a line of its own" if stray == ">" else "remove it"
            stray_line = body_line and body_line + body.count(b"\n", 0, at)
            self.refuse(stray_line, name, f"has {quoted(stray)}, which is not a letter of DNA or protein; {remedy}")
            return b""
        if b"-" in body:
            self.drop("the alignment gaps ('-') of", name, line)
        sequence = body.translate(None, _LAYOUT + b"-")
        if not sequence:
            self.drop("records without letters", name, line)
        return sequence


def encoded(text: object) -> bytes:
    return text if isinstance(text, bytes) else str(text).encode(errors="replace")


def plain_names(given: Sequence[object]) -> list[str]:
    """Names from a program or a table, each made one word."""
    return split_headers([b"_".join(encoded(name).split()) for name in given])[0]
