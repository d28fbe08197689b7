"""The exact hits of a motif among some possible starts.

A start is reported unless a neighbouring one has fewer edits, or as many and fewer gaps. Of its best matches the one
that `re` would try first is taken, with its gaps in the fewest runs. The matrix ends at a horizon, past which anything
is taken to match; if a chosen match gets that far, the horizon is moved out.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import Array, kernel, routine, step
from seqtrawl_indexer.shard import Shard, segment_at
from seqtrawl_server.kernels.hits import DELETED, EQUAL, INSERTED, UNEQUAL, HitBuffer, extend_cigar, has_room, new_hit
from seqtrawl_server.kernels.motif.automaton import ACCEPT, ACCEPT_AT_END, FINAL_STOP, Automaton
from seqtrawl_server.kernels.motif.gaps import OPERATION, STATE_SHIFT, Realigner, join_gaps, new_realigner
from seqtrawl_server.kernels.vector import is_set

DONE, NO_ROOM, TOO_LONG = range(3)
_MISMATCH, _GAP = 128, 129  # k is at most 100, so one number orders by edits, then gaps
_NEVER = 30_000
_CLUSTER = 512  # starts that share one matrix
_STOP = PROTEIN.code("*")


class Seeking(NamedTuple):
    k: int
    backwards: bool
    horizon: int  # letters past a start, at first
    turns: int  # if not 0, a match covers at most this part of its segment (one turn of a circle)
    least_edits: int
    low: int  # of the text: where a hit's leftmost letter must lie
    high: int
    terminator: int  # `$` holds before this code, as it does at a record's end


class Matrix(NamedTuple):
    letters: Array  # of the reading, from the matrix's first column to one past its last
    costs: Array  # int16, by column and state
    path: Array  # for each step its operation, and the state that it leads to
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
def _way(automaton: Automaton, window: _Window, work: Matrix, column: int, state: int) -> tuple[int, int, int]:
    """The best first move from a cell: its cost, its operation (-1 to accept), and the next state."""
    here, more = column * window.states, column < window.columns
    best, operation, following = _NEVER, -1, 0
    edges = automaton.edges[automaton.first_edges[state] : automaton.first_edges[state + 1]]
    for target in edges:
        if target == ACCEPT or (target == ACCEPT_AT_END and _at_end(window, work.letters[column])):
            if best > 0:
                best, operation = 0, -1
        elif target >= 0:
            if more:
                unequal = automaton.mismatches[np.uint64(target * CODES + work.letters[column])]
                cost = work.costs[np.uint64(here + window.states + target)] + unequal * _MISMATCH
                if cost < best:
                    best, operation, following = cost, UNEQUAL if unequal else EQUAL, target
            if work.costs[np.uint64(here + target)] + _GAP < best:
                best, operation, following = work.costs[np.uint64(here + target)] + _GAP, INSERTED, target
    if more and work.costs[np.uint64(here + window.states + state)] + _GAP < best:
        best, operation, following = work.costs[np.uint64(here + window.states + state)] + _GAP, DELETED, state
    return best, operation, following


@routine
def _fill(automaton: Automaton, window: _Window, work: Matrix) -> None:
    for column in range(window.columns, -1, -1):
        beyond = window.open_ended and column == window.columns
        cells = work.costs[column * window.states : (column + 1) * window.states]
        cells[:] = 0 if beyond else _NEVER
        for _ in range(0 if beyond else automaton.sweeps):
            for state in range(window.states):
                cells[state] = _way(automaton, window, work, column, state)[0]


@routine
def _walk(automaton: Automaton, window: _Window, work: Matrix, column: int, state: int) -> tuple[int, int]:
    """Fill work.path. Returns its length and the last column; a length of -1 if it gets to the horizon."""
    count = 0
    while not (window.open_ended and column == window.columns):
        _, operation, state = _way(automaton, window, work, column, state)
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
    automaton: Automaton,
    seeking: Seeking,
    lows: Array,
    highs: Array,
    work: Matrix,
    out: HitBuffer,
    cancel: Array,
) -> int:
    """Append the hits that start in these ranges of the reading; lows ascend. Returns DONE, NO_ROOM or TOO_LONG."""
    size, at, done = shard.text.size, 0, 0
    while at < lows.size:
        low, high = max(lows[at], done, shard.starts[0] - 1), min(highs[at], size - shard.starts[0])
        if low >= high:
            at += 1
            continue
        if shard.text[size - 1 - low if seeking.backwards else low] == SEPARATOR:
            done = low + 1
            continue
        segment = segment_at(shard.starts, size - 1 - low if seeking.backwards else low)
        origin, end = shard.starts[segment], shard.starts[segment + 1] - 1
        origin, end = (size - end, size - origin) if seeking.backwards else (origin, end)
        while (
            at + 1 < lows.size and lows[at + 1] <= high + seeking.horizon // 2 and highs[at] <= min(low + _CLUSTER, end)
        ):
            at, high = at + 1, max(high, highs[at + 1])
        # A limit of one turn is each start's own, so such starts cannot share a matrix.
        done = min(high, low + (1 if seeking.turns else _CLUSTER), end)
        status = _resolve_cluster(shard, automaton, seeking, segment, origin, end, low, done, work, out)
        if status != DONE or is_set(cancel):
            return status
    return DONE


@routine
def _settle(
    text: Array, automaton: Automaton, seeking: Seeking, origin: int, end: int, first: int, last: int, work: Matrix
) -> _Window:
    """Fill a matrix that is exact for the starts `first` to `last` that are within k. No columns: it would not fit."""
    states, horizon = automaton.first_edges.size - 1, seeking.horizon
    stop = min(end, first + (end - origin) // seeking.turns) if seeking.turns else end
    terminus = end
    while seeking.terminator == FINAL_STOP and text[terminus - 1] == _STOP:
        terminus -= 1
    while True:
        columns = min(last + horizon, stop) - first
        if (columns + 1) * states > work.costs.size:
            return _Window(first, 0, False, SEPARATOR, states)
        window, settled = _Window(first, columns, first + columns < stop, seeking.terminator, states), True
        for column in range(columns + 1):
            work.letters[column] = text[text.size - 1 - first - column if seeking.backwards else first + column]
        for position in range(max(terminus, first), min(end, first + columns + 1)):
            work.letters[position - first] = FINAL_STOP
        _fill(automaton, window, work)
        for start in range(first, last if window.open_ended else first):
            cost, state = _start_cost(window, work, origin, start)
            settled = settled and (
                cost // _MISMATCH > seeking.k or _walk(automaton, window, work, start - first, state)[0] >= 0
            )
        if settled:
            return window
        horizon *= 4


@step
def _resolve_cluster(
    shard: Shard,
    automaton: Automaton,
    seeking: Seeking,
    segment: int,
    origin: int,
    end: int,
    low: int,
    high: int,
    work: Matrix,
    out: HitBuffer,
) -> int:
    first, last, before, after = max(low - 1, origin), min(high + 1, end), _NEVER, _NEVER
    if seeking.turns:
        before = _lone_cost(shard.text, automaton, seeking, origin, end, low - 1, work)
        after = _lone_cost(shard.text, automaton, seeking, origin, end, high, work)
        first, last = low, high
    window = _settle(shard.text, automaton, seeking, origin, end, first, last, work)
    if not window.columns or min(before, after) < 0:
        return TOO_LONG
    for start in range(low, high):
        cost, state = _start_cost(window, work, origin, start)
        if not seeking.least_edits <= cost // _MISMATCH <= seeking.k:
            continue
        if (_start_cost(window, work, origin, start - 1)[0] if start > first else before) < cost:
            continue
        if (_start_cost(window, work, origin, start + 1)[0] if start + 1 < last else after) < cost:
            continue
        count, column = _walk(automaton, window, work, start - first, state)
        leftmost = shard.text.size - first - column if seeking.backwards else start
        if seeking.low <= leftmost < seeking.high:
            if not has_room(out, 1, min(count, 2 * seeking.k + 1)):
                return NO_ROOM
            join_gaps(automaton, work.letters[start - first : column], work.path, count, work.realigner)
            _write_hit(shard, segment, leftmost, work.path[:count], seeking.backwards, out)
    return DONE


@step
def _lone_cost(
    text: Array, automaton: Automaton, seeking: Seeking, origin: int, end: int, start: int, work: Matrix
) -> int:
    """-1 if its matrix would not fit."""
    if not origin <= start < end:
        return _NEVER
    window = _settle(text, automaton, seeking, origin, end, start, start + 1, work)
    return _start_cost(window, work, origin, start)[0] if window.columns else -1


@step
def _write_hit(shard: Shard, segment: int, leftmost: int, path: Array, backwards: bool, out: HitBuffer) -> None:
    hit, equal, unequal, inserted = new_hit(out, 0, 0), 0, 0, 0
    for at in range(path.size):
        kind = path[path.size - 1 - at if backwards else at] & OPERATION
        extend_cigar(out, hit, kind, 1)
        equal, unequal, inserted = equal + (kind == EQUAL), unequal + (kind == UNEQUAL), inserted + (kind == INSERTED)
    hit["matches"], hit["mismatches"], hit["strand"] = equal, unequal, -1 if backwards else 1
    hit["query_end"] = hit["query_length"] = equal + unequal + inserted
    hit["target"], hit["target_length"] = segment, shard.starts[segment + 1] - 1 - shard.starts[segment]
    hit["target_start"] = leftmost - shard.starts[segment]
    hit["target_end"] = hit["target_start"] + path.size - inserted
