"""The affine-gap recurrence (Gotoh 1982), one vector of a row at a time.

A gap along the row depends on the cell to its left, so it is found by a running maximum across the lanes.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, step
from seqtrawl_server.kernels.search.profile import Costs
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    Vector,
    aligned_empty,
    bits,
    lane_numbers,
    last_lane,
    load,
    lookup,
    maximum,
    shift_up,
    splat,
    widen,
)

LANES = VECTOR_BYTES // 4
DEAD = -(1 << 29)
# A vector's moves are one int64, with a bit a lane from each of these on.
INSERTION_WINS, DELETION_WINS, INSERTION_GOES_ON, DELETION_STARTS = 0, 16, 32, 48


class Rows(NamedTuple):
    """One row of the matrix by column; column 0 is the empty prefix of the target."""

    letters: Array
    best: Array
    inserting: Array  # the best that ends in a letter of the query opposite a gap
    # Pairs that are taken by earlier alignments: a list for each position of the query.
    taken_heads: Array
    taken: Array  # by node: the position in the text, and the next node


def new_rows(columns: int, positions: int, nodes: int) -> Rows:
    size = columns + 2 * VECTOR_BYTES
    arrays = aligned_empty(size, np.uint8), aligned_empty(size, np.int32), aligned_empty(size, np.int32)
    return Rows(*arrays, np.empty(positions, np.int32), np.empty((nodes, 2), np.int64))


@step
def scores_at(scores: Array, row: int, letters: Array, column: int) -> Vector:
    return widen(lookup(scores, row, load(letters, column)), np.int32)


@step
def advance(
    diagonal: Vector, above: Vector, inserting: Vector, carry: Vector, floor: int, costs: Costs
) -> tuple[Vector, Vector, Vector, int]:
    """`diagonal` has this row's scores added already. Returns the cells, `inserting`, the next `carry`, and the moves."""
    ramp, dead = lane_numbers(above) * costs.extend, splat(above, DEAD)
    opened, continued = above - (costs.open + costs.extend), inserting - costs.extend
    inserting = maximum(opened, continued)
    straight = maximum(maximum(diagonal, floor), inserting)
    sources = peaks = straight + ramp
    peaks = maximum(peaks, shift_up(peaks, dead, 1))
    peaks = maximum(peaks, shift_up(peaks, dead, 2))
    if LANES > 4:
        peaks = maximum(peaks, shift_up(peaks, dead, 4))
    if LANES > 8:
        peaks = maximum(peaks, shift_up(peaks, dead, 8))
    # A deletion of no letters would cost `open` and never win, so the cell itself may stay among the sources.
    reached = maximum(peaks, carry)
    deleting = reached - ramp - costs.open
    moves = bits(inserting > diagonal) << INSERTION_WINS | bits(deleting > straight) << DELETION_WINS
    moves |= bits(continued > opened) << INSERTION_GOES_ON | bits(sources == reached) << DELETION_STARTS
    return maximum(straight, deleting), inserting, maximum(carry, last_lane(peaks)) - LANES * costs.extend, moves


@step
def bar_taken(rows: Rows, text: Array, position: int, origin: int, direction: int, columns: int, barred: bool) -> None:
    """Make the pairs that are taken at this position of the query score as separators, or restore them."""
    node = rows.taken_heads[position]
    while node >= 0:
        column = (rows.taken[node, 0] - origin) * direction + 1
        if 0 < column < columns:
            rows.letters[column] = SEPARATOR if barred else text[rows.taken[node, 0]]
        node = rows.taken[node, 1]
