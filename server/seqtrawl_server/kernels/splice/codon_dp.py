"""A protein against every base of a stretch of genome, with introns and frameshifts, as in miniprot (Li 2023).

In: a box. Out: its cells (`fill_box`), and the best path through them (`trace_box`).

The matrix is filled a column at a time, with a row to a lane. Open introns wait in nine states, so that a split codon
is scored exactly: one for those between codons, four by the base before the intron for those after a codon's first,
and four by the base to come for those after its second.

An intron's cost grows with the log of its length. So the states are kept for blocks of 32 columns, 64, 128 and so on,
and an intron pays for the smallest block that is the last of its size and holds its donor. That is right to a bit.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA, SEPARATOR
from seqtrawl_common.compiled import I16, Array, as_int, routine, step
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, SKIPPED
from seqtrawl_server.kernels.search.cigar import add_operation
from seqtrawl_server.kernels.splice.boxes import (
    DEAD,
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_STRIDE,
    NO_SITE,
    Box,
    BoxScores,
    columns_of,
    new_box_scores,
    position_of,
)
from seqtrawl_server.kernels.splice.model import CODON, MIN_INTRON, SpliceModel, intron_cost, raw
from seqtrawl_server.kernels.vector import (
    Vector,
    add_saturated,
    aligned_empty,
    bit_length,
    bits,
    lane_numbers,
    lanes,
    largest,
    last_lane,
    load,
    maximum,
    running_maximum,
    shift_up,
    splat,
    store,
    subtract_saturated,
)

_BLOCK_BITS = 5
_BLOCK = 1 << _BLOCK_BITS
_LEVELS = MAX_COLUMNS.bit_length() - _BLOCK_BITS + 1
_AFTER_ONE, _AFTER_TWO, _STATES = 1, 5, 9  # the first of the states within a codon
# What steers the path beyond an intron's own cost, lest chance exons take the place of what has diverged too far.
_DOUBT_BITS = 4
_BASES = np.array([*map(DNA.code, DNA.core)], np.uint8)
_MAX_COST = 500  # of a gap's opening or letter, so that a vector's worth fits in a cell


class CodonDp(NamedTuple):
    """All but `scores` hold columns, a stride apart. `cells` starts with a codon's worth of dead ones."""

    scores: BoxScores
    cells: I16
    deleting: I16  # by frame: the best that ends in a codon opposite a gap
    recent: I16  # by state: the best donor of this block
    blocks: I16  # by level and state: that of the last whole block of that size
    earlier: I16  # the best of that level and those above, less its intron's cost


class Corner(NamedTuple):
    score: int
    row: int
    column: int


def new_codon_dp() -> CodonDp:
    columns = (MAX_CELLS // MAX_STRIDE + 3 * CODON, CODON, _STATES, _LEVELS * _STATES, _LEVELS * _STATES)
    return CodonDp(new_box_scores(), *(aligned_empty(count * MAX_STRIDE, np.int16) for count in columns))


@step
def _stride(box: Box, work: CodonDp) -> int:
    width = lanes(work.cells)
    return (box.last - box.first + 1 + box.free_end + width - 1) // width * width


@step
def _translated(model: SpliceModel, first: int, second: int, third: int) -> int:
    """Where the profile of a codon starts, from its bases' ranks."""
    return as_int(model.codons[_BASES[first], _BASES[second], _BASES[third]]) * MAX_STRIDE


@step
def _fill_with(array: Array, first: int, last: int, value: int) -> None:
    for at in range(first, last, lanes(array)):
        store(array, at, splat(array, value))


@step
def _raise(array: Array, at: int, values: Vector) -> None:
    store(array, at, maximum(load(array, at), values))


@routine
def fill_box(model: SpliceModel, box: Box, work: CodonDp) -> Corner:
    """Returns the cell at which the best path ends. With a free end, that is just after a codon."""
    cells, deleting, scores, columns = work.cells, work.deleting, work.scores, columns_of(box)
    stride, width, floor = _stride(box, work), lanes(cells), 0 if box.free_start else DEAD
    opening, extend = min(model.costs.open, _MAX_COST), min(model.costs.extend, _MAX_COST)
    dead, ramp, frameshift = splat(cells, DEAD), lane_numbers(cells) * extend, model.long_gap
    _fill_with(cells, 0, CODON * stride, DEAD)
    _fill_with(cells, CODON * stride, 2 * CODON * stride, floor)
    _fill_with(deleting, 0, CODON * stride, DEAD)
    _fill_with(work.recent, 0, _STATES * stride, DEAD)
    _fill_with(work.earlier, 0, (bit_length(columns >> _BLOCK_BITS) + 1) * _STATES * stride, DEAD)
    cells[CODON * stride] = best = best_column = frame = 0
    nearest = _cost(model, _BLOCK)
    for column in range(columns + 1):
        here = (column + CODON) * stride
        if column >= MIN_INTRON and model.max_intron >= MIN_INTRON:
            if column % _BLOCK == 0:
                _close_block(model, column >> _BLOCK_BITS, stride, work)
            if scores.donors[np.uint64(column - MIN_INTRON)] != NO_SITE:
                _open_introns(model, column - MIN_INTRON, stride, work)
            if scores.acceptors[np.uint64(column)] != NO_SITE:
                _close_introns(model, column, stride, nearest, work)
        profile = as_int(scores.letters[np.uint64(column)]) * MAX_STRIDE
        above = carry = top = dead
        for row in range(0, stride, width):
            before = load(cells, here - CODON * stride + row)
            paired = add_saturated(shift_up(before, above, 1), load(scores.profile, profile + row))
            opened = subtract_saturated(before, opening)
            deleted = subtract_saturated(maximum(load(deleting, frame + row), opened), extend)
            store(deleting, frame + row, deleted)
            shifted = maximum(load(cells, here - stride + row), load(cells, here - 2 * stride + row))
            # Introns that end here have left their scores in the cell.
            value = maximum(maximum(paired, deleted), load(cells, here + row))
            # An insertion may as well precede a frameshift, so that this column need hardly wait for the last.
            peaks = maximum(running_maximum(add_saturated(value, ramp)), carry)
            value = maximum(value, subtract_saturated(peaks, ramp + opening))
            store(cells, here + row, maximum(value, subtract_saturated(shifted, frameshift)))
            store(cells, here + CODON * stride + row, splat(cells, floor))
            above, carry, top = before, subtract_saturated(last_lane(peaks), width * extend), maximum(top, paired)
        if box.free_end and bits(top > best):
            best, best_column = largest(top), column
        frame = frame + stride if frame < 2 * stride else 0
    if not box.free_end:
        return Corner(_cell(work, stride, box.last - box.first, columns), box.last - box.first, columns)
    for row in range(1, box.last - box.first + 2 if best else 0):
        if _paired(work, stride, row, best_column) >= best:
            return Corner(best, row, best_column)
    return Corner(0, 0, 0)


@step
def _cost(model: SpliceModel, length: int) -> int:
    return intron_cost(model, length) + raw(model, _DOUBT_BITS)


@step
def _open_introns(model: SpliceModel, column: int, stride: int, work: CodonDp) -> None:
    cells, recent, profile, site = work.cells, work.recent, work.scores.profile, work.scores.donors[np.uint64(column)]
    first, second = work.scores.ranks[np.uint64(column - 2)], work.scores.ranks[np.uint64(column - 1)]
    here, above_one, above_two = (column + CODON) * stride, splat(cells, DEAD), splat(cells, DEAD)
    codons = (
        _translated(model, first, second, 0),
        _translated(model, first, second, 1),
        _translated(model, first, second, 2),
        _translated(model, first, second, 3),
    )
    for row in range(0, stride, lanes(cells)):
        one = add_saturated(load(cells, here - stride + row), site)
        two = add_saturated(load(cells, here - 2 * stride + row), site)
        _raise(recent, row, add_saturated(load(cells, here + row), site))
        _raise(recent, (_AFTER_ONE + second) * stride + row, shift_up(one, above_one, 1))
        for third in range(4):
            paired = add_saturated(shift_up(two, above_two, 1), load(profile, codons[third] + row))
            _raise(recent, (_AFTER_TWO + third) * stride + row, paired)
        above_one, above_two = one, two


@step
def _waiting(work: CodonDp, at: int, nearest: int) -> Vector:
    return maximum(subtract_saturated(load(work.recent, at), nearest), load(work.earlier, at))


@step
def _close_introns(model: SpliceModel, column: int, stride: int, nearest: int, work: CodonDp) -> None:
    cells, profile, site = work.cells, work.scores.profile, work.scores.acceptors[np.uint64(column)]
    second, third = work.scores.ranks[np.uint64(column)], work.scores.ranks[np.uint64(column + 1)]
    here = (column + CODON) * stride
    codons = (
        _translated(model, 0, second, third),
        _translated(model, 1, second, third),
        _translated(model, 2, second, third),
        _translated(model, 3, second, third),
    )
    for row in range(0, stride, lanes(cells)):
        _raise(cells, here + row, add_saturated(_waiting(work, row, nearest), site))
        two = _waiting(work, (_AFTER_TWO + second) * stride + row, nearest)
        _raise(cells, here + stride + row, add_saturated(two, site))
        one = splat(cells, DEAD)
        for first in range(4):
            waiting = _waiting(work, (_AFTER_ONE + first) * stride + row, nearest)
            one = maximum(one, add_saturated(waiting, load(profile, codons[first] + row)))
        _raise(cells, here + 2 * stride + row, add_saturated(one, site))


@step
def _close_block(model: SpliceModel, count: int, stride: int, work: CodonDp) -> None:
    """The blocks merge as the digits of `count`, their number so far, carry."""
    recent, blocks, earlier, size, level = work.recent, work.blocks, work.earlier, _STATES * stride, 0
    while not count >> level & 1:
        for at in range(0, size, lanes(recent)):
            whole = load(recent, at)
            _raise(recent, at, load(blocks, level * size + at))
            store(blocks, level * size + at, whole)
        level += 1
    for at in range(0, size, lanes(recent)):
        store(blocks, level * size + at, load(recent, at))
        store(recent, at, splat(recent, DEAD))
    for changed in range(level, -1, -1):
        cost = _cost(model, _BLOCK << changed)
        for at in range(changed * size, (changed + 1) * size, lanes(recent)):
            store(earlier, at, maximum(subtract_saturated(load(blocks, at), cost), load(earlier, at + size)))


@step
def _cell(work: CodonDp, stride: int, row: int, column: int) -> int:
    return as_int(work.cells[np.uint64((column + CODON) * stride + row)])


@step
def _paired(work: CodonDp, stride: int, row: int, column: int) -> int:
    score = work.scores.profile[as_int(work.scores.letters[column]) * MAX_STRIDE + row]
    return _cell(work, stride, row - 1, column - CODON) + score


@routine
def trace_box(model: SpliceModel, box: Box, end: Corner, work: CodonDp, path: Array) -> tuple[int, int, int]:
    """Write the operations backwards, in bases. Returns their number, and the row and column that they reach.

    No moves were kept, so each is found again from the cells. If `path` fills up, this stops short.
    """
    stride, row, column, count, skipped = _stride(box, work), end.row, end.column, 0, 0
    if box.free_end and row:
        count = add_operation(path, 0, count, ALIGNED, CODON * (row <= box.last - box.first))
        row, column = row - 1, column - CODON
    while (row or column) and count + 3 <= path.size:
        score = _cell(work, stride, row, column)
        if box.free_start and (score <= 0 or not row):
            break
        if row and work.scores.letters[column] != SEPARATOR and _paired(work, stride, row, column) >= score:
            count, row, column, skipped = add_operation(path, 0, count, ALIGNED, CODON), row - 1, column - CODON, 0
            continue
        source = _best_gap(model, stride, row, column, work)
        if source.score < score:
            intron, phase = _best_intron(model, box, row, column, model.max_intron - skipped, work)
            if intron.score > source.score:
                rest = (CODON - phase) % CODON
                length = position_of(box, column - rest) - position_of(box, intron.column + phase)
                count = add_operation(path, 0, count, ALIGNED, rest)
                count = add_operation(path, 0, count, SKIPPED, length)
                count = add_operation(path, 0, count, ALIGNED, phase)
                row, column, skipped = intron.row, intron.column, (skipped + length) * (phase == 0)
                continue
        length = position_of(box, column) - position_of(box, source.column)
        kind = SKIPPED if length % CODON or length > column - source.column else DELETED
        count = add_operation(path, 0, count, INSERTED, CODON * (row - source.row))
        count = add_operation(path, 0, count, kind, length)
        row, column, skipped = source.row, source.column, (skipped + length) * (kind == SKIPPED)
    return count, row, column


@routine
def _best_gap(model: SpliceModel, stride: int, row: int, column: int, work: CodonDp) -> Corner:
    """Where the best insertion, deletion or frameshift that ends in this cell starts, and what it gives the cell."""
    opening, extend = min(model.costs.open, _MAX_COST), min(model.costs.extend, _MAX_COST)
    best, wanted = Corner(4 * DEAD, row, column), _cell(work, stride, row, column)
    for letters in range(1, row + 1):
        score = _cell(work, stride, row - letters, column) - opening - letters * extend
        best = Corner(score, row - letters, column) if score > best.score else best
    for letters in range(1, column // CODON + 1):
        if best.score >= wanted or letters > MAX_STRIDE:
            break
        score = _cell(work, stride, row, column - CODON * letters) - opening - letters * extend
        best = Corner(score, row, column - CODON * letters) if score > best.score else best
    for bases in range(1, min(CODON, column + 1)):
        score = _cell(work, stride, row, column - bases) - model.long_gap
        best = Corner(score, row, column - bases) if score > best.score else best
    return best


@routine
def _best_intron(
    model: SpliceModel, box: Box, row: int, column: int, longest: int, work: CodonDp
) -> tuple[Corner, int]:
    """Likewise, with the bases of a codon that precede the intron. Of equals, the first found is the shortest."""
    scores, ranks, stride = work.scores, work.scores.ranks, _stride(box, work)
    best, best_phase = Corner(4 * DEAD, row, column), 0
    for phase in range(CODON if row else 1):
        stop = column - (CODON - phase) % CODON
        if stop < MIN_INTRON or scores.acceptors[stop] == NO_SITE:
            continue
        for start in range(stop - MIN_INTRON, -1, -1):
            if scores.donors[np.uint64(start)] == NO_SITE:
                continue
            if position_of(box, stop) - position_of(box, start) > longest:
                break
            score = _cell(work, stride, row - (phase > 0), start - phase) - _cost(model, stop - start)
            score += as_int(scores.donors[start]) + scores.acceptors[stop]
            if phase:
                middle = ranks[stop] if phase == 1 else ranks[start - 1]
                score += scores.profile[_translated(model, ranks[start - phase], middle, ranks[column - 1]) + row]
            if score > best.score:
                best, best_phase = Corner(score, row - (phase > 0), start - phase), phase
    return best, best_phase
