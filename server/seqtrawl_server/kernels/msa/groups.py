"""Profile-profile alignment by sum of pairs, with quasi-natural gap costs (Altschul 1989).

In: two alignments, as counts by column. Out: the columns of the best way to join them. Also an alignment's score.

The traceback is its own: the cost of a gap depends on the column before, so each of the three states keeps its source.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import F64, I32, U8, kernel, step
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED

# A cell's moves: for each kind of column that may end there, the kind before it.
_SOURCE_BITS, _SOURCE_MASK = 2, 3


class Profile(NamedTuple):
    """An alignment by column, from 1. Column 0 stands before it, and has a letter in every row."""

    counts: Annotated[F64, 2]  # by column and code
    letters: F64
    opening: F64  # rows with a gap here and a letter in the column before


class _Column(NamedTuple):
    letters: float
    gaps: float
    opening: float
    closing: float  # rows with a letter here and a gap in the column before


@kernel
def sum_of_pairs(
    rows: Annotated[U8, 2], others: Annotated[U8, 2], matrix: Annotated[I32, 2], gap_open: int, gap_extend: int
) -> int:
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


@step
def _column(profile: Profile, at: int) -> _Column:
    letters, opening = profile.letters[np.uint64(at)], profile.opening[np.uint64(at)]
    return _Column(letters, profile.letters[0] - letters, opening, letters + opening - profile.letters[max(at - 1, 0)])


@step
def _opened(one: _Column, gaps: float, lasting: float) -> tuple[float, float, float]:
    """Gaps that open opposite letters of `one`: after a column of both profiles, of its own alone, and of the other's.

    The other profile has `gaps` here, and `lasting` of them had a gap in its column before.
    """
    return one.letters * gaps - (one.letters - one.closing) * lasting, one.closing * gaps, one.letters * gaps


@kernel
def align_profiles(
    upper: Profile,
    lower: Profile,
    gap_open: int,
    gap_extend: int,
    rows: Annotated[F64, 3],
    moves: Annotated[U8, 2],
    path: U8,
) -> int:
    """Fill `path` with the kind of each column, the last first, and return their number.

    lower.counts is by code and column, and already multiplied by the matrix. A gap counts as opened unless the
    column before has it too (Altschul 1989); between two single sequences that is exact.
    """
    height, width = upper.letters.size, lower.letters.size
    upper_rows, lower_rows, scores = upper.letters[0], lower.letters[0], rows[2, 0]
    rows[1] = -np.inf
    for row in range(height):
        here, above, one = rows[row & 1], rows[~row & 1], _column(upper, row)
        scores[:] = 0
        for code in range(upper.counts.shape[1]):
            if upper.counts[row, code]:
                for column in range(width):
                    scores[column] += upper.counts[row, code] * lower.counts[code, column]
        for column in range(width):
            left, two = np.uint64(max(column - 1, 0)), _column(lower, column)
            letters, others = one.letters, two.letters
            down, up = _opened(one, two.gaps, two.gaps - two.opening), _opened(two, one.gaps, one.gaps - one.opening)
            paired, from_pair = _best_of(
                above[0, left] - gap_open * (down[0] + up[0]),
                above[1, left] - gap_open * (down[1] + up[2]),
                above[2, left] - gap_open * (down[2] + up[1]),
            )
            paired += scores[column] - gap_extend * (letters * two.gaps + others * one.gaps)
            down, up = _opened(one, lower_rows, two.gaps), _opened(two, upper_rows, one.gaps)
            inserted, from_insertion = _best_of(
                above[0, column] - gap_open * down[0],
                above[1, column] - gap_open * down[1],
                above[2, column] - gap_open * down[2],
            )
            deleted, from_deletion = _best_of(
                here[0, left] - gap_open * up[0], here[1, left] - gap_open * up[2], here[2, left] - gap_open * up[1]
            )
            here[0, column] = paired if column else -np.inf if row else 0
            here[1, column] = inserted - gap_extend * letters * lower_rows
            here[2, column] = deleted - gap_extend * others * upper_rows if column else -np.inf
            moves[row, column] = from_pair | from_insertion << _SOURCE_BITS | from_deletion << 2 * _SOURCE_BITS
    row, column, count, last = height - 1, width - 1, 0, rows[height - 1 & 1]
    kind = _best_of(last[0, column], last[1, column], last[2, column])[1]
    while row or column:
        path[count], count = kind, count + 1
        source = moves[row, column] >> _SOURCE_BITS * kind & _SOURCE_MASK
        kind, row, column = source, row - (kind != DELETED), column - (kind != INSERTED)
    return count
