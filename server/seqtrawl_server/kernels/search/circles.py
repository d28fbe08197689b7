"""HSPs across the origin of a circular record, against those found on it as a line.

In: both kinds of hit, with their CIGARs. Out: which are fragments of another, and E-values for the whole record.
"""

import math

import numpy as np

from seqtrawl_common.compiled import U32, Array, Flags, as_int, kernel, routine, step
from seqtrawl_server.kernels.hits import ALIGNED, INSERTED, KIND_BITS, KIND_MASK, Hits
from seqtrawl_server.kernels.search.evalues import DatabaseSize, Statistics, evalue


@kernel
def drop_fragments(hits: Hits, operations: U32, unit: int, preferred: Flags, kept: Flags) -> None:
    """Where a `preferred` hit shares an aligned pair with another, clear `kept` for the lesser; in a tie, for itself.

    The hits go by context and record, then the preferred ones first, best first. One longer than its circle beats all
    that are not preferred. `unit` is the bases that a CIGAR counts as one.
    """
    last = 0
    for at in range(hits.size):
        hit = hits[at]
        while last < hits.size and hits[last]["query"] == hit["query"] and hits[last]["target"] == hit["target"]:
            last += 1
        if not (preferred[at] and kept[at]):
            continue
        too_long = _span(hit) > hit["target_length"]
        for other in range(at + 1, at if too_long else last):
            if kept[other] and not preferred[other] and hits[other]["score"] >= hit["score"]:
                kept[at] &= not _share_a_pair(hit, hits[other], operations, unit)
        for other in range(at + 1, last if kept[at] else at):
            if kept[other] and not (too_long and preferred[other]):
                kept[other] = not _share_a_pair(hit, hits[other], operations, unit)


@step
def _span(hit: np.void) -> int:
    return hit["target_end"] - hit["target_start"]


@step
def _first_pair(hit: np.void) -> tuple[int, int]:
    """In bases, with the target's counted the way that the CIGAR goes."""
    query = as_int(hit["query_start"]) * (3 if hit["target_frame"] else 1)
    return query, -hit["target_end"] if hit["target_frame"] < 0 else hit["target_start"]


@step
def _past(operation: int, unit: int, query: int, target: int) -> tuple[int, int]:
    kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS) * unit
    return query + length * (kind == ALIGNED or kind == INSERTED), target + length * (kind != INSERTED)


@routine
def _share_a_pair(one: np.void, other: np.void, operations: Array, unit: int) -> bool:
    """On whichever turn of the circle."""
    turn, apart = one["target_length"], other["target_start"] - one["target_start"]
    if one["strand"] != other["strand"] or (apart % turn >= _span(one) and -apart % turn >= _span(other)):
        return False
    at, other_at = as_int(one["cigar_start"]), as_int(other["cigar_start"])
    (query, target), (other_query, other_target) = _first_pair(one), _first_pair(other)
    while at < one["cigar_end"] and other_at < other["cigar_end"]:
        end = _past(operations[at], unit, query, target)
        other_end = _past(operations[other_at], unit, other_query, other_target)
        aligned = operations[at] & KIND_MASK == ALIGNED and operations[other_at] & KIND_MASK == ALIGNED
        overlap = min(end[0], other_end[0]) > max(query, other_query)
        if aligned and overlap and (target - query - other_target + other_query) % turn == 0:
            return True
        if end[0] <= other_end[0]:
            at, (query, target) = at + 1, end
        else:
            other_at, (other_query, other_target) = other_at + 1, other_end
    return False


@kernel
def correct_evalues(statistics: Statistics, space: DatabaseSize, hits: Hits) -> None:
    """Make the finite-size correction that of each hit's whole record. Only the bit score has that for composition."""
    for hit in hits:
        score = (hit["bit_score"] * math.log(2) + math.log(statistics.k)) / statistics.lambda_
        letters = hit["target_length"] // (3 if hit["target_frame"] else 1)
        hit["evalue"] = evalue(statistics, space, 0.0, score, as_int(hit["query_length"]), letters)
