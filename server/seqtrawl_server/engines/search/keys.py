"""Two numbers as one int64 that sorts by the first and then the second, such as a context and a record."""

import numpy as np

from seqtrawl_common.compiled import Array

_SECOND_BITS = 32


def pair_keys(first: Array, second: Array) -> Array:
    return first.astype(np.int64, copy=False) << _SECOND_BITS | second


def first_of(keys: Array) -> Array:
    return keys >> _SECOND_BITS


def second_of(keys: Array) -> Array:
    return keys & ((1 << _SECOND_BITS) - 1)
