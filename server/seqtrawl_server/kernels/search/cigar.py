"""Paths: arrays of CIGAR operations that start at a pair of positions.

In: a path, a PSSM and the text. Out: its score, or its locally best subpaths.
"""

from typing import NamedTuple

from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, KIND_BITS, KIND_MASK
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm, score_of


class Cursor(NamedTuple):
    """`done` letters into one operation of a path."""

    operation: int
    done: int
    query: int
    target: int


@step
def add_operation(path: Array, first: int, count: int, kind: int, length: int) -> int:
    """Append to the path that starts at `first`."""
    if length and count > first and path[count - 1] & KIND_MASK == kind:
        path[count - 1] += length << KIND_BITS
    elif length:
        path[count], count = length << KIND_BITS | kind, count + 1
    return count


@step
def reverse_path(path: Array, count: int) -> None:
    for at in range(count // 2):
        path[at], path[count - 1 - at] = path[count - 1 - at], path[at]


@routine
def path_score(text: Array, pssm: Pssm, costs: GapCosts, query: int, target: int, path: Array) -> int:
    score = 0
    for operation in path:
        kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
        if kind == ALIGNED:
            for at in range(length):
                score += score_of(pssm, query + at, text[target + at])
        else:
            score -= costs.open + length * costs.extend
        query, target = query + length * (kind != DELETED), target + length * (kind != INSERTED)
    return score


@routine
def next_subpath(text: Array, pssm: Pssm, costs: GapCosts, path: Array, after: Cursor) -> tuple[int, Cursor, Cursor]:
    """The score, start and end of the path's next stretch that no neighbouring part would improve. Score 0: none.

    An extension can cross a valley deeper than what it has scored so far. That makes two alignments, not one.
    """
    score = best = 0
    start = end = after
    query, target = after.query, after.target
    for number in range(after.operation, path.size):
        kind, length = path[number] & KIND_MASK, as_int(path[number] >> KIND_BITS)
        if kind != ALIGNED:
            score = max(score - costs.open - length * costs.extend, 0)
            query, target = query + length * (kind != DELETED), target + length * (kind != INSERTED)
            continue
        for done in range(after.done if number == after.operation else 0, length):
            if score == 0:
                if best:
                    return best, start, end
                start = Cursor(number, done, query, target)
            score = max(score + score_of(pssm, query, text[target]), 0)
            query, target = query + 1, target + 1
            if score > best:
                best, end = score, Cursor(number, done + 1, query, target)
    return best, start, end


@step
def copy_subpath(path: Array, start: Cursor, end: Cursor, subpath: Array) -> int:
    count = end.operation - start.operation + 1
    for at in range(count):
        subpath[at] = path[start.operation + at]
    subpath[count - 1] = end.done << KIND_BITS | ALIGNED
    subpath[0] -= start.done << KIND_BITS
    return count
