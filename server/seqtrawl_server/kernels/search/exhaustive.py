"""Exact Smith-Waterman on a whole shard, with every alignment that shares no pair with a better one.

The byte pass marks where high scores can end. Each run of marks is computed exactly. The best run is aligned, its
pairs are taken out of the matrix, and runs are computed again until none is significant (Waterman and Eggert 1987).
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard, segment_at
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
    Judging,
    add_alignment,
    close_context,
    forget,
    judge_newest,
)
from seqtrawl_server.kernels.search.pssm import Profile
from seqtrawl_server.kernels.search.smith_waterman import best_end
from seqtrawl_server.kernels.search.sw_prefilter import COLUMNS, Lanes, find_high_ends, new_lanes
from seqtrawl_server.kernels.search.xdrop import Reach, trace
from seqtrawl_server.kernels.vector import is_set

MIN_RUN = 4096  # a run may grow to this many letters, or to the reach of an alignment
# Two biased stretches can align in a thousand ways that all fail the correction for composition.
_MAX_FAILURES = 4
_SLICE = 1 << 20  # letters a byte pass, at least
# Letters `start` to `end` of a segment that starts at `origin`; its best as of `as_of` hits.
_RUN = np.dtype(
    [(name, "i8") for name in ("origin", "start", "end", "score", "query", "target", "as_of", "failures")], align=True
)


class Scanner(NamedTuple):
    lanes: Lanes
    marks: Array
    spare: Array
    runs: Array
    inexact: Array  # by context: whether the path to a best score was too large to hold, so that a lower one stands


def new_scanner(length: int, marks: int) -> Scanner:
    spare = np.empty(marks + SORT_ROOM, np.int64)
    return Scanner(
        new_lanes(length), np.empty(marks, np.int64), spare, np.empty(marks // 4, _RUN), np.zeros(length, bool)
    )


@kernel
def search_exhaustively(
    shard: Shard,
    profile: Profile,
    contexts: Array,
    extension: Extension,
    judging: Judging,
    work: Scanner,
    aligner: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> int:
    """Like search_by_words."""
    for done in range(contexts.size):
        context, first_hit, first_operation = open_context(profile, judging, contexts[done]), out.used[0], out.used[1]
        reach = _reach(profile, context, extension)
        forget(aligner.register)
        work.inexact[context.number] = False
        count, first = _find_runs(shard, profile, context, extension, reach, work, cancel), 0
        while 0 <= first < count:
            runs, last = work.runs, first + 1
            while (
                last < count
                and runs[last]["origin"] == runs[first]["origin"]
                and runs[last]["start"] - reach < runs[last - 1]["end"]
            ):
                last += 1
            went_on = _align_runs(
                shard, profile, context, extension, judging, reach, runs[first:last], work, aligner, out, cancel
            )
            first = last if went_on else GAVE_UP
        if count == GAVE_UP or first == GAVE_UP:
            out.used[0], out.used[1] = first_hit, first_operation
            return done
        close_context(shard, profile, judging, first_hit, out)
    return contexts.size


@step
def _reach(profile: Profile, context: Context, extension: Extension) -> int:
    """The most letters of a target that a significant alignment can cover."""
    total = 0
    for row in profile.rows[context.start : context.end]:
        best = 0
        for score in profile.scores[row : row + CODES]:
            best = max(best, score)
        total += best
    return context.end - context.start + max(total - context.cutoff - extension.costs.open, 0) // extension.costs.extend


@routine
def _find_runs(
    shard: Shard, profile: Profile, context: Context, extension: Extension, reach: int, work: Scanner, cancel: Array
) -> int:
    runs, count, segment, rows = work.runs, 0, 0, profile.rows[context.start : context.end]
    # Each lane first reads `reach` letters for nothing, so it should have many times that to read.
    low, size = 0, max(_SLICE, reach << 14)
    while low < shard.text.size:
        high = min(low + size, shard.text.size)
        marks = find_high_ends(
            shard.text, profile, rows, extension.costs, context.cutoff, low, high, reach, work.lanes, work.marks, cancel
        )
        if marks == GAVE_UP and not is_set(cancel) and size > work.marks.size:
            size = size // 64 * 16
            continue
        if marks == GAVE_UP:
            return GAVE_UP
        sort_keys(work.marks, marks, 0, work.spare)
        for mark in work.marks[:marks]:
            for position in range(max(mark, shard.starts[0]), min(mark + COLUMNS, shard.starts[-1])):
                if position >= shard.starts[segment + 1]:
                    segment = segment_at(shard.starts, position)
                if position == shard.starts[segment + 1] - 1:
                    continue
                run = runs[max(count - 1, 0)]
                if (
                    not count
                    or run["origin"] != shard.starts[segment]
                    or position - run["start"] >= max(MIN_RUN, reach)
                    or position - run["end"] > reach
                ):
                    if count == runs.size:
                        return GAVE_UP
                    run, count = runs[count], count + 1
                    run["origin"] = shard.starts[segment]
                    run["start"] = position
                    run["score"] = 1 << 40
                    run["as_of"] = -1
                run["end"], run["failures"] = position + 1, 0
        low = high
    return count


@routine
def _align_runs(
    shard: Shard,
    profile: Profile,
    context: Context,
    extension: Extension,
    judging: Judging,
    reach: int,
    runs: Array,
    work: Scanner,
    aligner: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> bool:
    """For runs whose alignments can meet. Taking pairs only lowers scores, so a stale score is an upper bound."""
    text, costs, rows, first_hit = shard.text, extension.costs, aligner.rows, out.used[0]
    while not is_set(cancel):
        run = runs[0]
        for other in runs:
            run = other if other["score"] > run["score"] else run
        if not is_significant(shard, judging, context, run["score"], run["start"]):
            return True
        start = max(run["start"] - reach, run["origin"])
        if not _list_taken(context, start, run["end"], out, first_hit, rows):
            return False
        if run["as_of"] != out.used[0]:
            bounds = (start, run["start"], run["end"])
            run["score"], run["query"], run["target"] = best_end(
                text, profile, costs, (context.start, context.end), bounds, True, rows, cancel
            )
            run["as_of"] = out.used[0]
            continue
        # The narrowest X-drop that reaches the known score gives a best path, at little cost.
        x_drop, score = extension.x_final, 0
        count = query = target = 0
        while score < run["score"] and x_drop < 3 * max(run["score"], extension.x_final) and not is_set(cancel):
            back = Reach(run["query"], run["target"], -1, x_drop, 0, True)
            count, in_query, in_target = trace(text, profile, costs, back, rows, aligner.trail, aligner.path, cancel)
            reverse_path(aligner.path, count)
            query, target, x_drop = back.query + 1 - in_query, back.target + 1 - in_target, 3 * x_drop
            score = path_score(text, profile, costs, query, target, aligner.path[:count])
            run["score"] *= count > 0
        if count and not add_alignment(
            text, profile, costs, context.number, query, target, aligner.path[:count], aligner.register, out
        ):
            return False
        work.inexact[context.number] |= score < run["score"]
        if count:
            judge_newest(shard, profile, costs, judging, context.area, aligner.tallies, out)
            run["failures"] += out.hits[out.used[0] - 1]["evalue"] > judging.evalue
            run["score"] *= run["failures"] < _MAX_FAILURES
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
