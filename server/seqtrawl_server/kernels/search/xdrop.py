"""Gapped X-drop extension (Altschul et al. 1997): it ends where every cell is X below the best score so far.

In: a pair of positions, a direction and X. Out: the best score (`xdrop_score`), or the path to it (`xdrop_align`).

Cells are pruned one by one against the best of the earlier rows, so the result does not depend on the vector width.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import I64, U8, U32, Array, routine, step
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED
from seqtrawl_server.kernels.search.cigar import add_operation
from seqtrawl_server.kernels.search.gotoh import (
    DELETION_STARTS,
    DELETION_WINS,
    INSERTION_GOES_ON,
    INSERTION_WINS,
    NARROW_LIMIT,
    Rows,
    advance,
    bar_taken,
    dead,
    diagonal_at,
)
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    Vector,
    bits,
    is_set,
    lane_numbers,
    lanes,
    largest,
    load,
    maximum,
    select,
    splat,
    store,
    trailing_zeros,
)

# An extension that outgrows this many rows, columns or cells, or its 16 bits, keeps most of its path and starts
# a new block there.
MAX_BLOCK = 1 << 17
_MAX_CELLS = 1 << 26
_WIDE_LIMIT = 1 << 29  # as NARROW_LIMIT, for 32 bits
_WIDEST = 32  # lanes; the cells are counted as if at this width, so that every width stops at the same row


class XDropTask(NamedTuple):
    """One side of an extension: from the first letters `query` and `target` on, in `direction` (1 or -1)."""

    query: int
    target: int
    direction: int
    x_drop: int
    band: int  # the farthest from the first diagonal; 0 for no bound
    avoid_taken: bool


class Traceback(NamedTuple):
    moves: Annotated[U32, 2]  # by vector of cells: gotoh's four masks, a bit to a lane
    row_origins: I64  # by row: where its moves would start, were they to start at column 0
    steps: U8  # the operations of one block, from the far end


def new_traceback() -> Traceback:
    moves = np.empty(((_MAX_CELLS + 2 * MAX_BLOCK) // (VECTOR_BYTES // 4), 4), np.uint32)
    return Traceback(moves, np.empty(MAX_BLOCK + 1, np.int64), np.empty(3 * MAX_BLOCK, np.uint8))


@step
def _open_columns(text: Array, task: XDropTask, rows: Rows, first: int, limit: int) -> int:
    """Read a vector's worth of letters. Returns the first column that is out of bounds, as far as is known."""
    for column in range(max(first, 1), first + lanes(rows.best)):
        letter = text[task.target + (column - 1) * task.direction] if column < limit else SEPARATOR
        rows.letters[np.uint64(column)] = letter
        limit = min(limit, column) if letter == SEPARATOR else limit
    return limit


@routine
def xdrop_score(
    text: Array, pssm: Pssm, costs: GapCosts, task: XDropTask, rows: Rows, traceback: Traceback, cancel: Array
) -> tuple[int, int, int, bool]:
    """The best score within one block, and the letters of each side up to it; and whether there was more."""
    return _fill(text, pssm, costs, task, rows, traceback, cancel, False)


@step
def _fill(
    text: Array,
    pssm: Pssm,
    costs: GapCosts,
    task: XDropTask,
    rows: Rows,
    traceback: Traceback,
    cancel: Array,
    traced: bool,
) -> tuple[int, int, int, bool]:
    """One block. Returns the best score, its row and column, and whether the block ended for want of room."""
    best = best_row = low = high = used = cells = row = 0
    limit, none, width = MAX_BLOCK, dead(rows.best), lanes(rows.best)
    highest = NARROW_LIMIT if VECTOR_BYTES // width == 2 else _WIDE_LIMIT
    # Of the best row, by lane: its highest cell, and the first vector that has it.
    best_top = best_where = splat(none, 0)
    # Columns `low` to `high` hold the last row, and those before `opened` have their letters.
    rows.letters[0], opened = SEPARATOR, 0
    while high == 0 or (costs.open + high * costs.extend <= task.x_drop and high < limit):
        limit, opened = _open_columns(text, task, rows, high, limit), high + width
        first = splat(none, -costs.open - high * costs.extend) - lane_numbers(none) * costs.extend
        first = select(lane_numbers(none) < (high == 0) * 1, 0, first)
        store(rows.best, high, _pruned(first, high, -task.x_drop, 0, task.band, limit))
        store(rows.inserting, high, none)
        high += width
    while low < high and pssm.codes[task.query + row * task.direction] != SEPARATOR:
        if row == MAX_BLOCK or cells > _MAX_CELLS or best > highest or is_set(cancel):
            return best, best_row, _first_column(best_top, best_where, best), not is_set(cancel)
        position, row = task.query + row * task.direction, row + 1
        if task.avoid_taken:
            bar_taken(rows, text, position, task.target, task.direction, min(opened, limit), True)
        scores, least, traceback.row_origins[row] = pssm.rows[position], best - task.x_drop, used - low // width
        before = carry = top = where = none
        column, next_low, next_high = low, limit, 0
        while column < limit:
            if column == opened:
                limit, opened = _open_columns(text, task, rows, column, limit), column + width
                if task.avoid_taken:
                    bar_taken(rows, text, position, task.target, task.direction, min(opened, limit), True)
            above, inserting = (
                (load(rows.best, column), load(rows.inserting, column)) if column < high else (none, none)
            )
            diagonal = diagonal_at(pssm.scores, scores, rows, column, above, before)
            values, inserting, carry, moves = advance(diagonal, above, inserting, carry, none, costs)
            for move in range(4 * traced):
                traceback.moves[np.uint64(used), move] = moves[move]
            values = _pruned(values, column, least, row, task.band, limit)
            store(rows.best, column, values)
            store(rows.inserting, column, inserting)
            where = select(values > top, np.uint64(column) // np.uint64(width), where)
            alive, before, top = bits(values != none), above, maximum(top, values)
            column, used = column + width, used + 1
            next_low, next_high = min(next_low, column - width if alive else limit), column if alive else next_high
            if column >= high and not (alive | bits(above != none)) >> (width - 1):
                break
        if task.avoid_taken:
            bar_taken(rows, text, position, task.target, task.direction, min(opened, limit), False)
        low, high = next_low, next_high
        cells += ((high + _WIDEST - 1) // _WIDEST - low // _WIDEST + 2) * _WIDEST
        # Without a branch, which would be mispredicted in about every other row.
        row_best = largest(top)
        better = splat(none, row_best > best) > 0
        best_top, best_where = select(better, top, best_top), select(better, where, best_where)
        best_row, best = row if row_best > best else best_row, max(best, row_best)
    best_column = _first_column(best_top, best_where, best)
    return best, best_row, best_column, 2 * best_column > MAX_BLOCK == limit


@step
def _first_column(top: Vector, where: Vector, score: int) -> int:
    first = -largest(select(top == score, splat(where, 0) - where, dead(top)))
    return first * lanes(top) + trailing_zeros(bits((top == score) & (where == first)))


@step
def _pruned(values: Vector, column: int, least: int, row: int, band: int, limit: int) -> Vector:
    values, numbers = select(values >= least, values, dead(values)), lane_numbers(values)
    if band or limit - column < lanes(values):
        first, end = (row - band, min(row + band + 1, limit)) if band else (0, limit)
        inside = (numbers >= max(min(first - column, 64), 0)) & (numbers < max(min(end - column, 64), 0))
        return select(inside, values, dead(values))
    return values


@routine
def xdrop_align(
    text: Array,
    pssm: Pssm,
    costs: GapCosts,
    task: XDropTask,
    rows: Rows,
    traceback: Traceback,
    path: Array,
    cancel: Array,
) -> tuple[int, int, int]:
    """Extend, and write the operations outwards into `path`. Returns their number, and the letters of each side."""
    count = in_query = in_target = 0
    while True:
        query, target = task.query + in_query * task.direction, task.target + in_target * task.direction
        block = XDropTask(query, target, task.direction, task.x_drop, task.band, task.avoid_taken)
        _, row, column, unfinished = _fill(text, pssm, costs, block, rows, traceback, cancel, True)
        steps = _trace_back(traceback, lanes(rows.best), row, column)
        # The far quarter of an unfinished block might have gone another way, had it seen further.
        kept = steps // 4 if unfinished else 0
        while 0 < kept < steps and traceback.steps[kept] != ALIGNED:
            kept += 1
        for at in range(steps - 1, kept - 1, -1):
            kind = traceback.steps[at]
            count = add_operation(path, 0, count, kind, 1)
            in_query, in_target = in_query + (kind != DELETED), in_target + (kind != INSERTED)
        if not unfinished or kept == steps:
            return count, in_query, in_target


@step
def _move(traceback: Traceback, width: int, row: int, column: int, which: int) -> bool:
    return traceback.moves[np.uint64(traceback.row_origins[row] + column // width), which] >> column % width & 1 == 1


@step
def _trace_back(traceback: Traceback, width: int, row: int, column: int) -> int:
    count = 0
    while row:
        if _move(traceback, width, row, column, DELETION_WINS):
            while not _move(traceback, width, row, column, DELETION_STARTS):
                traceback.steps[count], count, column = DELETED, count + 1, column - 1
        if _move(traceback, width, row, column, INSERTION_WINS):
            going_on = True
            while going_on:
                going_on = _move(traceback, width, row, column, INSERTION_GOES_ON)
                traceback.steps[count], count, row = INSERTED, count + 1, row - 1
        else:
            traceback.steps[count], count, row, column = ALIGNED, count + 1, row - 1, column - 1
    for _ in range(column):
        traceback.steps[count], count = DELETED, count + 1
    return count
