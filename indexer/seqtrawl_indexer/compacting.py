"""From a suffix array to the little of it that a compact shard keeps (Ferragina and Manzini 2000)."""

import numpy as np

from seqtrawl_common.compiled import Array, as_int, kernel
from seqtrawl_indexer.shard import (
    BLOCK_ROWS,
    BLOCK_WORDS,
    SAMPLE_STEP,
    UNPRECEDED,
    UNSTORED,
    block_count,
    unstored_letters,
)


@kernel
def _fill_blocks(spelt: Array, suffixes: Array, before: Array, blocks: Array, samples: Array) -> None:
    """`spelt` counts its letters from 1. `before` is room for a block's letters, and then for four counts."""
    counts, sampled = before[BLOCK_ROWS:], 0
    for first in range(0, suffixes.size + 1, BLOCK_ROWS):
        at, rows = (first // BLOCK_ROWS + 1) * BLOCK_WORDS, suffixes[first : first + BLOCK_ROWS]
        blocks[at], blocks[at + 1] = counts[0] | counts[1] << 32, counts[2] | sampled << 32
        # In a loop of their own, many of these cache misses overlap.
        for row in range(rows.size):
            before[row] = spelt[rows[row] - 1] - 1 if rows[row] else 0
        for row in range(rows.size):
            letter, planes, kept = before[row], at + 2 + 3 * (row >> 6), as_int(rows[row] % SAMPLE_STEP == 0)
            blocks[planes] |= (letter & 1) << (row & 63)
            blocks[planes + 1] |= (letter >> 1) << (row & 63)
            blocks[planes + 2] |= kept << (row & 63)
            counts[letter] += 1
            if kept:
                samples[sampled], sampled = rows[row], sampled + 1
                blocks[UNPRECEDED] += (first + row) * (rows[row] == 0)


def compacted(spelt: Array, suffixes: Array, table: Array, word_length: int) -> dict[str, Array]:
    blocks = np.zeros(block_count(spelt.size) * BLOCK_WORDS, np.int64)
    samples = np.empty(-(-spelt.size // SAMPLE_STEP), np.uint32)
    _fill_blocks(spelt, suffixes, np.zeros(BLOCK_ROWS + 4, np.int64), blocks, samples)
    # The last suffix, of one letter, comes first among those of its letter, and follows from no other.
    blocks[:4] = table[: -1 : table.size // 4] + (np.arange(4) == spelt[-1] - 1)
    blocks[UNSTORED] = unstored_letters(word_length)
    return {"suffixes": samples, "table": table[:: 4 ** int(blocks[UNSTORED])], "blocks": blocks}
