"""The search for microexons, which are too short to seed: an ungapped scan between splice sites.

In: letters of the query that a chain leaves over. Out: more bands.

Every diagonal on which the letters could lie is scored without gaps. The best become bands, and the dynamic programme
decides whether they are worth their introns.
"""

from typing import Annotated, NamedTuple

import numpy as np

from seqtrawl_common.alphabets import DNA
from seqtrawl_common.compiled import I8, I64, U8, Array, as_int, routine, step
from seqtrawl_indexer.shard import Shard
from seqtrawl_server.kernels.kmer_lookup import WordBatch, look_up, new_word_batch, read_positions
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.search.seeds import exact_kmer, same_kmer
from seqtrawl_server.kernels.splice.bands import Piece, Strip, read_letters, read_sites
from seqtrawl_server.kernels.splice.model import (
    LEFT,
    MIN_INTRON,
    OVERHANG,
    RIGHT,
    GenomeStrand,
    SpliceModel,
    intron_cost,
    raw,
)
from seqtrawl_server.kernels.vector import (
    VECTOR_BYTES,
    add_saturated,
    bit_length,
    bits,
    is_set,
    load,
    lookup,
    maximum,
    select,
    splat,
    store,
    trailing_zeros,
)

KEPT = 6  # diagonals a search
ROWS = 64  # left-over letters a search
_SLACK = 6  # rows of a neighbouring exon that may be chance
_MARGIN = 2
_CHUNK = 4096
_NO_SCORE = -(1 << 30)
# An intron with this few bases left over is scanned all through, and any other stretch near its exons. k-mers
# from the index cover the rest.
_SCANNED_THROUGH, _NEAR_BASES = 30, 2048
# The scan charges this where an exon has neither AG and GT nor their reverse complements beside it.
_NO_SITE_BITS = 8
_A, _C, _G, _T = map(DNA.code, "ACGT")
_G_OR_C = _G | _C  # each base is one bit of a code
MICROEXON_KMER = 12
_LEAST_BITS, _SURE_BITS = 10, 24
# What an exon may lack of its intron's cost: at an end, the other site makes it up; within, the gap that it closes.
_END_CREDIT_BITS, _INNER_CREDIT_BITS = 8, 14


class MicroexonFinder(NamedTuple):
    letters: U8
    entering: I8
    leaving: I8
    strip: Strip
    kmers: WordBatch
    best: Annotated[I64, 2]  # the diagonals kept, each with its gain
    query_ranks: U8
    rare: U8  # by row: whether a k-mer that starts there may be looked up


class QueryGap(NamedTuple):
    """Rows `start` to `end` are left over, between exons on these diagonals. There may be none on one side."""

    start: int
    end: int
    before: int
    after: int
    has_before: bool
    has_after: bool


def new_microexon_finder() -> MicroexonFinder:
    size = ROWS + 2 * _SLACK + 2
    strip = Strip(np.empty(size + VECTOR_BYTES, np.uint8), np.empty(size, np.int32), np.empty(size, np.int32))
    letters, none = np.zeros(_CHUNK + size + 2 * VECTOR_BYTES, np.uint8), np.empty(0, np.uint8)
    entering, leaving = np.zeros((2, letters.size), np.int8)
    return MicroexonFinder(
        letters, entering, leaving, strip, new_word_batch(size), np.empty((KEPT, 2), np.int64), none, none
    )


@routine
def find_microexons(
    shard: Shard,
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    piece: Piece,
    gap: QueryGap,
    work: MicroexonFinder,
    bands: Array,
    count: int,
    cancel: Array,
) -> int:
    """Append bands for exons in the gap, which has at most ROWS rows."""
    first = max(gap.start - _SLACK * gap.has_before, piece.first, piece.body_start)
    last = min(gap.end + _SLACK * gap.has_after, piece.last, piece.body_end)
    left_over, inner = gap.end - gap.start, gap.has_before and gap.has_after
    low = gap.before + MIN_INTRON if gap.has_before else gap.after - model.max_intron
    high = gap.after - MIN_INTRON if gap.has_after else gap.before + model.max_intron
    low, high = max(low, genome.low - last), min(high, genome.high - first)
    if low > high or last <= first or left_over < (1 if inner else 4):
        return count
    for kept in range(KEPT):
        work.best[kept, 1] = -1
    near = _NEAR_BASES
    if inner and left_over <= _SCANNED_THROUGH:
        near = high - low + 1
    far_low = min(low + near, high + 1) if gap.has_before else low
    far_high = max(high - near, far_low - 1) if gap.has_after else high
    for since, until in ((low, far_low), (far_high + 1, high + 1)):
        for start in range(since, until, _CHUNK):
            end = min(start + _CHUNK, until)
            distance = start - gap.before if gap.has_before else gap.after - end
            # With many letters left over, chance alone gives a short run on many diagonals.
            least = min(max(left_over // 2 if inner else bit_length(distance), _LEAST_BITS), _SURE_BITS)
            if not is_set(cancel):
                _scan(genome, pssm, model, piece, gap, first, last, start, end, raw(model, least), work)
    if far_low <= far_high:
        _look_up(shard, genome, pssm, model, piece, gap, first, last, far_low, far_high, work)
    top = 0
    for kept in range(KEPT):
        top = kept if _sort_key(work.best, kept) > _sort_key(work.best, top) else top
    for kept in range(KEPT):
        if work.best[kept, 1] >= 0:
            band, count = bands[count], count + 1
            band["start_diagonal"] = band["end_diagonal"] = diagonal = work.best[kept, 0]
            band["low"], band["high"] = diagonal - _MARGIN, diagonal + _MARGIN
            band["deletion_before"] = band["deletion_after"] = False
            # The best may be the start of a long exon whose k-mers were all too frequent.
            overhang = OVERHANG * (kept == top and work.best[kept, 1] >= raw(model, _SURE_BITS))
            band["first"] = band["exit_first"] = max(first - overhang, piece.first, piece.body_start)
            band["last"] = band["entry_last"] = min(last + overhang, piece.last, piece.body_end)
    return count


@routine
def _scan(
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    piece: Piece,
    gap: QueryGap,
    first: int,
    last: int,
    low: int,
    high: int,
    least: int,
    work: MicroexonFinder,
) -> None:
    """Every diagonal from `low` to `high`, one to a lane."""
    diagonals, rows = high - low, pssm.rows[first:last]
    letters, size = work.letters, diagonals + rows.size
    # The letter of lane 0 and the first row is letters[2], so that the two before and after each are at hand.
    read_letters(genome, low + first - 1, size + 4, letters)
    none, lacking = splat(np.int8, 0), splat(np.int8, -min(raw(model, _NO_SITE_BITS), 127))
    for at in range(0, size + 1, VECTOR_BYTES):
        acceptor = (load(letters, at) == _A) & (load(letters, at + 1) & _G_OR_C != 0)
        donor = (load(letters, at + 2) & _G_OR_C != 0) & (load(letters, at + 3) == _T)
        store(work.entering, at, select(acceptor, none, lacking) if gap.has_before else none)
        store(work.leaving, at, select(donor, none, lacking) if gap.has_after else none)
    for lane in range(0, diagonals, VECTOR_BYTES):
        run = best = splat(np.int8, -128)
        for row in range(rows.size):
            scores = lookup(pssm.scores, rows[row], load(letters, lane + row + 2))
            run = add_saturated(maximum(run, load(work.entering, lane + row)), scores)
            best = maximum(best, add_saturated(run, load(work.leaving, lane + row + 1)))
        passed = bits(best >= min(least, 127))
        while passed and lane + trailing_zeros(passed) < diagonals:
            diagonal, passed = low + lane + trailing_zeros(passed), passed & (passed - 1)
            _consider(genome, pssm, model, piece, gap, first, last, diagonal, work)


@routine
def _look_up(
    shard: Shard,
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    piece: Piece,
    gap: QueryGap,
    first: int,
    last: int,
    low: int,
    high: int,
    work: MicroexonFinder,
) -> None:
    kmers, positions, count = work.kmers.words, work.kmers.positions, 0
    for row in range(first, last - MICROEXON_KMER + 1):
        if work.rare[row]:
            exact_kmer(shard, work.query_ranks, row, MICROEXON_KMER, kmers[count])
            count += 1
    look_up(shard, work.query_ranks, work.kmers, count)
    for kmer in kmers[:count]:
        row = as_int(kmer["owner"])
        for some in range(kmer["low"], kmer["high"], positions.size):
            for position in positions[: read_positions(shard, some, kmer["high"], positions)]:
                diagonal = position - genome.origin - row
                if low <= diagonal <= high and same_kmer(shard.text, pssm.codes, row, position, MICROEXON_KMER):
                    _consider(genome, pssm, model, piece, gap, first, last, diagonal, work)


@routine
def _consider(
    genome: GenomeStrand,
    pssm: Pssm,
    model: SpliceModel,
    piece: Piece,
    gap: QueryGap,
    first: int,
    last: int,
    diagonal: int,
    work: MicroexonFinder,
) -> None:
    """Keep a diagonal if its best exon, with the sites at its ends, is among the best so far."""
    strip, position, cells, gain = work.strip, diagonal + first, last - first + 1, _NO_SCORE
    read_letters(genome, position, cells, strip.letters)
    for strand in range(2):
        read_sites(genome, model, strand, LEFT, position, 0, cells * gap.has_after, strip)
        read_sites(genome, model, strand, RIGHT, position, 0, cells * gap.has_before, strip)
        run = _NO_SCORE
        for row in range(first, last):
            entering, leaving = model.end_bonus * (row == piece.start), model.end_bonus * (row + 1 == piece.end)
            if gap.has_before:
                entering = strip.rights[row - first] - model.per_letter * max(gap.start - row, 0)
            if gap.has_after:
                leaving = strip.lefts[row + 1 - first] - model.per_letter * max(row + 1 - gap.end, 0)
            run = max(run, entering) + score_of(pssm, row, strip.letters[row + 1 - first])
            gain = max(gain, run + leaving)
    before, after = diagonal - gap.before, gap.after - diagonal
    if gap.has_before and gap.has_after:
        gain += raw(model, _INNER_CREDIT_BITS) - intron_cost(model, min(before, after))
    else:
        gain += raw(model, _END_CREDIT_BITS) - intron_cost(model, before if gap.has_before else after)
    best, worst = work.best, 0
    for kept in range(KEPT):
        if best[kept, 1] >= 0 and best[kept, 0] == diagonal:
            return
        worst = kept if _sort_key(best, kept) < _sort_key(best, worst) else worst
    if gain >= 0 and (gain, -diagonal) > _sort_key(best, worst):
        best[worst, 0], best[worst, 1] = diagonal, gain


@step
def _sort_key(best: Array, kept: int) -> tuple[int, int]:
    """Ties go by diagonal, since the order of the suffix array depends on the shard."""
    return best[kept, 1], -best[kept, 0]
