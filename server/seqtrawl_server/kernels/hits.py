"""Hits as kernels write them: one record each, and their CIGARs in a second array."""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I64, U32, Array, step
from seqtrawl_common.hits import COLUMNS, NO_QUALITY

HIT = np.dtype(
    [(name, f"<{code}") for name, code in sorted(COLUMNS.items(), key=lambda column: -np.dtype(column[1]).itemsize)]
    + [("cigar_start", "<i4"), ("cigar_end", "<i4")],
    align=True,
)

Hits = Annotated[Array, HIT]

# A CIGAR operation is a uint32: its length << KIND_BITS | its kind, which is one of these.
KIND_BITS = 3
KIND_MASK = (1 << KIND_BITS) - 1
ALIGNED, INSERTED, DELETED, SKIPPED, EQUAL, UNEQUAL = range(6)
OPERATION_LETTERS = np.frombuffer(b"MIDN=X", np.uint8)

# What a routine that returns a count returns instead, when it has run out of room or was cancelled.
GAVE_UP = -1


class HitBuffer(NamedTuple):
    hits: Hits
    operations: U32
    used: I64  # int64: hits, then operations


@step
def has_room(out: HitBuffer, hits: int, operations: int) -> bool:
    return out.used[0] + hits <= out.hits.size and out.used[1] + operations <= out.operations.size


@step
def new_hit(out: HitBuffer, query: int, query_length: int) -> np.void:
    """Append a hit with an empty CIGAR that covers the whole query, and has no frame or score."""
    hit = out.hits[out.used[0]]
    out.used[0] += 1
    hit["query"], hit["query_start"], hit["query_end"], hit["query_length"] = query, 0, query_length, query_length
    hit["query_frame"] = hit["target_frame"] = hit["score"] = hit["gaps"] = hit["gap_opens"] = 0
    hit["forward_edits"], hit["mapping_quality"], hit["gene_strand"] = -1, NO_QUALITY, 0
    hit["bit_score"] = hit["evalue"] = np.nan
    hit["cigar_start"] = hit["cigar_end"] = out.used[1]
    return hit


@step
def extend_cigar(out: HitBuffer, hit: np.void, kind: int, length: int) -> None:
    """Add to the newest hit's CIGAR, and to its counts of gaps."""
    if length == 0:
        return
    end, is_gap = out.used[1], kind == INSERTED or kind == DELETED
    if end > hit["cigar_start"] and out.operations[end - 1] & KIND_MASK == kind:
        out.operations[end - 1] += length << KIND_BITS
    else:
        out.operations[end] = length << KIND_BITS | kind
        hit["cigar_end"] = out.used[1] = end + 1
        hit["gap_opens"] += is_gap
    hit["gaps"] += length * is_gap
