"""The FASTA algorithm (Pearson and Lipman 1988).

For each target: add up the k-tuples shared with the query by diagonal, rescore the ten best runs with the matrix,
join those that are compatible, and align in a band if the joined score stands out.
"""

import math
from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.hits import HitBuffer
from seqtrawl_server.kernels.search.extension import (
    SEGMENT,
    Aligner,
    Context,
    Extension,
    extend_segments,
    extend_ungapped,
    open_context,
)
from seqtrawl_server.kernels.search.hsp_list import Judging, close_context, forget
from seqtrawl_server.kernels.search.pssm import Profile, score_of
from seqtrawl_server.kernels.vector import bit_length

MAX_TUPLES = 1 << 24
_BEST_RUNS = 10
# A long target is taken as so many targets of this length, so that each stretch of it has its ten runs.
_STRETCH = 2048
# The share of unrelated targets that get the banded alignment, roughly.
_CHANCE = 0.2
_RUN = np.dtype([("end", "i8"), ("score", "i4"), ("slot", "i4")], align=True)


class Tuples(NamedTuple):
    heads: Array  # by tuple: its first position in the query, or -1; all -1 between contexts
    following: Array  # by position in the query: the next with the same tuple
    worth: Array  # by position: the tuple's score against itself
    runs: Array  # by diagonal, in a ring
    best: Array  # the best runs of this stretch; `length` is unused until they are rescored
    order: Array
    joined: Array


def new_tuples(length: int, tuples: int) -> Tuples:
    return Tuples(
        heads=np.full(tuples, -1, np.int32),
        following=np.empty(length, np.int32),
        worth=np.empty(length, np.int32),
        runs=np.empty(1 << (length + _STRETCH).bit_length(), _RUN),
        best=np.empty(_BEST_RUNS, SEGMENT),
        order=np.empty(_BEST_RUNS, np.int64),
        joined=np.empty(_BEST_RUNS, np.int64),
    )


@kernel
def search_by_diagonals(
    shard: Shard,
    profile: Profile,
    spelling: Array,
    contexts: Array,
    size: int,
    extension: Extension,
    judging: Judging,
    work: Tuples,
    aligner: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> int:
    """Like search_by_words, with tuples of `size` letters."""
    for done in range(contexts.size):
        context, first_hit, first_operation = open_context(profile, judging, contexts[done]), out.used[0], out.used[1]
        forget(aligner.register)
        _hash_query(profile, spelling, context, shard.core_size, size, work, True)
        went_on = _search_targets(shard, profile, context, size, extension, judging, work, aligner, out, cancel)
        _hash_query(profile, spelling, context, shard.core_size, size, work, False)
        if not went_on:
            out.used[0], out.used[1] = first_hit, first_operation
            return done
        close_context(shard, profile, judging, first_hit, out)
    return contexts.size


@routine
def _hash_query(
    profile: Profile, spelling: Array, context: Context, letters: int, size: int, work: Tuples, entering: bool
) -> None:
    for position in range(context.start, context.end):
        if profile.seeding[position]:
            number = worth = 0
            for at in range(position, position + size):
                number, worth = number * letters + spelling[at], worth + score_of(profile, at, profile.codes[at])
            work.following[position], work.worth[position] = work.heads[number], worth
            work.heads[number] = position if entering else -1


@step
def _search_targets(
    shard: Shard,
    profile: Profile,
    context: Context,
    size: int,
    extension: Extension,
    judging: Judging,
    work: Tuples,
    aligner: Aligner,
    out: HitBuffer,
    cancel: Array,
) -> bool:
    ring = work.runs[: 1 << bit_length(context.end - context.start + _STRETCH - 1)]
    for run in ring:
        run["end"] = -1
    statistics = judging.statistics
    for segment in range(shard.starts.size - 1):
        for start in range(shard.starts[segment], shard.starts[segment + 1] - 1, _STRETCH):
            end = min(start + _STRETCH, shard.starts[segment + 1] - 1)
            count = _best_runs(shard, start, end, size, ring, work)
            for run in work.best[:count]:
                extend_ungapped(shard.text, profile, run["query"], run["target"], extension.x_ungapped, run)
            by_chance = (
                math.log(statistics.k * (context.end - context.start) * (end - start) / _CHANCE) / statistics.lambda_
            )
            count = _join(
                work, count, extension.costs.open + 8 * extension.costs.extend, min(by_chance, context.cutoff)
            )
            if not extend_segments(
                shard, profile, extension, judging, context, work.best, work.order[:count], aligner, out, cancel
            ):
                return False
    return True


@step
def _best_runs(shard: Shard, start: int, end: int, size: int, ring: Array, work: Tuples) -> int:
    """A run gains each tuple's worth, and loses one for each letter between tuples. Returns how many are kept."""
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
            run, worth = ring[np.uint64((first - query) & (ring.size - 1))], work.worth[np.uint64(query)]
            apart = first - run["end"]
            carried = run["score"] - apart if apart >= 0 else run["score"] + worth * apart // size
            if run["end"] <= start or carried <= 0:
                run["slot"], carried = -1, 0
            run["end"], run["score"] = target + 1, carried + worth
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
def _join(work: Tuples, count: int, penalty: int, least: float) -> int:
    """Put into work.order, the best first, each run that leads a chain scoring `least`. Returns how many."""
    best, order, joined = work.best, work.order, work.joined
    for at in range(count):
        order[at] = at
        while at and best[order[at - 1]]["score"] < best[order[at]]["score"]:
            order[at - 1], order[at], at = order[at], order[at - 1], at - 1
    kept = used = 0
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
