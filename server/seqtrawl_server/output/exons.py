"""The parts of hits: their CIGARs' operations, and their exons."""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import Array
from seqtrawl_server.engines.shared.hit_sequences import target_codes
from seqtrawl_server.engines.shared.results import copied
from seqtrawl_server.engines.shared.workspaces import new_hit_buffer
from seqtrawl_server.kernels.hits import DELETED, HIT, INSERTED, KIND_BITS, KIND_MASK, SKIPPED
from seqtrawl_server.kernels.output.exons import split_at_introns
from seqtrawl_server.output.columns import Strings, abutting
from seqtrawl_server.output.hit_batch import HitBatch


class Operations(NamedTuple):
    """Those of all a batch's hits, each with the letters of either side that its hit's earlier ones cover."""

    owners: Array
    kinds: Array
    lengths: Array
    in_query: Array
    in_target: Array


def operations_of(found: HitBatch) -> Operations:
    counts = found.hits["cigar_end"] - found.hits["cigar_start"]
    owners, firsts = np.repeat(np.arange(counts.size), counts), np.cumsum(counts) - counts
    packed = found.operations[np.arange(owners.size) + (found.hits["cigar_start"] - firsts)[owners]].astype(np.int64)
    kinds, lengths = packed & KIND_MASK, packed >> KIND_BITS

    def earlier(covered: Array) -> Array:
        totals = np.cumsum(covered) - covered
        return totals - totals[firsts][owners]

    in_query = earlier(lengths * ((kinds != DELETED) & (kinds != SKIPPED)))
    return Operations(owners, kinds, lengths, in_query, earlier(lengths * (kinds != INSERTED)))


def exon_spans(found: HitBatch) -> tuple[Array, Array, Array]:
    """Each exon's hit, start and end, to the base and ascending. A hit without introns is one exon."""
    hits, operations = found.hits, operations_of(found)
    skipped = operations.kinds == SKIPPED
    owners, offsets, lengths = operations.owners[skipped], operations.in_target[skipped], operations.lengths[skipped]
    backwards = hits["target_frame"][owners] < 0
    lefts = np.where(backwards, hits["target_end"][owners] - offsets - lengths, hits["target_start"][owners] + offsets)
    owners = np.concatenate([np.arange(hits.size), owners])
    starts, ends = np.concatenate([hits["target_start"], lefts + lengths]), np.concatenate([hits["target_end"], lefts])
    return np.sort(owners), starts[np.lexsort((starts, owners))], ends[np.lexsort((ends, owners))]


def exon_batch(found: HitBatch) -> tuple[HitBatch, Array]:
    """The exons as hits of their own, in whole letters and in the CIGAR's order; and the hit that each is from."""
    setup, hits = found.setup, found.hits
    if setup.options.verb not in ("splice", "pcr"):
        return found, np.arange(hits.size)
    room = int((hits["cigar_end"] - hits["cigar_start"]).sum())
    out, owners = new_hit_buffer(room, room), np.empty(room, np.int64)
    split_at_introns(hits, found.operations, 1 if setup.aligned is DNA else 3, out, owners)
    exons = copied(out)
    parts = HitBatch(setup, found.queries, found.query_names, exons, 0, exons.hits.size)
    parts.hits["matches"] = np.add.reduceat(parts.matching(parts.rows[0]), parts.rows[1][:-1], dtype=np.int32)
    parts.hits["mismatches"] -= parts.hits["matches"]
    return parts, owners[: exons.hits.size]


def joined_exons(found: HitBatch) -> Strings:
    """Their bases, in the query's direction."""
    owners, starts, ends = exon_spans(found)
    hits = found.hits[owners]
    backwards = np.where(hits["target_frame"], hits["target_frame"], hits["strand"]) < 0
    order, exons = np.lexsort((np.where(backwards, -starts, starts), owners)), np.zeros(owners.size, HIT)
    exons["target"], exons["target_length"] = hits["target"], hits["target_length"]
    exons["target_start"], exons["target_end"] = starts[order], ends[order]
    codes, offsets = target_codes(found.setup.index, exons, backwards)
    bounds = offsets[np.searchsorted(owners, np.arange(found.hits.size + 1))]
    return abutting(np.frombuffer(DNA.decode(codes.tobytes()), np.uint8), bounds)
