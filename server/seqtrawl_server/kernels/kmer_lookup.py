"""Look words up in the k-mer table, and narrow by binary search in the suffix array (Manber and Myers 1993).

In: a batch of words of any length, each as a range of k-mers and the letters past the k-th.
Out: each word's rows of the suffix array. The batch's cache misses overlap. A compact shard uses its FM-index.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, Array, routine, step
from seqtrawl_indexer.shard import SORTED_BUCKET, Shard, rank_at, sorted_letters
from seqtrawl_server.kernels.fm_index import backward_search, locate
from seqtrawl_server.kernels.vector import is_packed, prefetch

# Look-ups in flight: enough to hide the memory's latency.
AHEAD = 48
# Checking this many candidates costs less than one more round of binary search.
_FEW = 12
_WORTH_NARROWING = max(3 * _FEW, SORTED_BUCKET)
_SEARCHES_AT_ONCE = 32
POSITIONS = 64

# A word, from `low` to `high`: first a range of the k-mer table, then a range of the suffix array.
# Past its k-th letter it goes on as query_ranks[rest : rest + more]. `owner` is the caller's.
WORD = np.dtype([("low", "i8"), ("high", "i8"), ("owner", "i4"), ("rest", "i4"), ("more", "i4")], align=True)
# A binary search for one end of a word's range, which lies from `low` to `high`.
_BISECTION = np.dtype([("word", "i8"), ("low", "i8"), ("high", "i8"), ("position", "i8")], align=True)


class WordBatch(NamedTuple):
    words: Annotated[Array, WORD]
    bisections: Annotated[Array, _BISECTION]
    positions: I64  # room for read_positions


def new_word_batch(capacity: int) -> WordBatch:
    return WordBatch(
        np.empty(capacity, WORD), np.empty(2 * _SEARCHES_AT_ONCE, _BISECTION), np.empty(POSITIONS, np.int64)
    )


@routine
def look_up(shard: Shard, query_ranks: Array, batch: WordBatch, count: int) -> int:
    """Give each word its range of the suffix array, perhaps with suffixes too many. Returns their sum."""
    words, bisections, total = batch.words, batch.bisections, 0
    if is_packed(shard.text):
        for first in range(0, count, bisections.size):
            backward_search(shard, query_ranks, words[first : min(first + bisections.size, count)], bisections)
    else:
        _read_kmer_table(shard, query_ranks, words, bisections, count)
    for at in range(min(count, AHEAD)):
        prefetch_suffixes(shard, words, at - AHEAD, count)
    for at in range(count):
        total += words[at]["high"] - words[at]["low"]
    return total


@step
def read_positions(shard: Shard, low: int, high: int, positions: Array) -> int:
    """Those of the suffixes from row `low` on, as many as fit. Returns how many."""
    count = min(high - low, positions.size)
    for at in range(count):
        positions[at] = low + at if is_packed(shard.text) else shard.suffixes[low + at]
    if is_packed(shard.text):
        locate(shard, positions[:count])
    return count


@step
def _read_kmer_table(shard: Shard, query_ranks: Array, words: Array, bisections: Array, count: int) -> None:
    kmer_table = shard.kmer_table
    for at in range(min(count, AHEAD)):
        prefetch(kmer_table, words[at]["low"])
        prefetch(kmer_table, words[at]["high"])
    waiting = 0
    for at in range(count):
        if at + AHEAD < count:
            prefetch(kmer_table, words[at + AHEAD]["low"])
            prefetch(kmer_table, words[at + AHEAD]["high"])
        word = words[at]
        word["low"], word["high"] = kmer_table[word["low"]], kmer_table[word["high"]]
        if word["high"] - word["low"] >= _WORTH_NARROWING and word["more"]:
            for side in range(2):
                bisection = bisections[waiting + side]
                bisection["word"], bisection["low"], bisection["high"] = at, word["low"], word["high"]
            waiting += 2
        if waiting == bisections.size or (waiting and at == count - 1):
            _narrow(shard, query_ranks, words, bisections[:waiting])
            waiting = 0


@step
def _narrow(shard: Shard, query_ranks: Array, words: Array, bisections: Array) -> None:
    """Run the searches in step. Even ones find a word's first suffix, odd ones its last."""
    busy = True
    while busy:
        busy = False
        for bisection in bisections:
            prefetch(shard.suffixes, (bisection["low"] + bisection["high"]) >> 1)
        for bisection in bisections:
            if bisection["high"] - bisection["low"] > _FEW // 2:
                bisection["position"] = shard.suffixes[(bisection["low"] + bisection["high"]) >> 1] + shard.kmer_length
                prefetch(shard.text, bisection["position"])
                busy = True
        for at in range(bisections.size):
            bisection = bisections[at]
            if bisection["high"] - bisection["low"] > _FEW // 2:
                middle = (bisection["low"] + bisection["high"]) >> 1
                if _compare(shard, bisection["position"], query_ranks, words[bisection["word"]]) < at & 1:
                    bisection["low"] = middle + 1
                else:
                    bisection["high"] = middle
    for at in range(0, bisections.size, 2):
        word = words[bisections[at]["word"]]
        word["low"], word["high"] = bisections[at]["low"], bisections[at + 1]["high"]


@step
def _compare(shard: Shard, position: int, query_ranks: Array, word: np.void) -> int:
    """Below 0 if the text at `position` sorts before the rest of the word, 0 if it starts with it.

    Only the letters by which a bucket is sorted count. Past its end, the text goes on in the lowest letter.
    """
    for at in range(min(word["more"], sorted_letters(shard.core_size))):
        inside = position + at < shard.text.size
        rank = rank_at(shard.text, shard.ranks, shard.core_size, position + at) if inside else 0
        difference = rank - query_ranks[word["rest"] + at]
        if difference:
            return difference
    return 0


@step
def prefetch_suffixes(shard: Shard, words: Array, at: int, count: int) -> None:
    """Call while reading the suffixes of words[at], for each word in turn."""
    if not is_packed(shard.text) and at + AHEAD < count and words[at + AHEAD]["high"] > words[at + AHEAD]["low"]:
        prefetch(shard.suffixes, words[at + AHEAD]["low"])
        prefetch(shard.suffixes, words[at + AHEAD]["low"] + 15)
        prefetch(shard.suffixes, words[at + AHEAD]["high"] + 6)
