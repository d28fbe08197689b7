"""Backward search and locating in an FM-index (Ferragina and Manzini 2000), for compact shards.

LF-mapping leads from a suffix's row to that of the suffix one letter longer, by a rank query on the BWT.
`backward_search` takes words and gives their rows: it starts from the stored k-mer table and prepends the other
letters. `locate` takes rows and gives positions in the text: it maps each until it comes to a sampled row.
"""

import numpy as np

from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_indexer.shard import (
    BASE_BITS,
    BASE_MASK,
    BLOCK_INTS,
    BLOCK_ROWS,
    HALF_BITS,
    HALF_MASK,
    HIGH_PLANE,
    LOW_PLANE,
    PLANE_SHIFT,
    PLANES,
    PRIMARY_ROW,
    ROW_IN_PLANE,
    SAMPLE_STEP,
    SAMPLED_PLANE,
    UNSTORED_LETTERS,
    Shard,
)
from seqtrawl_server.kernels.vector import count_ones, is_packed, prefetch, trailing_zeros

_AT_ONCE = 64  # rows being located, a bit each
_T = 3  # the base whose count a block leaves out


@step
def _block(row: int) -> int:
    return (as_int(np.uint64(row) // np.uint64(BLOCK_ROWS)) + 1) * BLOCK_INTS


@step
def _int_at(blocks: Array, at: int) -> int:
    return blocks[np.uint64(at)]


@step
def _bit_rank(first: int, second: int, row: int) -> int:
    """The bits set before `row`, in a block's two halves of one plane."""
    below, past = (1 << (row & ROW_IN_PLANE)) - 1, -(row >> PLANE_SHIFT & 1)
    return count_ones(first & (below | past)) + count_ones(second & below & past)


@step
def _bit(blocks: Array, row: int, plane: int) -> int:
    return _int_at(blocks, _block(row) + plane + PLANES * (row >> PLANE_SHIFT & 1)) >> (row & ROW_IN_PLANE) & 1


@step
def _lf_mapping(blocks: Array, letter: int, row: int) -> int:
    """C[letter] + rank(letter, row): how many suffixes sort before this letter followed by this row's suffix."""
    at, low, high = _block(row), (letter & 1) - 1, (letter >> 1) - 1
    counts = (
        _int_at(blocks, at) & HALF_MASK,
        _int_at(blocks, at) >> HALF_BITS & HALF_MASK,
        _int_at(blocks, at + 1) & HALF_MASK,
    )
    last = (row & -BLOCK_ROWS) - counts[0] - counts[1] - counts[2]
    earlier = _int_at(blocks, at + (letter >> 1)) >> HALF_BITS * (letter & 1) & HALF_MASK
    first = (_int_at(blocks, at + LOW_PLANE) ^ low) & (_int_at(blocks, at + HIGH_PLANE) ^ high)
    second = (_int_at(blocks, at + LOW_PLANE + PLANES) ^ low) & (_int_at(blocks, at + HIGH_PLANE + PLANES) ^ high)
    # The primary row has no letter before it, and is stored as an A.
    earlier = (last if letter == _T else earlier) - ((letter == 0) & (row > blocks[PRIMARY_ROW]))
    return _int_at(blocks, letter) + earlier + _bit_rank(first, second, row)


@step
def stored_kmer_mask(shard: Shard) -> int:
    """Keeps a k-mer's last letters, which are those that a compact shard's table goes by."""
    return shard.kmer_table.size - 2


@step
def kmer_first_row(shard: Shard, kmer: int) -> int:
    """In the suffix array, whether the shard is compact or not."""
    if not is_packed(shard.text):
        return as_int(shard.kmer_table[kmer])
    row = as_int(shard.kmer_table[kmer & stored_kmer_mask(shard)])
    stored = shard.kmer_length - shard.blocks[UNSTORED_LETTERS]
    for shift in range(BASE_BITS * stored, BASE_BITS * shard.kmer_length, BASE_BITS):
        row = _lf_mapping(shard.blocks, kmer >> shift & BASE_MASK, row)
    return shard.text.size if kmer >> BASE_BITS * shard.kmer_length else row


@step
def _letter(shard: Shard, query_ranks: Array, word: np.void, number: int, at: int) -> int:
    if at < shard.kmer_length:
        return number >> BASE_BITS * (shard.kmer_length - 1 - at) & BASE_MASK
    return as_int(query_ranks[word["rest"] + at - shard.kmer_length])


@routine
def backward_search(shard: Shard, query_ranks: Array, words: Array, numbers: Array) -> None:
    """Give a few words their exact ranges, all in step. `numbers` has room for their `low`, `high` and `position`."""
    blocks, stored, rounds = shard.blocks, shard.kmer_length - shard.blocks[UNSTORED_LETTERS], 0
    for at in range(words.size):
        word, number = words[at], numbers[at]
        number["low"], number["high"] = word["low"], word["low"] if word["more"] else word["high"]
        number["position"] = left = blocks[UNSTORED_LETTERS] + word["more"]
        word["low"], word["high"] = word["low"] & stored_kmer_mask(shard), word["high"] & stored_kmer_mask(shard)
        if word["more"]:
            tail = 0
            for letter in range(left, left + stored):
                tail = 4 * tail + _letter(shard, query_ranks, word, number["low"], letter)
            word["low"], word["high"] = tail, tail + 1
        prefetch(shard.kmer_table, word["low"])
        rounds = max(rounds, left)
    for word in words:
        word["low"], word["high"] = shard.kmer_table[word["low"]], shard.kmer_table[word["high"]]
        prefetch(blocks, _block(word["low"]))
        prefetch(blocks, _block(word["high"]))
    for _ in range(rounds):
        for at in range(words.size):
            word, number = words[at], numbers[at]
            if number["position"] and (word["low"] < word["high"] or not word["more"]):
                number["position"] -= 1
                word["low"] = _lf_mapping(
                    blocks, _letter(shard, query_ranks, word, number["low"], number["position"]), word["low"]
                )
                word["high"] = _lf_mapping(
                    blocks, _letter(shard, query_ranks, word, number["high"], number["position"]), word["high"]
                )
                prefetch(blocks, _block(word["low"]))
                prefetch(blocks, _block(word["high"]))
    for at in range(words.size):
        if numbers[at]["high"] >> BASE_BITS * shard.kmer_length:
            words[at]["high"] = shard.text.size


@routine
def locate(shard: Shard, rows: Array) -> None:
    """Replace rows by their suffixes' positions. Many walk at once, so that their cache misses overlap."""
    blocks = shard.blocks
    for first in range(0, rows.size, _AT_ONCE):
        some = rows[first : first + _AT_ONCE]
        walking = -1 if some.size == _AT_ONCE else (1 << some.size) - 1
        for row in some:
            prefetch(blocks, _block(row))
        for steps in range(SAMPLE_STEP):
            waiting, arrived = walking, 0
            while waiting:
                lane, waiting = trailing_zeros(waiting), waiting & waiting - 1
                row = some[np.uint64(lane)]
                is_sampled = _bit(blocks, row, SAMPLED_PLANE)
                further = _lf_mapping(blocks, _bit(blocks, row, LOW_PLANE) + 2 * _bit(blocks, row, HIGH_PLANE), row)
                some[np.uint64(lane)] = row = row ^ (row ^ further) & is_sampled - 1
                arrived |= is_sampled << lane
                prefetch(blocks, _block(row))
            walking &= ~arrived
            while arrived:
                lane, arrived = trailing_zeros(arrived), arrived & arrived - 1
                at = _block(some[lane])
                within = _bit_rank(
                    _int_at(blocks, at + SAMPLED_PLANE), _int_at(blocks, at + SAMPLED_PLANE + PLANES), some[lane]
                )
                sample = (_int_at(blocks, at + 1) >> HALF_BITS & HALF_MASK) + within
                # Until the sample has been fetched, the upper half holds the steps taken.
                some[lane] = sample | steps << HALF_BITS
                prefetch(shard.suffixes, sample)
        for lane in range(some.size):
            some[lane] = shard.suffixes[some[lane] & HALF_MASK] + (some[lane] >> HALF_BITS)
