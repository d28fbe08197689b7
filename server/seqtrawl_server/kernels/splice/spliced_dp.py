"""Banded local alignment with affine gaps (Gotoh 1982) and introns, with a diagonal to a lane.

In: a series of bands. Out: the best cell (`fill_bands`), and the path to it (`trace_back`).

An intron leaves a band at one row and enters a later band at the same row; or at a later one, for letters of the query
that are left out. Between two exons' bands that lie close, a deletion may do the same.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.compiled import I32, U16, Array, as_int, routine, step
from seqtrawl_server.kernels.hits import ALIGNED, DELETED, INSERTED, SKIPPED
from seqtrawl_server.kernels.search.cigar import add_operation
from seqtrawl_server.kernels.search.gotoh import (
    DELETION_STARTS,
    DELETION_WINS,
    INSERTION_GOES_ON,
    INSERTION_WINS,
    advance,
    dead,
)
from seqtrawl_server.kernels.search.pssm import GapCosts, Pssm, score_of
from seqtrawl_server.kernels.splice.bands import (
    MAX_CELLS,
    MICROEXON_CELLS,
    WIDEST,
    Piece,
    Strip,
    read_letters,
    read_sites,
    width_of,
)
from seqtrawl_server.kernels.splice.model import (
    LEFT,
    MAX_WIDTH,
    MIN_INTRON,
    OVERHANG,
    RIGHT,
    STRICT,
    GenomeStrand,
    SpliceModel,
    gap_cost,
    intron_cost,
    is_minor,
    is_site,
    least_jump,
    may_be_deleted,
    short_intron_sites,
    site_score,
)
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    Vector,
    aligned_empty,
    bits,
    lane_numbers,
    lanes,
    largest,
    load,
    lookup,
    maximum,
    select,
    shift_down,
    splat,
    store,
    widen,
)

_STARTS_HERE = 4  # the fifth move: from nothing, or from an intron
# A key is a score with its lane in the low bits, counted down, so that the largest key is the best cell.
_LANE_BITS = 8
_LANE_MASK = MAX_WIDTH - 1
_NONE = -(1 << 29)
_EARLIER_BANDS = 32
_SHORTEST_EXON = 2  # letters, at an end of the query
# Rows between tries at a leap, and those that it leaves at the end of a run.
_LEAP_EVERY, _RUN_UP = 8, 8
_JUNCTION = np.dtype([(name, "i4") for name in ("exit", "entry", "from_band", "from_row", "first_lane")], align=True)
_WAYS = 2  # from band to band
_INTRON, _DELETION = range(_WAYS)


class Cell(NamedTuple):
    score: int
    band: int
    row: int
    lane: int


class SplicedDp(NamedTuple):
    strip: Strip
    best: I32
    inserting: I32
    moves: Annotated[U16, 2]
    junctions: Annotated[
        Array, _JUNCTION, 2
    ]  # by a band's row and the way: the key of its best way out, and its best way in


def new_spliced_dp(rows: int) -> SplicedDp:
    size = rows + 2 * MAX_WIDTH + VECTOR_BYTES
    strip = Strip(np.zeros(size, np.uint8), np.zeros(size, np.int32), np.zeros(size, np.int32))
    best, inserting = (aligned_empty(MAX_WIDTH + WIDEST, np.int32) for _ in range(2))
    # One anchor may take a piece past its cells.
    cells = MAX_CELLS + (rows + 4 * OVERHANG) * (MAX_WIDTH + WIDEST) + MICROEXON_CELLS
    moves = np.empty((cells // (VECTOR_BYTES // 4), 5), np.uint16)
    return SplicedDp(strip, best, inserting, moves, np.empty((cells // WIDEST, _WAYS), _JUNCTION))


@routine
def fill_bands(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, strand: int, piece: Piece, bands: Array, work: SplicedDp
) -> Cell:
    """The bands go by diagonal. Returns the cell at which the best alignment ends."""
    best, rows, moves, width = Cell(0, 0, 0, 0), 0, 0, lanes(work.best)
    for number in range(bands.size):
        band = bands[number]
        band["junctions"], band["moves"] = rows - band["first"], moves
        size = max(band["last"] - band["first"] + 1, 0)
        rows, moves = rows + size, moves + size * ((width_of(band) + width - 1) // width)
        band["entry_last"] = min(band["entry_last"], band["last"], piece.end - _SHORTEST_EXON)
        band["exit_first"] = max(band["exit_first"], band["first"], piece.start + _SHORTEST_EXON)
        if not _find_entries(model, bands, number, work.junctions):
            band["entry_last"] = band["first"] - 1
        if number == bands.size - 1:
            band["exit_first"] = band["last"] + 1
        if size:
            key, row = _fill(genome, pssm, model, strand, piece, band, work)
            if key >> _LANE_BITS > best.score:
                best = Cell(key >> _LANE_BITS, number, row, _lane_of(key))
    return best


@step
def _lane_of(key: int) -> int:
    return MAX_WIDTH - 1 - (key & _LANE_MASK)


@routine
def _find_entries(model: SpliceModel, bands: Array, number: int, junctions: Array) -> bool:
    band, found = bands[number], False
    band["close"] = band["deletion_before"]
    for row in range(band["first"], band["entry_last"] + 1):
        for way in range(1 + band["deletion_before"]):
            junctions[band["junctions"] + row, way]["entry"] = _NONE
    for earlier in range(number - 1, max(number - _EARLIER_BANDS, 0) - 1, -1):
        source = bands[earlier]
        length = band["start_diagonal"] - source["end_diagonal"]
        if length < least_jump(model) or source["last"] < band["first"]:
            continue
        band["close"] |= band["low"] - source["high"] < MIN_INTRON
        deletion = band["deletion_before"] * source["deletion_after"] * may_be_deleted(model, length)
        for way in range(_INTRON if max(length, MIN_INTRON) <= model.max_intron else _DELETION, 1 + deletion):
            found, cost, shortest = True, intron_cost(model, max(length, MIN_INTRON)), MIN_INTRON
            if way == _DELETION:
                cost, shortest = cost - short_intron_sites(model), 1
            lanes_apart = shortest - band["low"] + source["low"]
            # The best rows to leave from, were the letters since then a short gap, and were they a long one.
            near, near_row, far, far_row = _NONE, 0, _NONE, 0
            for row in range(source["exit_first"], band["entry_last"] + 1):
                here = (
                    junctions[source["junctions"] + row, way]["exit"] >> _LANE_BITS if row <= source["last"] else _NONE
                )
                if here >= near - model.costs.extend * (row - near_row):
                    near, near_row = here, row
                if here >= far:
                    far, far_row = here, row
                if row < band["first"]:
                    continue
                entry = junctions[band["junctions"] + row, way]
                best, from_row = here, row
                for score, since in ((near, near_row), (far, far_row)):
                    total = score - gap_cost(model, row - since)
                    best, from_row = (total, since) if total > best else (best, from_row)
                if best - cost > entry["entry"]:
                    entry["entry"], entry["from_band"], entry["from_row"] = best - cost, earlier, from_row
                    lane = _lane_of(junctions[source["junctions"] + from_row, way]["exit"])
                    entry["first_lane"] = lane + lanes_apart - (row - from_row)
    return found


@routine
def _fill(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, strand: int, piece: Piece, band: np.void, work: SplicedDp
) -> tuple[int, int]:
    """Returns the key and the row of the band's best cell."""
    strip, first, size, width = work.strip, band["first"], width_of(band), lanes(work.best)
    position, cells, none = band["low"] + first, band["last"] - first + size, dead(work.best)
    entry_last, exit_first, used, best, best_row = band["entry_last"], band["exit_first"], band["moves"], 0, first
    close, ways_in, deletion_after = band["close"] != 0, 1 + band["deletion_before"], band["deletion_after"]
    # No gap costs more than `long_gap` in the end, so the strict alignment makes long ones cheaper.
    eased = model.costs.extend // 2 * (strand >= STRICT)
    costs = GapCosts(model.costs.open + eased, model.costs.extend - eased)
    read_letters(genome, position, cells, strip.letters)
    read_sites(
        genome, model, strand, RIGHT, position, 0, entry_last - first + size if entry_last >= first else 0, strip
    )
    read_sites(genome, model, strand, LEFT, position, exit_first - first, cells * (exit_first <= band["last"]), strip)
    for lane in range(0, size + width, width):
        store(work.best, lane, none)
        store(work.inserting, lane, none)
    row, next_leap = first, max(entry_last + 1, first + _LEAP_EVERY)
    while row <= band["last"]:
        junctions, scores, cell = work.junctions[band["junctions"] + row], pssm.rows[row - 1], row - first
        carry = top = leaving = none
        for lane in range(0, size, width):
            previous, inside = load(work.best, lane), lane_numbers(none) < size - lane
            diagonal = previous + widen(lookup(pssm.scores, scores, load(strip.letters, cell + lane)), none)
            floor = splat(none, model.end_bonus * (row == piece.start))
            if row <= entry_last and close:
                floor = _entering_close(strip, junctions[:ways_in], cell, lane, floor)
            elif row <= entry_last:
                floor = maximum(floor, load(strip.rights, cell + lane) + junctions[_INTRON]["entry"])
            above = shift_down(previous, load(work.best, lane + width))
            inserting = shift_down(load(work.inserting, lane), load(work.inserting, lane + width))
            values, inserting, carry, moves = advance(maximum(diagonal, floor), above, inserting, carry, none, costs)
            store(work.best, lane, select(inside, values, none))
            store(work.inserting, lane, select(inside, inserting, none))
            for move in range(4):
                work.moves[np.uint64(used), move] = moves[move]
            work.moves[np.uint64(used), _STARTS_HERE], used = bits(floor > diagonal), used + 1
            keys = select(inside, (values << _LANE_BITS) + (MAX_WIDTH - 1 - lane) - lane_numbers(none), none)
            top = maximum(top, keys)
            if row >= exit_first:
                leaving = maximum(leaving, keys + (load(strip.lefts, cell + lane) << _LANE_BITS))
        if row >= exit_first:
            junctions[_INTRON]["exit"] = max(largest(leaving), _NONE)
        if deletion_after:
            junctions[_DELETION]["exit"] = largest(top)
        key = largest(top) + (model.end_bonus * (row == piece.end) << _LANE_BITS)
        if key >> _LANE_BITS > best >> _LANE_BITS:
            best, best_row = key, row
        if row >= next_leap and not deletion_after:
            rows = _leap(pssm, model, costs, band, row, key, used, work)
            row, used, next_leap = row + rows, used + rows * ((size + width - 1) // width), row + rows + _LEAP_EVERY
        row += 1
    return best, best_row


@routine
def _leap(
    pssm: Pssm, model: SpliceModel, costs: GapCosts, band: np.void, row: int, key: int, used: int, work: SplicedDp
) -> int:
    """Take the row's best cell straight down a run of identities, away from any intron. Returns the rows passed.

    That loses nothing if no other cell is better than a gap from this one would make it.
    """
    lane, score, size, width = _lane_of(key), key >> _LANE_BITS, width_of(band), lanes(work.best)
    most, rows = min(band["exit_first"], band["last"]) - row - 1, 0
    letters, codes = work.strip.letters[row + 1 - band["first"] + lane :], pssm.codes[row:]
    while rows < most and letters[np.uint64(rows)] == codes[np.uint64(rows)] and codes[np.uint64(rows)] < model.unknown:
        rows += 1
    if rows < _LEAP_EVERY + _RUN_UP:
        return 0
    # Of equal places for a gap the leftmost is taken, so a tandem repeat at the run's end is not leapt.
    longest_insertion = min(lane, band["last"] - row - rows)
    rows = min(_repeat_start(letters, rows, size - 1 - lane), _repeat_start(codes, rows, longest_insertion)) - _RUN_UP
    if rows < _LEAP_EVERY:
        return 0
    for other in range(size):
        gap = costs.open + abs(other - lane) * costs.extend + max(lane - other, 0) * model.per_letter
        if other != lane and work.best[other] > max(score - gap, 0):
            return 0
    for at in range(rows):
        score += score_of(pssm, row + at, letters[np.uint64(at)])
    for at in range(0, size, width):
        store(work.best, at, dead(work.best))
        store(work.inserting, at, dead(work.best))
    work.best[lane] = score
    for at in range(used, used + rows * ((size + width - 1) // width)):
        for move in range(_STARTS_HERE + 1):
            work.moves[np.uint64(at), move] = 0
    return rows


@step
def _repeat_start(letters: Array, end: int, longest_period: int) -> int:
    """How far left a gap of up to this length could slide from `end`."""
    start = end
    for period in range(1, longest_period + 1):
        at = end
        while at and letters[np.uint64(at - 1)] == letters[np.uint64(at - 1 + period)]:
            at -= 1
        start = min(start, at)
    return start


@step
def _entering_close(strip: Strip, junctions: Array, cell: int, lane: int, floor: Vector) -> Vector:
    """The floor, raised by each way in from its first lane on."""
    for way in range(junctions.size):
        sites = load(strip.rights, cell + lane) if way == _INTRON else splat(floor, 0)
        far_enough = lane_numbers(floor) >= junctions[way]["first_lane"] - lane
        floor = select(far_enough, maximum(floor, sites + junctions[way]["entry"]), floor)
    return floor


@step
def _move(band: np.void, work: SplicedDp, row: int, lane: int, which: int) -> bool:
    width = lanes(work.best)
    at = band["moves"] + (row - band["first"]) * ((width_of(band) + width - 1) // width) + lane // width
    return work.moves[np.uint64(at), which] >> lane % width & 1 == 1


@step
def _lacks_sites(genome: GenomeStrand, model: SpliceModel, strand: int, left: int, right: int) -> bool:
    """Whether these bases are few enough to need sites, and have none."""
    if not may_be_deleted(model, right - left) or is_minor(genome, strand, left, right):
        return False
    return not (is_site(genome, model, strand, LEFT, left) and is_site(genome, model, strand, RIGHT, right))


@routine
def trace_back(
    genome: GenomeStrand,
    model: SpliceModel,
    strand: int,
    piece: Piece,
    bands: Array,
    end: Cell,
    work: SplicedDp,
    path: Array,
) -> tuple[int, int, int]:
    """Write the operations backwards. Returns their number, and the row and position of their start."""
    band, row, lane, count = bands[end.band], end.row, end.lane, 0
    while True:
        if _move(band, work, row, lane, DELETION_WINS):
            while not _move(band, work, row, lane, DELETION_STARTS):
                count, lane = add_operation(path, 0, count, DELETED, 1), lane - 1
        if _move(band, work, row, lane, INSERTION_WINS):
            going_on = True
            while going_on:
                going_on = _move(band, work, row, lane, INSERTION_GOES_ON)
                count, row, lane = add_operation(path, 0, count, INSERTED, 1), row - 1, lane + 1
            continue
        if not _move(band, work, row, lane, _STARTS_HERE):
            count, row = add_operation(path, 0, count, ALIGNED, 1), row - 1
            continue
        position, best, way = band["low"] + row + lane, model.end_bonus * (row == piece.start), -1
        for tried in range(1 + band["deletion_before"] if row <= band["entry_last"] else 0):
            entry = work.junctions[band["junctions"] + row, tried]
            if genome.low <= position <= genome.high and lane >= entry["first_lane"]:
                score = entry["entry"] + (site_score(genome, model, strand, RIGHT, position) if tried == _INTRON else 0)
                best, way = (score, tried) if score > best else (best, way)
        if way < 0:
            return count, row, position
        entry = work.junctions[band["junctions"] + row, way]
        band, left_out, row = bands[entry["from_band"]], row - entry["from_row"], as_int(entry["from_row"])
        lane = _lane_of(work.junctions[band["junctions"] + row, way]["exit"])
        left = band["low"] + row + lane
        deleted = way == _DELETION or _lacks_sites(genome, model, strand, left, position)
        count = add_operation(path, 0, count, DELETED if deleted else SKIPPED, position - left)
        count = add_operation(path, 0, count, INSERTED, left_out)
