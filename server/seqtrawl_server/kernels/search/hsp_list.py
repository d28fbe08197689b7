"""The HSP list of one context, hashed by position in the text, for BLAST's tests of containment and overlap.

In: paths. Out: hits that share no pair, with identities and E-values.

Until `close_context`, a hit's coordinates are positions in the PSSM and in the shard's text.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import F64, I32, I64, Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard, record_at
from seqtrawl_server.kernels.hits import (
    ALIGNED,
    DELETED,
    INSERTED,
    KIND_BITS,
    KIND_MASK,
    HitBuffer,
    extend_cigar,
    has_room,
    new_hit,
)
from seqtrawl_server.kernels.search.cigar import path_score
from seqtrawl_server.kernels.search.composition import Composition, corrected_score
from seqtrawl_server.kernels.search.evalues import DatabaseSize, Statistics, bit_score, evalue
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm

BUCKET_SHIFT = 9  # a hit is listed under each stretch of 512 positions that it touches
_BUCKETS = 1 << 16
WITHDRAWN = -1  # the score of a hit that a better one has replaced
_HIT, _NEXT, _BUCKET = range(3)  # the columns of HspList.entries
_LOWEST, _HIGHEST, _COMPARED = range(3)  # and of HspList.diagonals


class Significance(NamedTuple):
    """What turns a raw score into an E-value, and the highest E-value that is reported."""

    statistics: Statistics
    space: DatabaseSize
    evalue: float
    standard_lambda: float  # 0: no correction for composition
    background: F64  # the frequencies that it is for
    unknown: int  # codes from this one up are identical to nothing


class HspList(NamedTuple):
    heads: I32  # by bucket; all -1 between contexts
    entries: Annotated[I32, 2]  # by node: the hit, the next node, the bucket
    diagonals: Annotated[I64, 2]  # by hit: the lowest and the highest, and the last hit that it was compared with
    nodes: I64  # how many entries are in use


def new_hsp_list(hits: int) -> HspList:
    entries = np.empty((4 * hits + _BUCKETS, 3), np.int32)
    return HspList(np.full(_BUCKETS, -1, np.int32), entries, np.empty((hits, 3), np.int64), np.zeros(1, np.int64))


@step
def first_entry(hsp_list: HspList, position: int) -> int:
    return hsp_list.heads[position >> BUCKET_SHIFT & (_BUCKETS - 1)]


@routine
def add_hsp(
    text: Array,
    pssm: Pssm,
    costs: GapCosts,
    context: int,
    query: int,
    target: int,
    path: Array,
    hsp_list: HspList,
    out: HitBuffer,
) -> bool:
    """Append and list the HSP that starts at these positions. False: no room."""
    if not has_room(out, 1, path.size):
        return False
    number, hit = out.used[0], new_hit(out, context, pssm.starts[context + 1] - 1 - pssm.starts[context])
    hit["query_start"], hit["target_start"] = query, target
    hit["score"] = path_score(text, pssm, costs, query, target, path)
    lowest = target - query
    highest = target - query
    for operation in path:
        kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
        extend_cigar(out, hit, kind, length)
        query, target = query + length * (kind != DELETED), target + length * (kind != INSERTED)
        lowest, highest = min(lowest, target - query), max(highest, target - query)
    hit["query_end"], hit["target_end"] = query, target
    hsp_list.diagonals[number, _LOWEST] = lowest
    hsp_list.diagonals[number, _HIGHEST] = highest
    hsp_list.diagonals[number, _COMPARED] = number
    for stretch in range(hit["target_start"] >> BUCKET_SHIFT, (target - 1 >> BUCKET_SHIFT) + 1):
        node, bucket = hsp_list.nodes[0], stretch & (_BUCKETS - 1)
        if node == len(hsp_list.entries):
            return False
        hsp_list.entries[node, _HIT] = number
        hsp_list.entries[node, _NEXT] = hsp_list.heads[bucket]
        hsp_list.entries[node, _BUCKET] = bucket
        hsp_list.heads[bucket], hsp_list.nodes[0] = node, node + 1
    return True


@routine
def is_covered(hsp_list: HspList, hits: Array, query: int, target: int, margin: int) -> bool:
    """Whether a pair lies within the bounds of an HSP, and within `margin` of its diagonals."""
    node = first_entry(hsp_list, target) if hsp_list.nodes[0] else -1
    while node >= 0:
        number, node = hsp_list.entries[node, _HIT], hsp_list.entries[node, _NEXT]
        hit, diagonals = hits[number], hsp_list.diagonals[number]
        inside = hit["query_start"] <= query < hit["query_end"] and hit["target_start"] <= target < hit["target_end"]
        if inside and diagonals[_LOWEST] - margin <= target - query <= diagonals[_HIGHEST] + margin:
            return True
    return False


@routine
def resolve_overlaps(hsp_list: HspList, out: HitBuffer) -> None:
    """Where the newest HSP shares a pair with others, it replaces them if it beats each, and else gives way."""
    newest = out.used[0] - 1
    hit, diagonals = out.hits[newest], hsp_list.diagonals
    for replacing in range(2):
        for stretch in range(hit["target_start"] >> BUCKET_SHIFT, (hit["target_end"] - 1 >> BUCKET_SHIFT) + 1):
            node = first_entry(hsp_list, stretch << BUCKET_SHIFT)
            while node >= 0:
                number, node = hsp_list.entries[node, _HIT], hsp_list.entries[node, _NEXT]
                other, visit = out.hits[number], -2 * newest - replacing - 1
                if number == newest or diagonals[number, _COMPARED] == visit or other["score"] == WITHDRAWN:
                    continue
                diagonals[number, _COMPARED] = visit
                near = (
                    diagonals[number, _LOWEST] <= diagonals[newest, _HIGHEST]
                    and diagonals[newest, _LOWEST] <= diagonals[number, _HIGHEST]
                )
                if near and (replacing or other["score"] >= hit["score"]) and _share_a_pair(hit, other, out.operations):
                    (other if replacing else hit)["score"] = WITHDRAWN
                    if not replacing:
                        return


@step
def _share_a_pair(one: np.void, other: np.void, operations: Array) -> bool:
    at, query, target = as_int(one["cigar_start"]), as_int(one["query_start"]), one["target_start"]
    other_at = as_int(other["cigar_start"])
    other_query = as_int(other["query_start"])
    other_target = other["target_start"]
    while at < one["cigar_end"] and other_at < other["cigar_end"]:
        kind, length = operations[at] & KIND_MASK, as_int(operations[at] >> KIND_BITS)
        other_kind, other_length = operations[other_at] & KIND_MASK, as_int(operations[other_at] >> KIND_BITS)
        end, other_end = query + length * (kind != DELETED), other_query + other_length * (other_kind != DELETED)
        same_diagonal = kind == other_kind == ALIGNED and target - query == other_target - other_query
        if same_diagonal and max(query, other_query) < min(end, other_end):
            return True
        if end <= other_end:
            at, query, target = at + 1, end, target + length * (kind != INSERTED)
        else:
            other_at, other_query = other_at + 1, other_end
            other_target += other_length * (other_kind != INSERTED)
    return False


@step
def clear_hsp_list(hsp_list: HspList) -> None:
    for node in range(hsp_list.nodes[0]):
        hsp_list.heads[hsp_list.entries[node, _BUCKET]] = -1
    hsp_list.nodes[0] = 0


@routine
def set_newest_evalue(
    shard: Shard,
    pssm: Pssm,
    costs: GapCosts,
    significance: Significance,
    area: float,
    composition: Composition,
    out: HitBuffer,
) -> None:
    """Give the newest hit its record, bit score and E-value."""
    hit = out.hits[out.used[0] - 1]
    record, score = record_at(shard.starts, hit["target_start"]), float(hit["score"])
    hit["target"], hit["target_length"] = record, shard.starts[record + 1] - 1 - shard.starts[record]
    if significance.standard_lambda:
        path = out.operations[hit["cigar_start"] : hit["cigar_end"]]
        score = corrected_score(
            shard.text, pssm, costs, hit, path, significance.background, significance.standard_lambda, composition
        )
    lengths = as_int(hit["query_length"]), hit["target_length"]
    hit["bit_score"] = bit_score(significance.statistics, score)
    hit["evalue"] = evalue(significance.statistics, significance.space, area, score, *lengths)


@routine
def close_context(shard: Shard, pssm: Pssm, significance: Significance, first: int, out: HitBuffer) -> None:
    """Count the identities of the hits from `first` on, and re-base them. A withdrawn one gets no E-value."""
    for hit in out.hits[first : out.used[0]]:
        if hit["score"] == WITHDRAWN:
            hit["evalue"] = np.nan
            continue
        _count_identities(shard.text, pssm.codes, significance.unknown, hit, out.operations)
        origin, query_origin, hit["strand"] = shard.starts[hit["target"]], pssm.starts[hit["query"]], 1
        hit["target_start"], hit["target_end"] = hit["target_start"] - origin, hit["target_end"] - origin
        hit["query_start"], hit["query_end"] = hit["query_start"] - query_origin, hit["query_end"] - query_origin


@step
def _count_identities(text: Array, codes: Array, unknown: int, hit: np.void, operations: Array) -> None:
    query, target, pairs, identical = as_int(hit["query_start"]), hit["target_start"], 0, 0
    for operation in operations[hit["cigar_start"] : hit["cigar_end"]]:
        kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
        if kind == ALIGNED:
            pairs += length
            for at in range(length):
                identical += (codes[query + at] == text[target + at]) & (text[target + at] < unknown)
        query, target = query + length * (kind != DELETED), target + length * (kind != INSERTED)
    hit["matches"], hit["mismatches"] = identical, pairs - identical
