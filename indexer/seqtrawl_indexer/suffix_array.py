"""From a shard's text to its suffix array and word table."""

import ctypes
import sys

import numpy as np

from seqtrawl_common.alphabets import Alphabet
from seqtrawl_common.compiled import Array, frozen, kernel
from seqtrawl_indexer.shard import rank_at

# The table costs 4 bytes a word: at most 1.6 bytes a letter, and 256 MB a shard.
_LETTERS_A_WORD = 2.5
_MAX_WORDS = 2**26
_HUGE_PAGE, _MADV_COLLAPSE = 1 << 21, 25


def choose_word_length(letters: int, core_size: int) -> int:
    length = 1
    while core_size ** (length + 1) <= min(letters / _LETTERS_A_WORD, _MAX_WORDS):
        length += 1
    return length


@kernel
def _spell_in_ranks(text: Array, ranks: Array, core_size: int, spelt: Array) -> None:
    """From 1 up, since pysais takes a C string."""
    for position in range(text.size):
        spelt[position] = rank_at(text, ranks, core_size, position) + 1


@kernel
def _count_words(spelt: Array, core_size: int, length: int, words: Array, table: Array) -> None:
    """A suffix shorter than a word counts as filled up with the lowest letter, which is where it sorts."""
    size, word = table.size - 1, 0
    for end in range(length - 1):
        word = word * core_size + spelt[end] - 1
    for first in range(0, spelt.size, words.size):
        count = min(words.size, spelt.size - first)
        for start in range(first, first + count):
            entering = spelt[start + length - 1] - 1 if start + length <= spelt.size else 0
            words[start - first] = word = word * core_size + entering - (spelt[start - 1] - 1 if start else 0) * size
        # In a loop of their own, many of these cache misses overlap.
        for counted in words[:count]:
            table[np.uint64(counted + 1)] += 1
    for word in range(1, table.size):
        table[word] += table[word - 1]


def _ask_for_huge_pages(string: bytes) -> None:
    """Sorting reads the string at random, and is faster without the TLB misses. It may fail harmlessly."""
    start = -(-np.frombuffer(string, np.uint8).ctypes.data // _HUGE_PAGE) * _HUGE_PAGE
    if sys.platform == "linux" and len(string) > 2 * _HUGE_PAGE:
        size = (len(string) // _HUGE_PAGE - 1) * _HUGE_PAGE
        ctypes.CDLL(None).madvise(ctypes.c_void_p(start), ctypes.c_size_t(size), _MADV_COLLAPSE)


def spell(text: Array, alphabet: Alphabet) -> bytes:
    spelt = np.empty_like(text)
    _spell_in_ranks(frozen(text), np.frombuffer(alphabet.ranks, np.uint8), len(alphabet.core), spelt)
    return spelt.tobytes()


def sort_spelt(spelt: bytes, core_size: int, word_length: int) -> tuple[Array, Array]:
    """The suffix array and the word table, both uint32."""
    from PySAIS import sais  # slow to import, and only a build needs it

    table = np.zeros(core_size**word_length + 1, np.uint32)
    _count_words(np.frombuffer(spelt, np.uint8), core_size, word_length, np.empty(4096, np.int64), table)
    _ask_for_huge_pages(spelt)
    suffixes = sais(spelt, reduce_size=False)
    return suffixes.view(np.uint32) if suffixes.itemsize == 4 else suffixes.astype(np.uint32), table
