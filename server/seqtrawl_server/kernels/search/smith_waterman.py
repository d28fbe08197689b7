"""Exact local alignment (Smith and Waterman 1981), in 32 bits.

In: a PSSM and a window of the text. Out: the best score and its last pair, from which `xdrop` finds the path.
"""

from typing import Annotated

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import I32, I64, U8, Array, kernel, routine
from seqtrawl_server.kernels.search.gotoh import Rows, advance, bar_taken, dead, diagonal_at, first_column_with
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm
from seqtrawl_server.kernels.search.xdrop import Traceback, XDropTask, xdrop_score
from seqtrawl_server.kernels.vector import (
    bits,
    is_set,
    lanes,
    largest,
    load,
    maximum,
    splat,
    store,
)


@routine
def best_local_end(
    text: Array,
    pssm: Pssm,
    costs: GapCosts,
    query: tuple[int, int],
    target: tuple[int, int, int],
    avoid_taken: bool,
    rows: Rows,
    cancel: Array,
) -> tuple[int, int, int]:
    """The best score, and its last pair, the first in the query and then in the text.

    `query` is a start and an end; `target` is a start, the first letter that an alignment may end at, and an end.
    """
    width = lanes(rows.best)
    # The window is shifted so that the letters an alignment may end at start a vector.
    ending = (target[1] - target[0]) // width * width + width
    origin, columns = target[1] - ending + 1, ending + target[2] - target[1]
    zero, none = splat(rows.best, 0), dead(rows.best)
    for column in range(columns + width):
        inside = target[0] <= origin + column - 1 < target[2]
        rows.letters[np.uint64(column)] = text[origin + column - 1] if inside else SEPARATOR
    for column in range(0, columns, width):
        store(rows.best, column, zero)
        store(rows.inserting, column, none)
    best = best_query = best_column = 0
    for position in range(query[0], query[1]):
        if avoid_taken:
            bar_taken(rows, text, position, origin, 1, columns, True)
        scores, before, carry, top = pssm.rows[position], zero, none, zero
        for column in range(0, columns, width):
            above = load(rows.best, column)
            diagonal = diagonal_at(pssm.scores, scores, rows, column, above, before)
            values, inserting, carry, _ = advance(diagonal, above, load(rows.inserting, column), carry, zero, costs)
            store(rows.best, column, values)
            store(rows.inserting, column, inserting)
            before, top = above, maximum(top, values) if column >= ending else zero
        if avoid_taken:
            bar_taken(rows, text, position, origin, 1, columns, False)
        if bits(top > best):
            best, best_query = largest(top), position
            best_column = first_column_with(rows, best, ending)
        if is_set(cancel):
            break
    return best, best_query, origin + best_column - 1


@kernel
def best_of_pairs(
    text: U8,
    pssm: Pssm,
    costs: GapCosts,
    rows: Annotated[Rows, I32],
    traceback: Traceback,
    results: Annotated[I64, 2],
    cancel: U8,
) -> None:
    """Align each context with the same stretch of `text`. results[n] gets the score and the letters it covers."""
    for number in range(len(results)):
        start, end = pssm.starts[number], pssm.starts[number + 1] - 1
        score, query, target = best_local_end(text, pssm, costs, (start, end), (start, start, end), False, rows, cancel)
        _, in_query, in_target, _ = xdrop_score(
            text, pssm, costs, XDropTask(query, target, -1, score, 0, False), rows, traceback, cancel
        )
        results[number, 0], results[number, 1] = score, in_query + in_target
