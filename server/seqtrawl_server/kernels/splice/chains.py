"""Colinear chaining, with a bounded number of predecessors as in minimap2 (Li 2018).

In: a PSSM and a shard. Out: a chain for each locus. Its anchors are ungapped HSPs, in order along one strand of a
record.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U8, Array, as_int, kernel, routine, step
from seqtrawl_indexer.shard import Shard, record_at
from seqtrawl_server.kernels.hits import GAVE_UP, HIT, Hits
from seqtrawl_server.kernels.radix_sort import SORT_ROOM, sort_keys
from seqtrawl_server.kernels.search.hsp_list import HspList, new_hsp_list
from seqtrawl_server.kernels.search.pssm import Pssm
from seqtrawl_server.kernels.search.seeds import Seeding
from seqtrawl_server.kernels.search.ungapped import QUERY_CHUNK, Seeder, find_seeds, make_ungapped_hsps
from seqtrawl_server.kernels.splice.model import (
    MIN_INTRON,
    OVERHANG,
    SURE_INTRON,
    SpliceModel,
    gap_cost,
    least_jump,
    may_be_deleted,
    raw,
)
from seqtrawl_server.kernels.vector import bit_length, is_set

# `query` is a row, and `target` counts bases along the strand.
ANCHOR = np.dtype([("target", "i8"), ("query", "i4"), ("length", "i4"), ("score", "i4")], align=True)
# Its anchors are `first` to `last`. Only a `thorough` one gets the microexon search.
CHAIN = np.dtype(
    [(name, "i8") for name in ("context", "record", "minus", "score", "target", "first", "last", "thorough")],
    align=True,
)
# `strand` is record << _MINUS_BITS | minus; `total` is that of the best chain to end here, which starts at
# `first`; and `reach` is the row up to which chains go on from here without an intron.
_NODE = np.dtype(
    [*ANCHOR.descr[:4], *[(name, "i4") for name in ("strand", "total", "previous", "first", "reach")]], align=True
)
_MINUS_BITS = _MINUS_MASK = 1
# The key that sorts nodes: the place in the shard << _NUMBER_BITS | the node's number.
_NUMBER_BITS = 24
_NUMBER_MASK = (1 << _NUMBER_BITS) - 1
_NO_CEILING = 1 << 62
_MAX_PREDECESSORS = 128
_COPY_SHARE, _OVERRUN = 0.8, 40
_MAX_QUERY_GAP = 10_000
# Letters: a longer insertion ends a band.
MAX_DRIFT = 48
_JUMP_BITS = 2  # beside the bits of its length


class ChainParameters(NamedTuple):
    seeding: Seeding
    x_drop: int
    trigger: int  # the least score of an anchor
    least: I64  # by context, that of a chain


class Chains(NamedTuple):
    chains: Annotated[Array, CHAIN]
    anchors: Annotated[Array, ANCHOR]
    used: I64  # int64: chains, then anchors


class Chainer(NamedTuple):
    found: Annotated[Array, _NODE]
    nodes: Annotated[Array, _NODE]  # the same, in the order of the genome
    keys: I64
    spare: I64
    ranges: Annotated[I64, 2]  # of nodes that await chaining, each with whether its totals are stale
    hsp_list: HspList  # these two stay empty
    hits: Hits


def new_chains(chains: int, anchors: int) -> Chains:
    return Chains(np.empty(chains, CHAIN), np.empty(anchors, ANCHOR), np.zeros(2, np.int64))


def new_chainer(size: int) -> Chainer:
    assert size <= 1 << _NUMBER_BITS
    keys, spare, ranges = np.empty(size, np.int64), np.empty(size + SORT_ROOM, np.int64), np.empty((size + 1, 3), int)
    return Chainer(np.empty(size, _NODE), np.empty(size, _NODE), keys, spare, ranges, new_hsp_list(0), np.empty(0, HIT))


@kernel
def find_chains(
    shard: Shard,
    pssm: Pssm,
    query_ranks: U8,
    contexts: I64,
    parameters: ChainParameters,
    model: SpliceModel,
    seeder: Seeder,
    work: Chainer,
    out: Chains,
    cancel: U8,
) -> int:
    """Append the chains of these contexts. Returns how many are done; fewer than all for want of room."""
    for done in range(contexts.size):
        context, first_chain, first_anchor = contexts[done], out.used[0], out.used[1]
        count = _collect_anchors(shard, pssm, query_ranks, context, parameters, model, seeder, work, cancel)
        if count == GAVE_UP or not _take_best_chains(
            context, count, parameters.least[context], model, work, out, cancel
        ):
            out.used[0], out.used[1] = first_chain, first_anchor
            return done
    return contexts.size


@routine
def _collect_anchors(
    shard: Shard,
    pssm: Pssm,
    query_ranks: Array,
    context: int,
    parameters: ChainParameters,
    model: SpliceModel,
    seeder: Seeder,
    work: Chainer,
    cancel: Array,
) -> int:
    """Fill work.nodes with the context's anchors."""
    count, end = 0, pssm.starts[context + 1] - 1
    for start in range(pssm.starts[context], end, QUERY_CHUNK):
        found = find_seeds(
            shard, pssm, query_ranks, parameters.seeding, start, min(start + QUERY_CHUNK, end), seeder, cancel
        )
        if found == GAVE_UP or count + found > work.found.size:
            return GAVE_UP
        x_drop, trigger = parameters.x_drop, parameters.trigger
        found = make_ungapped_hsps(shard.text, pssm, x_drop, 0, trigger, start, found, seeder, work.hsp_list, work.hits)
        for hsp in seeder.hsps[:found]:
            node, record = work.found[count], record_at(shard.starts, hsp["target"])
            node["query"], node["length"], node["score"] = hsp["query"], hsp["length"], hsp["score"]
            frame = record % model.step
            node["target"] = (hsp["target"] - shard.starts[record]) * model.step + frame
            node["strand"] = record // 3 if model.step == 3 else 2 * record
            # A strand's three frames together are as long as it is, so this place is unique in the shard.
            work.keys[count] = (shard.starts[record - frame] + node["target"]) << _NUMBER_BITS | count
            count += 1
    sort_keys(work.keys, count, _NUMBER_BITS, work.spare)
    for at in range(count):
        work.nodes[at] = work.found[work.keys[at] & _NUMBER_MASK]
    return count


@step
def share_a_band(model: SpliceModel, query_gap: int, jump: int) -> bool:
    return query_gap <= 2 * OVERHANG and -MAX_DRIFT * model.step <= jump < least_jump(model) and jump % model.step == 0


@step
def flank_an_intron(model: SpliceModel, query_gap: int, jump: int) -> bool:
    """Or a deletion as long as a short one."""
    allowed = jump <= model.max_intron or may_be_deleted(model, jump)
    return query_gap <= 2 * OVERHANG and jump >= least_jump(model) and allowed


@step
def _chain_score(model: SpliceModel, before: np.void, node: np.void) -> int:
    """The total of a chain that ends in these two; 0 if they cannot follow each other."""
    query_gap = as_int(node["query"] - before["query"] - before["length"])
    jump = _jump(model, before, node)
    overlap = max(-query_gap, -query_gap - jump // model.step, 0)
    if overlap >= min(node["length"], before["length"]) or query_gap > _MAX_QUERY_GAP:
        return 0
    if jump > model.max_intron and jump >= SURE_INTRON:
        return 0
    if share_a_band(model, query_gap, jump):
        cost = gap_cost(model, abs(jump) // model.step)
    elif jump >= MIN_INTRON and flank_an_intron(model, query_gap, jump):
        cost = raw(model, _JUMP_BITS + bit_length(jump))
    else:
        cost = model.long_gap
    cost += raw(model, bit_length(max(query_gap, 0)))
    return before["total"] + node["score"] * (node["length"] - overlap) // node["length"] - cost


@step
def _span(model: SpliceModel, node: np.void) -> int:
    """How far from its start the next anchor can start."""
    return model.step * (node["length"] + 2 * OVERHANG) + model.max_intron


@step
def _jump(model: SpliceModel, before: np.void, node: np.void) -> int:
    return node["target"] - before["target"] - model.step * (node["query"] - before["query"])


@step
def _mixes_copies(model: SpliceModel, before: np.void, node: np.void, reaches_over: bool, total: int) -> bool:
    """Whether an intron would leave one copy of a gene for the next.

    So it would if the first goes on well past it, or if it reaches over a whole chain that is nearly as good.
    """
    if _jump(model, before, node) < SURE_INTRON:
        return False
    own = node["total"] - node["score"]
    return before["reach"] - node["query"] > _OVERRUN or (reaches_over and own >= _COPY_SHARE * (total - node["score"]))


@step
def _pass_reach_back(model: SpliceModel, nodes: Array, node: np.void) -> None:
    while node["previous"] >= 0:
        before = nodes[node["previous"]]
        end = before["query"] + before["length"]
        near = node["query"] - end <= 2 * _OVERRUN and abs(_jump(model, before, node)) < SURE_INTRON
        if not near or before["reach"] - end > 2 * OVERHANG:
            break
        before["reach"], node = max(before["reach"], node["reach"]), before


@routine
def _chain_dp(model: SpliceModel, nodes: Array, low: int, high: int, cancel: Array) -> None:
    """Give each node its best chain. Beyond its neighbours it tries the best so far, lest repeats hide that."""
    best = nearest = low
    for at in range(low, high):
        node = nodes[at]
        node["total"], node["previous"], node["first"] = node["score"], -1, at
        node["reach"] = node["query"] + node["length"]
        if not node["score"] or is_set(cancel):
            continue
        while nearest < at - _MAX_PREDECESSORS or node["target"] - nodes[nearest]["target"] > _span(
            model, nodes[nearest]
        ):
            nearest += 1
        for turn in range(at - 1, nearest - 1 - (best < nearest), -1):
            tried = turn if turn >= nearest else best
            before, own = nodes[tried], node["total"] - node["score"]
            if (before["score"] > 0) & (before["query"] < node["query"]) & (before["total"] > own):
                total = _chain_score(model, before, node)
                if total > node["total"] and not _mixes_copies(model, before, node, tried < node["first"] < at, total):
                    node["total"], node["previous"], node["first"] = total, tried, before["first"]
        _pass_reach_back(model, nodes, node)
        if node["total"] >= nodes[best]["total"] or node["target"] - nodes[best]["target"] > model.max_intron:
            best = at


@routine
def _take_best_chains(
    context: int, count: int, least: int, model: SpliceModel, work: Chainer, out: Chains, cancel: Array
) -> bool:
    """Take a clump's best chain, and then chain what lies before, between and after its anchors anew.

    That keeps the copies of a gene in tandem whole, where one pass would hang each on the best one's first exons.
    """
    nodes, ranges, first, reach, upper_bound = work.nodes, work.ranges, 0, 0, 0
    for last in range(count):
        upper_bound += nodes[last]["score"]
        reach = max(reach, nodes[last]["target"] + _span(model, nodes[last]))
        if (
            last + 1 < count
            and nodes[last + 1]["strand"] == nodes[last]["strand"]
            and nodes[last + 1]["target"] <= reach
        ):
            continue
        ranges[0, 0], ranges[0, 1], ranges[0, 2], waiting = first, last + 1, True, as_int(upper_bound >= least)
        first, reach, upper_bound = last + 1, 0, 0
        while waiting:
            waiting -= 1
            low, high = ranges[waiting, 0], ranges[waiting, 1]
            if ranges[waiting, 2]:
                _chain_dp(model, nodes, low, high, cancel)
            best = low
            for at in range(low, high):
                best = at if nodes[at]["total"] >= nodes[best]["total"] else best
            if is_set(cancel) or (nodes[best]["total"] >= least and not _emit_chain(context, nodes, best, out)):
                return False
            if nodes[best]["total"] >= least:
                waiting = _split(model, nodes, low, high, best, ranges, waiting)
    return True


@step
def _emit_chain(context: int, nodes: Array, last: int, out: Chains) -> bool:
    size, at = 0, last
    while at >= 0:
        size, at = size + 1, as_int(nodes[at]["previous"])
    if out.used[0] == out.chains.size or out.used[1] + size > out.anchors.size:
        return False
    chain, at = out.chains[out.used[0]], last
    chain["context"], chain["record"], chain["minus"] = (
        context,
        nodes[last]["strand"] >> _MINUS_BITS,
        nodes[last]["strand"] & _MINUS_MASK,
    )
    chain["score"], chain["target"] = nodes[last]["total"], nodes[last]["target"]
    chain["first"], chain["last"] = out.used[1], out.used[1] + size
    for number in range(chain["last"] - 1, chain["first"] - 1, -1):
        anchor, node = out.anchors[number], nodes[at]
        anchor["target"], anchor["query"], anchor["length"] = node["target"], node["query"], node["length"]
        anchor["score"], at = node["score"], as_int(node["previous"])
    out.used[0], out.used[1] = out.used[0] + 1, chain["last"]
    return True


@step
def _split(model: SpliceModel, nodes: Array, low: int, high: int, last: int, ranges: Array, waiting: int) -> int:
    """Queue the ranges round a chain's anchors. Nodes that overlap one are the same locus, and lose their score."""
    at, ceiling = last, _NO_CEILING
    while True:
        start = at + 1 if at >= 0 else low
        floor = nodes[at]["target"] + model.step * nodes[at]["length"] if at >= 0 else 0
        stale = at >= 0
        for node in nodes[start:high]:
            if node["score"] and (node["target"] < floor or node["target"] + model.step * node["length"] > ceiling):
                node["score"], stale = 0, True
        if start < high:
            ranges[waiting, 0], ranges[waiting, 1], ranges[waiting, 2], waiting = start, high, stale, waiting + 1
        if at < 0:
            return waiting
        high, ceiling, at = at, nodes[at]["target"], as_int(nodes[at]["previous"])
