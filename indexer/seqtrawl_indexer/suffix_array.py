"""Build a shard's whole suffix array, by SA-IS (Nong, Zhang and Chan 2009), and its k-mer table.

In: a text of codes. Out: its positions in suffix order, and each k-mer's first row among those.
"""

import ctypes
import sys

import numpy as np

from seqtrawl_common.alphabets import Alphabet
from seqtrawl_common.compiled import I64, U8, U32, Array, kernel
from seqtrawl_indexer.shard import rank_at

# The table costs 4 bytes a k-mer: at most 1.6 bytes a letter, and 256 MB a shard.
_LETTERS_A_KMER = 2.5
_MAX_KMERS = 2**26
_HUGE_PAGE, _MADV_COLLAPSE = 1 << 21, 25


def choose_kmer_length(letters: int, core_size: int) -> int:
    length = 1
    while core_size ** (length + 1) <= min(letters / _LETTERS_A_KMER, _MAX_KMERS):
        length += 1
    return length


@kernel
def _fill_rank_text(text: U8, ranks: U8, core_size: int, rank_text: U8) -> None:
    """From 1 up, since pysais takes a C string."""
    for position in range(text.size):
        rank_text[position] = rank_at(text, ranks, core_size, position) + 1


@kernel
def _count_kmers(rank_text: U8, core_size: int, length: int, kmers: I64, kmer_table: U32) -> None:
    """A suffix shorter than a k-mer counts as filled up with the lowest letter, which is where it sorts."""
    size, kmer = kmer_table.size - 1, 0
    for end in range(length - 1):
        kmer = kmer * core_size + rank_text[end] - 1
    for first in range(0, rank_text.size, kmers.size):
        count = min(kmers.size, rank_text.size - first)
        for start in range(first, first + count):
            entering = rank_text[start + length - 1] - 1 if start + length <= rank_text.size else 0
            kmers[start - first] = kmer = (
                kmer * core_size + entering - (rank_text[start - 1] - 1 if start else 0) * size
            )
        # In a loop of their own, many of these cache misses overlap.
        for counted in kmers[:count]:
            kmer_table[np.uint64(counted + 1)] += 1
    for kmer in range(1, kmer_table.size):
        kmer_table[kmer] += kmer_table[kmer - 1]


def _ask_for_huge_pages(string: bytes) -> None:
    """Sorting reads the string at random, and is faster without the TLB misses. It may fail harmlessly."""
    start = -(-np.frombuffer(string, np.uint8).ctypes.data // _HUGE_PAGE) * _HUGE_PAGE
    if sys.platform == "linux" and len(string) > 2 * _HUGE_PAGE:
        size = (len(string) // _HUGE_PAGE - 1) * _HUGE_PAGE
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(size), _MADV_COLLAPSE)


def to_rank_text(text: Array, alphabet: Alphabet) -> bytes:
    rank_text = np.empty_like(text)
    _fill_rank_text(text, np.frombuffer(alphabet.ranks, np.uint8), len(alphabet.core), rank_text)
    return rank_text.tobytes()


def sort_suffixes(rank_text: bytes, core_size: int, kmer_length: int) -> tuple[Array, Array]:
    """The suffix array and the k-mer table, both uint32."""
    from PySAIS import sais  # slow to import, and only a build needs it

    kmer_table = np.zeros(core_size**kmer_length + 1, np.uint32)
    _count_kmers(np.frombuffer(rank_text, np.uint8), core_size, kmer_length, np.empty(4096, np.int64), kmer_table)
    _ask_for_huge_pages(rank_text)
    suffixes = sais(rank_text, reduce_size=False)
    return suffixes.view(np.uint32) if suffixes.itemsize == 4 else suffixes.astype(np.uint32), kmer_table
