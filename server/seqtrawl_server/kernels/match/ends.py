"""Myers' sublinear algorithm (1994): look up each piece's neighbourhood, then verify by doubling.

In: one strand of a query, and k. Out: every position of the text at which it ends within k edits, with the distance.
The text is scanned instead where that costs less.

A candidate is a diagonal: where the query would start if it had no gaps before the piece that was found.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, Array, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.fm_index import locate
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.kmer_lookup import WordBatch, look_up, new_word_batch, prefetch_suffixes
from seqtrawl_server.kernels.match.costs import IMPOSSIBLE, WORD_COST, CostModel, candidate_cost, scan_cost
from seqtrawl_server.kernels.match.hamming import LONGEST_PAIR, keep_pairs, keep_within, record_end, scan_diagonals
from seqtrawl_server.kernels.match.myers import BLOCK, DISTANCE_BITS, LANES, Band, Columns, new_columns, verify
from seqtrawl_server.kernels.match.neighbourhood import NODE, STACK_SIZE, TABLES_SIZE, list_neighbours
from seqtrawl_server.kernels.match.pattern import Pattern
from seqtrawl_server.kernels.match.pieces import PIECE, Planner, cut_by_counts, cut_evenly, new_planner, planning_cost
from seqtrawl_server.kernels.radix_sort import SORT_ROOM, sort_keys
from seqtrawl_server.kernels.vector import VECTOR_BYTES, is_packed, is_set, prefetch

BY_COST, BY_INDEX, BY_COUNTED_CUTS, BY_SCAN = range(4)  # routes; all but the first are for tests and benchmarks
_MAX_WORDS, _WORDS_A_ROUND = 1 << 19, 1 << 15
_SCAN_STRETCH = 1 << 13  # letters a lane, at least
_FEW_WORDS = 16
_USE_SCAN = -2

# A run of pieces whose candidates have been pooled. They lie from `first` on, each standing for `slack` more.
_GROUP = np.dtype([(name, "i8") for name in ("start", "end", "limit", "slack", "first", "level")], align=True)


class Task(NamedTuple):
    """One strand of one query. Only diagonals from `low` to `high` are wanted."""

    length: int
    k: int
    hamming: bool
    low: int
    high: int
    route: int


class EndFinder(NamedTuple):
    pieces: Annotated[Array, PIECE]
    other_pieces: Annotated[Array, PIECE]
    planner: Planner
    stack: Annotated[Array, NODE]
    tables: I64
    words: WordBatch
    groups: Annotated[Array, _GROUP]
    candidates: I64
    columns: Columns
    ends: I64  # the result
    spare: I64  # for sorting


def new_end_finder(length: int, capacity: int) -> EndFinder:
    return EndFinder(
        pieces=np.empty(length, PIECE),
        other_pieces=np.empty(length, PIECE),
        planner=new_planner(length),
        stack=np.empty(STACK_SIZE, NODE),
        tables=np.empty(TABLES_SIZE, np.int64),
        words=new_word_batch(_MAX_WORDS),
        groups=np.empty(64, _GROUP),
        candidates=np.empty(capacity, np.int64),
        columns=new_columns(length),
        ends=np.empty(capacity, np.int64),
        spare=np.empty(capacity + SORT_ROOM, np.int64),
    )


@routine
def find_ends(
    shard: Shard, model: CostModel, pattern: Pattern, task: Task, ambiguous: Array, work: EndFinder, cancel: Array
) -> int:
    """Fill work.ends, ascending, each position once with its distance. Returns the count.

    `ambiguous` has the positions of the text's ambiguity codes, if they may match.
    """
    found = _USE_SCAN
    if shard.kmer_length and task.route != BY_SCAN:
        unindexed = 2 * (task.length + task.k) * ambiguous.size
        budget = scan_cost(task.high - task.low - unindexed, shard.core_size, task.length, task.k, task.hamming)
        found = _by_index(shard, model, pattern, task, budget if task.route == BY_COST else IMPOSSIBLE, work, cancel)
    if found >= 0 and ambiguous.size:
        found = _add_ambiguous(shard.text, pattern, task, ambiguous, work, found, cancel)
    if found == _USE_SCAN and task.hamming:
        return scan_diagonals(shard.text, pattern, task.length, task.k, task.low, task.high, work.ends, cancel)
    if found == _USE_SCAN:
        found = _by_scan(shard.text, pattern, task, work, cancel)
    return found if found <= 0 else _lowest_at_each_position(work.ends, found, work.spare)


@step
def _lowest_at_each_position(ends: Array, count: int, spare: Array) -> int:
    sort_keys(ends, count, DISTANCE_BITS, spare)
    last = 0
    for end in ends[1:count]:
        is_new = end >> DISTANCE_BITS != ends[last] >> DISTANCE_BITS
        ends[last + is_new] = end if is_new else min(end, ends[last])
        last += is_new
    return last + 1


@step
def _by_scan(text: Array, pattern: Pattern, task: Task, work: EndFinder, cancel: Array) -> int:
    """A scan is a verification of evenly spaced windows."""
    letters = task.high - task.low
    groups = letters // (LANES * max(_SCAN_STRETCH, 16 * task.length)) + 1
    count = min(groups * LANES, work.candidates.size - LANES)
    stretch = (letters + count - 1) // count
    for window in range(count):
        work.candidates[window] = task.low + window * stretch
    band = Band(0, task.length, task.k, -task.k, 2 * task.k + stretch)
    return verify(text, pattern.codes, band, work.candidates, count, work.columns, work.ends, 0, cancel)


@routine
def _add_ambiguous(
    text: Array, pattern: Pattern, task: Task, positions: Array, work: EndFinder, found: int, cancel: Array
) -> int:
    """The suffix array has just one base in an ambiguity code's place, so the diagonals through each are scanned."""
    band, low, count = Band(0, task.length, task.k, -task.k, 2 * task.k + task.length), task.low, 0
    for number in range(positions.size):
        low, high = max(low, positions[number] - task.length), min(positions[number] + 1, task.high + task.k)
        if low < high and (task.hamming or task.k == 0):
            added = scan_diagonals(text, pattern, task.length, task.k, low, high, work.ends[found:], cancel)
            low, found = high, GAVE_UP if added == GAVE_UP else found + added
        elif low < high:
            work.candidates[count], count, low = low, count + 1, low + task.length + 1
        if count and (count + LANES == work.candidates.size or number == positions.size - 1):
            found, count = (
                verify(text, pattern.codes, band, work.candidates, count, work.columns, work.ends, found, cancel),
                0,
            )
        if found == GAVE_UP:
            break
    return found


@routine
def _look_up_pieces(
    shard: Shard, pattern: Pattern, pieces: Array, hamming: bool, work: EndFinder
) -> tuple[int, int, float]:
    """Look up the neighbourhoods of the first pieces. Returns how many pieces and words, and the whole cost."""
    taken = words = 0
    while taken < pieces.size and words < _WORDS_A_ROUND:
        words = list_neighbours(
            shard, pattern, pieces[taken], hamming, work.stack, work.tables, work.words.words, words
        )
        if words == GAVE_UP:
            return 0, 0, IMPOSSIBLE
        taken += 1
    cost = words * WORD_COST + look_up(shard, pattern.ranks, work.words, words) * candidate_cost(shard)
    return taken, words, cost * pieces.size / taken


@step
def _choose_pieces(
    shard: Shard, model: CostModel, pattern: Pattern, task: Task, budget: float, work: EndFinder
) -> tuple[Array, tuple[int, int, float]]:
    """Cut evenly, and again by real counts if that meets a repeat. The first pieces are left looked up."""
    count, expected = cut_evenly(model, task.length, task.k, work.pieces)
    even = work.pieces[:count]
    if expected >= budget:
        return even, (0, 0, IMPOSSIBLE)
    even_start = _look_up_pieces(shard, pattern, even, task.hamming, work)
    planning, worth = planning_cost(shard, task.length, task.k), min(even_start[2], budget)
    forced = task.route == BY_COUNTED_CUTS and planning < IMPOSSIBLE
    if task.length < shard.kmer_length or not (forced or worth > 2 * expected + 2 * planning):
        return even, even_start
    count = cut_by_counts(shard, model, pattern, task.length, task.k, worth, work.planner, work.other_pieces)
    if not count:
        return even, even_start
    counted_start = _look_up_pieces(shard, pattern, work.other_pieces[:count], task.hamming, work)
    if forced or counted_start[2] <= even_start[2]:
        return work.other_pieces[:count], counted_start
    return even, _look_up_pieces(shard, pattern, even, task.hamming, work)


@routine
def _by_index(
    shard: Shard, model: CostModel, pattern: Pattern, task: Task, budget: float, work: EndFinder, cancel: Array
) -> int:
    """Myers' algorithm: find each piece's neighbours, then double, checking candidates against ever longer runs."""
    pieces, (ready, words, cost) = _choose_pieces(shard, model, pattern, task, budget, work)
    height = count = word = 0
    if words <= _FEW_WORDS and not is_packed(shard.text):
        _prefetch_candidates(shard, work.words.words[:words])
    for number in range(pieces.size):
        if number == ready and number:
            more, words, cost = _look_up_pieces(shard, pattern, pieces[number:], task.hamming, work)
            ready, word = ready + more, 0
        if cost >= budget:
            return _USE_SCAN
        piece, group = pieces[number], work.groups[height]
        group["start"], group["end"], group["limit"] = piece["start"], piece["end"], piece["share"]
        group["slack"], group["first"], group["level"] = 0, count, 0
        word, count = _add_candidates(
            shard, task, piece["start"], work.words.words[:words], word, work.candidates, count
        )
        if count == GAVE_UP:
            return _USE_SCAN
        if is_set(cancel):
            return GAVE_UP
        # Two short exact pieces are checked against their parent without a matrix.
        left, right = pieces[number & ~1], pieces[min(number | 1, pieces.size - 1)]
        paired = number | 1 < pieces.size and left["share"] == right["share"] == 0 and not task.hamming
        paired &= left["end"] == right["start"] and right["end"] - left["start"] <= LONGEST_PAIR
        if paired:
            rows, own = (left["start"], right["start"], right["end"]), work.candidates[group["first"] : count]
            count = group["first"] + keep_pairs(shard.text, pattern, rows, number & 1 == 0, own)
        else:
            count = _check_piece(shard, pattern, task, group, work.candidates, count)
        height += 1
        # Runs of equal level merge, like the digits of a binary counter; after the last piece all do.
        while height > 1 and (number == pieces.size - 1 or work.groups[height - 2]["level"] == group["level"]):
            height -= 1
            group = _merged(work.groups[height - 1], group)
            checked = task.hamming or (paired and group["level"] == 1)
            if not checked and (height > 1 or number < pieces.size - 1):
                count = _check_group(shard.text, pattern, task, group, work, count, cancel)
                if count == GAVE_UP:
                    return GAVE_UP
    return _list_ends(shard.text, pattern, task, work, count, cancel) if pieces.size else _USE_SCAN


@step
def _prefetch_candidates(shard: Shard, words: Array) -> None:
    """Else each piece would wait for memory in turn."""
    for word in words:
        for suffix in shard.suffixes[word["low"] : min(word["high"], word["low"] + 16)]:
            prefetch(shard.text, suffix)
            prefetch(shard.text, suffix + VECTOR_BYTES - 1)


@step
def _add_candidates(
    shard: Shard, task: Task, start: int, words: Array, word: int, candidates: Array, count: int
) -> tuple[int, int]:
    """Read the suffixes of the piece at `start`. Returns the next piece's first word, and the new count."""
    lowest, highest = task.low - task.k, task.high + task.k
    everywhere = task.low <= 0 and task.high >= shard.text.size
    first = count
    while word < words.size and words[word]["owner"] == start:
        prefetch_suffixes(shard, words, word, words.size)
        low, high = words[word]["low"], words[word]["high"]
        if count + high - low + LANES > candidates.size:
            return word, GAVE_UP
        if is_packed(shard.text):
            for row in range(low, high):
                candidates[np.uint64(count)], count = row, count + 1
        else:
            for suffix in shard.suffixes[low:high]:
                if everywhere or lowest <= suffix - start < highest:
                    candidates[np.uint64(count)], count = suffix - start, count + 1
        word += 1
    if is_packed(shard.text):
        positions, count = candidates[first:count], first
        locate(shard, positions)
        for suffix in positions:
            candidates[np.uint64(count)], count = suffix - start, count + (lowest <= suffix - start < highest)
    return word, count


@step
def _check_piece(shard: Shard, pattern: Pattern, task: Task, group: np.void, candidates: Array, count: int) -> int:
    """Comparing letters is the cheapest check there is, where no gap is possible."""
    first = group["first"]
    if task.hamming:
        return first + keep_within(shard.text, pattern, 0, task.length, task.k, candidates[first:], count - first)
    if group["limit"] == 0 and group["end"] - group["start"] > shard.kmer_length + 1:
        start, end = group["start"], group["end"]
        return first + keep_within(shard.text, pattern, start, end, 0, candidates[first:], count - first)
    return count


@step
def _merged(left: np.void, right: np.void) -> np.void:
    left["end"], left["limit"] = right["end"], left["limit"] + right["limit"] + 1
    left["slack"], left["level"] = max(left["slack"], right["slack"]), left["level"] + 1
    return left


@step
def _pool_diagonals(diagonals: Array, count: int, width: int, spare: Array) -> int:
    """Let each diagonal stand for those up to `width` above it, and drop these."""
    sort_keys(diagonals, count, 0, spare)
    last = 0
    for diagonal in diagonals[1:count]:
        diagonals[last + 1] = diagonal
        last += diagonal > diagonals[last] + width
    return min(last + 1, count)


@step
def _check_group(
    text: Array, pattern: Pattern, task: Task, group: np.void, work: EndFinder, count: int, cancel: Array
) -> int:
    first, limit, length = group["first"], group["limit"], group["end"] - group["start"]
    windows, count = work.candidates[first:], count - first
    # One block costs the same however full, and one vector however few its windows; then the parent may as well.
    cheap_parent = min(2 * length - 4, task.length) <= BLOCK or (count <= 2 and task.length <= 8 * BLOCK)
    if not count or (cheap_parent and task.route == BY_COST):
        return first + count
    if group["level"] > 1 and length > BLOCK:
        count = _pool_diagonals(windows, count, limit // 4 + 1, work.spare)
        group["slack"] += limit // 4 + 1
    band = Band(group["start"], group["end"], limit, -limit, 2 * limit + group["slack"])
    count = verify(text, pattern.codes, band, windows, count, work.columns, work.ends, -1, cancel)
    return count if count == GAVE_UP else first + count


@step
def _list_ends(text: Array, pattern: Pattern, task: Task, work: EndFinder, count: int, cancel: Array) -> int:
    if task.hamming or task.k == 0:
        found = 0
        for diagonal in work.candidates[: _pool_diagonals(work.candidates, count, 0, work.spare)]:
            found = record_end(text, pattern, task.length, task.k, diagonal, work.ends, found)
        return found
    slack = work.groups[0]["slack"]
    if task.length > BLOCK:
        count, slack = _pool_diagonals(work.candidates, count, task.k // 2 + 1, work.spare), slack + task.k // 2 + 1
    band = Band(0, task.length, task.k, -task.k, 2 * task.k + slack)
    return verify(text, pattern.codes, band, work.candidates, count, work.columns, work.ends, 0, cancel) if count else 0
