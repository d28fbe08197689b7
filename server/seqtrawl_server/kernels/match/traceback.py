"""Align a query at its sites with the fewest edits, then the fewest gaps, a site to a lane.

An alignment is anchored at its end and free at its start, and ties put gaps farthest from the anchor. Mirrored, it is
anchored at its start. A mismatch costs k + 1 and a gap k + 2, so one number orders alignments by both counts.
Most sites need few gaps, so a narrow band is tried first: a result with no more gaps than the band's half-width, and
with the known number of edits, is the best there is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import Array, routine, step
from seqtrawl_server.kernels.match.hamming import mismatches
from seqtrawl_server.kernels.match.pattern import Pattern
from seqtrawl_server.kernels.vector import (
    GATHERED,
    VECTOR_BYTES,
    add_saturated,
    aligned_empty,
    bits,
    gather_columns,
    is_set,
    lanes,
    load,
    minimum,
    prefetch,
    select,
    splat,
    store,
)

# A site's gaps are gaps[first_gap:][:gap_count]: twice the query letters before each, plus 1 for a deletion.
SITE = np.dtype(
    [("start", "i8"), ("end", "i8"), ("distance", "i4"), ("gap_count", "i4"), ("first_gap", "i4"), ("strand", "i4")],
    align=True,
)
UNKNOWN = -1  # a distance or a count of gaps that is yet to be found
_LANE = np.dtype([(name, "i8") for name in ("site", "row", "cell", "gaps_left")], align=True)
_MAX_K_OF_16_BITS = 254
_CHECKPOINTS = 20
_BARRED = 255  # a letter that no rule matches


class Rows(NamedTuple):
    """The arrays whose elements are lanes."""

    tile: Array
    letters: Array  # by column, two vectors: the letter, and what a mismatch with it costs
    costs: Array  # a stack of rows of the band


class Tracer(NamedTuple):
    narrow: Rows
    wide: Rows
    moves: Array  # by cell of a stripe: a bit a lane for "a gap", and 32 bits up for "a deletion"
    checkpoints: Array
    anchors: Array
    lanes: Array
    pending: Array
    gaps: Array
    used: Array  # of `gaps`


class Alignment(NamedTuple):
    length: int
    k: int
    mirrored: bool
    half_width: int


def new_tracer(length: int, k: int, sites: int, cells: int) -> Tracer:
    def rows(dtype: DTypeLike, k: int) -> Rows:
        count = VECTOR_BYTES // np.dtype(dtype).itemsize
        sizes = (GATHERED, 2 * (length + k + GATHERED), _CHECKPOINTS * (2 * k + 2))
        return Rows(*(aligned_empty(count * size, dtype) for size in sizes))

    return Tracer(
        *(rows(np.uint16, min(k, _MAX_K_OF_16_BITS)), rows(np.uint64, k), np.empty(max(cells, 2 * k + 1), np.int64)),
        *(np.empty(_CHECKPOINTS, np.int64), np.empty(VECTOR_BYTES, np.int64), np.empty(VECTOR_BYTES, _LANE)),
        *(np.empty(sites, np.int64), np.empty(32 * sites + 128 * k, np.int32), np.zeros(1, np.int64)),
    )


@routine
def align_sites(
    text: Array, pattern: Pattern, length: int, k: int, mirrored: bool, sites: Array, work: Tracer, cancel: Array
) -> bool:
    """Fill in each site's free end and gaps, and its distance if that is UNKNOWN. False: out of room, or cancelled."""
    waiting = 0
    for number in range(sites.size):
        site = sites[number]
        prefetch(text, sites[min(number + 8, sites.size - 1)]["start"])
        prefetch(text, sites[min(number + 8, sites.size - 1)]["end"])
        if site["gap_count"] == UNKNOWN:
            distance = site["distance"]
            if distance != UNKNOWN and mismatches(text, pattern, 0, length, site["start"], distance) == distance:
                site["gap_count"] = 0
            else:
                work.pending[waiting] = number
                waiting += 1
    half_width = k if mirrored else min(2, k)
    while waiting:
        job = Alignment(length, k, mirrored, half_width)
        count = lanes(work.narrow.costs) if k <= _MAX_K_OF_16_BITS else lanes(work.wide.costs)
        for first in range(0, waiting, count):
            group = work.pending[first : min(first + count, waiting)]
            if k <= _MAX_K_OF_16_BITS:
                went_on = _align_group(text, pattern, job, sites, group, work.narrow, work, cancel)
            else:
                went_on = _align_group(text, pattern, job, sites, group, work.wide, work, cancel)
            if not went_on:
                return False
        failed, widest = 0, 0
        for number in work.pending[:waiting]:
            if sites[number]["gap_count"] == UNKNOWN:
                work.pending[failed] = number
                failed, widest = failed + 1, max(widest, sites[number]["distance"])
        waiting, half_width = failed, min(3 * half_width, widest)
    return True


@routine
def _align_group(
    text: Array, pattern: Pattern, job: Alignment, sites: Array, group: Array, rows: Rows, work: Tracer, cancel: Array
) -> bool:
    """Where the band's moves do not fit in memory, rows are recomputed from checkpoints, halving the way."""
    for lane in range(lanes(rows.costs)):
        site = sites[group[min(lane, group.size - 1)]]
        work.anchors[lane] = site["start"] if job.mirrored else site["end"]
    _load_letters(text, job, work.anchors, rows)
    cells, costs, saved = 2 * job.half_width + 1, rows.costs, work.checkpoints
    row_size, stripe = (cells + 1) * lanes(costs), work.moves.size // cells
    for at in range(0, row_size, lanes(costs)):
        store(costs, at, splat(costs, 0 if at < cells * lanes(costs) else -1))
    top, end, saved[0] = 0, job.length, 0
    while end > 0:
        if is_set(cancel):
            return False
        row = costs[top * row_size :]
        if end - saved[top] > stripe:
            for at in range(0, row_size, lanes(costs)):
                store(row, row_size + at, load(row, at))
            saved[top + 1] = (saved[top] + end) // 2
            _advance(pattern, job, rows.letters, row[row_size:], saved[top], saved[top + 1], work.moves, 0, cancel)
            top += 1
            continue
        _advance(pattern, job, rows.letters, row, saved[top], end, work.moves, cells, cancel)
        if end == job.length and not _accept(job, row[job.half_width * lanes(costs) :], sites, group, work):
            return False
        unfinished = False
        for lane in range(group.size):
            unfinished |= _follow_moves(job, lane, saved[top], sites, work)
        top, end = top - 1, saved[top] if unfinished else 0
    return not is_set(cancel)


@step
def _load_letters(text: Array, job: Alignment, anchors: Array, rows: Rows) -> None:
    """The anchor's letter is the last column. Nothing can be aligned with a separator, or with what lies past it."""
    count, columns = lanes(rows.letters), job.length + job.half_width
    packed = VECTOR_BYTES // count
    penalty = splat(rows.letters, job.k + 1)
    for away in range(columns):
        if away % GATHERED == 0:
            gather_columns(text, anchors, 0, away if job.mirrored else -away - GATHERED, rows.tile, 0)
        at = away % GATHERED if job.mirrored else GATHERED - 1 - away % GATHERED
        letters = load(rows.tile, at // packed * count) >> 8 * (at % packed) & 255
        penalty = select(letters == SEPARATOR, -1, penalty)
        store(rows.letters, 2 * (columns - 1 - away) * count, select(penalty == -1, _BARRED, letters))
        store(rows.letters, (2 * (columns - 1 - away) + 1) * count, penalty)


@step
def _advance(
    pattern: Pattern,
    job: Alignment,
    letters: Array,
    row: Array,
    start: int,
    end: int,
    moves: Array,
    stride: int,
    cancel: Array,
) -> None:
    """Bring a row of the band from query letter `start` to `end`. Cell b of letter i faces column i + b."""
    count, gap = lanes(row), splat(row, job.k + 2)
    for letter in range(start, end):
        at = job.length - 1 - letter if job.mirrored else letter
        value, mask = splat(row, pattern.values[at]), splat(row, pattern.masks[at])
        left, diagonal = splat(row, -1), load(row, 0)
        for cell in range(min(2 * job.half_width + 1, job.length + job.half_width - letter)):
            column, above = 2 * (letter + cell) * count, load(row, (cell + 1) * count)
            unequal = (load(letters, column) ^ value) & mask != 0
            aligned = select(unequal, add_saturated(diagonal, load(letters, column + count)), diagonal)
            gapped = add_saturated(minimum(left, above), gap)
            moves[np.uint64((letter - start) * stride + cell)] = bits(gapped < aligned) | bits(left < above) << 32
            left, diagonal = minimum(aligned, gapped), above
            store(row, cell * count, left)
        if is_set(cancel):
            return


@step
def _accept(job: Alignment, final_costs: Array, sites: Array, group: Array, work: Tracer) -> bool:
    """Take the results that are proved best, and set their lanes on the way back."""
    for lane in range(group.size):
        site, state = sites[group[lane]], work.lanes[lane]
        cost = np.int64(min(final_costs[lane], np.uint64(1 << 62)))
        edits, gaps = cost // (job.k + 1), cost % (job.k + 1)
        state["site"], state["row"], state["cell"], state["gaps_left"] = group[lane], job.length, job.half_width, 0
        if site["distance"] == UNKNOWN:
            site["distance"], gaps = min(edits, job.k + 1), gaps if edits <= job.k else 0
        elif edits != site["distance"] or gaps > job.half_width:
            continue
        site["first_gap"], site["gap_count"], state["gaps_left"] = work.used[0], gaps, gaps
        work.used[0] += gaps
    return work.used[0] <= work.gaps.size


@step
def _follow_moves(job: Alignment, lane: int, first_row: int, sites: Array, work: Tracer) -> bool:
    """Walk back through the stripe that starts at `first_row`. Returns whether gaps remain to be found."""
    state, cells = work.lanes[lane], 2 * job.half_width + 1
    site, row, cell, left = sites[state["site"]], state["row"], state["cell"], state["gaps_left"]
    while left and row > first_row:
        move = work.moves[np.uint64((row - 1 - first_row) * cells + cell)] >> lane
        if move & 1:
            deleted = move >> 32 & 1
            left -= 1
            if job.mirrored:
                work.gaps[site["first_gap"] + site["gap_count"] - 1 - left] = 2 * (job.length - row) + deleted
                site["end"] += 2 * deleted - 1
            else:
                work.gaps[site["first_gap"] + left] = 2 * (row - 1 + deleted) + deleted
                site["start"] -= 2 * deleted - 1
            row, cell = row - 1 + deleted, cell + 1 - 2 * deleted
        else:
            row -= 1
    state["row"], state["cell"], state["gaps_left"] = row, cell, left
    return left > 0
