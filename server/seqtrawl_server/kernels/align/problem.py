"""What the pairwise kernels are asked."""

from typing import NamedTuple

from seqtrawl_common.compiled import Array

# The ends that may be left out at no cost.
QUERY_START, QUERY_END, TARGET_START, TARGET_END, LOCAL = 1, 2, 4, 8, 16
QUERY_ENDS, TARGET_SHIFT = QUERY_START | QUERY_END, 2  # the target's two bits are the query's, shifted
FREE_ENDS = {
    "global": 0,
    "local": LOCAL | QUERY_START | QUERY_END | TARGET_START | TARGET_END,
    "semiglobal": QUERY_START | QUERY_END | TARGET_START | TARGET_END,
    "infix": TARGET_START | TARGET_END,
    "overlap": QUERY_START | TARGET_END,
}
# Every real score is smaller than this in size, so a pair that scores it is never aligned.
FORBIDDEN = -(1 << 29)


class Problem(NamedTuple):
    query: Array
    target: Array
    matrix: Array  # int32, 32 by 32 and flat
    open: int
    extend: int
    low: int  # the band, in diagonals: a column less its row
    high: int
    taken: Array  # pairs (query position, target position) that may not be aligned, by query position
