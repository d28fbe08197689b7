"""The rows of a compact shard's suffix array, worked out from the letter before each suffix.

A step leads from a suffix's row to that of the suffix one letter longer. Steps turn the stored table's ranges into
those of longer words, and lead from any row to one whose position is kept.
"""

import numpy as np

from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_indexer.shard import BLOCK_ROWS, BLOCK_WORDS, SAMPLE_STEP, UNPRECEDED, UNSTORED, Shard
from seqtrawl_server.kernels.vector import count_ones, is_packed, prefetch, trailing_zeros

_LOW_HALF = 0xFFFFFFFF
_LOW, _HIGH, _KEPT = range(2, 5)  # the planes of a block's first 64 rows; those of the others follow
_AT_ONCE = 64


@step
def _block(row: int) -> int:
    return (as_int(np.uint64(row) // np.uint64(BLOCK_ROWS)) + 1) * BLOCK_WORDS


@step
def _word(blocks: Array, at: int) -> int:
    return blocks[np.uint64(at)]


@step
def _ones_before(first: int, second: int, row: int) -> int:
    below, past = (1 << (row & 63)) - 1, -(row >> 6 & 1)
    return count_ones(first & (below | past)) + count_ones(second & below & past)


@step
def _bit(blocks: Array, row: int, plane: int) -> int:
    return _word(blocks, _block(row) + plane + 3 * (row >> 6 & 1)) >> (row & 63) & 1


@step
def _extended(blocks: Array, letter: int, row: int) -> int:
    """How many suffixes sort before this letter followed by the suffix of this row."""
    at, low, high = _block(row), (letter & 1) - 1, (letter >> 1) - 1
    counts = _word(blocks, at) & _LOW_HALF, _word(blocks, at) >> 32 & _LOW_HALF, _word(blocks, at + 1) & _LOW_HALF
    last = (row & -BLOCK_ROWS) - counts[0] - counts[1] - counts[2]
    earlier = _word(blocks, at + (letter >> 1)) >> 32 * (letter & 1) & _LOW_HALF
    first = (_word(blocks, at + _LOW) ^ low) & (_word(blocks, at + _HIGH) ^ high)
    second = (_word(blocks, at + _LOW + 3) ^ low) & (_word(blocks, at + _HIGH + 3) ^ high)
    earlier = (last if letter == 3 else earlier) - ((letter == 0) & (row > blocks[UNPRECEDED]))
    return _word(blocks, letter) + earlier + _ones_before(first, second, row)


@step
def table_entry(shard: Shard, word: int) -> int:
    """The first row of a word of the shard's word length."""
    if not is_packed(shard.text):
        return as_int(shard.table[word])
    row = as_int(shard.table[word & shard.table.size - 2])
    for shift in range(2 * (shard.word_length - shard.blocks[UNSTORED]), 2 * shard.word_length, 2):
        row = _extended(shard.blocks, word >> shift & 3, row)
    return shard.text.size if word >> 2 * shard.word_length else row


@step
def _letter(shard: Shard, spelling: Array, word: np.void, number: int, at: int) -> int:
    if at < shard.word_length:
        return number >> 2 * (shard.word_length - 1 - at) & 3
    return as_int(spelling[word["rest"] + at - shard.word_length])


@routine
def search_backwards(shard: Shard, spelling: Array, words: Array, numbers: Array) -> None:
    """Give a few words their exact ranges, all in step. `numbers` has room for their `low`, `high` and `position`."""
    blocks, stored, rounds = shard.blocks, shard.word_length - shard.blocks[UNSTORED], 0
    for at in range(words.size):
        word, number = words[at], numbers[at]
        number["low"], number["high"] = word["low"], word["low"] if word["more"] else word["high"]
        number["position"] = left = blocks[UNSTORED] + word["more"]
        word["low"], word["high"] = word["low"] & shard.table.size - 2, word["high"] & shard.table.size - 2
        if word["more"]:
            tail = 0
            for letter in range(left, left + stored):
                tail = 4 * tail + _letter(shard, spelling, word, number["low"], letter)
            word["low"], word["high"] = tail, tail + 1
        prefetch(shard.table, word["low"])
        rounds = max(rounds, left)
    for word in words:
        word["low"], word["high"] = shard.table[word["low"]], shard.table[word["high"]]
        prefetch(blocks, _block(word["low"]))
        prefetch(blocks, _block(word["high"]))
    for _ in range(rounds):
        for at in range(words.size):
            word, number = words[at], numbers[at]
            if number["position"] and (word["low"] < word["high"] or not word["more"]):
                number["position"] -= 1
                word["low"] = _extended(
                    blocks, _letter(shard, spelling, word, number["low"], number["position"]), word["low"]
                )
                word["high"] = _extended(
                    blocks, _letter(shard, spelling, word, number["high"], number["position"]), word["high"]
                )
                prefetch(blocks, _block(word["low"]))
                prefetch(blocks, _block(word["high"]))
    for at in range(words.size):
        if numbers[at]["high"] >> 2 * shard.word_length:
            words[at]["high"] = shard.text.size


@routine
def locate(shard: Shard, rows: Array) -> None:
    """Replace rows by their suffixes' positions. Many walk at once, so that their cache misses overlap."""
    blocks = shard.blocks
    for first in range(0, rows.size, _AT_ONCE):
        some = rows[first : first + _AT_ONCE]
        walking = -1 if some.size == 64 else (1 << some.size) - 1
        for row in some:
            prefetch(blocks, _block(row))
        for steps in range(SAMPLE_STEP):
            waiting, arrived = walking, 0
            while waiting:
                lane, waiting = trailing_zeros(waiting), waiting & waiting - 1
                row = some[np.uint64(lane)]
                kept = _bit(blocks, row, _KEPT)
                further = _extended(blocks, _bit(blocks, row, _LOW) + 2 * _bit(blocks, row, _HIGH), row)
                some[np.uint64(lane)] = row = row ^ (row ^ further) & kept - 1
                arrived |= kept << lane
                prefetch(blocks, _block(row))
            walking &= ~arrived
            while arrived:
                lane, arrived = trailing_zeros(arrived), arrived & arrived - 1
                at = _block(some[lane])
                within = _ones_before(_word(blocks, at + _KEPT), _word(blocks, at + _KEPT + 3), some[lane])
                sample = (_word(blocks, at + 1) >> 32 & _LOW_HALF) + within
                some[lane] = sample | steps << 32
                prefetch(shard.suffixes, sample)
        for lane in range(some.size):
            some[lane] = shard.suffixes[some[lane] & _LOW_HALF] + (some[lane] >> 32)
