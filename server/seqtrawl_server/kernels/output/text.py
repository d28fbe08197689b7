"""Write a line for each hit, by a template."""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, as_int, kernel, step
from seqtrawl_indexer.index import Texts
from seqtrawl_server.kernels.hits import KIND_BITS, KIND_MASK, OPERATION_LETTERS
from seqtrawl_server.kernels.vector import VECTOR_BYTES, load, store

NUMBERS = (
    *("query_length", "query_start", "query_end", "target_length", "target_start", "target_end"),
    *("matches", "mismatches", "gaps", "gap_opens", "edits", "columns", "score", "query_frame", "target_frame"),
    *("query_first", "target_first", "size", "forward_edits", "reverse_edits", "qstart", "qend", "sstart", "send"),
    "mapping_quality",
)
NOTHING, NUMBER, QUERY_NAME, TARGET_NAME, STRAND, CIGAR, IDENTITY, PREPARED = range(8)

# A piece of a template: some literal text, then a field. A width pads on the left, or if negative on the right.
# `which` is a place in NUMBERS, a count of decimals, a prepared column, or for a name whether to escape it for JSON.
FIELD = np.dtype([(name, "i4") for name in ("literal_start", "literal_end", "kind", "which", "width")], align=True)
_LONGEST_NUMBER, _LONGEST_OPERATION = 24, 10
_QUOTE, _BACKSLASH, _SPACE, _ZERO = b'"\\ 0'
_POWERS = 10 ** np.arange(19)


class Template(NamedTuple):
    fields: Array
    literals: Array


class Sources(NamedTuple):
    operations: Array
    query_names: Texts
    target_names: Texts
    prepared: Array  # text that Python made: column c of hit h is prepared[spans[c, h, 0] : spans[c, h, 1]]
    spans: Array


@step
def _fill_numbers(hit: np.void, numbers: Array) -> None:
    """In the order of NUMBERS. qstart to send are BLAST's: 1-based, and reversed on the minus strand."""
    edits = hit["mismatches"] + hit["gaps"]
    numbers[0], numbers[1], numbers[2] = hit["query_length"], hit["query_start"], hit["query_end"]
    numbers[3], numbers[4], numbers[5] = hit["target_length"], hit["target_start"], hit["target_end"]
    numbers[6], numbers[7], numbers[8], numbers[9] = hit["matches"], hit["mismatches"], hit["gaps"], hit["gap_opens"]
    numbers[10], numbers[11], numbers[12] = edits, edits + hit["matches"], hit["score"]
    numbers[13], numbers[14] = hit["query_frame"], hit["target_frame"]
    numbers[15], numbers[16], numbers[17] = numbers[1] + 1, numbers[4] + 1, numbers[5] - numbers[4]
    numbers[18], numbers[19] = hit["forward_edits"], edits - hit["forward_edits"]
    query_back = hit["query_frame"] < 0
    target_back = hit["target_frame"] < 0 or (hit["strand"] < 0 and not hit["query_frame"])
    numbers[20], numbers[21] = (numbers[2], numbers[15]) if query_back else (numbers[15], numbers[2])
    numbers[22], numbers[23] = (numbers[5], numbers[16]) if target_back else (numbers[16], numbers[5])
    numbers[24] = hit["mapping_quality"]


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
def write_numbers(values: Array, out: Array, offsets: Array) -> None:
    """Each with a comma after it, from out[offsets[n]] on."""
    offsets[0] = 0
    for number in range(values.size):
        end = _put_number(out, offsets[number], values[number], 1)
        out[end], offsets[number + 1] = ord(","), end + 1


@kernel
def write_md(rows: Array, bounds: Array, letters: Array, out: Array, offsets: Array) -> None:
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
def _put_percent(out: Array, at: int, part: int, whole: int, decimals: int) -> int:
    scaled = as_int(np.rint(100 * _POWERS[decimals] * part / max(whole, 1)))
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
def _text_of(sources: Sources, hit: np.void, number: int, field: np.void) -> tuple[Array, int, int]:
    if field["kind"] == PREPARED:
        return sources.prepared, sources.spans[field["which"], number, 0], sources.spans[field["which"], number, 1]
    if field["kind"] == QUERY_NAME:
        names, item = sources.query_names, hit["query"]
    else:
        names, item = sources.target_names, hit["target"]
    return names.utf8, names.offsets[item], names.offsets[item + 1]


@kernel
def write_lines(
    hits: Array, first: int, template: Template, sources: Sources, numbers: Array, out: Array
) -> tuple[int, int]:
    """Write hits from `first` on while they fit. Returns the next hit, and the bytes written."""
    at, fixed_room = 0, template.literals.size + VECTOR_BYTES
    for field in template.fields:
        fixed_room += abs(field["width"]) + _LONGEST_NUMBER
    for number in range(first, hits.size):
        hit, line_start, room = hits[number], at, out.size - at - fixed_room
        _fill_numbers(hit, numbers)
        for field in template.fields if room >= 0 else template.fields[:0]:
            kind, which = field["kind"], np.uint64(field["which"])
            at = start = _put_text(out, at, template.literals, field["literal_start"], field["literal_end"], False)
            if kind == NUMBER:
                at = _put_number(out, at, numbers[which], 1)
            elif kind == STRAND:
                out[at], at = ord("+") if hit["strand"] > 0 else ord("-"), at + 1
            elif kind == IDENTITY:
                at = _put_percent(
                    out, at, hit["matches"], hit["matches"] + hit["mismatches"] + hit["gaps"], field["which"]
                )
            elif kind == CIGAR:
                room -= _LONGEST_OPERATION * (hit["cigar_end"] - hit["cigar_start"])
                for operation in sources.operations[hit["cigar_start"] : hit["cigar_end"] if room >= 0 else 0]:
                    at = _put_number(out, at, operation >> KIND_BITS, 1) + 1
                    out[at - 1] = OPERATION_LETTERS[operation & KIND_MASK]
            elif kind != NOTHING:
                text, low, high = _text_of(sources, hit, number, field)
                room -= 2 * (high - low)
                at = _put_text(out, at, text, low, high if room >= 0 else low, kind != PREPARED and which == 1)
            if field["width"]:
                at = _padded(out, start, at, field["width"])
        if room < 0:
            return number, line_start
    return hits.size, at
