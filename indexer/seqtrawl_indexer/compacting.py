"""Build a compact shard's FM-index (Ferragina and Manzini 2000), in the layout that `shard` describes.

In: the text as ranks, its suffix array and its k-mer table. Out: the BWT's blocks, and samples of the other two.
"""

import numpy as np

from seqtrawl_common.compiled import I64, U8, U32, Array, as_int, kernel
from seqtrawl_indexer.shard import (
    BLOCK_INTS,
    BLOCK_ROWS,
    HALF_BITS,
    HIGH_PLANE,
    LOW_PLANE,
    PLANE_SHIFT,
    PLANES,
    PRIMARY_ROW,
    ROW_IN_PLANE,
    SAMPLE_STEP,
    SAMPLED_PLANE,
    UNSTORED_LETTERS,
    block_count,
    unstored_letters,
)


@kernel
def _fill_blocks(rank_text: U8, suffixes: U32, bwt: I64, blocks: I64, samples: U32) -> None:
    """`rank_text` counts its letters from 1. `bwt` is room for a block's letters, and then for four counts."""
    counts, sampled = bwt[BLOCK_ROWS:], 0
    for first in range(0, suffixes.size + 1, BLOCK_ROWS):
        at, rows = (first // BLOCK_ROWS + 1) * BLOCK_INTS, suffixes[first : first + BLOCK_ROWS]
        blocks[at], blocks[at + 1] = counts[0] | counts[1] << HALF_BITS, counts[2] | sampled << HALF_BITS
        # In a loop of their own, many of these cache misses overlap.
        for row in range(rows.size):
            bwt[row] = rank_text[rows[row] - 1] - 1 if rows[row] else 0
        for row in range(rows.size):
            letter, planes, is_sampled = (
                bwt[row],
                at + PLANES * (row >> PLANE_SHIFT),
                as_int(rows[row] % SAMPLE_STEP == 0),
            )
            blocks[planes + LOW_PLANE] |= (letter & 1) << (row & ROW_IN_PLANE)
            blocks[planes + HIGH_PLANE] |= (letter >> 1) << (row & ROW_IN_PLANE)
            blocks[planes + SAMPLED_PLANE] |= is_sampled << (row & ROW_IN_PLANE)
            counts[letter] += 1
            if is_sampled:
                samples[sampled], sampled = rows[row], sampled + 1
                blocks[PRIMARY_ROW] += (first + row) * (rows[row] == 0)


def build_fm_index(rank_text: Array, suffixes: Array, kmer_table: Array, kmer_length: int) -> dict[str, Array]:
    blocks = np.zeros(block_count(rank_text.size) * BLOCK_INTS, np.int64)
    samples = np.empty(-(-rank_text.size // SAMPLE_STEP), np.uint32)
    _fill_blocks(rank_text, suffixes, np.zeros(BLOCK_ROWS + 4, np.int64), blocks, samples)
    # The C array. The last suffix, of one letter, comes first among those of its letter, and follows from no other.
    blocks[:4] = kmer_table[: -1 : kmer_table.size // 4] + (np.arange(4) == rank_text[-1] - 1)
    blocks[UNSTORED_LETTERS] = unstored_letters(kmer_length)
    return {"suffixes": samples, "table": kmer_table[:: 4 ** int(blocks[UNSTORED_LETTERS])], "blocks": blocks}
