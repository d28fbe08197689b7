"""The Smith-Waterman prefilter: scores in bytes, with a stretch of the text to a lane, as in SWIPE (Rognes 2011).

In: a PSSM, a text and a cutoff. Out: the places where that score can end.

It may overrate but must never underrate. It lets a gap run over a separator, lets scores stop at 255, and keeps one
state for gaps on both sides, so that a gap may change sides without opening anew. That takes seven operations a cell
and not eleven. The places are then computed exactly, in 32 bits.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import I8, I64, U8, Array, routine, step
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm
from seqtrawl_server.kernels.vector import (
    GATHERED,
    VECTOR_BYTES,
    Vector,
    add_saturated,
    aligned_empty,
    bits,
    gather_columns,
    is_set,
    load,
    lookup,
    maximum,
    prefetch,
    splat,
    store,
    subtract_saturated,
    trailing_zeros,
)

LANES = VECTOR_BYTES
# Several columns a pass hide the latency of the gap down each column.
COLUMNS = 4
_FLOOR = -128  # stands for a score of 0, where saturation keeps it
_CHEAP_EXTENSION = 2
_CACHE_LINE = 64
# A look-up takes three operations on narrower vectors, so there a pass makes it once a letter, not once a row.
_SHARES_LOOKUPS = VECTOR_BYTES < 64


class Lanes(NamedTuple):
    places: I64
    tile: U8
    state: I8  # by row, two vectors: the last column's cell, and its best with a gap
    shared: I8  # by letter of the query, its scores against each column of a pass


def new_lanes(length: int) -> Lanes:
    return Lanes(
        places=np.empty(LANES, np.int64),
        tile=aligned_empty(GATHERED * LANES, np.uint8),
        state=aligned_empty(2 * length * LANES, np.int8),
        shared=aligned_empty(CODES * COLUMNS * LANES, np.int8),
    )


@step
def _cell(diagonal: Vector, score: Vector, left: Vector, above: Vector, gap: Vector) -> tuple[Vector, Vector]:
    """`left` and `above` are the neighbours' best with one more letter of a gap. Returns the cell, and its own such."""
    paired, gapped = add_saturated(diagonal, score), maximum(left, above)
    return maximum(paired, gapped), subtract_saturated(maximum(gapped, subtract_saturated(paired, gap[0])), gap[1])


@step
def _letters_of(rows: Array) -> int:
    """A bit for each of the matrix's rows that the query has; none if it has rows of its own."""
    found = 0
    for row in rows:
        if row >= CODES * CODES:
            return 0
        found |= 1 << row // CODES
    return found


@step
def _looked_up(scores: Array, row: int, letters: Vector) -> Vector:
    first, second = lookup(scores, row, letters[0]), lookup(scores, row, letters[1])
    return first, second, lookup(scores, row, letters[2]), lookup(scores, row, letters[3])


@step
def _four(array: Array, at: int) -> Vector:
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES), load(array, at + 3 * LANES)


@step
def _share_lookups(scores: Array, wanted: int, letters: Vector, shared: Array) -> None:
    while wanted:
        letter, wanted = trailing_zeros(wanted), wanted & (wanted - 1)
        found = _looked_up(scores, letter * CODES, letters)
        for column in range(COLUMNS):
            store(shared, (letter * COLUMNS + column) * LANES, found[column])


@step
def _pass(scores: Array, rows: Array, letters: Vector, work: Lanes, gap: Vector, by_gaps: bool, shared: bool) -> Vector:
    """Advance by four columns. Returns their best cell, or `by_gaps` the best gap that leaves the last of them."""
    state = work.state
    top = diagonal0 = diagonal1 = diagonal2 = diagonal3 = gap0 = gap1 = gap2 = gap3 = splat(np.int8, _FLOOR)
    slot = 0
    for row in rows:
        left = load(state, slot)
        pairs = _four(work.shared, row * (COLUMNS * LANES // CODES)) if shared else _looked_up(scores, row, letters)
        cell0, gap0 = _cell(diagonal0, pairs[0], load(state, slot + LANES), gap0, gap)
        cell1, gap1 = _cell(diagonal1, pairs[1], gap0, gap1, gap)
        cell2, gap2 = _cell(diagonal2, pairs[2], gap1, gap2, gap)
        cell3, gap3 = _cell(diagonal3, pairs[3], gap2, gap3, gap)
        top = maximum(top, gap3 if by_gaps else maximum(maximum(cell0, cell1), maximum(cell2, cell3)))
        diagonal0, diagonal1, diagonal2, diagonal3 = left, cell0, cell1, cell2
        store(state, slot, cell3)
        store(state, slot + LANES, gap3)
        slot += 2 * LANES
    return top


@step
def _reaching(
    scores: Array, rows: Array, letters: Vector, work: Lanes, gap: Vector, least: int, fall: int, shared: bool
) -> int:
    """Make a pass, and give the lanes that may reach `least`. With a `fall`, the gap that leaves decides."""
    if fall:
        return bits(_pass(scores, rows, letters, work, gap, True, shared) >= least - fall)
    return bits(_pass(scores, rows, letters, work, gap, False, shared) >= least)


@routine
def mark_high_scores(
    text: Array,
    pssm: Pssm,
    rows: Array,
    costs: GapCosts,
    cutoff: int,
    low: int,
    high: int,
    reach: int,
    work: Lanes,
    found: Array,
    cancel: Array,
) -> int:
    """List, in no order, each multiple of 4 from `low` to `high` in whose four letters a score of `cutoff` can end.

    No such alignment covers more than `reach` letters of the text. `low` is a multiple of 16.
    """
    zero, gap = splat(np.int8, _FLOOR), (splat(np.int8, min(costs.open, 127)), splat(np.int8, min(costs.extend, 127)))
    # Where gaps are cheap, the one that leaves a pass tells nearly as much as all four cells.
    least, fall = min(_FLOOR + cutoff, 127), costs.open + COLUMNS * costs.extend
    fall *= costs.extend <= _CHEAP_EXTENSION and least - fall > _FLOOR
    wanted = _letters_of(rows) if _SHARES_LOOKUPS else 0
    stretch = (high - low + LANES * GATHERED - 1) // (LANES * GATHERED) * GATHERED
    for lane in range(LANES):
        work.places[lane] = low + lane * stretch
    for slot in range(0, 2 * rows.size * LANES, LANES):
        store(work.state, slot, zero)
    count = 0
    for offset in range(-min(reach, high) // GATHERED * GATHERED, stretch, GATHERED):
        if is_set(cancel) or count + GATHERED * LANES > found.size:
            return GAVE_UP
        gather_columns(text, work.places, 0, offset, work.tile, 0)
        if offset & (_CACHE_LINE - 1) == 0:
            for place in work.places:
                prefetch(text, place + offset + 2 * _CACHE_LINE)
        for column in range(0, GATHERED, COLUMNS):
            letters = _four(work.tile, column * LANES)
            if wanted:
                _share_lookups(pssm.scores, wanted, letters, work.shared)
                high_lanes = _reaching(pssm.scores, rows, letters, work, gap, least, fall, True)
            else:
                high_lanes = _reaching(pssm.scores, rows, letters, work, gap, least, fall, False)
            while high_lanes and offset >= 0:
                found[count] = work.places[trailing_zeros(high_lanes)] + offset + column
                count, high_lanes = count + (found[count] < high), high_lanes & (high_lanes - 1)
    return count
