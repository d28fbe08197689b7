"""Alignment with affine gaps, in linear space, and in time that grows with the length times the difference.

A band doubles until its score is more than any path outside it could reach (after Fickett 1984 and Ukkonen 1985).
"""

import math
import threading
from collections.abc import Iterator

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import Array
from seqtrawl_common.errors import InputError
from seqtrawl_common.limits import MAX_ALIGN_CELLS
from seqtrawl_server.engines.align.boxes import NONE_TAKEN, Path, banded, cells_of, part, reversed_box, trace
from seqtrawl_server.engines.shared.results import raise_if_cancelled
from seqtrawl_server.kernels.align.problem import (
    FORBIDDEN,
    LOCAL,
    QUERY_END,
    QUERY_START,
    TARGET_END,
    TARGET_START,
    Problem,
)
from seqtrawl_server.kernels.align.striped import OVERFLOWED, best_end, new_cells
from seqtrawl_server.kernels.hits import ALIGNED, KIND_MASK
from seqtrawl_server.scoring.exact import Scores

# Up to these many cells a band cannot pay: for the score, and for the path.
WHOLE_SCORE_CELLS, WHOLE_PATH_CELLS = 1 << 24, 1 << 18
_UNBANDED_LETTERS = math.isqrt(WHOLE_SCORE_CELLS)
FIRST_REACH = 32
_NARROW = 64  # a band costs little beside the whole matrix while its reach goes into the length this often
# A local score that is a share s of a perfect one rules out about s * s of the matrix. Below this share that is under
# a sixteenth, which is less than the bands cost.
_USEFUL_SHARE = 1 / 4
_SAMPLED_SHARE = 1 / 256  # of the matrix, at most, is spent on estimating s; but there is always one sample
_BYTE_LIMIT, _SHORT_LIMIT = 100, 32_000
# Where a gap this long does not fit in 16 bits, the score of a long pair seldom does, and they are not tried.
_LONG_GAP = 2000
End = tuple[int, int, int]  # a score, and the letters of the query and of the target up to its end


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.widths = [new_cells(dtype) for dtype in (np.int8, np.int16, np.int32)]
        self.edges = np.empty((_UNBANDED_LETTERS + 1, 2), np.int32)


_scratch = _Scratch()


def check_cells(box: Problem, cells: int) -> None:
    if cells > MAX_ALIGN_CELLS:
        raise InputError(
            f"sequences of {box.query.size:,} and {box.target.size:,} letters that differ this much need {cells:.1e} "
            f"cells, and the limit is {MAX_ALIGN_CELLS:.1e}; find their similar parts with `search`"
        )


class Affine:
    def __init__(self, scores: Scores, free: int, fewest_runs: bool = False) -> None:
        """With `fewest_runs`, gaps cost nothing to open, and their runs settle ties."""
        self.scores, self.free, self.matrix = scores, free, scores.matrix.ravel()
        self.fewest_runs = fewest_runs
        self.gains = scores.matrix.max(axis=1).clip(0).astype(np.int64)  # the most that a letter of the query scores
        self.largest = int(np.abs(self.matrix[self.matrix != FORBIDDEN]).max())
        # Up to `direct_letters` a side, a pair gets no band and its lanes are known, so there is nothing to choose.
        self.first_width, self.direct_letters = self._width(free, 0, 0), math.isqrt(WHOLE_SCORE_CELLS)
        while self.direct_letters and self._width(free, 2 * self.direct_letters, 0) == 2:
            self.direct_letters //= 2
        self.score_free = free & ~QUERY_END if free & LOCAL else free

    def box(self, query: Array, target: Array) -> Problem:
        scores, rows, columns = self.scores, query.size, target.size
        if 2 * scores.open + (rows + columns + 64) * scores.extend + min(rows, columns) * self.largest >= -FORBIDDEN:
            raise InputError(
                f"scores over {rows:,} and {columns:,} letters would not fit in 32 bits; give smaller or rounder ones"
            )
        return Problem(query, target, self.matrix, scores.open, scores.extend, -rows, columns, NONE_TAKEN)

    def score(self, query: Array, target: Array, cancel: Array) -> int:
        rows, columns, (_, gap_open, extend, _), free = len(query), len(target), self.scores, self.score_free
        if rows <= self.direct_letters >= columns:
            # For a short pair, the general route's Python would take as long as the kernel does.
            for cells in _scratch.widths[self.first_width : 2]:
                score = best_end(
                    query,
                    target,
                    self.matrix,
                    gap_open,
                    extend,
                    -rows,
                    columns,
                    NONE_TAKEN,
                    free,
                    cells,
                    _scratch.edges,
                    cancel,
                )[0]
                if score != OVERFLOWED:
                    return score
        return self._best_end_and_band(self.box(query, target), free, cancel)[1][0]

    def paths(self, query: Array, target: Array, cancel: Array, optimum: int | None = None) -> Iterator[Path]:
        """The best alignment; if local, then each next best that shares no pair with those (Waterman and Eggert 1987).

        `optimum` is the best global score, if that is known.
        """
        box = self.box(query, target)
        if not self.free:
            whole = cells_of(box) <= WHOLE_PATH_CELLS
            optimum = self._best_end_and_band(box, 0, cancel)[1][0] if optimum is None and not whole else optimum
            yield _narrowest_path(box, (0, 0), optimum, self.fewest_runs, cancel)
            return
        while True:
            narrowed, (score, *end) = self._best_end_and_band(box, self.free, cancel)
            if not end[0] or (score <= 0 and self.free & LOCAL):
                return
            _, rows, columns = self._start(part(narrowed, (0, 0), (end[0], end[1])), score, cancel)
            start = end[0] - rows, end[1] - columns
            if rows + columns:
                yield (
                    path := _narrowest_path(part(box, start, (end[0], end[1])), start, score, self.fewest_runs, cancel)
                )
            if not self.free & LOCAL:
                return
            taken = np.concatenate([box.taken, path.pairs()])
            box = box._replace(taken=taken[np.argsort(taken[:, 0], kind="stable")])

    def _start(self, before: Problem, score: int, cancel: Array) -> End:
        """Backwards from the end. No best local alignment ends earlier, so all those before it reach it."""
        if not before.target.size:
            return score, 0 if self.free & QUERY_START else before.query.size, 0
        free = QUERY_END * bool(self.free & QUERY_START) | TARGET_END * bool(self.free & TARGET_START)
        return self._end(reversed_box(before), self.free if self.free & LOCAL else free, score, cancel)

    def _width(self, free: int, letters: int, least: int) -> int:
        """The narrowest lanes that may suffice for so many letters in all, and a score known to reach `least`."""
        _, gap_open, extend, _ = self.scores
        size = max(0 if free & LOCAL else 2 * gap_open + letters * extend, least, self.largest, gap_open + extend)
        return 0 if size < _BYTE_LIMIT and free & LOCAL else 1 if size < _SHORT_LIMIT else 2

    def _end(self, box: Problem, free: int, least: int, cancel: Array) -> End:
        edges = np.empty((box.query.size + 1, 2), np.int32)
        gain = min(box.query.size, box.target.size) * int(self.gains.max())
        if not free & LOCAL and gain < _SHORT_LIMIT and self._width(free, _LONG_GAP, gain) == 1:
            # A cell that sinks past 16 bits is overrated, but cannot then rise to a score this high.
            end = best_end(*box, free, _scratch.widths[1], edges, cancel)
            if gain - _SHORT_LIMIT < end[0] < OVERFLOWED:
                return end
        for cells in _scratch.widths[self._width(free, box.query.size + box.target.size, least) :]:
            end = best_end(*box, free, cells, edges, cancel)
            if end[0] != OVERFLOWED:
                break
            raise_if_cancelled(cancel)
        return end

    def _band_may_pay(self, box: Problem, reach: int, free: int, cancel: Array) -> bool:
        """Whether to try bands from this reach on, before the whole matrix. The result is the same either way."""
        if box.query.size * box.target.size <= WHOLE_SCORE_CELLS or 2 * cells_of(banded(box, reach)) > cells_of(box):
            return False
        # Only a local score can be sampled by itself. Past the limit, only a band can give an answer.
        if not free & LOCAL or cells_of(box) > MAX_ALIGN_CELLS:
            return True
        return any(
            self._end(sample, free, 0, cancel)[0] >= _USEFUL_SHARE * int(self.gains[sample.query].sum())
            for sample in _samples(box, reach)
        )

    def _best_end_and_band(self, box: Problem, free: int, cancel: Array) -> tuple[Problem, End]:
        """The best end, and a band that holds every best path: it doubles until its score rules out all beyond it."""
        size, reach, before = min(box.query.size, box.target.size), 8 * FIRST_REACH, None
        if not self._band_may_pay(box, reach, free, cancel):
            check_cells(box, cells_of(box))
            return box, self._end(box, free, 0, cancel)
        counts = np.bincount(box.query, minlength=CODES)
        while True:
            narrowed = banded(box, reach)
            check_cells(box, cells_of(narrowed))
            end = self._end(narrowed, free, before or 0, cancel)
            needed = min(self._reach_to_prove(box, counts, end[0]), size)
            if needed <= reach:
                return narrowed, end
            # A score that wider bands no longer raise is probably the best, and then one last pass proves it.
            settled = end[0] == before and 4 * needed < size
            last_doubling = _NARROW * reach >= size or 1024 * cells_of(narrowed) > 4 * MAX_ALIGN_CELLS
            reach, before = needed if settled or last_doubling else min(2 * reach, needed), end[0]

    def _reach_to_prove(self, box: Problem, counts: Array, score: int) -> int:
        """A path that strays further leaves so many letters unpaired that it scores below `score`."""
        skew, least_gain = box.target.size - box.query.size, int(self.gains[counts > 0].min())
        # The cost of a letter of the query, and of the target, that is left unpaired.
        query_loss = least_gain + (0 if self.free & QUERY_START else box.extend)
        target_loss = 0 if self.free else box.extend
        spare = int(counts @ self.gains) - score - query_loss * max(-skew, 0) - target_loss * max(skew, 0)
        return spare // (query_loss + target_loss) if query_loss + target_loss else box.query.size


def _samples(box: Problem, height: int) -> Iterator[Problem]:
    """Evenly spaced runs of rows, across the widest band that doubling a reach of `height` would try."""
    rows, columns, reach = box.query.size, box.target.size, height
    while _NARROW * reach < min(rows, columns):
        reach *= 2
    band = banded(box, reach)
    count = max(int(_SAMPLED_SHARE * cells_of(box)) // (height * (height + band.high - band.low)), 1)
    for number in range(count):
        first = rows * (2 * number + 1) // (2 * count)
        last = min(first + height, rows)
        yield part(band, (first, max(first + band.low, 0)), (last, min(last + band.high, columns)))


def _trace_fewest_runs(box: Problem, optimum: int | None, cancel: Array) -> tuple[int, Array]:
    """For scores of -1 to 1. They are scaled up as far as 32 bits allow, and a run costs 1."""
    shorter = min(box.query.size, box.target.size)
    scale = -FORBIDDEN // (box.query.size + box.target.size + shorter + 128)
    matrix = np.where(box.matrix == FORBIDDEN, FORBIDDEN, box.matrix * scale).astype(np.int32)
    scaled, operations = trace(box._replace(matrix=matrix, open=1, extend=box.extend * scale), cancel)
    score = (scaled + int(np.count_nonzero(operations & KIND_MASK != ALIGNED))) // scale
    # Between long sequences, the runs saved might have outweighed an edit.
    return (score, operations) if score == optimum or scale > 2 * shorter + 2 else trace(box, cancel)


def _narrowest_path(
    box: Problem, start: tuple[int, int], optimum: int | None, fewest_runs: bool, cancel: Array
) -> Path:
    """A best path seldom strays far, however wide the band that proved it best."""
    size = min(box.query.size, box.target.size)
    reach = size if box.query.size * box.target.size <= WHOLE_PATH_CELLS else FIRST_REACH
    while True:
        check_cells(box, cells_of(band := banded(box, reach)))
        score, operations = _trace_fewest_runs(band, optimum, cancel) if fewest_runs else trace(band, cancel)
        if score == optimum or reach >= size:
            return Path(score, *start, operations)
        reach *= 4
