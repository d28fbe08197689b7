"""Sort a database's names, and find those that repeat, without a Python object for each."""

from typing import Annotated

import numpy as np

from seqtrawl_common.compiled import I64, U8, Array, Flags, as_int, kernel, step
from seqtrawl_indexer.index import Texts


@step
def _compare(utf8: Array, offsets: Array, one: int, other: int) -> int:
    left, right = utf8[offsets[one] : offsets[one + 1]], utf8[offsets[other] : offsets[other + 1]]
    for at in range(min(left.size, right.size)):
        if left[at] != right[at]:
            return as_int(left[at]) - as_int(right[at])
    return left.size - right.size


@kernel
def _merge_sort(utf8: U8, offsets: I64, orders: Annotated[I64, 2], repeats: Flags) -> int:
    """Returns which of the two `orders` holds the result."""
    size, run, done = repeats.size, 1, 0
    while run < size:
        source, merged = orders[done], orders[1 - done]
        for start in range(0, size, 2 * run):
            left, middle, end = start, min(start + run, size), min(start + 2 * run, size)
            right = middle
            for at in range(start, end):
                if right == end or (left < middle and _compare(utf8, offsets, source[left], source[right]) <= 0):
                    merged[at], left = source[left], left + 1
                else:
                    merged[at], right = source[right], right + 1
        run, done = 2 * run, 1 - done
    for at in range(1, size):
        repeats[at] = _compare(utf8, offsets, orders[done, at - 1], orders[done, at]) == 0
    return done


def sort_names(names: Texts) -> tuple[Array, Array]:
    """The records by name and then by number; and for each of those, whether it has the name of the one before."""
    orders, repeats = np.tile(np.arange(names.offsets.size - 1), (2, 1)), np.zeros(names.offsets.size - 1, bool)
    return orders[_merge_sort(names.utf8, names.offsets, orders, repeats)], repeats
