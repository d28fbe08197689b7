"""The reader's work on a block of faultless FASTA, without a Python object for each record.

Anything out of the ordinary is left to the reader itself, which alone knows how to correct or refuse it.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, Array, as_int, kernel

_NEWLINE, _SPACE, _OPENER, _DELETE, _LOWER_A = b"\n >\x7fa"
_LOWER_CASE_BIT = 32


class Scanned(NamedTuple):
    """A row of `sizes` has a record's letters, its name's and description's bytes, and its line."""

    letters: bytes  # each record's end in a newline
    names: bytes
    descriptions: bytes
    sizes: Array


@kernel
def _scan(block: U8, line: int, letters: U8, names: U8, descriptions: U8, sizes: Annotated[I64, 2]) -> int:
    """The block starts with a header and ends in a newline. Returns the number of records, or 0."""
    at = count = in_letters = in_names = in_descriptions = 0
    while at < block.size:
        start = at = at + 1
        while _SPACE < block[at] < _DELETE:
            names[in_names], in_names, at = block[at], in_names + 1, at + 1
        name = at - start
        while block[at] == _SPACE:
            at += 1
        described = kept = in_descriptions
        while _SPACE <= block[at] < _DELETE:
            descriptions[in_descriptions], in_descriptions, at = block[at], in_descriptions + 1, at + 1
            kept = kept if block[at - 1] == _SPACE else in_descriptions
        if not name or block[at] != _NEWLINE or count == len(sizes):
            return 0
        in_descriptions, first, sizes[count, 3] = kept, in_letters, line
        while block[at] == _NEWLINE:
            at, line = at + 1, line + 1
            while at < block.size and np.uint8((block[np.uint64(at)] | _LOWER_CASE_BIT) - _LOWER_A) < 26:
                letters[np.uint64(in_letters)], in_letters, at = block[np.uint64(at)], in_letters + 1, at + 1
            if at == block.size:
                break
        if in_letters == first or (at < block.size and (block[at] != _OPENER or block[at - 1] != _NEWLINE)):
            return 0
        sizes[count, 0], sizes[count, 1], sizes[count, 2] = in_letters - first, name, kept - described
        letters[in_letters], in_letters, count = _NEWLINE, in_letters + 1, count + 1
    return as_int(count)


def scan(block: bytes, line: int) -> Scanned | None:
    texts, sizes = np.empty((3, len(block)), np.uint8), np.empty((block.count(b">"), 4), np.int64)
    count = _scan(np.frombuffer(block, np.uint8), line, texts[0], texts[1], texts[2], sizes)
    if not count:
        return None
    totals = sizes[:count, :3].sum(axis=0) + np.array([count, 0, 0])
    letters, names, descriptions = (text[:total].tobytes() for text, total in zip(texts, totals, strict=True))
    return Scanned(letters, names, descriptions, sizes[:count])
