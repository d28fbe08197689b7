"""A value for each hit of a batch: an array of numbers, or `Strings`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_indexer.index import packed_texts
from seqtrawl_server.kernels.output.text import write_numbers


class Strings(NamedTuple):
    """Hit h has utf8[starts[h] : ends[h]]."""

    utf8: Array
    starts: Array
    ends: Array

    def tolist(self) -> list[str]:
        text = self.utf8.tobytes()
        return [text[start:end].decode() for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True)]


Column = Array | Strings


def abutting(utf8: Array, offsets: Array) -> Strings:
    return Strings(utf8, offsets[:-1], offsets[1:])


def in_turn(texts: Sequence[str]) -> Strings:
    """A text for each hit."""
    return abutting(*packed_texts(texts))


def formatted(values: Array, write: Callable[[Any], str]) -> Strings:
    """Each distinct value is formatted once."""
    distinct, which = np.unique(values, return_inverse=True)
    utf8, offsets = packed_texts([write(value) for value in distinct.tolist()])
    return Strings(utf8, offsets[which], offsets[which + 1])


def rewritten(strings: Strings, write: Callable[[str], str]) -> Strings:
    """Hits that share a stretch of the text share the work too."""
    text, base = strings.utf8.tobytes(), strings.utf8.size + 1
    spans = strings.starts.astype(np.int64) * base + strings.ends
    return formatted(spans, lambda span: write(text[slice(*divmod(span, base))].decode()))


def listed(values: Array, bounds: Array) -> Strings:
    """Hit h has values[bounds[h] : bounds[h + 1]], each with a comma after it."""
    text, offsets = np.empty(21 * values.size, np.uint8), np.empty(values.size + 1, np.int64)
    write_numbers(np.array(values, np.int64), text, offsets)
    return abutting(text[: offsets[-1]], offsets[bounds])


def blast_evalue(value: float) -> str:
    if value < 1e-180:
        return "0.0"
    if value < 0.0009:
        return f"{value:.2e}"
    return f"{value:.{3 if value < 0.1 else 2 if value < 1 else 1 if value < 10 else 0}f}"


def blast_bit_score(value: float) -> str:
    return f"{value:.3e}" if value > 99999 else str(int(value)) if value > 99.9 else f"{value:.1f}"
