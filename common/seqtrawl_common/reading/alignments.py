"""The rows of multiple alignments: Clustal, Stockholm and PHYLIP."""

import re
from collections.abc import Iterator

from seqtrawl_common.errors import quoted
from seqtrawl_common.reading.records import Entries, Text, decoded

_ROW = re.compile(rb"\s*(\S+)\s+([^\s\d][^\d]*+)\d*\s*")
_CONSERVATION = re.compile(rb"[\s*:.+|]*")
_PHYLIP_NAME = 10  # columns, in the strict form

_Lines = list[tuple[int, bytes]]
_Rows = list[tuple[int, bytes, bytes]]  # the line, name and letters of each


def _entries(text: Text, rows: _Rows, format: str) -> Entries:
    text.cleaner.aligned = True
    for line, name, letters in rows:
        if len(letters) != len(rows[0][2]):
            raise text.fault(
                line,
                f"in this {format} alignment {quoted(decoded(name))} has {len(letters):,} columns and "
                f"{quoted(decoded(rows[0][1]))} has {len(rows[0][2]):,}; the file is cut or damaged",
            )
    lines = [line for line, _, _ in rows]
    return Entries([name for _, name, _ in rows], [letters for _, _, letters in rows], lines, lines)


def _interleaved(text: Text, lines: _Lines, format: str) -> Entries:
    """Blocks of named rows, parted by blank lines. Names that were cut short may repeat within a block."""
    rows, in_block = dict[tuple[bytes, int], tuple[int, list[bytes]]](), dict[bytes, int]()
    for line, content in lines:
        if _CONSERVATION.fullmatch(content):
            in_block = {}
        elif found := _ROW.fullmatch(content):
            in_block[found[1]] = in_block.get(found[1], 0) + (format == "Clustal")
            rows.setdefault((found[1], in_block[found[1]]), (line, []))[1].extend(found[2].split())
        else:
            raise text.fault(line, f"a row of {format} is a name and letters, but here is {quoted(decoded(content))}")
    return _entries(text, [(line, name, b"".join(parts)) for (name, _), (line, parts) in rows.items()], format)


def parse_clustal(text: Text) -> Iterator[Entries]:
    yield _interleaved(text, list(text.lines())[1:], "Clustal")


def parse_stockholm(text: Text) -> Iterator[Entries]:
    lines: _Lines = []
    for line, content in text.lines():
        if content.strip() == b"//":
            yield _interleaved(text, lines, "Stockholm")
            lines = []
        elif content.strip() and not content.lstrip().startswith(b"#"):
            lines.append((line, content))
    if lines:
        raise text.fault(lines[-1][0], "this Stockholm alignment has no closing '//'; the file is cut short")


def parse_phylip(text: Text) -> Iterator[Entries]:
    """Nothing in the file says which of its four forms it has, so the one that gives the stated size is taken."""
    lines = [(line, content) for line, content in text.lines() if content.strip()]
    starts = [at for at, (_, content) in enumerate(lines) if re.fullmatch(rb"\s*\d{1,9}\s+\d{1,9}[\sISis]*", content)]
    for start, end in zip(starts, [*starts[1:], len(lines)], strict=True):
        (line, heading), body = lines[start], lines[start + 1 : end]
        count, width = map(int, re.findall(rb"\d+", heading))
        forms = (
            form(body, count, width, strict) for strict in (False, True) for form in (_in_blocks, _one_after_another)
        )
        rows = next((one for one in forms if len(one) == count and all(len(row[2]) == width for row in one)), None)
        if rows is None:
            raise text.fault(
                line, f"this PHYLIP alignment does not have the {count:,} rows of {width:,} that it states"
            )
        yield _entries(text, [(line, name, letters.replace(b"?", b"X")) for line, name, letters in rows], "PHYLIP")


def _named(content: bytes, strict: bool) -> tuple[bytes, bytes]:
    name, *rest = (content[:_PHYLIP_NAME], content[_PHYLIP_NAME:]) if strict else content.split(None, 1)
    return b"_".join(name.split()), b"".join(b"".join(rest).split())


def _in_blocks(lines: _Lines, count: int, width: int, strict: bool) -> _Rows:
    rows: _Rows = []
    for at, (line, content) in enumerate(lines[:count]):
        name, letters = _named(content, strict)
        rest = (later.strip().removeprefix(name + b" ") for _, later in lines[at + count :: count])
        rows.append((line, name, letters + b"".join(b"".join(rest).split())))
    return rows


def _one_after_another(lines: _Lines, count: int, width: int, strict: bool) -> _Rows:
    rows: list[tuple[int, bytes, bytearray]] = []
    for line, content in lines:
        if rows and len(rows[-1][2]) < width:
            rows[-1][2].extend(b"".join(content.split()))
        else:
            name, letters = _named(content, strict)
            rows.append((line, name, bytearray(letters)))
    return [(line, name, bytes(letters)) for line, name, letters in rows]
