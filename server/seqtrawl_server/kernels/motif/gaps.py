"""Put the gaps of a motif's hit into the fewest runs, by aligning the states of its path anew (Gotoh 1982).

In: a path through the NFA, and the letters that it covers. Out: the same path, with its operations rewritten.

The hit keeps its ends, its edits and its gap letters. So it has a band of diagonals, which counts up from the one
that all its deletions together would reach.

This traceback is apart from that of `resolve`, where affine gaps would triple every cell for the sake of a few hits.
The pairwise ones cannot stand in: its rows are NFA states, and its ties go the other way.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import I16, I64, U8, Array, routine, step
from seqtrawl_server.kernels.hits import DELETED, EQUAL, INSERTED, KIND_BITS, KIND_MASK, UNEQUAL
from seqtrawl_server.kernels.motif.automaton import Nfa

# A step of a path is its state, shifted, and its operation.
STATE_SHIFT, OPERATION = KIND_BITS, KIND_MASK
# k is at most 100, so a cost has a byte each for edits, gap letters and runs.
_RUN, _GAP, _MISMATCH, _NEVER = 1, 1 << 16 | 1 << 8, 1 << 16, 1 << 40
_RUNS_MASK = 0xFF
_MAX_DIAGONALS = 128
_BEST, _DELETING = range(2)
# A cell's moves: how its best way to the end starts, and whether a gap that starts there has more letters.
_INSERTS, _DELETES, _INSERTION_GOES_ON, _DELETION_GOES_ON = 1, 2, 4, 8


class Realigner(NamedTuple):
    states: I16  # of the path, without its deletions
    moves: U8  # by column and diagonal; a motif has more states than a hit has diagonals
    costs: Annotated[I64, 3]  # by parity of the column, and diagonal


def new_realigner(cells: int) -> Realigner:
    return Realigner(np.empty(cells, np.int16), np.empty(cells, np.uint8), np.empty((2, _MAX_DIAGONALS, 2), np.int64))


@routine
def join_gaps(nfa: Nfa, letters: Array, path: Array, count: int, work: Realigner) -> None:
    """Rewrite the operations of path[:count], which covers `letters`, if fewer runs will do."""
    rows = runs = previous = 0
    for at in range(count):
        operation = path[at] & OPERATION
        work.states[rows], rows = path[at] >> STATE_SHIFT, rows + (operation != DELETED)
        runs, previous = runs + ((operation == INSERTED or operation == DELETED) and operation != previous), operation
    inserted, deleted = count - letters.size, count - rows
    if runs == min(inserted, 1) + min(deleted, 1):
        return
    width = inserted + deleted + 1
    if _fill(nfa, letters, rows, deleted, width, work) & _RUNS_MASK == runs:
        return
    row = column = move = 0
    for at in range(count):
        moves = work.moves[column * width + row - column + deleted]
        move = move or moves & (_INSERTS | _DELETES)
        if move == _INSERTS:
            path[at], row, move = INSERTED, row + 1, move if moves & _INSERTION_GOES_ON else 0
        elif move == _DELETES:
            path[at], column, move = DELETED, column + 1, move if moves & _DELETION_GOES_ON else 0
        else:
            path[at] = UNEQUAL if nfa.mismatches[work.states[row] * CODES + letters[column]] else EQUAL
            row, column = row + 1, column + 1


@step
def _fill(nfa: Nfa, letters: Array, rows: int, deleted: int, width: int, work: Realigner) -> int:
    """From the end backwards. Returns the least cost of the whole. On a tie a pair comes first."""
    for column in range(letters.size, -1, -1):
        here, after, inserting = work.costs[column & 1], work.costs[~column & 1], _NEVER
        for diagonal in range(width - 1, -1, -1):
            row, deleting, moves = column + diagonal - deleted, _NEVER, 0
            best = 0 if row == rows and column == letters.size else _NEVER
            if 0 <= row < rows and column < letters.size:
                unequal = nfa.mismatches[work.states[row] * CODES + letters[column]]
                best = after[diagonal, _BEST] + unequal * _MISMATCH
            if diagonal + 1 < width:
                moves |= _INSERTION_GOES_ON if inserting < here[diagonal + 1, _BEST] + _RUN else 0
                inserting = min(inserting, here[diagonal + 1, _BEST] + _RUN) + _GAP
            if diagonal > 0 and column < letters.size:
                moves |= _DELETION_GOES_ON if after[diagonal - 1, _DELETING] < after[diagonal - 1, _BEST] + _RUN else 0
                deleting = min(after[diagonal - 1, _DELETING], after[diagonal - 1, _BEST] + _RUN) + _GAP
            if min(inserting, deleting) < best:
                best, moves = min(inserting, deleting), moves | (_INSERTS if inserting <= deleting else _DELETES)
            here[diagonal, _BEST], here[diagonal, _DELETING] = best, deleting
            work.moves[column * width + diagonal] = moves
    return work.costs[0, deleted, _BEST]
