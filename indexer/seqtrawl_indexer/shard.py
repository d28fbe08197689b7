"""A shard as the kernels see it, and the order of its suffixes.

The suffix array sorts the text as if it were spelt in the core letters alone. A rare letter stands as a related
core letter; N, X and separators stand as a pseudo-random one. Looking up a word therefore finds all its true
occurrences and a few false ones, which die when they are checked against the text.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import NO_RANK
from seqtrawl_common.compiled import Array, as_int, frozen, step

# Separators at each end of the text, so that a vector load near a record's end stays inside the array.
PADDING = 128

# A compact shard keeps the position of every 12th suffix, and the letter before each suffix in blocks of a cache line.
# The first block has the first row of each letter, the row of the suffix at 0, and the letters that its table lacks.
SAMPLE_STEP, BLOCK_ROWS, BLOCK_WORDS = 12, 128, 8
UNPRECEDED, UNSTORED = 4, 5
NO_BLOCKS = frozen(np.empty(0, np.int64))


class Shard(NamedTuple):
    text: Array  # uint8 codes: padding, then each segment and a separator, then padding
    suffixes: Array  # uint32: every position of the text, in suffix order
    table: Array  # uint32: the suffixes that start with word w are table[w] to table[w + 1]
    starts: Array  # int64: where each segment starts, and where one more would
    ranks: Array  # uint8, by code
    core_size: int  # a word is a number in this base, its first letter highest
    word_length: int  # 0: there is no suffix array, and the text can only be scanned
    blocks: Array = NO_BLOCKS  # if there are any, `text` is a PackedText, and `suffixes` and `table` are samples


def block_count(letters: int) -> int:
    return letters // BLOCK_ROWS + 2


def unstored_letters(word_length: int) -> int:
    return min(word_length - 1, 2)


@step
def rank_at(text: Array, ranks: Array, core_size: int, position: int) -> int:
    """The core letter that the suffix array takes to be at `position`."""
    rank = ranks[text[position]]
    if rank != NO_RANK:
        return as_int(rank)
    mixed = np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return as_int(mixed >> np.uint64(40)) % core_size


@step
def segment_at(starts: Array, position: int) -> int:
    """The segment that holds `position`."""
    low, size = 0, starts.size - 1
    while size > 1:
        half = size >> 1
        low += half if starts[low + half] <= position else 0
        size -= half
    return low
