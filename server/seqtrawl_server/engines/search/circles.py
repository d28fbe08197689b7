"""Local alignments across the origins of circular records, for `search` and `splice`.

A circle is first searched as a line, and in a short window round its origin. Where either shows that a context may
align across the origin, that context is searched in a window wide enough for all of it, and the hits that cross replace
their fragments. One that goes more than once round is cut, by searching one turn of the circle from where it starts.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_indexer.index import Index
from seqtrawl_server.engines.search.keys import first_of, pair_keys, second_of
from seqtrawl_server.engines.shared.results import NO_RESULTS, Results, concatenated
from seqtrawl_server.engines.shared.views import Windows
from seqtrawl_server.kernels.search.circles import drop_fragments

_NEAR = 256  # letters either side of the origin, in the short window
_BASES_AT_ONCE = 1 << 24


class CircularSearch(NamedTuple):
    """A search, whose hits are still in contexts' coordinates."""

    database: Index
    search: Callable[[Windows, Array], Results]  # of these contexts
    lengths: Array  # by context
    step: int  # bases opposite a letter of a context
    unit: int  # bases that a CIGAR counts as one
    max_intron: int = 0


def pairs_of(hits: Array) -> Array:
    """Each hit's context and record, as one number."""
    return pair_keys(hits["query"], hits["target"])


def across_origins(circular: CircularSearch, linear: Results, contexts: Array, suspects: Array | None) -> Results:
    """Add the hits that cross an origin to the linear ones, in place of their fragments.

    `suspects` are pairs to search widely whatever the other evidence. None: every pair is.
    """
    near, circles = _NEAR * circular.step, circular.database.circular
    reaches = 2 * (circular.step * circular.lengths[contexts] + circular.max_intron)
    # A power of two, so that there are few. It follows from the context alone, so that batches change nothing.
    margins = np.maximum(1 << np.frexp(reaches)[1].astype(np.int64), near)
    found = _crossing(circular, circles, near, contexts if suspects is not None else contexts[margins == near])
    parts = [found.taking(np.isin(found.hits["query"], contexts[margins == near]))]
    if suspects is not None:
        suspects = np.concatenate([suspects, pairs_of(found.hits), pairs_of(_unfinished(circular, linear.hits, near))])
    for margin in np.unique(margins[margins > near]).tolist():
        some = contexts[margins == margin]
        if suspects is None:
            parts.append(_crossing(circular, circles, margin, some))
        elif (pairs := suspects[np.isin(first_of(suspects), some)]).size:
            found = _crossing(circular, np.unique(second_of(pairs)), margin, np.unique(first_of(pairs)))
            parts.append(found.taking(np.isin(pairs_of(found.hits), pairs)))
    crossing = concatenated(parts)
    return _merged(circular, linear, crossing) if crossing.hits.size else linear


def _unfinished(circular: CircularSearch, hits: Array, near: int) -> Array:
    """The hits on circles that stop near an end of the record, with letters of the context left over."""
    hits = hits[np.isin(hits["target"], circular.database.circular)]
    head, tail = hits["query_start"] > 0, hits["query_end"] < circular.lengths[hits["query"]]
    backwards, reach = hits["target_frame"] < 0, near + circular.max_intron
    at_start = np.where(backwards, tail, head) & (hits["target_start"] < reach)
    return hits[at_start | np.where(backwards, head, tail) & (hits["target_length"] - hits["target_end"] < reach)]


def _crossing(circular: CircularSearch, records: Array, margin: int, contexts: Array) -> Results:
    """The hits across these records' origins, within `margin` of them."""
    margins, parts = np.minimum(circular.database.lengths[records], margin), [NO_RESULTS]
    windows = Windows(records, -margins, 2 * margins, lasting=margin == _NEAR * circular.step)
    for some in _in_parts(windows) if contexts.size else ():
        found = circular.search(some, contexts)
        parts.append(found.taking(found.hits["target_end"] > found.hits["target_length"]))
    return concatenated(parts)


def _in_parts(windows: Windows) -> Iterator[Windows]:
    cuts = np.flatnonzero(np.diff(np.cumsum(windows.lengths) // _BASES_AT_ONCE)) + 1
    for records, starts, lengths in zip(*(np.split(column, cuts) for column in windows[:3]), strict=True):
        yield Windows(records, starts, lengths, windows.lasting)


def _too_long(hits: Array) -> Array:
    return hits["target_end"] - hits["target_start"] > hits["target_length"]


def _merged(circular: CircularSearch, linear: Results, crossing: Results) -> Results:
    results = concatenated([linear, crossing])
    preferred = np.arange(results.hits.size) >= linear.hits.size
    if (too_long := _too_long(results.hits)).any():
        kept = _without_fragments(circular, results, too_long) & ~too_long
        turns = list(_single_turns(circular, results.hits[too_long]))
        results = concatenated([results.taking(kept), *turns])
        preferred = np.concatenate([preferred[kept], *(np.ones(part.hits.size, bool) for part in turns)])
    return results.taking(_without_fragments(circular, results, preferred))


def _single_turns(circular: CircularSearch, hits: Array) -> Iterator[Results]:
    """The hits on each circle, opened where the first of its context's overlong hits starts."""
    hits = hits[np.lexsort((hits["target_start"], -hits["score"], hits["query_start"], pairs_of(hits)))]
    hits = hits[np.unique(pairs_of(hits), return_index=True)[1]]
    for own in np.split(hits, np.flatnonzero(np.diff(hits["query"])) + 1):
        starts = np.where(own["target_frame"] < 0, own["target_end"], own["target_start"])
        columns = (column.astype(np.int64) for column in (own["target"], starts, own["target_length"]))
        for windows in _in_parts(Windows(*columns)):  # type: ignore[arg-type]
            yield circular.search(windows, own["query"][:1].astype(np.int64))


def _without_fragments(circular: CircularSearch, results: Results, preferred: Array) -> Array:
    """By hit, whether it stays."""
    hits, pairs, kept = results.hits, pairs_of(results.hits), np.ones(results.hits.size, bool)
    order = np.flatnonzero(np.isin(pairs, pairs[preferred]))
    places = (hits[field] for field in ("strand", "query_end", "query_start", "target_end", "target_start"))
    order = order[np.lexsort([key[order] for key in (*places, -hits["score"], ~preferred, pairs)])]
    drop_fragments(
        results.taking(order).hits, results.operations, circular.unit, preferred[order], flags := kept[order]
    )
    kept[order] = flags
    return kept
