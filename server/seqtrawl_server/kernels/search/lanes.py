"""Smith-Waterman scores of one query against a whole text, in bytes, a stretch of the text to a lane.

This pass only says where a high score can end. It lets a gap run over a separator and lets scores stop at 255, and
neither hides such an end; those places are then computed exactly, in 32 bits.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.search.profile import Costs, Profile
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
    trailing_zeros,
)

LANES = VECTOR_BYTES
# Several columns a pass hide the latency of the gap down each column.
COLUMNS = 4
_MAX_GAP_COST = 60  # a higher one is lowered, which again hides nothing


class Lanes(NamedTuple):
    places: Array
    tile: Array
    state: Array  # by row, two vectors: the last column's cell, and the best that ends in a gap along the row


def new_lanes(length: int) -> Lanes:
    return Lanes(
        np.empty(LANES, np.int64), aligned_empty(GATHERED * LANES, np.uint8), aligned_empty(2 * length * LANES, np.int8)
    )


@step
def _cell(
    diagonal: Vector, score: Vector, along: Vector, down: Vector, zero: Vector, gap: Vector
) -> tuple[Vector, ...]:
    """`zero` is so far above the lowest byte that no gap cost can wrap round."""
    cell = maximum(maximum(maximum(add_saturated(diagonal, score), zero), down), along)
    opened = cell - gap[0]
    return cell, maximum(along - gap[1], opened), maximum(down - gap[1], opened)


@step
def _pass(scores: Array, rows: Array, tile: Array, at: int, state: Array, zero: Vector, gap: Vector) -> Vector:
    """Advance by four columns, and return their best."""
    letters = load(tile, at), load(tile, at + LANES), load(tile, at + 2 * LANES), load(tile, at + 3 * LANES)
    top = diagonal0 = diagonal1 = diagonal2 = diagonal3 = down0 = down1 = down2 = down3 = zero
    slot = 0
    for row in rows:
        left, along = load(state, slot), load(state, slot + LANES)
        cell0, along, down0 = _cell(diagonal0, lookup(scores, row, letters[0]), along, down0, zero, gap)
        cell1, along, down1 = _cell(diagonal1, lookup(scores, row, letters[1]), along, down1, zero, gap)
        cell2, along, down2 = _cell(diagonal2, lookup(scores, row, letters[2]), along, down2, zero, gap)
        cell3, along, down3 = _cell(diagonal3, lookup(scores, row, letters[3]), along, down3, zero, gap)
        top = maximum(top, maximum(maximum(cell0, cell1), maximum(cell2, cell3)))
        diagonal0, diagonal1, diagonal2, diagonal3 = left, cell0, cell1, cell2
        store(state, slot, cell3)
        store(state, slot + LANES, along)
        slot += 2 * LANES
    return top


@routine
def find_high_ends(
    text: Array,
    profile: Profile,
    rows: Array,
    costs: Costs,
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
    extend = min(costs.extend, _MAX_GAP_COST // 2)
    first = min(costs.open + costs.extend, _MAX_GAP_COST)
    floor = -128 + first + extend
    zero, gap = splat(np.int8, floor), (splat(np.int8, first), splat(np.int8, extend))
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
        if offset & 63 == 0:
            for place in work.places:
                prefetch(text, place + offset + 128)
        for column in range(0, GATHERED, COLUMNS):
            top = _pass(profile.scores, rows, work.tile, column * LANES, work.state, zero, gap)
            high_lanes = bits(top >= min(floor + cutoff, 127)) if offset >= 0 else 0
            while high_lanes:
                found[count] = work.places[trailing_zeros(high_lanes)] + offset + column
                count, high_lanes = count + (found[count] < high), high_lanes & (high_lanes - 1)
    return count
