"""Poly-A trimming before alignment, and mapping qualities after it.

`cut_tails`: contexts in; out, their bodies, which lack the tails.
`keep_best_per_locus`: ranked hits in; out, which to keep, and their mapping qualities.
"""

from typing import Annotated

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import I64, U8, U32, Array, Flags, as_int, kernel, step
from seqtrawl_server.kernels.hits import INSERTED, KIND_BITS, KIND_MASK, SKIPPED, Hits

_A, _T = DNA.code("A"), DNA.code("T")
_SHORTEST_TAIL, _OTHER_BASE_COST, _TAIL_DROP = 8, 3, 12
MAX_QUALITY = 60
# A bit is worth 3 on the Phred scale. Errors in a read are not independent, so it counts for less.
_QUALITY_A_BIT = 1.5


@step
def _tail(codes: Array, first: int, last: int, direction: int, base: int) -> int:
    score = best = length = 0
    for at in range(first, last, direction):
        score += 1 if codes[at] == base else -_OTHER_BASE_COST
        if score > best:
            best, length = score, abs(at - first) + 1
        if score < best - _TAIL_DROP:
            break
    return length if best >= _SHORTEST_TAIL else 0


@kernel
def cut_tails(codes: U8, bodies: Annotated[I64, 2]) -> None:
    """Move each context's start past a poly-T head, and its end before a poly-A tail."""
    for context in range(len(bodies)):
        start, end = bodies[context, 0], bodies[context, 1]
        bodies[context, 0] = start + _tail(codes, start, end, 1, _T)
        bodies[context, 1] = max(end - _tail(codes, end - 1, start - 1, -1, _A), bodies[context, 0])


@step
def _shared(one: np.void, other: np.void) -> int:
    return min(one["query_end"], other["query_end"]) - max(one["query_start"], other["query_start"])


@step
def _same_locus(better: np.void, hit: np.void, operations: Array) -> bool:
    """They overlap in the query, and the lesser spans as much of the better's exons as half its own."""
    start, end, position, covered = hit["target_start"], hit["target_end"], better["target_start"], 0
    turn = hit["target_length"]  # either may run past a circle's origin
    if hit["target"] != better["target"] or hit["strand"] != better["strand"] or _shared(hit, better) <= 0:
        return False
    if better["target_frame"] < 0:
        position, start, end = -better["target_end"], -end, -start
    for operation in operations[better["cigar_start"] : better["cigar_end"]]:
        length = as_int(operation >> KIND_BITS) * (operation & KIND_MASK != INSERTED)
        for at in (position - turn, position, position + turn):
            covered += max(min(end, at + length) - max(start, at), 0) * (operation & KIND_MASK != SKIPPED)
        position += length
    return 2 * covered >= (hit["matches"] + hit["mismatches"]) * (3 if hit["target_frame"] else 1)


@kernel
def keep_best_per_locus(hits: Hits, operations: U32, kept: Flags) -> None:
    """For ranked hits: flag the best of each locus, and give it its mapping quality.

    That is 0 if a better hit has half of its letters of the query, and otherwise follows its lead over the next such.
    """
    first = 0
    for at in range(hits.size):
        hit = hits[at]
        first = first if hit["query"] == hits[first]["query"] else at
        kept[at] = True
        hit["mapping_quality"] = MAX_QUALITY
        for earlier in range(first, at):
            kept[at] &= not (kept[earlier] and _same_locus(hits[earlier], hit, operations))
        for earlier in range(first, at if kept[at] else first):
            better = hits[earlier]
            shorter = min(hit["query_end"] - hit["query_start"], better["query_end"] - better["query_start"])
            if kept[earlier] and 2 * _shared(hit, better) >= shorter:
                lead = as_int(np.ceil(_QUALITY_A_BIT * (better["bit_score"] - hit["bit_score"])))
                hit["mapping_quality"], better["mapping_quality"] = 0, min(better["mapping_quality"], lead)
