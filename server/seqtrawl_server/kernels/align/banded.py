"""Banded global alignment with affine gaps (Gotoh 1982), in 32-bit lanes.

In: two sequences, their scoring, and a band of diagonals. Out: the last row and the score, and if asked the CIGAR.

The recurrence is that of `search/gotoh`. The traceback is its own: the band is fixed, so a cell's moves are found by
arithmetic, and it may start or end inside an insertion, as the halves of a linear-space alignment do.
"""

from typing import Annotated

import numpy as np

from seqtrawl_common.alphabets import CODES, SEPARATOR
from seqtrawl_common.compiled import I32, I64, U8, U32, Array, as_int, kernel, step
from seqtrawl_server.kernels.align.problem import Problem
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED
from seqtrawl_server.kernels.search.cigar import add_operation, reverse_path
from seqtrawl_server.kernels.search.gotoh import (
    DELETION_STARTS,
    DELETION_WINS,
    INSERTION_GOES_ON,
    INSERTION_WINS,
    advance,
    dead,
)
from seqtrawl_server.kernels.search.pssm import GapCosts
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    is_set,
    lane_numbers,
    load,
    lookup,
    select,
    shift_up,
    splat,
    store,
)

LANES = VECTOR_BYTES // 4
MOVES = np.dtype(f"u{LANES // 2}")  # a vector's four masks, side by side
LETTERS, BEST, INSERTING = range(3)  # the parts of `rows`, which are by column
# An insertion at this end of the box goes on outside it, where it has been opened.
JOINED_ABOVE, JOINED_BELOW = 1, 2
_DEAD = -1 << 30


def vectors_a_row(columns: int, low: int, high: int) -> int:
    return min(high - low, columns) // LANES + 2


@step
def _forbid_taken(problem: Problem, row: int, pair: int, letters: Array, forbidden: bool) -> int:
    while pair < len(problem.taken) and problem.taken[pair, 0] < row:
        position = problem.taken[pair, 1]
        letters[position + 1] = SEPARATOR if forbidden else problem.target[position]
        pair += 1
    return pair


@step
def _next_row(problem: Problem, row: int, rows: Array, moves: Array, at: int) -> None:
    letters, best, insertings = rows[LETTERS], rows[BEST], rows[INSERTING]
    low, high = max(row + problem.low, 0), min(row + problem.high, problem.target.size)
    first, none, scores = low // LANES * LANES, dead(best), problem.query[row - 1] * CODES
    before, carry = load(best, first - LANES) if first else none, none
    for column in range(first, high + 1, LANES):
        whole = above = load(best, column)
        inserting = load(insertings, column)
        diagonal = shift_up(above, before, 1) + lookup(problem.matrix, scores, load(letters, column))
        if column == first:
            outside = lane_numbers(best) < low - first
            diagonal, above = select(outside, none, diagonal), select(outside, none, above)
            inserting = select(outside, none, inserting)
        cells, inserting, carry, taken = advance(
            diagonal, above, inserting, carry, none, GapCosts(problem.open, problem.extend)
        )
        store(best, column, select(lane_numbers(best) > splat(best, high - column), none, cells))
        store(insertings, column, inserting)
        if moves.size:
            moves[np.uint64(at)] = taken[0] | taken[1] << LANES | taken[2] << 2 * LANES | taken[3] << 3 * LANES
        before, at = whole, at + 1


@step
def _has(problem: Problem, moves: Array, stride: int, row: int, column: int, move: int) -> bool:
    vector = (row - 1) * stride + column // LANES - max(row + problem.low, 0) // LANES
    return bool(as_int(moves[vector]) >> move * LANES + column % LANES & 1)


@step
def _trace_back(problem: Problem, moves: Array, stride: int, inserting: bool, path: Array) -> int:
    """A tie goes to a pair, which puts gaps leftmost."""
    row, column, count = problem.query.size, problem.target.size, 0
    while row and column:
        if not inserting:
            if _has(problem, moves, stride, row, column, DELETION_WINS):
                end = column
                while column and not _has(problem, moves, stride, row, column, DELETION_STARTS):
                    column -= 1
                count = add_operation(path, 0, count, DELETED, end - column)
            inserting = not column or _has(problem, moves, stride, row, column, INSERTION_WINS)
        count = add_operation(path, 0, count, INSERTED if inserting else ALIGNED, 1)
        if inserting:
            inserting = _has(problem, moves, stride, row, column, INSERTION_GOES_ON)
        else:
            column -= 1
        row -= 1
    count = add_operation(path, 0, count, INSERTED if row else DELETED, row + column)
    reverse_path(path, count)
    return count


@kernel
def align_band(
    query: U8,
    target: U8,
    matrix: I32,
    gap_open: int,
    gap_extend: int,
    low: int,
    high: int,
    taken: Annotated[I64, 2],
    joined: int,
    rows: Annotated[I32, 2],
    moves: Annotated[Array, MOVES],
    path: U32,
    cancel: U8,
) -> tuple[int, int]:
    """Leave the last row in `rows`. Returns the score and, if there is room for `moves`, the operations in `path`."""
    problem = Problem(query, target, matrix, gap_open, gap_extend, low, high, taken)
    for column in range(rows.shape[1]):
        rows[LETTERS, column] = target[column - 1] if 0 < column <= target.size else SEPARATOR
        rows[BEST, column] = -gap_open - column * gap_extend if column <= min(high, target.size) else _DEAD
        rows[INSERTING, column] = _DEAD
    rows[BEST, 0], rows[INSERTING, 0] = 0, 0 if joined & JOINED_ABOVE else _DEAD
    stride, pair = moves.size // max(query.size, 1), 0
    for row in range(1, query.size + 1):
        if is_set(cancel):
            return 0, 0
        _forbid_taken(problem, row, pair, rows[LETTERS], True)
        _next_row(problem, row, rows, moves, (row - 1) * stride)
        pair = _forbid_taken(problem, row, pair, rows[LETTERS], False)
    score = as_int(rows[BEST, target.size])
    going_on = rows[INSERTING, target.size] + gap_open if joined & JOINED_BELOW else _DEAD
    return max(score, going_on), _trace_back(problem, moves, stride, going_on > score, path) if path.size else 0
