"""Bands for the spliced dynamic programme: for each exon, the rows and diagonals in which it is sought.

In: a chain's anchors. Out: its bands, and the genome's letters and splice site scores along each.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import SEPARATOR
from seqtrawl_common.compiled import I32, U8, Array, as_int, routine, step
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.splice.chains import flank_an_intron, share_a_band
from seqtrawl_server.kernels.splice.model import (
    LEFT,
    MAX_WIDTH,
    OVERHANG,
    SITE_BASES,
    GenomeStrand,
    SpliceModel,
    base_at,
    may_be_deleted,
    raw,
    roll_hexamer,
)
from seqtrawl_server.kernels.vector import VECTOR_BYTES, load, store

BAND = np.dtype(
    [
        (name, "i8")
        for name in (
            *("low", "high"),  # its lowest and highest diagonal
            *("first", "last"),  # rows
            *("entry_last", "exit_first"),  # the rows up to which an intron may end, and from which one may start
            *("solid_start", "solid_end"),  # the rows that its anchors vouch for
            *("start_diagonal", "end_diagonal", "score"),  # of its anchors
            "unseeded",  # the most rows between two of them
            *("deletion_before", "deletion_after"),  # whether the jump to its neighbour may be a deletion
            "close",  # whether some of its lanes are too near an earlier band's for an intron
            *("junctions", "moves"),  # where its rows start in these arrays
        )
    ],
    align=True,
)
MAX_BANDS = 1 << 15
# Rows times lanes, counted as at the widest vector so that every width draws the line at the same band.
MAX_CELLS, WIDEST = 3 << 24, 16
# What the microexon search may add for each band. This also keeps their number within MAX_BANDS.
MICROEXON_CELLS = 56_000
MARGIN, _MAX_MARGIN = 7, 24  # diagonals beyond those of the anchors
_OVERLAP = 24  # rows by which a junction may lie inside a solid stretch
_SOLID_BITS = 14
# A weaker band may be chance, so its neighbours reach past it.
_STRONG_BITS = 44
NO_SITE = -(1 << 14)


class Piece(NamedTuple):
    """The rows that may be used, and those of the query: all of them, and all but its poly-A or poly-T tail."""

    first: int
    last: int
    start: int
    end: int
    body_start: int
    body_end: int


class Strip(NamedTuple):
    """The genome along a band, by row plus lane: its bases, and the scores of an intron's two ends."""

    letters: U8
    lefts: I32
    rights: I32


@step
def width_of(band: np.void) -> int:
    return band["high"] - band["low"] + 1


@step
def is_strong(model: SpliceModel, band: np.void) -> bool:
    return band["score"] >= raw(model, _STRONG_BITS)


@routine
def solid_row(genome: GenomeStrand, pssm: Pssm, model: SpliceModel, anchor: np.void, direction: int) -> int:
    """Where an anchor's first (direction 1) or last (-1) run of good letters starts or ends. The rest may be chance."""
    edge = as_int(anchor["query"] if direction > 0 else anchor["query"] + anchor["length"])
    run = begun = 0
    for done in range(anchor["length"]):
        row = edge + done if direction > 0 else edge - 1 - done
        position = anchor["target"] + row - anchor["query"]
        score = score_of(pssm, row, base_at(genome, position)) if position < genome.high else 0
        run, begun = (run + score, begun) if score > 0 else (0, done + 1)
        if run >= raw(model, _SOLID_BITS):
            return edge + direction * begun
    return edge


@routine
def group_anchors(
    genome: GenomeStrand, pssm: Pssm, model: SpliceModel, anchors: Array, first: int, bands: Array
) -> tuple[int, int]:
    """Make bands of the anchors from `first` on, while only introns part them. Returns how many, and the next one."""
    count = gaps = cells = closed = first_row = 0
    for at in range(first, anchors.size):
        anchor, before = anchors[at], anchors[max(at - 1, first)]
        diagonal = anchor["target"] - anchor["query"]
        band, gap = bands[max(count - 1, 0)], as_int(anchor["query"] - before["query"] - before["length"])
        jump = diagonal - band["end_diagonal"]
        spread = max(band["high"], diagonal) - min(band["low"], diagonal)
        if count and share_a_band(model, gap, jump) and spread < MAX_WIDTH - 2 * _MAX_MARGIN:
            gaps = max(gaps, gap)
        elif count and not flank_an_intron(model, gap, jump):
            return count, at
        else:
            band["deletion_after"] = deletion = count > 0 and may_be_deleted(model, jump)
            band, count, gaps, closed, first_row = bands[count], count + 1, 0, cells, as_int(anchor["query"])
            band["deletion_before"], band["deletion_after"] = deletion, False
            band["low"] = band["high"] = band["start_diagonal"] = diagonal
            band["solid_start"], band["score"] = solid_row(genome, pssm, model, anchor, 1), 0
        band["low"], band["high"] = min(band["low"], diagonal), max(band["high"], diagonal)
        band["end_diagonal"], band["score"] = diagonal, band["score"] + anchor["score"]
        band["solid_end"], band["unseeded"] = solid_row(genome, pssm, model, anchor, -1), gaps
        rows = anchor["query"] + anchor["length"] - first_row + 2 * OVERHANG + 1
        cells = closed + rows * (width_of(band) + 2 * _MAX_MARGIN + WIDEST) + MICROEXON_CELLS
        if cells > MAX_CELLS:
            return count, at + 1
    return count, anchors.size


@routine
def widen_bands(model: SpliceModel, piece: Piece, bands: Array, suspect_rows: tuple[int, int]) -> None:
    """Give each its rows, and its margins: wider where much is unknown, and widest near `suspect_rows`.

    Neighbours may overlap.
    """
    for at in range(bands.size):
        band, before, after = bands[at], at - 1, at + 1
        since = bands[before]["solid_end"] if before >= 0 else piece.first
        until = bands[after]["solid_start"] if after < bands.size else piece.last
        band["entry_last"] = max(band["solid_start"], since) + _OVERLAP
        band["exit_first"] = min(band["solid_end"], until) - _OVERLAP
        unknown = max(band["unseeded"], band["solid_start"] - since, until - band["solid_end"])
        widest = (
            suspect_rows[0] <= suspect_rows[1]
            and suspect_rows[0] <= until + _OVERLAP
            and since - _OVERLAP <= suspect_rows[1]
        )
        margin = _MAX_MARGIN if widest else min(MARGIN + unknown // 32, _MAX_MARGIN)
        band["low"], band["high"] = band["low"] - margin, band["high"] + margin
        while before >= 0 and not is_strong(model, bands[before]):
            before -= 1
        while after < bands.size and not is_strong(model, bands[after]):
            after += 1
        since = bands[before]["solid_end"] if before >= 0 else piece.first
        until = bands[after]["solid_start"] if after < bands.size else piece.last
        band["first"] = max(min(since, band["solid_start"]) - _OVERLAP, band["solid_start"] - OVERHANG, piece.first)
        band["last"] = min(max(until, band["solid_end"]) + _OVERLAP, band["solid_end"] + OVERHANG, piece.last)


@routine
def read_letters(genome: GenomeStrand, position: int, count: int, letters: Array) -> None:
    """The bases before `position` and before each one after it. `letters` needs a vector's room more."""
    first = min(max(genome.low - position + 1, 0), count)
    last = max(min(genome.high - position + 1, count), first)
    for at in range(first):
        letters[at] = SEPARATOR
    # The text's padding allows whole vectors.
    for at in range(first, last, VECTOR_BYTES):
        store(letters, at, load(genome.text, genome.origin + position + at - 1))
    for at in range(last, count):
        letters[at] = SEPARATOR


@routine
def read_sites(
    genome: GenomeStrand, model: SpliceModel, strand: int, end: int, position: int, first: int, last: int, strip: Strip
) -> None:
    """Score one end of an intron for the strip's cells `first` to `last`, of which cell 0 is at `position`."""
    scores, table, hexamer = strip.lefts if end == LEFT else strip.rights, model.sites[strand, end], 0
    low = min(max(genome.low - position, first), last)
    high = max(min(genome.high - position + 1, last), low)
    ahead = position + SITE_BASES * (end == LEFT) - 1  # from a cell to its hexamer's last base
    for cell in range(first, low):
        scores[cell] = NO_SITE
    for cell in range(low - (SITE_BASES - 1) * (low < high), low):
        hexamer = roll_hexamer(genome, hexamer, cell + ahead)
    for cell in range(low, high):
        hexamer = roll_hexamer(genome, hexamer, cell + ahead)
        scores[np.uint64(cell)] = table[np.uint64(hexamer)]
    for cell in range(max(high, first), last):
        scores[cell] = NO_SITE
