"""Least-significant-digit radix sort, with insertion sort for few keys.

In: int64 keys, and room for as many more. Out: the keys sorted in place, stably.
"""

import numpy as np

from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.vector import bit_length

_INSERTION_LIMIT = 40
_WIDE_DIGITS_FROM = 1500
_MAX_DIGIT_BITS = 11
# What `spare` needs beyond the number of keys.
SORT_ROOM = 1 << _MAX_DIGIT_BITS


@routine
def sort_keys(keys: Array, count: int, low_bit: int, spare: Array) -> None:
    """Sort keys[:count] (int64, of any sign) by their bits from `low_bit` up. Equal ones keep their order."""
    least = most = keys[0] >> low_bit if count else 0
    in_order = True
    for at in range(1, count):
        key = keys[at] >> low_bit
        in_order &= key >= most
        least, most = min(least, key), max(most, key)
    if in_order:
        return
    if count <= _INSERTION_LIMIT:
        for at in range(1, count):
            key, to = keys[at], at
            while to and keys[to - 1] >> low_bit > key >> low_bit:
                keys[to] = keys[to - 1]
                to -= 1
            keys[to] = key
        return
    span, widest = bit_length(most - least), _MAX_DIGIT_BITS if count >= _WIDE_DIGITS_FROM else 7
    passes = (span + widest - 1) // widest
    width = (span + passes - 1) // passes
    slots, source, target = spare[:SORT_ROOM], keys[:count], spare[SORT_ROOM : SORT_ROOM + count]
    for digit in range(passes):
        _distribute(source, target, slots, least << low_bit, low_bit + digit * width, (1 << width) - 1)
        source, target = target, source
    if passes & 1:
        for at in range(count):
            keys[at] = source[at]


@step
def _distribute(source: Array, target: Array, slots: Array, base: int, shift: int, mask: int) -> None:
    for digit in range(mask + 1):
        slots[digit] = 0
    for key in source:
        slots[np.uint64((key - base) >> shift & mask)] += 1
    filled = 0
    for digit in range(mask + 1):
        filled, slots[digit] = filled + slots[digit], filled
    for key in source:
        slot = np.uint64((key - base) >> shift & mask)
        target[np.uint64(slots[slot])] = key
        slots[slot] += 1
