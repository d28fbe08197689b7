"""Whole matrices for any cost of a gap by its length (Needleman and Wunsch 1970; Waterman, Smith and Beyer 1976).

In: two sequences, a matrix, and the cost of each length of gap. Out: three scores for every cell.

A gap is a whole run, so it follows a pair or a gap in the other sequence. Where the cost is concave, an older start
that has drawn level with a newer one stays ahead, and a short stack of starts is enough (Miller and Myers 1988).
"""

from typing import Annotated

import numpy as np

from seqtrawl_common.compiled import F64, I32, U8, Array, kernel, step
from seqtrawl_server.kernels.align.problem import LOCAL, QUERY_START, TARGET_START
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED
from seqtrawl_server.kernels.vector import is_set


@step
def _gap(pairs: Array, crossing: Array, costs: Array, start: int, end: int) -> float:
    """Along one row or column: the score at `end` of a gap that starts after `start`."""
    return max(pairs[start], crossing[start]) - costs[end - start]


@step
def _best_gap(pairs: Array, crossing: Array, costs: Array, end: int) -> float:
    best = -np.inf
    for start in range(end):
        best = max(best, _gap(pairs, crossing, costs, start, end))
    return best


@step
def _best_concave_gap(pairs: Array, crossing: Array, costs: Array, end: int, stack: Array) -> float:
    """Call for each `end` in turn. stack[0, 0] is the height; an entry is a start, and the last end that it wins."""
    height, new = stack[0, 0], end - 1
    while height and stack[height, 1] < end:
        height -= 1
    if not height or _gap(pairs, crossing, costs, new, end) > _gap(pairs, crossing, costs, stack[height, 0], end):
        wins = end
        while height and _gap(pairs, crossing, costs, new, stack[height, 1]) >= _gap(
            pairs, crossing, costs, stack[height, 0], stack[height, 1]
        ):
            wins, height = stack[height, 1], height - 1
        loses = stack[height, 1] if height else pairs.size
        while height and loses - wins > 1:
            middle = (wins + loses) // 2
            if _gap(pairs, crossing, costs, new, middle) > _gap(pairs, crossing, costs, stack[height, 0], middle):
                wins = middle
            else:
                loses = middle
        height += 1
        stack[height, 0], stack[height, 1] = new, loses - 1
    stack[0, 0] = height
    return _gap(pairs, crossing, costs, stack[height, 0], end)


@kernel
def fill_matrices(
    query: U8,
    target: U8,
    matrix: Annotated[F64, 2],
    costs: F64,
    concave: bool,
    free: int,
    cells: Annotated[F64, 3],
    stacks: Annotated[I32, 3],
    cancel: U8,
) -> None:
    """cells[kind, row, column] is the best score of a path that ends there with that kind of operation.

    A start counts as a pair. `stacks` is zero, with one for each column and a last one for the row in hand.
    """
    for row in range(query.size + 1):
        if is_set(cancel):
            return
        stacks[-1, 0, 0] = 0
        for column in range(target.size + 1):
            free_left, free_top = not column and free & QUERY_START != 0, not row and free & TARGET_START != 0
            paired = 0.0 if (free_left or free_top or not row + column) and not free & LOCAL else -np.inf
            if row and column:
                before = cells[:, row - 1, column - 1]
                paired = max(before[0], before[1], before[2], 0.0 if free & LOCAL else -np.inf)
                paired += matrix[query[row - 1], target[column - 1]]
            inserted = deleted = -np.inf
            if row and not free_left:
                pairs, crossing = cells[ALIGNED, :, column], cells[DELETED, :, column]
                if concave:
                    inserted = _best_concave_gap(pairs, crossing, costs, row, stacks[column])
                else:
                    inserted = _best_gap(pairs, crossing, costs, row)
            if column and not free_top:
                if concave:
                    deleted = _best_concave_gap(cells[ALIGNED, row], cells[INSERTED, row], costs, column, stacks[-1])
                else:
                    deleted = _best_gap(cells[ALIGNED, row], cells[INSERTED, row], costs, column)
            cells[ALIGNED, row, column], cells[INSERTED, row, column] = paired, inserted
            cells[DELETED, row, column] = deleted
