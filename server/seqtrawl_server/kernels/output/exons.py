"""Cut hits at their introns, into hits without any."""

from seqtrawl_common.compiled import I64, U32, as_int, kernel
from seqtrawl_server.kernels.hits import (
    ALIGNED,
    DELETED,
    INSERTED,
    KIND_BITS,
    KIND_MASK,
    SKIPPED,
    HitBuffer,
    Hits,
    extend_cigar,
)


@kernel
def split_at_introns(hits: Hits, operations: U32, step: int, out: HitBuffer, owners: I64) -> None:
    """The CIGARs have `step` to a letter, and the exons' have one. Split codons and gaps at an edge are left out.

    Every pair of an exon is counted as a mismatch.
    """
    for number in range(hits.size):
        hit, exon = hits[number], out.hits[0]
        query_back = hit["query_frame"] < 0 or (hit["strand"] < 0 and not hit["target_frame"])
        target_back, unit = hit["target_frame"] < 0, 3 if hit["query_frame"] else 1
        in_query = in_target = inserted = deleted = query_first = target_first = 0
        is_open = False
        for operation in operations[hit["cigar_start"] : hit["cigar_end"]]:
            kind, length = operation & KIND_MASK, as_int(operation >> KIND_BITS)
            rest = -in_query % step
            letters = (length - rest) // step
            if kind == ALIGNED and letters > 0:
                if not is_open:
                    out.hits[out.used[0]], owners[out.used[0]] = hit, number
                    exon, is_open, inserted, deleted = out.hits[out.used[0]], True, 0, 0
                    exon["matches"] = exon["mismatches"] = exon["gaps"] = exon["gap_opens"] = 0
                    exon["cigar_start"], out.used[0] = out.used[1], out.used[0] + 1
                    query_first, target_first = (in_query + rest) // step * unit, in_target + rest
                extend_cigar(out, exon, INSERTED, inserted)
                extend_cigar(out, exon, DELETED, deleted)
                extend_cigar(out, exon, ALIGNED, letters)
                exon["mismatches"], inserted, deleted = exon["mismatches"] + letters, 0, 0
                query_last = ((in_query + rest) // step + letters) * unit
                target_last = in_target + rest + letters * step
                exon["query_start"] = hit["query_end"] - query_last if query_back else hit["query_start"] + query_first
                exon["query_end"] = exon["query_start"] + query_last - query_first
                exon["target_start"] = (
                    hit["target_end"] - target_last if target_back else hit["target_start"] + target_first
                )
                exon["target_end"] = exon["target_start"] + target_last - target_first
                if hit["target_frame"]:
                    frame = (hit["target_length"] - exon["target_end"] if target_back else exon["target_start"]) % 3 + 1
                    exon["target_frame"] = -frame if target_back else frame
            is_open &= kind != SKIPPED
            inserted, deleted = inserted + letters * (kind == INSERTED), deleted + letters * (kind == DELETED)
            in_query += length * (kind == ALIGNED or kind == INSERTED)
            in_target += length * (kind != INSERTED)
