"""The cost model that chooses the pieces, and between the index and a scan.

In: a shard's size and composition. Out: nanoseconds on one recent core. Only the ratios matter, and only for speed.
"""

import functools
from math import comb
from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import F32, Array, frozen, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.match.myers import BLOCK, LANES
from seqtrawl_server.kernels.match.neighbourhood import MAX_PIECE, MAX_SHARE
from seqtrawl_server.kernels.vector import VECTOR_BYTES, is_packed

WORD_COST = 25.0
_CANDIDATE_COST, _LOCATED_COST = 10.0, 70.0  # in a plain shard, and in a compact one
IMPOSSIBLE = 1e30
_BLOCK_COLUMN_COST = 3.5
_HAMMING_ROW_COST = 0.6


class CostModel(NamedTuple):
    """The cost of a piece in a random text of the shard's size and composition, by [share, length]."""

    piece: Annotated[F32, 2]
    longest_piece: int


def cost_model(shard: Shard, hamming: bool, longest_piece: int = MAX_PIECE) -> CostModel:
    first_suffixes = shard.kmer_table[:: max((shard.kmer_table.size - 1) // shard.core_size, 1)].tolist()
    candidate = _LOCATED_COST if shard.blocks.size else _CANDIDATE_COST
    return CostModel(_piece_costs(tuple(first_suffixes), shard.kmer_length, hamming, candidate), longest_piece)


@functools.lru_cache(maxsize=256)
def _piece_costs(first_suffixes: tuple[int, ...], kmer_length: int, hamming: bool, candidate: float) -> Array:
    """`first_suffixes` says where each letter's suffixes start, and where the last ones end."""
    costs = np.full((MAX_SHARE + 1, MAX_PIECE + 1), IMPOSSIBLE, np.float32)
    if not kmer_length:
        return frozen(costs)
    letters, size = len(first_suffixes) - 1, first_suffixes[-1]
    same_letter = float(((np.diff(first_suffixes) / size) ** 2).sum())
    # For one error: the words it adds, and the chance of meeting one of them over that of the right letter.
    words_an_error = letters - 1 if hamming else 2 * letters - 1.5
    odds_an_error = (1 - same_letter) / same_letter + (0 if hamming else 0.75 / same_letter + 0.75)
    for share in range(MAX_SHARE + 1):
        for length in range(share + 1, MAX_PIECE + 1):
            looked_at = min(length, kmer_length)
            words = sum(comb(looked_at, errors) * words_an_error**errors for errors in range(share + 1))
            odds = odds_an_error if length <= kmer_length else words_an_error
            chance = same_letter**looked_at * sum(comb(looked_at, errors) * odds**errors for errors in range(share + 1))
            # A longer piece is never worse, and in a repeat it is better.
            costs[share, length] = words * WORD_COST + size * chance * candidate * 0.99**length
    return frozen(costs)


@step
def candidate_cost(shard: Shard) -> float:
    return _LOCATED_COST if is_packed(shard.text) else _CANDIDATE_COST


@step
def scan_cost(letters: int, core_size: int, length: int, k: int, hamming: bool) -> float:
    # In random text the distance passes k after about this many rows.
    rows = min(length, (2.0 if core_size == 4 else 1.3) * (k + 3))
    if hamming:
        return letters / VECTOR_BYTES * rows * _HAMMING_ROW_COST
    return (letters / LANES + length) * max(1.0, rows / BLOCK + (length > BLOCK)) * _BLOCK_COLUMN_COST
