"""Mismatches along a diagonal."""

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.match.bitparallel import DISTANCE_BITS
from seqtrawl_server.kernels.match.pattern import Pattern
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    add_saturated,
    bits,
    count_ones,
    is_set,
    load,
    prefetch,
    select,
    splat,
    trailing_zeros,
)

_AHEAD = 48


@step
def mismatches(text: Array, pattern: Pattern, start: int, end: int, diagonal: int, limit: int) -> int:
    """Between rows `start` to `end` and their diagonal; over `limit` if that is, or if it leaves the record."""
    if diagonal + start < 0 or diagonal + end + VECTOR_BYTES > text.size:
        return limit + 1
    count = 0
    for row in range(start, end, VECTOR_BYTES):
        letters = load(text, diagonal + row)
        inside = -1 if end - row >= 64 else (1 << (end - row)) - 1
        count += count_ones(bits((letters ^ load(pattern.values, row)) & load(pattern.masks, row) != 0) & inside)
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


@step
def record_end(text: Array, pattern: Pattern, length: int, k: int, diagonal: int, ends: Array, found: int) -> int:
    distance = mismatches(text, pattern, 0, length, diagonal, k)
    ends[found] = (diagonal + length) << DISTANCE_BITS | distance
    return found + (distance <= k)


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
            for at in range(row, until):
                unequal = (load(text, diagonal + at) ^ pattern.values[at]) & pattern.masks[at] != 0
                counts = select(unequal, add_saturated(counts, 1), counts)
            within, row, until = bits(counts <= limit), until, min(length, until + 4)
        while within:
            if diagonal + trailing_zeros(within) < high:
                found = record_end(text, pattern, length, k, diagonal + trailing_zeros(within), ends, found)
            within &= within - 1
    return found
