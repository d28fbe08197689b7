"""Align a query at its sites with the fewest edits, then the fewest gap letters, then the fewest runs of them.

An alignment is anchored at its end and free at its start, and ties put gaps farthest from the anchor. Mirrored, text
and query are read backwards, so that it is anchored at its start.

Sites that lie close together share one matrix. A bit-parallel pass finds which moves keep the edits least. Going
back along those from the sites gives the few cells that lie on a best path, and only there are gaps counted.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES
from seqtrawl_common.compiled import Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard, segment_at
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
# A cell is its row times 8, plus the moves into it that keep the edits least.
_ALIGNED, _INSERTED, _DELETED = 1, 2, 4
_ONE, _ONES, _TOP = np.uint64(1), np.uint64(2**64 - 1), np.uint64(63)
# A path is one number, and the lower the better. From the top: its gap letters, their runs, and its last gap's link.
_GAP_SHIFT, _LINK_BITS = 45, 28
_GAP, _RUN, _LINK, _NO_PATH = 1 << _GAP_SHIFT, 1 << _LINK_BITS, (1 << _LINK_BITS) - 1, 1 << 62


class Tracer(NamedTuple):
    equal: Array  # by block of 64 rows and text code
    state: Array  # by block: the rows where the distance rises, and where it falls
    checkpoints: Array  # the state before each stripe of columns
    moves: Array  # by column of one stripe, block and move: the rows that the move suits
    marked: Array  # two lists of rows
    cells: Array  # those on a best path, by column and row, both descending
    links: Array  # by link, from 1: twice the row that a gap leads into, plus 1 for a deletion; and the link before
    column_ends: Array  # in `cells`
    changes: Array  # by column: of the last row's distance
    paths: Array  # by parity of the column, and row: the best path, and the best that ends in a deletion
    pending: Array
    gaps: Array
    used: Array  # of `gaps`


class _Matrix(NamedTuple):
    """Positions count along the reading. Column c has read the letters before origin + c."""

    length: int
    mirrored: bool
    origin: int
    columns: int
    lowest: int  # diagonal: a column less its row
    highest: int
    blocks: int  # in a column, at most
    stripe: int  # columns


def new_tracer(length: int, sites: int, words: int) -> Tracer:
    """`words` is for the moves of one stripe."""
    blocks, columns = length // 64 + 1, 4 * length + 64
    words = max(words, 3 * blocks)
    stripes = columns // (words // (3 * blocks)) + 2
    cells = min(32 * sites + 64 * length, _LINK // 2)
    return Tracer(
        equal=np.empty(blocks * CODES, np.uint64),
        state=np.empty(2 * blocks, np.uint64),
        checkpoints=np.empty(stripes * 2 * blocks, np.uint64),
        moves=np.empty(words, np.uint64),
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
    shard: Shard, pattern: Pattern, length: int, k: int, mirrored: bool, sites: Array, work: Tracer, cancel: Array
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
        _tabulate(pattern.codes, length, mirrored, work.equal)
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
def describe(site: np.void, length: int, work: Tracer, out: HitBuffer, hit: np.void) -> None:
    """Give the newest hit the CIGAR and the counts of an aligned site."""
    row = inserted = 0
    for at in range(site["gap_count"]):
        gap = work.gaps[site["first_gap"] + at]
        extend_cigar(out, hit, ALIGNED, (gap >> 1) - row)
        extend_cigar(out, hit, DELETED if gap & 1 else INSERTED, 1)
        row, inserted = (gap >> 1) + 1 - (gap & 1), inserted + 1 - (gap & 1)
    extend_cigar(out, hit, ALIGNED, length - row)
    hit["mismatches"] = site["distance"] - site["gap_count"]
    hit["matches"] = length - inserted - hit["mismatches"]


@step
def _tabulate(codes: Array, length: int, mirrored: bool, equal: Array) -> None:
    equal[: (length // 64 + 1) * CODES] = 0
    for row in range(length):
        matched = as_int(codes[length - 1 - row if mirrored else row])
        while matched:
            equal[row // 64 * CODES + trailing_zeros(matched)] |= _ONE << np.uint64(row & 63)
            matched &= matched - 1


@step
def _anchor(site: np.void, mirrored: bool, size: int) -> int:
    return size - site["start"] if mirrored else site["end"]


@step
def _cluster(
    shard: Shard, length: int, k: int, mirrored: bool, span: int, sites: Array, pending: Array, first: int, words: int
) -> tuple[int, _Matrix]:
    """The sites of one record within `span` of pending[first]. Returns their end in `pending`, and their matrix."""
    size, site = shard.text.size, sites[pending[first]]
    segment = segment_at(shard.starts, site["start"] if mirrored else site["end"])
    start, end = shard.starts[segment], shard.starts[segment + 1] - 1
    start, end = (size - end, size - start) if mirrored else (start, end)
    low = high = _anchor(site, mirrored, size)
    last, edits = first, 0
    while last < pending.size and _anchor(sites[pending[last]], mirrored, size) <= min(low + span, end):
        site, last = sites[pending[last]], last + 1
        high = _anchor(site, mirrored, size)
        edits = max(edits, k if site["distance"] == UNKNOWN else min(site["distance"], k))
    origin = max(start, low - length - edits)
    lowest, highest = low - origin - length - edits, high - origin - length + edits
    blocks = min((highest - lowest) // 64 + 2, (length + 63) // 64)
    return last, _Matrix(length, mirrored, origin, high - origin, lowest, highest, blocks, words // (3 * blocks))


@step
def _block_of(row: int, length: int) -> int:
    return (min(max(row, 1), length) - 1) >> 6


@routine
def _sweep(text: Array, matrix: _Matrix, stripe: int, work: Tracer) -> None:
    """Bring the state through a stripe, and keep its moves. Outside the band the distance is taken to rise."""
    state, moves, last_bit = work.state, work.moves, np.uint64((matrix.length - 1) & 63)
    rose = fell = _ONE
    for done in range(min(matrix.stripe, matrix.columns - stripe * matrix.stripe)):
        column = stripe * matrix.stripe + done + 1
        code = text[text.size - matrix.origin - column if matrix.mirrored else matrix.origin + column - 1]
        first, at = _block_of(column - matrix.highest, matrix.length), np.uint64(3 * done * matrix.blocks)
        rose_above, fell_above = np.uint64(first > 0), np.uint64(0)
        for block in range(first, _block_of(column - matrix.lowest, matrix.length) + 1):
            slot = np.uint64(2 * block)
            equal, rises, falls = work.equal[np.uint64(block * CODES + code)], state[slot], state[slot + _ONE]
            matched = equal | fell_above
            level = (((matched & rises) + rises) ^ rises) | matched | falls  # as far as the cell up and to the left
            rose, fell = falls | ~(level | rises), rises & level
            rose_below, fell_below = rose << _ONE | rose_above, fell << _ONE | fell_above
            state[slot], state[slot + _ONE] = fell_below | ~(level | rose_below), rose_below & level
            moves[at], moves[at + _ONE], moves[at + np.uint64(2)] = equal | ~level, state[slot], rose
            rose_above, fell_above, at = rose >> _TOP, fell >> _TOP, at + np.uint64(3)
        # Rows below the band change as its last row does.
        if column - matrix.lowest >= matrix.length - (matrix.length - 1) % 64:
            work.changes[column] = as_int(rose >> last_bit & _ONE) - as_int(fell >> last_bit & _ONE)
        else:
            work.changes[column] = as_int(rose_above) - as_int(fell_above)


@step
def _moves_into(matrix: _Matrix, moves: Array, within_stripe: int, column: int, row: int) -> int:
    if column == 0:
        return _INSERTED
    block = ((row - 1) >> 6) - _block_of(column - matrix.highest, matrix.length)
    at, bit = np.uint64(3 * (within_stripe * matrix.blocks + block)), np.uint64((row - 1) & 63)
    aligned, inserted, deleted = moves[at] >> bit, moves[at + _ONE] >> bit, moves[at + np.uint64(2)] >> bit
    return as_int(aligned & _ONE) * _ALIGNED | as_int(inserted & _ONE) * _INSERTED | as_int(deleted & _ONE) * _DELETED


@step
def _fill_distances(size: int, matrix: _Matrix, k: int, sites: Array, cluster: Array, changes: Array) -> None:
    column, distance = 0, matrix.length
    for number in cluster if sites[cluster[0]]["distance"] == UNKNOWN else cluster[:0]:
        while matrix.origin + column < _anchor(sites[number], matrix.mirrored, size):
            column, distance = column + 1, distance + changes[column + 1]
        sites[number]["distance"] = min(distance, k + 1)


@routine
def _mark_best_paths(
    text: Array, matrix: _Matrix, k: int, sites: Array, cluster: Array, work: Tracer, cancel: Array
) -> int:
    """Fill work.cells. Returns the lowest column that has any."""
    words, stripe = 2 * ((matrix.length + 63) // 64), max(matrix.columns - 1, 0) // matrix.stripe
    for word in range(words):
        work.state[word] = np.uint64(0) if word & 1 else _ONES
    for earlier in range(stripe + 1):
        if is_set(cancel):
            return GAVE_UP
        for word in range(words if earlier < stripe else 0):
            work.checkpoints[earlier * words + word] = work.state[word]
        _sweep(text, matrix, earlier, work)
    _fill_distances(text.size, matrix, k, sites, cluster, work.changes)
    marks = count = 0
    waiting, column = cluster.size, matrix.columns
    while marks or waiting:
        if 0 < column <= stripe * matrix.stripe:
            stripe -= 1
            for word in range(words):
                work.state[word] = work.checkpoints[stripe * words + word]
            _sweep(text, matrix, stripe, work)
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
            moves = _moves_into(matrix, work.moves, column - 1 - stripe * matrix.stripe, column, row)
            work.cells[np.uint64(count)], count = row << 3 | moves, count + 1
            if moves & _DELETED and following[marks] != row:
                following[marks + 1], marks = row, marks + 1
            if moves & _ALIGNED and row > 1:
                following[marks + 1], marks = row - 1, marks + 1
            at += rows[at] == row
            row = row - 1 if moves & _INSERTED else as_int(rows[at])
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
def _count_gaps(size: int, matrix: _Matrix, lowest: int, k: int, sites: Array, cluster: Array, work: Tracer) -> bool:
    """Go forward over the cells, as Gotoh does.

    Links are numbered as they are made, so on a tie a cell is entered by an aligned pair, else by an insertion.
    """
    paths, done, link = work.paths, 0, 0
    paths[0, 0, 0] = paths[1, 0, 0] = 0
    for column in range(lowest, matrix.columns + 1):
        here, before, inserting = paths[column & 1], paths[~column & 1], _NO_PATH
        for cell in range(work.column_ends[column] - 1, work.column_ends[column + 1] - 1, -1):
            moves, row = work.cells[np.uint64(cell)], np.uint64(work.cells[np.uint64(cell)] >> 3)
            best, deleting = before[row - _ONE, 0] if moves & _ALIGNED else _NO_PATH, _NO_PATH
            if moves & _INSERTED:
                link += 1
                inserting = _with_gap(here[row - _ONE, 0], inserting, 2 * as_int(row), link, work.links)
                best = min(best, inserting)
            else:
                inserting = _NO_PATH
            if moves & _DELETED:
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
def _write_gaps(site: np.void, matrix: _Matrix, path: int, work: Tracer) -> bool:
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
