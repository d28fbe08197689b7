"""Gapped extension from a pair of positions, until the score falls too far below its best.

Cells are pruned one by one against the best of the earlier rows, so the result does not depend on the vector width.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, routine, step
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
    first_column_with,
)
from seqtrawl_server.kernels.search.pssm import Costs, Profile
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
)

# An extension that outgrows this many rows, columns or cells, or its 16 bits, keeps most of its path and starts
# afresh from there.
MAX_STRIDE = 1 << 17
_MAX_CELLS = 1 << 26
_WIDEST = 32  # lanes; the cells are counted as if at this width, so that every width stops at the same row


class Reach(NamedTuple):
    """From the first letters `query` and `target` on, in `direction` (1 or -1)."""

    query: int
    target: int
    direction: int
    x_drop: int
    band: int  # the farthest from the first diagonal; 0 for no bound
    avoid_taken: bool


class Trail(NamedTuple):
    moves: Array
    row_origins: Array  # by row: where its moves would start, were they to start at column 0
    steps: Array  # the operations of one stride, from the far end


def new_trail() -> Trail:
    moves = np.empty(((_MAX_CELLS + 2 * MAX_STRIDE) // (VECTOR_BYTES // 4), 4), np.uint32)
    return Trail(moves, np.empty(MAX_STRIDE + 1, np.int64), np.empty(3 * MAX_STRIDE, np.uint8))


@step
def _open_columns(text: Array, reach: Reach, rows: Rows, first: int, limit: int) -> int:
    """Read a vector's worth of letters. Returns the first column that is out of bounds, as far as is known."""
    for column in range(max(first, 1), first + lanes(rows.best)):
        letter = text[reach.target + (column - 1) * reach.direction] if column < limit else SEPARATOR
        rows.letters[np.uint64(column)] = letter
        limit = min(limit, column) if letter == SEPARATOR else limit
    return limit


@routine
def sweep(
    text: Array, profile: Profile, costs: Costs, reach: Reach, rows: Rows, trail: Trail, cancel: Array
) -> tuple[int, int, int, bool]:
    """One stride. Returns the best score, its row and column, and whether the stride ended for want of room."""
    best = best_row = best_column = low = high = used = cells = row = 0
    limit, none, width = MAX_STRIDE, dead(rows.best), lanes(rows.best)
    highest = NARROW_LIMIT if VECTOR_BYTES // width == 2 else 1 << 29
    # Columns `low` to `high` hold the last row, and those before `opened` have their letters.
    rows.letters[0], opened = SEPARATOR, 0
    while high == 0 or (costs.open + high * costs.extend <= reach.x_drop and high < limit):
        limit, opened = _open_columns(text, reach, rows, high, limit), high + width
        first = splat(none, -costs.open - high * costs.extend) - lane_numbers(none) * costs.extend
        first = select(lane_numbers(none) < (high == 0) * 1, 0, first)
        store(rows.best, high, _pruned(first, high, -reach.x_drop, 0, reach.band, limit))
        store(rows.inserting, high, none)
        high += width
    while low < high and profile.codes[reach.query + row * reach.direction] != SEPARATOR:
        if row == MAX_STRIDE or cells > _MAX_CELLS or best > highest or is_set(cancel):
            return best, best_row, best_column, not is_set(cancel)
        position, row = reach.query + row * reach.direction, row + 1
        if reach.avoid_taken:
            bar_taken(rows, text, position, reach.target, reach.direction, min(opened, limit), True)
        scores, least, trail.row_origins[row] = profile.rows[position], best - reach.x_drop, used - low // width
        before = carry = top = none
        column, next_low, next_high = low, limit, 0
        while column < limit:
            if column == opened:
                limit, opened = _open_columns(text, reach, rows, column, limit), column + width
                if reach.avoid_taken:
                    bar_taken(rows, text, position, reach.target, reach.direction, min(opened, limit), True)
            above, inserting = (
                (load(rows.best, column), load(rows.inserting, column)) if column < high else (none, none)
            )
            diagonal = diagonal_at(profile.scores, scores, rows, column, above, before)
            values, inserting, carry, moves = advance(diagonal, above, inserting, carry, none, costs)
            for move in range(4):
                trail.moves[np.uint64(used), move] = moves[move]
            values = _pruned(values, column, least, row, reach.band, limit)
            store(rows.best, column, values)
            store(rows.inserting, column, inserting)
            alive, before, top = bits(values != none), above, maximum(top, values)
            column, used = column + width, used + 1
            if alive:
                next_low, next_high = min(next_low, column - width), column
            if column >= high and not (alive | bits(above != none)) >> (width - 1):
                break
        if reach.avoid_taken:
            bar_taken(rows, text, position, reach.target, reach.direction, min(opened, limit), False)
        low, high = next_low, next_high
        cells += ((high + _WIDEST - 1) // _WIDEST - low // _WIDEST + 2) * _WIDEST
        if bits(top > best):
            best, best_row = largest(top), row
            best_column = first_column_with(rows, best, low)
    return best, best_row, best_column, 2 * best_column > MAX_STRIDE == limit


@step
def _pruned(values: Vector, column: int, least: int, row: int, band: int, limit: int) -> Vector:
    values, numbers = select(values >= least, values, dead(values)), lane_numbers(values)
    if band or limit - column < lanes(values):
        first, end = (row - band, min(row + band + 1, limit)) if band else (0, limit)
        inside = (numbers >= max(min(first - column, 64), 0)) & (numbers < max(min(end - column, 64), 0))
        return select(inside, values, dead(values))
    return values


@routine
def trace(
    text: Array, profile: Profile, costs: Costs, reach: Reach, rows: Rows, trail: Trail, path: Array, cancel: Array
) -> tuple[int, int, int]:
    """Extend, and write the operations outwards into `path`. Returns their number, and the letters of each side."""
    count = in_query = in_target = 0
    while True:
        query, target = reach.query + in_query * reach.direction, reach.target + in_target * reach.direction
        stride = Reach(query, target, reach.direction, reach.x_drop, reach.band, reach.avoid_taken)
        _, row, column, unfinished = sweep(text, profile, costs, stride, rows, trail, cancel)
        steps = _walk_back(trail, lanes(rows.best), row, column)
        # The far quarter of an unfinished stride might have gone another way, had it seen further.
        kept = steps // 4 if unfinished else 0
        while 0 < kept < steps and trail.steps[kept] != ALIGNED:
            kept += 1
        for at in range(steps - 1, kept - 1, -1):
            kind = trail.steps[at]
            count = add_operation(path, 0, count, kind, 1)
            in_query, in_target = in_query + (kind != DELETED), in_target + (kind != INSERTED)
        if not unfinished or kept == steps:
            return count, in_query, in_target


@step
def _move(trail: Trail, width: int, row: int, column: int, which: int) -> bool:
    return trail.moves[np.uint64(trail.row_origins[row] + column // width), which] >> column % width & 1 == 1


@step
def _walk_back(trail: Trail, width: int, row: int, column: int) -> int:
    count = 0
    while row:
        if _move(trail, width, row, column, DELETION_WINS):
            while not _move(trail, width, row, column, DELETION_STARTS):
                trail.steps[count], count, column = DELETED, count + 1, column - 1
        if _move(trail, width, row, column, INSERTION_WINS):
            going_on = True
            while going_on:
                going_on = _move(trail, width, row, column, INSERTION_GOES_ON)
                trail.steps[count], count, row = INSERTED, count + 1, row - 1
        else:
            trail.steps[count], count, row, column = ALIGNED, count + 1, row - 1, column - 1
    for _ in range(column):
        trail.steps[count], count = DELETED, count + 1
    return count
