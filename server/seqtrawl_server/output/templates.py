"""Formats with one line a hit, each stated as a template in the style of str.format."""

import functools
import string
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array, frozen
from seqtrawl_common.hits import plain_number
from seqtrawl_indexer.index import packed_texts
from seqtrawl_server.kernels.output import text as kernel
from seqtrawl_server.output.hit_batch import Page

_BUFFER_BYTES = 1 << 20
_BUILT_IN = {
    **{"query": (kernel.QUERY_NAME, 0), "json_query": (kernel.QUERY_NAME, 1)},
    **{"target": (kernel.TARGET_NAME, 0), "json_target": (kernel.TARGET_NAME, 1)},
    **{"strand": (kernel.STRAND, 0), "cigar": (kernel.CIGAR, 0)},
    **{"identity": (kernel.IDENTITY, 1), "pident": (kernel.IDENTITY, 3)},
    **{name: (kernel.NUMBER, which) for which, name in enumerate(kernel.NUMBERS)},
}

# A column that Python prepares: its text, and each hit's start and end in that.
Prepared = tuple[Array, Array, Array]


def blast_evalue(value: float) -> str:
    if value < 1e-180:
        return "0.0"
    if value < 0.0009:
        return f"{value:.2e}"
    return f"{value:.{3 if value < 0.1 else 2 if value < 1 else 1 if value < 10 else 0}f}"


def blast_bit_score(value: float) -> str:
    return f"{value:.3e}" if value > 99999 else str(int(value)) if value > 99.9 else f"{value:.1f}"


def formatted(values: Array, write: Callable[[Any], str]) -> Prepared:
    """Each distinct value is formatted once."""
    distinct, which = np.unique(values, return_inverse=True)
    utf8, offsets = packed_texts([write(value) for value in distinct.tolist()])
    return utf8, offsets[which], offsets[which + 1]


def in_turn(texts: Sequence[str]) -> Prepared:
    """A text for each hit."""
    utf8, offsets = packed_texts(texts)
    return utf8, offsets[:-1], offsets[1:]


def listed(values: Array, bounds: Array) -> Prepared:
    """Hit h has values[bounds[h] : bounds[h + 1]], each with a comma after it."""
    text, offsets = np.empty(21 * values.size, np.uint8), np.empty(values.size + 1, np.int64)
    kernel.write_numbers(np.array(values, np.int64), text, offsets)
    return text[: offsets[-1]], offsets[bounds[:-1]], offsets[bounds[1:]]


def numbered(values: Array) -> Prepared:
    text, starts, ends = listed(values, np.arange(values.size + 1))
    return text, starts, ends - 1


def _score_tag(score: float) -> str:
    return f"AS:{'i' if score == int(score) else 'f'}:{plain_number(score)}"


def _is_primary(page: Page) -> Array:
    """In a spliced search: whether no better hit has the same part of the query."""
    first = np.diff(page.neighbours["query"], prepend=-1)[page.first : page.first + page.hits.size] > 0
    return first | (page.hits["mapping_quality"] > 0)


PREPARED: dict[str, Callable[[Page], Prepared]] = {
    "evalue": lambda page: formatted(page.hits["evalue"], blast_evalue),
    "bitscore": lambda page: formatted(page.hits["bit_score"], blast_bit_score),
    "json_evalue": lambda page: formatted(page.hits["evalue"], repr),
    "json_bit_score": lambda page: formatted(page.hits["bit_score"], repr),
    "exact_score": lambda page: formatted(page.hits["bit_score"], lambda score: str(plain_number(score))),
    "score_tag": lambda page: formatted(page.hits["bit_score"], _score_tag),
    "paf_role": lambda page: formatted(_is_primary(page), lambda primary: "SP"[primary]),
    "paf_gene": lambda page: formatted(
        page.hits["gene_strand"] * page.hits["strand"], lambda strand: ("", "\tts:A:+", "\tts:A:-")[strand]
    ),
    "json_gene": lambda page: formatted(page.hits["gene_strand"], lambda strand: ("null", '"+"', '"-"')[strand]),
    "sequence": lambda page: (page.sequences.utf8, page.sequences.offsets[:-1], page.sequences.offsets[1:]),
}


class _Compiled(NamedTuple):
    template: kernel.Template
    prepared: list[str]


@functools.lru_cache(maxsize=64)
def _compile(template: str, own: tuple[str, ...]) -> _Compiled:
    prepared: list[str] = []
    fields, literals = [], b""
    for literal, name, width, _ in string.Formatter().parse(template):
        kind, which = (kernel.PREPARED, len(prepared)) if name else (kernel.NOTHING, 0)
        kind, which = _BUILT_IN[name] if name in _BUILT_IN and name not in own else (kind, which)
        prepared += [name] if name and kind == kernel.PREPARED else []
        start, literals = len(literals), literals + literal.encode()
        fields.append((start, len(literals), kind, which, int((width or "0").replace("<", "-").lstrip(">"))))
    return _Compiled(
        kernel.Template(np.array(fields, kernel.FIELD), np.frombuffer(literals + bytes(64), np.uint8)), prepared
    )


def fill(template: str, page: Page, columns: dict[str, Prepared] | None = None) -> Iterator[bytes]:
    """The template once for each hit, in pieces of about a megabyte. `columns` are fields of the caller's own."""
    compiled, hits = _compile(template, tuple(columns or ())), page.hits
    spans, texts, base = np.empty((len(compiled.prepared), hits.size, 2), np.int64), [], 0
    for column, name in enumerate(compiled.prepared):
        text, starts, ends = columns[name] if columns and name in columns else PREPARED[name](page)
        spans[column, :, 0], spans[column, :, 1] = starts + base, ends + base
        texts.append(text)
        base += text.size
    prepared = frozen(np.concatenate(texts)) if texts else compiled.template.literals
    sources = kernel.Sources(page.operations, page.query_names, page.subject.index.names, prepared, spans)
    out = np.empty(min(_BUFFER_BYTES, 2048 + 256 * hits.size), np.uint8)
    first, numbers = 0, np.empty(len(kernel.NUMBERS), np.int64)
    while first < hits.size:
        first, size = kernel.write_lines(hits, first, compiled.template, sources, numbers, out)
        if size:
            yield out[:size].tobytes()
        else:
            out = np.empty(4 * out.size, np.uint8)
