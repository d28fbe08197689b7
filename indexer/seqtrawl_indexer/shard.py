"""A shard as the kernels see it, and the order of its suffixes.

A shard is a text of records, its suffix array, and a k-mer table that gives each k-mer's rows of the suffix array. In
a translated shard each frame is a record. A compact shard has an FM-index in the suffix array's place.

The suffix array sorts letters by rank: their number among the core letters (4 bases, or 20 residues). A rare letter
takes the rank of a related one; N, X and separators take a pseudo-random rank. Looking up a word therefore finds all
its true occurrences and a few false ones, which die when they are checked against the text.

The suffixes that start with one k-mer are its bucket. Only a large bucket need be in order, and only by the next
`sorted_letters`: a small one is cheaper to check whole than to search.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import NO_RANK
from seqtrawl_common.compiled import I64, U8, U32, Array, as_int, frozen, step
from seqtrawl_indexer.packed import Text

# Separators at each end of the text, so that a vector load near a record's end stays inside the array.
PADDING = 128
# A bucket of so many suffixes or more is sorted.
SORTED_BUCKET = 32

# The FM-index keeps the suffixes at every 12th position, and the BWT in blocks of int64s, a cache line each.
SAMPLE_STEP, BLOCK_ROWS, BLOCK_INTS = 12, 128, 8
# Block 0 is a header: the C array of the four bases, the row of the suffix at 0, and the letters by which the stored
# table's k-mers are short.
PRIMARY_ROW, UNSTORED_LETTERS = 4, 5
# Any other block starts with four counts, half an int64 each: the A, C, G and sampled rows before it.
HALF_BITS = 32
HALF_MASK = (1 << HALF_BITS) - 1
# Then come three bit planes for each 64 rows: the two bits of the BWT's letter, and whether the row is sampled.
LOW_PLANE, HIGH_PLANE, SAMPLED_PLANE = range(2, 5)
PLANES, PLANE_SHIFT, ROW_IN_PLANE = 3, 6, 63
# A k-mer of DNA, as a number.
BASE_BITS, BASE_MASK = 2, 3
NO_BLOCKS = frozen(np.empty(0, np.int64))


class Shard(NamedTuple):
    text: Text  # uint8 codes: padding, then each record and a separator, then padding
    suffixes: U32  # uint32, the suffix array: every position of the text, bucket by bucket
    kmer_table: U32  # uint32: the suffixes that start with k-mer w are rows kmer_table[w] to kmer_table[w + 1]
    starts: I64  # int64: where each record starts, and where one more would
    ranks: U8  # uint8, by code
    core_size: int  # a k-mer is a number in this base, its first letter highest
    kmer_length: int  # the table's k. If 0, there is no suffix array, and the text can only be scanned
    blocks: I64 = NO_BLOCKS  # the BWT; with it `text` is packed, and `suffixes` and `kmer_table` are samples


def block_count(letters: int) -> int:
    return letters // BLOCK_ROWS + 2


def unstored_letters(kmer_length: int) -> int:
    return min(kmer_length - 1, 2)


@step
def sorted_letters(core_size: int) -> int:
    """As many as fit in 32 bits."""
    return 16 if core_size == 4 else 6


@step
def rank_at(text: Array, ranks: Array, core_size: int, position: int) -> int:
    """The rank that the suffix array gives to the letter at `position`."""
    rank = ranks[text[position]]
    if rank != NO_RANK:
        return as_int(rank)
    # A hash of the position, which is part of the disk format.
    mixed = np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return as_int(mixed >> np.uint64(40)) % core_size


@step
def record_at(starts: Array, position: int) -> int:
    """The record that holds `position`."""
    low, size = 0, starts.size - 1
    while size > 1:
        half = size >> 1
        low += half if starts[low + half] <= position else 0
        size -= half
    return low
