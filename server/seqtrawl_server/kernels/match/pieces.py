"""The pigeonhole partition of a query (Myers 1994): cut it into pieces, and share its errors among them.

In: a query and k. Out: pieces whose shares plus one add up to k + 1, so that any match within k leaves some piece
within its share. The cut is even, or is chosen from the shard's k-mer counts by dynamic programming.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import F32, I32, Array, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.fm_index import kmer_first_row, stored_kmer_mask
from seqtrawl_server.kernels.match.costs import IMPOSSIBLE, WORD_COST, CostModel, candidate_cost
from seqtrawl_server.kernels.match.neighbourhood import MAX_PIECE, MAX_SHARE
from seqtrawl_server.kernels.match.pattern import NO_SINGLE_RANK, Pattern
from seqtrawl_server.kernels.vector import (
    aligned_empty,
    count_ones,
    is_packed,
    lanes,
    load,
    minimum,
    prefetch,
    splat,
    store,
)

PIECE = np.dtype([("start", "i8"), ("end", "i8"), ("share", "i8")], align=True)
_MAX_CELLS = 1 << 21
_MARGIN = 16  # cells left of each row of the table, for shares that would go below zero
_TOO_COSTLY = 1 << 30
# Each letter past the k-mer keeps about this share of a repeat's copies.
_REPEAT_DECAY = 0.9
_DECAYS = _REPEAT_DECAY ** -np.arange(MAX_PIECE)
_GROWTH = np.array([1, 1, 2.5, 6])  # by share: the copies found, over those that were counted
_LONGEST_USEFUL = 12  # letters past the k-mer


class Planner(NamedTuple):
    counts: Annotated[F32, 2]  # by [share of 0 or 1, position]: occurrences of the k-mer there, or of its neighbours
    choices: Annotated[I32, 3]  # by [position, share, length]: what the piece that ends there costs
    table: I32  # by [position, errors covered]: the least cost


def new_planner(length: int) -> Planner:
    positions = min(length, _MAX_CELLS // (2 * _MARGIN)) + 1
    choices = np.empty((positions, MAX_SHARE + 1, MAX_PIECE + 1), np.int32)
    return Planner(np.empty((2, positions), np.float32), choices, aligned_empty(_MAX_CELLS, np.int32))


@routine
def cut_evenly(model: CostModel, length: int, k: int, pieces: Array) -> tuple[int, float]:
    """The best cut for a random text, with shares that differ by at most one. Returns the count and the cost."""
    best, best_count, best_short, best_long = IMPOSSIBLE, 0, 0, 0
    for count in range(k + 1, k // (MAX_SHARE + 1), -1):
        share, larger_shares = (k + 1) // count - 1, (k + 1) % count
        for extra in range(6 if larger_shares else 1):
            short = min((length - larger_shares * extra) // count, model.longest_piece)
            long = (
                min((length - short * (count - larger_shares)) // larger_shares, model.longest_piece)
                if larger_shares
                else short
            )
            if short > 0:
                cost = (count - larger_shares) * model.piece[share, short]
                cost += larger_shares * model.piece[share + 1, long] if larger_shares else 0
                if cost < best:
                    best, best_count, best_short, best_long = cost, count, short, long
    if best_count:
        share, larger_shares = (k + 1) // best_count - 1, (k + 1) % best_count
        left, at = length - larger_shares * best_long - (best_count - larger_shares) * best_short, 0
        for number in range(best_count):
            slack = left // (best_count - number)
            size = (best_long if number < larger_shares else best_short) + slack
            piece = pieces[number]
            piece["start"], piece["end"] = at, at + min(size, model.longest_piece)
            piece["share"] = share + (number < larger_shares)
            left, at = left - slack, at + size
    return best_count, best


@step
def planning_cost(shard: Shard, length: int, k: int) -> float:
    """What cut_by_counts itself costs."""
    if (length + 1) * _row_size(k) > _MAX_CELLS:
        return IMPOSSIBLE
    return length * (150.0 + 2 * k)


@step
def _row_size(k: int) -> int:
    return (k + 1) // _MARGIN * _MARGIN + 2 * _MARGIN


@routine
def cut_by_counts(
    shard: Shard, model: CostModel, pattern: Pattern, length: int, k: int, worth: float, work: Planner, pieces: Array
) -> int:
    """The cut that is cheapest by the shard's real counts, which keeps pieces out of repeats. Returns the count.

    `worth` is the cost of the cut in hand. It says how much looking ahead can pay.
    """
    neighbours_cost = length * shard.kmer_length * shard.core_size * WORD_COST / 5
    _count_kmers(shard, pattern, length, worth > 4 * neighbours_cost, work.counts)
    longest = min(model.longest_piece, shard.kmer_length + _LONGEST_USEFUL)
    table, row, width = work.table, _row_size(k), lanes(work.table)
    for at in range(0, row):
        table[at] = 0 if at <= _MARGIN else _TOO_COSTLY
    for end in range(1, length + 1):
        choices = work.choices[end]
        _price_pieces(shard, model, pattern, work.counts, end, min(longest, end), min(worth, 1e9), choices)
        store(table, end * row + _MARGIN - width, splat(table, 0))
        for at in range(end * row + _MARGIN, (end + 1) * row, width):
            best = load(table, at - row)
            for share in range(MAX_SHARE + 1):
                for size in range(choices[share, 0], min(longest, end) + 1):
                    best = minimum(best, load(table, at - size * row - share - 1) + choices[share, size])
            store(table, at, best)
    return _trace_cut(work, row, length, k, longest, pieces)


@step
def _count_kmers(shard: Shard, pattern: Pattern, length: int, with_neighbours: bool, counts: Array) -> None:
    letters, size, kmer_table = shard.core_size, shard.kmer_length, shard.kmer_table
    highest = letters ** (size - 1)
    for fetching in (True, False):
        kmer = 0
        for end in range(length):
            kmer -= min(pattern.ranks[end - size], letters - 1) * highest if end >= size else 0
            kmer = kmer * letters + min(pattern.ranks[end], letters - 1)
            start = end - size + 1
            if start < 0:
                continue
            if fetching:
                prefetch(kmer_table, kmer & stored_kmer_mask(shard) if is_packed(shard.text) else kmer)
                continue
            counts[0, start] = counts[1, start] = _copies(shard, kmer)
            if with_neighbours:
                counts[1, start] += _count_substitutions(shard, pattern.ranks[start:], kmer)
            else:
                counts[1, start] *= 3


@step
def _copies(shard: Shard, kmer: int) -> int:
    return kmer_first_row(shard, kmer + 1) - kmer_first_row(shard, kmer)


@step
def _count_substitutions(shard: Shard, query_ranks: Array, kmer: int) -> int:
    total, weight = 0, 1
    for at in range(shard.kmer_length - 1, -1, -1):
        without = kmer - min(query_ranks[at], shard.core_size - 1) * weight
        for other in range(without, without + shard.core_size * weight, weight):
            total += _copies(shard, other)
        weight *= shard.core_size
    return total - shard.kmer_length * _copies(shard, kmer)


@step
def _price_pieces(
    shard: Shard,
    model: CostModel,
    pattern: Pattern,
    counts: Array,
    end: int,
    longest: int,
    worth: float,
    choices: Array,
) -> None:
    """Price the pieces that end at `end`. choices[share, 0] is the shortest that costs less than `worth`."""
    kmer_length = shard.kmer_length
    for share in range(MAX_SHARE + 1):
        choices[share, 0] = longest + 1
        if not longest or model.piece[share, longest] >= worth:
            continue
        # A repeat's copies hold a piece about as often as its rarest k-mer; a short piece goes by a k-mer round it.
        observed, growth = counts[min(share, 1)], _GROWTH[share] * candidate_cost(shard)
        copies, ambiguity, shortest = observed[max(end - kmer_length, 0)] * _DECAYS[kmer_length], 1.0, longest + 1
        for size in range(1, longest + 1):
            start, by_chance = np.uint64(end - size), model.piece[share, size]
            copies = (min(copies, observed[start]) if size > kmer_length else copies) * _REPEAT_DECAY
            if pattern.ranks[start] == NO_SINGLE_RANK:
                ambiguity *= max(count_ones(pattern.rank_sets[start]), 1)
            cost = ambiguity * max(by_chance, 0.5 * by_chance + copies * growth)
            choices[share, size] = min(cost, _TOO_COSTLY - 1)
            shortest = min(shortest, size) if cost < worth else shortest
        choices[share, 0] = shortest


@step
def _trace_cut(work: Planner, row: int, length: int, k: int, longest: int, pieces: Array) -> int:
    table, end, errors, count = work.table, length, k + 1, 0
    if table[end * row + _MARGIN + errors] >= _TOO_COSTLY:
        return 0
    while errors > 0:
        at, taken, taken_share = end * row + _MARGIN + errors, 0, 0
        for share in range(MAX_SHARE, -1, -1):
            for size in range(work.choices[end, share, 0], min(longest, end) + 1):
                if table[at] == table[at - size * row - share - 1] + work.choices[end, share, size]:
                    taken, taken_share = size, min(share, errors - 1)
        if taken:
            pieces[count]["start"], pieces[count]["end"], pieces[count]["share"] = end - taken, end, taken_share
            count, errors = count + 1, errors - taken_share - 1
        end -= max(taken, 1)
    for at in range(count // 2):
        low, high = pieces[at], pieces[count - 1 - at]
        low["start"], high["start"] = high["start"], low["start"]
        low["end"], high["end"] = high["end"], low["end"]
        low["share"], high["share"] = high["share"], low["share"]
    return count
