"""Lines of text, one for each hit, from a template in the style of str.format."""

import functools
import string
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_common.hits import plain_number
from seqtrawl_server.kernels.output import text as kernel
from seqtrawl_server.output.columns import Column, Strings, formatted
from seqtrawl_server.output.fields import field_named
from seqtrawl_server.output.hit_batch import HitBatch

_BUFFER_BYTES = 1 << 20
# The kernel takes these straight from the hit, which spares most lines any text made in Python.
_DIRECT = {
    **{"query": (kernel.QUERY_NAME, 0), "json_query": (kernel.QUERY_NAME, 1)},
    **{"target": (kernel.TARGET_NAME, 0), "json_target": (kernel.TARGET_NAME, 1)},
    **{"strand": (kernel.STRAND, 0), "cigar": (kernel.CIGAR, 0)},
}


class Decimals(NamedTuple):
    """Reals, to be written with so many decimals."""

    values: Array
    places: int


Computed = Callable[[HitBatch], Column | Decimals]


def shown(name: str, found: HitBatch) -> Column | Decimals:
    """A field's values as tables show them."""
    field = field_named(name)
    values = field.compute(found)
    if isinstance(values, Strings) or values.dtype.kind != "f":
        return values
    if isinstance(field.rounding, int):
        return Decimals(values, field.rounding)
    return formatted(values, field.rounding or (lambda value: str(plain_number(value))))


@functools.lru_cache(maxsize=64)
def _compile(template: str, own: tuple[str, ...]) -> tuple[kernel.Template, list[str]]:
    """With the names of the columns that Python computes."""
    computed: list[str] = []
    slots, literals = [], b""
    for literal, name, width, _ in string.Formatter().parse(template):
        kind, which = (kernel.COLUMN, len(computed)) if name else (kernel.NOTHING, 0)
        kind, which = _DIRECT[name] if name in _DIRECT and name not in own else (kind, which)
        computed += [name] if name and kind == kernel.COLUMN else []
        start, literals = len(literals), literals + literal.encode()
        slots.append((start, len(literals), kind, which, int((width or "0").replace("<", "-").lstrip(">"))))
    return kernel.Template(np.array(slots, kernel.SLOT), np.frombuffer(literals + bytes(64), np.uint8)), computed


def fill(template: str, found: HitBatch, own: Mapping[str, Column | Computed] | None = None) -> Iterator[bytes]:
    """The template once for each hit, in pieces of about a megabyte. A name is in `own`, or else is a field's."""
    own, hits = own or {}, found.hits
    compiled, names = _compile(template, tuple(own))
    values, places = np.empty((len(names), 2, hits.size), np.int64), np.zeros(len(names), np.int64)
    texts, base = [], 0
    for number, name in enumerate(names):
        given = own[name] if name in own else shown(name, found)
        column = given(found) if callable(given) else given
        if isinstance(column, Strings):
            values[number, 0], values[number, 1], places[number] = column.starts + base, column.ends + base, kernel.TEXT
            texts.append(column.utf8)
            base += column.utf8.size
        elif isinstance(column, Decimals):
            # By way of a finer rounding, so that a true half is still one.
            values[number, 0] = np.rint(np.rint(column.values * 10 ** (column.places + 8)) / 10**8)
            places[number] = column.places
        else:
            values[number, 0] = column
    text = np.concatenate(texts) if texts else compiled.literals
    sources = kernel.Sources(found.operations, found.query_names, found.setup.index.names, values, places, text)
    out, first = np.empty(min(_BUFFER_BYTES, 2048 + 256 * hits.size), np.uint8), 0
    while first < hits.size:
        first, size = kernel.write_lines(hits, first, compiled, sources, out)
        if size:
            yield out[:size].tobytes()
        else:
            out = np.empty(4 * out.size, np.uint8)
