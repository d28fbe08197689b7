"""From a stretch of a query to its ungapped segments, by way of the index."""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.fm_index import locate
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.kmer_lookup import Words, look_up, new_words, prefetch_suffixes
from seqtrawl_server.kernels.radix_sort import SORT_ROOM, sort_keys
from seqtrawl_server.kernels.search.extension import SEGMENT, extend_ungapped
from seqtrawl_server.kernels.search.hsp_list import Register, is_covered
from seqtrawl_server.kernels.search.pssm import Profile
from seqtrawl_server.kernels.search.seeds import Seeding, exact_word, is_seed, neighbour_words, new_levels
from seqtrawl_server.kernels.search.ungapped_prefilter import (
    AHEAD,
    LANES,
    WIDTH,
    prefetch_window,
    promising,
    promising_bases,
)
from seqtrawl_server.kernels.vector import (
    aligned_empty,
    is_packed,
    is_set,
    lane_numbers,
    lanes,
    load_widened,
    prefetch,
    store,
    trailing_zeros,
)

# A query's seeds are gathered and extended this many positions at a time, which bounds their memory.
_STRETCH_BITS = 11
STRETCH = 1 << _STRETCH_BITS
_WORDS_A_ROUND, _MAX_WORDS = 1 << 11, 1 << 18
_CANDIDATES = 1 << 13


class Seeder(NamedTuple):
    levels: Array
    words: Words
    targets: Array
    runs: Array  # by run of `targets`: the position in the query, and where the run ends
    tile: Array
    anchors: Array  # seeds that passed: the diagonal, then the position within the stretch
    spare: Array
    segments: Array


def new_seeder(anchors: int) -> Seeder:
    return Seeder(
        levels=new_levels(),
        words=new_words(_MAX_WORDS),
        targets=np.zeros(_CANDIDATES + AHEAD + LANES, np.int64),
        runs=np.empty((_CANDIDATES + 1, 2), np.int64),
        tile=aligned_empty(WIDTH * LANES, np.uint8),
        anchors=np.empty(anchors, np.int64),
        spare=np.empty(anchors + SORT_ROOM, np.int64),
        segments=np.empty(anchors, SEGMENT),
    )


@routine
def find_anchors(
    shard: Shard, profile: Profile, spelling: Array, seeding: Seeding, start: int, end: int, work: Seeder, cancel: Array
) -> int:
    words, found, count = work.words.words, 0, 0
    for position in range(start, end):
        if profile.seeding[position] and seeding.threshold:
            count = neighbour_words(shard, profile, position, seeding, work.levels, words, count)
        elif profile.seeding[position]:
            exact_word(shard, spelling, position, seeding.length * profile.seeding[position], words[count])
            count += 1
        if count >= _WORDS_A_ROUND or position == end - 1:
            look_up(shard, spelling, work.words, count)
            word = 0
            while word < count:
                word, runs = _read_suffixes(shard, words, word, count, work.targets, work.runs)
                found = _test_windows(shard, profile, seeding, start, runs, work, found)
                if found == GAVE_UP or is_set(cancel):
                    return GAVE_UP
            count = 0
    return found


@routine
def _read_suffixes(shard: Shard, words: Array, word: int, count: int, targets: Array, runs: Array) -> tuple[int, int]:
    """Fill `targets` from words[word:], in runs of one position. Returns the first word not used up, and the runs."""
    filled, run = 0, -1
    while word < count and filled < _CANDIDATES:
        prefetch_suffixes(shard, words, word, count)
        entry = words[word]
        taken = min(entry["high"] - entry["low"], _CANDIDATES - filled)
        if taken:
            _copy(shard, entry["low"], taken, targets, filled)
            run += run < 0 or runs[run, 0] != entry["owner"]
            filled, entry["low"] = filled + taken, entry["low"] + taken
            runs[run, 0], runs[run, 1] = entry["owner"], filled
        word += entry["low"] == entry["high"]
    if is_packed(shard.text):
        locate(shard, targets[:filled])
    return word, run + 1


@step
def _copy(shard: Shard, low: int, count: int, targets: Array, to: int) -> None:
    """By whole vectors where the array allows, so that a short range costs no mispredicted branch."""
    suffixes = shard.suffixes
    if is_packed(shard.text):  # the rows, which are located later
        for at in range(0, count, lanes(targets)):
            store(targets, to + at, lane_numbers(targets) + (low + at))
    elif low + count + LANES <= suffixes.size:
        for at in range(0, count, lanes(targets)):
            store(targets, to + at, load_widened(suffixes, low + at, targets))
    else:
        for at in range(count):
            targets[to + at] = suffixes[low + at]


@routine
def _test_windows(
    shard: Shard, profile: Profile, seeding: Seeding, start: int, runs: int, work: Seeder, found: int
) -> int:
    for target in work.targets[: min(work.runs[runs - 1, 1], AHEAD) if runs else 0]:
        prefetch_window(shard.text, target, 64)
    first = 0
    for run in range(runs):
        query, end = work.runs[run, 0], work.runs[run, 1]
        while first < end:
            if found + LANES > work.anchors.size:
                return GAVE_UP
            live = min(end - first, LANES)
            if seeding.runs.size:
                passed = promising_bases(
                    shard.text, profile.codes, query, work.targets[first:], live, seeding.window_score, seeding.runs
                )
            else:
                passed = promising(shard.text, profile, query, work.targets, first, seeding.window_score, work.tile)
                passed &= -1 if live == 64 else (1 << live) - 1
            while passed:
                target, passed = work.targets[first + trailing_zeros(passed)], passed & (passed - 1)
                work.anchors[found] = (target - query) << _STRETCH_BITS | (query - start)
                found += is_seed(shard, profile, seeding, query, target) and not _follows_a_seed(
                    shard.text, profile, seeding, query, target
                )
            first += live
    return found


@step
def _follows_a_seed(text: Array, profile: Profile, seeding: Seeding, query: int, target: int) -> bool:
    """Of the seeds of one exact match, the first is enough."""
    return not seeding.threshold and profile.seeding[query - 1] == 1 and text[target - 1] == profile.codes[query - 1]


@routine
def make_segments(
    text: Array,
    profile: Profile,
    x_drop: int,
    cover: int,
    trigger: int,
    start: int,
    count: int,
    work: Seeder,
    register: Register,
    hits: Array,
) -> int:
    """Extend the anchors without gaps. work.anchors then gives the good segments' order, the best first."""
    anchors, kept, last_diagonal, reached = work.anchors, 0, 0, 0
    sort_keys(anchors, count, 0, work.spare)
    for at in range(count):
        ahead = anchors[min(at + 8, count - 1)]
        for side in (-32, 32):
            prefetch(text, (ahead >> _STRETCH_BITS) + start + (ahead & (STRETCH - 1)) + side)
        diagonal, query = anchors[at] >> _STRETCH_BITS, start + (anchors[at] & (STRETCH - 1))
        if (diagonal == last_diagonal and query < reached) or is_covered(
            register, hits, query, diagonal + query, cover
        ):
            continue
        segment = work.segments[kept]
        extend_ungapped(text, profile, query, diagonal + query, x_drop, segment)
        last_diagonal, reached = diagonal, segment["query"] + segment["length"]
        if segment["score"] >= trigger:
            anchors[kept] = -as_int(segment["score"]) << 32 | kept
            kept += 1
    sort_keys(anchors, kept, 32, work.spare)
    return kept
