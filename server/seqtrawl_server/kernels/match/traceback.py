"""Traceback through Myers' bit vectors (1999): the fewest edits, then the fewest gap letters, then the fewest runs.

In: a pattern and its sites, each with one end known. Out: each site's other end and its gaps, and from those a CIGAR.

An alignment is anchored at its end and free at its start, and ties put gaps farthest from the anchor. Mirrored, text
and query are read backwards, so that it is anchored at its start.

Sites that lie close together share one matrix. A bit-parallel pass finds which moves keep the edits least. Going
back along those from the sites gives the few cells that lie on a best path, and only there are gaps counted.

It is apart from the scored tracebacks since it runs for every hit of `match`: unit costs let it do 64 cells in one
step, and share a matrix among sites, where Gotoh's recurrence would fill a band for each.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import I32, I64, U64, Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard, record_at
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, GAVE_UP, INSERTED, HitBuffer, extend_cigar
from seqtrawl_server.kernels.match.hamming import mismatches
from seqtrawl_server.kernels.match.pattern import Pattern
from seqtrawl_server.kernels.vector import is_set, prefetch, trailing_zeros

# A site's gaps are gaps[first_gap:][:gap_count]: twice the query letters before each, plus 1 for a deletion.
SITE = np.dtype(
    [("start", "i8"), ("end", "i8"), ("distance", "i4"), ("gap_count", "i4"), ("first_gap", "i4"), ("strand", "i4")],
    align=True,
)
UNKNOWN = -1  # a distance or a count of gaps that is yet to be found
# A cell is its row << _MOVE_BITS | the moves into it that keep the edits least.
_MOVE_BITS = 3
_MOVE_PAIR, _MOVE_INSERT, _MOVE_DELETE = 1, 2, 4
# A block is the rows of one uint64 mask.
_BLOCK, _BLOCK_SHIFT, _ROW_IN_BLOCK = 64, 6, 63
_ONE, _ONES, _TOP = np.uint64(1), np.uint64(2**_BLOCK - 1), np.uint64(_BLOCK - 1)
# A path is one number, and the lower the better. From the top: its gap letters, their runs, and its last gap's link.
_GAP_SHIFT, _LINK_BITS = 45, 28
_GAP, _RUN, _LINK, _NO_PATH = 1 << _GAP_SHIFT, 1 << _LINK_BITS, (1 << _LINK_BITS) - 1, 1 << 62


class Traceback(NamedTuple):
    peq: U64  # by block of 64 rows and text code
    state: U64  # by block: Pv and Mv, as in `myers`
    checkpoints: U64  # the state before each slab of columns
    moves: U64  # by column of one slab, block and move: the rows that the move suits
    marked: Annotated[I32, 2]  # two lists of rows
    cells: I32  # those on a best path, by column and row, both descending
    links: Annotated[
        I32, 2
    ]  # by link, from 1: twice the row that a gap leads into, plus 1 for a deletion; and the link before
    column_ends: I32  # in `cells`
    changes: I32  # by column: of the last row's distance
    paths: Annotated[I64, 3]  # by parity of the column, and row: the best path, and the best that ends in a deletion
    pending: I32
    gaps: I32
    used: I64  # of `gaps`


class _Matrix(NamedTuple):
    """Positions count along the reading. Column c has read the letters before origin + c."""

    length: int
    mirrored: bool
    origin: int
    columns: int
    lowest: int  # diagonal: a column less its row
    highest: int
    blocks: int  # in a column, at most
    slab: int  # columns whose moves are held at once


def new_traceback(length: int, sites: int, masks: int) -> Traceback:
    """`masks` is for the moves of one slab."""
    blocks, columns = length // _BLOCK + 1, 4 * length + 64
    masks = max(masks, 3 * blocks)
    slabs = columns // (masks // (3 * blocks)) + 2
    cells = min(32 * sites + 64 * length, _LINK // 2)
    return Traceback(
        peq=np.empty(blocks * CODES, np.uint64),
        state=np.empty(2 * blocks, np.uint64),
        checkpoints=np.empty(slabs * 2 * blocks, np.uint64),
        moves=np.empty(masks, np.uint64),
        marked=np.empty((2, length + 2), np.int32),
        cells=np.empty(cells, np.int32),
        links=np.empty((2 * cells + 1, 2), np.int32),
        column_ends=np.empty(columns + 2, np.int32),
        changes=np.empty(columns + 2, np.int32),
        paths=np.empty((2, length + 1, 2), np.int64),
        pending=np.empty(sites, np.int32),
        gaps=np.empty(cells, np.int32),
        used=np.zeros(1, np.int64),
    )


@routine
def align_sites(
    shard: Shard, pattern: Pattern, length: int, k: int, mirrored: bool, sites: Array, work: Traceback, cancel: Array
) -> bool:
    """Fill in each site's free end and gaps, and its distance if that is UNKNOWN. False: out of room, or cancelled."""
    text, waiting = shard.text, 0
    for at in range(sites.size):
        number = sites.size - 1 - at if mirrored else at
        site, ahead = sites[number], sites[max(number - 8, 0) if mirrored else min(number + 8, sites.size - 1)]
        prefetch(text, ahead["start"])
        prefetch(text, ahead["end"])
        if site["gap_count"] == UNKNOWN:
            distance = as_int(site["distance"])
            if distance != UNKNOWN and mismatches(text, pattern, 0, length, site["start"], distance) == distance:
                site["gap_count"] = 0
            else:
                work.pending[waiting], waiting = number, waiting + 1
    if waiting:
        _fill_peq(pattern.codes, length, mirrored, work.peq)
    first, span = 0, min(2 * k, length)
    while first < waiting:
        last, matrix = _cluster(shard, length, k, mirrored, span, sites, work.pending[:waiting], first, work.moves.size)
        cluster = work.pending[first:last]
        lowest = _mark_best_paths(text, matrix, k, sites, cluster, work, cancel)
        if lowest != GAVE_UP:
            if not _count_gaps(text.size, matrix, lowest, k, sites, cluster, work):
                return False
            first = last
        elif is_set(cancel) or cluster.size == 1:
            return False
        else:
            span //= 2
    return True


@step
def write_cigar(site: np.void, length: int, work: Traceback, out: HitBuffer, hit: np.void) -> None:
    """Give the newest hit the CIGAR and the counts of an aligned site."""
    row = inserted = 0
    for at in range(site["gap_count"]):
        gap = work.gaps[site["first_gap"] + at]
        before, deleted = gap >> 1, gap & 1
        extend_cigar(out, hit, ALIGNED, before - row)
        extend_cigar(out, hit, DELETED if deleted else INSERTED, 1)
        row, inserted = before + 1 - deleted, inserted + 1 - deleted
    extend_cigar(out, hit, ALIGNED, length - row)
    hit["mismatches"] = site["distance"] - site["gap_count"]
    hit["matches"] = length - inserted - hit["mismatches"]


@step
def _fill_peq(codes: Array, length: int, mirrored: bool, peq: Array) -> None:
    peq[: (length // _BLOCK + 1) * CODES] = 0
    for row in range(length):
        matched = as_int(codes[length - 1 - row if mirrored else row])
        while matched:
            peq[row // _BLOCK * CODES + trailing_zeros(matched)] |= _ONE << np.uint64(row & _ROW_IN_BLOCK)
            matched &= matched - 1


@step
def _anchor(site: np.void, mirrored: bool, size: int) -> int:
    return size - site["start"] if mirrored else site["end"]


@step
def _cluster(
    shard: Shard, length: int, k: int, mirrored: bool, span: int, sites: Array, pending: Array, first: int, masks: int
) -> tuple[int, _Matrix]:
    """The sites of one record within `span` of pending[first]. Returns their end in `pending`, and their matrix."""
    size, site = shard.text.size, sites[pending[first]]
    record = record_at(shard.starts, site["start"] if mirrored else site["end"])
    start, end = shard.starts[record], shard.starts[record + 1] - 1
    start, end = (size - end, size - start) if mirrored else (start, end)
    low = high = _anchor(site, mirrored, size)
    last, edits = first, 0
    while last < pending.size and _anchor(sites[pending[last]], mirrored, size) <= min(low + span, end):
        site, last = sites[pending[last]], last + 1
        high = _anchor(site, mirrored, size)
        edits = max(edits, k if site["distance"] == UNKNOWN else min(site["distance"], k))
    origin = max(start, low - length - edits)
    lowest, highest = low - origin - length - edits, high - origin - length + edits
    blocks = min((highest - lowest) // _BLOCK + 2, (length + _BLOCK - 1) // _BLOCK)
    return last, _Matrix(length, mirrored, origin, high - origin, lowest, highest, blocks, masks // (3 * blocks))


@step
def _block_of(row: int, length: int) -> int:
    return (min(max(row, 1), length) - 1) >> _BLOCK_SHIFT


@routine
def _sweep(text: Array, matrix: _Matrix, slab: int, work: Traceback) -> None:
    """Bring the state through a slab, and keep its moves. Outside the band the distance is taken to rise."""
    state, moves, last_bit = work.state, work.moves, np.uint64((matrix.length - 1) & _ROW_IN_BLOCK)
    ph = mh = _ONE
    for done in range(min(matrix.slab, matrix.columns - slab * matrix.slab)):
        column = slab * matrix.slab + done + 1
        code = text[text.size - matrix.origin - column if matrix.mirrored else matrix.origin + column - 1]
        first, at = _block_of(column - matrix.highest, matrix.length), np.uint64(3 * done * matrix.blocks)
        ph_in, mh_in = np.uint64(first > 0), np.uint64(0)
        for block in range(first, _block_of(column - matrix.lowest, matrix.length) + 1):
            slot = np.uint64(2 * block)
            peq, pv, mv = work.peq[np.uint64(block * CODES + code)], state[slot], state[slot + _ONE]
            matched = peq | mh_in
            d0 = (((matched & pv) + pv) ^ pv) | matched | mv  # no farther than the cell up and to the left
            ph, mh = mv | ~(d0 | pv), pv & d0
            ph_shifted, mh_shifted = ph << _ONE | ph_in, mh << _ONE | mh_in
            state[slot], state[slot + _ONE] = mh_shifted | ~(d0 | ph_shifted), ph_shifted & d0
            moves[at], moves[at + _ONE], moves[at + np.uint64(2)] = peq | ~d0, state[slot], ph
            ph_in, mh_in, at = ph >> _TOP, mh >> _TOP, at + np.uint64(3)
        # Rows below the band change as its last row does.
        if column - matrix.lowest >= matrix.length - (matrix.length - 1) % _BLOCK:
            work.changes[column] = as_int(ph >> last_bit & _ONE) - as_int(mh >> last_bit & _ONE)
        else:
            work.changes[column] = as_int(ph_in) - as_int(mh_in)


@step
def _moves_into(matrix: _Matrix, moves: Array, within_slab: int, column: int, row: int) -> int:
    if column == 0:
        return _MOVE_INSERT
    block = ((row - 1) >> _BLOCK_SHIFT) - _block_of(column - matrix.highest, matrix.length)
    at, bit = np.uint64(3 * (within_slab * matrix.blocks + block)), np.uint64((row - 1) & _ROW_IN_BLOCK)
    aligned, inserted, deleted = moves[at] >> bit, moves[at + _ONE] >> bit, moves[at + np.uint64(2)] >> bit
    return (
        as_int(aligned & _ONE) * _MOVE_PAIR
        | as_int(inserted & _ONE) * _MOVE_INSERT
        | as_int(deleted & _ONE) * _MOVE_DELETE
    )


@step
def _fill_distances(size: int, matrix: _Matrix, k: int, sites: Array, cluster: Array, changes: Array) -> None:
    column, distance = 0, matrix.length
    for number in cluster if sites[cluster[0]]["distance"] == UNKNOWN else cluster[:0]:
        while matrix.origin + column < _anchor(sites[number], matrix.mirrored, size):
            column, distance = column + 1, distance + changes[column + 1]
        sites[number]["distance"] = min(distance, k + 1)


@routine
def _mark_best_paths(
    text: Array, matrix: _Matrix, k: int, sites: Array, cluster: Array, work: Traceback, cancel: Array
) -> int:
    """Fill work.cells. Returns the lowest column that has any."""
    masks, slab = 2 * ((matrix.length + _BLOCK - 1) // _BLOCK), max(matrix.columns - 1, 0) // matrix.slab
    for mask in range(masks):
        work.state[mask] = np.uint64(0) if mask & 1 else _ONES
    for earlier in range(slab + 1):
        if is_set(cancel):
            return GAVE_UP
        for mask in range(masks if earlier < slab else 0):
            work.checkpoints[earlier * masks + mask] = work.state[mask]
        _sweep(text, matrix, earlier, work)
    _fill_distances(text.size, matrix, k, sites, cluster, work.changes)
    marks = count = 0
    waiting, column = cluster.size, matrix.columns
    while marks or waiting:
        if 0 < column <= slab * matrix.slab:
            slab -= 1
            for mask in range(masks):
                work.state[mask] = work.checkpoints[slab * masks + mask]
            _sweep(text, matrix, slab, work)
        if count + matrix.length > work.cells.size or is_set(cancel):
            return GAVE_UP
        rows, following = work.marked[column & 1], work.marked[~column & 1]
        # A list starts at its second place, so that a site's last row can be put before it.
        site = sites[cluster[max(waiting - 1, 0)]]
        ends_here = waiting > 0 and _anchor(site, matrix.mirrored, text.size) == matrix.origin + column
        at = 0 if ends_here and site["distance"] <= k and not (marks and rows[1] == matrix.length) else 1
        end = marks + 1
        marks = 0
        rows[0], following[0], rows[end], waiting = matrix.length, 0, 0, waiting - ends_here
        row = as_int(rows[at])
        while row:
            moves = _moves_into(matrix, work.moves, column - 1 - slab * matrix.slab, column, row)
            work.cells[np.uint64(count)], count = row << _MOVE_BITS | moves, count + 1
            if moves & _MOVE_DELETE and following[marks] != row:
                following[marks + 1], marks = row, marks + 1
            if moves & _MOVE_PAIR and row > 1:
                following[marks + 1], marks = row - 1, marks + 1
            at += rows[at] == row
            row = row - 1 if moves & _MOVE_INSERT else as_int(rows[at])
        work.column_ends[column], column = count, column - 1
    work.column_ends[matrix.columns + 1] = 0
    return column + 1


@step
def _with_gap(best: int, in_gap: int, gap: int, link: int, links: Array) -> int:
    """Open a run after the best path, or go on with the run that `in_gap` ends in."""
    path = min(best + _RUN, in_gap)
    links[np.uint64(link), 0], links[np.uint64(link), 1] = gap, path & _LINK
    return (path & ~_LINK) + _GAP + link


@routine
def _count_gaps(size: int, matrix: _Matrix, lowest: int, k: int, sites: Array, cluster: Array, work: Traceback) -> bool:
    """Go forward over the cells, as Gotoh does.

    Links are numbered as they are made, so on a tie a cell is entered by an aligned pair, else by an insertion.
    """
    paths, done, link = work.paths, 0, 0
    paths[0, 0, 0] = paths[1, 0, 0] = 0
    for column in range(lowest, matrix.columns + 1):
        here, before, inserting = paths[column & 1], paths[~column & 1], _NO_PATH
        for cell in range(work.column_ends[column] - 1, work.column_ends[column + 1] - 1, -1):
            moves, row = work.cells[np.uint64(cell)], np.uint64(work.cells[np.uint64(cell)] >> _MOVE_BITS)
            best, deleting = before[row - _ONE, 0] if moves & _MOVE_PAIR else _NO_PATH, _NO_PATH
            if moves & _MOVE_INSERT:
                link += 1
                inserting = _with_gap(here[row - _ONE, 0], inserting, 2 * as_int(row), link, work.links)
                best = min(best, inserting)
            else:
                inserting = _NO_PATH
            if moves & _MOVE_DELETE:
                link += 1
                deleting = _with_gap(before[row, 0], before[row, 1], 2 * as_int(row) + 1, link, work.links)
                best = min(best, deleting)
            here[row, 0], here[row, 1] = best, deleting
        site = sites[cluster[min(done, cluster.size - 1)]]
        if done < cluster.size and _anchor(site, matrix.mirrored, size) == matrix.origin + column:
            done += 1
            if site["distance"] <= k and not _write_gaps(site, matrix, here[matrix.length, 0], work):
                return False
    return True


@step
def _write_gaps(site: np.void, matrix: _Matrix, path: int, work: Traceback) -> bool:
    first = site["first_gap"] = work.used[0]
    count, link = path >> _GAP_SHIFT, path & _LINK
    if first + count > work.gaps.size:
        return False
    site["gap_count"], work.used[0], grown = count, first + count, 0
    for done in range(count):
        row, deleted = work.links[link, 0] >> 1, work.links[link, 0] & 1
        if matrix.mirrored:
            work.gaps[first + done] = 2 * (matrix.length - row) + deleted
        else:
            work.gaps[first + count - 1 - done] = 2 * (row - 1 + deleted) + deleted
        link, grown = work.links[link, 1], grown + 2 * deleted - 1
    site["end"] += grown if matrix.mirrored else 0
    site["start"] -= 0 if matrix.mirrored else grown
    return True
