"""The words that seed an alignment at one position of a query.

For DNA it is the query's own word. For protein it is any word of up to `length` letters that scores `threshold`
against the query, and has no such prefix. A word with a prefix that scores nothing is left out, since the same
stretch is found from a later position.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, NO_RANK
from seqtrawl_common.compiled import Array, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.kmer_lookup import Words, look_up, prefetch_suffixes, read_positions
from seqtrawl_server.kernels.search.pssm import Profile, score_of
from seqtrawl_server.kernels.vector import VECTOR_BYTES, bits, is_set, load, prefetch, trailing_zeros

MAX_WORD = 32
_LEVEL = np.dtype([(name, "i8") for name in ("word", "score", "letters", "hope", "below")], align=True)


class Seeding(NamedTuple):
    length: int
    threshold: int  # 0: exact words
    window_score: int  # what the best run through a seed's start, within its window, must reach
    runs: Array  # for windows.promising_bases; empty where scores are not by equality alone


def new_levels() -> Array:
    return np.empty(MAX_WORD + 1, _LEVEL)


@step
def exact_word(shard: Shard, spelling: Array, position: int, length: int, word: np.void) -> None:
    number, looked_at = 0, min(length, shard.word_length)
    for at in range(position, position + looked_at):
        number = number * shard.core_size + spelling[np.uint64(at)]
    below = 1
    for _ in range(shard.word_length - looked_at):
        below *= shard.core_size
    word["low"], word["high"], word["owner"] = number * below, (number + 1) * below, position
    word["rest"], word["more"] = position + looked_at, length - looked_at


@step
def _letters_scoring(profile: Profile, position: int, least: int, letters: int) -> int:
    """A bit for each core letter that scores at least this. Protein codes are their ranks."""
    found, least = 0, max(min(least, 127), -127)
    for first in range(0, letters, VECTOR_BYTES):
        found |= bits(load(profile.scores, profile.rows[position] + first) >= least) << first
    return found & ((1 << letters) - 1)


@routine
def neighbour_words(
    shard: Shard, profile: Profile, position: int, seeding: Seeding, levels: Array, words: Array, count: int
) -> int:
    """Append the position's words. Where `words` is full, the last grows to cover the rest, which only costs time."""
    letters, deepest, first = shard.core_size, min(seeding.length, shard.word_length), count
    hope, below = 0, 1
    for depth in range(seeding.length - 1, -1, -1):
        levels[depth]["hope"], best = hope, -128
        for letter in range(letters):
            best = max(best, score_of(profile, position + depth, letter))
        hope = max(hope + best, 0)
    for depth in range(shard.word_length - 1, -1, -1):
        levels[depth]["below"], below = below, below * letters
    depth, levels[0]["word"], levels[0]["score"] = 0, 0, 0
    levels[0]["letters"] = _letters_scoring(profile, position, max(seeding.threshold - levels[0]["hope"], 1), letters)
    while depth >= 0:
        level = levels[depth]
        if not level["letters"]:
            depth -= 1
            continue
        letter = trailing_zeros(level["letters"])
        level["letters"] &= level["letters"] - 1
        word, score = level["word"] * letters + letter, level["score"] + score_of(profile, position + depth, letter)
        if score >= seeding.threshold or depth + 1 == deepest:
            low = word * level["below"]
            if count == first or (words[count - 1]["high"] != low and count < words.size):
                words[count]["low"], words[count]["owner"], words[count]["more"] = low, position, 0
                count += 1
            words[count - 1]["high"] = low + level["below"]
        else:
            depth += 1
            least = max(seeding.threshold - levels[depth]["hope"], 1) - score
            levels[depth]["word"], levels[depth]["score"] = word, score
            levels[depth]["letters"] = _letters_scoring(profile, position + depth, least, letters)
    return count


@step
def same_word(text: Array, codes: Array, query: int, target: int, length: int) -> bool:
    for at in range(length):
        if text[target + at] != codes[query + at]:
            return False
    return True


@step
def is_seed(shard: Shard, profile: Profile, seeding: Seeding, query: int, target: int) -> bool:
    """By the true text. What the suffix array offers beyond this depends on the shard, and must not count."""
    if not seeding.threshold:
        return same_word(shard.text, profile.codes, query, target, seeding.length * profile.seeding[query])
    score = 0
    for at in range(seeding.length):
        score += score_of(profile, query + at, shard.text[target + at])
        if shard.text[target + at] >= shard.core_size or score <= 0:
            return False
        if score >= seeding.threshold:
            return True
    return False


@kernel
def count_words(
    shard: Shard,
    codes: Array,
    positions: Array,
    length: int,
    most: int,
    spelling: Array,
    batch: Words,
    counts: Array,
    cancel: Array,
) -> None:
    """Add to `counts` how often the word at each position occurs.

    With `most` below 0 that is the suffix array's answer, which may be too high; else it is exact below `most`.
    """
    for first in range(0, positions.size, batch.words.size):
        some, count = positions[first : first + batch.words.size], 0
        for position in some:
            exact_word(shard, spelling, position, length, batch.words[count])
            count += 1
        look_up(shard, spelling, batch, count)
        for at in range(count):
            low, high = batch.words[at]["low"], batch.words[at]["high"]
            if most < 0:
                counts[first + at] += high - low
                continue
            prefetch_suffixes(shard, batch.words, at, count)
            while low < high and counts[first + at] < most:
                if is_set(cancel):
                    return
                found = batch.positions[: read_positions(shard, low, high, batch.positions)]
                for position in found:
                    prefetch(shard.text, position)
                for position in found:
                    counts[first + at] += same_word(shard.text, codes, some[at], position, length)
                low += found.size


def spelling_of(codes: Array, ranks: bytes) -> Array:
    """Each position's core letter; 0 where it has none, which no seed's word holds."""
    table = np.frombuffer(ranks, np.uint8)[:CODES]
    return np.where(table == NO_RANK, 0, table).astype(np.uint8)[codes]
