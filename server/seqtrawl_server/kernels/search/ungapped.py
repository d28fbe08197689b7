"""Seed look-up and ungapped extension, the first two stages of BLAST (Altschul et al. 1990).

`find_seeds`: a chunk of the PSSM in; out, the seeds from the index that pass the ungapped prefilter.
`make_ungapped_hsps`: those seeds in; out, the ungapped HSPs that reach the trigger, the best first.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.fm_index import locate
from seqtrawl_server.kernels.hits import GAVE_UP
from seqtrawl_server.kernels.kmer_lookup import WordBatch, look_up, new_word_batch, prefetch_suffixes
from seqtrawl_server.kernels.radix_sort import SORT_ROOM, sort_keys
from seqtrawl_server.kernels.search.extension import HSP_NUMBER_BITS, UNGAPPED_HSP, extend_ungapped
from seqtrawl_server.kernels.search.hsp_list import HspList, is_covered
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.seeds import (
    LEVEL,
    Seeding,
    exact_kmer,
    is_seed,
    kmer_length_at,
    neighbour_kmers,
    new_levels,
)
from seqtrawl_server.kernels.search.ungapped_prefilter import (
    AHEAD,
    DNA_WIDTH,
    LANES,
    WIDTH,
    passing_dna_seeds,
    passing_seeds,
    prefetch_window,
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
CHUNK_BITS = 11
QUERY_CHUNK = 1 << CHUNK_BITS
_CHUNK_MASK = QUERY_CHUNK - 1
_KMERS_A_LOOKUP, _MAX_KMERS = 1 << 11, 1 << 18
CANDIDATES = 1 << 13


class Seeder(NamedTuple):
    levels: Annotated[Array, LEVEL]
    kmers: WordBatch
    targets: I64
    groups: Annotated[I64, 2]  # by group of `targets`: its position in the query, and where the group ends
    tile: U8
    seeds: I64  # those that passed the prefilter: diagonal << CHUNK_BITS | position within the chunk
    spare: I64
    hsps: Annotated[Array, UNGAPPED_HSP]


def new_seeder(seeds: int) -> Seeder:
    return Seeder(
        levels=new_levels(),
        kmers=new_word_batch(_MAX_KMERS),
        targets=np.zeros(CANDIDATES + AHEAD + LANES, np.int64),
        groups=np.empty((CANDIDATES + 1, 2), np.int64),
        tile=aligned_empty(WIDTH * LANES, np.uint8),
        seeds=np.empty(seeds, np.int64),
        spare=np.empty(seeds + SORT_ROOM, np.int64),
        hsps=np.empty(seeds, UNGAPPED_HSP),
    )


@routine
def find_seeds(
    shard: Shard, pssm: Pssm, query_ranks: Array, seeding: Seeding, start: int, end: int, work: Seeder, cancel: Array
) -> int:
    kmers, found, count = work.kmers.words, 0, 0
    for position in range(start, end):
        if pssm.seeding[position] and seeding.threshold:
            count = neighbour_kmers(shard, pssm, position, seeding, work.levels, kmers, count)
        elif pssm.seeding[position]:
            exact_kmer(shard, query_ranks, position, kmer_length_at(pssm, seeding, position), kmers[count])
            count += 1
        if count >= _KMERS_A_LOOKUP or position == end - 1:
            look_up(shard, query_ranks, work.kmers, count)
            kmer = 0
            while kmer < count:
                kmer, groups = _read_suffixes(shard, kmers, kmer, count, work.targets, work.groups)
                found = _prefilter_seeds(shard, pssm, seeding, start, groups, work, found)
                if found == GAVE_UP or is_set(cancel):
                    return GAVE_UP
            count = 0
    return found


@routine
def _read_suffixes(shard: Shard, kmers: Array, kmer: int, count: int, targets: Array, groups: Array) -> tuple[int, int]:
    """Fill `targets` from kmers[kmer:], grouped by position. Returns the first k-mer not used up, and the groups."""
    filled, group = 0, -1
    while kmer < count and filled < CANDIDATES:
        prefetch_suffixes(shard, kmers, kmer, count)
        entry = kmers[kmer]
        taken = min(entry["high"] - entry["low"], CANDIDATES - filled)
        if taken:
            _copy(shard, entry["low"], taken, targets, filled)
            group += group < 0 or groups[group, 0] != entry["owner"]
            filled, entry["low"] = filled + taken, entry["low"] + taken
            groups[group, 0], groups[group, 1] = entry["owner"], filled
        kmer += entry["low"] == entry["high"]
    if is_packed(shard.text):
        locate(shard, targets[:filled])
    return kmer, group + 1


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
def _prefilter_seeds(
    shard: Shard, pssm: Pssm, seeding: Seeding, start: int, groups: int, work: Seeder, found: int
) -> int:
    for target in work.targets[: min(work.groups[groups - 1, 1], AHEAD) if groups else 0]:
        prefetch_window(shard.text, target, DNA_WIDTH)
    first = 0
    for group in range(groups):
        query, end = work.groups[group, 0], work.groups[group, 1]
        while first < end:
            if found + LANES > work.seeds.size:
                return GAVE_UP
            live = min(end - first, LANES)
            if seeding.mask_table.size:
                passed = passing_dna_seeds(
                    shard.text, pssm.codes, query, work.targets[first:], live, seeding.window_score, seeding.mask_table
                )
            else:
                passed = passing_seeds(shard.text, pssm, query, work.targets, first, seeding.window_score, work.tile)
                passed &= -1 if live == 64 else (1 << live) - 1
            while passed:
                target, passed = work.targets[first + trailing_zeros(passed)], passed & (passed - 1)
                work.seeds[found] = (target - query) << CHUNK_BITS | (query - start)
                found += is_seed(shard, pssm, seeding, query, target) and not _follows_a_seed(
                    shard.text, pssm, seeding, query, target
                )
            first += live
    return found


@step
def _follows_a_seed(text: Array, pssm: Pssm, seeding: Seeding, query: int, target: int) -> bool:
    """Of the seeds of one exact match, the first is enough."""
    return not seeding.threshold and pssm.seeding[query - 1] == 1 and text[target - 1] == pssm.codes[query - 1]


@routine
def make_ungapped_hsps(
    text: Array,
    pssm: Pssm,
    x_drop: int,
    cover: int,
    trigger: int,
    start: int,
    count: int,
    work: Seeder,
    hsp_list: HspList,
    hits: Array,
) -> int:
    """Extend the seeds without gaps. work.seeds then holds the keys of the HSPs that reach `trigger`, in order."""
    seeds, kept, last_diagonal, reached = work.seeds, 0, 0, 0
    sort_keys(seeds, count, 0, work.spare)
    for at in range(count):
        ahead = seeds[min(at + 8, count - 1)]
        for side in (-32, 32):
            prefetch(text, (ahead >> CHUNK_BITS) + start + (ahead & _CHUNK_MASK) + side)
        diagonal, query = seeds[at] >> CHUNK_BITS, start + (seeds[at] & _CHUNK_MASK)
        if (diagonal == last_diagonal and query < reached) or is_covered(
            hsp_list, hits, query, diagonal + query, cover
        ):
            continue
        hsp = work.hsps[kept]
        extend_ungapped(text, pssm, query, diagonal + query, x_drop, hsp)
        last_diagonal, reached = diagonal, max(hsp["query"] + hsp["length"], query + 1)
        if hsp["score"] >= trigger:
            seeds[kept] = -as_int(hsp["score"]) << HSP_NUMBER_BITS | kept
            kept += 1
    sort_keys(seeds, kept, HSP_NUMBER_BITS, work.spare)
    return kept
