"""The condensed neighbourhood of a piece (Myers 1994): the words within its share that have no such proper prefix.

In: a piece and its share of errors. Out: the words, as ranges of the k-mer table, ready for `kmer_lookup`.

The walk goes down the trie of all words, as deep as the table's k. It carries a dynamic-programming column as one bit
set for each number of errors (Wu and Manber 1992): bit i of set e says that the piece's first i letters are within e
of the word.
"""

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.match.pattern import Pattern
from seqtrawl_server.kernels.vector import trailing_zeros

MAX_SHARE = 3
MAX_PIECE = 40
_MAX_DEPTH = 16

NODE = np.dtype([("word", "i8"), ("depth", "i8"), ("column", "i8", MAX_SHARE + 1)], align=True)
# The walk's stack, and its three small tables.
STACK_SIZE = _MAX_DEPTH * CODES
TABLES_SIZE = CODES + _MAX_DEPTH + MAX_PIECE + 1


@routine
def list_neighbours(
    shard: Shard, pattern: Pattern, piece: np.void, hamming: bool, stack: Array, tables: Array, words: Array, count: int
) -> int:
    """Append the piece's words to words[count:], each owned by the piece's start. Returns the new count."""
    start, length, share = piece["start"], piece["end"] - piece["start"], piece["share"]
    letters, deepest = shard.core_size, shard.kmer_length
    peq, below, prefixes = tables[:CODES], tables[CODES : CODES + _MAX_DEPTH], tables[CODES + _MAX_DEPTH :]
    _prepare(pattern, start, length, letters, deepest, peq, below, prefixes)
    whole, height = 1 << length, 1
    stack[0]["word"] = stack[0]["depth"] = 0
    for errors in range(share + 1):
        stack[0]["column"][errors] = 1 if hamming else (2 << errors) - 1
    while height:
        height -= 1
        node = stack[height]
        word, depth, column = node["word"], node["depth"], node["column"]
        reached, spare = column[share], column[share - 1] if share else 0
        row = trailing_zeros(reached)
        # With no error to spare and one row alive, the rest of the word is the rest of the piece.
        determined = not spare and reached == 1 << row and pattern.next_ambiguous[start + row] >= start + length
        if determined or reached >= whole or depth == deepest:
            if count == words.size:
                return GAVE_UP
            entry, rest = words[count], length - row if determined else 0
            taken = min(rest, deepest - depth)
            word = word * below[deepest - taken] + prefixes[row + taken] - prefixes[row] * below[deepest - taken]
            entry["low"], entry["high"] = word * below[depth + taken], (word + 1) * below[depth + taken]
            entry["owner"], entry["rest"], entry["more"] = start, start + row + taken, rest - taken
            count += 1
            continue
        wanted = (1 << letters) - 1 if spare else _letters_at(pattern.rank_sets, start, reached)
        before = (column[0], column[1], column[2], column[3])
        while wanted:
            letter, child = trailing_zeros(wanted), stack[height]
            wanted &= wanted - 1
            child["word"], child["depth"] = word * letters + letter, depth + 1
            height += _advance(before, child["column"], peq[letter], share, hamming, depth == 0) != 0
    return count


@step
def _prepare(
    pattern: Pattern, start: int, length: int, letters: int, deepest: int, peq: Array, below: Array, prefixes: Array
) -> None:
    """peq[letter]: the rows it matches. below[depth]: the k-mers under a node. prefixes[i]: the first i
    letters as a number, which may wrap round; differences of these are right all the same."""
    for letter in range(letters):
        peq[letter] = 0
    prefixes[0] = 0
    for row in range(length):
        rank_set = as_int(pattern.rank_sets[start + row])
        prefixes[row + 1] = prefixes[row] * letters + pattern.ranks[start + row]
        while rank_set:
            peq[trailing_zeros(rank_set)] |= 2 << row
            rank_set &= rank_set - 1
    below[deepest] = 1
    for depth in range(deepest - 1, -1, -1):
        below[depth] = below[depth + 1] * letters


@step
def _letters_at(rank_sets: Array, start: int, rows: int) -> int:
    letters = 0
    while rows:
        letters |= rank_sets[start + trailing_zeros(rows)]
        rows &= rows - 1
    return letters


@step
def _advance(before: tuple[int, ...], after: Array, peq: int, share: int, hamming: bool, first: bool) -> int:
    """The column after one more letter; returns its last set. A word's first letter is never an extra one."""
    after[0] = reached = before[0] << 1 & peq
    for errors in range(1, share + 1):
        fewer = before[errors - 1]
        gapped = 0 if hamming else reached << 1 | (0 if first else fewer)
        after[errors] = reached = before[errors] << 1 & peq | fewer << 1 | gapped | reached
    return reached
