"""Sum-of-pairs scores: of an alignment, and of the best way to join two."""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array, kernel, step
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED
from seqtrawl_server.kernels.letters import GAP


class Group(NamedTuple):
    """An alignment by column, from 1. Column 0 stands before it, and has a letter in every row."""

    counts: Array  # by column and code
    letters: Array
    opening: Array  # rows with a gap here and a letter in the column before


@kernel
def sum_of_pairs(rows: Array, others: Array, matrix: Array, gap_open: int, gap_extend: int) -> int:
    """Of each row with each of `others`, or if there are none with each later row. Columns of two gaps drop out."""
    total = 0
    for number in range(len(rows)):
        upper = rows[number]
        for lower in others if len(others) else rows[number + 1 :]:
            last = ALIGNED
            for column in range(upper.size):
                kind = (lower[column] == GAP) * INSERTED + (upper[column] == GAP) * DELETED
                if kind == ALIGNED:
                    total += matrix[upper[column], lower[column]]
                elif kind != INSERTED + DELETED:
                    total -= gap_extend + (kind != last) * gap_open
                last = last if kind == INSERTED + DELETED else kind
    return total


@step
def _best_of(aligned: float, inserted: float, deleted: float) -> tuple[float, int]:
    best = max(aligned, inserted, deleted)
    return best, ALIGNED if best == aligned else INSERTED if best == inserted else DELETED


@kernel
def join_groups(
    upper: Group, lower: Group, gap_open: int, gap_extend: int, rows: Array, moves: Array, path: Array
) -> int:
    """Fill `path` with the kind of each column, the last first, and return their number.

    lower.counts is by code and column, and already multiplied by the matrix. A gap counts as opened where the column
    before shows that for certain (Altschul 1989); between two single sequences that is exact.
    """
    height, width = upper.letters.size, lower.letters.size
    upper_rows, lower_rows, scores = upper.letters[0], lower.letters[0], rows[2, 0]
    rows[1] = -np.inf
    for row in range(height):
        here, above, letters = rows[row & 1], rows[~row & 1], upper.letters[row]
        scores[:] = 0
        for code in range(upper.counts.shape[1]):
            if upper.counts[row, code]:
                for column in range(width):
                    scores[column] += upper.counts[row, code] * lower.counts[code, column]
        for column in range(width):
            left, others = np.uint64(max(column - 1, 0)), lower.letters[column]
            in_upper, in_lower = gap_open * upper.opening[row] * others, gap_open * lower.opening[column] * letters
            crossing = gap_open * letters * others
            paired, from_pair = _best_of(
                above[0, left] - in_upper - in_lower, above[1, left] - in_upper, above[2, left] - in_lower
            )
            paired += scores[column] - gap_extend * (letters * (lower_rows - others) + others * (upper_rows - letters))
            inserted, from_insertion = _best_of(
                above[0, column] - crossing, above[1, column], above[2, column] - crossing
            )
            deleted, from_deletion = _best_of(here[0, left] - crossing, here[1, left] - crossing, here[2, left])
            here[0, column] = paired if column else -np.inf if row else 0
            here[1, column] = inserted - gap_extend * letters * lower_rows
            here[2, column] = deleted - gap_extend * others * upper_rows if column else -np.inf
            moves[row, column] = from_pair | from_insertion << 2 | from_deletion << 4
    row, column, count, last = height - 1, width - 1, 0, rows[height - 1 & 1]
    kind = _best_of(last[0, column], last[1, column], last[2, column])[1]
    while row or column:
        path[count], count = kind, count + 1
        kind, row, column = moves[row, column] >> 2 * kind & 3, row - (kind != DELETED), column - (kind != INSERTED)
    return count
