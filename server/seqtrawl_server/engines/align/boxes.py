"""A part of the pairwise matrix, and the path across it in linear space (Myers and Miller 1988)."""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.compiled import Array, frozen
from seqtrawl_server.engines.shared.results import raise_if_cancelled
from seqtrawl_server.kernels.align.banded import (
    BEST,
    INSERTING,
    JOINED_ABOVE,
    JOINED_BELOW,
    LANES,
    MOVES,
    align_band,
    vectors_a_row,
)
from seqtrawl_server.kernels.align.problem import Problem
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, KIND_BITS, KIND_MASK

# The moves of this many cells are held at once, at half a byte each.
TRACED_CELLS = 1 << 26
NONE_TAKEN = np.empty((0, 2), np.int64)
_NO_MOVES, _NO_PATH = np.empty(0, MOVES), np.empty(0, np.uint32)


class Path(NamedTuple):
    score: float  # scaled
    query_start: int
    target_start: int
    operations: Array

    def places(self) -> tuple[Array, Array]:
        """In the query and in the target: where each operation starts, and where the last ends."""
        kinds, lengths = self.operations & KIND_MASK, (self.operations >> KIND_BITS).astype(np.int64)
        rows, columns = (np.cumsum(np.append(0, lengths * (kinds != still))) for still in (DELETED, INSERTED))
        return self.query_start + rows, self.target_start + columns

    def pairs(self) -> Array:
        """The positions that it aligns, a row each."""
        lengths = (self.operations >> KIND_BITS).astype(np.int64) * (self.operations & KIND_MASK == ALIGNED)
        within = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        return np.stack([np.repeat(starts[:-1], lengths) + within for starts in self.places()], axis=1)


def cells_of(box: Problem) -> int:
    return box.query.size * (min(box.high - box.low, box.target.size) + 1)


def banded(box: Problem, reach: int) -> Problem:
    """With the diagonals within `reach` of those of its two corners."""
    skew = box.target.size - box.query.size
    return Problem(*box[:5], min(skew, 0) - reach, max(skew, 0) + reach, box.taken)


def part(box: Problem, start: tuple[int, int], end: tuple[int, int]) -> Problem:
    taken, shift = box.taken, start[1] - start[0]
    if taken.size:
        taken = taken[((taken >= start) & (taken < end)).all(axis=1)] - start
    query, target = box.query[start[0] : end[0]], box.target[start[1] : end[1]]
    return Problem(query, target, *box[2:5], box.low - shift, box.high - shift, taken)


def reversed_box(box: Problem) -> Problem:
    """From its last corner backwards."""
    sizes = box.query.size, box.target.size
    taken = np.subtract(sizes, 1 + box.taken[::-1]) if box.taken.size else box.taken
    skew = sizes[1] - sizes[0]
    return Problem(frozen(box.query[::-1]), frozen(box.target[::-1]), *box[2:5], skew - box.high, skew - box.low, taken)


def _new_rows(box: Problem) -> Array:
    return np.empty((3, (box.target.size // LANES + 1) * LANES), np.int32)


def _last_row(box: Problem, joined: int, cancel: Array) -> Array:
    rows = _new_rows(box)
    align_band(*box, joined, rows, _NO_MOVES, _NO_PATH, cancel)
    raise_if_cancelled(cancel)
    return rows


def trace(box: Problem, cancel: Array, joined: int = 0) -> tuple[int, Array]:
    """The best global alignment within the box's band: its score and its operations."""
    height, width = box.query.size, box.target.size
    if cells_of(box) <= TRACED_CELLS or height < 2 or not width:
        moves = np.empty(height * vectors_a_row(width, box.low, box.high), MOVES)
        path = np.empty(min(height + width, 3 * min(height, width)) + 2, np.uint32)
        score, count = align_band(*box, joined, _new_rows(box), moves, path, cancel)
        raise_if_cancelled(cancel)
        return score, path[:count]
    middle = height // 2
    first, last = max(middle + box.low, 0), min(middle + box.high, width)
    upper = _last_row(part(box, (0, 0), (middle, last)), joined & JOINED_ABOVE, cancel)[:, first : last + 1]
    lower = _last_row(
        reversed_box(part(box, (middle, first), (height, width))), JOINED_ABOVE if joined & JOINED_BELOW else 0, cancel
    )
    lower = lower[:, : width - first + 1][:, ::-1][:, : last - first + 1]
    # An insertion across the middle has been opened on both sides.
    totals = upper[BEST].astype(np.int64) + lower[BEST], upper[INSERTING].astype(np.int64) + lower[INSERTING] + box.open
    across = int(totals[1].max() > totals[0].max())
    score, meeting = int(totals[across].max()), (middle, first + int(totals[across].argmax()))
    del upper, lower, totals
    _, above = trace(part(box, (0, 0), meeting), cancel, joined & JOINED_ABOVE | across * JOINED_BELOW)
    _, below = trace(part(box, meeting, (height, width)), cancel, joined & JOINED_BELOW | across * JOINED_ABOVE)
    if above[-1] & KIND_MASK == below[0] & KIND_MASK:
        below[0], above = below[0] + (above[-1] >> KIND_BITS << KIND_BITS), above[:-1]
    return score, np.concatenate([above, below])
