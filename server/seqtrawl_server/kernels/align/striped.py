"""Striped Smith-Waterman (Farrar 2007), for local, global and end-free alignment, in 8, 16 or 32 bits.

In: two sequences, their scoring, a band, and the ends that are free. Out: the best score and where it ends; no path.

The target is cut into strips that stay in the cache, and each lane has a stretch of the strip. Lazy F is the gap that
runs from one lane into the next. In place of Farrar's loop, it is found once a row by a prefix maximum, and applied
as the next row is read.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import I8, I16, I32, I64, U8, Array, OneOf, as_int, kernel, step
from seqtrawl_server.kernels.align.problem import (
    FORBIDDEN,
    LOCAL,
    QUERY_END,
    QUERY_START,
    TARGET_END,
    TARGET_START,
    Problem,
)
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    Vector,
    add_saturated,
    aligned_empty,
    bits,
    is_set,
    lanes,
    largest,
    load,
    maximum,
    shift_up,
    splat,
    store,
    trailing_zeros,
)

SEGMENTS = 64  # vectors in a strip
_USUAL_LAZY_F = 4  # vectors into which a gap reaches, between unrelated stretches
_CANCEL_CHECK_MASK = 1023  # the flag is read once in 1,024 rows
OVERFLOWED = 1 << 40
# The parts of the workspace, each a strip long. A profile for each letter of the query follows them.
_BEST, _INSERTING, _LEAVING, _PROFILES = range(4)


class _Strip(NamedTuple):
    start: int  # in the target
    size: int
    segments: int  # position p of the strip is in lane p // segments of vector p % segments
    first_row: int
    last_row: int


def new_cells(dtype: DTypeLike) -> Array:
    return aligned_empty((_PROFILES + CODES) * SEGMENTS * VECTOR_BYTES // np.dtype(dtype).itemsize, dtype)


@step
def _ceiling(cells: Array) -> int:
    return min((1 << 8 * VECTOR_BYTES // lanes(cells) - 1) - 1, (1 << 30) - 1)


@step
def _stored(cells: Array, score: int) -> int:
    return max(as_int(score), -_ceiling(cells) - 1)


@step
def _plus(vector: Vector, other: Vector) -> Vector:
    """Processors saturate narrow lanes only, and 32 bits have room to spare."""
    return add_saturated(vector, other) if lanes(vector) > VECTOR_BYTES // 4 else vector + other


@step
def _loss(cells: Array, amount: int) -> Vector:
    return splat(cells, -min(amount, _ceiling(cells) + 1))


@step
def _slot(cells: Array, strip: _Strip, part: int, position: int) -> int:
    return (part * SEGMENTS + position % strip.segments) * lanes(cells) + position // strip.segments


@step
def _border(problem: Problem, is_free: int, letters: int) -> int:
    return 0 if is_free or not letters else -problem.open - letters * problem.extend


@step
def _fill_profile(problem: Problem, strip: _Strip, code: int, cells: Array) -> None:
    width, never = lanes(cells), max(-_ceiling(cells), FORBIDDEN)
    for lane in range(width):
        for segment in range(strip.segments):
            position = lane * strip.segments + segment
            letter = problem.target[np.uint64(strip.start + min(position, strip.size - 1))]
            score = problem.matrix[np.uint64(code * CODES + letter)] if position < strip.size else never
            cells[np.uint64(((_PROFILES + code) * SEGMENTS + segment) * width + lane)] = max(score, never)


@step
def _forbid_taken(problem: Problem, strip: _Strip, row: int, pair: int, cells: Array, forbidden: bool) -> int:
    """Forbid or restore the taken pairs of this row, which start at `pair`. Returns the next row's first."""
    code = problem.query[row - 1]
    while pair < len(problem.taken) and problem.taken[pair, 0] < row:
        position = problem.taken[pair, 1] - strip.start
        if problem.taken[pair, 0] == row - 1 and 0 <= position < strip.size:
            score = FORBIDDEN if forbidden else problem.matrix[code * CODES + problem.target[strip.start + position]]
            cells[_slot(cells, strip, _PROFILES + code, position)] = max(score, -_ceiling(cells))
        pair += 1
    return pair


@step
def _scan_lazy_f(leaving: Vector, cells: Array, stretch_cost: int) -> Vector:
    """From the gaps that leave each lane's stretch, those that enter it."""
    none = splat(cells, -_ceiling(cells) - 1)
    entering = shift_up(leaving, none, 1)
    entering = maximum(entering, _plus(shift_up(entering, none, 1), _loss(cells, stretch_cost)))
    entering = maximum(entering, _plus(shift_up(entering, none, 2), _loss(cells, 2 * stretch_cost)))
    if lanes(cells) > 4:
        entering = maximum(entering, _plus(shift_up(entering, none, 4), _loss(cells, 4 * stretch_cost)))
    if lanes(cells) > 8:
        entering = maximum(entering, _plus(shift_up(entering, none, 8), _loss(cells, 8 * stretch_cost)))
    if lanes(cells) > 16:
        entering = maximum(entering, _plus(shift_up(entering, none, 16), _loss(cells, 16 * stretch_cost)))
    if lanes(cells) > 32:
        entering = maximum(entering, _plus(shift_up(entering, none, 32), _loss(cells, 32 * stretch_cost)))
    return entering


@step
def _cells(
    problem: Problem, profile: int, span: tuple[int, int], cells: Array, state: Vector, floor: Vector, with_lazy_f: bool
) -> Vector:
    """Some vectors of a row. An insertion never follows a deletion here, since the other order scores the same."""
    opening, extending = _loss(cells, problem.open + problem.extend), _loss(cells, problem.extend)
    diagonal, deleting, lazy_f, top = state
    for at in range(span[0] * lanes(cells), span[1] * lanes(cells), lanes(cells)):
        inserting = load(cells, _INSERTING * SEGMENTS * lanes(cells) + at)
        straight = maximum(_plus(diagonal, load(cells, profile + at)), inserting)
        straight = maximum(straight, floor) if lanes(cells) == VECTOR_BYTES // 4 else straight
        diagonal, opened = (
            maximum(load(cells, at), lazy_f) if with_lazy_f else load(cells, at),
            _plus(straight, opening),
        )
        store(cells, at, maximum(straight, deleting))
        store(cells, _INSERTING * SEGMENTS * lanes(cells) + at, maximum(_plus(inserting, extending), opened))
        deleting, top = maximum(_plus(deleting, extending), opened), maximum(top, straight)
        lazy_f = _plus(lazy_f, extending)
    return diagonal, deleting, lazy_f, top


@step
def _row(problem: Problem, strip: _Strip, code: int, cells: Array, borders: Vector, floor: Vector) -> Vector:
    """`borders` is the cell up and left of the row, the gap that enters it, and the lazy F of the row above.

    Returns the row's highest cells, the gaps that leave its lanes, and its lazy F.
    """
    width, profile, lazy_f = lanes(cells), (_PROFILES + code) * SEGMENTS * lanes(cells), borders[2]
    last = load(cells, (strip.segments - 1) * width)
    last = maximum(last, _plus(lazy_f, _loss(cells, (strip.segments - 1) * problem.extend)))
    state = shift_up(last, splat(cells, borders[0]), 1), shift_up(floor, splat(cells, borders[1]), 1), lazy_f, floor
    reached = bits(_plus(lazy_f, _loss(cells, _USUAL_LAZY_F * problem.extend)) > floor)
    lazy_segments = strip.segments if reached else min(_USUAL_LAZY_F, strip.segments)
    state = _cells(problem, profile, (0, lazy_segments), cells, state, floor, True)
    _, leaving, _, top = _cells(problem, profile, (lazy_segments, strip.segments), cells, state, floor, False)
    if bits(_plus(leaving, _loss(cells, strip.segments * problem.extend)) > floor):
        return top, leaving, _scan_lazy_f(leaving, cells, strip.segments * problem.extend)
    return top, leaving, shift_up(leaving, floor, 1)


@step
def _cell(problem: Problem, cells: Array, lane: int, segment: int) -> int:
    """Of the last row, with its lazy F applied."""
    lazy_f = cells[np.uint64(_LEAVING * SEGMENTS * lanes(cells) + lane)] - segment * problem.extend
    return max(as_int(cells[np.uint64(segment * lanes(cells) + lane)]), lazy_f)


@step
def _first_with(cells: Array, strip: _Strip, score: int) -> int:
    first = strip.size
    for segment in range(strip.segments):
        first = min(
            first, trailing_zeros(bits(load(cells, segment * lanes(cells)) == score)) * strip.segments + segment
        )
    return first


@step
def _better(best: tuple[int, int, int], score: int, row: int, column: int) -> tuple[int, int, int]:
    """A tie goes to the earlier row, and then to the earlier column."""
    wins = score > best[0] or (score == best[0] and (row, column) < (best[1], best[2]))
    return (score, row, column) if wins else best


@step
def _start_strip(problem: Problem, strip: _Strip, free: int, cells: Array) -> None:
    """The row above its first."""
    width, floor = lanes(cells), splat(cells, -_ceiling(cells) - 1)
    for at in range(0, strip.segments * width, width):
        store(cells, at, floor)
    for lane in range(width if strip.first_row == 1 and not free & LOCAL else 0):
        for segment in range(strip.segments):
            above = _border(problem, free & TARGET_START, strip.start + lane * strip.segments + segment + 1)
            cells[np.uint64(segment * width + lane)] = _stored(cells, above)
    for at in range(0, strip.segments * width, width):
        opened = _plus(load(cells, at), _loss(cells, problem.open + problem.extend))
        store(cells, _INSERTING * SEGMENTS * width + at, opened)


@step
def _sweep(
    problem: Problem, strip: _Strip, free: int, cells: Array, edges: Array, best: tuple[int, int, int], cancel: Array
) -> tuple[int, int, int]:
    """`edges` has, by row, the cell left of the strip and the gap that enters it. They become the next strip's."""
    width, ceiling, end = lanes(cells), _ceiling(cells), strip.start + strip.size
    zero = -ceiling - 1 if free & LOCAL else 0  # so that saturation keeps local scores from falling below it
    lazy_f = floor = splat(cells, -ceiling - 1)
    _start_strip(problem, strip, free, cells)
    corner = edges[strip.first_row - 1, 0]
    edges[0, 0] = _stored(cells, zero + _border(problem, free & TARGET_START, end))
    last_lane, last_segment = divmod(strip.size - 1, strip.segments)
    profiled = pair = 0
    for row in range(strip.first_row, strip.last_row + 1):
        code, edge = as_int(problem.query[np.uint64(row - 1)]), edges[np.uint64(row)]
        if not profiled >> code & 1:
            _fill_profile(problem, strip, code, cells)
            profiled |= 1 << code
        if pair < len(problem.taken):
            _forbid_taken(problem, strip, row, pair, cells, True)
        top, leaving, lazy_f = _row(problem, strip, code, cells, (corner, edge[1], lazy_f), floor)
        if pair < len(problem.taken):
            pair = _forbid_taken(problem, strip, row, pair, cells, False)
        corner = edge[0]
        if end < problem.target.size or (not free & LOCAL and (free & QUERY_END or row == strip.last_row)):
            store(cells, _LEAVING * SEGMENTS * width, lazy_f)
            edge[0] = _cell(problem, cells, last_lane, last_segment)
            through = maximum(leaving, _plus(lazy_f, _loss(cells, strip.segments * problem.extend)))
            store(cells, (_LEAVING * SEGMENTS + 1) * width, through)
            edge[1] = _stored(cells, cells[(_LEAVING * SEGMENTS + 2) * width - 1])
        if bits(top >= (zero + best[0] + (row >= best[1]) if free & LOCAL else ceiling)):
            score = largest(top)
            if score >= (-1 if free & LOCAL else ceiling):
                return OVERFLOWED, 0, 0
            best = score - zero, row, (strip.start + _first_with(cells, strip, score) + 1 if free & QUERY_END else 0)
        elif free & (LOCAL | QUERY_END) == QUERY_END and end == problem.target.size:
            best = _better(best, as_int(edge[0]), row, end)
        if not row & _CANCEL_CHECK_MASK and is_set(cancel):
            return OVERFLOWED, 0, 0
    if strip.last_row == problem.query.size and not free & LOCAL:
        if free & TARGET_END:
            for position in range(strip.size):
                score = _cell(problem, cells, position // strip.segments, position % strip.segments)
                best = _better(best, score, strip.last_row, strip.start + position + 1)
        elif end == problem.target.size:
            best = _better(best, as_int(edges[strip.last_row, 0]), strip.last_row, end)
    return best


@kernel
def best_end(
    query: U8,
    target: U8,
    matrix: I32,
    gap_open: int,
    gap_extend: int,
    low: int,
    high: int,
    taken: Annotated[I64, 2],
    free: int,
    cells: Annotated[Array, OneOf(I8, I16, I32)],
    edges: Annotated[I32, 2],
    cancel: U8,
) -> tuple[int, int, int]:
    """The best score over at least the band, and the letters of either sequence up to its end.

    The score is OVERFLOWED if `cells` are too narrow for it, or on `cancel`. A cell below their range is taken as
    their lowest. LOCAL without QUERY_END spares finding the column.
    """
    problem, ceiling = Problem(query, target, matrix, gap_open, gap_extend, low, high, taken), _ceiling(cells)
    stride, best = SEGMENTS * lanes(cells), (0 if free & LOCAL else FORBIDDEN, 0, 0)
    for row in range(query.size + 1):
        left = _border(problem, free & QUERY_START, row) if row <= stride - low else -ceiling - 1
        left = -ceiling - 1 if free & LOCAL else left
        edges[row, 0], edges[row, 1] = _stored(cells, left), _stored(cells, left - gap_open - gap_extend)
    if free & QUERY_END:
        best = _better(best, _border(problem, free & TARGET_START, target.size), 0, target.size)
    if free & TARGET_END:
        best = _better(best, _border(problem, free & QUERY_START, query.size), query.size, 0)
    for start in range(0, target.size, stride):
        size = min(stride, target.size - start)
        rows = max(1, start + 1 - high), min(query.size, start + size - low)
        strip = _Strip(start, size, (size - 1) // lanes(cells) + 1, rows[0], rows[1])
        best = _sweep(problem, strip, free, cells, edges, best, cancel)
        if best[0] == OVERFLOWED or is_set(cancel):
            return OVERFLOWED, 0, 0
    return best
