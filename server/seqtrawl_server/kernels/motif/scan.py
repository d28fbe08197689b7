"""A vector filter for a motif: Myers and Miller's recurrence (1989) in bytes, a stretch of the text to a lane.

In: an NFA, k, and a part of the text. Out: the places where a match may start.
It ignores anchors and separators, and takes whatever lies beyond a stretch to match, so it loses no start.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import I64, U8, kernel, step
from seqtrawl_indexer.packed import Text
from seqtrawl_server.kernels.motif.automaton import Nfa
from seqtrawl_server.kernels.vector import (
    GATHERED,
    VECTOR_BYTES,
    Vector,
    add_saturated,
    aligned_empty,
    bits,
    gather_columns,
    load,
    lookup,
    minimum,
    splat,
    store,
    trailing_zeros,
)

LANES = VECTOR_BYTES
STRETCH = 4096


class Columns(NamedTuple):
    places: I64
    tile: U8
    finishing: U8  # by state: the edits to finish from it
    entering: U8  # by state: the edits to finish by way of it


def new_columns(states: int) -> Columns:
    vectors = (aligned_empty(count * LANES, np.uint8) for count in (GATHERED, states, states))
    return Columns(np.empty(LANES, np.int64), *vectors)


@step
def _column(nfa: Nfa, letters: Vector, work: Columns) -> Vector:
    states, best = nfa.first_edges.size - 1, letters
    for state in range(states):
        at = state * LANES
        later = load(work.finishing, at)
        store(work.entering, at, add_saturated(later, lookup(nfa.mismatches, state * CODES, letters)))
        store(work.finishing, at, add_saturated(later, 1))
    for _ in range(nfa.sweeps):
        for state in range(states):
            at = state * LANES
            best = load(work.finishing, at)
            for target in nfa.edges[nfa.first_edges[state] : nfa.first_edges[state + 1]]:
                best = minimum(best, load(work.entering, target * LANES)) if target >= 0 else splat(best, 0)
            store(work.finishing, at, best)
            store(work.entering, at, minimum(load(work.entering, at), add_saturated(best, 1)))
    return best


@kernel
def scan_starts(text: Text, nfa: Nfa, k: int, backwards: bool, low: int, lead: int, work: Columns, found: I64) -> int:
    """List, in no order, the possible starts in LANES * STRETCH places of the reading from `low` on.

    Each lane first reads `lead` letters, a multiple of 16, to have fewer false ones.
    """
    for lane in range(LANES):
        work.places[lane] = text.size - GATHERED - low - lane * STRETCH if backwards else low + lane * STRETCH
    work.finishing[: (nfa.first_edges.size - 1) * LANES] = 0
    count = 0
    for offset in range(STRETCH + lead - 1, -1, -1):
        within = offset % GATHERED
        if within == GATHERED - 1:
            gather_columns(text, work.places, 0, within - offset if backwards else offset - within, work.tile, 0)
        edits = _column(nfa, load(work.tile, (GATHERED - 1 - within if backwards else within) * LANES), work)
        possible = bits(edits <= k) if offset < STRETCH else 0
        while possible:
            found[count] = low + trailing_zeros(possible) * STRETCH + offset
            count, possible = count + 1, possible & (possible - 1)
    return count
