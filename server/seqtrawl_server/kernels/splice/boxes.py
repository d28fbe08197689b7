"""A box of the matrix of a protein against a genome, made ready for `codon_dp`.

In: rows of the PSSM and a stretch of the genome. Out: a score for each letter in each row, and for each column its
codon and its splice sites.

Column j lies before the box's base j. The middle of a long stretch may be left out, at the box's seam.
"""

from typing import NamedTuple

import numpy as np

from seqtrawl_common.alphabets import CODES, PROTEIN, SEPARATOR
from seqtrawl_common.compiled import I8, I16, U8, Array, as_int, routine, step
from seqtrawl_server.kernels.search.pssm import Pssm, score_of
from seqtrawl_server.kernels.splice.model import BASE_BITS, RANKS, GenomeStrand, SpliceModel, base_at, raw
from seqtrawl_server.kernels.vector import aligned_empty

# Cells are of 16 bits. Rows are counted as at the widest vector, so that every width draws the line at the same box.
WIDEST, MAX_ROWS, MAX_CELLS = 32, 1022, 1 << 24
MAX_COLUMNS, MAX_STRIDE = MAX_CELLS // WIDEST, MAX_ROWS + 2
DEAD, NO_SITE = -(1 << 15), -128
# A site is scored from words of 8 bases: a donor's has 2 of the exon, an acceptor's 2 of the next, and its tract
# comes just before that.
WORD_BASES, EXON_BASES = 8, 2
DONOR, ACCEPTOR, TRACT = range(3)
_WORD_BITS = BASE_BITS * WORD_BASES
_WORD_MASK = (1 << _WORD_BITS) - 1
_STOP, _METHIONINE = PROTEIN.code("*"), PROTEIN.code("M")
# These steer the path, and are no part of a hit's score.
_STOP_BITS = 12  # against a stop codon within an exon
_END_CODON_BITS = 4  # for a start codon under the query's first letter, and a stop codon after its last


class Box(NamedTuple):
    """Rows `first` to `last` and bases `low` to `high`, of which `left_out` are missing from column `seam` on."""

    first: int
    last: int
    low: int
    high: int
    seam: int
    left_out: int
    free_start: bool  # else the path starts in the box's first corner
    free_end: bool


class BoxScores(NamedTuple):
    profile: I16  # by letter, MAX_STRIDE apart, and the row after it
    ranks: U8  # by column: of the base after it
    letters: U8  # of the codon that ends there
    donors: I8  # for an intron that starts there
    acceptors: I8  # or stops there


def new_box_scores() -> BoxScores:
    ranks, letters = np.zeros((2, MAX_COLUMNS + WORD_BASES), np.uint8)
    donors, acceptors = np.zeros((2, MAX_COLUMNS + WORD_BASES), np.int8)
    profile = aligned_empty(CODES * MAX_STRIDE, np.int16)
    return BoxScores(profile, ranks, letters, donors, acceptors)


@step
def height_of(rows: int) -> int:
    """With the row before the first letter, and one for a stop codon after the last."""
    return (rows + 2 + WIDEST - 1) // WIDEST * WIDEST


@step
def columns_of(box: Box) -> int:
    return box.high - box.low - box.left_out


@step
def position_of(box: Box, column: int) -> int:
    return box.low + column + box.left_out * (column > box.seam)


@routine
def read_profile(pssm: Pssm, model: SpliceModel, box: Box, start: int, end: int, scores: BoxScores) -> None:
    """The query's rows are `start` to `end`."""
    rows, profile = box.last - box.first, scores.profile
    for letter in range(CODES):
        own = profile[letter * MAX_STRIDE :]
        for row in range(height_of(rows)):
            own[row] = DEAD
        for row in range(rows if letter != SEPARATOR else 0):
            stops = letter == _STOP and pssm.codes[box.first + row] != _STOP
            own[row + 1] = -raw(model, _STOP_BITS) if stops else score_of(pssm, box.first + row, letter)
        if rows and letter != SEPARATOR and box.free_start and box.first == start:
            own[1] += model.end_bonus + raw(model, _END_CODON_BITS) * (letter == _METHIONINE)
        if rows and letter != SEPARATOR and box.free_end and box.last == end:
            own[rows] += model.end_bonus
    if box.free_end and box.last == end:
        profile[_STOP * MAX_STRIDE + rows + 1] = raw(model, _END_CODON_BITS)


@routine
def read_columns(genome: GenomeStrand, model: SpliceModel, words: Array, box: Box, scores: BoxScores) -> None:
    """`words` has the scores of sites, by DONOR, ACCEPTOR or TRACT and the word."""
    columns = columns_of(box)
    scores.letters[0] = SEPARATOR
    _read_stretch(genome, model, words, box.low, 0, min(box.seam, columns), scores)
    if box.seam < columns:
        _read_stretch(genome, model, words, box.low + box.left_out, box.seam, columns, scores)


@routine
def _read_stretch(
    genome: GenomeStrand, model: SpliceModel, words: Array, origin: int, first: int, last: int, scores: BoxScores
) -> None:
    """Nothing is read beyond it, so there are no codons or sites across its ends."""
    ranks, letters, donors, acceptors = scores.ranks, scores.letters, scores.donors, scores.acceptors
    for column in range(first, last + 1):
        donors[column] = acceptors[column] = NO_SITE
    window = one = two = 0
    for column in range(first, last):
        base = as_int(base_at(genome, origin + column))
        ranks[np.uint64(column)] = rank = RANKS[np.uint64(base)]
        letters[np.uint64(column + 1)] = model.codons[np.uint64(one), np.uint64(two), np.uint64(base)]
        one, two, window = two, base, (window << BASE_BITS | rank) & (1 << 2 * _WORD_BITS) - 1
        if column >= first + WORD_BASES - 1:
            word, tract = np.uint64(window & _WORD_MASK), np.uint64(window >> _WORD_BITS)
            donors[np.uint64(column + 1 - WORD_BASES + EXON_BASES)] = words[DONOR, word]
            site = as_int(words[ACCEPTOR, word])
            acceptors[np.uint64(column + 1 - EXON_BASES)] = site + words[TRACT, tract] * (site != NO_SITE)
    for column in range(first + 1, min(first + 3, last + 1)):
        letters[column] = SEPARATOR
