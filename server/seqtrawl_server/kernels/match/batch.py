"""Approximate string matching of a batch of queries in one shard (Myers 1994).

In: the queries, each with its k. Out: their hits, in order, with CIGARs.
For each strand, `ends` finds where the query ends within k, `sites` picks among those, and `traceback` aligns them.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard, record_at
from seqtrawl_server.kernels.hits import (
    GAVE_UP,
    HitBuffer,
    has_room,
    new_hit,
)
from seqtrawl_server.kernels.match.costs import CostModel
from seqtrawl_server.kernels.match.ends import EndFinder, Task, find_ends, new_end_finder
from seqtrawl_server.kernels.match.pattern import RULE, Pattern, new_pattern, set_pattern
from seqtrawl_server.kernels.match.sites import beside_exact_part, local_minima
from seqtrawl_server.kernels.match.traceback import SITE, Traceback, align_sites, new_traceback, write_cigar
from seqtrawl_server.kernels.radix_sort import sort_keys

_SITE_BITS = 26  # of a sort key, the rest being what is sorted by
_SITE_NUMBER = (1 << _SITE_BITS) - 1


class Request(NamedTuple):
    codes: U8
    offsets: I64  # query q is codes[offsets[q] : offsets[q + 1]]
    ks: I64
    rules: Annotated[Array, RULE]
    ambiguous: I64  # the positions of the text's ambiguity codes, if the rules let them match
    exact: I64  # by query, the letters at one end that must match exactly; they are no part of the hit
    exact_first: bool  # whether that end is the start
    plus: bool
    minus: bool
    hamming: bool
    enough: int  # if not 0, distances past the one at which a query has this many hits may be left out
    least_edits: int
    low: int  # only hits that start from `low` to `high` in the text are wanted
    high: int
    route: int


class Workspace(NamedTuple):
    pattern: Pattern
    finder: EndFinder
    traceback: Traceback
    sites: Annotated[Array, SITE]


def new_workspace(length: int, k: int, sites: int, traceback_masks: int) -> Workspace:
    """For queries up to this length and k. Pages that no query needs are never touched."""
    finder = new_end_finder(length, 4 * sites + 64 * k)
    return Workspace(new_pattern(length), finder, new_traceback(length, sites, traceback_masks), np.empty(sites, SITE))


@kernel
def match_batch(
    shard: Shard,
    model: CostModel,
    request: Request,
    first: int,
    last: int,
    work: Workspace,
    out: HitBuffer,
    cancel: U8,
) -> int:
    """Append the hits of queries `first` to `last`, each query's by edits, start, strand and end.

    `target` is a record of the shard. Returns the first query that is not done, for want of room or by `cancel`.
    """
    for query in range(first, last):
        k = min(request.ks[query], 0) if request.enough else request.ks[query]
        while True:
            count = _order(request, query, work, _find_sites(shard, model, request, query, k, work, cancel), k)
            if count == GAVE_UP or count >= request.enough or k == request.ks[query]:
                break
            k = min(2 * k + 1, request.ks[query])
        length = request.offsets[query + 1] - request.offsets[query] - request.exact[query]
        if count == GAVE_UP or not _write_hits(shard, query, length, work, count, out):
            return query
        if 2 * out.used[0] > out.hits.size:
            return query + 1
    return last


@routine
def _find_sites(
    shard: Shard, model: CostModel, request: Request, query: int, k: int, work: Workspace, cancel: Array
) -> int:
    codes = request.codes[request.offsets[query] : request.offsets[query + 1]]
    # Ends just outside the wanted range decide which of those inside are local minima.
    exact, margin = request.exact[query], 2 * k + 2 + request.exact[query]
    task = Task(codes.size, k, request.hamming, request.low - margin, request.high + margin, request.route)
    count = work.traceback.used[0] = 0
    for strand in range(2):
        if not (request.minus if strand else request.plus):
            continue
        set_pattern(work.pattern, codes, request.rules, strand == 1)
        found = find_ends(shard, model, work.pattern, task, request.ambiguous, work.finder, cancel)
        if found == GAVE_UP:
            return GAVE_UP
        ends, sites, length = work.finder.ends[:found], work.sites[count:], codes.size - exact
        leads = exact > 0 and request.exact_first != (strand == 1)
        if exact:
            exact_codes = work.pattern.codes[:exact] if leads else work.pattern.codes[length : codes.size]
            added = beside_exact_part(shard.text, ends, task, exact_codes, leads, sites)
            set_pattern(
                work.pattern, codes[exact:] if request.exact_first else codes[:length], request.rules, strand == 1
            )
        else:
            added = local_minima(ends, task, sites)
        if added == GAVE_UP:
            return GAVE_UP
        if added and not align_sites(shard, work.pattern, length, k, leads, sites[:added], work.traceback, cancel):
            return GAVE_UP
        for site in sites[:added]:
            site["strand"] = strand
        count += added
    return count


@step
def _order(request: Request, query: int, work: Workspace, count: int, k: int) -> int:
    """Put the numbers of the sites to report, in order, into work.finder.ends. Returns how many."""
    if count <= 0:
        return count
    keys, sites, kept = work.finder.ends, work.sites, 0
    for number in range(count):
        site = sites[number]
        keys[kept] = (2 * site["start"] + site["strand"]) << _SITE_BITS | number
        kept += site["distance"] <= k and request.low <= site["start"] < request.high
    sort_keys(keys, kept, _SITE_BITS, work.finder.spare)
    count, kept, at = kept, 0, 0
    while at < count:
        best, place = keys[at] & _SITE_NUMBER, keys[at] >> _SITE_BITS
        at += 1
        # Of the sites that share a start, the first of the best is the shortest. Each exact part is a site of its own.
        while at < count and keys[at] >> _SITE_BITS == place and not request.exact[query]:
            rival, held = sites[keys[at] & _SITE_NUMBER], sites[best]
            if (rival["distance"], rival["gap_count"]) < (held["distance"], held["gap_count"]):
                best = keys[at] & _SITE_NUMBER
            at += 1
        keys[kept] = as_int(sites[best]["distance"]) << _SITE_BITS | best
        kept += sites[best]["distance"] >= request.least_edits
    sort_keys(keys, kept, _SITE_BITS, work.finder.spare)
    return kept


@step
def _write_hits(shard: Shard, query: int, length: int, work: Workspace, count: int, out: HitBuffer) -> bool:
    if not has_room(out, count, count + 2 * work.traceback.used[0]):
        return False
    record = 0
    for key in work.finder.ends[:count]:
        site, hit = work.sites[key & _SITE_NUMBER], new_hit(out, query, length)
        if not shard.starts[record] <= site["start"] < shard.starts[record + 1]:
            record = record_at(shard.starts, site["start"])
        origin = shard.starts[record]
        hit["target"], hit["target_length"] = record, shard.starts[record + 1] - 1 - origin
        hit["target_start"], hit["target_end"] = site["start"] - origin, site["end"] - origin
        hit["strand"] = 1 - 2 * site["strand"]
        write_cigar(site, length, work.traceback, out, hit)
    return True
