"""Hits across a circle's origin, cut there for the formats whose positions cannot pass a record's end."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_server.engines.shared.results import Results
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, KIND_BITS, KIND_MASK, SKIPPED
from seqtrawl_server.output.hit_batch import HitBatch

# The turn round the circle, the operation, its length, and the letters of the query and target before it.
_Step = tuple[int, int, int, int, int]


def crosses(found: HitBatch) -> Array:
    return found.hits["target_end"] > found.hits["target_length"]


def with_hits(found: HitBatch, hits: Array, operations: Array) -> HitBatch:
    return HitBatch(found.setup, found.queries, found.query_names, Results(hits, operations), 0, hits.size)


def cut_spans(found: HitBatch, owners: Array, starts: Array, ends: Array) -> tuple[HitBatch, Array, Array, Array]:
    """Exons' spans within the circle, each turn's as a hit of its own that has only its ends changed."""
    lengths = found.hits["target_length"][owners].astype(np.int64)
    counts = np.maximum(ends - 1, starts) // lengths - starts // lengths + 1
    spans = np.repeat(np.arange(owners.size), counts)
    turns = (starts // lengths)[spans] + np.arange(spans.size) - spans.searchsorted(spans)
    owners, lengths = owners[spans], lengths[spans]
    starts, ends = (np.clip(side[spans] - turns * lengths, 0, lengths) for side in (starts, ends))
    opens = np.append(True, (np.diff(owners) != 0) | (np.diff(turns) != 0))
    hits = found.hits[owners[opens]]
    hits["target_start"], hits["target_end"] = starts[opens], ends[np.append(opens[1:], True)]
    return with_hits(found, hits, found.operations), np.cumsum(opens) - 1, starts, ends


def cut_alignments(found: HitBatch) -> tuple[HitBatch, Array]:
    """For DNA. Each part has its own CIGAR and counts; the array says which parts continue a hit."""
    crossing = np.flatnonzero(crosses(found)).tolist()
    parts = [list(_parts(found.hits[number], found.operations)) for number in crossing]
    counts = np.ones(found.hits.size, np.int64)
    counts[crossing] = [max(len(some), 1) for some in parts]
    owners = np.repeat(np.arange(counts.size), counts)
    hits, operations, changed = found.hits[owners], list[int](), []
    for number, some in zip(crossing, parts, strict=True):
        for at, steps in enumerate(some, int(owners.searchsorted(number))):
            _set_part(hits[at], steps, found.operations.size + len(operations))
            operations += [length << KIND_BITS | kind for _, kind, length, _, _ in steps]
            changed.append(at)
    joined = np.concatenate([found.operations, np.array(operations, np.uint32)])
    if changed:
        alone = with_hits(found, hits[changed], joined)
        matches = np.add.reduceat(alone.matching(alone.rows[0]), alone.rows[1][:-1], dtype=np.int32)
        hits["matches"][changed], hits["mismatches"][changed] = matches, alone.hits["mismatches"] - matches
    return with_hits(found, hits, joined), np.append(False, np.diff(owners) == 0)


def _steps(hit: np.void, operations: Array) -> Iterator[_Step]:
    in_query, at, circle = 0, int(hit["target_start"]), int(hit["target_length"])
    for operation in operations[hit["cigar_start"] : hit["cigar_end"]].tolist():
        kind, left = operation & KIND_MASK, operation >> KIND_BITS
        while left:
            length = left if kind == INSERTED else min(left, circle - at % circle)
            yield at // circle, kind, length, in_query, at % circle
            in_query += length * (kind in (ALIGNED, INSERTED))
            at, left = at + length * (kind != INSERTED), left - length


def _parts(hit: np.void, operations: Array) -> Iterator[list[_Step]]:
    """Each starts and ends with aligned letters."""
    for _, turn in groupby(_steps(hit, operations), lambda step: step[0]):
        steps = list(turn)
        if aligned := [at for at, step in enumerate(steps) if step[1] not in (INSERTED, DELETED, SKIPPED)]:
            yield steps[aligned[0] : aligned[-1] + 1]


def _set_part(hit: np.void, steps: list[_Step], first_operation: int) -> None:
    """Every pair is counted as a mismatch."""
    (*_, query_first, target_first), (_, _, last, in_query, in_target) = steps[0], steps[-1]
    before, size = query_first, in_query + last - query_first
    hit["query_start"] = hit["query_end"] - before - size if hit["strand"] < 0 else hit["query_start"] + before
    hit["query_end"], hit["target_start"], hit["target_end"] = hit["query_start"] + size, target_first, in_target + last
    hit["matches"], hit["mismatches"] = 0, sum(step[2] for step in steps if step[1] == ALIGNED)
    hit["gaps"] = sum(step[2] for step in steps if step[1] in (INSERTED, DELETED))
    hit["cigar_start"], hit["cigar_end"] = first_operation, first_operation + len(steps)
