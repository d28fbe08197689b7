"""Bit-parallel edit distance (Myers 1999) and longest common subsequence (Crochemore and others 2001), banded.

In: two sequences, the ends that are free, and a band. Out: the distance, or the last row; no path.

A strip of the query has 32 rows in each lane. Each lane is one column behind the lane above it, so a carry crosses a
lane a step, and all lanes work at once. Peq, Pv, Ph and Mh are as in `match/myers`.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import I8, U8, U32, Array, as_int, kernel, routine, step
from seqtrawl_server.kernels.align.problem import QUERY_START, TARGET_END, TARGET_START
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.match.myers import BLOCK, LANES, TOP_BIT, next_column
from seqtrawl_server.kernels.vector import (
    Vector,
    bits,
    count_ones,
    is_set,
    lane_numbers,
    load,
    load_widened,
    lookup,
    select,
    shift_up,
    splat,
    store,
)

STRIP = BLOCK * LANES
_CODE_BITS = 5
_WITH_BIT = np.array([sum(1 << code for code in range(CODES) if code >> bit & 1) for bit in range(_CODE_BITS)])
_ONES = 0xFFFFFFFF


class Comparison(NamedTuple):
    query: Array
    target: Array
    match_sets: Array  # uint32, by code of the query: a bit for each code of the target that it matches
    indels_only: bool  # then the distance is both lengths less twice the longest common subsequence
    free: int


class Scratch(NamedTuple):
    backwards: U8  # uint8: the target reversed, with a vector's room on either side
    changes: I8  # int8, by column: how the distance differs from that of the column before
    planes: U32  # uint32


def new_scratch(length: int) -> Scratch:
    planes = np.empty(STRIP + (2 * _CODE_BITS + 1) * LANES, np.uint32)
    return Scratch(np.zeros(length + 2 * LANES, np.uint8), np.zeros(length + LANES, np.int8), planes)


@step
def _fill_peq(task: Comparison, first: int, planes: Array) -> None:
    """For each bit of a code, the rows that match with it clear and with it set; then the rows that start rising.

    Rows before the query's first hand the top row down unchanged.
    """
    filler, rising = _ONES if task.free & TARGET_START else 0, not task.free & QUERY_START
    for row in range(STRIP - LANES, -1, -LANES):
        if first + row >= 0:
            store(planes, row, lookup(task.match_sets, 0, load_widened(task.query, first + row, planes)))
            continue
        store(planes, row, splat(planes, filler))
        for at in range(-first, row + LANES):
            planes[at] = task.match_sets[task.query[first + at]]
    for lane in range(LANES):
        for plane in range(2 * _CODE_BITS):
            codes, rows = _WITH_BIT[plane >> 1] ^ (0 if plane & 1 else _ONES), 0
            for part in range(0, BLOCK, LANES):
                rows |= bits(load(planes, lane * BLOCK + part) & codes != 0) << part
            planes[STRIP + plane * LANES + lane] = rows
        fillers = 0 if task.indels_only else min(max(-first - lane * BLOCK, 0), BLOCK)
        planes[STRIP + 2 * _CODE_BITS * LANES + lane] = _ONES << fillers if rising else 0


@step
def _peq_of(planes: Array, letters: Vector) -> Vector:
    rows = splat(planes, _ONES)
    for bit in range(_CODE_BITS):
        at = STRIP + 2 * bit * LANES
        rows &= select(letters & 1 << bit != 0, load(planes, at + LANES), load(planes, at))
    return rows


@step
def _next_subsequence_column(peq: Vector, state: Vector, carry: Vector) -> tuple[Vector, Vector]:
    """The sum carries where the common subsequence grows, and so the distance falls."""
    pv, matched = state[0], state[0] & peq
    total = pv + matched + carry[1]
    mh = (matched | (pv & ~total)) >> TOP_BIT
    return (total | (pv & ~peq), state[1], state[2]), (mh ^ 1, mh)


@step
def _sweep(task: Comparison, start: int, end: int, work: Scratch) -> None:
    """Bring the changes of columns `start` to `end` from the strip's top to its bottom."""
    planes, changes = work.planes, work.changes
    zero = splat(planes, 0)
    fresh = load(planes, STRIP + 2 * _CODE_BITS * LANES)
    state, carry = (fresh, zero, zero), (zero, zero)
    for column in range(start, end + LANES - 1):
        change = changes[np.uint64(column)]
        carry = shift_up(carry[0], splat(planes, change > 0), 1), shift_up(carry[1], splat(planes, change < 0), 1)
        peq = _peq_of(planes, load_widened(work.backwards, LANES + task.target.size - 1 - column, planes))
        if task.indels_only:
            state, carry = _next_subsequence_column(peq, state, carry)
        else:
            state, carry = next_column(peq, state, carry)
        if column - start < LANES - 1:
            waiting = lane_numbers(planes) > column - start
            state = select(waiting, fresh, state[0]), select(waiting, zero, state[1]), zero
        else:
            ph, mh = bits(carry[0] != 0) >> LANES - 1, bits(carry[1] != 0) >> LANES - 1
            changes[np.uint64(column - LANES + 1)] = ph - mh


@routine
def last_row(task: Comparison, low: int, high: int, work: Scratch, cancel: Array) -> tuple[int, int]:
    """A column, and the last row's distance there; work.changes goes on from it to the last column.

    A distance is never too low, and it is exact if a best path keeps to the diagonals `low` to `high`.
    """
    size = task.target.size
    for column in range(size):
        work.backwards[np.uint64(LANES + size - 1 - column)] = task.target[column]
        work.changes[column] = not task.free & TARGET_START
    column = distance = 0
    for first in range(-(-task.query.size % STRIP), task.query.size, STRIP):
        if is_set(cancel):
            break
        while column < min(first + low, size):
            column, distance = column + 1, distance + work.changes[np.uint64(column)]
        # Away from the first column, a free start is no longer at hand.
        strip = Comparison(task[0], task[1], task[2], task[3], task.free & ~QUERY_START if column else task.free)
        _fill_peq(strip, first, work.planes)
        _sweep(task, column, max(min(first + STRIP + high, size), column), work)
        distance += 0 if strip.free & QUERY_START else STRIP + min(first, 0)
    return column, distance


@kernel
def distance_within(
    query: U8,
    target: U8,
    match_sets: U32,
    indels_only: bool,
    free: int,
    reach: int,
    backwards: U8,
    changes: I8,
    planes: U32,
    cancel: U8,
) -> int:
    """The distance, if a best path strays at most `reach` from the corners' diagonals; else one above it."""
    low, high = min(target.size - query.size, 0) - reach, max(target.size - query.size, 0) + reach
    task = Comparison(query, target, match_sets, indels_only, free)
    first, distance = last_row(task, low, high, Scratch(backwards, changes, planes), cancel)
    least = distance
    for change in changes[first : target.size]:
        distance += change
        least = min(least, distance)
    return GAVE_UP if is_set(cancel) else least if free & TARGET_END else distance


@kernel
def hamming_distance(query: U8, target: U8, match_sets: U32) -> int:
    matches, whole = 0, query.size // LANES * LANES
    for at in range(0, whole, LANES):
        codes = lookup(match_sets, 0, load_widened(query, at, match_sets))
        matches += count_ones(bits(codes >> load_widened(target, at, match_sets) & 1 != 0))
    for at in range(whole, query.size):
        matches += as_int(match_sets[query[at]]) >> target[at] & 1
    return query.size - matches
