"""From seeds to ungapped segments, and from those to alignments."""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard, segment_at
from seqtrawl_server.kernels.hits import ALIGNED, KIND_BITS, HitBuffer
from seqtrawl_server.kernels.search.cigar import Place, copy_piece, next_piece, reverse_path
from seqtrawl_server.kernels.search.composition import Tallies, new_tallies
from seqtrawl_server.kernels.search.evalues import evalue, least_score, search_space
from seqtrawl_server.kernels.search.gapped_prefilter import sketch
from seqtrawl_server.kernels.search.gotoh import Rows, new_rows
from seqtrawl_server.kernels.search.hsp_list import (
    WITHDRAWN,
    Judging,
    Register,
    add_alignment,
    is_covered,
    judge_newest,
    new_register,
    settle_overlaps,
)
from seqtrawl_server.kernels.search.pssm import Costs, Profile, score_of
from seqtrawl_server.kernels.search.xdrop import MAX_STRIDE, Reach, Trail, new_trail, sweep, trace
from seqtrawl_server.kernels.vector import is_set, prefetch

SEGMENT = np.dtype([("query", "i8"), ("target", "i8"), ("length", "i4"), ("score", "i4")], align=True)
_PIVOT_WINDOW = 11


class Extension(NamedTuple):
    """All in raw score, except as noted."""

    costs: Costs
    gapped: bool
    x_ungapped: int
    x_trial: int  # for the first gapped pass, which only decides whether to make the second
    x_final: int
    trigger: int  # the ungapped score that earns a gapped pass
    sketched: int  # the sketch that earns it as well
    leeway: int  # how much the second pass may be hoped to add
    band: int  # diagonals either side, in the first pass; 0 for no bound
    cover: int  # diagonals: a seed this near an alignment, and within its bounds, is not extended


class Context(NamedTuple):
    number: int
    start: int
    end: int
    area: float  # its search space
    cutoff: int  # no lower score can be reported, whatever the target


class Aligner(NamedTuple):
    rows: Rows
    trail: Trail
    path: Array
    piece: Array
    register: Register
    tallies: Tallies


def new_aligner(length: int, score_rows: int, hits: int, columns: int = 0, taken: int = 0) -> Aligner:
    """`length` bounds the profile's. The last two are for exhaustive search, which needs 32 bits."""
    rows = new_rows(np.int32, max(columns, MAX_STRIDE), length, taken) if taken else new_rows(np.int16, MAX_STRIDE)
    path, piece = np.empty((2, 4 * length + 8), np.uint32)
    return Aligner(rows, new_trail(), path, piece, new_register(hits), new_tallies(score_rows))


@routine
def open_context(profile: Profile, judging: Judging, number: int) -> Context:
    start, end = profile.starts[number], profile.starts[number + 1] - 1
    area = search_space(judging.statistics, judging.space, end - start)
    cutoff, target_length = 1 << 30, 1 << 30
    # The finite-size correction favours short targets, down to about half the length of the alignment.
    while target_length >= 8 and (judging.statistics.variance[0] or cutoff == 1 << 30):
        cutoff = min(
            cutoff, least_score(judging.statistics, judging.space, area, judging.evalue, end - start, target_length)
        )
        target_length = min(target_length * 2 // 3, 128)
    return Context(number, start, end, area, max(cutoff - (judging.statistics.variance[0] > 0), 1))


@step
def is_significant(shard: Shard, judging: Judging, context: Context, score: int, position: int) -> bool:
    if score < context.cutoff:
        return False
    segment = segment_at(shard.starts, position)
    lengths = context.end - context.start, shard.starts[segment + 1] - 1 - shard.starts[segment]
    return evalue(judging.statistics, judging.space, context.area, float(score), *lengths) <= judging.evalue


@step
def _run(text: Array, profile: Profile, query: int, target: int, direction: int, x_drop: int) -> tuple[int, int]:
    """The best score of an ungapped run from these letters on, and its length."""
    score = best = length = best_length = 0
    while score >= best - x_drop and text[target] != SEPARATOR and profile.codes[query] != SEPARATOR:
        score, length = score + score_of(profile, query, text[target]), length + 1
        best_length, best = length if score > best else best_length, max(best, score)
        query, target = query + direction, target + direction
    return best, best_length


@routine
def extend_ungapped(text: Array, profile: Profile, query: int, target: int, x_drop: int, segment: np.void) -> None:
    back, forth = _run(text, profile, query - 1, target - 1, -1, x_drop), _run(text, profile, query, target, 1, x_drop)
    segment["query"], segment["target"] = query - back[1], target - back[1]
    segment["length"], segment["score"] = back[1] + forth[1], back[0] + forth[0]


@step
def _pivot(text: Array, profile: Profile, segment: np.void) -> int:
    """The best pair of the segment's best window, which the best gapped alignment most likely holds too."""
    query, target, width = segment["query"], segment["target"], min(_PIVOT_WINDOW, segment["length"])
    score, best, best_end = 0, -(1 << 30), 0
    for at in range(segment["length"]):
        score += score_of(profile, query + at, text[target + at])
        score -= score_of(profile, query + at - width, text[target + at - width]) if at >= width else 0
        if at >= width - 1 and score > best:
            best, best_end = score, at + 1
    best, pivot = -(1 << 30), 0
    for at in range(best_end - width, best_end):
        score = 8 * score_of(profile, query + at, text[target + at]) - abs(2 * (best_end - at) - width - 1)
        pivot, best = at if score > best else pivot, max(best, score)
    return pivot


@routine
def extend_segments(
    shard: Shard,
    profile: Profile,
    extension: Extension,
    judging: Judging,
    context: Context,
    segments: Array,
    order: Array,
    work: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> bool:
    """Make alignments of the segments whose numbers are the low 32 bits of `order`. False: no room, or cancelled."""
    text, costs = shard.text, extension.costs
    for at in range(order.size):
        for line in range(-128, 192, 64):
            prefetch(text, segments[order[min(at + 2, order.size - 1)] & 0xFFFFFFFF]["target"] + line)
        segment = segments[order[at] & 0xFFFFFFFF]
        pivot = _pivot(text, profile, segment)
        query, target, score = segment["query"] + pivot, segment["target"] + pivot, as_int(segment["score"])
        if is_covered(work.register, out.hits, query, target, extension.cover):
            continue
        if extension.gapped and score < 2 * context.cutoff:
            rough = score_of(profile, query, text[target]) + sketch(
                text, profile, costs, query, target, extension.x_trial
            )
            if rough < min(extension.sketched, context.cutoff - extension.leeway, 127):
                continue
            # The first pass only decides whether to make the second, so it stops once that is plain.
            plain = context.cutoff + 4 * extension.leeway
            score = rough if rough >= plain else score_of(profile, query, text[target]) + extension.leeway
            for direction in (-1, 1):
                x_drop, band = extension.x_trial, extension.band
                trial = Reach(query + direction, target + direction, direction, x_drop, band, False)
                score += sweep(text, profile, costs, trial, work.rows, work.trail, cancel)[0] if score < plain else 0
        if is_set(cancel):
            return False
        if not is_significant(shard, judging, context, score, target):
            continue
        if extension.gapped:
            count, query, target = _both_ways(text, profile, extension, query, target, work, cancel)
        else:
            count = 1
            query = segment["query"]
            target = segment["target"]
            work.path[0] = segment["length"] << KIND_BITS | ALIGNED
        if not _add_pieces(
            shard, profile, costs, judging, context, work.path[:count], Place(0, 0, query, target), work, out
        ):
            return False
    return True


@step
def _add_pieces(
    shard: Shard,
    profile: Profile,
    costs: Costs,
    judging: Judging,
    context: Context,
    path: Array,
    place: Place,
    work: Aligner,
    out: HitBuffer,
) -> bool:
    while True:
        score, start, place = next_piece(shard.text, profile, costs, path, place)
        if not score:
            return True
        if is_significant(shard, judging, context, score, start.target):
            piece = work.piece[: copy_piece(path, start, place, work.piece)]
            if not add_alignment(
                shard.text, profile, costs, context.number, start.query, start.target, piece, work.register, out
            ):
                return False
            settle_overlaps(work.register, out)
            if out.hits[out.used[0] - 1]["score"] != WITHDRAWN:
                judge_newest(shard, profile, costs, judging, context.area, work.tallies, out)


@step
def _both_ways(
    text: Array, profile: Profile, extension: Extension, query: int, target: int, work: Aligner, cancel: Array
) -> tuple[int, int, int]:
    """Fill work.path through the pivot. Returns the count of operations, and the positions that it starts at."""
    count = query_start = target_start = 0
    for direction in (-1, 1):
        reach = Reach(query + direction, target + direction, direction, extension.x_final, 0, False)
        added, in_query, in_target = trace(
            text, profile, extension.costs, reach, work.rows, work.trail, work.path[count:], cancel
        )
        count += added
        if direction < 0:
            reverse_path(work.path, count)
            work.path[count], count = 1 << KIND_BITS | ALIGNED, count + 1
            query_start, target_start = query - in_query, target - in_target
    return count, query_start, target_start
