"""Lines of text for hits. In: hits, a template and columns of values. Out: UTF-8 bytes."""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import I64, U8, U32, Array, kernel, step
from seqtrawl_indexer.index import Texts
from seqtrawl_server.kernels.hits import KIND_BITS, KIND_MASK, OPERATION_LETTERS, Hits
from seqtrawl_server.kernels.vector import VECTOR_BYTES, load, store

NOTHING, COLUMN, QUERY_NAME, TARGET_NAME, STRAND, CIGAR = range(6)
TEXT = -1  # in place of a column's decimals

# A piece of a template: some literal text, then a value. A width pads on the left, or if negative on the right.
# `which` is a column's number, or for a name whether to escape it for JSON.
SLOT = np.dtype([(name, "i4") for name in ("literal_start", "literal_end", "kind", "which", "width")], align=True)
_LONGEST_NUMBER, LONGEST_OPERATION = 24, 10
_QUOTE, _BACKSLASH, _SPACE, _ZERO = b'"\\ 0'
_POWERS = 10 ** np.arange(19)


class Template(NamedTuple):
    slots: Annotated[Array, SLOT]
    literals: U8


class Sources(NamedTuple):
    operations: U32
    query_names: Texts
    target_names: Texts
    values: Annotated[I64, 3]  # [column, :, hit] is a number times ten to its decimals, or a start and an end in `text`
    decimals: I64  # by column
    text: U8


@step
def _put_number(out: Array, at: int, value: int, digits: int) -> int:
    """With at least this many digits."""
    if value < 0:
        out[at], at, value = ord("-"), at + 1, -value
    if value < 10 and digits == 1:
        out[np.uint64(at)] = _ZERO + value
        return at + 1
    while value >= _POWERS[np.uint64(digits)]:
        digits += 1
    rest = np.uint64(value)
    for place in range(at + digits - 1, at - 1, -1):
        out[np.uint64(place)] = np.uint64(_ZERO) + rest % np.uint64(10)
        rest //= np.uint64(10)
    return at + digits


@kernel
def write_numbers(values: I64, out: U8, offsets: I64) -> None:
    """Each with a comma after it, from out[offsets[n]] on."""
    offsets[0] = 0
    for number in range(values.size):
        end = _put_number(out, offsets[number], values[number], 1)
        out[end], offsets[number + 1] = ord(","), end + 1


@step
def _put_cigar(out: Array, at: int, operations: Array) -> int:
    for operation in operations:
        at = _put_number(out, at, operation >> KIND_BITS, 1) + 1
        out[at - 1] = OPERATION_LETTERS[operation & KIND_MASK]
    return at


@kernel
def write_cigars(hits: Hits, operations: U32, out: U8, offsets: I64) -> None:
    offsets[0] = 0
    for number in range(hits.size):
        hit = hits[number]
        offsets[number + 1] = _put_cigar(out, offsets[number], operations[hit["cigar_start"] : hit["cigar_end"]])


@kernel
def write_md(rows: Annotated[U8, 2], bounds: I64, letters: U8, out: U8, offsets: I64) -> None:
    """SAM's MD tag of each hit, from its columns in the query's and the target's row. N equals nothing."""
    at = offsets[0] = 0
    for hit in range(bounds.size - 1):
        equal, deleting = 0, False
        for column in range(bounds[hit], bounds[hit + 1]):
            in_query, in_target = rows[0, column], rows[1, column]
            if in_target == SEPARATOR or (in_query == in_target and letters[in_target] != ord("N")):
                equal, deleting = equal + (in_target != SEPARATOR), False
                continue
            if not (deleting and in_query == SEPARATOR):
                at, equal, deleting = _put_number(out, at, equal, 1), 0, in_query == SEPARATOR
                out[at], at = ord("^"), at + deleting
            out[at], at = letters[in_target], at + 1
        at = offsets[hit + 1] = _put_number(out, at, equal, 1)


@step
def _put_text(out: Array, at: int, text: Array, start: int, end: int, escaped: bool) -> int:
    """May write up to a vector past its end."""
    if not escaped and end - start <= VECTOR_BYTES <= text.size - start:
        store(out, at, load(text, start))
        return at + end - start
    for place in range(start, end):
        letter = text[np.uint64(place)]
        if escaped and (letter == _QUOTE or letter == _BACKSLASH):
            out[np.uint64(at)], at = _BACKSLASH, at + 1
        out[np.uint64(at)], at = letter, at + 1
    return at


@step
def _put_decimal(out: Array, at: int, scaled: int, decimals: int) -> int:
    if scaled < 0:
        out[at], at, scaled = ord("-"), at + 1, -scaled
    at = _put_number(out, at, scaled // _POWERS[decimals], 1)
    out[at] = ord(".")
    return _put_number(out, at + 1, scaled % _POWERS[decimals], decimals)


@step
def _padded(out: Array, start: int, end: int, width: int) -> int:
    missing = abs(width)
    for at in range(start, end):
        missing -= out[at] & 0xC0 != 0x80  # the later bytes of a UTF-8 character take no room
    if missing <= 0:
        return end
    if width > 0:
        for at in range(end - 1, start - 1, -1):
            out[at + missing] = out[at]
    for at in range(missing):
        out[(start if width > 0 else end) + at] = _SPACE
    return end + missing


@step
def _text_of(sources: Sources, hit: np.void, number: int, slot: np.void) -> tuple[Array, int, int]:
    if slot["kind"] == COLUMN:
        return sources.text, sources.values[slot["which"], 0, number], sources.values[slot["which"], 1, number]
    if slot["kind"] == QUERY_NAME:
        names, item = sources.query_names, hit["query"]
    else:
        names, item = sources.target_names, hit["target"]
    return names.utf8, names.offsets[item], names.offsets[item + 1]


@kernel
def write_lines(hits: Hits, first: int, template: Template, sources: Sources, out: U8) -> tuple[int, int]:
    """Write hits from `first` on while they fit. Returns the next hit, and the bytes written."""
    at, fixed_room = 0, template.literals.size + VECTOR_BYTES
    for slot in template.slots:
        fixed_room += abs(slot["width"]) + _LONGEST_NUMBER
    for number in range(first, hits.size):
        hit, line_start, room = hits[number], at, out.size - at - fixed_room
        for slot in template.slots if room >= 0 else template.slots[:0]:
            kind, which = slot["kind"], np.uint64(slot["which"])
            at = start = _put_text(out, at, template.literals, slot["literal_start"], slot["literal_end"], False)
            if kind == COLUMN and sources.decimals[which] == 0:
                at = _put_number(out, at, sources.values[which, np.uint64(0), np.uint64(number)], 1)
            elif kind == COLUMN and sources.decimals[which] != TEXT:
                at = _put_decimal(out, at, sources.values[which, 0, number], sources.decimals[which])
            elif kind == STRAND:
                out[at], at = ord("+") if hit["strand"] > 0 else ord("-"), at + 1
            elif kind == CIGAR:
                room -= LONGEST_OPERATION * (hit["cigar_end"] - hit["cigar_start"])
                at = _put_cigar(out, at, sources.operations[hit["cigar_start"] : hit["cigar_end"] if room >= 0 else 0])
            elif kind != NOTHING:
                text, low, high = _text_of(sources, hit, number, slot)
                room -= 2 * (high - low)
                at = _put_text(out, at, text, low, high if room >= 0 else low, kind != COLUMN and which == 1)
            if slot["width"]:
                at = _padded(out, start, at, slot["width"])
        if room < 0:
            return number, line_start
    return hits.size, at
