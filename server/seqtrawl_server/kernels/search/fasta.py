"""The FASTA algorithm (Pearson and Lipman 1988).

In: a PSSM and a shard, whose text is scanned. Out: HSPs with E-values.

For each target: add up the k-tuples shared with the query by diagonal, rescore the ten best runs with the matrix, join
those that are compatible, and align in a band if the joined score stands out.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import I16, I32, I64, U8, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import HitBuffer
from seqtrawl_server.kernels.search.extension import (
    UNGAPPED_HSP,
    Aligner,
    Context,
    Extension,
    extend_gapped,
    extend_ungapped,
    open_context,
)
from seqtrawl_server.kernels.search.hsp_list import Significance, clear_hsp_list, close_context
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.vector import bit_length

MAX_KTUPLES = 1 << 24
_BEST_RUNS = 10
# A long target is taken as so many targets of this length, so that each chunk of it has its ten runs.
_TARGET_CHUNK = 2048
# The share of unrelated targets that get the banded alignment, roughly.
_CHANCE = 0.2
_RUN = np.dtype([("end", "i8"), ("score", "i4"), ("slot", "i4")], align=True)


class KTuples(NamedTuple):
    heads: I32  # by tuple: its first position in the query, or -1; all -1 between contexts
    following: I32  # by position in the query: the next with the same tuple
    self_score: I32  # by position: the tuple's score against itself
    runs: Annotated[Array, _RUN]  # by diagonal, in a ring
    best: Annotated[Array, UNGAPPED_HSP]  # the best runs of this chunk; `length` is unused until they are rescored
    order: I64
    joined: I64


def new_ktuples(length: int, tuples: int) -> KTuples:
    return KTuples(
        heads=np.full(tuples, -1, np.int32),
        following=np.empty(length, np.int32),
        self_score=np.empty(length, np.int32),
        runs=np.empty(1 << (length + _TARGET_CHUNK).bit_length(), _RUN),
        best=np.empty(_BEST_RUNS, UNGAPPED_HSP),
        order=np.empty(_BEST_RUNS, np.int64),
        joined=np.empty(_BEST_RUNS, np.int64),
    )


@kernel
def fasta_search(
    shard: Shard,
    pssm: Pssm,
    query_ranks: U8,
    contexts: I64,
    size: int,
    extension: Extension,
    significance: Significance,
    work: KTuples,
    aligner: Annotated[Aligner, I16],
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Like seed_and_extend, with tuples of `size` letters."""
    for done in range(contexts.size):
        context, first_hit, first_operation = open_context(pssm, significance, contexts[done]), out.used[0], out.used[1]
        clear_hsp_list(aligner.hsp_list)
        _hash_query(pssm, query_ranks, context, shard.core_size, size, work, True)
        went_on = _search_targets(shard, pssm, context, size, extension, significance, work, aligner, out, cancel)
        _hash_query(pssm, query_ranks, context, shard.core_size, size, work, False)
        if not went_on:
            out.used[0], out.used[1] = first_hit, first_operation
            return done
        close_context(shard, pssm, significance, first_hit, out)
    return contexts.size


@routine
def _hash_query(
    pssm: Pssm, query_ranks: Array, context: Context, letters: int, size: int, work: KTuples, entering: bool
) -> None:
    for position in range(context.start, context.end):
        if pssm.seeding[position]:
            number = self_score = 0
            for at in range(position, position + size):
                number, self_score = number * letters + query_ranks[at], self_score + score_of(pssm, at, pssm.codes[at])
            work.following[position], work.self_score[position] = work.heads[number], self_score
            work.heads[number] = position if entering else -1


@step
def _search_targets(
    shard: Shard,
    pssm: Pssm,
    context: Context,
    size: int,
    extension: Extension,
    significance: Significance,
    work: KTuples,
    aligner: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> bool:
    ring = work.runs[: 1 << bit_length(context.end - context.start + _TARGET_CHUNK - 1)]
    for run in ring:
        run["end"] = -1
    statistics = significance.statistics
    for record in range(shard.starts.size - 1):
        for start in range(shard.starts[record], shard.starts[record + 1] - 1, _TARGET_CHUNK):
            end = min(start + _TARGET_CHUNK, shard.starts[record + 1] - 1)
            count = _best_runs(shard, start, end, size, ring, work)
            for run in work.best[:count]:
                extend_ungapped(shard.text, pssm, run["query"], run["target"], extension.x_ungapped, run)
            by_chance = (
                math.log(statistics.k * (context.end - context.start) * (end - start) / _CHANCE) / statistics.lambda_
            )
            count = _join(
                work, count, extension.costs.open + 8 * extension.costs.extend, min(by_chance, context.cutoff)
            )
            if not extend_gapped(
                shard, pssm, extension, significance, context, work.best, work.order[:count], aligner, out, cancel
            ):
                return False
    return True


@step
def _best_runs(shard: Shard, start: int, end: int, size: int, ring: Array, work: KTuples) -> int:
    """A run gains each tuple's own score, and loses one for each letter between tuples. Returns how many are kept."""
    letters, highest = shard.core_size, shard.core_size ** (size - 1)
    number = known = count = weakest = floor = 0
    for target in range(start, end + size - 1):
        code = shard.text[target]
        if code == SEPARATOR:
            break
        if shard.ranks[code] >= letters:
            number = known = 0
            continue
        if known >= size:
            number -= shard.ranks[shard.text[target - size]] * highest
        number, known = number * letters + shard.ranks[code], known + 1
        query, first = work.heads[np.uint64(number)] if known >= size else -1, target + 1 - size
        while query >= 0:
            run, self_score = ring[np.uint64((first - query) & (ring.size - 1))], work.self_score[np.uint64(query)]
            apart = first - run["end"]
            carried = run["score"] - apart if apart >= 0 else run["score"] + self_score * apart // size
            if run["end"] <= start or carried <= 0:
                run["slot"], carried = -1, 0
            run["end"], run["score"] = target + 1, carried + self_score
            if run["score"] > floor:
                diagonal, slot = first - query, run["slot"]
                if slot < 0 or work.best[slot]["target"] - work.best[slot]["query"] != diagonal:
                    slot = run["slot"] = count if count < _BEST_RUNS else weakest
                    count, work.best[slot]["score"] = max(count, slot + 1), 0
                if run["score"] > work.best[slot]["score"]:
                    work.best[slot]["query"] = query
                    work.best[slot]["target"] = first
                    work.best[slot]["score"] = run["score"]
                    weakest, floor = _weakest(work.best) if count == _BEST_RUNS else (0, 0)
            query = work.following[np.uint64(query)]
    return count


@step
def _weakest(best: Array) -> tuple[int, int]:
    weakest = 0
    for slot in range(1, best.size):
        weakest = slot if best[slot]["score"] < best[weakest]["score"] else weakest
    return weakest, as_int(best[weakest]["score"])


@step
def _join(work: KTuples, count: int, penalty: int, least: float) -> int:
    """Put into work.order, the best first, each run that leads a chain scoring `least`. Returns how many."""
    best, order, joined = work.best, work.order, work.joined
    for at in range(count):
        order[at] = at
        while at and best[order[at - 1]]["score"] < best[order[at]]["score"]:
            order[at - 1], order[at], at = order[at], order[at - 1], at - 1
    kept = used = 0  # `used` has a bit for each run
    for at in range(count):
        leader, members = order[at], 1
        if used >> leader & 1:
            continue
        joined[0], score = leader, as_int(best[leader]["score"])
        for other in order[at + 1 : count]:
            fits = best[other]["score"] > penalty and not used >> other & 1
            for member in joined[:members]:
                fits = fits and (_precedes(best[member], best[other]) or _precedes(best[other], best[member]))
            if fits:
                joined[members], members, score = other, members + 1, score + best[other]["score"] - penalty
        if score >= least and best[leader]["length"]:
            order[kept], kept = leader, kept + 1
            for member in joined[:members]:
                used |= (best[member]["score"] < least) << member
    return kept


@step
def _precedes(one: np.void, other: np.void) -> bool:
    return one["query"] + one["length"] <= other["query"] and one["target"] + one["length"] <= other["target"]
