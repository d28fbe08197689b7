"""Seeds: exact k-mers for DNA, and BLAST's neighbourhood words for protein (Altschul et al. 1990).

In: a position of the PSSM. Out: ranges of the k-mer table to look up.

A neighbour is any k-mer of up to `length` letters that scores `threshold` against the query, and has no such prefix.
One with a prefix that scores nothing is left out, since the same stretch is found from a later position.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, NO_RANK
from seqtrawl_common.compiled import I64, U8, Array, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.kmer_lookup import WordBatch, look_up, prefetch_suffixes, read_positions
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.search.ungapped_prefilter import MASK_SCORES
from seqtrawl_server.kernels.vector import VECTOR_BYTES, bits, is_set, load, prefetch, trailing_zeros

MAX_KMER = 32
# A depth of the walk over neighbours: the prefix and its score, a bit for each letter left to try, the most that the
# later positions can add, and how many entries of the k-mer table lie below one letter.
LEVEL = np.dtype([(name, "i8") for name in ("kmer", "score", "letters", "best_rest", "below")], align=True)


class Seeding(NamedTuple):
    length: int
    threshold: int  # 0: exact k-mers
    window_score: int  # what the best run through a seed's start, within its window, must reach
    mask_table: Annotated[Array, MASK_SCORES]  # for passing_dna_seeds; empty where scores are not by equality alone
    long_length: int = 0  # of an exact k-mer where the PSSM asks for a long one; 0 for twice the length


def new_levels() -> Array:
    return np.empty(MAX_KMER + 1, LEVEL)


@step
def kmer_length_at(pssm: Pssm, seeding: Seeding, position: int) -> int:
    return seeding.length if pssm.seeding[position] == 1 else seeding.long_length or 2 * seeding.length


@step
def exact_kmer(shard: Shard, query_ranks: Array, position: int, length: int, kmer: np.void) -> None:
    number, in_table = 0, min(length, shard.kmer_length)
    for at in range(position, position + in_table):
        number = number * shard.core_size + query_ranks[np.uint64(at)]
    below = 1
    for _ in range(shard.kmer_length - in_table):
        below *= shard.core_size
    kmer["low"], kmer["high"], kmer["owner"] = number * below, (number + 1) * below, position
    kmer["rest"], kmer["more"] = position + in_table, length - in_table


@step
def _letters_scoring(pssm: Pssm, position: int, least: int, letters: int) -> int:
    """A bit for each core letter that scores at least this. Protein codes are their ranks."""
    found, least = 0, max(min(least, 127), -127)
    for first in range(0, letters, VECTOR_BYTES):
        found |= bits(load(pssm.scores, pssm.rows[position] + first) >= least) << first
    return found & ((1 << letters) - 1)


@routine
def neighbour_kmers(
    shard: Shard, pssm: Pssm, position: int, seeding: Seeding, levels: Array, kmers: Array, count: int
) -> int:
    """Append the position's k-mers. Where `kmers` is full, the last grows to cover the rest, which only costs time."""
    letters, deepest, first = shard.core_size, min(seeding.length, shard.kmer_length), count
    best_rest, below = 0, 1
    for depth in range(seeding.length - 1, -1, -1):
        levels[depth]["best_rest"], best = best_rest, -128
        for letter in range(letters):
            best = max(best, score_of(pssm, position + depth, letter))
        best_rest = max(best_rest + best, 0)
    for depth in range(shard.kmer_length - 1, -1, -1):
        levels[depth]["below"], below = below, below * letters
    depth, levels[0]["kmer"], levels[0]["score"] = 0, 0, 0
    levels[0]["letters"] = _letters_scoring(pssm, position, max(seeding.threshold - levels[0]["best_rest"], 1), letters)
    while depth >= 0:
        level = levels[depth]
        if not level["letters"]:
            depth -= 1
            continue
        letter = trailing_zeros(level["letters"])
        level["letters"] &= level["letters"] - 1
        kmer, score = level["kmer"] * letters + letter, level["score"] + score_of(pssm, position + depth, letter)
        if score >= seeding.threshold or depth + 1 == deepest:
            low = kmer * level["below"]
            if count == first or (kmers[count - 1]["high"] != low and count < kmers.size):
                kmers[count]["low"], kmers[count]["owner"], kmers[count]["more"] = low, position, 0
                count += 1
            kmers[count - 1]["high"] = low + level["below"]
        else:
            depth += 1
            least = max(seeding.threshold - levels[depth]["best_rest"], 1) - score
            levels[depth]["kmer"], levels[depth]["score"] = kmer, score
            levels[depth]["letters"] = _letters_scoring(pssm, position + depth, least, letters)
    return count


@step
def same_kmer(text: Array, codes: Array, query: int, target: int, length: int) -> bool:
    for at in range(length):
        if text[target + at] != codes[query + at]:
            return False
    return True


@step
def is_seed(shard: Shard, pssm: Pssm, seeding: Seeding, query: int, target: int) -> bool:
    """By the true text. What the suffix array offers beyond this depends on the shard, and must not count."""
    if not seeding.threshold:
        return same_kmer(shard.text, pssm.codes, query, target, kmer_length_at(pssm, seeding, query))
    score = 0
    for at in range(seeding.length):
        score += score_of(pssm, query + at, shard.text[target + at])
        if shard.text[target + at] >= shard.core_size or score <= 0:
            return False
        if score >= seeding.threshold:
            return True
    return False


@kernel
def count_kmers(
    shard: Shard,
    codes: U8,
    positions: I64,
    length: int,
    most: int,
    query_ranks: U8,
    batch: WordBatch,
    counts: I64,
    cancel: U8,
) -> None:
    """Add to `counts` how often the k-mer at each position occurs.

    With `most` below 0 that is the suffix array's answer, which may be too high; else it is exact below `most`.
    """
    for first in range(0, positions.size, batch.words.size):
        some, count = positions[first : first + batch.words.size], 0
        for position in some:
            exact_kmer(shard, query_ranks, position, length, batch.words[count])
            count += 1
        look_up(shard, query_ranks, batch, count)
        for at in range(count):
            low, high = batch.words[at]["low"], batch.words[at]["high"]
            if most < 0:
                counts[first + at] += high - low
                continue
            prefetch_suffixes(shard, batch.words, at, count)
            while low < high and counts[first + at] < most:
                if is_set(cancel):
                    return
                enough = min(high, low + most - counts[first + at])
                found = batch.positions[: read_positions(shard, low, enough, batch.positions)]
                for position in found:
                    prefetch(shard.text, position)
                for position in found:
                    counts[first + at] += same_kmer(shard.text, codes, some[at], position, length)
                low += found.size


def ranks_of(codes: Array, ranks: bytes) -> Array:
    """Each position's core letter; 0 where it has none, which no seed's k-mer holds."""
    table = np.frombuffer(ranks, np.uint8)[:CODES]
    return np.where(table == NO_RANK, 0, table).astype(np.uint8)[codes]
