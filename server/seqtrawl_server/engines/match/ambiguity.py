"""Where a shard of DNA has ambiguity codes other than N. No index records that, so it is found on first use."""

import weakref
from typing import Any

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import Array, frozen
from seqtrawl_indexer.packed import NIBBLE_BITS, NIBBLE_MASK, PackedText
from seqtrawl_indexer.shard import Shard

NO_POSITIONS = frozen(np.empty(0, np.int64))
_FIRST, _LAST = DNA.code("M"), DNA.code("B")  # the codes of two or three bases lie between these
_CHUNK = 1 << 18
# With a code in so few letters, nearly every window holds one and the index cannot help.
_DENSE = 16
_found: dict[int, Array | None] = {}


def ambiguous_positions(shard: Shard) -> Array | None:
    """Ascending. None if they are too many to be worth listing."""
    key = id(shard.starts)
    if key not in _found:
        _found[key] = _list_positions(shard.text)
        weakref.finalize(shard.starts, _found.pop, key, None)
    return _found[key]


def _list_positions(text: Array | PackedText) -> Array | None:
    packed = isinstance(text, PackedText)
    stored: Any = text
    first, last = _FIRST, _LAST
    if isinstance(text, PackedText):
        # Nibbles are numbered in the order of their codes.
        numbers = np.flatnonzero((text.codes >= _FIRST) & (text.codes <= _LAST))
        if not numbers.size:
            return NO_POSITIONS
        stored, first, last = text.nibbles, int(numbers[0]), int(numbers[-1])
    parts, count = [], 0
    for start in range(0, stored.size, _CHUNK):
        chunk = stored[start : start + _CHUNK]
        planes = (chunk & NIBBLE_MASK, chunk >> NIBBLE_BITS) if packed else (chunk,)
        for offset, plane in enumerate(planes):
            parts.append((start + np.flatnonzero(plane - np.uint8(first) <= last - first)) * len(planes) + offset)
            count += parts[-1].size
        if count * _DENSE > text.size:
            return None
    positions = np.sort(np.concatenate(parts))
    return frozen(positions[positions < text.size])
