"""Smith-Waterman (1981) on a whole shard, with the suboptimal alignments of Waterman and Eggert (1987).

In: a PSSM and a shard. Out: every significant HSP that shares no pair with a better one.

`sw_prefilter` marks where high scores can end. Each region of marks is computed exactly. The best region is aligned,
its pairs are taken out of the matrix, and regions are computed again until none is significant.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import I32, I64, U8, Array, Flags, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard, record_at
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, GAVE_UP, INSERTED, KIND_BITS, KIND_MASK, HitBuffer
from seqtrawl_server.kernels.radix_sort import SORT_ROOM, sort_keys
from seqtrawl_server.kernels.search.cigar import path_score, reverse_path
from seqtrawl_server.kernels.search.extension import (
    Aligner,
    Context,
    Extension,
    is_significant,
    open_context,
)
from seqtrawl_server.kernels.search.gotoh import Rows
from seqtrawl_server.kernels.search.hsp_list import (
    Significance,
    add_hsp,
    clear_hsp_list,
    close_context,
    set_newest_evalue,
)
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.smith_waterman import best_local_end
from seqtrawl_server.kernels.search.sw_prefilter import COLUMNS, Lanes, mark_high_scores, new_lanes
from seqtrawl_server.kernels.search.xdrop import XDropTask, xdrop_align
from seqtrawl_server.kernels.vector import is_set

MIN_REGION = 4096  # a region may grow to this many letters, or to the longest span of an alignment
# Two biased stretches can align in a thousand ways that all fail the correction for composition.
_MAX_FAILURES = 4
_NOT_SCORED = 1 << 40  # above any score, so that such a region is computed first
_SPANS_A_PASS = 1 << 14
_SLICE = 1 << 20  # letters a byte pass, at least
# Letters `start` to `end` of a record that starts at `origin`; its best as of `as_of` hits.
_REGION = np.dtype(
    [(name, "i8") for name in ("origin", "start", "end", "score", "query", "target", "as_of", "failures")], align=True
)


class Scanner(NamedTuple):
    lanes: Lanes
    marks: I64
    spare: I64
    regions: Annotated[Array, _REGION]
    inexact: Flags  # by context: whether the path to a best score was too large to hold, so that a lower one stands


def new_scanner(length: int, marks: int) -> Scanner:
    spare = np.empty(marks + SORT_ROOM, np.int64)
    return Scanner(
        new_lanes(length), np.empty(marks, np.int64), spare, np.empty(marks // 4, _REGION), np.zeros(length, bool)
    )


@kernel
def search_exhaustively(
    shard: Shard,
    pssm: Pssm,
    contexts: I64,
    extension: Extension,
    significance: Significance,
    work: Scanner,
    aligner: Annotated[Aligner, I32],
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Like seed_and_extend."""
    for done in range(contexts.size):
        context, first_hit, first_operation = open_context(pssm, significance, contexts[done]), out.used[0], out.used[1]
        max_span = _max_span(pssm, context, extension)
        clear_hsp_list(aligner.hsp_list)
        work.inexact[context.number] = False
        count, first = _find_regions(shard, pssm, context, extension, max_span, work, cancel), 0
        while 0 <= first < count:
            regions, last = work.regions, first + 1
            while (
                last < count
                and regions[last]["origin"] == regions[first]["origin"]
                and regions[last]["start"] - max_span < regions[last - 1]["end"]
            ):
                last += 1
            went_on = _align_regions(
                shard, pssm, context, extension, significance, max_span, regions[first:last], work, aligner, out, cancel
            )
            first = last if went_on else GAVE_UP
        if count == GAVE_UP or first == GAVE_UP:
            out.used[0], out.used[1] = first_hit, first_operation
            return done
        close_context(shard, pssm, significance, first_hit, out)
    return contexts.size


@step
def _max_span(pssm: Pssm, context: Context, extension: Extension) -> int:
    """The most letters of a target that a significant alignment can cover."""
    total = 0
    for row in pssm.rows[context.start : context.end]:
        best = 0
        for score in pssm.scores[row : row + CODES]:
            best = max(best, score)
        total += best
    return context.end - context.start + max(total - context.cutoff - extension.costs.open, 0) // extension.costs.extend


@routine
def _find_regions(
    shard: Shard, pssm: Pssm, context: Context, extension: Extension, max_span: int, work: Scanner, cancel: Array
) -> int:
    regions, count, record, rows = work.regions, 0, 0, pssm.rows[context.start : context.end]
    # Each lane first reads `max_span` letters for nothing, so it should have many times that to read.
    low, size = 0, max(_SLICE, max_span * _SPANS_A_PASS)
    while low < shard.text.size:
        high = min(low + size, shard.text.size)
        marks = mark_high_scores(
            shard.text, pssm, rows, extension.costs, context.cutoff, low, high, max_span, work.lanes, work.marks, cancel
        )
        if marks == GAVE_UP and not is_set(cancel) and size > work.marks.size:
            size = size // 64 * 16
            continue
        if marks == GAVE_UP:
            return GAVE_UP
        sort_keys(work.marks, marks, 0, work.spare)
        for mark in work.marks[:marks]:
            for position in range(max(mark, shard.starts[0]), min(mark + COLUMNS, shard.starts[-1])):
                if position >= shard.starts[record + 1]:
                    record = record_at(shard.starts, position)
                if position == shard.starts[record + 1] - 1:
                    continue
                region = regions[max(count - 1, 0)]
                if (
                    not count
                    or region["origin"] != shard.starts[record]
                    or position - region["start"] >= max(MIN_REGION, max_span)
                    or position - region["end"] > max_span
                ):
                    if count == regions.size:
                        return GAVE_UP
                    region, count = regions[count], count + 1
                    region["origin"] = shard.starts[record]
                    region["start"] = position
                    region["score"] = _NOT_SCORED
                    region["as_of"] = -1
                region["end"], region["failures"] = position + 1, 0
        low = high
    return count


@routine
def _align_regions(
    shard: Shard,
    pssm: Pssm,
    context: Context,
    extension: Extension,
    significance: Significance,
    max_span: int,
    regions: Array,
    work: Scanner,
    aligner: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> bool:
    """For regions whose alignments can meet. Taking pairs only lowers scores, so a stale score is an upper bound."""
    text, costs, rows, first_hit = shard.text, extension.costs, aligner.rows, out.used[0]
    while not is_set(cancel):
        region = regions[0]
        for other in regions:
            region = other if other["score"] > region["score"] else region
        if not is_significant(shard, significance, context, region["score"], region["start"]):
            return True
        start = max(region["start"] - max_span, region["origin"])
        if not _list_taken(context, start, region["end"], out, first_hit, rows):
            return False
        if region["as_of"] != out.used[0]:
            bounds = (start, region["start"], region["end"])
            region["score"], region["query"], region["target"] = best_local_end(
                text, pssm, costs, (context.start, context.end), bounds, True, rows, cancel
            )
            region["as_of"] = out.used[0]
            continue
        # The narrowest X-drop that reaches the known score gives a best path, at little cost.
        x_drop, score = extension.x_final, 0
        count = query = target = 0
        while score < region["score"] and x_drop < 3 * max(region["score"], extension.x_final) and not is_set(cancel):
            back = XDropTask(region["query"], region["target"], -1, x_drop, 0, True)
            count, in_query, in_target = xdrop_align(
                text, pssm, costs, back, rows, aligner.traceback, aligner.path, cancel
            )
            reverse_path(aligner.path, count)
            query, target, x_drop = back.query + 1 - in_query, back.target + 1 - in_target, 3 * x_drop
            score = path_score(text, pssm, costs, query, target, aligner.path[:count])
            region["score"] *= count > 0
        if count and not add_hsp(
            text, pssm, costs, context.number, query, target, aligner.path[:count], aligner.hsp_list, out
        ):
            return False
        work.inexact[context.number] |= score < region["score"]
        if count:
            set_newest_evalue(shard, pssm, costs, significance, context.area, aligner.composition, out)
            region["failures"] += out.hits[out.used[0] - 1]["evalue"] > significance.evalue
            region["score"] *= region["failures"] < _MAX_FAILURES
    return False


@step
def _list_taken(context: Context, start: int, end: int, out: HitBuffer, first_hit: int, rows: Rows) -> bool:
    """List the pairs of the hits from `first_hit` on that lie from `start` to `end` in the text. False: no room."""
    rows.taken_heads[context.start : context.end] = -1
    nodes = 0
    for hit in out.hits[first_hit : out.used[0]]:
        if hit["target_end"] <= start or hit["target_start"] >= end:
            continue
        query, target = as_int(hit["query_start"]), hit["target_start"]
        for operation in out.operations[hit["cigar_start"] : hit["cigar_end"]]:
            kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
            for at in range(max(start - target, 0), min(end - target, length if kind == ALIGNED else 0)):
                if nodes == len(rows.taken):
                    return False
                rows.taken[nodes, 0], rows.taken[nodes, 1] = target + at, rows.taken_heads[query + at]
                rows.taken_heads[query + at], nodes = nodes, nodes + 1
            query, target = query + length * (kind != DELETED), target + length * (kind != INSERTED)
    return True
