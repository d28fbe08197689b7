"""Ungapped X-drop extension (Altschul et al. 1990), and the steps of gapped extension (Altschul et al. 1997).

`extend_ungapped`: a seed in, an ungapped HSP out.
`extend_gapped`: ungapped HSPs in, significant gapped HSPs out. Each passes the gapped prefilter, a preliminary X-drop
extension for its score, and a final one with traceback.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import U32, Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard, record_at
from seqtrawl_server.kernels.hits import ALIGNED, KIND_BITS, HitBuffer
from seqtrawl_server.kernels.search.cigar import Cursor, copy_subpath, next_subpath, reverse_path
from seqtrawl_server.kernels.search.composition import Composition, new_composition
from seqtrawl_server.kernels.search.evalues import cutoff_score, evalue, search_space
from seqtrawl_server.kernels.search.gapped_prefilter import banded_score
from seqtrawl_server.kernels.search.gotoh import Rows, new_rows
from seqtrawl_server.kernels.search.hsp_list import (
    WITHDRAWN,
    HspList,
    Significance,
    add_hsp,
    is_covered,
    new_hsp_list,
    resolve_overlaps,
    set_newest_evalue,
)
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm, score_of
from seqtrawl_server.kernels.search.xdrop import (
    MAX_BLOCK,
    Traceback,
    XDropTask,
    new_traceback,
    xdrop_align,
    xdrop_score,
)
from seqtrawl_server.kernels.vector import is_set, prefetch

UNGAPPED_HSP = np.dtype([("query", "i8"), ("target", "i8"), ("length", "i4"), ("score", "i4")], align=True)
# The key that orders ungapped HSPs, the best first: -score << HSP_NUMBER_BITS | its number.
HSP_NUMBER_BITS = 32
_HSP_NUMBER_MASK = (1 << HSP_NUMBER_BITS) - 1
_START_WINDOW = 11
_HUGE = 1 << 30  # beyond any score or length


class Extension(NamedTuple):
    """All in raw score, except as noted."""

    costs: GapCosts
    gapped: bool
    x_ungapped: int
    x_preliminary: int  # for the preliminary gapped extension, which only decides whether to make the final one
    x_final: int
    x_in_repeats: int  # in its place, from an ungapped HSP that holds a long k-mer
    trigger: int  # the ungapped score that earns a gapped extension
    prefilter_cutoff: int  # what the gapped prefilter must reach as well
    final_gain: int  # how much the final extension may add to the preliminary score
    band: int  # diagonals either side, in the preliminary extension; 0 for no bound
    cover: int  # diagonals: a seed this near an HSP, and within its bounds, is not extended


class Context(NamedTuple):
    """One strand or frame of a query, as in BLAST."""

    number: int
    start: int
    end: int
    area: float  # its search space
    cutoff: int  # no lower score can be reported, whatever the target


class Aligner(NamedTuple):
    rows: Rows
    traceback: Traceback
    path: U32
    subpath: U32
    hsp_list: HspList
    composition: Composition


def new_aligner(length: int, score_rows: int, hits: int, columns: int = 0, taken: int = 0) -> Aligner:
    """`length` bounds the PSSM's. The last two are for exhaustive search, which needs 32 bits."""
    rows = new_rows(np.int32, max(columns, MAX_BLOCK), length, taken) if taken else new_rows(np.int16, MAX_BLOCK)
    path, subpath = np.empty((2, 4 * length + 8), np.uint32)
    return Aligner(rows, new_traceback(), path, subpath, new_hsp_list(hits), new_composition(score_rows))


@routine
def open_context(pssm: Pssm, significance: Significance, number: int) -> Context:
    start, end = pssm.starts[number], pssm.starts[number + 1] - 1
    area = search_space(significance.statistics, significance.space, end - start)
    cutoff, target_length = _HUGE, _HUGE
    # The finite-size correction favours short targets, down to about half the length of the alignment.
    while target_length >= 8 and (significance.statistics.variance[0] or cutoff == _HUGE):
        cutoff = min(
            cutoff,
            cutoff_score(
                significance.statistics, significance.space, area, significance.evalue, end - start, target_length
            ),
        )
        target_length = min(target_length * 2 // 3, 128)
    return Context(number, start, end, area, max(cutoff - (significance.statistics.variance[0] > 0), 1))


@step
def next_context(pssm: Pssm, significance: Significance, number: int, last: Context) -> Context:
    """A cutoff costs more than the search of a short read, and serves every context of the same length."""
    start, end = pssm.starts[number], pssm.starts[number + 1] - 1
    if end - start == last.end - last.start:
        return Context(number, start, end, last.area, last.cutoff)
    return open_context(pssm, significance, number)


@step
def is_significant(shard: Shard, significance: Significance, context: Context, score: int, position: int) -> bool:
    if score < context.cutoff:
        return False
    record = record_at(shard.starts, position)
    lengths = context.end - context.start, shard.starts[record + 1] - 1 - shard.starts[record]
    return (
        evalue(significance.statistics, significance.space, context.area, float(score), *lengths) <= significance.evalue
    )


@step
def _xdrop_ungapped(text: Array, pssm: Pssm, query: int, target: int, direction: int, x_drop: int) -> tuple[int, int]:
    """The best score of an ungapped run from these letters on, and its length."""
    score = best = length = best_length = 0
    while score >= best - x_drop and text[target] != SEPARATOR and pssm.codes[query] != SEPARATOR:
        score, length = score + score_of(pssm, query, text[target]), length + 1
        best_length, best = length if score > best else best_length, max(best, score)
        query, target = query + direction, target + direction
    return best, best_length


@routine
def extend_ungapped(text: Array, pssm: Pssm, query: int, target: int, x_drop: int, hsp: np.void) -> None:
    back, forth = (
        _xdrop_ungapped(text, pssm, query - 1, target - 1, -1, x_drop),
        _xdrop_ungapped(text, pssm, query, target, 1, x_drop),
    )
    hsp["query"], hsp["target"] = query - back[1], target - back[1]
    hsp["length"], hsp["score"] = back[1] + forth[1], back[0] + forth[0]


@step
def _gapped_start(text: Array, pssm: Pssm, hsp: np.void) -> int:
    """The best pair of the HSP's best window, which the best gapped alignment most likely holds too."""
    query, target, width = hsp["query"], hsp["target"], min(_START_WINDOW, hsp["length"])
    score, best, window_end = 0, -_HUGE, 0
    for at in range(hsp["length"]):
        score += score_of(pssm, query + at, text[target + at])
        score -= score_of(pssm, query + at - width, text[target + at - width]) if at >= width else 0
        if at >= width - 1 and score > best:
            best, window_end = score, at + 1
    best, offset = -_HUGE, 0
    for at in range(window_end - width, window_end):
        score = 8 * score_of(pssm, query + at, text[target + at]) - abs(2 * (window_end - at) - width - 1)
        offset, best = at if score > best else offset, max(best, score)
    return offset


@routine
def extend_gapped(
    shard: Shard,
    pssm: Pssm,
    extension: Extension,
    significance: Significance,
    context: Context,
    hsps: Array,
    order: Array,
    work: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> bool:
    """Extend the ungapped HSPs that the keys in `order` name, and list the results. False: no room, or cancelled."""
    text, costs = shard.text, extension.costs
    for at in range(order.size):
        for line in range(-128, 192, 64):
            prefetch(text, hsps[order[min(at + 2, order.size - 1)] & _HSP_NUMBER_MASK]["target"] + line)
        hsp = hsps[order[at] & _HSP_NUMBER_MASK]
        offset = _gapped_start(text, pssm, hsp)
        query, target, score = hsp["query"] + offset, hsp["target"] + offset, as_int(hsp["score"])
        if is_covered(work.hsp_list, out.hits, query, target, extension.cover):
            continue
        if extension.gapped and score < 2 * context.cutoff:
            estimate = score_of(pssm, query, text[target]) + banded_score(
                text, pssm, costs, query, target, extension.x_preliminary
            )
            if estimate < min(extension.prefilter_cutoff, context.cutoff - extension.final_gain, 127):
                continue
            # The preliminary extension only decides whether to make the final one, so it stops once that is certain.
            certain = context.cutoff + 4 * extension.final_gain
            score = estimate if estimate >= certain else score_of(pssm, query, text[target]) + extension.final_gain
            for direction in (-1, 1):
                x_drop, band = extension.x_preliminary, extension.band
                task = XDropTask(query + direction, target + direction, direction, x_drop, band, False)
                score += (
                    xdrop_score(text, pssm, costs, task, work.rows, work.traceback, cancel)[0] if score < certain else 0
                )
        if is_set(cancel):
            return False
        if not is_significant(shard, significance, context, score, target):
            continue
        if extension.gapped:
            x_drop = extension.x_in_repeats if _is_in_a_repeat(pssm, extension, hsp) else extension.x_final
            count, query, target = _extend_both_ways(text, pssm, costs, x_drop, query, target, work, cancel)
        else:
            count = 1
            query = hsp["query"]
            target = hsp["target"]
            work.path[0] = hsp["length"] << KIND_BITS | ALIGNED
        if not _add_subpaths(
            shard, pssm, costs, significance, context, work.path[:count], Cursor(0, 0, query, target), work, out
        ):
            return False
    return True


@step
def _is_in_a_repeat(pssm: Pssm, extension: Extension, hsp: np.void) -> bool:
    for flag in pssm.seeding[hsp["query"] :][: hsp["length"] * (extension.x_in_repeats < extension.x_final)]:
        if flag > 1:
            return True
    return False


@step
def _add_subpaths(
    shard: Shard,
    pssm: Pssm,
    costs: GapCosts,
    significance: Significance,
    context: Context,
    path: Array,
    cursor: Cursor,
    work: Aligner,
    out: HitBuffer,
) -> bool:
    while True:
        score, start, cursor = next_subpath(shard.text, pssm, costs, path, cursor)
        if not score:
            return True
        if is_significant(shard, significance, context, score, start.target):
            subpath = work.subpath[: copy_subpath(path, start, cursor, work.subpath)]
            if not add_hsp(
                shard.text, pssm, costs, context.number, start.query, start.target, subpath, work.hsp_list, out
            ):
                return False
            resolve_overlaps(work.hsp_list, out)
            if out.hits[out.used[0] - 1]["score"] != WITHDRAWN:
                set_newest_evalue(shard, pssm, costs, significance, context.area, work.composition, out)


@step
def _extend_both_ways(
    text: Array, pssm: Pssm, costs: GapCosts, x_drop: int, query: int, target: int, work: Aligner, cancel: Array
) -> tuple[int, int, int]:
    """Fill work.path through this pair. Returns the count of operations, and the positions that it starts at."""
    count = query_start = target_start = 0
    for direction in (-1, 1):
        task = XDropTask(query + direction, target + direction, direction, x_drop, 0, False)
        added, in_query, in_target = xdrop_align(
            text, pssm, costs, task, work.rows, work.traceback, work.path[count:], cancel
        )
        count += added
        if direction < 0:
            reverse_path(work.path, count)
            work.path[count], count = 1 << KIND_BITS | ALIGNED, count + 1
            query_start, target_start = query - in_query, target - in_target
    return count, query_start, target_start
