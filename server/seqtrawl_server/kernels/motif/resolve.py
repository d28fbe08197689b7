"""Approximate matching of a regular expression, by dynamic programming over its NFA (Myers and Miller 1989).

In: an NFA, k, and ranges of possible starts. Out: the hits that start there, with CIGARs.

A start is reported unless a neighbouring one has fewer edits, or as many and fewer gaps. Of its best matches the one
that `re` would try first is taken, with its gaps in the fewest runs. The matrix ends at a horizon, past which anything
is taken to match; if a chosen match gets that far, the horizon is moved out.

Its traceback is its own, since it follows the NFA's edges in `re`'s order, where a pairwise one has three fixed moves.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import I16, I64, U8, U32, Array, kernel, routine, step
from seqtrawl_indexer.shard import Shard, record_at
from seqtrawl_server.kernels.hits import DELETED, EQUAL, INSERTED, UNEQUAL, HitBuffer, extend_cigar, has_room, new_hit
from seqtrawl_server.kernels.motif.automaton import ACCEPT, ACCEPT_AT_END, FINAL_STOP, Nfa
from seqtrawl_server.kernels.motif.gaps import OPERATION, STATE_SHIFT, Realigner, join_gaps, new_realigner
from seqtrawl_server.kernels.vector import is_set

DONE, NO_ROOM, TOO_LONG = range(3)
_MISMATCH, _GAP = 128, 129  # k is at most 100, so one number orders by edits, then gaps
_NEVER = 30_000
_CLUSTER = 512  # starts that share one matrix
_STOP = PROTEIN.code("*")


class MotifTask(NamedTuple):
    k: int
    backwards: bool
    horizon: int  # letters past a start, at first
    turns: int  # if not 0, a match covers at most this part of its record (one turn of a circle)
    least_edits: int
    low: int  # of the text: where a hit's leftmost letter must lie
    high: int
    terminator: int  # `$` holds before this code, as it does at a record's end


class Matrix(NamedTuple):
    letters: U8  # of the reading, from the matrix's first column to one past its last
    costs: I16  # int16, by column and state
    path: U32  # for each step its operation, and the state that it leads to
    realigner: Realigner


def new_matrix(cells: int) -> Matrix:
    return Matrix(
        np.empty(cells, np.uint8), np.empty(cells, np.int16), np.empty(cells, np.uint32), new_realigner(cells)
    )


class _Window(NamedTuple):
    first: int  # in the reading
    columns: int
    open_ended: bool
    terminator: int
    states: int


@step
def _at_end(window: _Window, letter: int) -> bool:
    return letter == SEPARATOR or letter == window.terminator


@step
def _best_move(nfa: Nfa, window: _Window, work: Matrix, column: int, state: int) -> tuple[int, int, int]:
    """The best first move from a cell: its cost, its operation (-1 to accept), and the next state."""
    here, more = column * window.states, column < window.columns
    best, operation, following = _NEVER, -1, 0
    edges = nfa.edges[nfa.first_edges[state] : nfa.first_edges[state + 1]]
    for target in edges:
        if target == ACCEPT or (target == ACCEPT_AT_END and _at_end(window, work.letters[column])):
            if best > 0:
                best, operation = 0, -1
        elif target >= 0:
            if more:
                unequal = nfa.mismatches[np.uint64(target * CODES + work.letters[column])]
                cost = work.costs[np.uint64(here + window.states + target)] + unequal * _MISMATCH
                if cost < best:
                    best, operation, following = cost, UNEQUAL if unequal else EQUAL, target
            if work.costs[np.uint64(here + target)] + _GAP < best:
                best, operation, following = work.costs[np.uint64(here + target)] + _GAP, INSERTED, target
    if more and work.costs[np.uint64(here + window.states + state)] + _GAP < best:
        best, operation, following = work.costs[np.uint64(here + window.states + state)] + _GAP, DELETED, state
    return best, operation, following


@routine
def _fill(nfa: Nfa, window: _Window, work: Matrix) -> None:
    for column in range(window.columns, -1, -1):
        beyond = window.open_ended and column == window.columns
        cells = work.costs[column * window.states : (column + 1) * window.states]
        cells[:] = 0 if beyond else _NEVER
        for _ in range(0 if beyond else nfa.sweeps):
            for state in range(window.states):
                cells[state] = _best_move(nfa, window, work, column, state)[0]


@routine
def _trace_back(nfa: Nfa, window: _Window, work: Matrix, column: int, state: int) -> tuple[int, int]:
    """Fill work.path. Returns its length and the last column; a length of -1 if it gets to the horizon."""
    count = 0
    while not (window.open_ended and column == window.columns):
        _, operation, state = _best_move(nfa, window, work, column, state)
        if operation < 0:
            return count, column
        work.path[count] = state << STATE_SHIFT | operation
        count, column = count + 1, column + (operation != INSERTED)
    return -1, column


@step
def _start_cost(window: _Window, work: Matrix, origin: int, start: int) -> tuple[int, int]:
    state = window.states - (1 if start == origin else 2)
    return work.costs[(start - window.first) * window.states + state], state


@kernel
def resolve_starts(
    shard: Shard,
    nfa: Nfa,
    task: MotifTask,
    lows: I64,
    highs: I64,
    work: Matrix,
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Append the hits that start in these ranges of the reading; lows ascend. Returns DONE, NO_ROOM or TOO_LONG."""
    size, at, done = shard.text.size, 0, 0
    while at < lows.size:
        low, high = max(lows[at], done, shard.starts[0] - 1), min(highs[at], size - shard.starts[0])
        if low >= high:
            at += 1
            continue
        if shard.text[size - 1 - low if task.backwards else low] == SEPARATOR:
            done = low + 1
            continue
        record = record_at(shard.starts, size - 1 - low if task.backwards else low)
        origin, end = shard.starts[record], shard.starts[record + 1] - 1
        origin, end = (size - end, size - origin) if task.backwards else (origin, end)
        while at + 1 < lows.size and lows[at + 1] <= high + task.horizon // 2 and highs[at] <= min(low + _CLUSTER, end):
            at, high = at + 1, max(high, highs[at + 1])
        # A limit of one turn is each start's own, so such starts cannot share a matrix.
        done = min(high, low + (1 if task.turns else _CLUSTER), end)
        status = _resolve_cluster(shard, nfa, task, record, origin, end, low, done, work, out)
        if status != DONE or is_set(cancel):
            return status
    return DONE


@routine
def _fill_to_horizon(
    text: Array, nfa: Nfa, task: MotifTask, origin: int, end: int, first: int, last: int, work: Matrix
) -> _Window:
    """Fill a matrix that is exact for the starts `first` to `last` that are within k. No columns: it would not fit."""
    states, horizon = nfa.first_edges.size - 1, task.horizon
    stop = min(end, first + (end - origin) // task.turns) if task.turns else end
    terminus = end
    while task.terminator == FINAL_STOP and text[terminus - 1] == _STOP:
        terminus -= 1
    while True:
        columns = min(last + horizon, stop) - first
        if (columns + 1) * states > work.costs.size:
            return _Window(first, 0, False, SEPARATOR, states)
        window, settled = _Window(first, columns, first + columns < stop, task.terminator, states), True
        for column in range(columns + 1):
            work.letters[column] = text[text.size - 1 - first - column if task.backwards else first + column]
        for position in range(max(terminus, first), min(end, first + columns + 1)):
            work.letters[position - first] = FINAL_STOP
        _fill(nfa, window, work)
        for start in range(first, last if window.open_ended else first):
            cost, state = _start_cost(window, work, origin, start)
            settled = settled and (
                cost // _MISMATCH > task.k or _trace_back(nfa, window, work, start - first, state)[0] >= 0
            )
        if settled:
            return window
        horizon *= 4


@step
def _resolve_cluster(
    shard: Shard,
    nfa: Nfa,
    task: MotifTask,
    record: int,
    origin: int,
    end: int,
    low: int,
    high: int,
    work: Matrix,
    out: HitBuffer,
) -> int:
    first, last, before, after = max(low - 1, origin), min(high + 1, end), _NEVER, _NEVER
    if task.turns:
        before = _lone_cost(shard.text, nfa, task, origin, end, low - 1, work)
        after = _lone_cost(shard.text, nfa, task, origin, end, high, work)
        first, last = low, high
    window = _fill_to_horizon(shard.text, nfa, task, origin, end, first, last, work)
    if not window.columns or min(before, after) < 0:
        return TOO_LONG
    for start in range(low, high):
        cost, state = _start_cost(window, work, origin, start)
        if not task.least_edits <= cost // _MISMATCH <= task.k:
            continue
        if (_start_cost(window, work, origin, start - 1)[0] if start > first else before) < cost:
            continue
        if (_start_cost(window, work, origin, start + 1)[0] if start + 1 < last else after) < cost:
            continue
        count, column = _trace_back(nfa, window, work, start - first, state)
        leftmost = shard.text.size - first - column if task.backwards else start
        if task.low <= leftmost < task.high:
            if not has_room(out, 1, min(count, 2 * task.k + 1)):
                return NO_ROOM
            join_gaps(nfa, work.letters[start - first : column], work.path, count, work.realigner)
            _write_hit(shard, record, leftmost, work.path[:count], task.backwards, out)
    return DONE


@step
def _lone_cost(text: Array, nfa: Nfa, task: MotifTask, origin: int, end: int, start: int, work: Matrix) -> int:
    """-1 if its matrix would not fit."""
    if not origin <= start < end:
        return _NEVER
    window = _fill_to_horizon(text, nfa, task, origin, end, start, start + 1, work)
    return _start_cost(window, work, origin, start)[0] if window.columns else -1


@step
def _write_hit(shard: Shard, record: int, leftmost: int, path: Array, backwards: bool, out: HitBuffer) -> None:
    hit, equal, unequal, inserted = new_hit(out, 0, 0), 0, 0, 0
    for at in range(path.size):
        kind = path[path.size - 1 - at if backwards else at] & OPERATION
        extend_cigar(out, hit, kind, 1)
        equal, unequal, inserted = equal + (kind == EQUAL), unequal + (kind == UNEQUAL), inserted + (kind == INSERTED)
    hit["matches"], hit["mismatches"], hit["strand"] = equal, unequal, -1 if backwards else 1
    hit["query_end"] = hit["query_length"] = equal + unequal + inserted
    hit["target"], hit["target_length"] = record, shard.starts[record + 1] - 1 - shard.starts[record]
    hit["target_start"] = leftmost - shard.starts[record]
    hit["target_end"] = hit["target_start"] + path.size - inserted
