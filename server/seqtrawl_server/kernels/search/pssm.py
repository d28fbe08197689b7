"""Queries as a position-specific scoring matrix, or PSSM (Gribskov et al. 1987).

Every search kernel takes one. For a plain query, each position points to its letter's row of the substitution matrix.
"""

from typing import NamedTuple

from seqtrawl_common.compiled import I8, I32, I64, U8, step

# The score of anything against a separator. Nothing past a separator is ever read, so it need only be low.
BARRIER = -128


class Pssm(NamedTuple):
    """Contexts (a query's strands or frames) laid out like a shard's text, each letter with its row of scores."""

    codes: U8
    starts: I64  # where each context starts, and where one more would
    rows: I32  # int32, by position: where its 32 scores start in `scores`
    scores: I8  # int8
    seeding: U8  # uint8, by position: whether a seed may start there; 2 for an exact one that is longer


class GapCosts(NamedTuple):
    """A gap of n letters costs open + n * extend."""

    open: int
    extend: int


@step
def score_of(pssm: Pssm, position: int, code: int) -> int:
    return pssm.scores[pssm.rows[position] + code]
