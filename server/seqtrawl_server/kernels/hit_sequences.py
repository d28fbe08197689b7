"""The letters that hits cover, and their alignments as two gapped rows.

In: a text and stretches of it, or hits with their CIGARs and letters. Out: codes, one hit's after another's.
"""

from typing import Annotated

import numpy as np

from seqtrawl_common.alphabets import COMPLEMENT_CODES, SEPARATOR
from seqtrawl_common.compiled import U8, U32, Array, kernel
from seqtrawl_indexer.packed import Text
from seqtrawl_server.kernels.hits import DELETED, EQUAL, INSERTED, KIND_BITS, KIND_MASK, SKIPPED, UNEQUAL, Hits

GAP = SEPARATOR
# A stretch of a sequence that starts at `origin` of a text and has `length` letters. It may run round a circle.
STRETCH = np.dtype([(name, "i8") for name in ("origin", "length", "start", "end", "reverse", "translate", "to")])
_COMPLEMENTS = np.frombuffer(COMPLEMENT_CODES, np.uint8)


@kernel
def copy_stretches(text: Text, stretches: Annotated[Array, STRETCH], codons: Annotated[U8, 3], out: U8) -> None:
    """Copy each to out[to:], as its reverse complement and as its translation where it asks for these."""
    for stretch in stretches:
        to, first, second, length = stretch["to"], 0, 0, stretch["length"]
        for done in range(stretch["end"] - stretch["start"]):
            at = stretch["end"] - 1 - done if stretch["reverse"] else stretch["start"] + done
            code = text[stretch["origin"] + (at if at < length else at % length)]
            code = _COMPLEMENTS[code] if stretch["reverse"] else code
            if not stretch["translate"]:
                out[to + done] = code
            elif done % 3 == 2:
                out[to + done // 3] = codons[first, second, code]
            first, second = second, code


@kernel
def gapped_rows(hits: Hits, operations: U32, query: U8, target: U8, unknown: int, rows: Annotated[U8, 2]) -> None:
    """Fill rows[0] and rows[1], hit after hit, from the hits' letters, which likewise follow one another.

    Skipped letters are left out. Without `query` (a motif has no letters), its row copies the target where that
    fits, and is `unknown` elsewhere.
    """
    column = in_query = in_target = 0
    for hit in hits:
        for operation in operations[hit["cigar_start"] : hit["cigar_end"]]:
            kind, length = operation & KIND_MASK, operation >> KIND_BITS
            if kind == SKIPPED:
                in_target += length
                continue
            for _ in range(length):
                rows[1, column] = GAP if kind == INSERTED else target[in_target]
                if kind == DELETED or kind == EQUAL:
                    rows[0, column] = GAP if kind == DELETED else rows[1, column]
                else:
                    rows[0, column] = unknown if kind == UNEQUAL or not query.size else query[in_query]
                column, in_query, in_target = column + 1, in_query + (kind != DELETED), in_target + (kind != INSERTED)
