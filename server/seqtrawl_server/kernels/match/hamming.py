"""Hamming distance along diagonals, a vector of letters at a time.

In: a pattern, and candidate diagonals or a range of them. Out: those within a limit, or their ends and distances.
"""

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.match.myers import DISTANCE_BITS
from seqtrawl_server.kernels.match.pattern import Pattern, has_groups
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    Vector,
    add_saturated,
    bits,
    count_ones,
    is_set,
    load,
    lookup,
    prefetch,
    select,
    splat,
    trailing_zeros,
)

_AHEAD = 48
_MASK_BITS = 64  # letters whose comparison fits one number
LONGEST_PAIR = 60  # its letters are bits of one number


@step
def _unequal(letters: Vector, pattern: Pattern, row: int) -> int:
    unequal = bits((letters ^ load(pattern.values, row)) & load(pattern.masks, row) != 0)
    if has_groups(pattern):
        unequal &= ~bits(lookup(pattern.member_of, 0, letters) & load(pattern.groups, row) != 0)
    return unequal


@step
def _unequal_in(text: Array, position: int, pattern: Pattern, row: int, count: int) -> int:
    """For at least `count` letters, of at most _MASK_BITS."""
    found = _unequal(load(text, position), pattern, row)
    for at in range(VECTOR_BYTES, _MASK_BITS, VECTOR_BYTES):
        if at < count:
            found |= _unequal(load(text, position + at), pattern, row + at) << at
    return found


@step
def mismatches(text: Array, pattern: Pattern, start: int, end: int, diagonal: int, limit: int) -> int:
    """Between rows `start` to `end` and their diagonal; over `limit` if that is, or if it leaves the record."""
    if diagonal + start < 0 or diagonal + end + VECTOR_BYTES > text.size:
        return limit + 1
    count = 0
    for row in range(start, end, VECTOR_BYTES):
        letters = load(text, diagonal + row)
        inside = -1 if end - row >= _MASK_BITS else (1 << (end - row)) - 1
        count += count_ones(_unequal(letters, pattern, row) & inside)
        if count > limit or bits(letters == SEPARATOR) & inside:
            return limit + 1
    return count


@routine
def keep_within(text: Array, pattern: Pattern, start: int, end: int, limit: int, diagonals: Array, count: int) -> int:
    """Keep the diagonals on which rows `start` to `end` have at most `limit` mismatches. Returns how many."""
    kept, reach = 0, start + VECTOR_BYTES - 1
    ahead = min(_AHEAD, count)
    for at in range(-ahead, count):
        if at + ahead < count:
            prefetch(text, diagonals[at + ahead] + start)
            prefetch(text, diagonals[at + ahead] + reach)
        if at >= 0 and mismatches(text, pattern, start, end, diagonals[at], limit) <= limit:
            diagonals[kept], kept = diagonals[at], kept + 1
    return kept


@routine
def keep_pairs(
    text: Array, pattern: Pattern, rows: tuple[int, int, int], first_is_exact: bool, diagonals: Array
) -> int:
    """Keep the diagonals on which one of two adjoining pieces is exact and the other within one edit. Returns how many.

    `rows` is where they start, meet and end, at most LONGEST_PAIR apart. From its edit outwards, the other piece lies
    on the same diagonal or a neighbouring one.
    """
    start, count, kept, ahead = rows[0], rows[2] - rows[0], 0, min(_AHEAD, diagonals.size)
    beyond, reach = 1 << count, count | VECTOR_BYTES - 1
    exact = (1 << rows[1] - start) - 1 if first_is_exact else beyond - (1 << rows[1] - start)
    other = beyond - 1 - exact
    for at in range(-ahead, diagonals.size):
        if at + ahead < diagonals.size:
            prefetch(text, diagonals[at + ahead] + start)
            prefetch(text, diagonals[at + ahead] + start + reach)
        # The suffix array offers positions in the padding too.
        if at < 0 or not 0 < diagonals[at] + start < text.size - _MASK_BITS:
            continue
        position = diagonals[at] + start
        on = _unequal_in(text, position, pattern, start, count) & beyond - 1
        above = _unequal_in(text, position + 1, pattern, start, count) & other
        below = _unequal_in(text, position - 1, pattern, start, count) & other
        if first_is_exact:
            first = trailing_zeros(on | beyond)
            gapped = (above >> first == 0) | (below >> first + 1 == 0)
        else:
            gapped = (on >> trailing_zeros(below | beyond) == 0) | (on >> trailing_zeros(above | beyond) + 1 == 0)
        diagonals[kept] = position - start
        kept += (on & exact == 0) & (gapped | (on & on - 1 == 0))
    return kept


@step
def record_end(text: Array, pattern: Pattern, length: int, k: int, diagonal: int, ends: Array, found: int) -> int:
    distance = mismatches(text, pattern, 0, length, diagonal, k)
    ends[found] = (diagonal + length) << DISTANCE_BITS | distance
    return found + (distance <= k)


@step
def _add_mismatches(
    text: Array, pattern: Pattern, diagonal: int, start: int, end: int, counts: Vector, by_groups: bool
) -> Vector:
    """`by_groups` is a constant in each call, which keeps the test out of the loop."""
    for row in range(start, end):
        letters = load(text, diagonal + row)
        added = select((letters ^ pattern.values[row]) & pattern.masks[row] != 0, add_saturated(counts, 1), counts)
        if by_groups:
            added = select(lookup(pattern.member_of, 0, letters) & pattern.groups[row] != 0, counts, added)
        counts = added
    return counts


@routine
def scan_diagonals(
    text: Array, pattern: Pattern, length: int, k: int, low: int, high: int, ends: Array, cancel: Array
) -> int:
    """List the ends of the diagonals from `low` to `high` that are within k, a diagonal to a lane."""
    found, limit = 0, min(k, 255)
    high = min(high, text.size - length - 2 * VECTOR_BYTES + 1)
    # Before this row hardly any vector of random DNA is over the limit in every lane.
    first_look = min(length, 2 * k + 6)
    for diagonal in range(max(low, 0), high, VECTOR_BYTES):
        if found + VECTOR_BYTES > ends.size or is_set(cancel):
            return GAVE_UP
        counts, row, until, within = splat(text, 0), 0, first_look, -1
        while within and row < length:
            if has_groups(pattern):
                counts = _add_mismatches(text, pattern, diagonal, row, until, counts, True)
            else:
                counts = _add_mismatches(text, pattern, diagonal, row, until, counts, False)
            within, row, until = bits(counts <= limit), until, min(length, until + 4)
        while within:
            if diagonal + trailing_zeros(within) < high:
                found = record_end(text, pattern, length, k, diagonal + trailing_zeros(within), ends, found)
            within &= within - 1
    return found
