"""Myers' bit-parallel edit distance (1999), banded, with Ukkonen's cut-off (1985), a window of text to a lane.

In: a stretch of a query, a limit, and many windows. Out: the windows that hold a match, or every end within the limit.

The names are the paper's. Peq has a bit for each row that matches a letter. Pv and Mv mark the rows whose distance is
one more and one less than the row above; Ph and Mh, than the column before. Rows are cut into blocks of 32. The first
block is the short one: its low bits are rows that match anything.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, SEPARATOR
from seqtrawl_common.compiled import U32, Array, routine, step
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.vector import (
    BASES_ARE_QUICKER,
    GATHERED,
    VECTOR_BYTES,
    Vector,
    aligned_empty,
    bits,
    count_ones,
    gather_columns,
    is_set,
    lane_numbers,
    load,
    lookup,
    lookup_bases,
    minimum,
    prefetch,
    reinterpret,
    select,
    splat,
    store,
    trailing_zeros,
)

LANES = VECTOR_BYTES // 4
BLOCK = 32
# An end is one int64: the position after its last letter, shifted by this, and its distance.
DISTANCE_BITS = 20
# Windows whose text is on its way while others are computed.
_AHEAD = 48
_ONES, TOP_BIT = 0xFFFFFFFF, BLOCK - 1
# A lane holds four letters of text, the first lowest.
_LETTER_BITS, _LETTER_MASK = 8, 0xFF
_ABOVE_BASES = 0xF8  # a base's code is 1, 2, 4 or 8, so one less has none of these bits
_BASES, _LETTERS, _SEPARATORS = range(3)  # the most unusual thing in a vector of text


class Columns(NamedTuple):
    peq: U32  # by block and text code, a bit for each row that matches
    state: U32  # by block, three vectors: Pv, Mv, and the last row's distance
    tile: U32  # 16 letters a lane, four to an element


class Band(NamedTuple):
    """Rows `start` to `end` of the query, against the diagonals d + shift to d + shift + spread of each window d."""

    start: int
    end: int
    limit: int
    shift: int
    spread: int


def new_columns(length: int) -> Columns:
    blocks = length // BLOCK + 1
    return Columns(*(aligned_empty(size, np.uint32) for size in (blocks * CODES, blocks * 3 * LANES, 4 * LANES)))


@step
def _fill_peq(codes: Array, band: Band, peq: Array) -> None:
    row, block = band.end, (band.end - band.start - 1) // BLOCK
    while block >= 0:
        first = max(row - BLOCK, band.start)
        for code in range(0, CODES, LANES):
            rows, shifts = splat(peq, _ONES), splat(peq, TOP_BIT - code) - lane_numbers(peq)
            for at in range(first, row):
                rows = rows >> 1 | (splat(peq, codes[at]) << shifts) & (1 << TOP_BIT)
            store(peq, block * CODES + code, rows)
        row, block = first, block - 1


@step
def next_column(peq: Vector, state: Vector, carry: Vector) -> tuple[Vector, Vector]:
    """One block, one letter on. `carry` is how the row above the block changed: (Ph, Mh)."""
    pv, mv, distance = state
    xv = peq | mv
    peq |= carry[1]
    xh = (((peq & pv) + pv) ^ pv) | peq
    ph, mh = mv | ~(xh | pv), pv & xh
    out = ph >> TOP_BIT, mh >> TOP_BIT
    ph, mh = ph << 1 | carry[0], mh << 1 | carry[1]
    return (mh | ~(xv | ph), ph & xv, distance + out[0] - out[1]), out


@step
def _restarted(state: Vector, letters: Vector, rows: int) -> Vector:
    """Lanes that have just read a separator start afresh. `rows` counts down to the block's last."""
    crossed = letters & _LETTER_MASK == SEPARATOR
    return select(crossed, _all_rising(rows), state[0]), select(crossed, 0, state[1]), select(crossed, rows, state[2])


@step
def _all_rising(rows: int) -> int:
    return _ONES << max(BLOCK - rows, 0) & _ONES


@step
def _open_block(state: Array, block: int, rows: int, above: Vector) -> None:
    store(state, 3 * block * LANES, splat(state, _all_rising(rows)))
    store(state, (3 * block + 1) * LANES, splat(state, 0))
    store(state, (3 * block + 2) * LANES, above + rows)


@step
def _distance(state: Array, block: int) -> Vector:
    return load(state, (3 * block + 2) * LANES)


@step
def _all_bases(letters: Vector) -> bool:
    return not bits((letters & letters - 1) | (letters - 1 & _ABOVE_BASES) != 0)


@step
def _one_column(
    peq: Array, block: int, letters: Vector, state: Vector, carry: Vector, rows: int, kind: int
) -> tuple[Vector, Vector]:
    matches = lookup_bases(peq, block * CODES, letters) if kind == _BASES else lookup(peq, block * CODES, letters)
    state, carry = next_column(matches, state, carry)
    return _restarted(state, letters, rows) if kind == _SEPARATORS else state, carry


@step
def _four_columns(work: Columns, letters: Vector, first: int, last: int, top_rows: int, kind: int) -> Vector:
    """Advance blocks `first` to `last` by the four letters in each lane. Returns the last row after each."""
    peq, saved = work.peq, work.state
    zero = splat(saved, 0)
    # Above the band the distance is taken to rise; above the first row it stays 0.
    carry0 = carry1 = carry2 = carry3 = (splat(saved, first > 0), zero)
    after0 = after1 = after2 = after3 = (zero, zero, zero)
    for block in range(first, last + 1):
        at, rows = 3 * block * LANES, top_rows + block * BLOCK
        before = load(saved, at), load(saved, at + LANES), load(saved, at + 2 * LANES)
        after0, carry0 = _one_column(peq, block, letters, before, carry0, rows, kind)
        after1, carry1 = _one_column(peq, block, letters >> _LETTER_BITS, after0, carry1, rows, kind)
        after2, carry2 = _one_column(peq, block, letters >> 2 * _LETTER_BITS, after1, carry2, rows, kind)
        after3, carry3 = _one_column(peq, block, letters >> 3 * _LETTER_BITS, after2, carry3, rows, kind)
        store(saved, at, after3[0])
        store(saved, at + LANES, after3[1])
        store(saved, at + 2 * LANES, after3[2])
    return after0[2], after1[2], after2[2], after3[2]


@step
def _record_ends(
    distances: Vector, limit: int, live: int, windows: Array, offset: int, tile: Array, ends: Array, count: int
) -> int:
    """`tile` is room for a vector."""
    within = bits(distances <= limit) & live
    store(tile, 0, distances)
    while within:
        lane = trailing_zeros(within)
        ends[count] = (windows[lane] + offset) << DISTANCE_BITS | tile[lane]
        count, within = count + 1, within & (within - 1)
    return count


@routine
def verify(
    text: Array,
    codes: Array,
    band: Band,
    windows: Array,
    count: int,
    work: Columns,
    ends: Array,
    found: int,
    cancel: Array,
) -> int:
    """Compare a band of the query with windows[:count], which needs room for a vector's worth more.

    With `found` below 0, keep the windows that hold a match and return how many. Otherwise append every end within
    the limit to ends[found:], in no order, and return the new count. A distance is never too low, and it is exact
    if a best alignment lies inside the band.
    """
    _fill_peq(codes, band, work.peq)
    state, length, offset = work.state, band.end - band.start, band.start + band.shift
    final, width = (length - 1) // BLOCK, length + band.spread
    top_rows, kept, listing = length - final * BLOCK, 0, found >= 0
    for at in range(count, count + LANES):
        windows[at] = windows[0]
    for at in range(min(count, _AHEAD)):
        _prefetch_window(text, windows[at] + offset, width)
    for group in range(0, count, LANES):
        live, passed = (1 << min(LANES, count - group)) - 1, 0
        first = last = 0
        _open_block(state, 0, top_rows, splat(state, 0))
        for at in range(group + _AHEAD, min(count, group + _AHEAD + LANES)):
            _prefetch_window(text, windows[at] + offset, width)
        for column in range(0, width, 4):
            if column % GATHERED == 0:
                first = min(max(column - band.spread - top_rows + BLOCK - 1, 0) // BLOCK, final)
                while last > 0 and last >= first and _past_cut_off(state, last, band.limit):
                    last -= 1
                if last < first:
                    break
                if is_set(cancel) or (listing and found + GATHERED * LANES > ends.size):
                    return GAVE_UP
                gather_columns(text, windows, group, offset + column, work.tile, 0)
            # Within four columns the last row may come down to the limit, and lead into the next block.
            while (
                last < final and top_rows + last * BLOCK < column + 4 and bits(_distance(state, last) <= band.limit + 3)
            ):
                _open_block(state, last + 1, BLOCK, _distance(state, last))
                last += 1
            letters = load(work.tile, column % GATHERED // 4 * LANES)
            if BASES_ARE_QUICKER and _all_bases(reinterpret(letters, np.uint8)):
                rows = _four_columns(work, letters, first, last, top_rows, _BASES)
            elif bits(reinterpret(letters, np.uint8) == SEPARATOR):
                rows = _four_columns(work, letters, first, last, top_rows, _SEPARATORS)
            else:
                rows = _four_columns(work, letters, first, last, top_rows, _LETTERS)
            if last == final:
                within = bits(minimum(minimum(rows[0], rows[1]), minimum(rows[2], rows[3])) <= band.limit) & live
                passed |= within
                if listing and within:
                    for letter in range(4):
                        end = offset + column + letter + 1
                        found = _record_ends(
                            rows[letter], band.limit, live, windows[group:], end, work.tile, ends, found
                        )
        while passed and not listing:
            windows[kept] = windows[group + trailing_zeros(passed)]
            kept, passed = kept + 1, passed & (passed - 1)
    return found if listing else kept


@step
def _past_cut_off(state: Array, block: int, limit: int) -> bool:
    """Whether, in every lane, every row of the block and the row above it is over the limit."""
    return not bits(_distance(state, block) <= count_ones(load(state, 3 * block * LANES)) + limit)


@step
def _prefetch_window(text: Array, start: int, width: int) -> None:
    last = (width - 1) | (GATHERED - 1)
    prefetch(text, start)
    prefetch(text, start + min(last, 64))
    if last > 64:
        prefetch(text, start + min(last, 128))
