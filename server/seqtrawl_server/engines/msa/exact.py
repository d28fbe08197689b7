"""The best alignment of a few sequences, within a limit on memory."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from seqtrawl_common.compiled import Array
from seqtrawl_server.engines.align.matrices import filled
from seqtrawl_server.kernels.align.problem import FORBIDDEN
from seqtrawl_server.kernels.hit_sequences import GAP
from seqtrawl_server.kernels.hits import DELETED, INSERTED
from seqtrawl_server.kernels.msa import lattice
from seqtrawl_server.scoring.exact import Scores

_BYTES_A_BOUND, _BYTES_WHILE_FILLING = 12, 72


def _pair_cells(lengths: Sequence[int]) -> list[int]:
    return [(one + 1) * (other + 1) for one, other in combinations(lengths, 2)]


def obstacle(lengths: Sequence[int], memory: int) -> str | None:
    """Why the exact method cannot even start, if it cannot."""
    if len(lengths) > lattice.MOST_SEQUENCES:
        return f"takes at most {lattice.MOST_SEQUENCES} sequences, and there are {len(lengths):,}"
    cells = _pair_cells(lengths)
    if (needed := _BYTES_A_BOUND * sum(cells) + _BYTES_WHILE_FILLING * max(cells)) > memory:
        return f"needs {math.ceil(needed / 2**20):,} MB for its pairwise bounds alone, and --memory is {memory >> 20:,}"
    return "cannot number the prefixes of sequences this long" if math.prod(n + 1 for n in lengths) >= 2**63 else None


def _remaining(one: Array, other: Array, scores: Scores, cancel: Array) -> Array:
    """The best score from each pair of positions on, by how the alignment before them ends."""
    costs = scores.open + scores.extend * np.arange(max(one.size, other.size) + 1.0)
    backwards = (np.frombuffer(codes[::-1].tobytes(), np.uint8) for codes in (one, other))
    cells = filled(next(backwards), next(backwards), scores.matrix, costs, 0, cancel)[:, ::-1, ::-1]
    best = cells.max(axis=0)
    kinds = [best, *(np.maximum(best, cells[kind] + scores.open) for kind in (INSERTED, DELETED))]
    return np.stack(kinds, axis=-1, dtype=np.int32, casting="unsafe").ravel()


def improve(
    sequences: Sequence[Array], scores: Scores, to_beat: int, memory: int, cancel: Array
) -> tuple[Array | None, int]:
    """The best alignment, if it was found and beats `to_beat`; and a bound on every alignment's score."""
    lengths, count = [sequence.size for sequence in sequences], len(sequences)
    offsets, codes = 3 * np.cumsum([0, *_pair_cells(lengths)]), np.zeros((count, max(lengths)), np.uint8)
    remaining, strides = np.empty(offsets[-1], np.int32), np.cumprod([1, *np.add(lengths[:-1], 1)])
    for pair, (one, other) in enumerate(combinations(sequences, 2)):
        remaining[offsets[pair] : offsets[pair + 1]] = _remaining(one, other, scores, cancel)
    for row, sequence in zip(codes, sequences, strict=True):
        row[: sequence.size] = sequence
    pairwise = int(remaining[offsets[:-1]].sum(dtype=np.int64))
    if max(abs(to_beat), abs(pairwise)) >= -FORBIDDEN:
        return None, pairwise
    room = (memory - remaining.nbytes) // lattice.BYTES_A_NODE
    work = lattice.Search(
        nodes=np.empty(room, lattice.NODE),
        slots=np.zeros(2 * room, np.int32),
        heap=np.empty(2 * room, np.int64),
        sizes=np.zeros(2, np.int64),
        positions=np.empty(count, np.int64),
        choices=np.zeros((offsets.size, 4, 3), np.int64),
    )
    whole = lattice.Lattice(
        codes, np.array(lengths), strides, scores.matrix, scores.open, scores.extend, remaining, offsets
    )
    node, bound = lattice.search_lattice(whole, to_beat, work, cancel)
    places = []
    while node >= 0:
        places.append(work.nodes[node]["place"])
        node = work.nodes[node]["parent"]
    if not places:
        return None, bound
    positions = np.array(places[::-1]) // strides[:, None] % np.add(lengths, 1)[:, None]
    rows = np.full((count, len(places) - 1), GAP, np.uint8)
    rows[np.diff(positions) > 0] = np.concatenate(sequences)
    return rows, bound
