"""The affine-gap recurrence (Gotoh 1982), one vector of a row at a time, in 16 or 32 bits.

In: the vectors above and to the upper left. Out: the cells, and their moves for a traceback.

A gap along the row depends on the cell to its left, so it is found by a running maximum across the lanes.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import I16, I32, I64, U8, Array, OneOf, step
from seqtrawl_server.kernels.search.pssm import GapCosts
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    Vector,
    aligned_empty,
    bits,
    lane_numbers,
    lanes,
    last_lane,
    load,
    lookup,
    maximum,
    running_maximum,
    shift_up,
    splat,
    trailing_zeros,
    widen,
)

# A vector's moves are four masks, in this order.
INSERTION_WINS, DELETION_WINS, INSERTION_GOES_ON, DELETION_STARTS = range(4)
# In 16 bits, live scores and the X-drop stay within this, clear of `dead` and of overflow.
NARROW_LIMIT = 15_000
Cells = Annotated[Array, OneOf(I16, I32)]


class Rows(NamedTuple):
    """One row of the matrix by column; column 0 is the empty prefix of the target."""

    letters: U8
    best: Cells
    inserting: Cells  # the best that ends in a letter of the query opposite a gap
    # Pairs that are taken by earlier alignments: a list for each position of the query.
    taken_heads: I32
    taken: Annotated[I64, 2]  # by node: the position in the text, and the next node


def new_rows(dtype: DTypeLike, columns: int, positions: int = 0, nodes: int = 0) -> Rows:
    size = columns + 2 * VECTOR_BYTES
    arrays = aligned_empty(size, np.uint8), aligned_empty(size, dtype), aligned_empty(size, dtype)
    return Rows(*arrays, np.empty(positions, np.int32), np.empty((nodes, 2), np.int64))


@step
def dead(like: Array) -> Vector:
    """The score of a cell that no path may use: half the lowest that the type holds."""
    return splat(like, -1 << (8 * VECTOR_BYTES // lanes(like) - 2))


@step
def diagonal_at(scores: Array, row: int, rows: Rows, column: int, above: Vector, before: Vector) -> Vector:
    """Each cell's upper left neighbour plus its own score. `before` is the vector left of `above`."""
    return shift_up(above, before, 1) + widen(lookup(scores, row, load(rows.letters, column)), above)


@step
def advance(
    diagonal: Vector, above: Vector, inserting: Vector, carry: Vector, floor: Vector, costs: GapCosts
) -> Vector:
    """Returns the cells, `inserting`, the next `carry`, and the moves."""
    ramp = lane_numbers(above) * costs.extend
    opened, continued = above - (costs.open + costs.extend), inserting - costs.extend
    inserting = maximum(opened, continued)
    straight = maximum(maximum(diagonal, floor), inserting)
    sources = straight + ramp
    peaks = running_maximum(sources)
    # A deletion of no letters would cost `open` and never win, so the cell itself may stay among the sources.
    reached = maximum(peaks, carry)
    deleting = reached - (ramp + costs.open)
    moves = bits(inserting > diagonal), bits(deleting > straight), bits(continued > opened), bits(sources == reached)
    carry = maximum(carry, last_lane(peaks)) - lanes(above) * costs.extend
    return maximum(straight, deleting), inserting, carry, moves


@step
def first_column_with(rows: Rows, score: int, column: int) -> int:
    while not bits(load(rows.best, column) == score):
        column += lanes(rows.best)
    return column + trailing_zeros(bits(load(rows.best, column) == score))


@step
def bar_taken(rows: Rows, text: Array, position: int, origin: int, direction: int, columns: int, barred: bool) -> None:
    """Make the pairs that are taken at this position of the query score as separators, or restore them."""
    node = rows.taken_heads[position]
    while node >= 0:
        column = (rows.taken[node, 0] - origin) * direction + 1
        if 0 < column < columns:
            rows.letters[column] = SEPARATOR if barred else text[rows.taken[node, 0]]
        node = rows.taken[node, 1]
