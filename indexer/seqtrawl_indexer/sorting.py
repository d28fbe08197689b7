"""From a shard's text to its suffix array and word table."""

import numpy as np

from seqtrawl_common.alphabets import Alphabet
from seqtrawl_common.compiled import Array, frozen, kernel
from seqtrawl_indexer.shard import rank_at

# The table costs 4 bytes a word: at most 1.6 bytes a letter, and 256 MB a shard.
_LETTERS_A_WORD = 2.5
_MAX_WORDS = 2**26


def choose_word_length(letters: int, core_size: int) -> int:
    length = 1
    while core_size ** (length + 1) <= min(letters / _LETTERS_A_WORD, _MAX_WORDS):
        length += 1
    return length


@kernel
def _spell_in_ranks(text: Array, ranks: Array, core_size: int, spelt: Array) -> None:
    for position in range(text.size):
        spelt[position] = rank_at(text, ranks, core_size, position)


@kernel
def _count_words(spelt: Array, core_size: int, length: int, table: Array) -> None:
    """A suffix shorter than a word counts as filled up with the lowest letter, which is where it sorts."""
    highest = (table.size - 1) // core_size
    word = 0
    for end in range(spelt.size + length - 1):
        if end >= length:
            word -= spelt[end - length] * highest
        word = word * core_size + (spelt[end] if end < spelt.size else 0)
        if end >= length - 1:
            table[word + 1] += 1
    for word in range(1, table.size):
        table[word] += table[word - 1]


def sort_suffixes(text: Array, alphabet: Alphabet, word_length: int) -> tuple[Array, Array]:
    """The suffix array and the word table, both uint32."""
    from PySAIS import sais  # slow to import, and only a build needs it

    core_size = len(alphabet.core)
    spelt = np.empty_like(text)
    _spell_in_ranks(frozen(text), np.frombuffer(alphabet.ranks, np.uint8), core_size, spelt)
    table = np.zeros(core_size**word_length + 1, np.uint32)
    _count_words(spelt, core_size, word_length, table)
    spelt += 1  # pysais takes a C string
    string = spelt.tobytes()
    del spelt
    suffixes = sais(string, reduce_size=False)
    return suffixes.view(np.uint32) if suffixes.itemsize == 4 else suffixes.astype(np.uint32), table
