"""The letters that hits cover."""

import numpy as np

from seqtrawl_common.alphabets import Alphabet
from seqtrawl_common.compiled import Array
from seqtrawl_indexer.index import Index
from seqtrawl_indexer.translation import codon_table
from seqtrawl_server.engines.shared.queries import Batch
from seqtrawl_server.kernels.hit_sequences import STRETCH, copy_stretches, gapped_rows


def target_codes(index: Index, hits: Array, reverse: Array) -> tuple[Array, Array]:
    """Each hit's codes, and its offset in them. A frame is translated; `reverse` gives others their minus strand."""
    stretches, offsets = _stretches(hits, "target", np.where(hits["target_frame"], hits["target_frame"] < 0, reverse))
    codes = np.empty(offsets[-1], np.uint8)
    for part in index.parts:
        records = hits["target"] - part.first_record
        inside = (records >= 0) & (records < part.shard.starts.size - 1)
        chosen = stretches[inside]
        chosen["origin"] = part.shard.starts[records[inside]]
        copy_stretches(part.shard.text, chosen, _codons(index.genetic_code, stretches), codes)
    return codes, offsets


def aligned_rows(
    index: Index, aligned: Alphabet, batch: Batch | None, genetic_code: int, hits: Array, operations: Array
) -> tuple[Array, Array]:
    """The query's and the target's gapped row of codes, in the CIGAR's direction, and each hit's offset in them."""
    query = np.empty(0, np.uint8)
    if batch:
        reverse = np.where(hits["query_frame"] | hits["target_frame"], hits["query_frame"], hits["strand"]) < 0
        stretches, offsets = _stretches(hits, "query", reverse)
        stretches["origin"], query = batch.offsets[hits["query"]], np.empty(offsets[-1], np.uint8)
        copy_stretches(batch.codes, stretches, _codons(genetic_code, stretches), query)
    offsets = np.concatenate([[0], np.cumsum(hits["matches"] + hits["mismatches"] + hits["gaps"], dtype=np.int64)])
    rows, target = np.empty((2, offsets[-1]), np.uint8), target_codes(index, hits, np.zeros(hits.size, bool))[0]
    gapped_rows(hits, operations, query, target, aligned.code("X"), rows)
    return rows, offsets


def _codons(genetic_code: int, stretches: Array) -> Array:
    return codon_table(genetic_code) if stretches["translate"].any() else np.empty((0, 0, 0), np.uint8)


def _stretches(hits: Array, side: str, reverse: Array) -> tuple[Array, Array]:
    stretches = np.empty(hits.size, STRETCH)
    for field in ("length", "start", "end"):
        stretches[field] = hits[f"{side}_{field}"]
    stretches["reverse"], stretches["translate"] = reverse, hits[f"{side}_frame"] != 0
    sizes = (stretches["end"] - stretches["start"]) // (1 + 2 * stretches["translate"])
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    stretches["to"] = offsets[:-1]
    return stretches, offsets
